"""Which of the user's files go where in an evaluation's folder."""

import os
import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from mfbo_cli.errors import InputError
from mfbo_cli.processes.placeholders import Field, holds_placeholders, placeholders_in
from mfbo_cli.processes.tracked_files import (
    SCRIPT_SUFFIXES,
    absolute,
    files_under,
    is_file,
    matching,
)

Listing = tuple[str, ...] | dict[str, str]
"""Files, folders and wildcards, or a mapping to them from places in the evaluation's folder."""

_NOT_INPUT = (*SCRIPT_SUFFIXES, ".md", ".rst", ".tex", ".ipynb", ".log", ".bak", "~")
_TEMPLATE_SUFFIX = re.compile(r"\.(?:template|tmpl|tpl)(?=\.|$)")


@dataclass
class TemplatePlan:
    """Each mapping leads from a name in the evaluation's folder to the user's file.

    `filled` are the templates, and `copied` the other files of a folder of templates. A listed
    template that lies in a subfolder is filled in under its bare name, and `in_tree` gives its
    second place, in that subfolder.
    """

    filled: dict[str, Path] = field(default_factory=dict)
    copied: dict[str, Path] = field(default_factory=dict)
    in_tree: dict[str, str] = field(default_factory=dict)


def entries(listing: Listing) -> Sequence[tuple[str | None, str]]:
    """Pairs of a place, if one is given, and what goes there."""
    return list(listing.items()) if isinstance(listing, dict) else [(None, s) for s in listing]


def placed(
    place: str | None, pattern: str, directory: Path, key: str
) -> Iterator[tuple[str, Path]]:
    """The files and empty folders of one entry, with their names in the evaluation's folder.

    Without a `place`, they keep their path below the study's folder, or else go in by their name.
    """
    if place is not None:
        check_inside(place, key)
    try:
        tops = matching(pattern, directory, key)
    except InputError as error:
        hint = "" if place is None else " A mapping reads `place in the evaluation: your file`."
        raise InputError(f"{error}{hint}") from None
    for top in tops:
        if place is None:
            target = top.relative_to(directory if top.is_relative_to(directory) else top.parent)
        elif top != absolute(pattern, directory) or (is_file(top) and _names_folder(place)):
            target = Path(place, top.name)
        else:
            target = Path(place)
        for source in files_under(top, empty_folders=True):
            yield (target / source.relative_to(top)).as_posix(), source


def add(plan: dict[str, Path], name: str, source: Path, key: str) -> None:
    if plan.setdefault(name, source) != source and not (source.is_dir() and plan[name].is_dir()):
        raise InputError(
            f"{key}: two files would both become {name}: {plan[name]} and {source}. "
            "Leave one out, or give each its place with a mapping."
        )


def plan_templates(
    listing: Listing,
    files: Listing,
    copies: Mapping[str, Path],
    directory: Path,
    names: Collection[str],
    markers: tuple[str, ...],
) -> TemplatePlan:
    """`copies` are what `files` gives. A file that it names by itself is never filled unasked."""
    key, plan = "problem.templates", TemplatePlan()
    kept_as_is = {absolute(text, directory) for _, text in entries(files)}
    pairs = [(place, text, absolute(text, directory)) for place, text in entries(listing)]
    listed = [_unmarked(path.name) for place, _, path in pairs if place is None and is_file(path)]
    for place, text, path in pairs:
        if not is_file(path):
            if not path.exists() and not re.search(r"[*?[]", text):
                raise InputError(
                    f"{key}: there is no file or folder {path}. Paths are relative to the study "
                    "file, and a mapping reads `name to write: template`."
                )
            for name, source in placed(place, text, directory, key):
                marked = is_file(source) and _unmarked(name) != name
                if source in kept_as_is or not (
                    marked or holds_placeholders(source, names, markers)
                ):
                    add(plan.copied, name, source, key)
                else:
                    add(plan.filled, _unmarked(name), source, key)
        elif place is not None:
            check_inside(place, key)
            name = Path(place, _unmarked(path.name)).as_posix() if _names_folder(place) else place
            add(plan.filled, name, path, key)
        else:
            bare = _unmarked(path.name)
            own = _own_place(path, directory, copies)
            # Studies rely on the bare name, so it is given up only where it cannot be had.
            taken = listed.count(bare) > 1 or any(n.startswith(f"{bare}/") for n in (*copies, own))
            add(plan.filled, own if taken else bare, path, key)
            if own != bare and not taken:
                plan.in_tree[own] = bare
    blocked = {*plan.filled, *copies}
    plan.in_tree = {
        own: bare
        for own, bare in plan.in_tree.items()
        if own not in plan.filled and blocked.isdisjoint(map(str, Path(own).parents))
    }
    return plan


def unfilled(
    copies: Iterable[Path], names: Collection[str], markers: tuple[str, ...]
) -> Iterator[Field]:
    """Placeholders in copied files. Scripts, notes and study files have braces of their own."""
    for path in copies:
        if not path.name.lower().endswith(_NOT_INPUT) and not path.name.startswith("README"):
            fields = [f for f in placeholders_in(path, names, markers) if f.name in names]
            if fields and not re.search(rb"\A#!|^problem:", path.read_bytes(), re.MULTILINE):
                yield from fields


def check_tree(names: Collection[str]) -> None:
    for name in names:
        for parent in map(str, Path(name).parents):
            if parent in names:
                raise InputError(
                    f"problem.files and problem.templates make {parent} both a file and the folder "
                    f"of {name}. Give one of them another place."
                )


def check_inside(name: str, key: str) -> None:
    if Path(name).is_absolute() or ".." in Path(name).parts or re.search("[{\0]", name):
        raise InputError(f"{key}: '{name}' must be a plain path inside the evaluation's folder.")


def _own_place(template: Path, directory: Path, copies: Mapping[str, Path]) -> str:
    """Where `problem.files` would put it, or else its path below the study's folder."""
    inside = template.is_relative_to(directory)
    fallback = template.relative_to(directory).as_posix() if inside else template.name
    return _unmarked(next((name for name in copies if copies[name] == template), fallback))


def _unmarked(name: str) -> str:
    folder, file = os.path.split(name)
    return Path(folder, _TEMPLATE_SUFFIX.sub("", file)).as_posix()


def _names_folder(place: str) -> bool:
    return place.endswith("/") or place in ("", ".")

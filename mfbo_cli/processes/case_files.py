"""Which of the user's files go where in an evaluation's folder."""

import os
import re
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path

from mfbo_cli.errors import InputError
from mfbo_cli.processes.tracked_files import (
    absolute,
    files_under,
    is_file,
    matching,
)

Listing = tuple[str, ...] | dict[str, str]
"""Files, folders and wildcards, or a mapping to them from places in the evaluation's folder."""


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
        elif top != absolute(pattern, directory) or (is_file(top) and names_folder(place)):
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


def check_tree(names: Collection[str]) -> None:
    for name in names:
        for parent in map(Path.as_posix, Path(name).parents):
            if parent in names:
                raise InputError(
                    f"problem.files and problem.templates make {parent} both a file and the folder "
                    f"of {name}. Give one of them another place."
                )


def check_inside(name: str, key: str) -> None:
    if Path(name).anchor or ".." in Path(name).parts or re.search("[{\0]", name):
        raise InputError(f"{key}: '{name}' must be a plain path inside the evaluation's folder.")


def names_folder(place: str) -> bool:
    return place.endswith(("/", os.sep)) or place in ("", ".")


def plain_name(name: str) -> str:
    """The one way in which we write a place in the evaluation's folder."""
    return os.path.normpath(name).replace(os.sep, "/")

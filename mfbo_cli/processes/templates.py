"""A study's template files: which they are, where they go, and what has been left unfilled."""

import os
import re
import sys
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from mfbo_cli.errors import InputError
from mfbo_cli.files import remove
from mfbo_cli.processes.case_files import Listing, add, check_inside, entries, names_folder, placed
from mfbo_cli.processes.placeholders import Field, TemplateFile, holds_placeholders, placeholders_in
from mfbo_cli.processes.shell import script_language
from mfbo_cli.processes.tracked_files import SCRIPT_SUFFIXES, absolute, is_file

_KEY = "problem.templates"
_TEMPLATE_SUFFIX = re.compile(r"\.(?:template|tmpl|tpl)(?=\.|$)")
_NOT_INPUT = (*SCRIPT_SUFFIXES, ".md", ".rst", ".tex", ".ipynb", ".log", ".bak", "~")


@dataclass(frozen=True)
class Syntax:
    """The `names` that may stand between `markers`. The `variables` among them are quoted."""

    names: Collection[str]
    markers: tuple[str, ...]
    variables: Collection[str]


class Templates:
    """The mappings lead from a name in the evaluation's folder.

    `paths` are the templates, and `copied` the other files of a folder of templates. A listed
    template in a subfolder has two places: its bare name, and the one that `in_tree` maps to it.
    """

    def __init__(
        self,
        listing: Listing,
        files: Listing,
        copies: Mapping[str, Path],
        directory: Path,
        syntax: Syntax,
    ) -> None:
        """`copies` are what `files` gives. A file that it names by itself is not filled unasked."""
        self.paths: dict[str, Path] = {}
        self.copied: dict[str, Path] = {}
        self.in_tree: dict[str, str] = {}
        self.displaced: list[str] = []
        self._directory, self._syntax = directory, syntax
        kept_as_is = {absolute(text, directory) for _, text in entries(files)}
        listed = []
        for place, text in entries(listing):
            path = absolute(text, directory)
            if not is_file(path):
                self._add_folder(place, text, kept_as_is)
            elif place is None:
                listed.append(path)
            else:
                check_inside(place, _KEY)
                name = (
                    Path(place, _unmarked(path.name)).as_posix() if names_folder(place) else place
                )
                add(self.paths, name, path, _KEY)
        self._add_listed(listed, copies)
        self.files = {name: self._read(name, path) for name, path in self.paths.items()}

    @property
    def names(self) -> set[str]:
        return {*self.paths, *self.in_tree}

    def lay_over(self, copies: dict[str, Path], words: Collection[object]) -> list[Path]:
        """Take out of `copies` what the templates replace, and give those that are still tracked.

        `words` are those of the commands. One that gives a template's bare name shows that another
        file at its place in the tree is meant to stay.
        """
        for name, source in self.copied.items():
            add(copies, name, source, _KEY)
        for name in self.paths:
            copies.pop(name, None)
        for name, bare in list(self.in_tree.items()):
            if name in copies and copies[name] != self.paths[bare]:
                if bare in words or Path(bare).stem in words:
                    del self.in_tree[name]
                else:
                    self.displaced.append(name)
        own = set(self.paths.values())
        return [copies.pop(n) for n in list(copies) if n in self.in_tree or copies[n] in own]

    def write(self, folder: Path, values: Mapping[str, object]) -> None:
        # In most languages a backslash is an escape, and all but cmd.exe take slashes in a path.
        ours = {"study_dir": self._directory, "python": Path(sys.executable)}
        slashed = {name: p.as_posix() for name, p in ours.items() if values.get(name) == str(p)}
        for name in self.names:
            original, path = self.in_tree.get(name, name), folder / name
            path.parent.mkdir(parents=True, exist_ok=True)
            remove(path)
            is_batch = script_language(name, "") == "batch"
            path.write_bytes(
                self.files[original].fill(values if is_batch else {**values, **slashed})
            )
            if os.access(self.paths[original], os.X_OK):
                path.chmod(path.stat().st_mode | 0o100)

    def left_in(self, copies: Iterable[Path]) -> Iterator[Field]:
        """Placeholders in copied files. Scripts, notes and study files have braces of their own."""
        names, markers = self._syntax.names, self._syntax.markers
        for path in copies:
            if not path.name.lower().endswith(_NOT_INPUT) and not path.name.startswith("README"):
                fields = [f for f in placeholders_in(path, names, markers) if f.name in names]
                if fields and not (_is_study(path) or path.read_bytes().startswith(b"#!")):
                    yield from fields

    def _add_folder(self, place: str | None, pattern: str, kept_as_is: Collection[Path]) -> None:
        path = absolute(pattern, self._directory)
        if not path.exists() and not re.search(r"[*?[]", pattern):
            raise InputError(
                f"{_KEY}: there is no file or folder {path}. Paths are relative to the study file, "
                "and a mapping reads `name to write: template`."
            )
        names, markers = self._syntax.names, self._syntax.markers
        for name, source in placed(place, pattern, self._directory, _KEY):
            if _is_study(source):  # Or else a new budget would be a new simulator.
                continue
            marked = is_file(source) and _unmarked(name) != name
            if source not in kept_as_is and (marked or holds_placeholders(source, names, markers)):
                add(self.paths, _unmarked(name), source, _KEY)
            else:
                add(self.copied, name, source, _KEY)

    def _add_listed(self, listed: list[Path], copies: Mapping[str, Path]) -> None:
        bare_names = [_unmarked(path.name) for path in listed]
        places = {path: name for name, path in reversed([*copies.items()])}
        second_places = {}
        for path, bare in zip(listed, bare_names, strict=True):
            inside = path.is_relative_to(self._directory)
            own = path.relative_to(self._directory).as_posix() if inside else path.name
            own = _unmarked(places.get(path, own))
            # Studies rely on the bare name, so it is given up only where it cannot be had.
            if bare_names.count(bare) > 1 or any(n.startswith(f"{bare}/") for n in copies):
                add(self.paths, own, path, _KEY)
            else:
                add(self.paths, bare, path, _KEY)
                second_places[own] = bare
        taken = {*self.paths, *copies}
        for own, bare in second_places.items():
            if own not in self.paths and taken.isdisjoint(map(Path.as_posix, Path(own).parents)):
                self.in_tree[own] = bare

    def _read(self, name: str, path: Path) -> TemplateFile:
        file = TemplateFile.read(path, self._syntax.names, self._syntax.markers)
        if language := script_language(name, str(file.template.parts[0])):
            return replace(file, template=file.template.for_shell(self._syntax.variables, language))
        return file


def _is_study(path: Path) -> bool:
    if path.suffix not in (".yaml", ".yml") or not is_file(path):
        return False
    keys = re.findall(rb"^(?:\xef\xbb\xbf)?(problem|space):", path.read_bytes(), re.MULTILINE)
    return len(set(keys)) == 2


def _unmarked(name: str) -> str:
    folder, file = os.path.split(name)
    return Path(folder, _TEMPLATE_SUFFIX.sub("", file)).as_posix()

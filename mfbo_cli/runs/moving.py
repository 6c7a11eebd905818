"""A run's config holds full paths. When its study's folder is moved or copied, they follow,
also from Windows to another system and back.
"""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

from mfbo_cli.system import stored_path

PLACES = ("designs", "data", "input", "cache", "study_dir")
"""The keys of a config that hold paths."""
_DEFAULT_CACHE = ("outputs", ".cache")


@dataclass(frozen=True)
class Shift:
    """What lay below `old` now lies below `new`. Unless that `is_certain`, it must be there."""

    old: Path
    new: Path
    is_certain: bool = True

    def of(self, path: Path) -> Path | None:
        is_in_copy = self.new.is_relative_to(self.old) and path.is_relative_to(self.new)
        if is_in_copy or not path.is_relative_to(self.old):
            return None
        moved = self.new / path.relative_to(self.old)
        return moved if self.is_certain or (path != self.old and moved.exists()) else None


@dataclass(frozen=True)
class Move:
    shifts: tuple[Shift, ...]

    @classmethod
    def of_run(
        cls, now: Path, then: str | None, study_file: str | None, config: Mapping[str, Any]
    ) -> "Move | None":
        """The run was written at `then`, which earlier releases did not record."""
        given = config.get("study_dir")
        directory = stored_path(given) if given else stored_path(study_file or "").parent
        if not directory.root:
            return None
        study = _Study(directory, study_file, config.get("cache"))
        if then is None:
            shift = study.found_above(now)
            return cls((shift,)) if shift else None
        # Whatever else was moved with the run lies below the folders in which its paths differ.
        old, new = stored_path(then), now
        while old.name == new.name != "":
            old, new = old.parent, new.parent
        home = study.moved_with(stored_path(then), now)
        if home is None and not study.directory.exists():
            home = study.found_above(now)
        return cls(tuple(filter(None, [home, Shift(old, new, is_certain=False)])))

    def path(self, text: Any) -> Any:
        if isinstance(text, list):
            return [self.path(item) for item in text]
        if not isinstance(text, str):
            return text
        return next(
            (str(new) for shift in self.shifts if (new := shift.of(stored_path(text)))), text
        )

    def config(self, config: dict[str, Any]) -> dict[str, Any]:
        moved = config | {key: self.path(config[key]) for key in PLACES if key in config}
        old, new = config.get("study_dir"), moved.get("study_dir")
        # These kinds leave the study's folder out of their cache keys, however a path is written.
        if old != new and dict(config.get("problem") or {}).get("kind") in ("command", "python"):
            for key, separator in product(("problem", "fidelity"), "/\\"):
                after = os.sep if separator == "\\" else separator
                moved[key] = _replaced(moved[key], f"{old}{separator}", f"{new}{after}")
        return moved

    def override(self, text: str) -> str:
        key, _, value = text.partition("=")
        return f"{key}={self.path(value)}" if key.lstrip("+") in PLACES and value else text


@dataclass(frozen=True)
class _Study:
    """Where a run's study was."""

    directory: Path
    file: str | None
    cache: object

    def moved_with(self, then: Path, now: Path) -> Shift | None:
        """That of the folder which held the study and the run, if both are in its new place."""
        home = _common(self.directory, then)
        below = then.relative_to(home).parts
        if now.parts[len(now.parts) - len(below) :] != below:
            return None
        shift = Shift(home, Path(*now.parts[: len(now.parts) - len(below)]))
        if self.file and (file := shift.of(stored_path(self.file))) and file.exists():
            return shift
        # With no study file to go by, a run that was only put away must not take the study along.
        is_put_away = self.directory.exists() and (self.file or shift.new.is_relative_to(home))
        directory = shift.of(self.directory)
        return shift if directory and directory.is_dir() and not is_put_away else None

    def found_above(self, run: Path) -> Shift | None:
        """By the study file and the cache, in a folder that holds the run."""
        cache = stored_path(self.cache) if isinstance(self.cache, str) else None
        home = self.directory
        if cache and cache.parts[-2:] == _DEFAULT_CACHE:
            home = _common(home, cache.parents[1])
        if run.is_relative_to(home):
            return None
        signs = [
            stored_path(str(sign))
            for sign in (self.file, cache if home.exists() or not self.file else None)
            if sign
        ]
        for folder in run.parents:
            shift = Shift(home, folder)
            found = [moved.exists() for sign in signs if (moved := shift.of(sign))]
            # While the old folder is still there, a study file of the same name is not enough.
            if len(found) > home.exists() and all(found):
                return shift
        return None


def _common(one: Path, other: Path) -> Path:
    return Path(os.path.commonpath([one, other])) if one.anchor == other.anchor else other


def _replaced(data: Any, old: str, new: str) -> Any:
    if isinstance(data, dict):
        return {key: _replaced(value, old, new) for key, value in data.items()}
    if isinstance(data, list):
        return [_replaced(value, old, new) for value in data]
    return data.replace(old, new) if isinstance(data, str) else data

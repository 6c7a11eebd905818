"""What the `command` and `python` kinds share: settings, the evaluation's folder, and retries."""

import json
import math
import os
import shutil
from abc import abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from fnmatch import fnmatch
from pathlib import Path
from typing import Any

from mfbo_cli.design.levels import Level
from mfbo_cli.errors import EvaluationError, InputError
from mfbo_cli.problems.base import Context, Outcome, Problem, Request
from mfbo_cli.processes.tracked_files import (
    Sources,
    absolute,
    files_under,
    is_file,
    matching,
    python_path,
    with_local_code,
)

MAX_RETRIES = 100
_FAILED_ATTEMPT = "failed-attempt-"


@dataclass(frozen=True, kw_only=True)
class ExternalSettings:
    """`files` are copied to each evaluation's folder; `tracked` ones only join the cache key."""

    timeout: float | None = None
    retries: int = 0
    seed: int = 0
    files: tuple[str, ...] = ()
    tracked: tuple[str, ...] = ()
    untracked: tuple[str, ...] = ()
    env: dict[str, str | int | float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if os.name != "posix":
            raise InputError("Running a simulator needs Linux or macOS. On Windows, use WSL.")
        if self.timeout is not None and not 0 < self.timeout < math.inf:
            raise InputError(
                f"problem.timeout must be a number of seconds above 0, not {self.timeout:g}. "
                "Leave it out for no limit."
            )
        if not 0 <= self.retries <= MAX_RETRIES:
            raise InputError(f"problem.retries must be 0 to {MAX_RETRIES}, not {self.retries}.")
        for name in self.env:
            if not name or "=" in name:
                raise InputError(f"problem.env: '{name}' cannot name an environment variable.")


class ExternalProblem(Problem):
    """A user's own code, which runs in another process and in a folder of its own."""

    def __init__(self, settings: ExternalSettings, context: Context) -> None:
        self._settings = settings
        self._directory = absolute(context.directory, Path.cwd())
        self._wanted = context.wanted_outputs
        self._copies = self._plan_copies()
        self._sources: dict[str, Sources] = {}

    def evaluate(self, request: Request, folder: Path) -> Outcome:
        folder = absolute(folder, Path.cwd())
        if self._directory.is_relative_to(folder) or Path.cwd().is_relative_to(folder):
            raise InputError(f"An evaluation empties its folder, so it cannot use {folder}.")
        sources = self._sources[request.level.name]
        attempt = 1
        while True:
            sources.verify()
            try:
                outcome = self._attempt(request, folder, attempt)
            except EvaluationError as error:
                sources.verify()
                if error.repeatable or not self._settings.retries:
                    raise
                if attempt > self._settings.retries:
                    raise EvaluationError(f"{error} (after {attempt} attempts)") from None
                _set_aside(folder, attempt)
                attempt += 1
            else:
                sources.verify()
                return outcome

    @abstractmethod
    def _attempt(self, request: Request, folder: Path, attempt: int) -> Outcome: ...

    def _values(self, request: Request) -> dict[str, Any]:
        """All that the user's code may ask for. Its own names win over the built-in ones."""
        values = {
            "level": request.level.name,
            "study_dir": str(self._directory),
            "seed": self._settings.seed,
            **request.level.settings,
            **request.design,
        }
        return values if request.seed is None else values | {"seed": request.seed}

    def _portable(self, values: Mapping[str, Any]) -> Any:
        """`values` as JSON data that stays the same when the study's folder is moved."""
        folder = json.dumps(f"{self._directory}/")[1:-1]
        return json.loads(json.dumps(values, default=str).replace(folder, "{study_dir}/"))

    def _fresh_folder(self, folder: Path, attempt: int) -> None:
        """Nothing of an earlier attempt can be taken for a result."""
        folder.mkdir(parents=True, exist_ok=True)
        for entry in folder.iterdir():
            if entry.is_symlink() or not entry.is_dir():
                entry.unlink()
            elif attempt == 1 or not entry.name.startswith(_FAILED_ATTEMPT):
                shutil.rmtree(entry)
        for name, source in self._copies.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(source, folder / name)

    def _plan_copies(self) -> dict[str, Path]:
        """Files keep their path below the study's folder. Others go in by their name."""
        copies: dict[str, Path] = {}
        for pattern in self._settings.files:
            for top in matching(pattern, self._directory, "problem.files"):
                base = self._directory if top.is_relative_to(self._directory) else top.parent
                for source in files_under(top):
                    name = source.relative_to(base).as_posix()
                    if copies.setdefault(name, source) != source:
                        raise InputError(f"problem.files: two files would both become {name}.")
        return copies

    def _track(
        self, level: Level, code: Iterable[Path], mentioned: Iterable[str], env: dict[str, str]
    ) -> None:
        """Note the files behind a level's results: `code`, and those that `mentioned` names."""
        directory, settings = self._directory, self._settings
        named = [absolute(text, directory) for text in (*mentioned, *_texts(level.settings))]
        paths = [path for path in named if is_file(path) and not _is_log(path)]
        for pattern in settings.tracked:
            for top in matching(pattern, directory, "problem.tracked"):
                paths += files_under(top)
        roots = [directory, *python_path(env)]
        found = with_local_code([*code, *paths, *self._copies.values()], roots)
        skipped = [(name, absolute(name, directory)) for name in settings.untracked]
        kept = [
            path
            for path in found
            if not any(
                path.is_relative_to(top) or fnmatch(path.name, name) for name, top in skipped
            )
        ]
        self._sources[level.name] = Sources(kept, directory)


def copy_hint(names: Iterable[str], directory: Path, folder: Path) -> str:
    """After a failure, a word on a file that is beside the study but was not copied."""
    for name in names:
        if is_file(directory / name) and not is_file(folder / name):
            return f" ({name} is not in the evaluation's folder; is it in problem.files?)"
    return ""


def _texts(value: object) -> list[str]:
    if isinstance(value, Mapping):
        value = list(value.values())
    if isinstance(value, list | tuple):
        return [text for item in value for text in _texts(item)]
    return [value] if isinstance(value, str) else []


def _is_log(path: Path) -> bool:
    """A file that the simulator plainly writes, and does not read."""
    return path.suffix == ".log" or path.name in ("log", "log.txt", "calls", "calls.txt")


def _set_aside(folder: Path, attempt: int) -> None:
    entries = [entry for entry in folder.iterdir() if not entry.name.startswith(_FAILED_ATTEMPT)]
    kept = folder / f"{_FAILED_ATTEMPT}{attempt}"
    kept.mkdir()
    for entry in entries:
        entry.rename(kept / entry.name)

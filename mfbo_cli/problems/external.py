"""What the `command` and `python` kinds share: settings, the evaluation's folder, and retries."""

import json
import math
import os
import shutil
from abc import abstractmethod
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from mfbo_cli.checked import check_fields
from mfbo_cli.design.cases import asked_of
from mfbo_cli.design.levels import Level
from mfbo_cli.errors import EvaluationError, InputError
from mfbo_cli.files import remove
from mfbo_cli.problems.base import UNNAMED_OUTPUT, Context, Outcome, Problem, Request
from mfbo_cli.problems.outputs import STDERR, STDOUT
from mfbo_cli.problems.probes import chosen_names, probe_designs
from mfbo_cli.processes import case_files
from mfbo_cli.processes.case_files import Listing, plain_name
from mfbo_cli.processes.failure_watch import FailureWatch
from mfbo_cli.processes.licence import WaitRule, check_licence
from mfbo_cli.processes.logs import FAILED_ATTEMPT, FailureRule, complaint
from mfbo_cli.processes.placeholders import Field, Template
from mfbo_cli.processes.tracked_files import (
    Sources,
    absolute,
    is_file,
    named_files,
    python_path,
    tracked_by,
    with_local_code,
    without_untracked,
)
from mfbo_cli.system import patiently

MAX_RETRIES = 100
_FILES = "problem.files"


@dataclass(frozen=True, kw_only=True)
class ExternalSettings:
    """What a command and a Python function have in common."""

    timeout: float | None = None
    """Seconds for one attempt, all its commands together."""
    retries: int = 0
    """Further attempts after a failure, at no extra charge to the budget."""
    seed: int = 0
    """The seed that the simulator gets, where it takes one."""
    files: Listing = ()
    """Files, folders or wildcards to copy into each evaluation's folder, or a mapping from places
    in that folder to them."""
    tracked: tuple[str, ...] = ()
    """More files, folders or wildcards for the cache key."""
    untracked: tuple[str, ...] = ()
    """Files, folders or name patterns to leave out of it."""
    env: dict[str, str | int | float] = field(default_factory=dict)
    """Environment variables to add. For a function, the only placeholder is `{study_dir}`."""
    fail_if: tuple[FailureRule, ...] = ()
    """Signs of a failure. A `regex` is watched for, and ends the solver at its first match. An
    entry may also be a formula."""
    wait_if: tuple[WaitRule, ...] = ()
    """Signs that an attempt failed or timed out for want of a licence. Its design is not blamed or
    charged, and runs again later."""

    def __post_init__(self) -> None:
        check_fields(self, "problem")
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
        for rule in self.fail_if:
            case_files.check_inside(rule.file or "", "problem.fail_if")
        for rule in self.wait_if:
            case_files.check_inside(rule.file or "", "problem.wait_if")


class ExternalProblem(Problem):
    """A user's own code, which runs in another process and in a folder of its own."""

    def __init__(self, settings: ExternalSettings, context: Context) -> None:
        self._settings = settings
        self._directory = absolute(context.directory, Path.cwd())
        self._wanted = context.wanted_outputs
        self._chosen = chosen_names(context.space)
        self._sources: dict[str, Sources] = {}
        self._roots = [self._directory]
        # What a design's choices name is looked up when they first occur, and then kept.
        self._chosen_paths: dict[str, list[Template]] = {}
        self._chosen_sources: dict[Path, list[Sources]] = {}
        self._chosen_files: list[tuple[str | None, Template]] = []
        self._copies: dict[str, Path] = {}
        self._possible_copies: set[tuple[str, Path]] = set()
        # An old log or result that came with the case would be read in place of the new one.
        rules = (*settings.fail_if, *settings.wait_if)
        self._never_copied = {plain_name(rule.file) for rule in rules if rule.file}
        self._plan_copies(context)

    def evaluate(self, request: Request, folder: Path) -> Outcome:
        folder = absolute(folder, Path.cwd())
        if self._directory.is_relative_to(folder) or Path.cwd().is_relative_to(folder):
            raise InputError(f"An evaluation empties its folder, so it cannot use {folder}.")
        sources = [self._sources[request.level.key], *self._sources_chosen_by(request)]
        retries, attempt = self._settings.retries, 1
        while True:
            for source in sources:
                source.verify()
            result: Outcome | EvaluationError
            try:
                result = self._attempt(request, folder, attempt)
                self._require_wanted(request, result, folder, is_last=attempt > retries)
            except EvaluationError as error:
                result = error
            for source in sources:
                source.verify()
            # A solver that had to queue for its licence, and then gave its outputs, has not failed.
            if isinstance(result, EvaluationError) or not self._is_whole(request, result):
                rules = self._settings.wait_if
                check_licence(str(result), rules, folder, (STDERR, STDOUT), self._copies)
            if isinstance(result, Outcome):
                return result
            if result.repeatable or not retries:
                raise result
            if attempt > retries:
                raise EvaluationError(f"{result} (after {attempt} attempts)")
            _set_aside(folder, attempt)
            attempt += 1

    @abstractmethod
    def _attempt(self, request: Request, folder: Path, attempt: int) -> Outcome: ...

    def _wanted_of(self, request: Request) -> tuple[str, ...]:
        return asked_of(request.level.case, self._wanted)

    def _missing(self, request: Request, outcome: Outcome) -> list[str]:
        bare = list(outcome.outputs) == [UNNAMED_OUTPUT]
        numbers = [name for name in self._wanted_of(request) if name not in outcome.curves]
        return [name for name in numbers[1 if bare else 0 :] if name not in outcome.outputs]

    def _is_whole(self, request: Request, outcome: Outcome) -> bool:
        values = (outcome.outputs.get(n, 0) for n in (*self._wanted_of(request), UNNAMED_OUTPUT))
        return not self._missing(request, outcome) and all(map(math.isfinite, values))

    def _require_wanted(
        self, request: Request, outcome: Outcome, folder: Path, is_last: bool
    ) -> None:
        if missing := self._missing(request, outcome):
            said = complaint(folder, self._copies)
            # A misspelt objective must not cost a sound result, so the last one is handed over.
            # The driver counts it as a failure, and the cache keeps it for the right name.
            if said or not is_last:
                raise EvaluationError(f"it gave no output '{missing[0]}'{said}")

    def _failure_watch(self, folder: Path) -> FailureWatch:
        return FailureWatch(self._settings.fail_if, folder, (STDERR, STDOUT), self._copies)

    def _shared_identity(self, request: Request) -> dict[str, Any]:
        """Parts that are empty are left out, so that a study which uses none keeps its keys."""
        settings = self._settings
        optional = {
            "fail_if": [asdict(rule) for rule in settings.fail_if],
            "places": settings.files if isinstance(settings.files, dict) else None,
            "chosen": sorted({source.digest for source in self._sources_chosen_by(request)}),
            "chosen_places": sorted(self._copies_chosen_by(request)),
        }
        given = self._portable({name: part for name, part in optional.items() if part})
        return {"sources": self._sources[request.level.key].digest, **given}

    def _values(self, request: Request) -> dict[str, Any]:
        """All that the user's code may ask for. Its own names win over the built-in ones."""
        values = {
            **request.level.names,
            "study_dir": str(self._directory),
            "seed": self._settings.seed,
            **request.level.settings,
            **request.design,
        }
        return values if request.seed is None else values | {"seed": request.seed}

    def _portable(self, values: Mapping[str, Any]) -> Any:
        """`values` as JSON data that stays the same when the study's folder is moved."""
        text, here = json.dumps(values, default=str), self._directory
        for folder in (f"{here}/", f"{here}{os.sep}", f"{here.as_posix()}/"):
            text = text.replace(json.dumps(folder)[1:-1], "{study_dir}/")
        return json.loads(text)

    def _fresh_folder(self, request: Request, folder: Path, attempt: int) -> None:
        """Nothing of an earlier attempt can be taken for a result."""
        folder.mkdir(parents=True, exist_ok=True)
        for entry in folder.iterdir():
            if attempt == 1 or not entry.name.startswith(FAILED_ATTEMPT):
                remove(entry)
        for name, source in (self._copies | self._copies_chosen_by(request)).items():
            if source.is_dir():
                (folder / name).mkdir(parents=True, exist_ok=True)
            elif name not in self._never_copied:
                (folder / name).parent.mkdir(parents=True, exist_ok=True)
                shutil.copy(source, folder / name)

    def _plan_copies(self, context: Context) -> None:
        centre = context.space.centre
        given = [(level, self._values(Request(centre, level))) for level in context.variants]
        names = {name for _, values in given for name in values}
        shared = []
        for place, pattern in case_files.entries(self._settings.files):
            literal = absolute(pattern, self._directory).exists()
            template = Template((pattern,)) if literal else Template.parse(pattern, names, _FILES)
            if template.fields:
                self._chosen_files.append((place, template))
            else:
                shared.append((place, pattern))
            for level, values in given:
                require_settings(template.fields, values, level)
        self._copies = self._placed(shared)
        try:
            for design in probe_designs(context.space) if self._chosen_files else ():
                for level in context.variants:
                    self._possible_copies |= self._copies_chosen_by(Request(design, level)).items()
        except EvaluationError as error:
            raise InputError(str(error)) from None

    @property
    def _names_in_files(self) -> set[str]:
        return {used.name for _, path in self._chosen_files for used in path.fields}

    def _placed(self, entries: Iterable[tuple[str | None, str]]) -> dict[str, Path]:
        copies: dict[str, Path] = {}
        for place, pattern in entries:
            for name, source in case_files.placed(place, pattern, self._directory, _FILES):
                case_files.add(copies, name, source, _FILES)
        return copies

    def _copies_chosen_by(self, request: Request) -> dict[str, Path]:
        """The entries of `files` that have placeholders. They lie over the other copies."""
        values = self._values(request)
        return self._placed((place, path.fill(values)) for place, path in self._chosen_files)

    def _sources_chosen_by(self, request: Request) -> list[Sources]:
        """The files that this design's choices name, beyond those that all designs share."""
        values, names = self._values(request), list(request.design.values())
        for template in self._chosen_paths.get(request.level.key, ()):
            with suppress(EvaluationError):  # The evaluation will meet it and report it.
                names.append(template.fill(values))
        paths = named_files(names, self._directory)
        paths += self._copies_chosen_by(request).values()
        for path in paths:
            if path not in self._chosen_sources and is_file(path):
                files = self._with_code([path])
                self._chosen_sources[path] = [Sources([file], self._directory) for file in files]
        return [source for path in paths for source in self._chosen_sources.get(path, ())]

    def _track(
        self, level: Level, code: Iterable[Path], mentioned: Iterable[str], env: dict[str, str]
    ) -> None:
        """Note the files behind a level's results: `code`, and those that `mentioned` names."""
        directory = self._directory
        paths = named_files([*mentioned, level.settings], directory)
        paths += tracked_by(self._settings.tracked, directory)
        paths += [path for path in self._copies.values() if not path.is_dir()]
        self._roots = [directory, *python_path(env)]
        self._sources[level.key] = Sources(self._with_code([*code, *paths]), directory)

    def _with_code(self, paths: Iterable[Path]) -> list[Path]:
        """`paths` and the local code that they use, less what is untracked."""
        found = with_local_code(paths, self._roots)
        return without_untracked(found, self._settings.untracked, self._directory)


def require_settings(fields: Iterable[Field], values: Mapping[str, Any], level: Level) -> None:
    for used in fields:
        if used.name not in values:
            owner, key = f"level '{level.name}'", f"fidelity.levels.{level.name}"
            if level.case:
                owner, key = f"case '{level.case}' at {owner}", f"cases.{level.case}"
            raise InputError(
                f"{used.where} uses {{{used.name}}}, which {owner} lacks. Add {key}.{used.name}."
            )


def copy_hint(names: Iterable[str], directory: Path, folder: Path) -> str:
    """After a failure, a word on a file that is beside the study but was not copied."""
    for name in names:
        if is_file(directory / name) and not is_file(folder / name):
            return f" ({name} is not in the evaluation's folder; is it in problem.files?)"
    return ""


def _set_aside(folder: Path, attempt: int) -> None:
    folder.mkdir(exist_ok=True)  # A silent function leaves none.
    entries = [entry for entry in folder.iterdir() if not entry.name.startswith(FAILED_ATTEMPT)]
    kept = folder / f"{FAILED_ATTEMPT}{attempt}"
    kept.mkdir()
    for entry in entries:
        patiently(entry.rename, kept / entry.name)

"""A simulator that is a Python object: one given in a call, or a class named by `_target_`."""

import inspect
import logging
import math
import uuid
from collections.abc import Mapping
from contextlib import nullcontext
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, Literal, Protocol

import cloudpickle

from mfbo_cli.design.bounds import Limits
from mfbo_cli.design.cases import asked_of
from mfbo_cli.design.levels import Level
from mfbo_cli.errors import EvaluationError, InputError
from mfbo_cli.files import STORAGE_ERRORS
from mfbo_cli.plugins import Plugin
from mfbo_cli.problems.base import Context, Outcome, Problem, Request
from mfbo_cli.problems.identity import identify
from mfbo_cli.problems.outputs import to_outcome
from mfbo_cli.problems.python import check_signature, keyword_names
from mfbo_cli.processes import host
from mfbo_cli.processes.readings import Reader, Reading
from mfbo_cli.processes.tracked_files import (
    Sources,
    absolute,
    is_file,
    module_files,
    named_files,
    tracked_by,
    with_local_code,
    without_untracked,
)
from mfbo_cli.processes.watching import Watch
from mfbo_cli.tables.text import printable

log = logging.getLogger(__name__)
# Apart from this package's logger, whose warnings go to the screen.
_tracebacks = logging.getLogger("mfbo_cli.simulator")

_ON_REQUEST = ("seed", "level", "case", "study_dir", "folder")
_IN_ONE_PROCESS = "Use workers=1, or put it in a file and name that by problem._target_."
# In a worker, what was made for one evaluation serves the next.
_made: dict[str, tuple[Any, Watch]] = {}
# By its code, what a live simulator has read in this process's earlier runs.
_earlier_watches: dict[str, Watch] = {}


class Simulator(Protocol):
    """Any callable. An object may have a method `evaluate` instead, and may list its `outputs`.

    Like a `Problem`, it may state its `accepted_ranges`.

    It is identified by its compiled code and by every value that the code can reach: globals,
    defaults, attributes, your other modules, and the files and environment variables that it names
    in plain text. Installed libraries count by their versions. Runs share cached results only if
    all of that is equal. A closure or a function from a notebook cell is never taken for another.
    Nor is one that calls `eval`, imports your modules as it runs, or uses an object that cannot be
    compared. `problem.version` overrules that. The files that it really opens are noted with each
    result, which is served only while they are the same.

    A run refuses to resume if the code has changed, or a number or text that it only reads, unless
    `problem.unchanged` is set. If a list, array, counter or file has changed, the run goes on with
    a note, and no longer writes to the shared cache.
    """

    def __call__(self, *args: Any, **inputs: Any) -> float | Mapping[str, Any]:
        """The outputs by name, or a single number.

        `inputs` are the variables and the level's settings. It also gets those of `seed`, `level`,
        `study_dir` and `folder` that it names. An exception fails this evaluation alone.
        """


@dataclass(frozen=True)
class Origin:
    """A live object as it was when its run began."""

    code: str
    """A digest of its code, and of the numbers and texts that it only reads."""
    state: str
    """A digest of the lists, arrays, counters and files that it uses."""
    run: str | None = None
    """Where it is set, it keeps the results from any other run."""
    folder: str | None = None
    """The working folder, which the digests may hold in paths."""


@dataclass(frozen=True)
class Settings:
    """A callable given in Python, or a class named by `_target_`."""

    kind: Literal["object"] = "object"
    seed: int = 0
    """The seed that the simulator gets, where it takes one."""
    version: str | None = None
    """Stands for what cannot be seen of a simulator. Change it when that changes."""
    tracked: tuple[str, ...] = ()
    """More files, folders or wildcards for the cache key."""
    untracked: tuple[str, ...] = ()
    """Files, folders or name patterns to leave out of it."""
    unchanged: bool = False
    """You vouch that changed code gives the results of the run that it resumes."""
    origin: Origin | None = None
    """Written by mfbo."""
    plugin: Plugin | None = None
    """The class. It is made once in the run's process and once in each worker, and also gets those
    of `space`, `levels` and `study_dir` that its constructor names. Its cache key covers its file,
    the local modules that this imports, its arguments and the files that they name."""

    def __post_init__(self) -> None:
        if self.plugin is None:
            raise InputError("problem._target_ is missing. Name your class, as in module.Class.")

    def begun(self) -> "Settings":
        """These settings for a new run, which notes what a live object is before it is called."""
        assert self.plugin is not None
        if not self.plugin.is_live:
            return self
        found = identify(self.plugin.load())
        is_private = found.doubt is not None and self.version is None
        if is_private:
            log.warning(
                "This run shares no cached results with others, as %s cannot be identified "
                'safely: %s. To share them, add problem={"version": "1"}.',
                self.plugin.name,
                found.doubt,
            )
        run = uuid.uuid4().hex if is_private else None
        return replace(self, origin=Origin(found.code, found.state, run, str(Path.cwd())))

    def resumed(self, earlier: "Settings") -> tuple["Settings", bool]:
        """These settings with their run's origin, and whether they still merit its cache key."""
        assert self.plugin is not None
        settings, origin = replace(self, origin=earlier.origin, unchanged=False), earlier.origin
        if origin is None:
            return settings, True
        found = identify(self.plugin.load())
        if origin.folder and (found.code, found.state) != (origin.code, origin.state):
            moved = identify(self.plugin.load(), Path(origin.folder))
            found = moved if moved.code == origin.code else found
        if found.code != origin.code and not self.unchanged:
            raise InputError(
                f"The code of {self.plugin.name}, or a number or text that it reads, has changed "
                "since this run began, so old and new results would be mixed. Restore it, or start "
                'a new run. If its results are the same, add problem={"unchanged": True}.'
            )
        if found.state != origin.state and not self.unchanged:
            log.warning(
                "A list, array, counter or file that %s uses is not as it was when this run "
                "began. If that changes its results, start a new run.",
                self.plugin.name,
            )
        return settings, found.state == origin.state or origin.run is not None


class ObjectProblem(Problem):
    """A worker makes a named class anew from its file, and gets a live object by value."""

    def __init__(self, settings: Settings, context: Context) -> None:
        assert settings.plugin is not None
        self._settings = settings if settings.origin else settings.begun()
        self._plugin = replace(settings.plugin, directory=context.directory)
        self._context, self._token = context, uuid.uuid4().hex
        self._pickled: bytes | None = None
        self._named = self._keyed = frozenset[Path]()
        self._watch, self.reader = self._new_watch()
        with self._watch.watching():
            self._simulator = simulator = self._make()
        self._sources = {level.key: self._track(level) for level in context.variants}
        self.in_process = self._plugin.is_live
        if isinstance(outputs := getattr(simulator, "outputs", None), list | tuple):
            self.outputs = tuple(map(str, outputs)) or None
        self.accepted_ranges = _accepted_ranges(simulator, self._plugin.name)
        if isinstance(simulator, Problem):
            self.instant, self.seeded = simulator.instant, simulator.seeded
            self.candidates, self.canonical = simulator.candidates, simulator.canonical
            self.curves = simulator.curves
            return
        function = self._function()
        parameters, variables = host.parameters_of(function), context.space.all_names
        for level in context.variants:
            check_signature(self._plugin.name, parameters, variables, level, _ON_REQUEST)
        bound = function.keywords if isinstance(function, partial) else {}
        self._asked = keyword_names(parameters) & {*_ON_REQUEST} - {*bound, *variables}
        self.seeded = "seed" in self._asked

    def identity(self, request: Request) -> object:
        origin, version = self._settings.origin, self._settings.version
        recipe = [origin.run or origin.state if origin else self._plugin.to_config(), version]
        if isinstance(self._simulator, Problem):
            inputs = self._simulator.identity(request)
        else:
            inputs = self._inputs(request)
        sources = self._sources[request.level.key].digest
        return {"kind": "object", "recipe": recipe, "sources": sources, "inputs": inputs}

    def prepare(self, level: Level) -> None:
        self._sources[level.key].verify()
        if self._simulator is None:
            if self._token not in _made:
                _made.clear()
                with self._watch.watching():
                    made = self._unpickle() if self._pickled else self._make()
                _made[self._token] = made, self._watch
            self._simulator, self._watch = _made[self._token]
        if isinstance(self._simulator, Problem):
            with self._watch.watching():
                self._simulator.prepare(level)

    def evaluate(self, request: Request, folder: Path) -> Outcome:
        if self._simulator is None:
            self.prepare(request.level)
        self._keyed = self._named | self._sources[request.level.key].paths
        try:
            # An instant problem is never cached.
            with nullcontext() if self.instant else self._watch.watching(str(folder)):
                if isinstance(self._simulator, Problem):
                    return self._simulator.evaluate(deepcopy(request), folder)
                result = self._call(request, folder)
        except EvaluationError:
            raise
        except (Exception, SystemExit) as error:
            if isinstance(error, OSError) and error.errno in STORAGE_ERRORS:
                raise
            _tracebacks.exception("The evaluation of %s raised", request.design)
            raise EvaluationError(printable(host.describe(error))) from None
        wanted = asked_of(request.level.case, self._context.wanted_outputs)
        return to_outcome(host.plain(result), wanted)

    def last_reading(self) -> Reading | None:
        assert self.reader is not None
        report = self._watch.report()
        report["changed"] += [path for s in self._sources.values() for path in s.changed()]
        return self.reader.reading(report, self._keyed)

    def evidence(self, request: Request, folder: Path) -> Mapping[str, str]:
        simulator = self._simulator
        return simulator.evidence(request, folder) if isinstance(simulator, Problem) else {}

    def __getstate__(self) -> dict[str, Any]:
        if self._plugin.is_live and self._pickled is None:
            self._pickled = self._pickle()
        plugin = replace(self._plugin, given=None)
        settings = replace(self._settings, plugin=plugin)
        left_here = {"_simulator": None, "canonical": None, "candidates": None}
        return vars(self) | left_here | {"_plugin": plugin, "_settings": settings}

    def _new_watch(self) -> tuple[Watch, Reader]:
        settings, directory = self._settings, self._context.directory
        is_private = bool(settings.origin and settings.origin.run)
        is_vouched = is_private or bool(settings.tracked) or settings.version is not None
        reader = Reader(directory, settings.untracked, is_vouched)
        if not self._plugin.is_live:
            return Watch(str(directory)), reader
        found = identify(self._plugin.load())
        self._named = found.files
        watch = Watch(str(directory), map(str, found.files))
        if found.remembers and found.code in _earlier_watches:
            watch.inherit(_earlier_watches[found.code])
        elif found.remembers:
            watch.unseen = "it remembers results from before this run"
        _earlier_watches[found.code] = watch
        homes = {
            reader.name(Path(str(module.__file__)).absolute().parent) for module in found.modules
        }
        return watch, replace(reader, home=" ".join(sorted(homes)))

    def _make(self) -> Any:
        plugin, context = self._plugin, self._context
        given = plugin.load()
        if inspect.isclass(given):
            return plugin.create(
                space=context.space,
                levels=context.levels,
                study_dir=context.directory,
                context=context,
            )
        return partial(given, **plugin.arguments) if plugin.arguments and callable(given) else given

    def _function(self) -> Any:
        simulator = self._simulator
        function = simulator if callable(simulator) else getattr(simulator, "evaluate", None)
        if not callable(function):
            raise InputError(
                f"problem: {self._plugin.target} cannot be called, and has no method `evaluate`. "
                "Give it one that takes the variables as keywords and returns the outputs."
            )
        return function

    def _inputs(self, request: Request) -> dict[str, Any]:
        offered = {**request.level.names, "seed": self._settings.seed}
        inputs = {name: value for name, value in offered.items() if name in self._asked}
        inputs |= {**request.level.settings, **request.design}
        return (
            inputs | {"seed": request.seed} if self.seeded and request.seed is not None else inputs
        )

    def _call(self, request: Request, folder: Path) -> object:
        places = {"study_dir": str(self._context.directory), "folder": folder}
        places = {name: place for name, place in places.items() if name in self._asked}
        if "folder" in places:
            folder.mkdir(parents=True, exist_ok=True)
        result = self._function()(**places | deepcopy(self._inputs(request)))
        is_series = hasattr(result, "to_dict") and getattr(result, "ndim", None) == 1
        return result.to_dict() if is_series else result

    def _track(self, level: Level) -> Sources:
        """A named class's code, the `tracked` files, and those that an argument or level names."""
        settings, directory = self._settings, self._context.directory
        paths = named_files([self._plugin.arguments, level.settings], directory)
        paths += tracked_by(settings.tracked, directory)
        if not self._plugin.is_live:
            paths += _code_files(self._plugin, directory)
        found = with_local_code(paths, [directory])
        return Sources(without_untracked(found, settings.untracked, directory), directory)

    def _pickle(self) -> bytes:
        """The user's modules go by value, as a worker's own import would lose changed globals."""
        registered = cloudpickle.list_registry_pickle_by_value()
        modules = [m for m in identify(self._simulator).modules if m.__name__ not in registered]
        for module in modules:
            cloudpickle.register_pickle_by_value(module)
        try:
            return cloudpickle.dumps(self._simulator)
        except Exception as error:
            raise InputError(
                f"{self._plugin.name} cannot be sent to worker processes ({error}). "
                f"{_IN_ONE_PROCESS}"
            ) from error
        finally:
            for module in modules:
                cloudpickle.unregister_pickle_by_value(module)

    def _unpickle(self) -> Any:
        try:
            return cloudpickle.loads(self._pickled)
        except Exception as error:
            raise InputError(
                f"A worker process could not load {self._plugin.name} ({error}). {_IN_ONE_PROCESS}"
            ) from None


def _accepted_ranges(simulator: object, name: str) -> dict[str, Limits]:
    """As plain JSON data, since they are stored with the run."""

    def end(value: Any) -> float | None:
        return None if value is None or math.isinf(value) else float(value)

    given = getattr(simulator, "accepted_ranges", None) or {}
    try:
        return {str(key): (end(least), end(most)) for key, (least, most) in given.items()}
    except (AttributeError, TypeError, ValueError):
        log.warning(
            '%s.accepted_ranges is ignored, as it is not of the form {"angle": (0, 90)}.', name
        )
        return {}


def _code_files(plugin: Plugin, directory: Path) -> list[Path]:
    """The module that the target names, and the one that defines it, which may be another."""
    source = plugin.target.partition(":")[0]
    defining = getattr(inspect.getmodule(plugin.load()), "__file__", None) or ""
    files = [absolute(name, directory) for name in (source, defining)]
    return [*filter(is_file, files), *module_files(source, [directory])]


def build(settings: Settings, context: Context) -> ObjectProblem:
    return ObjectProblem(settings, context)

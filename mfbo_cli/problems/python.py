"""A simulator that is a Python function.

It runs in an interpreter of its own, so that a hang, a crash or a print stays there.
"""

import tempfile
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path
from typing import Any, Literal

from mfbo_cli.design.levels import Level
from mfbo_cli.errors import EvaluationError, InputError, suggest
from mfbo_cli.files import STORAGE_ERRORS
from mfbo_cli.problems.base import Context, Outcome, Request
from mfbo_cli.problems.external import ExternalProblem, ExternalSettings, copy_hint
from mfbo_cli.problems.outputs import STDERR, STDOUT, to_outcome
from mfbo_cli.processes import interpreter
from mfbo_cli.processes.failure_watch import BrokenRule, FailureWatch
from mfbo_cli.processes.interpreter import Interpreter, Program
from mfbo_cli.processes.logs import last_words
from mfbo_cli.processes.process import deadline_in
from mfbo_cli.processes.readings import Reader, Reading
from mfbo_cli.processes.steps import find_program, is_executable
from mfbo_cli.processes.tracked_files import absolute, is_file, module_files
from mfbo_cli.tables.text import printable

_ON_REQUEST = ("seed", "level", "case", "study_dir")
# Importing a large library can take longer than a short `timeout` allows for a call.
_LEAST_SECONDS_TO_LOAD = 300.0


@dataclass(frozen=True, kw_only=True)
class Settings(ExternalSettings):
    """A Python function, which runs in a process of its own."""

    function: str
    """`file.py:name`, or `package.module:name` for what can be imported."""
    kind: Literal["python"] = "python"
    python: str | None = None
    """Another environment's interpreter, such as `.venv/bin/python`. It needs no mfbo."""
    version: str | None = None
    """Stands for what cannot be seen, such as a program's inputs. Change it when that changes."""


class PythonProblem(ExternalProblem):
    _settings: Settings

    def __init__(self, settings: Settings, context: Context) -> None:
        super().__init__(settings, context)
        program = _locate(settings, self._directory)
        # Files are noted before they are loaded, which clears out bytecode of earlier versions.
        self._note_sources(program, module_files(program.module, [program.root]), context)
        loaded = self._inspect(program)
        self._note_sources(program, [Path(loaded["file"])] if loaded["file"] else [], context)
        parameters = loaded["parameters"]
        self._named = keyword_names(parameters)
        key = f"problem.function: {settings.function}"
        for level in context.variants:
            check_signature(key, parameters, context.space.all_names, level)
        self.seeded = "seed" in self._named and "seed" not in context.space.all_names
        version = "".join(sources.digest for sources in self._sources.values())
        self._program = replace(program, version=version)
        is_vouched = bool(settings.tracked) or settings.version is not None
        self.reader: Reader = Reader(self._directory, settings.untracked, is_vouched)
        self._reading: Reading | None = None

    def identity(self, request: Request) -> object:
        keywords = self._keywords(request)
        keywords.pop("study_dir", None)
        settings = self._settings
        recipe = {"function": settings.function, "python": settings.python, "env": settings.env}
        recipe |= {} if settings.version is None else {"version": settings.version}
        return {
            "kind": "python",
            "recipe": self._portable(recipe),
            **self._shared_identity(request),
            "inputs": self._portable(keywords),
        }

    def prepare(self, level: Level) -> None:
        self._sources[level.key].verify()
        with suppress(EvaluationError, TimeoutError):  # The evaluation will meet it and report it.
            interpreter.give_back(interpreter.take(self._program, self._load_deadline()))

    def last_reading(self) -> Reading | None:
        return self._reading

    def _attempt(self, request: Request, folder: Path, attempt: int) -> Outcome:
        self._reading = None
        self._fresh_folder(request, folder, attempt)
        call = {"keywords": self._keywords(request), "folder": str(folder)}
        watch = self._failure_watch(folder)
        try:
            answer = self._ask(call | {"logs": [STDOUT, STDERR]}, watch)
        except TimeoutError:
            raise EvaluationError(f"timed out after {self._settings.timeout:g} s") from None
        except BrokenRule:
            raise
        except EvaluationError as error:
            raise EvaluationError(f"{error}{last_words(folder / STDERR)}") from None
        self._note_reading(request, answer["report"])
        if answer.get("errno") in STORAGE_ERRORS:
            raise OSError(answer["errno"], answer["error"])
        if "error" in answer:
            hint = copy_hint([str(answer.get("filename"))], self._directory, folder)
            raise EvaluationError(printable(answer["error"]) + hint)
        watch.conclude()
        outcome = to_outcome(answer["result"], self._wanted_of(request))
        _remove_if_silent(folder)
        return outcome

    def _note_reading(self, request: Request, report: dict[str, Any]) -> None:
        own = [self._sources[request.level.key], *self._sources_chosen_by(request)]
        # What another design's choice or another level names is not this result's, unless opened.
        others = [*self._sources.values(), *chain(*self._chosen_sources.values())]
        keyed = {path for sources in others for path in sources.paths}
        keyed -= set(map(Path, report["opened"]))
        keyed |= {path for sources in own for path in sources.paths}
        self._reading = self.reader.reading(report, keyed)

    def _ask(self, call: dict[str, Any], watch: FailureWatch) -> dict[str, Any]:
        process = interpreter.take(self._program, self._load_deadline())
        try:
            answer = process.ask(call, deadline_in(self._settings.timeout), watch.look)
        except BaseException:
            process.kill()
            raise
        interpreter.give_back(process)
        return answer

    def _load_deadline(self) -> float | None:
        timeout = self._settings.timeout
        return deadline_in(timeout and max(timeout, _LEAST_SECONDS_TO_LOAD))

    def _keywords(self, request: Request) -> dict[str, Any]:
        values = self._values(request)
        asked = [name for name in _ON_REQUEST if name in self._named and name in values]
        return {name: values[name] for name in (*request.design, *request.level.settings, *asked)}

    def _note_sources(self, program: Program, files: list[Path], context: Context) -> None:
        code = [*files, *([program.file] if program.file else [])]
        package = next((file.parent for file in files if "." in program.module), None)
        while package and is_file(package.parent / "__init__.py"):
            package = package.parent
        if package and is_file(package / "__init__.py"):
            code += module_files(program.module, [package.parent])
        for level in context.variants:
            self._track(level, code, (), dict(program.environment))

    def _inspect(self, program: Program) -> dict[str, Any]:
        key = f"problem.function: {self._settings.function}"
        with tempfile.TemporaryDirectory() as scratch:
            log = Path(scratch) / STDERR
            process = Interpreter(program, log)
            try:
                answer = process.load(self._load_deadline())
            except (EvaluationError, OSError) as error:
                answer = {"error": f"{str(error) or 'it timed out'}{last_words(log)}"}
            finally:
                process.close()
        if "error" in answer:
            raise InputError(f"{key} failed to load. {answer['error']}. Mend that first.")
        if "choices" in answer:
            hint = suggest(program.name, answer["choices"]) if answer["choices"] else "Define it."
            raise InputError(f"{key}: there is no function '{program.name}'. {hint}")
        return answer


def keyword_names(parameters: list[dict[str, Any]]) -> set[str]:
    return {p["name"] for p in parameters if p["kind"] in ("POSITIONAL_OR_KEYWORD", "KEYWORD_ONLY")}


def check_signature(
    key: str,
    parameters: list[dict[str, Any]],
    variables: tuple[str, ...],
    level: Level,
    on_request: tuple[str, ...] = _ON_REQUEST,
) -> None:
    given, named = [*variables, *level.settings], keyword_names(parameters)
    remedy = f"Its parameters should be ({', '.join(given)}), or include **keywords."
    if not any(p["kind"] == "VAR_KEYWORD" for p in parameters):
        for name in given:
            if name not in named:
                raise InputError(f"{key} takes no keyword '{name}'. {remedy}")
    of_case = f" or of case '{level.case}'" if level.case else ""
    offered = [name for name in on_request if name != "case" or level.case]
    for parameter in parameters:
        name = parameter["name"]
        supplied = name in named and name in (*given, *offered)
        if parameter["required"] and not parameter["kind"].startswith("VAR") and not supplied:
            raise InputError(
                f"{key} needs '{name}', which is not a variable or a setting of level "
                f"'{level.name}'{of_case}. Add it to one of them, or give it a default."
            )


def build(settings: Settings, context: Context) -> PythonProblem:
    return PythonProblem(settings, context)


def _locate(settings: Settings, directory: Path) -> Program:
    source, _, name = settings.function.rpartition(":")
    if not source or not name:
        raise InputError(
            f"problem.function must look like model.py:evaluate or package.module:evaluate, "
            f"not '{settings.function}'."
        )
    python = settings.python
    if python is not None:
        python = find_program(python, directory, {})
        if python is None or not is_executable(python):
            raise InputError(f"problem.python: '{settings.python}' is not a program. Check it.")
    environment = tuple(
        (key, str(value).replace("{study_dir}", str(directory)))
        for key, value in settings.env.items()
    )
    if not source.endswith(".py") and Path(source).name == source:
        return Program(source, name, directory, None, directory, python, environment)
    file = absolute(source.replace("{study_dir}", str(directory)), directory)
    if not is_file(file) or file.suffix != ".py":
        raise InputError(
            f"problem.function: there is no Python file {file}. "
            "Paths are relative to the study file."
        )
    return Program(file.stem, name, file.parent, file, directory, python, environment)


def _remove_if_silent(folder: Path) -> None:
    """A quick function may be called 100,000 times, and empty logs are not worth keeping."""
    with suppress(OSError):
        for name in (STDOUT, STDERR):
            if not (folder / name).stat().st_size:
                (folder / name).unlink()
        folder.rmdir()

"""A simulator that is a program: placeholders in, outputs out, and never a shell."""

import hashlib
import json
import logging
import os
import re
import shlex
import sys
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, Literal

from mfbo_cli.design.levels import Level
from mfbo_cli.errors import EvaluationError, InputError, suggest
from mfbo_cli.files import STORAGE_ERRORS
from mfbo_cli.problems.base import Context, Outcome, Request
from mfbo_cli.problems.external import ExternalProblem, ExternalSettings, copy_hint
from mfbo_cli.problems.outputs import STDERR, STDOUT, Rule, read_outputs
from mfbo_cli.processes.placeholders import BRACES, Field, Template, TemplateFile
from mfbo_cli.processes.process import ProcessTree, deadline_in, describe_exit, last_words, locked
from mfbo_cli.processes.steps import Arguments, Step
from mfbo_cli.processes.tracked_files import (
    absolute,
    code_used_by,
    is_file,
    module_files,
    python_path,
)

log = logging.getLogger(__name__)

INPUTS = "inputs.json"
_BUILT_IN = ("level", "seed", "study_dir", "python")
_TEMPLATE_SUFFIX = re.compile(r"\.(?:template|tmpl|tpl)(?=\.|$)")


@dataclass(frozen=True, kw_only=True)
class Settings(ExternalSettings):
    """`templates` lists files, or maps each name in the evaluation's folder to its file."""

    command: Arguments
    kind: Literal["command"] = "command"
    before: tuple[Arguments, ...] = ()
    after: tuple[Arguments, ...] = ()
    templates: tuple[str, ...] | dict[str, str] = ()
    markers: tuple[str, ...] = BRACES
    stdin: str | None = None
    outputs: str | dict[str, Rule] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if len(self.markers) != 2 or not all(self.markers):
            raise InputError('problem.markers needs an opening and a closing one: ["<<", ">>"].')
        if isinstance(self.outputs, dict):
            for name, rule in self.outputs.items():
                rule.check(f"problem.outputs.{name}")

    @property
    def output_files(self) -> list[str]:
        if isinstance(self.outputs, dict):
            return [rule.file for rule in self.outputs.values() if rule.file]
        return [self.outputs] if self.outputs else []


class CommandProblem(ExternalProblem):
    _settings: Settings

    def __init__(self, settings: Settings, context: Context) -> None:
        super().__init__(settings, context)
        level_names = {name for level in context.levels for name in level.settings}
        names = {*_BUILT_IN, *context.space.all_names, *level_names}
        self._template_paths = _template_paths(settings, self._directory)
        self._templates = {
            name: TemplateFile.read(path, names, settings.markers)
            for name, path in self._template_paths.items()
        }
        self._env = {
            name: Template.parse(str(value), names, f"problem.env.{name}")
            for name, value in settings.env.items()
        }
        self._steps = [
            *(Step.parse(step, names, "problem.before") for step in settings.before),
            Step.parse(settings.command, names, "problem.command"),
            *(Step.parse(step, names, "problem.after") for step in settings.after),
        ]
        templates = [*(t.template for t in self._templates.values()), *self._env.values()]
        templates += [argument for step in self._steps for argument in step.arguments]
        fields = [field for template in templates for field in template.fields]
        self._used = {field.name for field in fields}
        self.seeded = "seed" in self._used and "seed" not in context.space.all_names
        self._check_files()
        for level in context.levels:
            self._check_level(level, fields, context)
        self._recipe = self._digest_recipe()
        if unused := [name for name in context.space.names if name not in self._used]:
            log.warning(
                "No placeholder passes %s to the command. That is right only if it reads %s.",
                ", ".join(unused),
                INPUTS,
            )

    def identity(self, request: Request) -> object:
        return {
            "kind": "command",
            "recipe": self._recipe,
            "sources": self._sources[request.level.name].digest,
            "inputs": self._portable(self._inputs(request)),
        }

    def _attempt(self, request: Request, folder: Path, attempt: int) -> Outcome:
        # The receipt shows that the command finished. It is taken away as the result is handed
        # over, so one that is found belongs to a result that nobody has had.
        receipt = folder / f".finished-{_digest(self.identity(request))}"
        try:
            with locked(folder) as lock:
                if not receipt.exists():
                    self._fresh_folder(folder, attempt)
                    self._run(request, folder, receipt, lock)
            return self._collect(folder, receipt)
        except (KeyboardInterrupt, SystemExit):
            if not receipt.exists():
                raise
        return self._collect(folder, receipt)

    def _collect(self, folder: Path, receipt: Path) -> Outcome:
        try:
            outcome = read_outputs(self._settings.outputs, folder, self._wanted)
        except EvaluationError as error:
            receipt.unlink(missing_ok=True)
            said = last_words(folder / STDERR)
            raise EvaluationError(f"{error}; stderr{said}" if said else str(error)) from None
        receipt.unlink(missing_ok=True)
        return outcome

    def _run(self, request: Request, folder: Path, receipt: Path, lock: int) -> None:
        settings, values = self._settings, self._values(request)
        (folder / INPUTS).write_text(json.dumps(self._inputs(request), default=str) + "\n")
        for name, template in self._templates.items():
            path = folder / name
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(template.fill(values))
            if os.access(self._template_paths[name], os.X_OK):
                path.chmod(path.stat().st_mode | 0o100)
        env = self._environment(values)
        deadline = deadline_in(settings.timeout)
        for position, step in enumerate(self._steps):
            arguments = step.fill(values, self._directory, self._provided, env)
            with (folder / "command.log").open("a", errors="backslashreplace") as record:
                record.write(shlex.join(arguments) + "\n")
            is_main = position == len(settings.before)
            tree = ProcessTree(
                arguments,
                folder,
                env,
                stdout=folder / STDOUT,
                stderr=folder / STDERR,
                stdin=folder / settings.stdin if settings.stdin and is_main else None,
                receipt=receipt if step is self._steps[-1] else None,
                lock=lock,
            )
            with tree:
                fault = self._wait(tree, deadline)
            if fault and not receipt.exists():
                said = last_words(folder / STDERR, folder / STDOUT)
                hint = copy_hint(arguments[1:], self._directory, folder)
                raise EvaluationError(f"{Path(arguments[0]).name}: {fault}{said}{hint}")

    def _wait(self, tree: ProcessTree, deadline: float | None) -> str | None:
        """What went wrong, if anything did."""
        try:
            status = tree.wait(deadline)
        except TimeoutError:
            return f"timed out after {self._settings.timeout:g} s"
        except OSError as error:
            if error.errno in STORAGE_ERRORS:
                raise
            return f"could not be started ({error.strerror})"
        return describe_exit(status) if status else None

    def _values(self, request: Request) -> dict[str, Any]:
        return {"python": sys.executable} | super()._values(request)

    def _inputs(self, request: Request) -> dict[str, Any]:
        values = self._values(request)
        names = [*request.design, *request.level.settings, *sorted({"level", "seed"} & self._used)]
        return {name: values[name] for name in names}

    def _environment(self, values: dict[str, Any]) -> dict[str, str]:
        return {name: template.fill(values) for name, template in self._env.items()}

    @property
    def _provided(self) -> set[str]:
        """The files that are in an evaluation's folder when the command starts."""
        return {INPUTS, *self._copies, *self._templates}

    def _check_files(self) -> None:
        settings = self._settings
        for name in self._templates:
            self._copies.pop(name, None)
        for name in {INPUTS, STDOUT, STDERR} & self._copies.keys():
            raise InputError(f"problem.files: mfbo writes its own {name}. Rename the file.")
        for name in settings.output_files:
            _check_inside(name, "problem.outputs")
            if self._copies.pop(os.path.normpath(name), None):
                log.warning("%s holds outputs, so the one in problem.files is not copied.", name)
        if settings.stdin and settings.stdin not in self._provided and not settings.before:
            raise InputError(
                f"problem.stdin: '{settings.stdin}' is not in problem.templates or problem.files. "
                f"{suggest(settings.stdin, self._provided)}"
            )
        if isinstance(settings.outputs, dict):
            self.outputs = tuple(n for n, rule in settings.outputs.items() if rule.pick != "all")
            for name in self._wanted:
                if name not in self.outputs:
                    raise InputError(
                        f"problem.outputs has no rule that gives the number '{name}'. "
                        f"{suggest(name, self.outputs)}"
                    )

    def _check_level(self, level: Level, fields: list[Field], context: Context) -> None:
        """Fill in everything at two corners of the space, and note the files that are named."""
        space = context.space
        corners = [
            {v.name: v.plain(getattr(v, end)) for v in space.variables} | dict(space.fixed)
            for end in ("low", "high")
        ]
        low, high = (self._values(Request(corner, level)) for corner in corners)
        for field in fields:
            if field.name not in low:
                raise InputError(
                    f"{field.where} uses {{{field.name}}}, which level '{level.name}' lacks. "
                    f"Add fidelity.levels.{level.name}.{field.name}."
                )
            try:
                field.fill(low)
                field.fill(high)
            except EvaluationError as error:
                raise InputError(str(error)) from None
        env = self._environment(low)
        roots = [self._directory, *python_path(env)]
        code, mentioned = [], list(env.values())
        for step in self._steps:
            made_earlier = step is not self._steps[0]
            code += step.check(low, self._directory, self._provided, env, made_earlier)
            fixed = step.words(low, space.names)
            mentioned += [word for word in fixed if word not in self._settings.output_files]
            if "-m" in fixed[:-1]:
                code += module_files(f"{fixed[fixed.index('-m') + 1]}.__main__", roots)
        for name, template in self._templates.items():
            text = template.template.fill(low)
            code += code_used_by(self._template_paths[name], text, roots)
            mentioned += re.findall(rf"{re.escape(str(self._directory))}/[^\s\"',;)]+", text)
        snapshots = set(self._template_paths.values())
        mentioned = [word for word in mentioned if word not in self._provided]
        self._track(level, set(code) - snapshots, mentioned, env)

    def _digest_recipe(self) -> str:
        """The settings that bear on results. Templates are held in memory, so edits wait."""
        recipe = asdict(self._settings)
        for name in ("timeout", "retries", "seed", "files", "tracked", "untracked"):
            del recipe[name]
        recipe["templates"] = {
            name: [
                [part if isinstance(part, str) else [part.name, part.spec] for part in parts],
                file.encoding,
            ]
            for name, file in self._templates.items()
            for parts in [file.template.parts]
        }
        return _digest(self._portable(recipe))


def build(settings: Settings, context: Context) -> CommandProblem:
    return CommandProblem(settings, context)


def _template_paths(settings: Settings, directory: Path) -> dict[str, Path]:
    if isinstance(settings.templates, dict):
        pairs = list(settings.templates.items())
    else:
        pairs = [(_TEMPLATE_SUFFIX.sub("", Path(file).name), file) for file in settings.templates]
    paths = {}
    for name, file in pairs:
        _check_inside(name, "problem.templates")
        if name in paths:
            raise InputError(f"problem.templates: two files would both become {name}.")
        paths[name] = absolute(file, directory)
        if not is_file(paths[name]):
            raise InputError(
                f"problem.templates: there is no file {paths[name]}. Paths are relative to the "
                "study file, and a mapping reads `name to write: template`."
            )
    return paths


def _check_inside(name: str, key: str) -> None:
    if Path(name).is_absolute() or ".." in Path(name).parts or "{" in name:
        raise InputError(f"{key}: '{name}' must be a plain path inside the evaluation's folder.")


def _digest(data: object) -> str:
    return hashlib.sha256(json.dumps(data, sort_keys=True).encode()).hexdigest()

"""A simulator that is a program: placeholders in, outputs out, and no shell of ours between."""

import hashlib
import json
import logging
import re
import sys
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, Literal

from mfbo_cli.design.cases import Cases, split_name
from mfbo_cli.design.levels import Level
from mfbo_cli.design.space import Design
from mfbo_cli.errors import EvaluationError, InputError, suggest
from mfbo_cli.files import STORAGE_ERRORS
from mfbo_cli.problems.base import Context, Outcome, Request
from mfbo_cli.problems.external import (
    ExternalProblem,
    ExternalSettings,
    copy_hint,
    require_settings,
)
from mfbo_cli.problems.outputs import STDERR, STDOUT, Rule, find_evidence, read_outputs
from mfbo_cli.problems.probes import probe_designs, unpassed
from mfbo_cli.processes import case_files
from mfbo_cli.processes.case_files import Listing, plain_name
from mfbo_cli.processes.failure_watch import FailureWatch
from mfbo_cli.processes.logs import COMMANDS, complaint, excerpt, last_words
from mfbo_cli.processes.placeholders import BRACES, Field, Template
from mfbo_cli.processes.process import ProcessTree, deadline_in, describe_exit
from mfbo_cli.processes.steps import Arguments, Step
from mfbo_cli.processes.templates import Syntax, Templates
from mfbo_cli.processes.tracked_files import code_used_by, module_files, python_path
from mfbo_cli.system import locked, typed

log = logging.getLogger(__name__)

INPUTS = "inputs.json"
_BUILT_IN = ("level", "seed", "study_dir", "python")


@dataclass(frozen=True, kw_only=True)
class Settings(ExternalSettings):
    """Any program or script."""

    command: Arguments
    """The program and its arguments. One string is split at spaces, with quotes as in a shell."""
    kind: Literal["command"] = "command"
    before: tuple[Arguments, ...] = ()
    """Commands to run first, such as a mesher."""
    after: tuple[Arguments, ...] = ()
    """Commands to run afterwards, such as a post-processor."""
    templates: Listing = ()
    """Files or folders whose placeholders are filled in, listed or mapped as `files` are."""
    markers: tuple[str, ...] = BRACES
    """What encloses a placeholder in templates."""
    stdin: str | None = None
    """A template or copied file to feed to `command`."""
    outputs: str | dict[str, Rule] | None = None
    """A JSON file, or a rule for each output. The default is the JSON that is printed last."""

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
        level_names = {
            name for level in context.variants for name in (*level.settings, *level.names)
        }
        variables = context.space.all_names
        names = {*_BUILT_IN, *variables, *level_names}
        self._env = {
            name: Template.parse(str(value), names, f"problem.env.{name}")
            for name, value in settings.env.items()
        }
        self._steps = [
            *(Step.parse(step, names, "problem.before", variables) for step in settings.before),
            Step.parse(settings.command, names, "problem.command", variables),
            *(Step.parse(step, names, "problem.after", variables) for step in settings.after),
        ]
        syntax = Syntax(names, settings.markers, variables)
        self._templates = Templates(
            settings.templates, settings.files, self._copies, self._directory, syntax
        )
        templates = [*(t.template for t in self._templates.files.values()), *self._env.values()]
        templates += [argument for step in self._steps for argument in step.arguments]
        fields = [field for template in templates for field in template.fields]
        self._used = {field.name for field in fields}
        self.seeded = "seed" in self._used and "seed" not in context.space.all_names
        words = {part for step in self._steps for word in step.arguments for part in word.parts}
        self._replaced_copies = self._templates.lay_over(self._copies, {*words, settings.stdin})
        self._check_files(context.cases)
        distinct = list({(field.name, field.spec): field for field in reversed(fields)}.values())
        designs = probe_designs(context.space)
        varying = {*variables} - {*context.space.fixed} | self._chosen
        for level in context.variants:
            self._check_level(level, distinct, designs, varying)
        self._recipe = self._digest_recipe()
        self._unfilled = self._find_unfilled()
        if unused := unpassed(context.space, self._used | self._names_in_files):
            log.warning(
                "No placeholder passes %s to the command. That is right only if it reads %s.",
                ", ".join(unused),
                INPUTS,
            )

    def identity(self, request: Request) -> object:
        return {
            "kind": "command",
            "recipe": self._recipe,
            **self._shared_identity(request),
            "inputs": self._portable(self._inputs(request)),
        }

    def evidence(self, request: Request, folder: Path) -> Mapping[str, str]:
        return find_evidence(self._settings.outputs, folder)

    def _attempt(self, request: Request, folder: Path, attempt: int) -> Outcome:
        # The receipt shows that the command finished. It is taken away as the result is handed
        # over, so one that is found belongs to a result that nobody has had.
        receipt = folder / f".finished-{_digest(self.identity(request))}"
        try:
            with locked(folder) as lock:
                if not receipt.exists():
                    self._fresh_folder(request, folder, attempt)
                    self._run(request, folder, receipt, lock)
            return self._collect(request, folder, receipt)
        except (KeyboardInterrupt, SystemExit):
            if not receipt.exists():
                raise
        return self._collect(request, folder, receipt)

    def _collect(self, request: Request, folder: Path, receipt: Path) -> Outcome:
        try:
            self._failure_watch(folder).conclude()
            outcome = self._read(request, folder)
        except EvaluationError:
            receipt.unlink(missing_ok=True)
            raise
        receipt.unlink(missing_ok=True)
        return outcome

    def _read(self, request: Request, folder: Path) -> Outcome:
        try:
            return read_outputs(self._settings.outputs, folder, self._wanted_of(request))
        except EvaluationError as error:
            said = complaint(folder, self._provided)
            if not said and (last := last_words(folder / STDERR)):
                said = f"; stderr{last}"
            raise EvaluationError(f"{error}{said}{self._unfilled}") from None

    def _run(self, request: Request, folder: Path, receipt: Path, lock: int) -> None:
        settings, values = self._settings, self._values(request)
        (folder / INPUTS).write_text(json.dumps(self._inputs(request), default=str) + "\n")
        self._templates.write(folder, values)
        env = self._environment(values)
        provided = self._provided | self._copies_chosen_by(request).keys()
        deadline, watch = deadline_in(settings.timeout), self._failure_watch(folder)
        for position, step in enumerate(self._steps):
            arguments = step.fill(values, self._directory, provided, env)
            with (folder / COMMANDS).open(
                "a", encoding="utf-8", errors="backslashreplace"
            ) as record:
                record.write(typed(*arguments) + "\n")
            is_main = position == len(settings.before)
            starts = {name: _size(folder / name) for name in (STDERR, STDOUT)}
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
                fault = self._wait(tree, deadline, watch)
            if fault and not receipt.exists():
                said = excerpt(folder, starts, provided)
                named = [*arguments[1:], *(v for v in values.values() if isinstance(v, str))]
                hint = copy_hint(named, self._directory, folder) + self._unfilled
                raise EvaluationError(f"{Path(arguments[0]).name}: {fault}{said}{hint}")
            if step is not self._steps[-1]:
                watch.look()

    def _wait(self, tree: ProcessTree, deadline: float | None, watch: FailureWatch) -> str | None:
        """What went wrong, if anything did."""
        try:
            status = tree.wait(deadline, watch.look)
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
        asked = sorted({*request.level.names, "seed"} & self._used)
        names = [*request.design, *request.level.settings, *asked]
        return {name: values[name] for name in names}

    def _environment(self, values: dict[str, Any]) -> dict[str, str]:
        return {name: template.fill(values) for name, template in self._env.items()}

    @property
    def _provided(self) -> set[str]:
        """The files that are in an evaluation's folder when the command starts."""
        return {INPUTS, *self._copies, *self._templates.names}

    def _find_unfilled(self) -> str:
        """Refuse or warn of placeholders in files that are only copied, and give a hint."""
        markers, hint = self._settings.markers, ""
        copies = [*self._copies.values(), *sorted({path for _, path in self._possible_copies})]
        for field in self._templates.left_in(copies):
            found = f"{field.where} holds {markers[0]}{field.name}{markers[1]}"
            remedy = "List the file, or its folder, under problem.templates."
            passed = field.name in self._used or field.name in _BUILT_IN
            # A solver may have braces of its own, and a script may fill the file by itself.
            if not passed and not any(s.mention(INPUTS) for s in self._sources.values()):
                raise InputError(f"{found}, but problem.files copies it unfilled. {remedy}")
            log.warning(
                "%s, which is copied unfilled. %s If that is the solver's own syntax, give "
                "problem.markers other ones.",
                found,
                remedy,
            )
            hint = hint or f" ({found}; is it meant for problem.templates?)"
        return hint

    def _check_files(self, cases: Cases) -> None:
        settings = self._settings
        case_files.check_tree(self._provided - {n for n, p in self._copies.items() if p.is_dir()})
        for name in {INPUTS, STDOUT, STDERR} & self._copies.keys():
            raise InputError(f"problem.files: mfbo writes its own {name}. Rename the file.")
        self._never_copied |= {STDOUT, STDERR, *map(plain_name, settings.output_files)}
        for name in settings.output_files:
            case_files.check_inside(name, "problem.outputs")
            if self._copies.pop(plain_name(name), None):
                log.warning("%s holds outputs, so the old one is not copied.", name)
        provided = self._provided | {name for name, _ in self._possible_copies}
        if settings.stdin and settings.stdin not in provided and not settings.before:
            raise InputError(
                f"problem.stdin: '{settings.stdin}' is not in problem.templates or problem.files. "
                f"{suggest(settings.stdin, provided)}"
            )
        if isinstance(settings.outputs, dict):
            self.outputs = tuple(n for n, rule in settings.outputs.items() if rule.pick != "all")
            self.curves = tuple(name for name in settings.outputs if name not in self.outputs)
            for _, name in (split_name(wanted, cases) for wanted in self._wanted):
                if name not in settings.outputs:
                    raise InputError(
                        f"problem.outputs has no rule that gives '{name}'. "
                        f"{suggest(name, settings.outputs)}"
                    )

    def _check_level(
        self, level: Level, fields: list[Field], designs: list[Design], varying: set[str]
    ) -> None:
        """Fill in everything for some designs, and note the files that are named."""
        requests = [Request(design, level) for design in designs]
        first = self._values(requests[0])
        require_settings(fields, first, level)
        programs = []
        for request in requests:
            values = self._values(request)
            try:
                for field in fields:
                    field.fill(values)
            except EvaluationError as error:
                raise InputError(str(error)) from None
            provided = self._provided | self._copies_chosen_by(request).keys()
            env = self._environment(values)
            programs.append(
                [
                    step.check(values, self._directory, provided, env, step is not self._steps[0])
                    for step in self._steps
                ]
            )
        self._track_level(level, first, programs[0], varying)

    def _track_level(
        self, level: Level, values: dict[str, Any], programs: list[list[Path]], varying: set[str]
    ) -> None:
        """`programs` are those of the steps. Paths that depend on a choice are left open."""
        env = self._environment(values)
        roots = [self._directory, *python_path(env)]
        below_study = rf"({re.escape(str(self._directory))}[/\\][^\s\"',;)]+)"
        code, mentioned = list(self._replaced_copies), []
        words = [template.fill_except(self._chosen, values) for template in self._env.values()]
        for step, program in zip(self._steps, programs, strict=True):
            arguments = [word.fill_except(self._chosen, values) for word in step.arguments]
            code += [] if arguments[0].fields else program
            fixed = step.words(values, varying)
            mentioned += [word for word in fixed if word not in self._settings.output_files]
            if "-m" in fixed[:-1]:
                code += module_files(f"{fixed[fixed.index('-m') + 1]}.__main__", roots)
            for word in arguments:
                for regex in ("(.+)", "=(.+)", below_study):
                    words += [piece for piece in word.find_all(regex) if piece.fields]
        for name, path in self._templates.paths.items():
            template = self._templates.files[name].template.fill_except(self._chosen, values)
            text = "".join(part if isinstance(part, str) else "*" for part in template.parts)
            code += code_used_by(path, text, roots)
            words += template.find_all(below_study)
        self._chosen_paths[level.key] = [word for word in words if word.fields]
        mentioned += [word.fill(values) for word in words if not word.fields]
        provided = self._provided
        mentioned = [word for word in mentioned if word not in provided]
        snapshots = set(self._templates.paths.values()) - set(self._replaced_copies)
        self._track(level, set(code) - snapshots, mentioned, env)

    def _digest_recipe(self) -> str:
        """The settings that bear on results. Templates are held in memory, so edits wait."""
        recipe = asdict(self._settings)
        for name in ("timeout", "retries", "seed", "files", "tracked", "untracked", "fail_if"):
            del recipe[name]
        del recipe["wait_if"]  # It decides when a result comes, and not what it is.
        if rearranged := sorted([*self._templates.displaced, *self._templates.copied]):
            recipe["rearranged"] = rearranged
        if isinstance(rules := self._settings.outputs, dict):
            recipe["outputs"] = {name: rule.identity() for name, rule in rules.items()}
        recipe["templates"] = {
            name: [
                [part if isinstance(part, str) else [part.name, part.spec] for part in parts],
                file.encoding,
            ]
            for name, file in self._templates.files.items()
            for parts in [file.template.parts]
        }
        return _digest(self._portable(recipe))


def build(settings: Settings, context: Context) -> CommandProblem:
    return CommandProblem(settings, context)


def _size(path: Path) -> int:
    return path.stat().st_size if path.exists() else 0


def _digest(data: object) -> str:
    return hashlib.sha256(json.dumps(data, sort_keys=True).encode()).hexdigest()

"""One command line of a simulator: its arguments, its program, and the files that it names."""

import os
import re
import sys
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from mfbo_cli.errors import EvaluationError, InputError
from mfbo_cli.processes.case_files import plain_name
from mfbo_cli.processes.placeholders import Template
from mfbo_cli.processes.shell import shell_arguments
from mfbo_cli.processes.tracked_files import SCRIPT_SUFFIXES, absolute, is_file
from mfbo_cli.processes.windows_shells import PROGRAM_SUFFIXES, command_line
from mfbo_cli.system import IS_WINDOWS, split_command

Arguments = str | tuple[str | int | float, ...]
"""A list of arguments, or one line that is split at spaces before placeholders are filled."""

_SHELL_OPERATORS = {"|", "||", "&", "&&", "<", ">", ">>", "2>", "2>&1", "&>"}
_INTERPRETER = re.compile(r"python[\d.]*|(?i:python[\d.]*|py|cmd|powershell|pwsh)\.(?i:exe)")
_IMPLIED_SUFFIXES = PROGRAM_SUFFIXES if IS_WINDOWS else ()


@dataclass(frozen=True)
class Step:
    arguments: tuple[Template, ...]
    key: str

    @classmethod
    def parse(
        cls, arguments: Arguments, names: Collection[str], key: str, variables: Collection[str] = ()
    ) -> Self:
        """Of the `names`, the `variables` are quoted where a shell would read them."""
        try:
            words = (
                split_command(arguments) if isinstance(arguments, str) else [*map(str, arguments)]
            )
        except ValueError as error:
            raise InputError(f"{key}: {error}. Write the command as a list.") from None
        if not words or not words[0] or any("\0" in word for word in words):
            raise InputError(f'{key} needs a program and its arguments: [solver, "{{width}}"].')
        for word in _SHELL_OPERATORS.intersection(words):
            raise InputError(
                f"{key}: '{word}' needs a shell, and none is used. Use problem.stdin, "
                "problem.before or problem.after, or put the line in a script."
            )
        templates = [Template.parse(word, names, key) for word in words]
        for position, language in shell_arguments(words).items():
            templates[position] = templates[position].for_shell(variables, language)
        return cls(tuple(templates), key)

    def fill(
        self,
        values: Mapping[str, Any],
        directory: Path,
        provided: Collection[str],
        env: Mapping[str, str],
    ) -> list[str]:
        """The arguments. A program or script beside the study file needs no `{study_dir}`."""
        program, *rest = (argument.fill(values) for argument in self.arguments)
        if own := [name for name in map(plain_name, _spellings(program)) if name in provided]:
            program = f"./{own[0]}"
        else:
            program = find_program(program, directory, env) or program
        for position, word in enumerate(rest):
            beside = _is_script(word) and is_file(absolute(word, directory))
            if beside and plain_name(word) not in provided:
                rest[position] = str(absolute(word, directory))
        return [program, *rest]

    def words(self, values: Mapping[str, Any], searched: Collection[str]) -> list[str]:
        """The arguments that all designs share, also without a prefix such as `--mesh=`."""
        shared = [
            argument.fill(values)
            for argument in self.arguments[1:]
            if not any(field.name in searched for field in argument.fields)
        ]
        shared = [word for word in shared if word != sys.executable]
        return [word.partition("=")[2] for word in shared if "=" in word] + shared

    def check(
        self,
        values: Mapping[str, Any],
        directory: Path,
        provided: Collection[str],
        env: Mapping[str, str],
        after_another: bool,
    ) -> list[Path]:
        """Refuse a missing program or script. Gives the program, if results depend on its file."""
        program, *rest = self.fill(values, directory, provided, env)
        for position, word in enumerate(rest, start=1):
            # A value such as the unit `N.m` is no script, unless it stands where scripts do.
            if position > 1 and self.arguments[position].is_one_field:
                continue
            made = plain_name(word) in provided or (after_another and not Path(word).anchor)
            # Outside the study's folder, a name with a space is more likely a line of code.
            is_path = " " not in word.removeprefix(str(directory))
            if _is_script(word) and is_path and not made and not is_file(Path(word)):
                raise InputError(
                    f"{self.key}: there is no file {absolute(word, directory)}. Check the path."
                )
        if IS_WINDOWS:
            try:
                command_line([program, *rest], Path())
            except EvaluationError as error:
                raise InputError(f"{self.key}: {error}.") from None
        if program.startswith(("./", f".{os.sep}")) and (program[2:] in provided or after_another):
            return []
        if not (Path(program).is_absolute() and is_file(Path(program))):
            split = " Give each argument as an item of its own." if " " in program else ""
            if self.key != "problem.command":
                split += " This key takes a list of commands: [[program, argument], ...]."
            raise InputError(
                f"{self.key}: the program '{program}' is not on PATH or beside the study file. "
                f"Install it, or give its full path.{split}"
            )
        if not is_executable(program):
            remedy = "Put" if IS_WINDOWS else "Run `chmod +x` on it, or put"
            raise InputError(
                f"{self.key}: {program} is not executable. {remedy} its interpreter first, "
                'such as "{python}".'
            )
        return [] if _INTERPRETER.fullmatch(Path(program).name) else [Path(program)]


def find_program(name: str, directory: Path, env: Mapping[str, str]) -> str | None:
    """On PATH, and then beside the study file."""
    if Path(name).name == name:
        names = {key.upper() if IS_WINDOWS else key: value for key, value in env.items()}
        for folder in os.get_exec_path({**os.environ, **names}):
            for path in (Path(folder, spelling).absolute() for spelling in _spellings(name)):
                if is_file(path) and is_executable(str(path)):
                    return str(path)
    beside = (absolute(spelling, directory) for spelling in _spellings(name))
    return next((str(path) for path in beside if is_file(path)), None)


def is_executable(path: str) -> bool:
    return path.lower().endswith(PROGRAM_SUFFIXES) if IS_WINDOWS else os.access(path, os.X_OK)


def _spellings(program: str) -> list[str]:
    """On Windows, `abaqus` means `abaqus.bat`, even beside a script for Linux of the bare name."""
    return [*(program + suffix for suffix in _IMPLIED_SUFFIXES), program]


def _is_script(word: str) -> bool:
    is_option = word.startswith("-") or "=" in word.partition("/")[0]
    return word.lower().endswith(SCRIPT_SUFFIXES) and not is_option

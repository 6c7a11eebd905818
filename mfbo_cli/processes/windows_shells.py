"""cmd.exe and PowerShell: how their scripts are started, and how text stays text in them."""

import os
import re
import shutil
import subprocess
from collections.abc import Sequence
from pathlib import Path, PureWindowsPath

from mfbo_cli.errors import EvaluationError, InputError
from mfbo_cli.system import double_quoted

BATCH_SUFFIXES = (".bat", ".cmd")
PROGRAM_SUFFIXES = (".exe", ".com", *BATCH_SUFFIXES, ".ps1")
# A command line has no escape for %, but what a variable expands to is not expanded again.
ENVIRONMENT = {"MFBO_PERCENT": "%"}
_PERCENT = "%MFBO_PERCENT%"

_CMD_CHARACTERS = 8191
_PLAIN_IN_CMD = re.compile(r"[\w#$*+./:?@\\-]+")
_PLAIN_IN_POWERSHELL = re.compile(r"[\w.+/:\\][\w.+/:\\-]*")
# PowerShell takes typographic quotes for plain ones.
_SINGLE, _DOUBLE = "'‘’‚‛", '"“”„'
_POWERSHELL_TOKEN = re.compile(
    rf"""(?P<here>@(?P<mark>['"])\r?\n.*?(?:\n(?P=mark)@|(?P<open_here>\Z)))
    |(?P<single>[{_SINGLE}][^{_SINGLE}]*(?:[{_SINGLE}]|(?P<open_single>\Z)))
    |(?P<double>[{_DOUBLE}](?:`.|[^`{_DOUBLE}])*(?:[{_DOUBLE}]|(?P<open_double>\Z)))
    |<\#.*?(?:\#>|(?P<open_block>\Z))|(?<!\S)\#[^\n]*(?:\n|(?P<open_comment>\Z))|`.""",
    re.VERBOSE | re.DOTALL,
)


def scripts_in(words: Sequence[str]) -> dict[int, str]:
    """The language of each argument that is a script, by its position."""
    if len(_after_cmd(words)) == 1:
        return {len(words) - 1: "cmd"}
    if _program(words) in ("powershell", "pwsh"):
        for position, word in enumerate(map(str.lower, words)):
            if len(word) > 1 and "-file".startswith(word):
                break
            if len(word) > 1 and "-command".startswith(word):
                return dict.fromkeys(range(position + 1, len(words)), "powershell")
    return {}


def command_line(arguments: Sequence[str], folder: Path) -> str:
    """What starts `arguments` in `folder`. cmd.exe reads a batch file's arguments as a script."""
    program, *rest = arguments
    program = program.replace("/", "\\")
    if program.lower().endswith(".ps1"):
        powershell = shutil.which("pwsh") or shutil.which("powershell") or "powershell"
        options = ["-NoProfile", "-NonInteractive", "-ExecutionPolicy", "Bypass", "-File"]
        return subprocess.list2cmdline([powershell, *options, program, *rest])
    if program.lower().endswith(BATCH_SUFFIXES):
        cmd, words = [os.environ.get("COMSPEC", "cmd.exe")], [program, *rest]
    elif words := _after_cmd(arguments):
        cmd = [program, *rest[: -len(words) - 1]]
    else:
        return subprocess.list2cmdline([program, *rest])
    if str(folder).startswith("\\\\"):
        raise InputError(
            f"cmd.exe cannot run {Path(words[0]).name} in the network folder {folder}. "
            "Put the run on a local disk, with hydra.run.dir."
        )
    if len(words) == 1 and not os.path.isfile(folder / words[0]):  # noqa: PTH113
        script = words[0]
    else:
        script = " ".join(map(quote_for_cmd, [words[0].replace("/", "\\"), *words[1:]]))
    # No start-up script runs, `!` is plain text, and only the outer quotes are taken off.
    line = f'{subprocess.list2cmdline(cmd)} /d /v:off /s /c "{script}"'
    if len(line) > _CMD_CHARACTERS:
        raise EvaluationError(
            f"the command is longer than the {_CMD_CHARACTERS} characters that cmd.exe takes. "
            "Pass the values in a template",
            repeatable=True,
        )
    return line


def cmd_quotes_at_end(script: str) -> tuple[str, ...]:
    line = script.rpartition("\n")[2]
    tokens = re.findall(r'\^.|"[^"]*"?', line)
    return ('"',) if tokens and tokens[-1][0] == '"' and tokens[-1].count('"') == 1 else ()


def quote_for_cmd(text: str, quotes: tuple[str, ...] = (), percent: str = _PERCENT) -> str:
    if re.search("[\r\n]", text):
        raise EvaluationError(
            f"cmd.exe cannot pass on the line break in {text[:80]!r}. Read it from inputs.json",
            repeatable=True,
        )
    if quotes:
        text = re.sub(r'(\\*)"', r'\1\1""', text)
    elif not _PLAIN_IN_CMD.fullmatch(text):
        text = double_quoted(text)
    return text.replace("%", percent)


def quote_for_batch_file(text: str, quotes: tuple[str, ...]) -> str:
    return quote_for_cmd(text, quotes, percent="%%")


def powershell_quotes_at_end(script: str) -> tuple[str, ...]:
    last = [None, *_POWERSHELL_TOKEN.finditer(script)][-1]
    for kind in ("here", "single", "double", "block", "comment"):
        if last and last[f"open_{kind}"] is not None:
            return (last["mark"] if kind == "here" else kind,)
    return ()


def quote_for_powershell(text: str, quotes: tuple[str, ...]) -> str:
    match quotes[-1] if quotes else "":
        case "single":
            return re.sub(f"[{_SINGLE}]", r"\g<0>\g<0>", text)
        case "double" | '"':
            return re.sub(f"[`${_DOUBLE}]", r"`\g<0>", text)
        case "block" | "comment":
            return re.sub(r"[\r\n>]", " ", text)
        case "'":
            return text
    is_plain = _PLAIN_IN_POWERSHELL.fullmatch(text)
    return text if is_plain else f"'{quote_for_powershell(text, ('single',))}'"


def _program(words: Sequence[str]) -> str:
    return PureWindowsPath(words[0]).name.lower().removesuffix(".exe")


def _after_cmd(words: Sequence[str]) -> list[str]:
    """What follows `cmd /c`."""
    options = [word.lower() for word in words]
    is_call = _program(words) == "cmd" and "/c" in options
    return list(words[options.index("/c") + 1 :]) if is_call else []

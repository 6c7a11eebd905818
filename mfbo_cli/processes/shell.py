"""Where a command is read by a shell, and how text is quoted there so that it stays text."""

import re
import shlex
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

from mfbo_cli.processes import windows_shells

_SHELLS = r"(?:ba|da|z|k|a|t?c)?sh"
_HERE_DOCUMENT = re.compile(r"""<<-?[ \t]*(['"\\]?)([\w.-]+)['"]?""")
_CLOSERS = {"$(": ")", "(": ")", "`": "`", '"': '"', "'": "'", "#": "\n"}
_LANGUAGE_OF_SUFFIX = {
    **dict.fromkeys((".sh", ".bash", ".zsh", ".ksh"), "sh"),
    **dict.fromkeys(windows_shells.BATCH_SUFFIXES, "batch"),
    ".ps1": "powershell",
}

Quotes = tuple[str, ...]
"""What is open at a place in a script, from the outside in. `<<` is a here-document."""


def shell_arguments(words: Sequence[str]) -> dict[int, str]:
    """The language of each argument that is a script, as in `srun bash -lc SCRIPT`."""
    scripts = windows_shells.scripts_in(words)
    in_shell = script_follows = False
    for position, word in enumerate(words):
        if word.startswith("--wrap=") or (script_follows and not word.startswith("-")):
            scripts[position] = "sh"
            in_shell = script_follows = False
        elif word == "--wrap" or (in_shell and re.fullmatch(r"-[a-zA-Z]*c[a-zA-Z]*", word)):
            script_follows = True
        elif re.fullmatch(_SHELLS, Path(word).name.removesuffix(".exe")):
            in_shell = True
    return scripts


def script_language(name: str, text: str) -> str | None:
    """That of a file, if it is a shell's script."""
    has_shebang = re.match(rf"#![^\n]*[/ ]{_SHELLS}\b", text)
    return "sh" if has_shebang else _LANGUAGE_OF_SUFFIX.get(Path(name).suffix.lower())


def quotes_at_end(script: str) -> Quotes:
    opened: list[str] = []
    documents: list[re.Match[str]] = []
    position = 0
    while position < len(script):
        inner, sign = opened[-1] if opened else "", script[position]
        if sign == "\n" and documents and inner not in ("'", '"'):
            document = documents.pop(0)
            end = re.compile(rf"\n\t*{re.escape(document[2])}(?=\n)").search(script, position)
            opened = opened[:-1] if inner == "#" else opened
            if not end:
                return (*opened, "<<'" if document[1] else "<<")
            position = end.end() - 1
        elif sign == _CLOSERS.get(inner):
            opened.pop()
        elif inner in ("'", "#"):
            pass
        elif sign == "\\":
            position += 1
        elif script.startswith("$(", position):
            opened.append("$(")
            position += 1
        elif sign == "`" or (inner != '"' and sign in "\"'("):
            opened.append(sign)
        elif inner == '"':
            pass
        elif sign == "#" and (position == 0 or script[position - 1] in " \t\n;"):
            opened.append(sign)
        elif script.startswith("<<<", position):
            position += 2
        elif "(" not in opened and (here := _HERE_DOCUMENT.match(script, position)):
            documents.append(here)
            position = here.end() - 1
        position += 1
    return tuple(opened)


def quote(text: str, quotes: Quotes) -> str:
    """`text` as it must be written inside `quotes` for a shell to take it literally."""
    match quotes[-1] if quotes else "":
        case "'":
            text = text.replace("'", "'\\''")
        case '"':
            text = re.sub(r'[\\"$`]', r"\\\g<0>", text)
        case "<<":
            text = re.sub(r"[\\$`]", r"\\\g<0>", text)
        case "#":
            text = text.replace("\n", " ")
        case "<<'":
            pass
        case _:
            text = shlex.quote(text)
    # A shell takes one layer of backslashes off whatever stands between backticks.
    return re.sub(r"[\\`]", r"\\\g<0>", text) if "`" in quotes else text


class Language(NamedTuple):
    quotes_at_end: Callable[[str], Quotes]
    quote: Callable[[str, Quotes], str]


LANGUAGES = {
    "sh": Language(quotes_at_end, quote),
    "cmd": Language(windows_shells.cmd_quotes_at_end, windows_shells.quote_for_cmd),
    "batch": Language(windows_shells.cmd_quotes_at_end, windows_shells.quote_for_batch_file),
    "powershell": Language(
        windows_shells.powershell_quotes_at_end, windows_shells.quote_for_powershell
    ),
}

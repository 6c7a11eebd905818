"""Where a command is read by a shell, and how text is quoted there so that it stays text."""

import re
import shlex
from collections.abc import Sequence
from pathlib import Path

_SHELLS = r"(?:ba|da|z|k|a|t?c)?sh"
_HERE_DOCUMENT = re.compile(r"""<<-?[ \t]*(['"\\]?)([\w.-]+)['"]?""")
_CLOSERS = {"$(": ")", "(": ")", "`": "`", '"': '"', "'": "'", "#": "\n"}

Quotes = tuple[str, ...]
"""What is open at a place in a script, from the outside in. `<<` is a here-document."""


def shell_arguments(words: Sequence[str]) -> set[int]:
    """The positions of the arguments that are scripts, as in `srun bash -lc SCRIPT`."""
    scripts: set[int] = set()
    in_shell = script_follows = False
    for position, word in enumerate(words):
        if word.startswith("--wrap=") or (script_follows and not word.startswith("-")):
            scripts.add(position)
            in_shell = script_follows = False
        elif word == "--wrap" or (in_shell and re.fullmatch(r"-[a-zA-Z]*c[a-zA-Z]*", word)):
            script_follows = True
        elif re.fullmatch(_SHELLS, Path(word).name):
            in_shell = True
    return scripts


def is_shell_script(name: str, text: str) -> bool:
    named = Path(name).suffix in (".sh", ".bash", ".zsh", ".ksh")
    return named or bool(re.match(rf"#![^\n]*[/ ]{_SHELLS}\b", text))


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

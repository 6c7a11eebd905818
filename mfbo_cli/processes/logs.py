"""What a simulator has written about its own failure."""

import os
import re
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from mfbo_cli.errors import InputError
from mfbo_cli.system import LEGACY_ENCODINGS
from mfbo_cli.tables.text import marked_encoding, printable

COMMANDS = "command.log"
FAILED_ATTEMPT = "failed-attempt-"

_TAIL_BYTES, _SEARCHED_BYTES, _BLOCK_CHARACTERS = 8192, 2**20, 2**24
_LINES, _CHARACTERS = 4, 400
_LOG_NAMES = ("*.log", "log", "log.*", "*.err", "*.out", "*.msg")
_MOST_LOGS = 20

# As in "L2 error: 0.01" and "error estimate".
_A_FIGURE = r" *(=|norm|estimate|tolerance|: *[-+\d.e]+ *($|[,;%]))"
# From the surest sign of a failure to the least sure.
_ERROR_LINES = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        rf"\bfatal\b|^\W*(\w+ )?error\b(?!{_A_FIGURE})|\berror(?!{_A_FIGURE}) *[:!]",
        r"segmentation (fault|violation)|floating point exception(?! trapping)|out of memory"
        r"|\baborted\b|\bdiverge[ds]|(not|failed to) converge|too small|singular matrix"
        r"|not found|no such file|permission denied",
    )
]
_NOT_UTF8 = re.compile("[\udc80-\udcff]")
_ASIDE = re.compile(r"\W*(warning|note)\b", re.IGNORECASE)


@dataclass(frozen=True)
class FailureRule:
    """A text that shows that an attempt has failed."""

    regex: str
    """A Python regular expression."""
    file: str | None = None
    """Where to look, which may be a wildcard. The default is what was printed. A file that was not
    written breaks no rule."""

    def __post_init__(self) -> None:
        try:
            matches_anything = re.search(self.regex, "")
        except (re.error, RecursionError, OverflowError) as error:
            raise InputError(
                f"problem.fail_if: '{self.regex}' is not a regular expression: {error}. "
                "Put a backslash before each of * ( ) [ ] + ? that is meant as text."
            ) from None
        if re.search(r"[^/]\*\*|\*\*[^/]", self.file or ""):
            raise InputError(f"problem.fail_if: in '{self.file}', write * for any letters, not **.")
        if matches_anything:
            raise InputError(
                f"problem.fail_if: the regex '{self.regex}' matches even an empty file. "
                "Give the words that the solver prints when it fails."
            )

    def paths(self, folder: Path, printed: Collection[str]) -> list[Path]:
        """The files to search, of those that were written."""
        if self.file and not (folder / self.file).exists():
            return sorted(folder.glob(self.file))
        return [folder / name for name in ([self.file] if self.file else printed)]

    def finding(self, path: Path, folder: Path) -> str | None:
        """The line of `path` that breaks the rule, as a reason."""
        findings = (self.finding_in(text, path, folder) for text in _blocks(path))
        return next(filter(None, findings), None)

    def finding_in(self, text: str, path: Path, folder: Path) -> str | None:
        if not (match := re.search(self.regex, text, re.MULTILINE)):
            return None
        start = max(text.rfind("\n", 0, match.start()) + 1, match.start() - _CHARACTERS // 2)
        said = _joined(_said(text[start : start + _CHARACTERS])[:1], folder)
        return f"fail_if matched in {path.relative_to(folder).as_posix()}: {said}"


def decoded(data: bytes, encoding: str | None) -> str:
    """A piece of a log as plain lines. `encoding` is the one that the file's start shows."""
    return _plain(data.decode(encoding or "utf-8", errors=_errors(encoding)))


def excerpt(folder: Path, starts: Mapping[str, int], provided: Collection[str] = ()) -> str:
    """Why a program failed, on one line and led by a colon: its error lines, or else its last.

    `starts` maps the logs of its streams to where its own part of them begins.
    """
    logs = {name: _said(_ends(folder / name, start)) for name, start in starts.items()}
    name, lines = _error_lines(logs | _other_logs(folder, {*starts, *provided}))
    if lines:
        return ": " + ("" if name in starts else f"{name}: ") + _joined(lines, folder)
    last = next((lines for lines in logs.values() if lines), None)
    return ": " + _joined(last[-_LINES:], folder, keep_end=True) if last else ""


def complaint(folder: Path, provided: Collection[str] = ()) -> str:
    """The error lines of a program that ended normally, led by a semicolon, if it wrote any."""
    name, lines = _error_lines(_other_logs(folder, provided))
    return f"; {name.removesuffix('.log')}: {_joined(lines, folder)}" if lines else ""


def last_words(*logs: Path) -> str:
    """The end of the first of `logs` that says anything, on one line and led by a colon."""
    for log in logs:
        if lines := _said(_ends(log, 0, _TAIL_BYTES)):
            return ": " + _joined(lines[-_LINES:], log.parent, keep_end=True)
    return ""


def _error_lines(logs: Mapping[str, list[str]]) -> tuple[str, list[str]]:
    """The first error is the cause of the rest, and the lines below it give its details."""
    for name, lines in logs.items():
        # A traceback names its error last, below lines of code that may look like one.
        if any(line.startswith("Traceback (most recent call last)") for line in lines):
            return name, [line[: _CHARACTERS // 2] for line in lines[-3:]]
    for pattern in _ERROR_LINES:
        for name, lines in logs.items():
            for position, line in enumerate(lines):
                if pattern.search(line[:_CHARACTERS]) and not _ASIDE.match(line):
                    return name, lines[position : position + _LINES]
    return "", []


def _other_logs(folder: Path, skipped: Collection[str]) -> dict[str, list[str]]:
    """The latest first, since a chain of programs stops at the one that fails."""
    paths = {
        path.relative_to(folder).as_posix(): path
        for name in _LOG_NAMES
        for path in (*folder.glob(name), *folder.glob(f"*/{name}"))
        if path.is_file() and not path.parent.name.startswith(FAILED_ATTEMPT)
    }
    names = sorted(paths.keys() - {*skipped, COMMANDS})
    names.sort(key=lambda name: -paths[name].stat().st_mtime_ns)
    return {name: _said(_ends(paths[name], 0)) for name in names[:_MOST_LOGS]}


def _ends(log: Path, start: int, size: int = _SEARCHED_BYTES) -> str:
    """The text from `start` on, less the middle of a long one. A binary file has none."""
    with suppress(FileNotFoundError), log.open("rb") as file:
        encoding = marked_encoding(file.read(4096))
        end = file.seek(0, os.SEEK_END)
        file.seek(start)
        data = file.read(size)
        file.seek(max(file.tell(), (end - size) // 4 * 4))
        text = decoded(data + file.read(size), encoding)
        return "" if text.count("\0") > len(text) / 20 else text
    return ""


def _blocks(log: Path) -> Iterator[str]:
    """All of a log of any size, in blocks of whole lines."""
    if log.is_file():
        with log.open("rb") as data:
            encoding = marked_encoding(data.read(4096))
        with log.open(encoding=encoding or "utf-8", errors=_errors(encoding)) as file:
            while block := file.read(_BLOCK_CHARACTERS):
                yield _plain(block + file.readline(_BLOCK_CHARACTERS))


def _errors(encoding: str | None) -> str:
    return "surrogateescape" if LEGACY_ENCODINGS and not encoding else "replace"


def _plain(text: str) -> str:
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    if LEGACY_ENCODINGS and _NOT_UTF8.search(text):
        lines = text.split("\n")
        text = "\n".join(_in_code_page(line) if _NOT_UTF8.search(line) else line for line in lines)
    return printable(text).lstrip("\ufeff")


def _in_code_page(line: str) -> str:
    """Programs that share a log may each use another. The wrong one turns letters into signs."""
    data = line.encode(errors="surrogateescape")
    readings = (data.decode(page, errors="replace") for page in LEGACY_ENCODINGS)
    return max(readings, key=lambda text: sum(map(str.isalpha, text)))


def _said(text: str) -> list[str]:
    """The lines that hold words or numbers, without their padding."""
    lines = printable(text).lstrip("\ufeff").splitlines()
    return [" ".join(line.split()) for line in lines if re.search(r"[^\W_]", line)]


def _joined(lines: list[str], folder: Path, keep_end: bool = False) -> str:
    # Without the folder, the same fault reads the same in every evaluation.
    text = " | ".join(lines).replace(f"{folder}{os.sep}", "")
    return text[-_CHARACTERS:] if keep_end else text[:_CHARACTERS]

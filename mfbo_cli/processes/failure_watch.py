"""Looks for the signs of `fail_if` in a simulator's logs while they are being written."""

import filecmp
import re
import time
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from mfbo_cli.errors import EvaluationError
from mfbo_cli.processes.logs import FailureRule, decoded
from mfbo_cli.system import open_unobtrusively
from mfbo_cli.tables.text import marked_encoding

_BYTES_A_LOOK = 2**24
# So much of what was seen is searched again, for a match that spans lines.
_OVERLAP_CHARACTERS = 2**16
# Looking takes about this share of the time at most, however slow the disk or the regex.
_SHARE_OF_TIME = 0.05
_ABOUT_WHOLE_FILE = re.compile(r"\\[AZz]")
_CROSSES_LINES = re.compile(r"\\[nsSWD]|\n|\[\^|\(\?\w*s")


class BrokenRule(EvaluationError):
    """Its message quotes the line that matched."""


@dataclass
class _Log:
    """How far a file has been read. `head` is its start, which shows if it was written anew."""

    stamp: tuple[int, int] = (0, 0)
    head: bytes = b""
    position: int = 0
    text: str = ""


class FailureWatch:
    """Each method raises `BrokenRule` for a sign of failure in `folder`.

    A file that is still as it was copied in, from one of `copies`, breaks none.
    """

    def __init__(
        self,
        rules: Sequence[FailureRule],
        folder: Path,
        printed: Collection[str],
        copies: Mapping[str, Path],
    ) -> None:
        self._rules, self._folder, self._printed, self._copies = rules, folder, printed, copies
        self._early = [rule for rule in rules if not _needs_whole_file(rule.regex)]
        self._logs: dict[Path, _Log] = {}
        self._next_look = 0.0

    def look(self) -> None:
        """At the lines that were completed since the last look."""
        if (start := time.monotonic()) < self._next_look:
            return
        texts: dict[Path, str] = {}
        for rule in self._early:
            with suppress(OSError):  # A folder may go while it is searched.
                for path in rule.paths(self._folder, self._printed):
                    if path not in texts:
                        texts[path] = self._latest_text(path)
                    self._judge(path, rule.finding_in(texts[path], path, self._folder))
        self._next_look = start + (time.monotonic() - start) / _SHARE_OF_TIME

    def conclude(self) -> None:
        """At all of each file, once the simulator has ended."""
        for rule in self._rules:
            for path in rule.paths(self._folder, self._printed):
                self._judge(path, rule.finding(path, self._folder))

    def _judge(self, path: Path, finding: str | None) -> None:
        source = self._copies.get(path.relative_to(self._folder).as_posix())
        if finding and not (source and filecmp.cmp(source, path, shallow=False)):
            raise BrokenRule(finding)

    def _latest_text(self, path: Path) -> str:
        """The new lines behind some earlier ones, or nothing if there are none."""
        log = self._logs.setdefault(path, _Log())
        try:
            status = path.stat()
            if (stamp := (status.st_size, status.st_mtime_ns)) == log.stamp:
                return ""
            with open_unobtrusively(path) as file:
                head = file.read(4096)
                if status.st_size < log.position or not head.startswith(log.head):
                    log = self._logs[path] = _Log()
                file.seek(log.position)
                data = file.read(min(status.st_size - log.position, _BYTES_A_LOOK))
        except OSError:  # It is not there yet, or the solver keeps it to itself for now.
            return ""
        encoding, is_behind = marked_encoding(head), len(data) == _BYTES_A_LOOK
        whole = _whole_lines(data, encoding or "utf-8") or (data if is_behind else b"")
        log.head, log.position = head, log.position + len(whole)
        log.stamp = log.stamp if is_behind else stamp
        earlier = log.text
        if len(earlier) > _OVERLAP_CHARACTERS:
            earlier = earlier[-_OVERLAP_CHARACTERS:].partition("\n")[2]
        log.text = earlier + decoded(whole, encoding)
        # Without the last line break, no pattern takes the end for an empty line.
        return log.text.removesuffix("\n") if whole else ""


def _whole_lines(data: bytes, encoding: str) -> bytes:
    """Half a line may match where the whole one does not, as `error: 1$` does in `error: 1e-9`."""
    newline = "\n".encode(encoding)
    end = data.rfind(newline)
    while end > 0 and end % len(newline):
        end = data.rfind(newline, 0, end + len(newline) - 1)
    return data[: end + len(newline)] if end >= 0 else b""


def _needs_whole_file(regex: str) -> bool:
    """Whether it may ask that something does not follow, which only a finished log can show."""
    looks_ahead = "(?!" in regex and _CROSSES_LINES.search(regex)
    return bool(looks_ahead or _ABOUT_WHOLE_FILE.search(regex))

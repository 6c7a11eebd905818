"""Whether a row is a result, by the words that people and other tools mark their trials with."""

import re
from collections.abc import Collection, Iterable
from typing import Literal

from mfbo_cli.errors import InputError
from mfbo_cli.tables.grid import Row
from mfbo_cli.tables.headers import fold, label
from mfbo_cli.tables.numbers import is_blank, parse_number
from mfbo_cli.tables.table import Table, excerpt

Status = Literal["ok", "pending", "abandoned", "failed"]
"""From the best to the worst. An abandoned trial was given up, and says nothing of its design."""

_WORDS: dict[Status, str] = {
    "ok": "ok okay success successful succeeded done complete completed finished converged pass "
    "passed valid uptodate",
    "pending": "pending running queued waiting todo planned scheduled new candidate staged "
    "dispatched submitted inprogress notrun notstarted",
    "abandoned": "abandoned pruned earlystopped stopped cancelled canceled skipped stale "
    "interrupted incomplete preempted discarded excluded",
    "failed": "failed fail failure error errored crash crashed timeout timedout aborted diverged "
    "killed invalid notconverged unconverged unsuccessful notsucceeded outofmemory nodefail",
}
_MEANINGS = {word: status for status, words in _WORDS.items() for word in words.split()}
_TRUTH = {"true": True, "yes": True, "y": True, "false": False, "no": False, "n": False}
# A column of true and false under one of these says whether the header holds.
_GOOD_FLAG = re.compile(r"(?:is|has)?(?:ok|success|successful|succeeded|converged|valid|completed)")
_BAD_FLAG = re.compile(r"(?:is|has)?(?:failed|crashed|diverged|timedout|aborted)")
_EXIT_CODE = re.compile(r"(?:exit|return)(?:code|status)")


def status_columns(table: Table, taken: Collection[int | None]) -> tuple[int, ...]:
    """The columns, other than the `taken`, that say how a row's evaluation ended."""
    found = []
    for column, header in enumerate(table.headers.labels):
        if column in taken or column in table.ignored:
            continue
        name = fold(header)
        if name.endswith("status") or any(
            pattern.fullmatch(name) for pattern in (_GOOD_FLAG, _BAD_FLAG, _EXIT_CODE)
        ):
            found.append(column)
            continue
        cells = (row.cell(column) for row in table.rows)
        known = (_meaning(label(cell)) is not None for cell in cells if not is_blank(cell))
        if any(known) if name.endswith(("state", "outcome")) else _all_of_some(known):
            found.append(column)
    return tuple(found)


def status_of(table: Table, row: Row, columns: Iterable[int]) -> tuple[Status, int] | None:
    """The worst status that the row has in `columns`, and the column that has it."""
    found = [(_status(table, row, c), c) for c in columns if not is_blank(row.cell(c))]
    return max(found, key=lambda pair: list(_WORDS).index(pair[0]), default=None)


def _status(table: Table, row: Row, column: int) -> Status:
    text, name = label(row.cell(column)), fold(table.headers.labels[column])
    for word, status in table.fmt.statuses.items():
        if word.casefold() == text.casefold():
            return status
    number, truth = parse_number(text), _TRUTH.get(fold(text))
    if _EXIT_CODE.fullmatch(name) and number is not None:
        return "ok" if number == 0 else "failed"
    is_bad = bool(_BAD_FLAG.fullmatch(name))
    if number in (0, 1) and (is_bad or _GOOD_FLAG.fullmatch(name)):
        truth = bool(number)
    if truth is not None:
        return "ok" if truth != is_bad else "failed"
    if meaning := _meaning(text):
        return meaning
    raise InputError(
        f"{table.where(row, column)}: {excerpt(text)!r} is not a known status. Say what it means "
        f"with {table.fmt.key('statuses')}: {{{excerpt(text)}: ok}} (or failed, or pending). If "
        f"the column is no status, list it under {table.fmt.key('ignore')}."
    )


def _meaning(text: str) -> Status | None:
    # Python prints an enum as TrialState.FAIL, and people add a reason after a colon.
    return _MEANINGS.get(fold(re.sub(r"^\w+\.(?=\w)", "", text[:200].partition(":")[0])))


def _all_of_some(flags: Iterable[bool]) -> bool:
    flags = iter(flags)
    return next(flags, False) and all(flags)

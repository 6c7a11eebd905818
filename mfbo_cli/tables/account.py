"""What a read took from its file and what it passed over, for `mfbo check` and for notes."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Literal

from mfbo_cli.tables.grid import Grid, Row
from mfbo_cli.tables.numbers import is_number
from mfbo_cli.tables.rows import text_of
from mfbo_cli.tables.table import excerpt

log = logging.getLogger(__name__)

Kind = Literal[
    "row", "headers", "rule", "units", "comment", "page heading", "summary", "message",
    "other table", "skip", "blank cell",
]  # fmt: skip

_NAMED = 5
_NOTED = {"units": "units", "summary": "a summary", "message": "a note", "page heading": "a note"}
_accounts: ContextVar[list[str] | None] = ContextVar("accounts", default=None)


@contextmanager
def accounts() -> Iterator[list[str]]:
    """A sentence on each table that is read before the block ends."""
    found: list[str] = []
    token = _accounts.set(found)
    try:
        yield found
    finally:
        _accounts.reset(token)


def give_account(
    grid: Grid, what: str, rows: list[Row], passed: Sequence[tuple[Row, Kind]]
) -> None:
    if not grid.is_log:
        # A comment with numbers in its cells is a row that someone has struck out.
        noted = [
            (row, _NOTED.get(kind, "a comment"))
            for row, kind in passed
            if kind in _NOTED
            or (
                kind == "comment"
                and grid.delimiter != " "
                and len(row.cells) > 1
                and is_number(row.cells[-1])
            )
        ]
        for row, name in noted[: 4 * _NAMED]:
            text = excerpt(" ".join(text_of(row).split()))
            log.warning("%s, row %d was skipped as %s: %s", grid.name, row.number, name, text)
        if more := noted[4 * _NAMED :]:
            log.warning("%s: %d more such rows were skipped.", grid.name, len(more))
    if (found := _accounts.get()) is None or not rows:
        return
    lines: dict[str, list[int]] = {}
    for row, kind in sorted(passed, key=lambda pair: pair[0].number):
        lines.setdefault(kind, []).append(row.number)
    others = "; ".join(f"{kind} at {_listed(at)}" for kind, at in lines.items() if kind != "rule")
    found.append(
        f"{grid.name}{what}: read {len(rows):,} row(s), from line {rows[0].number} to line "
        f"{rows[-1].number}. Passed over: {others or 'nothing'}."
    )


def _listed(numbers: list[int]) -> str:
    more = f" and {len(numbers) - _NAMED:,} more" * (len(numbers) > _NAMED)
    return f"line{'s' * (len(numbers) > 1)} {', '.join(map(str, numbers[:_NAMED]))}{more}"

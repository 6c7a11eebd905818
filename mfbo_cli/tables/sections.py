"""The lines to look at, by the keys `after`, `until`, `skip` and `lines_per_row`."""

import re
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby, islice

from mfbo_cli.errors import InputError
from mfbo_cli.tables.grid import HEAD_ROWS, Row
from mfbo_cli.tables.rows import filled, is_mostly_values, text_of
from mfbo_cli.tables.settings import TableFormat


def sections(rows: Iterable[Row], fmt: TableFormat, skipped: list[Row]) -> Iterator[Iterator[Row]]:
    """From each line that `after` matches, to the next one or to one that `until` matches."""
    if fmt.after is None and fmt.until is None and not fmt.skip:
        yield iter(rows)
        return
    count, is_open = 0, fmt.after is None

    def section_of(row: Row) -> int | None:
        nonlocal count, is_open
        if fmt.after is not None and re.search(fmt.after, text_of(row)):
            count, is_open = count + 1, True
        elif fmt.until is not None and row.number > 1 and re.search(fmt.until, text_of(row)):
            is_open = False
        return count if is_open else None

    def is_kept(row: Row) -> bool:
        skip = fmt.skip or 0
        if row.number <= skip if isinstance(skip, int) else re.search(skip, text_of(row)):
            skipped.append(row)
            return False
        return True

    for key, section in groupby(rows, section_of):
        if key is not None:
            yield filter(is_kept, section)


def table_sections(
    rows: Iterable[Row], name: str, fmt: TableFormat, skipped: list[Row]
) -> Iterator[Iterator[Row]]:
    count, parts = fmt.lines_per_row or 1, sections(rows, fmt, skipped)
    return (p if count == 1 else _records(p, count, name, fmt.key("lines_per_row")) for p in parts)


def windows(rows: Iterable[Row]) -> Iterator[tuple[Row, deque[Row]]]:
    """Each row, with those that follow it."""
    rows = iter(rows)
    below = deque(islice(rows, HEAD_ROWS))
    for row in rows:
        below.append(row)
        yield below.popleft(), below
    while below:
        yield below.popleft(), below


def _records(rows: Iterable[Row], count: int, name: str, key: str) -> Iterator[Row]:
    """Each `count` lines of values as one row. Headers that are wrapped alike are joined too."""
    text: list[Row] = []
    parts: list[Row] = []
    for row in rows:
        if not is_mostly_values(row):
            text.append(row)
        elif len(parts := [*parts, row]) == count:
            record = _joined(parts)
            above = [line for line in text if line.number < record.number]
            if [len(filled(r)) for r in above[-count:]] == [len(filled(r)) for r in parts]:
                above[-count:] = [_joined(above[-count:])]
            yield from (*above, record)
            text, parts = [line for line in text if line.number > record.number], []
    if parts:
        raise InputError(
            f"{name}, line {parts[0].number} starts a last record of {len(parts)} line(s), and "
            f"{key} is {count}."
        )
    yield from text


def _joined(lines: Sequence[Row]) -> Row:
    cells = [*lines[0].cells]
    for line in lines[1:]:
        cells += line.cells[line.cells[0] == "" :]  # An indent is no cell.
    return lines[0]._replace(cells=cells, text="\t".join(text_of(line).strip() for line in lines))

"""Finding the table in a user's file, among titles, notes and other sheets."""

import logging
import re
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mfbo_cli.errors import InputError
from mfbo_cli.tables.grid import Grid, Row, readings
from mfbo_cli.tables.headers import Headers, fold, label
from mfbo_cli.tables.numbers import is_number, is_value, parse_number
from mfbo_cli.tables.rows import (
    ROWS_BELOW,
    Heading,
    heading,
    holds_values,
    is_comment,
    is_location,
    is_rule,
    is_summary,
    refuse_disagreement,
    share_of_words,
)
from mfbo_cli.tables.settings import TableFormat
from mfbo_cli.tables.table import Table, column_number, excerpt
from mfbo_cli.tables.workbook import Cell

log = logging.getLogger(__name__)

# A note such as `14 rows written`.
_COUNTED = re.compile(r"\d+ [^\W\d]{3,} [^\W\d]")


class _Reading(NamedTuple):
    """A row of a grid as its headers. `columns` are those of the names that it has."""

    grid: Grid
    heading: Heading
    columns: dict[str, int]

    @property
    def is_worded(self) -> bool:
        return not any(map(is_number, self.heading.labels))

    @property
    def merit(self) -> tuple[bool, bool, int, bool, bool]:
        found, count = self.heading, len(set(self.columns.values()))
        return found.fits and count > 0, found.first is not None, count, self.is_worded, found.fits


def read_table(
    path: Path, names: Sequence[str], fmt: TableFormat, words: Collection[str] = ()
) -> Table:
    """The table whose headers have most of `names`, and a header for each value below them.

    `words` are the values that cells of text are known to hold, such as a variable's choices.
    """
    names = list(dict.fromkeys(fmt.columns.get(name, name) for name in names)) + list(names)
    grids = readings(path, fmt, [*names, *words])
    found = [reading for grid in grids if (reading := _best_reading(grid, names, words))]
    if not found or not grids[0].head:
        next(grids[0].rows(), None)  # Names the cause, if its first row cannot be read.
    if not found:
        raise InputError(f"{path} is empty. It needs a row of headers, then rows of values.")
    best = _choose(found, fmt)
    grid, header = best.grid, best.heading
    has_name = not all(map(column_number, best.columns))
    is_unusable = not (has_name or best.is_worded) or (header.first and not header.fits)
    if is_unusable and any(map(column_number, fmt.columns.values())):
        return _without_headers(grids, fmt, words)
    if not has_name and all(map(is_number, header.labels)):
        raise InputError(
            f"{grid.name} has no row of headers. Add one that names the columns, or give their "
            f"numbers, as in {fmt.key('columns')}.{names[0]}=1."
        )
    return Table(grid, Headers(header.labels, names), _data_rows(grid, header, fmt, words), fmt)


def read_numbers(path: Path, columns: int, fmt: TableFormat | None = None) -> NDArray[np.float64]:
    """A table of finite numbers, of shape (rows, columns), with or without titles and headers."""
    fmt = fmt or _Unconfigurable()

    def merit(grid: Grid) -> tuple[int, int]:
        filled = [[cell for cell in row.cells if cell != ""] for row in grid.head]
        numeric = [cells for cells in filled if all(map(is_number, cells))]
        fitting = sum(len(cells) == columns for cells in numeric)
        return fitting, sum(is_number(cell) for cells in filled for cell in cells)

    grids = readings(path, fmt)
    grid = max(grids, key=merit)
    rivals = [g.sheet for g in grids if g.sheet is not None and merit(g)[0]]
    if len(rivals) > 1:
        raise _several_sheets(path, rivals, fmt)
    rows = [row for row in grid.rows() if not is_comment(row) and not is_rule(row)]
    start = next((i for i, row in enumerate(rows) if _starts_numbers(row, columns)), None)
    if start is None:
        raise InputError(f"{grid.name} has no rows of numbers. It needs {columns} columns of them.")
    above = [cell for cell in rows[start - 1].cells if cell != ""] if start else []
    if len(above) == columns and any(map(is_number, above)):
        start -= 1  # A first row with one bad cell is no header.
    rows = _without_footer(grid, rows[start:], columns)
    used = sorted({c for row in rows for c, cell in enumerate(row.cells) if is_number(cell)})
    if len(used) != columns:
        odd = next((r for r in rows if sum(map(is_number, r.cells)) != columns), rows[0])
        raise InputError(
            f"{grid.name}, row {odd.number}: expected {columns} columns of numbers, found "
            f"{sum(map(is_number, odd.cells))}. Keep just those columns, with one delimiter."
        )
    table = Table(grid, Headers([]), rows, fmt)
    return np.array([[table.finite(row, column) for column in used] for row in rows])


class _Unconfigurable(TableFormat):
    """The format of a file that has no config keys for messages to point to."""

    def key(self, name: str) -> str:
        return ""


def _several_sheets(path: Path, names: Sequence[str], fmt: TableFormat) -> InputError:
    key = fmt.key("sheet")
    remedy = f"Choose one with {key}=NAME." if key else "Save one of them as a file of its own."
    return InputError(f"{path}: the sheets {', '.join(map(repr, names))} all fit. {remedy}")


def _best_reading(grid: Grid, names: Sequence[str], words: Collection[str]) -> _Reading | None:
    found: list[_Reading] = []
    folded, has_plain = {name: fold(name) for name in names}, False
    for position, row in enumerate(grid.head):
        if found and (all(map(is_value, row.cells)) or is_rule(row)):
            continue
        # Headers that come again must not win over the first, or the rows above would be lost.
        firsts = (r.heading.first for r in found if r.heading.row.cells == row.cells)
        if any(first and first.number < row.number for first in firsts):
            continue
        # A row with none of the names serves only to say what headers the file does have.
        text = fold(" ".join(map(label, row.cells)))
        present = [name for name in folded if folded[name] in text]
        if has_plain and not present:
            continue
        below = grid.head[position + 1 : position + 1 + ROWS_BELOW]
        if header := heading(row, below, grid.delimiter, words):
            headers = Headers(header.labels if present else [], names)
            columns = {name: match[0] for name in present if (match := headers.matching(name))}
            found.append(_Reading(grid, header, columns))
            has_plain |= header.fits and found[-1].is_worded
    best = max(found, key=lambda reading: reading.merit, default=None)
    if best is None or not best.columns or best.heading.first is None:
        return best
    # Of two rows with the names and no values between them, the upper is a title.
    rank = best.merit, best.heading.first
    return next(r for r in reversed(found) if (r.merit, r.heading.first) == rank)


def _choose(found: Sequence[_Reading], fmt: TableFormat) -> _Reading:
    def merit(reading: _Reading) -> tuple[object, ...]:
        first = reading.heading.first
        return (
            *reading.merit,
            reading.heading.is_firm,
            sum(map(is_value, first.cells)) if first else 0,
        )

    best = max(found, key=merit)
    rivals = [other for other in found if other.merit[:3] == best.merit[:3] and other.columns]
    if len(rivals) > 1 and best.grid.sheet is not None:
        raise _several_sheets(best.grid.path, [str(other.grid.sheet) for other in rivals], fmt)
    for name in () if best.heading.is_firm else best.columns:
        same = [
            (r.heading, r.columns[name]) for r in rivals if name in r.columns and r.heading.fits
        ]
        refuse_disagreement(best.grid.path, same, fmt)
    return best


def _without_headers(grids: Sequence[Grid], fmt: TableFormat, words: Collection[str]) -> Table:
    """The rows from the first that is mostly values, for columns that are given by number."""
    starts = []
    for grid in grids:
        for row in grid.head:
            count = sum(is_value(cell) or cell in words for cell in row.cells)
            if holds_values(row, words) and 2 * count > len(row.cells):
                starts.append((count / len(row.cells), count, grid, row))
                break
    if not starts:
        raise InputError(f"{grids[0].name} has no rows of numbers. Check the path.")
    *_, grid, first = max(starts, key=lambda start: start[:2])
    if grid.sheet is not None and len(starts) > 1:
        raise _several_sheets(grid.path, [str(start[2].sheet) for start in starts], fmt)
    header = Heading(
        Row(first.number - 1, []), [""] * len(first.cells), grid.delimiter, first, True
    )
    return Table(grid, Headers(header.labels), _data_rows(grid, header, fmt, words), fmt)


def _data_rows(grid: Grid, header: Heading, fmt: TableFormat, words: Collection[str]) -> list[Row]:
    width, spaced = len(header.labels), grid.delimiter == " "
    if spaced and header.first and not header.fits:
        raise InputError(
            f"{grid.name}, row {header.first.number} has {len(header.first.cells)} cells under "
            f"{width} headers, and it is not clear which is whose. Give each name its column's "
            f"number, as in {fmt.key('columns')}.NAME=2."
        )
    rows = []
    for row in grid.rows():
        if row.number <= header.row.number or row.cells == header.row.cells or is_rule(row):
            continue
        if not is_comment(row, words):
            rows.append(header.cut(row))
        elif not spaced and len(row.cells) == width > 1 and is_number(row.cells[-1]):
            _skip(grid, row, "a comment")
        elif rows and _reorders(row, header, grid):
            raise InputError(
                f"{grid.name}, row {row.number} has other headers than row {header.row.number}. "
                "Give each table a file of its own."
            )
    if len(rows) > 1 and _is_units(rows[0], words):
        _skip(grid, rows.pop(0), "units")
    rows = _without_footer(grid, rows, width, words)
    if (
        spaced
        and rows
        and _COUNTED.match(rows[-1].text or "")
        and share_of_words(rows[-1], rows[0])
    ):
        raise InputError(
            f"{grid.name}, row {rows[-1].number} has words where the table has numbers. "
            "Correct it, or put # before it if it is a note."
        )
    # A spreadsheet pads its headers with delimiters. R does not, and names one column too few.
    padded = grid.delimiter != "," and (header.row.text or "").count(grid.delimiter or "") >= width
    for row in rows:
        # Cells under no header are notes, unless a delimiter in a value has shifted the row.
        shifted = len(row.cells) > width and is_number(row.cells[width])
        # Spaces leave no trace of an empty cell.
        uneven = len(row.cells) != width if spaced else shifted and not padded
        if uneven and grid.sheet is None:
            raise InputError(
                f"{grid.name}, row {row.number} has {len(row.cells)} cells under {width} headers. "
                "Give each column a header and a value, and quote text that holds the delimiter."
            )
    return rows


def _reorders(comment: Row, header: Heading, grid: Grid) -> bool:
    """Whether a comment amid the rows gives the headers again, but in other places."""
    again = heading(comment, [header.first] if header.first else [], grid.delimiter)
    if again is None or not again.fits or again.labels == header.labels:
        return False
    return 2 * len({*again.labels} & {*header.labels}) > len(header.labels)


def _without_footer(
    grid: Grid, rows: list[Row], width: int, words: Collection[str] = ()
) -> list[Row]:
    notes = 0
    while len(rows) > 1:
        filled = [cell for cell in rows[-1].cells if cell != ""]
        if is_summary(rows[-1], words) and not _labels_rows(rows, filled[0]):
            _skip(grid, rows.pop(), "a summary")
        elif len(filled) > 1 and is_value(filled[-1]) and not is_value(rows[0].cells[0]):
            break  # Where rows start with text, it may be one whose text has a space.
        elif filled[0] not in words and _is_prose(filled, grid, width):
            # More notes with numbers than rows: they are the table, and the headers were a title.
            notes += len(filled) > 1
            if notes >= len(rows):
                break
            _skip(grid, rows.pop(), "a note")
        else:
            break
    return rows


def _labels_rows(rows: list[Row], word: Cell) -> bool:
    """Whether a word such as 'max' is a value of its column, for example a level's name."""
    column = rows[-1].cells.index(word)
    return any(
        row.cell(column) == word and not is_value(rows[0].cell(column)) for row in rows[-50:-1]
    )


def _is_prose(cells: list[Cell], grid: Grid, width: int) -> bool:
    """Words, in a row that is not as wide as the table. `5 deg` is a mistyped value."""
    text = " ".join(map(label, cells))
    if parse_number(cells[0]) is not None and len(cells) == 1:
        return False
    if not (re.match(r"\W*[^\W\d]", text) or _COUNTED.match(text)):
        return False
    if len(cells) == 1:
        return width > 1 or len(text.split()) > 2
    count = sum(map(is_value, cells))
    return grid.delimiter == " " and (
        not count or (2 * count <= len(cells) and (len(cells) != width or "=" in cells))
    )


def _is_units(row: Row, words: Collection[str]) -> bool:
    """Text alone, none of it a choice, a mistyped number or a mark such as #N/A."""
    return is_location(row) or all(
        parse_number(cell) is None
        and cell not in words
        and not re.match(r"[=+\-.,]*\d(?!/)|=", label(cell))
        for cell in row.cells
    )


def _starts_numbers(row: Row, columns: int) -> bool:
    filled = [cell for cell in row.cells if cell != ""]
    count = sum(map(is_number, filled))
    return count >= columns or (count > 0 and bool(re.match(r"[+\-.]*\d", label(filled[0]))))


def _skip(grid: Grid, row: Row, what: str) -> None:
    text = excerpt(" ".join(label(cell) for cell in row.cells).strip())
    log.warning("%s, row %d was skipped as %s: %s", grid.name, row.number, what, text)

"""Finding the table in a user's file, among titles, notes and other sheets."""

import logging
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from mfbo_cli.errors import InputError
from mfbo_cli.tables.grid import Grid, Row, readings
from mfbo_cli.tables.headers import Headers, label
from mfbo_cli.tables.numbers import is_number, parse_number
from mfbo_cli.tables.settings import TableFormat
from mfbo_cli.tables.table import Table, excerpt
from mfbo_cli.tables.workbook import Cell

log = logging.getLogger(__name__)

_SUMMARY = re.compile(
    r"(?:(?:grand |sub)?totals?|sum|summe|mean|average|avg|median|std|stdev|min|max):?",
    re.IGNORECASE,
)


def read_table(path: Path, names: Sequence[str], fmt: TableFormat) -> Table:
    """The table whose row of headers has most of `names`, wherever in the file it is."""
    names = list(dict.fromkeys(fmt.columns.get(name, name) for name in names)) + list(names)
    found = [(grid, *_best_header(grid, names)) for grid in readings(path, fmt, names) if grid.head]
    if not found:
        raise InputError(f"{path} is empty. It needs a row of headers, then rows of values.")
    grid, header, merit = max(found, key=lambda reading: reading[2])
    rivals = [g.sheet for g, _, m in found if g.sheet is not None and m[:2] == merit[:2]]
    if len(rivals) > 1 and merit[0]:
        raise _several_sheets(path, rivals, fmt)
    if not merit[0] and all(map(is_number, header.cells)):
        raise InputError(
            f"{grid.name} has no row of headers. Add one that names the columns, such as "
            f"'{names[0]}'."
        )
    headers = Headers(_uncommented(header, grid), names)
    return Table(grid, headers, _data_rows(grid, header, len(headers.labels)), fmt)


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
    rows = [row for row in grid.rows() if not _is_comment(row)]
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


def _best_header(grid: Grid, names: Sequence[str]) -> tuple[Row, tuple[int, bool, bool, int]]:
    """The likeliest row of headers, and how well the grid reads under it."""

    def merit(position: int) -> tuple[int, bool]:
        row = grid.head[position]
        headers = Headers(_uncommented(row, grid), names)
        matched = {column for name in names for column in headers.matching(name)}
        below = grid.head[position + 1 : position + 3]
        wide = max((len(other.cells) for other in below), default=0) <= len(row.cells)
        return len(matched), wide and any(is_number(c) for other in below for c in other.cells)

    worded = [i for i, row in enumerate(grid.head) if not all(map(is_number, row.cells))]
    position = max(worded or [0], key=merit)
    matches, fits = merit(position)
    numbers = sum(is_number(cell) for row in grid.head[position + 1 :] for cell in row.cells)
    return grid.head[position], (matches, numbers > 0, fits, numbers)


def _uncommented(header: Row, grid: Grid) -> list[Cell]:
    """NumPy and gnuplot put a # before the headers, which spaces make a cell of its own."""
    marked = grid.delimiter == " " and header.cells[0] in ("#", "%")
    return header.cells[1:] if marked else header.cells


def _data_rows(grid: Grid, header: Row, width: int) -> list[Row]:
    rows = [
        row
        for row in grid.rows()
        if row.number > header.number and row.cells != header.cells and not _is_comment(row)
    ]
    if len(rows) > 1 and _is_units(rows[0]):
        _skip(grid, rows.pop(0), "units")
    rows = _without_footer(grid, rows, width)
    for row in rows:
        # Cells under no header are notes, unless a delimiter in a value has shifted the row.
        shifted = len(row.cells) > width and is_number(row.cells[width])
        # Spaces leave no trace of an empty cell, and split a header of two words.
        short = grid.delimiter == " " and len(row.cells) < width
        if short or (shifted and grid.delimiter in (",", " ")):
            raise InputError(
                f"{grid.name}, row {row.number} has {len(row.cells)} cells under {width} headers. "
                "Give each column a header and a value, and quote text that holds the delimiter."
            )
    return rows


def _without_footer(grid: Grid, rows: list[Row], width: int) -> list[Row]:
    while len(rows) > 1:
        filled = [cell for cell in rows[-1].cells if cell != ""]
        if _SUMMARY.fullmatch(label(filled[0])) and not _labels_rows(rows, filled[0]):
            _skip(grid, rows.pop(), "a summary")
        elif width > 1 and _is_prose(filled, grid):
            _skip(grid, rows.pop(), "a note")
        else:
            break
    return rows


def _labels_rows(rows: list[Row], word: Cell) -> bool:
    """Whether a word such as 'max' is a value of its column, for example a level's name."""
    column = rows[-1].cells.index(word)
    return any(row.cell(column) == word for row in rows[-50:-1])


def _is_prose(cells: list[Cell], grid: Grid) -> bool:
    starts_with_word = parse_number(cells[0]) is None and re.match(r"\W*[^\W\d]", label(cells[0]))
    spaced = grid.delimiter == " "
    return bool(starts_with_word) and (len(cells) == 1 or (spaced and not is_number(cells[-1])))


def _is_comment(row: Row) -> bool:
    first = row.cells[0]
    if not isinstance(first, str) or not first.startswith(("#", "```")):
        return False
    return parse_number(first) is None and not first[1:].isdigit()


def _is_units(row: Row) -> bool:
    """Text alone, none of it a mistyped number or a mark such as #N/A."""
    return all(
        parse_number(cell) is None and not re.match(r"[=+\-.,]*\d(?!/)|=", label(cell))
        for cell in row.cells
    )


def _starts_numbers(row: Row, columns: int) -> bool:
    filled = [cell for cell in row.cells if cell != ""]
    count = sum(map(is_number, filled))
    return count >= columns or (count > 0 and bool(re.match(r"[+\-.]*\d", label(filled[0]))))


def _skip(grid: Grid, row: Row, what: str) -> None:
    text = excerpt(" ".join(label(cell) for cell in row.cells).strip())
    log.warning("%s, row %d was skipped as %s: %s", grid.name, row.number, what, text)

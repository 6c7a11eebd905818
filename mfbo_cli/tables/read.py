"""Reading a user's table by its headers, a curve of numbers, or a column of a program's output."""

import logging
import re
from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from mfbo_cli.errors import InputError, suggest
from mfbo_cli.tables.account import Kind, give_account
from mfbo_cli.tables.finder import PLAIN_NUMBERS, Finder, Start
from mfbo_cli.tables.grid import Grid, Row, log_readings, readings
from mfbo_cli.tables.headers import Headers, mentioned
from mfbo_cli.tables.numbers import is_blank, is_number
from mfbo_cli.tables.scan import Scan
from mfbo_cli.tables.settings import TableFormat
from mfbo_cli.tables.table import Table, column_number, excerpt

log = logging.getLogger(__name__)


def read_table(
    path: Path, names: Sequence[str], fmt: TableFormat, words: Collection[str] = ()
) -> Table:
    """The table whose headers have most of `names`, and a header for each value below them.

    `words` are the values that cells of text are known to hold, such as a variable's choices.
    """
    names = list(dict.fromkeys([*(fmt.columns.get(name, name) for name in names), *names]))
    grids = readings(path, fmt, [*names, *words])
    finder = Finder(fmt, names, words)
    start = finder.start(grids)
    if not start or not grids[0].head:
        next(grids[0].rows(), None)  # Names the cause, if its first row cannot be read.
    if not start and grids[0].head and (fmt.after or fmt.until or fmt.skip):
        raise InputError(f"{path}: {fmt.key('after')}, `until` and `skip` leave no line to read.")
    if not start:
        raise InputError(f"{path} is empty. It needs a row of headers, then rows of values.")
    grid, heading = start.grid, start.heading
    has_name = not all(map(column_number, start.columns))
    is_misfit = heading.sample and not heading.fits
    is_unusable = is_misfit or (not has_name and any(map(is_number, heading.labels)))
    if is_unusable and any(map(column_number, fmt.columns.values())):
        finder = Finder(fmt, (), words, position=0)
        if not (start := finder.start(grids)):
            raise InputError(f"{grid.name} has no rows of numbers. Check the path.")
    elif not has_name and all(map(is_number, heading.labels)):
        raise InputError(
            f"{grid.name} has no row of headers. Add one that names the columns, or give their "
            f"numbers, as in {fmt.key('columns')}.{names[0]}=1."
        )
    elif is_misfit and grid.delimiter == " ":
        raise InputError(
            f"{grid.name}, row {heading.sample[0].number} has {len(heading.sample[0].cells)} cells "
            f"under {len(heading.labels)} headers, and it is not clear which is whose. Give each "
            f"name its column's number, as in {fmt.key('columns')}.NAME=2."
        )
    return _table(finder, start)


def read_numbers(path: Path, columns: int, fmt: TableFormat | None = None) -> NDArray[np.float64]:
    """A table of finite numbers, of shape (rows, columns), with or without titles and headers."""
    fmt = fmt or _Unconfigurable()
    grids, finder = readings(path, fmt), Finder(fmt, position=columns - 1)
    if not (start := finder.start(grids)):
        raise InputError(f"{path} has no rows of numbers. It needs {columns} columns of them.")
    table = _table(finder, start)
    width = max((len(row.cells) for row in table.rows), default=0)
    used = [c for c in range(width) if any(is_number(row.cell(c)) for row in table.rows)]
    if len(used) != columns:
        counts = {row.number: sum(map(is_number, row.cells)) for row in table.rows}
        odd = next((number for number in counts if counts[number] != columns), min(counts))
        raise InputError(
            f"{table.name}, row {odd}: expected {columns} columns of numbers, found "
            f"{counts[odd]}. Keep just those columns, with one delimiter."
        )
    return np.array([[table.finite(row, column) for column in used] for row in table.rows])


def read_column(
    path: Path, text: str | None, name: str, fmt: TableFormat, blank: Literal["skip", "fail"] | None
) -> tuple[Table, int]:
    """The table with the column `name`, a header or a number from 1, in a log's `text`.

    Without one, `path` is a workbook. By default, blank cells are passed over only in a column that
    is written at intervals, such as a monthly sum among daily rows.
    """
    passed: list[tuple[Row, Kind]] = []
    if text is None:
        table = read_table(path, [name], replace(fmt, columns={name: name}))
        column, grid = table.require(name), None
    else:
        finder, start = _find_column(log_readings(path, text, fmt), text, name, fmt)
        (rows, passed), grid = Scan(finder, start).read(), start.grid
        table = Table(grid, Headers(start.heading.labels, [name]), rows, fmt)
        column = table.require(name) if finder.position is None else finder.position
    gaps = [is_blank(row.cell(column)) for row in table.rows]
    is_sparse = not all(gaps) and 2 * sum(gaps) >= len(gaps) - 1 and gaps != sorted(gaps)
    if blank == "skip" or (blank is None and is_sparse and (sum(gaps) > 1 or gaps[0])):
        passed += [(row, "blank cell") for row, gap in zip(table.rows, gaps, strict=True) if gap]
        table.rows = [row for row, gap in zip(table.rows, gaps, strict=True) if not gap]
    if grid:
        give_account(grid, f", column '{name}'", table.rows, passed)
    return table, column


class _Unconfigurable(TableFormat):
    """The format of a file that has no config keys for messages to point to."""

    def key(self, name: str) -> str:
        return ""


def _table(finder: Finder, start: Start) -> Table:
    rows, passed = Scan(finder, start).read()
    give_account(start.grid, "", rows, passed)
    return Table(start.grid, Headers(start.heading.labels, finder.names), rows, finder.fmt)


def _find_column(grids: list[Grid], text: str, name: str, fmt: TableFormat) -> tuple[Finder, Start]:
    if not re.search(r"\d", text):
        raise InputError(f"{grids[0].path} {'holds no numbers' if text.strip() else 'is empty'}.")
    if number := column_number(name):
        # A number is a position, unless a spreadsheet-like file has it as a header.
        delimited = [grid for grid in grids if grid.delimiter != " "]
        tries = [(Finder(fmt, [name]), delimited), (Finder(fmt, position=number - 1), grids)]
        hint = "No rows of numbers are that wide."
    else:
        lines = enumerate(text.split("\n"), start=1)
        naming = [
            n for n, line in lines if not PLAIN_NUMBERS.fullmatch(line) and mentioned([name], line)
        ]
        tries = [(Finder(fmt, [name], last_line=max(naming, default=0)), grids)]
        hint = ""
    for finder, candidates in tries:
        if start := finder.start(candidates):
            return finder, start
    if not hint:
        labels = dict.fromkeys(excerpt(text) for grid in grids for text in finder.labels(grid))
        hint = (
            suggest(name, list(labels)[:40])
            if labels
            else "No line has a header for each of the numbers below it."
        )
    raise InputError(
        f"{grids[0].path} has no column '{name}'. {hint} {fmt.key('column')} may also be a number, "
        f"counted from 1, {fmt.key('lines_per_row')} joins records that span lines, and "
        f"{fmt.key('regex')} reads any other layout."
    )

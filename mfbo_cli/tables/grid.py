"""A file as rows of cells, in each of the ways that it might be meant."""

import csv
import io
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from mfbo_cli.errors import InputError
from mfbo_cli.tables.settings import TableFormat
from mfbo_cli.tables.text import decode, printable, read_bytes
from mfbo_cli.tables.workbook import Cell, sheets
from mfbo_cli.tables.write import undo_inert

MAX_ROWS = 2_000_000
MAX_CELLS = 30_000_000
HEAD_ROWS = 200

_DELIMITERS = (",", ";", "\t", "|", " ")
_DECLARED_DELIMITER = re.compile(r'"?sep=(.)"?[,;\t]*\n', re.IGNORECASE)
_PADDING = " \t\n\xa0\u2007\u2009\u202f\u3000\u200b\u200e\u200f\ufeff"


class Row(NamedTuple):
    """`number` is the one that a spreadsheet shows. Empty cells at the end are left out."""

    number: int
    cells: list[Cell]

    def cell(self, column: int | None) -> Cell:
        return self.cells[column] if column is not None and column < len(self.cells) else ""


@dataclass(frozen=True)
class Grid:
    """One sheet of a workbook, or a text file split at one delimiter."""

    path: Path
    records: Callable[[], Iterable[list[Cell]]]
    delimiter: str | None = None
    sheet: str | None = None

    @property
    def name(self) -> str:
        return str(self.path) if self.sheet is None else f"{self.path}, sheet '{self.sheet}'"

    @cached_property
    def head(self) -> list[Row]:
        """The first rows, as far as they can be read: enough to judge this reading by."""
        rows = []
        try:
            for row in islice(self.rows(), HEAD_ROWS):
                rows.append(row)
        except _BrokenQuotes:
            pass
        return rows

    def rows(self) -> Iterator[Row]:
        """The rows that are not blank."""
        number = size = 0
        try:
            for number, record in enumerate(self.records(), start=1):
                size += len(record)
                if number > MAX_ROWS + HEAD_ROWS or size > MAX_CELLS:
                    raise InputError(
                        f"{self.name} is past the limit of {MAX_ROWS:,} rows or "
                        f"{MAX_CELLS:,} cells. Remove the rows and columns that are not needed."
                    )
                cells = [undo_inert(c.strip(_PADDING)) if isinstance(c, str) else c for c in record]
                while cells and cells[-1] == "":
                    cells.pop()
                if cells:
                    yield Row(number, cells)
        except csv.Error:
            raise _BrokenQuotes(
                f"{self.name}, row {number + 1}: a quotation mark is opened and never closed. "
                "Close it or remove it."
            ) from None


class _BrokenQuotes(InputError):
    pass


def readings(path: Path, fmt: TableFormat, expected: Iterable[str] = ()) -> list[Grid]:
    """The grids that `path` might hold. `expected` words tell legacy code pages apart."""
    data = read_bytes(path)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(
            f"{path} is an old Excel file (.xls), or has a password. Save it as plain .xlsx or CSV."
        )
    if data.startswith(b"PK\x03\x04"):
        return [Grid(path, rows, sheet=name) for name, rows in sheets(data, path, fmt).items()]
    remedy = f"set {fmt.key('encoding')} or save it as UTF-8"
    text = printable(decode(data, path, fmt.encoding, expected, remedy))
    declared = _DECLARED_DELIMITER.match(text)
    if declared:
        text = text[declared.end() - 1 :]
    given = fmt.delimiter_mark or (declared and declared[1])
    # The semicolon is always tried: it is the reading of a single column with decimal commas.
    marks = [given] if given else [m for m in _DELIMITERS if m == ";" or m in text]
    return [Grid(path, partial(_split, text, mark), delimiter=mark) for mark in marks]


def _split(text: str, delimiter: str) -> Iterator[list[Cell]]:
    finished = False
    consumed: list[str] = []

    def lines() -> Iterator[str]:
        nonlocal finished
        for line in io.StringIO(text):
            consumed.append(" ".join(line.split()) + "\n" if delimiter == " " else line)
            yield consumed[-1]
        finished = True

    for record in csv.reader(lines(), delimiter=delimiter, skipinitialspace=True):
        if finished:  # Only an open quotation mark makes the reader ask for a line past the end.
            raise csv.Error
        if len(consumed) > 1:  # A stray mark must not pair up with one in a later row.
            next(csv.reader(consumed, delimiter=delimiter, skipinitialspace=True, strict=True))
        consumed.clear()
        yield list(record)

"""A file as rows of cells, in each of the ways that it might be meant."""

import csv
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property, partial
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from mfbo_cli.errors import InputError
from mfbo_cli.tables import aligned
from mfbo_cli.tables.settings import TableFormat
from mfbo_cli.tables.text import decode, printable, read_bytes
from mfbo_cli.tables.workbook import Cell, sheets
from mfbo_cli.tables.write import undo_inert

MAX_ROWS = 2_000_000
MAX_CELLS = 30_000_000
MAX_COLUMNS = 20_000
MAX_LINE_BYTES = 10_000_000
HEAD_ROWS = 200
DELIMITERS = (",", ";", "\t", "|", " ")

_HEAD_CELLS = 100_000
_DECLARED_DELIMITER = re.compile(r'"?sep=([^"\n])"?[,;\t]*\n', re.IGNORECASE)
_PADDING = " \t\n\xa0\u2007\u2009\u202f\u3000\u200b\u200e\u200f\ufeff"


class Row(NamedTuple):
    """`number` is the one that a spreadsheet shows. Empty cells at the end are left out.

    `text` is the line as the file has it. It stands `apart` if a blank line is above it.
    """

    number: int
    cells: list[Cell]
    text: str | None = None
    apart: bool = False

    def cell(self, column: int | None) -> Cell:
        return self.cells[column] if column is not None and column < len(self.cells) else ""


@dataclass(frozen=True)
class Grid:
    """One sheet of a workbook, or a text file split at one delimiter.

    A log is what a program wrote. It may have any other text around and amid its tables.
    """

    path: Path
    records: Callable[[], Iterable[list[Cell]]]
    delimiter: str | None = None
    sheet: str | None = None
    text: str = field(default="", repr=False)
    is_log: bool = False

    @property
    def name(self) -> str:
        return str(self.path) if self.sheet is None else f"{self.path}, sheet '{self.sheet}'"

    @cached_property
    def head(self) -> list[Row]:
        """The first rows, as far as they can be read: enough to judge this reading by."""
        return list(first_rows(self.readable()))

    def readable(self) -> Iterator[Row]:
        with suppress(_Unreadable):
            yield from self._rows()

    def rows(self) -> Iterator[Row]:
        """The rows that are not blank."""
        check_cells(self.name, self.text, self.delimiter or " ")
        return self._rows()

    def _rows(self) -> Iterator[Row]:
        number = size = above = 0
        try:
            for number, record in enumerate(self.records(), start=1):
                size += len(record)
                if number > MAX_ROWS + HEAD_ROWS or size > MAX_CELLS:
                    raise _past_the_limit(self.name)
                if cells := tidy(record):
                    yield Row(number, cells, getattr(record, "text", None), number > above + 1)
                    above = number
        except csv.Error:
            raise _Unreadable(
                f"{self.name}, row {number + 1}: a quotation mark is opened and never closed. "
                "Close it or remove it."
            ) from None
        except OverflowError:
            raise _Unreadable(_past_the_limit(f"{self.name}, row {number + 1}")) from None


class _Unreadable(InputError):
    """A row that cannot be split in this way, though it may be in another."""


class _Line(list[Cell]):
    text: str


def first_rows(rows: Iterable[Row]) -> Iterator[Row]:
    size = 0
    for row in islice(rows, HEAD_ROWS):
        yield row
        if (size := size + len(row.cells)) > _HEAD_CELLS:
            return


def tidy(record: Sequence[Cell]) -> list[Cell]:
    cells = [undo_inert(c.strip(_PADDING)) if isinstance(c, str) else c for c in record]
    while cells and cells[-1] == "":
        cells.pop()
    return cells


def check_lines(path: Path, data: bytes) -> None:
    """Refuse too many lines, or too long a one, before any time is spent on decoding them."""
    start = 0
    while len(data) - start > MAX_LINE_BYTES:
        start = 1 + max(data.rfind(end, start, start + MAX_LINE_BYTES) for end in (b"\n", b"\r"))
        if not start:
            raise _past_the_limit(path)
    if max(data.count(b"\n"), data.count(b"\r")) > MAX_ROWS + HEAD_ROWS:
        raise _past_the_limit(path)


def check_cells(name: object, text: str, delimiter: str) -> None:
    if len(text) <= MAX_CELLS:
        return
    if delimiter != " ":
        count = text.count(delimiter)
    else:
        count = sum(len(text[i : i + 2**20].split()) for i in range(0, len(text), 2**20))
    if count > MAX_CELLS:
        raise _past_the_limit(name)


def is_too_wide(line: str, delimiter: str) -> bool:
    if len(line) <= MAX_COLUMNS:
        return False
    return len(line.split(delimiter.strip(" ") or None, MAX_COLUMNS)) > MAX_COLUMNS


def _past_the_limit(name: object) -> InputError:
    return InputError(
        f"{name} is past the limit of {MAX_ROWS:,} rows, {MAX_COLUMNS:,} columns, {MAX_CELLS:,} "
        f"cells or {MAX_LINE_BYTES:,} bytes in a line. Save only what is needed."
    )


def readings(path: Path, fmt: TableFormat, expected: Iterable[str] = ()) -> list[Grid]:
    """The grids that `path` might hold. `expected` words tell legacy code pages apart."""
    data = read_bytes(path)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(
            f"{path} is an old Excel file (.xls), or has a password. Save it as plain .xlsx or CSV."
        )
    if data.startswith(b"PK\x03\x04"):
        return [Grid(path, rows, sheet=name) for name, rows in sheets(data, path, fmt).items()]
    check_lines(path, data)
    remedy = (
        f"set {key} or save it as UTF-8" if (key := fmt.key("encoding")) else "save it as UTF-8"
    )
    text = printable(decode(data, path, fmt.encoding, expected, remedy))
    if declared := declared_delimiter(text):
        text = text[text.index("\n") :]
    given = fmt.delimiter_mark or declared
    # The semicolon is always tried: it is the reading of a single column with decimal commas.
    marks = [given] if given else [m for m in DELIMITERS if m == ";" or m in text]
    return [Grid(path, partial(_split, text, mark), mark, text=text) for mark in marks]


def log_readings(path: Path, text: str, fmt: TableFormat) -> list[Grid]:
    """The grids that a program's output might hold. A quotation mark ends with its line there."""
    given = fmt.delimiter_mark or declared_delimiter(text)
    marks = [given] if given else [mark for mark in DELIMITERS if mark == " " or mark in text]
    for mark in marks:
        check_cells(path, text, mark)
    return [Grid(path, partial(_split_log, text, mark), mark, is_log=True) for mark in marks]


def declared_delimiter(text: str) -> str | None:
    """The delimiter in Excel's first line, `sep=;`."""
    declared = _DECLARED_DELIMITER.match(text)
    return declared[1] if declared else None


def _lines(text: str) -> Iterator[str]:
    start = 0
    while start < len(text):
        end = text.find("\n", start) + 1 or len(text)
        yield text[start:end]
        start = end


def _split(text: str, delimiter: str) -> Iterator[list[Cell]]:
    finished = False
    consumed: list[str] = []

    def lines() -> Iterator[str]:
        nonlocal finished
        size = 0
        for line in _lines(text):
            size = len(line) + size * bool(consumed)
            if size > MAX_LINE_BYTES or is_too_wide(line, delimiter):
                raise OverflowError
            consumed.append(line)
            yield line
        finished = True

    records: Iterable[list[str]] = map(aligned.words, lines())
    if delimiter != " ":
        records = csv.reader(lines(), delimiter=delimiter, skipinitialspace=True)
    for record in records:
        if finished:  # Only an open quotation mark makes the reader ask for a line past the end.
            raise csv.Error
        if len(consumed) > 1:  # A stray mark must not pair up with one in a later row.
            next(csv.reader(consumed, delimiter=delimiter, skipinitialspace=True, strict=True))
        if len(record) > MAX_COLUMNS:
            raise OverflowError
        line = _Line(record)
        line.text = consumed[0].rstrip("\n") if len(consumed) == 1 else "".join(consumed)
        consumed.clear()
        yield line


def _split_log(text: str, delimiter: str) -> Iterator[list[Cell]]:
    for whole in _lines(text):
        line = whole.rstrip("\n")
        if is_too_wide(line, delimiter):
            line = line[:2000].rpartition(delimiter)[0] + f"{delimiter}…"
        if delimiter == " ":
            record = _Line(aligned.words(line))
        elif '"' in line:
            record = _Line(next(csv.reader([line], delimiter=delimiter, skipinitialspace=True)))
        else:
            record = _Line(line.split(delimiter))
        record.text = line
        yield record

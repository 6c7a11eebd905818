"""One column of what a solver writes: tables among other text, over pages and before summaries."""

import csv
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from itertools import islice
from pathlib import Path

from mfbo_cli.errors import InputError, suggest
from mfbo_cli.tables import aligned
from mfbo_cli.tables.grid import DELIMITERS, Grid, Row, check_size, is_too_wide, tidy
from mfbo_cli.tables.headers import Headers, fold, label
from mfbo_cli.tables.numbers import components, is_number, is_value, parse_number
from mfbo_cli.tables.rows import (
    ROWS_BELOW,
    Heading,
    heading,
    holds_values,
    is_comment,
    is_rule,
    is_summary,
)
from mfbo_cli.tables.settings import TableFormat
from mfbo_cli.tables.table import Table, excerpt

_PLAIN_NUMBERS = re.compile(r"[\d\s.,;|eE+()-]*")


@dataclass
class _Block:
    """Rows of values with one shape. Without headers, `title` tells one table from another."""

    delimiter: str
    column: int
    line: int
    labels: list[str] = field(default_factory=list)
    title: str = ""
    rows: list[Row] = field(default_factory=list)


def read_column(
    path: Path,
    lines: list[str],
    column: str,
    fmt: TableFormat,
    sections: Sequence[range],
    *,
    first: bool,
) -> Table:
    """A table of just `column`, a header or a number from 1, from these `sections` of the lines.

    Tables with the same headers are pages of one. If `first`, each section gives only its first.
    """
    check_size(path, len(lines), max(map(len, lines), default=0))
    blocks: list[_Block] = []
    for section in sections:
        report = _Report(path, lines, section, fmt)
        blocks += islice(report.blocks(column), 1 if first else None)
    if not blocks:
        raise report.missing(column)
    # Headers may be printed again above the totals.
    blocks = [block for block in blocks if not is_summary(block.rows[0])] or blocks
    top = blocks[0]
    for other in blocks:
        if (other.labels, other.title) != (top.labels, top.title) and not first:
            raise InputError(
                f"{path} has different tables with a column '{column}', at lines {top.line} and "
                f"{other.line}. Give {fmt.key('after')} a regex for a line above the right one."
            )
    # Tables may have the column in different places, so each row keeps just that cell.
    rows = [r._replace(cells=[r.cell(block.column)]) for block in blocks for r in block.rows]
    header = top.labels[top.column] if top.labels else column
    table = Table(Grid(path, list, top.delimiter), Headers([header]), rows, fmt)
    cells = (cell for block in blocks for row in block.rows for cell in row.cells)
    table.settle_marks_by(cells, wide=len(top.rows[0].cells) > 1)
    return table


class _Report:
    def __init__(self, path: Path, lines: list[str], span: range, fmt: TableFormat) -> None:
        self._path, self._lines, self._span, self._fmt = path, lines, span, fmt

    def blocks(self, column: str) -> Iterator[_Block]:
        if not (column.isascii() and column.isdigit()):
            return self._named(column)
        # A number is a position, unless a spreadsheet-like file has it as a header.
        named = [b for b in self._named(column) if b.delimiter != " "]
        return iter(named or self._numbered(int(column[:9]) - 1))

    def missing(self, column: str) -> InputError:
        headers = [
            label(cell)
            for index in islice(self._text_lines(), 2000)
            for _, found in self._headings(index)
            for cell in found.labels
        ]
        if column.isdigit():
            hint = "No rows of numbers are that wide."
        elif headers:
            hint = suggest(column, [excerpt(text) for text in dict.fromkeys(headers) if text][:40])
        else:
            hint = "No line has a header for each of the numbers below it."
        return InputError(
            f"{self._path} has no column '{column}'. {hint} {self._fmt.key('column')} may also be "
            f"a number, counted from 1, and {self._fmt.key('regex')} reads any other layout."
        )

    def _named(self, name: str) -> Iterator[_Block]:
        folded = fold(name)
        headed = {}
        for index in self._text_lines():
            if folded in fold(self._lines[index]) and (found := self._at(index, name)):
                headed[index] = found
        ends = [*headed, self._span.stop][1:]
        for (index, (mark, found, column)), end in zip(headed.items(), ends, strict=True):
            block = _Block(mark, column, index + 1, [label(cell) for cell in found.labels])
            self._fill(block, found, end)
            if block.rows:
                yield block

    def _at(self, index: int, name: str) -> tuple[str, Heading, int] | None:
        """The reading, if there is one, in which this line heads a column of values `name`."""
        readings = []
        for mark, found in self._headings(index):
            table = Table(Grid(self._path, list), Headers(found.labels, [name]), [], self._fmt)
            column = table.find(name)
            if column is None or found.first is None:
                continue
            if found.is_firm(mark):
                return mark, found, column
            cell = found.cut(found.first).cell(column)
            if (mark != " " and len(found.labels) > 1) or is_value(cell):
                readings.append((mark, found, column, components(cell) or parse_number(cell)))
        valued = [reading for reading in readings if reading[3] is not None]
        if len({repr(reading[3]) for reading in valued}) > 1:
            raise self._either_way(index + 1, valued[0][0], valued[-1][0])
        return (valued or readings)[0][:3] if readings else None

    def _headings(self, index: int) -> Iterator[tuple[str, Heading]]:
        for mark in self._marks(self._lines[index]):
            row = self._row(index, mark)
            if row is None or is_value(row.cells[0]):
                continue
            below = self._rows(range(index + 1, self._span.stop), mark)
            found = heading(row, _through_values(below), mark, strict=True)
            if found and found.fits:
                yield mark, found
                if mark == " " and "(" in self._lines[index]:
                    yield from self._by_component(found)

    def _by_component(self, found: Heading) -> Iterator[tuple[str, Heading]]:
        """OpenFOAM names the parts of a vector in a header such as (total_x total_y total_z)."""
        assert found.first is not None
        cells = found.cut(found.first).cells
        labels = [
            aligned.unbracketed(label(c)) if "(" in label(c)[:1] else [c] for c in found.labels
        ]
        if list(map(len, labels)) == [len(aligned.unbracketed(label(cell))) for cell in cells]:
            flat = [name for names in labels for name in names]
            if len(flat) > len(cells):
                yield " ", replace(found, labels=flat, split=aligned.unbracketed)

    def _fill(self, block: _Block, found: Heading, end: int) -> None:
        """Take the rows under `found`, up to line `end` or to where another table starts."""
        assert found.first is not None
        first, width = found.cut(found.first), len(found.labels)
        text: list[Row] = []
        for raw in self._rows(range(first.number - 1, end), block.delimiter):
            row = found.cut(raw)
            if not _belongs(row, first, block.delimiter):
                text += [] if is_rule(row) else [raw]
                continue
            fits = len(row.cells) == width
            if block.delimiter != " ":
                fits = not any(map(is_value, row.cells[width : width + 1]))
            if text and block.rows:
                between = self._lines[block.rows[-1].number : row.number - 1]
                apart = not all(map(str.strip, between))
                if not fits or self._starts_another(block, text, raw, apart):
                    return
                if self._is_doubtful(block, text, raw, apart):
                    raise InputError(
                        f"{self._path}: the numbers from line {row.number} may or may not belong "
                        f"to the table at line {block.line}. If not, give "
                        f"{self._fmt.key('until')} a regex for a line that ends it. If they do, "
                        f"read them with {self._fmt.key('regex')}."
                    )
            # A row such as `12 rows written` may be a message, or a step that gave no numbers.
            if block.column == 0 and block.delimiter == " " and _is_wordier(row, first):
                raise InputError(
                    f"{self._path}, line {row.number} has words where the table has numbers. If "
                    f"the table ends above it, give {self._fmt.key('until')} a regex for that line."
                )
            if not fits:
                raise InputError(
                    f"{self._path}, line {row.number} has {len(row.cells)} cells under the {width} "
                    f"headers of line {block.line}. If the table ends above it, give "
                    f"{self._fmt.key('until')} a regex for that line."
                )
            block.rows.append(row)
            text.clear()

    def _starts_another(self, block: _Block, text: list[Row], row: Row, apart: bool) -> bool:
        """Whether `text` has headers for `row` beyond doubt. A message may look like some."""
        headers = _headers_among(text, row, block.delimiter)
        if headers is None or len(block.labels) == 1:
            return False
        is_new = apart and _restarts(block, row) and not is_comment(headers.row)
        return is_new or label(headers.labels[0]) == block.labels[0]

    def _is_doubtful(self, block: _Block, text: list[Row], row: Row, apart: bool) -> bool:
        """Comments do not end a table, nor do messages that leave no blank line."""
        if all(map(is_comment, text)):
            return (
                apart and len(block.labels) > 1 and bool(_headers_among(text, row, block.delimiter))
            )
        return apart or (_restarts(block, row) and bool(_headers_among(text, row, block.delimiter)))

    def _numbered(self, column: int) -> list[_Block]:
        sample = "".join(self._lines[self._span.start : self._span.stop])
        readings = [self._runs(mark, column) for mark in self._marks(sample)]

        def merit(blocks: list[_Block]) -> tuple[int, float]:
            cells = [cell for cell in blocks[0].rows[0].cells if cell != ""]
            return sum(len(block.rows) for block in blocks), sum(map(is_value, cells)) / len(cells)

        readings = sorted(filter(None, readings), key=merit, reverse=True)
        for other in readings[1:]:
            cells = [blocks[0].rows[0].cell(column) for blocks in (readings[0], other)]
            # Headers show the delimiter. Without them, 1,5 is one number or two.
            if merit(other) == merit(readings[0]) and len({*map(parse_number, cells)}) > 1:
                raise self._either_way(other[0].line, readings[0][0].delimiter, other[0].delimiter)
        return readings[0] if readings else []

    def _runs(self, mark: str, column: int) -> list[_Block]:
        """The runs of rows that are mostly numbers and have one in `column`."""
        blocks: list[_Block] = []
        title: list[Row] = []
        for row in self._rows(self._span, mark):
            filled = [cell for cell in row.cells if cell != ""]
            mostly = 2 * sum(map(is_value, filled)) > len(filled)
            if not (mostly and holds_values(row)) or is_summary(row):
                title += [] if is_rule(row) or (is_comment(row) and blocks) else [row]
                continue
            if title or not blocks or _shape(row, mark) != _shape(blocks[-1].rows[0], mark):
                words = re.sub(
                    r"[-+]?\d*\.\d+(?:E[-+]\d+)?|\s", "", (title or [row])[-1].text or ""
                )
                name = f"{_shape(row, mark)} {words if title else ''}"
                blocks.append(_Block(mark, column, row.number, title=name))
            blocks[-1].rows.append(row)
            title.clear()
        # Rows that start with a word are the summary, if there are any that start with a number.
        blocks = [b for b in blocks if _first_value(b.rows[0]) is not None] or blocks
        return [b for b in blocks if column >= 0 and b.rows[0].cell(column) != ""]

    def _either_way(self, line: int, *marks: str) -> InputError:
        return InputError(
            f"{self._path}, line {line}: splitting at {marks[0]!r} and at {marks[1]!r} gives "
            f"different numbers. Set {self._fmt.key('delimiter')}."
        )

    def _marks(self, text: str) -> list[str]:
        given = self._fmt.delimiter_mark
        return [given] if given else [mark for mark in DELIMITERS if mark in text or mark == " "]

    def _text_lines(self) -> Iterator[int]:
        return (i for i in self._span if not _PLAIN_NUMBERS.fullmatch(self._lines[i]))

    def _rows(self, span: range, mark: str) -> Iterator[Row]:
        return filter(None, (self._row(index, mark) for index in span))

    def _row(self, index: int, mark: str) -> Row | None:
        line = self._lines[index]
        if is_too_wide(line, mark):
            return Row(index + 1, ["…"], "…")
        cells = tidy(_splitter(mark)(line))
        return Row(index + 1, cells, line) if cells else None


@cache
def _splitter(mark: str) -> Callable[[str], list[str]]:
    if mark == " ":
        return aligned.words
    return lambda line: next(csv.reader([line], delimiter=mark, skipinitialspace=True), [])


def _through_values(rows: Iterator[Row]) -> list[Row]:
    """The rows down to the first few that hold values."""
    taken, count = [], 0
    for row in islice(rows, ROWS_BELOW):
        taken.append(row)
        count += bool(count) or holds_values(row)
        if count == 6:
            break
    return taken


def _headers_among(text: list[Row], row: Row, delimiter: str) -> Heading | None:
    for position in range(max(0, len(text) - 4), len(text)):
        found = heading(text[position], [*text[position + 1 :], row], delimiter, strict=True)
        if found and found.fits and not holds_values(text[position]):
            return found
    return None


def _restarts(block: _Block, row: Row) -> bool:
    """Whether the first column, which counts steps or time in most tables, fails to rise."""
    return not (_first_value(row) or 0) > (_first_value(block.rows[-1]) or 0)


def _belongs(row: Row, first: Row, delimiter: str) -> bool:
    """Whether `row` has values where the table's `first` row has, and is no summary."""
    if row.number == first.number:
        return True
    if _first_value(first) is not None:
        if _first_value(row) is None or is_rule(row):
            return False
        if delimiter != " " or len(row.cells) == len(first.cells):
            return True
        return 2 * sum(map(is_value, row.cells)) > len(row.cells)
    if is_summary(row) or not holds_values(row):
        return False
    return any(is_value(a) and is_value(b) for a, b in zip(row.cells, first.cells, strict=False))


def _is_wordier(row: Row, first: Row) -> bool:
    pairs = zip(row.cells, first.cells, strict=False)
    return any(is_number(b) and parse_number(a) is None for a, b in pairs)


def _first_value(row: Row) -> float | None:
    return parse_number(next(cell for cell in row.cells if cell != ""))


def _shape(row: Row, mark: str) -> tuple[bool, int]:
    return _first_value(row) is None, len(row.cells) if mark == " " else 0

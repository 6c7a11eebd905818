"""One column of what a solver writes: tables among other text, over pages and before summaries."""

import csv
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice
from pathlib import Path

from mfbo_cli.errors import InputError, suggest
from mfbo_cli.tables import aligned
from mfbo_cli.tables.grid import DELIMITERS, Grid, Row, is_too_wide, tidy
from mfbo_cli.tables.headers import Headers, fold, label
from mfbo_cli.tables.numbers import is_value, parse_number
from mfbo_cli.tables.rows import (
    ROWS_BELOW,
    Heading,
    heading,
    holds_values,
    is_comment,
    is_rule,
    is_summary,
    refuse_disagreement,
    share_of_words,
)
from mfbo_cli.tables.settings import TableFormat
from mfbo_cli.tables.table import Table, column_number, excerpt

_DECIMALS = re.compile(r"[-+]?\d*\.\d+(?:E[-+]\d+)?|\s")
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
        if (number := column_number(column)) is None:
            return self._named(column)
        # A number is a position, unless a spreadsheet-like file has it as a header.
        named = [b for b in self._named(column) if b.delimiter != " "]
        return iter(named or self._numbered(number - 1))

    def missing(self, column: str) -> InputError:
        headers = [
            label(cell)
            for index in islice(self._text_lines(), 2000)
            for found in self._headings(index)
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
            if folded in fold(self._lines[index]) and (reading := self._at(index, name)):
                headed[index] = reading
        ends = [*headed, self._span.stop][1:]
        for (index, (found, column)), end in zip(headed.items(), ends, strict=True):
            block = _Block(found.delimiter or "", column, index + 1, list(map(label, found.labels)))
            self._fill(block, found, end)
            if block.rows:
                block.title = str(is_value(block.rows[0].cells[0]))  # Pages start their rows alike.
                yield block

    def _at(self, index: int, name: str) -> tuple[Heading, int] | None:
        """The reading, if there is one, in which this line heads a column of values `name`."""
        readings = []
        for found in self._headings(index):
            table = Table(Grid(self._path, list), Headers(found.labels, [name]), [], self._fmt)
            if (column := table.find(name)) is None:
                continue
            if found.is_firm:
                return found, column
            is_delimited = found.delimiter != " " and len(found.labels) > 1
            if is_delimited or is_value(found.first_cell(column)):
                readings.append((found, column))
        refuse_disagreement(self._path, readings, self._fmt)
        return max(readings, key=lambda pair: is_value(pair[0].first_cell(pair[1])), default=None)

    def _headings(self, index: int) -> Iterator[Heading]:
        for mark in self._marks(self._lines[index]):
            row = self._row(index, mark)
            if row is None or is_value(row.cells[0]):
                continue
            below = self._rows(range(index + 1, self._span.stop), mark)
            found = heading(row, _through_values(below), mark, strict=True)
            if not (found and found.first and found.fits):
                continue
            yield found
            # OpenFOAM names the parts of a vector in a header such as (total_x total_y total_z).
            parts = aligned.unbracketed(" ".join(map(label, found.labels))) if mark == " " else []
            cells = aligned.unbracketed(found.first.text or "")
            if len(found.labels) < len(parts) == len(cells):
                yield replace(found, labels=list(parts), split=aligned.unbracketed)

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
            fault = "" if fits else f"has {len(row.cells)} cells under {width} headers"
            # A row such as `12 rows written` may be a message, or a step that gave no numbers.
            most_words = 0.5 if block.column else 0
            if block.delimiter == " " and share_of_words(row, first) > most_words:
                fault = fault or "has words where the table has numbers"
            if text and block.rows:
                continues = fits and self._continues(block, text, raw)
                if continues is False:
                    return
                fault = fault if continues else "may or may not start another table"
            if fault:
                raise InputError(
                    f"{self._path}, line {row.number} {fault}. If the table of line {block.line} "
                    f"ends above it, give {self._fmt.key('until')} a regex for a line that follows "
                    f"the table. Otherwise read it with {self._fmt.key('regex')}."
                )
            block.rows.append(row)
            text.clear()

    def _continues(self, block: _Block, text: list[Row], row: Row) -> bool | None:
        """Whether `row`, which follows `text`, is of the same table. None if that is unclear."""
        last = block.rows[-1]
        apart = not all(map(str.strip, self._lines[last.number : row.number - 1]))
        # The first column counts steps or time in most tables.
        rises = (_first_value(row) or 0) > (_first_value(last) or 0)
        headers = _headers_among(text, row, block.delimiter) if len(block.labels) > 1 else None
        if headers and list(map(label, headers.labels)) == block.labels:
            return True
        if headers and label(headers.labels[0]) == block.labels[0] != "":
            return False
        if all(map(is_comment, text)):
            return None if apart and headers else True
        if headers and not rises:
            return False if apart else None
        return None if apart else True

    def _numbered(self, column: int) -> list[_Block]:
        sample = "".join(self._lines[self._span.start : self._span.stop])
        readings = [self._runs(mark, column) for mark in self._marks(sample)]

        def merit(blocks: list[_Block]) -> tuple[int, float]:
            cells = [cell for cell in blocks[0].rows[0].cells if cell != ""]
            return sum(len(block.rows) for block in blocks), sum(map(is_value, cells)) / len(cells)

        readings = sorted(filter(None, readings), key=merit, reverse=True)
        # Headers show the delimiter. Without them, 1,5 is one number or two.
        tied = [blocks[0] for blocks in readings if merit(blocks) == merit(readings[0])]
        firsts = [(Heading(b.rows[0], [], b.delimiter, b.rows[0]), column) for b in tied]
        refuse_disagreement(self._path, firsts, self._fmt)
        return readings[0] if readings else []

    def _runs(self, mark: str, column: int) -> list[_Block]:
        """The runs of rows that are mostly numbers and have one in `column`."""
        blocks: list[_Block] = []
        title: list[Row] = []
        for row in self._rows(self._span, mark):
            filled = [cell for cell in row.cells if cell != ""]
            mostly = 2 * sum(map(is_value, filled)) > len(filled)
            follows = blocks and not title and _shape(row, mark) == _shape(blocks[-1].rows[0], mark)
            if not ((mostly or (follows and column)) and holds_values(row)) or is_summary(row):
                title += [] if is_rule(row) or (is_comment(row) and blocks) else [row]
                continue
            if not follows:
                # A title that differs only in its time is that of the same table.
                words = _DECIMALS.sub("", title[-1].text or "") if title else ""
                name = f"{_shape(row, mark)} {words}"
                blocks.append(_Block(mark, column, row.number, title=name))
            blocks[-1].rows.append(row)
            title.clear()
        # Rows that start with a word are the summary, if there are any that start with a number.
        blocks = [b for b in blocks if _first_value(b.rows[0]) is not None] or blocks
        return [b for b in blocks if column >= 0 and b.rows[0].cell(column) != ""]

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
        if mark == " ":
            cells = tidy(aligned.words(line))
        else:
            cells = tidy(next(csv.reader([line], delimiter=mark, skipinitialspace=True), []))
        return Row(index + 1, cells, line) if cells else None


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


def _belongs(row: Row, first: Row, delimiter: str) -> bool:
    """Whether `row` has values where the table's `first` row has, and is no summary."""
    if row.number == first.number:
        return True
    if is_summary(row) or is_rule(row) or is_comment(row):
        return False
    if not is_value(first.cells[0]):
        if delimiter == " " and is_value(row.cells[-1]) and is_value(first.cells[-1]):
            return True
        return any(
            is_value(a) and is_value(b) for a, b in zip(row.cells, first.cells, strict=False)
        )
    start = label(row.cells[0])
    if delimiter != " ":
        return not start or is_value(start) or (start[0].isdigit() and len(row.cells) > 1)
    mostly_values = 2 * sum(map(is_value, row.cells)) > len(row.cells)
    has_text = not all(map(is_value, first.cells))  # It may hold spaces, and so add cells.
    return is_value(start) and (len(row.cells) == len(first.cells) or mostly_values or has_text)


def _first_value(row: Row) -> float | None:
    return parse_number(next(cell for cell in row.cells if cell != ""))


def _shape(row: Row, mark: str) -> tuple[bool, int]:
    return _first_value(row) is None, len(row.cells) if mark == " " else 0

"""What a line is to a table: one of its rows, something that is known to be none, or in doubt."""

import re
from collections.abc import Collection

from mfbo_cli.tables import rows
from mfbo_cli.tables.account import Kind
from mfbo_cli.tables.grid import Grid, Row
from mfbo_cli.tables.headers import label
from mfbo_cli.tables.headings import SEVERAL_NUMBERS, Heading
from mfbo_cli.tables.numbers import is_blank, is_number, is_value, parse_number
from mfbo_cli.tables.table import excerpt
from mfbo_cli.tables.workbook import Cell

WRAPPED = "may continue the line above it, as records that span lines do"

_PAGE = re.compile(r"\bpage:? +\d+(?: *(?:of|/) *\d+)?\W*$|^\W*page +\d+\b", re.IGNORECASE)
# Not quite a number, but no word either: 7b, 5%, or a date with its time.
_NUMBER_LIKE = re.compile(r"[-+(<>]?\.?\d\S*(?: +\d\S*)?")


class Shape:
    """What a table's first row says of the others: how many cells, and which hold numbers."""

    def __init__(self, grid: Grid, heading: Heading, words: Collection[str]) -> None:
        self._grid, self._heading, self._words = grid, heading, words
        self._width, self._mark = len(heading.labels), grid.delimiter or "\0"
        sample = [heading.cut(row) for row in heading.sample] or [Row(0, ["?"])]
        self.first = first = sample[0]
        self._numeric = [
            column
            for column, cell in enumerate(map(first.cell, range(self._width)))
            if is_value(cell) or (is_blank(cell) and any(is_value(r.cell(column)) for r in sample))
        ]
        self.lead = next(
            (c for c, name in enumerate(heading.labels) if name or first.cell(c) != ""), 0
        )
        self.is_counted = self.lead in self._numeric and "***" not in label(first.cell(self.lead))
        """Whether its rows start with a number, which in most tables counts steps or time."""

    def kind(self, row: Row, above: Row | None, before: Kind | None, apart: bool) -> Kind | None:
        """`above` is the last row, and `before` the kind of the line before. None is doubt."""
        text, header = rows.text_of(row), self._heading.row
        if (
            header
            and row.cells[0] == header.cells[0]
            and text.split() == rows.text_of(header).split()
        ):
            return "headers"
        if self.is_counted and len(row.cells) == self._width and all(map(is_number, row.cells)):
            return None if above and self._is_wrapped(row, above) else "row"
        if rows.is_rule(row):
            return None if self._is_overflow(row, above) else "rule"
        # A label such as #2 is one only in a sheet, or where the first row has one too.
        is_struck = label(row.cells[0]).startswith("#") and not label(
            self.first.cells[0]
        ).startswith("#")
        is_struck &= self._grid.is_log or self._mark == " "
        if rows.is_comment(row, self._words) or (
            is_struck and not (is_value(row.cells[0]) or row.cells[0] in self._words)
        ):
            return "comment"
        if _PAGE.search(text[-200:]) and not _PAGE.search(rows.text_of(self.first)[-200:]):
            return "page heading"
        if _is_damaged(row) and not (self._is_row(row) or rows.is_summary(row)):
            return None
        if (row.number < self.first.number or before == "headers") and self._is_units(row):
            return "units"
        is_worded = (
            self.is_counted and not _is_figure(row.cell(self.lead)) and rows.holds_values(row)
        )
        if (is_worded and before == "summary") or rows.is_summary(row, self._words):
            return "row" if row.number == self.first.number and not self.is_counted else "summary"
        if not self._is_row(row) or (text.lstrip().startswith("*") and rows.is_message(row)):
            return "message" if self._is_prose(row, apart or before != "row") else None
        if not self.is_counted and self._is_unlike_first(row):
            return None
        return None if above and self._is_wrapped(row, above) else "row"

    def complaint(self, row: Row, above: Row | None) -> str:
        """Why a line in doubt is no row."""
        if above and self._is_wrapped(row, above):
            return WRAPPED
        if len(row.cells) != self._width:
            others = "under {} headers" if self._heading.row else "where other rows have {}"
            return f"has {len(row.cells)} cells {others.format(self._width)}"
        if words := [row.cell(c) for c in self._numeric if not is_value(row.cell(c))]:
            word = excerpt(label(words[0]))
            return f"has words where the table has numbers: {word!r} is not a number"
        return "may or may not be a row"

    def _is_row(self, row: Row) -> bool:
        cells, is_spaced = rows.filled(row), self._mark == " "
        if len(row.cells) != self._width if is_spaced else self._is_shifted(row):
            return False
        if not self._grid.is_log:  # Whoever reads a user's table checks each cell that it needs.
            first = label(cells[0])
            if any(cell in self._words for cell in cells) or first.startswith("="):
                return True
            if len(cells) == 1:
                return parse_number(first) is not None or (
                    self._width == 1 and first.count(" ") < 2
                )
            if not is_spaced or not self._numeric:
                return rows.holds_values(row) or not rows.is_message(row)
        if self.is_counted and not _is_figure(row.cell(self.lead)):
            return False
        own = [row.cell(column) for column in self._numeric]
        numbers = sum(is_value(cell) or parse_number(cell) is not None for cell in own)
        words = sum(not _is_figure(cell) for cell in own)
        if is_spaced:
            if words:  # Only a leading number sets such a row apart from a message.
                return self.is_counted and numbers >= max(2, words)
            return numbers > 0 or all(map(is_blank, own))
        return numbers > 0 or (
            not words and self._delimiters(row) >= self._delimiters(self.first) > 0
        )

    def _is_shifted(self, row: Row) -> bool:
        """Cells under no header are notes, unless a delimiter in a value has moved a number there.

        A spreadsheet pads its headers with delimiters. R does not, and names one column too few.
        """
        header = self._heading.row
        is_padded = self._mark != "," and header and self._delimiters(header) >= self._width
        is_free = self._grid.sheet is not None or not (header or self._grid.is_log)
        is_torn = SEVERAL_NUMBERS.fullmatch(label(row.cell(self._width)))
        return bool(is_torn or is_number(row.cell(self._width))) and not (is_padded or is_free)

    def _is_prose(self, row: Row, is_aside: bool) -> bool:
        """Whether a line that does not fit is a message, and not a row that has come to harm."""
        text = rows.text_of(row)[:2000]
        # Fortran starts a page with a 1 in the margin, and a paragraph with a 0.
        if in_margin := rows.text_of(self.first).startswith("  ") and re.match(
            r"[01]  +(?=[^\W\d])", text
        ):
            text = text[1:]
        parts = (
            row.cells[bool(in_margin) :] if self._mark == " " else re.findall(r'[^\s,;|"]+', text)
        )
        values = [part for part in parts if is_value(part) and label(part).strip("*")]
        words = len(parts) - len(values)
        if not values:
            is_known = any(part in self._words for part in parts)
            return not is_known or rows.is_message(row)
        if parts[0] is values[0]:
            is_count = rows.COUNT.match(text) and (
                is_aside or len(row.cells) != self._width or self._width == 1
            )
            is_apart = row.apart and words > len(values) and len(row.cells) != self._width
            return words >= len(values) and bool(is_count or is_apart)
        is_undivided = self._mark not in text and words >= len(values)
        if in_margin or is_undivided or rows.is_message(row) or re.search(r"=|: ", text):
            return True
        # A flag before its numbers, a word for one of them or a missing one leaves it a row.
        needed = len(self._numeric)
        is_close = len(values) >= needed - 1 and words <= self._width - needed + 1
        if self.is_counted:
            return not is_close or row.apart or (is_aside and len(values) < needed - 1)
        return not (is_close or (len(values) >= needed and all(map(is_value, parts[-needed:]))))

    def _is_unlike_first(self, row: Row) -> bool:
        """Where rows start with text, a message may fit by chance, but is worded otherwise."""
        if not (self._grid.is_log or self._mark == " "):
            return False
        text, first = rows.text_of(row).rstrip(), rows.text_of(self.first).rstrip()
        if self._mark != " ":
            text, first = label(row.cell(self.lead)) + " ", label(self.first.cell(self.lead)) + " "
        elif "  " in first.strip() and "  " not in text.strip() and len(text) <= first.rfind(" "):
            return True
        is_event = rows.is_message(Row(0, [text])) and not rows.is_message(Row(0, [first]))
        return is_event or any(mark in text and mark not in first for mark in ("=", ": "))

    def _is_wrapped(self, row: Row, above: Row) -> bool:
        """Whether a line starts further in than the row above it, or ends before it."""
        text, last, header = row.text or "", above.text or "", self._heading.row
        if self._mark == " ":
            end = len(last) - len(last.lstrip()) + len(label(above.cells[0]))
            return not row.apart and (len(text) - len(text.lstrip()) > end)
        is_indented = row.cell(self.lead) == "" != above.cell(self.lead)
        is_shorter = len(row.cells) < len(above.cells) and self._delimiters(row) < self._delimiters(
            above
        )
        if not self._grid.is_log:
            return False
        is_next = rows.is_sorted([above, row], self.lead)
        if not (is_indented or is_shorter):
            is_part = header and self._delimiters(above) < len(header.cells) - 2 and self.is_counted
            return bool(is_part) and not is_next
        if not header or self._delimiters(above) < self._delimiters(header):
            return True
        if is_indented:
            return is_shorter or not self._heading.labels[self.lead]
        # Some programs leave out the empty cells at the end of a row.
        return not is_next if self.is_counted else is_value(row.cell(self.lead))

    def _is_overflow(self, row: Row, above: Row | None) -> bool:
        """A line of stars may be numbers that were too wide, if it ends where the rows do."""
        text = rows.text_of(row).rstrip()
        is_flush = above and len(text) == len(rows.text_of(above).rstrip()) and not row.apart
        return not text.strip("* ") and bool(
            is_flush or (len(self.first.cells) == 1 and rows.is_overflow(row))
        )

    def _is_units(self, row: Row) -> bool:
        """Text alone, none of it a choice, a mistyped number or a mark such as #N/A."""
        if "@Loc" in rows.text_of(row) or (
            rows.is_units(row) and not any(map(is_value, row.cells))
        ):
            return not any(cell in self._words for cell in row.cells)
        return row.number < self.first.number and not any(
            (parse_number(cell) is not None and not self._grid.is_log)
            or cell in self._words
            or "***" in label(cell)
            or re.match(r"[=+\-.,]*\d(?!/)|=", label(cell))
            for cell in row.cells
        )

    def _delimiters(self, row: Row) -> int:
        return re.sub(r'"[^"]*"', "", rows.text_of(row)).count(self._mark)


def _is_damaged(row: Row) -> bool:
    """Whether it shows a number that overflowed its field. Stars may also frame a message."""
    text = rows.text_of(row).lstrip()[:2000]
    is_row = _NUMBER_LIKE.match(text) or ("**" in text and not text.startswith("*"))
    return bool(is_row and rows.DAMAGE.search(text)) and not rows.is_message(row)


def _is_figure(cell: Cell) -> bool:
    """Anything that a column of numbers may hold in a row, such as a blank or a mark."""
    is_marked = is_blank(cell) or is_value(cell) or parse_number(cell) is not None
    return is_marked or bool(_NUMBER_LIKE.fullmatch(label(cell)))

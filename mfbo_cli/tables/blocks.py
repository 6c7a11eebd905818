"""The one rule of reading. Each line in or after a table is read as a row, is known for something
else, or plainly starts another table. Any other line is the table's `fault`, and fails the read.
"""

from collections.abc import Collection, Sequence
from typing import Literal

from mfbo_cli.tables import rivals, rows
from mfbo_cli.tables.account import Kind
from mfbo_cli.tables.grid import Grid, Row
from mfbo_cli.tables.headers import label
from mfbo_cli.tables.headings import Heading, headers_among
from mfbo_cli.tables.numbers import is_value
from mfbo_cli.tables.shape import WRAPPED, Shape

_Verdict = Literal["same", "other", "unclear"]


class Block:
    """The rows under one heading, with the `titles` above it and the lines that it `passed`."""

    def __init__(
        self, grid: Grid, heading: Heading, titles: Sequence[Row], words: Collection[str]
    ) -> None:
        self.heading, self.titles, self._grid = heading, titles, grid
        self.shape = Shape(grid, heading, words)
        self.rows: list[Row] = []
        self.passed: list[tuple[Row, Kind]] = []
        self.fault: tuple[Row, str] | None = None
        self._since = 0  # The lines from here on in `passed` follow the last row.
        self._apart = False
        self._is_named = True  # It was found by its headers, which are then no mere title.
        self._frame = {row.text: row for row in titles[::-1] if not rows.is_mostly_values(row)}

    @classmethod
    def at(cls, grid: Grid, first: Row, above: list[Row], words: Collection[str]) -> "Block":
        """A table that is found by its numbers. It takes in the lines just above that are rows."""
        headers, width = headers_among(above, first, grid.delimiter), len(first.cells)
        if headers is None or headers.split or len(headers.labels) < width:
            is_whole = headers and len(headers.labels) == width
            labels = headers.labels if headers and is_whole else [""] * width
            headers = Heading(
                headers.row if headers else None, labels, grid.delimiter, [first], True
            )
        block = cls(grid, headers, above, words)
        block.rows.append(first)
        block._is_named = False
        while above and not block.rows[0].apart and any(map(is_value, above[-1].cells)):
            line, kind = above[-1], block.kind(above[-1])
            text = rows.text_of(line)
            if first.cells[0] == "" and is_value(line.cells[0]) and rows.is_mostly_values(line):
                block.fault = first, WRAPPED
            is_close = len(line.cells) == width or rows.DAMAGE.search(text)
            starts_alike = is_value(line.cells[0]) == block.shape.is_counted
            if not kind and is_close and starts_alike and not rows.COUNT.match(text):
                block.fault = line, block.shape.complaint(line, None)
            if kind != "row":
                break
            block.rows.insert(0, above.pop())
        return block

    @property
    def line(self) -> int:
        return (self.heading.row or self.heading.sample[0]).number

    def kind(self, line: Row) -> Kind | None:
        before: Kind = "row" if self.rows else "headers"
        if len(self.passed) > self._since:
            before = self.passed[-1][1]
        row, above = self.heading.cut(line), self.rows[-1] if self.rows else None
        kind = self.shape.kind(row, above, before, self._apart or line.apart)
        if kind in ("row", None) and line.text and self._frame.get(line.text, line) is not line:
            return "page heading"
        if kind == "summary" and not self.shape.is_counted and _is_extreme(row):
            return "row" if any(map(_is_extreme, self.rows[-50:])) else kind
        return kind

    def take(self, line: Row, kind: Kind | None, *, only_first: bool) -> bool:
        """Account for a line. False if it has values that are not this table's, or may not be."""
        row = self.heading.cut(line)
        if kind == "message" and self._has_own_headers(row):
            kind = None
        if kind not in ("row", None):
            self.passed.append((row, kind))
            self._apart |= line.apart
            if kind == "rule" and not self.rows:
                self._frame[line.text] = line
            return True
        gap, verdict = self.passed[self._since :], "same" if kind else "unclear"
        if self.rows and (gap or (line.apart and not kind)):
            verdict = self._verdict(row, fits=bool(kind), only_first=only_first)
        if verdict == "unclear" and not self.fault:
            complaint = self.shape.complaint(row, self.rows[-1] if self.rows else None)
            self.fault = row, "may or may not start another table" if kind else complaint
        if verdict != "same":
            return False
        if gap and self.rows and all(self._is_label(*pair) for pair in gap):
            self.rows += [other for other, _ in gap]
            del self.passed[self._since :]
        self.rows.append(row)
        self._since, self._apart = len(self.passed), False
        return True

    def is_firm(self, *, by_headers: bool) -> bool:
        """Whether it is surely a table, as `Probe 2 (0 0 1)` among titles is not."""
        starts_with_value = is_value(self.shape.first.cell(self.shape.lead))
        return starts_with_value or (by_headers and self.heading.is_laid_out)

    def goes_on(self, row: Row) -> bool:
        """Whether the first column keeps rising, or falling, with this row."""
        return rows.is_sorted([*self.rows[-5:], row], self.shape.lead)

    def claim(self, line: Row) -> None:
        """A row of this table's shape, found among the lines of another, leaves both in doubt."""
        if not self.fault and self.kind(line) == "row":
            self.fault = line, "may go on with the table, after the lines of another"

    def wrapping(self) -> tuple[Row, str] | None:
        """The line at which records seem to be wrapped."""
        if not self.rows:
            return None
        near = [*self.titles, self.heading.row, *self.rows[:12], *(r for r, _ in self.passed[:24])]
        lines = sorted({row.number: row for row in near if row}.values())
        top = [line.number for line in lines].index(self.rows[0].number)
        if line := rivals.wrapped_line(lines[:top], lines[top:]):
            return line, WRAPPED
        # If a cell of each record is elsewhere, names with spaces may have been counted wrongly.
        is_counted_off = self.heading.split and any(" " in name for name in self.heading.labels)
        messages = [row for row, kind in self.passed if kind == "message" and is_counted_off]
        if messages and (line := rivals.tail_line(self.rows, messages)):
            return line, WRAPPED
        # In lines of equal length, it shows in twin headers over rows that are out of order.
        if len(self.rows) % 2 or not (self.shape.is_counted and self._has_twin_headers()):
            return None
        first, second, *rest = (rows.form(row.cells[0]) for row in self.rows[:3])
        is_plain = rows.is_sorted(self.rows, 0) and (rest or first == second)
        return None if is_plain else (self.rows[1], WRAPPED)

    def _has_twin_headers(self) -> bool:
        """Whether the line above the headers is like them. A title is worded otherwise."""
        header, is_sheet = self.heading.row, not self._grid.is_log and self._grid.delimiter != " "
        if is_sheet or not (header and self.titles) or header.apart:
            return False
        line = self.titles[-1]
        tests = (rows.is_units, rows.is_rule, rows.holds_values, rows.is_sentence)
        if any(test(line) for test in tests) or ":" in rows.text_of(line):
            return False
        is_twin = len({*line.cells} - {""}) == len(header.cells) > 1
        is_twin &= rows.is_padded(line) == rows.is_padded(header)
        return is_twin and not rows.is_like(header, line)

    def _verdict(self, row: Row, *, fits: bool, only_first: bool) -> _Verdict:
        """Whose a line of values is, after other lines. Only headers or a title end this table."""
        gap, own = self.passed[self._since :], self.heading
        known = {rows.text_of(title).strip() for title in self.titles}
        text = [
            line
            for line, kind in gap[-20:]
            if kind in ("message", "comment", "summary") and rows.terms(line)
            if not (rows.is_message(line) or rows.text_of(line).strip() in known)
        ]
        headers = headers_among(text, row, self._grid.delimiter)
        is_page = any(kind == "headers" for _, kind in gap)
        is_page |= headers is not None and headers.labels == own.labels
        is_titled = any(map(rows.is_title, text[-2:]))
        verdict = self._verdict_on_headers(headers, is_titled) if headers and not is_page else None
        if verdict == "other" or (verdict and fits):
            return verdict
        apart, goes_on = row.apart or self._apart, self.goes_on(row)
        if not fits:
            is_alike = (goes_on and not apart) or self._is_like_a_row(row, apart)
            is_hurt = rows.DAMAGE.search(rows.text_of(row)[:2000])
            if is_hurt or (is_alike and (is_page or not is_titled)):
                return "unclear"
            is_set_off = apart and (text or not own.row or any(k == "message" for _, k in gap))
            return "other" if is_set_off or not all(map(rows.is_sentence, text)) else "unclear"
        if not text or (is_page and not only_first):
            return "same"
        is_steady = goes_on and len(self.rows) > 1 and not apart
        restarts = self._restarts(row)
        last, is_comment = text[-1], all(map(rows.is_comment, text))
        # Where no headers tell tables apart, their titles are worded or set off alike.
        is_bare = is_page or not (self._is_named or own.is_laid_out)
        if is_bare and is_titled and (restarts or (apart and row.apart == self.rows[0].apart)):
            return "unclear" if is_page and goes_on else "other"
        is_like = any(rows.is_like(title, line) for title in self.titles for line in text)
        if is_like and (only_first or not own.row) and not (goes_on and is_comment):
            return "other" if apart or is_page or not goes_on else "unclear"
        if is_titled and self._grid.is_log and (apart or is_bare):
            return "same" if is_steady and is_comment and not only_first else "unclear"
        if rows.is_summary(last) and len(last.cells) < 3 and not rows.holds_values(last):
            return "unclear"  # Its numbers may be these.
        if is_comment or rows.is_sentence(last):
            is_new = restarts and (is_page or (not is_comment and (apart or not own.row)))
        else:
            is_new = not own.row or (apart and self._grid.is_log and not goes_on)
        return "unclear" if is_new and not is_steady else "same"

    def _verdict_on_headers(self, headers: Heading, is_titled: bool) -> _Verdict | None:
        """Names that are laid out in columns start another table. Mere words may be a message."""
        line, own = headers.row, self.heading
        if line is None or any(map(is_value, line.cells[1:])):
            return None
        has_columns = len(headers.labels) > 1
        starts_alike = has_columns and headers.labels[0] == own.labels[0] != ""
        if rows.is_sentence(line):
            return "unclear" if starts_alike else None
        if starts_alike or headers.is_laid_out:
            return "other"
        if not (has_columns and own.row and self._is_named) or own.is_laid_out:
            return None
        if rows.is_comment(line) != rows.is_comment(own.row):
            return None
        row = headers.sample[0]
        is_recount = all(label(r.cells[0]).isdigit() for r in (*self.rows[-5:], row))
        is_recount &= self._restarts(row) and self._apart
        return "other" if is_titled or is_recount else "unclear"

    def _restarts(self, row: Row) -> bool:
        return rows.is_sorted(self.rows[-5:], self.shape.lead) and not self.goes_on(row)

    def _has_own_headers(self, row: Row) -> bool:
        """Whether a line of words and numbers stands right under as many words."""
        if len(self.passed) == self._since or row.apart or is_value(row.cells[0]):
            return False
        above, kind = self.passed[-1]
        is_full = len(above.cells) == len(row.cells) <= 2 * sum(map(is_value, row.cells))
        return is_full and kind == "message" and not any(map(is_value, above.cells))

    def _is_label(self, line: Row, kind: Kind) -> bool:
        """Amid rows that start with text, `max` is a row too, and in a sheet so is a lone name."""
        if self.shape.is_counted or self._apart:
            return False
        is_sheet = not self._grid.is_log and self._grid.delimiter != " "
        if kind == "message":
            return is_sheet and len(line.cells) == 1 and label(line.cells[0]).count(" ") < 2
        return (
            kind == "summary" and _is_extreme(line) and len(line.cells) == len(self.rows[0].cells)
        )

    def _is_like_a_row(self, row: Row, apart: bool) -> bool:
        """Whether it has as many values as the last row or, close to that, some of its cells."""
        if sum(map(is_value, row.cells)) == sum(map(is_value, self.rows[-1].cells)):
            return True
        ours, theirs = (list(map(rows.form, r.cells)) for r in (self.rows[-1], row))
        is_part = theirs == ours[: len(theirs)] or theirs[1:] == ours[1 - len(theirs) :]
        return not apart and (is_part or len(ours) == len(theirs))


def _is_extreme(row: Row) -> bool:
    first, *rest = rows.filled(row)
    is_row = rows.is_summary(row) and 2 * sum(map(is_value, rest)) >= len(rest) > 0
    return is_row and label(first).lower().startswith(("min", "max"))

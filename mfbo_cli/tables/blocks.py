"""The one rule of reading. Each line in or after a table is read as a row, is known for something
else, or plainly starts another table. Any other line is the table's `fault`, and fails the read.
"""

import re
from collections.abc import Collection, Sequence
from typing import Literal, NamedTuple

from mfbo_cli.tables import rows
from mfbo_cli.tables.account import Kind
from mfbo_cli.tables.grid import Grid, Row
from mfbo_cli.tables.headers import label
from mfbo_cli.tables.headings import Heading, headers_among
from mfbo_cli.tables.numbers import is_value
from mfbo_cli.tables.shape import WRAPPED, Shape

_Verdict = Literal["same", "other", "unclear"]


class _Gap(NamedTuple):
    """What lies between a table's last row and a further line of values."""

    text: list[Row]
    """The lines that could be a title: neither plain messages nor repeats of this table's."""
    headers: Heading | None
    is_page: bool
    """Whether it has this table's headers again."""
    has_text: bool
    apart: bool
    goes_on: bool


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
        self._apart = self._has_twin_headers = False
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
        block._check_headers()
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
            between = self._gap(row)
            verdict = (
                self._verdict_on_row(row, between, only_first)
                if kind
                else self._verdict_on_misfit(row, between)
            )
        if verdict == "unclear" and not self.fault:
            complaint = self.shape.complaint(row, self.rows[-1] if self.rows else None)
            self.fault = row, "may or may not start another table" if kind else complaint
        if verdict != "same":
            return False
        if gap and self.rows and all(self._is_label(*pair) for pair in gap):
            self.rows += [other for other, _ in gap]
            del self.passed[self._since :]
        if not self.rows:
            self._check_headers()
        self.rows.append(row)
        self._since, self._apart = len(self.passed), False
        return True

    def goes_on(self, row: Row) -> bool:
        """Whether the first column keeps rising, or falling, with this row."""
        return rows.is_sorted([*self.rows[-5:], row], self.shape.lead)

    def claim(self, line: Row) -> None:
        """A row of this table's shape, found among the lines of another, leaves both in doubt."""
        if not self.fault and self.kind(line) == "row":
            self.fault = line, "may go on with the table, after the lines of another"

    def wrapping(self) -> tuple[Row, str] | None:
        """The line at which records seem to be wrapped, as the headers above them are."""
        if self.rows and self._has_wrapped_headers():
            return self.rows[0], "may start a record that spans lines, as its headers do"
        # Under twin lines of headers, it shows in pairs of rows that are out of order.
        if not (self._has_twin_headers and self.shape.is_counted) or len(self.rows) % 2:
            return None
        first, second, *rest = (rows.form(row.cells[0]) for row in self.rows[:3])
        is_plain = rows.is_sorted(self.rows, 0) and (rest or first == second)
        return None if is_plain else (self.rows[1], WRAPPED)

    def _has_wrapped_headers(self) -> bool:
        """Whether the headers follow a line like them, and name too few cells or go on below."""
        header, first = self.heading.row, self.rows[0]
        upper = self.titles[-1] if self.titles else None
        is_sheet = not self._grid.is_log and self._grid.delimiter != " "
        if is_sheet or not (header and upper) or upper.number != header.number - 1:
            return False
        if rows.is_comment(upper) or rows.is_rule(upper) or rows.holds_values(upper):
            return False
        if len(first.cells) == 1:
            return all(re.search(r"\S[,;\t]\S", rows.text_of(line)) for line in (upper, first))
        is_short = len(upper.cells) >= len(first.cells) > sum(map(bool, self.heading.labels))
        lower = [line for line, _ in self.passed[:1] if line.number == header.number + 1]
        goes_on = any(
            not (rows.is_units(r) or rows.is_rule(r) or rows.is_comment(r)) for r in lower
        )
        has_tails = any(k == "message" and not rows.is_sentence(r) for r, k in self.passed)
        return len(upper.cells) > 1 and (is_short or (goes_on and has_tails))

    def _gap(self, row: Row) -> _Gap:
        lines = self.passed[self._since :]
        said = [
            line
            for line, kind in lines[-20:]
            if kind in ("message", "comment", "summary") and rows.terms(line)
        ]
        known = {rows.text_of(title).strip() for title in self.titles}
        text = [t for t in said if not (rows.is_message(t) or rows.text_of(t).strip() in known)]
        headers = headers_among(text, row, self._grid.delimiter)
        is_page = any(kind == "headers" for _, kind in lines)
        is_page |= headers is not None and headers.labels == self.heading.labels
        has_text = any(kind == "message" for _, kind in lines)
        return _Gap(text, headers, is_page, has_text, row.apart or self._apart, self.goes_on(row))

    def _verdict_on_misfit(self, row: Row, gap: _Gap) -> _Verdict:
        """It starts another table if it has a title, and does not look like a damaged row."""
        is_hurt = rows.DAMAGE.search(rows.text_of(row)[:2000]) or self._is_cut_short(row)
        if (is_hurt and not (gap.headers and gap.apart)) or (gap.goes_on and not gap.apart):
            return "unclear"
        is_set_off = gap.apart and (gap.text or gap.has_text or not self.heading.row)
        return "other" if is_set_off or not all(map(rows.is_sentence, gap.text)) else "unclear"

    def _verdict_on_row(self, row: Row, gap: _Gap, only_first: bool) -> _Verdict:
        """It goes on with this table, unless the text before it is a title or has other headers."""
        text, headers, is_page, _, apart, goes_on = gap
        if not text or (is_page and not only_first):
            return "same"
        own, last = self.heading, text[-1]
        is_sentence, is_comment = rows.is_sentence(last), all(map(rows.is_comment, text))
        restarts = not goes_on and rows.is_sorted(self.rows[-5:], self.shape.lead)
        is_steady = goes_on and len(self.rows) > 1
        # The title of a sibling is worded like this table's, or is set off as that is.
        like = [title for title in self.titles if any(rows.is_like(title, t) for t in text)]
        is_sibling = apart and row.apart == self.rows[0].apart and not (is_sentence or goes_on)
        if is_page:
            if not like and (is_sentence or is_comment) and not restarts:
                return "same"
            if like or (apart and not goes_on):
                return "other"
            return "same" if goes_on and not apart else "unclear"
        if like and (only_first or not (own.row or is_comment)):
            if not goes_on or (not is_comment and (apart or like[0] is self.titles[0])):
                return "other"
            return "same" if is_comment else "unclear"
        if headers and own.row and _is_padded(headers.row) >= _is_padded(own.row):
            starts_alike = headers.labels[0] == own.labels[0] != "" and len(own.labels) > 1
            if is_comment:
                return "unclear" if apart and own.labels[1:] and not is_sentence else "same"
            if starts_alike or (is_sibling and own.labels[1:]):
                return "unclear" if is_sentence else "other"
            if not is_sentence:
                return "same" if is_steady and not apart else "unclear"
        if rows.is_summary(last) and len(last.cells) < 3 and not rows.holds_values(last):
            return "unclear"  # Its numbers may be these.
        if is_comment or (is_sentence and not (restarts and (apart or not own.row))):
            return "same"
        if own.row:
            return "same" if is_steady or not (apart and self._grid.is_log) else "unclear"
        return "same" if is_steady and not apart else "other" if is_sibling else "unclear"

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

    def _is_cut_short(self, row: Row) -> bool:
        ours, theirs = (list(map(rows.form, r.cells)) for r in (self.rows[-1], row))
        is_part = theirs != ours and (
            theirs == ours[: len(theirs)] or theirs[1:] == ours[1 - len(theirs) :]
        )
        return is_part and not (row.apart or self._apart)

    def _check_headers(self) -> None:
        """Note a further line of headers, above these or below. A title is worded otherwise."""
        header = self.heading.row
        for line in (*self.titles[-1:], *(row for row, _ in self.passed[:1])) if header else ():
            is_other = rows.is_units(line) or rows.is_rule(line) or rows.holds_values(line)
            if header is None or is_other or rows.is_sentence(line) or ":" in rows.text_of(line):
                continue
            is_twin = len({*line.cells} - {""}) == len(header.cells) > 1 and not rows.is_like(
                header, line
            )
            is_twin &= line.number == header.number - 1 and _is_padded(line) == _is_padded(header)
            self._has_twin_headers |= is_twin and (self._grid.is_log or self._grid.delimiter == " ")
            self.shape.is_stacked |= is_twin or line.number == header.number + 1


def _is_padded(row: Row | None) -> bool:
    return row is not None and "  " in rows.text_of(row).strip(" #%!")


def _is_extreme(row: Row) -> bool:
    first, *rest = rows.filled(row)
    is_row = rows.is_summary(row) and 2 * sum(map(is_value, rest)) >= len(rest) > 0
    return is_row and label(first).lower().startswith(("min", "max"))

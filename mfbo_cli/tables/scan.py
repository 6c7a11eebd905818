"""Going through a file from where its table starts: its pages, and the other tables among them."""

import math
import re
from collections import deque
from collections.abc import Iterable
from dataclasses import replace
from itertools import islice

from mfbo_cli.errors import InputError
from mfbo_cli.tables import rivals, rows
from mfbo_cli.tables.account import Kind
from mfbo_cli.tables.blocks import Block
from mfbo_cli.tables.finder import Finder, Start
from mfbo_cli.tables.grid import Row
from mfbo_cli.tables.headers import Headers
from mfbo_cli.tables.headings import ROWS_BELOW, Heading, headers_among
from mfbo_cli.tables.numbers import is_number, is_value
from mfbo_cli.tables.sections import table_sections, windows
from mfbo_cli.tables.table import column_number

_FEW_ROWS = 5
_FIGURES = re.compile(r"\W*\d\S*(?!\S| [^\W\d])")  # The start of a row, and not of `14 cases`.
_DECIMALS = re.compile(r"[-+]?\d*\.\d+(?:E[-+]\d+)?|\s")


class Scan:
    def __init__(self, finder: Finder, start: Start) -> None:
        self._finder, self._start, self._grid = finder, start, start.grid
        self._only_first = finder.fmt.after is not None
        self._headed: list[tuple[Row, Row]] = []  # Lines with the names, and the numbers below.

    def read(self) -> tuple[list[Row], list[tuple[Row, Kind]]]:
        """The table's rows, over all its pages, and the lines that were passed over."""
        grid, fmt = self._grid, self._finder.fmt
        skipped: list[Row] = []
        taken: list[Block] = []
        others: list[Block] = []
        for section in table_sections(grid.rows(), grid.name, fmt, skipped):
            own, rest = self._blocks(section)
            if self._finder.position is not None:  # Rows that start with a word give way.
                firm = [block for block in own if block.is_firm(by_headers=self._only_first)]
                rest += {*own} - {*firm} if firm else ()
                own = firm or own
            taken += own[:1] if self._only_first else own
            others += rest + own[1:] * self._only_first
        # Headers may be printed again above the totals.
        taken = [b for b in taken if b.fault or not all(map(rows.is_summary, b.rows))] or taken
        for block in taken:
            if fault := block.fault or block.wrapping():
                raise self._refusal(block.line, *fault)
            if not self._only_first and self._identity(block) != self._identity(taken[0]):
                name, key = next(iter(self._start.columns), ""), fmt.key("after")
                remedy = f" Give {key} a regex for a line above the right one." if key else ""
                raise InputError(
                    f"{grid.name} has different tables with a column '{name}', at lines "
                    f"{taken[0].line} and {block.line}.{remedy}"
                )
        for block in others if taken and not (grid.is_log or self._only_first) else ():
            if block.line > taken[0].line:  # In a user's file, it may hold more of their data.
                row, complaint = block.rows[0], taken[0].shape.complaint(block.rows[0], None)
                raise self._refusal(taken[0].line, row, f"{complaint}, and may start another table")
        if taken:
            self._refuse_rivals(taken)
        passed = [line for block in taken for line in block.passed]
        passed += [(row, "other table") for block in others for row in block.rows[:1]]
        passed += [(row, "skip") for row in skipped]
        return [row for block in taken for row in self._arranged(block)], passed

    def _blocks(self, section: Iterable[Row]) -> tuple[list[Block], list[Block]]:
        """The tables of a section that are sought, and the others that follow the first of them."""
        grid, words = self._grid, self._finder.words
        own: list[Block] = []
        others: list[Block] = []
        above: deque[Row] = deque(maxlen=ROWS_BELOW)
        block: Block | None = None
        is_stray = False
        for line, below in windows(section):
            kind, home = block.kind(line) if block else None, own[-1] if own else None
            is_home = block is not None and block is home
            is_known = (kind == "row" and rows.holds_values(line, words)) or (
                is_home and kind == "headers"
            )
            if not is_known and (heading := self._page(line, below, home)):
                if not (home and is_home and heading.labels == home.heading.labels):
                    own.append(block := Block(grid, heading, [*above], words))
                    # A remark amid rows may have the name, where their own headers do not fit.
                    for earlier in above if not home and rows.is_sentence(line) else ():
                        block.claim(earlier)
                    above.clear()
                    continue
                kind = "headers"
            elif not is_known and self._start.heading.row:
                names = [name for name in self._start.columns if not column_number(name)]
                if numbers := rivals.numbers_under(line, below, names):
                    self._headed.append((line, numbers))
            is_taken = block and block.take(line, kind, only_first=self._only_first)
            if not is_taken and home and home.fault and home.shape.is_counted:
                break
            if not is_taken and (block or self._may_start(line, above, below)):
                block, kind = Block.at(grid, line, [*above], words), "row"
                (own if self._may_start(line, above, below) else others).append(block)
                is_stray = bool(home and self._is_stray(block, home, is_home, is_stray))
            if home and is_stray and block is not own[-1]:
                home.claim(line)
            if kind == "row":
                above.clear()
            else:
                above.append(line)
        return [b for b in own if b.rows or b.fault or not grid.is_log], others

    def _is_stray(self, block: Block, home: Block, is_next: bool, was_stray: bool) -> bool:
        """Whether a table that follows `home` may be a message, or more rows after one."""
        first = block.rows[-1]
        heading = block.heading
        is_titled = any(rows.is_title(line) for line in block.titles[-2:-1])
        if (
            heading.is_laid_out or (heading.row and is_titled)
        ) and heading.labels != home.heading.labels:
            return False
        is_near = first.number - home.shape.first.number < len(home.rows) + ROWS_BELOW
        if not rows.is_mostly_values(first) or (was_stray and is_near and not is_next):
            return True
        is_bare = not any(map(rows.terms, block.titles))
        goes_on = home.heading.row is not None and home.goes_on(first)
        return not (is_next or heading.row) and (is_bare or goes_on)

    def _may_start(self, row: Row, above: deque[Row], below: deque[Row]) -> bool:
        """Whether a table that is sought by position starts here."""
        position = self._finder.position
        is_labelled = position and position < len(row.cells) and all(map(is_value, row.cells[1:]))
        if self._only_first and is_labelled and not rows.is_summary(row):
            headers = headers_among([*above], row, self._grid.delimiter)
            if headers and headers.is_laid_out:
                return True
        # In a lone column, stars are a number that overflowed, unless they frame a title.
        is_lone = position == 0 and len(self._start.heading.labels) == 1
        if not (is_lone and rows.is_overflow(row)):
            return self._finder.may_start(row)
        sides = (list(islice(side, 2)) for side in (reversed(above), below))
        return not any(s[1:] and s[1].text == row.text and rows.terms(s[0]) for s in sides)

    def _page(self, row: Row, below: deque[Row], home: Block | None) -> Heading | None:
        """`row` as headers with the names, which start the table or another like it."""
        heading, first = self._start.heading, self._start.heading.row
        if first is None:
            return None
        if row.cells == first.cells:
            return replace(heading, row=row)
        if row.number < first.number:
            return None
        if home and (rows.is_message(row) or row.number < home.shape.first.number):
            return None
        other = self._finder.headed_by(self._grid, row, below)
        if other is None or not other.merit[0] or other.merit < self._start.merit:
            return None
        # With other names, it may be a message. The table then judges that for itself.
        is_alike = 2 * len({*other.heading.labels} & {*heading.labels}) > len(other.heading.labels)
        is_unsure = home and (self._only_first or rows.is_sentence(row))
        return other.heading if is_alike or not is_unsure else None

    def _refuse_rivals(self, taken: list[Block]) -> None:
        """Numbers under the names must not be left for a table that has no better claim to them.

        They may be its first rows. Or they are the table, and titles such as `Run 3` were read.
        """
        first, read = taken[0], {row.number for block in taken for row in block.rows}
        fault = "has cells that its headers do not clearly name"
        if (header := self._start.heading.row) and first.rows and min(read) < header.number:
            raise self._refusal(first.line, first.rows[0], fault)  # They fit only a later page.
        for block in taken if header else ():
            top = block.rows[0].number if block.rows else math.inf
            between = [row for row, _ in block.passed[:ROWS_BELOW] if row.number < top]
            numbers = block.heading.row and rivals.numbers_under(block.heading.row, between, ())
            if numbers and _FIGURES.match(rows.text_of(numbers)):
                raise self._refusal(block.line, numbers, fault)
        is_worded, width = not first.shape.is_counted, len(first.shape.first.cells)
        for line, numbers in self._headed:
            if line.number > first.line:
                is_read = numbers.number in read
                is_rival = is_number(numbers.cells[0]) if is_read else len(read) < _FEW_ROWS
                is_rival &= is_worded
            else:
                is_named = all(map(Headers(line.cells).matching, self._start.columns))
                is_rival = is_named or bool(header and rows.is_comment(header))
                is_rival &= numbers.number not in read and len(numbers.cells) >= width
            if is_rival:
                raise self._refusal(first.line, numbers, fault)

    def _identity(self, block: Block) -> object:
        """What the pages of one table share. A title that differs only in its time is the same."""
        if block.heading.row:
            return block.heading.labels
        titles = [_DECIMALS.sub("", rows.text_of(r)) for r in block.titles if not rows.is_rule(r)]
        return len(block.heading.labels), titles[-1:]

    def _arranged(self, block: Block) -> list[Row]:
        """Its rows, with the sought cells in the columns that they have in the first table."""
        first = self._start.heading
        if first.row is None or block.heading.labels == first.labels:
            return block.rows
        headers = Headers(block.heading.labels, self._finder.names)
        places = {c: next(iter(headers.matching(n)), None) for n, c in self._start.columns.items()}
        columns = [places.get(column) for column in range(len(first.labels))]
        return [row._replace(cells=list(map(row.cell, columns))) for row in block.rows]

    def _refusal(self, top: int, row: Row, fault: str) -> InputError:
        fmt, unit = self._finder.fmt, "line" if self._grid.is_log else "row"
        advice = fmt.edit(
            " Give each column a header and a value, and quote text with a delimiter."
        )
        if fmt.key("skip"):
            advice += (
                f" If the table of {unit} {top} ends above it, give {fmt.key('until')} a regex for "
                f"a line that follows the table. {fmt.key('skip')} passes over lines that are no "
                f"rows, and {fmt.key('lines_per_row')} joins records that span lines."
            )
        return InputError(f"{self._grid.name}, {unit} {row.number} {fault}.{advice}")

"""Going through a file from where its table starts: its pages, and the other tables among them."""

import re
from collections import deque
from collections.abc import Iterable
from dataclasses import replace
from itertools import islice

from mfbo_cli.errors import InputError
from mfbo_cli.tables import rows
from mfbo_cli.tables.account import Kind
from mfbo_cli.tables.blocks import Block
from mfbo_cli.tables.finder import Finder, Start
from mfbo_cli.tables.grid import Row
from mfbo_cli.tables.headers import Headers, mentioned
from mfbo_cli.tables.headings import ROWS_BELOW, Heading
from mfbo_cli.tables.numbers import is_value
from mfbo_cli.tables.sections import table_sections, windows

_DECIMALS = re.compile(r"[-+]?\d*\.\d+(?:E[-+]\d+)?|\s")


class Scan:
    def __init__(self, finder: Finder, start: Start) -> None:
        self._finder, self._start, self._grid = finder, start, start.grid
        self._only_first = finder.fmt.after is not None

    def read(self) -> tuple[list[Row], list[tuple[Row, Kind]]]:
        """The table's rows, over all its pages, and the lines that were passed over."""
        grid, fmt = self._grid, self._finder.fmt
        skipped: list[Row] = []
        taken: list[Block] = []
        others: list[Block] = []
        for section in table_sections(grid.rows(), grid.name, fmt, skipped):
            own, rest = self._blocks(section)
            if self._finder.position is not None:  # Rows that start with a word give way.
                counted = [block for block in own if block.shape.is_counted]
                rest += [block for block in own if counted and not block.shape.is_counted]
                own = counted or own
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
            if block and block.take(line, kind, only_first=self._only_first):
                if (
                    kind == "row"
                    and home
                    and not is_home
                    and not rows.is_mostly_values(block.rows[0])
                ):
                    home.claim(line)
            elif home and home.fault and home.shape.is_counted:
                break
            elif block or self._may_start(line, above, below):
                block, kind = Block.at(grid, line, [*above], words), "row"
                (own if self._may_start(line, above, below) else others).append(block)
                # A lone row such as `Table 21` under a title gives way to numbers under the name.
                is_lone = home and is_home and len(home.rows) == 1 and not home.shape.is_counted
                if (
                    home
                    and is_lone
                    and any(mentioned(self._finder.names, rows.text_of(r)) for r in above)
                ):
                    home.fault = line, "has cells that its headers do not clearly name"
                is_bare = not any(map(rows.terms, above))
                if (
                    home
                    and not (is_home or block.heading.row)
                    and (is_bare or (home.heading.row and home.goes_on(line)))
                ):
                    home.claim(line)
            if kind == "row":
                above.clear()
            else:
                above.append(line)
        return [b for b in own if b.rows or b.fault or not grid.is_log], others

    def _may_start(self, row: Row, above: deque[Row], below: deque[Row]) -> bool:
        """In a lone column, stars are a number that overflowed, unless they frame a title."""
        is_lone = self._finder.position == 0 and len(self._start.heading.labels) == 1
        if not (is_lone and rows.is_overflow(row)):
            return self._finder.may_start(row)
        sides = (list(islice(side, 2)) for side in (reversed(above), below))
        return not any(s[1:] and s[1].text == row.text and rows.terms(s[0]) for s in sides)

    def _page(self, row: Row, below: deque[Row], home: Block | None) -> Heading | None:
        """`row` as headers with the names, which start the table or another like it."""
        heading, first = self._start.heading, self._start.heading.row
        if first is None:
            return None
        if row.number <= first.number:
            return heading if row.number == first.number else self._earlier_page(row, below)
        if row.cells == first.cells:
            return replace(heading, row=row)
        if home and (rows.is_message(row) or row.number < home.shape.first.number):
            return None
        other = self._finder.headed_by(self._grid, row, below)
        if other is None or not other.merit[0] or other.merit < self._start.merit:
            return None
        # With other names, it may be a message. The table then judges that for itself.
        is_alike = 2 * len({*other.heading.labels} & {*heading.labels}) > len(other.heading.labels)
        is_unsure = home and (self._only_first or rows.is_sentence(row))
        return other.heading if is_alike or not is_unsure else None

    def _earlier_page(self, row: Row, below: deque[Row]) -> Heading | None:
        """Rows under headers that do not fit them must not be lost to headers further down."""
        heading, names = self._start.heading, [*self._start.columns]
        if not (
            heading.row
            and heading.sample
            and names
            and mentioned(names, rows.text_of(row)) == names
        ):
            return None
        nearest = next((line for line in below if not _is_frame(line)), row)
        if nearest.number > heading.row.number or rows.holds_values(row):
            return None
        is_same = row.cells == heading.row.cells
        is_alike = len(nearest.cells) == len(heading.sample[0].cells)
        is_header = rows.is_comment(heading.row) or all(map(Headers(row.cells).matching, names))
        if is_alike and all(map(is_value, nearest.cells)) and (is_same or is_header):
            raise self._refusal(
                row.number, nearest, "has cells that its headers do not clearly name"
            )
        return (
            heading
            if is_same
            and (
                rows.is_mostly_values(nearest)
                or rows.is_rule(nearest)
                or (is_alike and rows.holds_values(nearest))
            )
            else None
        )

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


def _is_frame(row: Row) -> bool:
    return (rows.is_rule(row) or rows.is_units(row)) and "***" not in rows.text_of(row)

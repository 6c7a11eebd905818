"""Finding where a table starts, in a user's file or a program's output, and with what delimiter."""

import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice, takewhile
from typing import NamedTuple

from mfbo_cli.errors import InputError
from mfbo_cli.tables import rows
from mfbo_cli.tables.grid import HEAD_ROWS, Grid, Row, first_rows
from mfbo_cli.tables.headers import Headers, label, mentioned
from mfbo_cli.tables.headings import LEGEND, Heading, headings
from mfbo_cli.tables.numbers import is_number, is_value, parse_number
from mfbo_cli.tables.sections import table_sections, windows
from mfbo_cli.tables.settings import TableFormat

PLAIN_NUMBERS = re.compile(r"[\d\s.,;|eE+()-]*")
# A line with Fortran's carriage control in its margin, or a row that is commented out.
_IN_MARGIN = re.compile(r"[01] {10,}[^\W\d]|#\d+ ")


class Start(NamedTuple):
    """Where a table starts, in one reading of its file. `columns` are those that were sought.

    Readings of equal `merit` are rivals that must agree, and `polish` chooses among them.
    """

    grid: Grid
    heading: Heading
    columns: dict[str, int]
    merit: tuple[float, ...]
    polish: tuple[float, ...] = ()


@dataclass(frozen=True)
class Finder:
    """Seeks the headers with most of the `names`, or else rows that have the `position`, from 0.

    `words` are the values that cells of text are known to hold. In a log, no header with a name
    is below `last_line`.
    """

    fmt: TableFormat
    names: Sequence[str] = ()
    words: Collection[str] = ()
    position: int | None = None
    last_line: int = HEAD_ROWS

    def start(self, grids: Sequence[Grid]) -> Start | None:
        """The best reading. If another is as good and gives other numbers, neither is taken."""
        starts = self._starts(grids)
        if not starts:
            return None
        top = max(start.merit for start in starts)
        rivals = [start for start in starts if start.merit == top]
        if grids[0].sheet is None:
            rivals = [start for start in rivals if not any(_is_title(start, s) for s in rivals)]
        elif len(fitting := [s for s in (rivals if self.names else starts) if s.columns]) > 1:
            key, names = self.fmt.key("sheet"), ", ".join(repr(s.grid.sheet) for s in fitting)
            remedy = f"Choose one with {key}=NAME." if key else "Save one as a file of its own."
            raise InputError(f"{grids[0].path}: the sheets {names} all fit. {remedy}")
        best = max(rivals, key=lambda start: start.polish)
        for name in () if best.heading.is_firm else best.columns:
            self._refuse_disagreement([s for s in rivals if name in s.columns], name)
        return best

    def labels(self, grid: Grid) -> Iterator[str]:
        """The headers that a log does have, for a message."""
        for row, below in islice(windows(grid.readable()), 2000):
            if not any(map(is_number, row.cells)):
                for found in headings(row, below, grid.delimiter, (), strict=True):
                    yield from filter(None, found.labels if found.fits else ())

    def headed_by(
        self, grid: Grid, row: Row, below: Iterable[Row], *, nameless: bool = False
    ) -> Start | None:
        """`row` as headers that have some of the names. If `nameless`, they need have none."""
        text = rows.text_of(row)
        if grid.is_log and (PLAIN_NUMBERS.fullmatch(text) or is_value(row.cells[0])):
            return None
        names = mentioned(self.names, " ".join(map(label, row.cells)))
        names = list(self.names) if LEGEND.match(text) else names
        if not (names or nameless):
            return None
        for found in headings(row, below, grid.delimiter, self.words, strict=grid.is_log):
            headers = Headers(found.labels if names else [], self.names)
            columns = {name: match[0] for name in names if (match := headers.matching(name))}
            has_value = any(is_value(found.first_cell(column)) for column in columns.values())
            has_value |= grid.delimiter != " " and len(found.labels) > 1  # It may just be blank.
            if not grid.is_log or (found.fits and columns and has_value):
                cells = found.sample[0].cells if found.sample else []
                is_worded = grid.is_log or not any(map(is_number, found.labels))
                merit = found.fits and bool(columns), bool(cells), len(set(columns.values()))
                polish = is_worded, found.fits, has_value, found.is_firm, sum(map(is_value, cells))
                return Start(grid, found, columns, merit, (*polish, -len(found.labels)))
        return None

    def may_start(self, row: Row) -> bool:
        """Whether a table that is sought by `position` may start with `row`."""
        if self.position is None or len(row.cells) <= self.position:
            return False
        is_text = rows.is_summary(row, self.words) or _IN_MARGIN.match(row.text or "")
        return rows.is_mostly_values(row, self.words) and not is_text

    def _starts(self, grids: Sequence[Grid]) -> list[Start]:
        if self.position is None:
            return [start for grid in grids if (start := self._by_headers(grid))]
        for count in (
            2 * HEAD_ROWS,
            None,
        ):  # A wrong delimiter finds nothing, however long it takes.
            starts = [start for grid in grids if (start := self._by_numbers(grid, count))]
            if any(start.merit[0] == HEAD_ROWS for start in starts):
                break
        # Where a delimiter gives the same cells, spaces would only take more lines for rows.
        firsts = [s.heading.sample[0] for s in starts if s.grid.delimiter != " "]
        divided = [row for row in firsts if len(row.cells) > 1]
        return [s for s in starts if s.grid.delimiter != " " or s.heading.sample[0] not in divided]

    def _by_headers(self, grid: Grid) -> Start | None:
        """In a log, the first headers that fit. Elsewhere the best, if only for a message."""
        lines = grid.readable()
        if grid.is_log:
            lines = takewhile(lambda row: row.number <= self.last_line + HEAD_ROWS, lines)
        found: list[Start] = []
        for section in table_sections(lines, grid.name, self.fmt, []):
            for row, below in windows(section if grid.is_log else first_rows(section)):
                if found and (all(map(is_value, row.cells)) or rows.is_rule(row)):
                    continue
                is_any = not grid.is_log and not any(all(start.polish[:2]) for start in found)
                if start := self.headed_by(grid, row, below, nameless=is_any):
                    found.append(start)
                    if grid.is_log:
                        return start
            if any(start.merit[0] for start in found):
                break
        top = max(((start.merit, start.polish[:3]) for start in found), default=None)
        best = [start for start in found if (start.merit, start.polish[:3]) == top]
        return next((s for s in reversed(best) if s is best[0] or _is_title(best[0], s)), None)

    def _by_numbers(self, grid: Grid, count: int | None) -> Start | None:
        parts = table_sections(grid.readable(), grid.name, self.fmt, [])
        sample = list(first_rows(filter(self.may_start, islice(chain.from_iterable(parts), count))))
        if not sample:
            return None
        first = next((row for row in sample if is_value(rows.filled(row)[0])), sample[0])
        if grid.delimiter == " " and label(first.cells[0]).endswith(",") and not self.fmt.delimiter:
            return None
        cells, column = rows.filled(first), self.position or 0
        share = sum(is_value(cell) or cell in self.words for cell in cells) / len(cells)
        heading = Heading(None, [""] * len(first.cells), grid.delimiter, [first], True)
        # A user who gives columns by number has several, so 1,5 is two of them.
        merit = len(sample), share, 0 if grid.is_log else len(cells)
        return Start(grid, heading, {str(column + 1): column}, merit)

    def _refuse_disagreement(self, starts: Sequence[Start], name: str) -> None:
        """Readings must agree in their first number, and in each row that their samples share."""
        seen: dict[int, dict[object, str]] = {}
        for grid, heading, columns, *_ in starts:
            for row in heading.sample if heading.fits else ():
                if not is_number(cell := heading.cut(row).cell(columns[name])):
                    continue
                # The digits count too: if 3,0 and 3 agree, it is by chance.
                numbers = seen.setdefault(0 if row is heading.sample[0] else row.number, {})
                value = parse_number(cell), re.sub(r"\D", "", label(cell))
                numbers[value] = f"{label(cell)} if the delimiter is {grid.delimiter!r}"
                if len(numbers) > 1:
                    key, both = self.fmt.key("delimiter"), ", and ".join(numbers.values())
                    remedy = f"Set {key}." if key else "Save it with one delimiter."
                    raise InputError(f"{grid.name}, row {row.number}: a value is {both}. {remedy}")


def _is_title(start: Start, other: Start) -> bool:
    """Of two lines with the names and no values between them, the upper is a title."""
    upper, lower = start.heading, other.heading
    if not (upper.row and lower.row and start.columns and upper.sample and lower.sample):
        return False
    is_remark = rows.is_comment(lower.row) and not rows.is_comment(upper.row)
    is_same = upper.sample[0].number == lower.sample[0].number
    return is_same and upper.row.number < lower.row.number and not is_remark

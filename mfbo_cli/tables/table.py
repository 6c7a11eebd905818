"""A user's table once it is found: its columns by name, and the numbers in its cells."""

import math
from collections.abc import Sequence
from functools import cached_property

from mfbo_cli.errors import InputError, suggest
from mfbo_cli.tables.grid import Grid, Row
from mfbo_cli.tables.headers import Headers, label
from mfbo_cli.tables.numbers import Habits, doubtful_mark, is_blank, is_number, parse_number
from mfbo_cli.tables.settings import TableFormat


class Table:
    """The rows of data under one row of headers."""

    def __init__(self, grid: Grid, headers: Headers, rows: list[Row], fmt: TableFormat) -> None:
        self.name = grid.name
        self.headers = headers
        self.rows = rows
        self.fmt = fmt
        self._delimiter = grid.delimiter
        self._decimal = fmt.decimal_mark
        self._wide = any(len(row.cells) > 1 for row in rows)
        self._column_habits: dict[int, Habits] = {}

    def find(self, *names: str) -> int | None:
        """The column of the first of `names` that has one, by the user's mapping or by itself."""
        mapped = [self.fmt.columns[name] for name in names if name in self.fmt.columns]
        for header in (*mapped, *names):
            columns = self._matching(header, header in mapped)
            columns = [column for column in columns if column not in self.ignored]
            if len(columns) > 1:
                raise self.either(names[0], columns)
            if columns:
                return columns[0]
        return None

    def either(self, name: str, columns: Sequence[int]) -> InputError:
        found = " and ".join(f"'{self.headers.labels[c]}' (column {c + 1})" for c in columns[:5])
        key = f"{self.fmt.key('columns')}.{name}" if self.fmt.key("columns") else ""
        return InputError(
            f"{self.name}: {found} could each be '{name}'. Choose one, by its header or its "
            f"number, with {key or self.fmt.key('column')}."
        )

    @cached_property
    def ignored(self) -> set[int]:
        columns = set()
        for header in self.fmt.ignore:
            if not (found := self._matching(header, True)):
                advice = suggest(header, filter(None, self.headers.labels[:50]))
                raise InputError(
                    f"{self.fmt.key('ignore')}: {self.name} has no column '{header}'. {advice}"
                )
            columns.update(found)
        return columns

    def _matching(self, header: str, by_number: bool) -> list[int]:
        columns = self.headers.matching(header)
        if not columns and by_number and (number := column_number(header)):
            return [number - 1] if number <= len(self.headers.labels) else []
        return columns

    def require(self, name: str) -> int:
        column = self.find(name)
        if column is None:
            raise self.missing(name)
        return column

    def missing(self, name: str) -> InputError:
        header = self.fmt.columns.get(name, name)
        labels = [excerpt(text) for text in self.headers.labels if text]
        hint = suggest(header, labels)
        if not hint.startswith("Did"):
            hint = f"Its headers are: {', '.join(labels[:12])}{', …' * (len(labels) > 12)}."
        if key := self.fmt.key("columns"):
            hint += f" Add the column, or name it with {key}.{name}=HEADER."
        return InputError(f"{self.name} has no column '{header}'. {hint}")

    def where(self, row: Row, column: int) -> str:
        header = excerpt(self.headers.labels[column]) if column < len(self.headers.labels) else ""
        return f"{self.name}, row {row.number}, column {repr(header) if header else column + 1}"

    def number(self, row: Row, column: int) -> float | None:
        """The cell's value: None if it is blank, and NaN for a mark such as #N/A."""
        cell = row.cell(column)
        if is_blank(cell):
            return None
        decimal = self._decimal
        if decimal is None and (mark := doubtful_mark(cell)):
            decimal = self._settle(mark, row, column)
        value = parse_number(cell, decimal)
        if value is None:
            raise InputError(f"{self.where(row, column)}: {self._not_a_number(label(cell))}")
        return value

    def finite(self, row: Row, column: int) -> float:
        value = self.number(row, column)
        if value is None or not math.isfinite(value):
            shown = "is empty" if value is None else f"holds '{excerpt(label(row.cell(column)))}'"
            remedy = self.fmt.edit(" Give a number, or remove the row.")
            raise InputError(f"{self.where(row, column)} {shown}.{remedy}")
        return value

    def _not_a_number(self, text: str) -> str:
        if text.startswith("="):
            remedy = "Save the file from a spreadsheet program, which stores a formula's value."
        elif is_number(text):
            remedy = f"It does not fit {self.fmt.key('decimal')}={self.fmt.decimal}."
        else:
            remedy = self.fmt.edit("Write it plainly, as in -1.5, with no unit.")
        return f"{excerpt(text)!r} is not a number. {remedy}".rstrip()

    @cached_property
    def _habits(self) -> Habits:
        return Habits.of(cell for row in self.rows for cell in row.cells)

    def _settle(self, mark: str, row: Row, column: int) -> str:
        """The decimal mark for a cell such as 1,234, going by its column and then by the table."""
        if column not in self._column_habits:
            self._column_habits[column] = Habits.of(other.cell(column) for other in self.rows)
        decimal = self._column_habits[column].decimal_for(mark) or self._habits.decimal_for(mark)
        if decimal:
            return decimal
        semicolons = self._delimiter == ";" and self._wide
        if mark == "." and "," not in self._habits.decimals and not semicolons:
            return "."
        cell, key = row.cell(column), self.fmt.key("decimal")
        remedy = f"Set {key}=point or {key}=comma." if key else "Write it with more decimals."
        raise InputError(
            f"{self.where(row, column)}: '{cell}' could be {parse_number(cell, mark):g} or "
            f"{parse_number(cell, ',' if mark == '.' else '.'):g}. {remedy}"
        )


def column_number(text: str) -> int | None:
    """The position, from 1, that a user gives in place of a header."""
    return int(text) if text.isascii() and text.isdigit() and len(text) < 9 else None


def excerpt(text: str) -> str:
    return text if len(text) <= 60 else text[:59] + "…"

"""Designs from a user's table."""

import logging
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from mfbo_cli.design.columns import variable_column
from mfbo_cli.design.space import Design, Space
from mfbo_cli.design.variables import Value, matching_choice, short_text, text_of
from mfbo_cli.errors import InputError
from mfbo_cli.tables.grid import Row
from mfbo_cli.tables.headers import fold, label, spelling, stated_unit
from mfbo_cli.tables.mixtures import unrounded
from mfbo_cli.tables.numbers import is_blank, is_number, parse_number
from mfbo_cli.tables.read import read_table
from mfbo_cli.tables.settings import TableFormat
from mfbo_cli.tables.table import Table

log = logging.getLogger(__name__)

_ROWS_NAMED = 5
_SINGLE_PRECISION = 2e-7


def read_designs(path: Path, space: Space, fmt: TableFormat) -> list[Design]:
    """One design a row, in the table's order. Fixed variables need no column."""
    table = read_table(path, variable_headers(space), fmt, known_words(space))
    designs = designs_in(table, table.rows, space)
    if not designs:
        raise InputError(f"{table.name} has headers but no designs. Add a row for each.")
    refuse_outside(table, table.rows, designs, space)
    return designs


def variable_headers(space: Space) -> list[str]:
    return list(dict.fromkeys([*space.all_names, *map(variable_column, space.all_names)]))


def known_words(space: Space) -> set[str]:
    """The text that a cell may hold as a variable's value, as it is written or in another case."""
    texts = [text_of(value).strip() for name in space.all_names for value in _choices(space, name)]
    return {form for text in texts for form in (text, text.lower(), text.upper(), text.title())}


def variable_columns(table: Table, names: Sequence[str]) -> dict[str, int]:
    """The column of each variable that has one. Our own tables prefix a name such as `phase`."""
    columns = {}
    for name in names:
        headers = [name] if name in table.fmt.columns else [variable_column(name), name]
        column = table.require(name) if name in table.fmt.columns else table.find(*headers)
        if column is not None:
            columns[name] = column
    refuse_shared_columns(table, columns)
    return columns


def designs_in(table: Table, rows: list[Row], space: Space) -> list[Design]:
    """The designs in `rows`, as a sampler would give them, whether or not they lie in the space."""
    columns = variable_columns(table, space.all_names)
    for variable in space.variables:
        if variable.name in columns or variable.name in space.fixed or variable.when:
            continue
        if not variable.distribution:
            raise table.missing(variable.name)
        log.warning("%s has no column '%s', so it takes its mean.", table.name, variable.name)
    for name in space.fixed.keys() - columns.keys():
        log.info("%s has no column '%s', so it takes its fixed value.", table.name, name)
    _note_units(table, columns, space)
    designs = [design_in(table, row, columns, space) for row in rows]
    designs = _on_equations(table, rows, designs, space)
    for name in space.formulas.keys() & columns.keys():
        _note_other_formula(table, rows, designs, name, columns[name])
    return designs


def design_in(
    table: Table, row: Row, columns: Mapping[str, int], space: Space, rest: Design | None = None
) -> Design:
    """The design in one row. What the row leaves blank is taken from `rest`."""
    given = {
        name: value
        for name, column in columns.items()
        if name not in space.formulas
        if (value := _value(table, row, column, space, name)) is not None
    }
    try:
        return space.complete((rest or {}) | given)
    except KeyError as error:
        name = error.args[0]
    if name not in columns:
        raise table.missing(name)
    cell = label(row.cell(columns[name]))
    shown = "is empty" if is_blank(cell) else f"holds '{cell}'"
    raise InputError(f"{table.where(row, columns[name])} {shown}. Give a value, or remove the row.")


def refuse_outside(table: Table, rows: list[Row], designs: list[Design], space: Space) -> None:
    faults = [
        f"row {row.number}: {reason}"
        for row, design in zip(rows, designs, strict=True)
        if (reason := space.violation(design))
    ]
    if faults:
        more = len(faults) - _ROWS_NAMED
        raise InputError(
            f"{table.name}, {'; '.join(faults[:_ROWS_NAMED])}"
            f"{f'; and {more:,} more rows' if more > 0 else ''}. "
            "Correct or remove such rows, or change the space to take them in."
        )


def conform(design: Design, space: Space) -> Design:
    """A design of the space as a sampler would give it, so that both share cached results."""
    return space.complete(design)


def is_rounded(value: float, exact: float, digits: int) -> bool:
    """Whether `value` is `exact` in single precision, or rounded to `digits` or more figures."""
    if math.isclose(value, exact, rel_tol=_SINGLE_PRECISION):
        return True
    return any(float(f"{exact:.{count}g}") == value for count in range(digits, 8))


def refuse_shared_columns(table: Table, columns: Mapping[str, int]) -> None:
    owners: dict[int, str] = {}
    for name, column in columns.items():
        owner = owners.setdefault(column, name)
        if owner != name:
            raise InputError(
                f"{table.name}: the column '{table.headers.labels[column]}' would be both "
                f"'{owner}' and '{name}'. Give each its own with {table.fmt.key('columns')}."
            )


def _choices(space: Space, name: str) -> tuple[Value, ...]:
    if name in space.described and space.described[name].choices:
        return space.described[name].choices
    held = space.fixed.get(name)
    return (held,) if isinstance(held, str | bool) else ()


def _value(table: Table, row: Row, column: int, space: Space, name: str) -> Any:
    """A variable's value in a cell, or None if the cell gives none."""
    cell = row.cell(column)
    if choices := _choices(space, name):
        if (choice := matching_choice(label(cell), choices)) in choices:
            return choice
        alike = [choice for choice in choices if spelling(text_of(choice)) == spelling(label(cell))]
        if len(alike) == 1:
            return alike[0]
        if is_number(cell) and not all(isinstance(choice, str) for choice in choices):
            return table.number(row, column)
        return None if is_blank(cell) or math.isnan(parse_number(cell) or 0) else label(cell)
    value = table.number(row, column)
    if value is None:
        return None
    if not math.isfinite(value):
        variable = space.described.get(name)
        # pandas and R write NaN or NA for what is inactive.
        return None if variable and variable.when else table.finite(row, column)
    return _without_round_off(value, space, name)


def _without_round_off(value: float, space: Space, name: str) -> float:
    """The bound, step, listed or fixed value that was saved as `value`, or else `value` itself."""
    if name in space.fixed and is_rounded(value, space.fixed[name], 4):
        return space.fixed[name]
    variable = space.described.get(name)
    if variable is None or variable.distribution:
        return value
    exact = min(max(value, variable.low), variable.high)
    if variable.is_discrete:
        exact = float(variable.from_unit(variable.to_unit(np.array([exact])))[0])
    if exact == value:
        return value
    room = (variable.high - variable.low) / (variable.count - 1 if variable.is_discrete else 1)
    if variable.scale == "log" or variable.values:
        room = min(room, abs(exact) or room)
    gap = abs(value - exact) / room
    is_noise = gap <= _SINGLE_PRECISION or (gap <= 1e-3 and is_rounded(value, exact, 4))
    return exact if is_noise else value


def _on_equations(
    table: Table, rows: list[Row], designs: list[Design], space: Space
) -> list[Design]:
    """The designs, with shares such as 0.3333 moved within their rounding to meet an equation."""
    if not (space.constraints and space.variables and space.region.equations):
        return designs
    moved = [unrounded(design, space) if space.violation(design) else design for design in designs]
    if changed := [r.number for r, a, b in zip(rows, designs, moved, strict=True) if a is not b]:
        log.warning(
            "%s: %d row(s), from row %d on, meet %s only within their rounding, and were adjusted.",
            *(table.name, len(changed), changed[0], space.region.equations[0].text),
        )
    return moved


def _note_units(table: Table, columns: Mapping[str, int], space: Space) -> None:
    for name in space.units.keys() & columns.keys():
        header = table.headers.labels[columns[name]]
        theirs, ours = stated_unit(header), space.units[name]
        if theirs and header != name and fold(theirs) != fold(ours):
            log.warning(
                "%s has the column '%s', but the study gives %s in %s. Units are not converted.",
                *(table.name, header, name, ours),
            )


def _note_other_formula(
    table: Table, rows: list[Row], designs: list[Design], name: str, column: int
) -> None:
    for row, design in zip(rows, designs, strict=True):
        if is_number(row.cell(column)) and not isinstance(design[name], str):
            stated = table.finite(row, column)
            if not math.isclose(stated, design[name], rel_tol=5e-3, abs_tol=1e-12):
                log.warning(
                    "%s holds %g, but the study's formula gives %s, which is used.",
                    *(table.where(row, column), stated, short_text(design[name])),
                )
                return

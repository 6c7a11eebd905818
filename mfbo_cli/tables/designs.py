"""Designs from a user's table."""

import logging
from pathlib import Path

from mfbo_cli.design.space import Design, Space
from mfbo_cli.errors import InputError
from mfbo_cli.tables.grid import Row
from mfbo_cli.tables.read import read_table
from mfbo_cli.tables.settings import TableFormat
from mfbo_cli.tables.table import Table

log = logging.getLogger(__name__)

_ROWS_NAMED = 5


def read_designs(path: Path, space: Space, fmt: TableFormat) -> list[Design]:
    """One design a row, in the table's order. Fixed variables need no column."""
    table = read_table(path, space.all_names, fmt)
    designs = designs_in(table, table.rows, space)
    if not designs:
        raise InputError(f"{table.name} has headers but no designs. Add a row for each.")
    refuse_outside(table, table.rows, designs, space)
    return [conform(design, space) for design in designs]


def designs_in(table: Table, rows: list[Row], space: Space) -> list[Design]:
    """The values in `rows` as they stand, whether or not they lie in the space."""
    searched = {name: table.require(name) for name in space.names}
    held = {}
    for name, value in space.fixed.items():
        column = table.require(name) if name in table.fmt.columns else table.find(name)
        if column is None:
            log.info("%s has no column '%s', so it takes its fixed %s.", table.name, name, value)
        else:
            held[name] = column
    _refuse_shared_columns(table, searched | held)
    designs = []
    for row in rows:
        design = {name: table.finite(row, c) for name, c in searched.items()} | dict(space.fixed)
        design |= {name: table.finite(row, c) for name, c in held.items() if row.cell(c) != ""}
        designs.append(design)
    return designs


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
            "Correct or remove such rows, or change space.variables to take them in."
        )


def conform(design: Design, space: Space) -> Design:
    """A design of the space as a sampler would give it, so that both share cached results."""
    return {v.name: v.plain(design[v.name]) for v in space.variables} | dict(space.fixed)


def _refuse_shared_columns(table: Table, columns: dict[str, int]) -> None:
    owners: dict[int, str] = {}
    for name, column in columns.items():
        owner = owners.setdefault(column, name)
        if owner != name:
            raise InputError(
                f"{table.name}: the column '{table.headers.labels[column]}' would be both "
                f"'{owner}' and '{name}'. Give each its own with {table.fmt.key('columns')}."
            )

"""The sheet that comes back from a lab: its results, and the designs that were really run."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from mfbo_cli.design.levels import Levels
from mfbo_cli.design.space import Design, Space
from mfbo_cli.design.trials import Evaluation, Trial
from mfbo_cli.design.variables import text_of
from mfbo_cli.errors import InputError
from mfbo_cli.tables.designs import (
    design_in,
    is_rounded,
    known_words,
    variable_columns,
    variable_headers,
)
from mfbo_cli.tables.grid import Row
from mfbo_cli.tables.headers import label
from mfbo_cli.tables.layout import Layout
from mfbo_cli.tables.numbers import is_blank, is_number
from mfbo_cli.tables.read import read_table
from mfbo_cli.tables.results import Answer, answer_in, evaluation_of, whole_number
from mfbo_cli.tables.settings import TableFormat
from mfbo_cli.tables.table import Table

log = logging.getLogger(__name__)

# The screen shows this many figures, and a spreadsheet saves more.
_FIGURES_SHOWN = 6


def read_answers(path: Path, outputs: Sequence[str], fmt: TableFormat) -> dict[int, Answer]:
    """The answer in each row that has been filled in, by the row's `id`."""
    table = read_table(path, ["id", *outputs, "status"], fmt)
    layout = Layout(table, None, outputs)
    return {number: answer for number, (_, answer) in _filled_in(table, layout).items()}


def read_sheet(
    path: Path,
    asked: Mapping[int, Trial],
    space: Space,
    levels: Levels,
    outputs: Sequence[str],
    fmt: TableFormat,
) -> dict[int, Evaluation]:
    """The evaluation for each `id` that is filled in, at the design and level in its row."""
    fmt = replace(fmt, level=None)
    headers = ["id", *outputs, "status", *variable_headers(space)]
    table = read_table(path, headers, fmt, {*known_words(space), *levels.names})
    layout = Layout(table, levels, outputs, space.all_names, by_rows=True)
    columns = variable_columns(table, space.all_names)
    evaluations = {}
    for number, (row, answer) in _filled_in(table, layout).items():
        if number not in asked:
            raise InputError(f"{path}: id {number} was never asked for. Correct it, or remove it.")
        trial = asked[number]
        design = _design_run(table, row, columns, space, trial.design)
        if design != trial.design:
            _check_changed(table, row, design, trial.design, space, asked)
            trial = replace(trial, design=design)
        if not is_blank(row.cell(layout.level_column)):
            level = layout.level_of(row, layout.blocks[0])
            if level != trial.level:
                trial = replace(trial, level=level, cost=levels.relative_cost(level))
        _note_settings(table, row, levels[trial.level].settings, layout)
        evaluations[number] = evaluation_of(trial, answer)
    return evaluations


def _filled_in(table: Table, layout: Layout) -> dict[int, tuple[Row, Answer]]:
    id_column = table.require("id")
    found: dict[int, tuple[Row, Answer]] = {}
    for row in table.rows:
        answer = answer_in(table, row, layout.blocks[0], asked=True)
        if answer is None:
            continue
        number = whole_number(table, row, id_column)
        if number is None:
            raise InputError(f"{table.where(row, id_column)} is empty. Give the id that was asked.")
        first, known = found.setdefault(number, (row, answer))
        if known != answer or any(first.cell(c) != row.cell(c) for c in layout.variables):
            raise InputError(
                f"{table.name}: rows {first.number} and {row.number} give different "
                f"answers for id {number}. Keep one."
            )
    return found


def _design_run(
    table: Table, row: Row, columns: Mapping[str, int], space: Space, asked: Design
) -> Design:
    """The row's design. A value that is the asked one, but for its last figures, stays as asked."""
    stated = design_in(table, row, columns, space, space.shown(asked))
    changes = {
        name: value
        for name, value in stated.items()
        if name not in space.formulas and value != asked[name]
        if not (
            isinstance(value, float)
            and isinstance(asked[name], float)
            and is_rounded(value, asked[name], _FIGURES_SHOWN)
        )
    }
    return space.complete(asked | changes) if changes else asked


def _check_changed(
    table: Table, row: Row, design: Design, own: Design, space: Space, asked: Mapping[int, Trial]
) -> None:
    where = f"{table.name}, row {row.number}"
    point = space.to_unit([design])
    if not np.isfinite(point).all():
        raise InputError(f"{where}: {space.violation(design)}. Correct it.")
    for number, other in zip(asked, space.to_unit([t.design for t in asked.values()]), strict=True):
        # Designs may coincide by chance at bounds and at listed values, but hardly between them.
        is_between = ((other > 0) & (other < 1) & space.continuous).any()
        if is_between and asked[number].design != own and np.allclose(point, other, 0, 1e-6):
            raise InputError(
                f"{where} has the design that id {number} was asked with, under another id. "
                "Correct the id. If that design was really run twice, give both with data=."
            )


def _note_settings(table: Table, row: Row, settings: Mapping[str, object], layout: Layout) -> None:
    for name, value in settings.items():
        for column in table.headers.matching(name)[:1]:
            cell = row.cell(column)
            if column in layout.taken or is_blank(cell):
                continue
            if isinstance(value, int | float) and is_number(cell):
                same = is_rounded(table.finite(row, column), value, _FIGURES_SHOWN)
            else:
                same = not isinstance(value, str) or label(cell) == text_of(value).strip()
            if not same:
                log.warning(
                    "%s holds '%s', but its level has %s. The result is filed under that level.",
                    *(table.where(row, column), label(cell), text_of(value)),
                )

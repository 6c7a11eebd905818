"""Earlier results, and answers to `mfbo ask`, from a user's table."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from mfbo_cli.design.levels import Level, Levels
from mfbo_cli.design.space import Space
from mfbo_cli.design.trials import Evaluation, Trial
from mfbo_cli.errors import InputError
from mfbo_cli.tables.designs import conform, designs_in, refuse_outside
from mfbo_cli.tables.grid import Row
from mfbo_cli.tables.headers import fold, label
from mfbo_cli.tables.layout import BOOKKEEPING, Block, Layout, likely_headers
from mfbo_cli.tables.numbers import is_blank, is_number
from mfbo_cli.tables.read import read_table
from mfbo_cli.tables.settings import TableFormat
from mfbo_cli.tables.table import Table

Answer = Mapping[str, float] | str
"""The outputs of an evaluation, or the reason why it failed."""

_OK = {"ok", "success", "successful", "succeeded", "done", "complete", "completed", "finished"}
_OK |= {"converged", "pass", "passed", "true", "yes"}
_FAILED = {"failed", "fail", "failure", "error", "crash", "crashed", "timeout", "timedout"}
_FAILED |= {"aborted", "diverged", "killed", "false", "no"}
_WAITING = {"pending", "running", "queued", "waiting", "todo", "skipped"}


def read_results(
    path: Path,
    space: Space,
    levels: Levels,
    outputs: Sequence[str],
    fmt: TableFormat,
    *,
    drop_outside: bool = False,
) -> list[Evaluation]:
    """The table's evaluations, in its order and at no cost.

    Blank results were never run and are left out; NaN and `status=failed` are failures. With no
    `outputs`, every other column of numbers is one. Designs outside the space are refused, unless
    they are to be dropped.
    """
    table = read_table(path, [*space.all_names, *likely_headers(levels, outputs, fmt)], fmt)
    outputs = outputs or _other_numbers(table, space)
    layout = Layout(table, levels, outputs, space.all_names)
    seed_column = layout.optional("seed")
    entries = [
        (row, block, answer)
        for row in table.rows
        for block in layout.blocks
        if (answer := _answer(table, row, block)) is not None
    ]
    rows = list({row.number: row for row, _, _ in entries}.values())
    designs = designs_in(table, rows, space)
    if not entries:
        raise InputError(f"{table.name} holds no results. Fill in {', '.join(outputs)}.")
    if not drop_outside:
        refuse_outside(table, rows, designs, space)
    inside = {
        row.number: conform(design, space)
        for row, design in zip(rows, designs, strict=True)
        if not (drop_outside and space.violation(design))
    }
    evaluations = []
    for row, block, answer in entries:
        if row.number not in inside:
            continue
        seed = _whole_number(table, row, seed_column)
        trial = Trial(inside[row.number], layout.level_of(row, block), 0.0, "initial", seed)
        seconds = _seconds(table, row, block.seconds)
        if isinstance(answer, str):
            evaluations.append(Evaluation(trial, {}, seconds, answer))
        else:
            evaluations.append(Evaluation(trial, answer, seconds))
    return evaluations


def read_answers(path: Path, outputs: Sequence[str], fmt: TableFormat) -> dict[int, Answer]:
    """The answer in each row that has been filled in, by the row's `id`."""
    table = read_table(path, ["id", *outputs, "status"], replace(fmt, level=None))
    id_column = table.require("id")
    # An id stands for its level, so the table's own levels do not matter.
    (block,) = Layout(table, Levels([Level("asked", 1.0)]), outputs).blocks
    answers: dict[int, Answer] = {}
    first_rows: dict[int, int] = {}
    for row in table.rows:
        answer = _answer(table, row, block, allow_partial=False)
        if answer is None:
            continue
        number = _whole_number(table, row, id_column)
        if number is None:
            raise InputError(f"{table.where(row, id_column)} is empty. Give the id that was asked.")
        if answers.setdefault(number, answer) != answer:
            raise InputError(
                f"{table.name}: rows {first_rows[number]} and {row.number} give different "
                f"answers for id {number}. Keep one."
            )
        first_rows.setdefault(number, row.number)
    return answers


def numeric_columns(table: Table) -> dict[str, int]:
    """The named columns that hold mostly numbers and are not bookkeeping, by their headers."""
    columns = {}
    for column, header in enumerate(table.headers.labels):
        name = fold(header)
        if name in ("", "index", "unnamed0", *BOOKKEEPING):
            continue
        cells = [row.cell(column) for row in table.rows[:1000] if not is_blank(row.cell(column))]
        if 2 * sum(map(is_number, cells)) > len(cells):
            columns[header] = column
    return columns


def _other_numbers(table: Table, space: Space) -> list[str]:
    variables = {table.find(name) for name in space.all_names}
    outputs = [name for name, column in numeric_columns(table).items() if column not in variables]
    if not outputs:
        raise InputError(f"{table.name} has no column of results beside the variables. Add one.")
    return outputs


def _answer(table: Table, row: Row, block: Block, *, allow_partial: bool = True) -> Answer | None:
    """None if the evaluation has not been made."""
    status, remark = label(row.cell(block.status)), row.cell(block.error)
    reason = "" if is_blank(remark) or is_number(remark) else label(remark)
    state = fold(status.partition(":")[0])
    if state in _FAILED:
        return reason or f"marked '{status}' in the table"
    if state and state not in _OK and state not in _WAITING:
        assert block.status is not None
        raise InputError(
            f"{table.where(row, block.status)}: {status!r} is not a status. "
            "Use ok, failed or pending, or rename the column."
        )
    values = {name: table.number(row, column) for name, column in block.outputs.items()}
    finite = {name: v for name, v in values.items() if v is not None and math.isfinite(v)}
    blank = [name for name, value in values.items() if value is None]
    if len(finite) == len(values):
        return finite
    if len(blank) == len(values) and not reason and (state not in _OK or block.level):
        return None
    if len(blank) + len(finite) == len(values) and not reason and not allow_partial:
        raise InputError(
            f"{table.where(row, block.outputs[blank[0]])} is empty. Fill it in, clear the row's "
            "other results, or set its status to failed."
        )
    name = next(name for name in values if name not in finite)
    return reason or f"'{name}' is {label(row.cell(block.outputs[name])) or 'empty'} in the table"


def _whole_number(table: Table, row: Row, column: int | None) -> int | None:
    cell = row.cell(column)
    if column is None or is_blank(cell):
        return None
    if isinstance(cell, str) and cell.isdecimal() and len(cell) < 100:
        return int(cell)  # A 64-bit seed does not survive a float.
    value = table.finite(row, column)
    if value % 1:
        raise InputError(f"{table.where(row, column)}: {value:g} must be a whole number.")
    return int(value)


def _seconds(table: Table, row: Row, column: int | None) -> float | None:
    value = None if column is None else table.number(row, column)
    return value if value is not None and 0 <= value < math.inf else None

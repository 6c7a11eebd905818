"""Earlier results from a user's table."""

import logging
import math
from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from mfbo_cli.design.levels import Levels
from mfbo_cli.design.repeats import error_name
from mfbo_cli.design.space import Design, Space
from mfbo_cli.design.trials import Evaluation, Trial
from mfbo_cli.errors import InputError
from mfbo_cli.tables import infer
from mfbo_cli.tables.designs import (
    designs_in,
    known_words,
    refuse_outside,
    variable_columns,
    variable_headers,
)
from mfbo_cli.tables.grid import Row
from mfbo_cli.tables.headers import label
from mfbo_cli.tables.layout import Block, Layout, likely_headers
from mfbo_cli.tables.numbers import components, is_blank, is_number
from mfbo_cli.tables.read import read_table
from mfbo_cli.tables.settings import TableFormat
from mfbo_cli.tables.status import status_columns, status_of
from mfbo_cli.tables.table import Table, excerpt

log = logging.getLogger(__name__)

Answer = Mapping[str, Any] | str
"""The outputs and curves of an evaluation, or the reason why it failed."""


def evaluation_of(trial: Trial, answer: Answer, seconds: float | None = None) -> Evaluation:
    if isinstance(answer, str):
        return Evaluation(trial, {}, seconds, answer)
    curves = {name: value for name, value in answer.items() if isinstance(value, list)}
    outputs = {name: value for name, value in answer.items() if name not in curves}
    return Evaluation(trial, outputs, seconds, curves=curves)


def read_results(
    path: Path,
    space: Space,
    levels: Levels,
    outputs: Sequence[str],
    fmt: TableFormat,
    *,
    drop_outside: bool = False,
    keep_outside: bool = False,
    on_drop: Callable[[Design], object] = lambda design: None,
) -> list[Evaluation]:
    """The table's evaluations, in its order and at no cost.

    Rows that were never run, or were given up, are left out; NaN and `status=failed` are failures.
    A blank for only some outputs means that those were not measured.
    With no `outputs`, every other column of numbers is one. Designs outside the space are refused,
    unless they are to be dropped or kept.
    """
    headers = [*variable_headers(space), *likely_headers(levels, outputs, fmt)]
    table = read_table(path, headers, fmt, {*known_words(space), *levels.names})
    outputs = outputs or _other_numbers(table, space)
    layout = Layout(table, levels, outputs, space.all_names)
    seed_column = layout.optional("seed")
    entries = _entries(table, layout)
    rows = list({row.number: row for row, _, _ in entries}.values())
    designs = designs_in(table, rows, space)
    if not entries:
        raise InputError(f"{table.name} holds no results. Fill in {', '.join(outputs)}.")
    if not (drop_outside or keep_outside):
        refuse_outside(table, rows, designs, space)
    kept = {}
    for row, design in zip(rows, designs, strict=True):
        if drop_outside and space.violation(design):
            on_drop(design)
        else:
            kept[row.number] = design
    results = []
    for row, block, answer in entries:
        if row.number not in kept:
            continue
        seed = whole_number(table, row, seed_column, may_ignore=True)
        trial = Trial(kept[row.number], layout.level_of(row, block), 0.0, "initial", seed)
        seconds = _seconds(row, block.seconds, table)
        results.append((row, evaluation_of(trial, answer, seconds)))
    _note_repeats(table, layout, space, results)
    _note_gaps(table, outputs, [evaluation for _, evaluation in results])
    return [evaluation for _, evaluation in results]


def answer_in(table: Table, row: Row, block: Block, *, asked: bool = False) -> Answer | None:
    """None if the evaluation has not been made. One that was `asked` for must be clear."""
    state, column = status_of(table, row, block.statuses) or (None, 0)
    remark = row.cell(block.error)
    reason = "" if is_blank(remark) or is_number(remark) else label(remark)
    if state == "failed" or (asked and state == "abandoned"):
        header = table.headers.labels[column]
        place = "in the table" if header.lower() == "status" else f"under '{header}'"
        return reason or f"marked '{label(row.cell(column))}' {place}"
    if state in ("pending", "abandoned"):
        if asked and _has_numbers(row, block):
            raise InputError(
                f"{table.where(row, column)} says '{label(row.cell(column))}', but the row has a "
                "result. Set its status to ok, or clear the result."
            )
        return None
    values = {name: _value(table, row, column) for name, column in block.outputs.items()}
    finite = {name: v for name, v in values.items() if v is not None and np.isfinite(v).all()}
    blank = [name for name, value in values.items() if value is None]
    if len(finite) == len(values) or (
        finite and len(blank) + len(finite) == len(values) and not reason
    ):
        return finite | _errors(table, row, block, finite)
    says_ok = state == "ok" and column == block.status and not block.level
    if len(blank) == len(values) and not reason and not says_ok:
        return None
    if len(blank) == len(values) and not reason and asked:
        raise InputError(
            f"{table.where(row, block.outputs[blank[0]])} is empty. Fill it in, or set the row's "
            "status to failed."
        )
    name = next((name for name in values if name not in (*finite, *blank)), None) or blank[0]
    return reason or f"'{name}' is {label(row.cell(block.outputs[name])) or 'empty'} in the table"


def _value(table: Table, row: Row, column: int) -> float | list[float] | None:
    """A list in square brackets is a curve."""
    cell = row.cell(column)
    is_list = isinstance(cell, str) and cell.startswith("[") and cell.endswith("]")
    return (components(cell) if is_list else None) or table.number(row, column)


def _errors(table: Table, row: Row, block: Block, measured: Collection[str]) -> dict[str, float]:
    """Ax writes NaN for an error that is not known, which is as good as a blank."""
    errors = {}
    for name, column in block.errors.items():
        error = table.number(row, column)
        if name not in measured or error is None or math.isnan(error):
            continue
        if not 0 <= error < math.inf:
            raise InputError(
                f"{table.where(row, column)} holds {error:g}, but a standard error is a finite "
                "number, 0 or more. Correct it, or leave it blank."
            )
        errors[error_name(name)] = error
    return errors


def whole_number(
    table: Table, row: Row, column: int | None, *, may_ignore: bool = False
) -> int | None:
    cell = row.cell(column)
    if column is None or is_blank(cell):
        return None
    if isinstance(cell, str) and cell.isdecimal() and len(cell) < 100:
        return int(cell)  # A 64-bit seed does not survive a float.
    if not is_number(cell) or table.finite(row, column) % 1:
        remedy = f" If the column means something else, list it under {table.fmt.key('ignore')}."
        raise InputError(
            f"{table.where(row, column)}: '{excerpt(label(cell))}' must be a whole number."
            f"{remedy * may_ignore}"
        )
    return int(table.finite(row, column))


def _entries(table: Table, layout: Layout) -> list[tuple[Row, Block, Answer]]:
    """The answers in all rows, with a note on the numbers that a status rules out."""
    entries, overruled = [], Counter[tuple[int, str]]()
    for row in table.rows:
        for block in layout.blocks:
            if (answer := answer_in(table, row, block)) is not None:
                entries.append((row, block, answer))
            if not isinstance(answer, Mapping) and _has_numbers(row, block):
                state, column = status_of(table, row, block.statuses) or ("ok", 0)
                overruled[column, label(row.cell(column))] += state != "ok"
    if marks := [
        f"{count} marked '{excerpt(word)}' under '{table.headers.labels[column]}'"
        for (column, word), count in (+overruled).most_common(6)
    ]:
        log.warning(
            "%s: these rows have numbers but are not results: %s. To overrule that, see %s and %s.",
            *(table.name, ", ".join(marks), table.fmt.key("statuses"), table.fmt.key("ignore")),
        )
    return entries


def _note_gaps(table: Table, outputs: Sequence[str], results: Sequence[Evaluation]) -> None:
    gaps = Counter(name for e in results if e.ok for name in outputs if not e.has(name))
    if gaps:
        log.warning(
            "%s: a blank is taken as not measured (%s). The other outputs of those rows count. "
            "If such a test failed, write failed under status.",
            *(table.name, ", ".join(f"'{name}' in {rows} row(s)" for name, rows in gaps.items())),
        )


def _note_repeats(
    table: Table, layout: Layout, space: Space, results: Sequence[tuple[Row, Evaluation]]
) -> None:
    """Repeats that disagree are noise, or else the table has a variable that the study lacks."""
    first: dict[object, tuple[Row, Evaluation]] = {}
    pairs = {}
    for row, result in results:
        if result.ok:
            key = space.key(result.trial.design), result.trial.level, result.trial.seed
            earlier, known = first.setdefault(key, (row, result))
            if not all(math.isclose(known.outputs.get(n, v), v) for n, v in result.outputs.items()):
                pairs[key] = earlier, row
    if not pairs:
        return
    one, other = next(iter(pairs.values()))
    differing = [
        f"'{header}'"
        for column, header in enumerate(table.headers.labels)
        if one.cell(column) != other.cell(column) and column not in layout.taken
        if header and header != "id" and column not in table.ignored
    ]
    log.warning(
        "%s: rows %d and %d have one design but different results%s. They are taken as repeated "
        "measurements, and count by their mean.%s",
        *(table.name, one.number, other.number),
        f", as do the rows of {len(pairs) - 1} more designs" if len(pairs) > 1 else "",
        f" They also differ in {', '.join(differing[:5])}: is that a variable?" * bool(differing),
    )


def _other_numbers(table: Table, space: Space) -> list[str]:
    taken = set(variable_columns(table, space.all_names).values())
    taken.update(status_columns(table, taken))
    outputs = [name for name, c in infer.numeric_columns(table).items() if c not in taken]
    if not outputs:
        raise InputError(f"{table.name} has no column of results beside the variables. Add one.")
    return outputs


def _has_numbers(row: Row, block: Block) -> bool:
    return any(is_number(row.cell(column)) for column in block.outputs.values())


def _seconds(row: Row, column: int | None, table: Table) -> float | None:
    if column is None or not is_number(row.cell(column)):
        return None
    value = table.finite(row, column)
    return value if value >= 0 else None

"""What a table's other columns are, where the study does not name its variables or its outputs."""

import logging
import math
import re
from collections.abc import Collection, Sequence
from typing import Any

from mfbo_cli.design.columns import KEY_COLUMNS, RESERVED_COLUMNS
from mfbo_cli.design.variables import MAX_OPTIONS
from mfbo_cli.tables.headers import fold, label, plain_name, spelling
from mfbo_cli.tables.layout import BOOKKEEPING
from mfbo_cli.tables.numbers import is_blank, is_number, is_value, parse_number
from mfbo_cli.tables.table import Table
from mfbo_cli.tables.workbook import Cell

log = logging.getLogger(__name__)

_COUNTER = re.compile(
    r"|unnamed\d+|(?:(?:trial|run|eval|case|sample|design|row|job|test|exp|experiment)?"
    r"(?:id|idx|index|no|nr|num|number)?|iter|iteration|rep|replicate|dp)"
)
# What Minitab, Design-Expert, JMP, MODDE and R's packages add to a designed experiment.
_PLAN = re.compile(
    r"(?:std|standard|run|test|trial|exp|random|randomi[sz]ed|actual)?order|std|seq(?:uence)?"
    r"|runno(?:in)?std(?:order|rp)|(?:center|centre)(?:pt|point)s?|(?:pt|point|space|build)type"
    r"|blocks?|blk|pattern|wholeplots?|expname|inclexcl|rep(?:licat(?:e|ion)|etition)?s?(?:no|id)?"
)
_REMARK = re.compile(
    r"(?:notes?|comments?|remarks?|date|timestamp|datetime.*|duration|armname|generation.*"
    r"|systemattrs.*|userattrs.*|.*reason)"
)
_PARAMETER = re.compile(r"(?:params?|config)[_./]")


def numeric_columns(table: Table) -> dict[str, int]:
    """The named columns that hold mostly numbers and are not bookkeeping, by their headers."""
    names = [fold(header) for header in table.headers.labels]
    # Only beside a level is a cost that of the evaluation.
    ours = set(BOOKKEEPING) - {"phase", "error"} - (set() if "level" in names else {"cost"})
    columns, unread = {}, table.ignored | _plan_columns(table)
    for column, header in enumerate(table.headers.labels):
        name, cells = names[column], _cells(table, column)
        if column in unread or name in ours or _is_named_counter(name, cells):
            continue
        if _is_numeric(cells) and (name not in BOOKKEEPING or len(set(cells)) > 1):
            columns[header] = column
    return columns


def variables_in(table: Table, taken: Collection[int | None]) -> dict[str, dict[str, Any]]:
    """The bounds or the choices of each column that varies and is not `taken`, with a note."""
    labels = table.headers.labels
    cells = {
        column: found
        for column in range(len(labels))
        if column not in taken and column not in table.ignored
        if len(set(found := _cells(table, column))) > 1
    }
    mapped = {table.find(name): name for name in table.fmt.columns}
    marked = any(_PARAMETER.match(labels[column]) for column in cells)
    left_out = {
        column: reason
        for column in cells
        if column not in mapped and (reason := _doubt(labels[column], cells[column], marked))
    }
    plan = _plan_columns(table).intersection(cells).difference(mapped)
    left_out |= dict.fromkeys(sorted(plan), "part of the experiment's plan")
    kept = [column for column in cells if column not in left_out]
    for column in list(left_out):
        if not (kept and column in plan) and _is_needed(table, column, cells[column], kept):
            del left_out[column]
            kept.append(column)
    variables = {}
    for column in sorted(kept):
        name = mapped.get(column) or _name(labels[column])
        if name in variables:
            raise table.either(name, [c for c in kept if _name(labels[c]) == name] or [column])
        variables[name] = _definition(table, column, cells[column])
    others = [f"'{labels[c] or c + 1}' ({reason})" for c, reason in left_out.items()]
    if variables:
        log.warning(
            "%s: the variables are taken to be %s.%s To choose others, give a `space` or %s.",
            table.name,
            ", ".join(variables),
            f" Left out: {', '.join(others)}." if others else "",
            table.fmt.key("ignore"),
        )
    return variables


def _doubt(header: str, cells: Sequence[Cell], marked: bool) -> str | None:
    """Why a column is no variable, as far as it shows by itself."""
    name = fold(header)
    if marked:
        return None if _PARAMETER.match(header) else "not marked as a parameter"
    if not _is_numeric(cells):
        is_label = len(set(cells)) > min(len(cells) - 1, MAX_OPTIONS) or name in BOOKKEEPING
        return "a label" if is_label or _REMARK.fullmatch(name) or not name else None
    numbers = [parse_number(cell) for cell in cells]
    counts = len(cells) > 2 and numbers[0] in (0, 1)
    if _is_named_counter(name, cells) or (
        counts and all(number == (numbers[0] or 0) + i for i, number in enumerate(numbers))
    ):
        return "a row counter"
    is_record = (name in BOOKKEEPING and name != "phase") or _REMARK.fullmatch(name)
    return "a record of the run" if is_record else None


def _is_needed(table: Table, column: int, cells: Sequence[Cell], kept: Sequence[int]) -> bool:
    """Whether a doubtful column is a variable after all, as rows differ in nothing else."""
    name = fold(table.headers.labels[column])
    if name in KEY_COLUMNS or _REMARK.fullmatch(name) or len(cells) < len(table.rows):
        return False
    if _is_named_counter(name, cells) or (not _is_numeric(cells) and name in BOOKKEEPING):
        return False
    if not kept:
        return name not in BOOKKEEPING and (_is_numeric(cells) or len(cells) <= MAX_OPTIONS)
    designs = {tuple(map(row.cell, kept)) for row in table.rows}
    finer = {tuple(map(row.cell, (*kept, column))) for row in table.rows}
    # Run times also tell repeats apart, but they do not recur as a variable's settings do.
    return len(finer) > len(designs) and 2 * len(set(cells)) <= len(cells)


def _definition(table: Table, column: int, cells: Sequence[Cell]) -> dict[str, Any]:
    if {label(cell).lower() for cell in cells} == {"true", "false"}:
        return {"choices": [False, True]}
    if not _is_numeric(cells):
        return {"choices": list(dict.fromkeys(map(label, cells)))}
    values = [table.number(row, column) for row in table.rows]
    finite = [value for value in values if value is not None and math.isfinite(value)]
    low, high = min(finite), max(finite)
    return {"low": low, "high": high} if low < high else {"fixed": low}


def _name(header: str) -> str:
    own = header.removeprefix("variable_")
    return own if own in RESERVED_COLUMNS else plain_name(header)


def _cells(table: Table, column: int) -> list[Cell]:
    """The filled cells, with each word as it is first spelt."""
    cells = [cell for row in table.rows if not is_blank(cell := row.cell(column))]
    first: dict[str, Cell] = {}
    return [first.setdefault(spelling(c), c) if isinstance(c, str) else c for c in cells]


def _is_numeric(cells: Sequence[Cell]) -> bool:
    sample = cells[:1000]
    return any(map(is_number, sample)) and 2 * sum(map(is_value, sample)) > len(sample)


def _is_named_counter(name: str, cells: Sequence[Cell]) -> bool:
    whole = (not (parse_number(cell) or 0) % 1 for cell in cells[:1000])
    return bool(_COUNTER.fullmatch(name)) and (not name or (_is_numeric(cells) and all(whole)))


def _plan_columns(table: Table) -> set[int]:
    """Those that say how an experiment was laid out. Alone, `blocks` may be how many there are."""
    names = [fold(header) for header in table.headers.labels]
    found = {
        c
        for c, name in enumerate(names)
        if _PLAN.fullmatch(name) and _is_plan(name, _cells(table, c))
    }
    return found if any(not names[column].endswith("s") for column in found) else set()


def _is_plan(name: str, cells: Sequence[Cell]) -> bool:
    """Whether the cells bear out the name: a `pattern` or an `order` may also be a variable."""
    texts = [label(cell).lower() for cell in cells]
    if name == "pattern":
        return all(re.fullmatch(r"[-+−0a\d]{2,}", text) for text in texts)
    if name.startswith(("bl", "rep", "whole")):
        counts = {re.sub(r"^[a-z]+ ?", "", text) for text in texts}
        return counts == {str(count + 1) for count in range(len(counts))}
    if name in ("std", "order", "sequence", "seq"):
        return len(cells) > 3 and {*texts} == {str(count + 1) for count in range(len(cells))}
    return True

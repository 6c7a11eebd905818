"""A finite set of candidates whose results are already in a table."""

import logging
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np

from mfbo_cli.design.bounds import Limits
from mfbo_cli.design.cases import in_every_case, split_name
from mfbo_cli.design.levels import Levels
from mfbo_cli.design.repeats import mean_of
from mfbo_cli.design.space import Design, Space
from mfbo_cli.design.trials import Evaluation, Trial
from mfbo_cli.design.variables import Variable, as_number
from mfbo_cli.errors import EvaluationError, InputError
from mfbo_cli.problems.base import Context, Outcome, Problem, Request
from mfbo_cli.tables.account import accounts
from mfbo_cli.tables.infer import variables_in
from mfbo_cli.tables.layout import BOOKKEEPING, Layout, likely_headers
from mfbo_cli.tables.read import read_table
from mfbo_cli.tables.results import Answer, evaluation_of, read_results
from mfbo_cli.tables.settings import TableFormat

log = logging.getLogger(__name__)

# In the unit cube: wide enough for round-off on the way there and back, and no more.
_SAME_DESIGN = 1e-9


@dataclass(frozen=True, kw_only=True)
class Settings(TableFormat):
    """A finite set of candidates whose results are known."""

    path: str
    """The table."""
    kind: Literal["table"] = "table"
    outputs: tuple[str, ...] = ()
    """Columns of results to read beside those of the objective and the constraints."""

    def key(self, name: str) -> str:
        return f"problem.{name}"


class TableProblem(Problem):
    """Rows with equal variables are one candidate, whose result is their mean."""

    instant = gives_all_cases = True
    candidates: list[Design]
    accounts: Sequence[str] = ()
    """What was read from the file, for `mfbo check`."""

    def __init__(
        self, space: Space, target: str, rows: Sequence[Evaluation], cases: Collection[str] = ()
    ) -> None:
        self._space = space
        repeats: dict[tuple[tuple[Any, ...], str], list[Evaluation]] = {}
        for row in rows:
            repeats.setdefault((space.key(row.trial.design), row.trial.level), []).append(row)
        self._answers = {key: _combine(equal) for key, equal in repeats.items()}
        self.averaged = sum(
            len({tuple(row.outputs.values()) for row in equal if row.ok}) > 1
            for equal in repeats.values()
        )
        self.candidates = [
            equal[0].trial.design for (_, level), equal in repeats.items() if level == target
        ]
        self._points = space.to_unit(self.candidates)
        self.outputs = tuple(dict.fromkeys(name for row in rows for name in row.outputs)) or None
        bare = (split_name(name, cases)[1] for row in rows for name in row.curves)
        self.curves = tuple(dict.fromkeys(bare))

    def identity(self, request: Request) -> object:
        answer = self._look_up(request)
        return {"kind": "table", "design": request.design, "answer": answer}

    def evaluate(self, request: Request, folder: Path) -> Outcome:
        answer = self._look_up(request)
        if isinstance(answer, str):
            raise EvaluationError(answer, repeatable=True)
        result = evaluation_of(Trial(request.design, request.level.name, 0.0), answer)
        return Outcome(result.outputs, result.curves)

    def _look_up(self, request: Request) -> Answer:
        level = request.level.name
        key = self._space.key(request.design)
        if (key, level) not in self._answers:
            distances = np.abs(self._points - self._space.to_unit([request.design])).max(axis=1)
            if distances.min() <= _SAME_DESIGN:
                key = self._space.key(self.candidates[int(distances.argmin())])
        return self._answers.get((key, level), f"the table lacks this design at level '{level}'")


def build(settings: Settings, context: Context) -> TableProblem:
    path = context.directory / Path(settings.path).expanduser()
    outputs = _outputs(settings, context.wanted_outputs, context.cases)
    space = context.space
    outside: list[Design] = []
    with accounts() as read:
        rows = read_results(
            path,
            space,
            context.levels,
            outputs,
            settings,
            drop_outside=True,
            on_drop=outside.append,
        )
    if not rows:
        raise InputError(f"{path}: no row lies within the space. Widen its bounds or constraints.")
    present = {row.trial.level for row in rows if row.ok}
    for level in context.levels.names:
        if level not in present:
            raise InputError(
                f"{path} has no results at level '{level}'. Name its column with "
                f"problem.columns.{level}=HEADER, add a `level` column, or remove the level."
            )
    problem = TableProblem(space, context.levels.target.name, rows, context.cases)
    problem.accounts = read
    problem.accepted_ranges = {
        v.name: _where_rows_end(space, v, outside) for v in space.variables if not v.choices
    }
    if problem.averaged:
        log.warning(
            "%s: %d result(s) are means of rows that disagree, so no row has them.",
            *(path, problem.averaged),
        )
    log.info("%s offers %d candidates.", path, len(problem.candidates))
    return problem


def _where_rows_end(space: Space, variable: Variable, outside: Sequence[Design]) -> Limits:
    """A bound is a limit, unless moving it alone would let in one of the rows `outside`."""

    def limit(bound: float, side: int) -> float | None:
        name, nearest = variable.name, variable.from_unit(np.array([max(side, 0)])).item()
        beyond = (row for row in outside if side * ((as_number(row[name]) or 0) - bound) > 0)
        return bound if all(space.violation(row | {name: nearest}) for row in beyond) else None

    return limit(variable.low, -1), limit(variable.high, 1)


def infer_variables(
    settings: Settings,
    levels: Levels,
    outputs: Sequence[str],
    directory: Path,
    cases: Collection[str] = (),
) -> dict[str, dict[str, Any]]:
    """The bounds, or the choices, of each column that varies and holds no results."""
    outputs = _outputs(settings, outputs, cases)
    if not outputs:
        raise InputError("Name the table's result with `objective`, or give a `space` section.")
    path = directory / Path(settings.path).expanduser()
    known = likely_headers(levels, outputs, settings)
    table = read_table(path, known, settings, levels.names)
    named = [name for name in settings.columns if name not in (*known, *BOOKKEEPING)]
    layout = Layout(table, levels, outputs, named)
    taken = layout.taken - layout.variables
    for block in layout.blocks:
        taken -= {block.error, block.seconds}
    variables = variables_in(table, taken)
    if not variables:
        raise InputError(f"{path} has no column of numbers that varies, beside the results.")
    return variables


def _outputs(settings: Settings, wanted: Sequence[str], cases: Collection[str]) -> tuple[str, ...]:
    return in_every_case((*wanted, *settings.outputs), cases)


def _combine(rows: Sequence[Evaluation]) -> Answer:
    results = [row for row in rows if row.ok]
    if not results:
        return str(rows[0].error)
    mean = mean_of(results)
    return {**mean.outputs, **mean.curves}

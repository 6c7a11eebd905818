"""The simulator's outputs that formulas read, as tables with a row for each result."""

import math
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mfbo_cli.design.curves import Curve
from mfbo_cli.design.goals import Goals
from mfbo_cli.design.space import Array
from mfbo_cli.design.trials import Evaluation
from mfbo_cli.errors import InputError

SHORT = 48
"""A longer curve is thinned to this many points, or to twice as many, until its formulas hold."""
FAITHFUL = 1e-3
"""How far thinning may move a formula, as a share of its value."""
MAX_GROUPS = 3
"""Each group is fitted by itself. Beyond this many, the numbers share one fit, as do the curves."""


@dataclass(frozen=True)
class Source:
    """`values` (N, P) have one column for a number, and one for each point of a curve."""

    values: Array
    is_curve: bool
    limits: tuple[float, float] | None = None
    """What a prediction is held within."""

    def as_argument(self, columns: Array) -> Any:
        """Such columns (..., P), as a formula takes them."""
        columns = columns.clip(*self.limits) if self.limits else columns
        return Curve(columns) if self.is_curve else columns[..., 0]


def sources_of(goals: Goals, name: str, results: Sequence[Evaluation]) -> tuple[str, ...]:
    """What an output finally reads of the simulator, or nothing if some result lacks a part."""
    design = results[0].trial.design
    read = [n for n in goals.sources(name) if n not in design or results[0].has(n)]
    return tuple(read) if all(result.has(n) for result in results for n in read) else ()


def behind(goals: Goals, outputs: Collection[str]) -> Goals:
    """The goals with only the formulas that these outputs need."""
    needed = {goals.formula_behind(name) for name in outputs}
    for name, formula in reversed(goals.formulas.items()):
        needed |= set(map(goals.formula_behind, formula.all_names if name in needed else ()))
    return replace(goals, derived={n: text for n, text in goals.derived.items() if n in needed})


def tabulated(
    names: Sequence[str], results: Sequence[Evaluation], like: Evaluation, most: float = math.inf
) -> dict[str, Source]:
    """Each curve gets the points that it has in the result `like`, or `most` of them."""
    tables = {
        name: Source(np.array([[each.outputs[name]] for each in results]), is_curve=False)
        for name in names
        if name not in like.curves
    }
    # Curves that always have one length run along one axis.
    alike: dict[tuple[int, ...], dict[str, list[Array]]] = defaultdict(dict)
    for name in like.curves:
        if all(name in each.curves for each in results):
            rows = [np.asarray(each.curves[name], float) for each in (*results, like)]
            alike[tuple(map(len, rows))][name] = rows
    for curves in alike.values():
        *progress, own = _progress(list(curves.values()))
        places = own[np.linspace(0, len(own) - 1, int(min(len(own), most))).round().astype(int)]
        for name in curves.keys() & names:
            pairs = zip(progress, curves[name], strict=False)
            tables[name] = Source(np.array([np.interp(places, *xy) for xy in pairs]), is_curve=True)
    return {name: tables[name] for name in names}


def _progress(curves: list[list[Array]]) -> list[Array]:
    """For each result, how far along its curves each point lies, from 0 to 1.

    Where their lengths differ, as under an adaptive time step, a point's number means little. A
    curve that always rises then gives the measure: of several, the one that rises most evenly.
    """
    counted = [np.linspace(0, 1, len(row)) for row in curves[0]]
    if len({len(row) for row in counted}) == 1:
        return counted
    rising = [
        [(row - row[0]) / (row[-1] - row[0]) for row in rows]
        for rows in curves
        if all(len(row) > 1 and (np.diff(row) > 0).all() for row in rows)
    ]
    return min(rising, key=lambda rows: np.abs(rows[-1] - counted[-1]).max(), default=counted)


def reduced(
    goals: Goals,
    outputs: Collection[str],
    names: Sequence[str],
    results: Sequence[Evaluation],
    like: Evaluation,
) -> dict[str, Source]:
    """The sources `names` of some derived `outputs`, with no more points than those need at `like`.

    One that they divide by is kept from changing its sign, where a ratio would seem to be infinite.
    """
    goals, exact = behind(goals, outputs), np.array([like.outputs[name] for name in outputs])

    def recomputed(tables: Mapping[str, Source]) -> Array:
        arguments = {name: source.as_argument(source.values) for name, source in tables.items()}
        try:
            found = goals.with_derived({**like.trial.design, **arguments})
        except InputError:  # As for force[500] of a thinned curve.
            return np.full(len(exact), math.nan)
        return np.array([np.ravel(found[name])[0] for name in outputs])

    count, longest = SHORT, max(len(like.curves.get(name, ())) for name in names)
    while True:
        own = tabulated(names, [like], like, count)
        if count >= longest or np.allclose(recomputed(own), exact, rtol=FAITHFUL, atol=0):
            break
        count *= 2
    tables = tabulated(names, results, like, count)
    for name, source in tables.items():
        low, high = source.values.min(), source.values.max()
        vanished = own | {name: replace(source, values=0 * own[name].values)}
        if low * high > 0 and not np.isfinite(recomputed(vanished)).all():
            limits = (low / 10, math.inf) if low > 0 else (-math.inf, high / 10)
            tables[name] = replace(source, limits=limits)
    return tables


def grouped(sources: Mapping[str, Source]) -> list[dict[str, Source]]:
    """Those that are to share a kernel. An output's load cases always do."""
    kinds = {name: name.rpartition(".")[2] for name in sources}
    if len(set(kinds.values())) > MAX_GROUPS:
        kinds = {name: str(source.is_curve) for name, source in sources.items()}
    groups = dict.fromkeys(kinds.values())
    return [{n: source for n, source in sources.items() if kinds[n] == kind} for kind in groups]

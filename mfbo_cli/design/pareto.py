"""Pareto fronts and their hypervolume. Only feasible target-level results count."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from mfbo_cli.design.goals import Goals
from mfbo_cli.design.space import Array
from mfbo_cli.design.trials import Evaluation

MAX_EXACT_OBJECTIVES = 4
"""With more, the hypervolume is estimated from a fixed sample, to about 1% of the enclosing box."""

REFERENCE_MARGIN = 0.1


def gains(evaluations: Sequence[Evaluation], goals: Goals) -> Array:
    """The objectives (n, K), each turned so that more is better."""
    rows = [[goal.gain(e.outputs[goal.name]) for goal in goals.objectives] for e in evaluations]
    return np.array(rows, dtype=float).reshape(-1, len(goals.objectives))


def non_dominated(values: Array) -> NDArray[np.intp]:
    """The rows of `values` (n, K) that no other row dominates; of equal rows, the first."""
    remaining = np.lexsort(-values.T[::-1])
    if values.shape[1] == 2:
        second = values[remaining, 1]
        before = np.append(-np.inf, np.maximum.accumulate(second))[:-1]
        return remaining[second > before]
    kept = []
    while len(remaining):
        kept.append(remaining[0])
        remaining = remaining[(values[remaining] > values[remaining[0]]).any(axis=1)]
    return np.array(kept, dtype=np.intp)


def front(evaluations: Sequence[Evaluation], goals: Goals, target_level: str) -> list[Evaluation]:
    """The non-dominated results, from the best in the first objective to the worst."""
    eligible = [e for e in evaluations if _counts(e, goals, target_level)]
    return [eligible[row] for row in non_dominated(gains(eligible, goals))]


def reference_point(
    evaluations: Sequence[Evaluation], goals: Goals, target_level: str
) -> tuple[float, ...] | None:
    """Each objective's `reference`, or else its worst on the front less a tenth of its range there.

    It is in the user's units, and None if it would have to be inferred from an empty front. To
    compare runs, infer one point from all their evaluations together.
    """
    values = gains(front(evaluations, goals, target_level), goals)
    point = []
    for goal, column in zip(goals.objectives, values.T, strict=True):
        if goal.reference is not None:
            point.append(goal.reference)
        elif not len(column):
            return None
        else:
            extent = np.ptp(column) or abs(column[0]) or 1.0
            gain = float(column.min() - REFERENCE_MARGIN * extent)
            point.append(goal.sign * gain if goal.value is None else goal.value - gain)
    return tuple(point)


def hypervolume(values: Array) -> float:
    """The volume that positive `values` (n, K) dominate, down to the origin."""
    values = values[non_dominated(values)]
    if values.shape[1] == 2:
        return float(values[:, 0] @ np.diff(values[:, 1], prepend=0.0))
    return sum(_exclusive(point, values[:row]) for row, point in enumerate(values))


def hypervolume_history(
    evaluations: Sequence[Evaluation],
    goals: Goals,
    target_level: str,
    reference: Sequence[float] | None = None,
) -> list[tuple[float, float]]:
    """The cost so far and the hypervolume after each evaluation, of any level."""
    if reference is None:
        reference = reference_point(evaluations, goals, target_level)
    added = np.zeros(len(evaluations))
    rows = [row for row, e in enumerate(evaluations) if _counts(e, goals, target_level)]
    if rows and reference is not None:
        corner = np.array([g.gain(x) for g, x in zip(goals.objectives, reference, strict=True)])
        values = np.maximum(gains([evaluations[row] for row in rows], goals) - corner, 0)
        contribution, kept = _contribution(values.max(axis=0)), values[:0]
        for row, point in zip(rows, values, strict=True):
            if point.all() and not (kept >= point).all(axis=1).any():
                added[row] = contribution(point, kept)
                kept = np.vstack([kept[(kept > point).any(axis=1)], point])
    costs = np.cumsum([evaluation.trial.cost for evaluation in evaluations])
    return list(zip(costs.tolist(), added.cumsum().tolist(), strict=True))


def by_balance(values: Array) -> NDArray[np.intp]:
    """All rows, the front first, by distance from its ideal point in units of its own extent."""
    if not len(values):
        return np.array([], dtype=np.intp)
    best = non_dominated(values)
    extent = np.ptp(values[best], axis=0)
    extent = np.where(extent > 0, extent, np.ptp(values, axis=0))
    shortfall = (values.max(axis=0) - values) / np.where(extent > 0, extent, 1)
    dominated = ~np.isin(np.arange(len(values)), best)
    return np.lexsort((np.linalg.norm(shortfall, axis=1), dominated))


def _counts(evaluation: Evaluation, goals: Goals, level: str) -> bool:
    return evaluation.ok and evaluation.trial.level == level and goals.feasible(evaluation.outputs)


def _exclusive(point: Array, others: Array) -> float:
    """The volume that `point` dominates and `others` do not."""
    return float(point.prod()) - hypervolume(np.minimum(others, point))


def _contribution(box: Array) -> Callable[[Array, Array], float]:
    """What a new point adds to the front so far, which lies within `box`."""
    if len(box) <= MAX_EXACT_OBJECTIVES:
        return _exclusive
    free = box * np.random.default_rng(0).random((20_000, len(box)))
    share = float(box.prod()) / len(free)

    def estimate(point: Array, _: Array) -> float:
        nonlocal free
        covered = (free <= point).all(axis=1)
        free = free[~covered]
        return share * int(covered.sum())

    return estimate

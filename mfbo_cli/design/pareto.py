"""Pareto fronts and their hypervolume."""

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


def hypervolume(values: Array) -> float:
    """The volume that positive `values` (n, K) dominate, down to the origin."""
    values = values[non_dominated(values)]
    if values.shape[1] == 2:
        return float(values[:, 0] @ np.diff(values[:, 1], prepend=0.0))
    return sum(_exclusive(point, values[:row]) for row, point in enumerate(values))


def added_volumes(values: Array) -> Array:
    """What each row of `values` (n, K) adds to the hypervolume of those before it."""
    values, added = np.maximum(values, 0), np.zeros(len(values))
    contribution, kept = _contribution(values.max(axis=0)), values[:0]
    for row, point in enumerate(values):
        if point.all() and not (kept >= point).all(axis=1).any():
            added[row] = contribution(point, kept)
            kept = np.vstack([kept[(kept > point).any(axis=1)], point])
    return added


def by_balance(values: Array) -> NDArray[np.intp]:
    """All rows, the front first, by distance from its ideal point in units of its own extent."""
    if not len(values) or values.shape[1] == 1:
        return np.argsort(-values[:, 0], kind="stable")
    best = non_dominated(values)
    extent = np.ptp(values[best], axis=0)
    extent = np.where(extent > 0, extent, np.ptp(values, axis=0))
    shortfall = (values.max(axis=0) - values) / np.where(extent > 0, extent, 1)
    dominated = ~np.isin(np.arange(len(values)), best)
    return np.lexsort((np.linalg.norm(shortfall, axis=1), dominated))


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

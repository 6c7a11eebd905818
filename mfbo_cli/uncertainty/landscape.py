"""The goals' statistics over all nominal designs, by a model, and the best design among them.

A few parts give statistics that are quick and smooth, but rough. Each is corrected by
an offset, in units of its output's scatter, from a full assessment of a design nearby.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize
from scipy.special import expit, logsumexp

from mfbo_cli.design.goals import Constraint, Objective
from mfbo_cli.design.pareto import non_dominated
from mfbo_cli.design.space import Array
from mfbo_cli.optimization.domain import Domain
from mfbo_cli.uncertainty.assessment import Assessment, reach_of
from mfbo_cli.uncertainty.model import FAILED, WORKS, PartModel
from mfbo_cli.uncertainty.parts import Columns, Parts, rows_of
from mfbo_cli.uncertainty.sampling import deviation, quantiles, wide_sample

_PARTS, _PROBES = 96, 4
_STEP = 1e-4
_PENALTY = 200.0
"""For breaking a limit, against an objective, each in spreads over the space. A skewed output has
a vast spread, so with less a cheap design that surely breaks its limit would seem the best."""
_CLEARANCE = 0.04  # In standard deviations of the parts: room for the error of a sample.
_LEAST = 1e-5  # Of an output's spread over the space: room for the solver's tolerance.
_SOFTNESS = 0.02


@dataclass(frozen=True)
class Scalarisation:
    """Chebyshev's, smoothed: the largest weighted shortfall from the `ideal` gains."""

    weights: Array
    ideal: Array
    spans: Array

    def loss(self, gains: Array) -> Array:
        shortfalls = (self.ideal - gains) / self.spans
        if len(self.weights) == 1:
            return shortfalls[..., 0]
        weighted = (shortfalls * self.weights / self.weights.max())[..., self.weights > 0]
        return _SOFTNESS * (logsumexp(weighted / _SOFTNESS, axis=-1) + shortfalls.sum(axis=-1))


class Landscape:
    """Its columns are the objectives, and then each limit's margin, which must not be below 0.

    `samples` are allowed points, which set the columns' scales.
    """

    def __init__(self, model: PartModel, domain: Domain, samples: Array, offsets: Array) -> None:
        goals, self.model, self.domain = model.setup.goals, model, domain
        self._parts, self._objectives = Parts(model.setup.space), goals.objectives
        self.goals: list[Objective | Constraint] = [*goals.objectives, *goals.constraints]
        self.goals += [WORKS] * (FAILED in model.outputs)
        # A failed simulation may be half as common as the strictest goal allows a bad part to be.
        asked = [min(share, 1 - share) for goal in self.goals if (share := _share(goal))]
        self._shares = [
            _share(goal) if goal is not WORKS else min(asked, default=0.1) / 2
            for goal in self.goals
        ]
        # A sample gives a mean ten times better than a quantile.
        self._clearance = np.array([_CLEARANCE / (1 if share else 10) for share in self._shares])
        self._count = len(goals.objectives)
        self.offsets = np.append(offsets, np.zeros(len(self.goals)))[: len(self.goals)]
        axes = self._parts.dimension + len(model.noisy)
        self._sample = wide_sample(_PARTS, axes, reach_of(goals.constraints))
        self._draws = self._parts.draws(self._sample.points)
        parts, noise = self._made(samples, np.arange(_PROBES))
        values = self._columns(model.values(parts, noise))
        self.scales = np.array([v.std() or np.abs(v).max() or 1.0 for v in values])

    def scores(self, points: Array, optimism: float = 0.0, in_scatters: bool = False) -> Array:
        """(n, goals), more being better: gains, and margins over their scales or their scatters.

        `optimism` is how many standard errors of the model count in a design's favour.
        """
        rough, scatters = self._rough(points)
        found = self._scored(rough + self.offsets * (scatters + _LEAST * self.scales))
        found[:, self._count :] -= (self._clearance * scatters + _LEAST * self.scales)[
            :, self._count :
        ]
        if optimism:
            predictions = self.model.predictions(
                *self._made(points, np.arange(_PROBES) * _PARTS // _PROBES)
            )
            errors = [
                predictions[goal.name].std.reshape(-1, _PROBES).mean(1) for goal in self.goals
            ]
            found += optimism * np.minimum(np.transpose(errors), self.scales)
        units = scatters + 1e-4 * self.scales if in_scatters else self.scales
        found[:, self._count :] /= units[..., self._count :]
        return found

    def corrected(self, point: Array, assessment: Assessment, caution: float = 0.0) -> Array:
        """Take the offsets from an assessment at `point`, and return its scores.

        `caution` is how many standard errors of the model count against the design.
        """
        exact, errors = np.zeros((2, len(self.goals)))
        values = self._columns(
            {name: prediction.values for name, prediction in assessment.predictions.items()}
        )
        failing = assessment.weights @ (values[-1] < 0) if self.goals[-1] is WORKS else 0.0
        for column, (goal, share) in enumerate(zip(self.goals, self._shares, strict=True)):
            prediction, is_limit = assessment.predictions[goal.name], isinstance(goal, Constraint)
            if share and is_limit and goal is not WORKS:
                share = max(share - float(failing), share / 2)
            if share:
                exact[column] = quantiles(values[column], assessment.weights, share)
            else:
                exact[column] = _column(goal, prediction.values @ assessment.weights)
            errors[column] = self.influence(assessment, column) @ prediction.std
        (rough,), (scatters,) = self._rough(point[None])
        exact[self._count :] -= caution * errors[self._count :]
        self.offsets = (exact - rough) / (scatters + _LEAST * self.scales)
        found = self._scored(exact)
        found[: self._count] -= caution * errors[: self._count]
        found[self._count :] -= 0.75 * (self._clearance * scatters)[self._count :]
        found[self._count :] /= self.scales[self._count :]
        return found

    def influence(self, assessment: Assessment, column: int) -> Array:
        """Weights of the parts that set a statistic: all for a mean, or those at a quantile."""
        goal, share = self.goals[column], self._shares[column]
        if not share:
            return assessment.weights
        values = _column(goal, assessment.predictions[goal.name].values)
        width = 0.15 * deviation(values, assessment.weights) + 1e-9 * self.scales[column]
        away = (values - quantiles(values, assessment.weights, share)) / width
        weights = assessment.weights * np.exp(-np.square(away) / 2)
        return weights / weights.sum()

    def losses(self, scores: Array, aim: Scalarisation | None) -> Array:
        """With no `aim`, only the limits count."""
        broken = -scores[..., self._count :].min(axis=-1, initial=0)
        return _PENALTY * broken + (aim.loss(scores[..., : self._count]) if aim else 0)

    def scalarisation(self, scores: Array, weights: Array) -> Scalarisation:
        """Objectives are measured by the extent of the front in `scores`, or by their scales."""
        count, broken = self._count, self.losses(scores, None)
        gains = scores[broken <= max(0.2, np.sort(broken)[:count].max()), :count]
        front, scales = gains[non_dominated(gains)], self.scales[:count]
        spans = np.ptp(front, axis=0)
        return Scalarisation(
            weights, front.max(axis=0), np.where(spans > 0.01 * scales, spans, scales)
        )

    def moves(
        self, point: Array, aim: Scalarisation, count: int, rng: np.random.Generator
    ) -> Array:
        """Points with other discrete values: the best as they are, and `count` at random."""
        if not self.domain.discrete.any():
            return np.empty((0, len(point)))
        points = self.domain.nearest(self.domain.neighbours(point, rng))
        points = np.unique(points[self.domain.allows(points)], axis=0)
        if not len(points):
            return points
        best = self.losses(self.scores(points), aim).argmin()
        return points[np.unique([best, *rng.permutation(len(points))[:count]])]

    def local_optimum(
        self, start: Array, aim: Scalarisation | None, optimism: float = 0.0, steps: int = 12
    ) -> Array:
        """The best point near `start` with its discrete values. With no `aim`, the safest."""
        domain, count = self.domain, self._count
        axes = np.flatnonzero(domain.space.continuous & domain.space.active(start[None])[0])
        if not len(axes):
            return start

        def placed(free: Array) -> Array:
            point = start.copy()
            point[axes] = free[:-1].clip(0, 1)
            return point

        @lru_cache(maxsize=1)
        def at(key: bytes, with_slopes: bool) -> tuple[Array, Array]:
            """The loss and then what must not be below 0. The last unknown is the shortfall."""
            free = np.frombuffer(key)
            point = placed(free)
            moves = np.where(point[axes] < 0.5, _STEP, -_STEP)[: len(axes) * with_slopes]
            moved = point + moves[:, None] * np.eye(len(point))[axes[: len(moves)]]
            table = self.scores(np.vstack([point, moved]), optimism, in_scatters=aim is None)
            loss = aim.loss(table[:, :count]) if aim else np.zeros(len(table))
            table = np.column_stack([loss, table[:, count:]])
            by_shortfall = np.append(_PENALTY if aim else 1, np.ones(table.shape[1] - 1))
            slopes = np.column_stack([(table[1:] - table[0]).T / moves, by_shortfall])
            return table[0] + by_shortfall * free[-1], slopes

        def on_inputs(free: Array, rows: slice, which: int) -> Array:
            _, (values,), (slopes,) = domain.linearised(placed(free)[None], smooth=False)
            return (values, np.pad(slopes[:, axes], ((0, 0), (0, 1))))[which][rows]

        def value(free: Array) -> Array:
            return at(free.tobytes(), False)[0]

        def slope(free: Array) -> Array:
            return at(free.tobytes(), True)[1]

        rules = [{"type": "ineq", "fun": lambda x: value(x)[1:], "jac": lambda x: slope(x)[1:]}]
        if domain.space.constraints:
            split = len(domain.region.inequalities)
            kinds = [("ineq", slice(split))] * bool(split)
            for kind, rows in kinds + [("eq", slice(split, None))] * bool(domain.region.equations):
                fun, jac = (lambda x, r=rows, w=w: on_inputs(x, r, w) for w in (0, 1))
                rules.append({"type": kind, "fun": fun, "jac": jac})
        first = np.append(start[axes], 0.0)
        first[-1] = -value(first)[1:].min(initial=0)
        found = minimize(
            lambda x: value(x)[0],
            first,
            jac=lambda x: slope(x)[0].copy(),
            method="SLSQP",
            bounds=[*[(0, 1)] * len(axes), (0, None)],
            constraints=rules[len(self.goals) == count :],
            options={"maxiter": steps, "ftol": _LEAST / 2},
        )
        both = np.vstack([start, domain.nearest(placed(np.nan_to_num(found.x))[None])])
        losses = self.losses(self.scores(both, optimism, in_scatters=aim is None), aim)
        return both[int(domain.allows(both)[1] and losses[1] <= losses[0])]

    def _made(self, points: Array, rows: NDArray[np.intp]) -> tuple[Columns, Array]:
        """These rows of the sample about each point, and their noise."""
        nominal = {n: v.repeat(len(rows)) for n, v in self.domain.space.columns(points).items()}
        tiled = np.tile(rows, len(points))
        parts = self._parts.made(nominal, rows_of(self._draws, tiled))
        return parts, self._sample.points[tiled, self._parts.dimension :]

    def _columns(self, values: dict[str, Array]) -> list[Array]:
        return [_column(goal, values[goal.name]) for goal in self.goals]

    def _rough(self, points: Array) -> tuple[Array, Array]:
        """Each goal's statistic, and the standard deviation of its output: both (n, goals)."""
        flat = self.model.values(*self._made(points, np.arange(_PARTS)))
        values = {name: column.reshape(-1, _PARTS) for name, column in flat.items()}
        weights, columns = self._sample.weights, np.array(self._columns(values))
        scatters = deviation(np.array([values[goal.name] for goal in self.goals]), weights)
        found = np.empty(scatters.shape)
        for column, (goal, share) in enumerate(zip(self.goals, self._shares, strict=True)):
            if share:
                width = 0.2 * scatters[column] + 1e-9 * self.scales[column]
                found[column] = _soft_quantiles(columns[column], weights, share, width)
            else:
                found[column] = _column(goal, values[goal.name] @ weights)
        return found.T, scatters.T

    def _scored(self, statistics: Array) -> Array:
        found = statistics.copy()
        for column, objective in enumerate(self._objectives):
            found[..., column] = objective.gain(statistics[..., column])
        return found


def _column(goal: Objective | Constraint, values: Array) -> Array:
    return goal.margin(values) if isinstance(goal, Constraint) else values


def _share(goal: Objective | Constraint) -> float | None:
    """The quantile of its column that counts, or None for the mean."""
    if isinstance(goal, Objective):
        return goal.quantile
    return 1 - goal.reliability if goal.reliability else None


def _soft_quantiles(values: Array, weights: Array, share: float, widths: Array) -> Array:
    """Of rows (n, parts) that are each blurred by a width, so that they have no kinks."""
    if share > 0.5:
        return -_soft_quantiles(-values, weights, 1 - share, widths)
    found = quantiles(values, weights, share)
    for _ in range(5):
        below = expit((found[:, None] - values) / widths[:, None])
        mass = below @ weights
        slope = (below * (1 - below)) @ weights / mass + 1e-12
        found = found - widths * (np.log(mass / share) / slope).clip(-3, 3)
    return found

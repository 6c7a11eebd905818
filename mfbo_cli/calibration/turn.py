"""One turn of the least-squares search: which design to try, at which level, or none."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from mfbo_cli.calibration import steps
from mfbo_cli.calibration.model import ResidualModel
from mfbo_cli.calibration.results import Results
from mfbo_cli.design.space import Array
from mfbo_cli.design.trials import Trial
from mfbo_cli.optimization.policy.budget import (
    FAILURES_TO_GIVE_UP,
    MAX_CHEAP_STREAK,
    BudgetAccount,
)

SETTLED, SETTLED_SHARE = 0.05, 1e-3
"""A descent ends at a gain below so much of a residual's variance, or of its own misfit."""
HOPELESS = 0.05
"""A later one also ends at a gain below this share of its distance from the best fit."""
CHEAP_GAIN, CHEAP_PATIENCE = 0.1, 3
"""Until the target is tried, a cheap level is followed while it promises this share of the misfit,
and has had fewer futile trials than this."""
FIRST_STEP = 0.2
BESIDE = 0.1
"""The distance within which a trial counts as a probe of a fit."""
_SAME_FIT, _SAME_DESIGN, _GLOBAL_RESULTS = 0.03, 1e-7, 80

Choice = tuple[Array, int]
"""A point, and the number of its level."""


@dataclass(frozen=True)
class Turn:
    """`trials` are all that were told, and the `pending` ones."""

    results: Results
    account: BudgetAccount
    trials: Sequence[Trial]
    pending: Sequence[Trial]
    failed: Sequence[Trial]
    rng: np.random.Generator
    _models: dict[int, ResidualModel] = field(default_factory=dict)

    def descent(self, first: int, leader: int | None = None) -> Choice | None:
        """The next trial of the descent that has the results from `first` on, unless it is over."""
        results = self.results
        leaders = (results.best(first, level) for level in reversed(range(results.target + 1)))
        leader = next((row for row in (leader, *leaders) if row is not None), None)
        if leader is None:
            return None
        model = self._model_at(leader)
        centre = self._centre(model, first, leader)
        is_tested = results.levels[leader] == results.target
        if self._lacks_slopes(centre):
            point = self._least_known(model, centre, FIRST_STEP)
            return self._at_a_level(model, point, self._cheapest)
        point = steps.downhill(model, centre, self._usable, self.rng)
        if point is None or self._futile(leader) > results.space.dimension + 2:
            return None if is_tested else self._at_a_level(model, centre, results.target)
        expected = float(model.misfits(point[None])[0])
        now = results.misfits[leader] if is_tested else None
        if self._leads_nowhere(model, first, point, expected, now):
            return None
        if len(waiting := self._points(self.pending)):
            length = float(np.linalg.norm(point - centre))
            if cdist(waiting, point[None]).min() <= length / 2:
                nearby = self._least_known(model, point, max(length / 2, 0.01))
                return self._at_a_level(model, nearby)
        if model.levels[-1] < results.target:
            here = float(model.misfits(centre[None])[0])
            promises_much = here - expected > max(CHEAP_GAIN * here, results.noise(here))
            stays_cheap = promises_much and self._futile(leader) < CHEAP_PATIENCE
            level = model.levels[-1] if stays_cheap else results.target
            return self._at_a_level(model, point, level)
        return self._at_a_level(model, point)

    def probe(self, best: int, error: float) -> Choice | None:
        """A trial beside the best fit, if its slopes may be wrong by more than `error`."""
        results, centre = self.results, self.results.points[best]
        model = self._model_at(best)
        near = np.linalg.norm(results.points[best:] - centre, axis=1) < BESIDE
        spent = sum(results.evaluations[best + row].trial.cost for row in np.flatnonzero(near))
        if spent > 2 * (results.space.dimension + 1) or self._is_busy_near(centre):
            return None
        if not (found := steps.probes(model, centre, results.noise(results.misfits[best]), error)):
            return None
        points, shares = found
        for column, level in enumerate(model.levels):
            is_open = self._usable(points) & self._is_new(points, level) & self._is_open(level)
            shares[:, column] *= is_open / self._cost(level)
        row, column = divmod(int(shares.argmax()), len(model.levels))
        return (points[row], model.levels[column]) if shares.max() > 0.01 else None

    def fresh_start(self) -> Choice | None:
        results, level = self.results, self._cheapest

        def usable(points: Array) -> Any:
            is_new = self._is_new(points, level) & self._is_new(points, results.target)
            return is_new & results.domain.allows(points)

        points = steps.sample(results.domain, usable, self.rng)
        if len(safe := points[self._usable(points)]):
            points = safe
        if not len(points):
            return None
        if len(results) <= results.space.dimension or self.pending:
            tried = self._points(self.trials)
            return points[cdist(points, tried).min(axis=1, initial=np.inf).argmax()], level
        model = ResidualModel.near(results, np.full(points.shape[1], 0.5), _GLOBAL_RESULTS)
        return steps.fresh_start(model, points), level

    def _model_at(self, row: int) -> ResidualModel:
        if row not in self._models:
            self._models[row] = ResidualModel.near(self.results, self.results.points[row])
        return self._models[row]

    def _centre(self, model: ResidualModel, first: int, leader: int) -> Array:
        """The leader, or a cheap result of this descent that is expected to beat it."""
        results = self.results
        is_cheaper = results.inside & (results.levels < results.levels[leader])
        rows = np.r_[leader, first + np.flatnonzero(is_cheaper[first:])]
        points = results.points[rows]
        doubts = np.square(steps.CAUTION * model.errors(points))
        return points[(model.misfits(points) + doubts).argmin()]

    def _lacks_slopes(self, centre: Array) -> bool:
        axes = self.results.free_axes(centre)
        moves = np.vstack([self.results.points, self._points(self.pending)]) - centre
        return bool(axes.any()) and np.linalg.matrix_rank(moves[:, axes], 1e-6) < axes.sum()

    def _futile(self, leader: int) -> int:
        """The results at the leader's level, and near it, since its misfit was all but reached."""
        results, least = self.results, self.results.misfits[leader]
        is_near = np.linalg.norm(results.points - results.points[leader], axis=1) < FIRST_STEP
        misfits = results.misfits[is_near & (results.levels == results.levels[leader])]
        is_matched = misfits <= least + max(results.noise(least), SETTLED_SHARE * least)
        return len(misfits) - 1 - int(is_matched.argmax())

    def _leads_nowhere(
        self, model: ResidualModel, first: int, point: Array, expected: float, now: float | None
    ) -> bool:
        """Whether the descent has settled, or is only finding what an earlier one has."""
        results, best = self.results, self.results.best()
        gain = math.inf if now is None else now - expected
        if now is not None and gain < max(SETTLED * results.noise(now), SETTLED_SHARE * now):
            return True
        if best is None or best >= first:
            return False
        least, error = results.misfits[best], float(model.errors(point[None])[0])
        if np.linalg.norm(point - results.points[best]) < _SAME_FIT:
            return True
        if now is None:
            now = float(model.misfits(results.points[first:]).min())
            is_far_off = math.sqrt(expected) - 2 * error > 1.5 * math.sqrt(least)
            return is_far_off and now - expected < HOPELESS * (now - least)
        return gain < HOPELESS * (now - least)

    def _at_a_level(
        self, model: ResidualModel, point: Array | None, level: int | None = None
    ) -> Choice | None:
        """Unless told, the level that removes most of the doubt at the point for its cost."""
        if point is None:
            return None
        target = self.results.target
        worths = {} if level is None else {level: math.inf}
        if level is None:
            shares = model.gp.shares(self.results.embedded(point[None])[0])
            worths = {m: s / self._cost(m) for m, s in zip(model.levels, shares, strict=True)}
        worths[target] = 1.0
        usable = [m for m in worths if self._is_open(m) and self._is_new(point[None], m)[0]]
        return (point, max(usable, key=worths.__getitem__)) if target in usable else None

    @property
    def _cheapest(self) -> int:
        return next(filter(self._is_open, range(self.results.target + 1)))

    def _is_open(self, level: int) -> bool:
        """A cheap trial must leave enough for one at the target."""
        results, name = self.results, self.results.names[level]
        if level == results.target:
            return True
        failures = sum(trial.level == name for trial in self.failed)
        is_broken = failures >= FAILURES_TO_GIVE_UP and level not in results.levels
        recent = [t.level for t in self.trials if t.phase != "initial"][-MAX_CHEAP_STREAK:]
        is_overdue = len(recent) == MAX_CHEAP_STREAK and results.names[-1] not in recent
        return self.account.affords(self._cost(level) + 1) and not (is_broken or is_overdue)

    def _cost(self, level: int) -> float:
        return self.account.costs[self.results.names[level]]

    def _points(self, trials: Sequence[Trial]) -> Array:
        points = self.results.space.to_unit([trial.design for trial in trials])
        return points[np.isfinite(points).all(axis=1)]

    def _is_new(self, points: Array, level: int) -> Any:
        tried = self._points([t for t in self.trials if t.level == self.results.names[level]])
        return cdist(points, tried).min(axis=1, initial=np.inf) > _SAME_DESIGN

    def _is_busy_near(self, centre: Array) -> bool:
        return bool((cdist(self._points(self.pending), centre[None]) < BESIDE).any())

    def _usable(self, points: Array) -> Any:
        """Allowed, and nearer to a success than to any failure at a level that can work."""
        results = self.results
        working = {results.names[level] for level in (*results.levels, results.target)}
        failed = self._points([trial for trial in self.failed if trial.level in working])
        to_failure, to_success = (
            cdist(points, others).min(axis=1, initial=np.inf) for others in (failed, results.points)
        )
        return results.domain.allows(points) & (to_failure >= to_success) & (to_failure > 0)

    def _least_known(self, model: ResidualModel, centre: Array, radius: float) -> Array | None:
        pending = self._points(self.pending)
        return steps.least_known(model, centre, radius, pending, self._usable, self.rng)

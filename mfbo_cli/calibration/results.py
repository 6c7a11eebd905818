"""A calibration's results as weighted residuals, and models of those near a design."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from mfbo_cli.design.goals import Goals
from mfbo_cli.design.levels import Levels
from mfbo_cli.design.space import Array, Space
from mfbo_cli.design.trials import Evaluation, Trial
from mfbo_cli.optimization.domain import Domain
from mfbo_cli.optimization.surrogate.local_gp import NEAREST, LocalGP, nearest_rows

_EXACT = 1e-6
"""The square of a thousandth of a percent, below which a misfit without a `sigma` is round-off."""
_STEP = 1e-3


class Results:
    """The successes that have a place in the space, in the order told. Levels are by number."""

    def __init__(self, space: Space, levels: Levels, goals: Goals) -> None:
        assert goals.misfit is not None
        self.space, self.misfit, self.domain = space, goals.misfit, Domain(space, goals)
        self.names, self.target, self._goals = levels.names, len(levels) - 1, goals
        self.evaluations: list[Evaluation] = []
        self.points = np.empty((0, space.dimension))
        self.levels, self.inside = np.empty(0, int), np.empty(0, bool)
        self.residuals = np.empty((0, self.misfit.parts()[-1][1].stop))

    def __len__(self) -> int:
        return len(self.evaluations)

    def add(self, evaluation: Evaluation) -> None:
        if not evaluation.ok or evaluation.trial.level not in self.names:
            return
        known, design = self._goals.values_of(evaluation), evaluation.trial.design
        point = self.space.to_unit([design])
        if known.keys() >= set(self.misfit.names) and np.isfinite(point).all():
            self.evaluations.append(evaluation)
            self.points = np.vstack([self.points, point])
            self.levels = np.append(self.levels, self.names.index(evaluation.trial.level))
            self.inside = np.append(self.inside, self.domain.holds(design))
            self.residuals = np.vstack([self.residuals, self.misfit.residuals(known)])

    @property
    def misfits(self) -> Array:
        return np.square(self.residuals).sum(axis=1)

    def best(self, first: int = 0, level: int | None = None) -> int | None:
        """The row, from the `first` on, with the least misfit at a level: by default the target."""
        is_open = self.inside & (self.levels == (self.target if level is None else level))
        rows = first + np.flatnonzero(is_open[first:])
        return int(rows[self.misfits[rows].argmin()]) if len(rows) else None

    def row_of(self, trial: Trial) -> int | None:
        """That of its design and level. Of repeats, the one with the least misfit."""
        places = [(each.trial.design, each.trial.level) for each in self.evaluations]
        rows = [row for row, place in enumerate(places) if place == (trial.design, trial.level)]
        return min(rows, key=self.misfits.__getitem__, default=None)

    def noise(self, misfit: float) -> float:
        """The variance of one residual. Fits whose misfits differ by less are equally good."""
        count = self.residuals.shape[1]
        is_stated = all(each.stated for each in self.misfit.measurements)
        own = misfit / max(1, count - self.space.dimension)
        return max(own, 1.0 if is_stated else _EXACT / count)

    def free_axes(self, point: Array) -> Any:
        """Those along which a design can move by any amount."""
        return self.domain.ordered & self.space.continuous & self.space.active(point[None])[0]

    def embedded(self, points: Array) -> Array:
        """The ordered axes, and then a column for each choice of the others."""
        columns = [points[:, self.domain.ordered]]
        for axis in np.flatnonzero(self.domain.choices):
            count = len(self.space.variables[axis].choices)
            chosen = np.minimum(points[:, axis] * count, count - 1).astype(int)
            columns.append(np.eye(count)[chosen] / math.sqrt(2))
        return np.hstack(columns)

    def model(self, centre: Array, most: int | None = None) -> "ResidualModel":
        """From the `most` results of each level that are nearest to `centre`."""
        used = np.unique(self.levels)
        points, (middle,) = self.embedded(self.points), self.embedded(centre[None])
        levels = np.searchsorted(used, self.levels)
        limits = [most or NEAREST * (self.space.dimension + 1)] * len(used)
        rows = nearest_rows(np.linalg.norm(points - middle, axis=1), levels, limits)
        # N results span at most N directions among the residuals, however many there are.
        axes = np.linalg.qr(self.residuals[rows].T)[0].T
        scores, weights = self.residuals[rows] @ axes.T, [1.0] * (len(used) - 1)
        return ResidualModel(
            self, LocalGP(points[rows], levels[rows], scores, middle, weights), axes, used
        )


@dataclass(frozen=True)
class ResidualModel:
    """residuals = scores @ `axes`, at the last of the `levels` that have results."""

    results: Results
    gp: LocalGP
    axes: Array
    levels: Any

    @cached_property
    def error_size(self) -> float:
        """The norm of the residuals' error, for each deviation of the `gp`."""
        return float(np.linalg.norm(self.gp.patterns))

    def scores(self, points: Array) -> Array:
        return self.gp.mean(self.results.embedded(points))

    def misfits(self, points: Array) -> Array:
        return np.square(self.scores(points)).sum(axis=1)

    def errors(self, points: Array) -> Array:
        """(n,): the expected norm of the error in the residuals."""
        return self.error_size * self.gp.deviation(self.results.embedded(points))

    def covariance(self, points: Array, levels: Any = None) -> Array:
        return self.gp.covariance(self.results.embedded(points), levels)

    def stencil(self, point: Array, axes: Any) -> tuple[Array, Array]:
        """Points (2F, D), and the matrix (F, 2F) from values there to slopes along F `axes`."""
        step = max(_STEP, 0.02 * min(self.gp.reach, 1))
        moves = step * np.eye(len(point))[axes]
        return point + np.vstack([moves, -moves]), np.kron([1, -1], np.eye(len(moves))) / 2 / step

    def slopes(self, point: Array, axes: Any) -> tuple[Array, Array]:
        """The scores' slopes (K, F), and the covariance (F, F) of their errors in deviations."""
        places, differences = self.stencil(point, axes)
        errors = differences @ self.covariance(places) @ differences.T
        variances, directions = np.linalg.eigh(errors)
        return (differences @ self.scores(places)).T, directions * variances.clip(0) @ directions.T

"""A calibration's results as weighted residuals."""

import math
from typing import Any

import numpy as np

from mfbo_cli.design.goals import Goals
from mfbo_cli.design.levels import Levels
from mfbo_cli.design.space import Array, Space
from mfbo_cli.design.trials import Evaluation, Trial
from mfbo_cli.optimization.domain import Domain

_EXACT = 1e-6
"""The square of a thousandth of a percent, below which a misfit without a `sigma` is round-off."""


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

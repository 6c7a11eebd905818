"""A model of all the residuals near one design, across the levels."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from mfbo_cli.calibration.results import Results
from mfbo_cli.design.space import Array
from mfbo_cli.optimization.surrogate.local_gp import NEAREST, LocalGP, nearest_rows

_STEP = 1e-3


@dataclass(frozen=True)
class ResidualModel:
    """residuals = scores @ `axes`, at the last of the `levels` that have results."""

    results: Results
    gp: LocalGP
    axes: Array
    levels: Any

    @classmethod
    def near(cls, results: Results, centre: Array, most: int | None = None) -> "ResidualModel":
        """From the `most` results of each level that are nearest to `centre`."""
        used = np.unique(results.levels)
        points, (middle,) = results.embedded(results.points), results.embedded(centre[None])
        levels = np.searchsorted(used, results.levels)
        limits = [most or NEAREST * (results.space.dimension + 1)] * len(used)
        rows = nearest_rows(np.linalg.norm(points - middle, axis=1), levels, limits)
        # N results span at most N directions among the residuals, however many there are.
        axes = np.linalg.qr(results.residuals[rows].T)[0].T
        scores, weights = results.residuals[rows] @ axes.T, [1.0] * (len(used) - 1)
        return cls(
            results, LocalGP(points[rows], levels[rows], scores, middle, weights), axes, used
        )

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

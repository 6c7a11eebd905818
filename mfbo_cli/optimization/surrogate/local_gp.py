"""A Gaussian process of the few results near one design, for steps that need the last digits.

Its lengths are measured against those results' own distances, so it sharpens as they close in.
Any number of columns share its kernel. It is in NumPy, where a fit this small takes milliseconds.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.linalg import solve_triangular

from mfbo_cli.design.space import Array
from mfbo_cli.optimization.surrogate.numpy_parts import Prior, level_loadings, most_probable

NEAREST = 4
"""Times D + 1: so many of each level's results, those nearest to the centre, make the model."""

# Priors on logarithms, beside a kernel of size 1.
LENGTH = Prior(mean=math.log(3.0), std=0.5, low=-4, high=5)
SLOPE = Prior(mean=math.log(0.5), std=1.5, low=-5, high=5)
SCATTER = Prior(mean=math.log(1e-4), std=3.0, low=-14, high=1)
DISCREPANCY = Prior(mean=math.log(0.2), std=1.0, low=-7, high=4)
SHARED_LENGTH_STD = 1.0
"""How far all the lengths vary together."""
WEIGHT = Prior(mean=1.0, std=0.3, low=-20, high=20)
"""Of the level below, and no logarithm. Its mean is the caller's."""
BEND = 2.0
"""The weight of the trend's quadratic part, which carries a step along a curved valley."""
_OFFSET = 10.0
_COLUMNS_COUNTED = 3
"""The points of a curve move together, so a thousand tell about as much as this many numbers."""
_ROUND_OFF = 1e-13


def nearest_rows(distances: Array, levels: Any, limits: Sequence[int]) -> Any:
    """The nearest rows of each level up to its limit, level by level."""
    by_level = (np.flatnonzero(levels == level) for level in range(len(limits)))
    return np.concatenate(
        [
            np.sort(rows[distances[rows].argsort(kind="stable")[:limit]])
            for rows, limit in zip(by_level, limits, strict=True)
        ]
    )


def _matern(squares: Array) -> tuple[Array, Array]:
    """Matérn 5/2, and its slope by the squared distance."""
    r = np.sqrt(5 * squares)
    decay = np.exp(-r)
    return (1 + r + r * r / 3) * decay, -5 / 6 * (1 + r) * decay


def _trend(products: Array) -> Array:
    return products * (1 + BEND * products)


class LocalGP:
    """Of `values` (N, K) at `points` (N, D) and `levels` (N,). It predicts the last level.

    Each level is the one below times a weight, plus a discrepancy. `weights` are the expected ones,
    and so there is one level more than they.
    """

    def __init__(
        self,
        points: Array,
        levels: Any,
        values: Array,
        centre: Array,
        weights: Sequence[float] = (),
    ) -> None:
        self._centre, self._levels, self._target = centre, levels, len(weights)
        self.reach = math.sqrt(np.square(points - centre).sum(axis=1).mean()) or 1.0
        self._places = (points - centre) / self.reach
        self._members = np.eye(self._target + 1)[levels]
        means = self._members.T @ values / self._members.sum(axis=0).clip(1)[:, None]
        self._mean, self._values = means[-1], values - means[levels]
        self._degrees = max(1, len(values) - len(set(levels)))
        self._ends = np.cumsum([len(centre), 1, self._target + 1])
        vector = self._fit(weights)
        self._stretch, self._slope, self._scatter, self._among = self._unpacked(vector)
        matrix = self._prior(self._places, levels, self._places, levels)
        self._factor = np.linalg.cholesky(self._with_scatter(matrix, self._scatter))
        self._whitened = self._solve(self._values)
        self._weights = solve_triangular(self._factor.T, self._whitened, check_finite=False)

    @property
    def patterns(self) -> Array:
        """(N, K): the columns err as a sum of these, each times `deviation` and a normal number."""
        return self._whitened / math.sqrt(self._degrees)

    @property
    def scatter(self) -> Array:
        """(M,): the `deviation` of each level's results about the smooth model."""
        return np.sqrt(self._scatter)

    def mean(self, points: Array) -> Array:
        return self._mean + self._cross(points, self._target) @ self._weights

    def deviation(self, points: Array) -> Array:
        """(n,), as a factor on the `patterns`."""
        reach = np.square(self._scaled(points)) @ self._stretch
        prior = _OFFSET + self._among[-1, -1] * (1 + self._slope * _trend(reach))
        known = np.square(self._solve(self._cross(points, self._target).T)).sum(axis=0)
        return np.sqrt((prior - known).clip(0))

    def covariance(self, points: Array, levels: Any = None) -> Array:
        """(n, n), in the square of the units of `deviation`. By default all are at the target."""
        levels = np.full(len(points), self._target) if levels is None else levels
        places = self._scaled(points)
        solved = self._solve(self._prior(self._places, self._levels, places, levels))
        return self._prior(places, levels, places, levels) - solved.T @ solved

    def shares(self, point: Array) -> Array:
        """(M,): how much of the target's variance at a point a result at each level removes."""
        count = self._target + 1
        matrix = self.covariance(np.tile(point, (count, 1)), np.arange(count))
        variances = matrix.diagonal().clip(0) + self._scatter + _OFFSET * _ROUND_OFF
        return np.square(matrix[-1]) / (variances * variances[-1])

    def _scaled(self, points: Array) -> Array:
        return (points - self._centre) / self.reach

    def _cross(self, points: Array, level: int) -> Array:
        levels = np.full(len(points), level)
        return self._prior(self._scaled(points), levels, self._places, self._levels)

    def _prior(self, u: Array, u_levels: Any, v: Array, v_levels: Any) -> Array:
        smooth, _ = _matern(np.square(u[:, None] - v) @ self._stretch)
        shape = smooth + self._slope * _trend((u * self._stretch) @ v.T)
        same_level = u_levels[:, None] == v_levels
        return self._among[u_levels][:, v_levels] * shape + _OFFSET * same_level

    def _with_scatter(self, matrix: Array, scatter: Array) -> Array:
        return matrix + np.diag(scatter[self._levels] + _ROUND_OFF * matrix.max())

    def _solve(self, right: Array) -> Array:
        return solve_triangular(self._factor, right, lower=True, check_finite=False)

    def _unpacked(self, vector: Array) -> tuple[Array, float, Array, Array]:
        """From the log lengths, the log slope, each level's log scatter, and the levels' links."""
        lengths, slope, scatter, links = np.split(vector, self._ends)
        return np.exp(-2 * lengths), math.exp(2 * slope[0]), np.exp(2 * scatter), _among(links)

    def _fit(self, weights: Sequence[float]) -> Array:
        """The most probable hyperparameters, with the columns' common size profiled out."""
        count, places, values = len(self._centre), self._places, self._values
        priors = [*[LENGTH] * count, SLOPE, *[SCATTER] * (self._target + 1)]
        for weight in weights:
            priors += [DISCREPANCY, WEIGHT._replace(mean=weight)]
        start, stds, _, _ = np.array(priors).T
        if not values.any():
            return start
        spread = np.diag(stds**2)
        spread[:count, :count] += SHARED_LENGTH_STD**2
        precision, squares = np.linalg.inv(spread), np.square(places[:, None] - places)
        members, outer = self._members, values @ values.T / np.square(values).max()
        counted = min(_COLUMNS_COUNTED, values.shape[1]) / 2

        def loss(vector: Array) -> tuple[float, Array]:
            stretch, slope, scatter, among = self._unpacked(vector)
            (smooth, change), ramps = _matern(squares @ stretch), (places * stretch) @ places.T
            sizes, shape = members @ among @ members.T, smooth + slope * _trend(ramps)
            matrix = self._with_scatter(sizes * shape + _OFFSET * members @ members.T, scatter)
            root = np.linalg.inv(np.linalg.cholesky(matrix))
            inverse = root.T @ root
            surprise = np.square(root @ values).sum() / np.square(values).max()
            by_entry = inverse - self._degrees * inverse @ outer @ inverse / surprise
            by_shape, by_among = by_entry * sizes, members.T @ (by_entry * shape) @ members
            by_stretch = np.einsum("ij,ijd->d", by_shape * change, squares)
            by_stretch += slope * (by_shape * (1 + 2 * BEND * ramps) @ places * places).sum(axis=0)
            links = vector[self._ends[-1] :]
            moved = (_among(links + step) - among for step in 1e-6 * np.eye(len(links)))
            gradient = np.r_[
                -2 * stretch * by_stretch,
                2 * slope * (by_shape * _trend(ramps)).sum(),
                2 * scatter * (by_entry.diagonal() @ members),
                [(by_among * each).sum() / 1e-6 for each in moved],
            ]
            value = self._degrees * math.log(surprise) - 2 * np.log(root.diagonal()).sum()
            pull = precision @ (vector - start)
            return counted * value + pull @ (vector - start) / 2, counted * gradient + pull

        return most_probable(loss, start, priors, maxiter=20).x


def _among(links: Array) -> Array:
    """The levels' covariance (M, M), from each upper one's log discrepancy and weight."""
    loadings = level_loadings(links[1::2].tolist(), [*map(math.exp, links[::2])])
    return loadings @ loadings.T

"""A Gaussian process of one output at all levels, in NumPy, for predictions by the thousand.

Each level is a multiple of the one below, plus a plane, plus a Matérn 5/2 process of its own
(Kennedy and O'Hagan's model). A misleading level gets a multiple near 0.
"""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack
from scipy.optimize import minimize

from mfbo_cli.design.space import Array

_JITTER = 1e-11  # Of the prior variance, against round-off in the Cholesky factor.
_CONSTANT = 4.0
_CHUNK = 1024  # Rows of a prediction at a time, which keeps them in the processor's cache.


class Shape(NamedTuple):
    """One level's hyperparameters. All but `link`, the multiple, are stored as logarithms."""

    lengths: Array
    size: float
    slope: float
    noise: float
    link: float

    @classmethod
    def of(cls, stored: Sequence[float] | Array) -> "Shape":
        values = np.exp(stored[:-1])
        return cls(values[:-3], values[-3], values[-2], values[-1], stored[-1])

    def covariance(self, a: Array, b: Array) -> Array:
        distances = _distances(a / self.lengths, b / self.lengths)
        result = (distances / 3 + 1) * distances + 1
        result *= np.exp(-distances, out=distances)
        result *= self.size**2
        result += (self.slope**2 * a) @ b.T + _CONSTANT
        return result

    def variance(self, a: Array) -> Array:
        return self.size**2 + self.slope**2 * np.square(a).sum(axis=1) + _CONSTANT


class Process:
    """`x` (n, D) and `y` (n,) are standardised, and `levels` (n,) count up from 0 in order."""

    def __init__(self, x: Array, levels: NDArray[Any], y: Array, shapes: Sequence[Shape]) -> None:
        self.x, self.levels, self.y, self.shapes = x, levels, y, shapes
        self.top = len(shapes) - 1
        # How much of each level's own process (column) is in each level (row).
        self._shares = np.eye(len(shapes))
        for level, shape in enumerate(shapes[1:], 1):
            self._shares[level] += shape.link * self._shares[level - 1]
        self.carried = self._shares[-1]
        self._starts = np.searchsorted(levels, range(len(shapes)))
        prior = self._prior(x, levels, x, levels)
        noise = np.array([shape.noise**2 for shape in shapes])[levels]
        self._whitener = _inverse_factor(prior + np.diag(noise + _JITTER * prior.diagonal()))
        self._weights = self._whitener.T @ (self._whitener @ y)

    def mean(self, x: Array) -> Array:
        return np.concatenate([self._to_data(part) @ self._weights for part in _chunks(x)])

    def mean_and_std(self, x: Array) -> tuple[Array, Array]:
        means, stds = [], []
        for part in _chunks(x):
            cross = self._to_data(part)
            parts = zip(self._shares[-1], self.shapes, strict=True)
            prior = sum(share**2 * shape.variance(part) for share, shape in parts)
            left = prior - np.square(cross @ self._whitener.T).sum(axis=1)
            means.append(cross @ self._weights)
            stds.append(np.sqrt(np.maximum(left, _JITTER * prior)))
        return np.concatenate(means), np.concatenate(stds)

    def covariance(self, x: Array, levels: NDArray[Any]) -> Array:
        """The posterior's, among points that each have a level."""
        white = self._prior(x, levels, self.x, self.levels) @ self._whitener.T
        prior = self._prior(x, levels, x, levels)
        return prior - white @ white.T + np.diag(_JITTER * prior.diagonal())

    def error_shapes(self, x: Array, anchors: Array) -> Array:
        """(n, K) with rows of length 1, whose products are about the posterior's correlations.

        They are exact among the `anchors`. Elsewhere errors come out as more alike than they are,
        which widens the interval of a sum.
        """
        at_top = np.full(len(anchors), self.top)
        values, vectors = np.linalg.eigh(self.covariance(anchors, at_top))
        kept = values > 1e-8 * values[-1]
        basis = vectors[:, kept] / np.sqrt(values[kept])
        through_data = self._whitener.T @ (self._whitener @ self._to_data(anchors).T) @ basis
        shapes = np.vstack(
            [
                self._prior(part, np.full(len(part), self.top), anchors, at_top) @ basis
                - self._to_data(part) @ through_data
                for part in _chunks(x)
            ]
        )
        return shapes / (np.linalg.norm(shapes, axis=1, keepdims=True) + 1e-300)

    @cached_property
    def left_out(self) -> tuple[Array, Array]:
        """The error of predicting each result from the others, and its expected size."""
        precision = np.square(self._whitener).sum(axis=0)
        return self._weights / precision, precision**-0.5

    def _to_data(self, x: Array) -> Array:
        if not self.top:
            return self.shapes[0].covariance(x, self.x)
        cross = np.zeros((len(x), len(self.x)))
        for own, (shape, start) in enumerate(zip(self.shapes, self._starts, strict=True)):
            shares = self._shares[-1, own] * self._shares[self.levels[start:], own]
            cross[:, start:] += shape.covariance(x, self.x[start:]) * shares
        return cross

    def _prior(self, a: Array, at_a: NDArray[Any], b: Array, at_b: NDArray[Any]) -> Array:
        total = np.zeros((len(a), len(b)))
        for shares, shape in zip(self._shares.T, self.shapes, strict=True):
            total += np.outer(shares[at_a], shares[at_b]) * shape.covariance(a, b)
        return total


def fit_level(
    x: Array, y: Array, below: Process | None, start: Sequence[float] | None, is_noisy: bool
) -> tuple[list[float], float]:
    """The most probable `Shape`, as it is stored, and minus the logarithm of its probability."""
    count, dimension = x.shape
    lower, lower_doubt = np.zeros(count), np.zeros((count, count))
    if below:
        lower, lower_doubt = below.mean(x), below.covariance(x, np.full(count, below.top))
    length = math.log(1.5 * math.sqrt(dimension))
    noise = (-2.0, 2.0) if is_noisy else (-9.0, 3.0)
    laws = [*[(length, 1.0)] * dimension, (-0.5, 2.0), (-1.0, 2.0), noise, (0.8, 0.7)]
    centre, width = np.transpose(laws)
    bounds = [*[(-3.5, 6.0)] * dimension, (-7.0, 4.0), (-7.0, 3.0), (-12.0, 0.5), (-5.0, 5.0)]
    plane, identity = x @ x.T, np.eye(count)

    def loss(stored: Array) -> tuple[float, Array]:
        shape = Shape.of(stored)
        scaled = x / shape.lengths
        distances = _distances(scaled, scaled)
        decay = shape.size**2 * np.exp(-distances)
        own = (1 + distances + distances**2 / 3) * decay
        covariance = own + shape.slope**2 * plane + _CONSTANT + shape.link**2 * lower_doubt
        covariance += identity * (shape.noise**2 + _JITTER * covariance.diagonal())
        whitener = _inverse_factor(covariance)
        white = whitener @ (y - shape.link * lower)
        weights = whitener.T @ white
        excess = whitener.T @ whitener - np.outer(weights, weights)
        pulls = excess * (1 + distances) * decay * (5 / 3)
        slopes = [
            np.vdot(excess, own),
            shape.slope**2 * np.vdot(excess, plane),
            shape.noise**2 * excess.trace(),
            shape.link * np.vdot(excess, lower_doubt) - weights @ lower,
        ]
        by_length = pulls.sum(axis=1) @ scaled**2 - (scaled * (pulls @ scaled)).sum(axis=0)
        off = (stored - centre) / width
        value = (white @ white + off @ off) / 2 - np.log(whitener.diagonal()).sum()
        return value, np.concatenate([by_length, slopes]) + off / width

    # From next to no noise the slope never leads to the fit that has some.
    first = np.array(start if start else [*centre[:-2], -3.0, centre[-1]])
    options = {"maxfun": 20 if start else 45, "ftol": 1e-4}
    found = minimize(loss, first, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
    return found.x.tolist(), float(found.fun)


def _distances(a: Array, b: Array) -> Array:
    """Times √5."""
    squares = (-10 * a) @ b.T
    squares += 5 * np.square(a).sum(axis=1)[:, None]
    squares += 5 * np.square(b).sum(axis=1)
    return np.sqrt(np.abs(squares, out=squares), out=squares)


def _inverse_factor(covariance: Array) -> Array:
    """The inverse of its lower Cholesky factor."""
    factor, fault = lapack.dpotrf(covariance, lower=True)
    for share in (1e-9, 1e-6, 1e-3, 1.0):
        if fault:
            steadier = covariance + np.diag(share * covariance.diagonal())
            factor, fault = lapack.dpotrf(steadier, lower=True)
    return lapack.dtrtri(factor, lower=True)[0]


def _chunks(x: Array) -> list[Array]:
    return [x[start : start + _CHUNK] for start in range(0, len(x), _CHUNK)]

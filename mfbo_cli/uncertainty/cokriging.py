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

from mfbo_cli.design.space import Array
from mfbo_cli.optimization.surrogate.numpy_parts import Prior, level_loadings, most_probable

_JITTER = 1e-11  # Of the prior variance, against round-off in the Cholesky factor.
_CONSTANT = 4.0
# Priors on logarithms, for standardised inputs and results.
_LENGTH = Prior(mean=0.0, std=1.0, low=-3.5, high=6)
_SIZE = Prior(mean=-0.5, std=2.0, low=-7, high=4)
_SLOPE = Prior(mean=-1.0, std=2.0, low=-7, high=3)
_NOISE_OF_SEED = Prior(mean=-2.0, std=2.0, low=-12, high=0.5)
_NOISE_WITHOUT_SEED = _NOISE_OF_SEED._replace(mean=-9.0, std=3.0)
_LINK = Prior(mean=0.8, std=0.7, low=-5, high=5)  # It is no logarithm.
_COLD_STEPS, _WARM_STEPS = 45, 20
_SUSPECT_NOISE, _SHORTER = 0.03, 0.3
"""With no seed to explain so much noise, a second fit starts from lengths so much shorter."""
_CHUNK = 1024  # Rows of a prediction at a time, which keeps them in the processor's cache.


class Kernel(NamedTuple):
    """One level's hyperparameters. All but `link`, the multiple, are stored as logarithms."""

    lengths: Array
    size: float
    slope: float
    noise: float
    link: float

    @classmethod
    def of(cls, stored: Sequence[float] | Array) -> "Kernel":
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


class CoKriging:
    """`x` (n, D) and `y` (n,) are standardised, and `levels` (n,) count up from 0 in order."""

    def __init__(self, x: Array, levels: NDArray[Any], y: Array, kernels: Sequence[Kernel]) -> None:
        self.x, self.levels, self.y, self.kernels = x, levels, y, kernels
        self.top = len(kernels) - 1
        self._loadings = level_loadings([own.link for own in kernels[1:]], [1.0] * self.top)
        self.carried = self._loadings[-1]
        self._starts = np.searchsorted(levels, range(len(kernels)))
        prior = self._prior(x, levels, x, levels)
        noise = np.array([kernel.noise**2 for kernel in kernels])[levels]
        self._whitener = _inverse_factor(prior + np.diag(noise + _JITTER * prior.diagonal()))
        self._weights = self._whitener.T @ (self._whitener @ y)

    def mean(self, x: Array) -> Array:
        return np.concatenate([self._to_data(part) @ self._weights for part in _chunks(x)])

    def mean_and_std(self, x: Array) -> tuple[Array, Array]:
        means, stds = [], []
        for part in _chunks(x):
            cross = self._to_data(part)
            parts = zip(self._loadings[-1], self.kernels, strict=True)
            prior = sum(share**2 * kernel.variance(part) for share, kernel in parts)
            left = prior - np.square(cross @ self._whitener.T).sum(axis=1)
            means.append(cross @ self._weights)
            stds.append(np.sqrt(np.maximum(left, _JITTER * prior)))
        return np.concatenate(means), np.concatenate(stds)

    def covariance(self, x: Array, levels: NDArray[Any]) -> Array:
        """The posterior's, among points that each have a level."""
        white = self._prior(x, levels, self.x, self.levels) @ self._whitener.T
        prior = self._prior(x, levels, x, levels)
        return prior - white @ white.T + np.diag(_JITTER * prior.diagonal())

    def error_factors(self, x: Array, anchors: Array) -> Array:
        """(n, K) with rows of length 1, whose products are about the posterior's correlations.

        They are exact among the `anchors`. Elsewhere errors come out as more alike than they are,
        which widens the interval of a sum.
        """
        at_top = np.full(len(anchors), self.top)
        values, vectors = np.linalg.eigh(self.covariance(anchors, at_top))
        kept = values > 1e-8 * values[-1]
        basis = vectors[:, kept] / np.sqrt(values[kept])
        through_data = self._whitener.T @ (self._whitener @ self._to_data(anchors).T) @ basis
        factors = np.vstack(
            [
                self._prior(part, np.full(len(part), self.top), anchors, at_top) @ basis
                - self._to_data(part) @ through_data
                for part in _chunks(x)
            ]
        )
        return factors / (np.linalg.norm(factors, axis=1, keepdims=True) + 1e-300)

    @cached_property
    def left_out(self) -> tuple[Array, Array]:
        """The error of predicting each result from the others, and its expected size."""
        precision = np.square(self._whitener).sum(axis=0)
        return self._weights / precision, precision**-0.5

    def _to_data(self, x: Array) -> Array:
        if not self.top:
            return self.kernels[0].covariance(x, self.x)
        cross = np.zeros((len(x), len(self.x)))
        for own, (kernel, start) in enumerate(zip(self.kernels, self._starts, strict=True)):
            shares = self._loadings[-1, own] * self._loadings[self.levels[start:], own]
            cross[:, start:] += kernel.covariance(x, self.x[start:]) * shares
        return cross

    def _prior(self, a: Array, at_a: NDArray[Any], b: Array, at_b: NDArray[Any]) -> Array:
        total = np.zeros((len(a), len(b)))
        for shares, kernel in zip(self._loadings.T, self.kernels, strict=True):
            total += np.outer(shares[at_a], shares[at_b]) * kernel.covariance(a, b)
        return total


def fit_level(
    x: Array, y: Array, below: CoKriging | None, start: Sequence[float] | None, is_noisy: bool
) -> tuple[list[float], float]:
    """The most probable `Kernel`, as it is stored, and minus the logarithm of its probability."""
    count, dimension = x.shape
    lower, lower_doubt = np.zeros(count), np.zeros((count, count))
    if below:
        lower, lower_doubt = below.mean(x), below.covariance(x, np.full(count, below.top))
    length = _LENGTH._replace(mean=math.log(1.5 * math.sqrt(dimension)))
    noise = _NOISE_OF_SEED if is_noisy else _NOISE_WITHOUT_SEED
    priors = [*[length] * dimension, _SIZE, _SLOPE, noise, _LINK]
    centre, width, _, _ = np.transpose(priors)
    plane, identity = x @ x.T, np.eye(count)

    def loss(stored: Array) -> tuple[float, Array]:
        kernel = Kernel.of(stored)
        scaled = x / kernel.lengths
        distances = _distances(scaled, scaled)
        decay = kernel.size**2 * np.exp(-distances)
        own = (1 + distances + distances**2 / 3) * decay
        covariance = own + kernel.slope**2 * plane + _CONSTANT + kernel.link**2 * lower_doubt
        covariance += identity * (kernel.noise**2 + _JITTER * covariance.diagonal())
        whitener = _inverse_factor(covariance)
        white = whitener @ (y - kernel.link * lower)
        weights = whitener.T @ white
        excess = whitener.T @ whitener - np.outer(weights, weights)
        pulls = excess * (1 + distances) * decay * (5 / 3)
        slopes = [
            np.vdot(excess, own),
            kernel.slope**2 * np.vdot(excess, plane),
            kernel.noise**2 * excess.trace(),
            kernel.link * np.vdot(excess, lower_doubt) - weights @ lower,
        ]
        by_length = pulls.sum(axis=1) @ scaled**2 - (scaled * (pulls @ scaled)).sum(axis=0)
        off = (stored - centre) / width
        value = (white @ white + off @ off) / 2 - np.log(whitener.diagonal()).sum()
        return value, np.concatenate([by_length, slopes]) + off / width

    # From next to no noise the slope never leads to the fit that has some.
    first = np.array(start if start else [*centre[:-2], -3.0, centre[-1]])
    found = most_probable(loss, first, priors, maxfun=_WARM_STEPS if start else _COLD_STEPS)
    if not is_noisy and Kernel.of(found.x).noise > _SUSPECT_NOISE:
        # From long lengths, a wave is taken for noise, and more results then seem of no use.
        wavy = np.array(
            [*centre[:dimension] + math.log(_SHORTER), *centre[-4:-2], -5.0, found.x[-1]]
        )
        other = most_probable(loss, wavy, priors, maxfun=_COLD_STEPS)
        found = min(found, other, key=lambda each: each.fun)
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

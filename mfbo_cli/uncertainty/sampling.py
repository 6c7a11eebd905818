"""Importance sampling of the standard normal law, which reaches far enough for rare failures."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import logsumexp, ndtri
from scipy.stats import qmc

from mfbo_cli.design.space import Array

REACH = 3.5
"""Standard deviations out to which a sample is dense, unless it is asked for more."""
_CENTRES = 8
_SAME_SIDE = 0.4  # The cosine within which two failing points belong to one region.


@dataclass(frozen=True)
class ImportanceSample:
    """`points` (n, D) with `weights` that sum to 1. Half are plain draws, half `scale` wider."""

    points: Array
    weights: Array
    scale: float

    def focused(self, interests: Iterable[Array], rng: np.random.Generator) -> "ImportanceSample":
        """With as many points again, about the regions where each of `interests` (n,) is high."""
        found = [centre for each in interests for centre in self._centres(each, rng)]
        if not found:
            return self
        count, dimension = self.points.shape
        centres = np.array(found)
        owners = np.arange(count) * len(centres) // count
        points = np.vstack([self.points, centres[owners] + normal_points(count, dimension, 1)])
        shares = np.bincount(owners, minlength=len(centres)) / count
        about = logsumexp(points @ centres.T - np.square(centres).sum(1) / 2, axis=1, b=shares)
        ratio = np.logaddexp(_log_ratio(points, self.scale), about)
        return ImportanceSample(points, _normalised(-ratio), self.scale)

    def _centres(self, interest: Array, rng: np.random.Generator) -> list[Array]:
        """Means of neighbours, since one point is as far out along the axes that do not matter."""
        mass = self.weights * interest
        if not self.points.shape[1] or not 0 < mass.sum() < 0.2:
            return []
        rows = np.flatnonzero(mass > 1e-6 * mass.max())
        points, mass = self.points[rows], mass[rows]
        directions = points / np.linalg.norm(points, axis=1, keepdims=True)
        places = (np.arange(_CENTRES) + rng.random()) / _CENTRES * mass.sum()
        picked = np.searchsorted(mass.cumsum(), places).clip(max=len(rows) - 1)
        near = (directions[picked] @ directions.T > _SAME_SIDE) * mass
        return list(near @ points / near.sum(axis=1, keepdims=True))


@lru_cache(maxsize=32)
def wide_sample(count: int, dimension: int, reach: float = REACH) -> ImportanceSample:
    scale = math.sqrt(1 + min(reach**2 / max(dimension, 1), reach**2 / 3))
    half = normal_points(count // 4, dimension, 2), scale * normal_points(count // 4, dimension, 3)
    points = np.vstack([half[0], -half[0], half[1], -half[1]])
    return ImportanceSample(points, _normalised(-_log_ratio(points, scale)), scale)


def normal_points(count: int, dimension: int, seed: int) -> Array:
    """Each is a fair draw. Together they are spread evenly, and a longer list keeps a shorter."""
    if not dimension:
        return np.empty((count, 0))
    sampler = qmc.Sobol(dimension, seed=np.random.default_rng(seed))
    unit = sampler.random_base2(max(count - 1, 1).bit_length())[:count]
    return ndtri(unit.clip(1e-12, 1 - 1e-12))


def quantiles(values: Array, weights: Array, share: float) -> Array:
    """The weighted quantile along the last axis."""
    order = np.argsort(values, axis=-1)
    place = (weights[order].cumsum(axis=-1) < share).sum(axis=-1, keepdims=True)
    row = np.take_along_axis(order, place.clip(max=len(weights) - 1), axis=-1)
    return np.take_along_axis(values, row, axis=-1)[..., 0]


def deviation(values: Array, weights: Array) -> Array:
    """The weighted standard deviation along the last axis."""
    shifted = values - values[..., :1]
    return np.sqrt(np.square(shifted - (shifted @ weights)[..., None]) @ weights)


def _log_ratio(points: Array, scale: float) -> Array:
    """Of a wide sample's density to the standard normal one."""
    wide = np.square(points).sum(axis=1) * (1 - scale**-2) / 2 - points.shape[1] * math.log(scale)
    return np.logaddexp(0, wide) - math.log(2)


def _normalised(log_weights: Array) -> Array:
    weights = np.exp(log_weights - log_weights.max())
    return weights / weights.sum()

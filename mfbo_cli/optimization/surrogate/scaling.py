"""Standardising an output level by level, and choosing the rows that a fit can afford."""

import math
from dataclasses import dataclass

import numpy as np
import torch
from scipy.spatial import KDTree
from scipy.special import chdtri
from torch import Tensor

from mfbo_cli.design.space import Array
from mfbo_cli.optimization.observations import Observations
from mfbo_cli.optimization.surrogate.warp import Warp

VERY_LONG, ROWS_FOR_TAILS = 10.0, 200
SAME_UNITS = 4.0
"""Two levels whose means are within this many deviations are taken to share their units."""


@dataclass(frozen=True)
class Scaling:
    """standardised = (warp(value) − centre) / spread, with one of each for a level."""

    centre: Tensor
    spread: Tensor
    warp: Warp | None = None

    @staticmethod
    def of(data: Observations, levels: int, *, matched: bool) -> "Scaling":
        return Standardiser(data, levels, matched).scaling(None)

    def to_model(self, values: Tensor, level: int | Tensor = -1) -> Tensor:
        """Values of a level, by default the target, in the units that the model works in."""
        warped = self.warp.applied(values, level) if self.warp else values
        return (warped - self.centre[level]) / self.spread[level]

    def from_model(self, values: Tensor, level: int | Tensor = -1) -> Tensor:
        """The inverse of `to_model`. Both keep the order, so they map quantiles to quantiles."""
        warped = self.centre[level] + self.spread[level] * values
        return self.warp.undone(warped, level) if self.warp else warped

    def log_slopes(self, data: Observations) -> Tensor:
        """The logarithm of the slope of `to_model` at each row."""
        slopes = -self.spread[data.levels].log()
        return slopes + self.warp.log_slopes(data.values, data.levels) if self.warp else slopes

    def standardised(self, data: Observations) -> Observations:
        values = self.to_model(data.values, data.levels)
        # A wild value since the last fit must not overflow the algebra.
        values = values.clamp(-1e6, 1e6)
        if data.errors is None:
            return Observations(data.points, data.levels, values)
        low, high = (
            self.to_model(data.values + x, data.levels) for x in (-data.errors, data.errors)
        )
        return Observations(data.points, data.levels, values, ((high - low) / 2).clamp_max(1e6))


class Standardiser:
    """Finds each level's mean and standard deviation, under any warp.

    A costly level has few points, and they cluster, so its own deviation is a poor guess.
    `matched` corrects it by how far the level below varies over the same designs. A few designs
    can agree by chance, and too small a scale rules out every other region, so `cautious` raises it
    towards that of the level below, as far as its 90% confidence bound.
    """

    def __init__(
        self, data: Observations, levels: int, matched: bool, cautious: bool = False
    ) -> None:
        self.data = data
        self._cautious = cautious
        self._rows = [np.flatnonzero(data.levels.numpy() == level) for level in range(levels)]
        self._pairs = [paired_rows(data, i - 1, i) if matched else ([], []) for i in range(levels)]

    def scaling(self, warp: Warp | None) -> Scaling:
        data = self.data
        values = (warp.applied(data.values, data.levels) if warp else data.values).numpy()
        centre, spread = np.zeros(len(self._rows)), np.ones(len(self._rows))
        for level, (rows, pairs) in enumerate(zip(self._rows, self._pairs, strict=True)):
            if level:
                centre[level], spread[level] = centre[level - 1], spread[level - 1]
            if not len(rows):
                continue
            centre[level] = values[rows].mean()
            if own := _deviation(values[rows]):
                spread[level] = own
                below, here = (values[shared] for shared in pairs)
                if len(here) > 1 and _deviation(below):
                    ratio = _deviation(here) / _deviation(below)
                    spread[level] = np.clip(ratio * spread[level - 1], own / 3, own * 10)
                if level and self._cautious and _looks_too_flat(centre, spread, level):
                    degrees = (len(here) if len(here) > 1 else len(rows)) - 1
                    bound = spread[level] * math.sqrt(degrees / chdtri(degrees, 0.9))
                    spread[level] = np.clip(spread[level - 1], spread[level], bound)
            elif not level:
                spread[level] = abs(centre[level]) or 1.0
        return Scaling(torch.tensor(centre), torch.tensor(spread), warp)


def _looks_too_flat(centre: Array, spread: Array, level: int) -> bool:
    """Whether it varies clearly less than the level below, although their units seem the same."""
    overlaps = abs(centre[level] - centre[level - 1]) < SAME_UNITS * spread[level - 1]
    return bool(overlaps and spread[level] < 0.8 * spread[level - 1])


def _deviation(values: Array) -> float:
    """The standard deviation, or 0 where it is only round-off."""
    size = np.abs(values).max()
    relative = float((values / size).std(ddof=1)) if size and len(values) > 1 else 0.0
    return relative * size if relative > 1e-13 else 0.0


def paired_values(data: Observations, first: int, second: int) -> tuple[Array, Array]:
    """The values of two levels at the designs that they share."""
    below, above = paired_rows(data, first, second)
    return data.values.numpy()[below], data.values.numpy()[above]


def paired_rows(data: Observations, first: int, second: int) -> tuple[list[int], list[int]]:
    def by_design(level: int) -> dict[bytes, int]:
        rows = np.flatnonzero(data.levels.numpy() == level)
        return dict(zip(map(bytes, data.points.numpy()[rows]), rows.tolist(), strict=True))

    a, b = by_design(first), by_design(second)
    shared = [design for design in b if design in a]
    return [a[design] for design in shared], [b[design] for design in shared]


def pearson(a: Array, b: Array) -> float | None:
    """The correlation, or None where it is not defined."""
    if len(a) < 2 or not (_deviation(a) and _deviation(b)):
        return None
    return float(np.corrcoef(a / np.abs(a).max(), b / np.abs(b).max())[0, 1])


def inverse_density_weights(points: Array) -> Array:
    """Weights (n,) that count a pile of designs, such as a search leaves, as one place."""
    radius = min(0.1 * math.sqrt(points.shape[1]), 1.0)
    return 1 / KDTree(points).query_ball_point(points, radius, return_length=True)


def very_long_tails(data: Observations) -> tuple[int, ...]:
    """The side, if any, on which the level with most results reaches far from its median."""
    first = data[data.levels == data.levels.mode().values][:ROWS_FOR_TAILS]
    values, weights = first.values.numpy(), inverse_density_weights(first.points.numpy())
    median = np.quantile(values, 0.5, weights=weights, method="inverted_cdf")
    down, up = median - values.min(), values.max() - median
    return (1,) if up / VERY_LONG > down else (-1,) if down / VERY_LONG > up else ()


def without_plateaus(data: Observations) -> Observations:
    """The data with only one row of each level's most repeated value, unless they are a flag.

    Exact ties come from a flat region. A fit would explain them by shrinking every amplitude to
    nothing, and then expect no variation anywhere else either.
    """
    if set(data.values.abs().unique().tolist()) <= {0.0, 1.0}:
        return data
    kept = torch.ones(len(data), dtype=torch.bool)
    for level in data.levels.unique():
        at_level = data.levels == level
        (tied,) = torch.where(at_level & (data.values == data.values[at_level].mode().values))
        kept[tied[1:]] = False
    return data[kept]


def thinned(data: Observations, limit: int) -> Observations:
    """At most `limit` rows, in their order, shared evenly between the levels that have enough.

    A level keeps its best rows (a quarter of its share), then those at designs that a costlier
    level has kept, and then rows at random.
    """
    if len(data) <= limit:
        return data
    present, counts = data.levels.unique(return_counts=True)
    shares, left = {}, limit
    for done, index in enumerate(counts.argsort(stable=True).tolist()):
        shares[int(present[index])] = share = min(int(counts[index]), left // (len(counts) - done))
        left -= share
    points, values = data.points.numpy(), data.values.numpy()
    kept: list[int] = []
    for level in sorted(shares, reverse=True):
        rows = np.flatnonzero(data.levels.numpy() == level)
        above = {bytes(points[row]) for row in kept}
        priority = np.random.default_rng(level).random(len(rows))
        priority += [bytes(points[row]) in above for row in rows]
        priority[np.argsort(-values[rows], kind="stable")[: shares[level] // 4]] += 2
        kept += rows[np.argsort(-priority)[: shares[level]]].tolist()
    return data[torch.tensor(sorted(kept))]

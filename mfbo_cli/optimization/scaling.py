"""Standardising an output level by level, and choosing the rows that a fit can afford."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from mfbo_cli.design.space import Array
from mfbo_cli.optimization.gp import Observations


@dataclass(frozen=True)
class Scaling:
    """standardised = (value − centre) / spread, with one of each for a level."""

    centre: Tensor
    spread: Tensor

    @staticmethod
    def of(data: Observations, levels: int, *, matched: bool) -> "Scaling":
        """Each level's mean and standard deviation.

        A costly level has few points, and they cluster, so its own deviation is a poor guess.
        `matched` corrects it by how far the level below varies over the same designs.
        """
        centre, spread = np.zeros(levels), np.ones(levels)
        for level in range(levels):
            values = data.values[data.levels == level].numpy()
            if level:
                centre[level], spread[level] = centre[level - 1], spread[level - 1]
            if not len(values):
                continue
            centre[level] = values.mean()
            if own := _deviation(values):
                spread[level] = own
                below, here = paired_values(data, level - 1, level)
                if matched and len(here) > 1 and _deviation(below):
                    ratio = _deviation(here) / _deviation(below)
                    spread[level] = np.clip(ratio * spread[level - 1], own / 3, own * 10)
            elif not level:
                spread[level] = abs(centre[level]) or 1.0
        return Scaling(torch.tensor(centre), torch.tensor(spread))

    def to_model(self, values: Tensor, level: int | Tensor = -1) -> Tensor:
        """Values of a level, by default the target, in the units that the model works in."""
        return (values - self.centre[level]) / self.spread[level]

    def from_model(self, values: Tensor, level: int | Tensor = -1) -> Tensor:
        """The inverse of `to_model`. Both keep the order, so they map quantiles to quantiles."""
        return self.centre[level] + self.spread[level] * values

    def standardised(self, data: Observations) -> Observations:
        values = self.to_model(data.values, data.levels)
        # A wild value since the last fit must not overflow the algebra.
        return Observations(data.points, data.levels, values.clamp(-1e6, 1e6))


def _deviation(values: Array) -> float:
    """The standard deviation, or 0 where it is only round-off."""
    size = np.abs(values).max()
    relative = float((values / size).std(ddof=1)) if size and len(values) > 1 else 0.0
    return relative * size if relative > 1e-13 else 0.0


def paired_values(data: Observations, first: int, second: int) -> tuple[Array, Array]:
    """The values of two levels at the designs that they share."""

    def by_design(level: int) -> dict[bytes, float]:
        rows = data[data.levels == level]
        return dict(zip(map(bytes, rows.points.numpy()), rows.values.tolist(), strict=True))

    a, b = by_design(first), by_design(second)
    shared = [design for design in b if design in a]
    return np.array([a[design] for design in shared]), np.array([b[design] for design in shared])


def pearson(a: Array, b: Array) -> float | None:
    """The correlation, or None where it is not defined."""
    if len(a) < 2 or not (_deviation(a) and _deviation(b)):
        return None
    return float(np.corrcoef(a / np.abs(a).max(), b / np.abs(b).max())[0, 1])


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

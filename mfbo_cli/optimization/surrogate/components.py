"""Many columns of results as a few principal components, standardised level by level."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import torch

from mfbo_cli.design.space import Array
from mfbo_cli.optimization.observations import Observations
from mfbo_cli.optimization.surrogate.scaling import paired_rows

MAX_COMPONENTS = 32
LEADING = 4
"""So many components have a mean square of 1 together, and a kernel is fitted to them."""
OTHER_UNITS = 10.0
"""A level that varies this many times more or less than the one below gets a scale of its own."""


@dataclass(frozen=True)
class Components:
    """columns = centres[level] + sizes[level] · scores @ axes, or else `knees` · sinh of that."""

    scores: Observations  # with values (N, K)
    centres: Array  # (M, P)
    sizes: Array  # (M,)
    axes: Array  # (K, P)
    knees: Array | None  # (P,)
    log_slopes: Array
    """(N,): how much a row's columns are stretched on their way to scores, as a mean logarithm."""

    @classmethod
    def of(
        cls, places: Observations, blocks: Sequence[Array], levels: int, logarithmic: bool
    ) -> "Components":
        """Each block (N, P) has columns in one unit, and counts as much as any other per column."""
        at, widths = places.levels.numpy(), [block.shape[1] for block in blocks]
        values, knees, log_spans = np.hstack(blocks), None, np.zeros(1)
        if logarithmic:
            knees = np.repeat([_knee(block) for block in blocks], widths)
            values, log_spans = np.arcsinh(values / knees), np.log(np.hypot(values, knees))
        centres = np.array([_centre(values[at == m] if m in at else values) for m in range(levels)])
        deviations = values - centres[at]
        parts = np.split(deviations, np.cumsum(widths)[:-1], axis=1)
        spreads = np.repeat([rms(part) or 1.0 for part in parts], widths)
        sizes = _level_sizes(places, deviations / spreads, levels)
        scaled = deviations / spreads / sizes[at, None]
        left, weights, axes = np.linalg.svd(scaled, full_matrices=False)
        kept = min(max(int((weights > 1e-9 * weights[0]).sum()), 1), MAX_COMPONENTS)
        scores, axes = left[:, :kept] * weights[:kept], axes[:kept] * spreads
        if not (unit := rms(scores[:, :LEADING])):
            # Nothing has varied yet. The x of a curve may never, and a lone result cannot.
            unit, axes = 1.0, centres[-1:] * (len(values) <= levels) / 2
        stretch = (log_spans + np.log(spreads)).mean(axis=-1) + np.log(unit * sizes[at])
        observed = replace(places, values=torch.tensor(scores / unit))
        return cls(observed, centres, sizes, unit * axes, knees, -stretch)

    def columns(self, shifts: Array, level: int) -> Array:
        """From scores that have been multiplied by the `axes`."""
        values = self.centres[level] + self.sizes[level] * shifts
        return values if self.knees is None else self.knees * np.sinh(values.clip(-300, 300))


def rms(values: Array) -> float:
    size = np.abs(values).max(initial=0)
    return float(size * np.sqrt(np.square(values / size).mean())) if size else 0.0


def _centre(rows: Array) -> Array:
    """The mean, and exactly the value of a column that does not vary."""
    return rows[0] + (rows - rows[0]).mean(axis=0)


def _knee(values: Array) -> float:
    """Where the logarithm gives way to a straight line: below all values, if they have one sign."""
    sizes, has_one_sign = np.abs(values), values.min() * values.max() > 0
    return float(sizes.min() / 10 if has_one_sign else sizes.mean() / 2) or 1.0


def _level_sizes(places: Observations, values: Array, levels: int) -> Array:
    sizes = np.ones(levels)
    for level in range(1, levels):
        pairs = [values[rows] for rows in paired_rows(places, level - 1, level)]
        if len(pairs[0]) < 3:
            pairs = [values[places.levels.numpy() == each] for each in (level - 1, level)]
        below, here = (rms(x - x.mean(axis=0)) if len(x) > 2 else 0.0 for x in pairs)
        ratio = here / below if here and below else 1.0
        has_other_units = abs(math.log(ratio)) > math.log(OTHER_UNITS)
        sizes[level] = sizes[level - 1] * (ratio if has_other_units else 1)
    return sizes

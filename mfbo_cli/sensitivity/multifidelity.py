"""The target level's Sobol' indices from all levels together, by control variates.

Each level is modelled as a multiple of the one below plus a Gaussian process, as in co-kriging.
The target can then be predicted from nothing but the design (P₀), or from any level's result there
(P₁, P₂ …, the last being the target itself). Every mean M in Saltelli's estimators telescopes:

    M[target] = M[P₀] + (M[P₁] − M[P₀]) + (M[P₂] − M[P₁]) + …

The first term is integrated on a large sample that costs nothing, and each difference on the blocks
of its level. A block is always predicted by models that did not see it, so a poor model or a
misleading level widens the intervals instead of biasing the indices.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import torch
from scipy import stats

from mfbo_cli.design.samplers import Sampler
from mfbo_cli.design.space import Array, Space
from mfbo_cli.optimization.observations import Observations
from mfbo_cli.optimization.settings import Surrogate
from mfbo_cli.optimization.surrogate.covariance import Family, choice_counts
from mfbo_cli.optimization.surrogate.gp import cholesky, contained
from mfbo_cli.optimization.surrogate.output_model import model_output
from mfbo_cli.sensitivity.indices import Indices, is_constant
from mfbo_cli.sensitivity.inputs import coordinates, stretched

MODEL_POINTS, FIT_POINTS = 800, 200
FREE_BLOCKS, REPLICATES = 1024, 4
_CHUNK = 2048
# The prior variance of a level's mean and of its weight on the level below, in standard units.
_VAGUE = 10.0
_LEAST_NOISE = 1e-8


@dataclass(frozen=True)
class Sample:
    """N blocks in the unit cube, (N, D + 2, D), and each level's values from the cheapest.

    A level has values (n, D + 2) for the first n blocks, and no more than the level below has.
    """

    points: Array
    values: Sequence[Array]


@contained()
def multifidelity_indices(sample: Sample, space: Space, seed: int) -> Indices | None:
    """None if the target level is constant."""
    if is_constant(sample.values[-1]):
        return None
    shape = sample.points.shape
    points = stretched(space, sample.points.reshape(-1, shape[-1])).reshape(shape)
    results = [np.zeros(shape[:2]), *map(_standardised, sample.values)]
    links = [
        _Link(points[: len(own)], below[: len(own)], own, choice_counts(space))
        for below, own in pairwise(results)
    ]

    def predicted(values: Array, at: Array, level: int, held_out: bool = True) -> Array:
        for link in links[level:]:
            values = link(at, values, held_out)
        return values

    free = []
    for stream in np.random.SeedSequence(seed).generate_state(REPLICATES).tolist():
        cube = Sampler("saltelli", FREE_BLOCKS).draw(space.dimension, stream)
        at = coordinates(space, cube).reshape(-1, *shape[1:])
        free.append(_terms(predicted(np.zeros(at.shape[:2]), at, 0, held_out=False)).mean(axis=0))
    tiers = [np.array(free)]
    for level, own in enumerate(results[1:], 1):
        at, below = points[: len(own)], results[level - 1][: len(own)]
        tiers.append(_terms(predicted(own, at, level)) - _terms(predicted(below, at, level - 1)))
    return _combined(tiers, sample.values[-1].size)


def _standardised(values: Array) -> Array:
    if is_constant(values):
        return np.zeros_like(values)
    values = values / np.abs(values).max()
    return (values - values.mean()) / values.std()


def _terms(blocks: Array) -> Array:
    """(N, 2 + 2D): each block's part in the mean, the mean square, and each S1 · V and ST · V."""
    ends, change = blocks[:, [0, -1]], blocks[:, 1:-1] - blocks[:, :1]
    moments = ends.mean(axis=1), np.square(ends).mean(axis=1)
    return np.column_stack([*moments, blocks[:, -1:] * change, change**2 / 2])


def _combined(tiers: Sequence[Array], designs: int) -> Indices | None:
    """The indices from the sum of the tiers' means, with intervals by the delta method."""
    total = np.sum([tier.mean(axis=0) for tier in tiers], axis=0)
    mean, variance = total[0], total[1] - total[0] ** 2
    if variance <= 0:
        return None
    shares, squares = total[2:] / variance, 0.0
    for tier in tiers:
        influence = tier[:, 2:] - shares * (tier[:, 1:2] - 2 * mean * tier[:, :1])
        squares += (stats.t.ppf(0.975, len(tier) - 1) * stats.sem(influence) / variance) ** 2
    (first, totals), (first_conf, total_conf) = np.split(shares, 2), np.split(np.sqrt(squares), 2)
    return Indices(first, first_conf, totals, total_conf, designs)


class _Link:
    """Predicts a level from the design and the level below: a weight times that, plus a GP."""

    def __init__(self, points: Array, below: Array, own: Array, choices: tuple[int, ...]) -> None:
        self._blocks, size = min(len(own), max(4, MODEL_POINTS // own.shape[1])), own.shape[1]
        self._points = torch.tensor(points[: self._blocks]).flatten(0, 1)
        self._levels = torch.zeros(len(self._points), dtype=torch.long)
        lower, values = (torch.tensor(x[: self._blocks]).flatten() for x in (below, own))
        self._basis = torch.stack([torch.ones_like(lower), lower], dim=1)
        family = Family("matern", points.shape[-1], rough=False, choices=choices)
        centred = lower - lower.mean()
        weight = centred @ values / (centred @ centred + 1e-12)
        # Least squares mistakes part of a smooth discrepancy for the weight. A second fit, to what
        # the first GP's own weight leaves, mends that.
        for _ in range(2 if lower.any() else 1):
            precision = self._fit(family, values - weight * lower)
            weights = precision @ values
            weight = _VAGUE * lower @ weights
        # Column k has the weights of the model without block k, and the last those with all.
        held_out = [
            weights - precision[:, rows] @ torch.linalg.solve(precision[rows, rows], weights[rows])
            for rows in (slice(k * size, (k + 1) * size) for k in range(self._blocks))
        ]
        self._weights = torch.stack([*held_out, weights], dim=1)

    def __call__(self, points: Array, below: Array, held_out: bool) -> Array:
        """(n, D + 2). With `held_out`, `points` are the first blocks of the sample."""
        count, size = below.shape
        own = torch.arange(count).clamp_max(self._blocks) if held_out else torch.full((count,), -1)
        columns = own.repeat_interleave(size)
        trend = _VAGUE * (self._basis.T @ self._weights)[:, columns]
        smooth = [
            (self._kernel(some) * self._weights.T[used]).sum(dim=1)
            for some, used in zip(
                torch.tensor(points).flatten(0, 1).split(_CHUNK), columns.split(_CHUNK), strict=True
            )
        ]
        values = trend[0] + trend[1] * torch.tensor(below).flatten() + torch.cat(smooth)
        return values.reshape(count, size).numpy()

    def _fit(self, family: Family, residuals: torch.Tensor) -> torch.Tensor:
        """Fit the GP's hyperparameters, and give the inverse covariance of the level's values."""
        data = Observations(self._points, self._levels, residuals)[:FIT_POINTS]
        self._covariance = model_output(family, Surrogate(), data).gp.covariance
        self._variance = max(float(data.values.var()), 1e-6)
        matrix = self._kernel(self._points) + _VAGUE * self._basis @ self._basis.T
        matrix.diagonal().add_(self._variance * self._covariance.noise[0] + _LEAST_NOISE)
        return torch.cholesky_inverse(cholesky(matrix))

    def _kernel(self, points: torch.Tensor) -> torch.Tensor:
        return self._variance * self._covariance.every_level(points, self._points, self._levels)[0]

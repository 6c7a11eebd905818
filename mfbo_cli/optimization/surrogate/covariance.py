"""The prior covariance of one output across designs and levels, and its hyperparameters.

Each level is a combination of the cheaper ones plus a discrepancy of its own,

    f_i = Σ_{j<i} R[i, j] f_j + a_i δ_i,   so that   f = A δ   with   A = (I − R)⁻¹ diag(a).

In the autoregressive model each δ_i has its own length scales. In the multi-task model they share
one set, and the covariance is B[i, j] · k(u, v) with B = A Aᵀ, which can be any positive definite
matrix. Roughness is one more term of that form with a very short length scale: it is what a
deterministic simulator has in place of noise, and unlike noise it can be shared between levels.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import zip_longest

import numpy as np
import torch
from gpytorch import kernels
from torch import Tensor

from mfbo_cli.design.space import Array, Space
from mfbo_cli.design.switches import mixture_switches
from mfbo_cli.optimization.model_settings import KernelName
from mfbo_cli.optimization.surrogate.custom_kernel import CustomKernel

KERNELS: dict[str, Callable[[], kernels.Kernel]] = {
    "matern": lambda: kernels.MaternKernel(nu=2.5),
    "rbf": kernels.RBFKernel,
}

OFFSET_VARIANCE = 10.0
"""The prior variance of a level's constant mean. A search's own sample mean is biased upwards."""


@cache
def _unit_kernel(name: str) -> kernels.Kernel:
    kernel = KERNELS[name]().double()
    kernel.lengthscale = 1.0
    return kernel.requires_grad_(False)


def choice_counts(space: Space) -> tuple[int, ...]:
    """For each axis of the unit cube, its number of unordered choices, or 0 if it has an order.

    A mixture's switch counts as one choice, which hides it: the shares say all that it does.
    """
    hidden = mixture_switches(space)
    return tuple(1 if v.name in hidden else len(v.choices) for v in space.variables)


def one_hot(points: Tensor, choices: tuple[int, ...]) -> Tensor:
    """The ordered axes of points (n, D), and then a column for each choice of the other axes."""
    if not any(choices):
        return points
    axes, bins, counts = _columns(choices)
    columns = points[:, axes]
    inside = torch.where(columns == 1, counts - 1, (columns.detach() * counts).floor())
    return torch.where(counts > 0, inside == bins, columns)


@cache
def _columns(choices: tuple[int, ...]) -> Tensor:
    """(3, E): for each column of `one_hot`, its axis, its choice and the axis's count of them."""
    ordered = [(axis, 0, 0) for axis, count in enumerate(choices) if not count]
    each = [(axis, index, count) for axis, count in enumerate(choices) for index in range(count)]
    return torch.tensor(ordered + each).T


@dataclass(frozen=True)
class Covariance:
    """A sum of T terms over M levels and D variables, in standardised units.

    k((u, i), (v, j)) = Σ_t (A_t A_tᵀ)[i, j] · k(u / ℓ_t, v / ℓ_t) + offset · [i = j]

    Along an axis with `choices`, any two that differ are 1 apart. A `custom` kernel takes the place
    of k along the ordered axes, in each term that has `custom_values`.
    """

    kernel: kernels.Kernel
    loadings: Tensor  # (T, M, M): A_t
    lengthscales: Tensor  # (T, D)
    noise: Tensor  # (M,): variances
    offset: float
    choices: tuple[int, ...] = ()
    custom: CustomKernel | None = None
    custom_values: tuple[Tensor, ...] = ()
    rough: bool = False  # whether the last term is the roughness
    trend: Tensor | None = None  # (M, M − 1): each level's share in each discrepancy's slopes

    def between(self, u: Tensor, u_levels: Tensor, v: Tensor, v_levels: Tensor) -> Tensor:
        """The covariance (n, N) of points u (n, D) with points v (N, D), each at its level."""
        weights = self.loadings[:, u_levels] @ self.loadings[:, v_levels].mT
        same_level = u_levels[:, None] == v_levels
        total = (weights * self._correlations(u, v)).sum(0) + self.offset * same_level
        if self.trend is None:
            return total
        return total + self._slopes(u, u_levels) @ self._slopes(v, v_levels).T

    def every_level(self, u: Tensor, v: Tensor, v_levels: Tensor) -> Tensor:
        """The covariance (M, n, N) of points u, at each level in turn, with points v at theirs."""
        weights = self.loadings @ self.loadings[:, v_levels].mT
        same_level = torch.arange(len(self.noise))[:, None, None] == v_levels
        total = self.offset * same_level
        for weight, correlation in zip(weights, self._correlations(u, v), strict=True):
            total = torch.addcmul(total, weight[:, None], correlation)
        if self.trend is not None:
            weight = self.trend @ self.trend[v_levels].T
            total = torch.addcmul(total, weight[:, None], self.ramps(u) @ self.ramps(v).T)
        return total

    @cached_property
    def among_levels(self) -> Tensor:
        """The covariance (M, M) of the levels at one design."""
        return (self.loadings @ self.loadings.mT).sum(0) + self.offset * torch.eye(len(self.noise))

    def at(self, points: Tensor) -> Tensor:
        """The same at each of n points: (n, M, M), or (M, M) where it does not depend on them."""
        total = self.among_levels
        if self.trend is not None:
            reach = self.ramps(points).square().sum(dim=1)
            total = total + reach[:, None, None] * (self.trend @ self.trend.T)
        if self.custom is None:
            return total
        ordered = self.embed(points)[:, : custom_columns(self.choices)]
        excess = torch.stack([self.custom.variances(x, ordered) - 1 for x in self.custom_values])
        loadings = self.loadings[: len(excess)]
        return total + torch.einsum("tn,tij->nij", excess, loadings @ loadings.mT)

    def embed(self, points: Tensor) -> Tensor:
        """The coordinates (n, E) in which k is a plain stationary kernel."""
        return one_hot(points, self.choices)

    @cached_property
    def embedded_scales(self) -> Tensor:
        """The length scales (T, E) of those coordinates. Two choices differ in two of them."""
        if not any(self.choices):
            return self.lengthscales
        axes, _, counts = _columns(self.choices)
        return self.lengthscales[:, axes] * (1 + (counts > 0).double()).sqrt()

    def ramps(self, points: Tensor) -> Tensor:
        """The ordered variables about their centres, with a variance of 1 in all over the cube."""
        count = self.choices.count(0)
        return (self.embed(points)[:, :count] - 0.5) * math.sqrt(12 / max(count, 1))

    def _slopes(self, points: Tensor, levels: Tensor) -> Tensor:
        assert self.trend is not None
        return (self.trend[levels][:, :, None] * self.ramps(points)[:, None]).flatten(1)

    def _correlations(self, u: Tensor, v: Tensor) -> Tensor:
        u, v, scales = self.embed(u), self.embed(v), self.embedded_scales[:, None]
        if self.custom is None:
            return self.kernel.forward(u / scales, v / scales)
        terms, split = [], custom_columns(self.choices)
        for values, scale in zip_longest(self.custom_values, scales):
            first = 0 if values is None else split
            term = u.new_ones(())
            if first < u.shape[1]:
                term = self.kernel.forward((u / scale)[:, first:], (v / scale)[:, first:])
            if values is not None:
                term = term * self.custom.between(values, u[:, :split], v[:, :split])
            terms.append(term)
        return torch.stack(terms)


def custom_columns(choices: tuple[int, ...]) -> int:
    """How many columns of `one_hot` a user's kernel takes: the ordered ones, or else all."""
    return choices.count(0) or sum(choices)


@dataclass(frozen=True)
class Prior:
    """A normal prior on one entry of the parameter vector, its bounds, and where a fit starts."""

    mean: float
    std: float
    low: float
    high: float
    start: float

    @staticmethod
    def on_log(median: float, std: float, low: float, high: float, start: float = 0.0) -> "Prior":
        return Prior(
            math.log(median), std, math.log(low), math.log(high), math.log(start or median)
        )


# In standardised units. Length scales vary little about a common factor that varies more, so that
# a few results in many variables cannot pick out one by chance.
LENGTHSCALE = 0.4
LENGTHSCALE_STD = 0.5
SHARED_LENGTHSCALE_STD = 0.7
AMPLITUDE = Prior.on_log(1.0, 1.0, 1e-2, 100)
DISCREPANCY = Prior.on_log(0.3, 1.0, 1e-3, 100)
TREND = Prior.on_log(0.3, 0.7, 1e-3, 100)
NEXT_LEVEL_WEIGHT = Prior(0.7, 1.0, -20, 20, 0.7)
FURTHER_LEVEL_WEIGHT = Prior(0.0, 0.3, -20, 20, 0.0)
SLIGHT_NOISE = Prior.on_log(1e-3, 2.5, 1e-4, 3, start=0.02)
SEED_NOISE = Prior.on_log(0.2, 1.5, 1e-3, 3)
ROUGHNESS = Prior.on_log(2e-3, 3.0, 1e-5, 3, start=0.05)
# It may fall below the gap between any two trials, for a simulator that is chaotic at every scale.
# A fit starts short, or close pairs that differ would make it call all the scatter noise.
ROUGH_LENGTHSCALE = Prior.on_log(0.01, 0.7, 5e-5, 0.05, start=2e-4)
# About the start of a raw hyperparameter of a user's kernel, by whether it has a prior of its own.
CUSTOM_STD = {False: 1.5, True: 100.0}


@dataclass(frozen=True)
class Family:
    """A model's structure: it maps a vector of hyperparameters to a `Covariance`.

    The vector holds, in order: log a, the entries of R, the log of each level's noise, the log
    length scales, each term's hyperparameters of a `custom` kernel, with `trend` the log size of
    each discrepancy's slopes, and with `rough` the log of each level's roughness and of its length
    scale.
    """

    kernel: KernelName
    dimension: int
    levels: int = 1
    autoregressive: bool = True
    per_variable: bool = True
    priors: bool = True
    rough: bool = True
    noisy: bool = False
    choices: tuple[int, ...] = ()
    custom: CustomKernel | None = None
    trend: bool = False
    first_trend: int = 1
    """The first level that has slopes of its own."""

    @cached_property
    def _groups(self) -> list[list[Prior]]:
        # Distances in the unit cube grow as √D, and so do plausible length scales.
        typical = LENGTHSCALE * math.sqrt(self.dimension)
        terms = self.levels if self.autoregressive else 1
        scale = Prior.on_log(typical, LENGTHSCALE_STD, 0.01, 100, start=typical / 2)
        own = [
            Prior(start, CUSTOM_STD[has_prior], low, high, start)
            for start, low, high, has_prior in (self.custom.entries() if self.custom else ())
        ]
        return [
            [AMPLITUDE] + [DISCREPANCY] * (self.levels - 1),
            [
                NEXT_LEVEL_WEIGHT if j == i - 1 else FURTHER_LEVEL_WEIGHT
                for i in range(self.levels)
                for j in range(i)
            ],
            [SEED_NOISE if self.noisy else SLIGHT_NOISE] * self.levels,
            [scale] * terms * (self.dimension if self.per_variable else 1),
            own * terms,
            [TREND] * (self.levels - self.first_trend) * self.trend,
            [ROUGHNESS] * self.levels + [ROUGH_LENGTHSCALE] if self.rough else [],
        ]

    @cached_property
    def parameters(self) -> list[Prior]:
        return [prior for group in self._groups for prior in group]

    @cached_property
    def precision(self) -> Array:
        """The inverse covariance of the prior. The length scales of one term move together."""
        covariance = np.diag([prior.std**2 for prior in self.parameters])
        block = self._scale_entries
        term = np.arange(block.stop - block.start) // (self.dimension if self.per_variable else 1)
        covariance[block, block] += SHARED_LENGTHSCALE_STD**2 * (term[:, None] == term)
        return np.linalg.inv(covariance)

    @property
    def noise_entries(self) -> slice:
        first = sum(map(len, self._groups[:2]))
        return slice(first, first + self.levels)

    @property
    def _scale_entries(self) -> slice:
        first = sum(map(len, self._groups[:3]))
        return slice(first, first + len(self._groups[3]))

    @property
    def discrepancy_scale_entries(self) -> slice:
        """The length scales that the levels above the cheapest have to themselves, if any."""
        scales = self._scale_entries
        return slice(scales.start + (self.dimension if self.per_variable else 1), scales.stop)

    def start(self, signs: Array) -> Array:
        """Where a fit starts, given the sign of each level's correlation with the one below."""
        vector = np.array([prior.start for prior in self.parameters])
        rows, _ = np.tril_indices(self.levels, -1)
        vector[self.levels : self.levels + len(rows)] *= signs[rows]
        return vector

    def restart(self, vector: Array) -> Array:
        """Where a fit starts from an earlier one.

        Noise and roughness explain the same scatter until levels share enough designs. Whichever
        has been pushed to nothing has no gradient left, so it is lifted back into play; roughness
        with a short length scale, as in a cold start.
        """
        vector = vector.copy()
        if self.rough:
            noise, roughness = vector[self.noise_entries], vector[-1 - self.levels : -1]
            floor = np.maximum(noise, roughness) - 1
            if roughness[0] < floor[0]:
                vector[-1] = ROUGH_LENGTHSCALE.start
            noise[:], roughness[:] = np.maximum(noise, floor), np.maximum(roughness, floor)
        return vector

    def covariance(self, vector: Tensor) -> Covariance:
        log_a, weights, log_noise, log_scales, own, log_trend, log_rough = vector.split(
            [len(group) for group in self._groups]
        )
        identity = torch.eye(self.levels, dtype=torch.double)
        below = tuple(torch.tril_indices(self.levels, self.levels, -1))
        mixing = torch.linalg.solve_triangular(
            identity.index_put(below, -weights), identity, upper=False
        )
        amplitudes = log_a.exp().diag() if self.autoregressive else log_a.exp()[None]
        scales = log_scales.exp().view(len(amplitudes), -1).expand(-1, self.dimension)
        custom_values = own.tensor_split(len(amplitudes)) if self.custom else ()
        if self.rough:
            roughness = log_rough.exp()
            amplitudes = torch.cat([amplitudes, roughness[None, :-1]])
            scales = torch.cat([scales, roughness[-1].expand(1, self.dimension)])
        return Covariance(
            _unit_kernel(self.kernel),
            mixing * amplitudes[:, None],
            scales,
            (2 * log_noise).exp(),
            OFFSET_VARIANCE if self.priors else 0.0,
            self.choices or (0,) * self.dimension,
            self.custom,
            custom_values,
            self.rough,
            mixing[:, self.first_trend :] * log_trend.exp() if len(log_trend) else None,
        )

"""Sobol' indices from a Gaussian process, for results that are not a Saltelli design."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import torch
from scipy.stats import qmc
from torch import Tensor

from mfbo_cli.design.space import Array, Space
from mfbo_cli.errors import InputError
from mfbo_cli.optimization.observations import Observations
from mfbo_cli.optimization.settings import KernelName, Surrogate
from mfbo_cli.optimization.surrogate.covariance import Family, choice_counts
from mfbo_cli.optimization.surrogate.diagnostics import explained_variance
from mfbo_cli.optimization.surrogate.gp import LevelGP, contained
from mfbo_cli.optimization.surrogate.output_model import model_output
from mfbo_cli.sensitivity.indices import is_constant
from mfbo_cli.sensitivity.inputs import coordinates, stretched

MIN_POINTS = 5
MAX_POINTS = 2000
"""Of more results, this many are taken at random."""

BASE_POINTS = 512
REPLICATES = 4
PATHS = 32
FEATURES = 512

# The kernels that are tried, each with its log spectral density by squared frequency and dimension.
_LOG_SPECTRA: dict[KernelName, Callable[[Array, int], Array]] = {
    "matern": lambda squares, dimension: -(5 + dimension) / 2 * np.log1p(squares / 5),
    "rbf": lambda squares, dimension: -squares / 2,
}


@dataclass(frozen=True)
class SurrogateIndices:
    """Arrays of shape (D,). Each `_conf` is the half-width of a 95% interval.

    The indices are shares of the variance that the surrogate resolves, so noise is left out.
    `r2` is the share of the results' variance that it predicts when each is left out in turn.
    """

    S1: Array
    S1_conf: Array
    ST: Array
    ST_conf: Array
    r2: float


@contained()
def surrogate_indices(
    points: Array, values: Array, *, seed: int, space: Space | None = None
) -> SurrogateIndices:
    """The indices of `values` (n,) at `points` (n, D) of the unit cube, which is that of `space`.

    They are worked out for functions drawn from the posterior, on several Saltelli designs, so the
    intervals cover both what the data leave open and the error of the integration.
    """
    _check(points, values)
    rng, dimension = np.random.default_rng(seed), points.shape[1]
    points, choices = (stretched(space, points), choice_counts(space)) if space else (points, ())
    rows = np.sort(rng.permutation(len(values))[:MAX_POINTS])
    data = Observations(
        torch.tensor(points[rows], dtype=torch.double),
        torch.zeros(len(rows), dtype=torch.long),
        torch.tensor(values[rows], dtype=torch.double),
    )
    fitted = {
        kernel: model_output(
            Family(kernel, dimension, rough=False, choices=choices), Surrogate(), data
        ).gp
        for kernel in _LOG_SPECTRA
    }
    kernel = max(fitted, key=lambda name: fitted[name].log_likelihood())
    gp = fitted[kernel]
    paths = (_Paths(gp, kernel, rng) for _ in range(REPLICATES))
    draws = np.concatenate([_indices(each, dimension, space, rng) for each in paths], axis=-1)
    first, total = draws.mean(axis=-1)
    first_conf, total_conf = 1.96 * draws.std(axis=-1, ddof=1)
    r2 = explained_variance(gp.data.values.numpy(), gp.leave_one_out()[0].numpy())
    return SurrogateIndices(first, first_conf, total, total_conf, r2 or 0.0)


def _check(points: Array, values: Array) -> None:
    if not (np.isfinite(points).all() and np.isfinite(values).all()):
        raise InputError("Indices from a surrogate need finite results. Leave out the failed rows.")
    if len(values) < MIN_POINTS:
        raise InputError(
            f"Indices from a surrogate need at least {MIN_POINTS} results, not {len(values)}."
        )
    if is_constant(values):
        raise InputError("The output is constant, so it has no Sobol' indices.")


def _indices(
    paths: "_Paths", dimension: int, space: Space | None, rng: np.random.Generator
) -> Array:
    """S1 and ST (2, D, PATHS) of posterior draws, on one Saltelli design."""

    def at(points: Array) -> Tensor:
        return paths(torch.tensor(coordinates(space, points) if space else points))

    a, b = np.hsplit(qmc.Sobol(2 * dimension, rng=rng).random(BASE_POINTS), 2)
    at_a, at_b = at(a), at(b)
    variance, mean = torch.var_mean(torch.cat([at_a, at_b]), dim=0)
    first, total = [], []
    for swapped in np.eye(dimension, dtype=bool):
        change = at(np.where(swapped, b, a)) - at_a
        first.append(((at_b - mean) * change).mean(dim=0) / variance)
        total.append(change.square().mean(dim=0) / (2 * variance))
    return torch.stack([torch.stack(first), torch.stack(total)]).numpy()


class _Paths:
    """Functions drawn from a one-level posterior.

    Each is a draw from the prior, made of random Fourier features, plus the GP's interpolation of
    what that draw misses at the data (Matheron's rule). The draw has no constant offset, on which
    no index depends.
    """

    def __init__(self, gp: LevelGP, kernel: KernelName, rng: np.random.Generator) -> None:
        self._gp = gp
        covariance, data = gp.covariance, gp.data
        dimension = covariance.embedded_scales.shape[1]
        # What the data leave open lies in the tail of the kernel's spectrum, so frequencies are
        # drawn from a Cauchy distribution and weighted back.
        frequencies = rng.normal(size=(FEATURES, dimension)) / rng.normal(size=(FEATURES, 1))
        squares = np.square(frequencies).sum(axis=1)
        log_share = _LOG_SPECTRA[kernel](squares, dimension) + (1 + dimension) / 2 * np.log1p(
            squares
        )
        share = np.exp(log_share - log_share.max())
        amplitudes = float(covariance.loadings[0, 0, 0]) * np.sqrt(2 * share / share.sum())
        self._frequencies = torch.tensor(frequencies) / covariance.embedded_scales[0]
        self._phases = torch.tensor(rng.uniform(0, 2 * np.pi, FEATURES))
        self._weights = torch.tensor(amplitudes[:, None] * rng.normal(size=(FEATURES, PATHS)))
        noise = covariance.noise.sqrt() * torch.tensor(rng.normal(size=(len(data), PATHS)))
        self._correction = gp.weights(data.values[:, None] - self._prior(data.points) - noise)

    def __call__(self, points: Tensor) -> Tensor:
        """The values (n, PATHS)."""
        data = self._gp.data
        cross = self._gp.covariance.every_level(points, data.points, data.levels)[0]
        return self._prior(points) + cross @ self._correction

    def _prior(self, points: Tensor) -> Tensor:
        return (
            self._gp.covariance.embed(points) @ self._frequencies.T + self._phases
        ).cos() @ self._weights

"""An exact Gaussian process over designs and levels that keeps its Cholesky factor."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

import torch
from botorch.acquisition.objective import PosteriorTransform
from botorch.models.model import Model
from botorch.posteriors import GPyTorchPosterior, Posterior
from gpytorch.distributions import MultivariateNormal
from torch import Tensor

from mfbo_cli.optimization.covariance import Covariance

MIN_VARIANCE = 1e-12
"""Round-off can make a posterior variance negative. It is raised to this."""

_BLOCK_ROWS = 128


@contextmanager
def contained() -> Iterator[None]:
    """One thread, no gradients and no library warnings.

    More threads slow matrices this small, take cores from the simulator, and change round-off.
    """
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        with torch.no_grad(), warnings.catch_warnings(action="ignore"):
            yield
    finally:
        torch.set_num_threads(threads)


@dataclass(frozen=True)
class Observations:
    points: Tensor  # (N, D), in the unit cube
    levels: Tensor  # (N,): 0 is the cheapest
    values: Tensor  # (N,)

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, rows: Tensor | slice) -> "Observations":
        return Observations(self.points[rows], self.levels[rows], self.values[rows])

    def __add__(self, other: "Observations") -> "Observations":
        return Observations(
            torch.cat([self.points, other.points]),
            torch.cat([self.levels, other.levels]),
            torch.cat([self.values, other.values]),
        )


class Moments(NamedTuple):
    """The posterior of each level at each of n designs, without noise. All are (n, M, ...)."""

    mean: Tensor
    variance: Tensor
    target_covariance: Tensor


def cholesky(matrix: Tensor) -> Tensor:
    """The lower factor, with as little added to the diagonal of `matrix` as it takes."""
    for jitter in (1e-10, 1e-8, 1e-6, 1e-4, 1e-2, 1.0):
        factor, failed = torch.linalg.cholesky_ex(matrix)
        if not failed:
            return factor
        matrix.diagonal().add_(jitter)
    raise torch.linalg.LinAlgError("the covariance matrix is not positive definite")


def _noisy_covariance(covariance: Covariance, data: Observations) -> Tensor:
    """The lower triangle, which is all that a factorisation reads, in blocks that fit the cache."""
    matrix = torch.zeros(len(data), len(data), dtype=torch.double)
    for start in range(0, len(data), _BLOCK_ROWS):
        end = start + _BLOCK_ROWS
        rows, columns = data[start:end], data[:end]
        matrix[start:end, :end] = covariance.between(
            rows.points, rows.levels, columns.points, columns.levels
        )
    matrix.diagonal().add_(covariance.noise[data.levels])
    return matrix


class LevelGP(Model):
    """A BoTorch model whose inputs are a point of the unit cube followed by a level's index."""

    def __init__(
        self, covariance: Covariance, data: Observations, factor: Tensor | None = None
    ) -> None:
        super().__init__()
        self.covariance = covariance
        self.data = data
        self._factor = cholesky(_noisy_covariance(covariance, data)) if factor is None else factor
        self._whitened = self._solve(data.values[:, None])[:, 0]

    @property
    def num_outputs(self) -> int:
        return 1

    @property
    def batch_shape(self) -> torch.Size:
        return torch.Size()

    @property
    def noise(self) -> Tensor:
        """The variance (M,) of an evaluation about its level's function."""
        return self.covariance.noise

    def extended(self, new: Observations) -> "LevelGP":
        """This GP with k more observations, in O(k N²) where a new factor would take O(N³)."""
        if not len(new):
            return self
        size = len(self.data)
        cross = self._whitened_cross(new.points, new.levels).T
        factor = torch.zeros(size + len(new), size + len(new), dtype=torch.double)
        factor[:size, :size] = self._factor
        factor[size:, :size] = cross
        factor[size:, size:] = cholesky(_noisy_covariance(self.covariance, new) - cross @ cross.T)
        return LevelGP(self.covariance, self.data + new, factor)

    def believing(self, points: Tensor, levels: Tensor) -> "LevelGP":
        """This GP as if it had seen its own mean at the points: the same mean, less variance."""
        if not len(points):
            return self
        means = self._whitened @ self._whitened_cross(points, levels)
        return self.extended(Observations(points, levels, means))

    def moments(self, points: Tensor) -> Moments:
        cross = self.covariance.every_level(points, self.data.points, self.data.levels)
        solved = self._solve(cross.flatten(0, 1).T).T.reshape(cross.shape)
        prior = self.covariance.among_levels
        variance = prior.diagonal() - solved.square().sum(-1).T
        return Moments(
            (solved @ self._whitened).T,
            variance.clamp_min(MIN_VARIANCE),
            prior[-1] - (solved * solved[-1]).sum(-1).T,
        )

    def posterior(
        self,
        X: Tensor,
        output_indices: list[int] | None = None,
        observation_noise: bool | Tensor = False,
        posterior_transform: PosteriorTransform | None = None,
        **kwargs: Any,
    ) -> Posterior:
        """The joint posterior at X (..., q, D + 1), as BoTorch's acquisitions ask for it."""
        means, matrices = [], []
        for batch in X.reshape(-1, *X.shape[-2:]):
            points, levels = batch[:, :-1], batch[:, -1].long()
            solved = self._whitened_cross(points, levels)
            matrix = self.covariance.between(points, levels, points, levels) - solved.T @ solved
            means.append(self._whitened @ solved)
            matrices.append(matrix + (observation_noise * self.covariance.noise[levels]).diag())
        shape = X.shape[:-1]
        posterior = GPyTorchPosterior(
            MultivariateNormal(
                torch.stack(means).view(shape), torch.stack(matrices).view(*shape, -1)
            )
        )
        return posterior if posterior_transform is None else posterior_transform(posterior)

    def leave_one_out(self) -> tuple[Tensor, Tensor]:
        """The mean and variance, noise included, of each observation given all the others."""
        precision = torch.cholesky_inverse(self._factor)
        variance = 1 / precision.diagonal()
        return self.data.values - variance * (precision @ self.data.values), variance

    def weights(self, values: Tensor) -> Tensor:
        """K⁻¹ values, for columns of values (N, c) at the observed points."""
        return torch.cholesky_solve(values, self._factor)

    def log_likelihood(self) -> float:
        """log p(values), without the constant −N/2 · log 2π."""
        return float(-self._whitened.square().sum() / 2 - self._factor.diagonal().log().sum())

    def _whitened_cross(self, points: Tensor, levels: Tensor) -> Tensor:
        return self._solve(
            self.covariance.between(self.data.points, self.data.levels, points, levels)
        )

    def _solve(self, right: Tensor) -> Tensor:
        return torch.linalg.solve_triangular(self._factor, right, upper=False)

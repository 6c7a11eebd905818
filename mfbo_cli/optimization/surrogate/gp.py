"""An exact Gaussian process over designs and levels that keeps its Cholesky factor."""

import warnings
from abc import abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple, Self

import torch
from botorch.acquisition.objective import PosteriorTransform
from botorch.models.model import Model
from botorch.posteriors import GPyTorchPosterior, Posterior
from gpytorch.distributions import MultivariateNormal
from linear_operator import to_linear_operator
from torch import Tensor

from mfbo_cli.optimization.observations import Observations
from mfbo_cli.optimization.surrogate.covariance import Covariance

MIN_VARIANCE = 1e-12
"""Round-off can make a posterior variance negative. It is raised to this."""

_BLOCK_ROWS = 128
_JOINT_POINTS = 128


@contextmanager
def contained() -> Iterator[None]:
    """One thread, no gradients and no library warnings.

    More threads slow matrices this small, take cores from the simulator, and change round-off.
    """
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        # Fits need gradients, which a caller's inference mode would forbid.
        with torch.inference_mode(False), torch.no_grad(), warnings.catch_warnings(action="ignore"):
            yield
    finally:
        torch.set_num_threads(threads)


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
    matrix.diagonal().add_(covariance.noise[data.levels] + data.variances)
    return matrix


class LevelModel(Model):
    """A BoTorch model whose inputs are a point of the unit cube followed by a level's index."""

    data: Observations

    @property
    def num_outputs(self) -> int:
        return 1

    @property
    def batch_shape(self) -> torch.Size:
        return torch.Size()

    @property
    @abstractmethod
    def noise(self) -> Tensor:
        """The variance (M,) of an evaluation about its level's function."""

    @abstractmethod
    def joint(self, points: Tensor, levels: Tensor) -> tuple[Tensor, Tensor]:
        """The posterior mean (n,) and covariance (n, n) of points (n, D), each at its level."""

    @abstractmethod
    def moments(self, points: Tensor) -> Moments: ...

    @abstractmethod
    def extended(self, new: Observations) -> Self: ...

    def believing(self, points: Tensor, levels: Tensor) -> Self:
        """This model as if it had seen its own mean at the points: the same mean, less variance."""
        if not len(points):
            return self
        return self.extended(Observations(points, levels, self.joint(points, levels)[0]))

    def in_batches(self, points: Tensor, levels: Tensor) -> tuple[Tensor, Tensor]:
        """The means (b, q) and covariances (b, q, q) of b batches of q points."""
        size, means, matrices = levels.shape[1], [], []
        step = max(1, _JOINT_POINTS // size)
        for some, at in zip(points.split(step), levels.split(step), strict=True):
            mean, matrix = self.joint(some.flatten(0, 1), at.flatten())
            blocks = matrix.reshape(len(at), size, len(at), size).diagonal(dim1=0, dim2=2)
            means.append(mean.reshape(at.shape))
            matrices.append(blocks.permute(2, 0, 1))
        return torch.cat(means), torch.cat(matrices)

    def posterior(
        self,
        X: Tensor,
        output_indices: list[int] | None = None,
        observation_noise: bool | Tensor = False,
        posterior_transform: PosteriorTransform | None = None,
        **kwargs: Any,
    ) -> Posterior:
        """The joint posterior at X (..., q, D + 1), as BoTorch's acquisitions ask for it."""
        batches, shape = X.reshape(-1, *X.shape[-2:]), X.shape[:-1]
        levels = batches[..., -1].long()
        mean, matrix = self.in_batches(batches[..., :-1], levels)
        lift = (MIN_VARIANCE - matrix.diagonal(dim1=1, dim2=2)).relu()
        matrix = matrix + (lift + observation_noise * self.noise[levels]).diag_embed()
        posterior = GPyTorchPosterior(
            MultivariateNormal(mean.view(shape), to_linear_operator(matrix.reshape(*shape, -1)))
        )
        return posterior if posterior_transform is None else posterior_transform(posterior)


class LevelGP(LevelModel):
    """The built-in model: exact, with a zero mean and the given covariance.

    Values (N, K) are so many outputs that share it. Means then have a last axis of K too.
    """

    def __init__(
        self, covariance: Covariance, data: Observations, factor: Tensor | None = None
    ) -> None:
        super().__init__()
        self.covariance = covariance
        self.data = data
        self._factor = cholesky(_noisy_covariance(covariance, data)) if factor is None else factor
        columns = data.values if data.values.ndim > 1 else data.values[:, None]
        self.whitened = self._solve(columns).reshape(data.values.shape)

    @property
    def noise(self) -> Tensor:
        """With the median of the errors that a level's results state."""
        data, own = self.data, self.covariance.noise
        if data.errors is None:
            return own
        stated = (data.variances[data.levels == level] for level in range(len(own)))
        return own + torch.stack([x.median() if len(x) else x.sum() for x in stated])

    @property
    def pivots(self) -> Tensor:
        """(N,): each observation's deviation, given those before it."""
        return self._factor.diagonal()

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

    def joint(self, points: Tensor, levels: Tensor) -> tuple[Tensor, Tensor]:
        solved = self._whitened_cross(points, levels)
        prior = self.covariance.between(points, levels, points, levels)
        return (self.whitened.t() @ solved).t(), prior - solved.T @ solved

    def moments(self, points: Tensor) -> Moments:
        cross = self.covariance.every_level(points, self.data.points, self.data.levels)
        solved = self._solve(cross.flatten(0, 1).T).T.reshape(cross.shape)
        prior = self.covariance.at(points)
        variance = prior.diagonal(dim1=-2, dim2=-1) - solved.square().sum(-1).T
        return Moments(
            (solved @ self.whitened).transpose(0, 1),
            variance.clamp_min(MIN_VARIANCE),
            prior[..., -1, :] - (solved * solved[-1]).sum(-1).T,
        )

    def leave_one_out(self) -> tuple[Tensor, Tensor]:
        """The mean and variance, noise included, of each observation given all the others."""
        precision = torch.cholesky_inverse(self._factor)
        variance = 1 / precision.diagonal()
        return self.data.values - (variance * (precision @ self.data.values).t()).t(), variance

    def weights(self, values: Tensor) -> Tensor:
        """K⁻¹ values, for columns of values (N, c) at the observed points."""
        return torch.cholesky_solve(values, self._factor)

    def log_likelihood(self) -> float:
        """log p(values), without the constant −N/2 · log 2π."""
        return float(-self.whitened.square().sum() / 2 - self.pivots.log().sum())

    def _whitened_cross(self, points: Tensor, levels: Tensor) -> Tensor:
        return self._solve(
            self.covariance.between(self.data.points, self.data.levels, points, levels)
        )

    def _solve(self, right: Tensor) -> Tensor:
        return torch.linalg.solve_triangular(self._factor, right, upper=False)

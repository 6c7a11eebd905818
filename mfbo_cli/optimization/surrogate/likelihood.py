"""The negative log likelihood of a GP and its gradient, which is where a fit spends its time."""

import math
from collections.abc import Callable

import numpy as np
import torch
from scipy.spatial.distance import cdist
from torch import Tensor

from mfbo_cli.optimization.observations import Observations
from mfbo_cli.optimization.surrogate.covariance import Covariance
from mfbo_cli.optimization.surrogate.gp import cholesky

_VANISHED = 50.0
"""exp(−x) counts for nothing beyond this, and is slow where it underflows."""


def _matern(squares: Tensor) -> tuple[Tensor, Tensor]:
    scaled = squares.sqrt_().mul_(math.sqrt(5)).clamp_max_(_VANISHED)
    decay = (-scaled).exp_()
    linear = torch.addcmul(decay, scaled, decay)
    return torch.addcmul(linear, scaled.square_(), decay, value=1 / 3), linear.mul_(5 / 3)


def _rbf(squares: Tensor) -> tuple[Tensor, Tensor]:
    value = squares.mul_(-0.5).clamp_min_(-_VANISHED).exp_()
    return value, value


# From squared distances r², which they overwrite, to k(r) and −k′(r) / r.
PROFILES: dict[str, Callable[[Tensor], tuple[Tensor, Tensor]]] = {"matern": _matern, "rbf": _rbf}


def likelihood(
    covariance: Covariance, kernel: str, data: Observations
) -> tuple[float, Tensor, Tensor]:
    """The loss up to a constant, a scalar with the same gradient, and α = K⁻¹ y.

    ∂loss/∂K = (K⁻¹ − α αᵀ) / 2, so autograd need not pass through the factorisation. With a
    kernel whose slope is known here, it need not pass through any N × N matrix.
    """
    custom = covariance.custom
    if custom is None and kernel in PROFILES:
        return _in_closed_form(covariance, kernel, data)
    with torch.enable_grad():
        matrix = covariance.between(data.points, data.levels, data.points, data.levels)
        matrix = matrix + (covariance.noise[data.levels] + data.variances).diag()
    loss, slope, weights = _factorised(matrix.detach().clone(), data.values)
    with torch.enable_grad():
        log_priors = map(custom.log_prior, covariance.custom_values) if custom else ()
        log_prior = torch.as_tensor(sum(log_priors))
        return loss - float(log_prior.detach()), (matrix * slope).sum() - log_prior, weights


def _factorised(matrix: Tensor, values: Tensor) -> tuple[float, Tensor, Tensor]:
    factor = cholesky(matrix)
    if values.ndim > 1:
        weights, count = torch.cholesky_solve(values, factor), values.shape[1]
        loss = float((values * weights).sum() / 2 + count * factor.diagonal().log().sum())
        slope = torch.cholesky_inverse(factor).addmm_(weights, weights.T, beta=count, alpha=-1)
        return loss, slope.mul_(0.5), weights
    weights = torch.cholesky_solve(values[:, None], factor)[:, 0]
    loss = float(values @ weights / 2 + factor.diagonal().log().sum())
    slope = torch.cholesky_inverse(factor).addr_(weights, weights, beta=0.5, alpha=-0.5)
    return loss, slope, weights


@torch.no_grad()
def _in_closed_form(
    covariance: Covariance, kernel: str, data: Observations
) -> tuple[float, Tensor, Tensor]:
    with torch.enable_grad():
        loadings, scales = covariance.loadings, covariance.embedded_scales
    at_level = torch.eye(len(covariance.noise), dtype=torch.double)[data.levels]
    points = (covariance.embed(data.points) - 0.5) / scales[:, None]
    squares = np.empty((len(points), len(data), len(data)))
    for term, out in zip(points.numpy(), squares, strict=True):
        cdist(term, term, "sqeuclidean", out=out)
    correlations, decays = PROFILES[kernel](torch.from_numpy(squares))
    rows = loadings[:, data.levels]
    amplitudes = rows @ rows.mT
    matrix = (
        (amplitudes * correlations).sum(0).addmm_(at_level, at_level.T, alpha=covariance.offset)
    )
    matrix.diagonal().add_(covariance.noise[data.levels] + data.variances)
    if covariance.trend is not None:
        ramps, shares = covariance.ramps(data.points), covariance.trend[data.levels]
        alike = ramps @ ramps.T
        matrix.addcmul_(shares @ shares.T, alike)
    loss, slope, weights = _factorised(matrix, data.values)

    pulls = amplitudes.mul_(decays).mul_(slope)
    pulls.diagonal(dim1=1, dim2=2).zero_()
    by_log_scales = 2 * (points * (points * pulls.sum(2, keepdim=True) - pulls @ points)).sum(1)
    gradients = [
        (loadings, 2 * at_level.T @ (correlations.mul_(slope) @ rows)),
        (scales, by_log_scales / scales),
        (covariance.noise, slope.diagonal() @ at_level),
    ]
    if covariance.trend is not None:
        gradients.append((covariance.trend, 2 * at_level.T @ (alike.mul_(slope) @ shares)))
    with torch.enable_grad():
        parts = torch.cat([part.flatten() for part, _ in gradients])
        return loss, parts @ torch.cat([by.flatten() for _, by in gradients]), weights

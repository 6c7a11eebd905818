"""Hyperparameters by maximum likelihood, or by maximum a posteriori where there are priors."""

import logging
import math
import time
from collections.abc import Sequence

import numpy as np
import torch
from scipy.optimize import OptimizeResult, minimize

from mfbo_cli.design.space import Array
from mfbo_cli.optimization.covariance import Family
from mfbo_cli.optimization.gp import Observations, cholesky

log = logging.getLogger(__name__)

MAX_ITERATIONS = 60
FIRST_STEP = 0.1
SETTLED = 0.02
"""A fit stops when three iterations gain less than this in log probability."""


def negative_log_posterior(
    vector: Array, family: Family, data: Observations
) -> tuple[float, Array]:
    """The loss, up to a constant, and its gradient.

    ∂loss/∂K = (K⁻¹ − α αᵀ) / 2 with α = K⁻¹ y, so autograd need not pass through the factorisation.
    """
    parameters = torch.tensor(vector, requires_grad=True)
    with torch.enable_grad():
        covariance = family.covariance(parameters)
        matrix = covariance.between(data.points, data.levels, data.points, data.levels)
        matrix = matrix + covariance.noise[data.levels].diag()
    factor = cholesky(matrix.detach().clone())
    weights = torch.cholesky_solve(data.values[:, None], factor)[:, 0]
    loss = float(data.values @ weights / 2 + factor.diagonal().log().sum())
    slope = torch.cholesky_inverse(factor).addr_(weights, weights, beta=0.5, alpha=-0.5)
    with torch.enable_grad():
        total = (matrix * slope).sum()
        if custom := covariance.custom:
            log_prior = torch.as_tensor(sum(map(custom.log_prior, covariance.custom_values)))
            loss, total = loss - float(log_prior.detach()), total - log_prior
        gradient = torch.autograd.grad(total, parameters)[0].numpy()
    if not family.priors:
        return loss, gradient
    deviation = vector - [prior.mean for prior in family.parameters]
    pull = family.precision @ deviation
    return loss + float(deviation @ pull) / 2, gradient + pull


def fit(
    family: Family, data: Observations, starts: Sequence[Array], deadline: float = math.inf
) -> Array:
    """The best hyperparameters reached from any start, or the first start if every fit fails."""
    best, lowest = starts[0], math.inf
    for start in starts:
        try:
            result = _descend(family, data, start, deadline)
        except (torch.linalg.LinAlgError, FloatingPointError) as error:
            log.warning("A fit of the surrogate failed (%s). Going on without it.", error)
            continue
        if result.fun < lowest:
            best, lowest = result.x, result.fun
    return best


def _descend(family: Family, data: Observations, start: Array, deadline: float) -> OptimizeResult:
    losses: list[float] = []
    unit = None if family.custom else 1.0

    def loss(vector: Array) -> tuple[float, Array]:
        nonlocal unit
        value, gradient = negative_log_posterior(vector, family, data)
        if not (math.isfinite(value) and np.isfinite(gradient).all()):
            raise FloatingPointError("the likelihood is not finite")
        # L-BFGS-B's first step is the gradient itself, which could throw a user's hyperparameter
        # to where its transform is flat.
        unit = unit or max(1.0, np.abs(gradient).max() / FIRST_STEP)
        return value / unit, gradient / unit

    def stop_when_settled(intermediate_result: OptimizeResult) -> None:
        losses.append(intermediate_result.fun * unit)
        if time.monotonic() > deadline or (len(losses) > 3 and losses[-4] - losses[-1] < SETTLED):
            raise StopIteration

    result = minimize(
        loss,
        start,
        jac=True,
        method="L-BFGS-B",
        bounds=[(prior.low, prior.high) for prior in family.parameters],
        callback=stop_when_settled,
        options={"maxiter": MAX_ITERATIONS, "maxcor": 20, "maxls": 10},
    )
    result.fun *= unit
    return result

"""Hyperparameters by maximum likelihood, or by maximum a posteriori where there are priors."""

import logging
import math
import time
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import torch
from scipy.optimize import OptimizeResult, minimize
from torch import Tensor

from mfbo_cli.design.space import Array
from mfbo_cli.optimization.observations import Observations
from mfbo_cli.optimization.surrogate.covariance import Family, Prior
from mfbo_cli.optimization.surrogate.likelihood import likelihood
from mfbo_cli.optimization.surrogate.packed_likelihood import PackedLikelihood
from mfbo_cli.optimization.surrogate.scaling import Standardiser
from mfbo_cli.optimization.surrogate.warp import Warp

log = logging.getLogger(__name__)

MAX_ITERATIONS = 60
FIRST_STEP = 0.1
SETTLED = 0.02
"""A fit stops when three iterations gain less than this in log probability."""

# The prior of a warp's width, relative to the median depth of its level's results.
WIDTH, WIDTH_STD = 0.3, 2.0
NARROWER_STD = 0.5
"""A costly level has too few results to show a sharper bend than the level below, for its size."""
DISCREPANCY_DOUBT = 1.5
"""A discrepancy's length scales are drawn this much more widely than the curvature says.

A few clustered results can make it look far smoother than it is.
"""
_WIDTH_STEP, _STEP = 1e-6, 1e-4

Loss = Callable[[Array], tuple[float, Array]]


def negative_log_posterior(
    vector: Array, family: Family, data: Observations, packed: PackedLikelihood | None = None
) -> tuple[float, Array]:
    """The loss, up to a constant, and its gradient. `packed` is a quicker way to the same."""
    return _loss(vector, family, data, packed)[:2]


def _loss(
    vector: Array, family: Family, data: Observations, packed: PackedLikelihood | None = None
) -> tuple[float, Array, Tensor]:
    """The loss, its gradient, and its gradient by the values."""
    parameters = torch.tensor(vector, requires_grad=True)
    with torch.enable_grad():
        covariance = family.covariance(parameters)
        loss, tangent, weights = (
            packed(covariance) if packed else likelihood(covariance, family.kernel, data)
        )
        gradient = torch.autograd.grad(tangent, parameters)[0].numpy()
    if not family.priors:
        return loss, gradient, weights
    deviation = vector - [prior.mean for prior in family.parameters]
    pull = family.precision @ deviation
    return loss + float(deviation @ pull) / 2, gradient + pull, weights


class WarpedFit:
    """Fits a warp's log widths along with the hyperparameters, which come first in its vector.

    `data` are the rows to fit, as they were observed; the `standardiser` may know more.
    """

    def __init__(
        self, family: Family, data: Observations, standardiser: Standardiser, tail: int
    ) -> None:
        self._family, self._data, self._standardiser = family, data, standardiser
        known = standardiser.data
        self._log_spreads = standardiser.scaling(None).spread.log().numpy()
        self._warp = Warp.anchored(
            tail, known.values, known.levels, torch.zeros(family.levels).double()
        )
        depth = self._warp.depth(data.values, data.levels)
        typical = [depth[(data.levels == level) & (depth > 0)] for level in range(family.levels)]
        medians = [float(each.median()) if len(each) else None for each in typical]
        fallback = next(filter(None, medians), 1.0)
        self.priors = [
            Prior.on_log(WIDTH * (x := median or fallback), WIDTH_STD, 1e-5 * x, 1e3 * x)
            for median in medians
        ]

    def __call__(self, vector: Array) -> tuple[float, Array]:
        count = len(self.priors)
        log_widths = vector[-count:]
        data, rest = self._warped(log_widths)
        loss, gradient, by_values = _loss(vector[:-count], self._family, data)
        # The standardisation moves with the widths, so their slopes are taken by differences.
        slopes = []
        for step in _WIDTH_STEP * np.eye(count):
            moved, moved_rest = self._warped(log_widths + step)
            slopes.append(float(by_values @ (moved.values - data.values)) + moved_rest - rest)
        return loss + rest, np.concatenate([gradient, np.array(slopes) / _WIDTH_STEP])

    def best(self, starts: Sequence[Array], deadline: float) -> tuple[Array, float]:
        return _best(self, self._family, [*self._family.parameters, *self.priors], starts, deadline)

    def _warped(self, log_widths: Array) -> tuple[Observations, float]:
        """The standardised rows, and the loss that the warp's slopes and priors add."""
        warp = replace(self._warp, widths=torch.tensor(log_widths).exp())
        scaling = self._standardiser.scaling(warp)
        scores = [(x - p.mean) / p.std for x, p in zip(log_widths, self.priors, strict=True)]
        narrower = np.diff(log_widths - self._log_spreads).clip(max=0)
        scores += list(narrower / NARROWER_STD)
        rest = np.square(scores).sum() / 2 - float(scaling.log_slopes(self._data).sum())
        return scaling.standardised(self._data), rest


def fit(
    family: Family, data: Observations, starts: Sequence[Array], deadline: float = math.inf
) -> Array:
    """The best hyperparameters reached from any start, or the first start if every fit fails."""
    return fit_with_loss(family, data, starts, deadline)[0]


def fit_with_loss(
    family: Family, data: Observations, starts: Sequence[Array], deadline: float
) -> tuple[Array, float]:
    packed = PackedLikelihood(family, data) if PackedLikelihood.suits(family) else None

    def loss(vector: Array) -> tuple[float, Array]:
        return negative_log_posterior(vector, family, data, packed)

    return _best(loss, family, family.parameters, starts, deadline)


def plausible_vectors(family: Family, data: Observations, best: Array, pairs: int) -> Array:
    """Hyperparameters drawn in opposite pairs about the `best`, by Laplace's approximation.

    Where the data say nothing, or the fit has not quite reached a peak, the prior gives the spread.
    The noise is held: data bound it sharply from above alone, which no normal distribution follows.
    """

    def slope(vector: Array) -> Array:
        return negative_log_posterior(vector, family, data)[1]

    root, here = np.linalg.cholesky(np.linalg.inv(family.precision)), slope(best)
    hessian = np.array([slope(best + _STEP * x) - here for x in np.eye(len(best))]) / _STEP
    curvatures, axes = np.linalg.eigh(root.T @ (hessian + hessian.T) @ root / 2)
    spread = root @ axes / np.sqrt(curvatures.clip(1)) @ axes.T
    steps = np.random.default_rng(0).normal(size=(pairs, len(best))) @ spread.T
    steps[:, family.noise_entries] = 0
    steps[:, family.discrepancy_scale_entries] *= DISCREPANCY_DOUBT
    low, high = np.array([(prior.low, prior.high) for prior in family.parameters]).T
    return np.clip(best + np.vstack([steps, -steps]), low, high)


def _best(
    loss: Loss, family: Family, priors: Sequence[Prior], starts: Sequence[Array], deadline: float
) -> tuple[Array, float]:
    best, lowest = starts[0], math.inf
    for start in starts:
        try:
            result = _descend(loss, family, priors, start, deadline)
        except (torch.linalg.LinAlgError, FloatingPointError) as error:
            log.warning("A fit of the surrogate failed (%s). Going on without it.", error)
            continue
        if result.fun < lowest:
            best, lowest = result.x, result.fun
    return best, lowest


def _descend(
    exact_loss: Loss, family: Family, priors: Sequence[Prior], start: Array, deadline: float
) -> OptimizeResult:
    losses: list[float] = []
    unit = None if family.custom else 1.0

    def loss(vector: Array) -> tuple[float, Array]:
        nonlocal unit
        value, gradient = exact_loss(vector)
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
        bounds=[(prior.low, prior.high) for prior in priors],
        callback=stop_when_settled,
        options={"maxiter": MAX_ITERATIONS, "maxcor": 20, "maxls": 10},
    )
    result.fun *= unit
    return result

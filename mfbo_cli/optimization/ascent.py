"""Gradient ascent in the unit cube from several starts at once.

One call of an acquisition costs about the same for one point as for thirty. So this is BFGS with
every start and every trial step of its line search in a single call, which takes a quarter of the
calls that L-BFGS-B makes.
"""

import math
import time
from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from mfbo_cli.design.space import Array

STEPS = np.array([0.06, 0.3, 1.0, 3.0])
FIRST_STEP = 0.05
SETTLED = 1e-3


def ascend(
    score: Callable[[Tensor], Tensor], starts: Array, iterations: int, deadline: float = math.inf
) -> Array:
    """The points (b, D) reached. `score` maps points (b, s, D), s for each start, to (b, s)."""
    each = np.arange(len(starts))
    points = starts
    values, slopes = (x[:, 0] for x in _with_slopes(score, points[:, None]))
    steepness = np.linalg.norm(slopes, axis=1).clip(1e-150)
    inverse = np.eye(starts.shape[1]) * (FIRST_STEP / steepness)[:, None, None]
    setbacks = np.zeros(len(starts))
    for _ in range(iterations):
        if time.monotonic() > deadline:
            break
        free = ~((points <= 0) & (slopes < 0) | (points >= 1) & (slopes > 0))
        direction = free * np.einsum("bij,bj->bi", inverse, free * slopes)
        trials = np.clip(points[:, None] + STEPS[:, None] * direction[:, None], 0, 1)
        trial_values, trial_slopes = _with_slopes(score, trials)
        best = each, trial_values.argmax(axis=1)
        better = trial_values[best] > values
        gained = trial_values[best] > values + SETTLED * np.minimum(np.abs(values), 1)
        moved = np.where(better[:, None], trials[best], points)
        new_slopes = np.where(better[:, None], trial_slopes[best], slopes)
        inverse = _updated(inverse, moved - points, free * (slopes - new_slopes))
        inverse[~better] *= STEPS[0] / STEPS[-1]
        points, slopes, values = moved, new_slopes, np.maximum(values, trial_values[best])
        setbacks = np.where(gained, 0, setbacks + 1)
        if (setbacks >= 2).all():
            break
    return points


def _with_slopes(score: Callable[[Tensor], Tensor], points: Array) -> tuple[Array, Array]:
    inputs = torch.tensor(points, requires_grad=True)
    with torch.enable_grad():
        values = score(inputs)
        # A user's score need not depend on the points through torch.
        (slopes,) = torch.autograd.grad(values.sum() + 0 * inputs.sum(), inputs)
    return (
        values.detach().nan_to_num(nan=-1e300).numpy(),
        slopes.nan_to_num(nan=0, posinf=0, neginf=0).numpy(),
    )


def _updated(inverse: Array, step: Array, change: Array) -> Array:
    """The BFGS update of each inverse Hessian (b, D, D), where the step met a downward curve."""
    curvature = np.einsum("bi,bi->b", step, change)[:, None, None]
    weight = np.divide(1, curvature, out=np.zeros_like(curvature), where=curvature > 1e-150)
    left = np.eye(step.shape[1]) - weight * step[:, :, None] * change[:, None]
    return left @ inverse @ left.mT + weight * step[:, :, None] * step[:, None]

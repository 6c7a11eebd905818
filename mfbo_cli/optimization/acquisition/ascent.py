"""Gradient ascent in the unit cube from several starts at once.

One call of an acquisition costs about the same for one point as for thirty. So this is BFGS with
every start and every trial step of its line search in a single call, which takes a quarter of the
calls that L-BFGS-B makes. Under constraints it is sequential quadratic programming: each direction
keeps to the linearised constraints, and each trial step is put back onto the true ones.
"""

import math
import time
from collections.abc import Callable

import numpy as np
import torch
from scipy.optimize import nnls
from torch import Tensor

from mfbo_cli.design.region import Flags
from mfbo_cli.design.space import Array
from mfbo_cli.optimization.domain import Domain, Linearised

STEPS = np.array([0.06, 0.3, 1.0, 3.0])
FIRST_STEP = 0.05
SETTLED = 1e-3
SLACK = 1e-4
"""By how much a step may break a constraint. The caller puts the end exactly onto it."""


def ascend(
    score: Callable[[Tensor], Tensor],
    starts: Array,
    iterations: int,
    deadline: float = math.inf,
    movable: Flags | None = None,
    domain: Domain | None = None,
) -> Array:
    """The points (b, D) reached. `score` maps points (b, s, D), s for each start, to (b, s).

    Each start moves along its `movable` axes (b, D) alone, and within the constraints of `domain`.
    """
    each = np.arange(len(starts))
    movable = np.ones(starts.shape, dtype=bool) if movable is None else movable
    points = starts
    values, slopes = (x[:, 0] for x in _with_slopes(score, points[:, None]))
    steepness = np.linalg.norm(movable * slopes, axis=1).clip(1e-150)
    inverse = np.eye(starts.shape[1]) * (FIRST_STEP / steepness)[:, None, None]
    setbacks = np.zeros(len(starts))
    limits = domain.linearised(points, smooth=True) if domain and domain.is_constrained else None
    for _ in range(iterations):
        if time.monotonic() > deadline:
            break
        if domain and limits:
            free = movable
            tried, kept = _trials_within(domain, limits, slopes, inverse, movable)
            trials = tried.points.reshape(*kept.shape, -1)
        else:
            free = movable & ~((points <= 0) & (slopes < 0) | (points >= 1) & (slopes > 0))
            direction = free * np.einsum("bij,bj->bi", inverse, free * slopes)
            trials, kept = _along(points, direction), np.array(True)
        trial_values, trial_slopes = _with_slopes(score, trials)
        trial_values = np.where(kept, trial_values, -math.inf)
        best = each, trial_values.argmax(axis=1)
        better = trial_values[best] > values
        gained = trial_values[best] > values + SETTLED * np.minimum(np.abs(values), 1)
        moved = np.where(better[:, None], trials[best], points)
        new_slopes = np.where(better[:, None], trial_slopes[best], slopes)
        inverse = _updated(inverse, moved - points, free * (slopes - new_slopes))
        if limits:
            for now, then in zip(limits[1:], tried[1:], strict=True):
                now[better] = then[(each * len(STEPS) + best[1])[better]]
            limits = limits._replace(points=moved)
        inverse[~better] *= STEPS[0] / STEPS[-1]
        points, slopes, values = moved, new_slopes, np.maximum(values, trial_values[best])
        setbacks = np.where(gained, 0, setbacks + 1)
        if (setbacks >= 2).all():
            break
    return points


def _along(points: Array, direction: Array) -> Array:
    return np.clip(points[:, None] + STEPS[:, None] * direction[:, None], 0, 1)


def _trials_within(
    domain: Domain, at: Linearised, slopes: Array, inverse: Array, movable: Flags
) -> tuple[Linearised, Flags]:
    """The b × s trial steps, and which of them (b, s) meet the inequalities."""
    count = len(domain.region.inequalities)
    points, limits, normals = at
    direction = np.zeros_like(points)
    for row, axes in enumerate(movable):
        point, box = points[row, axes], np.eye(axes.sum())
        direction[row, axes] = _best_step(
            slopes[row, axes],
            inverse[row][np.ix_(axes, axes)],
            np.concatenate([limits[row, :count].clip(0), point, 1 - point]),
            np.vstack([normals[row, :count][:, axes], box, -box]),
            normals[row, count:][:, axes],
        )
    trials = np.concatenate([*_along(points, direction)])
    tried = domain.repaired(trials, movable.repeat(len(STEPS), axis=0), True, SLACK, steps=2)
    return tried, (tried.values[:, :count] >= -SLACK).all(axis=1).reshape(len(points), -1)


def _best_step(slope: Array, inverse: Array, room: Array, normals: Array, level: Array) -> Array:
    """The top d of the quadratic model, subject to room + normals d ≥ 0 and level d = 0.

    With inverse = L Lᵀ and d = L (Lᵀ slope + z), it is the shortest z that meets the inequalities,
    which Lawson and Hanson reduce to non-negative least squares.
    """
    if not len(slope) or not np.isfinite(inverse).all():
        return np.zeros_like(slope)
    sizes, axes = np.linalg.eigh(inverse)
    root = axes * np.sqrt(sizes.clip(0))
    if len(level):
        root = root - root @ np.linalg.pinv(level @ root) @ level @ root
    step, rows = root @ (root.T @ slope), normals @ root
    lengths = np.linalg.norm(rows, axis=1)
    bites = lengths > 1e-9 * lengths.max()
    shortfall = -(room + normals @ step)[bites] / lengths[bites]
    if (worst := shortfall.max(initial=0)) <= 0:
        return step
    matrix = np.vstack([rows[bites].T / lengths[bites], (shortfall / worst).clip(-1e6)])
    goal = np.eye(len(matrix))[-1]
    try:
        residual = matrix @ nnls(matrix, goal)[0] - goal
    except (RuntimeError, ValueError):  # The repair of each trial step still keeps it inside.
        return step
    return step - worst * root @ residual[:-1] / min(residual[-1], -1e-12)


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

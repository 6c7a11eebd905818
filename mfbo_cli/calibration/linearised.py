"""The parameters' covariance, from the model's slopes at the best fit.

It has three parts: the measurements' noise, the error of the surrogate's slopes, and the step that
the search has yet to take.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import eigh
from scipy.optimize import lsq_linear
from scipy.special import chdtri

from mfbo_cli.calibration.model import ResidualModel
from mfbo_cli.calibration.results import Results
from mfbo_cli.design.space import Array

RESOLVED = 3.0
"""A slope counts if it is this many times its own error."""
FLAT = 10.0
"""A direction whose deviation is more than so many times the range is not determined at all."""
_FEWEST_DEGREES = 3.0
_REWEIGHTINGS = 4


@dataclass(frozen=True)
class Linearised:
    """In the unit cube, along the F free axes. `flat` (F, n) are the directions with no slope."""

    covariance: Array
    degrees: Array
    flat: Array
    residuals: Array
    noise: float
    assumed: list[str]
    is_unsettled: bool


def linearised(results: Results, best: int, axes: Any) -> Linearised:
    point, residuals = results.points[best], results.residuals[best]
    noise, count = results.noise(results.misfits[best]), int(axes.sum())
    if not count or len(results) < 2:
        empty = np.zeros((count, count))
        return Linearised(empty, np.ones(count), np.eye(count), residuals, noise, [], count > 0)
    model = ResidualModel.near(results, point)
    scores, errors = model.slopes(point, axes)
    slopes, doubt = model.axes.T @ scores, model.error_size**2 * errors
    known = slopes.T @ slopes
    flat, sloped = _directions(known, doubt, noise)
    solver = sloped @ np.linalg.pinv(slopes @ sloped)
    step = _remaining_step(slopes, residuals, point[axes], math.sqrt(known.trace() + noise) * flat)
    left = _at_best_weights(
        results, residuals + slopes @ step, slopes @ sloped, point[axes] + step, sloped
    )
    leverages = (slopes * solver.T).sum(axis=1)
    parts, assumed = [], []
    for (measured, rows), (variance, degrees) in zip(
        results.misfit.parts(), _variances(results, left, leverages), strict=True
    ):
        if math.isnan(variance):
            variance, degrees = 1 / len(measured.values), math.inf
            assumed.append(measured.label)
        parts.append((variance * solver[:, rows] @ solver[:, rows].T, degrees))
    sampled = np.sum([part for part, _ in parts], axis=0)
    inverse = solver @ solver.T
    pull = np.square(model.gp.patterns @ model.axes @ left).sum()
    unsure = pull * inverse @ errors @ inverse + np.outer(step, step)
    # Welch and Satterthwaite's degrees of freedom.
    spread = sum(np.square(part.diagonal()) / degrees for part, degrees in parts)
    covariance = sampled + unsure
    degrees = (np.square(covariance.diagonal()) / np.maximum(spread, 1e-300)).clip(1, 1e6)
    moves = unsure.diagonal() > np.maximum(sampled.diagonal(), 1e-6)
    lacks_results = (np.diag(flat.T @ doubt @ flat) > noise + 1e-3 * known.trace()).any()
    return Linearised(
        covariance, degrees, flat, left, noise, assumed, bool(moves.any() or lacks_results)
    )


def _directions(known: Array, doubt: Array, noise: float) -> list[Array]:
    """Orthonormal bases (F, n) of the directions that have no slope, and of the others.

    `known` is the slopes' Gram matrix. What their error adds to it, `doubt`, is no information.
    """
    floor = (noise / (FLAT * RESOLVED) ** 2 + 1e-14 * known.trace()) * np.eye(len(known))
    ratios, directions = eigh(known, doubt + floor)
    return np.split(np.linalg.qr(directions)[0], [int((ratios < RESOLVED**2).sum())], axis=1)


def _remaining_step(slopes: Array, residuals: Array, place: Array, held: Array) -> Array:
    """Gauss-Newton's within the bounds. Each column of `held` penalises a move along it."""
    if held.shape[1] == len(place):
        return np.zeros(len(place))
    bounds = -place - 1e-12, 1 - place + 1e-12
    wanted = np.r_[-residuals, np.zeros(held.shape[1])]
    return lsq_linear(np.vstack([slopes, held.T]), wanted, bounds, method="bvls").x


def _at_best_weights(
    results: Results, left: Array, slopes: Array, place: Array, directions: Array
) -> Array:
    """The residuals if each measurement were weighted by its own noise.

    Fixed weights let a noisy measurement pull the fit off a precise one, which is no fault of the
    model. A fit on a bound is left where it is.
    """
    parts, found = results.misfit.parts(), left
    for _ in range(_REWEIGHTINGS * (len(parts) > 1)):
        weights = np.ones(len(left))
        for measured, rows in parts:
            if not measured.stated:
                count = len(measured.values)
                is_judged = count > slopes.shape[1] + _FEWEST_DEGREES
                squares = max(float(found[rows] @ found[rows]), 1e-12) if is_judged else 1.0
                weights[rows] = math.sqrt(count / squares)
        step = np.linalg.lstsq(weights[:, None] * slopes, -weights * left, rcond=None)[0]
        if (abs(place + directions @ step - 0.5) > 0.5).any():
            break
        found = left + slopes @ step
    return found


def _variances(results: Results, left: Array, leverages: Array) -> Iterator[tuple[float, float]]:
    """The variance of each measurement's weighted residuals and its degrees of freedom, or NaN.

    One with too few points of its own gets the relative error of all that state none.
    """
    own = [
        (measured, float(left[rows] @ left[rows]), float((1 - leverages[rows]).sum()))
        for measured, rows in results.misfit.parts()
    ]
    unstated = [(len(m.values) * squares, free) for m, squares, free in own if not m.stated]
    pooled_squares, pooled = np.sum([(0, 0), *unstated], axis=0)
    for measured, squares, free in own:
        if measured.stated:
            is_exceeded = free >= 1 and squares > chdtri(free, 0.005)
            yield (squares / free, free) if is_exceeded else (1.0, math.inf)
        elif free >= _FEWEST_DEGREES:
            yield squares / free, free
        elif pooled >= 0.99:
            yield pooled_squares / pooled / len(measured.values), pooled
        else:
            yield math.nan, math.nan

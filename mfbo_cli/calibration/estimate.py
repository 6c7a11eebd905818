"""What a fit says of its parameters: deviations, intervals and correlations, and their limits.

The model is linearised at the best fit. The covariance has three parts: the measurements' noise,
the error of the surrogate's slopes, and the step that the search has yet to take.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import eigh
from scipy.optimize import lsq_linear
from scipy.special import chdtri, stdtrit

from mfbo_cli.calibration.residual_tests import NEGLIGIBLE, faults, relative_error
from mfbo_cli.calibration.results import Results
from mfbo_cli.design.space import Array, Design
from mfbo_cli.design.variables import Variable

RESOLVED = 3.0
"""A slope counts if it is this many times its own error."""
FLAT = 10.0
"""A direction whose deviation is more than so many times the range is not determined at all."""
_FEWEST_DEGREES, _ON_A_BOUND = 3.0, 1e-5
_REWEIGHTINGS = 4
_APART, _AS_GOOD = 0.02, 0.1


@dataclass(frozen=True)
class Parameter:
    """`std` is infinite if nothing but the bounds limits it, and None for a choice or a step."""

    name: str
    value: Any
    std: float | None = None
    low: float | None = None
    high: float | None = None
    is_undetermined: bool = False
    bound: str | None = None


@dataclass(frozen=True)
class Estimate:
    """`correlation` is among the parameters that have a `std`, in their order.

    `faults` say why the residuals are not noise. `assumed` are the measurements whose noise could
    not be estimated. It is `unsettled` if more trials would change it.
    """

    parameters: list[Parameter]
    correlation: Array
    faults: list[str]
    assumed: list[str]
    rival: tuple[Design, float] | None
    is_unsettled: bool


@dataclass(frozen=True)
class _Linearised:
    """In the unit cube, along the free axes. `flat` (F, n) are the directions with no slope."""

    covariance: Array
    degrees: Array
    flat: Array
    residuals: Array
    noise: float
    assumed: list[str]
    is_unsettled: bool


def estimate(results: Results, best: int) -> Estimate:
    point, design = results.points[best], results.evaluations[best].trial.design
    axes = results.free_axes(point)
    fit = _linearised(results, best, axes)
    own, drift = fit.covariance.diagonal(), np.square(fit.flat).sum(axis=1)
    is_flat = drift > np.maximum(own, _APART**2)
    covariance = fit.covariance + np.outer(is_flat, is_flat) * (fit.flat @ fit.flat.T)
    deviations = np.where(is_flat, math.inf, np.sqrt(own))
    halves = stdtrit(fit.degrees, 0.975) * deviations
    found = dict(zip(np.flatnonzero(axes), zip(deviations, halves, strict=True), strict=True))
    active = results.space.active(point[None])[0] & (
        results.domain.ordered | results.domain.choices
    )
    parameters = [
        _parameter(variable, design[variable.name], point[axis], *found[axis])
        if axes[axis]
        else Parameter(variable.name, design[variable.name])
        for axis, variable in enumerate(results.space.variables)
        if active[axis]
    ]
    scale = np.sqrt(covariance.diagonal()).clip(1e-150)
    correlation = (covariance / np.outer(scale, scale)).clip(-1, 1)
    np.fill_diagonal(correlation, 1)
    reach = np.zeros(len(point))
    reach[axes] = 3 * halves
    wrong = list(faults(results.misfit, fit.residuals))
    rival = _rival(results, best, reach, fit.noise, bool(wrong))
    return Estimate(parameters, correlation, wrong, fit.assumed, rival, fit.is_unsettled)


def _parameter(
    variable: Variable, value: Any, place: float, deviation: float, half: float
) -> Parameter:
    low, high = variable.from_unit(np.clip([place - half, place + half], 0, 1)).tolist()
    near = np.clip([place - 1e-4, place + 1e-4], 0, 1)
    slope = float(np.ptp(variable.from_unit(near)) / np.ptp(near))
    bound = "lower" if place < _ON_A_BOUND else "upper" if place > 1 - _ON_A_BOUND else None
    return Parameter(
        variable.name, value, slope * float(deviation), low, high, bool(half > 0.5), bound
    )


def _linearised(results: Results, best: int, axes: Any) -> _Linearised:
    point, residuals = results.points[best], results.residuals[best]
    noise, count = results.noise(results.misfits[best]), int(axes.sum())
    if not count or len(results) < 2:
        empty = np.zeros((count, count))
        return _Linearised(empty, np.ones(count), np.eye(count), residuals, noise, [], count > 0)
    model = results.model(point)
    scores, errors = model.slopes(point, axes)
    slopes, doubt = model.axes.T @ scores, model.error_size**2 * errors
    known = slopes.T @ slopes
    # What the surrogate's error adds to the slopes is no information about the parameters.
    floor = (noise / (FLAT * RESOLVED) ** 2 + 1e-14 * known.trace()) * np.eye(count)
    ratios, directions = eigh(known, doubt + floor)
    is_flat = ratios < RESOLVED**2
    flat, sloped = np.split(np.linalg.qr(directions)[0], [int(is_flat.sum())], axis=1)
    solver = sloped @ np.linalg.pinv(slopes @ sloped)
    step = np.zeros(count)
    if not is_flat.all():
        held = math.sqrt(known.trace() + noise) * flat.T
        bounds = -point[axes] - 1e-12, 1 - point[axes] + 1e-12
        wanted = np.r_[-residuals, np.zeros(len(held))]
        step = lsq_linear(np.vstack([slopes, held]), wanted, bounds, method="bvls").x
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
    return _Linearised(
        covariance, degrees, flat, left, noise, assumed, bool(moves.any() or lacks_results)
    )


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


def _rival(
    results: Results, best: int, reach: Array, noise: float, is_poor: bool
) -> tuple[Design, float] | None:
    """The best result that fits as well, and lies beyond `reach` along some axis."""
    misfits = results.misfits
    margin = max(chdtri(results.space.dimension, 0.05) * noise, is_poor * _AS_GOOD * misfits[best])
    is_exact = [
        all(
            not m.stated and relative_error(m, row[at]) < NEGLIGIBLE
            for m, at in results.misfit.parts()
        )
        for row in results.residuals
    ]
    is_rival = results.inside & (results.levels == results.target)
    is_rival &= (misfits <= misfits[best] + margin) | is_exact
    distances = abs(results.points - results.points[best])
    is_rival &= (distances > np.maximum(reach, _APART)).any(axis=1)
    model = results.model(results.points[best]) if is_rival.any() else None
    for row in sorted(np.flatnonzero(is_rival), key=misfits.__getitem__):
        assert model is not None
        # Two ends of one flat valley are one fit. Two fits have a ridge between them.
        middle = (results.points[[best]] + results.points[row]) / 2
        ridge = math.sqrt(model.misfits(middle)[0]) + model.errors(middle)[0]
        is_other_choice = (distances[row] * results.domain.discrete).any()
        if is_other_choice or ridge**2 > misfits[row] + 4 * margin:
            return results.evaluations[row].trial.design, float(misfits[row])
    return None

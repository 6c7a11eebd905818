"""What a fit says of its parameters: deviations, intervals, correlations and any second fit."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import chdtri, stdtrit

from mfbo_cli.calibration.linearised import linearised
from mfbo_cli.calibration.model import ResidualModel
from mfbo_cli.calibration.residual_tests import NEGLIGIBLE, faults, relative_error
from mfbo_cli.calibration.results import Results
from mfbo_cli.design.space import Array, Design
from mfbo_cli.design.variables import Variable

_ON_A_BOUND = 1e-5
_APART = 0.02
"""Designs that are closer along every axis are one fit."""
_AS_GOOD = 0.1
"""Where the model does not fit, a misfit that is larger by this share is as good."""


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


def estimate(results: Results, best: int) -> Estimate:
    point, design = results.points[best], results.evaluations[best].trial.design
    axes = results.free_axes(point)
    fit = linearised(results, best, axes)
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
    if not is_rival.any():
        return None
    model = ResidualModel.near(results, results.points[best])
    for row in sorted(np.flatnonzero(is_rival), key=misfits.__getitem__):
        # Two ends of one flat valley are one fit. Two fits have a ridge between them.
        middle = (results.points[[best]] + results.points[row]) / 2
        ridge = math.sqrt(model.misfits(middle)[0]) + model.errors(middle)[0]
        is_other_choice = (distances[row] * results.domain.discrete).any()
        if is_other_choice or ridge**2 > misfits[row] + 4 * margin:
            return results.evaluations[row].trial.design, float(misfits[row])
    return None

"""The designs that a calibration may try next: a step downhill, a probe, or a fresh start."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.linalg import eigh
from scipy.optimize import least_squares

from mfbo_cli.calibration.model import ResidualModel
from mfbo_cli.design.space import Array
from mfbo_cli.optimization.acquisition.evolution import best_within
from mfbo_cli.optimization.domain import Domain

CAUTION = 0.2
"""So much of the model's error counts as one more residual, which keeps a step within its reach."""
_PROBE_LENGTHS = 0.004, 0.02, 0.08
_SAMPLE = 600

Usable = Callable[[Array], Any]
"""Which of some points may be tried."""


def downhill(
    model: ResidualModel, centre: Array, usable: Usable, rng: np.random.Generator
) -> Array | None:
    """The usable design with the least expected misfit, found by Gauss-Newton from `centre`."""
    domain = model.results.domain

    def residuals(points: Array) -> Array:
        return np.c_[model.scores(points), CAUTION * model.errors(points)]

    def worth(points: Array) -> Array:
        return np.where(usable(points), -np.square(residuals(points)).sum(axis=1), -np.inf)

    ends = [
        _solved(residuals, centre, domain.ordered & domain.space.active(centre[None])[0], model)
    ]
    if domain.discrete.any():
        # The other variables make up for a rounded one, or for another choice.
        near = np.vstack([ends[0], domain.neighbours(domain.nearest(ends[0][None])[0], rng)])
        near = np.unique(domain.nearest(near), axis=0)
        for start in near[np.square(residuals(near)).sum(axis=1).argsort()[:6]]:
            ends.append(_solved(residuals, start, model.results.free_axes(start), model))
    shorter = centre + np.array([[0.5], [0.25], [0.1]]) * (ends[0] - centre)
    points = domain.nearest(np.vstack([*ends, shorter]))
    if domain.is_constrained:
        points = np.vstack([points, best_within(worth, domain, centre, 0.35, rng)[0]])
    values = worth(points)
    return points[values.argmax()] if values.max() > -np.inf else None


def _solved(
    residuals: Callable[[Array], Array], start: Array, axes: Any, model: ResidualModel
) -> Array:
    def whole(values: Array) -> Array:
        point = start.copy()
        point[axes] = values
        return point

    def slopes(values: Array) -> Array:
        moves = (step := 1e-4 * model.gp.reach) * np.eye(len(start))[axes]
        above, below = np.split(residuals(whole(values) + np.vstack([moves, -moves])), 2)
        return (above - below).T / (2 * step)

    if not axes.any():
        return start
    found = least_squares(
        lambda values: residuals(whole(values)[None])[0],
        start[axes].clip(0, 1),
        slopes,
        bounds=(0, 1),
        ftol=1e-5,
        max_nfev=25,
    )
    # The solver keeps strictly inside, and a parameter on its bound should be seen to be there.
    return whole(np.where(abs(found.x - 0.5) > 0.5 - 1e-6, found.x.round(), found.x))


def probes(
    model: ResidualModel, centre: Array, noise: float, error: float
) -> tuple[Array, Array] | None:
    """Points (n, D) along the direction whose slope is least sure, unless all are within `error`.

    With them comes the share (n, M) of that slope's variance which a result at each level removes.
    """
    axes = model.results.free_axes(centre)
    if not axes.any():
        return None
    slopes, errors = model.slopes(centre, axes)
    known = slopes.T @ slopes
    known += (noise + 1e-10 * known.trace()) * np.eye(len(known))
    ratios, directions = eigh(model.error_size**2 * errors, known)
    if ratios[-1] < error**2:
        return None
    direction = np.zeros(len(centre))
    direction[axes] = directions[:, -1] / np.linalg.norm(directions[:, -1])
    lengths = np.outer([1, -1], _PROBE_LENGTHS).reshape(-1, 1)
    points = model.results.domain.nearest(centre + lengths * direction)
    places, differences = model.stencil(centre, axes)
    along, count = direction[axes] @ differences, len(places)
    shares = np.empty((len(points), len(model.levels)))
    for level in range(len(model.levels)):
        at = np.r_[np.full(count, len(model.levels) - 1), np.full(len(points), level)]
        matrix = model.covariance(np.vstack([places, points]), at)
        variances = matrix.diagonal()[count:].clip(0) + model.gp.scatter[level] ** 2
        own = max(along @ matrix[:count, :count] @ along, 1e-300)
        shares[:, level] = np.square(along @ matrix[:count, count:]) / variances / own
    return points, shares


def least_known(
    model: ResidualModel,
    centre: Array,
    radius: float,
    pending: Array,
    usable: Usable,
    rng: np.random.Generator,
) -> Array | None:
    """At `radius` from `centre`, the design that the results and the `pending` tell least of."""
    domain = model.results.domain
    moves = rng.normal(size=(100, len(centre))) * domain.ordered
    moves *= radius / np.linalg.norm(moves, axis=1, keepdims=True).clip(1e-12)
    points = domain.nearest(centre + moves)
    if not len(points := points[usable(points)]):
        return None
    matrix, count = model.covariance(np.vstack([pending, points])), len(pending)
    told = np.linalg.lstsq(matrix[:count, :count], matrix[:count, count:], rcond=1e-10)[0]
    return points[(matrix.diagonal()[count:] - (told * matrix[:count, count:]).sum(0)).argmax()]


def sample(domain: Domain, usable: Usable, rng: np.random.Generator) -> Array:
    count = domain.space.dimension
    drawn = domain.region.sample(_SAMPLE, rng) if domain.is_constrained else None
    points = domain.nearest(rng.random((_SAMPLE, count)) if drawn is None else drawn)
    return points[usable(points)]


def fresh_start(model: ResidualModel, points: Array) -> Array:
    """The one of `points` that is likeliest to fit as well as the best result does."""
    results = model.results
    least = np.sqrt(results.misfits[results.levels == model.levels[-1]].min())
    behind = np.sqrt(model.misfits(points)) - least
    return points[(behind / model.errors(points).clip(1e-300)).argmin()]

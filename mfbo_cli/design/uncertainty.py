"""Variables with a distribution, in a search: held at their means, or drawn for each trial."""

from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mfbo_cli.design.goals import Goals
from mfbo_cli.design.space import Array, Design, Space, columns_of
from mfbo_cli.design.trials import Evaluation, Trial
from mfbo_cli.errors import InputError

_DRAWS = 100


def means(space: Space) -> Design:
    return {v.name: v.distribution.average for v in space.uncertain if v.distribution}


def at_means(space: Space) -> Space:
    """The space that a search moves in."""
    if not space.uncertain:
        return space
    searched = tuple(variable for variable in space.variables if variable not in space.uncertain)
    if not searched:
        raise InputError(
            "space.variables has nothing to optimise: every variable has a distribution, and so is "
            "not yours to choose. Give one `low` and `high` instead."
        )
    held = (*space.held, *space.uncertain)
    return replace(space, variables=searched, fixed={**space.fixed, **means(space)}, held=held)


def nominal(space: Space, design: Design) -> Design:
    """The design whatever was drawn for it."""
    return space.complete(design | means(space)) if space.uncertain else design


def drawn(space: Space, trial: Trial) -> Trial:
    """The trial with uncertain values that follow from its seed, and that break no constraint."""
    if trial.seed is None or not space.uncertain:
        return trial
    rng = np.random.default_rng(trial.seed)
    for _ in range(_DRAWS):
        values = {v.name: float(v.from_unit(rng.random(1))[0]) for v in space.uncertain}
        design = space.complete(trial.design | values)
        if not (space.is_constrained and space.region.broken(design)):
            return replace(trial, design=design)
    return trial


def discarded_share(space: Space, design: Design) -> float:
    """Of a design's draws, those that break `space.constraints` and so are drawn again."""
    return 1 - float(_many_draws(space, design)[1].mean()) if space.uncertain else 0.0


def computed_draws(space: Space, goals: Goals, result: Evaluation) -> dict[str, Array]:
    """Thousands of draws of each output that follows from the variables, and varies with them.

    `result` is one of the design's. It shows where an output only shares a variable's name.
    """
    own = goals.with_derived(result.trial.design) if space.uncertain and result.ok else {}
    names = [
        name
        for name in goals.outputs
        if name in own.keys() & result.outputs.keys()
        and np.isclose(own[name], result.outputs[name], 1e-9, 0)
    ]
    if not names:
        return {}
    columns, allowed = _many_draws(space, result.trial.design)
    values = goals.with_derived({name: column[allowed] for name, column in columns.items()})
    found = {name: np.asarray(values[name], float) for name in names}
    return {n: v for n, v in found.items() if v.size and np.isfinite(v).all() and np.ptp(v)}


def at_computed_means(space: Space, goals: Goals, result: Evaluation) -> Evaluation:
    """A robust search's result, without the luck of the outputs whose means need no simulation."""
    known = {name: float(v.mean()) for name, v in computed_draws(space, goals, result).items()}
    return replace(result, outputs={**result.outputs, **known})


def _many_draws(space: Space, design: Design) -> tuple[dict[str, NDArray[Any]], NDArray[np.bool_]]:
    """Every variable's values, and which draws `space.constraints` allow."""
    unit = _even_points(len(space.uncertain))
    columns = {name: column.repeat(len(unit)) for name, column in columns_of([design]).items()}
    columns |= {v.name: v.from_unit(axis) for v, axis in zip(space.uncertain, unit.T, strict=True)}
    columns = space.completed(columns)
    return columns, ~space.breaks_a_rule(columns)


@cache
def _even_points(dimension: int) -> Array:
    from scipy.stats import qmc

    return qmc.Sobol(dimension, seed=0).random_base2(13)

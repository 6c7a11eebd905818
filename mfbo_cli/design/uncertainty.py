"""Variables with a distribution, in a search: held at their means, or drawn for each trial."""

from dataclasses import replace

import numpy as np

from mfbo_cli.design.space import Design, Space
from mfbo_cli.design.trials import Trial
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

"""Designs on which a simulator's placeholders and files are tried before anything runs."""

from collections.abc import Collection

import numpy as np

from mfbo_cli.design.formula import Formula
from mfbo_cli.design.space import Design, Space

_SAMPLES, _MOST_OPTIONS = 16, 100


def chosen_names(space: Space) -> set[str]:
    """The variables whose values may name a file."""
    listed = {name for name, v in space.described.items() if v.choices or v.values or v.step}
    texts = {name for name, value in space.fixed.items() if isinstance(value, str)}
    return {*listed, *texts, *space.formulas}


def probe_designs(space: Space) -> list[Design]:
    """Of the allowed designs: two opposite corners, and one with each listed value."""
    corners = np.array([[0.0], [1.0]]).repeat(space.dimension, axis=1)
    if not (space.is_constrained or chosen_names(space)):
        return space.from_unit(corners)
    samples = space.region.sample(_SAMPLES, np.random.default_rng(0))
    points = [*corners[space.region.allows(corners)], *samples]
    for axis, variable in enumerate(space.variables):
        for option in (variable.choices or variable.values)[:_MOST_OPTIONS]:
            moved = samples.copy()
            moved[:, axis] = variable.to_unit([option])
            has_it = space.region.allows(moved) & (space.columns(moved)[variable.name] == option)
            points += list(moved[has_it][:1])
    return list({space.key(d): d for d in space.from_unit(np.array(points))}.values())


def unpassed(space: Space, used: Collection[str]) -> list[str]:
    """The searched variables that are not `used`, by themselves or through another variable."""
    texts = {name: v.when for name, v in space.described.items() if v.when} | dict(space.formulas)
    reached = list(used)
    for name in reached:  # It grows, to take in what the formulas read.
        read = Formula(texts[name], name).names if name in texts else ()
        reached += [other for other in read if other not in reached]
    return [name for name in space.names if name not in reached]

"""The inputs as the estimators need them: independent, and in coordinates that suit a surrogate."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mfbo_cli.design.space import Array, Design, Space
from mfbo_cli.errors import InputError

_CENTRAL = np.array([0.025, 0.975])
_SIGNIFICANCE = 1e-4


def check_independent(space: Space) -> None:
    """Refuse a space in which the value of one variable limits those of another."""
    if not space.is_constrained or (space.region.share == 1 and not space.region.equations):
        return
    cause = (
        f"space.constraints ({'; '.join(space.constraints)}) tie them together"
        if space.constraints
        else f"a formula ({', '.join(space.formulas)}) has no value for some combinations of them"
    )
    raise InputError(
        f"Sobol' indices need independent variables, but {cause}. Narrow the bounds until every "
        "design is allowed, or restate the limit as a `formula` of a free variable: for "
        "inner <= outer, search `ratio` from 0 to 1 and give inner the formula ratio * outer."
    )


def with_pinned_axes(space: Space, designs: Sequence[Design]) -> Space:
    """The space with an axis for each fixed variable that has other values in earlier designs."""
    varied = [v for v in space.held if any(d[v.name] != space.fixed[v.name] for d in designs)]
    return replace(space, variables=(*space.variables, *varied)) if varied else space


def has_a_place(space: Space, design: Design) -> bool:
    """Whether it lies on the space's axes, within their bounds or beyond them."""
    off_axis = (name for name in space.fixed if name not in space.names)
    is_held = all(design[name] == space.fixed[name] for name in off_axis)
    return is_held and bool(np.isfinite(space.to_unit([design])).all())


def coordinates(space: Space, points: Array) -> Array:
    """Points of the unit cube (n, D) as a surrogate sees them: equal where their designs are."""
    return stretched(space, space.snap(points))


def stretched(space: Space, places: Array) -> Array:
    """An uncertain input by its value, since a smooth output is steep in the tails' quantiles."""
    places = places.copy()
    for axis, variable in enumerate(space.variables):
        if law := variable.distribution:
            low, high = law.from_unit(_CENTRAL)
            places[:, axis] = (law.from_unit(places[:, axis]) - low) / (high - low)
    return places


def uneven_variables(space: Space, designs: Sequence[Design]) -> list[str]:
    """Those that the designs do not spread as the space does, by the Kolmogorov–Smirnov test."""
    from scipy.stats import kstwo

    found = []
    inactive = [space.inactive(design) for design in designs]
    for variable in space.variables:
        name = variable.name
        values = [d[name] for d, off in zip(designs, inactive, strict=True) if name not in off]
        if not values:
            continue
        # The cube's own points, pushed through the variable, give its law even if it is discrete.
        expected = variable.to_unit(variable.from_unit((np.arange(2000) + 0.5) / 2000))
        seen = np.sort(variable.to_unit(values))
        steps = np.concatenate([seen, expected])
        shares = (np.searchsorted(x, steps + 1e-9) / len(x) for x in (seen, np.sort(expected)))
        distance = np.abs(np.subtract(*shares)).max()
        if distance > 0.02 and kstwo.sf(distance, len(seen)) < _SIGNIFICANCE:
            found.append(name)
    return found


def thinly_covered(space: Space, designs: Sequence[Design]) -> list[str]:
    """The variables with a choice that no design has, or with under half their range tried."""
    found = []
    for variable, places in zip(space.variables, space.to_unit(designs).T, strict=True):
        if variable.choices:
            is_thin = len(set(places[np.isfinite(places)])) < variable.count
        else:
            is_thin = np.ptp(places.clip(0, 1)) < 0.5 - 1e-9
        found += [variable.name] * bool(is_thin and variable.name not in space.fixed)
    return found

"""The bounds that a design lies on, and which of them could be wider."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from mfbo_cli.design.space import Design, Space
from mfbo_cli.design.variables import Variable, as_number, short_text
from mfbo_cli.errors import InputError

Limits = tuple[float | None, float | None]
"""The least and the most that a variable can ever be. None leaves that side open."""

# As shares of a variable's axis: how near counts as on a bound, and how far past it to look.
_AT_BOUND, _PAST_BOUND = 1e-4, 1e-3


def movable_bounds(
    space: Space, design: Design, limits: Sequence[Mapping[str, Limits]] = ()
) -> list[str]:
    """Such as "width = 5 (its upper bound)", for each bound with possible designs beyond it.

    A choice has no bounds, and a switch only those.
    """
    found, inactive = [], space.inactive(design)
    for variable in space.variables:
        name = variable.name
        if variable.choices or variable.distribution or variable.count < 3 or name in inactive:
            continue
        side = _side(variable, design[name])
        if side and _can_pass(space, design, variable, side, limits):
            end = "lower" if side < 0 else "upper"
            found.append(f"{name} = {short_text(design[name])} (its {end} bound)")
    return found


def is_within(value: float, limits: Limits) -> bool:
    least, most = limits
    return (least is None or value >= least) and (most is None or value <= most)


def _side(variable: Variable, value: float) -> int:
    """−1 on the lower bound, +1 on the upper, and 0 between them."""
    place = variable.to_unit([value])[0]
    margin = _AT_BOUND + (0.5 / variable.count if variable.scale == "linear" else 0)
    if place <= margin or value == variable.low:
        return -1
    return int(place >= 1 - margin or value == variable.high)


def _can_pass(
    space: Space,
    design: Design,
    variable: Variable,
    side: int,
    limits: Sequence[Mapping[str, Limits]],
) -> bool:
    value = _just_beyond(variable, design[variable.name], side)
    if variable.scale == "log" and value <= 0:
        return False
    if value < 0 <= variable.low and _is_part_of_mixture(space, design, variable.name):
        return False
    # Formulas follow, so a variable that only feeds the simulator's own meets their limits too.
    moved = space.varied(design, variable.name, value)
    if any(_crosses(design, moved, each) for each in limits):
        return False
    return _constraints_allow(space, moved, variable)


def _just_beyond(variable: Variable, value: float, side: int) -> float:
    if variable.step or variable.is_whole:
        return value + side * (variable.step or 1)
    bound = variable.low if side < 0 else variable.high
    if variable.scale == "log" and not variable.values:
        return bound * (variable.high / variable.low) ** (side * _PAST_BOUND)
    return bound + side * _PAST_BOUND * (variable.high - variable.low)


def _crosses(design: Design, moved: Design, limits: Mapping[str, Limits]) -> bool:
    """A limit that the design is already past, such as a test function's usual one, is no bar."""
    for name, ends in limits.items():
        before, after = as_number(design.get(name)), as_number(moved.get(name))
        if before is None or after is None:
            continue
        if is_within(before, ends) and not is_within(after, ends):
            return True
    return False


def _is_part_of_mixture(space: Space, design: Design, name: str) -> bool:
    """Whether an equation fixes its sum with others, as a + b + c == 1 does."""
    for rule in (*space.region.equations, *space.region.inequalities):
        parts = [part for part in rule.all_names if part in (*space.names, *space.formulas)]
        parts = [part for part in parts if as_number(design[part]) is not None]
        if rule.is_equation and name in parts and len(parts) > 1:
            raised = (rule.residual(design | {part: float(design[part]) + 1}) for part in parts)
            if len({bool(residual > rule.residual(design)) for residual in raised}) == 1:
                return True
    return False


def _constraints_allow(space: Space, moved: Design, variable: Variable) -> bool:
    """Whether any design with the same choices has the `moved` value. The rest may give way."""
    numbers = [value for value in moved.values() if isinstance(value, float)]
    if all(map(math.isfinite, numbers)) and not space.region.broken(moved):
        return True
    held: dict[str, Any] = {v.name: moved[v.name] for v in space.variables if v.choices}
    held[variable.name] = moved[variable.name]
    rules = (*space.constraints, *filter(None, [variable.when]))
    try:
        # A space refuses constraints that leave it no design.
        replace(space, fixed={**space.fixed, **held}, constraints=rules, baseline=None)
    except InputError:
        return False
    return True

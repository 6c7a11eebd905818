"""What the screen and the report both say of a result: its gain, and where it meets a bound."""

from collections.abc import Mapping
from typing import Any

from mfbo_cli.design.goals import Objective
from mfbo_cli.design.space import Space
from mfbo_cli.design.variables import short_text

# A change of more than this many times a value says only that the value was near zero.
_MAX_RELATIVE_CHANGE = 10.0
_AT_BOUND = 1e-4


def relative_change(change: float, base: float) -> float | None:
    """`change` as a share of `base`, or None where such a share would mislead."""
    return change / abs(base) if abs(change) < _MAX_RELATIVE_CHANGE * abs(base) else None


def gain_over(objective: Objective, value: float, rival: float, unit: str = "") -> str:
    """How `value` compares with `rival`, such as "better by 3.2 J (12.5%)"."""
    gain = objective.gain(value) - objective.gain(rival)
    if not gain:
        return "no better and no worse"
    amount = f"{float(f'{abs(gain):.3g}'):g} {unit}".rstrip()
    if objective.goal == "target":
        return f"{amount} {'nearer to' if gain > 0 else 'further from'} the target"
    share = relative_change(gain, rival) if value * rival >= 0 else None
    percent = "" if share is None else f" ({abs(share):.1%})"
    return f"{'better' if gain > 0 else 'worse'} by {amount}{percent}"


def bounds_met(space: Space, design: Mapping[str, Any]) -> list[str]:
    """Such as "width = 5 (its upper bound)". A choice has no bounds, and a switch only those."""
    met, inactive = [], space.inactive(design)
    for variable in space.variables:
        if variable.choices or variable.distribution or variable.count < 3:
            continue
        value = design[variable.name]
        place = variable.to_unit([value])[0]
        margin = _AT_BOUND + (0.5 / variable.count if variable.scale == "linear" else 0)
        at_low = place <= margin or value == variable.low
        at_high = place >= 1 - margin or value == variable.high
        if (at_low or at_high) and variable.name not in inactive:
            end = "lower" if at_low else "upper"
            met.append(f"{variable.name} = {short_text(value)} (its {end} bound)")
    return met

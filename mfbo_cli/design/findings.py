"""What the screen and the report both say of a result: its gain over another."""

from mfbo_cli.design.goals import Objective

# A change of more than this many times a value says only that the value was near zero.
_MAX_RELATIVE_CHANGE = 10.0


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

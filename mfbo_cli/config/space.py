"""The `space` section of the config, and the `Space` that it describes."""

import math
from dataclasses import dataclass, field
from typing import Any, Literal

from mfbo_cli.design.bounds import Limits, is_within
from mfbo_cli.design.distributions import Distribution, DistributionName
from mfbo_cli.design.formula import Formula
from mfbo_cli.design.scatter import Scatter
from mfbo_cli.design.space import MAX_VARIABLES, Space
from mfbo_cli.design.variables import Value, Variable
from mfbo_cli.errors import InputError

NOTHING_TO_SEARCH = (
    "space.variables has nothing to search. "
    "Give at least one variable as NAME: {low: 0, high: 1}, without `fixed`."
)


@dataclass(frozen=True)
class VariableSection:
    low: float | None = None
    """The lower bound, which is included. It also narrows `values` and truncates a distribution."""
    high: float | None = None
    """The upper bound, likewise."""
    scale: Literal["linear", "log"] = "linear"
    """`log` samples and searches evenly in the logarithm."""
    type: Literal["float", "int"] = "float"
    """`int` keeps to whole numbers."""
    fixed: Value | None = None
    """Holds the variable at this value, whatever its other keys say. `null` frees it again."""
    choices: tuple[Value, ...] | None = None
    """Up to 1,000 unordered (categorical) options."""
    values: tuple[int | float, ...] | None = None
    """Up to 1,000 ordered numbers, such as stock sizes."""
    step: float | None = None
    """Keeps to `low` plus a whole number of these steps."""
    when: str | None = None
    """A condition on other variables. Where it is false, this one is inactive."""
    default: Value | None = None
    """What the simulator gets while the variable is inactive, in place of its first or lowest
    value. A number may lie outside the bounds."""
    formula: str | None = None
    """Computes it from other variables. The simulator gets it, but it is not searched."""
    unit: str | None = None
    """A label for the screen and the report. Nothing is converted."""
    distribution: DistributionName | None = None
    """Makes it a random input. `uniform` and `triangular` need `low` and `high`."""
    mean: float | None = None
    """Of a normal or lognormal variable itself, and not of its logarithm."""
    std: float | None = None
    """The standard deviation, likewise."""
    mode: float | None = None
    """The peak of a triangular distribution, by default in the middle."""
    limits: tuple[float | None, float | None] | None = None
    """The least and the most that it can ever be, as in `[0, null]`. Bounds beyond them are
    refused, and never advised. For `values` the default is the ends of that list. Scatter stops at
    those that are given."""
    scatter: Scatter | None = None
    """How made parts vary about the chosen value, for `propagate` and a search for reliability."""

    @property
    def accepted_range(self) -> Limits:
        if self.values and not self.limits:
            return min(self.values), max(self.values)
        return self.limits or (None, None)

    def given(self) -> dict[str, Any]:
        """Its keys without the many that are unused, but with those that an override may expect."""
        always = ("low", "high", "scale", "type", "fixed")
        return {k: value for k, value in vars(self).items() if value is not None or k in always}


@dataclass(frozen=True)
class SpaceSection:
    variables: dict[str, VariableSection] = field(default_factory=dict)
    """Up to 100, by name. The names `id`, `level` and `seed` are taken."""
    constraints: tuple[str, ...] | None = None
    """Up to 200 conditions on the variables. No design that breaks one is evaluated."""
    baseline: dict[str, Value | None] | None = None
    """The design to beat. It needs a value for every active variable that is searched."""


def build_space(section: SpaceSection, may_be_fixed: bool = False) -> Space:
    if len(section.variables) > MAX_VARIABLES:
        raise InputError(f"space.variables has more than the limit of {MAX_VARIABLES} variables.")
    searched, held, fixed, formulas = [], [], {}, {}
    for name, entry in section.variables.items():
        key = f"space.variables.{name}"
        if entry.formula is not None and entry.fixed is None:
            formulas[name] = _formula(key, entry)
            continue
        variable, value = _variable(name, entry), entry.fixed
        if variable and entry.limits:
            _check_limits(key, entry, variable)
        if entry.scatter:
            _check_scatter(f"{key}.scatter", entry, entry.scatter)
        if variable and variable.count == 1 and value is None:
            value = variable.options[0]
        if variable and value is None:
            searched.append(variable)
            continue
        if value is None:
            raise InputError(
                f"{key} needs `low` and `high`, or one of `choices`, `values`, `distribution`, "
                "`formula` and `fixed`."
            )
        fixed[name] = _fixed(key, entry, variable, value)
        if variable or entry.when:
            both = tuple(dict.fromkeys(v for v in (entry.default, fixed[name]) if v is not None))
            held.append(variable or Variable(name, choices=both, when=entry.when))
    scatter = {name: entry.scatter for name, entry in section.variables.items() if entry.scatter}
    if not searched and not (may_be_fixed and fixed) and not scatter:
        raise InputError(NOTHING_TO_SEARCH)
    units = {name: entry.unit for name, entry in section.variables.items() if entry.unit}
    constraints = section.constraints or ()
    limits = {name: ends for name in scatter if (ends := section.variables[name].limits)}
    return Space(
        tuple(searched),
        fixed,
        formulas,
        constraints,
        section.baseline,
        units,
        tuple(held),
        scatter,
        limits,
    )


def _check_scatter(key: str, entry: VariableSection, scatter: Scatter) -> None:
    scatter.check(key)
    if entry.distribution and entry.fixed is None:
        raise InputError(f"{key}: a variable with a `distribution` is random already. Keep one.")
    if entry.choices or entry.type == "int" or isinstance(entry.fixed, str | bool):
        raise InputError(
            f"{key} needs a number that can vary by a little, and not a choice or a count. For "
            "sizes that come in steps, use `step` or `values`."
        )


def _formula(key: str, entry: VariableSection) -> str:
    others = [k for k, value in vars(entry).items() if value != getattr(VariableSection, k)]
    if extra := [name for name in others if name not in ("formula", "unit", "type")]:
        raise InputError(
            f"{key} has a formula, so it takes no `{extra[0]}`. Put limits in space.constraints, "
            "and conditions in the formula, as `a if c else b`."
        )
    text = Formula(str(entry.formula), f"{key}.formula").text
    return f"round({text})" if entry.type == "int" else text


def _variable(name: str, entry: VariableSection) -> Variable | None:
    """None where the entry gives no range."""
    key, low, high = f"space.variables.{name}", entry.low, entry.high
    options = entry.choices if entry.values is None else entry.values
    if entry.default is not None and entry.when is None:
        raise InputError(f"{key}.default is for when `when` is false. Add that, or use `fixed`.")
    if entry.choices is not None and (low, high) != (None, None):
        raise InputError(f"{key}: choices have no order, so no `low` or `high`. Use `values`.")
    if options is None and not entry.distribution and (low is None or high is None):
        return None
    values = tuple(
        value
        for value in entry.values or ()
        if (low is None or value >= low) and (high is None or value <= high)
    )
    if options is not None and not (values or entry.choices):
        raise InputError(f"{key} has nothing to choose from. List some within any bounds.")
    return Variable(
        name,
        math.nan if low is None else low,
        math.nan if high is None else high,
        entry.scale,
        entry.type,
        choices=entry.choices or (values if len(values) == 1 else ()),
        values=() if len(values) == 1 and not entry.choices else values,
        step=entry.step,
        distribution=_distribution(key, entry),
        when=entry.when,
        default=entry.default,
    )


def _check_limits(key: str, entry: VariableSection, variable: Variable) -> None:
    if entry.choices or entry.distribution:
        raise InputError(f"{key}.limits is for a range or a list of `values`. Remove it.")
    for value in entry.values or (variable.low, variable.high):
        if not is_within(value, entry.accepted_range):
            raise InputError(
                f"{key} reaches {value:g}, which is beyond its `limits`. Keep within them, or "
                "change them. They are [least, most], with null for an open side."
            )


def _distribution(key: str, entry: VariableSection) -> Distribution | None:
    if entry.distribution is None:
        if (entry.mean, entry.std, entry.mode) != (None, None, None):
            raise InputError(f"{key}: `mean`, `std` and `mode` need a `distribution`.")
        return None
    try:
        return Distribution(
            entry.distribution, entry.mean, entry.std, entry.low, entry.high, entry.mode
        )
    except InputError as error:
        raise InputError(f"{key}: {error}") from None


def _fixed(key: str, entry: VariableSection, variable: Variable | None, value: Value) -> Value:
    """A number may lie beyond the variable's bounds, but a choice must be one of its own."""
    if (
        variable
        and (variable.choices or variable.values)
        and not variable.violation(option := variable.read(value))
    ):
        return option
    if variable and variable.choices:
        raise InputError(f"{key}.fixed: {variable.violation(value)}.")
    if isinstance(value, str | bool):
        if variable or entry.type == "int":
            raise InputError(f"{key}.fixed must be a number, not {value!r}.")
        return value
    if not abs(value) < 1e308 or (entry.type == "int" and value % 1):
        raise InputError(f"{key}.fixed must be a finite {entry.type}, not {value}.")
    is_whole = entry.type == "int" or (variable and variable.is_whole and not value % 1)
    return int(value) if is_whole else float(value)

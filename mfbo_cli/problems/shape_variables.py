"""The variables of the built-in shapes, and checks that a study's space keeps to them."""

from collections.abc import Mapping
from numbers import Real

from mfbo_cli.crush.settings import check_range
from mfbo_cli.design.cases import Cases
from mfbo_cli.design.formula import Formula
from mfbo_cli.design.space import Design, Space
from mfbo_cli.errors import EvaluationError, InputError

Ranges = Mapping[str, tuple[float, float]]
ANGLES = ("theta1", "theta2", "theta3")
GRADING = ("rho_gradient", "rho_bulge")
KEY = "space.variables.{}"


def check_values(ranges: Ranges, values: Mapping[str, object], key: str) -> None:
    """`key` has a place for the variable's name."""
    for name, value in values.items():
        if name in ranges:
            check_range(key.format(name), _number(key.format(name), value), *ranges[name])


def check_drawn(ranges: Ranges, design: Design) -> None:
    """A formula or a distribution can give any value, whatever was checked beforehand."""
    try:
        check_values(ranges, design, KEY)
    except InputError as error:
        raise EvaluationError(str(error).rstrip("."), repeatable=True) from None


def check_ranges(ranges: Ranges, space: Space, cases: Cases | None = None) -> None:
    """Every value that the study file gives a variable must be in its range."""
    for variable in space.variables:
        given: list[tuple[str, object]] = []
        if variable.choices or variable.values:
            given = [("choices" if variable.choices else "values", x) for x in variable.options]
        elif not variable.distribution:
            given = [("low", variable.low), ("high", variable.high)]
        source = "distribution" if variable.default is None else "default"
        given.append((source, variable.inactive_value))
        for part, value in given:
            check_values(ranges, {variable.name: value}, f"{KEY}.{part}")
    for case, settings in (cases or {}).items():
        check_values(
            ranges, settings, "cases." + case.replace("{", "{{").replace("}", "}}") + ".{}"
        )
    check_values(ranges, space.fixed, f"{KEY}.fixed")
    for name in space.formulas.keys() & ranges.keys():
        _number(f"{KEY.format(name)}.formula", space.centre[name])


def feeding(space: Space) -> set[str]:
    """The variables that formulas and conditions read, as when one angle sets all three."""
    formulas = [*space.formulas.values(), *(v.when for v in space.described.values() if v.when)]
    return {name for text in formulas for name in Formula(text, "space.variables").all_names}


def _number(key: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, Real):
        raise InputError(f"{key} must give a number, not {value!r}.")
    return float(value)

"""Constants of the material and of the test that a variable or a load case may set."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from mfbo_cli.crush.settings import CrushTest, Material
from mfbo_cli.design.cases import Cases
from mfbo_cli.design.space import Space
from mfbo_cli.errors import InputError

MODULUS, YIELD, SLOPE = (
    f"material.{n}" for n in ("youngs_modulus", "yield_stress", "hardening_slope")
)
FRICTION = "problem.friction"
CONSTANTS = (MODULUS, YIELD, SLOPE, FRICTION)


def shape_names(space: Space, cases: Cases) -> list[str]:
    """What a design has for its shape, from its variables or else from each case."""
    own = [{name for name in settings if name not in CONSTANTS} for settings in cases.values()]
    for case, names in zip(cases, own, strict=True):
        if lacking := set().union(*own) - names:
            raise InputError(f"cases.{case} lacks {', '.join(sorted(lacking))}, which another has.")
    return [name for name in space.all_names if name not in CONSTANTS] + sorted(set().union(*own))


def with_constants(
    material: Material, test: CrushTest, values: Mapping[str, Any]
) -> tuple[Material, CrushTest]:
    """A yield stress shifts the hardening table, and a slope makes it straight to a strain of 1."""
    given = {name: _number(name, values[name]) for name in CONSTANTS if name in values}
    if MODULUS in given:
        material = replace(material, youngs_modulus=given[MODULUS])
    if YIELD in given or SLOPE in given:
        assert not isinstance(material.hardening, str)
        first = given.get(YIELD, was := material.hardening[0][1])
        rows = tuple((strain, first + (stress - was)) for strain, stress in material.hardening)
        straight = SLOPE in given and ((0.0, first), (1.0, first + given[SLOPE]))
        material = replace(material, hardening=straight or rows)
    return material, replace(test, friction=given[FRICTION]) if FRICTION in given else test


def extremes(space: Space, cases: Cases) -> Iterator[tuple[str, dict[str, Any]]]:
    """Each constant at each end of its range or in each case, with the key that gives it so."""
    for variable in (v for v in space.variables if v.name in CONSTANTS and not v.distribution):
        ends = variable.options if variable.choices else (variable.low, variable.high)
        yield from ((f"space.variables.{variable.name}", {variable.name: end}) for end in ends)
    yield "space.variables", dict(space.fixed)
    yield from ((f"cases.{case}", dict(settings)) for case, settings in cases.items())


def _number(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise InputError(f"{name} must be a number, not {value!r}.")
    return float(value)

"""The thin-walled families of shapes to crush, and the choice among them and the spinodoid."""

from dataclasses import dataclass, fields
from functools import lru_cache
from typing import Any, ClassVar, Literal, get_args

from mfbo_cli.crush.cut.numerics import Stepping
from mfbo_cli.crush.drop import Drop
from mfbo_cli.crush.outputs import OUTPUTS, WALL_OUTPUTS
from mfbo_cli.crush.schemes import Scheme
from mfbo_cli.crush.settings import CrushTest, Material, check_range
from mfbo_cli.design.cases import Cases
from mfbo_cli.design.space import Array, Design, Space
from mfbo_cli.errors import EvaluationError, InputError, suggest
from mfbo_cli.geometry.shape import Shape
from mfbo_cli.geometry.sheets import Sheet, SheetFamily, SheetShape
from mfbo_cli.problems import spinodoid
from mfbo_cli.problems.base import Context
from mfbo_cli.problems.constants import CONSTANTS, shape_names
from mfbo_cli.problems.crushing import CrushProblem, CrushSettings, checked_material
from mfbo_cli.problems.shape_variables import (
    ANGLES,
    GRADING,
    KEY,
    check_drawn,
    check_ranges,
    check_values,
    feeding,
)

FAMILIES = ("spinodoid", *get_args(SheetFamily))
_RANGES = {name: spinodoid.RANGES[name] for name in (*ANGLES, *GRADING)} | {
    "rho": (0.05, 0.9),
    "cells": (1.0, 12.0),
    "wall": (0.005, 0.2),
}


@dataclass(frozen=True)
class Settings(CrushSettings):
    """Thin-walled shapes. With `cellular`, the variable `family` picks one or the spinodoid."""

    accepted_ranges: ClassVar = _RANGES

    kind: Literal["cellular", SheetFamily] = "cellular"
    seed: int = 0
    """Of the imperfection, or of the random field."""
    imperfection: float = 0.01
    """How far a smooth random field moves a lattice's walls: the root mean square over a cell's
    width, from 0 to 0.05. The default is about a tenth of a gyroid's wall."""
    shell_waves: float = 3.0
    """A shell spinodoid's waves along an edge, from 1 to 12."""
    densified_curvature: float = 350.0
    scheme: Scheme = "accurate"
    drop: Drop | None = None
    stepping: Stepping = "fast"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_range("problem.seed", self.seed, 0, 2**32 - 1)
        check_range("problem.imperfection", self.imperfection, 0, 0.05)
        check_range("problem.shell_waves", self.shell_waves, 1, 12)


class Cellular(CrushProblem):
    """A design's family is the problem's kind, or else its variable `family`."""

    settings: Settings
    seeded = True
    outputs = (*OUTPUTS, *WALL_OUTPUTS)

    def __init__(self, settings: Settings, material: Material) -> None:
        super().__init__(settings, material)
        test = {field.name: getattr(settings, field.name) for field in fields(CrushTest)}
        solid = spinodoid.Settings(**test, seed=settings.seed, scheme=settings.scheme)
        self._spinodoid = spinodoid.Spinodoid(solid, material)

    def structure(self, design: Design, seed: int | None = None) -> Any:
        settings, family = self.settings, self._family(design)
        if family == "spinodoid":
            return self._spinodoid.structure(design, seed)
        own: dict[str, Any] = {"seed": settings.seed if seed is None else seed % 2**32}
        if family == "shell_spinodoid":
            own["angles"] = tuple(float(design[name]) for name in ANGLES)
            own["cells"] = float(settings.shell_waves)
        else:
            own |= {"cells": float(design["cells"]), "imperfection": float(settings.imperfection)}
        if self.requested_density(design) is None:
            return Sheet(family, wall=float(design["wall"]), **own)
        gradient, bulge = (design.get(name, 0) + 0.0 for name in GRADING)
        return Sheet(family, rho=float(design["rho"]), gradient=gradient, bulge=bulge, **own)

    def shape(self, design: Design, seed: int | None = None) -> Shape:
        check_drawn(_RANGES, design)
        if self._family(design) == "spinodoid":
            return self._spinodoid.shape(design, seed)
        return _sheet_shape(self.structure(design, seed))

    def walls(self, design: Design, seed: int | None = None) -> Array | None:
        if self._family(design) == "spinodoid":
            return None
        shape = self.shape(design, seed)
        assert isinstance(shape, SheetShape)
        return shape.walls

    def requested_density(self, design: Design) -> float | None:
        has_wall = "wall" in design and self._family(design) == "shell_spinodoid"
        return None if has_wall else float(design["rho"])

    def check_design(self, design: Design, key: str) -> None:
        _check_family(design.get("family", FAMILIES[0]), key)
        check_values(_RANGES, design, key + ".{}")

    def _family(self, design: Design) -> Any:
        family = design["family"] if self.settings.kind == "cellular" else self.settings.kind
        if family not in FAMILIES:  # A formula gave it.
            raise EvaluationError(f"there is no family {family!r}", repeatable=True)
        return family


_sheet_shape = lru_cache(maxsize=8)(SheetShape)


def build(settings: Settings, context: Context) -> Cellular:
    _check_space(settings.kind, context.space, context.cases)
    return Cellular(settings, checked_material(settings, context)).serving(context)


def _check_space(kind: str, space: Space, cases: Cases) -> None:
    names = shape_names(space, cases)
    check_ranges(_RANGES, space, cases)
    families: Any = [kind]
    if kind == "cellular":
        listed: Any = FAMILIES
        if "family" in space.names:
            listed = space.described["family"].choices or [space.centre["family"]]
        families = [space.fixed["family"]] if "family" in space.fixed else listed
        families = [own["family"] for own in cases.values() if "family" in own] or families
        for family in families:
            _check_family(family, "space.variables")
    needed = dict.fromkeys(["family"] * (kind == "cellular"))
    for family in families:
        by_wall = family == "shell_spinodoid" and "wall" in names
        needed |= dict.fromkeys(["wall" if by_wall else "rho"])
        needed |= dict.fromkeys(ANGLES if family.endswith("spinodoid") else ["cells"])
    if missing := [name for name in needed if name not in names]:
        raise InputError(
            f"space.variables lacks {', '.join(missing)}, which problem={kind} needs. "
            "Give each its bounds, or a `fixed` value."
        )
    known = [*needed, *(GRADING if "rho" in needed else ())]
    known += list(_RANGES) if kind == "cellular" else []
    for name in names:
        if name not in known and name not in feeding(space):
            advice = suggest(name, [*known, *CONSTANTS])
            if "wall" in needed and name in ("rho", *GRADING):
                advice = f"`wall` sets its density. Remove one, as with '~{KEY.format(name)}'."
            raise InputError(f"{KEY.format(name)} is not a variable of problem={kind}. {advice}")


def _check_family(family: object, key: str) -> None:
    if family not in FAMILIES:
        raise InputError(f"{key}.family cannot be {family!r}. {suggest(family, FAMILIES)}")

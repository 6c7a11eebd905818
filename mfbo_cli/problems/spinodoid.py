"""The spinodoid as a family of shapes to crush."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import ClassVar, Literal

from mfbo_cli.crush.cut.numerics import Stepping
from mfbo_cli.crush.drop import Drop
from mfbo_cli.crush.schemes import Scheme
from mfbo_cli.crush.settings import Material, check_range
from mfbo_cli.design.cases import Cases
from mfbo_cli.design.space import Design, Space
from mfbo_cli.errors import InputError, suggest
from mfbo_cli.geometry.density import with_density
from mfbo_cli.geometry.shape import Shape
from mfbo_cli.geometry.spinodoid import Field, Structure
from mfbo_cli.geometry.waves import Angles, FieldKind, canonical
from mfbo_cli.problems.base import Context
from mfbo_cli.problems.constants import CONSTANTS, shape_names
from mfbo_cli.problems.crushing import CrushProblem, CrushSettings, checked_material
from mfbo_cli.problems.shape_variables import (
    ANGLES,
    GRADING,
    check_drawn,
    check_ranges,
    check_values,
    feeding,
)

_UNIFORM = ("rho", *ANGLES)
_GRADED = ("rho", *(f"{name}_{end}" for end in ("bottom", "top") for name in ANGLES))
RANGES = (
    dict.fromkeys((*_UNIFORM, *_GRADED), (0.0, 90.0))
    | dict.fromkeys(GRADING, (-1.0, 1.0))
    | {"rho": (0.05, 1.0)}
)
_TOO_HEAVY = 1.15


@dataclass(frozen=True)
class Settings(CrushSettings):
    """The solid side of a Gaussian random field."""

    accepted_ranges: ClassVar = RANGES

    kind: Literal["spinodoid"] = "spinodoid"
    field: FieldKind = "smooth"
    """`smooth` keeps most waves when an angle changes a little. `gibbon` gives the structure that
    GIBBON makes after MATLAB's `rng(seed)`, in which one wave more changes every phase."""
    seed: int = 0
    """Of the field. The published runs use `gibbon` with 123."""
    wave_number: float = 15.0
    """β/π, from 1 to 60. Keep the resolution at twice this or more."""
    waves: int = 1000
    """N, from 10 to 10,000."""
    densified_curvature: float = 350.0
    # That of the first release. A new study's is in runs/released.py.
    scheme: Scheme = "original"
    drop: Drop | None = None
    stepping: Stepping = "fast"

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 0 <= self.seed < 2**32:
            raise InputError(f"problem.seed must be from 0 to {2**32 - 1}, not {self.seed}.")
        check_range("problem.wave_number", self.wave_number, 1, 60)
        check_range("problem.waves", self.waves, 10, 10_000)

    @staticmethod
    def own_fidelity(section: Mapping[str, object]) -> str | None:
        return "accurate" if section.get("scheme") == "accurate" else None


class Spinodoid(CrushProblem):
    settings: Settings
    seeded = True

    def __init__(self, settings: Settings, material: Material) -> None:
        super().__init__(settings, material)
        self.canonical = _with_canonical_angles

    def structure(self, design: Design, seed: int | None = None) -> Structure:
        settings = self.settings
        return Structure(
            rho=float(design["rho"]),
            bottom=_angles(design, "bottom"),
            top=_angles(design, "top"),
            gradient=design.get("rho_gradient", 0) + 0.0,
            bulge=design.get("rho_bulge", 0) + 0.0,
            field=settings.field,
            seed=settings.seed if seed is None else seed % 2**32,
            wave_number=float(settings.wave_number),
            waves=settings.waves,
        )

    def shape(self, design: Design, seed: int | None = None) -> Shape:
        check_drawn(RANGES, design)
        structure = self.structure(design, seed)
        if self.settings.scheme == "original":
            return Field(structure)
        # Twelve samples to a wavelength, where that is affordable.
        samples = min(max(round(6 * structure.wave_number), 48), 240)
        return with_density(Field(structure), structure.rho, samples)

    def requested_density(self, design: Design) -> float:
        return float(design["rho"])

    def check_design(self, design: Design, key: str) -> None:
        check_values(RANGES, design, key + ".{}")
        for end in ("bottom", "top"):
            if all(design.get(f"{name}_{end}", design.get(name)) == 0 for name in ANGLES):
                raise InputError(f"{key}: three zero angles admit no wave. Raise one of them.")

    def cautions(self, design: Design, outputs: Mapping[str, float]) -> Iterator[str]:
        """Narrow cones give a field of few distinct waves, whose solid can be far from `rho`."""
        yield from super().cautions(design, outputs)
        density = outputs.get("mass", 0) / (self.material.density * self.test.size**3)
        if density > _TOO_HEAVY * design["rho"]:
            yield (
                f"The best structure's density is {density:.2f}, not the {design['rho']:.2f} that "
                "was asked for, so it may owe its score to its weight. Very narrow cones and "
                "coarse meshes do this. Raise the angles' lower bounds, or constrain the output "
                "'mass'."
            )


def _angles(design: Design, end: str) -> Angles:
    a, b, c = (float(design.get(f"{name}_{end}", design.get(name)) or 0) for name in ANGLES)
    return canonical((a, b, c))


def _with_canonical_angles(design: Design) -> Design:
    """A fifth of the angles' cube is one structure: that whose cones cover the sphere."""
    if ANGLES[0] in design:
        return design | dict(zip(ANGLES, _angles(design, "bottom"), strict=True))
    angles = (*_angles(design, "bottom"), *_angles(design, "top"))
    return design | dict(zip(_GRADED[1:], angles, strict=True))


def build(settings: Settings, context: Context) -> Spinodoid:
    _check_space(context.space, context.cases)
    space, problem = context.space, Spinodoid(settings, checked_material(settings, context))
    # There a right angle has no place on its axis, or would change what a formula gives.
    if context.cases or space.formulas or any(v.choices or v.distribution for v in space.variables):
        problem.canonical = None
    return problem.serving(context)


def _check_space(space: Space, cases: Cases) -> None:
    names = shape_names(space, cases)
    needed = _GRADED if set(names) & set(_GRADED[1:]) else _UNIFORM
    for name in names:
        if name not in (*needed, *GRADING) and (name in RANGES or name not in feeding(space)):
            raise InputError(
                f"space.variables.{name} is not a variable of this spinodoid. "
                + suggest(name, (*needed, *GRADING, *CONSTANTS))
            )
    if missing := [name for name in needed if name not in names]:
        raise InputError(
            f"space.variables lacks {', '.join(missing)}, which the spinodoid needs. "
            "Give each its bounds, or a `fixed` value."
        )
    check_ranges(RANGES, space, cases)

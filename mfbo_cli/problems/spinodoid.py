"""The spinodoid crush test as a problem. Numba is imported only when something is solved."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass, fields
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import ThreadpoolController

from mfbo_cli.crush.fingerprint import NUMERICS_VERSION
from mfbo_cli.crush.mesh import Mesh, mesh_field, mesh_voxels
from mfbo_cli.crush.settings import (
    MAX_RESOLUTION,
    MIN_RESOLUTION,
    CrushTest,
    Material,
    builtin_material,
    check_range,
)
from mfbo_cli.design.levels import Level
from mfbo_cli.design.space import Array, Design, Space
from mfbo_cli.errors import EvaluationError, InputError, suggest
from mfbo_cli.geometry.spinodoid import Field, Structure
from mfbo_cli.geometry.waves import Angles, FieldKind, canonical
from mfbo_cli.problems.base import Context, Outcome, Problem, Request

if TYPE_CHECKING:
    from mfbo_cli.crush.frames import Film
    from mfbo_cli.crush.solver import Crush

_ANGLES = ("theta1", "theta2", "theta3")
_UNIFORM = ("rho", *_ANGLES)
_GRADED = ("rho", *(f"{name}_{end}" for end in ("bottom", "top") for name in _ANGLES))
_PROFILE = ("rho_gradient", "rho_bulge")
RANGES = (
    dict.fromkeys((*_UNIFORM, *_GRADED), (0.0, 90.0))
    | dict.fromkeys(_PROFILE, (-1.0, 1.0))
    | {"rho": (0.05, 1.0)}
)
# The plate's speed over that of sound. Below, a step's motion is lost in single precision.
_MIN_MACH, _MAX_MACH = 2e-4, 0.2


@dataclass(frozen=True)
class Settings(CrushTest):
    """`wave_number` is in units of π per cube edge, and `densified_curvature` in N/mm²."""

    kind: Literal["spinodoid"] = "spinodoid"
    field: FieldKind = "smooth"
    seed: int = 0
    wave_number: float = 15.0
    waves: int = 1000
    densified_curvature: float = 350.0

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 0 <= self.seed < 2**32:
            raise InputError(f"problem.seed must be from 0 to {2**32 - 1}, not {self.seed}.")
        check_range("problem.wave_number", self.wave_number, 1, 60)
        check_range("problem.waves", self.waves, 10, 10_000)
        if not math.isfinite(self.densified_curvature):
            raise InputError("problem.densified_curvature must be a finite number.")


class Spinodoid(Problem):
    outputs = (
        "ea",
        "peak_force",
        "energy",
        "mass",
        "densified",
        "energy_balance",
        "kinetic_share",
        "hourglass_share",
        "contact_share",
        "distortion_share",
        "added_mass",
    )
    seeded = True

    def __init__(self, settings: Settings, material: Material) -> None:
        self.settings, self.material = settings, material
        self.canonical = _with_canonical_angles
        self.test = CrushTest(
            **{f.name: float(getattr(settings, f.name)) for f in fields(CrushTest)}
        )

    def identity(self, request: Request) -> object:
        return {
            "solver": NUMERICS_VERSION,
            "structure": asdict(self.structure(request.design, request.seed)),
            "resolution": int(request.level.settings["resolution"]),
            "material": self.material.constants(),
            "test": asdict(self.test),
            "densified_curvature": self.settings.densified_curvature,
        }

    def prepare(self, level: Level) -> None:
        _load_solver(self.material, self.test)

    def evaluate(self, request: Request, folder: Path) -> Outcome:
        from mfbo_cli.crush.metrics import finish
        from mfbo_cli.crush.reference import solid_cube

        cube = solid_cube(self.material, self.test)
        result = finish(self.crush(request))
        outputs = cube.normalise(result) | {
            "energy": result.energy,
            "mass": result.mass,
            "densified": float(result.curvature > self.settings.densified_curvature),
        }
        curves = {"displacement": result.displacement.tolist(), "force": result.force.tolist()}
        return Outcome(outputs | result.health, curves)

    def structure(self, design: Design, seed: int | None = None) -> Structure:
        """The design's geometry, in a form that equal structures share."""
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

    def mesh(self, request: Request) -> Mesh:
        resolution = int(request.level.settings["resolution"])
        # One thread: the workers fill the cores, and sums then always run in the same order.
        with _thread_pools().limit(limits=1):
            mesh = mesh_field(Field(self.structure(request.design, request.seed)), resolution)
        if not len(mesh.cells):
            raise EvaluationError(
                f"no cell holds enough solid at resolution {resolution}", repeatable=True
            )
        return mesh

    def crush(self, request: Request) -> "Crush":
        """The request's test, at its start."""
        from mfbo_cli.crush.solver import Crush

        return Crush(self.mesh(request), self.material, self.test)

    def surface(
        self, design: Design, resolution: int = 60, seed: int | None = None
    ) -> tuple[Array, NDArray[np.int32]]:
        """Vertices (n, 3) in mm and triangles (m, 3), from `resolution` samples along an edge."""
        from mfbo_cli.geometry.surface import triangulate

        return triangulate(Field(self.structure(design, seed)), resolution, self.test.size)

    def frames(self, request: Request, count: int) -> "Film":
        """The outer faces of the mesh at `count` even steps of the crush, the start included."""
        from mfbo_cli.crush.frames import film, record

        crush = self.crush(request)
        return film(crush.mesh, record(crush, count))


def _angles(design: Design, end: str) -> Angles:
    a, b, c = (design.get(f"{name}_{end}", design.get(name, 0)) + 0.0 for name in _ANGLES)
    return canonical((a, b, c))


def _with_canonical_angles(design: Design) -> Design:
    """A fifth of the angles' cube is one structure: that whose cones cover the sphere."""
    if _ANGLES[0] in design:
        return design | dict(zip(_ANGLES, _angles(design, "bottom"), strict=True))
    angles = (*_angles(design, "bottom"), *_angles(design, "top"))
    return design | dict(zip(_GRADED[1:], angles, strict=True))


@cache
def _thread_pools() -> Any:
    return ThreadpoolController()


@cache
def _load_solver(material: Material, test: CrushTest) -> None:
    from mfbo_cli.crush.reference import solid_cube
    from mfbo_cli.crush.solver import Crush

    _thread_pools()
    Crush(mesh_voxels(np.ones((1, 1, 1), dtype=bool)), material, test).advance(1e-9 * test.size)
    # If the cube fails, each evaluation will say so.
    with suppress(EvaluationError):
        solid_cube(material, test)


def build(settings: Settings, context: Context) -> Spinodoid:
    _check_space(context.space)
    for level in context.levels:
        _check_level(level.name, level.settings)
    material = (context.material or builtin_material()).with_table(context.directory)
    _check_speed(settings, material)
    return Spinodoid(settings, material)


def _check_space(space: Space) -> None:
    names = space.all_names
    needed = _GRADED if set(names) & set(_GRADED[1:]) else _UNIFORM
    for name in names:
        if name not in (*needed, *_PROFILE):
            raise InputError(
                f"space.variables.{name} is not a variable of this spinodoid. "
                + suggest(name, (*needed, *_PROFILE))
            )
    if missing := [name for name in needed if name not in names]:
        raise InputError(
            f"space.variables lacks {', '.join(missing)}, which the spinodoid needs. "
            "Give each its bounds, or a `fixed` value."
        )
    for variable in space.variables:
        for end in ("low", "high"):
            key = f"space.variables.{variable.name}.{end}"
            check_range(key, getattr(variable, end), *RANGES[variable.name])
    for name, value in space.fixed.items():
        check_range(f"space.variables.{name}.fixed", value, *RANGES[name])


def _check_level(name: str, settings: Mapping[str, Any]) -> None:
    key = f"fidelity.levels.{name}"
    for setting in settings:
        if setting != "resolution":
            raise InputError(
                f"{key}.{setting} is not a setting of the spinodoid. "
                + suggest(setting, ["cost", "resolution"])
            )
    if "resolution" not in settings:
        raise InputError(f"{key} needs a `resolution`, the number of cells along an edge.")
    resolution = settings["resolution"]
    if type(resolution) not in (int, float) or resolution % 1:
        raise InputError(f"{key}.resolution must be a whole number, not {resolution!r}.")
    check_range(f"{key}.resolution", resolution, MIN_RESOLUTION, MAX_RESOLUTION)


def _check_speed(test: CrushTest, material: Material) -> None:
    sound = math.sqrt(material.youngs.max() / (material.density * test.mass_scaling))
    if not _MIN_MACH <= test.speed / sound <= _MAX_MACH:
        raise InputError(
            f"problem.speed must be from {_MIN_MACH * sound:.3g} to {_MAX_MACH * sound:.3g} mm/s "
            f"for this material, not {test.speed:g}. A larger problem.mass_scaling allows a "
            "slower test. Check that the material is in mm, t, s and MPa."
        )

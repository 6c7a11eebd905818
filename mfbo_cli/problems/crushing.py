"""The crush test of any shape, as a problem. Numba is imported only when something is solved.

A family of shapes is a module with a `Settings` that extends `CrushSettings`, a subclass of
`CrushProblem` that gives the shape of each design, and a `build` that calls `checked_material`.
"""

import math
from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from copy import copy
from dataclasses import asdict, fields, replace
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import ThreadpoolController

from mfbo_cli.checked import check_fields
from mfbo_cli.crush.cut.numerics import NUMERICS, Stepping
from mfbo_cli.crush.drop import Drop
from mfbo_cli.crush.fingerprint import version
from mfbo_cli.crush.mesh import SQUARE, Footprint, Mesh
from mfbo_cli.crush.outputs import DROP_OUTPUTS, OUTPUTS
from mfbo_cli.crush.plateau import WHY_ABSENT, plateau_figures
from mfbo_cli.crush.schemes import Scheme, make_mesh, start_crush
from mfbo_cli.crush.settings import (
    MAX_RESOLUTION,
    MIN_RESOLUTION,
    CrushTest,
    ExportSettings,
    Material,
    builtin_material,
    check_range,
)
from mfbo_cli.design.cases import split_name
from mfbo_cli.design.levels import Level
from mfbo_cli.design.space import Array, Design
from mfbo_cli.errors import EvaluationError, InputError, RunError, suggest
from mfbo_cli.geometry.density import TOLERANCE
from mfbo_cli.geometry.shape import Cube, Shape
from mfbo_cli.problems.base import Context, Outcome, Problem, Request
from mfbo_cli.problems.constants import CONSTANTS, extremes, with_constants
from mfbo_cli.problems.specimen import FILM_FRAMES, FILM_NAME

if TYPE_CHECKING:
    from mfbo_cli.crush.frames import Film
    from mfbo_cli.crush.solution import Solution
    from mfbo_cli.crush.solver import Crush

# The plate's speed over that of sound. Below, a step's motion is lost in single precision.
_MIN_MACH, _MAX_MACH = 2e-4, 0.2
THINNEST_WALL = 0.75
"""In cells. The mesher's samples no longer hold a thinner wall together."""
_THIN_WALL = 1.0
# Across a wall: fewer than the first leave holes, and fewer than the second make it too thin.
_SAMPLES_TO_DRAW, _SAMPLES_TO_PRINT, _MOST_SAMPLES = 1.6, 2.5, 240
_LEVEL_SETTINGS = ("resolution", "wall_cells")
_NORMALISED = ("ea", "peak_force")
_FILES = {
    "stl": ("structure.stl", "the closed surface, in mm"),
    "vtu": ("crush.pvd", "the frames in crush/, for ParaView; the force is in force.csv"),
    "calculix": ("calculix.inp", "run it with: ccx -i calculix"),
    "abaqus": ("abaqus.inp", "for Abaqus/Explicit; it has not been run there"),
}


class CrushSettings(CrushTest):
    """What every family declares. Each lists the fields itself, as their order is its own."""

    groups: ClassVar = ("space", "fidelity", "material")
    default_objective: ClassVar = {"name": "ea", "goal": "max"}
    has_specimen: ClassVar = True

    densified_curvature: float
    """The threshold of the output `densified`, in N/mm²."""
    scheme: Scheme
    """`accurate` gives a value that a part can be sized from. `original` is quicker, and ranks."""
    drop: Drop | None
    """A falling mass."""
    stepping: Stepping
    """Of the accurate scheme. `safe` takes longer and reads about 2% higher. It is what a stored
    run without the key has."""

    def __post_init__(self) -> None:
        check_fields(self, "problem")
        super().__post_init__()
        if not math.isfinite(self.densified_curvature):
            raise InputError("problem.densified_curvature must be a finite number.")


class CrushProblem(Problem):
    """It is a `Specimen`, whose methods are described there."""

    footprint: Footprint = SQUARE
    outputs: tuple[str, ...] = tuple(OUTPUTS)
    curves: tuple[str, ...] = ("displacement", "force")
    _filmed_level: str | None = None

    def __init__(self, settings: CrushSettings, material: Material) -> None:
        self.settings, self.material = settings, material
        self.test = _test_of(settings)
        if settings.drop:
            self.outputs = (*self.outputs, *DROP_OUTPUTS)

    def serving(self, context: Context) -> Self:
        """Each material needs a solid cube of its own, which a fit of the force can do without."""
        wanted = {split_name(name, context.cases)[1] for name in context.wanted_outputs}
        varies = not {*CONSTANTS}.isdisjoint(context.space.names)
        if varies and "force" in wanted and wanted.isdisjoint(_NORMALISED):
            self.outputs = tuple(name for name in self.outputs if name not in _NORMALISED)
        return self

    @property
    def area(self) -> float:
        """The box's cross-section, over that of a cube of its height."""
        return math.prod(self.footprint)

    def in_height(self, cells: int) -> int:
        """The cells in the height of a box that has as many in all as a cube of `cells` an edge."""
        return max(round(cells / self.area ** (1 / 3)), min(cells, MIN_RESOLUTION))

    @abstractmethod
    def structure(self, design: Design, seed: int | None = None) -> Any:
        """A dataclass of all that determines the design's shape. Equal ones share a solve."""

    @abstractmethod
    def shape(self, design: Design, seed: int | None = None) -> Shape:
        """The design's solid, or an `EvaluationError` that says why it has none."""

    @abstractmethod
    def check_design(self, design: Design, key: str) -> None: ...

    def requested_density(self, design: Design) -> float | None:
        """The relative density that the design asks for, if it names one."""
        return None

    def walls(self, design: Design, seed: int | None = None) -> Array | None:
        """The thickness of its walls from place to place, as shares of the height, if known."""
        return None

    def resolution(self, request: Request) -> int:
        """The cells in the height: the level's, or more where its `wall_cells` ask for that."""
        resolution = self.in_height(_resolution(request.level))
        wanted = request.level.settings.get("wall_cells")
        if not wanted or (walls := self.walls(request.design, request.seed)) is None:
            return resolution
        needed = max(round(wanted / walls.mean()), math.ceil(THINNEST_WALL / walls.min()))
        return min(max(resolution, needed), self.in_height(MAX_RESOLUTION))

    def _constants(self, design: Design) -> tuple[Material, CrushTest]:
        try:
            return with_constants(self.material, self.test, design)
        except InputError as error:  # A formula or a distribution can give any value.
            raise EvaluationError(str(error).rstrip("."), repeatable=True) from None

    def identity(self, request: Request) -> object:
        request = _in_its_case(request)
        try:
            material, test = self._constants(request.design)
        except EvaluationError as error:
            return str(error)
        # What was added after the first release is left out unless it is used, to keep the keys.
        added = {
            "wall_cells": float(request.level.settings.get("wall_cells", 0)),
            "falling_mass": self.settings.drop and float(self.settings.drop.mass),
        }
        return {key: value for key, value in added.items() if value} | {
            "solver": version(self.settings.scheme, self.settings.stepping),
            "structure": asdict(self.structure(request.design, request.seed)),
            "resolution": _resolution(request.level),
            "material": material.constants(),
            "test": asdict(test),
            "densified_curvature": self.settings.densified_curvature,
        }

    def prepare(self, level: Level) -> None:
        _load_solver(self.material, self.test, self.settings.scheme)

    def evaluate(self, request: Request, folder: Path) -> Outcome:
        from mfbo_cli.crush.frames import film
        from mfbo_cli.crush.reference import solid_cube

        request = _in_its_case(request)
        constants, is_normalised = self._constants(request.design), "ea" in self.outputs
        cube = solid_cube(*constants, self.settings.scheme) if is_normalised else None
        is_filmed = request.level.name == self._filmed_level
        crush, result, frames = self.solve(request, FILM_FRAMES * is_filmed)
        if is_filmed:
            # The result matters more than its pictures.
            with suppress(OSError):
                folder.mkdir(parents=True, exist_ok=True)
                film(crush.mesh, frames).save(folder / FILM_NAME)
        normalised = cube.normalise(result) if cube else {}
        outputs = {name: value / self.area for name, value in normalised.items()} | {
            "energy": result.energy,
            "mass": result.mass,
            "densified": float(result.curvature > self.settings.densified_curvature),
        }
        outputs |= result.health | {"density": crush.mesh.density / self.area}
        size = self.test.size
        outputs |= result.figures(size, self.area * size**2, self.test.crush_distance)
        if (walls := self.walls(request.design, request.seed)) is not None:
            outputs["wall_cells"] = float(walls.min() * crush.mesh.resolution)
        if self.settings.drop:
            outputs |= self.settings.drop.figures(crush)
        curves = {"displacement": result.displacement.tolist(), "force": result.force.tolist()}
        return Outcome(outputs, curves)

    def reviewed(self, outcome: Outcome, wanted: Sequence[str]) -> Outcome:
        """Earlier releases cached a plateau's figures that the curve did not show."""
        if "max_force" not in outcome.outputs or "force" not in outcome.curves:
            return outcome
        size, curves = self.test.size, outcome.curves
        strain, force = np.divide(curves["displacement"], size), np.array(curves["force"])
        shown = plateau_figures(strain, force, self.test.crush_distance / size)
        for name in (name for name in wanted if name in WHY_ABSENT and name not in shown):
            raise EvaluationError(
                f"it has no {name}, as {WHY_ABSENT[name]}. Crush it further", repeatable=True
            )
        kept = {k: v for k, v in outcome.outputs.items() if k in shown or k not in WHY_ABSENT}
        return Outcome(kept, curves)

    def mesh(self, request: Request, scheme: Scheme | None = None) -> Mesh:
        scheme = scheme or self.settings.scheme
        # One thread: the workers fill the cores, and sums then always run in the same order.
        with _thread_pools().limit(limits=1):
            resolution = self.resolution(request)
            self._check_walls(request, resolution)
            shape = self.shape(request.design, request.seed)
            mesh = make_mesh(shape, resolution, scheme, self.footprint)
        if not len(mesh.cells):
            raise EvaluationError(
                f"no cell holds enough solid at resolution {resolution}", repeatable=True
            )
        wanted = self.requested_density(request.design)
        if scheme == "accurate" and wanted and abs(mesh.density - wanted) > TOLERANCE:
            raise EvaluationError(
                f"the meshed density is {mesh.density:.3f}, not {wanted:.3f}: parts of the solid "
                f"are joined or parted by less than resolution {resolution} resolves",
                repeatable=True,
            )
        return mesh

    def _check_walls(self, request: Request, resolution: int) -> None:
        walls = self.walls(request.design, request.seed)
        if walls is not None and walls.min() * resolution < THINNEST_WALL:
            needed = math.ceil(THINNEST_WALL / walls.min() * self.area ** (1 / 3))
            beyond = f", and the limit is {MAX_RESOLUTION}" if needed > MAX_RESOLUTION else ""
            raise EvaluationError(
                f"a wall of {walls.min() * self.test.size:.2g} mm is too thin for resolution "
                f"{round(resolution * self.area ** (1 / 3))}: it needs {needed} or more{beyond}",
                repeatable=True,
            )

    def crush(self, request: Request) -> "Crush":
        """The request's test, at its start."""
        crush = start_crush(
            self.mesh(request), *self._constants(request.design), NUMERICS[self.settings.stepping]
        )
        if self.settings.drop:
            self.settings.drop.load(crush)
        return crush

    def solve(self, request: Request, frames: int = 0) -> "Solution":
        from mfbo_cli.crush.solution import solve

        numerics, drop = NUMERICS[self.settings.stepping], self.settings.drop
        return solve(self.mesh(request), *self._constants(request.design), numerics, drop, frames)

    def filming(self, level: Level) -> Problem:
        problem = copy(self)
        problem._filmed_level = level.name
        return problem

    def surface(
        self, design: Design, resolution: int = 60, seed: int | None = None
    ) -> tuple[Array, NDArray[np.int32]]:
        from mfbo_cli.geometry.surface import triangulate

        samples = self._samples(design, resolution, _SAMPLES_TO_DRAW, seed)
        return triangulate(self.shape(design, seed), samples, self.test.size, self.footprint)

    def _samples(self, design: Design, least: int, per_wall: float, seed: int | None) -> int:
        """In the height, for a surface: `least` along an edge, and `per_wall` across each wall."""
        walls = self.walls(design, seed)
        needed = 0 if walls is None else math.ceil(per_wall / walls.min())
        return max(self.in_height(least), min(needed, self.in_height(_MOST_SAMPLES)))

    def frames(self, request: Request, count: int) -> "Film":
        from mfbo_cli.crush.frames import film

        crush, _, frames = self.solve(request, count)
        return film(crush.mesh, frames)

    def usual_seconds(self, level: Level) -> float:
        # The time grows with the number of cells and of time steps: as the fourth power.
        at_30 = 2.0 if self.settings.scheme == "original" else 3.0
        return at_30 * (_resolution(level) / 30) ** 4

    def cautions(self, design: Design, outputs: Mapping[str, float]) -> Iterator[str]:
        if self._constants(design)[0].constants() == builtin_material("petg").constants():
            yield (
                "The material is PET-G at a fifth of its real modulus, as in the published runs. "
                "A real part absorbs about three times as much: use material=petg_full for that."
            )
        if (cells := outputs.get("wall_cells", math.inf)) < _THIN_WALL:
            yield (
                f"The thinnest wall is only {cells:.2f} cells thick on this mesh, so the result is "
                "rough. Raise the level's `wall_cells` or `resolution`."
            )
        if left := outputs.get("residual_velocity"):
            yield (
                f"The mass still moves at {left:.3g} mm/s at the end of the test, so peak_g and "
                "stroke are too low. Constrain residual_velocity to 0, or raise "
                "problem.crush_distance. problem.drop.mass is in t."
            )

    def export(self, request: Request, settings: ExportSettings, folder: Path) -> Iterator[str]:
        from mfbo_cli.crush.export import write_crush, write_deck

        for kind in dict.fromkeys(settings.formats):
            name, remark = _FILES[kind]
            try:
                if kind == "stl":
                    remark += self._write_stl(folder / name, request, settings.surface_resolution)
                elif kind == "vtu":
                    write_crush(folder / name, self.solve(request, settings.frames))
                else:
                    # Other codes have no element for a cut cell.
                    mesh = self.mesh(request, "original")
                    remark += "; its plate is driven, not falling" * bool(self.settings.drop)
                    write_deck(folder / name, kind, mesh, *self._constants(request.design))
            except EvaluationError as error:
                raise RunError(f"Cannot write {name}: {error}.") from None
            yield f"{name}: {remark}"

    def _write_stl(self, path: Path, request: Request, resolution: int) -> str:
        """Returns what a printer's user should know of it."""
        from mfbo_cli.crush.export import write_stl
        from mfbo_cli.geometry.inspection import Inspection
        from mfbo_cli.geometry.surface import triangulate

        shape, size = self.shape(request.design), self.test.size
        samples = self._samples(request.design, resolution, _SAMPLES_TO_PRINT, None)
        write_stl(path, *triangulate(shape, samples, size, self.footprint))
        found, remark = Inspection(shape, samples, self.footprint), ""
        if len(thicknesses := found.thicknesses()):
            thinnest, median = np.quantile(thicknesses, [0.01, 0.5]) * size
            remark = f". The thinnest wall is {thinnest:.2f} mm, and the median {median:.2f} mm"
        if len(voids := found.voids()):
            remark += (
                f". Warning: {len(voids)} enclosed void(s), of {voids.sum() * size**3:.3g} mm³ in "
                "all, would trap resin or powder"
            )
        return remark


def _in_its_case(request: Request) -> Request:
    """A case's settings are values of the design, such as those of one specimen among several."""
    own = {k: v for k, v in request.level.settings.items() if k not in _LEVEL_SETTINGS}
    return replace(request, design=request.design | own) if own else request


def _test_of(settings: CrushTest) -> CrushTest:
    test = CrushTest(**{f.name: float(getattr(settings, f.name)) for f in fields(CrushTest)})
    falling = getattr(settings, "drop", None)
    return replace(test, speed=float(falling.velocity)) if falling else test


def _resolution(level: Level) -> int:
    return int(level.settings["resolution"])


@cache
def _thread_pools() -> Any:
    return ThreadpoolController()


@cache
def _load_solver(material: Material, test: CrushTest, scheme: Scheme) -> None:
    from mfbo_cli.crush.reference import solid_cube

    _thread_pools()
    start_crush(make_mesh(Cube(), 1, scheme), material, test).advance(1e-9 * test.size)
    # If the cube fails, each evaluation will say so.
    with suppress(EvaluationError):
        solid_cube(material, test, scheme)


def checked_material(test: CrushTest, context: Context, area: float = 1.0) -> Material:
    """The study's material, once it and the levels are known to suit the test."""
    for level in context.levels:
        _check_level(level.name, level.settings)
    material: Material = (context.material or builtin_material()).with_table(context.directory)
    falling = getattr(test, "drop", None)
    speed = "drop.velocity" if falling else "speed"
    _check_speed(_test_of(test), material, speed)
    for key, values in extremes(context.space, context.cases):
        try:
            own, _ = with_constants(material, _test_of(test), values)
            _check_speed(_test_of(test), own, speed)
        except InputError as error:
            raise InputError(f"{key}: {error}") from None
    # A plate much lighter than the specimen would rattle on the nodes that it meets.
    if falling and falling.mass < (least := material.density * area * test.size**3):
        raise InputError(
            f"problem.drop.mass must be at least {least:.3g} t, the mass of a solid specimen, "
            f"not {falling.mass:g}."
        )
    for name in WHY_ABSENT.keys() & {*context.wanted_outputs}:
        if test.crush_distance < (0.3 - 1e-9) * test.size:
            raise InputError(
                f"The output '{name}' needs a crush of 30% or more. "
                f"Raise problem.crush_distance to {0.3 * test.size:g}."
            )
    return material


def _check_level(name: str, settings: Mapping[str, Any]) -> None:
    key = f"fidelity.levels.{name}"
    for setting in settings:
        if setting not in _LEVEL_SETTINGS:
            raise InputError(
                f"{key}.{setting} is not a setting of the crush test. "
                + suggest(setting, ["cost", *_LEVEL_SETTINGS])
            )
    if "resolution" not in settings:
        raise InputError(f"{key} needs a `resolution`, the number of cells along an edge.")
    resolution = settings["resolution"]
    if type(resolution) not in (int, float) or resolution % 1:
        raise InputError(f"{key}.resolution must be a whole number, not {resolution!r}.")
    check_range(f"{key}.resolution", resolution, MIN_RESOLUTION, MAX_RESOLUTION)
    if type(cells := settings.get("wall_cells", 0)) not in (int, float) or not 0 <= cells <= 10:
        raise InputError(f"{key}.wall_cells must be a number from 0 to 10, not {cells!r}.")


def speed_range(test: CrushTest, material: Material) -> tuple[float, float]:
    sound = math.sqrt(material.youngs.max() / (material.density * test.mass_scaling))
    return _MIN_MACH * sound, _MAX_MACH * sound


def _check_speed(test: CrushTest, material: Material, key: str) -> None:
    slowest, fastest = speed_range(test, material)
    if not slowest <= test.speed <= fastest:
        raise InputError(
            f"problem.{key} must be from {slowest:.3g} to {fastest:.3g} mm/s "
            f"for this material, not {test.speed:g}. A larger problem.mass_scaling allows a "
            "slower test. Check that the material is in mm, t, s and MPa."
        )

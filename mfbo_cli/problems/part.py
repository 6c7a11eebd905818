"""A user's own part to crush: an STL file, or an implicit function of position and the design."""

import hashlib
import inspect
import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from mfbo_cli.checked import check_fields
from mfbo_cli.crush.cut.numerics import Stepping
from mfbo_cli.crush.drop import Drop
from mfbo_cli.crush.mesh import Footprint
from mfbo_cli.crush.outputs import OUTPUTS, WALL_OUTPUTS
from mfbo_cli.crush.schemes import Scheme
from mfbo_cli.crush.settings import check_positive
from mfbo_cli.design.levels import Level
from mfbo_cli.design.space import Array, Design
from mfbo_cli.errors import EvaluationError, InputError
from mfbo_cli.files import user_cache
from mfbo_cli.geometry.shape import Shape, grid_axes
from mfbo_cli.problems.base import Context
from mfbo_cli.problems.constants import CONSTANTS, shape_names
from mfbo_cli.problems.crushing import CrushProblem, CrushSettings, checked_material
from mfbo_cli.processes.readings import Reader, Reading
from mfbo_cli.processes.tracked_files import Sources, absolute, is_file, with_local_code
from mfbo_cli.processes.watching import Watch
from mfbo_cli.targets import import_target

if TYPE_CHECKING:
    from mfbo_cli.geometry.orientation import Oriented

_MILLIMETRES = {"mm": 1.0, "cm": 10.0, "m": 1000.0, "in": 25.4}
_SMALLEST, _LARGEST = 5.0, 3000.0
"""A part's longest side in mm, beyond which its unit is probably wrong."""
_MAX_ASPECT = 20
_MAX_LOOSE = 0.05
_INSPECTION_SAMPLES = 128
_watches: dict[tuple[str | None, Path], Watch] = {}


@dataclass(frozen=True)
class Settings(CrushSettings):
    """A shape of your own, in a box of any proportions up to 1 to 20."""

    size: float | None = None  # type: ignore[assignment]
    """The height. An STL is scaled to it. The default is the STL's own, or 40 for a function."""
    crush_distance: float | None = None  # type: ignore[assignment]
    """The default is half the height."""
    kind: Literal["part"] = "part"
    path: str | None = None
    """A closed STL, binary or text, of up to 200 MB. Its bounding box is the specimen's box."""
    unit: Literal["mm", "cm", "m", "in"] = "mm"
    """The STL's. A part under 5 mm or over 3 m long is refused, unless `size` is given."""
    axis: Literal["x", "y", "z"] = "z"
    """The STL's axis along which it is crushed."""
    function: str | None = None
    """An implicit function as `file.py:name`, in place of `path`."""
    width: float | None = None
    """A function's box along x. The default is `size`."""
    depth: float | None = None
    """The same along y."""
    densified_curvature: float = 350.0
    scheme: Scheme = "accurate"
    drop: Drop | None = None
    stepping: Stepping = "fast"
    version: str | None = None
    """Stands for what cannot be seen of a function. Change it when that changes."""

    def __post_init__(self) -> None:
        check_fields(self, "problem")
        for key in ("size", "width", "depth"):
            if getattr(self, key) is not None:
                check_positive(f"problem.{key}", getattr(self, key))
        if self.size is not None and self.crush_distance is not None:
            super().__post_init__()

    def runs_unknown_code(self, directory: Path) -> bool:
        """Whether building the problem would run a function that this user has never run."""
        return bool(self.function) and not _mark(self, directory).exists()


@dataclass(frozen=True)
class Body:
    """`source` is a digest of the STL or of the function's code."""

    source: str
    footprint: Footprint
    axis: str
    values: tuple[tuple[str, Any], ...]


class Part(CrushProblem):
    settings: Settings
    outputs = (*OUTPUTS, *WALL_OUTPUTS)

    def __init__(self, settings: Settings, context: Context, footprint: Footprint) -> None:
        super().__init__(settings, checked_material(settings, context, math.prod(footprint)))
        self.footprint, self._directory = footprint, context.directory
        self._sources = _sources(settings, context.directory)
        self._source = self._sources.digest + (settings.function or "").rpartition(":")[2]
        self.reader: Reader = Reader(context.directory, is_vouched=settings.version is not None)
        self._source += "" if settings.version is None else f" version {settings.version}"
        if settings.path:
            path = absolute(settings.path, context.directory)
            # Earlier releases cached another solid's results for such a file.
            self._source += " oriented" * _stl(path, self._sources.digest).is_corrected

    def structure(self, design: Design, seed: int | None = None) -> Body:
        values = tuple(sorted(item for item in design.items() if item[0] not in CONSTANTS))
        return Body(self._source, self.footprint, self.settings.axis, values)

    def shape(self, design: Design, seed: int | None = None) -> "PartShape":
        return PartShape(self.settings, self._directory, self.structure(design))

    def walls(self, design: Design, seed: int | None = None) -> Array:
        return _walls(self.shape(design), self.in_height(_INSPECTION_SAMPLES))

    def prepare(self, level: Level) -> None:
        self._sources.verify()
        super().prepare(level)

    def last_reading(self) -> Reading | None:
        report = _watch(self.settings, self._directory).report()
        report["changed"] += self._sources.changed()
        report["unseen"] = self.settings.function and report["unseen"]
        return self.reader.reading(report, self._sources.paths)

    def check_design(self, design: Design, key: str) -> None:
        if self.settings.path and type(design.get("offset", 0)) not in (int, float):
            raise InputError(f"{key}.offset must be a number of mm, not {design['offset']!r}.")


@dataclass(frozen=True)
class PartShape:
    settings: Settings
    directory: Path
    body: Body

    def depth(self, x: Array, y: Array, z: Array) -> Array:
        settings, body, height = self.settings, self.body, self.settings.size or 1.0
        if settings.path:
            digest = body.source.split()[0]
            solid = _solid(absolute(settings.path, self.directory), digest, body.axis)
            depth = solid.depth(x, y, z) + dict(body.values).get("offset", 0) / height
        else:
            depth = -self._call(np.meshgrid(x * height, y * height, z * height, indexing="ij"))
        # The last cells of a mesh may reach beyond the box.
        for axis, (places, width) in enumerate(zip((x, y), body.footprint, strict=True)):
            if places[-1] > width:
                inside = (width - places) * (1.0 if settings.path else height)
                depth = np.minimum(depth, inside.reshape(-1, *[1] * (2 - axis)))
        return depth

    def _call(self, position: Any) -> Array:
        function = _function(self.settings, self.directory)
        try:
            with _watch(self.settings, self.directory).watching():
                values = np.asarray(function(*position, **dict(self.body.values)))
            if values.dtype.kind not in "fiu" or not np.isfinite(values).all():
                raise ValueError("it must return finite numbers, which are negative in the solid")
            return np.broadcast_to(values.astype(float), position[0].shape)
        except Exception as error:
            raise EvaluationError(
                f"{self.settings.function} failed on arrays x, y, z: "
                f"{type(error).__name__}: {str(error).rstrip('.')}",
                repeatable=True,
            ) from None


@lru_cache(maxsize=8)
def _walls(shape: PartShape, samples: int) -> Array:
    """The deciles, since any edge or corner is thinner than a mesh need resolve."""
    from mfbo_cli.geometry.inspection import Inspection

    found = Inspection(shape, samples, shape.body.footprint)
    if not found.density:
        raise EvaluationError("there is no solid in the part's box", repeatable=True)
    if (loose := found.loose / (found.loose + found.density)) > _MAX_LOOSE:
        raise EvaluationError(
            f"{loose:.0%} of the part is not joined to its largest body, and only one body can be "
            "crushed; join the pieces, as with a base plate, and thicken any hair-thin walls",
            repeatable=True,
        )
    thicknesses = found.thicknesses()
    if not len(thicknesses):
        return np.array([min(1.0, *shape.body.footprint)])
    return np.quantile(thicknesses, np.arange(1, 10) / 10)


@lru_cache(maxsize=2)
def _stl(path: Path, digest: str) -> "Oriented":
    from mfbo_cli.geometry.stl import read_surface

    return read_surface(path)


def _triangles(path: Path, digest: str, axis: str) -> tuple[Array, float, Footprint]:
    """Stood on `axis` and scaled to a height of 1; the height in the file; and the footprint."""
    triangles = np.roll(_stl(path, digest).triangles, 2 - "xyz".index(axis), axis=2)
    triangles -= triangles.min(axis=(0, 1))
    box = triangles.max(axis=(0, 1))
    return triangles / (box[2] or 1), float(box[2]), _footprint(f"problem.path: {path}", *box)


@lru_cache(maxsize=2)
def _solid(path: Path, digest: str, axis: str) -> Shape:
    from mfbo_cli.geometry.solid import Solid

    triangles, _, footprint = _triangles(path, digest, axis)
    return Solid(triangles, footprint)


def _footprint(key: str, width: float, depth: float, height: float) -> Footprint:
    if not max(width, depth, height) < _MAX_ASPECT * min(width, depth, height) * (1 + 1e-6):
        raise InputError(
            f"{key} measures {width:g} × {depth:g} × {height:g}, and its longest side may be at "
            f"most {_MAX_ASPECT} times its shortest. Crush a piece of it."
        )
    return round(float(width / height), 5), round(float(depth / height), 5)


def _function(settings: Settings, directory: Path) -> Callable[..., Any]:
    with _watch(settings, directory).watching():
        function: Callable[..., Any] = import_target(
            str(settings.function), directory, "problem.function"
        )
    return function


def _watch(settings: Settings, directory: Path) -> Watch:
    """It lasts as long as the process, as the function's module does."""
    return _watches.setdefault((settings.function, directory), Watch(str(directory)))


def _sources(settings: Settings, directory: Path) -> Sources:
    if settings.path:
        return Sources([absolute(settings.path, directory)], directory)
    name = str(settings.function).rpartition(":")[0]
    if not name.endswith(".py") or not is_file(file := absolute(name, directory)):
        raise InputError(
            f"problem.function must name a Python file and a function in it, as in shape.py:tube, "
            f"and '{settings.function}' does not. Paths are relative to the study file."
        )
    return Sources(with_local_code([file], [file.parent, directory]), directory)


def _mark(settings: Settings, directory: Path) -> Path:
    """A file that exists once this user has run the function, as it is now and where it is."""
    known = f"{directory} {settings.function} {_sources(settings, directory).digest}"
    return user_cache() / "functions" / hashlib.sha256(ascii(known).encode()).hexdigest()[:32]


def build(settings: Settings, context: Context) -> Part:
    if bool(settings.path) == bool(settings.function):
        raise InputError(
            "problem=part needs one of problem.path, an STL file, and problem.function, such as "
            "shape.py:tube."
        )
    height, footprint = (_stl_box if settings.path else _function_box)(settings, context)
    distance = height / 2 if settings.crush_distance is None else settings.crush_distance
    part = Part(replace(settings, size=height, crush_distance=distance), context, footprint)
    design = context.space.centre | dict(next(iter(context.cases.values()), {}))
    part.check_design(design, "space.variables")
    try:
        if settings.function:
            part.shape(design).depth(*grid_axes(2, footprint))
        if not context.space.dimension:
            part.walls(design)
    except EvaluationError as error:
        raise InputError(f"problem.{'path' if settings.path else 'function'}: {error}.") from None
    return part.serving(context)


def _stl_box(settings: Settings, context: Context) -> tuple[float, Footprint]:
    if settings.width or settings.depth:
        raise InputError("problem.width and problem.depth are for a function. An STL has its own.")
    names = (n for n in shape_names(context.space, context.cases) if n not in context.space.fixed)
    if others := [name for name in names if name not in ("offset", *context.space.formulas)]:
        raise InputError(
            f"space.variables.{others[0]} cannot change an STL, whose one variable is `offset`. "
            "Remove it, or describe the part by problem.function."
        )
    path = absolute(str(settings.path), context.directory)
    if not is_file(path):
        raise InputError(f"problem.path: there is no file {path}. Check the path.")
    digest = _sources(settings, context.directory).digest
    _, height, footprint = _triangles(path, digest, settings.axis)
    height *= _MILLIMETRES[settings.unit]
    longest = height * max(1.0, *footprint)
    if settings.size is None and not _SMALLEST <= longest <= _LARGEST:
        raise InputError(
            f"problem.path: {path} is {longest:.3g} mm long if it is in {settings.unit}, and STL "
            f"files do not state their unit. Set problem.unit to one of {', '.join(_MILLIMETRES)}, "
            "or problem.size to the part's height in mm."
        )
    return settings.size or float(f"{height:.6g}"), footprint


def _function_box(settings: Settings, context: Context) -> tuple[float, Footprint]:
    if (settings.unit, settings.axis) != ("mm", "z"):
        raise InputError("problem.unit and problem.axis are for an STL. A function is in mm, z up.")
    mark, names = _mark(settings, context.directory), shape_names(context.space, context.cases)
    try:
        inspect.signature(_function(settings, context.directory)).bind(
            0, 0, 0, **dict.fromkeys(names)
        )
    except TypeError as error:
        raise InputError(
            f"problem.function: {settings.function} must take ({', '.join(['x, y, z', *names])}): "
            f"{error}. Its variables are those of space.variables."
        ) from None
    with suppress(OSError):
        mark.parent.mkdir(parents=True, exist_ok=True)
        mark.touch()
    height = settings.size or CrushSettings.size
    box = (settings.width or height, settings.depth or height, height)
    return height, _footprint("The box of problem.width, problem.depth and problem.size", *box)

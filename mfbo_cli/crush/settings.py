"""The config sections of the crush model. Units are mm, N, t, s and MPa."""

import math
from dataclasses import dataclass, field, replace
from importlib.resources import files
from itertools import pairwise
from pathlib import Path
from typing import Any, Literal

import numpy as np
import yaml

from mfbo_cli.crush.coupon import Coupon
from mfbo_cli.design.space import Array
from mfbo_cli.errors import InputError

MIN_RESOLUTION, MAX_RESOLUTION = 4, 120
MAX_FRAMES = 200
ExportFormat = Literal["stl", "vtu", "calculix", "abaqus", "surrogate"]


def check_range(key: str, value: float, low: float, high: float) -> None:
    if not low <= value <= high:
        raise InputError(f"{key} must be from {low:g} to {high:g}, not {value:g}.")


def check_positive(key: str, *values: float) -> None:
    for value in values:
        if not 0 < value < math.inf:
            raise InputError(f"{key} must be a finite number above 0, not {value:g}.")


@dataclass(frozen=True)
class Material:
    """Orthotropic elasticity, and Hill plasticity with isotropic hardening, in mm, t, s and MPa.

    In the elastic constants, one number stands for all three.
    """

    density: float
    """In t/mm³."""
    youngs_modulus: float | tuple[float, ...]
    """Along the axes 1, 2 and 3."""
    hardening: str | tuple[tuple[float, ...], ...]
    """Rows of plastic strain and yield stress, or the path of such a table. The stress stays level
    past its end."""
    poisson_ratio: float | tuple[float, ...] = 0.3
    """In the order 12, 13, 23."""
    shear_modulus: float | tuple[float, ...] | None = None
    """In the order 12, 13, 23. Without it, E / 2(1 + ν)."""
    hill_ratios: tuple[float, ...] = (1.0,) * 6
    """Of yield stresses, in the order 11, 22, 33, 12, 13, 23."""
    name: str = "material"
    """A label for the report."""
    test: str | Coupon | None = None
    """The file of a nominal stress-strain curve, which gives `youngs_modulus` and `hardening`."""

    def __post_init__(self) -> None:
        for key in ("youngs_modulus", "poisson_ratio", "shear_modulus"):
            if np.shape(getattr(self, key)) not in ((), (3,)):
                raise InputError(f"material.{key} must be one number or a list of three.")
        if len(self.hill_ratios) != 6:
            raise InputError("material.hill_ratios must list six ratios: 11, 22, 33, 12, 13, 23.")
        check_positive("material.density", self.density)
        check_positive("material.youngs_modulus", *self.youngs)
        # The margin also keeps out solids so nearly incompressible that the step would vanish.
        relative = self.compliance * self.youngs.max()
        if not np.isfinite(relative).all() or np.linalg.eigvalsh(relative)[0] < 0.0099:
            raise InputError(
                "material.poisson_ratio gives a material that is not stable. "
                "For an isotropic one, keep it from -0.99 to 0.495."
            )
        check_positive("material.shear_modulus", *self.shear)
        check_positive("material.hill_ratios", *self.hill_ratios)
        f, g, h = self.hill[:3]
        if f * g + g * h + h * f <= 0:
            raise InputError(
                "material.hill_ratios give a yield surface that is not closed. "
                "Bring the first three nearer to each other."
            )
        if not isinstance(self.hardening, str):
            _check_hardening(self.hardening)

    @property
    def youngs(self) -> Array:
        return np.full(3, self.youngs_modulus, dtype=float)

    @property
    def poisson(self) -> Array:
        return np.full(3, self.poisson_ratio, dtype=float)

    @property
    def shear(self) -> Array:
        """The shear moduli; E / 2(1 + ν) where they are not given."""
        if self.shear_modulus is None:
            return self.youngs[[0, 0, 1]] / (2 * (1 + self.poisson))
        return np.full(3, self.shear_modulus, dtype=float)

    @property
    def compliance(self) -> Array:
        """The 3 × 3 matrix from normal stresses to normal strains."""
        coupling = np.zeros((3, 3))
        coupling[[0, 0, 1], [1, 2, 2]] = -self.poisson / self.youngs[[0, 0, 1]]
        return np.diag(1 / self.youngs) + coupling + coupling.T

    @property
    def hill(self) -> Array:
        """The weights of (σ22 − σ33)², (σ33 − σ11)², (σ11 − σ22)², σ12², σ13², σ23² in σ_eq²."""
        inverse = np.array(self.hill_ratios, dtype=float) ** -2
        return np.concatenate([inverse[:3].sum() / 2 - inverse[:3], 3 * inverse[3:]])

    def constants(self) -> dict[str, Any]:
        """All that a solve depends on, as JSON data, however the material was written down."""
        return {
            "density": float(self.density),
            "compliance": self.compliance.tolist(),
            "shear": self.shear.tolist(),
            "hill": self.hill.tolist(),
            "hardening": np.array(self.hardening, dtype=float).tolist(),
        }

    def with_table(self, directory: Path) -> "Material":
        """This material with its hardening table read, if that is a path from `directory`."""
        if not isinstance(self.hardening, str):
            return self
        from mfbo_cli.tables.read import read_numbers

        rows = read_numbers(directory / Path(self.hardening).expanduser(), columns=2)
        return replace(self, hardening=tuple(map(tuple, rows.tolist())))


def _check_hardening(rows: tuple[tuple[float, ...], ...]) -> None:
    if not rows or any(len(row) != 2 for row in rows):
        raise InputError("material.hardening must be rows of [plastic strain, yield stress].")
    if rows[0][0] != 0:
        raise InputError(
            f"material.hardening must start at a plastic strain of 0, not {rows[0][0]:g}. "
            "The strain comes first in each row, then the stress."
        )
    check_positive("material.hardening: each yield stress", *(stress for _, stress in rows))
    for number, (before, after) in enumerate(pairwise(rows), start=2):
        if not before[0] < after[0] < math.inf:
            raise InputError(
                f"material.hardening: the plastic strain must rise from row to row, "
                f"but row {number} has {after[0]:g} after {before[0]:g}."
            )


def builtin_material(name: str = "petg") -> Material:
    """A material of the `material` config group."""
    text = (files("mfbo_cli.conf") / "material" / f"{name}.yaml").read_text(encoding="utf-8")
    return Material(**{key: _frozen(value) for key, value in yaml.safe_load(text).items()})


def _frozen(value: object) -> Any:
    return tuple(map(_frozen, value)) if isinstance(value, list) else value


@dataclass(frozen=True)
class CrushTest:
    """A specimen crushed along axis 3 between rigid plates, in mm and s."""

    size: float = 40.0
    """The specimen's height, which is a cube's edge."""
    crush_distance: float = 20.0
    """The upper plate's travel, at most 80% of `size`."""
    speed: float = 10_000.0
    """Of the upper plate: from 0.0002 to 0.2 of √(E/ρ), with ρ after mass scaling."""
    friction: float = 1.0
    """Coulomb's coefficient, at the plates and between walls."""
    mass_scaling: float = 2.0
    """Multiplies the density in the solve, but not in the output `mass`."""
    linear_viscosity: float = 0.06
    """The linear coefficient of the bulk viscosity."""
    quadratic_viscosity: float = 1.2
    """Its quadratic coefficient."""

    def __post_init__(self) -> None:
        for key in ("size", "crush_distance", "speed", "mass_scaling"):
            check_positive(f"problem.{key}", getattr(self, key))
        if self.crush_distance > 0.8 * self.size:
            raise InputError(
                f"problem.crush_distance ({self.crush_distance:g}) may be at most 80% of "
                f"problem.size ({self.size:g}). Lower it."
            )
        check_range("problem.friction", self.friction, 0, 10)
        check_range("problem.linear_viscosity", self.linear_viscosity, 0, 1)
        check_range("problem.quadratic_viscosity", self.quadratic_viscosity, 0, 4)


@dataclass(frozen=True)
class ExportSettings:
    """What `mfbo export` writes, and for which design."""

    design: dict[str, Any] = field(default_factory=dict)
    """Variables that make up the design, or replace those of the recommendation."""
    level: str | None = None
    """The mesh of the frames and decks. The default is the target."""
    formats: tuple[ExportFormat, ...] = ("stl", "vtu", "calculix", "abaqus")
    """Of a crush problem: the surface, frames for ParaView, and decks for two other solvers. Of any
    run: `surrogate`, its model as one Python file that needs only NumPy."""
    frames: int = 11
    """From 2 to 200."""
    surface_resolution: int = 90
    """The STL's samples along an edge, from 8 to 400; 90 gives about 19 MB. A thin-walled shape
    gets at least 2.5 across its wall, up to 240 along an edge."""

    def __post_init__(self) -> None:
        if not self.formats:
            raise InputError(
                "export.formats is empty. Choose from: stl, vtu, calculix, abaqus, surrogate."
            )
        check_range("export.frames", self.frames, 2, MAX_FRAMES)
        check_range("export.surface_resolution", self.surface_resolution, 8, 400)

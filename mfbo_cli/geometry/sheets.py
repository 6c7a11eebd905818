"""Thin-walled structures: a wall of even thickness, which may be graded, on a middle surface."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy import cos, sin

from mfbo_cli.design.space import Array
from mfbo_cli.errors import EvaluationError
from mfbo_cli.geometry.density import with_density
from mfbo_cli.geometry.series import Series
from mfbo_cli.geometry.waves import Angles

SheetFamily = Literal["shell_spinodoid", "gyroid", "diamond", "honeycomb"]

_MINIMAL_SURFACES = {
    "gyroid": lambda x, y, z: sin(x) * cos(y) + sin(y) * cos(z) + sin(z) * cos(x),
    "diamond": lambda x, y, z: cos(x) * cos(y) * cos(z) - sin(x) * sin(y) * sin(z),
}
# The spectrum of Thakolkaran et al.: its width in waves per edge, and its cones' edge per degree.
_RING_WIDTH, _CONE_SHARPNESS = 0.3, 0.175
# Primes, so that the samples do not fall in step with the cells.
_PROFILE_SAMPLES, _DENSITY_SAMPLES = 61, 101


@dataclass(frozen=True)
class Sheet:
    """All that determines a thin-walled structure. Lengths are shares of the cube's edge.

    `cells` counts a lattice's cells, or a shell spinodoid's waves, along an edge. `rho`, `gradient`
    and `bulge` are as for a spinodoid; without `rho` the thickness is `wall`. `imperfection` is how
    far a lattice's walls are out of place: the root mean square, as a share of a cell's width.
    """

    family: SheetFamily
    cells: float
    rho: float | None = None
    gradient: float = 0.0
    bulge: float = 0.0
    wall: float | None = None
    angles: Angles = (90.0, 90.0, 90.0)
    imperfection: float = 0.0
    seed: int = 0


class SheetShape:
    """`walls` has the thickness at even steps from the lower plate to the upper."""

    def __init__(self, sheet: Sheet) -> None:
        self.sheet, self._heights = sheet, np.linspace(0, 1, 41)
        if sheet.rho is None:
            self.walls = np.full(len(self._heights), sheet.wall, dtype=float)
            return
        centred = 2 * self._heights - 1
        profile = sheet.rho + sheet.gradient * centred / 2 + sheet.bulge * (1 / 3 - centred**2)
        if profile.min() <= 0:
            raise EvaluationError("the grading leaves no solid at some height", repeatable=True)
        axis = (np.arange(_PROFILE_SAMPLES) + 0.5) / _PROFILE_SAMPLES
        self.walls = 2 * np.quantile(self._distance(axis, axis, axis), profile.clip(max=1))
        # The cube's faces cut off a few scraps, and the walls make up for them.
        self.walls += 2 * with_density(self, sheet.rho, _DENSITY_SAMPLES).offset  # type: ignore[attr-defined]

    def depth(self, x: Array, y: Array, z: Array) -> Array:
        return np.interp(z, self._heights, self.walls / 2) - self._distance(x, y, z)

    def _distance(self, x: Array, y: Array, z: Array) -> Array:
        """From the middle surface."""
        sheet = self.sheet
        if sheet.family == "shell_spinodoid":
            return np.abs(shell_field(sheet.angles, sheet.cells, sheet.seed).distance(x, y, z))
        if sheet.family == "honeycomb":
            across = x[:, None, None] + self._flaw(0, x, y, z)
            along = y[:, None] + self._flaw(1, x, y, z)
            # Shifted so that no wall lies in a face of the cube, which would split it.
            across, along = across * sheet.cells + 0.25, (along - 0.5) * sheet.cells
            return _from_hexagons(across, along) / sheet.cells
        surface = Series.of(_MINIMAL_SURFACES[sheet.family], sheet.cells)
        return np.abs(surface.distance(x, y, z) + self._flaw(0, x, y, z))

    def _flaw(self, stream: int, x: Array, y: Array, z: Array) -> Array:
        """A random displacement, with wavelengths from a cell's width to four times that."""
        sheet = self.sheet
        field = Series.random(
            lambda k: 1.0 * ((k**2).sum(axis=0) <= 16), 4, [sheet.seed, stream], sheet.cells / 4
        )
        return field.values(x, y, z) * (sheet.imperfection / sheet.cells)


def shell_field(angles: Angles, waves: float, seed: int) -> Series:
    """A periodic field, whose power lies about a sphere of `waves` per edge and in three cones."""
    if max(angles) <= 0:
        raise EvaluationError(
            "all three angles are zero, so the cones admit no wave", repeatable=True
        )

    def power(k: Array) -> Array:
        length = np.linalg.norm(k, axis=0)
        off_axis = np.degrees(np.arccos(np.abs(k) / length.clip(min=1)))
        cones = sum(
            1 + np.tanh(_CONE_SHARPNESS * (angle - off))
            for angle, off in zip(angles, off_axis, strict=True)
            if angle > 0
        )
        return np.exp(-0.5 * ((length - waves) / _RING_WIDTH) ** 2) * cones

    return Series.random(power, math.ceil(waves + 1), [seed])


def _from_hexagons(x: Array, y: Array) -> Array:
    """The distance from the sides of regular hexagons, which are 1 across their flats along x."""
    row = math.sqrt(3) / 2
    across, along = np.abs(x - np.floor(x) - 0.5), np.abs(y - 2 * row * np.round(y / (2 * row)))
    own = np.maximum(across, across / 2 + row * along)
    # The centres of the rows between lie at the corners of this rectangle.
    across, along = 0.5 - across, row - along
    return 0.5 - np.minimum(own, np.maximum(across, across / 2 + row * along))

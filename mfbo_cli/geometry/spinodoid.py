"""The Gaussian random field of a spinodoid on the unit cube, uniform or graded along axis 3."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev
from scipy.special import ndtri

from mfbo_cli.design.space import Array
from mfbo_cli.geometry.waves import Angles, FieldKind, Waves, draw_waves


@dataclass(frozen=True)
class Structure:
    """All that determines a geometry. `wave_number` is in units of π per cube edge.

    `rho` is the mean density, `gradient` the top's minus the bottom's, and `bulge` the middle's
    minus the mean of the two ends.
    """

    rho: float
    bottom: Angles
    top: Angles
    gradient: float = 0.0
    bulge: float = 0.0
    field: FieldKind = "smooth"
    seed: int = 0
    wave_number: float = 15.0
    waves: int = 1000

    def density(self, height: Array) -> Array:
        """The requested density at heights from 0 to 1."""
        centred = 2 * height - 1
        return self.rho + self.gradient * centred / 2 + self.bulge * (1 / 3 - centred**2)


class Field:
    """φ(x) = √(2/N) Σ cos(β nᵢ·x + γᵢ). The solid is where φ ≤ Φ⁻¹(ρ).

    No wave is shorter than 2π/β, so a polynomial of degree a little above β/2 along each axis
    reproduces φ to about 1e-6. The waves are summed once, at Chebyshev points, and any grid then
    costs three small matrix products.
    """

    def __init__(self, structure: Structure) -> None:
        self.structure = structure
        beta = math.pi * structure.wave_number
        points = chebyshev.chebpts1(math.ceil(beta / 2 + 5 * (beta / 2) ** (1 / 3) + 3))
        self._degrees = np.arange(len(points))
        self._to_coefficients = np.linalg.inv(self._polynomials(points))
        ends = [
            draw_waves(structure.field, structure.seed, angles, structure.waves)
            for angles in dict.fromkeys([structure.bottom, structure.top])
        ]
        self._ends = [_sum_waves(waves, beta * (points + 1) / 2) for waves in ends]
        self._correlation = ends[0].correlation(ends[1]) if len(ends) == 2 else 1.0

    def values(self, x: Array, y: Array, z: Array) -> Array:
        """φ on a grid, of shape (len(x), len(y), len(z))."""
        along_x, along_y, along_z = (
            self._polynomials(2 * axis - 1) @ self._to_coefficients for axis in (x, y, z)
        )
        layers = sum(
            (end @ along_z.T) * weight
            for end, weight in zip(self._ends, self._blend(z), strict=True)
        )
        return np.tensordot(along_x, along_y @ layers, axes=1)

    def depth(self, x: Array, y: Array, z: Array) -> Array:
        """Φ⁻¹(ρ) − φ on a grid: positive inside the solid."""
        values = self.values(x, y, z)
        level = ndtri(np.clip(self.structure.density(z), 1e-15, 1 - 1e-15))
        return np.subtract(level, values, out=values)

    def _polynomials(self, points: Array) -> Array:
        """Chebyshev's, at points from −1 to 1."""
        return np.cos(np.outer(np.arccos(points), self._degrees))

    def _blend(self, height: Array) -> list[Array]:
        """The weights of the two ends' fields, scaled so that the blend has unit variance."""
        if len(self._ends) == 1:
            return [np.ones_like(height)]
        below, above = 1 - height, height
        deviation = np.sqrt(below**2 + above**2 + 2 * self._correlation * below * above)
        return [below / deviation, above / deviation]


def _sum_waves(waves: Waves, scaled_axis: Array) -> Array:
    """The sum on a cubic grid of β x, factorised by axis: exp(iβ n·x) = Π exp(iβ n_k x_k)."""
    x, y, z = np.exp(1j * waves.directions.T[:, None, :] * scaled_axis[:, None])
    z = z * np.exp(1j * waves.phases) * math.sqrt(2 / len(waves.phases))
    # Re(a·b) is the real dot product of a with the conjugate of b.
    third = z.conj().view(np.float64).T
    return np.stack([(row * y).view(np.float64) @ third for row in x])

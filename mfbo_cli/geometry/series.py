"""Periodic fields as Fourier series, which factorise by axis on any grid."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mfbo_cli.design.space import Array


@dataclass(frozen=True)
class Series:
    """Re Σ c exp(2πi `periods` k·x), over whole k from −n to n along each axis."""

    coefficients: NDArray[np.complex128]
    periods: float = 1.0

    @classmethod
    def of(cls, formula: Callable[[Array, Array, Array], Array], periods: float) -> "Series":
        """A formula of three angles, in which no harmonic is above the first."""
        samples = formula(*np.indices((3, 3, 3)) * (2 * math.pi / 3))
        return cls(np.fft.fftshift(np.fft.fftn(samples, norm="forward")), periods)

    @classmethod
    def random(
        cls, power: Callable[[Array], Array], reach: int, seed: list[int], periods: float = 1.0
    ) -> "Series":
        """Unit variance and random phases. `power` takes the vectors k, on its first axis."""
        amplitude = np.sqrt(power(np.indices((2 * reach + 1,) * 3, dtype=np.float64) - reach))
        amplitude[reach, reach, reach] = 0
        phase = np.random.default_rng(seed).uniform(0, 2 * math.pi, amplitude.shape)
        # Opposite waves are conjugate, so each has just the power that was asked for.
        waves = amplitude * np.exp(1j * (phase - np.flip(phase)))
        return cls(waves / np.linalg.norm(waves), periods)

    @property
    def wave_number(self) -> float:
        """The root mean square, in radians per edge."""
        squares = sum(k**2 for k in np.ix_(*[self._frequencies] * 3))
        return math.sqrt(np.average(squares, weights=np.abs(self.coefficients) ** 2))

    def values(self, x: Array, y: Array, z: Array, slope: int | None = None) -> Array:
        """The field on a grid in single precision, or its derivative along the axis `slope`."""
        waves = [np.exp(1j * np.outer(axis, self._frequencies)) for axis in (x, y, z)]
        if slope is not None:
            waves[slope] *= 1j * self._frequencies
        rest = waves[1] @ (self.coefficients @ waves[2].T)
        first = np.hstack([waves[0].real, -waves[0].imag]).astype(np.float32)
        return np.tensordot(first, np.vstack([rest.real, rest.imag]).astype(np.float32), axes=1)

    def distance(self, x: Array, y: Array, z: Array) -> Array:
        """The signed distance from the zero level. It is exact for one wave, and close near by."""
        steepness = np.sqrt(sum(self.values(x, y, z, axis) ** 2 for axis in range(3)))
        return np.arctan2(self.wave_number * self.values(x, y, z), steepness) / self.wave_number

    @property
    def _frequencies(self) -> Array:
        reach = len(self.coefficients) // 2
        return 2 * math.pi * self.periods * np.arange(-reach, reach + 1, dtype=np.float64)

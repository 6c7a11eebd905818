"""How a made part's value lies about the one that was chosen for it."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from mfbo_cli.design.variables import Array, as_number
from mfbo_cli.errors import InputError


@dataclass(frozen=True)
class Scatter:
    """How made parts vary about the chosen value. Give one of the two keys."""

    std: float | str | None = None
    """The standard deviation of a normal scatter: a number, or a share of the value as in `3%`."""
    within: float | str | None = None
    """The half-width of a uniform scatter, likewise."""

    def __str__(self) -> str:
        size = f"{self._size:g}" if not self._is_relative else f"{100 * self._size:g}%"
        return f"std {size}" if self.within is None else f"within ±{size}"

    def check(self, key: str) -> None:
        if (self.std is None) == (self.within is None):
            raise InputError(
                f"{key} needs either `std` (normal) or `within` (uniform), as in {{std: 3%}}."
            )
        if not 0 <= self._size < math.inf:
            raise InputError(
                f"{key}.{'std' if self.within is None else 'within'} must be a number of 0 or "
                f"more, or a share such as 3%, not {self._given!r}."
            )

    def steps(self, normal: Array) -> Array:
        """Standard normal numbers as draws of this shape, at a size of 1."""
        from scipy.special import ndtr

        return normal if self.within is None else 2 * ndtr(normal) - 1

    def about(self, nominal: Any, steps: Array) -> Array:
        return nominal + steps * self._size * (np.abs(nominal) if self._is_relative else 1.0)

    @property
    def _given(self) -> float | str | None:
        return self.std if self.within is None else self.within

    @property
    def _is_relative(self) -> bool:
        return str(self._given).rstrip().endswith("%")

    @property
    def _size(self) -> float:
        number = as_number(str(self._given).rstrip().removesuffix("%"))
        return math.nan if number is None else number / (100 if self._is_relative else 1)

"""The design space, and its map to the unit cube."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from mfbo_cli.errors import InputError

MAX_VARIABLES = 100

Array = NDArray[np.float64]
Design = dict[str, float]
"""A value for each variable, fixed ones included, in the user's units."""
Canonical = Callable[[Design], Design]
"""Maps a design to the one that stands for all those that a simulator cannot tell apart."""


@dataclass(frozen=True)
class Variable:
    """A variable that is searched between two bounds, both included."""

    name: str
    low: float
    high: float
    scale: Literal["linear", "log"] = "linear"
    type: Literal["float", "int"] = "float"

    def __post_init__(self) -> None:
        key = f"space.variables.{self.name}"
        if not self.low < self.high:
            raise InputError(
                f"{key}: low ({self.low:g}) must be below high ({self.high:g}). "
                "Swap them, or hold the variable at one value with `fixed`."
            )
        if not math.isfinite(self.high - self.low):
            raise InputError(f"{key}: the bounds must be finite.")
        if self.scale == "log" and self.low <= 0:
            raise InputError(f"{key}: a log scale needs low above 0, not {self.low:g}.")
        if self.type == "int" and (self.low % 1 or self.high % 1):
            raise InputError(f"{key}: the bounds of an integer must be whole numbers.")

    def _ends(self) -> tuple[float, float]:
        # Half a step of margin gives the first and last integer a full share of the interval.
        margin = 0.5 if self.type == "int" else 0.0
        low, high = self.low - margin, self.high + margin
        return (math.log(low), math.log(high)) if self.scale == "log" else (low, high)

    def from_unit(self, unit: Array) -> Array:
        low, high = self._ends()
        values = low + unit * (high - low)
        if self.scale == "log":
            values = np.exp(values)
        if self.type == "int":
            values = np.round(values)
        values = np.where(unit <= 0, self.low, np.where(unit >= 1, self.high, values))
        return np.clip(values, self.low, self.high)

    def to_unit(self, values: Array) -> Array:
        low, high = self._ends()
        return ((np.log(values) if self.scale == "log" else values) - low) / (high - low)

    def plain(self, value: float) -> float:
        """The value as a simulator should see it: an `int` for an integer variable."""
        return round(value) if self.type == "int" else float(value)


@dataclass(frozen=True)
class Space:
    """The variables that are searched, and those that are held at one value."""

    variables: tuple[Variable, ...]
    fixed: Mapping[str, float] = field(default_factory=dict)

    @property
    def dimension(self) -> int:
        return len(self.variables)

    @property
    def names(self) -> tuple[str, ...]:
        """The searched variables, in the order of the unit cube's axes."""
        return tuple(variable.name for variable in self.variables)

    @property
    def all_names(self) -> tuple[str, ...]:
        return (*self.names, *self.fixed)

    @property
    def centre(self) -> Design:
        return self.from_unit(np.full((1, self.dimension), 0.5))[0]

    def from_unit(self, points: Array) -> list[Design]:
        """The designs at `points`, of shape (n, dimension)."""
        columns = [v.from_unit(points[:, axis]).tolist() for axis, v in enumerate(self.variables)]
        return [
            {v.name: v.plain(value) for v, value in zip(self.variables, row, strict=True)}
            | dict(self.fixed)
            for row in zip(*columns, strict=True)
        ]

    def to_unit(self, designs: Sequence[Mapping[str, float]]) -> Array:
        """The designs as points of the unit cube, of shape (n, dimension)."""
        columns = [
            v.to_unit(np.array([design[v.name] for design in designs], dtype=float))
            for v in self.variables
        ]
        return np.stack(columns, axis=1)

    def key(self, design: Mapping[str, float]) -> tuple[float, ...]:
        """A hashable form that equal designs share."""
        return tuple(design[name] for name in self.all_names)

    def violation(self, design: Mapping[str, float]) -> str | None:
        """Why `design` is not in this space, or None if it is."""
        for v in self.variables:
            value = design[v.name]
            if not v.low <= value <= v.high:
                return f"{v.name} = {value:g} is outside {v.low:g} to {v.high:g}"
            if v.type == "int" and value % 1:
                return f"{v.name} = {value:g} is not a whole number"
        for name, held in self.fixed.items():
            if not math.isclose(design[name], held, rel_tol=1e-9):
                return f"{name} = {design[name]:g}, but it is fixed at {held:g}"
        return None

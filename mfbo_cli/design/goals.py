"""What makes a design good: objectives and constraints on its outputs."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from mfbo_cli.errors import InputError


@dataclass(frozen=True)
class Objective:
    """`reference` is the worst value of interest, the hypervolume's corner; None infers it."""

    name: str
    goal: Literal["max", "min"] = "max"
    reference: float | None = None

    @property
    def sign(self) -> float:
        """The factor that turns this objective into one to maximise."""
        return 1.0 if self.goal == "max" else -1.0


@dataclass(frozen=True)
class Constraint:
    """An output that must lie within `min` and `max`, both included."""

    name: str
    min: float | None = None
    max: float | None = None

    def __post_init__(self) -> None:
        if self.min is None and self.max is None:
            raise InputError(f"constraints: '{self.name}' needs a `min` or a `max`.")
        if self.min is not None and self.max is not None and self.min > self.max:
            raise InputError(f"constraints: the `min` of '{self.name}' is above its `max`.")

    def holds(self, outputs: Mapping[str, float]) -> bool:
        value = outputs[self.name]
        return (self.min is None or value >= self.min) and (self.max is None or value <= self.max)


@dataclass(frozen=True)
class Goals:
    objectives: tuple[Objective, ...]
    constraints: tuple[Constraint, ...] = ()

    @property
    def outputs(self) -> tuple[str, ...]:
        """The outputs that every successful evaluation must give."""
        names = [o.name for o in self.objectives] + [c.name for c in self.constraints]
        return tuple(dict.fromkeys(names))

    def feasible(self, outputs: Mapping[str, float]) -> bool:
        return all(constraint.holds(outputs) for constraint in self.constraints)

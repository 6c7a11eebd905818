"""A trial is a design to evaluate at a level; an evaluation is a trial with its result."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal, get_args

from mfbo_cli.checked import check_fields
from mfbo_cli.design.space import Design
from mfbo_cli.errors import InputError

Phase = Literal["initial", "optimize", "confirm"]
_PHASES = get_args(Phase)


@dataclass(frozen=True)
class Trial:
    """`cost` is in evaluations of the target. `seed` replaces the simulator's own random seed."""

    design: Design
    level: str
    cost: float
    phase: Phase = "initial"
    seed: int | None = None

    def __post_init__(self) -> None:
        if self.phase not in _PHASES or not self.cost >= 0:
            check_fields(self, "trial")
            raise InputError(f"trial.cost must be 0 or more, not {self.cost:g}.")


@dataclass(frozen=True)
class Evaluation:
    """A failed one has an `error` and no outputs. `seconds` is None where nobody timed it."""

    trial: Trial
    outputs: Mapping[str, float] = field(default_factory=dict)
    seconds: float | None = None
    error: str | None = None

    @property
    def ok(self) -> bool:
        return self.error is None

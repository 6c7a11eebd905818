"""A trial is a design to evaluate at a level; an evaluation is a trial with its result."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, get_args

from mfbo_cli.checked import check_fields
from mfbo_cli.design.space import Design
from mfbo_cli.errors import InputError

Phase = Literal["initial", "optimize", "confirm", "steered"]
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
    """A failed one has an `error` and no outputs. `seconds` is None where nobody timed it.

    `rejected` are the outputs that a failed one did measure. They are kept, but are no result.
    """

    trial: Trial
    outputs: Mapping[str, float] = field(default_factory=dict)
    seconds: float | None = None
    error: str | None = None
    rejected: Mapping[str, float] = field(default_factory=dict, kw_only=True)
    curves: Mapping[str, Sequence[float]] = field(default_factory=dict)

    @property
    def ok(self) -> bool:
        return self.error is None

    def has(self, name: str) -> bool:
        """Whether it is a result with this output or curve."""
        return self.ok and (name in self.outputs or name in self.curves)

    def failed(self, reason: str) -> "Evaluation":
        """The same as a failure, with what it measured set aside."""
        return replace(self, outputs={}, error=reason, rejected=self.outputs)

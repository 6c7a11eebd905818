"""The `sensitivity` section of the config."""

from dataclasses import dataclass, field
from typing import Literal

from mfbo_cli.errors import InputError

MIN_BLOCKS = 2


@dataclass(frozen=True)
class SensitivitySettings:
    """`n` gives a level a prefix of the sample, counted as `sampler.n` is.

    `outputs` defaults to those of the objective and the constraints, or to all if there are none.
    """

    method: Literal["saltelli", "surrogate"] = "saltelli"
    n: dict[str, int] = field(default_factory=dict)
    outputs: tuple[str, ...] | None = None

    def __post_init__(self) -> None:
        for level, count in self.n.items():
            if count < MIN_BLOCKS:
                raise InputError(f"sensitivity.n.{level} must be at least {MIN_BLOCKS}.")

"""The `sensitivity` section of the config."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

from mfbo_cli.checked import check_fields
from mfbo_cli.errors import InputError

MIN_BLOCKS = 2
MIN_CORRECTING_BLOCKS = 4
"""The fewest blocks from which `multifidelity` can both learn a level and judge its own error."""


@dataclass(frozen=True)
class SensitivitySettings:
    """`n` gives a level a prefix of the sample, counted as `sampler.n` is.

    `outputs` defaults to those of the objective and the constraints, or to all if there are none.
    """

    method: Literal["saltelli", "surrogate", "multifidelity"] = "saltelli"
    n: dict[str, int] = field(default_factory=dict)
    outputs: tuple[str, ...] | None = None

    def __post_init__(self) -> None:
        check_fields(self, "sensitivity")
        for level, count in self.n.items():
            if count < MIN_BLOCKS:
                raise InputError(f"sensitivity.n.{level} must be at least {MIN_BLOCKS}.")

    def blocks_at(self, levels: Sequence[str], n: int) -> dict[str, int]:
        """The size of each level's sample, cheapest first, where `n` is `sampler.n`."""
        sizes = dict.fromkeys(levels, n)
        if self.method == "multifidelity":
            sizes[levels[-1]] = max(8, n // 8)
        return {level: min(n, self.n.get(level, size)) for level, size in sizes.items()}

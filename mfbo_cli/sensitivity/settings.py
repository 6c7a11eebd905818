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
    """How Sobol' indices are estimated."""

    method: Literal["saltelli", "surrogate", "multifidelity"] = "saltelli"
    """From each level's own sample, from a Gaussian process, or from all levels together."""
    n: dict[str, int] = field(default_factory=dict)
    """A smaller `sampler.n` for a costly level, which takes the first designs. With `multifidelity`
    the target's default is an eighth of `sampler.n`, and at least 8."""
    outputs: tuple[str, ...] | None = None
    """The default is those of the objectives and the constraints, or all if there are none."""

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

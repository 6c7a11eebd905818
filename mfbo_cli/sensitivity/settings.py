"""The `sensitivity` section of the config."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

from mfbo_cli.checked import check_fields
from mfbo_cli.errors import InputError

MIN_BLOCKS = 2
MIN_CORRECTING_BLOCKS = 4
"""The fewest blocks from which `multifidelity` can both learn a level and judge its own error."""
MIN_RESULTS = 5
"""The fewest to which a surrogate is fitted."""
TOLERANCE = 0.1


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
    budget: float | Literal["auto"] | None = None
    """The most to spend, in evaluations of the target. mfbo then chooses the method and each
    level's size. `auto` is what 16 Saltelli blocks at every level would cost, and holds where no
    sampler, size, method or data is given."""
    tolerance: float = TOLERANCE
    """The indices have settled, and a `budget` is spent no further, once no interval is wider than
    ± this and no index has lately moved by half of it."""

    def __post_init__(self) -> None:
        check_fields(self, "sensitivity")
        if self.spendable is not None and not 0 < self.spendable < math.inf:
            raise InputError(
                f"sensitivity.budget must be a finite number above 0, not {self.budget:g}."
            )
        if not 0 <= self.tolerance <= 1:
            raise InputError(f"sensitivity.tolerance must be from 0 to 1, not {self.tolerance:g}.")
        for level, count in self.n.items():
            if count < MIN_BLOCKS:
                raise InputError(f"sensitivity.n.{level} must be at least {MIN_BLOCKS}.")

    @property
    def spendable(self) -> float | None:
        """`budget` as a number, which `auto` has become in any study."""
        return None if isinstance(self.budget, str) else self.budget

    def blocks_at(self, levels: Sequence[str], n: int) -> dict[str, int]:
        """The size of each level's sample, cheapest first, where `n` is `sampler.n`."""
        sizes = dict.fromkeys(levels, n)
        if self.method == "multifidelity":
            sizes[levels[-1]] = max(8, n // 8)
        return {level: min(n, self.n.get(level, size)) for level, size in sizes.items()}

"""The distribution of an uncertain input."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from mfbo_cli.checked import check_fields
from mfbo_cli.errors import InputError

DistributionName = Literal["uniform", "normal", "lognormal", "triangular"]
# The faces of the unit cube stand for values this far into an endless tail.
_TAIL = 1e-9


@dataclass(frozen=True)
class Distribution:
    """`mean` and `std` are the variable's own, also if lognormal; `low` and `high` cut it off."""

    name: DistributionName
    mean: float | None = None
    std: float | None = None
    low: float | None = None
    high: float | None = None
    mode: float | None = None

    def __post_init__(self) -> None:
        check_fields(self, "distribution")
        given = {key for key, value in vars(self).items() if value is not None} - {"name"}
        is_bell = self.name in ("normal", "lognormal")
        needed = {"mean", "std"} if is_bell else {"low", "high"}
        taken = needed | ({"low", "high"} if is_bell else {"mode"} if self._has_peak else set())
        if not needed <= given <= taken:
            raise InputError(
                f"a {self.name} distribution needs {' and '.join(sorted(needed))}"
                + "".join(f", and takes no {key}" for key in sorted(given - taken))
                + "."
            )
        if not all(math.isfinite(getattr(self, key)) for key in given):
            raise InputError("a distribution's parameters must be finite.")
        if self.std is not None and self.std <= 0:
            raise InputError(f"std must be above 0, not {self.std:g}.")
        if self.name == "lognormal" and (self.mean or 0) <= 0:
            raise InputError("a lognormal distribution needs a mean above 0: that of the variable.")
        low, high = self._limits
        if not low < high or (self.mode is not None and not low <= self.mode <= high):
            raise InputError("low must be below high, and any mode between them.")
        with np.errstate(all="ignore"):
            if not self._shares[1] - self._shares[0] > 1e3 * _TAIL:
                raise InputError("low and high leave next to nothing of the distribution.")

    @cached_property
    def average(self) -> float:
        """The mean, after any cutting off."""
        if self.mean is not None and self.low is None and self.high is None:
            return float(self.mean)
        low, high = self.from_unit(np.array([0.0, 1.0]))
        return float(f"{self._law.expect(lb=low, ub=high, conditional=True):.8g}")

    def from_unit(self, unit: NDArray[np.float64]) -> NDArray[np.float64]:
        first, last = self._shares
        return np.clip(self._law.ppf(first + np.clip(unit, 0, 1) * (last - first)), *self._limits)

    def to_unit(self, values: NDArray[np.float64]) -> NDArray[np.float64]:
        first, last = self._shares
        return (self._law.cdf(values) - first) / (last - first)

    @property
    def _has_peak(self) -> bool:
        return self.name == "triangular"

    @property
    def _limits(self) -> tuple[float, float]:
        return (
            -math.inf if self.low is None else self.low,
            math.inf if self.high is None else self.high,
        )

    @cached_property
    def _shares(self) -> tuple[float, float]:
        tail = 0 if self.std is None else _TAIL
        first, last = np.clip(self._law.cdf(self._limits), tail, 1 - tail)
        return float(first), float(last)

    @cached_property
    def _law(self) -> Any:
        from scipy import stats

        low, high = self._limits
        if self.mean is None or self.std is None:
            if not self._has_peak:
                return stats.uniform(low, high - low)
            peak = 0.5 if self.mode is None else (self.mode - low) / (high - low)
            return stats.triang(peak, low, high - low)
        if self.name == "normal":
            return stats.norm(self.mean, self.std)
        spread = math.hypot(1, self.std / self.mean)
        return stats.lognorm(math.sqrt(2 * math.log(spread)), scale=self.mean / spread)

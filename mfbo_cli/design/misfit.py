"""The output `misfit`: the weighted sum of squares between a simulation and its measurements."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from mfbo_cli.design.branches import Branch, rows_of, where_it_unloads
from mfbo_cli.design.cases import ByCase
from mfbo_cli.design.curves import Curve, CurveError, KindError, interp
from mfbo_cli.design.formula import Formula
from mfbo_cli.design.operations import numbers
from mfbo_cli.design.space import Array

MISFIT = "misfit"
PERCENT = 0.01
# A simulated curve may end this share of the measured range short, as a machine's zero jitters.
_END_SLACK = 0.002


@dataclass(frozen=True, eq=False)
class Measured:
    """The `values` of the output `y`, at `places` along its curve `x` unless it is one number.

    `spreads` are their standard deviations if those are `stated`, and else only relative ones.
    """

    label: str
    x: str | None
    y: str
    places: Array
    values: Array
    spreads: Array
    stated: bool
    branch: Branch | None = None

    @cached_property
    def size(self) -> float:
        """The range of the values, or else their size."""
        return float(np.ptp(self.values) or abs(self.values[0]) or 1)

    @cached_property
    def weights(self) -> Array:
        """Without stated deviations, they make the sum a mean square in percent of `size`."""
        weights = 1 / self.spreads
        return weights if self.stated else weights / np.linalg.norm(weights) / PERCENT / self.size

    def simulated(self, known: Mapping[str, Any]) -> Array:
        """(..., n) at the measured places, from one result or from a batch of draws."""
        y = self._read(known, self.y)
        if self.x is None:
            return np.asarray(y)[..., None]
        x = self._read(known, self.x)
        if x.points != y.points:
            raise self._fault(f"'{self.x}' has {x.points} points, but '{self.y}' has {y.points}")
        first = x.values.reshape(-1, x.points)[0]
        rows = np.flatnonzero(rows_of(self.branch, first)) if self.branch else np.arange(x.points)
        is_result = x.values.ndim == y.values.ndim == 1
        if is_result:
            self._check_covers(first[rows], y.values[rows])
        rows = rows[first[rows].argsort(kind="stable")] if len(rows) else np.arange(x.points)
        if is_result:
            return np.interp(self.places, first[rows], y.values[rows])
        x, y = (Curve(curve.values[..., rows]) for curve in (x, y))
        return interp(Curve(self.places), x, y).values

    def residuals(self, known: Mapping[str, Any]) -> Array:
        return (self.simulated(known) - self.values) * self.weights

    def _read(self, known: Mapping[str, Any], name: str) -> Any:
        value = numbers(known[name])
        if isinstance(value, ByCase):
            raise KindError(f"{self._where}: each case has a '{name}'. Name one with `case`.")
        if isinstance(value, Curve) and self.x is None:
            raise KindError(f"{self._where}: '{name}' is a curve, so give its `x` and a `file`.")
        if not isinstance(value, Curve) and self.x is not None:
            raise KindError(f"{self._where}: '{name}' is one number, so give a `value` and no `x`.")
        return value

    def _check_covers(self, x: Array, y: Array) -> None:
        if not len(x):
            raise self._fault(f"the simulated '{self.x}' never turns back, so it does not unload")
        if not self.branch and (turn := where_it_unloads(x, y)) is not None:
            raise self._fault(f"the simulated curve {unloads(self.x, turn)}")
        low, high = self.places.min(), self.places.max()
        slack = _END_SLACK * ((high - low) or np.ptp(x))
        if x.min() > low + slack or x.max() < high - slack:
            raise self._fault(
                f"the simulated '{self.x}' runs from {x.min():.6g} to {x.max():.6g}, but the "
                f"measured one from {low:.6g} to {high:.6g}. Simulate further, narrow the "
                "measurement's `range`, or convert its units with `factors`"
            )

    @property
    def _where(self) -> str:
        return f"measurement '{self.label}'"

    def _fault(self, text: str) -> CurveError:
        return CurveError(f"{self._where}: {text}.")


def unloads(x: str | None, turn: float) -> str:
    return (
        f"unloads at {x} = {turn:.6g}, so it has two values for one x. Compare one way with "
        "`branch: loading` or `branch: unloading`, or take the time for x"
    )


@dataclass(frozen=True)
class Misfit(Formula):
    """It stands among the derived outputs. Its text only names what it reads."""

    measurements: tuple[Measured, ...] = field(default=(), compare=False)

    @classmethod
    def of(cls, measurements: Sequence[Measured]) -> "Misfit":
        names = dict.fromkeys(name for each in measurements for name in (each.x, each.y) if name)
        return cls(" + ".join(f"`{name}`" for name in names), "measurements", tuple(measurements))

    @cached_property
    def abscissae(self) -> list[tuple[str, tuple[str, ...]]]:
        return [(each.x, (each.y,)) for each in self.measurements if each.x]

    def number(self, values: Mapping[str, Any]) -> Any:
        with np.errstate(all="ignore"):
            return sum(np.square(each.residuals(values)).sum(-1) for each in self.measurements)

    def residuals(self, values: Mapping[str, Any]) -> Array:
        """One result's, weighted, for one measurement after the other."""
        return np.concatenate([each.residuals(values) for each in self.measurements])

    def parts(self) -> list[tuple[Measured, slice]]:
        """Each measurement, and where its residuals are."""
        ends = np.cumsum([len(each.values) for each in self.measurements]).tolist()
        return [
            (each, slice(end - len(each.values), end))
            for each, end in zip(self.measurements, ends, strict=True)
        ]

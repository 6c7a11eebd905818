"""The part of the unit cube that a space's constraints allow, and even samples of it."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mfbo_cli.design.formula import Formula
from mfbo_cli.design.variables import Array
from mfbo_cli.errors import InputError

Flags = NDArray[np.bool_]
Columns = Mapping[str, NDArray[Any]]

# Of the change in an equation's sides across the cube: room for a table's rounded shares.
_EQUAL = 1e-6
_PROBES = 4096
_WALKERS = 256
# Misses, in spreads over the cube. Within the first, a point may be allowed. Beyond the second, a
# search ends once the pace of its last generations could not take it to the region.
_NEAR, _FAR, _PATIENCE = 1e-3, 5.0, 30
# With a smaller share of the cube allowed, sampling is by random walks and not by rejection.
MIN_SHARE = 1e-3


class Region:
    """`columns` gives each variable's values at points, and `continuous` marks the smooth axes.

    An `==` that moves with a continuous variable is an equation, which no random point meets: it
    is solved. Every other constraint, and a finite value for each formula, is met by rejection.
    """

    def __init__(
        self, columns: Callable[..., Columns], continuous: Flags, rules: Sequence[Formula]
    ) -> None:
        self._columns, self._continuous, self._rules = columns, continuous, rules
        self._probes = np.random.default_rng(0).random((_PROBES, len(continuous)))
        values = columns(self._probes)
        self.equations = [rule for rule in rules if self._is_solvable(rule)]
        self.inequalities = [rule for rule in rules if rule not in self.equations]
        self._equation_scales = np.array([_spread(f.residual(values)) for f in self.equations])
        self._margin_scales = np.array([_spread(f.margin(values)) for f in self.inequalities])

    def allows(self, points: Array) -> Flags:
        values = self._columns(points)
        allowed = np.asarray(((points >= 0) & (points <= 1)).all(axis=1))
        for column in values.values():
            if column.dtype == float:
                allowed &= np.isfinite(column)
        for rule in self._rules:
            allowed &= self._holds(rule, values)
        return allowed

    def broken(self, design: Mapping[str, Any]) -> Formula | None:
        return next((rule for rule in self._rules if not self._holds(rule, design)), None)

    def margins(self, points: Array, smooth: bool = False) -> Array:
        """(n, inequalities), each in units of its spread over the cube: below 0 where broken."""
        values = self._columns(points, smooth)
        margins = np.reshape([rule.margin(values) for rule in self.inequalities], (-1, len(points)))
        return np.nan_to_num(margins.T / self._margin_scales, nan=-1e6).clip(-1e6, 1e6)

    def project(self, points: Array) -> Array:
        """Points of the cube near `points` that meet the equations, where there are such."""
        points = points.clip(0, 1)
        free = np.tile(self._continuous, (len(points), 1))
        for _ in range(self._continuous.sum() if self.equations else 0):
            moved = self._solved(points, free)
            points = moved.clip(0, 1)
            if (moved == points).all():
                break
            free &= moved == points
        return points

    def settled(self, points: Array) -> Array:
        """`points` with one axis solved for each equation. Even points stay even; some leave."""
        if not self.equations:
            return points
        return self._solved(points, np.tile(self._dependent, (len(points), 1)))

    @cached_property
    def share(self) -> float:
        """The share of random points that are allowed once they are `settled`."""
        return float(self.allows(self.settled(self._probes)).mean())

    def sample(self, count: int, rng: np.random.Generator) -> Array:
        """`count` allowed points, spread evenly."""
        if self.share < MIN_SHARE:
            starts = self._walkers[rng.integers(_WALKERS, size=count)]
            return self._walk(starts, 10 * len(self._continuous), rng)
        found = np.empty((0, len(self._continuous)))
        while len(found) < count:
            size = min(int((count - len(found)) / self.share) + 16, 50_000)
            points = self.settled(rng.random((size, len(self._continuous))))
            found = np.vstack([found, points[self.allows(points)]])
        return found[:count]

    def check(self) -> None:
        """Refuse equations that are not linear, and constraints that leave nothing."""
        for place, equation in enumerate(self.equations):
            probes = self._probes[:16]
            slopes, residuals = self._slopes(probes)[:, place], self._residuals(probes)[:, place]
            others = np.where(self._continuous, self._probes[16:32], probes)
            expected = residuals + (slopes * (others - probes)).sum(axis=1)
            # Some pairs may lie on two sides of a `when`.
            if not np.median(np.abs(self._residuals(others)[:, place] - expected)) < _EQUAL:
                raise equation.error(
                    "the equation is not linear in variables of a linear scale. Solve it for one "
                    "of them, and make that one a `formula`"
                )
        if not self.share and not len(self._found):
            values = self._columns(self.settled(self._probes))
            never = [rule for rule in self.inequalities if not rule.holds(values).any()]
            rules = "; ".join(rule.text for rule in never or self._rules)
            fault = f"meets all of: {rules}" if rules else "gives every formula a finite value"
            raise InputError(
                f"space.constraints: no design within the bounds {fault}. "
                "Loosen that, or widen space.variables."
            )

    def _holds(self, rule: Formula, values: Mapping[str, Any]) -> Any:
        if rule not in self.equations:
            return rule.holds(values)
        scale = self._equation_scales[self.equations.index(rule)]
        return np.abs(rule.residual(values)) <= _EQUAL * scale

    def _is_solvable(self, rule: Formula) -> bool:
        if not rule.is_equation:
            return False
        points = self._probes[:64]
        values = self._columns(points)
        nudged = self._columns(np.where(self._continuous, points + 1e-4 * points[::-1], points))
        moves = rule.residual(nudged) != rule.residual(values)
        return bool((moves & np.isfinite(rule.residual(values))).mean() > 0.05)

    def _residuals(self, points: Array) -> Array:
        values = self._columns(points)
        residuals = np.stack([rule.residual(values) for rule in self.equations], axis=1)
        return np.nan_to_num(residuals / self._equation_scales).clip(-1e12, 1e12)

    def _slopes(self, points: Array) -> Array:
        """(n, equations, axes). They are exact, since the equations are linear."""
        count, dimension = points.shape
        (axes,) = np.nonzero(self._continuous)
        steps = np.where(points[:, axes] < 0.5, 1 / 64, -1 / 64)
        moved = points[:, None] + steps[..., None] * np.eye(dimension)[axes]
        changes = self._residuals(moved.reshape(-1, dimension)).reshape(count, len(axes), -1)
        slopes = np.zeros((count, len(self.equations), dimension))
        slopes[..., axes] = ((changes - self._residuals(points)[:, None]) / steps[..., None]).mT
        return slopes

    def _solved(self, points: Array, free: Flags) -> Array:
        """The least move along the `free` axes (n, axes) that meets the equations."""
        if not len(points):
            return points
        slopes = self._common_slopes
        if slopes is None:
            slopes = self._slopes(points)
        inverses = np.linalg.pinv(slopes * free[:, None], rcond=1e-9)
        return points - (inverses @ self._residuals(points)[..., None])[..., 0] * free

    @cached_property
    def _common_slopes(self) -> Array | None:
        """The slopes, unless they depend on a choice or a `when`."""
        slopes = self._slopes(self._probes[:64])
        return slopes.mean(axis=0) if np.ptp(slopes, axis=0).max() < 1e-9 else None

    @cached_property
    def _dependent(self) -> Flags:
        """For each equation the widest axis that is always active, which rejects the fewest."""
        from scipy.linalg import qr

        slopes = self._slopes(self._probes[:64])
        weights = np.where((slopes != 0).any(axis=1).all(axis=0), 1, 1e-3)
        _, _, order = qr(slopes.mean(axis=0) * weights, pivoting=True)
        return np.isin(np.arange(len(order)), order[: len(self.equations)]) & self._continuous

    @cached_property
    def _found(self) -> Array:
        """Some allowed points. If no probe is one, the nearest misses evolve towards the region."""
        points = self.settled(self._probes)
        if self.share:
            return points[self.allows(points)]
        rng, points = np.random.default_rng(0), self.project(self._probes[: 2 * _WALKERS])
        least: list[float] = []
        for left in reversed(range(100 + 10 * len(self._continuous))):
            misses = -self.margins(points).clip(max=0).sum(axis=1)
            if self.equations:
                misses += np.abs(self._residuals(points)).sum(axis=1)
            least.append(misses.min())
            if least[-1] < _NEAR and (allowed := self.allows(points)).any():
                return points[allowed]
            if len(least) > _PATIENCE:
                pace = (least[-1 - _PATIENCE] - least[-1]) / _PATIENCE
                if least[-1] > max(pace * left, _FAR):
                    break
            best = points[np.argsort(misses)[: _WALKERS // 2]]
            points = np.vstack([best, self.project(_stepped(best.repeat(3, axis=0), best, rng))])
        return points[self.allows(points)]

    @cached_property
    def _walkers(self) -> Array:
        rng = np.random.default_rng(0)
        points = self._found[rng.integers(len(self._found), size=_WALKERS)]
        for _ in range(20):
            points = self._walk(points, 5 * len(self._continuous), rng, points)
        return points

    def _walk(
        self, points: Array, steps: int, rng: np.random.Generator, guides: Array | None = None
    ) -> Array:
        """A Metropolis walk. Its steps are symmetric, so it tends to an even spread."""
        guides = self._walkers if guides is None else guides
        for _ in range(steps):
            moved = self.settled(_stepped(points, guides, rng))
            points = np.where(self.allows(moved)[:, None], moved, points)
        return points


def _stepped(points: Array, guides: Array, rng: np.random.Generator) -> Array:
    """Each point moved along one axis, from one axis to another, or parallel to two guides."""
    count, dimension = points.shape
    lengths = rng.normal(size=(count, 1)) * 10 ** rng.uniform(-1, 0, (count, 1))
    one, other = np.eye(dimension)[rng.integers(dimension, size=(2, count))]
    first, second = guides[rng.integers(len(guides), size=(2, count))]
    shrunk = 10 ** -rng.exponential(0.7, (count, 1))
    # The second kind keeps a sum of stepped variables, which is met by rejection.
    directions = np.stack([shrunk * one, one - other, first - second])
    return points + lengths * directions[rng.integers(3, size=count), np.arange(count)]


def _spread(values: Array) -> float:
    finite = values[np.isfinite(values)]
    return float(np.subtract(*np.percentile(finite, [90, 10]))) or 1.0 if len(finite) else 1.0

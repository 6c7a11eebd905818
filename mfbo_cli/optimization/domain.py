"""The designs that a search may propose, and the moves that stay among them."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from mfbo_cli.design.formula import Formula
from mfbo_cli.design.goals import Goals
from mfbo_cli.design.region import Flags, Region
from mfbo_cli.design.space import Array, Design, Space
from mfbo_cli.design.variables import Variable
from mfbo_cli.errors import InputError

DIFFERENCE = 1e-6
"""The step of a finite difference, in the unit cube."""

_CLEARANCE, _MAX_CLEARANCE = 1e-8, 0.02  # How far inside a constraint a repair ends.
_ROUND_OFF = 1e-12
_SINGLE_MOVES, _JOINT_MOVES = 40, 12


class Linearised(NamedTuple):
    """At points (n, D): the inequalities' margins and then the equations' residuals (n, C)."""

    points: Array
    values: Array
    slopes: Array  # (n, C, D)


class Domain:
    """A space, less the designs that break a constraint of `goals` on an exact formula.

    If that leaves none, making it raises `InputError`.
    """

    def __init__(self, space: Space, goals: Goals | None = None) -> None:
        self.space = space
        self._goals = goals = goals or Goals(())
        self._limits = [c for c in goals.constraints if c.name in goals.exact]
        self.limited = self._with_limits() if self._limits else space
        self._refuse_equations()
        self.is_constrained = self.limited.is_constrained
        moves = np.array([v.name not in space.fixed for v in space.variables])
        self.choices = moves & [bool(v.choices) for v in space.variables]
        self.ordered = moves & ~self.choices
        self.discrete = moves & ~space.continuous
        self.is_box = not self.is_constrained and all(
            v.name not in space.fixed and not (v.is_discrete or v.when) for v in space.variables
        )

    @property
    def region(self) -> Region:
        return self.limited.region

    def _with_limits(self) -> Space:
        """The space with the exact constraints as its own, and the formulas that they read."""
        space, formulas = self.space, self._goals.formulas
        needed = {limit.name for limit in self._limits}
        for name in reversed(formulas):
            needed |= set(formulas[name].names if name in needed else ())
        rules = [
            f"`{limit.name}` {relation} {float(bound)!r}"
            for limit in self._limits
            for relation, bound in ((">=", limit.min), ("<=", limit.max))
            if bound is not None and math.isfinite(bound)
        ]
        read = {name: formula.text for name, formula in formulas.items() if name in needed}
        try:
            return replace(
                space,
                formulas={**space.formulas, **read},
                constraints=(*space.constraints, *rules),
                baseline=None,
            )
        except InputError:
            raise InputError(
                f"constraints: no design of the space meets {' and '.join(rules)}, which follows "
                "from the variables alone. Loosen that, or widen space.variables."
            ) from None

    def _refuse_equations(self) -> None:
        """Limits that meet leave no room: results would pass or fail by their round-off."""
        for low, high in itertools.product(self._limits, repeat=2):
            if low.name != high.name or low.min is None or high.max is None:
                continue
            if math.isclose(low.min, high.max) and not self.region.share:
                equation = f"{self._goals.derived.get(low.name, low.name)} == {low.min:g}"
                raise InputError(
                    f"constraints: '{low.name}' has no room between its `min` and `max`. Give it "
                    f"some, or write {equation} under space.constraints, where it is solved."
                )

    def columns(self, points: Array, smooth: bool = False) -> dict[str, Any]:
        """The variables and the exact outputs at points. If `smooth`, nothing is rounded."""
        columns = self.space.columns(points, smooth)
        values = self._goals.with_derived(columns)
        return columns | {name: np.asarray(values[name], float) for name in self._goals.exact}

    def holds(self, design: Mapping[str, Any]) -> bool:
        if self.space.violation(design):
            return False
        values = self._goals.with_derived(design) if self._limits else {}
        return all(limit.holds(values) for limit in self._limits)

    def allows(self, points: Array) -> Flags:
        return self.region.allows(points) if self.is_constrained else np.ones(len(points), bool)

    def designs(self, limit: int) -> list[Design] | None:
        """Every design, unless there are continuous variables or more than `limit` designs."""
        variables = self.space.variables
        counts = [1 if v.name in self.space.fixed else v.count for v in variables]
        # Constraints and conditions may leave few of many combinations.
        thins = self.is_constrained or any(v.when for v in variables)
        if math.prod(counts) > limit * (16 if thins else 1):
            return None
        axes = [
            v.to_unit(v.options) if v.name not in self.space.fixed else [0.5] for v in variables
        ]
        points = np.unique(self.space.snap(np.array(list(itertools.product(*axes)))), axis=0)
        points = points[self.allows(points)]
        if len(points) > limit:
            return None
        designs = self.space.from_unit(points)
        return list(filter(self.holds, designs)) if self.is_constrained else designs

    def nearest(self, points: Array) -> Array:
        """The designs near points, on any constraint that they broke. Some may not be allowed."""
        if self.is_box:
            return points.clip(0, 1)
        points = self.space.snap(points)
        if self.is_constrained and self.space.continuous.any():
            # Even a point that is allowed may meet an equation only roughly.
            rows = ~self.allows(points) | bool(self.region.equations)
            if rows.any():
                repaired = self.repaired(points[rows], self.space.continuous, smooth=False)
                points[rows] = self.space.snap(repaired.points)
        return points

    def repaired(
        self, points: Array, movable: Flags, smooth: bool, slack: float = 0.0, steps: int = 8
    ) -> Linearised:
        """Points moved along the `movable` axes, by Newton's method, onto what they break.

        A constraint that is broken by less than `slack` is left so.
        """
        points, free = points.copy(), np.broadcast_to(movable, points.shape).copy()
        _, values, slopes = self.linearised(points, smooth)
        is_equation = np.arange(values.shape[1]) >= len(self.region.inequalities)
        binding = np.tile(is_equation, (len(points), 1))
        for _ in range(steps):
            misses = np.where(is_equation, np.abs(values) - _ROUND_OFF, _ROUND_OFF - values)
            broken = (misses > slack) & (slopes * free[:, None]).any(axis=2)
            if not len(rows := np.flatnonzero(broken.any(axis=1))):
                break
            binding |= broken
            inverses = np.linalg.pinv(
                slopes[rows] * free[rows, None] * binding[rows, :, None], 1e-8
            )
            # Aiming inside by about the error of a linear step saves most further steps.
            aims = np.square(values[rows]).clip(_CLEARANCE, _MAX_CLEARANCE) * ~is_equation
            wanted = (aims - values[rows]) * broken[rows]
            moved = points[rows] + (inverses @ wanted[..., None])[..., 0] * free[rows]
            points[rows] = moved.clip(0, 1)
            free[rows] &= points[rows] == moved
            _, values[rows], slopes[rows] = self.linearised(points[rows], smooth)
        # A share that should be none must not reach the simulator as 1e-16.
        return Linearised(np.where(points < _ROUND_OFF, 0.0, points), values, slopes)

    def linearised(self, points: Array, smooth: bool) -> Linearised:
        axes = self._constrained_axes
        nudged, steps = nudges(points, axes)
        values = self._limit_values(nudged.reshape(-1, points.shape[1]), smooth)
        values = values.reshape(*nudged.shape[:2], values.shape[1])
        slopes = np.zeros((len(points), values.shape[2], points.shape[1]))
        slopes[..., axes] = ((values[:, 1:] - values[:, :1]) / steps[..., None]).mT
        return Linearised(points, values[:, 0], slopes)

    def neighbours(self, point: Array, rng: np.random.Generator) -> Array:
        """Points with one other choice or a next value of one variable, and some with several."""
        active = self.space.active(point[None])[0]
        # A variable that a move brings into play should not always start at its default.
        point = np.where(active, point, rng.random(len(point)))
        axes = np.flatnonzero(self.discrete & active)
        places = [_next_places(self.space.variables[axis], point[axis]) for axis in axes]
        moves = [(axis, place) for axis, some in zip(axes, places, strict=True) for place in some]
        single = np.tile(point, (min(len(moves), _SINGLE_MOVES), 1))
        for row, index in enumerate(rng.permutation(len(moves))[: len(single)]):
            single[row, moves[index][0]] = moves[index][1]
        joint = np.tile(point, (_JOINT_MOVES if len(axes) > 1 else 0, 1))
        for axis, some in zip(axes, places, strict=True):
            changed = rng.random(len(joint)) < 2 / len(axes)
            joint[changed, axis] = rng.choice(some, changed.sum())
        return np.vstack([single, joint])

    def _limit_values(self, points: Array, smooth: bool) -> Array:
        margins = self.region.margins(points, smooth)
        if not self.region.equations:
            return margins
        columns = self.columns(points, smooth)
        residuals = np.stack([rule.residual(columns) for rule in self.region.equations], axis=1)
        return np.hstack([margins, np.nan_to_num(residuals).clip(-1e100, 1e100) / self._sizes])

    @cached_property
    def _constrained_axes(self) -> Flags:
        """The ordered axes that a constraint may read, itself or through a formula."""
        texts = [*self.limited.constraints, *self.limited.formulas.values()]
        read = {name for text in texts for name in Formula(text).all_names}
        return self.ordered & [name in read for name in self.space.names]

    @cached_property
    def _sizes(self) -> Array:
        """How far each equation's residual varies over the cube."""
        columns = self.columns(np.random.default_rng(0).random((64, self.space.dimension)))
        return np.array([np.nanstd(rule.residual(columns)) for rule in self.region.equations])


def nudges(points: Array, axes: Flags) -> tuple[Array, Array]:
    """For finite differences: each point, then its copies moved inwards along each of the A axes.

    Gives those (n, 1 + A, D), and the steps (n, A).
    """
    steps = np.where(points[:, axes] < 0.5, DIFFERENCE, -DIFFERENCE)
    moved = points[:, None] + steps[..., None] * np.eye(len(axes))[axes]
    return np.concatenate([points[:, None], moved], axis=1), steps


def _next_places(variable: Variable, place: float) -> Array:
    """On its axis: every choice, or the two values to either side."""
    if variable.choices:
        return variable.to_unit(variable.choices)
    offsets = np.array([-2, -1, 1, 2])
    if variable.values:
        return place + offsets / variable.count
    values = variable.from_unit(np.array([place])) + offsets * (variable.step or 1)
    return variable.to_unit(values.clip(variable.low, variable.high))

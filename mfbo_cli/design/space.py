"""The design space, and its map to the unit cube."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mfbo_cli.design.formula import Formula, in_order
from mfbo_cli.design.region import Columns, Flags, Region
from mfbo_cli.design.scatter import Scatter
from mfbo_cli.design.variables import (
    Array,
    Variable,
    as_number,
    matching_choice,
    text_of,
    without_round_off,
)
from mfbo_cli.errors import InputError, suggest

__all__ = ["MAX_VARIABLES", "Array", "Canonical", "Design", "Space", "Variable", "columns_of"]

MAX_VARIABLES = 100
MAX_CONSTRAINTS = 200

Design = dict[str, Any]
"""The user's own value for each variable, fixed ones and formulas included."""
Canonical = Callable[[Design], Design]
"""Maps a design to the one that stands for all those that a simulator cannot tell apart."""


@dataclass(frozen=True)
class Space:
    """The variables that are searched, those that are held, and those that `formulas` give.

    `constraints` are conditions that every design meets. `baseline` is the design to beat. `held`
    describes fixed variables as they would be if they were freed. A variable that is both in
    `variables` and `fixed` has an axis, for earlier results to lie along, but does not move.
    `scatter` says how made parts vary about a design, though never past a variable's `limits`.
    """

    variables: tuple[Variable, ...]
    fixed: Mapping[str, Any] = field(default_factory=dict)
    formulas: Mapping[str, str] = field(default_factory=dict)
    constraints: tuple[str, ...] = ()
    baseline: Mapping[str, Any] | None = None
    units: Mapping[str, str] = field(default_factory=dict)
    held: tuple[Variable, ...] = ()
    scatter: Mapping[str, Scatter] = field(default_factory=dict)
    limits: Mapping[str, tuple[float | None, float | None]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        names = [*self.names, *self.formulas]
        if len(set(names)) < len(names) or self.formulas.keys() & self.fixed.keys():
            raise InputError("space.variables has one name twice. Rename one.")
        if len(self.constraints) > MAX_CONSTRAINTS:
            raise InputError(f"space.constraints has more than the limit of {MAX_CONSTRAINTS}.")
        for formula in (*self._formulas.values(), *self._conditions.values(), *self._rules):
            formula.check_names(self.all_names, "variable")
        for formula in (*self._conditions.values(), *self._rules):
            if not formula.is_condition:
                raise formula.error("there is no condition. Write one such as a + b <= 10")
        for formula in (*self._formulas.values(), *self._conditions.values()):
            self.check_options(formula)
        if self.variables and (self.is_constrained or self._conditions):
            self.region.check()
        if self.baseline is not None:
            _ = self.baseline_design

    @property
    def dimension(self) -> int:
        return len(self.variables)

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The searched variables, in the order of the unit cube's axes."""
        return tuple(variable.name for variable in self.variables)

    @cached_property
    def all_names(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys((*self.names, *self.fixed, *self.formulas)))

    @cached_property
    def described(self) -> dict[str, Variable]:
        """The searched variables and the `held` ones, by name."""
        return {variable.name: variable for variable in (*self.held, *self.variables)}

    @property
    def uncertain(self) -> tuple[Variable, ...]:
        return tuple(v for v in self.variables if v.distribution and v.name not in self.fixed)

    @property
    def certain_names(self) -> list[str]:
        """All but the uncertain variables, and those whose formula or `when` reads one."""
        unsure = {variable.name for variable in self.uncertain}
        for name in self._order:
            if unsure & {*(self._conditions | self._formulas)[name].all_names}:
                unsure.add(name)
        return [name for name in self.all_names if name not in unsure]

    @cached_property
    def continuous(self) -> Flags:
        """The axes along which a design changes smoothly."""
        flags = [not v.is_discrete and v.name not in self.fixed for v in self.variables]
        return np.array(flags, dtype=bool)

    @property
    def is_constrained(self) -> bool:
        """Whether some points of the cube may be no design. A formula may be undefined at some."""
        return bool(self.constraints or self.formulas)

    @cached_property
    def region(self) -> Region:
        return Region(self.columns, self.continuous, self._rules)

    @property
    def centre(self) -> Design:
        """The middle of the cube, or else an allowed design near the middle of those."""
        return dict(self._centre)

    @cached_property
    def _centre(self) -> Design:
        point = np.full((1, self.dimension), 0.5)
        if self.is_constrained and not self.region.allows(point)[0]:
            points = self.region.sample(256, np.random.default_rng(0))
            points = np.vstack([self.region.project(points.mean(axis=0)[None]), points])
            points = points[self.region.allows(points)]
            point = points[[np.square(points - points.mean(axis=0)).sum(axis=1).argmin()]]
        return self.from_unit(point)[0]

    def columns(self, points: Array, smooth: bool = False) -> dict[str, NDArray[Any]]:
        """Every variable's values at `points` (n, dimension). If `smooth`, none is rounded."""
        given = {
            v.name: v.from_unit(points[:, axis], smooth) for axis, v in enumerate(self.variables)
        }
        given |= {name: _column([value]).repeat(len(points)) for name, value in self.fixed.items()}
        return self.completed(given)

    def from_unit(self, points: Array) -> list[Design]:
        """The designs at `points`, of shape (n, dimension). `region` says which are allowed."""
        return self.designs(self.columns(points), self.fixed)

    def to_unit(self, designs: Sequence[Mapping[str, Any]]) -> Array:
        """The designs as points of the unit cube, of shape (n, dimension)."""
        columns = [self._place(v, [design[v.name] for design in designs]) for v in self.variables]
        return np.stack(columns, axis=1)

    def breaks_a_rule(self, columns: Columns) -> Flags:
        """Which of many designs break an inequality among the `constraints`."""
        broken = np.zeros(len(next(iter(columns.values()))), dtype=bool)
        for rule in self.region.inequalities if self.constraints else ():
            broken |= ~np.asarray(rule.holds(columns))
        return broken

    def snap(self, points: Array) -> Array:
        """The places of the designs at `points`, so that equal designs have equal points."""
        snapped = points.clip(0, 1)
        values, moving = self.columns(snapped), self.active(snapped) & self.continuous
        for axis in np.flatnonzero(~moving.all(axis=0)):
            variable = self.variables[axis]
            places = self._place(variable, values[variable.name])
            snapped[:, axis] = np.where(moving[:, axis], snapped[:, axis], places)
        return snapped

    def active(self, points: Array) -> Flags:
        """(n, dimension): false where a variable's `when` is."""
        active = np.ones(points.shape, dtype=bool)
        values = self.columns(points) if self._conditions else {}
        for axis, variable in enumerate(self.variables):
            if variable.when:
                active[:, axis] = self._conditions[variable.name].holds(values)
        return active

    def key(self, design: Mapping[str, Any]) -> tuple[Any, ...]:
        """A hashable form that equal designs share."""
        return tuple(design[name] for name in self.all_names)

    def varied(self, design: Mapping[str, Any], name: str, value: Any) -> Design:
        """`design` with one variable changed, and with what follows from that."""
        return self.complete({**design, name: value})

    def inactive(self, design: Mapping[str, Any]) -> list[str]:
        return [name for name, condition in self._conditions.items() if not condition.holds(design)]

    def shown(self, design: Mapping[str, Any]) -> Design:
        """The design for a table, with None for what is inactive."""
        return dict(design) | dict.fromkeys(self.inactive(design))

    def complete(self, given: Mapping[str, Any]) -> Design:
        """A whole design from a user's values, as a sampler would give it. It may not be allowed.

        None counts as left out. What is inactive, fixed or a formula may be left out, and an
        uncertain variable then has its mean. Any other that is left out is a `KeyError`.
        """
        stated = {name: value for name, value in given.items() if value is not None}
        values = {v.name: v.inactive_value for v in self.variables} | dict(self.fixed)
        for name in values.keys() & stated.keys():
            values[name] = self._read(name, stated[name])
        if self._has_misplaced_text(values):
            return values | dict.fromkeys(self.formulas, math.nan)
        if self._order:
            columns = self.completed({name: _column([value]) for name, value in values.items()})
            (values,) = self.designs(columns, values)
        if missing := [v for v in self.variables if v.name not in stated and not v.distribution]:
            optional = [*self.fixed, *self.inactive(values)]
            if needed := [variable.name for variable in missing if variable.name not in optional]:
                raise KeyError(needed[0])
        return {name: values[name] for name in self.all_names}

    def violation(self, design: Mapping[str, Any]) -> str | None:
        """Why `design` is not in this space, or None if it is."""
        faults = {v.name: v.violation(design[v.name]) for v in self.variables}
        for name, held in self.fixed.items():
            said = f"{name} = {text_of(design[name])}, but it is fixed at {text_of(held)}"
            faults[name] = None if _is_same(design[name], held) else said
        if any(faults.values()) and not self._has_misplaced_text(design):
            faults |= dict.fromkeys(self.inactive(design))
        if any(faults.values()):
            return next(filter(None, faults.values()))
        for name in self.formulas:
            if isinstance(design[name], float) and not math.isfinite(design[name]):
                return f"the formula of {name} has no finite value"
        broken = self.region.broken(design) if self.constraints else None
        return f"it breaks the constraint {broken.text}" if broken else None

    def checked(self, given: Mapping[str, Any], key: str) -> Design:
        """The allowed design that the config gives at `key`. It may set a fixed variable too."""
        for name in given:
            if name not in self.all_names or name in self.formulas:
                fault = "has a formula" if name in self.formulas else "is not a variable"
                raise InputError(f"{key}.{name} {fault}. {suggest(name, self.names)}")
        try:
            design = self.complete(given)
        except KeyError as error:
            raise InputError(f"{key} lacks {error.args[0]}. Give it a value.") from None
        own = dict(self.fixed)
        for name in own.keys() & given.keys():
            variable, value = self.described.get(name), design[name]
            if variable and variable.choices and variable.count > 1:
                own[name] = own[name] if variable.violation(value) else value
            elif isinstance(value, str) == isinstance(own[name], str):
                own[name] = value
        freed = self if own == self.fixed else replace(self, fixed=own, baseline=None)
        if reason := freed.violation(design):
            raise InputError(f"{key} is not in the space: {reason}.")
        return design

    @cached_property
    def baseline_design(self) -> Design | None:
        return None if self.baseline is None else self.checked(self.baseline, "space.baseline")

    def check_options(self, formula: Formula) -> None:
        formula.check_options({n: v.choices for n, v in self.described.items() if v.choices})

    def label(self, name: str) -> str:
        """The name with its unit."""
        return f"{name} ({self.units[name]})" if name in self.units else name

    @cached_property
    def _formulas(self) -> dict[str, Formula]:
        key = "space.variables.{}.formula"
        return {name: Formula(text, key.format(name)) for name, text in self.formulas.items()}

    @cached_property
    def _conditions(self) -> dict[str, Formula]:
        key = "space.variables.{}.when"
        return {n: Formula(v.when, key.format(n)) for n, v in self.described.items() if v.when}

    @cached_property
    def _rules(self) -> list[Formula]:
        rules = [Formula(text, "space.constraints") for text in self.constraints]
        for rule in rules:
            self.check_options(rule)
        return rules

    @cached_property
    def _order(self) -> list[str]:
        return in_order({name: [f] for name, f in (self._conditions | self._formulas).items()})

    @cached_property
    def _whole(self) -> set[str]:
        whole = {name for name, value in self.fixed.items() if type(value) is int}
        whole |= {v.name for v in self.variables if v.is_whole}
        for name in self._order:
            if name in self._formulas and self._formulas[name].is_whole(whole):
                whole.add(name)
        return whole

    def completed(self, values: dict[str, NDArray[Any]]) -> dict[str, NDArray[Any]]:
        """Columns with their formulas worked out, and with what is inactive at its default."""
        for name in self._order:
            if name in self._formulas:
                values[name] = self._formulas[name](values)
            else:
                rest = _column([self.described[name].inactive_value])
                values[name] = np.where(self._conditions[name].holds(values), values[name], rest)
        return values

    def designs(self, columns: Columns, stated: Mapping[str, Any]) -> list[Design]:
        """Arrays lose a value's type, so the `stated` ones are put back as they were."""
        lists = []
        for name in self.all_names:
            values, variable = columns[name].tolist(), self.described.get(name)
            if name in self.formulas:
                lists.append([_tidied(value, name in self._whole) for value in values])
                continue
            known = [variable.inactive_value] if variable and variable.when else []
            plain = {value: value for value in (*known, stated.get(name))}
            convert = variable.plain if variable else float
            if name in self.scatter:  # A made part lies between the allowed values.
                plain |= {value: value for value in values if value % 1}
            lists.append([plain[value] if value in plain else convert(value) for value in values])
        return [dict(zip(self.all_names, row, strict=True)) for row in zip(*lists, strict=True)]

    def _read(self, name: str, given: Any) -> Any:
        if name in self.described:
            value = self.described[name].read(given)
        elif isinstance(self.fixed[name], str | bool):
            value = matching_choice(given, (self.fixed[name],))
        else:
            value = given if (number := as_number(given)) is None else number
        return self.fixed[name] if _is_same(value, self.fixed.get(name)) else value

    def _has_misplaced_text(self, values: Mapping[str, Any]) -> bool:
        """Formulas cannot be worked out where text stands for a number."""
        return any(
            isinstance(values[name], str)
            and not (name in self.described and self.described[name].choices)
            and not isinstance(self.fixed.get(name), str)
            for name in (*self.names, *self.fixed)
        )

    @staticmethod
    def _place(variable: Variable, values: Any) -> Array:
        """A default beyond the bounds stands at the nearest of them."""
        places = variable.to_unit(values)
        if variable.when and not variable.choices:
            resting = np.asarray(values) == variable.inactive_value
            places = np.where(resting, np.nan_to_num(places).clip(0, 1), places)
        return places


def columns_of(designs: Sequence[Mapping[str, Any]]) -> dict[str, NDArray[Any]]:
    return {name: _column([design[name] for design in designs]) for name in designs[0]}


def _column(values: list[Any]) -> NDArray[Any]:
    is_text = any(isinstance(value, str | bool) for value in values)
    return np.array(values, dtype=object if is_text else float)


def _is_same(value: Any, held: Any) -> bool:
    if isinstance(value, Real) and isinstance(held, Real):
        return math.isclose(value, held, rel_tol=1e-9)
    return bool(value == held)


def _tidied(value: Any, is_whole: bool) -> Any:
    if isinstance(value, str | bool) or not math.isfinite(value):
        return value
    return round(value) if is_whole and not value % 1 else without_round_off(value)

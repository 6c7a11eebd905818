"""What makes a design good: objectives and constraints on its outputs."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal

import numpy as np

from mfbo_cli.checked import check_fields
from mfbo_cli.design.cases import ByCase, in_case, in_every_case, split_name
from mfbo_cli.design.curves import Curve, KindError
from mfbo_cli.design.formula import Formula, in_order
from mfbo_cli.design.misfit import MISFIT, Misfit
from mfbo_cli.design.trials import Evaluation
from mfbo_cli.errors import InputError

_RAREST = 1e-6


def _check_share(subject: str, share: float | None) -> None:
    if share is not None and not _RAREST <= share <= 1 - _RAREST:
        raise InputError(
            f"{subject} must be a share from {_RAREST:f} to {1 - _RAREST}, such as 0.99 for 99%, "
            f"not {share}."
        )


@dataclass(frozen=True)
class Objective:
    """What makes a design good."""

    name: str
    """An output, a derived output or a variable."""
    goal: Literal["max", "min", "target", "maximize", "minimize", "maximise", "minimise"] = "max"
    """With `target`, the nearer to `value` the better."""
    reference: float | None = None
    """Among several objectives, the worst value of interest, which is the hypervolume's corner. The
    default is a tenth of the front's range beyond its worst point."""
    value: float | None = None
    """What the goal `target` aims for."""
    unit: str | None = None
    """A label for the screen and the report."""
    quantile: float | None = None
    """Optimises the value that this share of the parts stay below, under the study's scatter."""

    def __post_init__(self) -> None:
        check_fields(self, "objective")
        _check_share(f"objective: the `quantile` of '{self.name}'", self.quantile)
        if self.goal != "target":
            vars(self)["goal"] = self.goal[:3]
        if (self.goal == "target") != (self.value is not None and math.isfinite(self.value)):
            raise InputError(
                f"objective: '{self.name}' needs both `goal: target` and a finite `value`, "
                "or neither."
            )

    @property
    def sign(self) -> float:
        """The factor that turns a `max` or a `min` into one to maximise. Compare by `gain`."""
        return -1.0 if self.goal == "min" else 1.0

    @property
    def statistic(self) -> str:
        """What is optimised under scatter, in words."""
        which = f"{100 * self.quantile:g}% quantile of" if self.quantile else "mean"
        return f"{which} {self.name}"

    def gain(self, output: Any) -> Any:
        """A number or an array of them, turned so that more is better."""
        return self.sign * output if self.value is None else -abs(output - self.value)


@dataclass(frozen=True)
class Constraint:
    """A limit on one side of an output, or on both."""

    name: str
    """An output, a derived output or a variable."""
    min: float | None = None
    """The lowest value that is allowed."""
    max: float | None = None
    """The highest value that is allowed."""
    unit: str | None = None
    """A label for the screen and the report."""
    reliability: float | None = None
    """The share of the parts that must meet it, under the study's scatter, such as 0.99."""

    def __post_init__(self) -> None:
        check_fields(self, "constraints")
        _check_share(f"constraints: the `reliability` of '{self.name}'", self.reliability)
        if self.min is None and self.max is None:
            raise InputError(f"constraints: '{self.name}' needs a `min` or a `max`.")
        if self.min is not None and self.max is not None and self.min > self.max:
            raise InputError(f"constraints: the `min` of '{self.name}' is above its `max`.")

    def margin(self, values: Any) -> Any:
        """How far inside the limit a number or an array of them lies. Below 0 it is broken."""
        above = math.inf if self.min is None else values - self.min
        return np.minimum(above, math.inf if self.max is None else self.max - values)

    def holds(self, outputs: Mapping[str, float]) -> bool:
        value = outputs[self.name]
        return (self.min is None or value >= self.min) and (self.max is None or value <= self.max)


@dataclass(frozen=True)
class Goals:
    """Each names an output, one of the `derived` formulas, or a variable.

    `exact` lists those that follow from the design alone, and so need no surrogate. With `cases`,
    outputs are named as in `climb.stress`, and a bare name lists every case's unless it is among
    the `variables`.
    """

    objectives: tuple[Objective, ...]
    constraints: tuple[Constraint, ...] = ()
    derived: Mapping[str, str] = field(default_factory=dict)
    exact: tuple[str, ...] = ()
    cases: tuple[str, ...] = ()
    variables: tuple[str, ...] = ()
    misfit: Misfit | None = None
    """It is the formula of the derived output of that name."""

    def __post_init__(self) -> None:
        _ = self.formulas

    @cached_property
    def outputs(self) -> tuple[str, ...]:
        """The outputs that every successful evaluation must have."""
        names = [o.name for o in self.objectives] + [c.name for c in self.constraints]
        return tuple(dict.fromkeys(names))

    @property
    def are_statistical(self) -> bool:
        """Whether any is a quantile or a reliability."""
        asked = [o.quantile for o in self.objectives] + [c.reliability for c in self.constraints]
        return any(asked)

    @cached_property
    def formulas(self) -> dict[str, Formula]:
        """The derived outputs, each after those that it reads."""
        formulas = {name: Formula(text, f"derived.{name}") for name, text in self.derived.items()}
        if self.misfit and MISFIT in formulas:
            formulas[MISFIT] = self.misfit
        order = in_order({name: [formula] for name, formula in formulas.items()}, self.cases)
        return {name: formulas[name] for name in order}

    def with_derived(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """`values`, of one design or a batch of many, and each derived output that they give.

        A curve is a `Curve`, and the batch shapes broadcast against each other.
        """
        known = self.with_lists(values)
        for name in self.formulas:
            known |= self.derive(name, known)
        return known

    def with_lists(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """`values`, and the bare name of each output that every case has."""
        known = dict(values)
        for key in values if self.cases else ():
            case, name = split_name(key, self.cases[:1])
            keys = {each: in_case(each, name) for each in self.cases} if case else {}
            if keys and name not in self.variables and all(k in values for k in keys.values()):
                known[name] = ByCase({each: values[key] for each, key in keys.items()})
        return known

    def derive(self, name: str, known: Mapping[str, Any]) -> dict[str, Any]:
        """One derived output, with each case's if it is a list. Nothing if `known` lacks a part."""
        formula = self.formulas[name]
        if not all(needed in known for needed in formula.names):
            return {}
        if isinstance(value := formula.number(known), ByCase):
            return {name: value} | {in_case(case, name): v for case, v in value.values.items()}
        for case in self.cases:
            if in_case(case, name) in self._named:
                raise KindError(
                    f"derived.{name} is not a list of the cases, so there is no '{case}.{name}'."
                )
        return {name: value}

    def formula_behind(self, name: str) -> str | None:
        """The derived output that `name` is, or is one case of."""
        stem = name if name in self.derived else split_name(name, self.cases)[1]
        return stem if stem in self.derived else None

    def values_of(self, evaluation: Evaluation) -> dict[str, Any]:
        """All that a formula can read of an evaluation, its design and derived outputs included."""
        curves = {name: Curve(points) for name, points in evaluation.curves.items()}
        return self.with_derived({**evaluation.trial.design, **curves, **evaluation.outputs})

    def sources(self, name: str) -> tuple[str, ...]:
        """The simulator's outputs and curves, and the variables, that `name` finally reads."""
        return self._resolved(name, self._sources)

    @cached_property
    def _sources(self) -> dict[str, tuple[str, ...]]:
        found: dict[str, tuple[str, ...]] = {}
        for name, formula in self.formulas.items():
            read = [n for n in formula.all_names if n in formula.names or n in found]
            found[name] = tuple(dict.fromkeys(s for n in read for s in self._resolved(n, found)))
        return found

    def _resolved(self, name: str, sources: Mapping[str, tuple[str, ...]]) -> tuple[str, ...]:
        if stem := self.formula_behind(name):
            return sources[stem]
        return (name,) if name in self.variables else in_every_case([name], self.cases)

    @cached_property
    def _named(self) -> set[str]:
        return {*self.outputs, *(name for f in self.formulas.values() for name in f.names)}

    def feasible(self, outputs: Mapping[str, float]) -> bool:
        return all(constraint.holds(outputs) for constraint in self.constraints)

"""From what a simulator gave to what a study records: derived outputs, and junk as failures."""

import math
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from mfbo_cli.design.curves import Curve, CurveError
from mfbo_cli.design.formula import Formula
from mfbo_cli.design.goals import Goals
from mfbo_cli.design.repeats import error_name, standard_error
from mfbo_cli.design.space import Space
from mfbo_cli.design.trials import Evaluation
from mfbo_cli.design.variables import without_round_off
from mfbo_cli.errors import InputError

_MET = "it met fail_if: "


@dataclass(frozen=True)
class OutputRules:
    """They act after the cache, so that changing one costs no evaluation.

    Where a simulator's output has the name of a variable, the name means the output.
    """

    space: Space
    goals: Goals
    fail_if: tuple[Formula, ...] = ()

    def __post_init__(self) -> None:
        for name in self.goals.derived:
            if name in self.space.all_names:
                raise InputError(f"derived.{name} has the name of a variable. Rename it.")
        for formula in self.fail_if:
            if not formula.is_condition:
                raise formula.error("there is no condition. Write one such as stress >= 1e10")
        variables = [name for name in self.goals.outputs if name in self.space.all_names]
        if self._formulas or variables:
            (design,) = self.space.from_unit(np.full((1, self.space.dimension), 0.5))
            values = design | dict.fromkeys([*self.simulated, *self.goals.derived], 1.0)
            for formula in self._formulas:
                self.space.check_options(formula)
                self._rehearse(formula, values)
            for name in variables:
                if isinstance(values[name], str):
                    raise InputError(
                        f"'{name}' is text, so it cannot be an objective or be constrained. "
                        f"Give it a number under `derived`, such as 2 if {name} == '...' else 1."
                    )

    def _rehearse(self, formula: Formula, values: dict[str, Any]) -> None:
        """Which of the simulator's outputs are curves may not be known until it has run."""
        try:
            (formula if formula in self.fail_if else formula.number)(values)
        except CurveError:
            read = {source for name in formula.names for source in self.goals.sources(name)}
            if read.isdisjoint(self.simulated):
                raise

    @cached_property
    def simulated(self) -> tuple[str, ...]:
        """The outputs and curves that the simulator must give, those for the objectives first."""
        return self.needed_for(self.goals.outputs)

    def needed_for(self, outputs: Sequence[str]) -> tuple[str, ...]:
        """The simulator's outputs behind `outputs`, and those that any formula reads."""
        formulas, inputs = self.goals.formulas, self.space.all_names
        names = list(outputs)
        for name in names:  # It grows, to take in what their formulas read.
            read = formulas[name].names if name in formulas else ()
            names += [other for other in read if other not in names]
        names += [name for formula in self._formulas for name in formula.names]
        return tuple(n for n in dict.fromkeys(names) if n not in formulas and n not in inputs)

    def check_names(self, outputs: Collection[str]) -> None:
        """Against the simulator's `outputs`, once those are known."""
        for formula in self._formulas:
            known = [*outputs, *self.space.all_names, *self.goals.derived]
            formula.check_names(known, "output or variable")

    def check_curves(self, curves: Collection[str]) -> None:
        """Against the simulator's `curves`, once it is known that it has no others."""
        known = set(curves)
        for name, formula in self.goals.formulas.items():
            known = known | {name} if formula.gives_curve(known) else known - {name}
        for rule in self.fail_if:
            rule.gives_curve(known)
        for name in known.intersection(self.goals.outputs):
            raise InputError(_curve_as_goal(name))

    def exact(self, inputs: Collection[str]) -> tuple[str, ...]:
        """The goals' outputs that follow from the variables `inputs` alone."""
        known = set(inputs)
        for name, formula in self.goals.formulas.items():
            if known.issuperset(formula.names):
                known.add(name)
        return tuple(name for name in self.goals.outputs if name in known)

    def completed(self, evaluation: Evaluation) -> Evaluation:
        """With its derived outputs and curves, or as a failure that keeps what was measured."""
        if not evaluation.ok:
            return evaluation
        for name in self.goals.outputs:
            is_lacking = name not in evaluation.outputs and name not in self.goals.derived
            if is_lacking and name in evaluation.curves:
                return evaluation.failed(_curve_as_goal(name))
        if not (self._formulas or self.goals.exact):
            return evaluation
        try:
            values = self.goals.values_of(evaluation)
            fault = next(self._faults(values), None)
        except InputError as error:
            fault = str(error)
        if fault:
            return evaluation.failed(fault)
        derived = {name: values[name] for name in self.goals.derived if name in values}
        curves = {name: v.values.tolist() for name, v in derived.items() if isinstance(v, Curve)}
        names = dict.fromkeys([*evaluation.outputs, *derived, *self.goals.outputs])
        outputs = {n: float(values[n]) for n in names if n in values and n not in curves}
        numbers = [name for name in derived if name not in curves]
        outputs |= {name: without_round_off(outputs[name]) for name in numbers}
        outputs |= self._derived_errors(evaluation, values, numbers)
        return replace(evaluation, outputs=outputs, curves={**evaluation.curves, **curves})

    def _faults(self, values: dict[str, Any]) -> Iterator[str]:
        for rule in self.fail_if:
            if all(name in values for name in rule.names) and rule.holds(values):
                yield _MET + rule.text
        for name in self.goals.outputs:
            if isinstance(value := values.get(name, 0), Curve):
                yield _curve_as_goal(name)
            elif not math.isfinite(value):
                yield f"its '{name}' is {float(value)}"

    def _derived_errors(
        self, evaluation: Evaluation, values: dict[str, Any], names: Iterable[str]
    ) -> dict[str, float]:
        """To first order, for stated errors that are independent."""
        variances = dict.fromkeys(names, 0.0)
        for source in self.simulated:
            if source in evaluation.outputs and (error := standard_error(evaluation, source)):
                both_ways = values[source] + np.array([error, -error])
                shifted = self.goals.with_derived(values | {source: both_ways})
                for name in variances:
                    above, below = np.broadcast_to(shifted[name], 2).tolist()
                    variances[name] += ((above - below) / 2) ** 2
        return {
            error_name(name): math.sqrt(variance)
            for name, variance in variances.items()
            if 0 < variance < math.inf and error_name(name) not in self.goals.derived
        }

    def misjudged(self, evaluation: Evaluation, names: Iterable[str]) -> set[str]:
        """Those of `names` that its design alone would give otherwise than they were recorded.

        An output with the name of a variable or of a constant does this. Only a result shows it.
        """
        computed, recorded = self.goals.with_derived(evaluation.trial.design), evaluation.outputs
        return {
            name
            for name in names
            if name in recorded and not (name in computed and _same(computed[name], recorded[name]))
        }

    def has_rejected(self, evaluation: Evaluation) -> bool:
        """Whether a failure is a whole result of the simulator, which these rules turned down."""
        if evaluation.ok:
            return False
        measured = replace(evaluation, outputs=evaluation.rejected, error=None)
        is_whole = bool(measured.outputs or measured.curves)
        return is_whole and self.completed(measured).error == evaluation.error

    def is_outdated(self, evaluation: Evaluation) -> bool:
        """Whether it failed by a `fail_if` formula that this study no longer has."""
        error, current = evaluation.error or "", [_MET + rule.text for rule in self.fail_if]
        return error.startswith(_MET) and error not in current

    @property
    def _formulas(self) -> list[Formula]:
        return [*self.goals.formulas.values(), *self.fail_if]


def _curve_as_goal(name: str) -> str:
    return (
        f"'{name}' is a curve, so it cannot be an objective or be constrained. Make one number of "
        f"it under `derived`, such as max({name})."
    )


def _same(first: Any, second: float) -> bool:
    return not isinstance(first, str) and bool(np.isclose(first, second, 1e-12, 0, equal_nan=True))

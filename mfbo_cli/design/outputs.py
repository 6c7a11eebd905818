"""From what a simulator gave to what a study records: derived outputs, and junk as failures."""

import math
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from mfbo_cli.design.cases import ByCase, in_case, split_name
from mfbo_cli.design.curves import Curve, CurveError, KindError, anywhere
from mfbo_cli.design.formula import Formula
from mfbo_cli.design.goals import Goals
from mfbo_cli.design.repeats import error_name, standard_error
from mfbo_cli.design.space import Space
from mfbo_cli.design.trials import Evaluation
from mfbo_cli.design.variables import without_round_off
from mfbo_cli.errors import InputError

_MET, _IN_CASE = "it met fail_if: ", ", in case "
_STAND_IN_POINTS = 1024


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
        for formula in self._formulas:
            self.space.check_options(formula)
        self.check_kinds(None)

    def check_kinds(self, curves: Collection[str] | None) -> None:
        """Try the formulas on stand-ins. `curves` are the simulator's, once those are known."""
        goals = self.goals
        if not (
            self._formulas or goals.cases or curves or {*goals.outputs} & {*self.space.all_names}
        ):
            return
        (design,) = self.space.from_unit(np.full((1, self.space.dimension), 0.5))
        # A batch of one, so that its x need not rise.
        curve = Curve(np.ones((1, _STAND_IN_POINTS)))
        given = {
            name: curve if split_name(name, goals.cases)[1] in (curves or ()) else 1.0
            for name in self.simulated
        }
        known = goals.with_lists(design | given)
        for name, formula in [*goals.formulas.items(), *(("", rule) for rule in self.fail_if)]:
            try:
                if name:
                    known |= goals.derive(name, known)
                elif known.keys() >= set(formula.names):
                    formula(known)
            except CurveError as error:
                read = {source for part in formula.names for source in goals.sources(part)}
                if isinstance(error, KindError) and (curves is not None or read.isdisjoint(given)):
                    raise
        for name in goals.outputs:
            if fault := _no_number(name, known.get(name)):
                raise InputError(fault)

    @cached_property
    def simulated(self) -> tuple[str, ...]:
        """The outputs and curves that the simulator must give, those for the objectives first."""
        return self.needed_for(self.goals.outputs)

    def needed_for(self, outputs: Sequence[str]) -> tuple[str, ...]:
        """The simulator's outputs behind `outputs`, and those that any formula reads."""
        names = [*outputs, *(name for formula in self._formulas for name in formula.names)]
        sources = dict.fromkeys(source for name in names for source in self.goals.sources(name))
        return tuple(name for name in sources if name not in self.space.all_names)

    def known_names(self, outputs: Collection[str]) -> list[str]:
        """All that a goal or a formula may name, given the simulator's `outputs`."""
        cases = self.goals.cases
        bare = [*(split_name(name, cases)[1] for name in outputs), *self.goals.derived]
        return [*bare, *(in_case(c, name) for c in cases for name in bare), *self.space.all_names]

    def check_names(self, outputs: Collection[str]) -> None:
        """Against the simulator's `outputs`, once those are known."""
        for formula in self._formulas:
            formula.check_names(self.known_names(outputs), "output or variable")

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
            is_lacking = name not in evaluation.outputs and not self.goals.formula_behind(name)
            if is_lacking and name in evaluation.curves:
                return evaluation.failed(_no_number(name, Curve(evaluation.curves[name])))
        if not (self._formulas or self.goals.exact):
            return evaluation
        try:
            values = self.goals.values_of(evaluation)
            fault = next(self._faults(values), None)
        except InputError as error:
            fault = str(error)
        if fault:
            return evaluation.failed(fault)
        derived = {
            name: values[name]
            for stem in self.goals.derived
            if stem in values
            for name in _recorded_as(stem, values[stem])
        }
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
                yield _MET + rule.text + _where(rule(values))
        for name in self.goals.outputs:
            if fault := _no_number(name, value := values.get(name, 0)):
                yield fault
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
        error = (evaluation.error or "").partition(_IN_CASE)[0]
        return error.startswith(_MET) and all(error != _MET + rule.text for rule in self.fail_if)

    @property
    def _formulas(self) -> list[Formula]:
        return [*self.goals.formulas.values(), *self.fail_if]


def _recorded_as(name: str, value: Any) -> list[str]:
    return [in_case(case, name) for case in value.values] if isinstance(value, ByCase) else [name]


def _where(held: Any) -> str:
    """The cases in which a condition holds, if it is on a list of them."""
    cases = held.values.items() if isinstance(held, ByCase) else ()
    named = " and ".join(f"'{case}'" for case, value in cases if np.any(anywhere(value)))
    return named and _IN_CASE + named


def _no_number(name: str, value: Any) -> str:
    """Why a value cannot be a goal, if it cannot."""
    if isinstance(value, str):
        kind, example = "text", f"2 if {name} == '...' else 1"
    elif isinstance(value, ByCase):
        kind, example = "a list of the cases", f"max({name}) or {_recorded_as(name, value)[0]}"
    elif isinstance(value, Curve):
        kind, example = "a curve", f"max({name})"
    else:
        return ""
    return (
        f"'{name}' is {kind}, so it cannot be an objective or be constrained. Give it a number "
        f"under `derived`, such as {example}."
    )


def _same(first: Any, second: float) -> bool:
    return not isinstance(first, str) and bool(np.isclose(first, second, 1e-12, 0, equal_nan=True))

"""Which load case decides a worst case."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

from mfbo_cli.design.cases import ByCase, split_name
from mfbo_cli.design.curves import Curve, CurveError
from mfbo_cli.design.formula import Extreme
from mfbo_cli.design.goals import Goals
from mfbo_cli.design.trials import Evaluation


def governing_cases(goals: Goals, result: Evaluation | None) -> dict[str, list[str]]:
    """For each derived number behind which a `max` or a `min` picks among cases, those picked."""
    if not (goals.cases and result and result.ok):
        return {}
    found: dict[str, list[str]] = {}
    with suppress(CurveError):  # A mean of repeats may not suit a formula as each of them did.
        values = goals.values_of(result)
        for name, formula in goals.formulas.items():
            if name in values:
                own = [case for each in formula.extremes for case in _picked(goals, each, values)]
                inherited = [case for read in formula.names for case in found.get(read, ())]
                found[name] = list(dict.fromkeys(own or inherited))
    return {name: cases for name, cases in found.items() if cases and name in result.outputs}


def governing_lines(goals: Goals, result: Evaluation | None) -> Iterator[str]:
    """Of the objectives and constraints, or of all derived outputs where there are none."""
    for name, cases in governing_cases(goals, result).items():
        if name in goals.outputs or not goals.outputs:
            named = " and ".join(f"'{case}'" for case in cases)
            subject = f"cases {named} govern" if len(cases) > 1 else f"case {named} governs"
            yield f"The {subject} {name}."


def _picked(goals: Goals, extreme: Extreme, values: Mapping[str, Any]) -> list[str]:
    """None where all cases tie, as they do in a mass."""
    rivals: list[tuple[str | None, Any]] = []
    for argument in extreme.arguments:
        value = argument.number(values)
        if isinstance(value, ByCase) and len(extreme.arguments) == 1:
            rivals += value.values.items()
            continue
        sources = (source for name in argument.names for source in goals.sources(name))
        cases = {split_name(source, goals.cases)[0] for source in sources} - {None}
        rivals.append((cases.pop() if len(cases) == 1 else None, value))
    if any(isinstance(value, Curve | ByCase) for _, value in rivals):
        return []
    best = (max if extreme.function == "max" else min)(value for _, value in rivals)
    winners = [case for case, value in rivals if case and value == best]
    return winners if {case for case, _ in rivals if case} - set(winners) else []

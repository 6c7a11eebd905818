"""Test functions as problems, for quick trials.

A level's `accuracy` blends the function's cheap version (0) with the exact one (1, the default).
"""

import math
import random
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from mfbo_cli.design.levels import Level
from mfbo_cli.errors import EvaluationError, InputError, suggest
from mfbo_cli.problems.base import Context, Outcome, Problem, Request
from mfbo_cli.problems.functions import FUNCTIONS


@dataclass(frozen=True)
class Settings:
    """A test function. Each level has an `accuracy`, from 0 for the cheap version to 1."""

    kind: Literal["analytic"]
    function: str
    """Its name, as in the group `problem`."""
    noise: float = 0.0
    """The standard deviation of a normal error on each output."""
    seed: int = 0
    """Of that error."""

    def __post_init__(self) -> None:
        if self.function not in FUNCTIONS:
            raise InputError(
                f"problem.function: there is no '{self.function}'. "
                f"{suggest(self.function, FUNCTIONS)}"
            )
        if not 0 <= self.noise < math.inf:
            raise InputError(f"problem.noise must be finite and 0 or more, not {self.noise:g}.")

    @property
    def accepted_ranges(self) -> dict[str, tuple[float, float]]:
        """The domain on which the function is defined as a test."""
        return FUNCTIONS[self.function].bounds


class AnalyticProblem(Problem):
    instant = True
    curves = ()

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._function = FUNCTIONS[settings.function]
        self.outputs = tuple(self._function.exact)
        self.seeded = settings.noise > 0

    def identity(self, request: Request) -> object:
        seed = self._settings.seed if request.seed is None else request.seed
        return {
            "function": self._settings.function,
            "point": self._point(request),
            "accuracy": float(_accuracy(request.level)),
            "noise": [self._settings.noise, seed] if self.seeded else None,
        }

    def evaluate(self, request: Request, folder: Path) -> Outcome:
        try:
            outputs = self._blend(self._point(request), _accuracy(request.level))
        except (ArithmeticError, ValueError) as error:
            reason = f"{self._settings.function} is not defined at this design: {error}"
            raise EvaluationError(reason, repeatable=True) from error
        if self.seeded:
            rng = random.Random(repr(self.identity(request)))
            outputs = {name: rng.gauss(y, self._settings.noise) for name, y in outputs.items()}
        return Outcome(outputs)

    def _point(self, request: Request) -> list[float]:
        return [float(request.design[name]) for name in self._function.bounds]

    def _blend(self, point: list[float], accuracy: float) -> dict[str, float]:
        exact = {name: formula(*point) for name, formula in self._function.exact.items()}
        if accuracy == 1 or self._function.cheap is None:
            return exact
        return {
            name: accuracy * exact[name] + (1 - accuracy) * formula(*point)
            for name, formula in self._function.cheap.items()
        }


def build(settings: Settings, context: Context) -> Problem:
    name, given = settings.function, context.space.all_names
    variables = FUNCTIONS[name].bounds
    for variable in given:
        if variable not in variables and not context.space.formulas:
            raise InputError(
                f"space.variables.{variable}: {name} has no such variable. "
                f"{suggest(variable, variables)}"
            )
    if missing := [variable for variable in variables if variable not in given]:
        raise InputError(
            f"space.variables lacks {', '.join(missing)}, which {name} needs. "
            "Give each its bounds or a `fixed` value."
        )
    for variable in variables:
        options = (
            context.space.described[variable].choices if variable in context.space.names else ()
        )
        if any(isinstance(option, str) for option in (context.space.centre[variable], *options)):
            raise InputError(f"space.variables.{variable}: {name} takes numbers, not text.")
    for case in filter(context.cases.get, context.cases):
        raise InputError(f"cases.{case}: the test function {name} has no settings for a case.")
    for level in context.levels:
        _check_level(level, name)
    return AnalyticProblem(settings)


def _accuracy(level: Level) -> float:
    return level.settings.get("accuracy", 1.0)


def _check_level(level: Level, function: str) -> None:
    key = f"fidelity.levels.{level.name}"
    for setting in level.settings:
        if setting != "accuracy":
            raise InputError(
                f"{key}.{setting}: {function} has no such setting. {suggest(setting, ['accuracy'])}"
            )
    accuracy = _accuracy(level)
    if type(accuracy) not in (int, float) or not 0 <= accuracy <= 1:
        raise InputError(f"{key}.accuracy must be a number from 0 to 1, not {accuracy!r}.")
    if accuracy < 1 and FUNCTIONS[function].cheap is None:
        raise InputError(f"{key}.accuracy: {function} has no cheap version. Remove the level.")

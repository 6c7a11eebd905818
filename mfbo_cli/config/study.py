"""A checked config, as the values that the library takes."""

import math
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from mfbo_cli.config.parse import parse
from mfbo_cli.config.schema import Config, FidelitySection, SpaceSection
from mfbo_cli.design.columns import RESERVED_COLUMNS
from mfbo_cli.design.goals import Goals, Objective
from mfbo_cli.design.levels import Level, Levels
from mfbo_cli.design.space import MAX_VARIABLES, Space, Variable
from mfbo_cli.errors import InputError, suggest
from mfbo_cli.optimization.settings import Strategy
from mfbo_cli.problems.base import Context, Problem
from mfbo_cli.problems.kinds import kind_module

# Until run times are in, a level of unknown cost is taken to cost this share of the next.
_GUESSED_COST_RATIO = 0.1


@dataclass(frozen=True)
class Study:
    config: Config
    problem_settings: Any
    space: Space
    levels: Levels
    goals: Goals

    @classmethod
    def from_config(cls, data: dict[str, Any]) -> "Study":
        """Check plain config data. The simulator's own files are not needed until `problem` is."""
        config = parse(Config, data)
        module = kind_module(config.problem)
        settings = parse(module.Settings, config.problem, "problem")
        levels, goals = _levels(config.fidelity), _goals(config)
        if not config.space.variables and hasattr(module, "infer_variables"):
            found = module.infer_variables(settings, levels, goals.outputs, Path(config.study_dir))
            config = replace(config, space=parse(SpaceSection, {"variables": found}, "space"))
        space = _space(config.space)
        _check_names(space, levels)
        return cls(config, settings, space, levels, goals)

    def to_config(self) -> dict[str, Any]:
        """Plain data with every default written out, so that it outlives a change of defaults."""
        return _with_lists(asdict(self.config) | {"problem": asdict(self.problem_settings)})

    @property
    def kind(self) -> str:
        return self.config.problem["kind"]

    @cached_property
    def problem(self) -> Problem:
        config = self.config
        context = Context(
            self.space, self.levels, Path(config.study_dir), self.goals.outputs, config.material
        )
        problem: Problem = kind_module(config.problem).build(self.problem_settings, context)
        asked = [("objective", objective.name) for objective in self.goals.objectives]
        asked += [("constraints", constraint.name) for constraint in self.goals.constraints]
        asked += [("sensitivity.outputs", name) for name in config.sensitivity.outputs or ()]
        for key, name in asked:
            if problem.outputs and name not in problem.outputs:
                advice = suggest(name, problem.outputs)
                raise InputError(f"{key}: the problem has no output '{name}'. {advice}")
        return problem

    @property
    def strategy(self) -> Strategy:
        config = self.config
        return Strategy(
            kernel=config.kernel, acq=config.acq, surrogate=config.surrogate, budget=config.budget
        )

    @property
    def chosen_levels(self) -> list[Level]:
        """The levels that `levels=` names, from the cheapest."""
        names = self.config.levels or self.levels.names
        for name in names:
            if name not in self.levels.names:
                advice = suggest(name, self.levels.names)
                raise InputError(f"levels: there is no level '{name}'. {advice}")
        return [level for level in self.levels if level.name in names]

    @property
    def inputs(self) -> list[Path]:
        given = self.config.input or ()
        return [Path(given)] if isinstance(given, str) else [Path(path) for path in given]


def _space(section: SpaceSection) -> Space:
    if len(section.variables) > MAX_VARIABLES:
        raise InputError(f"space.variables has more than the limit of {MAX_VARIABLES} variables.")
    variables, fixed = [], {}
    for name, entry in section.variables.items():
        key = f"space.variables.{name}"
        if entry.low is not None and entry.high is not None:
            variable = Variable(name, entry.low, entry.high, entry.scale, entry.type)
        elif entry.fixed is None:
            raise InputError(f"{key} needs `low` and `high`, or `fixed`.")
        if entry.fixed is None:
            variables.append(variable)
        elif not math.isfinite(entry.fixed) or (entry.type == "int" and entry.fixed % 1):
            raise InputError(f"{key}.fixed must be a finite {entry.type}, not {entry.fixed:g}.")
        else:
            fixed[name] = int(entry.fixed) if entry.type == "int" else float(entry.fixed)
    if not variables:
        raise InputError(
            "space.variables has nothing to search. "
            "Give at least one variable as NAME: {low: 0, high: 1}, without `fixed`."
        )
    return Space(tuple(variables), fixed)


def _levels(section: FidelitySection) -> Levels:
    levels: list[Level] = []
    for name, entry in reversed(section.levels.items()):
        key = f"fidelity.levels.{name}.cost"
        if "cost" not in entry and len(section.levels) > 1:
            raise InputError(f"{key} is missing. Give a number above 0, or `measured`.")
        settings = {setting: value for setting, value in entry.items() if setting != "cost"}
        if entry.get("cost") == "measured":
            guess = levels[-1].cost * _GUESSED_COST_RATIO if levels else 1.0
            levels.append(Level(name, guess, settings, measured=True))
        else:
            levels.append(Level(name, parse(float, entry.get("cost", 1), key), settings))
    return Levels(reversed(levels))


def _goals(config: Config) -> Goals:
    given = config.objective or ()
    objectives = (given,) if isinstance(given, Objective) else given
    if len({objective.name for objective in objectives}) < len(objectives):
        raise InputError("objective names one output twice. List each once.")
    return Goals(objectives, config.constraints or ())


def _check_names(space: Space, levels: Levels) -> None:
    for name in space.all_names:
        if name in RESERVED_COLUMNS or not name.strip():
            raise InputError(
                f"space.variables: '{name}' cannot name a variable, as the tables use "
                f"{', '.join(RESERVED_COLUMNS)} themselves. Rename it."
            )
        for level in levels:
            if name in level.settings:
                raise InputError(
                    f"'{name}' is both a variable and a setting of fidelity.levels.{level.name}. "
                    "Rename one."
                )


def _with_lists(data: Any) -> Any:
    if isinstance(data, dict):
        return {key: _with_lists(value) for key, value in data.items()}
    return [_with_lists(item) for item in data] if isinstance(data, list | tuple) else data

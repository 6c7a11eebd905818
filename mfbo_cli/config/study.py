"""A checked config, as the values that the library takes."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from mfbo_cli.config.cases import check_cases
from mfbo_cli.config.coupon import with_coupon_read
from mfbo_cli.config.fitted import with_fitted_values
from mfbo_cli.config.measurements import as_measured, read_measurements
from mfbo_cli.config.parse import parse, plain
from mfbo_cli.config.schema import Config, FidelitySection, Robust
from mfbo_cli.config.space import SpaceSection, build_space
from mfbo_cli.design.bounds import Limits, movable_bounds
from mfbo_cli.design.cases import Cases, in_every_case
from mfbo_cli.design.columns import KEY_COLUMNS
from mfbo_cli.design.formula import Formula
from mfbo_cli.design.goals import Goals, Objective
from mfbo_cli.design.levels import Level, Levels
from mfbo_cli.design.misfit import MISFIT, Misfit
from mfbo_cli.design.outputs import OutputRules
from mfbo_cli.design.ranking import Ranking
from mfbo_cli.design.samplers import Sampler
from mfbo_cli.design.space import Design, Space
from mfbo_cli.design.trials import Evaluation, Trial
from mfbo_cli.design.uncertainty import at_means, nominal
from mfbo_cli.errors import InputError, suggest
from mfbo_cli.optimization.settings import Strategy
from mfbo_cli.problems.base import Context, Problem
from mfbo_cli.problems.kinds import kind_module
from mfbo_cli.problems.specimen import has_specimen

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
        config = parse(Config, with_coupon_read(with_fitted_values(data)))
        if config.measurements:
            read = read_measurements(config.measurements, Path(config.study_dir), _cases(config))
            config = replace(config, measurements=read)
        section, _ = _split_fail_if(config.problem)
        module = kind_module(section)
        settings = parse(module.Settings, section, "problem")
        levels, goals = _levels(config.fidelity), _goals(config)
        if not config.space.variables and hasattr(module, "infer_variables"):
            named = (name for f in goals.formulas.values() for name in f.names)
            outputs = [
                n for n in dict.fromkeys([*goals.outputs, *named]) if not goals.formula_behind(n)
            ]
            found = module.infer_variables(
                settings, levels, outputs, Path(config.study_dir), goals.cases
            )
            variables = parse(SpaceSection, {"variables": found}, "space").variables
            config = replace(config, space=replace(config.space, variables=variables))
        space = build_space(
            config.space, may_be_fixed=has_specimen(settings) or bool(config.space.variables)
        )
        _check_names(space, levels)
        check_cases(_cases(config), space, levels)
        goals = replace(goals, variables=tuple(space.all_names))
        # In a robust search the optimiser does not choose what a distribution gives.
        is_drawn = config.robust.enabled or goals.are_statistical
        inputs = space.certain_names if is_drawn else space.all_names
        goals = replace(goals, exact=OutputRules(space, goals).exact(inputs))
        study = cls(config, settings, space, levels, goals)
        _ = study.rules
        return study._with_sensitivity_budget() if config.sensitivity.budget == "auto" else study

    def _with_sensitivity_budget(self) -> "Study":
        """What the default sample would cost, as a number that a resumed run can raise."""
        each = math.fsum(self.levels.relative_cost(level.name) for level in self.chosen_levels)
        budget = float(f"{Sampler().size(self.space.dimension) * each:.12g}")
        settings = replace(self.config.sensitivity, budget=budget)
        return replace(self, config=replace(self.config, sensitivity=settings))

    def to_config(self) -> dict[str, Any]:
        """Plain data with every default written out, so that it outlives a change of defaults."""
        data = plain(self.config) | {"problem": plain(self.problem_settings)}
        variables = self.config.space.variables
        data["space"]["variables"] = {name: plain(v.given()) for name, v in variables.items()}
        if self.config.measurements:
            data["measurements"] = [plain(each.given()) for each in self.config.measurements]
        if formulas := [rule.text for rule in self.rules.fail_if]:
            data["problem"]["fail_if"] = [*formulas, *data["problem"].get("fail_if", ())]
        return data

    def check_new(self) -> None:
        """Refuse what a stored run may have, and must still open with, but a new one may not."""
        listed = list(self.config.fidelity.levels)
        if any(level.measured for level in self.levels) and self.levels.target.name != listed[-1]:
            raise InputError(
                f"fidelity.levels mixes stated and measured costs, so it is unclear whether "
                f"'{listed[-1]}' or '{self.levels.target.name}' is the target. Give every level a "
                "number, or list them from the cheapest and give every one `cost: measured`."
            )

    @property
    def kind(self) -> str:
        return self.problem_settings.kind

    @property
    def cases(self) -> Cases:
        return _cases(self.config)

    @property
    def has_one_body(self) -> bool:
        """Whether a design is one solid, to draw and export. With cases it may be several."""
        return has_specimen(self.problem_settings) and not self.cases

    @property
    def simulated_cases(self) -> Cases:
        """Those that are each an evaluation of their own. A table or a lab gives all at once."""
        return {} if self.problem.gives_all_cases else self.cases

    @property
    def declared_outputs(self) -> tuple[str, ...]:
        """The simulator's outputs in every case, where they are known before it has run."""
        return in_every_case(self.problem.outputs or (), self.cases)

    @cached_property
    def rules(self) -> OutputRules:
        _, formulas = _split_fail_if(self.config.problem)
        fail_if = tuple(Formula(text, "problem.fail_if") for text in formulas)
        return OutputRules(self.space, self.goals, fail_if)

    @property
    def simulated_outputs(self) -> tuple[str, ...]:
        """What the simulator, or a table of results, must give."""
        return self.rules.simulated

    def completed(self, evaluation: Evaluation) -> Evaluation:
        """A simulator's result with its derived outputs, or as a failure if `fail_if` says so."""
        return self.rules.completed(evaluation)

    @property
    def under_scatter(self) -> bool:
        """Whether a search judges designs by all their made parts, and tries single parts."""
        return self.goals.are_statistical or bool(self.config.robust.enabled and self.space.scatter)

    @property
    def robust(self) -> Robust:
        """A search under scatter draws seeds and random inputs itself, and needs no re-test."""
        robust = self.config.robust
        return replace(robust, enabled=False) if self.under_scatter else robust

    @cached_property
    def search_space(self) -> Space:
        """The space that `optimize` moves in, where uncertain variables stay at their means."""
        return self.space if self.only_explores else at_means(self.space)

    @property
    def only_explores(self) -> bool:
        """Whether `optimize` has no objective, and seeks an accurate surrogate alone."""
        return self.config.acq.explores and not self.goals.objectives

    def searched(self, design: Design) -> Design:
        """A trial's design as the search sees it: in a robust one, whatever was drawn for it."""
        return nominal(self.space, design) if self.robust.enabled else design

    def may_recommend(self, trial: Trial) -> bool:
        """Earlier results, which cost nothing, a lab's and the baseline may not be allowed."""
        if self.under_scatter:  # One lucky part says nothing of its design.
            return False
        design = self.searched(trial.design)
        if trial.cost and self.kind != "manual" and design != self.space.baseline_design:
            return True
        is_searched = len(self.space.uncertain) < self.space.dimension
        return (self.search_space if is_searched else self.space).violation(design) is None

    def ranking(self, evaluations: Iterable[Evaluation]) -> Ranking:
        """Of the target's results that may be recommended."""
        return Ranking(self.goals, self.levels.target.name, self.may_recommend).add(evaluations)

    def movable_bounds(self, design: Design, accepted: Mapping[str, Limits]) -> list[str]:
        """The bounds that `design` lies on and that could be wider.

        `accepted` are the problem's `accepted_ranges`, which a report takes from the run's folder.
        """
        stated = {name: entry.accepted_range for name, entry in self.config.space.variables.items()}
        declared = getattr(self.problem_settings, "accepted_ranges", {})
        return movable_bounds(self.space, design, (stated, declared, accepted))

    @cached_property
    def units(self) -> dict[str, str]:
        """Of the variables and outputs that state one."""
        named = [(limit.name, limit.unit) for limit in self.goals.constraints]
        named += [(objective.name, objective.unit) for objective in self.goals.objectives]
        derived = (self.config.derived or {}).items()
        named += [(name, entry.unit) for name, entry in derived if not isinstance(entry, str)]
        return {**self.space.units, **{name: unit for name, unit in named if unit}}

    @cached_property
    def problem(self) -> Problem:
        config = self.config
        context = Context(
            self.space,
            self.levels,
            Path(config.study_dir),
            self.simulated_outputs,
            config.material,
            self.cases,
        )
        problem: Problem = kind_module(config.problem).build(self.problem_settings, context)
        if not (given := [*(problem.outputs or ()), *(problem.curves or ())]):
            return problem
        self.rules.check_names(given)
        if problem.curves is not None:
            self.rules.check_kinds(problem.curves)
        known = self.rules.known_names(given)
        asked = [("objective", objective.name) for objective in self.goals.objectives]
        asked += [("constraints", constraint.name) for constraint in self.goals.constraints]
        asked += [("sensitivity.outputs", name) for name in config.sensitivity.outputs or ()]
        for key, name in asked:
            if name not in known:
                advice = suggest(name, known)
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


def _levels(section: FidelitySection) -> Levels:
    stated: dict[str, float] = {}
    for name, entry in section.levels.items():
        key = f"fidelity.levels.{name}.cost"
        if "cost" not in entry and len(section.levels) > 1:
            raise InputError(f"{key} is missing. Give a number above 0, or `measured`.")
        if entry.get("cost") != "measured":
            stated[name] = parse(float, entry.get("cost", 1), key)
    costs = _with_guesses(list(section.levels), stated)
    return Levels(
        Level(
            name, costs[name], {k: v for k, v in entry.items() if k != "cost"}, name not in stated
        )
        for name, entry in section.levels.items()
    )


def _with_guesses(names: list[str], stated: dict[str, float]) -> dict[str, float]:
    """A measured cost is a tenth of the next level's, but stays above the stated ones before it."""
    costs, above = dict(stated), 1 / _GUESSED_COST_RATIO
    for place, name in reversed(list(enumerate(names))):
        floor = max((stated.get(earlier, 0.0) for earlier in names[:place]), default=0.0)
        guess = above * _GUESSED_COST_RATIO
        if place < len(names) - 1 and guess <= floor < above:
            guess = math.sqrt(above * floor)
        above = costs.setdefault(name, guess)
    return costs


def _goals(config: Config) -> Goals:
    given = config.objective or ()
    objectives = (given,) if isinstance(given, Objective) else given
    if len({objective.name for objective in objectives}) < len(objectives):
        raise InputError("objective names one output twice. List each once.")
    derived = {
        name: entry if isinstance(entry, str) else entry.formula
        for name, entry in (config.derived or {}).items()
    }
    misfit = (config.measurements and Misfit.of([*map(as_measured, config.measurements)])) or None
    if misfit and MISFIT in derived:
        raise InputError("derived.misfit has the name that `measurements` give. Rename it.")
    derived |= {MISFIT: misfit.text} if misfit else {}
    cases = tuple(_cases(config))
    return Goals(objectives, config.constraints or (), derived, cases=cases, misfit=misfit)


def _cases(config: Config) -> Cases:
    return {name: settings or {} for name, settings in (config.cases or {}).items()}


def _split_fail_if(section: dict[str, Any]) -> tuple[dict[str, Any], list[str]]:
    """Formulas hold for every kind of problem. Other rules are left for the kind to read."""
    given = section.get("fail_if") or []
    rules = given if isinstance(given, list | tuple) else [given]
    rest = {key: value for key, value in section.items() if key != "fail_if"}
    if own := [rule for rule in rules if not isinstance(rule, str)]:
        rest["fail_if"] = own
    return rest, [rule for rule in rules if isinstance(rule, str)]


def _check_names(space: Space, levels: Levels) -> None:
    for name in space.all_names:
        if name in KEY_COLUMNS or not name.strip():
            raise InputError(
                f"space.variables: '{name}' cannot name a variable, as the tables use "
                f"{', '.join(KEY_COLUMNS)} themselves. Rename it."
            )
        for level in levels:
            if name in level.settings:
                raise InputError(
                    f"'{name}' is both a variable and a setting of fidelity.levels.{level.name}. "
                    "Rename one."
                )

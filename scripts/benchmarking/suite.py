"""The problems of the optimiser benchmark, and the record of one run on one of them."""

import math
import random
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import numpy as np

from benchmarking.rough_problems import ROUGH, Minimisation
from benchmarking.set_aside_problems import SET_ASIDE
from mfbo_cli.design.levels import Level, Levels
from mfbo_cli.design.space import Array, Design, Space, Variable
from mfbo_cli.design.trials import Trial
from mfbo_cli.problems.base import Context, Request
from mfbo_cli.problems.functions import FUNCTIONS, Formula, hartmann

INITIAL, BUDGET = 6.0, 20.0
"""The cost of the initial design and of a whole run, in evaluations of the target."""

ROUGH_BUDGET = 25.0

SOLVED = 1e-4
"""A regret at which a run stops: differences below it would count for much and mean nothing."""


def two_levels(cheap_cost: float = 0.1) -> Levels:
    return Levels([Level("low", cheap_cost), Level("high", 1.0)])


@dataclass(frozen=True)
class Case:
    """A problem to maximise. Regret is 0 at its `best` value and 1 at its median, `typical`."""

    space: Space
    evaluate: Callable[[Design, str], float]
    best: float
    typical: float
    misleading: bool = False
    levels: Levels = field(default_factory=two_levels)
    candidates: Sequence[Design] | None = None
    budget: float = BUDGET

    def regret(self, design: Design) -> float:
        return max(SOLVED, (self.best - self.evaluate(design, "high")) / (self.best - self.typical))


@dataclass
class Run:
    """What a method has paid for. It ends at the regret `goal`.

    `found` has (cost so far, regret) for each target-level evaluation, in order.
    """

    case: Case
    budget: float
    spent: float = 0.0
    trials: list[Trial] = field(default_factory=list)
    values: list[float] = field(default_factory=list)
    found: list[tuple[float, float]] = field(default_factory=list)
    goal: float = SOLVED

    @property
    def solved(self) -> bool:
        return any(regret <= self.goal for _, regret in self.found)

    def evaluate(self, design: Design, level: str) -> float:
        self.trials.append(Trial(design, level, self.case.levels.relative_cost(level)))
        self.spent = round(self.spent + self.trials[-1].cost, 9)
        if self.spent > self.budget:
            raise RuntimeError(f"The method spent {self.spent} of a budget of {self.budget}.")
        self.values.append(self.case.evaluate(design, level))
        if level == "high":
            self.found.append((self.spent, self.case.regret(design)))
        return self.values[-1]

    def data(self) -> tuple[Array, Array, Array]:
        """The points in the unit cube, 1 for each at the target level or else 0, and the values."""
        points = self.case.space.to_unit([trial.design for trial in self.trials])
        at_target = np.array([trial.level == "high" for trial in self.trials], dtype=float)
        return points, at_target, np.array(self.values)


# The sign that makes each function one to maximise, and its best value.
OPTIMA = {
    "forrester": (-1, -6.020740055767),
    "branin": (-1, 0.397887357730),
    "currin": (1, 13.798722044728),
    "park": (1, 25.589254158606),
    "borehole": (1, 309.575587660408),
    "hartmann3": (-1, -3.862779787333),
    "hartmann6": (-1, -3.322368011416),
}


def analytic_case(name: str, cheap: Formula | None = None, misleading: bool = False) -> Case:
    function = FUNCTIONS[name]
    sign, best = OPTIMA[name]
    formulas = {"low": cheap or _usual_cheap(name), "high": function.exact["y"]}
    space = Space(tuple(Variable(v, *bounds) for v, bounds in function.bounds.items()))

    def evaluate(design: Design, level: str) -> float:
        return sign * formulas[level](*space.key(design))

    return Case(space, evaluate, sign * best, _median(space, evaluate, 2000), misleading)


def rough_case(problem: Minimisation) -> Case:
    space = Space(tuple(Variable(f"x{i}", *bounds) for i, bounds in enumerate(problem.bounds, 1)))

    def evaluate(design: Design, level: str) -> float:
        return -float(problem.function(np.array([design[name] for name in space.names]), level))

    typical, levels = _median(space, evaluate, 400), two_levels(problem.cheap_cost)
    return Case(space, evaluate, -problem.optimum, typical, levels=levels, budget=ROUGH_BUDGET)


def _median(space: Space, evaluate: Callable[[Design, str], float], count: int) -> float:
    sample = space.from_unit(np.random.default_rng(0).random((count, space.dimension)))
    return float(np.median([evaluate(design, "high") for design in sample]))


def cofs_case(path: Path) -> Case:
    from mfbo_cli.problems import table

    levels = two_levels(0.065)
    settings = table.Settings(path=str(path), columns={"low": "LF", "high": "HF"})
    bounds = table.infer_variables(settings, levels, ["y"], Path.cwd())
    space = Space(tuple(Variable(name, b["low"], b["high"]) for name, b in bounds.items()))
    problem = table.build(settings, Context(space, levels, Path.cwd(), ("y",)))

    def evaluate(design: Design, level: str) -> float:
        return problem.evaluate(Request(design, levels[level]), Path()).outputs["y"]

    values = [evaluate(design, "high") for design in problem.candidates]
    typical = float(np.median(values))
    return Case(space, evaluate, max(values), typical, False, levels, problem.candidates)


def suite(
    cofs: Path | None, names: Sequence[str] | None = None, set_aside: bool = False
) -> dict[str, Case]:
    """The named problems, or all: of the suite, or of those that are set aside from tuning."""
    makers = _rough_makers(SET_ASIDE) if set_aside else _smooth_makers() | _rough_makers(ROUGH)
    if cofs and not set_aside:
        makers["cofs"] = partial(cofs_case, cofs)
    if unknown := sorted(set(names or ()) - set(makers)):
        raise SystemExit(f"No such problem: {', '.join(unknown)}. Choose from {', '.join(makers)}.")
    return {name: makers[name]() for name in names or makers}


def _rough_makers(problems: dict[str, Minimisation]) -> dict[str, Callable[[], Case]]:
    return {name: partial(rough_case, problem) for name, problem in problems.items()}


def _smooth_makers() -> dict[str, Callable[[], Case]]:
    def opposed(*x: float) -> float:
        return -_usual_cheap("currin")(*x)

    def noisy(*x: float) -> float:
        return random.Random(repr(x)).gauss(_usual_cheap("hartmann3")(*x), 0.2)

    def rescaled(*x: float) -> float:
        return 1e6 + 1e4 * _usual_cheap("branin")(*x)

    def unrelated(x1: float, x2: float) -> float:
        return 50 + 40 * math.sin(x1 / 2 + 1) * math.cos(x2 / 3)

    wrong_well = partial(hartmann, depths=(3.2, 3.0, 1.2, 1.0))
    return {name: partial(analytic_case, name) for name in OPTIMA} | {
        "currin_opposed": partial(analytic_case, "currin", opposed),
        "hartmann3_noisy": partial(analytic_case, "hartmann3", noisy),
        "branin_rescaled": partial(analytic_case, "branin", rescaled),
        "hartmann3_dear": lambda: replace(analytic_case("hartmann3"), levels=two_levels(0.5)),
        "branin_bargain": lambda: replace(analytic_case("branin"), levels=two_levels(0.01)),
        "hartmann3_misleading": partial(analytic_case, "hartmann3", wrong_well, misleading=True),
        "branin_unrelated": partial(analytic_case, "branin", unrelated, misleading=True),
    }


def _usual_cheap(name: str) -> Formula:
    cheap = FUNCTIONS[name].cheap
    assert cheap is not None
    return cheap["y"]

"""Modelling the outputs behind a formula, against modelling its value. Run it again to resume.

python scripts/benchmark_composite.py [--tuning] [--proposals]
"""

import argparse
import math
import time
import tracemalloc
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from statistics import median

import numpy as np
import torch
from benchmarking.methods import strategy_of
from benchmarking.records import Record, print_table, read_records, run_missing
from benchmarking.savings import better_baseline, cost_to_reach
from benchmarking.structured_problems import SET_ASIDE, TUNING, Structured
from benchmarking.suite import two_levels

from mfbo_cli import Budget, Evaluation, Goals, Levels, Objective, Optimizer, Trial, initial_trials
from mfbo_cli.design.outputs import OutputRules
from mfbo_cli.design.space import Space, Variable

BUDGET = 40.0
SOLVED = 1e-3
"""A gap from the optimum at which a run ends."""
PLAIN = "surrogate.composite=false"
METHODS = {"plain": [PLAIN], "logei": [PLAIN, "acq=logei"], "one level": [], "two levels": []}


class Study:
    def __init__(self, problem: Structured) -> None:
        self._problem = problem
        self.space = Space(tuple(Variable(f"x{i}", 0, 1) for i in range(problem.dimension)))
        self.goals = Goals((Objective("y", "min"),), derived={"y": problem.formula})
        self._rules = OutputRules(self.space, self.goals)

    def evaluate(self, trial: Trial) -> Evaluation:
        found = self._problem.simulate(np.array([*trial.design.values()]), trial.level == "low")
        numbers = {name: float(value) for name, value in found.items() if not np.ndim(value)}
        curves = {name: value.tolist() for name, value in found.items() if np.ndim(value)}
        return self._rules.completed(Evaluation(trial, numbers, curves=curves))


def search(
    problem: Structured, overrides: Sequence[str], levels: Levels, seed: int, goal: float
) -> Record:
    """The cost and the relative gap from the optimum after each gain, until the gap is `goal`."""
    study, strategy = Study(problem), replace(strategy_of(*overrides), budget=Budget(total=BUDGET))
    optimizer = Optimizer(study.space, levels, study.goals, strategy, seed=seed)
    start = iter(
        initial_trials(
            study.space,
            levels,
            strategy.budget,
            "sobol",
            seed,
            goals=study.goals,
            composite=strategy.may_compose(noisy=False),
        )
    )
    found, spent, best = [], 0.0, math.inf
    while best > goal and (trial := next(start, None) or optimizer.ask()):
        optimizer.tell(result := study.evaluate(trial))
        spent = round(spent + trial.cost, 9)
        if trial.level == "high" and (gap := result.outputs["y"] / problem.optimum - 1) < best:
            found.append((spent, best := max(gap, SOLVED)))
    return {"found": found}


def compare(
    problems: Mapping[str, Structured], seeds: range, results: Path, methods: Sequence[str]
) -> None:
    def baseline(problem: str, *methods: str) -> tuple[float, float]:
        records = read_records(results)
        runs = {method: [records[problem, method, seed] for seed in seeds] for method in methods}
        return better_baseline(runs, BUDGET)[:2]

    def run(problem: str, method: str, seed: int) -> Record:
        name, *overrides = method.split("; ")
        levels = two_levels() if name == "two levels" else Levels([two_levels().target])
        goal = SOLVED if PLAIN in METHODS[name] else baseline(problem, "plain", "logei")[0]
        return search(problems[problem], METHODS[name] + overrides, levels, seed, goal)

    for some in (["plain", "logei"], methods):
        run_missing(results, [(p, m, s) for p in problems for m in some for s in seeds], run)
    records, rows, ratios = read_records(results), [], []
    for problem in problems:
        gap, cost = baseline(problem, "plain", "logei")
        costs = [cost_to_reach([records[problem, m, s] for s in seeds], gap) for m in methods]
        ratios.append([each / cost for each in costs])
        cells = (f"{each:.1f} ({each / cost:.2f})" for each in costs)
        rows.append([problem, f"{gap:.2%}", f"{cost:g}", *cells])
    rows.append(["median", "", "", *(f"{ratio:.2f}" for ratio in np.median(ratios, axis=0))])
    header = ["Problem", "Plain: final gap", "Its cost", *methods]
    print_table("Cost to reach the plain model's final median gap, and its ratio", header, rows)


def time_proposals() -> None:
    """The worst of a response over a band, from one number and from curves of it."""

    def response(points: int) -> Structured:
        def simulate(u: np.ndarray, rough: bool) -> dict[str, np.ndarray]:
            w = np.linspace(0, 1, max(points, 10))
            error = np.sin(3 * w + u[0]) * u[1] + u[2] * w * np.exp(u[3] * w) - 0.4 - w
            return {"error": error if points > 1 else abs(error).max()}

        return Structured(4, simulate, "max(abs(error))" if points > 1 else "error", math.nan)

    levels, strategy = Levels([two_levels().target]), strategy_of("budget.total=60")
    rows, first = [], None
    for points in (1, 10, 1000, 10_000):
        study, seconds = Study(response(points)), []
        optimizer = Optimizer(study.space, levels, study.goals, strategy)
        for design in study.space.from_unit(np.random.default_rng(0).random((20, 4))):
            optimizer.tell(study.evaluate(Trial(design, "high", 1.0)))
        for step in range(13):
            if step == 12:
                tracemalloc.start()
            start, trial = time.process_time(), optimizer.ask()
            seconds.append(time.process_time() - start)
            assert trial is not None
            optimizer.tell(study.evaluate(trial))
        megabytes = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        first = first or median(seconds[:-1])
        took = median(seconds[:-1])
        rows.append([str(points), f"{took:.2f}", f"{took / first:.1f}", f"{megabytes:.1f}"])
    header = ["Outputs", "Median time (s)", "Over one output's", "Peak of NumPy's memory (MB)"]
    print_table("A proposal from 20 to 32 results", header, rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("overrides", nargs="*", help="for the composite runs")
    parser.add_argument("--results", type=Path, default=Path("outputs/benchmark-composite.jsonl"))
    parser.add_argument("--tuning", action="store_true", help="other problems, and seeds from 100")
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--problems", nargs="+", help="default: all")
    parser.add_argument("--levels", nargs="+", type=int, choices=[1, 2], default=[1, 2])
    parser.add_argument("--proposals", action="store_true", help="time proposals instead")
    given = parser.parse_args()
    torch.set_num_threads(1)
    if given.proposals:
        time_proposals()
        return
    problems, first = (TUNING, 100) if given.tuning else (SET_ASIDE, 0)
    names = {1: "one level", 2: "two levels"}
    compare(
        {name: problems[name] for name in given.problems or problems},
        range(first, first + given.seeds),
        given.results,
        ["; ".join([names[count], *given.overrides]) for count in given.levels],
    )


if __name__ == "__main__":
    main()

"""Probabilities of failure and reliable designs, against brute force.

python scripts/benchmark_scatter.py propagate
python scripts/benchmark_scatter.py search

Run it again to resume. FORM's columns need OpenTURNS: `pip install openturns`.
"""

import argparse
import math
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from benchmarking import reliability_problems as problems
from benchmarking.records import Record, print_table, read_records, run_missing
from scipy import stats

from mfbo_cli.config.parse import parse
from mfbo_cli.config.space import SpaceSection, build_space
from mfbo_cli.design.goals import Constraint, Goals, Objective
from mfbo_cli.design.levels import Level, Levels
from mfbo_cli.design.space import Space
from mfbo_cli.design.trials import Evaluation
from mfbo_cli.design.uncertainty import at_means
from mfbo_cli.optimization.policy.initial import initial_trials
from mfbo_cli.optimization.settings import Budget
from mfbo_cli.uncertainty.parts import first_part
from mfbo_cli.uncertainty.propagation import Propagation
from mfbo_cli.uncertainty.search import ScatterSearch
from mfbo_cli.uncertainty.settings import PropagateSettings

STATES = problems.TUNING_STATES | problems.REPORTED_STATES
DESIGNS = problems.TUNING_DESIGNS | problems.REPORTED_DESIGNS
CHEAP_COST = 0.1


def space_of(variables: problems.Variables) -> Space:
    return build_space(parse(SpaceSection, {"variables": variables}))


def propagate(problem: str, method: str, seed: int) -> Record:
    state, costs = STATES[problem], {"fine": 1.0}
    functions = {"fine": state.function}
    if method != "alone":
        costs, functions["coarse"] = {"coarse": CHEAP_COST} | costs, state.cheap(method)
    space, goals = space_of(state.variables), Goals((), (Constraint("g", min=0),))
    study = Propagation(space, costs, goals, space.complete({}), PropagateSettings(50), seed=seed)
    results: list[Evaluation] = []
    while trials := study.next_round(results):
        results += [Evaluation(t, {"g": float(functions[t.level](**t.design))}) for t in trials]
    summary = study.summary(results)
    assert summary is not None
    risk, spread = summary.risks[0], summary.spreads["g"]
    return {
        "risk": [risk.violation, risk.low, risk.high],
        "mean": [spread.mean, spread.mean_conf],
        "cost": sum(result.trial.cost for result in results),
        "sampled": risk.method == "sampling",
    }


def monte_carlo_cost(probability: float, error: float) -> int:
    """The draws at which the median relative error is `error`, by the normal approximation."""
    return math.ceil((stats.norm.ppf(0.75) / error) ** 2 * (1 - probability) / probability)


def form(state: problems.LimitState) -> tuple[float, int] | None:
    """The probability and the evaluations of whichever of OpenTURNS's solvers does best."""
    try:
        import openturns as ot
    except ImportError:
        return None
    ot.Log.Show(ot.Log.NONE)
    dimension, truth, found = len(state.variables), state.probability(), []
    for solver in (ot.AbdoRackwitz(), ot.SQP(), ot.Cobyla()):
        seen: set[tuple[float, ...]] = set()

        def limit_state(z: Any, seen: set[tuple[float, ...]] = seen) -> list[float]:
            seen.add(tuple(z))
            return [float(state.at(np.array(z)))]

        function = ot.PythonFunction(dimension, 1, limit_state)
        # Forward differences, at half the cost of its default, and tolerances to suit 20%.
        function.setGradient(ot.NonCenteredFiniteDifferenceGradient(1e-6, function.getEvaluation()))
        for name in ("Absolute", "Relative", "Residual", "Constraint"):
            getattr(solver, f"setMaximum{name}Error")(1e-2)
        solver.setStartingPoint([0.0] * dimension)
        solver.setMaximumCallsNumber(2000)
        output = ot.CompositeRandomVector(function, ot.RandomVector(ot.Normal(dimension)))
        method = ot.FORM(solver, ot.ThresholdEvent(output, ot.Less(), 0.0))
        try:
            method.run()
        except (RuntimeError, TypeError):
            continue
        found.append((method.getResult().getEventProbability(), len(seen)))
    return min(found, key=lambda f: (round(abs(f[0] / truth - 1), 2), f[1]), default=None)


def report_propagation(names: list[str], methods: list[str], runs: Any) -> None:
    rows, peers = [], []
    for name in names:
        truth = STATES[name].probability()
        mean = STATES[name].at(problems.draws(len(STATES[name].variables), 21)).mean()
        for method in methods:
            own = runs(name, method)
            value, low, high = np.array([run["risk"] for run in own]).T
            rows.append(
                [
                    name,
                    method,
                    f"{np.median(value) / truth - 1:+.1%}",
                    f"{np.median(np.abs(value / truth - 1)):.1%}",
                    f"{((low <= truth) & (truth <= high)).sum()} of {len(own)}",
                    f"{np.median(high - low) / truth / 2:.0%}",
                    str(sum(abs(run["mean"][0] - mean) <= run["mean"][1] for run in own)),
                    f"{np.median([run['cost'] for run in own]):.0f}",
                    str(sum(run["sampled"] for run in own)),
                ]
            )
        first = form(STATES[name])
        by_form = [f"{first[0] / truth - 1:+.0%}", str(first[1])] if first else ["none", ""]
        peers.append([name, f"{truth:.3g}", f"{monte_carlo_cost(truth, 0.2):,}", *by_form])
    header = [
        "Function",
        "Cheap level",
        "Error of the median",
        "Median error",
        "Intervals that hold",
    ]
    header += ["Half-width", "Means that hold", "Cost", "Fell back"]
    print_table("Probabilities at a budget of 50", header, rows)
    header = [
        "Function",
        "Probability",
        "Monte Carlo's cost for 20%",
        "FORM's error",
        "FORM's cost",
    ]
    print_table("Other methods", header, peers)


def search(problem: str, method: str, seed: int) -> Record:
    known, budget = DESIGNS[problem], Budget(total=40)
    space = space_of(known.variables)
    limits = tuple(
        Constraint(n, max=x, reliability=known.reliability) for n, x in known.limits.items()
    )
    goals = Goals((Objective("cost", "min"),), limits)
    levels = Levels([Level("fine", 1), *[Level("coarse", CHEAP_COST)] * (method != "alone")])
    searcher = ScatterSearch(space, levels, goals, budget, seed=seed)
    start = initial_trials(at_means(space), levels, budget, "sobol", seed)
    waiting = [first_part(space, trial, seed, number, False) for number, trial in enumerate(start)]
    first = next(iter(known.variables))
    while trial := waiting.pop(0) if waiting else searcher.ask():
        # The coarse level acts as if the first variable were 4% larger, and reads 10% low.
        shift, factor = (1.04, 0.9) if trial.level == "coarse" else (1, 1)
        outputs = known.function(**trial.design | {first: shift * trial.design[first]})
        searcher.tell(
            Evaluation(replace(trial), {n: factor * float(v) for n, v in outputs.items()})
        )
    verdict = searcher.verdict()
    assert verdict is not None
    cost, shares = known.judged(verdict.best.design)
    stated = [[risk.low, risk.high] for risk in verdict.best.risks if risk.limit]
    return {"cost": cost, "shares": shares, "stated": stated, "found": verdict.best.is_reliable}


@cache
def least_cost(name: str) -> float:
    return DESIGNS[name].judged(DESIGNS[name].best())[0]


def report_search(names: list[str], methods: list[str], runs: Any) -> None:
    rows = []
    for name in names:
        allowed = 1 - DESIGNS[name].reliability
        for method in methods:
            own = runs(name, method)
            gaps = np.array(
                [run["cost"] / least_cost(name) - 1 if run["found"] else 9 for run in own]
            )
            ratios = np.array([max(run["shares"]) / allowed for run in own])
            # Of the limits that are near enough to matter.
            holds = [
                low <= share <= high
                for run in own
                for share, (low, high) in zip(run["shares"], run["stated"], strict=True)
                if max(share, high) > allowed / 10
            ]
            rows.append(
                [
                    name,
                    method,
                    f"{least_cost(name):.4g}",
                    f"{np.median(gaps):+.2%}",
                    f"{gaps.max():+.1%}",
                    f"{np.median(ratios):.2f}",
                    f"{ratios.max():.2f}",
                    f"{sum(holds)} of {len(holds)}",
                    f"{np.median([run['seconds'] for run in own]):.1f}",
                ]
            )
    header = ["Problem", "Cheap level", "Best cost", "Median gap", "Worst gap"]
    header += ["Failures over allowed, median", "Worst", "Intervals that hold", "CPU seconds"]
    print_table("Reliable designs at a budget of 40", header, rows)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("part", choices=["propagate", "search"])
    parser.add_argument("--tuning", action="store_true", help="the problems that set the constants")
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--cheap", nargs="+", choices=["alone", "informative", "misleading"])
    parser.add_argument("--results", type=Path, default=Path("outputs/benchmark_scatter.jsonl"))
    arguments = parser.parse_args()
    seeds, methods = (
        range(arguments.seeds),
        arguments.cheap or ["alone", "informative", "misleading"],
    )
    if arguments.part == "propagate":
        names = list(problems.TUNING_STATES if arguments.tuning else problems.REPORTED_STATES)
        run, report = propagate, report_propagation
    else:
        names = list(problems.TUNING_DESIGNS if arguments.tuning else problems.REPORTED_DESIGNS)
        run, report, methods = search, report_search, [m for m in methods if m != "misleading"]
    run_missing(arguments.results, [(n, m, s) for n in names for m in methods for s in seeds], run)
    records = read_records(arguments.results)
    report(names, methods, lambda name, method: [records[name, method, seed] for seed in seeds])


if __name__ == "__main__":
    main()

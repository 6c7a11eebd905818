"""`mfbo calibrate` beside DFO-LS and SciPy, against NIST's certified fits, and for its intervals.

python scripts/benchmark_calibration.py runs certified coverage --nist FOLDER
"""

import argparse
import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from benchmarking.fitting_problems import SYNTHETIC, Fitting, nist, synthetic
from benchmarking.records import print_table
from scipy.optimize import least_squares

from mfbo_cli import Evaluation, calibrate, initial_trials, simulate
from mfbo_cli.calibration.estimate import Estimate, estimate
from mfbo_cli.calibration.search import LeastSquares
from mfbo_cli.config.study import Study
from mfbo_cli.design.space import Array
from mfbo_cli.runs.folder import Run

MOST_RUNS = 25
"""Times D + 1, for a race to the best fit."""
Problems = dict[str, Callable[[int], Fitting]]


def searching(problem: Fitting, budget: float, cheap: bool, seed: int) -> Iterator[LeastSquares]:
    """The search after each of its results."""
    bounds = zip(problem.low.tolist(), problem.high.tolist(), strict=True)
    points = np.c_[problem.x, problem.y].tolist()
    study = Study.from_config(
        {
            "problem": {"kind": "manual"},
            "space": {
                "variables": {f"b{i}": {"low": a, "high": b} for i, (a, b) in enumerate(bounds)}
            },
            "fidelity": {
                "levels": ({"low": {"cost": 0.1}} if cheap else {}) | {"high": {"cost": 1}}
            },
            "measurements": [{"x": "x", "y": "y", "points": points}],
            "objective": {"name": "misfit", "goal": "min"},
            "budget": {"total": budget},
        }
    )
    parts = study.space, study.levels, study.goals, study.config.budget
    search = LeastSquares(*parts, seed)
    start = iter(initial_trials(*parts[:2], parts[3], "sobol", seed, goals=study.goals))
    while trial := next(start, None) or search.ask():
        b = np.array([*trial.design.values()])
        y = problem.cheap(b) if trial.level == "low" else problem.model(b, problem.x)
        result = Evaluation(trial, curves={"x": problem.x.tolist(), "y": y.tolist()})
        search.tell(study.completed(result) if np.isfinite(y).all() else result.failed("no value"))
        yield search


def ours(problem: Fitting, seed: int, cheap: bool = False) -> float:
    for search in searching(problem, MOST_RUNS * (len(problem.best) + 1), cheap, seed):
        if best := search.recommendation():
            b = np.array([*best.trial.design.values()])
            if np.square(problem.model(b, problem.x) - problem.y).sum() <= problem.goal:
                return math.fsum(each.trial.cost for each in search.results.evaluations)
    return math.inf


class Finished(Exception):
    pass


def peer(problem: Fitting, seed: int, solve: Callable[..., object]) -> float:
    """It starts at the centre, and afresh at random whenever it ends short of the fit."""
    count, rng, runs = len(problem.best), np.random.default_rng(seed), 0
    most, start = MOST_RUNS * (count + 1), np.full(count, 0.5)

    def residuals(u: Array) -> Array:
        nonlocal runs
        runs += 1
        found = problem.model(problem.low + u * (problem.high - problem.low), problem.x) - problem.y
        if found @ found <= problem.goal or runs > most:
            raise Finished
        return found

    with suppress(Finished):
        while True:
            solve(residuals, start)
            start = rng.random(count)
    return runs if runs <= most else math.inf


def _dfo_ls(residuals: Callable[[Array], Array], start: Array) -> None:
    import dfols

    # Its default last radius, 1e-8, would spend the runs of a fresh start on a poor fit's digits.
    dfols.solve(residuals, start, bounds=(0 * start, 0 * start + 1), rhobeg=0.1, rhoend=1e-3)


def _scipy(residuals: Callable[[Array], Array], start: Array) -> None:
    least_squares(residuals, start, bounds=(0, 1), ftol=1e-3)


def runs(problems: Problems, seeds: range) -> None:
    methods: dict[str, Callable[[Fitting, int], float]] = {
        "mfbo": ours,
        "mfbo, with a cheap level": partial(ours, cheap=True),
        "DFO-LS": partial(peer, solve=_dfo_ls),
        "least_squares": partial(peer, solve=_scipy),
    }
    costs = np.array(
        [
            [np.median([run(make(seed), seed) for seed in seeds]) for run in methods.values()]
            for make in problems.values()
        ]
    )
    rows = [[name, *(f"{c:.3g}" for c in row)] for name, row in zip(problems, costs, strict=True)]
    for column, name in list(enumerate(methods))[2:]:
        ratios = np.median(costs[:, :2] / costs[:, [column]], axis=0)
        rows.append([f"median ratio to {name}", *(f"{ratio:.2f}" for ratio in ratios), "", ""])
    print_table("Median cost of the best fit", ["Problem", *methods], rows)


def fitted(problem: Fitting, seed: int, cheap: bool, times: int = 5) -> Estimate:
    *_, search = searching(problem, times * (len(problem.best) + 1), cheap, seed)
    best = search.results.best()
    assert best is not None
    return estimate(search.results, best)


def certified(problems: Problems, seeds: range, cheap: bool) -> None:
    rows = []
    for name, make in problems.items():
        misses, errors = [], []
        for seed in seeds:
            found = fitted(problem := make(seed), seed, cheap).parameters
            values, deviations = np.array([(p.value, p.std) for p in found]).T
            misses.append(np.max(abs(values - problem.best) / problem.deviations))
            errors.append(np.max(abs(deviations / problem.deviations - 1)))
        met = np.sum((np.array(misses) <= 1) & (np.array(errors) <= 0.3))
        rows.append([name, f"{max(misses):.2f}", f"{max(errors):.0%}", f"{met} of {len(seeds)}"])
    header = ["Problem", "Worst value, in deviations", "Worst std", "Within 1 and 30%"]
    print_table("Against the certified fit, after 5(D + 1) runs", header, rows)


def coverage(seeds: range, cheap: bool, times: int) -> None:
    rows = []
    for name in ("hardening", "relaxation"):
        held, alarms, rivals = [], 0, 0
        for seed in seeds:
            fit = fitted(problem := synthetic(name, seed), seed, cheap, times)
            pairs = zip(fit.parameters, problem.truth, strict=True)  # type: ignore[arg-type]
            held += [p.low <= truth <= p.high for p, truth in pairs]
            alarms, rivals = alarms + bool(fit.faults), rivals + bool(fit.rival)
        rows.append([name, f"{np.mean(held):.1%}", str(alarms), str(rivals)])
    header = ["Problem", "Intervals that hold", "Said not to fit", "Second fits"]
    print_table(f"{len(seeds)} noisy data sets, after {times}(D + 1) runs", header, rows)


def lattice(seeds: range) -> None:
    """The crush solver, given only the force curve of a gyroid that is drawn at random."""
    ranges = {"rho": (0.2, 0.4), "rho_gradient": (0, 0.2), "rho_bulge": (-0.05, 0.05)}
    study: dict[str, Any] = {"problem": "gyroid", "variables": ranges | {"cells": 2}, "quiet": True}
    rows = []
    for seed in seeds:
        rng = np.random.default_rng(seed)
        hidden = {name: rng.uniform(*ends) for name, ends in ranges.items()}
        (test,) = Run(simulate(**study, design=hidden, levels=["high"]).folder).journal.evaluations
        points = np.c_[test.curves["displacement"], test.curves["force"]]
        wanted = [{"x": "displacement", "y": "force", "points": points}]
        found = calibrate(**study, measurements=wanted, budget={"total": 8}, seed=seed, workers=1)
        fit = found.fit
        error = np.sqrt(np.square(fit["fitted"] - fit["measured"]).mean()) / fit["measured"].mean()
        designs = (", ".join(f"{d[n]:.3f}" for n in ranges) for d in (hidden, found.design or {}))
        rows.append([*designs, f"{error:.1%}"])
    header = ["Hidden density, gradient, bulge", "Found", "Root mean square over mean force"]
    print_table("A graded gyroid from its force curve, at a cost of 8", header, rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="+", choices=["runs", "certified", "coverage", "lattice"])
    parser.add_argument("--nist", type=Path, help="a folder of NIST's nonlinear regressions")
    parser.add_argument("--problems", nargs="+", help="default: all")
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--sets", type=int, default=100, help="for `coverage`")
    parser.add_argument("--times", type=int, default=5, help="its budget, over D + 1")
    parser.add_argument("--cheap", action="store_true", help="for `certified` and `coverage`")
    parser.add_argument("--tuning", action="store_true", help="seeds from 1000")
    given = parser.parse_args()
    first, files = 1000 * given.tuning, sorted(given.nist.glob("*.dat")) if given.nist else []
    problems: Problems = {path.stem: partial(nist, path) for path in files}
    problems |= {name: partial(synthetic, name) for name in SYNTHETIC}
    problems = {name: problems[name] for name in given.problems or problems}
    seeds = range(first, first + given.seeds)
    if "runs" in given.parts:
        runs(problems, seeds)
    if "certified" in given.parts:
        certified({n: p for n, p in problems.items() if n not in SYNTHETIC}, seeds, given.cheap)
    if "lattice" in given.parts:
        lattice(seeds)
    if "coverage" in given.parts:
        coverage(range(first, first + given.sets), given.cheap, given.times)


if __name__ == "__main__":
    main()

"""How often what the optimiser says is true. Run it again to resume.

python scripts/benchmark_statements.py [outliers] [outlook] [noise]
"""

import argparse
import math
import tempfile
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import torch
from benchmarking.choice_problems import FAMILIES
from benchmarking.methods import GOALS, strategy_of
from benchmarking.records import Record, print_table, read_records, run_missing
from benchmarking.suite import Case, suite

import mfbo_cli
from mfbo_cli import Budget, Evaluation, Levels, Optimizer, initial_trials

SMOOTH = ("forrester", "branin", "currin", "park", "borehole", "hartmann3", "goldstein_price")
SHORT_RUNS = ("two levels at 6", "two levels at 10", "one level at 6", "one level at 10")
TO_SETTLE = ("branin", "hartmann3", "hartmann6", *FAMILIES)
LATEST, FURTHER, GAIN = 25, 10, 0.01
NOISE = 0.1
"""As a share of the function's range."""


def case_of(name: str, seed: int) -> Case:
    return FAMILIES[name](seed) if name in FAMILIES else suite(None, [name])[name]


def search(
    case: Case, levels: Levels, total: float, seed: int
) -> Iterator[tuple[Optimizer, Evaluation]]:
    """The default optimiser, after each proposed trial."""
    strategy = replace(strategy_of(), budget=Budget(total=total))
    optimizer = Optimizer(case.space, levels, GOALS, strategy, seed=seed)
    start = iter(initial_trials(case.space, levels, strategy.budget, "sobol", seed, goals=GOALS))
    while trial := next(start, None) or optimizer.ask():
        result = Evaluation(trial, {"y": case.evaluate(trial.design, trial.level)})
        optimizer.tell(result)
        if trial.phase != "initial":
            yield optimizer, result


def outliers(problem: str, method: str, seed: int) -> Record:
    """A note counts even if it is withdrawn later, since the user has read it by then."""
    case = case_of(problem, seed)
    levels = case.levels if method.startswith("two") else Levels([case.levels.target])
    notes: dict[str, str] = {}
    for optimizer, _ in search(case, levels, float(method.split()[-1]), seed):
        notes |= optimizer.notes_by_topic
    return {"said": True, "wrong": "model/outliers/y" in notes | optimizer.notes_by_topic}


def outlook(problem: str, method: str, seed: int) -> Record:
    """Each time that a search first says "unlikely to pay", as a tolerance would hear it."""
    case, spent, said = case_of(problem, seed), 0.0, None
    for optimizer, result in search(case, case.levels, LATEST + 2 * FURTHER, seed):
        spent += result.trial.cost
        if result.trial.level != "high" or not (best := optimizer.recommendation()):
            continue
        value = best.outputs["y"]
        if said is None and (view := optimizer.outlook()) and view.is_settled:
            said = {"said": True, "cost": spent, "value": value, "gap": 1 - value / case.best}
        if said is None and spent > LATEST:
            break
        if said and abs(case.best / said["value"] - 1) < GAIN:
            return said | {"wrong": False}  # There is no such gain to be had.
        if said and spent >= said["cost"] + FURTHER:
            return said | {"wrong": abs(value / said["value"] - 1) >= GAIN}
    return {"said": False, "wrong": False}


def noise(problem: str, method: str, seed: int) -> Record:
    """A robust search, whose interval should hold the true value at its recommended design."""
    case = case_of(problem, seed)
    sample = case.space.from_unit(np.random.default_rng(0).random((2000, case.space.dimension)))
    deviation = NOISE * np.ptp([case.evaluate(design, "high") for design in sample])

    def evaluate(seed: int = 0, **design: float) -> dict[str, float]:
        rng = np.random.default_rng([seed, *np.array([*design.values()]).view(np.uint64).tolist()])
        return {"y": case.evaluate(design, "high") + rng.normal(0, deviation)}

    with tempfile.TemporaryDirectory() as folder:
        answer = mfbo_cli.optimize(
            evaluate,
            variables={
                variable.name: (variable.low, variable.high) for variable in case.space.variables
            },
            objective={"name": "y", "goal": "max"},
            robust={"enabled": True},
            budget={"total": 45},
            seed=seed,
            workers=1,
            cache=False,
            quiet=True,
            folder=Path(folder, "run"),
        ).recommendation
    assert answer is not None
    truth, (low, high) = case.evaluate(answer["design"], "high"), answer["interval"]
    return {
        "said": True,
        "wrong": not low <= truth <= high,
        "bias": (answer["value"] - truth) / deviation,
        "margin": (high - low) / 2 / deviation,
    }


Part = tuple[Callable[[str, str, int], Record], Sequence[str], Sequence[str], int]
PARTS: dict[str, Part] = {
    "outliers": (outliers, SMOOTH, SHORT_RUNS, 3),
    "outlook": (outlook, TO_SETTLE, ["outlook"], 6),
    "noise": (noise, ["branin"], ["robust"], 20),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; all by default")
    parser.add_argument("--results", type=Path, default=Path("outputs/benchmark-statements.jsonl"))
    parser.add_argument("--first-seed", type=int, default=0, help="tuning takes 100 and up")
    parser.add_argument("--seeds", type=int, help="default: each part's own number")
    given = parser.parse_args()
    torch.set_num_threads(1)
    for name in given.parts or PARTS:
        run, problems, methods, count = PARTS[name]
        seeds = range(given.first_seed, given.first_seed + (given.seeds or count))
        jobs = [(p, m, seed) for seed in seeds for p in problems for m in methods]
        run_missing(given.results, jobs, run)
        records = read_records(given.results)
        groups = {p: [records[job] for job in jobs if job[0] == p] for p in problems}
        groups["all"] = [records[job] for job in jobs]
        rows = (
            [p, str(len(runs)), *(str(sum(run[key] for run in runs)) for key in ("said", "wrong"))]
            for p, runs in groups.items()
        )
        print_table(name, ["Problem", "Runs", "Statements judged", "Wrong"], rows)
        if biases := [run["bias"] for run in groups["all"] if "bias" in run]:
            error = np.std(biases, ddof=1) / math.sqrt(len(biases))
            margin = np.mean([run["margin"] for run in groups["all"]])
            print(f"\nIn deviations of the noise: a bias of {np.mean(biases):+.2f} ± {error:.2f}")
            print(f"(its standard error), and intervals of ±{margin:.2f}")


if __name__ == "__main__":
    main()

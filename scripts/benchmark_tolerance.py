"""What `budget.tolerance` saves of a budget, and what it loses. Run it again to resume.

python scripts/benchmark_tolerance.py
"""

import argparse
from pathlib import Path
from statistics import fmean

import torch
from benchmarking.methods import run_overrides
from benchmarking.records import Record, print_table, read_records, run_missing
from benchmarking.suite import Case, Run, suite

BUDGET, TOLERANCE = 40.0, 0.01
METHOD = f"tolerance={TOLERANCE}"


def is_near(value: float, other: float) -> bool:
    return other - value <= TOLERANCE * abs(other)


def stopped_and_full(case: Case, seed: int) -> Record:
    def best_of(overrides: list[str], goal: float) -> tuple[float, float]:
        run_overrides(overrides, run := Run(case, BUDGET, goal=goal), seed)
        _, at_target, values = run.data()
        return float(values[at_target == 1].max()), run.spent

    value, spent = best_of([f"budget.{METHOD}"], goal=0.0)
    # The full run cannot beat the optimum, and it is the same run if this one did not stop.
    is_safe = is_near(value, case.best) or spent > BUDGET - 1
    return {"spent": spent, "near": is_safe or is_near(value, best_of([], goal=0.0)[0])}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--results", type=Path, default=Path("outputs/benchmark-tolerance.jsonl"))
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--problems", nargs="+", help="default: all")
    arguments = parser.parse_args()
    torch.set_num_threads(1)
    cases, seeds = suite(None, arguments.problems), range(arguments.seeds)
    jobs = [(problem, METHOD, seed) for seed in seeds for problem in cases]
    run_missing(arguments.results, jobs, lambda name, _, seed: stopped_and_full(cases[name], seed))
    records = read_records(arguments.results)
    groups = {name: [records[name, METHOD, seed] for seed in seeds] for name in cases}
    rows = [
        [
            name,
            f"{1 - fmean(run['spent'] for run in runs) / BUDGET:.0%}",
            f"{sum(run['near'] for run in runs)} of {len(runs)}",
        ]
        for name, runs in (groups | {"all": [records[job] for job in jobs]}).items()
    ]
    header = ["Problem", "Budget saved", f"Within {TOLERANCE:.0%} of the full run"]
    print_table(f"budget.{METHOD} on a budget of {BUDGET:g}", header, rows)


if __name__ == "__main__":
    main()

"""Mixed, constrained problems at a cost of 30, against Ax and Optuna. Run it again to resume.

python scripts/benchmark_mixed.py
"""

import argparse
import math
from pathlib import Path
from statistics import median

import torch
from benchmarking.clients import CLIENTS
from benchmarking.methods import run_study, study_of
from benchmarking.mixed_problems import BUDGET, CHEAP_COST, MIXED, MixedRun
from benchmarking.records import Record, add_record_options, gather, print_table
from benchmarking.savings import regret_at

OURS = {"default": (), "logei": ("acq=logei",)}
METHODS = (*OURS, *CLIENTS)
NEAR = 0.03


def run(problem: str, method: str, seed: int) -> Record:
    record, task = MixedRun(MIXED[problem]), MIXED[problem].task
    if method in CLIENTS:
        CLIENTS[method](task, record.evaluate, BUDGET, seed)
        return {"found": record.found}
    mixture = [" + ".join(task.mixture) + " == 1"] if task.mixture else []
    sections = {
        "problem": {"kind": "manual"},
        "space": {"variables": task.variables, "constraints": mixture},
        "fidelity": {"levels": {"low": {"cost": CHEAP_COST}, "high": {"cost": 1}}},
        "objective": {"name": task.objective, "goal": task.goal},
        "constraints": [{"name": name, "max": limit} for name, limit in task.limits.items()],
    }
    study = study_of(sections, [*OURS[method], f"budget.total={BUDGET}"])
    for _ in run_study(
        study.space, study.levels, study.goals, study.strategy, record.evaluate, seed
    ):
        pass
    return {"found": record.found}


def _summary(gaps: list[float]) -> str:
    if not gaps:
        return "not run"
    middle = "infeasible" if math.isinf(median(gaps)) else f"{median(gaps):.2%}"
    return f"{middle} ({sum(gap <= NEAR for gap in gaps)} of {len(gaps)})"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--results", type=Path, default=Path("outputs/benchmark-mixed.jsonl"))
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=["default"])
    parser.add_argument("--problems", nargs="+", choices=MIXED, default=list(MIXED))
    add_record_options(parser)
    arguments = parser.parse_args()
    torch.set_num_threads(1)
    seeds = range(arguments.seeds)
    jobs = [(p, m, seed) for seed in seeds for m in arguments.methods for p in arguments.problems]
    records, rows = gather(arguments, jobs, run, CLIENTS), []
    for problem in arguments.problems:
        runs = ([records.get((problem, m, seed)) for seed in seeds] for m in METHODS)
        rows.append(
            [problem, *(_summary([regret_at(r, BUDGET) for r in own if r]) for own in runs)]
        )
    title = f"Median gap from the optimum at a cost of {BUDGET} (runs within {NEAR:.0%})"
    print_table(title, ["Problem", *METHODS], rows)


if __name__ == "__main__":
    main()

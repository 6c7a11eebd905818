"""Mixed, constrained problems at a cost of 30, against Ax and Optuna. Run it again to resume.

python scripts/benchmark_mixed.py
"""

import argparse
from collections.abc import Callable
from functools import partial
from pathlib import Path

from benchmark_records import Record, run_missing
from benchmarking.mixed_peers import run_ax, run_optuna
from benchmarking.mixed_problems import MIXED, MixedRun

METHODS: dict[str, Callable[[MixedRun, int], None]] = {
    "optuna": partial(run_optuna, "TPESampler"),
    "optuna-gp": partial(run_optuna, "GPSampler"),
    "ax": run_ax,
}


def run(problem: str, method: str, seed: int) -> Record:
    record = MixedRun(MIXED[problem])
    METHODS[method](record, seed)
    return {"found": record.found}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--results", type=Path)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=list(METHODS))
    arguments = parser.parse_args()
    seeds = range(arguments.seeds)
    jobs = [(p, m, seed) for m in arguments.methods for seed in seeds for p in MIXED]
    run_missing(arguments.results, jobs, run)


if __name__ == "__main__":
    main()

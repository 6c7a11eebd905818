"""Try settings of the optimiser on a few problems, against stored single-fidelity runs.

python scripts/benchmark_quick.py acq.patience=2 --problems branin rosenbrock --seeds 3

It is for tuning, so its seeds start at 100, apart from those of the reported benchmarks.
"""

import argparse
import time
from pathlib import Path
from statistics import median

import torch
from benchmarking.methods import SINGLE_STARTS, VARIANTS, record_of, run_overrides
from benchmarking.records import Record, print_table, read_records, run_missing
from benchmarking.savings import Baseline, better_baseline, cost_to_reach, median_regret
from benchmarking.suite import SOLVED, Case, Run, suite

FIRST_SEED = 100
BASELINE_SEEDS = range(FIRST_SEED, FIRST_SEED + 5)
SHARES = (0.25, 0.5, 0.75, 1.0)


def baseline_of(name: str, case: Case, path: Path) -> Baseline:
    def run(problem: str, method: str, seed: int) -> Record:
        run_overrides(VARIANTS[method], single := Run(case, case.budget), seed)
        return record_of(single)

    run_missing(path, [(name, m, seed) for m in SINGLE_STARTS for seed in BASELINE_SEEDS], run)
    stored = read_records(path)
    runs = {m: [stored[name, m, seed] for seed in BASELINE_SEEDS] for m in SINGLE_STARTS}
    return better_baseline(runs, case.budget)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("overrides", nargs="*", help="as for `mfbo optimize`")
    parser.add_argument("--problems", nargs="+", help="default: all")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--cofs", type=Path, help="the table of crystals; left out if not given")
    parser.add_argument("--stop", action="store_true", help="end a run at the baseline's regret")
    parser.add_argument(
        "--baselines",
        type=Path,
        default=Path("outputs/benchmark-baselines.jsonl"),
        help="the single-fidelity runs; those that it lacks are run and added",
    )
    arguments = parser.parse_args()
    torch.set_num_threads(1)
    rows, ratios = [], []
    for name, case in suite(arguments.cofs, arguments.problems).items():
        single = baseline_of(name, case, arguments.baselines)
        records, start = [], time.process_time()
        for seed in range(FIRST_SEED, FIRST_SEED + arguments.seeds):
            run = Run(case, case.budget, goal=single.regret if arguments.stop else SOLVED)
            run_overrides(arguments.overrides, run, seed)
            records.append(record_of(run))
            steps = " ".join(f"{cost:g}:{regret:.2g}" for cost, regret in records[-1]["found"])
            print(f"{name} seed {seed}, {records[-1]['cheap']} cheap: {steps}", flush=True)
        ratio = cost_to_reach(records, single.regret) / single.cost
        ratios += [] if case.misleading else [ratio]
        regrets = [f"{median_regret(records, share * case.budget):.1e}" for share in SHARES]
        against = f"{single.regret:.1e} at {single.cost:g} ({single.method})"
        seconds = f"{time.process_time() - start:.0f}"
        rows.append([name, *regrets, against, f"{ratio:.2f}", seconds])
    header = ["Problem", *(f"{s:.0%}" for s in SHARES), "Baseline", "Cost ratio", "CPU (s)"]
    print_table("Median regret by share of the budget", header, rows)
    if ratios:
        print(f"\nMedian cost ratio where the cheap level is informative: {median(ratios):.2f}")


if __name__ == "__main__":
    main()

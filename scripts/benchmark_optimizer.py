"""Regret against cost for our optimiser and its peers. Run it again to resume.

python scripts/benchmark_optimizer.py --cofs path/to/cofs.csv
"""

import argparse
from dataclasses import replace
from pathlib import Path

import torch
from benchmarking.methods import SINGLE_STARTS, VARIANTS, record_of, run_overrides
from benchmarking.peers import PEERS
from benchmarking.records import Record, add_record_options, gather
from benchmarking.suite import Run, suite
from benchmarking.summary import LONG, Results, plot, print_tables

METHODS = (
    "default",
    "logei",
    *(name for name in VARIANTS if name != "default" and name not in SINGLE_STARTS),
    *PEERS,
)
TABLE_BUDGET = 200.0
"""On a table of candidates, the figure of merit is the cost of finding the very best."""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cofs", type=Path, help="the table of crystals; left out if not given")
    parser.add_argument("--results", type=Path, default=Path("outputs/benchmark-optimizer.jsonl"))
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=["default", "logei"])
    parser.add_argument("--problems", nargs="+", help="default: all")
    parser.add_argument("--set-aside", action="store_true", help="the problems kept from tuning")
    parser.add_argument("--budget", type=float, help="for every problem; give new --results too")
    add_record_options(parser)
    arguments = parser.parse_args()
    torch.set_num_threads(1)
    cases = suite(arguments.cofs, arguments.problems, arguments.set_aside)
    cases = {n: replace(case, budget=arguments.budget or case.budget) for n, case in cases.items()}

    def run(problem: str, method: str, seed: int) -> Record:
        case = cases[problem]
        record = Run(case, TABLE_BUDGET if method.endswith(LONG) else case.budget)
        if method in PEERS:
            PEERS[method](record, seed)
        else:
            run_overrides(VARIANTS[method.removesuffix(LONG)], record, seed)
        return record_of(record)

    methods = [
        m for name in arguments.methods for m in (SINGLE_STARTS if name == "logei" else [name])
    ]
    # The peers' own searches are over a box, and cannot keep to a table's rows.
    pairs = [
        (problem, method)
        for problem, case in cases.items()
        for method in methods
        if not case.candidates or method not in PEERS or method == "random"
    ]
    pairs += [
        (problem, method + LONG)
        for problem, method in pairs
        if cases[problem].candidates and method in ("default", "logei-10")
    ]
    seeds = range(arguments.seeds)
    records = gather(arguments, [(p, m, seed) for seed in seeds for p, m in pairs], run, PEERS)
    results = Results(records, cases, METHODS, seeds)
    print_tables(results)
    plot(results, arguments.results.with_suffix(".png"))


if __name__ == "__main__":
    main()

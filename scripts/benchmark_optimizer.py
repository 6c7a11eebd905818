"""Regret against cost for our optimiser and its peers. Run it again to resume.

python scripts/benchmark_optimizer.py --cofs path/to/cofs.csv
"""

import argparse
from collections.abc import Callable
from functools import partial
from pathlib import Path

import torch
from benchmark_methods import run_strategy
from benchmark_peers import BotorchEntropy, SmtMfsego, random_search, run_peer
from benchmark_records import Record, read_records, run_missing
from benchmark_suite import BUDGET, Run, suite
from benchmark_summary import LONG, Results, plot, print_tables

from mfbo_cli.optimization.settings import Acquisition, Strategy, Surrogate

VF_LOGEI = Acquisition("vf_logei", incumbent="observed", patience=1.0, fallback=False)
METHODS: dict[str, Callable[[Run, int], None]] = {
    "default": partial(run_strategy, Strategy()),
    "logei": partial(run_strategy, Strategy(acq=Acquisition("logei", incumbent="observed"))),
    "vf_logei": partial(run_strategy, Strategy(acq=VF_LOGEI, surrogate=Surrogate("multitask"))),
    "botorch": partial(run_peer, BotorchEntropy),
    "smt-optim": partial(run_peer, SmtMfsego),
    "random": random_search,
}

# Where the cost of reaching a goal is the figure of merit, some runs go past the common budget.
MISLEADING_BUDGET, TABLE_BUDGET = 30.0, 200.0


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cofs", type=Path, help="the table of crystals; left out if not given")
    parser.add_argument("--results", type=Path, default=Path("outputs/benchmark-optimizer.jsonl"))
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=list(METHODS))
    parser.add_argument("--problems", nargs="+", help="default: all")
    arguments = parser.parse_args()
    torch.set_num_threads(1)

    cases = suite(arguments.cofs)
    if unknown := set(arguments.problems or ()) - set(cases):
        parser.error(f"no such problem: {', '.join(unknown)}. Choose from {', '.join(cases)}.")
    cases = {name: cases[name] for name in arguments.problems or cases}

    def run(problem: str, method: str, seed: int) -> Record:
        case = cases[problem]
        longer = MISLEADING_BUDGET if case.misleading else TABLE_BUDGET
        record = Run(case, longer if method.endswith(LONG) else BUDGET)
        METHODS[method.removesuffix(LONG)](record, seed)
        cheap = sum(trial.level != "high" for trial in record.trials)
        return {"found": record.found, "guessed": record.guessed, "cheap": cheap}

    pairs = [(problem, method) for problem in cases for method in arguments.methods]
    pairs += [
        (problem, method + LONG)
        for problem, method in pairs
        if (method == "default" and cases[problem].misleading)
        or (method in ("default", "logei") and cases[problem].candidates)
    ]
    seeds = range(arguments.seeds)
    run_missing(arguments.results, [(p, m, seed) for seed in seeds for p, m in pairs], run)
    results = Results(read_records(arguments.results), cases, arguments.methods, seeds)
    print_tables(results)
    plot(results, arguments.results.with_suffix(".png"))


if __name__ == "__main__":
    main()

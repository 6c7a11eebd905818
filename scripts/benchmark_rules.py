"""What each rule of the search is worth: the default, against itself with that rule switched off.

python scripts/benchmark_rules.py [RULE ...]

Run it again to resume. It serves to choose rules, so its seeds are apart from the reported ones.
"""

import argparse
import math
from pathlib import Path
from typing import get_args

import numpy as np
import torch
from benchmarking.methods import record_of, run_overrides
from benchmarking.records import Record, print_table, read_records, run_missing
from benchmarking.savings import regret_at
from benchmarking.suite import Run, suite

from mfbo_cli.optimization.settings import RuleName

FIRST_SEED = 100
PROBLEMS = (
    *("branin", "hartmann3", "hartmann6", "hartmann3_misleading", "branin_unrelated"),
    *("hartmann3_dear", "branin_bargain"),
    *("rosenbrock", "rastrigin", "goldstein_price", "wing_outliers"),
)
# No problem here has a level that always fails, or a formula: see benchmark_composite.py for that.
_UNMET = ("broken_levels", "narrowing")
SWITCHES = {
    **{name: f"acq.without=[{name}]" for name in get_args(RuleName) if name not in _UNMET},
    "fallback": "acq.fallback=false",
    **{name: f"surrogate.{name}=false" for name in ("warp", "outliers", "trend", "roughness")},
}
GOOD_ENOUGH = 1e-3
"""A regret at which a run ends. Further digits would take most of the time."""


def score(record: Record, budget: float) -> float:
    """The mean logarithm of the regret, over the last three quarters of the budget."""
    regrets = [regret_at(record, cost) for cost in np.linspace(budget / 4, budget, 61)]
    return float(np.log(np.clip(regrets, GOOD_ENOUGH, 1)).mean())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rules", nargs="*", help=f"any of {', '.join(SWITCHES)}; all by default")
    parser.add_argument("--results", type=Path, default=Path("outputs/benchmark-rules.jsonl"))
    parser.add_argument("--problems", nargs="+", default=PROBLEMS)
    parser.add_argument("--seeds", type=int, default=3)
    given = parser.parse_args()
    torch.set_num_threads(1)
    cases, rules = suite(None, given.problems), given.rules or list(SWITCHES)

    def run(problem: str, method: str, seed: int) -> Record:
        search = Run(cases[problem], cases[problem].budget, goal=GOOD_ENOUGH)
        run_overrides([SWITCHES[method]] if method in SWITCHES else [], search, seed)
        return record_of(search)

    seeds, methods = range(FIRST_SEED, FIRST_SEED + given.seeds), ["default", *rules]
    run_missing(given.results, [(p, m, s) for s in seeds for p in cases for m in methods], run)
    records, rows = read_records(given.results), []
    usual, *others = (
        np.array([[score(records[p, m, s], cases[p].budget) for s in seeds] for p in cases])
        for m in methods
    )
    for rule, scores in zip(rules, others, strict=True):
        losses = scores - usual
        margin, each = 2 * losses.std(ddof=1) / math.sqrt(losses.size), losses.mean(axis=1)
        factor = "{:.2f} ({:.2f} to {:.2f})".format(
            *np.exp(losses.mean() + margin * np.array([0, -1, 1]))
        )
        ends = (
            f"{list(cases)[i]}, {math.exp(each[i]):.2f}" for i in (each.argmax(), each.argmin())
        )
        rows.append([f"`{SWITCHES[rule]}`", f"{np.count_nonzero(losses)}", factor, *ends])
    header = ["Switched off by", "Runs changed", "Regret grows by", "Most", "Least"]
    print_table(f"Over {usual.size} runs, with two standard errors", header, rows)


if __name__ == "__main__":
    main()

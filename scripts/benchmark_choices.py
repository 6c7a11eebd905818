"""CPU time per proposal in 20 variables, with and without choices and constraints between them.

python scripts/benchmark_choices.py
"""

import argparse
import time
from itertools import islice, pairwise
from statistics import fmean
from typing import Any

import numpy as np
import torch
from benchmark_methods import run_study, study_of
from benchmark_records import print_table

PLAIN = {f"x{axis}": {"low": 0, "high": 1} for axis in range(20)}
CHOICES = {f"x{axis}": {"choices": [0.1, 0.9, 0.4, 0.6]} for axis in range(15, 20)}
CONSTRAINTS = [
    "x0 + x1 + x2 <= 1.5",
    "x3 + 0.1 <= x4",
    "x5 * x6 <= 0.3",
    "x7 ** 2 + x8 ** 2 <= 0.8",
    "x9 + x10 >= 0.6",
]
CENTRE = np.linspace(0.2, 0.8, 20)


def evaluate(design: Any, level: str) -> dict[str, float]:
    x = np.array([design[name] for name in PLAIN]) - CENTRE
    return {"y": x @ x + 0.3 * np.sin(5 * x).sum() + (level == "low") * 0.2 * x.sum()}


def seconds_per_proposal(space: dict[str, Any], steps: int, seed: int) -> float:
    """After the same start, of 100 cheap and 10 target results, and with the first fit included."""
    sections = {
        "problem": {"kind": "manual"},
        "space": space,
        "fidelity": {"levels": {"low": {"cost": 0.1}, "high": {"cost": 1}}},
        "objective": {"name": "y", "goal": "min"},
    }
    study = study_of(sections, ["budget.initial=20", f"budget.optimize={steps + 10}"])
    loop = run_study(study.space, study.levels, study.goals, study.strategy, evaluate, seed)
    times = [time.process_time() for _ in islice(loop, steps + 1)]
    return fmean(end - start for start, end in pairwise(times))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=20)
    parser.add_argument("--seeds", type=int, default=3)
    arguments = parser.parse_args()
    torch.set_num_threads(1)
    spaces: dict[str, dict[str, Any]] = {
        "plain": {"variables": PLAIN},
        "five choices and five constraints": {
            "variables": PLAIN | CHOICES,
            "constraints": CONSTRAINTS,
        },
    }
    seconds_per_proposal(spaces["plain"], 1, 0)  # This one pays for the imports.
    means = {
        name: fmean(seconds_per_proposal(space, arguments.steps, s) for s in range(arguments.seeds))
        for name, space in spaces.items()
    }
    rows = [[name, f"{mean:.3f}", f"{mean / means['plain']:.2f}"] for name, mean in means.items()]
    print_table("A proposal in 20 variables", ["Space", "Mean (s)", "Ratio"], rows)


if __name__ == "__main__":
    main()

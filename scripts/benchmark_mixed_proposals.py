"""The time of a proposal in 20 variables, with five choices and five constraints, and without.

python scripts/benchmark_mixed_proposals.py
"""

import argparse
import time
from collections.abc import Iterator
from itertools import islice
from statistics import median

import numpy as np

from mfbo_cli.design.goals import Goals, Objective
from mfbo_cli.design.levels import Level, Levels
from mfbo_cli.design.space import Space, Variable
from mfbo_cli.design.trials import Evaluation, Trial
from mfbo_cli.optimization.optimizer import Optimizer
from mfbo_cli.optimization.policy.initial import initial_trials
from mfbo_cli.optimization.settings import Budget, Strategy

RANGES = tuple(Variable(f"x{i}", 0, 1) for i in range(20))
CHOICES = tuple(Variable(f"x{i}", choices=tuple("abcd")) for i in range(15, 20))
# The objective's top, at 0.7 on every axis, breaks three of these.
CONSTRAINTS = (
    "x0 + x1 + x2 <= 1.5",
    "x3 * x4 <= 0.3",
    "x5 + 2 * x6 >= 0.8",
    "x7**2 + x8**2 <= 0.8",
    "x9 <= x10 + 0.2",
)


def proposal_times(space: Space, levels: Levels, initial: float) -> Iterator[float]:
    """CPU seconds of each proposal in a run of the default, fits included."""
    strategy = Strategy(budget=Budget(initial, 1000))
    optimizer = Optimizer(space, levels, Goals((Objective("y"),)), strategy)

    def evaluate(trial: Trial) -> None:
        (point,) = space.to_unit([trial.design])
        value = -np.square(point - 0.7) @ np.linspace(2, 0.2, len(point))
        bias = 0.2 * point[0] * (trial.level == "low")
        optimizer.tell(Evaluation(trial, {"y": float(value + bias)}))

    for trial in initial_trials(space, levels, strategy.budget, "sobol", 0):
        evaluate(trial)
    while True:
        start = time.process_time()
        proposal = optimizer.ask()
        yield time.process_time() - start
        assert proposal is not None
        evaluate(proposal)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--proposals", type=int, default=20)
    count = parser.parse_args().proposals
    spaces = Space(RANGES), Space(RANGES[:15] + CHOICES, constraints=CONSTRAINTS)
    one, two = Levels([Level("high", 1)]), Levels([Level("low", 0.1), Level("high", 1)])
    for name, levels, initial in (("One level", one, 40), ("Two levels", two, 12)):
        # In turns, so that a change in the machine's load falls on both alike.
        pairs = zip(*(proposal_times(space, levels, initial) for space in spaces), strict=True)
        plain, mixed = map(median, zip(*islice(pairs, count), strict=True))
        print(f"{name}: plain {plain:.3f} s, mixed {mixed:.3f} s, ratio {mixed / plain:.2f}")


if __name__ == "__main__":
    main()

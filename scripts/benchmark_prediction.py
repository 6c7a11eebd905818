"""How well `predict` gives a derived output through what it reads, and by a model of its own.

python scripts/benchmark_prediction.py [--tuning] [--seeds 3]
"""

import argparse
from collections.abc import Iterator
from dataclasses import replace
from statistics import median

import numpy as np
from benchmark_composite import Study
from benchmarking.structured_problems import SET_ASIDE, TUNING

from mfbo_cli import Budget, Evaluation, Level, Levels, Optimizer, Strategy, Trial, initial_trials
from mfbo_cli.design.samplers import Sampler
from mfbo_cli.optimization.surrogate.description import Describer
from mfbo_cli.portable.runtime import MODELS, Json, in_batches

BUDGET, TEST_POINTS = 20, 200
LEVELS, STRATEGY = Levels([Level("high", 1.0)]), Strategy(budget=Budget(total=BUDGET))


def results_of(study: Study, seed: int) -> Iterator[tuple[str, list[Evaluation]]]:
    space, goals = study.space, study.goals
    sample = space.from_unit(Sampler("sobol", BUDGET).draw_in(space, seed))
    yield "sample", [study.evaluate(Trial(design, "high", 1)) for design in sample]
    optimizer, results = Optimizer(space, LEVELS, goals, STRATEGY, seed=seed), []
    start = iter(initial_trials(space, LEVELS, STRATEGY.budget, "sobol", seed, goals=goals))
    while trial := next(start, None) or optimizer.ask():
        results.append(study.evaluate(trial))
        optimizer.tell(results[-1])
    yield "search", results


def accuracy(study: Study, results: list[Evaluation], composite: bool) -> tuple[float, float]:
    """At random designs: the median relative error, and the share within the intervals."""
    space, shared = study.space, Json()
    settings = replace(STRATEGY.surrogate, composite="auto" if composite else False)
    strategy = replace(STRATEGY, surrogate=settings)
    model = Describer(space, LEVELS, strategy, study.goals, results, shared).number("y")
    points = np.random.default_rng(99).random((TEST_POINTS, space.dimension))
    tests = (study.evaluate(Trial(design, "high", 1)) for design in space.from_unit(points))
    actual = np.array([test.outputs["y"] for test in tests])
    mean, low, high = in_batches(
        MODELS[model["kind"]](model, shared), points, space.columns(points)
    )
    return float(np.median(abs(mean / actual - 1))), np.mean((low <= actual) & (actual <= high))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tuning", action="store_true", help="the problems that it was tuned on")
    parser.add_argument("--seeds", type=int, default=3)
    options = parser.parse_args()
    print("problem, results, model: median error; mean and least share inside the intervals")
    for name, problem in (TUNING if options.tuning else SET_ASIDE).items():
        study, found = Study(problem), dict[str, list[tuple[float, float]]]()
        for seed in range(options.seeds):
            for origin, results in results_of(study, seed):
                for composite in (False, True):
                    label = f"{name}, {origin}, {'auto' if composite else 'plain'}"
                    found.setdefault(label, []).append(accuracy(study, results, composite))
        for label, rows in found.items():
            errors, inside = zip(*rows, strict=True)
            shares = f"{np.mean(inside):5.0%} {min(inside):5.0%}"
            print(f"{label:<32} {median(errors):6.1%} {shares}", flush=True)


if __name__ == "__main__":
    main()

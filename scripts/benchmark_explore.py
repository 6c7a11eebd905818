"""The error of the surrogate after `acq=explore`, and after space-filling samples of the same cost.

python scripts/benchmark_explore.py [--tuning] [--seeds 5] [--levels 1 2]
"""

import argparse
from collections.abc import Iterator
from statistics import median

import numpy as np
from benchmarking.suite import two_levels
from scipy.stats import qmc

from mfbo_cli import (
    Budget,
    Evaluation,
    Goals,
    Levels,
    Objective,
    Optimizer,
    Strategy,
    Trial,
    initial_trials,
)
from mfbo_cli.design.space import Space, Variable
from mfbo_cli.optimization.settings import Acquisition
from mfbo_cli.optimization.surrogate.prediction import Predictor
from mfbo_cli.problems.functions import FUNCTIONS

TUNING, SET_ASIDE = ("branin", "hartmann3", "park"), ("currin", "ishigami", "borehole", "hartmann6")
BUDGETS = {1: 40, 2: 20}
"""By the number of levels."""
CHEAP_COST, TEST_POINTS = 0.2, 1000


class Study:
    def __init__(self, name: str, levels: int) -> None:
        self._function, self._budget = FUNCTIONS[name], BUDGETS[levels]
        self._space = Space(tuple(Variable(v, *ends) for v, ends in self._function.bounds.items()))
        self._levels = Levels(list(two_levels(CHEAP_COST))[-levels:])

    def evaluate(self, trial: Trial) -> Evaluation:
        formulas = self._function.cheap if trial.level == "low" else self._function.exact
        assert formulas is not None
        return Evaluation(trial, {"y": formulas["y"](*trial.design.values())})

    def explored(self, seed: int) -> list[Evaluation]:
        space, levels, goals = self._space, self._levels, Goals((Objective("y"),))
        strategy = Strategy(acq=Acquisition("explore"), budget=Budget(total=self._budget))
        optimizer, results = Optimizer(space, levels, goals, strategy, seed=seed), []
        start = iter(initial_trials(space, levels, strategy.budget, "sobol", seed))
        while trial := next(start, None) or optimizer.ask():
            results.append(self.evaluate(trial))
            optimizer.tell(results[-1])
        return results

    def sampled(self, sampler: str, cheap_share: float, seed: int) -> list[Evaluation]:
        """A Sobol' sample is nested. Each level's hypercube is optimised for its discrepancy."""
        cheap = round(cheap_share * self._budget)
        counts, results = {"low": round(cheap / CHEAP_COST), "high": self._budget - cheap}, []
        for level, count in ((level, count) for level, count in counts.items() if count):
            size = self._space.dimension
            if sampler == "Sobol'":
                points = qmc.Sobol(size, rng=seed).random(256)[:count]
            else:
                points = qmc.LatinHypercube(size, optimization="random-cd", rng=seed).random(count)
            results += [self.evaluate(Trial(d, level, 0)) for d in self._space.from_unit(points)]
        return results

    def accuracy(self, results: list[Evaluation]) -> tuple[float, float]:
        """The RMS error over the function's deviation, and the share within its intervals."""
        points = np.random.default_rng(99).random((TEST_POINTS, self._space.dimension))
        tests = (self.evaluate(Trial(d, "high", 0)) for d in self._space.from_unit(points))
        actual = np.array([test.outputs["y"] for test in tests])
        mean, low, high = Predictor(self._space, self._levels, Strategy(), results, "y").at(points)
        error = np.sqrt(np.square(mean - actual).mean()) / actual.std()
        return float(error), float(np.mean((low <= actual) & (actual <= high)))

    def methods(self, seed: int) -> Iterator[tuple[str, list[Evaluation]]]:
        yield "explore", self.explored(seed)
        for sampler in ("Sobol'", "hypercube"):
            for share in (0.0,) if len(self._levels) == 1 else (0.25, 0.5, 0.75):
                yield (
                    sampler + f", {share:.0%} cheap" * bool(share),
                    self.sampled(sampler, share, seed),
                )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tuning", action="store_true", help="the functions that it was tuned on")
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--levels", type=int, nargs="+", choices=BUDGETS, default=[*BUDGETS])
    options = parser.parse_args()
    for levels in options.levels:
        for name in TUNING if options.tuning else SET_ASIDE:
            if levels > 1 and FUNCTIONS[name].cheap is None:
                continue
            study, found = Study(name, levels), dict[str, list[tuple[float, float]]]()
            for seed in range(options.seeds):
                for method, results in study.methods(seed):
                    found.setdefault(method, []).append(study.accuracy(results))
            print(f"{name}, {levels} level(s), cost {BUDGETS[levels]}: median error; inside")
            for method, rows in found.items():
                errors, inside = zip(*rows, strict=True)
                print(f"  {method:<22} {median(errors):7.2%} {np.mean(inside):5.0%}", flush=True)


if __name__ == "__main__":
    main()

"""The optimum of a mixed problem, by a search that shares nothing with the methods compared."""

import itertools
import math
from typing import Any

import numpy as np
from scipy.optimize import minimize

from benchmarking.mixed_problems import Design, MixedProblem


def enumerate_optimum(
    problem: MixedProblem, options: dict[str, list[Any]], starts: int = 4
) -> tuple[float, Design]:
    """SLSQP from several starts, for every combination of the discrete variables' `options`."""
    names = [name for name in problem.variables if name not in options]
    low, high = (np.array([problem.variables[n][end] for n in names]) for end in ("low", "high"))
    sign = 1 if problem.goal == "min" else -1
    rng = np.random.default_rng(0)

    def solve(fixed: dict[str, Any]) -> tuple[float, Design]:
        def design(u: np.ndarray) -> Design:
            return fixed | dict(zip(names, (low + u * (high - low)).tolist(), strict=True))

        def value(u: np.ndarray) -> float:
            return sign * problem.simulate(design(u), "high")[problem.objective]

        def slack(u: np.ndarray) -> list[float]:
            outputs = problem.simulate(design(u), "high")
            return [limit - outputs[name] for name, limit in problem.limits.items()]

        def excess(u: np.ndarray) -> float:
            return sum(design(u)[name] for name in problem.mixture) - 1

        start = rng.random(len(names))
        scale = abs(value(start))
        found = minimize(
            lambda u: value(u) / scale,
            start,
            method="SLSQP",
            bounds=[(0, 1)] * len(names),
            constraints=[{"type": "ineq", "fun": slack}]
            + [{"type": "eq", "fun": excess}] * bool(problem.mixture),
            tol=1e-11,
        )
        feasible = found.success and min(slack(found.x)) > -1e-8
        return value(found.x) if feasible else math.inf, design(found.x)

    combinations = [
        dict(zip(options, c, strict=True)) for c in itertools.product(*options.values())
    ]
    best, design = min((solve(c) for c in combinations * starts), key=lambda pair: pair[0])
    return sign * best, design

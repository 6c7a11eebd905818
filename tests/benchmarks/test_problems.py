"""The benchmarks' stated answers, against searches and sums that share nothing with mfbo."""

import importlib
import itertools
import math
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import differential_evolution, minimize
from scipy.stats import qmc, sobol_indices, uniform


@pytest.fixture
def benchmarking(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "scripts")
    return lambda name: importlib.import_module(f"benchmarking.{name}")


def local_optimum(problem, fixed, start):
    """SLSQP over the continuous variables, from a point of their unit cube."""
    task = problem.task
    names = [name for name in task.variables if name not in fixed]
    low, high = (np.array([task.variables[name][end] for name in names]) for end in ("low", "high"))
    sign = 1 if task.goal == "min" else -1

    def design(u):
        return fixed | dict(zip(names, low + u * (high - low), strict=True))

    def value(u):
        return sign * problem.simulate(design(u), "high")[task.objective] / problem.optimum

    def slack(u):
        outputs = problem.simulate(design(u), "high")
        return [limit - outputs[name] for name, limit in task.limits.items()]

    constraints = [{"type": "ineq", "fun": slack}]
    if task.mixture:
        constraints.append({"type": "eq", "fun": lambda u: u.sum() - 1})
    bounds = [(0, 1)] * len(names)
    found = minimize(
        value, start, method="SLSQP", bounds=bounds, constraints=constraints, tol=1e-10
    )
    return found.fun if found.success and min(slack(found.x)) > -1e-7 else math.inf


@pytest.mark.slow
@pytest.mark.parametrize("name", ["vessel", "cantilever", "blend"])
def test_no_combination_of_the_discrete_variables_beats_the_stated_optimum(benchmarking, name):
    problem = benchmarking("mixed_problems").MIXED[name]
    # Thinner plates cannot hold the volume, and thicker ones only cost more.
    plates = [sixteenths / 16 for sixteenths in range(5, 22)]
    options = {
        key: spec.get("choices") or spec.get("values") or plates
        for key, spec in problem.task.variables.items()
        if spec.keys() != {"low", "high"}
    }
    starts = qmc.Sobol(len(problem.task.variables) - len(options), rng=0).random(2)
    best = min(
        local_optimum(problem, dict(zip(options, values, strict=True)), start)
        for values in itertools.product(*options.values())
        for start in starts
    )
    assert abs(best) == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize("name", ["ishigami", "sobol_g", "exponential"])
def test_the_closed_form_indices_agree_with_scipys_estimates(benchmarking, name):
    known = benchmarking("known_indices").KNOWN[name]
    laws = [uniform()] * len(known.first)
    found = sobol_indices(func=lambda u: known.target(u.T), n=2**14, dists=laws, rng=0)
    expected = [known.first, known.total]
    np.testing.assert_allclose([found.first_order, found.total_order], expected, atol=0.01)


def test_the_cost_to_reach_a_regret_is_that_of_the_median_run(benchmarking):
    savings = benchmarking("savings")
    runs = [{"found": [(1, 0.9), (cost, 0.1)]} for cost in (3, 5, 9)]
    assert savings.cost_to_reach(runs, 0.1) == 5
    assert savings.cost_to_reach(runs, 0.05) == math.inf
    assert savings.better_baseline({"slow": runs[2:], "quick": runs}, 10) == (0.1, 5, "quick")


@pytest.mark.slow
def test_differential_evolution_finds_the_optima_of_the_structured_problems(benchmarking):
    module = benchmarking("structured_problems")
    goals = {
        "gain_error": lambda error: 1 + abs(error).max(),
        "truss": lambda stress, mass: abs(stress).max() * mass,
        "crush_tube": lambda travel, force, mass: (
            force.max() * mass / np.trapezoid(force, travel) ** 1.3
        ),
        "reactor": lambda product, waste, cost: (cost + 2 * waste) / product,
        "controller": lambda time, speed, drive: (
            np.trapezoid(time * abs(1 - speed), time) + drive.max() / 2
        ),
        "array_pattern": lambda side, main: abs(side).max() / main,
        "fin": lambda heat, mass: (0.25 + mass) / heat,
        "mounts": lambda frequency, motion: (motion * (1 + frequency**2 / 4)).max(),
        "matching": lambda re, im: (1 + (echo := np.hypot(re, im).max())) / (1 - echo),
        "coating": lambda wave, reflected: 0.1 + np.trapezoid(reflected, wave),
        "mast": lambda height, stress, area: stress.max() * np.trapezoid(area, height),
        "linkage": lambda error: 1 + abs(error).max(),
        "wing": lambda lift, drag, bending: (drag + bending / 50) / lift,
        "heater": lambda warmth: 1 + 100 * np.ptp(warmth) / warmth.mean(),
    }
    for name, problem in (module.TUNING | module.SET_ASIDE).items():
        found = differential_evolution(
            lambda u, goal=goals[name], simulate=problem.simulate: goal(**simulate(u, False)),
            [(0, 1)] * problem.dimension,
            **{"rng": 0, "tol": 1e-5, "popsize": 10, "polish": False},
        )
        assert found.fun == pytest.approx(problem.optimum, rel=1e-3), name

"""Searches under scatter, against optima that are known in closed form."""

import json
import math
import random
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from mfbo_cli import InputError, optimize, propagate
from mfbo_cli.design.goals import Constraint, Goals, Objective
from mfbo_cli.design.levels import Level, Levels
from mfbo_cli.design.scatter import Scatter
from mfbo_cli.design.space import Space, Variable
from mfbo_cli.design.trials import Evaluation
from mfbo_cli.optimization.settings import Budget
from mfbo_cli.uncertainty.search import ScatterSearch

LOAD = {"distribution": "normal", "mean": 900, "std": 50}
ROD = {"variables": {"area": (1, 4), "load": LOAD}, "objective": {"name": "mass", "goal": "min"}}
QUIET = {"quiet": True, "cache": False}


def rod(area, load):
    return {"mass": area, "stress": load / area}


def stress_below(limit, reliability=0.99):
    return [{"name": "stress", "max": limit, "reliability": reliability}]


def test_the_lightest_reliable_design_is_found_without_repeats_and_is_simulated():
    result = optimize(rod, **ROD, constraints=stress_below(400), budget={"total": 14}, **QUIET)
    area = result.design["area"]
    assert area == pytest.approx(stats.norm(900, 50).ppf(0.99) / 400, rel=0.01)
    held = result.recommendation["reliability"]["stress"]
    assert 0.99 <= held["probability"] < 0.995
    assert held["low"] <= stats.norm(900, 50).cdf(400 * area) <= held["high"]
    assert result.recommendation["nominal"] == rod(area, 900)
    assert len(result.evaluations.drop_duplicates(["area", "load"])) == 14
    assert result.notes == []
    again = propagate(result, budget=0, quiet=True)
    assert again.reliability.violation[0] == pytest.approx(1 - held["probability"], rel=0.1)


def test_a_quantile_prefers_the_flat_optimum_to_the_sharp_one():
    def dips(x):
        return -1.2 * np.exp(-(((x - 0.2) / 0.08) ** 2)) - np.exp(-(((x - 0.7) / 0.3) ** 2))

    result = optimize(
        lambda x: {"y": dips(x)},
        variables={"x": {"low": 0, "high": 1, "scatter": {"std": 0.05}}},
        objective={"name": "y", "goal": "min", "quantile": 0.95},
        budget={"total": 18},
        **QUIET,
    )
    assert result.design["x"] == pytest.approx(0.7, abs=0.02)
    parts = stats.norm(result.design["x"], 0.05).ppf(np.arange(0.5, 1e4) / 1e4)
    assert result.value == pytest.approx(np.quantile(dips(parts), 0.95), abs=0.01)


def test_with_nothing_reliable_the_nearest_design_is_shown_with_its_probability():
    result = optimize(rod, **ROD, constraints=stress_below(240), budget={"total": 10}, **QUIET)
    assert (result.design, result.recommendation["feasible"]) == (None, False)
    nearest = result.recommendation["nearest"]
    assert nearest["design"]["area"] == pytest.approx(4)
    assert nearest["reliability"]["stress"]["probability"] == pytest.approx(
        stats.norm.cdf(1.2), abs=0.01
    )
    assert any("nearest" in note for note in result.notes)
    assert "No design is reliable enough" in result.report().read_text(encoding="utf-8")


def test_a_restored_search_carries_on_exactly_and_pending_trials_differ():
    space = Space((Variable("x", 0, 1),), scatter={"x": Scatter(std=0.05)})
    goals = Goals((Objective("y"),), (Constraint("y", max=1.5, reliability=0.9),))
    levels = Levels([Level("coarse", 0.2), Level("fine", 1)])

    def told(results):
        search = ScatterSearch(space, levels, goals, Budget(total=12))
        for result in results:
            search.tell(result)
        return search

    results, search = [], told([])
    for _ in range(14):
        trial = search.ask()
        results.append(Evaluation(trial, {"y": math.exp(trial.design["x"])}))
        search.tell(results[-1])
    twin = told(results)
    twin.restore(json.loads(json.dumps(search.state())))
    first = search.ask()
    assert twin.ask() == first
    assert search.ask([first]).design != first.design


@pytest.mark.slow
def test_levels_cases_and_mixed_variables_under_a_constraint_on_the_inputs():
    def model(alloy, sheet, width, load, factor, bias):
        strength, density = {"steel": (1.0, 1.0), "alu": (0.5, 0.4), "lead": (0.2, 1.4)}[alloy]
        area = sheet * width
        return {"mass": density * area, "usage": bias * factor * load / (400 * strength * area)}

    result = optimize(
        model,
        variables={
            "alloy": ["steel", "alu", "lead"],
            "sheet": [1, 2, 3],
            "width": (1, 4),
            "load": LOAD,
        },
        space={"constraints": ["width <= 1.2 * sheet"]},
        levels={"coarse": {"cost": 0.1, "bias": 0.8}, "fine": {"cost": 1, "bias": 1}},
        cases={"cruise": {"factor": 1}, "gust": {"factor": 1.3}},
        derived={"worst": "max(usage)"},
        objective={"name": "cruise.mass", "goal": "min"},
        constraints=[{"name": "worst", "max": 1, "reliability": 0.99}],
        budget={"total": 24},
        **QUIET,
    )
    assert (result.design["alloy"], result.design["sheet"]) == ("alu", 3)
    assert result.value == pytest.approx(0.4 * 1.3 * stats.norm(900, 50).ppf(0.99) / 200, rel=0.02)
    assert set(result.evaluations.level) == {"coarse", "fine"}


@pytest.mark.slow
def test_a_front_has_only_reliable_designs_and_reaches_the_limit():
    goals = [{"name": "mass", "goal": "min"}, {"name": "stress", "goal": "min", "quantile": 0.9}]
    settings = ROD | {"objective": goals, "constraints": stress_below(500)}
    result = optimize(rod, **settings, budget={"total": 14}, **QUIET)
    front, law = result.pareto, stats.norm(900, 50)
    assert len(front) >= 8
    assert (front.area.min(), front.area.max()) == pytest.approx((law.ppf(0.99) / 500, 4), rel=0.01)
    assert front.stress.tolist() == pytest.approx((law.ppf(0.9) / front.area).tolist(), rel=0.01)
    assert front.area.min() < result.design["area"] < 4
    assert "reliable designs" in result.report().read_text(encoding="utf-8")


@pytest.mark.slow
def test_a_design_keeps_clear_of_where_the_simulation_fails():
    def model(x):
        if x > 0.8:
            raise RuntimeError("no mesh")
        return {"y": x}

    result = optimize(
        model,
        variables={"x": {"low": 0, "high": 1, "scatter": {"std": 0.05}}},
        objective={"name": "y", "goal": "max"},
        constraints=[{"name": "y", "max": 2, "reliability": 0.95}],
        budget={"total": 25},
        **QUIET,
    )
    assert 0.002 < stats.norm(result.design["x"], 0.05).sf(0.8) < 0.1


@pytest.mark.slow
def test_the_seed_counts_against_a_reliability():
    def model(x, seed=0):
        return {"y": x + random.Random(seed).gauss(0, 0.1)}

    result = optimize(
        model,
        variables={"x": (0, 2)},
        objective={"name": "x", "goal": "max"},
        constraints=[{"name": "y", "max": 1, "reliability": 0.95}],
        robust={"enabled": True},
        budget={"total": 50},
        **QUIET,
    )
    held, truth = (
        result.recommendation["reliability"]["y"],
        stats.norm.cdf(10 - 10 * result.design["x"]),
    )
    assert 0.9 < truth < 0.995
    assert held["low"] <= truth <= held["high"]


@pytest.mark.slow
def test_a_sweep_resumes_with_more_budget_and_is_reported(mfbo):
    Path("rod.py").write_text("def f(area, load):\n    return {'stress': load / area}\n")
    study = {
        "problem": {"kind": "python", "function": "rod.py:f"},
        "space": {
            "variables": {"area": {"low": 1, "high": 4}, "load": LOAD},
            "baseline": {"area": 2},
        },
        "objective": {"name": "area", "goal": "min"},
        "constraints": stress_below(400),
        "budget": {"total": 7},
        "workers": 1,
    }
    Path("study.yaml").write_text(json.dumps(study))
    sweep = mfbo("optimize", "study.yaml", "-m", "seed=0,1")
    run = mfbo("optimize", f"resume={sweep.folder / '0'}", "budget.total=10")
    assert [row["phase"] for row in run.rows()].count("confirm") == 2
    baseline = run.json("recommendation.json")["baseline"]
    assert baseline["feasible"] is False
    assert baseline["reliability"]["stress"]["probability"] == pytest.approx(
        stats.norm.cdf(-2), rel=0.2
    )
    page = (mfbo("report", sweep.folder).folder / "report.html").read_text(encoding="utf-8")
    assert "The parts against the limits" in page


def test_a_reliability_needs_something_that_scatters():
    with pytest.raises(InputError, match=r"space\.variables\.area\.scatter"):
        optimize(
            rod, **ROD | {"variables": {"area": (1, 4), "load": 900}}, constraints=stress_below(400)
        )

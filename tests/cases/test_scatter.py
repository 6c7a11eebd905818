"""Studies in which the luck of a draw was once reported as a property of the design."""

import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from mfbo_cli import optimize


@pytest.fixture(autouse=True)
def study(mfbo, tmp_path):
    """y = load = x + e, with e uniform within ±0.1 and load at most 0.5."""
    shutil.copytree(Path(__file__).parent / "scatter", tmp_path, dirs_exist_ok=True)


def page_of(mfbo, run):
    return (mfbo("report", run.folder).folder / "report.html").read_text(encoding="utf-8")


def test_a_design_with_a_sampler_is_drawn_that_many_times(mfbo):
    run = mfbo("simulate", "study.yaml", "design={x:0.5}", "sampler=lhs", "sampler.n=200")
    assert {row["x"] for row in run.rows()} == {"0.5"}
    drawn = [float(row["e"]) for row in run.rows()]
    assert len(drawn) == 200
    assert stats.kstest(drawn, stats.uniform(-0.1, 0.2).cdf).statistic < 0.01


def test_a_sampler_with_nothing_to_draw_is_said_to_be_unused(mfbo):
    held = "space.variables.e.fixed=0"
    run = mfbo("simulate", "study.yaml", "design={x:0.5}", held, "sampler.n=200")
    assert len(run.rows()) == 1
    assert "sampler.n are not used" in run.out + run.err


def test_a_sample_of_random_inputs_has_a_spread_and_no_best_design(mfbo):
    run = mfbo(
        "simulate", "study.yaml", "space.variables.x.fixed=0.55", "sampler=lhs", "sampler.n=40"
    )
    y, _ = run.rows("statistics.csv")
    assert (float(y["mean"]), float(y["std"])) == pytest.approx((0.55, 0.2 / 12**0.5), abs=0.003)
    page = page_of(mfbo, run)
    assert "75% of the parts break a limit" in page
    assert not re.search("The best design|No warnings", page)
    assert page.index("The parts against the limits") < page.index("effects-y.png")


@pytest.mark.slow
def test_a_baseline_that_wins_is_not_better_than_itself(mfbo):
    settings = ["+space.baseline={x:1}", "constraints=[]", "budget.total=24", "robust.finalists=1"]
    run = mfbo("optimize", "study.yaml", "robust.enabled=true", *settings)
    best = run.json("recommendation.json")
    assert (best["design"]["x"], best["baseline"]["value"]) == (1, best["value"])
    for text in (run.out, page_of(mfbo, run)):
        assert "The baseline is still the best design" in text
        assert "better by" not in text


@pytest.mark.slow
def test_a_robust_winner_says_how_often_it_breaks_a_limit_and_that_it_may_be_infeasible(mfbo):
    run = mfbo("optimize", "study.yaml", "robust.enabled=true", "budget.total=35")
    best = run.json("recommendation.json")
    held = best["reliability"]["load"]
    assert held["low"] <= 1 - (best["design"]["x"] - 0.4) / 0.2 <= held["high"]
    assert best["established"] is False
    page = page_of(mfbo, run)
    assert "No warnings" not in page
    for text in (run.out + run.err, page):
        assert "Feasibility is not established" in text
        assert "is broken by" in text


@pytest.mark.slow
def test_draws_that_a_space_constraint_discards_are_counted():
    result = optimize(
        lambda area, load: {"mass": area, "stress": load / area},
        variables={
            "area": [30, 35, 40],
            "load": {"distribution": "normal", "mean": 900, "std": 200},
        },
        space={"constraints": ["load / area <= 30"]},
        objective={"name": "mass", "goal": "min"},
        constraints=[{"name": "stress", "max": 28}],
        robust={"enabled": True, "finalists": 2, "seeds": 40},
        budget={"initial": 6, "optimize": 86},
        quiet=True,
    )
    (note,) = (note for note in result.notes if "discarded" in note)
    assert "conditional" in note
    share = stats.norm(900, 200).sf(30 * result.design["area"])
    assert float(note.partition("%")[0]) == pytest.approx(100 * share, abs=1)


@pytest.mark.slow
def test_a_limit_that_follows_from_the_variables_is_held_to_its_exact_mean():
    load = {"distribution": "normal", "mean": 10, "std": 3}
    result = optimize(
        lambda t, load, sq: {"y": (t - load / 4) ** 2 + 1},
        variables={"t": (1, 5), "load": load, "sq": {"formula": "load**2"}},
        derived={"s": "sq/t"},
        constraints=[{"name": "s", "max": 40}],
        objective={"name": "y", "goal": "min"},
        budget={"total": 22},
        robust={"enabled": True, "finalists": 2, "seeds": 4},
        quiet=True,
    )
    t = result.design["t"]
    assert t >= 2.724
    assert result.outputs["s"] == pytest.approx(109 / t, rel=1e-3)
    held = stats.norm(10, 3).cdf(np.sqrt(40 * t))
    assert result.recommendation["reliability"]["s"]["probability"] == pytest.approx(held, abs=0.01)

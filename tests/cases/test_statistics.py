"""Studies in which repeats, errors or gaps once misled the search, or it said what was not so."""

import csv
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from mfbo_cli import optimize

CUBE = {"x": (0, 1), "z": (0, 1)}
LEAST = {"objective": {"name": "y", "goal": "min"}, "quiet": True, "workers": 1, "cache": False}


@pytest.fixture
def case(tmp_path):
    return lambda name: shutil.copytree(Path(__file__).parent / name, tmp_path, dirs_exist_ok=True)


def proposed(run, name):
    return [float(row[name]) for row in run.rows() if row["phase"] == "optimize"]


def test_a_result_with_a_large_stated_error_is_not_recommended(mfbo, case):
    case("known-noise-ignored")
    best = mfbo("optimize", "study.yaml").json("recommendation.json")
    assert best["design"]["x"] == pytest.approx(0.7, abs=0.06)
    assert best["value"] == pytest.approx(9, abs=0.03)


def test_repeats_are_recommended_by_their_mean_with_its_interval(mfbo, case):
    case("luckiest-replicate")
    best, values = mfbo("optimize", "study.yaml").json("recommendation.json"), [9.3, 9.6, 9.4]
    assert (best["design"], best["seeds"]) == ({"x": 0.7}, 3)
    assert best["value"] == pytest.approx(np.mean(values))
    assert best["interval"] == pytest.approx(stats.ttest_1samp(values, 0).confidence_interval())


def test_a_limit_is_tested_against_the_mean_of_repeats(mfbo):
    rows = ["0.2,5,9", "0.2,5,12", "0.2,5,12", "0.6,3,8", "0.6,3.2,11", "0.6,3.1,9", "0.9,1,4"]
    Path("results.csv").write_text("\n".join(["x,y,stress", *rows]))
    Path("model.py").write_text("def evaluate(x):\n    return {'y': 0, 'stress': 99}\n")
    Path("study.yaml").write_text(
        "problem: {kind: python, function: 'model.py:evaluate'}\n"
        "space: {variables: {x: {low: 0, high: 1}}}\n"
        "objective: {name: y, goal: max}\n"
        "constraints: [{name: stress, max: 10}]\n"
        "data: results.csv\n"
        "budget: {initial: 0, optimize: 1}\n"
    )
    best = mfbo("optimize", "study.yaml", "workers=1").json("recommendation.json")
    assert best["design"] == {"x": 0.6}
    assert (best["value"], best["outputs"]["stress"]) == pytest.approx((3.1, 28 / 3))


def test_a_blank_output_is_not_measured_and_the_others_count(mfbo, case):
    case("partly-measured-rows")
    run = mfbo("optimize", "study.yaml")
    assert {row["status"] for row in run.rows()} == {"ok"}
    assert sum(0.59 <= x <= 0.81 for x in proposed(run, "x")) >= 4


@pytest.mark.slow
def test_a_front_that_meets_no_reference_is_named(mfbo, case):
    case("reference-never-met")
    run = mfbo("optimize", "study.yaml")
    for text in (run.out + run.err, (run.folder / "run.log").read_text()):
        assert "No design is within the reference" in " ".join(text.split())


def test_ordinary_scatter_has_no_outlier(mfbo, case):
    case("ordinary-results-as-outliers")
    for seed in (10, 11):
        run = mfbo("optimize", "study.yaml", f"seed={seed}")
        assert "outlier" not in run.out + run.err


@pytest.mark.slow
def test_a_recipe_is_paid_for_once_whatever_its_switches(mfbo, case):
    case("mixture-with-switches")
    run = mfbo("optimize", "study.yaml")
    recipes = [tuple(round(float(row[name] or 0), 6) for name in "abcd") for row in run.rows()]
    assert len(set(recipes)) == len(recipes)
    assert run.json("recommendation.json")["value"] == pytest.approx(3.760, abs=0.01)


@pytest.mark.slow
def test_a_deterministic_result_is_predicted_closely(mfbo, case):
    case("wide-interval-at-a-result")
    mfbo("ask", "study.yaml", "hydra.run.dir=run")
    with Path("winner.csv").open() as file:
        (winner,) = csv.DictReader(file)
    beside = winner | {"s1": float(winner["s1"]) + 1e-4}
    with Path("winner.csv").open("a", newline="") as file:
        csv.DictWriter(file, list(winner)).writerow(beside)
    with Path("results.csv").open() as file:
        results = [row for row in csv.DictReader(file) if row["level"] == "fine"]
    for row in mfbo("predict", "run", "designs=winner.csv").rows("predictions.csv"):
        for name in ("gain", "vswr"):
            width = float(row[f"{name}_high"]) - float(row[f"{name}_low"])
            assert width < np.ptp([float(result[name]) for result in results]) / 10


def said(result):
    return json.loads((result.folder / "surrogate.json").read_text())["outlook"]["text"]


@pytest.mark.slow
def test_a_search_is_not_settled_while_the_target_lacks_a_choice(tmp_path):
    bowls = {"a": (0.2, 0.2, 1.3, 1), "b": (0.8, 0.3, 1.2, 1), "c": (0.5, 0.9, 1.0, 6)}
    bowls["d"] = (0.1, 0.8, 1.25, 1)

    def mixed(m, x, z, k):
        x0, z0, floor, width = bowls[m]
        return {"y": floor + width * ((x - x0) ** 2 + (z - z0) ** 2) + k * 0.1 * x}

    result = optimize(
        mixed,
        variables={"m": list(bowls), **CUBE},
        levels={"l": {"cost": 0.1, "k": 1}, "h": {"cost": 1, "k": 0}},
        budget={"total": 25, "tolerance": 0.01},
        seed=2,
        folder=tmp_path / "run",
        **LEAST,
    )
    tried = set(result.evaluations.query("level == 'h'")["m"])
    assert "unlikely to pay" not in said(result) or tried == set(bowls)
    assert "about 10%" not in said(result)


def test_a_constant_output_is_named(tmp_path):
    result = optimize(
        lambda x, z: {"y": 3.0}, variables=CUBE, budget={"total": 6}, folder=tmp_path / "r", **LEAST
    )
    assert "did not vary" in said(result)
    assert said(result) in result.notes

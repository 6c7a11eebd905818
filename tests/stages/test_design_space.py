"""Choices, constraints, formulas and a baseline, from the study file to the report."""

import html
import math
from pathlib import Path

import pytest
import yaml

MODEL = """
import json, math, os
def crush(alloy, sheet, outer, inner, ribs, wall, load, finish, mesh):
    with open(os.environ["CALLS_LOG"], "a") as log:
        log.write(json.dumps([alloy, sheet, outer, inner, ribs, wall, load, finish, mesh]) + "\\n")
    strength = {"steel": 3.0, "=1+1": 1.0, "<b>": 2.0, "a b; c": 1.5}[alloy]
    energy = strength * sheet * (900 - (outer - 42) ** 2 - (wall - 12) ** 2 / 4 + 30 * ribs)
    stress = 1e10 if outer > 58 else load / wall
    return {"energy": energy * (1 + 1 / mesh) * 900 / load, "stress": stress}
"""
TUBE = {
    "problem": {"kind": "python", "function": "model.py:crush", "fail_if": ["stress >= 1e10"]},
    "space": {
        "variables": {
            "alloy": {"choices": ["steel", "=1+1", "<b>", "a b; c"]},
            "sheet": {"values": [0.8, 1.0, 1.5], "unit": "mm"},
            "outer": {"low": 20, "high": 60, "step": 0.5},
            "inner": {"low": 5, "high": 55},
            "ribs": {"low": 2, "high": 8, "type": "int", "when": "alloy == '<b>'"},
            "wall": {"formula": "outer - inner"},
            "load": {"distribution": "normal", "mean": 900, "std": 50},
            "finish": {"fixed": "anodised"},
        },
        "constraints": ["inner + 2 <= outer"],
        "baseline": {"alloy": "=1+1", "sheet": 1.0, "outer": 40, "inner": 30},
    },
    "fidelity": {
        "levels": {"coarse": {"cost": 0.25, "mesh": 10}, "fine": {"cost": 1, "mesh": 1e9}}
    },
    "derived": {"mass": "sheet * wall", "sea": {"formula": "energy / mass", "unit": "J/g"}},
    "objective": {"name": "sea", "goal": "maximize"},
    "budget": {"initial": 6, "optimize": 4},
    "workers": 1,
}


@pytest.fixture
def tube(simulator):
    (simulator.folder / "model.py").write_text(MODEL)
    path = simulator.folder / "tube.yaml"
    path.write_text(yaml.safe_dump(TUBE, sort_keys=False))
    return path


def calls(simulator):
    return [yaml.safe_load(line) for line in simulator.calls]


@pytest.mark.slow
def test_a_real_design_problem_from_the_study_file_to_the_report(mfbo, tube, simulator):
    run = mfbo("optimize", tube)
    rows, answer = run.rows(), run.json("recommendation.json")
    assert {row["alloy"] for row in rows} == {"steel", "'=1+1", "<b>", "a b; c"}
    assert all((row["ribs"] == "") == (row["alloy"] != "<b>") for row in rows)
    for _, _, outer, inner, _, wall, load, finish, _ in calls(simulator):
        assert wall == pytest.approx(outer - inner) and wall >= 2 - 1e-9
        assert (load, finish) == (900, "anodised")
    assert calls(simulator)[0][:4] == ["=1+1", 1.0, 40, 30] and rows[0]["level"] == "fine"
    assert answer["baseline"]["value"] == pytest.approx((900 - 4 - 1 + 60) / 10)
    assert answer["value"] == pytest.approx(answer["outputs"]["energy"] / answer["outputs"]["mass"])
    assert "at its mean: load = 900" in run.out and "Against the baseline's 95.5" in run.out
    assert all((row["status"] == "failed") == (float(row["outer"]) > 58) for row in rows)

    page = (mfbo("report", run.folder).folder / "report.html").read_text()
    for words in ("sheet (mm)", "J/g", "Against the baseline", "&lt;b&gt;", "a b; c", "anodised"):
        assert words in page or words in html.unescape(page)
    assert "<b></td>" not in page

    paid = len(simulator.calls)
    again = mfbo("simulate", tube, f"input={run.folder}", "levels=fine", "derived.mass=2*sheet")
    known = sum((row["level"], row["phase"]) == ("fine", "initial") for row in rows)
    assert len(simulator.calls) - paid == len(again.rows()) - known
    for row in (row for row in again.rows() if row["status"] == "ok"):
        assert float(row["sea"]) == pytest.approx(float(row["energy"]) / 2 / float(row["sheet"]))

    paid = len(simulator.calls)
    changes = "design={alloy:'=1+1',sheet:1,outer:41,inner:30}"
    (row,) = mfbo("predict", run.folder, changes).rows("predictions.csv")
    assert (row["alloy"], row["ribs"], row["wall"]) == ("'=1+1", "", "11.0")
    assert row["mass"] == row["mass_low"] == row["mass_high"] == "11.0"
    assert float(row["energy_low"]) < float(row["energy"]) < float(row["energy_high"])
    assert len(simulator.calls) == paid


def test_a_second_check_still_shows_where_each_value_came_from(mfbo, simulator):
    study = simulator.write()
    first, second = mfbo("check", study), mfbo("check", study)
    assert len(simulator.calls) == 1
    assert "stdout.log" in first.out and "stdout.log" in second.out


def test_one_design_takes_the_rest_from_the_baseline(mfbo, tube, simulator):
    rows = mfbo("simulate", tube, "design={outer:50,alloy:steel}").rows()
    assert [call[:6] for call in calls(simulator)] == [["steel", 1.0, 50, 30, 2, 20]] * 2
    assert float(rows[-1]["sea"]) == pytest.approx(3 * (900 - 64 - 16 + 60) / 20)
    assert "inner + 2 <= outer" in mfbo("simulate", tube, "design={outer:25}", status=2).err
    assert "Did you mean 'outer'" in mfbo("simulate", tube, "design={outr:25}", status=2).err
    mfbo(
        "simulate", tube, "design={outer:50,alloy:steel}", "derived.mass=wall", "objective.goal=min"
    )
    assert len(simulator.calls) == 2


def test_a_robust_search_draws_the_uncertain_variable_for_each_trial(mfbo, tube, simulator):
    robust = ["robust.enabled=true", "robust.finalists=2", "robust.seeds=3", "budget.optimize=8"]
    run = mfbo("optimize", tube, *robust)
    searched = [float(row["load"]) for row in run.rows() if row["phase"] == "initial"]
    assert len(set(searched)) == len(searched) and 880 - 50 < sum(searched) / len(searched) < 970
    assert {call[6] for call in calls(simulator)} == {float(row["load"]) for row in run.rows()}
    assert [(row["seeds"], row["load"]) for row in run.rows("retest.csv")] == [("3", "900.0")] * 2


@pytest.mark.parametrize(
    ("override", "cause"),
    [
        ("derived.z=y + nope", "no output or variable 'nope'"),
        ("derived={a:b,b:a}", "cycle"),
        ("derived.z=__import__('os')", "no function"),
        ("derived.z=y * 9**9**9", "power"),
        ("derived.x1=2", "name of a variable"),
        ("problem.fail_if=['yy > 1']", "Did you mean 'y'"),
        ("space.constraints=['x1 > 100']", "no design"),
    ],
)
def test_a_bad_formula_is_refused_before_anything_runs(mfbo, override, cause):
    finished = mfbo("optimize", "problem=branin", override, status=2)
    assert cause in finished.err and finished.err.count("Error:") == 1
    assert not Path("outputs").exists()


@pytest.mark.slow
def test_a_target_and_a_variable_as_goals(mfbo):
    budget = ["budget.initial=4", "budget.optimize=8"]
    run = mfbo("optimize", "problem=branin", "objective={goal:target,value:50}", *budget)
    assert run.json("recommendation.json")["value"] == pytest.approx(50, abs=0.5)
    (summary,) = mfbo("report", run.folder).rows("summary.csv")
    assert (summary["goal"], float(summary["value"])) == ("target", pytest.approx(50, abs=0.5))

    # Branin's valley through its right-hand minimum leaves the box at x1 = 10 with y = 1.94.
    goals = ["objective={name:x1,goal:max}", "constraints=[{name:y,max:5}]"]
    run = mfbo("optimize", "problem=branin", *goals, *budget)
    assert run.json("recommendation.json")["value"] == pytest.approx(10, abs=0.05)
    assert "output_x1" not in run.rows()[0]
    assert "Wider bounds" not in run.out  # The function's own domain ends there.


@pytest.mark.slow
def test_an_output_named_like_a_variable_is_still_the_output(mfbo, simulator):
    body = "print(json.dumps({'a': y})); sys.exit()"
    run = mfbo("optimize", simulator.write(body, objective={"name": "a", "goal": "min"}))
    answer = run.json("recommendation.json")
    assert answer["value"] < 0.02 and answer["design"]["a"] == pytest.approx(0.3, abs=0.15)
    assert "output_a" in run.rows()[0]


@pytest.mark.slow
def test_an_output_named_like_a_constant_or_an_interval_is_modelled_in_its_own_right(
    mfbo, simulator
):
    body = "print(json.dumps({'e': y, 'z_low': a + b})); sys.exit()"
    study = simulator.write(body, derived={"z": "2 * e"}, objective={"name": "z", "goal": "min"})
    run = mfbo("optimize", study)
    assert run.json("recommendation.json")["value"] < 0.04
    (row,) = mfbo("predict", run.folder, "design={a:0.3,b:0.6}").rows("predictions.csv")
    assert (float(row["z"]), float(row["output_z_low"])) == pytest.approx((0, 0.9), abs=0.05)


@pytest.fixture
def earlier(mfbo, simulator):
    study = simulator.write(sampler={"name": "sobol", "n": 12})
    return study, mfbo("simulate", study)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("changes", "best"),
    [
        (["space.variables.a.low=0.5"], (0.5, 0.6)),
        (["space.variables.a.fixed=0.8"], (0.8, 0.6)),
        (["space.variables.b.high=2", "derived.z=(y + 1) / 2", "objective.name=z"], (0.3, 0.6)),
    ],
    ids=["narrower", "fixed", "wider, with another goal"],
)
def test_a_search_carries_on_from_all_of_a_runs_results(mfbo, simulator, earlier, changes, best):
    study, first = earlier
    budget = ["budget.initial=0", "budget.optimize=2"]
    run = mfbo("optimize", study, f"data={first.folder}", *budget, *changes)
    assert [row["y"] for row in run.rows()[:24]] == [row["y"] for row in first.rows()]
    answer = run.json("recommendation.json")
    assert math.dist(best, (answer["design"]["a"], answer["design"]["b"])) < 0.05
    assert answer["cost_spent"] <= 2
    assert ("outside the space" in run.out) == (best[0] != 0.3)
    (summary,) = mfbo("report", run.folder).rows("summary.csv")
    assert float(summary["value"]) == answer["value"]


@pytest.mark.slow
def test_earlier_results_go_by_their_levels_settings_and_not_its_name(mfbo, earlier):
    study, first = earlier
    finer = ["fidelity.levels.coarse.mesh=100", "fidelity.levels.fine.mesh=400"]
    run = mfbo("optimize", study, f"data={first.folder}", *finer, "budget.optimize=1")
    taken = [row for row in run.rows() if float(row["cost"]) == 0]
    assert [(row["level"], row["y"]) for row in taken] == [
        ("coarse", row["y"]) for row in first.rows() if row["level"] == "fine"
    ]
    assert "no level like 'coarse'" in run.out


def test_a_search_never_ends_behind_its_input_run(mfbo):
    first = mfbo("simulate", "problem=branin", "sampler=sobol", "sampler.n=256", "levels=high")
    budget = ["budget.initial=2", "budget.optimize=1"]
    run = mfbo("optimize", "problem=branin", f"input={first.folder}", *budget)
    assert run.json("recommendation.json")["value"] <= min(float(r["y"]) for r in first.rows())
    alone = mfbo("optimize", "problem=branin", f"input={first.folder}", *budget, "keep_best=false")
    assert all(float(row["cost"]) for row in alone.rows())


@pytest.mark.slow
def test_mixed_stated_and_measured_costs_never_make_the_coarse_level_the_target(mfbo, simulator):
    def levels(coarse):
        return {
            "levels": {
                "coarse": {"cost": coarse, "mesh": 2},
                "fine": {"cost": "measured", "mesh": 9},
            }
        }

    assert "unclear" in mfbo("check", simulator.write(fidelity=levels(30)), status=2).err
    assert mfbo("check", simulator.write(fidelity=levels(0.2))).rows()[0]["level"] == "coarse"

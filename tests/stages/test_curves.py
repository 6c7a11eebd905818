"""Curves in formulas, from the simulator to the run's files."""

from pathlib import Path

import numpy as np
import pytest
import yaml

import mfbo_cli
from mfbo_cli.runs.folder import Run

SPRING = """
import os
def evaluate(k, points):
    with open(os.environ["CALLS_LOG"], "a") as log:
        log.write(f"{k}\\n")
    travel = [4 * i / (points - 1) for i in range(points)]
    return {"travel": travel, "force": [k * x for x in travel], "pair": [1, 2]}
"""


@pytest.fixture
def spring(simulator):
    """Its force is k x over 4 mm, so its work is 8 k on any grid."""
    Path(simulator.folder, "model.py").write_text(SPRING)
    levels = {"low": {"cost": 0.2, "points": 3}, "high": {"cost": 1, "points": 9}}
    study = {
        "problem": {"kind": "python", "function": "model.py:evaluate"},
        "space": {"variables": {"k": {"low": 1, "high": 3}}},
        "fidelity": {"levels": levels},
        "derived": {"work": "integral(force, travel)", "double": "2 * force"},
        "objective": {"name": "work", "goal": "max"},
        "sampler": {"name": "sobol", "n": 2},
        "budget": {"initial": 3, "optimize": 1},
        "workers": 1,
    }
    path = simulator.folder / "study.yaml"
    path.write_text(yaml.safe_dump(study, sort_keys=False))
    return path


def check_spring(run):
    results = Run(run.folder).journal.evaluations
    assert results
    for result in results:
        k, points = result.trial.design["k"], {"low": 3, "high": 9}[result.trial.level]
        assert result.outputs["work"] == pytest.approx(8 * k)
        assert result.curves["double"] == pytest.approx(np.linspace(0, 8 * k, points))
    assert "double" not in run.rows()[0]


@pytest.mark.slow
def test_curves_are_there_whether_fresh_cached_or_imported(mfbo, spring, simulator):
    first = mfbo("simulate", spring)
    check_spring(first)
    check_spring(mfbo("simulate", spring))
    check_spring(mfbo("simulate", spring, f"input={first.folder}", "cache=false"))
    assert len(simulator.calls) == 4
    given = (f"data={first.folder}", "cache=false", "budget.initial=0", "budget.optimize=1")
    later = mfbo("optimize", spring, *given, "derived.at_one=interp(1, travel, force)")
    check_spring(later)
    assert [float(row["at_one"]) for row in later.rows()] == pytest.approx(
        [float(row["k"]) for row in later.rows()]
    )
    assert len(simulator.calls) == len(later.rows())


@pytest.mark.parametrize(
    ("work", "cause"),
    [
        ("sum(force * pair)", "differ in length"),
        ("integral(force, -travel)", "must rise"),
        ("force", "'work' is a curve, so it cannot be an objective"),
    ],
)
def test_a_formula_that_does_not_suit_loses_no_evaluation(mfbo, capfd, work, cause):
    def spring(k):
        print("simulated")
        return {"travel": [0, 1, 4], "force": [0, k, 4 * k], "pair": [1, 2]}

    study = {"variables": {"k": (1, 3)}, "design": {"k": 2}, "objective": {"name": "work"}}
    with pytest.raises(mfbo_cli.RunError, match=cause):
        mfbo_cli.simulate(spring, derived={"work": work}, **study)
    mended = mfbo_cli.simulate(spring, derived={"work": "integral(force, travel)"}, **study)
    assert list(mended.evaluations.work) == [16]
    assert capfd.readouterr().out.count("simulated\n") == 1


@pytest.mark.slow
def test_check_shows_each_curves_range(mfbo, spring):
    lines = [line.split() for line in mfbo("check", spring).out.splitlines()]
    assert ["force", "3", "0", "8"] in lines


def test_a_callables_arrays_reach_objectives_and_fail_if(mfbo):
    result = mfbo_cli.simulate(
        lambda k: {"gain": k * np.array([3.0, 1.0, 2.0]), "mass": k},
        variables={"k": (0, 9)},
        designs=[{"k": 1}, {"k": 5}],
        derived={"worst": "min(gain)"},
        problem={"fail_if": ["gain > 10"]},
        cache=False,
    )
    table = result.evaluations
    assert (list(table.status), list(table.mass), table.worst[0]) == (["ok", "failed"], [1, 5], 1)


@pytest.mark.parametrize("kind", ["manual", "table"])
def test_a_list_in_a_tables_cell_is_a_curve(mfbo, kind):
    Path("lab.csv").write_text('k,gain\n1,"[3, 1.5, 2]"\n2,[4 5 2.5 9]\n')
    study = {
        "problem": {"kind": kind} | ({"path": "lab.csv"} if kind == "table" else {}),
        "space": {"variables": {"k": {"low": 1, "high": 2}}},
        "derived": {"worst": "min(gain)"},
        "objective": {"name": "worst"},
    }
    Path("study.yaml").write_text(yaml.safe_dump(study))
    command = ("simulate",) if kind == "table" else ("ask", "data=lab.csv")
    run = mfbo(command[0], "study.yaml", *command[1:])
    assert sorted(float(row["worst"]) for row in run.rows()) == [1.5, 2.5]
    assert "gain" not in run.rows()[0]
    if kind == "manual":
        asked = run.rows("pending.csv")[0]["id"]
        Path("done.csv").write_text(f'id,gain\n{asked},"[8, 7]"\n')
        mfbo("tell", run.folder, "done.csv")
        assert Run(run.folder).journal.evaluations[-1].curves == {"gain": [8, 7]}


@pytest.mark.parametrize(
    ("override", "cause"),
    [
        ("objective.name=force", "'force' is a curve"),
        ("derived.peak=max(energy)", "'energy' is one number"),
        ("derived.peak=max(forse)", "Did you mean 'force'"),
    ],
)
def test_declared_curves_are_checked_before_any_solve(mfbo, override, cause):
    assert cause in mfbo("simulate", override, status=2).err


@pytest.mark.slow
def test_the_crush_solvers_force_gives_its_energy(mfbo):
    design = ("design={}", "levels=[low]", "fidelity.levels.low.resolution=8")
    (row,) = mfbo("simulate", *design, "derived.work=integral(force, displacement)").rows()
    assert float(row["work"]) == pytest.approx(float(row["energy"]))

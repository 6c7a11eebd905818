"""`mfbo ask` for a lab that runs each batch at one setting."""

from pathlib import Path

import pytest

STUDY = """\
problem: {kind: manual}
space:
  variables:
    oven: {values: [50, 100]}
    dose: {low: 0, high: 1}
objective: {name: y, goal: max}
budget: {initial: 4, optimize: 8}
"""


@pytest.fixture
def lab(mfbo):
    """Asks, answers all that is pending, and gives the rows. The hotter oven is always better."""
    Path("study.yaml").write_text(STUDY)

    def batch(*arguments):
        rows = mfbo("ask", *arguments).rows("pending.csv")
        values = (float(row["oven"]) / 10 - (float(row["dose"]) - 0.3) ** 2 for row in rows)
        lines = [f"{row['id']},{y}\n" for row, y in zip(rows, values, strict=True)]
        Path("lab.csv").write_text("".join(["id,y\n", *lines]))
        mfbo("tell", "run", "lab.csv")
        return rows

    return batch


@pytest.mark.parametrize("held", ["design={oven:50}", "space.variables.oven.fixed=50"])
def test_a_variable_is_held_for_one_batch_alone(lab, held):
    lab("study.yaml", "hydra.run.dir=run")
    rows = lab("run", "workers=3", held)
    assert [row["oven"] for row in rows] == ["50"] * 3
    assert len({row["dose"] for row in rows}) == 3
    assert "100" in [row["oven"] for row in lab("run")]


def test_the_first_batch_may_be_held_and_so_may_a_value_that_has_no_result_yet(lab):
    assert [r["oven"] for r in lab("study.yaml", "hydra.run.dir=run", "design.oven=50")] == [
        "50"
    ] * 4
    assert [row["oven"] for row in lab("run", "workers=2", "design={oven:100}")] == ["100"] * 2
    assert [row["dose"] for row in lab("run", "design={dose:0.25}")] == ["0.25"] * 2


def test_a_baseline_at_another_setting_is_still_asked_for(lab):
    baseline = "space.baseline={oven:100,dose:0.5}"
    rows = lab("study.yaml", "hydra.run.dir=run", baseline, "design={oven:50}")
    assert [row["oven"] for row in rows] == ["100", "50", "50", "50"]


def test_asking_again_adds_nothing_and_other_pending_designs_are_named(lab, mfbo):
    lab("study.yaml", "hydra.run.dir=run")
    first = mfbo("ask", "run", "workers=2", "design={oven:50}").rows("pending.csv")
    assert mfbo("ask", "run", "design={oven:50}").rows("pending.csv") == first
    hot = mfbo("ask", "run", "design={oven:100}")
    assert [row["oven"] for row in hot.rows("pending.csv")] == ["50", "50", "100", "100"]
    assert "Id 4, 5: the baseline or an earlier batch" in hot.out


def test_a_setting_that_cannot_be_held_is_refused_and_the_run_still_waits(lab, mfbo):
    assert "oven" in mfbo("ask", "study.yaml", "design={oven:70}", status=2).err
    assert not Path("outputs").exists()
    lab("study.yaml", "hydra.run.dir=run")
    lab("run", "design={oven:50,dose:0.5}")
    for held, reason in {
        "{ovn:50}": "Did you mean 'oven'",
        "{dose:2}": "not in the space",
        "{oven:[50,100]}": "one value",
        "{oven:50,dose:0.5}": "budget is left",
    }.items():
        assert reason in mfbo("ask", "run", f"design={held}", status=2).err
    assert "waiting" in mfbo("status", "run").out


def test_a_manual_run_is_steered(lab, mfbo):
    lab("study.yaml", "hydra.run.dir=run")
    assert "mfbo ask" in mfbo("steer", "run", "design={oven:50,dose:0.125}").out
    assert [(row["oven"], row["dose"]) for row in lab("run")] == [("50", "0.125")]

"""`sensitivity.budget`: when it holds, what it spends, and what comes after."""

import os
import signal
from pathlib import Path

import pytest
import yaml

from mfbo_cli import analyze
from mfbo_cli.config import groups
from mfbo_cli.evaluation.journal import Journal
from mfbo_cli.yaml_text import load_yaml

ISHIGAMI = ("sensitivity", "problem=ishigami")
UNIT = (0.0, 1.0)


@pytest.fixture
def settings(mfbo):
    """The `sensitivity` section that some overrides, and a study file's sections, come to."""

    def compose(*overrides, **sections):
        Path("study.yaml").write_text(yaml.safe_dump({"seed": 0} | sections))
        shown = mfbo("sensitivity", "study.yaml", *overrides, "--cfg", "job").out
        return load_yaml(shown, "the config")["sensitivity"]

    return compose


def cost(finished):
    return sum(float(row["cost"]) for row in finished.rows())


def test_the_default_budget_is_the_cost_of_16_blocks_at_each_chosen_level(settings):
    assert settings()["budget"] == pytest.approx(16 * 5 * 1.12)
    assert settings("levels=low", "space=rho_theta")["budget"] == pytest.approx(16 * 6 * 0.12)
    assert settings("experiment=energy_vs_peak", "sensitivity.outputs=[ea]")["budget"]


@pytest.mark.parametrize(
    "named",
    [
        *("sampler.n=16", "sampler=saltelli", "sensitivity.method=saltelli", "data=y.csv"),
        *("sensitivity.n.high=16", "sensitivity={method:saltelli}", "input=earlier"),
        *("experiment=paper", "sensitivity.budget=null"),
    ],
)
def test_naming_a_sample_or_a_method_turns_the_budget_off(settings, named):
    assert settings(named)["budget"] is None


def test_a_file_or_an_experiment_that_names_the_old_default_keeps_it(settings, monkeypatch):
    assert settings(sampler={"n": 16})["budget"] is None
    Path("own/experiment").mkdir(parents=True)
    Path("own/experiment/usual.yaml").write_text("# @package _global_\nsampler: {n: 16}\n")
    monkeypatch.setattr(groups, "_search_path", [Path("own").resolve()])
    assert settings("experiment=usual")["budget"] is None


def test_the_later_layer_decides_between_a_budget_and_a_sample(settings):
    assert settings("sampler.n=8", sensitivity={"budget": 30})["budget"] is None
    assert settings(sampler={"n": 8}, sensitivity={"budget": 30})["budget"] == 30
    later = settings("sensitivity.budget=30", sensitivity={"method": "surrogate"})
    assert later["budget"] == 30 and settings(sensitivity=later) == later


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        *((f"sensitivity.budget={bad}", "above 0") for bad in ("0", "-3", "inf")),
        ("sensitivity.budget=nan", "not nan"),
        ("sensitivity.budget=4.9", "too small"),
        ("sensitivity.budget=lots", "lots"),
        ("sensitivity.budget=30 sampler.n=16", "sampler.n"),
        ("sensitivity.budget=30 sensitivity.method=saltelli", "sensitivity.method"),
        ("sensitivity.budget=30 data=y.csv", "data"),
    ],
)
def test_a_bad_budget_is_refused_with_its_cause(mfbo, arguments, cause):
    said = mfbo(*ISHIGAMI, *arguments.split(), status=2).err
    assert "sensitivity.budget" in said and cause in said
    assert not Path("outputs").exists()


def test_an_easy_function_stops_early_and_serves_the_next_commands(mfbo):
    study = ("problem=currin",)
    run = mfbo("sensitivity", *study, "sensitivity.budget=500")
    spending = run.json("sensitivity.json")["budget"]
    assert cost(run) == pytest.approx(spending["spent"]) and cost(run) < 100
    assert spending["ending"] == "settled" and spending["text"] in run.out
    target = [row for row in run.rows("convergence.csv") if row["level"] == "high"]
    assert int(target[0]["designs"]) < int(target[-1]["designs"]) == spending["evaluations"]["high"]
    drawn = {row["id"]: row["x1"] for row in run.rows("samples.csv")}
    assert drawn == {row["id"]: row["x1"] for row in run.rows()}
    assert "of 500" in mfbo("status", run.folder).out
    again = mfbo("sensitivity", *study, f"data={run.folder}")
    assert again.rows("indices.csv") == run.rows("indices.csv")
    for key in ("data", "input"):
        mfbo("optimize", *study, f"{key}={run.folder}", "budget.initial=2", "budget.optimize=1")


def test_wide_intervals_rank_nothing_until_a_raised_budget_narrows_them(mfbo):
    first = mfbo(*ISHIGAMI, "sensitivity.budget=8.5")
    before, advice = first.history, first.json("sensitivity.json")["advice"]
    notes = first.json("manifest.json")["notes"]
    assert len(before) == 8 and notes
    assert "too wide to rank" in first.out and "too wide to rank" in advice[0]
    assert not any(word in " ".join(advice) for word in ("dominates", "least", "ST:"))
    resume = ("sensitivity", f"resume={first.folder}")
    for refused in ("sensitivity.budget=6", "sensitivity.budget=null", "sampler.n=32"):
        mfbo(*resume, refused, status=2)
    later = mfbo(*resume, "sensitivity.budget=130")
    assert later.history[:8] == before and cost(later) <= 130
    assert later.json("sensitivity.json")["analyses"][0]["ranking"] == [["x1"], ["x2"], ["x3"]]
    assert not set(later.json("manifest.json")["notes"]) & set(notes)


def test_a_run_from_before_the_budget_resumes_without_one(mfbo):
    Path("study.yaml").write_text("problem: ishigami\n")
    run = mfbo("sensitivity", "study.yaml", "sensitivity.budget=null")
    stored, manifest = run.folder / "config.yaml", run.folder / "manifest.json"
    config = yaml.safe_load(stored.read_text())
    del config["sensitivity"]["budget"], config["sensitivity"]["tolerance"]
    stored.write_text(yaml.safe_dump(config, sort_keys=False))
    manifest.write_text(manifest.read_text().replace('"sensitivity.budget=null"', ""))
    indices = run.rows("indices.csv")
    assert mfbo("sensitivity", "study.yaml", f"resume={run.folder}").rows("indices.csv") == indices
    assert len(run.rows()) == 80


@pytest.mark.slow
def test_a_killed_run_ends_as_an_unbroken_one_and_pays_once(
    mfbo, start_mfbo, simulator, wait_until
):
    study = (simulator.write("time.sleep(0.05)"), "sensitivity.budget=16", "cache=false")
    process = start_mfbo("sensitivity", *study, "workers=2", "hydra.run.dir=run")
    wait_until(lambda: Journal(Path("run/journal.jsonl")).state)
    os.kill(process.pid, signal.SIGKILL)
    process.wait()
    resumed = mfbo("sensitivity", "resume=run")
    assert len(simulator.calls) == len(set(simulator.calls)) == len(resumed.rows())
    unbroken = mfbo("sensitivity", *study, "workers=1")
    assert resumed.history == unbroken.history
    assert resumed.rows("convergence.csv") == unbroken.rows("convergence.csv")


def test_failures_are_charged_and_named_and_each_output_has_its_indices(mfbo, capfd):
    def model(a, b, mesh):
        if (a > 0.85 and mesh) or (b > 0.9 and not mesh):
            raise ValueError("diverged")
        return {"y": a + 2 * b, "z": 3 * a + b + mesh * b, "flat": 1.0}

    levels = {"coarse": {"cost": 1, "mesh": 0}, "fine": {"cost": 10, "mesh": 1}}
    variables = {"a": UNIT, "b": UNIT}
    result = analyze(model, variables=variables, levels=levels, sensitivity={"budget": 16})
    totals = result.indices.query("level == 'fine' and variable == 'a'").set_index("output")["ST"]
    assert totals[["y", "z"]].tolist() == pytest.approx([1 / 5, 9 / 13], abs=0.03)
    assert totals.isna()["flat"] and result.evaluations["cost"].sum() <= 16 + 1e-9
    assert "failed: id" in capfd.readouterr().out


def test_a_small_discrete_space_is_evaluated_once_and_whole(mfbo):
    calls = []

    def model(alloy, ribs):
        calls.append((alloy, ribs))
        return {"y": (alloy == "steel") * ribs}

    found = analyze(model, variables={"alloy": ["steel", "brass"], "ribs": range(3)}).indices
    assert len(calls) == len(set(calls)) == 6
    assert found["ST"].tolist() == pytest.approx([5 / 7, 4 / 7], abs=0.01)

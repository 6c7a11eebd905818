"""A study's folder that is moved or copied resumes in its new place, and leaves the old alone."""

import importlib
import json
import shutil
import sys
from pathlib import Path

import pytest

from mfbo_cli import simulate
from mfbo_cli.jobs import job
from mfbo_cli.runs.folder import Run

SHORT = ("sampler=sobol", "sampler.n=2")


@pytest.fixture
def old(tmp_path, monkeypatch):
    monkeypatch.setattr(job, "make_executor", lambda *_: job.InlineExecutor())
    folder = tmp_path / "old"
    shutil.copytree(Path(__file__).parent / "cases/moved-study-pays-twice", folder)
    return folder


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def cut_short(run, as_released=False):
    """As if it had been killed before its first result, which its cache lacks too."""
    journal = run / "journal.jsonl"
    journal.write_text("".join(journal.read_text().splitlines(keepends=True)[:2]))
    for entry in Path(Run(run).config["cache"]).glob("v1/*/*.json"):
        entry.unlink()
    manifest = json.loads((run / "manifest.json").read_text()) | {"status": "interrupted"}
    if as_released:
        del manifest["folder"]
    (run / "manifest.json").write_text(json.dumps(manifest))


def calls(folder):
    return (folder / "calls.txt").read_text().split()


@pytest.mark.slow
def test_a_moved_search_pays_for_nothing_twice(mfbo, old, monkeypatch):
    monkeypatch.chdir(old)
    mfbo("optimize", "study.yaml", "hydra.run.dir=short")
    mfbo("optimize", "study.yaml", "budget.optimize=3")
    monkeypatch.chdir(old.parent)
    monkeypatch.chdir(new := old.rename(old.with_name("new")))
    assert "(2 from the cache)" in mfbo("optimize", "resume=short", "budget.optimize=3").out
    mfbo("optimize", "resume=short", "budget.optimize=3", "study_dir=.")
    assert len(calls(new)) == len(set(calls(new))) == 5
    assert not old.exists()


@pytest.mark.parametrize("as_released", [False, True])
@pytest.mark.parametrize("carry", [shutil.move, shutil.copytree])
@pytest.mark.parametrize("again", [(), ("study.yaml", *SHORT)])
def test_the_old_place_is_left_alone(mfbo, old, monkeypatch, carry, as_released, again):
    monkeypatch.chdir(old)
    script = "problem.command.1=${study_dir}/sim.py"
    mfbo("simulate", "study.yaml", *SHORT, script, "hydra.run.dir=outputs/run")
    cut_short(old / "outputs/run", as_released)
    first_id = Run(old / "outputs/run").manifest.id
    monkeypatch.chdir(old.parent)  # Windows cannot move the current folder.
    monkeypatch.chdir(new := Path(carry(old, old.parent / "far" / "new")))
    before = contents(old)
    assert len(mfbo("simulate", *again, "resume=outputs/run").rows()) == 2
    assert (contents(old), len(calls(new))) == (before, 4)
    assert len(list(new.glob("outputs/.cache/v1/*/*.json"))) == 2
    assert str(old) not in (new / "outputs/run/config.yaml").read_text()
    manifest = Run(new / "outputs/run").manifest
    assert manifest.study_file == str(new / "study.yaml")
    assert (manifest.id == first_id) == (carry is shutil.move)


@pytest.mark.slow
def test_a_sweep_and_a_runs_own_config_follow_too(mfbo, old, monkeypatch):
    mfbo(
        "simulate",
        "old/study.yaml",
        *SHORT,
        "-m",
        "seed=0,1",
        "hydra.sweep.dir=old/sweep",
        "cache=old/kept",
    )
    cut_short(old / "sweep/1")
    new = old.rename(old.with_name("new"))
    mfbo("simulate", "new/sweep/0/config.yaml")
    mfbo("simulate", "resume=new/sweep")
    assert len(calls(new)) == 8 and not old.exists()


@pytest.mark.parametrize("place", ["archive/outputs/run", "old/archive/outputs/run"])
def test_a_run_that_is_put_away_alone_keeps_its_study(mfbo, old, monkeypatch, place):
    monkeypatch.chdir(old)
    mfbo("simulate", "study.yaml", *SHORT, "hydra.run.dir=outputs/run")
    cut_short(old / "outputs/run")
    (old.parent / place).parent.mkdir(parents=True)
    run = (old / "outputs/run").rename(old.parent / place)
    mfbo("simulate", f"resume={run}")
    assert len(calls(old)) == 4 and Run(run).config["cache"] == str(old / "outputs/.cache")


def test_a_run_outside_its_study_asks_where_that_has_gone(mfbo, old, monkeypatch, tmp_path):
    monkeypatch.chdir(old)
    mfbo("simulate", "study.yaml", *SHORT, f"hydra.run.dir={tmp_path}/run")
    cut_short(tmp_path / "run")
    monkeypatch.chdir(old.parent)
    monkeypatch.chdir(new := old.rename(old.with_name("new")))
    assert "study_dir=" in mfbo("simulate", "resume=../run", status=2).err
    mfbo("simulate", "resume=../run", "study_dir=.")
    assert len(list(new.glob("outputs/.cache/v1/*/*.json"))) == 2 and not old.exists()
    assert Run(tmp_path / "run").manifest.study_file == str(new / "study.yaml")


def test_a_callable_that_holds_its_own_path_resumes_after_a_move(old, monkeypatch):
    def imported(folder):
        monkeypatch.chdir(folder)
        monkeypatch.syspath_prepend(folder)
        module = importlib.import_module("moved_model")
        del sys.modules["moved_model"]
        return module.model

    (old / "moved_model.py").write_text(
        "from pathlib import Path\nDATA = Path(__file__).parent / 'sim.py'\n"
        "def model(x): return len(DATA.read_text())\n"
    )
    simulate(imported(old), variables={"x": (0, 1)}, design={"x": 0}, folder="outputs/run")
    cut_short(old / "outputs/run")
    monkeypatch.chdir(old.parent)
    new = old.rename(old.with_name("new"))
    resumed = simulate(imported(new), resume="outputs/run")
    assert resumed.config["cache"] == str(new / "outputs/.cache")
    assert resumed.status == "done" and not old.exists()

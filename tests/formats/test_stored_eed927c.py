"""Runs and their caches, as eed927c left them. Never regenerate them."""

import csv
import json
import shutil
from pathlib import Path

import pytest

from mfbo_cli import load
from mfbo_cli.config.study import Study
from mfbo_cli.problems.base import Request
from mfbo_cli.runs.folder import Run


@pytest.fixture
def stored(tmp_path, simulator):
    folder = tmp_path / "stored"
    shutil.copytree(Path(__file__).parent / "eed927c", folder)
    for path in [*folder.glob("*/*/config.yaml"), *folder.glob("*/*/manifest.json")]:
        path.write_text(path.read_text("utf-8").replace("STUDY", folder.as_posix()), "utf-8")
    return folder


def rows_of(run, name="evaluations.csv"):
    with (run / name).open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def cached(folder):
    return {path: path.read_bytes() for path in folder.glob("cache/**/*.json")}


@pytest.mark.slow
@pytest.mark.parametrize("name", ["mixed", "robust", "manual", "gyroid"])
def test_a_run_opens_whole(mfbo, stored, name):
    run = stored / name / "run"
    assert len(load(run).evaluations) == len(rows_of(run))
    page = (mfbo("report", run).folder / "report.html").read_text("utf-8")
    assert "The solver has changed" not in page
    if name == "gyroid":
        assert "0.127 ± 0.004" in page


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "more"),
    [("crush", []), ("mixed", []), ("robust", []), ("gyroid", ["budget.optimize=4"])],
)
def test_a_search_resumes_and_repeats_nothing(mfbo, stored, simulator, name, more):
    run = stored / name / "run"
    before, files = rows_of(run), cached(stored / name)
    resumed = mfbo("optimize", f"resume={run}", *more)
    after = resumed.rows()
    assert len(after) > len(before)
    assert [{key: row[key] for key in before[0]} for row in after[: len(before)]] == before
    assert files.items() <= cached(stored / name).items()
    new = len(after) - len(before)
    assert max(len(simulator.calls), len(cached(stored / name)) - len(files)) <= new
    assert resumed.json("recommendation.json")["design"]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["crush", "gyroid"])
def test_a_crush_search_resumes_when_its_command_is_repeated(mfbo, stored, name):
    run = stored / name / "run"
    then = Study.from_config(Run(run).config).problem_settings
    mfbo("optimize", stored / name / "study.yaml", "material=petg", f"resume={run}")
    assert Study.from_config(Run(run).config).problem_settings == then


@pytest.mark.parametrize("name", ["crush", "gyroid"])
def test_the_solver_gives_the_values_that_its_version_stands_for(stored, name):
    run = Run(stored / name / "run")
    study = Study.from_config(run.config)
    for then in filter(lambda evaluation: evaluation.ok, run.journal.evaluations):
        request = Request(then.trial.design, study.levels[then.trial.level])
        now = study.problem.evaluate(request, Path()).outputs
        # The field is in single precision, and the systems' sines differ in its last digit.
        assert now["mass"] == pytest.approx(then.outputs["mass"], rel=1e-6)
        # Processors round single precision differently, and buckling amplifies that.
        for output in ("ea", "energy", "peak_force"):
            assert now[output] == pytest.approx(then.outputs[output], rel=5e-3)


@pytest.mark.parametrize("name", ["crush", "gyroid", "mixed"])
def test_the_cache_answers_a_new_run(mfbo, stored, simulator, name):
    run = stored / name / "run"
    study = Study.from_config(Run(run).config)
    target, names = study.levels.target.name, study.space.names
    known = [row for row in rows_of(run) if (row["level"], row["status"]) == (target, "ok")]
    lines = [names, *([row[name] for name in names] for row in known)]
    Path("designs.csv").write_text("".join(",".join(line) + "\n" for line in lines))
    again = mfbo("simulate", run / "config.yaml", "designs=designs.csv", f"levels={target}")
    assert known and f"({len(known)} from the cache)" in again.out
    assert [row["energy"] for row in again.rows()] == [row["energy"] for row in known]
    assert simulator.calls == []


def test_a_lab_answers_what_was_asked_and_is_asked_for_more(mfbo, stored):
    run = stored / "manual" / "run"
    before, pending = rows_of(run), rows_of(run, "pending.csv")
    with (run / "pending.csv").open("w", encoding="utf-8", newline="") as file:
        writer = csv.DictWriter(file, list(pending[0]))
        writer.writeheader()
        writer.writerows(row | {"strength": 40 + n} for n, row in enumerate(pending))
    mfbo("tell", run)
    assert rows_of(run)[: len(before)] == before
    assert [float(row["strength"]) for row in rows_of(run)[len(before) :]] == [40, 41]
    mfbo("ask", run)
    assert [row["id"] for row in rows_of(run, "pending.csv")] == ["6", "7"]
    assert json.loads((run / "manifest.json").read_text("utf-8"))["status"] == "waiting"

"""Two spinodoid runs and their cache, as d9601e0 left them. Never regenerate them."""

import csv
import json
import shutil
from pathlib import Path

import pytest

from mfbo_cli.config.study import Study
from mfbo_cli.evaluation.cache import result_key
from mfbo_cli.evaluation.journal import Entry
from mfbo_cli.jobs.job import Job, take_known_results
from mfbo_cli.problems.base import Request
from mfbo_cli.runs.folder import Run
from mfbo_cli.runs.manifest import Manifest


@pytest.fixture
def stored(tmp_path):
    folder = tmp_path / "stored"
    shutil.copytree(Path(__file__).parent / "spinodoid-v1", folder)
    for path in [*folder.glob("*/config.yaml"), *folder.glob("*/manifest.json")]:
        path.write_text(path.read_text().replace("STUDY", folder.as_posix()))
    return folder


def rows_of(run):
    with (run / "evaluations.csv").open(newline="") as file:
        return list(csv.DictReader(file))


def cached(folder):
    return {path: path.read_bytes() for path in folder.glob("cache/**/*.json")}


def test_the_solver_gives_the_values_that_its_version_stands_for(stored):
    run = Run(stored / "finished")
    study = Study.from_config(run.config)
    for then in run.journal.evaluations:
        request = Request(then.trial.design, study.levels[then.trial.level])
        now = study.problem.evaluate(request, Path()).outputs
        assert now["mass"] == pytest.approx(then.outputs["mass"], rel=1e-9)
        # Processors round single precision differently, and buckling amplifies that.
        for name in ("ea", "energy", "peak_force"):
            assert now[name] == pytest.approx(then.outputs[name], rel=5e-3)


@pytest.mark.slow
def test_both_runs_are_listed_and_reported(mfbo, stored):
    listing = mfbo("status", stored).out
    assert "done" in listing and "interrupted" in listing
    value = json.loads((stored / "finished" / "recommendation.json").read_text())["value"]
    report = mfbo("report", stored / "finished", stored / "interrupted")
    assert value in [float(row["value"]) for row in report.rows("summary.csv")]
    assert "The solver has changed" not in (report.folder / "report.html").read_text()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "more"), [("interrupted", []), ("finished", ["budget.optimize=5"])]
)
def test_a_run_resumes_and_repeats_nothing(mfbo, stored, name, more):
    before, files = rows_of(stored / name), cached(stored)
    after = mfbo("optimize", f"resume={stored / name}", *more).rows()
    assert len(after) > len(before)
    assert [{key: row[key] for key in before[0]} for row in after[: len(before)]] == before
    assert files.items() <= cached(stored).items()
    assert len(cached(stored)) - len(files) <= len(after) - len(before)


def test_a_run_keeps_its_scheme_when_its_command_is_repeated(mfbo, stored):
    resumed = mfbo("optimize", f"resume={stored / 'finished'}", "material=petg")
    assert Study.from_config(Run(resumed.folder).config).problem_settings.scheme == "original"


def test_the_cache_answers_a_new_run(mfbo, stored):
    known = [row for row in rows_of(stored / "finished") if row["level"] == "high"]
    names = ("theta1", "theta2", "theta3")
    lines = [names, *([row[name] for name in names] for row in known)]
    Path("designs.csv").write_text("".join(",".join(line) + "\n" for line in lines))
    config = stored / "finished" / "config.yaml"
    again = mfbo("simulate", config, "designs=designs.csv", "levels=high")
    assert f"({len(known)} from the cache)" in again.out
    assert [row["ea"] for row in again.rows()] == [row["ea"] for row in known]


@pytest.mark.slow
def test_a_result_that_lacks_a_newer_output_is_solved_again_and_once_only(mfbo, stored):
    known = rows_of(stored / "finished")[0]
    design = ",".join(f"{name}:{known[name]}" for name in ("theta1", "theta2", "theta3"))
    study = (stored / "finished" / "config.yaml", f"design={{{design}}}", "levels=low")
    assert "(1 from the cache)" in mfbo("simulate", *study).out
    solved = mfbo("simulate", *study, "objective.name=sea")
    assert "(0 from the cache)" in solved.out
    # In J/g, from the stored N mm and t.
    sea = float(known["energy"]) / float(known["mass"]) / 1e9
    assert float(solved.rows()[0]["sea"]) == pytest.approx(sea, rel=5e-3)
    assert "(1 from the cache)" in mfbo("simulate", *study, "objective.name=sea").out


def test_an_analysis_of_a_newer_output_takes_no_result_that_lacks_it(stored):
    earlier = Run(stored / "finished")
    study = Study.from_config(earlier.config | {"sensitivity": {"outputs": ["sea"]}})
    for stage, is_taken in (("simulate", True), ("sensitivity", False)):
        job = Job(study, Run.create(stored / stage, Manifest(stage), study.to_config()), 1)
        entry = Entry(0, earlier.journal.entries[0].trial)
        take_known_results(job, [entry], earlier)
        assert (entry.evaluation is not None) == is_taken
        key = result_key(study.problem, Request(entry.trial.design, study.levels["low"]))
        with job.evaluating(1.0) as driver:
            assert (driver.cache.get(key, job.run.manifest.id) is not None) == is_taken

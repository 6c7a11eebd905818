"""`mfbo stop` and `mfbo steer`, judged by the simulator's own log."""

import json
import math
import os
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import pytest

import mfbo_cli
from mfbo_cli.evaluation.journal import Journal
from mfbo_cli.runs.folder import Run

SEARCH = ("problem=forrester", "budget.initial=3", "budget.optimize=2", "hydra.run.dir=run")


def journal(folder="run"):
    return Journal(Path(folder, "journal.jsonl"))


@pytest.fixture
def meanwhile(wait_until):
    """Does a user's steps in a thread, while the test's own command runs."""
    threads, errors = [], []

    def start(steps, finally_):
        def run():
            try:
                steps()
            except BaseException as error:
                errors.append(error)
            finally:
                finally_()

        threads.append(threading.Thread(target=run))
        threads[-1].start()

    yield start
    for thread in threads:
        thread.join()
    assert errors == []


@pytest.mark.parametrize("executor", ["local", pytest.param("dask", marks=pytest.mark.slow)])
def test_a_live_run_takes_a_design_and_more_workers_and_is_stopped(
    mfbo, shell, meanwhile, wait_until, executor
):
    def user():
        wait_until(lambda: shell.started)
        mfbo_cli.steer("run", design={"x": 0.125}, workers=2)
        wait_until(lambda: len(shell.started) == 2)
        mfbo_cli.stop("run")

    shell.hold()
    meanwhile(user, shell.release)
    stopped = mfbo(*shell.write("hold", n=4, workers=1, executor=executor))
    assert "resume=" in stopped.out
    assert (shell.status(), shell.started[1]) == ("stopped", "0.125")
    shell.check_paid_once(2)
    assert "stopped" in mfbo("status", "run").out

    resumed = mfbo("simulate", "study.yaml", "resume=run")
    shell.check_paid_once(5)
    assert (shell.status(), len(shell.started), Run(shell.run).config["workers"]) == ("done", 5, 2)
    assert resumed.rows("samples.csv")[-1] == {"id": "4", "x": "0.125"}


def test_a_live_search_takes_a_design_a_table_and_a_budget(mfbo, shell, meanwhile, wait_until):
    def user():
        wait_until(lambda: len(shell.started) == 2)
        table = [{"x": 0.25, "y": 0.25}, {"x": 0.5, "y": -7}]
        mfbo_cli.steer("run", design={"x": 0.875}, data=table, budget={"total": 6})
        wait_until(lambda: journal().last_request)

    shell.hold()
    meanwhile(user, shell.release)
    shell.write("hold", workers=2, budget={"initial": 3, "optimize": 1})
    done = mfbo("optimize", "study.yaml", "hydra.run.dir=run")
    assert len(shell.started) == len(set(shell.finished)) == 6
    assert "0.875" in shell.started[2:4]
    assert [(r["x"], r["phase"]) for r in done.rows()[3:6]] == [
        ("0.25", "initial"),
        ("0.5", "initial"),
        ("0.875", "steered"),
    ]
    answer = done.json("recommendation.json")
    assert (answer["value"], answer["cost_spent"]) == (-7, 6)


def test_stop_now_acts_as_ctrl_c(mfbo, shell, meanwhile, wait_until):
    def user():
        wait_until(lambda: shell.started)
        mfbo_cli.stop("run", now=True, wait=True)

    shell.hold()
    meanwhile(user, shell.release)
    assert "mfbo stop" in mfbo(*shell.write("hold", workers=1), status=130).out
    assert (shell.status(), shell.finished, shell.with_word("solve.")) == ("interrupted", [], [])
    mfbo("simulate", "resume=run")
    shell.check_paid_once(2)


def test_a_callable_is_stopped_in_good_order_or_in_the_middle_of_a_call(mfbo):
    def evaluate(x, now):
        mfbo_cli.stop("now" if now else "soon", now=now)
        time.sleep(1000 * now)
        return {"y": x}

    def call(now):
        return mfbo_cli.simulate(
            evaluate,
            variables={"x": (0, 1), "now": now},
            sampler={"name": "lhs", "n": 3},
            folder="now" if now else "soon",
        )

    result = call(now=False)
    assert (result.status, len(result.evaluations)) == ("stopped", 1)
    signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt):
        call(now=True)
    assert mfbo_cli.load("now").status == "interrupted"


def test_a_stopped_run_honours_each_request_once_wherever_it_was_killed(mfbo):
    mfbo("optimize", *SEARCH)
    Path("lab.csv").write_text("x1,y\n0.11,-1\n0.11,-1\n0.22,-2\n")
    assert (
        "resume=" in mfbo("steer", "run", "design={x1:0.5}", "budget.total=6", "data=lab.csv").out
    )
    Path("lab.csv").write_text("x1,y\n0.11,-1\n0.22,-2\n0.33,-3\n")
    assert "2 trial(s) or result(s) are left out" in mfbo("steer", "run", "data=lab.csv").out
    Path("lab.csv").unlink()
    assert "Request 2 waits: 1 result(s)" in mfbo("status", "run").out
    files = {name: Path("run", name).read_bytes() for name in ("manifest.json", "journal.jsonl")}

    history = mfbo("optimize", *SEARCH, "resume=run").history
    assert [row["x1"] for row in history[-5:]] == ["0.11", "0.11", "0.22", "0.5", "0.33"]
    whole, start = Path("run/journal.jsonl").read_bytes(), len(files["journal.jsonl"])
    line_ends = [place + 1 for place in range(start, len(whole)) if whole[place] == ord("\n")]
    for length in (start, line_ends[0] - 9, *line_ends[:2]):
        Path("run/journal.jsonl").write_bytes(whole[:length])
        if length == start:  # The config had its settings, and the manifest did not know yet.
            Path("run/manifest.json").write_bytes(files["manifest.json"])
        assert mfbo("optimize", "resume=run").history == history


def test_steered_settings_outlast_the_study_file_and_give_way_to_a_later_resume(mfbo):
    Path("study.yaml").write_text("problem: forrester\nbudget: {total: 3}\nworkers: 1\n")
    mfbo("optimize", "study.yaml", "budget.initial=2", "budget.optimize=1", "hydra.run.dir=run")
    mfbo("steer", "run", "budget.total=9", "workers=3")
    mfbo("steer", "run", "budget.total=4", "workers_per_level.high=1")
    done = mfbo("optimize", "study.yaml", "resume=run", "workers=2")
    config = Run(done.folder).config
    assert (config["workers"], config["workers_per_level"]) == (2, {"high": 1})
    assert 3 < done.json("recommendation.json")["cost_spent"] <= config["budget"]["total"] == 4


def test_a_request_that_comes_as_the_run_ends_is_taken(mfbo, monkeypatch):
    from mfbo_cli.stages import optimize

    def conclude(*arguments, concluding=optimize.conclude):
        if not Path("run/requests").exists():
            mfbo_cli.steer("run", design={"x1": 0.5}, budget={"optimize": 3})
        concluding(*arguments)

    monkeypatch.setattr(optimize, "conclude", conclude)
    assert mfbo("optimize", *SEARCH).rows()[-1]["phase"] == "steered"


def test_a_bad_request_is_refused_whole(mfbo):
    mfbo("optimize", *SEARCH)
    Path("wrong.csv").write_text("x1,z\n0.1,1\n")
    for words, reason in {
        "": "nothing to ask for",
        "design={x1:2} budget.total=9": "not in the space",
        "design={q:0.5} budget.total=9": "design.q is not a variable",
        "design={x1:0.5}": "Give budget.optimize=3 or more",
        "design={x1:0.5} levels=hihg budget.total=9": "Did you mean 'high'",
        "data=wrong.csv workers=2": "wrong.csv",
        "designs=absent.csv": "absent.csv",
        "budget.total=2": "Give budget.total=5 or more",
        "budget.total=many": "budget.total",
        "budget.totl=9": "Did you mean 'budget.total'",
        "workers=0": "workers must be",
        "workers_per_level={fin:1}": "no level 'fin'",
        "kernel=rbf": "kernel cannot be steered",
        "sensitivity.budget=9": "cannot be given sensitivity.budget",
    }.items():
        assert reason in mfbo("steer", "run", *words.split(), status=2).err, words
    assert "is not running" in mfbo("stop", "run").out
    assert not Path("run/requests").exists()
    for command in ("stop", "steer"):
        assert "Usage" in mfbo(command, status=2).err
        assert "not a run folder" in mfbo(command, "nowhere", status=2).err


def test_a_damaged_request_does_not_end_the_run(mfbo):
    mfbo("simulate", "problem=branin", "sampler=lhs", "sampler.n=2", "hydra.run.dir=run")
    mfbo("steer", "run", "workers=2")
    Path("run/requests/1.json").write_text('{"settings": ')
    assert "its file is damaged" in mfbo("simulate", "resume=run").out


def test_a_sweep_is_steered_stopped_and_resumed(mfbo, shell, meanwhile, wait_until):
    def user():
        wait_until(lambda: shell.started)
        mfbo_cli.steer("run", design={"x": 0.125})
        mfbo_cli.stop("run")

    shell.hold()
    meanwhile(user, shell.release)
    mfbo(*shell.write("hold", workers=1)[:2], "-m", "seed=0,1", "hydra.sweep.dir=run")
    assert [shell.status(job) for job in ("", "0", "1")] == ["stopped"] * 3
    assert shell.started == shell.finished == shell.started[:1]
    mfbo("simulate", "resume=run")
    assert [[row["x"] for row in shell.rows(job)][2:] for job in "01"] == [["0.125"]] * 2
    assert len(shell.started) == len(set(shell.finished)) == 5

    mfbo("steer", "run/1", "design={x:0.25}")
    mfbo("simulate", "resume=run")
    assert (shell.status(), shell.finished[5:]) == ("done", ["0.25"])


def test_one_job_of_a_sweep_is_stopped_at_once_and_the_others_go_on(
    mfbo, shell, meanwhile, wait_until
):
    def user():
        wait_until(lambda: shell.started)
        mfbo_cli.stop("run/0", now=True, wait=True)

    shell.hold()
    meanwhile(user, shell.release)
    mfbo(*shell.write("hold", n=1)[:2], "-m", "seed=0,1", "hydra.sweep.dir=run")
    assert [shell.status(job) for job in ("", "0", "1")] == ["stopped", "interrupted", "done"]


@pytest.mark.slow
def test_a_stop_reaches_jobs_that_run_side_by_side(mfbo, shell, start_mfbo, wait_until):
    shell.hold()
    sweep = ("-m", "seed=0,1,2", "hydra.sweep.dir=run", "hydra/launcher=joblib")
    process = start_mfbo(*shell.write("hold", workers=1)[:2], *sweep, "hydra.launcher.n_jobs=2")
    wait_until(lambda: len(shell.started) == 2)
    mfbo("stop", "run")
    shell.release()
    shell.ends(process)
    assert {shell.status(job) for job in ("", *"012")} == {"stopped"}
    assert (len(shell.started), len(shell.finished)) == (2, 2)


def test_a_search_that_is_steered_in_its_re_test_has_another(mfbo):
    def evaluate(x, seed):
        if journal().entries[-1].retest and not Path("run/requests").exists():
            with pytest.raises(mfbo_cli.InputError, match="with a re-test"):
                mfbo_cli.steer("run", design={"x": 0.5}, budget={"total": 6})
            mfbo_cli.steer("run", design={"x": 0.5}, budget={"total": 8})
        return x + seed % 7 / 100

    result = mfbo_cli.optimize(
        evaluate,
        variables={"x": (0, 1)},
        objective={"name": "y", "goal": "min"},
        budget={"total": 5},
        robust={"enabled": True, "finalists": 1, "seeds": 2},
        folder="run",
    )
    assert list(result.evaluations.phase[3:]) == ["confirm"] * 2 + ["steered"] + ["confirm"] * 2
    assert result.evaluations.seed.is_unique


def test_a_live_analysis_takes_a_larger_budget(mfbo):
    def evaluate(a, b):
        if not Path("run/requests").exists():
            mfbo_cli.steer("run", sensitivity={"budget": 14})
        return math.sin(19 * a) * math.cos(14 * b)

    variables, settings = {"a": (0, 1), "b": (0, 1)}, {"budget": 10}
    result = mfbo_cli.analyze(evaluate, variables=variables, sensitivity=settings, folder="run")
    assert 10 < len(result.evaluations) <= 14


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(os, "fork"), reason="the script forks")
def test_requests_are_honoured_once_through_kills_at_random_moments():
    script = Path(__file__).parents[2] / "scripts" / "soak.py"
    done = subprocess.run([sys.executable, script, "steer", "--kills", "3"], capture_output=True)
    assert done.stdout.endswith(b"Passed.\n"), done


def test_a_journal_is_of_the_first_format_until_it_has_a_request(mfbo):
    def versions():
        lines = Path("run/journal.jsonl").read_text().splitlines()
        return {json.loads(line).get("format_version") for line in lines} - {None}

    mfbo("simulate", "problem=branin", "sampler=lhs", "sampler.n=2", "hydra.run.dir=run")
    assert versions() == {1}
    mfbo("steer", "run", "design={x1:1}")
    mfbo("simulate", "resume=run")
    assert versions() == {1, 2}

import errno
import json
import os
import random
import signal
import time
from pathlib import Path

import psutil
import pytest

from mfbo_cli.evaluation.journal import Journal

# Each kill costs a start of the optimiser. MFBO_TEST_KILLS=20 is the thorough check.
KILLS = int(os.environ.get("MFBO_TEST_KILLS", "3"))
SIX = ("sampler=sobol", "sampler.n=6", "levels=fine", "hydra.run.dir=run")
HOLD = "while a > 0.5 and os.path.exists(os.environ['CALLS_LOG'] + '.hold'): time.sleep(0.01)"


def manifest():
    return json.loads(Path("run/manifest.json").read_text())


def processes_of(simulator):
    script = str(simulator.folder / "solve.py")
    return [p for p in psutil.process_iter(["cmdline"]) if script in (p.info["cmdline"] or ())]


@pytest.fixture
def stuck_run(mfbo, start_mfbo, simulator, wait_until):
    """A run with three evaluations done, and three that go on until `release` is called."""
    hold = simulator.folder / "calls.log.hold"
    hold.touch()
    process = start_mfbo("simulate", simulator.write(HOLD), *SIX, "workers=6", "cache=false")
    wait_until(lambda: len(Journal(Path("run/journal.jsonl")).evaluations) == 3)
    wait_until(lambda: len(processes_of(simulator)) == 3)
    process.release = hold.unlink
    yield process
    hold.unlink(missing_ok=True)


@pytest.mark.slow
def test_kills_at_random_moments_lose_and_repeat_nothing(mfbo, start_mfbo, simulator, wait_until):
    budget = {"initial": 4, "optimize": 2 * KILLS}
    study = simulator.write("time.sleep(0.05)", budget=budget, workers=1, cache=False)
    rng, arguments = random.Random(0), [study, "hydra.run.dir=run"]
    for _ in range(KILLS):
        goal = len(simulator.calls) + rng.choice([1, 2] if KILLS > 5 else [4, 5])
        process = start_mfbo("optimize", *arguments)
        wait_until(lambda goal=goal: len(simulator.calls) >= goal)
        # Half of the kills fall just as the simulator finishes, the likeliest moment for a loss.
        time.sleep(rng.choice([0, rng.uniform(0, 0.2)]))
        os.killpg(process.pid, signal.SIGKILL)
        assert process.wait() == -signal.SIGKILL
        arguments = ["resume=run"]
    assert "killed" in mfbo("status", "run").out
    resumed = mfbo("optimize", "resume=run")
    assert len(set(simulator.calls)) == len(simulator.calls) == len(resumed.rows())
    assert resumed.history == mfbo("optimize", study).history


@pytest.mark.posix("SIGKILL")
def test_evaluations_that_outlive_a_kill_are_not_repeated(mfbo, simulator, stuck_run):
    os.killpg(stuck_run.pid, signal.SIGKILL)
    stuck_run.wait()
    stuck_run.release()
    assert len(mfbo("simulate", "resume=run").rows()) == len(simulator.calls) == 6


@pytest.mark.slow
@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupt_ends_the_simulators_and_keeps_the_results(mfbo, simulator, stuck_run, stop):
    assert "still going" in mfbo("simulate", "resume=run", status=2).err
    assert "running" in mfbo("status", "run").out
    stuck_run.send_signal(stop)
    output, _ = stuck_run.communicate(timeout=120)
    assert stuck_run.returncode == 130
    assert output.splitlines()[-1] == str(Path("run").resolve())
    assert manifest()["status"] == "interrupted"
    assert len(Path("run/evaluations.csv").read_text().splitlines()) == 4
    assert processes_of(simulator) == []
    stuck_run.release()
    assert [row["status"] for row in mfbo("simulate", "resume=run").rows()] == ["ok"] * 6
    assert len(simulator.calls) == 6


@pytest.mark.slow
def test_a_full_disk_stops_the_run_and_costs_no_evaluation(mfbo, simulator, monkeypatch):
    append = Journal._append

    def append_until_full(journal, record, sync):
        if len(journal.evaluations) < 2:
            return append(journal, record, sync)
        with journal.path.open("a") as file:
            file.write('{"resu')
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patch:
        patch.setattr(Journal, "_append", append_until_full)
        stopped = mfbo("simulate", simulator.write(), *SIX, "workers=2", status=1)
    assert "No space left on device. Free some space, then: mfbo simulate resume=" in stopped.err
    assert len(simulator.calls) < 6
    assert len(mfbo("simulate", "resume=run").rows()) == len(simulator.calls) == 6


@pytest.mark.slow
def test_a_resumed_run_may_raise_its_budget_and_change_nothing_else(mfbo, simulator):
    study = simulator.write()
    command = ("optimize", study, "kernel=rbf", "hydra.run.dir=run")
    first = mfbo(*command).history
    for change in ("seed=1", "kernel=matern", "space.variables.a.high=2", "objective.goal=max"):
        assert "keeps its own config" in mfbo("optimize", "resume=run", change, status=2).err
    assert "not lower" in mfbo("optimize", "resume=run", "budget.optimize=3", status=2).err
    assert "is a run of `optimize`" in mfbo("simulate", "resume=run", status=2).err
    assert mfbo(*command, "resume=run").history == first
    longer = mfbo(*command, "resume=run", "budget.optimize=7")
    assert longer.history[: len(first)] == first
    assert 8 < longer.json("recommendation.json")["cost_spent"] <= 11
    simulator.write("y += 1")
    assert "simulator has changed" in mfbo("optimize", "resume=run", status=2).err


@pytest.mark.slow
def test_a_sweep_resumes_its_unfinished_and_unstarted_jobs(mfbo, start_mfbo, simulator, wait_until):
    hold = simulator.folder / "calls.log.hold"
    hold.touch()
    command = ("simulate", simulator.write(HOLD), *SIX[:3], "-m", "seed=0,1", "hydra.sweep.dir=run")
    process = start_mfbo(*command)
    wait_until(lambda: processes_of(simulator))
    process.terminate()
    assert process.wait(120) == 130
    hold.unlink()
    resumed = mfbo(*command, "resume=run")
    assert len(resumed.rows("0/evaluations.csv") + resumed.rows("1/evaluations.csv")) == 12
    assert (len(simulator.calls), manifest()["status"]) == (12, "done")

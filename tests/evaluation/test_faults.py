"""The machine's faults and interrupts, on executors and launchers that need no batch system."""

import os
import signal
import subprocess

import pytest

from mfbo_cli.design.levels import Level, Levels
from mfbo_cli.design.trials import Trial
from mfbo_cli.errors import RunError
from mfbo_cli.evaluation.cache import Cache, Result
from mfbo_cli.evaluation.driver import Driver
from mfbo_cli.evaluation.executor import InlineExecutor, Lost
from mfbo_cli.evaluation.journal import Entry, Journal
from mfbo_cli.problems.base import Outcome, Problem

SWEEP = ("-m", "seed=0,1", "hydra.sweep.dir=run")
LAUNCHERS = {
    "joblib": ("hydra/launcher=joblib", "hydra.launcher.n_jobs=2"),
    "submitit": ("hydra/launcher=submitit_local",),
}


class Constant(Problem):
    def identity(self, request):
        return request.design

    def evaluate(self, request, folder):
        return Outcome({"y": 1.0})


class Unlucky(InlineExecutor):
    def __init__(self, losses):
        self.losses = list(losses)

    def submit(self, task, done):
        done(Lost("it was lost", self.losses.pop()) if self.losses else Result({"y": 1.0}))


def drive(tmp_path, losses):
    journal = Journal(tmp_path / "journal.jsonl")
    journal.start([Entry(number, Trial({"x": number}, "high", 1.0)) for number in range(2)])
    levels = Levels([Level("high", 1.0, {})])
    Driver(Constant(), levels, ["y"], journal, Unlucky(losses), Cache(tmp_path), "run").run()
    return [evaluation.ok for evaluation in journal.evaluations]


def test_only_repeated_crashes_are_blamed_on_a_design(tmp_path):
    assert drive(tmp_path, ["machine"] * 19 + ["time", "crash"] * 2) == [True, True]
    (tmp_path / "journal.jsonl").unlink()
    assert drive(tmp_path, ["crash"] * 3) == [False, True]


@pytest.mark.parametrize(("losses", "remedy"), [(["time"] * 3, "wall"), (["machine"] * 20, "mach")])
def test_an_evaluation_that_never_ends_stops_the_run_uncharged(tmp_path, losses, remedy):
    with pytest.raises(RunError, match=f"not charged.*{remedy}"):
        drive(tmp_path, losses)
    assert Journal(tmp_path / "journal.jsonl").evaluations == []


@pytest.mark.slow
def test_a_simulator_that_is_signalled_just_before_its_worker_is_not_blamed(
    mfbo, shell, monkeypatch
):
    monkeypatch.setenv("PBS_JOBID", "1")
    # A script stands in for the batch system, which starts with the simulator.
    body = 'mkdir "$here/once.log" && { ps -o ppid= -p $PPID >"$here/worker.log"; kill $$; }'
    script = "until [ -s worker.log ]; do sleep 0.02; done; sleep 0.3; kill $(cat worker.log)"
    with subprocess.Popen(["timeout", "120", "sh", "-c", script]):
        finished = mfbo(*shell.write(body, n=1))
    assert "is run again, uncharged" in finished.out
    shell.check_paid_once(1)
    assert "Run again, uncharged: 1" in mfbo("status", "run").out


@pytest.mark.slow
@pytest.mark.parametrize("launcher", LAUNCHERS)
@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupt_ends_a_launchers_jobs(shell, start_mfbo, wait_until, launcher, stop):
    shell.hold()
    process = start_mfbo(*shell.write("hold", n=1)[:2], *SWEEP, *LAUNCHERS[launcher])
    wait_until(lambda: len(shell.started) == 2)
    (os.killpg if stop == signal.SIGINT else os.kill)(process.pid, stop)
    shell.ends(process, status=130)
    assert [shell.status(job) for job in ("", "0", "1")] == ["interrupted"] * 3
    wait_until(lambda: not shell.processes(), seconds=30)


@pytest.mark.slow
@pytest.mark.parametrize("launcher", LAUNCHERS)
def test_a_sweep_survives_a_killed_job(shell, start_mfbo, wait_until, launcher):
    shell.hold()
    process = start_mfbo(*shell.write("hold", n=1)[:2], *SWEEP, *LAUNCHERS[launcher])
    wait_until(lambda: len(shell.started) == 2)
    killed, other = (worker.parent() for worker in shell.with_word("evaluation.worker"))
    killed.kill()
    if launcher == "joblib":
        # joblib now kills its other job, whose evaluation must go on.
        wait_until(lambda: not other.is_running())
    shell.release()
    assert "is launched again" in shell.ends(process)
    shell.check_paid_once(2, jobs="01")
    assert launcher != "joblib" or len(shell.started) == 2

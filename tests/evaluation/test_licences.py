"""`workers_per_level`, and waiting for a licence, against a mock server of folders."""

import textwrap
from collections import Counter
from pathlib import Path

import pytest

import mfbo_cli
from mfbo_cli.design.levels import Level, Levels
from mfbo_cli.design.trials import Trial
from mfbo_cli.evaluation import backlog
from mfbo_cli.evaluation.cache import Cache, Result
from mfbo_cli.evaluation.driver import Driver
from mfbo_cli.evaluation.executor import Executor
from mfbo_cli.evaluation.journal import Entry, Journal
from mfbo_cli.problems.base import Problem

WAIT_IF = {"wait_if": [{"regex": "no seat"}]}


@pytest.fixture(autouse=True)
def short_pauses(monkeypatch):
    monkeypatch.setattr(backlog, "_LONGEST_PAUSE", 0.05)


class Unsolved(Problem):
    def identity(self, request):
        return request.design

    def evaluate(self, request, folder):
        raise NotImplementedError


class Slow(Executor):
    """Ends its oldest task whenever the driver has nothing more to start."""

    capacity = 4

    def __init__(self):
        self.running, self.order, self.most, self.is_new = [], [], Counter(), False

    def submit(self, task, done):
        self.running.append((task.request.level.name, done))
        self.order.append(task.request.design["x"])
        self.most |= Counter(level for level, _ in self.running) + Counter(all=len(self.running))
        self.is_new = True

    def tend(self):
        if self.running and not self.is_new:
            self.running.pop(0)[1](Result({"y": 1.0}))
        self.is_new = False


def drive(folder, trials, limits):
    journal, executor = Journal(folder / "journal.jsonl"), Slow()
    journal.start([Entry(number, trial) for number, trial in enumerate(trials)])
    levels = Levels([Level("coarse", 0.1, {}), Level("fine", 1.0, {})])
    driver = Driver(Unsolved(), levels, ["y"], journal, executor, Cache(folder), "run")
    driver.licences.limits = limits
    driver.run()
    assert not journal.unfinished
    return executor


def test_a_full_level_lets_the_others_pass(tmp_path):
    trials = [Trial({"x": x}, "fine" if x < 4 else "coarse", 1.0) for x in range(8)]
    executor = drive(tmp_path, trials, {"fine": 2, "coarse": None})
    assert (executor.most["fine"], executor.most["all"]) == (2, 4)
    assert executor.order[:4] == [0, 1, 4, 5]


def test_what_had_begun_comes_first_and_then_what_was_steered_in_its_order(tmp_path):
    (tmp_path / "evaluations" / "1-fine").mkdir(parents=True)
    trials = [Trial({"x": x}, "fine", 1.0, "steered" if x > 1 else "initial") for x in range(4)]
    assert drive(tmp_path, trials, {}).order == [1, 2, 3, 0]


def test_a_run_keeps_to_its_licences(mfbo, shell):
    body = 'mkdir "$here/seat.log" || exit 1; sleep 0.3; rmdir "$here/seat.log"'
    mfbo(*shell.write(body, n=3, workers=3, workers_per_level={"high": 1}))
    shell.check_paid_once(3)


@pytest.mark.parametrize("ending", ["exit 1", "exit 0", "echo '{\"y\": NaN}'; exit", "sleep 99"])
def test_a_wait_for_a_licence_is_not_blamed_on_the_design(mfbo, shell, ending):
    body = f'if mkdir "$here/once.log"; then echo no seat; {ending}; fi; echo no seat, at first'
    problem = WAIT_IF | ({"timeout": 3} if "sleep" in ending else {})
    done = mfbo(*shell.write(body, n=1, problem=problem))
    assert "waits for a licence, uncharged: wait_if matched in stdout.log: no seat" in done.out
    assert [(row["status"], row["cost"]) for row in shell.rows()] == [("ok", "1.0")]
    assert len(shell.started) == 2


def test_another_failure_is_still_the_designs(mfbo, shell):
    mfbo(*shell.write("case $x in 0.[1-4]*) exit 1;; esac", problem=WAIT_IF, workers=1))
    assert (sorted(row["status"] for row in shell.rows()), len(shell.started)) == (
        ["failed", "ok"],
        2,
    )


def test_a_licence_that_never_comes_stops_the_run_with_nothing_charged(mfbo, shell):
    shell.hold()
    body = '[ -e "$here/held.log" ] && echo no seat >&2 && exit 1'
    command = shell.write(body, problem=WAIT_IF, licence_wait=0.2, workers=1)
    assert "got no licence" in mfbo(*command, status=1).err
    assert shell.rows() == []
    shell.release()
    mfbo("simulate", "resume=run", "licence_wait=60")
    shell.check_paid_once(2)


def test_a_run_that_waits_for_a_licence_can_be_stopped(mfbo):
    def evaluate(x):
        mfbo_cli.stop("run")
        raise mfbo_cli.LicenceUnavailable("no seat")

    result = mfbo_cli.simulate(evaluate, variables={"x": (0, 1)}, folder="run")
    assert (result.status, len(result.evaluations)) == ("stopped", 0)


@pytest.mark.parametrize("error", ["RuntimeError('no seat')", "LicenceUnavailable('all taken')"])
def test_a_function_waits_for_its_licence(mfbo, error):
    Path("model.py").write_text(
        textwrap.dedent(f"""
            import os
            from mfbo_cli import LicenceUnavailable
            def evaluate(x):
                if "ASKED" not in os.environ:
                    os.environ["ASKED"] = "once"
                    raise {error}
                return x
        """)
    )
    result = mfbo_cli.simulate(
        problem={"kind": "python", "function": "model.py:evaluate", **WAIT_IF},
        variables={"x": (0, 1)},
        design={"x": 0.5},
    )
    assert list(result.evaluations.status) == ["ok"]


@pytest.mark.parametrize(
    ("override", "reason"),
    [
        ("workers_per_level.hig=1", "Did you mean 'high'"),
        ("workers_per_level.high=0", "1 or more"),
        ("licence_wait=-1", "licence_wait"),
        ("problem.wait_if=[{regex:'('}]", "problem.wait_if"),
    ],
)
def test_bad_settings_are_refused(mfbo, shell, override, reason):
    assert reason in mfbo(*shell.write(), override, status=2).err

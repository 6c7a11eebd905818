"""What makes an attempt a failure, and what is then said about it."""

import sys

import pytest

from mfbo_cli.design.levels import Level, Levels
from mfbo_cli.design.space import Space, Variable
from mfbo_cli.errors import EvaluationError, InputError
from mfbo_cli.problems import command, python
from mfbo_cli.problems.base import Context, Request
from mfbo_cli.processes import interpreter
from mfbo_cli.processes.logs import FailureRule, excerpt

LEVELS = Levels([Level("fine", 1)])
REQUEST = Request({"x": 1.5}, LEVELS.target)
PROGRESS = "".join(f"step {number}\n" for number in range(9))


def context(study):
    return Context(Space((Variable("x", 0, 9),)), LEVELS, study, ("y",))


def shell(study, script, **keys):
    if sys.platform == "win32":
        pytest.skip("Windows has no POSIX shell")
    return command.build(command.Settings(command=("sh", "-c", script), **keys), context(study))


@pytest.mark.parametrize(
    ("script", "file", "place"),
    [
        ("echo 'tran: Timestep too small' >&2", None, "stderr.log"),
        ("echo 'tran: Timestep too small'", None, "stdout.log"),
        (r"printf 'ok\r\ntran: Timestep too small\r\n' > log.a", "log.*", "log.a"),
        ("echo 'tran: Timestep too small' | iconv -t utf-16 > a", "a", "a"),
    ],
)
def test_a_rule_fails_a_solver_that_exits_normally(study, folder, script, file, place):
    rules = (FailureRule("never"), FailureRule("too small$", file))
    with pytest.raises(EvaluationError, match=f"^fail_if matched in {place}: tran: Timestep too s"):
        shell(study, f"{script}; echo 1", fail_if=rules).evaluate(REQUEST, folder)


def test_a_rule_is_not_broken_by_an_old_log_or_a_missing_one(study, folder):
    (study / "run.txt").write_text("diverged")
    (study / "input.dat").write_text("stop if diverged")
    rules = tuple(FailureRule("diverged", file) for file in ("run.txt", "absent", "*.dat"))
    script = "echo fine >> run.txt; cat input.dat >&2 && echo 1"
    problem = shell(study, script, fail_if=rules, files=("*",))
    assert problem.evaluate(REQUEST, folder).outputs == {"value": 1}


def test_junk_that_was_cached_before_a_rule_was_added_has_another_identity(study):
    before = shell(study, "echo 1").identity(REQUEST)
    assert shell(study, "echo 1", fail_if=(FailureRule("x"),)).identity(REQUEST) != before


@pytest.mark.parametrize(
    ("rule", "message"),
    [(("*ERROR",), "backslash"), (("a|",), "even an empty file"), (("a", "../b"), "inside")],
)
def test_a_rule_that_cannot_work_is_refused(study, rule, message):
    with pytest.raises(InputError, match=message):
        shell(study, "true", fail_if=(FailureRule(*rule),))


@pytest.mark.parametrize("junk", ["{'licence': 0}", "{'y': float('inf')}", "print('junk') or 5"])
@pytest.mark.parametrize("kind", ["command", "python"])
def test_an_attempt_without_a_sound_result_is_retried(study, folder, junk, kind):
    (study / "model.py").write_text(
        "import json, os\n"
        "def f(x):\n"
        "    if os.path.exists('../tried'):\n"
        "        return {'y': 2}\n"
        "    open('../tried', 'w').close()\n"
        f"    return {junk}\n"
        "if __name__ == '__main__':\n"
        "    print(json.dumps(f(0)))\n"
    )
    keys = {"retries": 1, "fail_if": (FailureRule("^junk"),)}
    if kind == "python":
        problem = python.build(python.Settings(function="model.py:f", **keys), context(study))
    else:
        settings = command.Settings(command="{python} -S model.py {x}", **keys)
        problem = command.build(settings, context(study))
    assert problem.evaluate(REQUEST, folder).outputs == {"y": 2}
    interpreter.close_all()


def test_a_result_under_another_name_is_kept_unless_the_solver_complained(study, folder):
    script = """echo '{"why": 3}'"""
    assert shell(study, script, retries=1).evaluate(REQUEST, folder).outputs == {"why": 3}
    with pytest.raises(EvaluationError, match="no output 'y'; stderr: Error: no licence"):
        shell(study, f"{script}; echo Error: no licence >&2").evaluate(REQUEST, folder)


@pytest.mark.parametrize(
    ("logs", "start"),
    [
        (
            {"stderr.log": f"\n--> FOAM FATAL IO ERROR:\nkeyword nu is undefined\n\n{PROGRESS}"},
            "--> FOAM FATAL IO ERROR: | keyword nu is undefined",
        ),
        (
            {"stderr.log": "a notice", "stdout.log": f" *ERROR in e_c3d: bad  element\n{PROGRESS}"},
            "*ERROR in e_c3d: bad element",
        ),
        (
            {"stdout.log": f"Warning: singular matrix\nTRAN: Timestep too small\n{PROGRESS}"},
            "TRAN: Timestep too small",
        ),
        (
            {"stdout.log": PROGRESS, "case/log.blockMesh": f"Fatal: no vertices\n{PROGRESS}"},
            "case/log.blockMesh: Fatal: no vertices",
        ),
        (
            {"stdout.log": f"Error: first\n{PROGRESS * 50_000}Error: follows from it"},
            "Error: first",
        ),
        (
            {
                "stdout.log": "trapFpe: Floating point exception trapping enabled\n0 errors\n"
                f"continuity errors : 1e-9\nerror = 0.1\nL2 error: 0.01\n{PROGRESS}"
            },
            "step 5 | step 6 | step 7 | step 8",
        ),
        (
            {"stderr.log": f"Traceback (most recent call last):\nerror(1)\n{PROGRESS}KeyError: 1"},
            "step 7 | step 8 | KeyError: 1",
        ),
    ],
)
def test_an_excerpt_starts_at_the_solvers_first_error(tmp_path, logs, start):
    for name, text in logs.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)
    assert excerpt(tmp_path, {"stderr.log": 0, "stdout.log": 0}).startswith(f": {start}")


def test_an_excerpt_is_from_the_step_that_failed_and_omits_the_folder(study, folder):
    before = (("sh", "-c", "echo Error: harmless >&2"),)
    with pytest.raises(EvaluationError, match=r"exit status 1: cannot read deck$"):
        shell(study, "echo cannot read $PWD/deck; exit 1", before=before).evaluate(REQUEST, folder)

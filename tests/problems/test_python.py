import errno
import os
import pickle
import shutil
import sys
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest

from mfbo_cli.design.levels import Level, Levels
from mfbo_cli.design.space import Space, Variable
from mfbo_cli.errors import EvaluationError, InputError, RunError
from mfbo_cli.problems import python
from mfbo_cli.problems.base import UNNAMED_OUTPUT, Context, Outcome, Request
from mfbo_cli.processes import interpreter

SPACE = Space((Variable("x", 0, 9),), {"k": 2})
LEVELS = Levels([Level("fine", 1, {"mesh": 8})])


@pytest.fixture(autouse=True)
def no_interpreter_is_left():
    yield
    interpreter.close_all()


def build(study, source=None, **keys):
    if source is not None:
        (study / "model.py").write_text(source)
    settings = python.Settings(**{"function": "model.py:f"} | keys)
    return python.build(settings, Context(SPACE, LEVELS, study, ("y",)))


def at(x, seed=None):
    return Request({"x": x, "k": 2}, LEVELS.target, seed)


def test_it_gets_variables_and_settings_and_may_return_numpy(study, folder):
    source = (
        "import numpy as np\n"
        "def f(x, k, mesh):\n"
        "    return {'y': np.float32(x * k), 'n': np.array([mesh]), 'c': np.arange(3), 's': f}"
    )
    problem = pickle.loads(pickle.dumps(build(study, source)))
    assert not problem.seeded
    assert problem.evaluate(at(1.5), folder) == Outcome({"y": 3, "n": 8}, {"c": [0, 1, 2]})
    assert "model" not in sys.modules
    assert not folder.exists()


def test_seed_level_and_folder_are_passed_on_request(study, folder):
    source = "def f(seed, level, study_dir, **_): return {'y': seed, level: len(study_dir)}"
    problem = build(study, source, seed=3)
    assert problem.seeded
    assert problem.evaluate(at(1), folder).outputs == {"y": 3, "fine": len(str(study))}
    assert problem.evaluate(at(1, seed=0), folder).outputs["y"] == 0
    assert problem.identity(at(1)) == problem.identity(at(1, 3)) != problem.identity(at(1, 0))


def test_a_bare_number_is_left_for_the_driver_to_name(study, folder):
    problem = build(study, "def f(x, **_): return x")
    assert problem.evaluate(at(1.5), folder).outputs == {UNNAMED_OUTPUT: 1.5}


def test_prints_go_to_the_log_and_not_the_screen(study, folder, capfd):
    source = "import os\nprint('loading')\ndef f(**_): print('a'); os.system('echo b'); return 1"
    build(study, source).evaluate(at(1), folder)
    assert (folder / "stdout.log").read_text() == "a\nb\n"
    assert capfd.readouterr() == ("", "")


@pytest.mark.posix("POSIX shell")
def test_another_interpreter_needs_no_mfbo(study, folder):
    (study / "bare").write_text(f'#!/bin/sh\nexec "{sys.executable}" -S "$@"\n')
    (study / "bare").chmod(0o755)
    source = "import sys\ndef f(**_): return {'y': sys.flags.no_site}"
    assert build(study, source, python="./bare").evaluate(at(1), folder).outputs == {"y": 1}


def test_a_sibling_may_share_its_name_with_one_of_our_modules(study, folder):
    (study / "table.py").write_text("K = 7")
    (study / "k.txt").write_text("3")
    source = "import table\ndef f(**_): return {'y': table.K * int(open('k.txt').read())}"
    assert build(study, source, files=("k.txt",)).evaluate(at(1), folder).outputs == {"y": 21}


@pytest.mark.parametrize(
    ("body", "reason"),
    [
        ("1 / 0", r"ZeroDivisionError: division by zero \(model.py, line 4\)"),
        ("open('model.py')", "is it in problem.files"),
        ("sys.exit(2)", "SystemExit: 2"),
        ("os.kill(os.getpid(), 11)", "exit status 11" if os.name == "nt" else "killed by SIGSEGV"),
        ("return {'y': float('nan')}", "'y' is nan"),
        ("return {'y': 1j}", "not a finite number"),
        ("return None", "not a mapping or a number"),
    ],
)
def test_a_failure_has_a_reason_and_spares_the_next_design(study, folder, body, reason):
    source = f"import os, sys\ndef f(x, **_):\n    if x > 5:\n        {body}\n    return {{'y': x}}"
    problem = build(study, source)
    with pytest.raises(EvaluationError, match=reason):
        problem.evaluate(at(6), folder)
    assert problem.evaluate(at(1), folder).outputs == {"y": 1}


def test_a_hang_is_ended_and_tried_again(study, folder):
    source = "import time\ndef f(**_): time.sleep(300)"
    children = psutil.Process().children(recursive=True)
    with pytest.raises(EvaluationError, match=r"timed out after 0\.1 s \(after 2 attempts\)"):
        build(study, source, timeout=0.1, retries=1).evaluate(at(1), folder)
    assert set(psutil.Process().children(recursive=True)) <= set(children)


def test_a_full_disk_is_not_the_designs_fault(study, folder):
    with pytest.raises(OSError, match="full") as fault:
        build(study, f"def f(**_): raise OSError({errno.ENOSPC}, 'full')").evaluate(at(1), folder)
    assert fault.value.errno == errno.ENOSPC


def test_the_module_is_loaded_once_and_threads_do_not_mix(study, tmp_path):
    source = "import os\ndef f(x, **_): print(x); return {'y': x, 'pid': os.getpid()}"
    problem = build(study, source)
    with ThreadPoolExecutor(2) as threads:
        outcomes = list(threads.map(lambda x: problem.evaluate(at(x), tmp_path / f"{x}"), range(9)))
    assert len({outcome.outputs["pid"] for outcome in outcomes}) <= 2
    for x, outcome in enumerate(outcomes):
        assert outcome.outputs["y"] == int((tmp_path / f"{x}" / "stdout.log").read_text()) == x


def test_the_function_may_use_a_pool_of_processes(study, folder):
    source = (
        "import multiprocessing\n"
        "def square(v): return v * v\n"
        "def f(**_):\n"
        "    with multiprocessing.get_context('spawn').Pool(1) as pool:\n"
        "        return {'y': sum(pool.map(square, [1, 2]))}"
    )
    assert build(study, source).evaluate(at(1), folder).outputs == {"y": 5}


@pytest.mark.parametrize(
    ("source", "keys", "message"),
    [
        ("", {"function": "model.py"}, "must look like"),
        ("", {"function": "modle.py:f"}, "no Python file"),
        ("", {"function": "no_such_package:f"}, "No module named"),
        ("", {"python": "no-such-python"}, "problem.python"),
        ("def ff(): pass", {}, "Did you mean 'ff'"),
        ("def f(:", {}, "SyntaxError"),
        ("import os; os._exit(3)", {}, "exit status 3"),
        ("def f(x, k): pass", {}, "takes no keyword 'mesh'"),
        ("def f(x, /, k, mesh): pass", {}, "takes no keyword 'x'"),
        ("def f(x, k, mesh, load): pass", {}, "needs 'load'"),
    ],
)
def test_what_cannot_be_called_is_refused_before_anything_runs(study, source, keys, message):
    with pytest.raises(InputError, match=message):
        build(study, source, **keys)


@pytest.mark.parametrize("function", ["model.py:f", "model:f", "package.inner:f"])
def test_an_edit_within_the_same_second_gives_a_new_identity_and_result(study, folder, function):
    source = "from helper import K\ndef f(**_): return {'y': K}"
    (study / "package").mkdir()
    (study / "package" / "inner.py").write_text(source)
    identities = []
    for value in (1, 2):
        (study / "helper.py").write_text(f"K = {value}")
        os.utime(study / "helper.py", (1e9, 1e9))
        problem = build(study, source, function=function, env={"PYTHONDONTWRITEBYTECODE": ""})
        assert problem.evaluate(at(1), folder).outputs == {"y": value}
        identities.append(problem.identity(at(1)))
    assert identities[0] != identities[1]


def test_the_identity_survives_a_move_but_an_edit_stops_the_run(study, folder, tmp_path):
    problem = build(study, "def f(study_dir, **_): return 1")
    copy = shutil.copytree(study, tmp_path / "copy")
    assert build(copy, timeout=9).identity(at(1)) == problem.identity(at(1))
    (study / "model.py").write_text("def f(study_dir, **_): return 2")
    with pytest.raises(RunError, match=r"model\.py has changed"):
        problem.evaluate(at(1), folder)

"""Batch files, job objects and files that are in use."""

import json
import os
import pickle
import random
import shutil
import stat
import subprocess
import sys
import threading

import psutil
import pytest

from mfbo_cli.design.levels import Level, Levels
from mfbo_cli.design.space import Space, Variable
from mfbo_cli.errors import EvaluationError, InputError
from mfbo_cli.files import write_atomically
from mfbo_cli.problems import command, python
from mfbo_cli.problems.base import Context, Request
from mfbo_cli.processes import interpreter
from mfbo_cli.processes.logs import FailureRule
from mfbo_cli.processes.process import ProcessTree
from mfbo_cli.tables.write import read_own_table, write_table

LEVELS = Levels([Level("fine", 1)])
REQUEST = Request({"x": 1.5}, LEVELS.target)
ECHO = "import json, sys\njson.dump(sys.argv[1:], open('seen.json', 'w'))\nprint(1)\n"
DRIVER = f'@"{sys.executable}" -S "%~dp0solve.py" %*\n'
TEXTS = [
    *("a b", "", "a&echo hit>hit", "a|b", "<b>", "%PATH%", "100%", "!PATH!", "^", "(x)", "a,b;c=d"),
    *('"', 'say "a & b"', 'a"&echo hit>hit&"', "C:\\my dir\\", '\\"', "σ é", "it's", "-1e-05"),
]
# Leaves a grandchild whose parent is gone, with no console through which to hear Ctrl-C.
ESCAPE = """
import os, signal, subprocess, sys, time
signal.signal(signal.SIGINT, signal.SIG_IGN)
if "middle" in sys.argv:
    sleep = [sys._base_executable, "-S", "-c", "import time; time.sleep(300)"]
    sleeper = subprocess.Popen(sleep, creationflags=subprocess.DETACHED_PROCESS)
    with open("pids.tmp", "w") as file:
        file.write(f"{sys.argv[2]} {sleeper.pid}")
    sys.exit(os.rename("pids.tmp", "pids"))
subprocess.run([sys.executable, "-S", __file__, "middle", str(os.getpid())])
"""


def build(study, contents, kind=command, **keys):
    for name, text in contents.items():
        (study / name).write_text(text, encoding="utf-8")
    return kind.build(kind.Settings(**keys), Context(Space((Variable("x", 0, 9),)), LEVELS, study))


def driven(study, script, **keys):
    return build(study, {"solve.py": script, "run.bat": DRIVER}, **{"command": "run {x}"} | keys)


def seen_by(problem, folder, text):
    problem.evaluate(Request({"x": text}, LEVELS.target), folder)
    assert not (folder / "hit").exists()
    return json.loads((folder / "seen.json").read_text())


def survivors(folder):
    return [pid for pid in (folder / "pids").read_text().split() if int(pid) in psutil.pids()]


def start_worker(problem, folder):
    code = "import pickle, sys; p, r, f = pickle.load(sys.stdin.buffer); p.evaluate(r, f)"
    worker = subprocess.Popen([sys.executable, "-c", code], stdin=subprocess.PIPE)
    with worker.stdin:
        worker.stdin.write(pickle.dumps((problem, REQUEST, folder)))
    return worker


def skip_where_cmd_expands_twice(text):
    if "%" in text:
        environment = {**os.environ, "OUTER": "%INNER%", "INNER": "twice"}
        if b"twice" in subprocess.check_output("cmd /c echo %OUTER%", env=environment):
            pytest.skip("this cmd.exe, which is Wine's, expands what it has just expanded")


@pytest.mark.parametrize("text", TEXTS)
def test_text_stays_text_in_a_batch_files_arguments(study, folder, text):
    skip_where_cmd_expands_twice(text)
    problem = driven(study, ECHO, command=("run.bat", "{x}", "job={x}", "end"))
    assert seen_by(problem, folder, text) == [text, f"job={text}", "end"]


@pytest.mark.parametrize("percent", ["", "%"])
def test_so_does_random_text(study, folder, percent):
    skip_where_cmd_expands_twice(percent)
    rng, problem = random.Random(0), driven(study, ECHO)
    for text in ("".join(rng.choices('a !^&|<>()"\\=,;~:' + percent, k=8)) for _ in range(12)):
        assert seen_by(problem, folder, text) == [text]


@pytest.mark.parametrize(
    "keys",
    [
        {"command": ("cmd", "/c", "{study_dir}/run.bat", "{x}", "-{x}-")},
        {"command": ("cmd", "/c", '"{python}" -S "{study_dir}/solve.py" {x} "-{x}-" > out.txt')},
        {"command": "job.bat", "templates": ("job.bat",), "files": ("solve.py",)},
    ],
    ids=["arguments", "script", "template"],
)
@pytest.mark.parametrize("text", ["a b&echo hit>hit", 'a"&echo hit>hit&"', "%OS% 5%"])
def test_text_stays_text_wherever_cmd_reads_it(study, folder, keys, text):
    if "templates" not in keys:
        skip_where_cmd_expands_twice(text)
    (study / "job.bat").write_text('@"{python}" -S solve.py {x} "-{x}-"\n')
    problem = driven(study, ECHO + "print(1, file=sys.stderr)", outputs="stderr.log", **keys)
    assert seen_by(problem, folder, text) == [text, f"-{text}-"]


@pytest.mark.skipif(not shutil.which("pwsh"), reason="PowerShell 7 is not installed")
@pytest.mark.parametrize(
    "words",
    [("run.ps1", "{x}", "at {x}"), ("pwsh", "-Command", "& '{study_dir}/run.ps1' {x} \"at {x}\"")],
    ids=["file", "command"],
)
def test_text_stays_text_in_a_powershell_driver(study, folder, words):
    script = "ConvertTo-Json $args -EscapeHandling EscapeNonAscii | Set-Content seen.json\n"
    script += "[Console]::Out.WriteLine(1)"
    env = {"PSExecutionPolicyPreference": "Bypass"} if "-Command" in words else {}
    problem = build(study, {"run.ps1": script}, command=words, env=env)
    text = '$(1 > hit); it\'s "σ" & `n 5% \\'
    assert seen_by(problem, folder, text) == [text, f"at {text}"]


def test_a_lab_is_told_to_close_the_sheet_that_is_to_be_replaced(mfbo, simulator):
    study = simulator.write(problem={"kind": "manual", "outputs": ["y"]})
    run = mfbo("ask", study).folder
    with (run / "pending.csv").open("r+"):
        refused = mfbo("ask", run, status=2)
    assert "Close it, and ask again" in refused.err
    assert "pending.new" not in refused.out + refused.err
    assert mfbo("ask", run).rows("pending.csv")


def test_what_cmd_cannot_pass_on_is_refused(study, folder):
    with pytest.raises(InputError, match="line break"):
        driven(study, ECHO, command=("run.bat", "a\nb"))
    with pytest.raises(InputError, match="8191 characters"):
        driven(study, ECHO, command=("run.bat", "a" * 9000))
    with pytest.raises(EvaluationError, match="line break"):
        seen_by(driven(study, ECHO), folder, "a\necho hit>hit")


def test_a_batch_file_is_found_on_the_path_of_the_study(study, folder):
    (study / "bin").mkdir()
    contents = {"bin/abaqus.bat": "@echo 7\n", "bin/abaqus": "#!/bin/sh\n"}
    problem = build(study, contents, command="abaqus {x}", env={"Path": "{study_dir}\\bin"})
    assert problem.evaluate(REQUEST, folder).outputs == {"value": 7}


def test_backslashes_in_a_command_are_paths_and_a_template_has_none(study, folder):
    (study / "sub").mkdir()
    contents = {"sub/solve.py": "print(open('d.py').read().count('\\\\'))", "d.py": "'{study_dir}'"}
    problem = build(study, contents, command="{python} sub\\solve.py {x}", templates=("d.py",))
    assert problem.evaluate(REQUEST, folder).outputs == {"value": 0}


def test_the_script_behind_a_batch_file_is_part_of_the_identity(study, tmp_path):
    before = driven(study, "print(1)").identity(REQUEST)
    assert driven(study, "print(2)").identity(REQUEST) != before
    assert driven(shutil.move(study, tmp_path / "moved"), "print(1)").identity(REQUEST) == before


@pytest.mark.parametrize("page", ["mbcs", "oem", "utf-8"])
def test_a_message_is_read_in_any_code_page(study, folder, page):
    script = f"import sys\nsys.stdout.buffer.write('Error: Netz ungültig\\r\\n'.encode({page!r}))\n"
    with pytest.raises(EvaluationError, match=r"run\.bat: exit status 3: Error: Netz ungültig$"):
        driven(study, script + "sys.exit(3)").evaluate(REQUEST, folder)
    with pytest.raises(EvaluationError, match="fail_if matched"):
        driven(study, script, fail_if=(FailureRule("ungültig$"),)).evaluate(REQUEST, folder)


def test_steps_add_to_one_log(study, folder):
    problem = driven(study, "print(2)", before=(("cmd", "/c", "echo meshed"),))
    problem.evaluate(REQUEST, folder)
    assert (folder / "stdout.log").read_text().split() == ["meshed", "2"]


def test_a_retry_clears_away_a_read_only_file(study, folder):
    (study / "mesh").write_text("")
    (study / "mesh").chmod(stat.S_IREAD)
    problem = driven(study, "raise SystemExit(1)", files=("mesh",), retries=1)
    for _ in range(2):
        with pytest.raises(EvaluationError, match="after 2 attempts"):
            problem.evaluate(REQUEST, folder)


def test_a_timeout_ends_even_a_tree_that_escapes(study, folder, monkeypatch, wait_until):
    def time_out_once_started(tree, deadline, meanwhile):
        wait_until((folder / "pids").exists)
        assert len(survivors(folder)) == 2
        raise TimeoutError

    monkeypatch.setattr(ProcessTree, "wait", time_out_once_started)
    with pytest.raises(EvaluationError, match="timed out"):
        driven(study, ESCAPE + "time.sleep(300)", timeout=1).evaluate(REQUEST, folder)
    wait_until(lambda: not survivors(folder), 30)


def test_a_solver_that_is_ended_can_give_back_its_licence(study, folder):
    script = (
        "import time\ntry:\n    print('diverged', flush=True)\n    time.sleep(300)\n"
        "finally:\n    open('given back', 'w')"
    )
    with pytest.raises(EvaluationError, match="diverged"):
        driven(study, script, fail_if=(FailureRule("^diverged"),)).evaluate(REQUEST, folder)
    assert (folder / "given back").exists()


def test_no_straggler_outlives_a_normal_exit(study, folder, wait_until):
    assert driven(study, ESCAPE + "print(1)").evaluate(REQUEST, folder).outputs
    wait_until(lambda: not survivors(folder), 30)


def test_a_new_attempt_waits_until_the_tree_of_a_killed_worker_is_gone(study, folder, wait_until):
    count = (
        "import psutil; print(sum(str(p) in open('../old').read().split() for p in psutil.pids()))"
    )
    script = (
        f"import os\nif os.path.exists('../old'):\n    {count}; exit()\n{ESCAPE}time.sleep(300)"
    )
    problem = build(study, {"solve.py": script}, command="{python} solve.py {x}")
    worker = start_worker(problem, folder)
    wait_until((folder / "pids").exists)
    (folder.parent / "old").write_text(" ".join(survivors(folder)))
    worker.kill()
    worker.wait()
    assert problem.evaluate(REQUEST, folder).outputs == {"value": 0}


def test_a_function_lets_go_of_its_folder(study, folder):
    model = "def f(x):\n    print('σ')\n    return x"
    problem = build(study, {"model.py": model}, python, function="model.py:f")
    try:
        assert problem.evaluate(REQUEST, folder).outputs == {"value": 1.5}
        assert (folder / "stdout.log").read_bytes() == "σ\r\n".encode()
        shutil.rmtree(folder)
    finally:
        interpreter.close_all()


def test_a_file_is_replaced_once_its_reader_lets_go(study):
    path = study / "manifest.json"
    path.write_text("old")
    threading.Timer(0.2, path.open().close).start()
    write_atomically(path, "new")
    assert path.read_text() == "new"


def test_a_table_that_is_held_open_is_kept_beside_itself(study, caplog):
    path = study / "evaluations.csv"
    write_table(path, ["y"], [{"y": 1}])
    with path.open("r+"):
        for y in (2, 3):
            write_table(path, ["y"], [{"y": y}])
        assert read_own_table(path) == [{"y": "3"}]
    assert "see evaluations.new.csv" in caplog.text
    write_table(path, ["y"], [{"y": 4}])
    assert ([*study.iterdir()], path.read_text()) == ([path], "y\n4\n")

import json
import os
import pickle
import shutil
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest

from mfbo_cli.design.levels import Level, Levels
from mfbo_cli.design.space import Space, Variable
from mfbo_cli.errors import EvaluationError, InputError, RunError
from mfbo_cli.problems import command
from mfbo_cli.problems.base import Context, Request
from mfbo_cli.problems.outputs import Rule
from mfbo_cli.processes.process import ProcessTree

SPACE = Space((Variable("x", 0, 100),))
LEVELS = Levels([Level("coarse", 0.1, {"mesh": 2}), Level("fine", 1, {"mesh": 8})])
REQUEST = Request({"x": 1.5}, LEVELS["fine"])
SOLVE = ("{python}", "solve.py", "{x}")
PRINT_ONE = "print('{\"y\": 1}')\n"
# Leaves a grandchild whose parent is gone, in a session of its own and with no environment.
ESCAPE = """
import os, signal, subprocess, sys, time
if not os.fork():
    sleeper = subprocess.Popen(["/bin/sleep", "300"], start_new_session=True, env={})
    open("pids.tmp", "w").write(f"{os.getppid()} {sleeper.pid}") and os.rename("pids.tmp", "pids")
    os._exit(0)
os.wait()
"""


def build(study, contents=None, levels=LEVELS, **keys):
    for name, text in (contents or {}).items():
        (study / name).parent.mkdir(exist_ok=True)
        (study / name).write_text(text)
    settings = command.Settings(**{"command": SOLVE} | keys)
    return command.build(settings, Context(SPACE, levels, study, ("y",)))


def survivors(folder):
    return [
        pid for pid in map(int, (folder / "pids").read_text().split()) if psutil.pid_exists(pid)
    ]


def start_worker(problem, folder):
    code = "import pickle, sys; p, r, f = pickle.load(sys.stdin.buffer); p.evaluate(r, f)"
    worker = subprocess.Popen(
        [sys.executable, "-c", code], stdin=subprocess.PIPE, stderr=subprocess.DEVNULL
    )
    with worker.stdin:
        worker.stdin.write(pickle.dumps((problem, REQUEST, folder)))
    return worker


def test_values_reach_the_program_untouched_by_any_shell(study, folder):
    text = "$(touch hacked); `id` * 'a b' {x}"
    levels = Levels([Level("only", 1, {"note": text})])
    script = "import json, sys\nprint(json.dumps(sys.argv[1:]), file=sys.stderr)\n" + PRINT_ONE
    arguments = (*SOLVE, "{note}", "--at={level}", "{seed}", 7)
    problem = build(study, {"solve.py": script}, levels, command=arguments)
    assert problem.seeded
    assert problem.evaluate(Request({"x": 1 / 3}, levels.target, 5), folder).outputs == {"y": 1}
    seen = json.loads((folder / "stderr.log").read_text())
    assert seen == [repr(1 / 3), text, "--at=only", "5", "7"]


@pytest.mark.posix("POSIX shell")
def test_templates_files_steps_and_environment_come_together(study, folder):
    contents = {
        "deck.txt.template": "{x:.2f}\n",
        "data/k.txt": "10\n",
        "join.sh": '#!/bin/sh\ncat - data/k.txt mesh.txt > all.txt; echo "$SHIFT" >> all.txt\n',
    }
    build(study, contents, command=("true",))
    (study / "join.sh").chmod(0o755)
    problem = build(
        study,
        before=(("sh", "-c", 'echo "$0" > mesh.txt', "{mesh}"),),
        command="./join.sh",
        after=("cp all.txt out.txt",),
        templates=("deck.txt.template",),
        files=("data",),
        stdin="deck.txt",
        env={"SHIFT": "{mesh}00"},
        outputs={"y": Rule("out.txt", regex=r"^(\S+)$", pick="sum")},
    )
    assert not problem.seeded
    with ThreadPoolExecutor(1) as thread:
        outcome = thread.submit(pickle.loads(pickle.dumps(problem)).evaluate, REQUEST, folder)
    assert outcome.result().outputs == {"y": 1.5 + 10 + 8 + 800}
    assert "out.txt, line" in problem.evidence(REQUEST, folder)["y"]


def test_a_script_can_read_its_inputs_from_a_file(study, folder, caplog):
    problem = build(study, command=("cat", "inputs.json"))
    assert problem.evaluate(REQUEST, folder).outputs == {"x": 1.5, "mesh": 8}
    assert "No placeholder passes x" in caplog.text


@pytest.mark.posix("POSIX shell")
@pytest.mark.parametrize(
    ("script", "reason"),
    [
        ("echo no licence >&2; exit 3", "sh: exit status 3: no licence"),
        ("echo ERROR in deck; exit 1", "exit status 1: ERROR in deck"),
        ("echo 1; kill -SEGV $$", "killed by SIGSEGV"),
        ("echo done; echo diverged >&2", "not a JSON object: 'done'; stderr: diverged"),
    ],
)
def test_a_failure_gives_the_status_and_the_last_words(study, folder, script, reason):
    with pytest.raises(EvaluationError, match=reason):
        build(study, command=("sh", "-c", script)).evaluate(REQUEST, folder)


def test_a_file_left_beside_the_study_is_pointed_out(study, folder):
    with pytest.raises(EvaluationError, match=r"k\.txt is not in the evaluation's folder"):
        build(study, {"k.txt": "1"}, command="cat k.txt").evaluate(REQUEST, folder)


def test_the_study_itself_is_never_emptied_as_an_evaluations_folder(study):
    with pytest.raises(InputError, match="empties its folder"):
        build(study, {"solve.py": PRINT_ONE}).evaluate(REQUEST, study.parent)
    assert (study / "solve.py").exists()


def test_a_wildcard_does_not_copy_earlier_runs(study, folder):
    contents = {"outputs/old.csv": "", "k.txt": "1"}
    build(study, contents, command="cat k.txt", files=("*",)).evaluate(REQUEST, folder)
    assert not (folder / "outputs").exists()


@pytest.mark.posix("POSIX shell")
def test_retries_start_clean_and_keep_the_earlier_logs(study, folder):
    script = "test ! -e mark || exit 9; touch mark; echo >> ../count; wc -l < ../count | grep 3"
    with pytest.raises(EvaluationError, match=r"exit status 1 \(after 2 attempts\)"):
        build(study, command=("sh", "-c", script), retries=1).evaluate(REQUEST, folder)
    (folder.parent / "count").unlink()
    outcome = build(study, command=("sh", "-c", script), retries=5).evaluate(REQUEST, folder)
    assert list(outcome.outputs.values()) == [3]
    assert [log.parent.name for log in sorted(folder.glob("*/stderr.log"))] == [
        "failed-attempt-1",
        "failed-attempt-2",
    ]


def test_an_old_output_file_is_never_the_result(study, folder):
    folder.mkdir(parents=True)
    (folder / "out.json").write_text('{"y": 1}')
    problem = build(
        study, {"out.json": '{"y": 2}'}, command="true", files=("*",), outputs="out.json"
    )
    with pytest.raises(EvaluationError, match=r"did not write out\.json"):
        problem.evaluate(REQUEST, folder)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"command": ("echo", "{mseh}")}, "Did you mean 'mesh'"),
        ({"command": ("echo", "{x:4.2f}")}, "wider than its field"),
        ({"command": ("no-such-solver",)}, "not on PATH"),
        ({"command": ("solve.py",)}, "not executable"),
        ({"command": ("{python}", "{study_dir}/slove.py")}, r"no file .*slove\.py"),
        ({"command": "cat a > b"}, "needs a shell"),
        ({"command": ()}, "needs a program"),
        ({"templates": ("deck.inp",)}, "problem.templates: there is no file"),
        ({"templates": {"../deck": "solve.py"}}, "inside the evaluation's folder"),
        ({"files": ("*.msh",)}, "problem.files: there is no"),
        ({"outputs": "/tmp/shared.json"}, "inside the evaluation's folder"),
        ({"outputs": {"yy": Rule()}}, "Did you mean 'yy'"),
        ({"stdin": "deck"}, "problem.stdin"),
        ({"timeout": 0}, "problem.timeout"),
        ({"retries": -1}, "problem.retries"),
        (
            {"command": "echo {mesh}", "levels": Levels([Level("a", 0.1), LEVELS.target])},
            "fidelity.levels.a.mesh",
        ),
    ],
)
def test_what_cannot_work_is_refused_before_anything_runs(study, keys, message):
    with pytest.raises(InputError, match=message):
        build(study, {"solve.py": "pass"}, **keys)


def test_a_hang_times_out(study, folder):
    with pytest.raises(EvaluationError, match=r"timed out after 0\.2 s"):
        build(study, command="sleep 300", timeout=0.2).evaluate(REQUEST, folder)


@pytest.mark.posix("fork")
def test_a_timeout_ends_even_a_tree_that_escapes_and_ignores_sigterm(
    study, folder, monkeypatch, wait_until
):
    def time_out_once_started(tree, deadline, meanwhile):
        wait_until((folder / "pids").exists)
        raise TimeoutError

    monkeypatch.setattr(ProcessTree, "wait", time_out_once_started)
    script = f"import signal; signal.signal(15, signal.SIG_IGN)\n{ESCAPE}time.sleep(300)"
    with pytest.raises(EvaluationError, match="timed out"):
        build(study, {"solve.py": script}, timeout=1).evaluate(REQUEST, folder)
    assert survivors(folder) == []


@pytest.mark.posix("fork")
def test_no_straggler_outlives_a_normal_exit(study, folder):
    assert build(study, {"solve.py": ESCAPE + PRINT_ONE}).evaluate(REQUEST, folder).outputs
    assert survivors(folder) == []


@pytest.mark.posix("fork")
@pytest.mark.parametrize("name", ["SIGINT", "SIGKILL"])
def test_the_tree_ends_with_its_worker(study, folder, name, wait_until):
    worker = start_worker(build(study, {"solve.py": ESCAPE + "time.sleep(300)"}), folder)
    wait_until((folder / "pids").exists)
    assert len(survivors(folder)) == 2
    worker.send_signal(getattr(signal, name))
    assert worker.wait() != 0
    wait_until(lambda: not survivors(folder))


def test_an_interrupt_after_the_command_has_finished_keeps_the_result(study, folder, monkeypatch):
    wait = ProcessTree.wait

    def interrupt_at_the_end(tree, deadline, meanwhile):
        wait(tree, deadline)
        raise KeyboardInterrupt

    monkeypatch.setattr(ProcessTree, "wait", interrupt_at_the_end)
    assert build(study, {"solve.py": PRINT_ONE}).evaluate(REQUEST, folder).outputs == {"y": 1}


@pytest.mark.posix("POSIX shell")
def test_a_result_that_a_killed_worker_never_collected_is_not_paid_for_again(
    study, folder, wait_until
):
    script = "echo >> ../count; until test -e ../go; do sleep 0.02; done; echo 4"
    problem = build(study, command=("sh", "-c", script))
    worker = start_worker(problem, folder)
    wait_until((folder.parent / "count").exists)
    worker.send_signal(signal.SIGSTOP)
    (folder.parent / "go").touch()
    wait_until(lambda: any(folder.glob(".finished-*")))
    worker.kill()
    worker.wait()
    for runs in (1, 2):
        assert list(problem.evaluate(REQUEST, folder).outputs.values()) == [4]
        assert (folder.parent / "count").read_text() == "\n" * runs


@pytest.mark.posix("POSIX shell")
def test_a_new_attempt_waits_for_the_tree_of_a_killed_worker(study, folder, wait_until):
    script = (
        'if test -e ../pid; then kill -0 "$(cat ../pid)"; echo $?; '
        "else echo $$ > ../new; mv ../new ../pid; exec sleep 300; fi"
    )
    problem = build(study, command=("sh", "-c", script))
    worker = start_worker(problem, folder)
    wait_until((folder.parent / "pid").exists)
    worker.kill()
    worker.wait()
    (no_such_process,) = problem.evaluate(REQUEST, folder).outputs.values()
    assert no_such_process


FILES = {
    "solve.py": "import os, sys\nsys.path.insert(0, 'vendor')\nimport helper, far\n",
    "helper.py": "def f():\n    from lib import deep  # late\n",
    "lib/__init__.py": "",
    "lib/deep.py": "from . import (\n    deeper,\n)\nPOST = 'post.sh'\n",
    "lib/deeper.py": "",
    "vendor/far.py": "",
    "post.sh": "",
    "deck.tpl": "{x}\n*INCLUDE, INPUT={study_dir}/included.inp\n",
    "included.inp": "",
    "copied.txt": "",
    "well_log.cfg": "",
    "mesh8.msh": "",
    "extra/table.csv": "",
}
UNRELATED = ("study.yaml", "outputs/x.py", "other.py", "mesh2.msh", "calls.log", "count.txt")
KEYS = {
    "command": (
        *SOLVE,
        *("--config={study_dir}/well_log.cfg", "{study_dir}/mesh{mesh}.msh", "{study_dir}"),
        *("{study_dir}/calls.log", "{study_dir}/count.txt"),
    ),
    "templates": ("deck.tpl",),
    "files": ("copied.txt",),
    "tracked": ("extra",),
    "untracked": ("count.txt",),
}


@pytest.mark.parametrize("name", [*FILES, *UNRELATED])
def test_the_identity_follows_just_the_files_that_matter(study, name):
    before = build(study, FILES, **KEYS).identity(REQUEST)
    after = build(study, {name: FILES.get(name, "") + "# edited"}, **KEYS).identity(REQUEST)
    assert (before != after) == (name in FILES)


def test_the_identity_ignores_place_cost_and_patience(study, tmp_path):
    problem = build(study, FILES, **KEYS)
    identity = problem.identity(REQUEST)
    moved = shutil.move(study, tmp_path / "elsewhere")
    cheaper = Request(REQUEST.design, Level("fine", 0.5, {"mesh": 8}))
    assert build(moved, timeout=5, retries=2, **KEYS).identity(cheaper) == identity
    assert problem.identity(Request({"x": 1.5000000001}, REQUEST.level)) != identity
    assert problem.identity(Request(REQUEST.design, Level("fine", 1, {"mesh": 9}))) != identity
    assert build(moved, env={"A": 1}, **KEYS).identity(REQUEST) != identity


def test_a_program_on_the_path_is_part_of_the_identity(study, tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    identities = []
    solver = tmp_path / ("solver.exe" if sys.platform == "win32" else "solver")
    for version in ("one", "two"):
        solver.write_text(version)
        solver.chmod(0o755)
        identities.append(build(study, command="solver {x}").identity(REQUEST))
    assert identities[0] != identities[1]


def test_a_script_edited_between_evaluations_stops_the_run(study, folder):
    problem = build(study, {"solve.py": "print(1)"})
    (study / "solve.py").write_text("print(2)")
    with pytest.raises(RunError, match=r"solve\.py has changed"):
        problem.evaluate(REQUEST, folder)


def test_a_script_edited_during_an_evaluation_gives_no_result(study, folder):
    problem = build(study, {"solve.py": "open(__file__, 'a').write('#')\n" + PRINT_ONE})
    with pytest.raises(RunError, match=r"solve\.py has changed"):
        problem.evaluate(REQUEST, folder)


def test_a_template_edited_in_mid_run_waits_for_the_next_run(study, folder):
    problem = build(study, {"d": '{"y": {x}}'}, command="cat d", templates=("d",))
    (study / "d").write_text('{"y": 0}')
    assert problem.evaluate(REQUEST, folder).outputs == {"y": 1.5}

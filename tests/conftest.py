import csv
import json
import os
import re
import signal
import subprocess
import sys
import textwrap
import time
from dataclasses import dataclass
from pathlib import Path

import pytest
import yaml

from mfbo_cli.cli import main
from mfbo_cli.evaluation.signals import STOPS
from mfbo_cli.system import detached

ROOT = Path(__file__).parent.parent

# The tests already run one process a core.
os.environ.setdefault("OMP_NUM_THREADS", "1")


def pytest_runtest_setup(item):
    for mark in item.iter_markers("posix") if sys.platform == "win32" else ():
        pytest.skip(f"Windows has no {mark.args[0]}")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call():
    """Many tests have one of these programs stand in for a solver."""
    try:
        return (yield)
    except Exception as error:
        absent = re.search(
            r"the program '(sh|bash|cp|cat|echo|true|python3)' is not on", str(error)
        )
        if absent and sys.platform == "win32":
            pytest.skip(f"Windows has no {absent[1]}")
        raise


@pytest.fixture(scope="session")
def shared_data():
    """Finds a published data file, which is kept beside the repository and not in it."""

    def find(name):
        path = ROOT.parent / "shared" / "data" / name
        if not path.exists():
            pytest.skip(f"the published file {name} is not in ../shared/data")
        return path

    return find


@dataclass
class Finished:
    status: int
    out: str
    err: str

    @property
    def folder(self):
        return Path(self.out.splitlines()[-1])

    def rows(self, name="evaluations.csv"):
        with (self.folder / name).open(encoding="utf-8", newline="") as file:
            return list(csv.DictReader(file))

    def json(self, name):
        return json.loads((self.folder / name).read_text(encoding="utf-8"))

    @property
    def history(self):
        """The evaluations without their run times, which never repeat."""
        return [{k: v for k, v in row.items() if k != "seconds"} for row in self.rows()]


@pytest.fixture
def mfbo(tmp_path, monkeypatch, capfd):
    """Runs a command in this process, in an empty folder, and checks its exit status."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", ["mfbo"])
    handlers = {stop: signal.getsignal(stop) for stop in STOPS}

    def run(*arguments, status=0):
        capfd.readouterr()
        finished = Finished(main([str(argument) for argument in arguments]), *capfd.readouterr())
        assert finished.status == status, finished.out + finished.err
        assert "\nTraceback" not in f"\n{finished.err}"
        return finished

    yield run
    for stop, handler in handlers.items():
        signal.signal(stop, handler)


@pytest.fixture
def start_mfbo(tmp_path):
    """Starts a command as a process of its own, to be signalled."""
    started = []

    def start(*arguments, **options):
        command = [sys.executable, "-m", "mfbo_cli", *map(str, arguments)]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
        started.append(subprocess.Popen(command, cwd=tmp_path, **detached(), **pipes, **options))
        return started[-1]

    yield start
    for process in started:
        with process:
            process.kill()


@pytest.fixture
def wait_until():
    def wait(condition, seconds=180):
        deadline = time.monotonic() + seconds
        while not condition():
            assert time.monotonic() < deadline, "the condition never came true"
            time.sleep(0.05 if sys.platform == "win32" else 0.01)

    return wait


class Simulator:
    """A two-level study of a script that logs each evaluation that it finishes."""

    def __init__(self, folder):
        self.folder = folder
        self.log = folder / "calls.log"

    def write(self, body="", **sections):
        (self.folder / "solve.py").write_text(
            "import json, os, sys, time\n"
            "a, b, mesh = map(float, sys.argv[1:4])\n"
            "y = (a - 0.3) ** 2 + (b - 0.6) ** 2 + 0.2 * a / mesh\n"
            f"{textwrap.dedent(body)}\n"
            "print(json.dumps({'y': y, 'weight': a + b}), flush=True)\n"
            "with open(os.environ['CALLS_LOG'], 'a') as log:\n"
            "    log.write(' '.join(sys.argv[1:]) + '\\n')\n"
        )
        command = ["{python}", "-S", "{study_dir}/solve.py", "{a}", "{b}", "{mesh}"]
        levels = {"coarse": {"cost": 0.25, "mesh": 2}, "fine": {"cost": 1, "mesh": 100}}
        study = {
            "problem": {"kind": "command", "command": command},
            "space": {"variables": {"a": {"low": 0, "high": 1}, "b": {"low": 0, "high": 1}}},
            "fidelity": {"levels": levels},
            "objective": {"name": "y", "goal": "min"},
            "budget": {"initial": 4, "optimize": 4},
        }
        path = self.folder / "study.yaml"
        path.write_text(yaml.safe_dump(study | sections, sort_keys=False))
        return path

    @property
    def calls(self):
        return self.log.read_text().splitlines() if self.log.exists() else []


@pytest.fixture
def simulator(tmp_path, monkeypatch):
    folder = tmp_path / "study"
    folder.mkdir()
    monkeypatch.setenv("CALLS_LOG", str(folder / "calls.log"))
    return Simulator(folder)

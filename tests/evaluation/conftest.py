import csv
import json
import os
import sys

import psutil
import pytest
import yaml

IN_PYTHON = """
import json, os, sys, time
x, here = sys.argv[1:]
def log(name):
    with open(f"{here}/{name}.log", "a") as file:
        print(x, file=file)
log("started")
while HOLDS and os.path.exists(f"{here}/held.log"):
    time.sleep(0.2)
print(json.dumps({"y": float(x), "threads": int(os.environ.get("OMP_NUM_THREADS", 0))}))
log("finished")
"""


class ShellStudy:
    """A study in the folder `run` of a shell script, which starts far quicker than Python.

    The script's `body` sees the design as $x and the study's folder as $here. It logs each start
    and each finish. `hold` waits for as long as the study is held.
    """

    def __init__(self, folder):
        self.folder, self.run = folder, folder / "run"

    def write(self, body="", n=2, problem=None, **sections):
        (self.folder / "solve.sh").write_text(
            'x=$1 here=$2\nhold() { while [ -e "$here/held.log" ]; do sleep 0.5; done; }\n'
            'echo "$x" >>"$here/started.log"\n'
            f"{body}\n"
            'echo "{\\"y\\": $x, \\"threads\\": ${OMP_NUM_THREADS:-0}}"\n'
            'echo "$x" >>"$here/finished.log"\n'
        )
        command = ["sh", "{study_dir}/solve.sh", "{x}", "{study_dir}"]
        if sys.platform == "win32":
            if body not in ("", "hold"):
                pytest.skip("Windows has no POSIX shell")
            (self.folder / "solve.py").write_text(f"HOLDS = {bool(body)}{IN_PYTHON}")
            command[:2] = "{python}", "-S", "{study_dir}/solve.py"
        study = {
            "problem": {"kind": "command", "command": command, **(problem or {})},
            "space": {"variables": {"x": {"low": 0.1, "high": 0.9}}},
            "objective": {"name": "y", "goal": "min"},
            "sampler": {"name": "lhs", "n": n},
        }
        (self.folder / "study.yaml").write_text(yaml.safe_dump(study | sections))
        return "simulate", "study.yaml", f"hydra.run.dir={self.run.name}"

    def hold(self):
        (self.folder / "held.log").touch()

    def release(self):
        (self.folder / "held.log").unlink(missing_ok=True)

    def _logged(self, name):
        path = self.folder / name
        return path.read_text().split() if path.exists() else []

    @property
    def started(self):
        return self._logged("started.log")

    @property
    def finished(self):
        return self._logged("finished.log")

    def rows(self, job=""):
        with (self.run / job / "evaluations.csv").open(newline="") as file:
            return list(csv.DictReader(file))

    def status(self, job=""):
        return json.loads((self.run / job / "manifest.json").read_text())["status"]

    def processes(self):
        """All that were started from the study's folder, but for this one."""
        return [
            process
            for process in psutil.process_iter(["cwd", "cmdline"])
            if f"{process.info['cwd']}{os.sep}".startswith(f"{self.folder}{os.sep}")
            if process != psutil.Process() and process.info["cmdline"]
        ]

    def with_word(self, word):
        return [p for p in self.processes() if word in " ".join(p.info["cmdline"])]

    def listening(self):
        sockets = [s for s in psutil.net_connections() if s.status == "LISTEN"]
        own = {process.pid for process in self.processes()}
        return {socket.laddr.ip for socket in sockets if socket.pid in own}

    def ends(self, process, status=0):
        output, _ = process.communicate(timeout=420)
        assert process.returncode == status, output
        assert "Traceback" not in output
        return output

    def check_paid_once(self, n, jobs=("",)):
        assert [row["status"] for job in jobs for row in self.rows(job)] == ["ok"] * n
        assert len(self.finished) == len(set(self.finished)) == n


@pytest.fixture
def shell(tmp_path):
    study = ShellStudy(tmp_path)
    yield study
    study.release()

"""A newcomer's commands, through the installed `mfbo.exe`, with a batch file for a simulator."""

import csv
import json
import os
import subprocess
import sys
from pathlib import Path

import psutil
import pytest
import yaml

pytestmark = pytest.mark.slow

MFBO = str(Path(sys.executable).with_name("mfbo.exe"))
# While the file `hold` exists, it waits, with a child of its own.
WRAPPER = """
import os, runpy, subprocess, sys, time
here = os.path.dirname(__file__)
def note(word):
    with open(os.path.join(here, "calls", f"{word} {' '.join(sys.argv[1:])} {os.getpid()}"), "w"):
        pass
note("started")
if os.path.exists(hold := os.path.join(here, "hold")):
    child = subprocess.Popen([sys._base_executable, "-S", "-c", "import time; time.sleep(900)"])
    open(os.path.join(here, "calls", f"child {child.pid}"), "w").close()
    while os.path.exists(hold):
        time.sleep(0.1)
runpy.run_path(os.path.join(here, "solve.py"), run_name="__main__")
note("finished")
"""


class Tour:
    def __init__(self, folder):
        self.folder, self.processes = folder, []

    def start(self, *words):
        environment = {name: text for name, text in os.environ.items() if name != "PYTHONUTF8"}
        process = subprocess.Popen(
            [MFBO, *map(str, words)],
            cwd=self.folder,
            env=environment,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            encoding="mbcs",
            creationflags=subprocess.CREATE_NO_WINDOW,
        )
        self.processes.append(process)
        return process

    def run(self, *words, status=0):
        process = self.start(*words)
        said = process.communicate()[0]
        assert process.returncode == status, said
        return said

    def calls(self, word):
        return [path.name.split()[1:] for path in self.folder.glob(f"calls/{word} *")]

    def survivors(self):
        pids = {int(call[-1]) for call in self.calls("started") + self.calls("child")}
        return [p for p in psutil.process_iter() if p.pid in pids and _is_of_the_simulator(p)]

    def rows(self, name="run/evaluations.csv"):
        with (self.folder / name).open(encoding="utf-8", newline="") as file:
            return list(csv.DictReader(file))


def _is_of_the_simulator(process):
    """Windows soon gives the number of a process that has ended to another."""
    try:
        return "-S" in process.cmdline() and "-I" not in process.cmdline()
    except psutil.Error:
        return False


@pytest.fixture
def tour(study):
    tour = Tour(study)
    assert "Next: mfbo check" in tour.run("init")
    (study / "calls").mkdir()
    (study / "wrapper.py").write_text(WRAPPER)
    (study / "my solver.bat").write_text(f'@"{sys.executable}" -S "%~dp0wrapper.py" %*\n')
    sections = yaml.safe_load((study / "study.yaml").read_text(encoding="utf-8"))
    sections["problem"]["command"] = ["my solver.bat", "{root}", "{tip}", "{segments}"]
    (study / "study.yaml").write_text(yaml.safe_dump(sections))
    yield tour
    (study / "hold").unlink(missing_ok=True)
    for process in tour.processes:
        with process:
            process.kill()


def press_ctrl_c(process):
    code = (
        "import ctypes; kernel = ctypes.windll.kernel32; kernel.FreeConsole(); "
        f"assert kernel.AttachConsole({process.pid}); kernel.SetConsoleCtrlHandler(None, True); "
        "kernel.GenerateConsoleCtrlEvent(0, 0)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def test_the_starter_study_is_checked(study):
    tour = Tour(study)
    tour.run("init")
    assert "deflection" in tour.run("check", "study.yaml")


def test_a_search_with_two_workers_is_killed_resumed_and_reported(tour, wait_until):
    assert "deflection" in tour.run("check", "study.yaml", "cache=false")
    for path in tour.folder.glob("calls/*"):
        path.unlink()
    search = tour.start(
        "optimize", "study.yaml", "workers=2", "budget.total=5", "hydra.run.dir=run"
    )
    wait_until(lambda: len(tour.calls("finished")) >= 3)
    (tour.folder / "hold").touch()
    wait_until(lambda: tour.calls("child"))
    assert "still going" in tour.run("optimize", "resume=run", status=2)
    search.kill()
    wait_until(lambda: "killed" in tour.run("status", "run"))
    (tour.folder / "hold").unlink()

    tour.run("optimize", "resume=run")
    rows = tour.rows()
    assert {row["status"] for row in rows} == {"ok"}
    assert len(tour.calls("started")) == len(tour.calls("finished")) == len(rows)
    assert not tour.survivors()
    best = json.loads((tour.folder / "run" / "recommendation.json").read_text(encoding="utf-8"))
    light = [row for row in rows if row["level"] == "fine" and float(row["mass"]) <= 4]
    assert best["value"] == min(float(row["deflection"]) for row in light)

    page = Path(tour.run("report", "run").splitlines()[-1], "report.html")
    assert "deflection" in page.read_text(encoding="utf-8")


def test_a_timeout_leaves_no_child(tour):
    (tour.folder / "hold").touch()
    assert "timed out after 10 s" in tour.run("check", "study.yaml", "problem.timeout=10", status=1)
    assert tour.calls("child") and not tour.survivors()


@pytest.mark.parametrize("executor", ["local", "dask"])
def test_ctrl_c_ends_the_simulators_and_the_run_goes_on_later(tour, wait_until, executor):
    (tour.folder / "hold").touch()
    plan = ["sampler=lhs", "sampler.n=2", "workers=2", f"executor={executor}", "hydra.run.dir=run"]
    process = tour.start("simulate", "study.yaml", *plan)
    wait_until(lambda: len(tour.calls("child")) == 2)
    assert len(tour.survivors()) == 4
    press_ctrl_c(process)
    said = process.communicate()[0]
    assert (process.returncode, tour.survivors()) == (130, []), said
    (tour.folder / "hold").unlink()
    # The command that it suggests is pasted into cmd.exe.
    suggested = said.partition("To go on: mfbo ")[2].splitlines()[0]
    subprocess.run(f'"{MFBO}" {suggested}', shell=True, check=True, capture_output=True)
    assert [row["status"] for row in tour.rows()] == ["ok"] * 4


def test_a_table_that_is_open_in_excel_ends_no_run(tour):
    plan = ["study.yaml", "sampler=lhs", "sampler.n=1", "hydra.run.dir=run"]
    (tour.folder / "run").mkdir()
    with (tour.folder / "run" / "evaluations.csv").open("w"):
        assert "see evaluations.new.csv" in tour.run("simulate", *plan)
    assert len(tour.rows("run/evaluations.new.csv")) == 2
    assert "(2 from the cache)" in tour.run("simulate", *plan[:-1])


def test_a_structure_is_crushed_as_it_is_on_linux(study):
    stored = Path(__file__).parent.parent / "formats" / "eed927c" / "gyroid" / "run"
    tour = Tour(study)
    then = next(row for row in tour.rows(stored / "evaluations.csv") if row["status"] == "ok")
    config = (stored / "config.yaml").read_text(encoding="utf-8").replace("STUDY", str(study))
    (study / "study.yaml").write_text(config, encoding="utf-8")
    names = yaml.safe_load(config)["space"]["variables"]
    (study / "one.csv").write_text(f"{','.join(names)}\n{','.join(then[name] for name in names)}\n")
    plan = ["designs=one.csv", f"levels={then['level']}", "study_dir=.", "hydra.run.dir=run"]
    plan.append("problem.stepping=safe")  # As in the release that made the stored run.
    assert "(0 from the cache)" in tour.run("simulate", "study.yaml", *plan)
    assert float(tour.rows()[0]["energy"]) == pytest.approx(float(then["energy"]), rel=5e-3)

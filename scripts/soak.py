"""Abuse runs, and check by the simulator's own log that no evaluation is lost, repeated or blamed.

`kills` and `steer` need this machine alone. `slurm`, `dask` and `steer --executor slurm` need the
SLURM of scripts/local_slurm.sh.
"""

import argparse
import contextlib
import csv
import gc
import json
import math
import multiprocessing
import os
import random
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable
from importlib import import_module
from itertools import cycle
from pathlib import Path
from typing import Any

from mfbo_cli import display, load, steer, stop
from mfbo_cli.cli import main as mfbo
from mfbo_cli.runs.folder import Run

EVALUATIONS, EXPIRIES, SCANCELS, DRIVER_KILLS = 200, 5, 10, 3
FAULTS = ("cut_off", "lost", "repeated", "blamed")
# A design that starts for the first time hangs if it finds a ticket, until its job expires.
_SIMULATOR = """\
design="$1 $2" here=$3
grep -qxF -- "$design" "$here/started.log"; is_new=$?
echo "$design" >>"$here/started.log"
[ $is_new = 1 ] && rm "$here/ticket.log" 2>/dev/null && exec sleep 1000
sleep "$(awk "BEGIN { print $4 * (1 + $1) }")" || exit 1
awk "BEGIN { print sin(9 * $1) * cos(7 * $2) + $1 * $2 }"
echo "$design" >>"$here/finished.log"
"""


class Study:
    """Its commands run in forks of this process, so that a kill never falls on mere imports."""

    def __init__(self, folder: Path, stage: str, seconds: float, **sections: Any) -> None:
        self.folder, self.stage = folder, stage
        self.start_up = 1.0
        folder.mkdir()
        for name in ("started.log", "finished.log"):
            (folder / name).touch()
        (folder / "solve.sh").write_text(_SIMULATOR)
        command = ["sh", "{study_dir}/solve.sh", "{a}", "{b}", "{study_dir}", str(seconds)]
        study = {
            "problem": {"kind": "command", "command": command},
            "space": {"variables": {name: {"low": 0.01, "high": 1} for name in "ab"}},
            "objective": {"name": "y", "goal": "min"},
        }
        (folder / "study.yaml").write_text(json.dumps(study | sections))

    def start(self) -> Any:
        driver = multiprocessing.get_context("fork").Process(target=self._drive)
        driver.start()
        return driver

    def _drive(self) -> None:
        os.chdir(self.folder)
        screen = os.open("screen.log", os.O_WRONLY | os.O_CREAT | os.O_APPEND)
        for stream in (1, 2):
            os.dup2(screen, stream)
        if Path("run/manifest.json").exists():
            sys.exit(mfbo([self.stage, "resume=run"]))
        sys.exit(mfbo([self.stage, "study.yaml", "hydra.run.dir=run"]))

    def logged(self, name: str) -> list[str]:
        return (self.folder / f"{name}.log").read_text().splitlines()

    def audit(self, driver: Any) -> Counter[str]:
        if driver.exitcode != 0:
            raise SystemExit("\n".join([f"{self.stage} failed:", *self.logged("screen")[-20:]]))
        with (self.folder / "run/evaluations.csv").open(newline="") as file:
            rows = list(csv.DictReader(file))
        kept = {(float(row["a"]), float(row["b"])) for row in rows if row["status"] == "ok"}
        finished = [tuple(map(float, line.split())) for line in self.logged("finished")]
        return Counter(
            evaluations=len(rows),
            cut_off=len(self.logged("started")) - len(finished),
            lost=len(set(finished) - kept),
            repeated=len(finished) - len(set(finished)),
            blamed=sum(row["status"] != "ok" for row in rows),
        )


def kill_locally(root: Path, rng: random.Random, kills: int) -> bool:
    sections: dict[str, dict[str, Any]] = {
        "simulate": {"sampler": {"name": "lhs", "n": 32}, "workers": 2},
        "sensitivity": {"sampler": {"name": "saltelli", "n": 8}, "workers": 2},
        "optimize": {"budget": {"initial": 6, "optimize": 14}, "workers": 2},
    }
    totals, done = Counter[str](), Counter[str]()
    for seed, stage in enumerate(cycle(sections)):
        if done.total() >= kills:
            break
        study = Study(root / str(seed), stage, 0.1, seed=seed, **sections[stage])
        while (driver := study.start()) and done.total() < kills:
            _wait_for_a_moment(study, driver, rng)
            driver.kill()
            driver.join()
            if driver.exitcode >= 0:
                break
            done[stage] += 1
        driver.join()
        totals.update(study.audit(driver))
        print(f"kills {dict(done)}: {dict(totals)}", flush=True)
    return not any(totals[fault] for fault in FAULTS)


def _wait_for_a_moment(study: Study, driver: Any, rng: random.Random) -> None:
    """Any time in a command's start-up, or soon after a simulator has started or finished."""
    if event := rng.choice([None, None, "started", "finished", "finished"]):
        before, start = study.logged(event), time.monotonic()
        while driver.is_alive() and study.logged(event) == before:
            time.sleep(0.005)
        study.start_up = time.monotonic() - start
    driver.join(rng.random() * (rng.choice([0.02, 0.5]) if event else study.start_up))


def steer_through_kills(root: Path, rng: random.Random, kills: int, executor: str) -> bool:
    """Before each kill, a search gets a design, a result and more budget. At last it is stopped."""
    budget, killed, stops, asked = 8, 0, 0, Counter[tuple[float, float, bool]]()
    sections = {"budget": {"total": budget}, "workers": 2, "executor": executor}
    study = Study(root / "steered", "optimize", 0.2 if executor == "local" else 2, **sections)
    run, table = study.folder / "run", study.folder / "lab.csv"

    def ask() -> None:
        nonlocal budget
        a, b, c, d = (round(rng.uniform(0.1, 0.9), 6) for _ in range(4))
        budget += 2
        table.write_text(f"a,b,y\n{c},{d},{math.sin(9 * c) * math.cos(7 * d) + c * d}\n")
        steer(run, design={"a": a, "b": b}, data=table, budget={"total": budget}, quiet=True)
        table.unlink()
        asked.update([(a, b, True), (c, d, False)])

    driver = study.start()
    _wait_for(lambda: study.logged("started"), driver)
    while killed < kills:
        ask()
        if rng.random() < 0.2:
            stop(run, quiet=True)
            stops += 1
        if rng.random() < 0.4:  # While it takes the request.
            driver.join(0.25 * rng.random())
        else:
            _wait_for_a_moment(study, driver, rng)
        driver.kill()
        driver.join()
        killed += driver.exitcode < 0
        if driver.exitcode > 0:
            study.audit(driver)
        if rng.random() < 0.3:
            ask()
        driver = study.start()
        if rng.random() < 0.5:
            _wait_for_a_moment(study, driver, rng)

    budget += 10  # So that there is something left to stop.
    ask()
    while Run(run).journal.last_request < len(asked) // 2:
        driver.join(0.05)
        if not driver.is_alive():  # It had just been stopped, or had spent its budget.
            study.audit(driver)
            driver = study.start()
    before = len(study.logged("started"))
    _wait_for(lambda: len(study.logged("started")) > before + 2, driver)
    stop(run, wait=True, quiet=True)
    driver.join()
    at_stop, status = study.audit(driver), load(run).status
    print(f"{killed} kills, {len(asked) // 2} requests, {stops} stops; {status}: {dict(at_stop)}")

    (driver := study.start()).join()
    totals, journal = study.audit(driver), Run(run).journal
    trials = (entry.trial for entry in journal.entries)
    taken = Counter((trial.design["a"], trial.design["b"], trial.cost > 0) for trial in trials)
    totals["not_taken_once"] = sum(taken[request] != 1 for request in asked)
    spent = sum(entry.trial.cost for entry in journal.entries)
    print(f"Resumed, and spent {spent:g} of {budget}: {dict(totals)}")
    is_sound = not any(
        counts[f] for counts in (at_stop, totals) for f in (*FAULTS, "not_taken_once")
    )
    return is_sound and status == "stopped" and spent == budget == len(study.logged("started"))


def _wait_for(condition: Callable[[], object], driver: Any) -> None:
    while driver.is_alive() and not condition():
        time.sleep(0.05)


def soak_cluster(root: Path, rng: random.Random, executor: str) -> bool:
    options = {"cores": 2, "walltime": "2:00"}
    study = Study(
        root / executor,
        "optimize",
        seconds=12,
        budget={"initial": EVALUATIONS - 50, "optimize": 50},
        executor=executor,
        workers=12,
        slurm={"time": options["walltime"]},
        dask={"cluster": "slurm", "jobs": 6, "interface": "lo", "options": options},
    )
    blows = ["scancel"] * SCANCELS + ["kill"] * DRIVER_KILLS
    plan = sorted((rng.randrange(5, EVALUATIONS - 20), blow) for blow in blows)
    driver, next_ticket, expired, done = study.start(), 0.0, set[str](), Counter[str]()
    while driver.is_alive():
        driver.join(2)
        expired |= set(_jobs(study, "TIMEOUT"))
        if len(expired) < EXPIRIES and time.monotonic() > next_ticket:
            (study.folder / "ticket.log").touch()
            next_ticket = time.monotonic() + 30
        running = _jobs(study, "RUNNING")
        if running and plan and plan[0][0] <= len(study.logged("finished")):
            _, blow = plan.pop(0)
            done[blow] += 1
            if blow == "scancel":
                subprocess.run(["scancel", rng.choice(running)], check=True)
            else:
                driver.kill()
                driver.join()
                driver = study.start()
    totals, left = study.audit(driver), _jobs(study, "PENDING,RUNNING,COMPLETING")
    print(f"{len(expired)} expiries, {dict(done)}: {dict(totals)}; {len(left)} jobs left")
    was_abused = len(expired) >= EXPIRIES and not plan and totals["evaluations"] == EVALUATIONS
    return was_abused and not (left or totals["lost"] or totals["repeated"] or totals["blamed"])


def _jobs(study: Study, states: str) -> list[str]:
    command = ["squeue", "--noheader", f"--states={states}", "--format=%i %Z"]
    lines = subprocess.check_output(command, text=True).splitlines()
    return [line.split()[0] for line in lines if line.endswith(f" {study.folder}")]


def _load_everything() -> None:
    import_module("mfbo_cli.problems.command")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder), display.quiet():
        mfbo(["sensitivity", "problem=ishigami", "sampler.n=4"])
        mfbo(["optimize", "problem=forrester", "budget.initial=3", "budget.optimize=1"])
    gc.freeze()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["kills", "steer", "slurm", "dask"])
    parser.add_argument("--kills", type=int, help="200 by default, or 20 for steer")
    parser.add_argument("--executor", choices=["local", "slurm"], default="local", help="for steer")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--keep", type=Path, help="a new folder in which to keep the runs")
    arguments = parser.parse_args()
    needs_slurm = arguments.part in ("slurm", "dask") or arguments.executor == "slurm"
    if needs_slurm and not os.environ.get("SLURM_CONF", "").startswith("/tmp/mfbo-slurm."):
        raise SystemExit("First: export SLURM_CONF=$(scripts/local_slurm.sh start)")
    _load_everything()
    with contextlib.ExitStack() as stack:
        root = arguments.keep or Path(stack.enter_context(tempfile.TemporaryDirectory()))
        root.mkdir(exist_ok=True)
        rng = random.Random(arguments.seed)
        if arguments.part == "kills":
            passed = kill_locally(root.resolve(), rng, arguments.kills or 200)
        elif arguments.part == "steer":
            kills = arguments.kills or 20
            passed = steer_through_kills(root.resolve(), rng, kills, arguments.executor)
        else:
            passed = soak_cluster(root.resolve(), rng, arguments.part)
    print("Passed." if passed else "FAILED.")
    sys.exit(not passed)


if __name__ == "__main__":
    main()

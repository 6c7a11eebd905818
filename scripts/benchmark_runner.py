"""How busy the workers are kept, and how the runner's own time grows with the evaluations."""

import argparse
import contextlib
import io
import json
import tempfile
import time
from importlib import import_module
from pathlib import Path
from statistics import fmean

from mfbo_cli.cli import main as mfbo

WORKERS = 8
MANY_WORKERS = 64
# The sleep follows from the design, so reruns agree.
_SLEEPER = """\
import math, random, time

def evaluate(a, b, c, bias, log):
    start = time.time()
    time.sleep(random.Random(f"{a} {b} {c} {bias}").uniform(20, 60))
    with open(log, "a") as file:
        file.write(f"{start} {time.time()}\\n")
    return math.sin(5 * a) * math.cos(4 * b) + (c - 0.4) ** 2 + bias * a
"""
_SHELL_SLEEPER = """\
start=$(date +%s)
sleep $((60 + $(echo "$1 $2 $3 $4" | cksum | cut -d ' ' -f 1) % 121))
echo "$start $(date +%s)" >>"$5/busy.log"
awk "BEGIN { print sin(5 * $1) * cos(4 * $2) + ($3 - 0.4) ^ 2 + $4 * $1 }"
"""
_STUDY = {
    "space": {"variables": {name: {"low": 0, "high": 1} for name in "abc"}},
    "objective": {"name": "y", "goal": "min"},
}
_LEVELS = {"low": {"cost": 0.5, "bias": 0.3}, "high": {"cost": 1.0, "bias": 0.0}}


def timed(*arguments: str) -> float:
    start = time.perf_counter()
    with contextlib.redirect_stdout(io.StringIO()):
        if status := mfbo(arguments):
            raise SystemExit(status)
    return time.perf_counter() - start


def utilisation() -> None:
    """The simulator's own log against the whole command's time, start-up and last wait included."""
    log = Path("busy.log").resolve()
    study = _STUDY | {
        "problem": {"kind": "python", "function": "sleeper.py:evaluate"},
        "fidelity": {"levels": {name: own | {"log": str(log)} for name, own in _LEVELS.items()}},
        "budget": {"initial": 16, "optimize": 104},
    }
    Path("sleeper.py").write_text(_SLEEPER)
    Path("study.yaml").write_text(json.dumps(study))
    seconds = timed("optimize", "study.yaml", f"workers={WORKERS}")
    spans = _spans()
    busy = sum(end - start for start, end in spans) / (WORKERS * seconds)
    print(f"{len(spans)} evaluations in {seconds:.0f} s: {WORKERS} workers were busy {busy:.1%}.")


def many_workers() -> None:
    """From the first proposal to the last. Proposals are made in turn, which limits the workers."""
    command = ["sh", "{study_dir}/sleeper.sh", "{a}", "{b}", "{c}", "{bias}", "{study_dir}"]
    study = _STUDY | {
        "problem": {"kind": "command", "command": command},
        "fidelity": {"levels": _LEVELS},
        "budget": {"initial": MANY_WORKERS, "optimize": 3 * MANY_WORKERS},
    }
    Path("sleeper.sh").write_text(_SHELL_SLEEPER)
    Path("study.yaml").write_text(json.dumps(study))
    import_module("mfbo_cli.optimization.optimizer")
    before = time.process_time()
    timed("optimize", "study.yaml", f"workers={MANY_WORKERS}", "hydra.run.dir=run")
    driver_seconds, spans = time.process_time() - before, _spans()
    initial = Path("run/evaluations.csv").read_text().count(",initial,")
    first, proposals = spans[initial][0], len(spans) - initial

    def busy_until(last: float) -> float:
        busy = sum(max(0.0, min(end, last) - max(start, first)) for start, end in spans)
        return busy / (MANY_WORKERS * (last - first))

    each, mean = driver_seconds / proposals, fmean(end - start for start, end in spans)
    # The last trial is kept for confirming the cheap level's best, and so waits for all of those.
    print(
        f"{proposals} trials in {spans[-1][0] - first:.0f} s: {MANY_WORKERS} workers were busy "
        f"{busy_until(spans[-2][0]):.1%} until the last but one, and "
        f"{busy_until(spans[-1][0]):.1%} until the last, "
        f"which began {spans[-1][0] - spans[-2][0]:.0f} s later. The driver took "
        f"{each:.2f} CPU-seconds a proposal, so it can feed {mean / each:.0f} workers whose "
        f"evaluations take {mean:.0f} s."
    )


def _spans() -> list[list[float]]:
    """When each evaluation began and ended, from the first."""
    lines = Path("busy.log").read_text().splitlines()
    return sorted(list(map(float, line.split())) for line in lines)


def scaling() -> None:
    """Imports are paid before the clock starts, as they would flatter the ratio."""
    timed("sensitivity", "problem=ishigami", "sampler.n=16")
    for stage in ("simulate", "sensitivity"):
        small, large = (timed(stage, "problem=ishigami", f"sampler.n={n}") for n in (2000, 20000))
        print(
            f"{stage}: 10,000 evaluations in {small:.1f} s, 100,000 in {large:.1f} s: "
            f"{large / small:.1f} times."
        )


def main() -> None:
    parts = {"scaling": scaling, "utilisation": utilisation, "many-workers": many_workers}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    for name in parser.parse_args().only:
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            parts[name]()


if __name__ == "__main__":
    main()

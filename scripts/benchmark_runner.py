"""How busy the workers are kept, and how the runner's own time grows with the evaluations."""

import argparse
import contextlib
import io
import json
import tempfile
import time
from pathlib import Path

from mfbo_cli.cli import main as mfbo

WORKERS = 8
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


def timed(*arguments: str) -> float:
    start = time.perf_counter()
    with contextlib.redirect_stdout(io.StringIO()):
        if status := mfbo(arguments):
            raise SystemExit(status)
    return time.perf_counter() - start


def utilisation() -> None:
    """The simulator's own log against the whole command's time, start-up and last wait included."""
    log = Path("busy.log").resolve()
    levels = {"low": {"cost": 0.5, "bias": 0.3}, "high": {"cost": 1.0, "bias": 0.0}}
    study = {
        "problem": {"kind": "python", "function": "sleeper.py:evaluate"},
        "space": {"variables": {name: {"low": 0, "high": 1} for name in "abc"}},
        "fidelity": {"levels": {name: own | {"log": str(log)} for name, own in levels.items()}},
        "objective": {"name": "y", "goal": "min"},
        "budget": {"initial": 16, "optimize": 104},
    }
    Path("sleeper.py").write_text(_SLEEPER)
    Path("study.yaml").write_text(json.dumps(study))
    seconds = timed("optimize", "study.yaml", f"workers={WORKERS}")
    spans = [list(map(float, line.split())) for line in log.read_text().splitlines()]
    busy = sum(end - start for start, end in spans) / (WORKERS * seconds)
    print(f"{len(spans)} evaluations in {seconds:.0f} s: {WORKERS} workers were busy {busy:.1%}.")


def scaling() -> None:
    """Imports are paid before the clock starts, as they would flatter the ratio."""
    timed("sensitivity", "problem=ishigami")
    for stage in ("simulate", "sensitivity"):
        small, large = (timed(stage, "problem=ishigami", f"sampler.n={n}") for n in (2000, 20000))
        print(
            f"{stage}: 10,000 evaluations in {small:.1f} s, 100,000 in {large:.1f} s: "
            f"{large / small:.1f} times."
        )


def main() -> None:
    parts = {"scaling": scaling, "utilisation": utilisation}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    for name in parser.parse_args().only:
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            parts[name]()


if __name__ == "__main__":
    main()

"""Time the crush solver: against CalculiX, by level, on ten times the elements, and on two cores.

    python scripts/benchmark_solver.py [calculix] [levels] [scaling] [cores] [threads]
    python scripts/benchmark_solver.py [solve] [search] --against OTHER_PYTHON

One-core figures are CPU times. `cores`, `threads`, `solve` and `search` are wall times, and need an
idle machine. The last two run the default commands of this mfbo and of another, in turns. The
others use the accurate scheme, unless --scheme says otherwise.
"""

import argparse
import csv
import multiprocessing
import os
import resource
import shutil
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path
from statistics import median

from benchmarking.solver_limit import TARGETS
from scipy.stats import qmc

from mfbo_cli.crush.cut.mesh import CutMesh
from mfbo_cli.crush.cut.solver import CutCrush
from mfbo_cli.crush.decks import calculix_deck, calculix_forces
from mfbo_cli.crush.metrics import finish
from mfbo_cli.crush.settings import builtin_material
from mfbo_cli.design.levels import Level
from mfbo_cli.design.space import Design
from mfbo_cli.problems.base import Request
from mfbo_cli.problems.spinodoid import Settings, Spinodoid

DESIGN = {"rho": 0.3, "theta1": 30.0, "theta2": 30.0, "theta3": 30.0}
CALCULIX_SHARE = 0.1
_SCHEME = "BENCHMARK_SCHEME"


def problem() -> Spinodoid:
    """The scheme travels in the environment, so that worker processes get it too."""
    is_accurate = os.environ.get(_SCHEME) == "accurate"
    return Spinodoid(
        Settings(scheme="accurate" if is_accurate else "original", stepping="fast"),
        builtin_material(),
    )


def target() -> int:
    return TARGETS[problem().settings.scheme]


def request(resolution: int, design: Design = DESIGN) -> Request:
    return Request(design, Level("any", 1, {"resolution": resolution}))


def prepare() -> None:
    problem().prepare(request(30).level)


def evaluation_seconds(resolution: int = 30, design: Design = DESIGN) -> float:
    """Field, mesh and solve, with contact."""
    start = time.process_time()
    problem().evaluate(request(resolution, design), Path())
    return time.process_time() - start


def calculix_seconds(share: float) -> float:
    """For the first `share` of the crush, on the exported mesh, without contact."""
    test = replace(problem().test, crush_distance=share * problem().test.crush_distance)
    with tempfile.TemporaryDirectory() as folder:
        deck = Path(folder, "crush.inp")
        deck.write_text(
            calculix_deck(problem().mesh(request(30), "original"), problem().material, test)
        )
        before = resource.getrusage(resource.RUSAGE_CHILDREN)
        command = ["ccx", "-i", deck.stem]
        subprocess.run(command, cwd=folder, check=True, capture_output=True)
        after = resource.getrusage(resource.RUSAGE_CHILDREN)
        displacements, _ = calculix_forces(deck.with_suffix(".dat").read_text(), test)
    if displacements.max(initial=0) < 0.999 * test.crush_distance:
        sys.exit("CalculiX stopped before the end.")
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def against_calculix() -> None:
    if not shutil.which("ccx"):
        sys.exit("This part needs CalculiX's `ccx` (on Debian, calculix-ccx).")
    ours = [evaluation_seconds(target()) for _ in range(2)]
    # Reading the deck happens once, so it is not scaled up.
    start_up, part = calculix_seconds(1e-4), calculix_seconds(CALCULIX_SHARE)
    ours += [evaluation_seconds(target()) for _ in range(2)]
    theirs = start_up + (part - start_up) / CALCULIX_SHARE
    print(f"CalculiX: {part:.1f} s for the first tenth, {start_up:.1f} s of it to start")
    print(f"Whole crush: CalculiX {theirs:.0f} s (scaled), mfbo {median(ours):.2f} s at its target")
    print(f"Ratio: {theirs / median(ours):.0f}")


def level_costs() -> None:
    """Medians over eight designs of density 0.3, which is where the levels' costs come from."""
    seconds: dict[int, list[float]] = {r: [] for r in sorted({20, target()})}
    for angles in 90 * qmc.Sobol(3, rng=1).random(8):
        design = dict(zip(DESIGN, [DESIGN["rho"], *angles.tolist()], strict=True))
        for resolution, times in seconds.items():
            times.append(evaluation_seconds(resolution, design))
    for resolution, times in seconds.items():
        cost = median(times) / median(seconds[target()])
        print(f"Resolution {resolution}: {median(times):.2f} s, or {cost:.2f} of the target's")


def scaling() -> None:
    """Resolution 65 has ten times the elements of 30. The two take turns, a millimetre each."""
    crushes, memory, seconds = {}, {}, {30: 0.0, 65: 0.0}
    for resolution in seconds:
        tracemalloc.start()
        crushes[resolution] = problem().crush(request(resolution))
        crushes[resolution].advance(1e-9)
        memory[resolution] = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    for displacement in range(1, round(problem().test.crush_distance) + 1):
        for resolution, crush in crushes.items():
            start = time.process_time()
            crush.advance(displacement)
            seconds[resolution] += time.process_time() - start
    for resolution, crush in crushes.items():
        cells = len(crush.mesh.cells)
        print(
            f"Resolution {resolution}: {cells} elements, {crush.steps} steps, "
            f"{1e9 * seconds[resolution] / cells / crush.steps:.0f} ns an element-step, "
            f"{memory[resolution] / cells:.0f} bytes an element"
        )
    with pool(1) as worker:
        megabytes = worker.submit(peak_megabytes, 60).result()
    print(f"A whole process that solves at resolution 60 peaks at {megabytes:.0f} MB")


def peak_megabytes(resolution: int) -> float:
    finish(problem().crush(request(resolution)))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (1e6 if sys.platform == "darwin" else 1e3)


def pool(workers: int) -> ProcessPoolExecutor:
    return ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), prepare)


def two_cores(rounds: int = 3, batch: int = 12) -> None:
    rates: dict[int, list[float]] = {1: [], 2: []}
    with pool(1) as one, pool(2) as two:
        for _ in range(1 + rounds):
            for count, workers in ((1, one), (2, two)):
                start = time.perf_counter()
                list(workers.map(evaluation_seconds, [30] * batch))
                rates[count].append(batch / (time.perf_counter() - start))
    # The first round starts the workers.
    single, double = (median(values[1:]) for values in rates.values())
    print(f"Evaluations a second: {single:.2f} on one core, {double:.2f} on two")
    print(f"Ratio: {double / single:.2f}")


def threads_of_one_solve(resolution: int = TARGETS["accurate"]) -> None:
    """The two solves take turns, a millimetre each."""
    accurate = Spinodoid(Settings(scheme="accurate"), builtin_material())
    mesh, seconds = accurate.mesh(request(resolution)), [0.0, 0.0]
    assert isinstance(mesh, CutMesh)
    crushes = [
        CutCrush(mesh, accurate.material, accurate.test, threads=partial(int, count))
        for count in (1, 2)
    ]
    for displacement in range(1, round(accurate.test.crush_distance) + 1):
        for which, crush in enumerate(crushes):
            start = time.perf_counter()
            crush.advance(displacement)
            seconds[which] += time.perf_counter() - start
    one, two = (finish(crush).energy for crush in crushes)
    print(f"Resolution {resolution}: {seconds[0]:.1f} s on one core, {seconds[1]:.1f} s on two")
    print(f"Ratio: {seconds[0] / seconds[1]:.2f}. The energies differ by {abs(one - two):g}")


def command(python: str, *arguments: str, one_core: bool) -> tuple[float, list[dict[str, str]]]:
    """The wall time of a command in an empty folder, and its evaluations."""
    environment = {k: v for k, v in os.environ.items() if one_core or k != "OMP_NUM_THREADS"}
    with tempfile.TemporaryDirectory() as folder:
        words, start = [python, "-m", "mfbo_cli", *arguments], time.perf_counter()
        printed = subprocess.check_output(words, cwd=folder, env=environment, text=True)
        seconds, run = time.perf_counter() - start, Path(printed.splitlines()[-1])
        with (run / "evaluations.csv").open(encoding="utf-8", newline="") as file:
            return seconds, list(csv.DictReader(file))


def solves_against(other: str) -> None:
    """Six designs of density 0.3 and two denser ones, each with its field and its mesh."""
    ratios = []
    for rho, angles in zip(
        [0.3] * 6 + [0.45, 0.6], 90 * qmc.Sobol(3, rng=2).random(8), strict=True
    ):
        design = "design={{rho:{},theta1:{:.1f},theta2:{:.1f},theta3:{:.1f}}}".format(rho, *angles)
        arguments = "simulate", "space=rho_theta", design, "levels=high"
        ours, theirs = (
            float(command(python, *arguments, one_core=True)[1][0]["seconds"])
            for python in (sys.executable, other)
        )
        ratios.append(theirs / ours)
        print(f"{design}: {ours:.2f} s, and the other {theirs:.2f} s", flush=True)
    print(f"Ratio: a median {median(ratios):.2f}, from {min(ratios):.2f} to {max(ratios):.2f}")


def search_against(other: str) -> None:
    seconds = []
    for python in (sys.executable, other):
        # Compiling is not part of the time.
        command(python, "simulate", "design={}", "levels=low", one_core=True)
        wall, rows = command(python, "optimize", "kernel=rbf", "acq=vf_logei", one_core=False)
        best = [float(row["ea"]) for row in rows if row["level"] == "high" and row["ea"]]
        print(f"{wall:.0f} s: {len(rows)} solves, {len(best)} at high, best ea {max(best):.4f}")
        seconds.append(wall)
    print(f"This one takes {seconds[0] / seconds[1]:.2f} of the other's time")


def main() -> None:
    parts: dict[str, Callable[[], None]] = {
        "calculix": against_calculix,
        "levels": level_costs,
        "scaling": scaling,
        "cores": two_cores,
        "threads": threads_of_one_solve,
    }
    comparisons = {"solve": solves_against, "search": search_against}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; all by default")
    parser.add_argument("--scheme", choices=("accurate", "original"), default="accurate")
    parser.add_argument("--against", help="the Python of another mfbo")
    given = parser.parse_args()
    if given.against:
        parts = {name: partial(part, given.against) for name, part in comparisons.items()}
    os.environ |= {_SCHEME: given.scheme, "OMP_NUM_THREADS": "1"}
    chosen = given.parts or list(parts)
    if unknown := set(chosen) - set(parts):
        mode = "with" if given.against else "without"
        parser.error(f"there is no part {', '.join(sorted(unknown))} {mode} --against")
    prepare()
    for name in chosen:
        parts[name]()


if __name__ == "__main__":
    main()

"""Check the crush solver against closed forms, finer meshes, CalculiX and published Abaqus runs.

    python scripts/validate_solver.py abaqus DATA_FOLDER [--figures docs/images]
    python scripts/validate_solver.py convergence DATA_FOLDER [--figures docs/images]
    python scripts/validate_solver.py robustness [--designs 200] [--scheme original]
    python scripts/validate_solver.py walls [--scheme original]
    python scripts/validate_solver.py limit [--material petg_full] [--figures docs/images]
    python scripts/validate_solver.py order [--scheme original]
    python scripts/validate_solver.py constants
    python scripts/validate_solver.py calculix

DATA_FOLDER holds abaqus_rho_theta.csv and abaqus_theta.csv: see docs/solver.md. The exit status is
1 if a figure misses its limit.
"""

import argparse
import csv
import itertools
import os
import sys
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from benchmarking.calculix import compare_with_calculix
from benchmarking.solver_figures import draw_convergence, draw_curves, draw_errors, draw_parity
from benchmarking.solver_limit import DENSITIES, RECORDS, TARGETS, Series
from benchmarking.solver_order import show_constants, show_order
from benchmarking.solver_walls import LOADS, Wall
from scipy.stats import qmc, spearmanr

from mfbo_cli.crush.reference import solid_cube
from mfbo_cli.crush.schemes import Scheme
from mfbo_cli.crush.settings import builtin_material
from mfbo_cli.design.levels import Level
from mfbo_cli.design.space import Array, Design
from mfbo_cli.errors import EvaluationError
from mfbo_cli.problems.base import Outcome, Request
from mfbo_cli.problems.spinodoid import Settings, Spinodoid

# The solid cube of Kansara et al., by which their `EA` and `Peak_Force` are normalised.
CUBE_ENERGY, CUBE_PEAK = 1_747_053.0, 80_476.0
TARGET = TARGETS["accurate"]
VARIABLES = ("rho", "theta1", "theta2", "theta3")
PUBLISHED = Spinodoid(Settings(field="gibbon", seed=123, scheme="original"), builtin_material())


@dataclass(frozen=True)
class PublishedRun:
    design: Design
    energy: float
    peak: float
    force: Array


def read_runs(path: Path) -> list[PublishedRun]:
    with path.open(encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    return [
        PublishedRun(
            design={"rho": float(row.get("Ro", 0.3))}
            | {f"theta{axis}": float(row[f"Theta_{axis}"]) for axis in (1, 2, 3)},
            energy=float(row["EA"]) * CUBE_ENERGY,
            peak=float(row["Peak_Force"]) * CUBE_PEAK,
            force=np.array([float(row[key]) for key in row if key.startswith("Force_")]),
        )
        for row in rows
    ]


def solve(problem: Spinodoid, design: Design, resolution: int) -> Outcome:
    return problem.evaluate(Request(design, Level("any", 1, {"resolution": resolution})), Path())


def judge(name: str, value: float, low: float = -np.inf, high: float = np.inf) -> bool:
    passed = low <= value <= high
    limit = f"at least {low:g}" if np.isfinite(low) else f"at most {high:g}"
    print(f"{name:58} {value:7.3f}  {limit}{'' if passed else '  MISSED'}")
    return passed


def without_trend(density: Array, energy: Array) -> Array:
    return np.log(energy) - np.polyval(np.polyfit(density, np.log(energy), 2), density)


def check_abaqus(data: Path, resolution: int, figures: Path | None) -> bool:
    runs, at_one_density = (read_runs(data / f"abaqus_{n}.csv") for n in ("rho_theta", "theta"))
    outcomes = [solve(PUBLISHED, run.design, resolution) for run in runs]
    cube = solid_cube(PUBLISHED.material, PUBLISHED.test)
    density = np.array([run.design["rho"] for run in runs])
    theirs = np.array([(run.energy, run.peak) for run in runs])
    ours = np.array([(o.outputs["energy"], o.outputs["peak_force"] * cube.peak) for o in outcomes])
    ratios = ours / theirs
    normalised_peaks = ratios[:, 1] * CUBE_PEAK / cube.peak
    detrended = spearmanr(without_trend(density, ours[:, 0]), without_trend(density, theirs[:, 0]))
    ranks = spearmanr(
        [solve(PUBLISHED, run.design, resolution).outputs["energy"] for run in at_one_density],
        [run.energy for run in at_one_density],
    )
    verdicts = [
        judge("Median error of energy", np.median(abs(ratios[:, 0] - 1)), high=0.1),
        judge("Median error of peak_force", np.median(abs(normalised_peaks - 1)), high=0.15),
        judge("Rank correlation, the trend in density removed", detrended.statistic, low=0.9),
        judge("Rank correlation at density 0.3", ranks.statistic, low=0.9),
        judge("Error of the solid cube's energy", abs(cube.energy / CUBE_ENERGY - 1), high=0.1),
        judge("Error of the solid cube's peak force", abs(cube.peak / CUBE_PEAK - 1), high=0.1),
    ]
    order = np.argsort(density)
    print("Energy over Abaqus's, by rising density:", *(f"{r:.2f}" for r in ratios[order, 0]))
    if figures:
        draw_parity(figures / "solver-parity.png", density, theirs, ours)
        shown = order[np.linspace(0, len(runs) - 1, 5).round().astype(int)]
        curves = [(density[i], runs[i].force, np.array(outcomes[i].curves["force"])) for i in shown]
        draw_curves(figures / "solver-curves.png", curves)
    return all(verdicts)


def show_convergence(data: Path, resolutions: list[int], figures: Path | None) -> bool:
    """The lightest, the middle and the densest of the published structures."""
    runs = sorted(read_runs(data / "abaqus_rho_theta.csv"), key=lambda run: run.design["rho"])
    print("Energy over Abaqus's at resolutions", *resolutions)
    ratios = {}
    for run in (runs[0], runs[len(runs) // 2], runs[-1]):
        energies = [solve(PUBLISHED, run.design, r).outputs["energy"] for r in resolutions]
        row = ratios[run.design["rho"]] = np.array(energies) / run.energy
        print(f"density {run.design['rho']:.2f}:", *(f"{r:.2f}" for r in row), flush=True)
    if figures:
        draw_convergence(figures / "solver-convergence.png", resolutions, ratios)
    return True


def check_robustness(count: int, resolutions: list[int], settings: Settings) -> bool:
    """Sobol' designs of the whole space, and its corners but for those with three zero angles."""
    sample = qmc.Sobol(4, rng=0).random_base2(max(count - 1, 1).bit_length())[:count]
    corners = [corner for corner in itertools.product((0, 1), repeat=4) if any(corner[1:])]
    points = qmc.scale([*sample, *corners], [0.3, 0, 0, 0], [0.6, 90, 90, 90])
    designs = [dict(zip(VARIABLES, point, strict=True)) for point in points.tolist()]
    problem, verdicts = Spinodoid(settings, builtin_material()), []
    problem.prepare(Level("any", 1))
    for resolution in resolutions:
        solved, seconds, refused = [], [], 0
        for design in designs:
            start = time.process_time()
            try:
                solved.append(solve(problem, design, resolution).outputs)
            except EvaluationError as error:
                print(f"{design} failed: {error}", flush=True)
                refused += "density" in str(error)
            seconds.append(time.process_time() - start)
        print(f"Resolution {resolution}: {len(designs)} designs, median {np.median(seconds):.2f} s")
        for name in ("kinetic_share", "hourglass_share", "contact_share", "added_mass"):
            values = [outputs[name] for outputs in solved]
            print(f"  {name}: median {np.median(values):.3f}, largest {max(values):.3f}")
        balance = max(abs(outputs["energy_balance"]) for outputs in solved)
        print(f"  Refused for their density: {refused}")
        verdicts.append(judge("  Failed solves", len(designs) - len(solved) - refused, high=0))
        verdicts.append(judge("  Largest error of the energy balance", balance, high=0.05))
    return all(verdicts)


def check_walls(scheme: Scheme, offsets: list[float]) -> bool:
    print("Over the closed form:", *(load.__name__ for load in LOADS))
    worst = 0.0
    for degrees, thickness, offset in itertools.product((0, 30, 45), (1, 2, 3), offsets):
        ratios = np.array([load(Wall(degrees, thickness, offset, scheme)) for load in LOADS])
        print(f"{degrees:2}°, {thickness} thick, offset {offset}:", ratios.round(2), flush=True)
        worst = max(worst, np.abs(ratios - 1).max())
    return judge("Largest error", worst, high=0.1)


def check_limit(given: argparse.Namespace) -> bool:
    """Errors against the accurate scheme's limit. Resolutions are the sample's own."""
    accurate, original = (
        Series(scheme, given.material, given.wave_number, given.records, given.draw)
        for scheme in ("accurate", "original")
    )
    count, light = len(DENSITIES), DENSITIES.count(DENSITIES[0])
    limit, verdicts = accurate.limit(count, given.fine), []
    curves: dict[str, list[tuple[int, float, float, float]]] = {}
    verdicts.append(judge("Designs with a failed fine mesh", np.isnan(limit[:, 0]).sum(), high=0))
    for series in (accurate, original):
        curves[series.scheme] = []
        for resolution in given.resolutions:
            results = series.results(count, resolution)
            errors = results[:, :2] / limit - 1
            (energy, peak), worst = np.nanmedian(abs(errors), 0), np.nanmax(abs(errors), 0)
            ranks = [spearmanr(results[:light, i], limit[:light, i]).statistic for i in (0, 1)]
            seconds = np.nanmedian(results[:, 2])
            curves[series.scheme].append((resolution, seconds, energy, worst[0]))
            print(
                f"{series.scheme} {resolution}: {seconds:.2f} s. Median error, worst error and "
                f"rank correlation at one density: energy {energy:.1%}, {worst[0]:.1%}, "
                f"{ranks[0]:.3f}; peak {peak:.1%}, {worst[1]:.1%}, {ranks[1]:.3f}"
            )
            if series is accurate and resolution == round(TARGET * given.wave_number / 15):
                verdicts.append(judge("  Median error of energy", energy, high=0.05))
                verdicts.append(judge("  Worst error of energy", worst[0], high=0.1))
                verdicts.append(judge("  Rank correlation of energy", ranks[0], low=0.95))
    if given.original_fine:
        gaps = original.limit(count, given.original_fine)[:, 0] / limit[:, 0] - 1
        print("The original scheme's limit over the accurate one's:", *(f"{g:+.1%}" for g in gaps))
        verdicts.append(judge("Median gap between the limits", np.nanmedian(abs(gaps)), high=0.03))
    if given.figures:
        draw_errors(given.figures / "solver-error.png", curves)
    return all(verdicts)


def check_calculix(resolutions: list[int], samples: int, records: Path) -> bool:
    finest = compare_with_calculix(resolutions, samples, records)
    return judge("Median difference on the finest meshes", finest, high=0.07)


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parts = parser.add_subparsers(dest="part", required=True)
    abaqus, convergence, robustness = map(parts.add_parser, ("abaqus", "convergence", "robustness"))
    for part in (abaqus, convergence):
        part.add_argument("data", type=Path)
        part.add_argument("--figures", type=Path, help="a folder to draw the figures in")
    abaqus.add_argument("--resolution", type=int, default=30)
    convergence.add_argument("--resolutions", type=int, nargs="+", default=[20, 30, 40, 60, 80])
    robustness.add_argument("--resolutions", type=int, nargs="+", default=[20, TARGET, 40])
    robustness.add_argument("--designs", type=int, default=200)
    robustness.add_argument("--wave-number", type=float, default=15.0)
    walls, limit, calculix = map(parts.add_parser, ("walls", "limit", "calculix"))
    order, constants = map(parts.add_parser, ("order", "constants"))
    order.add_argument("--resolutions", type=int, nargs="+", default=[20, 30, TARGET, 45, 54, 72])
    order.add_argument("--designs", type=int, default=8)
    constants.add_argument("--designs", type=int, default=4)
    for part in (limit, order, calculix):
        part.add_argument("--records", type=Path, default=RECORDS, help="the solves so far")
    for part in (robustness, walls, order):
        part.add_argument("--scheme", choices=("accurate", "original"), default="accurate")
    walls.add_argument("--offsets", type=float, nargs="+", default=[0.3], help="in cells")
    limit.add_argument("--material", default="petg")
    limit.add_argument("--draw", type=int, default=0, help="each number gives 12 other designs")
    limit.add_argument("--wave-number", type=float, default=15.0)
    limit.add_argument("--resolutions", type=int, nargs="+", default=[20, 30, TARGET])
    limit.add_argument(
        "--fine", type=int, nargs="+", default=[TARGET, 45, 54], help="for the limit"
    )
    limit.add_argument("--original-fine", type=int, nargs="*", default=[], help="for its own limit")
    limit.add_argument("--figures", type=Path, help="a folder to draw the figure in")
    calculix.add_argument("--resolutions", type=int, nargs="+", default=[8, 16, 24, 32])
    calculix.add_argument("--samples", type=int, default=4)
    given = parser.parse_args()
    os.environ["OMP_NUM_THREADS"] = "1"  # The times are those of one core.
    if given.part == "order":
        show_order(
            Series(given.scheme, "petg", 15.0, given.records), given.designs, given.resolutions
        )
        return 0
    if given.part == "constants":
        show_constants(given.designs)
        return 0
    if given.part == "robustness":
        settings = Settings(scheme=given.scheme, stepping="fast", wave_number=given.wave_number)
        return int(not check_robustness(given.designs, given.resolutions, settings))
    if given.part == "walls":
        return int(not check_walls(given.scheme, given.offsets))
    if given.part == "limit":
        return int(not check_limit(given))
    if given.part == "calculix":
        return int(not check_calculix(given.resolutions, given.samples, given.records))
    if not (given.data / "abaqus_rho_theta.csv").is_file():
        parser.error(f"{given.data} has no abaqus_rho_theta.csv")
    if given.part == "abaqus":
        return int(not check_abaqus(given.data, given.resolution, given.figures))
    return int(not show_convergence(given.data, given.resolutions, given.figures))


if __name__ == "__main__":
    sys.exit(main())

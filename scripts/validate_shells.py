"""The solver against compression tests of printed shell spinodoids. A rerun repeats no solve."""

import argparse
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from benchmarking.study_steps import Steps
from matplotlib.figure import Figure
from scipy.stats import spearmanr

from mfbo_cli.design.space import Array
from mfbo_cli.evaluation.journal import curves_path
from mfbo_cli.yaml_text import dump_yaml

ANGLES = ["theta1", "theta2", "theta3"]
CALIBRATION = [(0, 34, 42), (28, 39, 61)]
"""The specimens that set the material: those a quarter and three quarters down the table."""
SIZE = 40.0
FITTED = {
    "material.yield_stress": {"low": 30, "high": 110},
    "material.hardening_slope": {"low": 0, "high": 300},
}


@dataclass(frozen=True)
class Test:
    """Stresses in MPa at each `strain`. Energies are per volume, in MJ/m³."""

    label: str
    strain: Array
    measured: Array
    computed: Array

    @property
    def energies(self) -> Array:
        return np.asarray(np.trapezoid([self.measured, self.computed], self.strain))

    @property
    def error(self) -> float:
        return float(self.energies[1] / self.energies[0] - 1)


def solve(rows: pd.DataFrame, out: Path, overrides: list[str]) -> list[Test]:
    out.mkdir(parents=True, exist_ok=True)
    turned = [_turned(row) for _, row in rows.iterrows()]
    pd.DataFrame(turned, columns=ANGLES).to_csv(out / "designs.csv", index=False)
    settings = ("experiment=measured_shells", f"designs={out / 'designs.csv'}", "levels=high")
    run = Steps(out).run(f"run-{len([*out.glob('run-*')])}", "simulate", *settings, *overrides)
    size, stresses, tests = run.config["problem"]["size"], rows.filter(regex="^s_"), []
    strain = np.array([float(name[2:]) for name in stresses])
    for entry in run.journal.entries:
        row = rows.iloc[entry.id]
        label = f"{', '.join(f'{angle:g}' for angle in row[ANGLES])} along {row['axis']}"
        if not (entry.evaluation and entry.evaluation.ok):
            print(f"{label} failed, and is left out.")
            continue
        curve = pd.read_csv(curves_path(run.path, entry))
        computed = np.interp(strain, curve["displacement"] / size, curve["force"] / size**2)
        tests.append(Test(label, strain, stresses.iloc[entry.id].to_numpy(), computed))
    return tests


def calibrate(rows: pd.DataFrame, out: Path, overrides: list[str]) -> None:
    """`mfbo calibrate`, with each test as a load case and its curve as a measurement."""
    out.mkdir(parents=True, exist_ok=True)
    cases, measurements = {}, []
    for number, (_, row) in enumerate(rows.iterrows()):
        stresses = row.filter(regex="^s_")
        points = [[float(name[2:]) * SIZE, stress * SIZE**2] for name, stress in stresses.items()]
        cases[f"test{number}"] = dict(zip(ANGLES, map(float, _turned(row)), strict=True))
        measurements.append(
            {"x": "displacement", "y": "force", "case": f"test{number}", "points": points}
        )
    study = {
        "space": {"variables": {"wall": {"fixed": 0.026}} | FITTED},
        "cases": cases,
        "measurements": measurements,
    }
    (out / "fit.yaml").write_text(dump_yaml(study))
    settings = (str(out / "fit.yaml"), "experiment=measured_shells", "acq=logei", "budget.total=6")
    Steps(out).run("fit", "calibrate", *settings, *overrides)
    print(f"To predict the other tests with these values, add: fitted={out / 'fit'}")


def _turned(row: pd.Series) -> Array:
    """The solver crushes along axis 3, so the angles are turned to put the loaded axis there."""
    return np.roll(row[ANGLES], 2 - "xyz".index(row["axis"]))


def summarise(tests: list[Test]) -> None:
    measured, computed = np.transpose([test.energies for test in tests])
    errors, better = computed / measured - 1, measured >= np.median(measured)
    draws = np.random.default_rng(0).integers(len(tests), size=(1000, len(tests)))
    low, high = np.nanquantile(
        [spearmanr(measured[d], computed[d])[0] for d in draws], [0.025, 0.975]
    )
    print(f"\n{len(tests)} tests. Energy: median error {np.median(np.abs(errors)):.1%}, ", end="")
    print(f"median bias {np.median(errors):+.1%}, {np.sum(np.abs(errors) <= 0.1)} within 10%.")
    misses = [np.square(t.computed - t.measured).mean() for t in tests]
    shares = np.sqrt(misses) / [test.measured.mean() for test in tests]
    print(f"Curve: a median root mean square error of {np.median(shares):.1%} of the mean stress.")
    print(
        f"Rank correlation {spearmanr(measured, computed)[0]:.2f} (95%: {low:.2f} to {high:.2f}),"
    )
    print(f"and {spearmanr(measured[better], computed[better])[0]:.2f} within the better half.")
    for axis in "xyz":
        if own := [test.error for test in tests if test.label.endswith(axis)]:
            print(f"Along {axis}: median bias {np.median(own):+.1%} in {len(own)} tests.")
    for test in sorted(tests, key=lambda test: -abs(test.error))[:4]:
        print(f"Miss: {test.label}: {test.error:+.0%}")


def draw(tests: list[Test], path: Path) -> None:
    figure = Figure(figsize=(10, 4.6), layout="constrained")
    panels = figure.subplot_mosaic("PPab;PPcd")
    axes, ends = panels.pop("P"), np.array([0, 1.1 * max(max(test.energies) for test in tests)])
    axes.fill_between(ends, 0.9 * ends, 1.1 * ends, color="0.9", label="within 10%")
    for axis, marker in zip("xyz", "os^", strict=True):
        own = np.reshape([test.energies for test in tests if test.label.endswith(axis)], (-1, 2))
        axes.scatter(own[:, 0], own[:, 1], 22, marker=marker, label=f"loaded along {axis}")
    axes.set(
        xlabel="measured energy (MJ/m³)", ylabel="computed energy (MJ/m³)", xlim=ends, ylim=ends
    )
    axes.legend()
    # From the closest to the worst, at even ranks.
    ranked = sorted(tests, key=lambda test: abs(test.error))
    places = np.linspace(0, len(tests) - 1, len(panels)).round().astype(int)
    for axes, test in zip(panels.values(), (ranked[place] for place in places), strict=True):
        axes.plot(test.strain, test.measured, "k", label="measured")
        axes.plot(test.strain, test.computed, "C3--", label="computed")
        axes.set_title(f"{test.label}: {test.error:+.0%}", fontsize=9)
    panels["a"].legend(fontsize=8)
    for name in "ac":
        panels[name].set_ylabel("stress (MPa)")
    for name in "cd":
        panels[name].set_xlabel("strain")
    figure.savefig(path, dpi=100)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "table", type=Path, help="theta1, theta2, theta3, axis, and s_STRAIN in MPa"
    )
    parser.add_argument("overrides", nargs="*", help="for mfbo simulate")
    parser.add_argument("--tests", type=int, help="only so many, in a fixed random order")
    parser.add_argument("--calibrate", action="store_true", help="fit the material instead")
    parser.add_argument("--out", type=Path, default=Path("outputs/shells"))
    parser.add_argument("--figure", type=Path)
    parser.add_argument("--axes", default="xyz", help="of the tests that --calibrate fits")
    options = parser.parse_intermixed_args()
    rows = pd.read_csv(options.table)
    used = rows[ANGLES].apply(tuple, axis=1).isin(CALIBRATION)
    if options.calibrate:
        calibrate(rows[used & rows["axis"].isin([*options.axes])], options.out, options.overrides)
        return
    held_out = rows[~used].sample(frac=1, random_state=0)[: options.tests]
    tests = solve(held_out, options.out, options.overrides)
    summarise(tests)
    draw(tests, options.figure or options.out / "shells.png")


if __name__ == "__main__":
    main()

"""Each scheme's error against the limit of fine meshes, for validate_solver.py.

Every solve is added to a table of records, and is not repeated while its scheme's version stands.
"""

import csv
import time
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
from scipy.stats import qmc

from mfbo_cli.crush.fingerprint import VERSIONS
from mfbo_cli.crush.metrics import finish
from mfbo_cli.crush.schemes import Scheme, make_mesh, start_crush
from mfbo_cli.crush.settings import CrushTest, builtin_material
from mfbo_cli.design.space import Array
from mfbo_cli.errors import EvaluationError
from mfbo_cli.geometry.shape import Shape
from mfbo_cli.problems.spinodoid import Settings, Spinodoid

RECORDS = Path(__file__).parent / "solver_records.csv"
DENSITIES = (0.3,) * 8 + (0.375, 0.45, 0.525, 0.6)
ORDERS = {"accurate": 2, "original": 1}
"""The power of the cell's size by which each scheme's error falls."""
TARGETS = {"accurate": 36, "original": 30}
"""Each scheme's default target resolution, at the default wave number of 15."""
_COLUMNS = ("version", "material", "wave_number", "design", "resolution", "energy", "peak", "time")


@cache
def body(number: int, wave_number: float) -> Shape:
    """None was looked at while the scheme was developed. A refused one gets the next field."""
    angles = (90 * qmc.Sobol(3, rng=2027).random_base2(number.bit_length()))[number].tolist()
    density = DENSITIES[number % len(DENSITIES)]
    design = dict(zip(("theta1", "theta2", "theta3"), angles, strict=True), rho=density)
    # Each design has a field of its own, so that those of wide cones differ too.
    for seed in range(201 + number, 1000, 100):
        settings = Settings(seed=seed, wave_number=wave_number, scheme="accurate")
        with suppress(EvaluationError):
            return Spinodoid(settings, builtin_material()).shape(design)
    raise SystemExit(f"No field gives {design} its density.")


@dataclass(frozen=True)
class Series:
    """Both schemes solve the same bodies: those of the accurate one, whose density is held.

    Each `draw` has designs of its own, one for each of the `DENSITIES`.
    """

    scheme: Scheme
    material: str
    wave_number: float
    records: Path = RECORDS
    draw: int = 0

    def results(self, count: int, resolution: int) -> Array:
        """Rows of energy, peak force and CPU seconds, for `count` designs. NaN is a failure."""
        first = self.draw * len(DENSITIES)
        return np.array([self._result(first + number, resolution) for number in range(count)])

    def limit(self, count: int, resolutions: list[int]) -> Array:
        """Energy and peak force at a cell size of zero, by least squares."""
        sizes = np.array(resolutions, dtype=float) ** -ORDERS[self.scheme]
        values = [self.results(count, resolution)[:, :2].ravel() for resolution in resolutions]
        weights = np.linalg.pinv(np.vander(sizes, 2))[1]
        return np.asarray(weights @ values).reshape(count, 2)

    def _result(self, number: int, resolution: int) -> list[float]:
        key = [VERSIONS[self.scheme], self.material, f"{self.wave_number:g}", number, resolution]
        if not self.records.exists():
            self.records.write_text(",".join(_COLUMNS) + "\n", encoding="utf-8")
        with self.records.open("r+", encoding="utf-8", newline="") as file:
            for row in csv.reader(file):
                if row[: len(key)] == list(map(str, key)):
                    return list(map(float, row[len(key) :]))
            found = self._solve(number, resolution)
            csv.writer(file, lineterminator="\n").writerow([*key, *(f"{x:.6g}" for x in found)])
        return found

    def _solve(self, number: int, resolution: int) -> list[float]:
        shape, material = body(number, self.wave_number), builtin_material(self.material)
        # A first step loads the machine code, which is not part of the time.
        start_crush(make_mesh(shape, 4, self.scheme), material, CrushTest()).advance(1e-9)
        start, mesh = time.process_time(), make_mesh(shape, resolution, self.scheme)
        try:
            result = finish(start_crush(mesh, material, CrushTest()))
        except EvaluationError as error:
            print(f"Design {number} failed at resolution {resolution}: {error}")
            return [np.nan] * 3
        return [result.energy, result.peak, time.process_time() - start]

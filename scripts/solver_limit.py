"""Each scheme's error against the limit of fine meshes, for validate_solver.py.

Every solve is added to a table of records, and is not repeated while its scheme's version stands.
"""

import csv
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.stats import qmc

from mfbo_cli.crush.fingerprint import VERSIONS
from mfbo_cli.crush.metrics import finish
from mfbo_cli.crush.schemes import Scheme, make_mesh, start_crush
from mfbo_cli.crush.settings import builtin_material
from mfbo_cli.design.space import Array, Design
from mfbo_cli.errors import EvaluationError
from mfbo_cli.problems.spinodoid import Settings, Spinodoid

RECORDS = Path(__file__).parent / "solver_records.csv"
DENSITIES = (0.3,) * 8 + (0.375, 0.45, 0.525, 0.6)
ORDERS = {"accurate": 2, "original": 1}
"""The power of the cell's size by which each scheme's error falls."""
_COLUMNS = ("version", "material", "wave_number", "design", "resolution", "energy", "peak", "time")


def designs() -> list[Design]:
    """None of them was looked at while the scheme was developed."""
    angles = (90 * qmc.Sobol(3, rng=2027).random_base2(4)).tolist()
    names = ("rho", "theta1", "theta2", "theta3")
    rows = zip(DENSITIES, angles, strict=False)
    return [dict(zip(names, [rho, *three], strict=True)) for rho, three in rows]


@dataclass(frozen=True)
class Series:
    """Both schemes solve the same bodies: those of the accurate one, whose density is held."""

    scheme: Scheme
    material: str
    wave_number: float
    records: Path = RECORDS

    def results(self, count: int, resolution: int) -> Array:
        """Rows of energy, peak force and CPU seconds, for `count` designs. NaN is a failure."""
        return np.array([self._result(number, resolution) for number in range(count)])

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
        # Each design has a field of its own, so that those of wide cones differ too.
        settings = Settings(seed=201 + number, wave_number=self.wave_number, scheme="accurate")
        problem = Spinodoid(settings, builtin_material(self.material))
        shape = problem.shape(designs()[number])
        # A first step loads the machine code, which is not part of the time.
        start_crush(make_mesh(shape, 4, self.scheme), problem.material, problem.test).advance(1e-9)
        start, mesh = time.process_time(), make_mesh(shape, resolution, self.scheme)
        try:
            result = finish(start_crush(mesh, problem.material, problem.test))
        except EvaluationError as error:
            print(f"Design {number} failed at resolution {resolution}: {error}")
            return [np.nan] * 3
        return [result.energy, result.peak, time.process_time() - start]

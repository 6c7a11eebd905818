"""Each scheme's error against the limit of fine meshes, for validate_solver.py.

Every solve is added to a table of records, and is not repeated while its scheme's version stands.
"""

import time
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path

import numpy as np
from scipy.stats import qmc

from benchmarking.solves import recorded
from mfbo_cli.crush.cut.numerics import NUMERICS, Stepping
from mfbo_cli.crush.fingerprint import version
from mfbo_cli.crush.schemes import Scheme, make_mesh, start_crush
from mfbo_cli.crush.settings import CrushTest, builtin_material
from mfbo_cli.crush.solution import solve
from mfbo_cli.crush.verification import ORDERS, extrapolate
from mfbo_cli.design.space import Array
from mfbo_cli.errors import EvaluationError
from mfbo_cli.geometry.shape import Shape
from mfbo_cli.problems.spinodoid import Settings, Spinodoid

RECORDS = Path(__file__).parents[1] / "solver_records.csv"
DENSITIES = (0.3,) * 8 + (0.375, 0.45, 0.525, 0.6)
TARGETS = {"accurate": 36, "original": 30}
"""Each scheme's default target resolution, at the default wave number of 15."""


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
    stepping: Stepping = "fast"

    def results(self, count: int, resolution: int) -> Array:
        """Rows of energy, peak force and CPU seconds, for `count` designs. NaN is a failure."""
        first = self.draw * len(DENSITIES)
        return np.array([self._result(first + number, resolution) for number in range(count)])

    def table(self, count: int, resolutions: list[int]) -> Array:
        """(designs, 2, resolutions): the energy and the peak force."""
        return np.stack([self.results(count, cells)[:, :2] for cells in resolutions], axis=-1)

    def limit(self, count: int, resolutions: list[int]) -> Array:
        """Energy and peak force at a cell size of zero, as `mfbo verify` finds them."""
        return self.limits_with_margins(count, resolutions)[..., 0]

    def limits_with_margins(self, count: int, resolutions: list[int]) -> Array:
        rule = partial(extrapolate, resolutions, order=ORDERS[self.scheme])
        return np.apply_along_axis(rule, -1, self.table(count, resolutions))

    def _result(self, number: int, resolution: int) -> list[float]:
        key = (
            version(self.scheme, self.stepping),
            self.material,
            self.wave_number,
            number,
            resolution,
        )
        return recorded(self.records, key, partial(self._solve, number, resolution))

    def _solve(self, number: int, resolution: int) -> list[float]:
        shape, material = body(number, self.wave_number), builtin_material(self.material)
        # A first step loads the machine code, which is not part of the time.
        start_crush(make_mesh(shape, 4, self.scheme), material, CrushTest()).advance(1e-9)
        start, mesh = time.process_time(), make_mesh(shape, resolution, self.scheme)
        try:
            result = solve(mesh, material, CrushTest(), NUMERICS[self.stepping]).result
        except EvaluationError as error:
            print(f"Design {number} failed at resolution {resolution}: {error}")
            return [np.nan] * 3
        return [result.energy, result.peak, time.process_time() - start]

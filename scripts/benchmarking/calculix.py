"""The accurate scheme beside CalculiX: their difference, and their times at equal error.

The samples have a quarter of the usual width, so resolution 9 stands for the usual 36. They are
crushed by a tenth, so that no walls touch. CalculiX's deck is isotropic and ties the ends, as high
friction does here. At multiples of 8, the face sheets are whole cells.
"""

import resource
import subprocess
import tempfile
import time
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from benchmarking.solves import recorded
from mfbo_cli.crush.cut.numerics import NUMERICS
from mfbo_cli.crush.decks import calculix_deck, calculix_forces
from mfbo_cli.crush.fingerprint import FAST_VERSION
from mfbo_cli.crush.mesh import mesh_voxels
from mfbo_cli.crush.schemes import make_mesh
from mfbo_cli.crush.settings import Material
from mfbo_cli.crush.solution import solve
from mfbo_cli.crush.verification import extrapolate
from mfbo_cli.design.space import Array
from mfbo_cli.geometry.shape import Shape, largest_body
from mfbo_cli.problems.spinodoid import Settings, Spinodoid

MATERIAL = Material(1.27e-9, 1000.0, ((0.0, 56.0), (1.0, 156.0)))
WAVE_NUMBER = 3.75
DESIGN = {"rho": 0.4, "theta1": 30.0, "theta2": 30.0, "theta3": 30.0}
OUR_LIMIT = [24, 32, 48]


@dataclass(frozen=True)
class Sandwich:
    """A core between face sheets. They keep it off the plates, which the deck does not have."""

    core: Shape

    def depth(self, x: Array, y: Array, z: Array) -> Array:
        return np.where(np.abs(z - 0.5) > 0.375, 1.0, self.core.depth(x, y, z))


def _sample(seed: int) -> tuple[Spinodoid, Shape]:
    settings = Settings(
        crush_distance=4,
        speed=2e4,
        friction=10,
        wave_number=WAVE_NUMBER,
        scheme="accurate",
        seed=seed,
    )
    problem = Spinodoid(settings, MATERIAL)
    return problem, Sandwich(problem.shape(DESIGN))


def _by_calculix(seed: int, resolution: int) -> list[float]:
    """On whole cells whose middle is solid, so that it owes nothing to our rules for cut cells."""
    (problem, shape), middles = _sample(seed), (np.arange(resolution) + 0.5) / resolution
    mesh = mesh_voxels(largest_body(shape.depth(middles, middles, middles) >= 0))
    with tempfile.TemporaryDirectory() as folder:
        deck, text = Path(folder, "crush.inp"), calculix_deck(mesh, MATERIAL, problem.test)
        deck.write_text(text.replace("FREQUENCY=10", "FREQUENCY=2"))
        before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
        subprocess.run(["ccx", "-i", deck.stem], cwd=folder, check=True, capture_output=True)
        seconds = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before
        travel, force = calculix_forces(deck.with_suffix(".dat").read_text(), problem.test)
    return [float(np.trapezoid([0, *force], [0, *travel])), float(force.max()), seconds]


def _by_us(seed: int, resolution: int) -> list[float]:
    """Our time includes the meshing, and that of CalculiX does not."""
    problem, shape = _sample(seed)
    # A first solve loads the machine code.
    for cells in (4, resolution):
        start, mesh = time.process_time(), make_mesh(shape, cells, "accurate")
        result = solve(mesh, MATERIAL, problem.test, NUMERICS["fast"]).result
    return [result.energy, result.peak, time.process_time() - start]


def _results(code: str, resolutions: list[int], samples: int, records: Path) -> Array:
    """(samples, resolutions, 3): the energy, the peak force and the CPU seconds."""
    run = _by_calculix if code == "calculix" else _by_us
    return np.array(
        [
            [
                recorded(
                    records, (code, "sandwich", WAVE_NUMBER, seed, cells), partial(run, seed, cells)
                )
                for cells in resolutions
            ]
            for seed in range(samples)
        ]
    )


def compare_with_calculix(resolutions: list[int], samples: int, records: Path) -> float:
    """Prints the comparison, and returns the median difference on the finest common mesh."""
    ours, theirs = (_results(c, resolutions, samples, records) for c in (FAST_VERSION, "calculix"))
    fine = _results(FAST_VERSION, OUR_LIMIT, samples, records)[..., 0]
    limits = np.array([extrapolate(OUR_LIMIT, values)[0] for values in fine])
    print("Our limits in J:", *(f"{limit / 1e3:.1f}" for limit in limits))
    for name, found in (("accurate", ours), ("CalculiX", theirs)):
        errors, own = (found[..., 0] / x - 1 for x in (limits[:, None], found[:, -1:, 0]))
        for column, resolution in enumerate(resolutions):
            print(
                f"{name} {resolution}: {np.median(found[:, column, 2]):.3g} s, a median",
                f"{np.median(abs(errors[:, column])):.1%} from our limit:",
                *(f"{error:+.1%}" for error in errors[:, column]),
                f"and {np.median(abs(own[:, column])):.1%} from its own finest mesh",
            )
    return float(np.median(abs(ours[:, -1, 0] / theirs[:, -1, 0] - 1)))

"""What a crush test yields: its force curve, the figures read from it, and its health."""

from dataclasses import dataclass

import numpy as np

from mfbo_cli.crush.plateau import mean_and_most, plateau_figures
from mfbo_cli.crush.solver import Crush
from mfbo_cli.design.space import Array
from mfbo_cli.errors import EvaluationError

CURVE_POINTS = 201
PEAK_SHARE = 0.4
"""The peak is sought in this first share of the crush, and densification in the rest."""
_EFFICIENCY_STRAIN = 0.5
MAX_IMBALANCE = 0.05
MAX_ADDED_MASS = 0.25


@dataclass(frozen=True)
class Result:
    """The force on the lower plate (N) at even steps of the upper one (mm). `mass` is in t."""

    displacement: Array
    force: Array
    mass: float
    health: dict[str, float]

    @property
    def energy(self) -> float:
        return float(np.trapezoid(self.force, self.displacement))

    @property
    def peak(self) -> float:
        return float(self.force[: self._split + 1].max())

    @property
    def curvature(self) -> float:
        """The second derivative, in N/mm², of a parabola fitted to the curve past the peak."""
        late = slice(self._split, None)
        return float(2 * np.polyfit(self.displacement[late], self.force[late], 2)[0])

    def figures(
        self, height: float, area: float, crush_distance: float | None = None
    ) -> dict[str, float]:
        """What crash engineers quote, for a specimen of this height and cross-section in mm.

        `crush_distance` is the test's, where the curve may end before it.
        """
        strain, stress = self.displacement / height, self.force / area
        mean, most = mean_and_most(strain, stress, 0, min(_EFFICIENCY_STRAIN, strain[-1]))
        figures = {
            "sea": 1e-9 * self.energy / self.mass,
            "max_force": float(self.force.max()),
            "efficiency": mean / most if most > 0 else 0.0,
        }
        planned = crush_distance / height if crush_distance else strain[-1]
        return figures | plateau_figures(strain, stress, planned)

    @property
    def _split(self) -> int:
        return round(PEAK_SHARE * (len(self.force) - 1))


def finish(crush: Crush) -> Result:
    """Run the test to its end. A solve that cannot be trusted raises `EvaluationError`."""
    crush.advance(crush.test.crush_distance)
    # A falling mass may stop short.
    distance = min(crush.displacement, crush.test.crush_distance)
    displacement = np.linspace(0, distance, CURVE_POINTS)
    # Each point is the mean over its own interval, so that the trapezoid rule gives the impulse.
    edges = np.concatenate([[0], (displacement[1:] + displacement[:-1]) / 2, [distance]])
    mass = crush.mesh.density * crush.material.density * crush.test.size**3
    return Result(displacement, crush.mean_forces(edges), mass, _check_health(crush))


def _check_health(crush: Crush) -> dict[str, float]:
    energies = crush.energies
    work = max(energies.supplied, 1e-9 * len(crush.mesh.cells))
    # The energies are half a step apart. For a body that the plate only just reaches, that
    # is much of very little, so the error is judged against a blow on ten layers of cells at least.
    blow = 10 * (crush.mesh.resolution * crush.speed) ** 2
    health = {
        "energy_balance": energies.imbalance / max(work, blow),
        "kinetic_share": energies.kinetic / work,
        "hourglass_share": energies.hourglass / work,
        "contact_share": energies.contact / work,
        "distortion_share": energies.distortion / work,
        "added_mass": crush.added_mass,
    }
    if abs(health["energy_balance"]) > MAX_IMBALANCE:
        raise EvaluationError(
            f"the energy balance is off by {health['energy_balance']:.1%}, "
            f"and the limit is {MAX_IMBALANCE:.0%}",
            repeatable=True,
        )
    if health["added_mass"] > MAX_ADDED_MASS:
        raise EvaluationError(
            f"the mesh is so distorted that a stable step took {health['added_mass']:.0%} more "
            "mass; crush it less far",
            repeatable=True,
        )
    return health

"""The crush test: an explicit time loop over the compiled kernels, and its energy balance."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from mfbo_cli.crush.contact import add_contact_forces
from mfbo_cli.crush.element import add_element_forces, make_elements
from mfbo_cli.crush.material import make_law
from mfbo_cli.crush.mesh import Mesh
from mfbo_cli.crush.neighbours import SKIN, NeighbourList
from mfbo_cli.crush.settings import CrushTest, Material
from mfbo_cli.crush.stepping import Moved, make_nodes, mass_needed, move_nodes
from mfbo_cli.design.space import Array
from mfbo_cli.errors import EvaluationError

_MASS_ALLOWANCE = 0.02
"""The share of mass that crushed cells may gain in all, so that a few do not set the step."""
_MASS_AT_ONCE = 0.005
_SHRINK, _GROW = 0.99, 1.003
_FIRST_STEP, _SHORTEST_STEP = 0.8, 0.05
"""As shares of the stable step of a full cell at the first impact."""
_STOPPED = 0.01
"""A falling mass has stopped at this share of its first speed."""
_RUNAWAY = 1000.0
"""No cell can hold this energy. A solve that gains so much would take long to overflow."""
_SEARCH_DRIFT = 1.5 * SKIN
"""The path of the fastest node between searches. Most of it is vibration, which closes no gap."""


@dataclass
class EnergyBalance:
    """Where the work has gone, in the solver's units. Each entry is measured on its own."""

    supplied: float = 0.0
    strain: float = 0.0
    viscous: float = 0.0
    plastic_bending: float = 0.0
    elastic_bending: float = 0.0
    distortion: float = 0.0
    friction: float = 0.0
    overlap: float = 0.0
    kinetic: float = 0.0

    @property
    def hourglass(self) -> float:
        return self.plastic_bending + self.elastic_bending

    @property
    def contact(self) -> float:
        return self.friction + self.overlap

    @property
    def imbalance(self) -> float:
        internal = self.strain + self.viscous + self.hourglass + self.distortion
        return internal + self.contact + self.kinetic - self.supplied


class Crush:
    """A mesh between two plates, at some moment of the test.

    Inside, lengths are in cell edges, stresses in the largest Young's modulus and the density is
    1, so that single precision serves any size and material alike.
    """

    def __init__(self, mesh: Mesh, material: Material, test: CrushTest) -> None:
        self.mesh, self.material, self.test = mesh, material, test
        self.length_unit = test.size / mesh.resolution
        self.stress_unit = float(material.youngs.max())
        self.speed_unit = math.sqrt(self.stress_unit / (material.density * test.mass_scaling))
        self.law = make_law(material)
        self.nodes = make_nodes(mesh)
        self.elements: Any = make_elements(
            mesh, self.law, test.linear_viscosity, test.quadratic_viscosity
        )
        self.contacts = NeighbourList(mesh)
        self.energies = EnergyBalance()
        self.steps = 0
        self.added_mass = 0.0
        self.speed = test.speed / self.speed_unit
        self.plate_mass = math.inf
        """A finite one falls on the specimen at `speed`, and is slowed by it."""
        self.plate_speed = self.speed
        self.time = self._lag = 0.0
        self._times, self._speeds = [0.0], [self.speed]
        self._travels, self._impulses = [0.0], [0.0]
        self._nominal_step = self._step_at_impact()
        self._last_step = _FIRST_STEP * self._nominal_step
        self._mass = float(mesh.fraction.sum())
        self._gaining_mass = False
        self._drift = math.inf

    @property
    def displacement(self) -> float:
        """How far the upper plate has moved, in mm."""
        return (self.time * self.speed - self._lag) * self.length_unit

    @property
    def ledger(self) -> EnergyBalance:
        """The released name of `energies`."""
        return self.energies

    def advance(self, displacement: float) -> None:
        """Step until the upper plate has moved `displacement` mm in all, or has stopped."""
        while self.displacement < displacement and self.plate_speed > _STOPPED * self.speed:
            self._move(self._next_step(self.add_forces()))
            self.steps += 1
            if not abs(self.energies.imbalance) < _RUNAWAY * len(self.mesh.cells):
                raise EvaluationError(
                    f"the solve became unstable after {self.displacement:.3g} mm", repeatable=True
                )

    def mean_forces(self, displacements: Array) -> Array:
        """The mean force on the lower plate, in N, between each displacement and the next."""
        impulses = np.interp(displacements, self._travels, self._impulses)
        durations = np.diff(np.interp(displacements, self._travels, self._times))
        return np.diff(impulses) / durations * self.stress_unit * self.length_unit**2

    def plate_history(self) -> tuple[Array, Array]:
        """The times in s, and the upper plate's speeds in mm/s, from the start, step by step."""
        times = np.array(self._times) * self.length_unit / self.speed_unit
        return times, np.array(self._speeds) * self.speed_unit

    def _step_at_impact(self) -> float:
        """(2/ω)(√(1 + ξ²) − ξ) for the swelling of a full cell, which the viscosity damps."""
        law, test = self.law, self.test
        frequency = 2 * math.sqrt(3 * law.lame_bound + law.shear_bound)
        viscosity = test.linear_viscosity * float(law.wave_speed)
        viscosity += test.quadratic_viscosity**2 * self.speed
        damping = 6 * viscosity / frequency
        return 2 / frequency * (math.hypot(1, damping) - damping)

    def add_forces(self) -> float:
        """Returns the stiffness of the contacts that have just closed."""
        nodes = self.nodes
        self._count(
            *add_element_forces(
                self.elements, self.law, nodes.positions, nodes.forces, self._last_step
            )
        )
        return self._add_contact()

    def _count(
        self, strain: float, viscous: float, bending: float, bent: float, distorted: float
    ) -> None:
        """Book the elements' work in this step, and the energy that they now store."""
        energies = self.energies
        energies.strain += float(strain)
        energies.viscous += float(viscous)
        energies.plastic_bending += float(bending)
        energies.elastic_bending, energies.distortion = float(bent), float(distorted)

    def _add_contact(self) -> float:
        if self._drift > _SEARCH_DRIFT:
            self.contacts.update(self.elements, self.nodes.positions)
            self._drift = 0.0
        friction, self.energies.overlap, new_stiffness = add_contact_forces(
            self.contacts.pairs,
            self.contacts.count,
            self.elements,
            self.nodes,
            float(self.test.friction),
            self._last_step,
        )
        self.energies.friction += friction
        return float(new_stiffness)

    def _next_step(self, new_stiffness: float) -> float:
        """Longer while there is mass to spare; otherwise shorter, until no node needs more."""
        if self.added_mass <= _MASS_ALLOWANCE * self.displacement / self.test.crush_distance:
            step = self._last_step * _GROW
        else:
            step = self._last_step * (_SHRINK if self._gaining_mass else 1.0)
        # Where whole faces meet at once, the step drops at once.
        shortest, at_once = _SHORTEST_STEP * self._nominal_step, _MASS_AT_ONCE * self._mass
        if new_stiffness * step**2 / 4 > at_once:
            while step > shortest and mass_needed(self.nodes, step) > at_once:
                step *= 0.9
        return max(step, shortest)

    def _move_nodes(self, step: float, top: float) -> Moved:
        return move_nodes(self.nodes, self._last_step, step, top, float(self.test.friction))

    def _move(self, step: float) -> None:
        energies = self.energies
        self.time += step
        self._lag += (self.speed - self.plate_speed) * step
        top = self.mesh.resolution - (self.time * self.speed - self._lag)
        moved = self._move_nodes(step, top)
        lower, upper, plate_work, energies.kinetic, mass, mass_energy, fastest = moved
        self.added_mass += mass / self._mass
        self._gaining_mass = mass > 0
        energies.supplied += upper * self.plate_speed + mass_energy
        # What the plate gives and the nodes do not get is lost to impact and friction.
        energies.friction += upper * self.plate_speed - plate_work
        self.plate_speed -= upper / self.plate_mass
        self._times.append(self.time)
        self._speeds.append(self.plate_speed)
        self._travels.append(self.displacement)
        self._impulses.append(self._impulses[-1] + lower)
        self._drift += fastest * step
        self._last_step = step

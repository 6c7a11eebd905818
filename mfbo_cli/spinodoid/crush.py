"""The crush test: an explicit time loop over the compiled kernels, and its energy ledger."""

import math
from dataclasses import dataclass

import numpy as np

from mfbo_cli.design.space import Array
from mfbo_cli.errors import EvaluationError
from mfbo_cli.spinodoid.contact import add_contact_forces
from mfbo_cli.spinodoid.element import add_element_forces, make_elements
from mfbo_cli.spinodoid.material import make_law
from mfbo_cli.spinodoid.memory import by_item
from mfbo_cli.spinodoid.mesh import Mesh
from mfbo_cli.spinodoid.search import SKIN, ContactList
from mfbo_cli.spinodoid.settings import CrushTest, Material
from mfbo_cli.spinodoid.stepping import MASS, make_nodes, move_nodes

_SAFETY = 1.0
_SHORTEST_STEP = 0.4
"""Of the step of an undeformed cell. Nodes that would need less gain mass instead."""
_SEARCH = 1.0


@dataclass
class Ledger:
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
        self.mesh, self.test = mesh, test
        self.length_unit = test.size / mesh.resolution
        self.stress_unit = float(material.youngs.max())
        self.speed_unit = math.sqrt(self.stress_unit / (material.density * test.mass_scaling))
        self.law = make_law(material)
        self.nodes = make_nodes(mesh)
        self.elements = make_elements(
            mesh, self.law, test.linear_viscosity, test.quadratic_viscosity
        )
        self.contacts = ContactList(mesh)
        self.ledger = Ledger()
        self.steps = 0
        self._speed = test.speed / self.speed_unit
        self._time = 0.0
        self._travels, self._impulses = [0.0], [0.0]
        at_rest = 2 * math.sqrt(3 * self.law.lame_bound + self.law.shear_bound)
        self._max_frequency = at_rest / _SHORTEST_STEP
        self._frequency = self._max_frequency
        self._last_step = 2 * _SAFETY / self._frequency
        self._drift = math.inf

    @property
    def displacement(self) -> float:
        """How far the upper plate has moved, in mm."""
        return self._time * self._speed * self.length_unit

    @property
    def added_mass(self) -> float:
        """The mass that crushed cells have gained, over that of the structure."""
        mass = by_item(self.nodes.motion, MASS).sum(dtype=float)
        return max(float(mass / self.mesh.fraction.sum()) - 1, 0.0)

    def advance(self, displacement: float) -> None:
        """Step until the upper plate has moved at least `displacement` mm in all."""
        while self.displacement < displacement:
            self._add_forces()
            self._move()
            self.steps += 1
            if not math.isfinite(self.ledger.imbalance):
                raise EvaluationError(
                    f"the solve became unstable after {self.displacement:.3g} mm", repeatable=True
                )

    def mean_forces(self, displacements: Array) -> Array:
        """The mean force on the lower plate, in N, between each displacement and the next."""
        impulses = np.interp(displacements, self._travels, self._impulses)
        durations = np.diff(displacements) / (self._speed * self.length_unit)
        return np.diff(impulses) / durations * self.stress_unit * self.length_unit**2

    def _add_forces(self) -> None:
        ledger, nodes, elements, now = self.ledger, self.nodes, self.elements, self.steps % 2
        strain, viscous, bending, ledger.elastic_bending, ledger.distortion = add_element_forces(
            elements, self.law, nodes.positions, nodes.forces, now, self._last_step
        )
        ledger.strain += strain
        ledger.viscous += viscous
        ledger.plastic_bending += bending
        if self._drift > SKIN * _SEARCH:
            self.contacts.update(elements.poses[now])
            self._drift = 0.0
        friction, ledger.overlap = add_contact_forces(
            self.contacts.pairs,
            self.contacts.count,
            elements.corners,
            elements.poses[1 - now],
            elements.poses[now],
            float(self.test.friction),
            nodes.forces,
        )
        ledger.friction += friction

    def _move(self) -> None:
        ledger = self.ledger
        step = min(2 * _SAFETY / self._frequency, 1.1 * self._last_step)
        self._time += step
        top = self.mesh.resolution - self._time * self._speed
        lower, upper, plate_work, ledger.kinetic, added, self._frequency, fastest = move_nodes(
            self.nodes, self._last_step, step, top, float(self.test.friction), self._max_frequency
        )
        ledger.supplied += upper * self._speed + added
        # What the plate gives and the nodes do not get is lost to impact and friction.
        ledger.friction += upper * self._speed - plate_work
        self._travels.append(self.displacement)
        self._impulses.append(self._impulses[-1] + lower)
        self._drift += fastest * step
        self._last_step = step

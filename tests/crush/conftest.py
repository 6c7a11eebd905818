import numpy as np
import pytest

from mfbo_cli.crush.element import (
    NORMAL_STRESS,
    PLASTIC_STRAIN,
    add_element_forces,
    make_elements,
)
from mfbo_cli.crush.material import make_law
from mfbo_cli.crush.mesh import mesh_voxels
from mfbo_cli.crush.settings import builtin_material
from mfbo_cli.crush.simd.memory import by_item
from mfbo_cli.crush.stepping import make_nodes


class Specimen:
    """Elements whose nodes a test places itself. Lengths are in cells and stresses in MPa."""

    def __init__(self, material, mesh=None):
        self.mesh = mesh or mesh_voxels(np.ones((1, 1, 1), dtype=bool))
        self.unit = material.youngs.max()
        self.law = make_law(material)
        self.nodes = make_nodes(self.mesh)
        self.elements = make_elements(self.mesh, self.law, 0.0, 0.0)

    def place(self, positions):
        """Move the nodes there in one step, and return the forces on them."""
        count = len(self.mesh.nodes)
        self.nodes.positions[:count, :3] = positions
        self.nodes.forces[:] = 0
        add_element_forces(self.elements, self.law, self.nodes.positions, self.nodes.forces, 1.0)
        return self.nodes.forces[:count, :3].astype(float) * self.unit

    def deform(self, gradient):
        return self.place(self.mesh.nodes @ np.transpose(gradient))

    @property
    def stress(self):
        """Per cell, in the material's axes: 11, 22, 33, 12, 13, 23."""
        return by_item(self.elements.state, NORMAL_STRESS, 6)[: len(self.mesh.cells)] * self.unit

    @property
    def plastic_strain(self):
        return by_item(self.elements.state, PLASTIC_STRAIN)[: len(self.mesh.cells), 0]


@pytest.fixture
def specimen():
    return Specimen


@pytest.fixture(scope="session")
def petg():
    return builtin_material()

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from mfbo_cli.crush.mesh import mesh_voxels
from mfbo_cli.crush.neighbours import SKIN
from mfbo_cli.crush.settings import CrushTest
from mfbo_cli.crush.solver import Crush


def scattered_cells(petg, box, seed):
    """Separate cells, each moved without turning to a random place in a box."""
    solid = np.zeros((14, 14, 14), dtype=bool)
    solid[::2, ::2, ::2] = True
    mesh = mesh_voxels(solid)
    crush = Crush(mesh, petg, CrushTest())
    places = np.random.default_rng(seed).uniform(*box, (len(mesh.cells), 3))
    moved = mesh.nodes[mesh.corners] + (places - mesh.cells)[:, None]
    crush.nodes.positions[mesh.corners, :3] = moved
    return crush, places


def listed(contacts):
    return [tuple(pair) for pair in contacts.pairs.cells[: contacts.count, :2].tolist()]


@pytest.mark.parametrize("box", [(0, 14), (5, 7), (-15, 30)], ids=["usual", "dense", "outside"])
def test_the_search_finds_each_near_pair_once(petg, box):
    crush, places = scattered_cells(petg, box, seed=0)
    crush.contacts.update(crush.elements, crush.nodes.positions)
    near = np.triu(cdist(places, places) < 2 * 0.54 + SKIN, k=1)
    assert near.any()
    assert sorted(listed(crush.contacts)) == [tuple(pair) for pair in np.argwhere(near).tolist()]


def test_touching_pairs_keep_their_friction_from_one_search_to_the_next(petg):
    crush, _ = scattered_cells(petg, (0, 8), seed=1)
    contacts = crush.contacts
    contacts.update(crush.elements, crush.nodes.positions)
    marks = {pair: number + 1 for number, pair in enumerate(listed(contacts))}
    contacts.pairs.friction[: contacts.count] = np.array([*marks.values()])[:, None]

    crush.nodes.positions[:, :3] = 0.9 * crush.nodes.positions[:, :3] + 1
    crush.nodes.positions[crush.mesh.corners[::3], 0] += 0.5
    contacts.update(crush.elements, crush.nodes.positions)
    expected = [marks.get(pair, 0) for pair in listed(contacts)]
    assert 0 < np.count_nonzero(expected) < len(expected)
    assert contacts.pairs.friction[: contacts.count, 0].tolist() == expected


def test_a_wall_under_uniform_strain_does_not_touch_itself(petg):
    mesh = mesh_voxels(np.ones((8, 2, 8), dtype=bool))
    crush = Crush(mesh, petg, CrushTest())
    crush.nodes.positions[:, :3] *= [1.3, 1.3, 0.3]
    crush.advance(1e-9)
    assert crush.contacts.count > 0
    assert crush.energies.overlap == 0

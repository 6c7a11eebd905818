from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.spatial.transform import Rotation

from mfbo_cli.crush.mesh import mesh_field, mesh_voxels
from mfbo_cli.crush.settings import Material
from mfbo_cli.geometry.spinodoid import Field, Structure

ELASTIC = Material(density=1e-9, youngs_modulus=1000.0, hardening=((0.0, 1e6),))
PAIRS = [(0, 1), (0, 2), (1, 2)]


def porous_mesh():
    angles = (90.0, 90.0, 90.0)
    return mesh_field(Field(Structure(0.5, angles, angles, wave_number=4)), 6)


def test_a_uniform_strain_gives_hookes_stress_and_no_force_inside_a_patch(specimen, petg):
    patch = specimen(petg, mesh_voxels(np.ones((3, 3, 3), dtype=bool)))
    strain = np.array([[2, 1, -3], [1, -1, 2], [-3, 2, 4]]) * 1e-3
    forces = patch.deform(expm(strain))

    e1, e2, e3, nu = 207.843, 193.665, 193.665, 0.3
    compliance = [[1, -nu, -nu], [-nu, e1 / e2, -nu * e1 / e2], [-nu, -nu * e1 / e2, e1 / e3]]
    normal = e1 * np.linalg.solve(compliance, strain.diagonal())
    shear = 2 * np.array([79.940, 74.487, 54.454]) * [strain[pair] for pair in PAIRS]
    np.testing.assert_allclose(patch.stress, np.tile([*normal, *shear], (27, 1)), atol=3e-4)
    inside = (patch.mesh.nodes % 3 > 0).all(axis=1)
    assert np.abs(forces[inside]).max() < 3e-4
    traction = -forces[patch.mesh.nodes[:, 2] == 3].sum(axis=0) / 9
    np.testing.assert_allclose(traction, [shear[1], shear[2], normal[2]], atol=0.01)


def test_partly_solid_cells_take_a_uniform_strain_exactly(specimen):
    body = specimen(ELASTIC, porous_mesh())
    assert body.mesh.fraction.min() < 0.5
    body.deform(np.diag(np.exp([-0.003, -0.003, 0.01])))
    np.testing.assert_allclose(body.stress - [0, 0, 10, 0, 0, 0], 0, atol=5e-3)


@pytest.mark.parametrize("steps", [4, 100])
def test_a_rigid_rotation_makes_no_stress(specimen, petg, steps):
    body = specimen(petg, porous_mesh())
    for angle in np.linspace(0, 2 * np.pi, steps + 1)[1:]:
        forces = body.deform(Rotation.from_rotvec(angle * np.array([2, -1, 2]) / 3).as_matrix())
        assert np.abs(forces).max() < 2e-3
    assert np.abs(body.stress).max() < 2e-3


def test_stress_and_anisotropy_turn_with_the_material(specimen, petg):
    body = specimen(petg, porous_mesh())
    bent = body.mesh.nodes + np.random.default_rng(0).normal(0, 0.1, body.mesh.nodes.shape)
    for share in np.linspace(0, 1, 20):
        body.place(body.mesh.nodes + share * (bent - body.mesh.nodes))
    before = body.place(bent)
    assert body.plastic_strain.max() > 0
    for angle in np.linspace(0, 2, 30):
        rotation = Rotation.from_rotvec(angle * np.array([0.6, 0, 0.8])).as_matrix()
        after = body.place(bent @ rotation.T)
    np.testing.assert_allclose(after, before @ rotation.T, atol=2e-3 * np.abs(before).max())


@pytest.mark.parametrize("seed", range(3))
def test_a_bent_and_twisted_cell_exerts_no_net_force_or_couple(specimen, petg, seed):
    cell = specimen(petg)
    positions = cell.mesh.nodes + np.random.default_rng(seed).normal(0, 0.15, (8, 3))
    cell.place(positions)
    forces = cell.place(positions)
    scale = np.abs(forces).max()
    assert np.abs(forces.sum(axis=0)).max() < 1e-5 * scale
    assert np.abs(np.cross(positions, forces).sum(axis=0)).max() < 1e-5 * scale


def test_one_cell_has_the_bending_stiffness_of_a_beam(specimen):
    cell, curvature = specimen(ELASTIC), 1e-3
    x, _, z = (cell.mesh.nodes - 0.5).T
    shift = np.outer(curvature * x * z, [0, 0, 1])
    energy = -0.5 * np.sum(cell.place(cell.mesh.nodes + shift) * shift)
    assert energy == pytest.approx(0.5 * 1000 / 12 * curvature**2, rel=1e-3)


def pull(cell, material, component, strain, steps=300):
    """Strain one component while the other stresses are kept at zero. Returns that stress."""
    compliance = np.diag([0, 0, 0, *1 / material.shear])
    compliance[:3, :3] = material.compliance
    others = np.arange(6) != component
    stiffness = np.linalg.inv(compliance)[np.ix_(others, others)]
    gradient, change = np.eye(3), np.zeros(6)
    change[component] = strain / steps
    for _ in range(steps):
        # The last step's lateral strains, corrected for the stress that they left.
        correction = np.zeros(6)
        correction[others] = -np.linalg.solve(stiffness, cell.stress[0, others])
        change += 0.5 * correction
        tensor = np.diag((change + 0.5 * correction)[:3])
        tensor[[0, 0, 1], [1, 2, 2]] = tensor[[1, 2, 2], [0, 0, 1]] = change[3:] / 2
        gradient = expm(tensor) @ gradient
        cell.deform(gradient)
    assert np.abs(cell.stress[0, others]).max() < 0.05
    return cell.stress[0, component]


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("component", range(6))
def test_yield_and_hardening_on_each_hill_axis_match_the_closed_form(
    specimen, petg, component, sign
):
    ratios = (0.87, 1.04, 0.76, 0.9, 1.1, 1.2)
    material = replace(petg, hill_ratios=ratios, hardening=((0.0, 20.0), (1.0, 70.0)))
    cell, strain = specimen(material), 0.4
    stress = sign * pull(cell, material, component, sign * strain)

    # σ = r (σ₀ + H ε̄) with ε̄ = r (ε − σ/E), where r is R for a normal stress and R/√3 for a shear.
    ratio = ratios[component] / (1 if component < 3 else np.sqrt(3))
    modulus = [*material.youngs, *material.shear][component]
    expected = ratio * (20 + 50 * ratio * strain) / (1 + 50 * ratio**2 / modulus)
    assert stress == pytest.approx(expected, rel=2e-3)
    assert cell.plastic_strain[0] == pytest.approx(ratio * (strain - expected / modulus), rel=0.01)


@pytest.mark.parametrize("strain", [0.3, 0.45, 0.65, 0.9])
def test_the_yield_stress_follows_the_table_and_stays_level_past_it(specimen, petg, strain):
    cell = specimen(petg)
    stress = -pull(cell, petg, 2, -strain, steps=600)
    expected = 0.7577 * np.interp(cell.plastic_strain[0], *np.transpose(petg.hardening))
    assert stress == pytest.approx(expected, rel=2e-3)


def test_a_cell_that_is_turned_inside_out_pushes_back(specimen, petg):
    cell = specimen(petg)
    for height in np.linspace(1, -0.2, 60):
        forces = cell.deform(np.diag([1, 1, height]))
    assert np.isfinite(forces).all()
    assert forces[cell.mesh.nodes[:, 2] == 1, 2].sum() > 5 * petg.youngs.max()

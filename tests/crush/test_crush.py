from dataclasses import replace

import numpy as np
import pytest

from mfbo_cli.crush.mesh import mesh_field, mesh_voxels
from mfbo_cli.crush.metrics import Result, finish
from mfbo_cli.crush.settings import CrushTest, Material, builtin_material
from mfbo_cli.crush.solver import Crush
from mfbo_cli.errors import EvaluationError
from mfbo_cli.geometry.spinodoid import Field, Structure

ELASTIC = Material(density=1e-9, youngs_modulus=1000.0, poisson_ratio=0.0, hardening=((0.0, 1e6),))
SOUND = 1e6
"""√(E/ρ) of ELASTIC, in mm/s."""


def block(*shape):
    return mesh_voxels(np.ones(shape, dtype=bool))


def spinodoid(rho=0.4, resolution=12):
    angles = (40.0, 30.0, 20.0)
    return mesh_field(Field(Structure(rho, angles, angles, wave_number=6)), resolution)


def test_an_impact_sends_a_wave_of_the_right_speed_and_stress():
    test = CrushTest(size=100, crush_distance=0.25, speed=1000, mass_scaling=1)
    result = finish(Crush(block(1, 1, 100), ELASTIC, test))
    # ρ c v, doubled by the reflection, from the arrival at 0.1 mm to the next at 0.3 mm.
    assert np.abs(result.force[result.displacement < 0.085]).max() < 0.02
    assert result.force[result.displacement > 0.13].mean() == pytest.approx(2.0, rel=0.02)


def test_a_slow_frictionless_squeeze_follows_the_logarithmic_law():
    test = CrushTest(size=4, crush_distance=1.2, speed=1000, friction=0, mass_scaling=1)
    result = finish(Crush(block(4, 4, 4), replace(ELASTIC, poisson_ratio=0.3), test))
    stretch = 1 - result.displacement / 4
    expected = -1000 * np.log(stretch) * 16 * stretch**-0.6
    np.testing.assert_allclose(result.force[40:], expected[40:], rtol=0.01)


@pytest.mark.parametrize(("load", "buckles"), [(0.96, False), (1.04, True)])
@pytest.mark.parametrize("width", [1, 2])
def test_a_slender_column_buckles_at_eulers_load(width, load, buckles):
    length = 30 * width
    mesh, strain = block(width, width + 1, length), load * np.pi**2 * (width / length) ** 2 / 3
    # The plates stand still, and the flat ends that are pressed on them act as clamps.
    crush = Crush(mesh, ELASTIC, CrushTest(length, 0.8 * length, 1e-6, 10, mass_scaling=1))
    crush.time = strain * length / crush.speed
    crush.nodes.positions[:, 2] *= 1 - strain
    crush.advance(crush.displacement * (1 + 1e-12))
    nodes, nudge = len(mesh.nodes), 1 - np.cos(2 * np.pi * mesh.nodes[:, 2] / length)
    crush.nodes.motion[:nodes, 0] = 2e-5 * nudge

    # Below the critical load the bow swings back through zero, and above it stays on its side.
    bows = []
    for _ in range(40):
        crush.advance((crush.time + 90 * width) * crush.speed)
        bows.append((crush.nodes.positions[:nodes, 0] - mesh.nodes[:, 0]) @ nudge / (nudge @ nudge))
    assert (min(bows) > 0 and max(bows) > 0.05 * width) == buckles
    assert (min(bows) < 0) != buckles


def momentum(crush, nodes=slice(None)):
    motion = crush.nodes.motion[: len(crush.mesh.nodes)][nodes].astype(float)
    return motion[:, 3] @ motion[:, :3]


def impulse(crush, start):
    """That of the lower plate since `start`, in the solver's units."""
    (force,) = crush.mean_forces(np.array([start, crush.displacement]))
    duration = (crush.displacement - start) / (crush.speed * crush.length_unit)
    return force * duration / (crush.stress_unit * crush.length_unit**2)


@pytest.mark.parametrize("friction", [0.0, 0.1, 0.3])
def test_a_block_that_slides_between_the_plates_is_slowed_by_coulombs_force(friction):
    test = CrushTest(size=2, crush_distance=1, speed=100, friction=friction, mass_scaling=1)
    crush = Crush(block(12, 12, 2), ELASTIC, test)
    crush.nodes.motion[: len(crush.mesh.nodes), :2] = [0.3, 0.4]
    crush.advance(0.001)
    start, before = crush.displacement, momentum(crush)
    crush.advance(0.01)
    expected = 2 * friction * impulse(crush, start) * np.array([0.6, 0.8])
    np.testing.assert_allclose((before - momentum(crush))[:2], expected, rtol=0.03, atol=0.1)


def two_blocks(lower=8, upper=8):
    """Blocks three cells thick, with two cells of air between them."""
    solid = np.zeros((lower, 8, 8), dtype=bool)
    solid[:, :, :3] = solid[:upper, :, 5:] = True
    mesh = mesh_voxels(solid)
    return mesh, mesh.nodes[:, 2] >= 5


@pytest.mark.parametrize("speed", [2e3, 1e5])
def test_two_bodies_do_not_pass_through_each_other(speed):
    mesh, is_upper = two_blocks()
    crush = Crush(mesh, ELASTIC, CrushTest(8, 4, speed, mass_scaling=1))
    crush.advance(4)
    heights = crush.nodes.positions[: len(mesh.nodes), 2]
    inside = (mesh.nodes[:, :2] % 8 > 0).all(axis=1)
    assert heights[inside & is_upper].min() > heights[inside & ~is_upper].max() - 0.3
    # The energy of six cells squeezed into four, less what the penalty takes.
    assert crush.energies.strain > 0.6 * 64 * (4 * np.log(4 / 6) + 2)
    assert abs(crush.energies.imbalance) < 0.05 * crush.energies.supplied


def test_friction_between_bodies_resists_sliding_and_its_work_is_counted():
    kept = {}
    for friction in (0.0, 0.5):
        mesh, is_upper = two_blocks(lower=24)
        crush = Crush(mesh, ELASTIC, CrushTest(8, 4, 1e3, friction, mass_scaling=1))
        # The upper block is thrown along and onto the lower one, clear of the upper plate.
        crush.nodes.motion[: len(is_upper)][is_upper, :3] = [0.1, 0, -0.02]
        before = momentum(crush, is_upper)
        crush.advance(0.125)
        change = momentum(crush, is_upper) - before
        kept[friction] = -change[0] / change[2]
        thrown = 0.5 * 192 * (0.1**2 + 0.02**2)
        assert crush.energies.imbalance == pytest.approx(thrown, rel=0.05)
    assert kept[0.5] - kept[0.0] == pytest.approx(0.5, abs=0.15)


def test_the_solid_cube_matches_the_published_abaqus_run(petg):
    result = finish(Crush(block(10, 10, 10), petg, CrushTest()))
    assert result.energy == pytest.approx(1_747_053, rel=0.02)
    assert result.peak == pytest.approx(80_476, rel=0.02)


@pytest.mark.parametrize(
    ("material", "changes"),
    [
        ("petg", {}),
        ("petg", {"friction": 0.0}),
        ("petg", {"crush_distance": 32.0}),
        ("petg", {"speed": 5e4}),
        ("petg", {"linear_viscosity": 0.0, "quadratic_viscosity": 0.0}),
        ("petg", {"linear_viscosity": 1.0, "quadratic_viscosity": 4.0}),
        ("aluminium", {}),
    ],
)
def test_the_energy_balance_closes(material, changes):
    health = finish(Crush(spinodoid(), builtin_material(material), CrushTest(**changes))).health
    assert abs(health["energy_balance"]) < 0.025
    assert health["added_mass"] < 0.03
    assert 0 < health["contact_share"] < 0.3


def test_a_cube_of_twice_the_size_absorbs_eight_times_the_energy(petg):
    small = finish(Crush(spinodoid(), petg, CrushTest()))
    large = finish(Crush(spinodoid(), petg, CrushTest(size=80.0, crush_distance=40.0)))
    assert large.energy == pytest.approx(8 * small.energy, rel=1e-6)
    assert large.mass == pytest.approx(8 * small.mass)


@pytest.mark.parametrize("distance", [0.5, *np.linspace(1.001, 1.2, 12), 2.0])
def test_a_slab_that_the_plate_misses_or_only_just_reaches_is_a_valid_result(petg, distance):
    solid = np.zeros((20, 20, 20), dtype=bool)
    solid[:, :, 17:19] = True
    result = finish(Crush(mesh_voxels(solid), petg, CrushTest(20.0, distance)))
    assert result.energy == 0


def test_a_solve_that_loses_its_numbers_fails_with_a_reason(petg):
    crush = Crush(spinodoid(), petg, CrushTest())
    crush.advance(15)
    crush.nodes.positions[100] = np.nan
    with pytest.raises(EvaluationError, match="unstable after 15") as failure:
        finish(crush)
    assert failure.value.repeatable


def test_a_solve_that_gains_energy_from_nowhere_fails_with_a_reason(petg):
    crush = Crush(spinodoid(), petg, CrushTest())
    crush.nodes.motion[: len(crush.mesh.nodes), 0] = 0.2
    with pytest.raises(EvaluationError, match="energy balance is off"):
        finish(crush)


def test_energy_peak_and_curvature_are_read_from_their_own_parts_of_the_curve():
    x = np.linspace(0, 20, 201)
    result = Result(x, 100 * x + 180 * np.maximum(x - 8, 0) ** 2, mass=1.0, health={})
    assert result.peak == pytest.approx(800)
    assert result.curvature == pytest.approx(360)
    assert result.energy == pytest.approx(100 * 20**2 / 2 + 60 * 12**3, rel=1e-4)

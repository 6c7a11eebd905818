from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage, stats

from mfbo_cli.crush.mesh import mesh_field
from mfbo_cli.errors import EvaluationError
from mfbo_cli.geometry.gibbon import MatlabStream
from mfbo_cli.geometry.spinodoid import Field, Structure
from mfbo_cli.geometry.waves import canonical, draw_waves

THIRTY = (30.0, 30.0, 30.0)
KINDS = ["smooth", "gibbon"]


def uniform(rho=0.3, angles=THIRTY, **settings):
    return Structure(rho, angles, angles, **settings)


def test_seed_zero_gives_matlabs_first_numbers():
    stream = MatlabStream(0, normals=5, uniforms=2)
    np.testing.assert_allclose(stream.normals, [0.5377, 1.8339, -2.2588, 0.8622, 0.3188], atol=5e-5)
    np.testing.assert_allclose(stream.uniforms_after(0, 2), [0.8147, 0.9058], atol=5e-5)


def test_the_ziggurat_is_normal_out_to_its_tail():
    normals = MatlabStream(1, normals=400_000, uniforms=0).normals
    assert stats.kstest(normals, "norm").pvalue > 0.01
    assert np.mean(np.abs(normals) > 3.7) == pytest.approx(2 * stats.norm.sf(3.7), rel=0.3)


def test_the_gibbon_field_matches_the_published_check_values():
    waves = draw_waves("gibbon", 123, THIRTY, 1000)
    np.testing.assert_allclose(waves.directions[0], [0.261902, 0.868600, -0.420644], atol=1e-6)
    assert waves.phases[0] == pytest.approx(4.937401, abs=1e-6)
    axis = np.array([0, 0.5])
    values = Field(uniform(field="gibbon", seed=123)).values(axis, axis, axis)
    np.testing.assert_allclose(values.ravel()[[0, -1]], [-0.475960, -0.816758], atol=1e-6)


@pytest.mark.parametrize("wave_number", [1, 15, 40])
def test_the_field_equals_the_plain_sum_of_its_waves(wave_number):
    angles = (5.0, 20.0, 0.0)
    axes = np.random.default_rng(0).random((3, 5))
    waves = draw_waves("smooth", 0, angles, 200)
    points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
    arguments = np.pi * wave_number * points @ waves.directions.T + waves.phases
    values = Field(uniform(angles=angles, wave_number=wave_number, waves=200)).values(*axes)
    np.testing.assert_allclose(values, np.cos(arguments).sum(axis=-1) / 10, atol=2e-5)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("angles", [(20, 0, 35), (0.5, 1.0, 0), (0, 0, 1e-3), (0, 1e-200, 0)])
def test_waves_fill_their_cones_evenly_however_narrow(kind, angles):
    waves = draw_waves(kind, 3, angles, 1000)
    assert waves.directions.shape == (1000, 3)
    inside = np.abs(waves.directions) >= np.cos(np.radians(angles))
    assert inside.any(axis=1).all()
    areas = np.sin(np.radians(angles) / 2) / np.sin(np.radians(max(angles)) / 2)
    np.testing.assert_allclose(inside.mean(axis=0), areas**2 / np.sum(areas**2), atol=0.05)
    assert stats.kstest(waves.phases / (2 * np.pi), "uniform").pvalue > 0.001


@pytest.mark.parametrize("kind", KINDS)
def test_three_zero_angles_fail_with_a_reason(kind):
    with pytest.raises(EvaluationError, match="admit no wave"):
        draw_waves(kind, 0, (0, 0, 0), 1000)


def test_a_small_change_of_angle_keeps_most_of_a_smooth_field_and_little_of_gibbons():
    smooth, gibbon = (
        draw_waves(kind, 0, THIRTY, 1000).correlation(draw_waves(kind, 0, (31, 30, 30), 1000))
        for kind in KINDS
    )
    assert 0.95 < smooth < 1
    assert abs(gibbon) < 0.1


def test_angles_share_a_canonical_form_exactly_when_their_cones_cover_the_sphere():
    rng = np.random.default_rng(0)
    everything = draw_waves("smooth", 0, (90, 90, 90), 8000).directions
    for angles in [(90, 0, 0), *map(tuple, rng.uniform(20, 90, (60, 3)))]:
        if canonical(angles) == (90, 90, 90):
            assert (draw_waves("smooth", 0, angles, 8000).directions == everything).all()
        else:
            cosines = np.cos(np.radians(angles))
            assert (cosines / np.linalg.norm(cosines) <= cosines).all()
            assert canonical(angles) == angles


@pytest.mark.parametrize("rho", [0.3, 0.45, 0.6])
def test_the_mesh_is_one_body_of_the_requested_density(rho):
    mesh = mesh_field(Field(uniform(rho)), 30)
    assert mesh.density == pytest.approx(rho, abs=0.015)
    solid = np.zeros((30, 30, 30), dtype=bool)
    solid[tuple(mesh.cells.T)] = True
    assert ndimage.label(solid)[1] == 1


def test_every_resolution_meshes_the_same_structure():
    field, grids = Field(uniform(0.4)), []
    for resolution in (20, 40):
        mesh, grid = mesh_field(field, resolution), np.zeros((resolution,) * 3)
        grid[tuple(mesh.cells.T)] = mesh.fraction
        grids.append(grid.reshape((20, resolution // 20) * 3).mean(axis=(1, 3, 5)).ravel())
    assert np.corrcoef(grids)[0, 1] > 0.93


@pytest.mark.parametrize("kind", KINDS)
def test_a_blend_of_nearly_equal_ends_is_the_uniform_field(kind):
    axis, structure = np.linspace(0, 1, 9), uniform(field=kind)
    blend = Field(replace(structure, top=(30.0, 30.0, 30.0 + 1e-9))).values(axis, axis, axis)
    np.testing.assert_allclose(blend, Field(structure).values(axis, axis, axis), atol=1e-9)


def test_a_graded_field_is_each_ends_own_field_at_the_plates():
    axis, top = np.linspace(0, 1, 9), (0.0, 10.0, 60.0)
    graded = Field(Structure(0.3, THIRTY, top)).values(axis, axis, axis)
    for layer, angles in ((0, THIRTY), (-1, top)):
        end = Field(uniform(angles=angles)).values(axis, axis, axis)
        np.testing.assert_allclose(graded[..., layer], end[..., layer], atol=1e-9)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("top", [(0.0, 40.0, 0.0), (45.0, 20.0, 0.0)], ids=["apart", "overlapping"])
def test_a_graded_field_keeps_unit_variance_at_every_height(kind, top):
    axis, heights = np.linspace(0, 1, 30), np.linspace(0, 1, 5)
    structure = Structure(0.3, (40.0, 0.0, 0.0), top, field=kind, waves=300)
    samples = [Field(replace(structure, seed=s)).values(axis, axis, heights) for s in range(1, 17)]
    np.testing.assert_allclose(np.square(samples).mean(axis=(0, 1, 2)), 1, atol=0.15)


def test_the_measured_density_follows_the_requested_profile_and_keeps_its_mean():
    structure = Structure(0.45, (60.0, 50.0, 10.0), (50.0, 30.0, 0.0), gradient=0.2, bulge=0.1)
    meshes = [mesh_field(Field(replace(structure, seed=seed)), 30) for seed in range(4)]
    slabs = np.mean([np.bincount(m.cells[:, 2] // 5, m.fraction) / 4500 for m in meshes], axis=0)
    # The parabola through the bottom, middle and top that the three variables describe.
    parabola = np.polyfit([0, 0.5, 1], np.array([0.35, 0.55, 0.55]) - 0.2 / 3, 2)
    np.testing.assert_allclose(slabs, np.polyval(parabola, (np.arange(6) + 0.5) / 6), atol=0.025)
    assert slabs.mean() == pytest.approx(0.45, abs=0.01)

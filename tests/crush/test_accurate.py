import importlib.util
import sys
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pytest

from mfbo_cli.crush.cut.mesh import cut_mesh
from mfbo_cli.crush.cut.solver import CutCrush
from mfbo_cli.crush.fingerprint import version
from mfbo_cli.crush.metrics import finish
from mfbo_cli.crush.schemes import make_mesh, start_crush
from mfbo_cli.crush.settings import CrushTest, Material, builtin_material
from mfbo_cli.design.levels import Level
from mfbo_cli.errors import EvaluationError
from mfbo_cli.geometry.density import with_density
from mfbo_cli.problems.base import Request
from mfbo_cli.problems.spinodoid import Settings, Spinodoid

ELASTIC = Material(density=1e-9, youngs_modulus=1000.0, poisson_ratio=0.0, hardening=((0.0, 1e6),))
DESIGN = {"rho": 0.4, "theta1": 40.0, "theta2": 30.0, "theta3": 20.0}


@dataclass
class Formula:
    """A shape from a function of x, y and z, which run from 0 to `side`."""

    function: object
    side: int = 1

    def depth(self, x, y, z):
        return self.function(*np.meshgrid(*(self.side * a for a in (x, y, z)), indexing="ij"))


def meshed(function, side):
    return cut_mesh(Formula(function, side), side)


def spinodoid(material="petg", **settings):
    settings = Settings(**{"scheme": "accurate", "wave_number": 6} | settings)
    return Spinodoid(settings, builtin_material(material))


def at(resolution, design=DESIGN):
    return Request(design, Level("any", 1, {"resolution": resolution}))


@pytest.mark.parametrize("seed", range(4))
def test_a_ball_has_its_volume_centre_and_inertia_wherever_it_lies(seed):
    rng = np.random.default_rng(seed)
    centre, radius = rng.uniform(3.5, 4.5, 3), rng.uniform(1.5, 3)
    mesh = meshed(lambda *x: radius - np.linalg.norm(np.stack(x, -1) - centre, axis=-1), 8)
    arms, volume = mesh.cells + mesh.centroid - centre, mesh.fraction.sum()
    inertia = np.tensordot(mesh.fraction, mesh.covariance + arms[:, None] * arms[..., None], 1)
    assert volume == pytest.approx(4 / 3 * np.pi * radius**3, rel=0.01)
    np.testing.assert_allclose(mesh.fraction @ arms / volume, 0, atol=0.005)
    np.testing.assert_allclose(inertia / volume / radius**2, np.eye(3) / 5, atol=0.002)


@pytest.mark.parametrize("scheme", ["accurate", "original"])
def test_a_mass_that_falls_on_a_block_stops_where_a_spring_would_stop_it(scheme):
    block = make_mesh(Formula(lambda x, y, z: 1 + 0 * x), 4, scheme, footprint=(1.5, 0.5))
    assert block.nodes.max(axis=0).tolist() == [6, 2, 4] and block.density == pytest.approx(0.75)
    crush = start_crush(block, ELASTIC, CrushTest(4, 2, 1e3, friction=0, mass_scaling=1))
    crush.plate_mass = 100 * 48
    crush.advance(2)
    frequency = (1000 * 12 / 4 / (100 * 48e-9)) ** 0.5
    assert crush.displacement == pytest.approx(1e3 / frequency, rel=0.02)
    assert crush.plate_history()[0][-1] == pytest.approx(np.pi / 2 / frequency, rel=0.03)


def hairpin(gap):
    """Two flat arms with `gap` between them at height 4.5, which are joined where x < 1."""
    return lambda x, y, z: np.maximum(np.abs(z - 4.5) - gap / 2, 1 - x)


def test_walls_that_share_a_cell_are_joined_only_where_their_solid_is():
    mesh = meshed(hairpin(0.5), 9)
    in_gap = mesh.corners[(mesh.cells == [5, 5, 4]).all(axis=1)]
    assert len(in_gap) == 2 and len(np.unique(in_gap)) == 16
    assert mesh.fraction.sum() == pytest.approx(9**3 - 8 * 9 * 0.5, rel=0.002)


@pytest.mark.parametrize("gap", [0.5, 1.3, 2.0])
def test_contact_begins_where_the_surfaces_are(gap):
    mesh = meshed(hairpin(gap), 9)
    is_upper = (mesh.cells[:, 2] + mesh.centroid[:, 2] > 4.5) & (mesh.cells[:, 0] > 3)
    overlaps = []
    for travel in (gap - 0.12, gap + 0.02):
        crush = CutCrush(mesh, ELASTIC, CrushTest())
        moved = np.unique(mesh.corners[is_upper])
        crush.nodes.positions[moved, 2] -= travel
        crush.add_forces()
        pairs = crush.contacts.pairs
        touching = pairs.cells[: crush.contacts.count][
            pairs.friction[: crush.contacts.count, 3] > 0
        ]
        overlaps.append(np.count_nonzero((mesh.cells[touching[:, :2], 0] > 3).all(axis=1)))
    assert overlaps == [0, 5 * 9]


def test_a_plate_meets_the_surface_and_not_the_cell():
    mesh = meshed(lambda x, y, z: 5.25 - z, 6)
    result = finish(CutCrush(mesh, ELASTIC, CrushTest(6, 1.5, 1e3, friction=0, mass_scaling=1)))
    assert result.force[result.displacement < 0.7].max() == 0
    assert result.force[result.displacement < 0.95].max() > 0
    # The surface layer is too soft across itself, so it may be lost, but no more than that.
    assert 0.95 * np.log(5 / 4.5) < result.force[-5:].mean() / 36_000 < np.log(5.25 / 4.5)


def test_a_rigid_rotation_loads_nothing_and_a_strain_leaves_no_net_force_or_couple():
    mesh = spinodoid().mesh(at(8))
    crush, count = CutCrush(mesh, ELASTIC, CrushTest()), len(mesh.nodes)
    positions, forces = crush.nodes.positions[:count, :3], crush.nodes.forces[:count, :3]
    for angle in np.linspace(0, 2, 21):
        cos, sin = np.cos(angle), np.sin(angle)
        positions[:] = mesh.nodes @ np.array([[cos, 0, sin], [0, 1, 0], [-sin, 0, cos]])
        forces[:] = 0
        crush.add_forces()
        assert np.abs(forces).max() < 1e-4
    positions += np.random.default_rng(0).normal(0, 0.01, positions.shape)
    crush.add_forces()
    scale = np.abs(forces).sum()
    assert scale > 1
    np.testing.assert_allclose(forces.sum(axis=0) / scale, 0, atol=1e-5)
    np.testing.assert_allclose(np.cross(positions, forces).sum(axis=0) / scale, 0, atol=1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_no_vibration_is_faster_than_the_safe_step_allows_for(seed):
    """Each mode is driven as the limiting step would drive it, with the slips lagging behind."""
    problem = spinodoid(seed=seed, stepping="safe", linear_viscosity=0, quadratic_viscosity=0)
    crush = problem.crush(at(12))
    positions, forces = (table[: len(crush.mesh.nodes)] for table in crush.nodes[:2])
    rest, mode = positions[:, :3].copy(), np.random.default_rng(seed).normal(size=(len(forces), 3))
    for _ in range(60):
        mode *= 1e-2 / np.abs(mode).max()
        positions[:, :3], forces[:] = rest + mode, 0
        crush.add_forces()
        quotient = -(mode * forces[:, :3]).sum() / (forces[:, 3:] * mode**2).sum()
        mode = forces[:, :3] / forces[:, 3:]
    assert 0.5 < quotient < 1


@pytest.fixture(scope="module")
def walls():
    path = Path(__file__).parents[2] / "scripts" / "benchmarking" / "solver_walls.py"
    spec = importlib.util.spec_from_file_location(path.stem, path)
    module = sys.modules[path.stem] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


@pytest.mark.parametrize(
    ("load", "degrees", "thickness"),
    [
        ("stretching", 30, 1),
        ("bending", 0, 1),
        ("bending", 30, 1),
        ("bending", 45, 2),
        ("buckling", 0, 1),
        ("plastic_moment", 30, 2),
    ],
)
def test_a_thin_wall_meets_its_closed_form(walls, load, degrees, thickness):
    assert getattr(walls, load)(walls.Wall(degrees, thickness, 0.3)) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize(
    ("stepping", "name", "values"),
    [
        ("safe", "accurate-2", {"petg": (165482, 7563), "petg_full": (383607, 16300)}),
        ("fast", "accurate-3", {"petg": (161730, 7378), "petg_full": (379344, 16101)}),
    ],
)
def test_the_scheme_gives_the_values_that_its_version_stands_for(stepping, name, values):
    """If this fails by design, give the scheme a new version: users' caches hold the old values."""
    assert version("accurate", stepping) == name
    for material, expected in values.items():
        result = finish(spinodoid(material, stepping=stepping).crush(at(12)))
        assert (result.energy, result.peak) == pytest.approx(expected, rel=5e-3)
        assert abs(result.health["energy_balance"]) < 0.01


@pytest.mark.parametrize(
    ("arguments", "scheme"),
    [([], "accurate"), (["study.yaml"], "accurate"), (["experiment=paper"], "original")],
)
def test_a_new_study_is_accurate_unless_it_is_the_papers(mfbo, arguments, scheme):
    Path("study.yaml").write_text("problem: {kind: spinodoid}\n")
    folder = mfbo("sample", *arguments, "sampler.n=2").folder
    assert f"scheme: {scheme}" in (folder / "config.yaml").read_text()


@pytest.mark.parametrize(
    "arguments",
    [
        [],
        ["problem=gyroid"],
        ["problem=cellular"],
        ["honeycomb.yaml", "space=lattice"],
        ["problem=shell_spinodoid"],
    ],
)
def test_a_new_study_of_any_family_takes_fast_steps(mfbo, arguments):
    Path("honeycomb.yaml").write_text("problem: {kind: honeycomb}\n")
    assert "stepping: fast" in mfbo("sample", *arguments, "--cfg", "job").out


def test_solvers_share_a_cached_result_only_if_they_give_the_same():
    accurate, fast, original, same = (
        spinodoid(scheme=scheme, stepping=stepping).identity(at(12))
        for scheme in ("accurate", "original")
        for stepping in ("safe", "fast")
    )
    assert accurate != fast != original != accurate and original == same


def test_narrow_cones_have_the_density_asked_for_or_fail_for_that_reason():
    narrow, outcomes = {"rho": 0.3, "theta1": 2.0, "theta2": 2.0, "theta3": 2.0}, []
    for seed in range(6):
        try:
            outcomes.append(spinodoid(seed=seed, wave_number=8).mesh(at(16, narrow)).density)
        except EvaluationError as error:
            assert "density" in str(error) and error.repeatable
    assert outcomes == pytest.approx([0.3] * max(len(outcomes), 2), abs=0.01)


def test_layers_that_never_join_are_refused():
    layers = Formula(lambda x, y, z: np.cos(8 * np.pi * z))
    with pytest.raises(EvaluationError, match=r"no connected body has the density 0.30"):
        with_density(layers, 0.3, 48)


def test_a_shape_with_no_solid_has_no_elements():
    assert len(meshed(lambda x, y, z: -1 - x, 4).cells) == 0


def test_a_full_cube_absorbs_what_the_published_one_does():
    problem = spinodoid()
    assert finish(problem.crush(at(10, DESIGN | {"rho": 1.0}))).energy == pytest.approx(
        1_747_053, rel=0.02
    )


def test_the_whole_material_is_the_published_one_at_five_times_the_stiffness(petg):
    full = builtin_material("petg_full")
    np.testing.assert_allclose([full.youngs, full.shear], [5 * petg.youngs, 5 * petg.shear])
    elastic = {key: getattr(petg, key) for key in ("name", "youngs_modulus", "shear_modulus")}
    assert replace(full, **elastic) == petg

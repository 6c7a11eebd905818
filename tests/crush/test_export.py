import shutil
import subprocess
from itertools import pairwise
from xml.etree import ElementTree

import meshio
import numpy as np
import pytest

from mfbo_cli.crush.decks import abaqus_deck, calculix_deck, calculix_forces
from mfbo_cli.crush.export import write_stl
from mfbo_cli.crush.frames import film, record
from mfbo_cli.crush.mesh import mesh_voxels
from mfbo_cli.crush.metrics import finish
from mfbo_cli.crush.settings import CrushTest, Material
from mfbo_cli.crush.solver import Crush
from mfbo_cli.geometry.spinodoid import Field, Structure
from mfbo_cli.geometry.surface import triangulate

needs_calculix = pytest.mark.skipif(not shutil.which("ccx"), reason="CalculiX's ccx is not here")

DESIGN = "export.design={theta1:45,theta2:45,theta3:5,rho:0.5}"
SMALL = (
    "problem.wave_number=4",
    "fidelity.levels.low.resolution=6",
    "fidelity.levels.high.resolution=8",
    "export.surface_resolution=20",
    "export.frames=3",
)


def enclosed_volume(vertices, triangles):
    return np.linalg.det(vertices[triangles].astype(float)).sum() / 6


def run_calculix(deck, test):
    subprocess.run(["ccx", "-i", deck.stem], cwd=deck.parent, check=True, capture_output=True)
    return calculix_forces(deck.with_suffix(".dat").read_text(), test)


@pytest.mark.parametrize(
    ("rho", "angles"),
    [(0.3, (30, 30, 30)), (0.5, (90, 0, 0)), (0.6, (10, 10, 0)), (1.0, (9, 9, 9))],
)
def test_the_stl_is_watertight_faces_outwards_and_holds_the_right_volume(tmp_path, rho, angles):
    field = Field(Structure(rho, angles, angles, wave_number=10))
    write_stl(tmp_path / "a.stl", *triangulate(field, 48, size=40.0))
    read = meshio.read(tmp_path / "a.stl")
    triangles = read.cells_dict["triangle"].astype(np.int64)
    starts, ends = triangles.ravel(), np.roll(triangles, 1, axis=1).ravel()
    edges, reversed_edges = (a * len(read.points) + b for a, b in ((starts, ends), (ends, starts)))
    assert len(np.unique(edges)) == len(edges)
    assert (np.sort(edges) == np.sort(reversed_edges)).all()
    assert enclosed_volume(read.points, triangles) / 40**3 == pytest.approx(rho, abs=0.035)
    np.testing.assert_allclose(
        [read.points.min(axis=0), read.points.max(axis=0) - 40], 0, atol=1e-4
    )


def test_a_film_has_the_outer_faces_and_follows_the_plate(petg):
    mesh = mesh_voxels(np.ones((4, 4, 4), dtype=bool))
    shown = film(mesh, record(Crush(mesh, petg, CrushTest()), 3))
    assert shown.quads.shape == (6 * 16, 4)
    triangles = np.concatenate([shown.quads[:, :3], shown.quads[:, [0, 2, 3]]])
    assert enclosed_volume(shown.positions[0], triangles) == pytest.approx(40**3)
    np.testing.assert_allclose(shown.displacements, [0, 10, 20], atol=0.3)
    np.testing.assert_allclose(shown.positions[..., 2].max(axis=1), 40 - shown.displacements, 1e-5)
    assert shown.stress[0].max() == 0
    assert 60 < np.median(shown.stress[-1]) < 106.5


def test_taking_frames_does_not_change_the_result(petg):
    mesh = mesh_voxels(np.ones((3, 3, 6), dtype=bool))
    filmed = Crush(mesh, petg, CrushTest())
    record(filmed, 7)
    assert finish(filmed).energy == finish(Crush(mesh, petg, CrushTest())).energy


@needs_calculix
def test_the_force_curve_of_a_notched_block_matches_calculix(tmp_path):
    solid = np.ones((8, 4, 12), dtype=bool)
    solid[4:, :, 3:-3] = False
    mesh, test = mesh_voxels(solid), CrushTest(crush_distance=4, friction=10)
    material = Material(density=1.27e-9, youngs_modulus=2000.0, hardening=((0, 40.0), (1, 140.0)))
    (tmp_path / "a.inp").write_text(calculix_deck(mesh, material, test))
    displacements, theirs = run_calculix(tmp_path / "a.inp", test)
    result = finish(Crush(mesh, material, test))
    ours = np.interp(displacements, result.displacement, result.force)
    assert np.trapezoid(ours, displacements) == pytest.approx(
        np.trapezoid(theirs, displacements), rel=0.05
    )
    assert np.sqrt(np.mean((ours - theirs) ** 2)) < 0.08 * theirs.mean()


def test_the_abaqus_deck_states_the_published_model(petg):
    lines = abaqus_deck(mesh_voxels(np.ones((2, 2, 2), dtype=bool)), petg, CrushTest()).splitlines()
    after = dict(pairwise(lines))
    assert "not been run" in after["*HEADING"]
    assert after["*ELASTIC, TYPE=ENGINEERING CONSTANTS"] == (
        "207.843, 193.665, 193.665, 0.3, 0.3, 0.3, 79.94, 74.487"
    )
    assert after["*POTENTIAL"] == "0.8713, 1.0399, 0.7577, 0.866, 1, 1"
    assert (after["*PLASTIC"], after["*DENSITY"]) == ("56.1, 0", "2.54e-09")
    assert after["*BOUNDARY, TYPE=VELOCITY"] == "UPPER, 3, 3, -10000"
    assert after["*DYNAMIC, EXPLICIT"] == ", 0.002"
    (controls,) = (line for line in lines if line.startswith("*SECTION CONTROLS, NAME=CRUSHING"))
    assert "DISTORTION CONTROL=YES" in controls and "HOURGLASS=ENHANCED" in controls
    assert all("CONTROLS=CRUSHING" in line for line in lines if line.startswith("*SOLID SECTION"))


def test_the_calculix_deck_hardens_as_the_hill_material_does_along_axis_3(specimen):
    material = Material(1e-9, 1e5, ((0, 20.0), (1, 420.0)), 0.49, hill_ratios=(0.5,) * 6)
    cell = specimen(material)
    lines = calculix_deck(cell.mesh, material, CrushTest()).splitlines()
    first = lines.index("*PLASTIC") + 1
    stresses, strains = np.loadtxt(lines[first : first + 2], delimiter=",").T
    for strain in np.linspace(0, 0.2, 200):
        cell.deform(np.diag(np.exp([strain / 2, strain / 2, -strain])))
    along_axis_3 = cell.stress[0, 0] - cell.stress[0, 2]
    assert along_axis_3 == pytest.approx(np.interp(0.2, strains, stresses), rel=0.01)


@pytest.mark.slow
def test_export_writes_frames_of_the_crush_that_simulate_runs(mfbo, tmp_path):
    done = mfbo("export", DESIGN, *SMALL)
    entries = [e.attrib for e in ElementTree.parse(done.folder / "crush.pvd").iter("DataSet")]
    frames = [meshio.read(done.folder / entry["file"]) for entry in entries]
    assert [round(frame.points[:, 2].max()) for frame in frames] == [40, 30, 20]
    assert frames[-1].cell_data["von_mises"][0].max() > 40
    assert meshio.read(done.folder / "structure.stl").points.max() == pytest.approx(40)

    designs = f"designs={done.folder / 'samples.csv'}"
    (row,) = mfbo("simulate", designs, "space=rho_theta", "levels=[high]", *SMALL[:3]).rows()
    curve = np.loadtxt(done.folder / "force.csv", delimiter=",", skiprows=1)
    assert np.trapezoid(curve[:, 1], curve[:, 0]) == pytest.approx(float(row["energy"]))


@needs_calculix
def test_calculix_runs_the_exported_deck_to_its_end(mfbo):
    done = mfbo("export", DESIGN, *SMALL, "export.formats=[calculix]")
    displacements, forces = run_calculix(done.folder / "calculix.inp", CrushTest())
    assert displacements[-1] == pytest.approx(20)
    assert forces.mean() > 1000
    assert not (done.folder / "structure.stl").exists()


@pytest.mark.slow
def test_export_takes_a_runs_recommendation_and_its_problem(mfbo):
    budget = ("budget.initial=4", "budget.optimize=1", "workers=1")
    found = mfbo("optimize", *SMALL[:3], "problem.size=50", *budget)
    done = mfbo("export", found.folder, "export.formats=[stl]", SMALL[3])
    (row,) = done.rows("samples.csv")
    design = found.json("recommendation.json")["design"]
    assert {name: float(row[name]) for name in design} == design
    assert meshio.read(done.folder / "structure.stl").points.max() == pytest.approx(50)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "no run was given"),
        (["export.design={theta_1:45}"], "Did you mean 'theta1'"),
        (["export.design={theta1:95}"], "export.design.theta1 must be from 0 to 90"),
        (["export.design={theta1:0,theta2:0,theta3:0}"], "admit no wave"),
        ([DESIGN, "export.level=hihg"], "Did you mean 'high'"),
        ([DESIGN, "export.frames=1"], "export.frames"),
        (["problem=branin"], "no structure to export"),
    ],
)
def test_export_refuses_bad_input_with_the_remedy(mfbo, arguments, message):
    assert message in mfbo("export", *arguments, status=2).err

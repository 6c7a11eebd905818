import re
from pathlib import Path

import numpy as np
import pytest
import trimesh

from mfbo_cli.config.compose import compose_job
from mfbo_cli.config.study import Study
from mfbo_cli.errors import InputError
from mfbo_cli.geometry import solid
from mfbo_cli.geometry.inspection import Inspection
from mfbo_cli.geometry.stl import read_stl
from mfbo_cli.problems import part
from mfbo_cli.problems.base import Request

COARSE = {"levels": {"high": {"resolution": 10}}}
TUBE = """
import numpy as np
def tube(x, y, z, wall):
    return abs(np.hypot(x - 10, y - 10) - 7) - wall / 2
"""


@pytest.fixture(autouse=True)
def few_samples(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(solid, "SAMPLES", 60)
    monkeypatch.setattr(part, "_INSPECTION_SAMPLES", 48)


def study_of(problem, **sections):
    sections = {"problem": {"kind": "part", **problem}, "fidelity": COARSE, **sections}
    return Study.from_config(compose_job("simulate", sections, []).config)


def request_of(study):
    return Request(study.space.centre, study.levels.target)


def test_the_depth_of_a_sphere_is_the_distance_from_it():
    sphere = trimesh.creation.icosphere(4, 0.5).apply_translation([0.5] * 3)
    axis = np.linspace(0.03, 0.97, 23)
    true = 0.5 - np.sqrt(sum((place - 0.5) ** 2 for place in np.ix_(axis, axis, axis)))
    depth = solid.Solid(sphere.triangles, (1, 1)).depth(axis, axis, axis)
    assert np.abs(depth - true)[np.abs(true) < 0.02].max() < 0.002
    assert np.abs(depth - true).max() < 0.015


@pytest.mark.parametrize(("axis", "height"), [("z", 31.0), ("x", 20.0)])
def test_a_tube_in_any_box_has_its_volume_and_its_wall(axis, height):
    tube = trimesh.creation.annulus(7, 10, 31, sections=64).apply_translation([50, -9, 3])
    tube.apply_scale(1e-3).export("tube.stl")
    study = study_of({"path": "tube.stl", "unit": "m", "axis": axis})
    problem, request = study.problem, request_of(study)
    assert (problem.test.size, problem.test.crush_distance) == (height, height / 2)
    assert problem.mesh(request).density * height**3 == pytest.approx(tube.volume * 1e9, rel=0.01)
    assert np.median(problem.walls(request.design)) * height == pytest.approx(3, rel=0.03)


def test_a_block_yields_at_the_yield_stress_whatever_its_box():
    trimesh.creation.box([27, 13, 20]).export("block.stl")
    material = {"density": 1e-9, "youngs_modulus": 3000, "hardening": [[0, 30]]}
    study = study_of({"path": "block.stl", "friction": 0, "crush_distance": 1}, material=material)
    outcome = study.problem.evaluate(request_of(study), Path())
    assert outcome.curves["force"][-20] == pytest.approx(30 * 27 * 13 / 0.955, rel=0.05)
    assert outcome.outputs["density"] == pytest.approx(1, abs=0.005)
    assert outcome.outputs["ea"] == pytest.approx(1, abs=0.03)


def test_an_stl_reads_alike_however_it_was_saved():
    box = trimesh.creation.box([10.5, 20, 30])
    text, binary = box.export(file_type="stl_ascii"), box.export(file_type="stl")
    mixed = trimesh.Trimesh(box.vertices, np.vstack([box.faces[:5, ::-1], box.faces[5:]]))
    for data in [
        binary,
        b"solid box".ljust(80) + binary[80:] + b"\0\0",
        mixed.export(file_type="stl"),
        text.upper().replace("\n", "\r\n").encode("utf-16"),
        text.replace(".", ",").replace("solid", "solid vertex Träger", 1).encode("cp1252"),
    ]:
        Path("a.stl").write_bytes(data)
        assert abs(np.linalg.det(read_stl(Path("a.stl"))).sum()) / 6 == pytest.approx(6300)


def test_a_bad_stl_is_refused_with_its_fault():
    box = trimesh.creation.box([10, 20, 30])
    text, binary = box.export(file_type="stl_ascii"), box.export(file_type="stl")
    apart = box + box.copy().apply_translation([15, 0, 0])
    for data, message in [
        (trimesh.Trimesh(box.vertices, box.faces[1:]).export(file_type="stl"), "is open: 3 edges"),
        (binary[:-30], "cut short"),
        (text[: len(text) // 2].encode(), "cut short|is open"),
        (text.replace("15.0", "abc", 1).encode(), "not three numbers"),
        (b"", "no triangles"),
        (box.copy().apply_scale(1e-3).export(file_type="stl"), "0.03 mm long.*problem.unit"),
        (box.copy().apply_scale([1, 1, 10]).export(file_type="stl"), "at most 20 times"),
        (apart.export(file_type="stl"), "50% of the part is not joined"),
    ]:
        Path("bad.stl").write_bytes(data)
        with pytest.raises(InputError, match=message):
            _ = study_of({"path": "bad.stl"}).problem


def test_a_function_takes_the_variables_and_an_edit_changes_its_results():
    Path("shape.py").write_text(TUBE)
    problem = {"function": "shape.py:tube", "size": 30, "width": 20, "depth": 20}
    space = {"variables": {"wall": {"low": 2, "high": 4}}}
    study = study_of(problem, space=space)
    mesh, before = study.problem.mesh(request_of(study)), study.problem.identity(request_of(study))
    assert mesh.density * 30**3 == pytest.approx(2 * np.pi * 7 * 3 * 30, rel=0.01)
    assert not study.problem_settings.runs_unknown_code(Path.cwd())
    Path("shape.py").write_text(TUBE.replace("7", "6"))
    assert study.problem_settings.runs_unknown_code(Path.cwd())
    assert study_of(problem, space=space).problem.identity(request_of(study)) != before


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("def tube(x, y, z): ...", r"must take \(x, y, z, wall\)"),
        ("def tube(x, y, z, wall): return x < wall", "negative in the solid"),
        ("import math\ndef tube(x, y, z, wall): return math.sin(x)", "failed on arrays"),
    ],
)
def test_a_bad_function_is_refused(code, message):
    Path("shape.py").write_text(code)
    with pytest.raises(InputError, match=message):
        _ = study_of(
            {"function": "shape.py:tube"}, space={"variables": {"wall": {"fixed": 1}}}
        ).problem


def test_a_hollow_ball_has_its_wall_and_its_void():
    class Ball:
        def depth(self, *axes):
            return 0.04 - np.abs(np.sqrt(sum((a - 0.5) ** 2 for a in np.ix_(*axes))) - 0.34)

    found = Inspection(Ball(), 50, (1, 1))
    assert np.quantile(found.thicknesses(), [0.01, 0.99]) == pytest.approx(0.08, rel=0.03)
    assert found.voids() == pytest.approx([4 / 3 * np.pi * 0.3**3], rel=0.03)


@pytest.mark.slow
def test_an_exported_stl_gives_its_energy_as_a_part(mfbo):
    level = ("levels=low", "workers=1", "fidelity.levels.low.resolution=12")
    gyroid = ("problem=gyroid", "space.variables.cells.low=1")
    own = mfbo("simulate", *gyroid, "design={cells:1}", *level)
    design = "export.design={cells:1,rho_gradient:0,rho_bulge:0}"
    written = mfbo(
        "export", *gyroid, design, "export.formats=[stl]", "export.surface_resolution=50"
    )
    thinnest = float(re.search(r"thinnest\s+wall\s+is\s+(\S+)", written.out)[1])
    assert thinnest == pytest.approx(0.3 / 3.09 * 40, rel=0.15) and "void" not in written.out
    path = f"problem.path={written.folder / 'structure.stl'}"
    (row,) = mfbo("simulate", "problem=part", path, *level).rows()
    assert "The study is ready" in mfbo("check", "problem=part", path, level[-1]).out
    assert (mfbo("report").folder / "report.html").exists()
    assert float(row["energy"]) == pytest.approx(float(own.rows()[0]["energy"]), rel=0.05)
    assert "nothing to search" in mfbo("optimize", "problem=part", path, status=2).err

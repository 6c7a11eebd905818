from dataclasses import asdict, replace

import numpy as np
import pytest

from mfbo_cli.crush import solution
from mfbo_cli.crush.settings import builtin_material
from mfbo_cli.report.content import Note, Showcase
from mfbo_cli.report.raster import framing, render
from mfbo_cli.report.record import Record
from mfbo_cli.report.structure import (
    MAX_SOLVE_SECONDS,
    density_warning,
    force_chart,
    structure_blocks,
)
from mfbo_cli.runs.folder import Run
from mfbo_cli.tables.write import write_table

CUBE = np.array([[x, y, z] for z in (0, 1) for y in (0, 1) for x in (0, 1)], dtype=float)
QUADS = np.array(
    [[0, 4, 6, 2], [1, 3, 7, 5], [0, 1, 5, 4], [2, 6, 7, 3], [0, 2, 3, 1], [4, 5, 7, 6]]
)
RED, GREEN, BLUE = np.eye(3)


def area(picture, channel):
    pixels = np.asarray(picture).astype(int)
    return int((2 * pixels[..., channel] > pixels.sum(axis=-1)).sum())


@pytest.mark.parametrize("as_triangles", [False, True])
def test_a_cubes_faces_cover_their_projected_areas(as_triangles):
    faces, colours = QUADS, np.array([RED, RED, GREEN, GREEN, BLUE, BLUE])
    if as_triangles:
        faces, colours = np.vstack([QUADS[:, :3], QUADS[:, [0, 2, 3]]]), np.vstack([colours] * 2)
    frame = framing(CUBE)
    picture = render(CUBE, faces, colours, frame, 200)
    areas = np.array([area(picture, channel) for channel in range(3)]) * (frame[1] / 200) ** 2
    # They are the components of the direction of view, a unit vector.
    assert np.linalg.norm(areas) == pytest.approx(1, abs=0.03)
    assert areas.min() > 0.2


def test_a_body_hides_one_inside_it():
    vertices, faces = np.vstack([CUBE, 0.45 + 0.1 * CUBE]), np.vstack([QUADS, QUADS + 8])
    picture = render(vertices, faces, np.repeat([RED, GREEN], 6, axis=0), framing(CUBE), 100)
    assert area(picture, 0) > 1000 and area(picture, 1) == 0


@pytest.fixture
def spinodoid(write_run):
    def write(density=0.5, **sections):
        angles = {name: {"low": 0, "high": 90} for name in ("theta1", "theta2", "theta3")}
        designs = [{"theta1": a, "theta2": 20, "theta3": 20, "rho": 0.5} for a in (20, 30, 40)]
        phases, values = ("initial", "initial", "optimize"), (1.0, 2.0, 3.0)
        results = [{"ea": value, "mass": density * 1.27e-9 * 40**3} for value in values]
        rows = list(zip(designs, ["fine"] * 3, results, phases, strict=True))
        study = {
            "problem": {"kind": "spinodoid", "waves": 10, "wave_number": 3},
            "space": {"variables": angles | {"rho": {"fixed": 0.5}}},
            "fidelity": {"levels": {"fine": {"cost": 1, "resolution": 100}}},
            "objective": {"name": "ea"},
        }
        return Record(write_run(rows, **study | sections))

    return write


def test_a_slow_crush_is_not_solved_again_but_the_structure_is_drawn(spinodoid):
    record = spinodoid()
    assert record.evaluations[0].seconds > MAX_SOLVE_SECONDS
    showcase, note = structure_blocks(record, in_full=True)
    assert isinstance(showcase, Showcase) and showcase.crush is None
    assert len(showcase.surface[1]) > 1000
    assert isinstance(note, Note) and "mfbo export" in note.text


@pytest.mark.slow
def test_the_crush_is_drawn_from_the_solve_that_the_run_paid_for(mfbo, monkeypatch):
    small = ("problem.wave_number=4", "fidelity.levels.low.resolution=8", "levels=high")
    small += ("fidelity.levels.high.resolution=12", "problem.crush_distance=8", "workers=1")
    run = mfbo("simulate", "sampler=sobol", "sampler.n=4", *small)
    best = max(run.rows(), key=lambda row: float(row["ea"] or 0))
    (film,) = run.folder.rglob("*.npz")
    assert film.name == f"{best['id']}-high.npz" and not any(run.folder.glob("evaluations/*"))

    def gallery():
        return next(structure_blocks(Record(Run(run.folder)), in_full=True)).crush

    with monkeypatch.context() as patch:
        patch.delattr(solution, "solve")
        kept = gallery()
    film.write_bytes(film.read_bytes()[:999])
    solved = gallery()
    assert "own solve" in kept.caption and "Solved again" in solved.caption
    for (label, picture), (same, again) in zip(kept.pictures, solved.pictures, strict=True):
        difference = np.abs(np.asarray(picture).astype(int) - np.asarray(again))
        assert label == same and difference.mean() < 1


def test_a_lost_material_table_costs_the_pictures_only(spinodoid):
    material = asdict(replace(builtin_material(), hardening="moved.csv"))
    (note,) = structure_blocks(spinodoid(material=material), in_full=True)
    assert "cannot be drawn" in note.text and "moved.csv" in note.text


def test_the_force_curves_are_those_of_the_best_and_of_the_initial_best(spinodoid):
    record = spinodoid()
    (record.run.path / "curves").mkdir()
    for label in range(3):
        rows = [{"displacement": step, "force": step * label} for step in (0, 10)]
        write_table(record.run.path / f"curves/{label}-fine.csv", list(rows[0]), rows)
    (chart,) = force_chart(record)
    curves = {line.name: line.y for line in chart.panels[0].marks}
    assert curves == {"best of the initial design": [0, 10], "best": [0, 20]}


def test_a_winner_that_is_heavier_than_asked_is_warned_of(spinodoid):
    real = asdict(builtin_material("petg_full"))
    assert not list(density_warning(spinodoid(density=0.52, material=real)))
    (warning,) = density_warning(spinodoid(density=0.65, material=real))
    assert "density is 0.65, not the 0.50" in warning


def test_the_soft_published_material_is_named_as_such(spinodoid):
    (warning,) = density_warning(spinodoid())
    assert "fifth of its real modulus" in warning and "petg_full" in warning

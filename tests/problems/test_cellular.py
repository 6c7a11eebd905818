from dataclasses import replace

import numpy as np
import pytest

from mfbo_cli.crush.metrics import finish
from mfbo_cli.crush.settings import builtin_material
from mfbo_cli.design.levels import Level
from mfbo_cli.errors import EvaluationError
from mfbo_cli.geometry.series import Series
from mfbo_cli.geometry.sheets import Sheet, SheetShape, shell_field
from mfbo_cli.problems import spinodoid
from mfbo_cli.problems.base import Request
from mfbo_cli.problems.cellular import Cellular, Settings

AXIS = (np.arange(67) + 0.5) / 67
WALLS = Level("low", 1, {"resolution": 8, "wall_cells": 1})
DESIGN = {"rho": 0.3, "cells": 2, "theta1": 40, "theta2": 30, "theta3": 20}


def problem(kind="cellular", **settings):
    return Cellular(Settings(kind=kind, **settings), builtin_material())


def test_a_series_gives_its_formula_and_the_distance_from_a_plane():
    x, y, z = np.ix_(*[AXIS * 2 * np.pi * 1.5] * 3)
    series = Series.of(lambda x, y, z: np.sin(x) * np.cos(y) + np.sin(z), 1.5)
    assert np.allclose(
        series.values(AXIS, AXIS, AXIS), np.sin(x) * np.cos(y) + np.sin(z), atol=1e-5
    )
    near = AXIS / 10
    distance = Series.of(lambda x, y, z: np.sin(x + z), 1).distance(near, near[:1], near)
    assert np.allclose(distance[:, 0], (near[:, None] + near) / np.sqrt(2), atol=1e-6)


# The area of the middle surface in a cell of unit width: Schoen's, and a regular hexagon's.
@pytest.mark.parametrize(
    ("family", "area"), [("gyroid", 3.0917), ("diamond", 3.8377), ("honeycomb", 2)]
)
def test_a_thin_wall_times_the_known_area_is_the_density(family, area):
    cells = 7 if family == "honeycomb" else 1
    shape = SheetShape(Sheet(family, cells, wall=0.03 / cells))
    counts = (1000, 1000, 1) if family == "honeycomb" else (100, 100, 100)
    x, y, z = ((np.arange(n) + np.random.default_rng(n).random(n)) / n for n in counts)
    assert (shape.depth(x, y, z) > 0).mean() == pytest.approx(0.03 * area, rel=0.04)


def test_a_shells_field_has_the_published_spectrum():
    axis = np.arange(16) / 16
    values = shell_field((0, 25, 50), 5, seed=3).values(axis, axis, axis)
    power = np.abs(np.fft.fftn(values)) ** 2

    def published(*k):
        length = np.linalg.norm(k)
        off = np.degrees(np.arccos(np.abs(k) / length))
        cones = sum(1 + np.tanh(-0.175 * (off[i] - t)) for i, t in ((1, 25), (2, 50)))
        return np.exp(-0.5 * ((length - 5) / 0.3) ** 2) * cones

    assert values.var() == pytest.approx(1, rel=1e-4)
    for k in [(0, 4, 3), (3, -4, 0), (1, 1, 5), (4, 0, 2)]:
        assert power[k] / power[0, 0, 5] == pytest.approx(
            published(*k) / published(0, 0, 5), rel=1e-2
        )


@pytest.mark.parametrize("family", ["shell_spinodoid", "gyroid", "diamond", "honeycomb"])
def test_the_mesh_has_the_density_and_the_grading(family):
    design = DESIGN | {"family": family, "rho": 0.35, "rho_gradient": 0.2}
    mesh = problem().mesh(Request(design, WALLS))
    heights = (mesh.cells[:, 2] + mesh.centroid[:, 2]) / mesh.resolution
    assert mesh.density == pytest.approx(0.35, abs=0.005)
    # A linear profile puts the centre of mass a twelfth of gradient / rho above the middle.
    assert np.average(heights, weights=mesh.fraction) - 0.5 == pytest.approx(
        0.2 / 0.35 / 12, abs=0.012
    )


def test_the_imperfection_has_its_stated_size_and_follows_the_seed():
    perfect = Sheet("gyroid", 4, wall=0.02)
    flawed = replace(perfect, imperfection=0.01)
    true, one, other = (
        SheetShape(sheet).depth(AXIS, AXIS, AXIS)
        for sheet in (perfect, flawed, replace(flawed, seed=1))
    )
    surface = np.abs(true) < 0.002
    assert (one - true)[surface].std() == pytest.approx(0.01 / 4, rel=0.05)
    assert abs(np.corrcoef((one - true)[surface], (other - true)[surface])[0, 1]) < 0.3


def test_a_level_resolves_the_walls_or_says_that_they_are_too_thin():
    shell = problem("shell_spinodoid")
    design = {"wall": 0.025, "theta1": 40, "theta2": 30, "theta3": 20}
    assert shell.resolution(Request(design, WALLS)) == 40
    with pytest.raises(EvaluationError, match="1 mm is too thin for resolution 20: it needs 30"):
        shell.mesh(Request(design, Level("low", 1, {"resolution": 20})))


def test_a_family_shares_its_results_with_its_own_problem():
    level = Level("low", 1, {"resolution": 20})
    solid = spinodoid.Spinodoid(spinodoid.Settings(scheme="accurate"), builtin_material())
    for family, own in [("spinodoid", solid), ("gyroid", problem("gyroid"))]:
        among_all = problem().identity(Request(DESIGN | {"family": family}, level))
        assert among_all == own.identity(Request(DESIGN, level))


@pytest.mark.slow
def test_a_honeycomb_yields_at_its_area_times_the_yield_stress():
    steel = replace(builtin_material("aluminium"), hardening=((0.0, 200.0),))
    test = Settings(kind="honeycomb", crush_distance=1.0, speed=5000, imperfection=0, friction=0)
    force = np.median(finish(Cellular(test, steel).crush(Request(DESIGN, WALLS))).force[50:])
    assert force == pytest.approx(0.3 * 40**2 * 200, rel=0.05)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("problem=gyroid space=theta", "lacks cells"),
        ("problem=gyroid space.variables.cells.high=40", "cells.high must be from 1 to 12"),
        ("problem=gyroid +space.variables.theta1.fixed=4", "theta1 is not a variable"),
        ("problem=shell_spinodoid +space.variables.wall.fixed=0.03", "`wall` sets its density"),
        ("problem=cellular space=lattice", "lacks family"),
        ("problem=diamond problem.imperfection=1", "problem.imperfection must be"),
        ("problem=diamond fidelity.levels.low.wall_cells=two", "low.wall_cells must be a number"),
    ],
)
def test_bad_input_is_refused(mfbo, arguments, message):
    assert message in " ".join(mfbo("simulate", *arguments.split(), status=2).err.split())

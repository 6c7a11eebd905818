"""The solid that an STL bounds follows from its geometry, whichever way its facets face."""

from pathlib import Path

import numpy as np
import pytest
import trimesh

from mfbo_cli.config.compose import compose_job
from mfbo_cli.config.study import Study
from mfbo_cli.errors import InputError
from mfbo_cli.geometry import solid
from mfbo_cli.geometry.stl import read_surface
from mfbo_cli.problems import part
from mfbo_cli.problems.base import Request


@pytest.fixture(autouse=True)
def few_samples(monkeypatch):
    monkeypatch.setattr(solid, "SAMPLES", 40)
    monkeypatch.setattr(part, "_INSPECTION_SAMPLES", 40)


def box(sides, centre=(0, 0, 0)):
    return np.array(trimesh.creation.box(np.broadcast_to(sides, 3)).triangles) + centre


def save(facets):
    trimesh.Trimesh(**trimesh.triangles.to_kwargs(facets), process=False).export("part.stl")
    return Path("part.stl")


def share_of_box(facets):
    """Of the cube of 40 about the origin."""
    triangles = read_surface(save(facets)).triangles / 40 + 0.5
    axis = (np.arange(40) + 0.5) / 40
    return (solid.Solid(triangles, (1, 1)).depth(axis, axis, axis) > 0).sum() / 40**3


SOLIDS = {
    "a cavity": ([box(40), box(32)], 40**3 - 32**3),
    "an island in a cavity": ([box(40), box(32), box(10)], 40**3 - 32**3 + 10**3),
    "two cavities": ([box(40), box(10, (9, 9, 9)), box(12, (-9, 0, 0))], 40**3 - 10**3 - 12**3),
    "crossed bars": ([box((40, 10, 10)), box((8, 8, 40))], 4000 + 64 * 30),
    "bodies that share an edge": ([box(20, (-10, -10, 0)), box(20, (10, 10, 0))], 2 * 20**3),
    "a body in a ring's box": (
        [box((40, 4, 40), (0, 18, 0)), box((4, 38, 38), (18, 0, 0)), box(8)],
        6400 + 4 * 35 * 38 + 512,
    ),
}


@pytest.mark.parametrize("name", SOLIDS)
@pytest.mark.parametrize("turned", [0, 0.1, 0.5, 1])
def test_any_facets_may_face_the_wrong_way(name, turned):
    shells, volume = SOLIDS[name]
    facets = np.concatenate(shells)
    wrong = np.random.default_rng(1).random(len(facets)) < turned
    facets[wrong] = facets[wrong, ::-1]
    assert share_of_box(facets) == pytest.approx(volume / 40**3)


def test_where_shells_touch_the_file_says_which_is_hollow():
    flush = box((10, 10, 20), (0, 0, 10))
    assert share_of_box(np.concatenate([box(40), flush])) == 1
    halves = [box((24, 40, 40), (-8, 0, 0)), box((20, 38, 38), (10, 0, 0))]
    joint = box(10)
    whole = share_of_box(np.concatenate(halves))
    assert share_of_box(np.concatenate([*halves, joint])) == whole
    assert share_of_box(np.concatenate([*halves, joint[:, ::-1]])) < whole


@pytest.mark.parametrize("facet", range(0, 24, 5))
def test_bodies_that_share_a_face_outvote_one_facet(facet):
    facets = np.concatenate([box(20, (0, 0, -10)), box(20, (0, 0, 10))])
    facets[facet] = facets[facet, ::-1].copy()
    assert share_of_box(facets) == 0.25


def test_a_surface_with_one_side_is_refused():
    corners = np.random.default_rng(0).random((6, 3))
    plane = ["012", "023", "034", "045", "051", "124", "235", "341", "452", "513"]
    with pytest.raises(InputError, match="no clear inside"):
        read_surface(save(corners[[list(map(int, face)) for face in plane]]))


def test_one_flipped_facet_fills_no_cavity_and_takes_no_result_of_a_filled_one():
    facets = np.concatenate([box(40), box(32)[:, ::-1]])
    assert not read_surface(save(facets)).is_corrected
    assert not read_surface(save(facets[:, ::-1])).is_corrected
    facets[12] = facets[12, ::-1].copy()
    sections = {"problem": {"kind": "part", "path": str(save(facets))}}
    study = Study.from_config(compose_job("simulate", sections, []).config)
    request = Request(study.space.centre, study.levels["low"])
    assert study.problem.mesh(request).density == pytest.approx(0.488, abs=0.01)
    assert study.problem.identity(request)["structure"]["source"].endswith("oriented")

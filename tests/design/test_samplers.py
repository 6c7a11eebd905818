import numpy as np
import pytest

from mfbo_cli.design.samplers import Sampler


@pytest.mark.parametrize(
    ("name", "size"), [("saltelli", 30), ("sobol", 6), ("lhs", 6), ("random", 6), ("grid", 216)]
)
def test_a_seed_gives_the_same_points_in_the_unit_cube(name, size):
    points = Sampler(name, 6).draw(3, seed=0)
    assert points.shape == (size, 3)
    assert ((points >= 0) & (points <= 1)).all()
    assert np.array_equal(points, Sampler(name, 6).draw(3, seed=0))
    assert np.array_equal(points, Sampler(name, 6).draw(3, seed=1)) == (name == "grid")


def test_saltelli_blocks_take_one_column_of_b_at_a_time():
    for a, *mixed, b in Sampler("saltelli", 8).draw(3, seed=0).reshape(8, 5, 3):
        assert np.array_equal(mixed, np.where(np.eye(3, dtype=bool), b, a))


def test_a_larger_saltelli_sample_keeps_the_earlier_rows():
    assert np.array_equal(
        Sampler("saltelli", 16).draw(3, 4)[:20], Sampler("saltelli", 4).draw(3, 4)
    )


@pytest.mark.parametrize("name", ["lhs", "sobol"])
def test_stratified_samplers_put_one_point_in_each_slice(name):
    slices = np.sort((Sampler(name, 16).draw(3, seed=2) * 16).astype(int), axis=0)
    assert (slices == np.arange(16)[:, None]).all()

import math

import numpy as np
import pytest

from mfbo_cli.design.samplers import Sampler
from mfbo_cli.sensitivity.blocks import find_blocks
from mfbo_cli.sensitivity.indices import convergence, sobol_indices


def blocks_of(function, n=256, dimension=3):
    return function(Sampler("saltelli", n).draw(dimension, 0)).reshape(n, dimension + 2)


def points_of(name, n, dimension, seed=0):
    return list(map(tuple, Sampler(name, n).draw(dimension, seed).tolist()))


def test_the_estimators_are_saltellis_and_jansens():
    blocks = blocks_of(lambda u: u[:, 0] * u[:, 1] + np.sin(5 * u[:, 2]))
    centred = blocks - blocks.mean()
    a, mixed, b = centred[:, :1], centred[:, 1:-1], centred[:, -1:]
    variance = np.var([a, b])
    found = sobol_indices(blocks, seed=0)
    assert pytest.approx((b * (mixed - a)).mean(axis=0) / variance) == found.S1
    assert pytest.approx(((a - mixed) ** 2).mean(axis=0) / (2 * variance)) == found.ST


@pytest.mark.parametrize("scale", [1e-200, 1e-9, 1, 1e200])
def test_a_linear_model_shares_its_variance_by_squared_slopes(scale):
    found = sobol_indices(blocks_of(lambda u: scale * (u @ [1.0, 2.0, 0.0]), n=1024), seed=0)
    assert pytest.approx([0.2, 0.8, 0], abs=0.01) == found.S1
    assert pytest.approx([0.2, 0.8, 0], abs=0.01) == found.ST


def test_seed_zero_repeats_its_intervals():
    blocks = blocks_of(lambda u: u.prod(axis=1))
    assert np.array_equal(sobol_indices(blocks, 0).ST_conf, sobol_indices(blocks, 0).ST_conf)


def test_round_off_on_a_constant_gives_no_indices():
    blocks = blocks_of(lambda u: (0.1 + u[:, 0]) - u[:, 0])
    assert np.ptp(blocks) > 0
    assert sobol_indices(blocks, seed=0) is None


def test_a_missing_value_is_refused():
    blocks = blocks_of(lambda u: u[:, 0])
    blocks[3, 1] = math.nan
    with pytest.raises(ValueError, match="missing"):
        sobol_indices(blocks, seed=0)


def test_convergence_is_the_analysis_of_growing_prefixes():
    blocks = blocks_of(lambda u: u.prod(axis=1), n=64)
    history = convergence(blocks, seed=0)
    assert [step.designs for step in history][-3:] == [160, 225, 320]
    assert np.array_equal(history[-3].S1, sobol_indices(blocks[:32], seed=0).S1)


@pytest.mark.parametrize("dimension", [3, 4, 7])
def test_blocks_are_found_again_in_any_order(dimension):
    points = points_of("saltelli", 16, dimension)
    shuffled = [points[i] for i in np.random.default_rng(dimension).permutation(len(points))]
    assert sorted(find_blocks(shuffled)) == sorted(find_blocks(points))
    assert len(find_blocks(shuffled)) == 16


def test_a_known_sample_restores_the_order_at_a_spreadsheets_precision():
    points = points_of("saltelli", 8, 2)
    saved = [tuple(float(f"{value:.15g}") for value in point) for point in points]
    blocks = find_blocks(saved[::-1], known=points_of("saltelli", 16, 2))
    assert [point for block in blocks for point in block] == saved


@pytest.mark.parametrize(
    ("name", "n", "dimension"), [("lhs", 40, 3), ("sobol", 64, 2), ("grid", 4, 2), ("grid", 2, 4)]
)
def test_other_designs_are_not_taken_for_saltellis(name, n, dimension):
    assert find_blocks(points_of(name, n, dimension)) is None

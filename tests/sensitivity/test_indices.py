import math

import numpy as np
import pytest

from mfbo_cli.design.samplers import Sampler, unit_problem
from mfbo_cli.sensitivity.blocks import badly_paired, find_blocks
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


def second_order_points(n, dimension):
    from SALib.sample import sobol

    return list(map(tuple, sobol.sample(unit_problem(dimension), n, seed=1).tolist()))


@pytest.mark.parametrize("dimension", [1, 2, 3, 5])
def test_salibs_default_design_gives_salibs_indices(dimension):
    from SALib.analyze import sobol

    def model(u):
        return np.exp(np.array(u) @ np.arange(1, dimension + 1))

    points = second_order_points(32, dimension)
    theirs = sobol.analyze(unit_problem(dimension), model(points), num_resamples=2)
    ours = sobol_indices(model(find_blocks(points)), seed=0)
    np.testing.assert_allclose([ours.S1, ours.ST], [theirs["S1"], theirs["ST"]], atol=0.02)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("key", [sum, lambda point: point[0], lambda point: point[::-1]])
def test_sorted_rows_give_the_same_blocks_or_none(key, seed):
    designs = [points_of("saltelli", 32, d, seed) for d in (1, 2, 3, 4)]
    designs += [second_order_points(32, d) for d in (2, 3, 4)]
    designs += [[tuple(int(3 * u) for u in point) for point in points] for points in designs]
    for points in designs:
        found = find_blocks(sorted(points, key=key))
        assert found is None or sorted(found) == sorted(find_blocks(points))


def test_stacked_matrices_and_a_table_with_a_lost_row_keep_their_blocks():
    points = points_of("saltelli", 8, 2)
    blocks = find_blocks(points)
    assert find_blocks([block[row] for row in (0, 3, 1, 2) for block in blocks]) == blocks
    assert find_blocks(points[:5] + points[6:]) == blocks[:1] + blocks[2:]


def test_a_variable_that_b_never_changes_is_noticed():
    blocks = find_blocks([(x, u > 0.5) for x, u in points_of("saltelli", 32, 2)])
    assert badly_paired(blocks) == []
    assert badly_paired([[(x, block[0][1]) for x, _ in block] for block in blocks]) == [1]


def test_steps_from_base_points_are_not_taken_for_saltellis():
    steps = [(0, 0), (0.01, 0), (0, 0.01), (0.01, 0.01)]
    bases = points_of("random", 32, 2)
    assert find_blocks([(x + dx, y + dy) for x, y in bases for dx, dy in steps]) is None


@pytest.mark.parametrize(
    ("name", "n", "dimension"), [("lhs", 40, 3), ("sobol", 64, 2), ("grid", 4, 2), ("grid", 2, 4)]
)
def test_other_designs_are_not_taken_for_saltellis(name, n, dimension):
    assert find_blocks(points_of(name, n, dimension)) is None

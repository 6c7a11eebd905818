import numpy as np
import pytest

from mfbo_cli.design.samplers import Sampler
from mfbo_cli.design.space import Space, Variable
from mfbo_cli.sensitivity.indices import sobol_indices
from mfbo_cli.sensitivity.multifidelity import Sample, multifidelity_indices

SPACE = Space(tuple(Variable(name, 0, 1) for name in "abc"))
POINTS = Sampler("saltelli", 128).draw(3, 0).reshape(128, 5, 3)
# The first term is far too quick for a surrogate of so few results. Its variance is 1/2.
EXACT = np.array([1 / 2, 4 / 12, 1 / 12]) / (1 / 2 + 5 / 12)


def target(u):
    return np.sin(80 * np.pi * u[..., 0]) + 2 * u[..., 1] + u[..., 2]


def errors(found):
    return np.abs([found.S1 - EXACT, found.ST - EXACT])


def test_a_cheap_level_supplies_what_the_target_has_too_few_results_for():
    cheap = 1e6 - 3e4 * (target(POINTS) - 2 * POINTS[..., 1] + POINTS[..., 2])
    found = multifidelity_indices(Sample(POINTS, [cheap, target(POINTS[:8])]), SPACE, 0)
    assert errors(found).max() < errors(sobol_indices(target(POINTS[:8]), 0)).max() / 2
    assert (errors(found) <= [found.S1_conf, found.ST_conf]).all()


@pytest.mark.parametrize("cheap", [target(POINTS[..., ::-1]), np.ones((128, 5))])
def test_a_useless_cheap_level_leaves_the_targets_own_estimate_and_its_doubt(cheap):
    alone = sobol_indices(target(POINTS[:32]), 0)
    found = multifidelity_indices(Sample(POINTS[:48], [cheap[:48], target(POINTS[:32])]), SPACE, 0)
    assert errors(found).mean() < 1.5 * errors(alone).mean()
    assert found.ST_conf[0] > alone.ST_conf[0] / 2


def test_three_levels_of_a_linear_model_give_its_squared_slopes():
    slopes = {32: [1, 1, 1], 8: [1, 2, 1], 4: [1, 3, 0]}
    values = [POINTS[:count] @ own for count, own in slopes.items()]
    found = multifidelity_indices(Sample(POINTS[:32], values), SPACE, 0)
    np.testing.assert_allclose([found.S1, found.ST], [[0.1, 0.9, 0]] * 2, atol=0.02)

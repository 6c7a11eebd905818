import numpy as np
import pytest

from mfbo_cli.errors import InputError
from mfbo_cli.sensitivity.from_surrogate import surrogate_indices

ISHIGAMI_S1 = np.array([0.3139, 0.4424, 0.0])
ISHIGAMI_ST = np.array([0.5576, 0.4424, 0.2437])


def ishigami_sample(count):
    points = np.random.default_rng(0).random((count, 3))
    x1, x2, x3 = (2 * np.pi * points - np.pi).T
    return points, np.sin(x1) + 7 * np.sin(x2) ** 2 + 0.1 * x3**4 * np.sin(x1)


def test_indices_of_a_random_sample_match_the_closed_form_within_their_intervals():
    found = surrogate_indices(*ishigami_sample(200), seed=0)
    assert found.r2 > 0.95
    np.testing.assert_allclose([found.S1, found.ST], [ISHIGAMI_S1, ISHIGAMI_ST], atol=0.05)
    assert (np.abs(found.S1 - ISHIGAMI_S1) <= found.S1_conf).all()
    assert (np.abs(found.ST - ISHIGAMI_ST) <= found.ST_conf).all()


def test_fewer_results_give_wider_intervals_and_a_lower_r2():
    few, many = (surrogate_indices(*ishigami_sample(count), seed=0) for count in (25, 150))
    assert few.ST_conf.mean() > 1.5 * many.ST_conf.mean()
    assert few.r2 < many.r2


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_a_linear_function_of_any_scale_splits_by_its_squared_slopes(scale):
    points = np.random.default_rng(1).random((30, 3))
    found = surrogate_indices(points, scale * (points @ [2.0, 1.0, 0.0]), seed=0)
    np.testing.assert_allclose([found.S1, found.ST], [[0.8, 0.2, 0.0]] * 2, atol=0.02)


def test_the_same_seed_gives_the_same_indices():
    first, second = (surrogate_indices(*ishigami_sample(20), seed=0) for _ in range(2))
    assert first.ST.tolist() == second.ST.tolist()


@pytest.mark.parametrize(
    ("values", "reason"),
    [([1.0] * 8, "constant"), ([1.0, 2.0], "at least 5"), ([np.nan, *range(7)], "finite")],
)
def test_results_that_have_no_indices_are_refused(values, reason):
    points = np.random.default_rng(0).random((len(values), 2))
    with pytest.raises(InputError, match=reason):
        surrogate_indices(points, np.array(values), seed=0)

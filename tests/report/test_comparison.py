import numpy as np
import pytest
from scipy import stats

from mfbo_cli.report.comparison import compare_paired


@pytest.mark.parametrize("seed", range(10))
def test_the_interval_and_the_verdict_are_those_of_scipys_paired_t_test(seed):
    rng = np.random.default_rng(seed)
    baseline = rng.normal(5, 3, rng.integers(2, 15))
    candidate = baseline + rng.normal(rng.normal(), 1, len(baseline))
    found = compare_paired(dict(enumerate(baseline)), dict(enumerate(candidate)))
    expected = stats.ttest_rel(candidate, baseline)
    assert found.interval == pytest.approx(tuple(expected.confidence_interval()))
    direction = "better" if expected.statistic > 0 else "worse"
    assert found.verdict == (direction if expected.pvalue < 0.05 else "not significant")


def test_runs_are_paired_by_seed_and_not_by_order():
    found = compare_paired({0: 10.0, 1: 20.0, 2: 99.0}, {1: 21.0, 0: 11.0, 7: -5.0})
    assert (found.pairs, found.wins, found.gain, found.interval) == (2, 2, 1.0, (1.0, 1.0))
    assert found.relative_gain == pytest.approx(1 / 15)


def test_a_lower_value_is_a_gain_when_minimising():
    found = compare_paired({0: -2.0, 1: -2.0, 2: -2.0}, {0: -3.0, 1: -3.1, 2: -2.9}, "min")
    assert (found.verdict, found.relative_gain) == ("better", pytest.approx(0.5))


def test_one_seed_cannot_be_judged_however_large_the_gain():
    found = compare_paired({0: 1.0}, {0: 100.0})
    assert (found.verdict, found.interval) == ("cannot be judged", None)
    assert "cannot be judged from one seed" in found.describe("new", "old")


def test_equal_results_are_no_significant_difference():
    found = compare_paired({0: 0.0, 1: 0.0}, {0: 0.0, 1: 0.0})
    assert (found.wins, found.losses, found.relative_gain) == (0, 0, None)
    assert "not significant" in found.describe("new", "old")


def test_methods_that_share_no_seed_are_not_compared():
    assert compare_paired({0: 1.0}, {1: 2.0}) is None

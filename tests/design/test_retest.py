import pytest
from scipy import stats

from mfbo_cli.design.goals import Constraint, Goals, Objective
from mfbo_cli.design.repeats import mean_interval
from mfbo_cli.design.retest import rank_retests, retest_trials, search_seed
from mfbo_cli.design.space import Space, Variable
from mfbo_cli.design.trials import Evaluation


def test_the_interval_is_students():
    values = [1.0, 2.5, 1.7, 3.1, 2.2]
    mean, half_width = mean_interval(values)
    expected = stats.ttest_1samp(values, 0).confidence_interval()
    assert (mean - half_width, mean + half_width) == pytest.approx(tuple(expected))


def test_finalists_share_seeds_that_no_search_uses():
    trials = retest_trials([{"x": 0.0}, {"x": 1.0}], "high", 50, run_seed=0)
    assert [t.seed for t in trials[:50]] == [t.seed for t in trials[50:]]
    assert min(t.seed for t in trials) > max(search_seed(0, number) for number in range(500))


def test_the_best_feasible_mean_wins_over_a_lucky_result():
    results = {0.1: [(9, 0), (0, 0)], 0.2: [(5, 0), (6, 0)], 0.3: [(8, 0), (8, 3)]}
    trials = retest_trials([{"x": x} for x in results], "high", 2, run_seed=0)
    values = [pair for pairs in results.values() for pair in pairs]
    evaluations = [
        Evaluation(t, {"y": y, "g": g}) for t, (y, g) in zip(trials, values, strict=True)
    ]
    goals = Goals((Objective("y"),), (Constraint("g", max=1),))
    ranked = rank_retests(evaluations, Space((Variable("x", 0, 1),)), goals)
    assert [retest.design["x"] for retest in ranked] == [0.2, 0.1, 0.3]

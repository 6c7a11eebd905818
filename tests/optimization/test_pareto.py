import numpy as np
import pytest
import torch
from botorch.utils.multi_objective.hypervolume import Hypervolume
from botorch.utils.multi_objective.pareto import is_non_dominated

from mfbo_cli.design import pareto, ranking
from mfbo_cli.design.goals import Constraint, Goals, Objective
from mfbo_cli.design.trials import Evaluation, Trial

GOALS = Goals((Objective("gain"), Objective("loss", "min")), (Constraint("load", max=1),))


def result(gain, loss, level="high", load=0):
    cost = 1 if level == "high" else 0.5
    return Evaluation(Trial({}, level, cost), {"gain": gain, "loss": loss, "load": load})


RESULTS = [
    result(9, 0, level="low"),
    result(1, 1),
    result(9, 0, load=2),
    Evaluation(Trial({}, "high", 1), error="crashed"),
    result(3, 5),
    result(2, 6),
    result(1, 1),
]


def test_the_front_holds_only_feasible_undominated_target_level_results_once():
    assert ranking.front(RESULTS, GOALS, "high") == [RESULTS[4], RESULTS[1]]


def test_the_hypervolume_is_tracked_against_the_cost_of_every_evaluation():
    history = ranking.hypervolume_history(RESULTS, GOALS, "high", (0, 10))
    assert history == [(0.5, 0), (1.5, 9), (2.5, 9), (3.5, 9), (4.5, 19), (5.5, 19), (6.5, 19)]


def test_a_reference_is_taken_as_given_or_a_tenth_beyond_the_front():
    goals = Goals((Objective("gain", reference=-4), GOALS.objectives[1]), GOALS.constraints)
    assert ranking.reference_point(RESULTS, goals, "high") == pytest.approx((-4, 5.4))


def test_without_a_front_there_is_no_reference_and_no_volume():
    assert ranking.reference_point(RESULTS[:1], GOALS, "high") is None
    assert ranking.hypervolume_history(RESULTS[:1], GOALS, "high") == [(0.5, 0)]


@pytest.mark.parametrize(("count", "tolerance"), [(2, 1e-9), (3, 1e-9), (4, 1e-9), (5, 0.05)])
def test_fronts_and_volumes_agree_with_botorch(count, tolerance):
    values = np.random.default_rng(count).uniform(-0.2, 1, (40, count)).round(1)
    names = [f"y{k}" for k in range(count)]
    results = [
        Evaluation(Trial({}, "high", 1), dict(zip(names, row, strict=True))) for row in values
    ]
    goals = Goals(tuple(Objective(name, reference=0) for name in names))
    kept = is_non_dominated(torch.tensor(values))
    assert sorted(pareto.non_dominated(values)) == np.flatnonzero(kept).tolist()
    expected = Hypervolume(torch.zeros(count).double()).compute(torch.tensor(values)[kept])
    volume = ranking.hypervolume_history(results, goals, "high")[-1][1]
    assert volume == pytest.approx(expected, rel=tolerance)


def test_the_balanced_point_does_not_depend_on_units():
    values = np.array([[0, 1000], [0.7, 700], [1, 0], [0.6, 600]])
    assert pareto.by_balance(values)[[0, -1]].tolist() == [1, 3]

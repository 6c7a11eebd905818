"""Choices, stock values, constraints on inputs, exact formulas, targets and earlier results."""

import math
from dataclasses import replace

import numpy as np
import pytest
import torch
from scipy.integrate import quad
from scipy.stats import norm

from mfbo_cli.design import ranking
from mfbo_cli.design.goals import Constraint, Goals, Objective
from mfbo_cli.design.space import Space, Variable
from mfbo_cli.design.trials import Evaluation, Trial
from mfbo_cli.errors import InputError
from mfbo_cli.optimization.acquisition.ascent import ascend
from mfbo_cli.optimization.acquisition.improvement import log_expected_nearness, over_front
from mfbo_cli.optimization.domain import Domain
from mfbo_cli.optimization.settings import Acquisition, Budget
from mfbo_cli.plugins import Plugin

SQUARE = (Variable("a", 0, 1), Variable("b", 0, 1))
CUBE = (*SQUARE, Variable("c", 0, 1))
MIXED = Space(
    (
        *SQUARE,
        Variable("alloy", choices=("steel", "brass", "zinc")),
        Variable("sheet", values=(0.8, 1.0, 1.5, 3.0)),
        Variable("ribs", 2, 8, type="int", when="alloy == 'zinc'"),
    ),
    constraints=("a + b == 1", "a * sheet <= 0.9"),
    baseline={"a": 0.5, "b": 0.5, "alloy": "steel", "sheet": 1.0},
)


@pytest.mark.parametrize(
    ("rules", "top", "expected"),
    [
        (["a + 2 * b + c <= 1"], (1, 1, 1), (0.5, 0, 0.5)),
        (["a**2 + b**2 + c**2 <= 0.81"], (2, 1, 2), (0.6, 0.3, 0.6)),
        (["a + b + c == 1"], (0.9, 0.5, -1), (0.7, 0.3, 0)),
        (["a + b + c == 1", "a * b <= 0.04"], (0.6, 0.6, -2), None),
    ],
)
def test_the_ascent_reaches_a_top_that_lies_on_constraints(rules, top, expected):
    domain = Domain(Space(CUBE, constraints=tuple(rules)))
    starts = domain.region.sample(3, np.random.default_rng(0))
    ends = ascend(lambda x: -(x - torch.tensor(top)).square().sum(-1), starts, 20, domain=domain)
    assert domain.allows(domain.nearest(ends)).all()
    if expected is None:  # Either root of a (1 − a) = 0.04.
        ends, expected = np.sort(ends), (0, 0.5 - math.sqrt(0.21), 0.5 + math.sqrt(0.21))
    np.testing.assert_allclose(ends, [expected] * 3, atol=0.02)


def test_the_search_finds_the_best_of_many_combinations_with_their_own_optima(study):
    best = np.array([3, 0, 4, 1, 2, 2])

    class Known:
        def score(self, points, context):
            wrong = ((points[:, 2:8] * 5).floor() != torch.tensor(best)).sum(1)
            return -wrong - (points[:, [0, 8]] - torch.tensor([0.25, 0.705])).square().sum(1)

    choices = tuple(Variable(f"c{k}", choices=tuple("vwxyz")) for k in range(6))
    space = Space((*SQUARE, *choices, Variable("n", 0, 99, type="int")))
    run = study(acq=Acquisition(plugin=Plugin.of(Known)), space=space).start()
    design = run.optimizer.ask().design
    assert [design[f"c{k}"] for k in range(6)] == ["vwxyz"[k] for k in best]
    assert (design["n"], design["a"]) == (70, pytest.approx(0.25, abs=0.01))


def test_every_trial_is_allowed_with_levels_objectives_and_workers_and_the_baseline_is_first(study):
    def both(d, level):
        return {"y": d["a"] * d["sheet"] + (d["alloy"] == "zinc"), "z": d["b"] - d["ribs"] / 9}

    goals = Goals(
        (Objective("y"), Objective("z", "target", value=0.3)),
        (Constraint("mass", max=1.4),),
        {"mass": "area * b", "area": "sheet + 0.5"},
        ("mass",),
    )
    run = study(both, budget=Budget(4, 3), space=MIXED, goals=goals).run(workers=2)
    trials = run.trials()
    assert trials[0] == Trial(MIXED.baseline_design, "high", 1.0)
    assert sum(trial.cost for trial in run.trials("initial")) == 4
    assert len(run.trials("optimize")) >= 2 and not run.has_repeats
    for design in (trial.design for trial in trials):
        assert design["a"] + design["b"] == pytest.approx(1, abs=1e-9)
        assert design["a"] * design["sheet"] <= 0.9
        assert (design["sheet"] + 0.5) * design["b"] <= 1.4
        assert design["alloy"] == "zinc" or design["ribs"] == 2


def test_a_small_space_is_listed_once_without_what_is_inactive_or_not_allowed():
    space = Space(MIXED.variables[2:], constraints=("sheet < 3",))
    designs = Domain(space).designs(100)
    assert len({space.key(design) for design in designs}) == len(designs) == 3 * (1 + 1 + 7)
    assert Domain(space).designs(26) is None


def test_an_exact_mass_is_minimised_under_a_modelled_stress_and_is_not_modelled(study):
    goals = Goals(
        (Objective("mass", "min"),), (Constraint("stress", max=1),), {"mass": "a + b"}, ("mass",)
    )

    def stress(d, level):
        return {"stress": (d["a"] - 1) ** 2 + (d["b"] - 1) ** 2}

    run = study(stress, "logei", Budget(5, 7), goals=goals).run()
    assert run.best.outputs["mass"] == pytest.approx(2 - math.sqrt(2), rel=0.02)
    assert list(run.optimizer.diagnostics()["outputs"]) == ["stress"]


def test_an_exact_constraint_that_leaves_nothing_is_refused(study):
    goals = Goals((Objective("y"),), (Constraint("a", min=2),), exact=("a",))
    with pytest.raises(InputError, match="no design of the space meets `a` >= 2"):
        study(goals=goals)


@pytest.mark.parametrize("miss", [0.0, 0.7, -12.0])
@pytest.mark.parametrize("distance", [1e-7, 2e-3, 0.5, 9.0])
def test_the_expected_approach_to_a_target_matches_quadrature(miss, distance):
    def tent(y):
        return (distance - abs(y)) * norm.pdf(y, miss)

    expected = quad(tent, -distance, distance, points=[0], epsabs=0)[0]
    value = log_expected_nearness(*torch.tensor([miss, 1.0, distance], dtype=torch.double))
    assert float(value) == pytest.approx(math.log(expected), abs=1e-3)


def test_the_hypervolume_gain_with_a_target_matches_monte_carlo():
    front, corner = np.array([[0.8, -0.6], [0.3, -0.1]]), np.array([0.0, -1.0])
    mean, std, rng = np.array([0.5, 2.2]), np.array([0.2, 0.4]), np.random.default_rng(0)
    cells, draws = rng.uniform(corner, [2, 0], (400_000, 2)), rng.normal(mean, std, (400_000, 2))
    draws[:, 1] = -np.abs(draws[:, 1] - 2)
    gained = (cells <= draws).all(axis=1) & ~(cells[:, None] <= front).all(axis=2).any(axis=1)
    improvement = over_front(torch.tensor(front), torch.tensor(corner), {1: 2.0})
    value = improvement(torch.tensor(mean), torch.tensor(std)).exp()
    assert float(value) == pytest.approx(2 * gained.mean(), rel=0.03)


def test_a_target_value_is_hit_in_few_trials(study):
    goals = Goals((Objective("y", "target", value=50),))
    run = study(lambda d, level: 80 * d["a"] + 20 * d["b"] ** 2, "logei", goals=goals).run()
    assert run.best.outputs["y"] == pytest.approx(50, abs=0.1)


def test_a_front_ranks_by_distance_from_a_target():
    goals = Goals((Objective("y", "target", 14, value=10), Objective("z", reference=0)))
    rows = [(0.1, 9, 1), (0.2, 12, 2), (0.3, 7, 2)]
    results = [Evaluation(Trial({"a": a}, "high", 1), {"y": y, "z": z}) for a, y, z in rows]
    assert ranking.front(results, goals, "high") == results[:2]
    assert ranking.hypervolume_history(results, goals, "high")[-1] == (3, 3 + 2)


def test_results_outside_the_space_inform_the_model_but_are_never_the_answer(study):
    space = Space((Variable("a", 0, 1), Variable("b", 0, 0.4)))
    run = study(acq="logei", budget=Budget(0, 1), space=space)
    grid = [{"a": a, "b": b} for a in (0, 0.15, 0.45, 0.7, 1) for b in (0.45, 0.6)]
    run.tell(*(Trial(design, "high", 0.0) for design in grid))
    assert run.best is None
    run.tell(Trial({"a": 0.9, "b": 0.0}, "high", 0.0)).finish()
    assert run.best.trial.design == pytest.approx({"a": 0.3, "b": 0.4}, abs=0.1)


def test_results_at_another_fixed_value_or_a_dropped_choice_do_not_stop_a_search(study):
    space = replace(MIXED, fixed={"sheet": 1.0}, baseline=None)
    run = study(acq="logei", budget=Budget(3, 2), space=space)
    earlier = MIXED.baseline_design | {"a": 0.3, "b": 0.7}
    run.tell(*(Trial(earlier | other, "high", 0.0) for other in ({"sheet": 3.0}, {"alloy": "tin"})))
    assert all(space.violation(trial.design) is None for trial in run.run().trials()[2:])
    assert space.violation(run.best.trial.design) is None
    assert "cannot be placed" in run.optimizer.notes[0]

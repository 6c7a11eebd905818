"""Sizing the start, leaving a stall, probing a level, and knowing when to stop."""

from typing import get_args

import numpy as np
import pytest
import torch
from scipy.stats import norm

from mfbo_cli.design.goals import Constraint, Goals, Objective
from mfbo_cli.design.levels import Level, Levels
from mfbo_cli.design.space import Space, Variable
from mfbo_cli.design.trials import Evaluation, Trial
from mfbo_cli.optimization.acquisition.proposer import Proposer
from mfbo_cli.optimization.acquisition.search import Search
from mfbo_cli.optimization.history import History
from mfbo_cli.optimization.policy.budget import BudgetAccount
from mfbo_cli.optimization.policy.initial import initial_trials
from mfbo_cli.optimization.policy.probes import FirstProbes, RetrialProbes
from mfbo_cli.optimization.policy.region import futile_trials
from mfbo_cli.optimization.policy.rules import rules_of
from mfbo_cli.optimization.policy.stopping import Prospects
from mfbo_cli.optimization.policy.turn import Turn
from mfbo_cli.optimization.settings import Acquisition, Budget, RuleName, Strategy
from mfbo_cli.optimization.surrogate.models import build_models
from mfbo_cli.optimization.surrogate.posterior import StudyPosterior

LINE = Space((Variable("a", 0, 1),))
ADAPTIVE = Acquisition("logei", adaptive=True)


def history_of(goals, places, outputs, phase="optimize"):
    history = History(LINE, goals)
    for a, values in zip(places, outputs, strict=True):
        history.add(Evaluation(Trial({"a": a}, "high", 1.0, phase), values))
    return history


@pytest.mark.parametrize("total", [1, 1.5, 2, 3, 25, 400])
@pytest.mark.parametrize("costs", [(), (0.001,), (0.1,), (0.9,), (0.05, 0.3)])
def test_its_own_start_reaches_the_target_and_leaves_most_of_the_total(total, costs):
    levels = Levels([*(Level(f"c{cost}", cost) for cost in costs), Level("high", 1)])
    trials = initial_trials(LINE, levels, Budget(total=total), "sobol", 0)
    assert any(trial.level == "high" for trial in trials)
    assert sum(trial.cost for trial in trials) <= max(1, 0.45 * total) + 0.1 * total * (total >= 2)


def test_results_in_hand_replace_the_start():
    levels = Levels([Level("low", 0.1), Level("high", 1)])
    known = [Evaluation(Trial({"a": k / 50}, "low", 0.0), {"y": 0.0}) for k in range(50)]
    trials = initial_trials(LINE, levels, Budget(total=20), "sobol", 0, known=known)
    assert [trial.level for trial in trials] == ["high"]


def test_a_total_is_spent_but_not_exceeded(study):
    run = study(acq=Acquisition(adaptive=True), budget=Budget(total=6)).run()
    assert 5 < run.spent <= 6
    assert run.best.outputs["y"] > -0.01


def test_futile_trials_are_those_since_the_last_feasible_gain_beyond_the_margin():
    goals = Goals((Objective("y", "min"),), (Constraint("load", max=1),))
    rows = [(5, 0), (3, 0), (2.95, 0), (1, 7), (4, 0)]
    history = history_of(goals, np.linspace(0, 1, 5), [{"y": y, "load": g} for y, g in rows])
    assert [futile_trials(history, "high", np.array([m])) for m in (0.01, 0.1, 9)] == [2, 3, 4]


def test_a_stalled_search_keeps_clear_of_its_results_and_then_refines_again(study):
    def peak(design, level):
        return -((design["a"] - 0.5) ** 2)

    def next_step(acq, futile):
        run = study(peak, acq, Budget(9, 30), space=LINE)
        run.tell(*(Trial({"a": a}, "high", 1.0) for a in (0, 0.25, 0.45, 0.5, 0.55, 0.75, 1)))
        run.tell(*(Trial({"a": 0.49 - k / 999}, "high", 1.0, "optimize") for k in range(futile)))
        return abs(run.optimizer.ask().design["a"] - 0.5)

    assert next_step(ADAPTIVE, 3) > 0.095
    assert max(next_step(ADAPTIVE, 5), next_step("logei", 3)) < 0.05
    assert next_step(Acquisition("logei", adaptive=True, without=("stall",)), 3) < 0.05


def test_an_untried_level_is_probed_at_known_designs_and_a_dropped_one_only_rarely():
    places = np.linspace(0, 1, 20).tolist()
    history = history_of(Goals((Objective("y"),)), places, [{"y": a} for a in places])

    proposer = Proposer(history, Search(history, None, False), 0, False)
    models = build_models(history, ("high",), Strategy(), False, {})
    account = BudgetAccount(Budget(total=99), 0, {"low": 0.08, "high": 1.0}, [])

    def probes(rule, in_use):
        found = []
        while probe := rule.apply(Turn(proposer, account, (), models, None, {}, in_use)).trial:
            history.add(Evaluation(probe, {"y": 0.0}))
            found.append(probe.design["a"])
        return found

    assert probes(RetrialProbes(), ["high"]) == []
    assert probes(FirstProbes(), ["low", "high"]) == places[:-7:-1]
    assert probes(RetrialProbes(), ["low", "high"]) == []
    assert probes(RetrialProbes(), ["high"]) == [
        places[-7]
    ]  # 3% of the cost so far pays for seven.


@pytest.mark.parametrize(
    ("goal", "low", "high"),
    [(Objective("y", "min"), -np.inf, 9), (Objective("y", "target", value=8), 6.8, 9.2)],
)
def test_the_chance_of_a_gain_matches_the_normal_distribution(goal, low, high):
    history = history_of(Goals((goal,)), [0.0, 0.1, 0.2], [{"y": y} for y in (16.0, 14.0, 10.0)])
    posterior = StudyPosterior(history, build_models(history, ("high",), Strategy(), False, {}))
    point = torch.tensor([[0.3]], dtype=torch.double)
    mean, std = (float(x) for x in posterior.predict(point)[:2])
    ends = [norm.cdf(posterior.standardised(0, y), mean, std) for y in (low, high)]
    assert 0.05 < (expected := abs(ends[1] - ends[0])) < 0.95
    assert Prospects(posterior, 0.1).chance(point) == pytest.approx(expected, abs=0.02)


def test_a_tolerance_ends_the_search_near_the_optimum_and_says_so(study):
    def raised(design, level):
        return 1 + study.hill(design, level)

    run = study(raised, ADAPTIVE, Budget(total=40, tolerance=0.01)).start()
    assert (
        "likely to pay" in run.optimizer.outlook().text and not run.optimizer.outlook().is_settled
    )
    assert run.finish().spent < 25
    assert run.best.outputs["y"] > 0.99
    assert run.optimizer.outlook().text.startswith("More budget is unlikely to pay")
    assert "budget.tolerance=0.01 was met" in run.optimizer.notes_by_topic["tolerance"]


def test_an_exhausted_space_has_no_prospects(study):
    space = Space((Variable("a", 0, 1, type="int"), Variable("b", 0, 1, type="int")))
    run = study(acq="logei", space=space, budget=Budget(3, 9)).run()
    assert "every design" in run.optimizer.outlook().text


def test_each_rule_can_be_switched_off_alone():
    whole = [type(rule) for rule in rules_of(Strategy(), False)]
    for name in set(get_args(RuleName)) - {"narrowing"}:
        rest = [type(rule) for rule in rules_of(Strategy(acq=Acquisition(without=(name,))), False)]
        assert len(rest) == len(whole) - 1 and set(rest) < set(whole)

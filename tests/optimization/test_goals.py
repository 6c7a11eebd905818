"""Several objectives, constraints, three levels and noise, through the whole loop."""

import random

import numpy as np
import pytest

from mfbo_cli.design import ranking
from mfbo_cli.design.goals import Constraint, Goals, Objective
from mfbo_cli.design.levels import Level, Levels
from mfbo_cli.design.trials import Evaluation, Trial
from mfbo_cli.optimization.settings import Budget
from mfbo_cli.problems.functions import FUNCTIONS

TWO = Goals((Objective("up", "max", 0.0), Objective("down", "min", 1.0)))
SEVERAL_OBJECTIVES = ["ehvi", "mf_ehvi", "parego", "mf_parego"]


def trade_off(design, level):
    """The front is b = 0.5, where down = up², and its hypervolume is 2/3."""
    a, penalty = design["a"], 2 * (design["b"] - 0.5) ** 2
    return {"up": a - penalty, "down": a**2 + penalty + 0.2 * (level == "low") * a}


@pytest.mark.slow
@pytest.mark.parametrize("acq", SEVERAL_OBJECTIVES)
def test_a_front_is_approached_with_trials_pending(study, acq):
    run = study(trade_off, acq, Budget(4, 6), goals=TWO).run(workers=2)
    history = ranking.hypervolume_history(run.evaluations, TWO, "high")
    assert 0.48 < history[-1][1] < 2 / 3
    assert not run.has_repeats
    assert run.best in ranking.front(run.evaluations, TWO, "high")
    assert 0.3 < run.best.outputs["up"] < 0.85


@pytest.mark.parametrize("count", [3, 6])
def test_many_objectives_are_handled_by_default(study, count):
    def distances(design, level):
        return {f"y{k}": (design["a"] - k / count) ** 2 + design["b"] for k in range(count)}

    goals = Goals(tuple(Objective(f"y{k}", "min") for k in range(count)))
    run = study(distances, budget=Budget(6, 1), goals=goals).run()
    assert run.trials()[-1].design["b"] < 0.2


def test_a_constrained_front_holds_feasible_results_only(study):
    goals = Goals(TWO.objectives, (Constraint("down", max=0.3),))
    run = study(trade_off, "ehvi", Budget(5, 5), goals=goals).run()
    front = ranking.front(run.evaluations, goals, "high")
    assert len(front) >= 4
    assert 0.2 < max(evaluation.outputs["down"] for evaluation in front) <= 0.3


@pytest.mark.slow
@pytest.mark.parametrize("acq", ["logei", "auto"])
def test_gramacys_problem_reaches_its_known_optimum(study, acq):
    def gramacy(design, level):
        function = FUNCTIONS["gramacy"]
        formulas = function.exact if level == "high" else function.cheap
        return {name: formula(*design.values()) for name, formula in formulas.items()}

    goals = Goals((Objective("y", "min"),), (Constraint("wave", max=0), Constraint("disc", max=0)))
    run = study(gramacy, acq, Budget(10, 14 if acq == "logei" else 8), goals=goals).run()
    assert 0.5997 < run.best.outputs["y"] < 0.61


def test_a_flag_that_must_be_zero_bounds_the_search(study):
    def flagged(design, level):
        return {"y": design["a"] - (design["b"] - 0.5) ** 2, "jammed": float(design["a"] > 0.6)}

    goals = Goals((Objective("y"),), (Constraint("jammed", max=0),))
    run = study(flagged, budget=Budget(6, 6), goals=goals).run()
    assert 0.5 < run.best.outputs["y"] <= 0.6


@pytest.mark.slow
def test_a_small_feasible_region_is_found_from_an_infeasible_start(study):
    def island(design, level):
        return {"y": design["a"], "gap": (design["a"] - 0.8) ** 2 + (design["b"] - 0.4) ** 2}

    run = study(
        island,
        "logei",
        Budget(4, 8),
        goals=Goals((Objective("y"),), (Constraint("gap", max=0.01),)),
    )
    assert run.start().best is None
    assert run.finish().best.outputs["gap"] <= 0.01


def test_a_design_that_is_feasible_only_at_the_cheap_level_is_never_recommended(study):
    def lenient(design, level):
        return {"y": design["a"], "load": design["b"] + 2 * (level == "high")}

    goals = Goals((Objective("y"),), (Constraint("load", max=1),))
    run = study(lenient, budget=Budget(4, 2), goals=goals).run()
    assert run.best is None
    assert run.optimizer.finalists(3) == []


@pytest.mark.slow
def test_three_levels_are_all_modelled(study):
    def graded(design, level):
        return (
            study.hill(design, "high") + {"low": 0.4, "mid": 0.05, "high": 0}[level] * design["a"]
        )

    levels = Levels([Level("low", 0.1), Level("mid", 0.3), Level("high", 1)])
    run = study(graded, budget=Budget(6, 5), levels=levels).run()
    correlation = run.optimizer.diagnostics()["outputs"]["y"]["correlation"]
    assert correlation["low"] < correlation["mid"]
    assert run.best.outputs["y"] > -3e-3


def test_under_noise_a_lucky_result_is_not_recommended(study):
    run, rng = study(acq="logei", options={"noisy": True}), random.Random(0)
    for a in np.linspace(0, 1, 11).tolist() * 3:
        trial = Trial({"a": a, "b": 0.6}, "high", 0.0)
        run.optimizer.tell(
            Evaluation(trial, {"y": rng.gauss(study.hill(trial.design, "high"), 0.1)})
        )
    run.optimizer.tell(Evaluation(Trial({"a": 0.6, "b": 0.6}, "high", 0.0), {"y": 0.25}))
    finalists = run.optimizer.finalists(3)
    assert finalists[0] == run.best.trial.design
    assert finalists[0]["a"] == pytest.approx(0.3, abs=0.11)
    assert len({design["a"] for design in finalists}) == 3
    assert all(0.1 < design["a"] < 0.55 for design in finalists)


def test_under_noise_designs_may_repeat_and_the_best_mean_wins(study):
    rng = random.Random(0)
    candidates = [{"a": a, "b": 0.6} for a in (0.0, 0.3, 0.6, 0.9)]
    options = {"noisy": True, "candidates": candidates}
    run = study(
        lambda d, level: rng.gauss(study.hill(d, level), 0.1),
        "logei",
        Budget(4, 10),
        options=options,
    )
    assert run.run().spent == 14
    assert run.best.trial.design["a"] == 0.3

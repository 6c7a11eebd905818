"""Failures, useless cheap levels and awkward outputs must neither stop nor mislead a run."""

import itertools
import json
import math

import numpy as np
import pytest
import torch

from mfbo_cli.design.levels import Level, Levels
from mfbo_cli.design.trials import Evaluation, Trial
from mfbo_cli.optimization import optimizer
from mfbo_cli.optimization.settings import Acquisition, Budget, Surrogate
from mfbo_cli.optimization.surrogate import fitting

PAPER = Surrogate("multitask", False, "shared", False, "every_step")


@pytest.mark.slow
@pytest.mark.parametrize("acq", ["logei", "auto"])
def test_with_a_third_of_the_space_failing_the_optimum_of_the_rest_is_found(study, acq):
    def crashing(design, level):
        return None if design["a"] < 0.35 else study.hill(design, level)

    run = study(crashing, acq, Budget(5, 11 if acq == "logei" else 6)).run()
    assert run.best.outputs["y"] > study.hill({"a": 0.35, "b": 0.6}, "high") - 0.03
    failed = [e.trial for e in run.evaluations if not e.ok]
    assert len({run.space.key(t.design) for t in failed if t.phase != "initial"}) == sum(
        t.phase != "initial" for t in failed
    )
    assert run.spent > run.budget.initial + run.budget.optimize - 1


@pytest.mark.parametrize("acq", ["logei", "ucb", "vf_ucb", "auto"])
def test_a_design_that_crashed_is_not_proposed_again_nor_its_neighbours(study, acq):
    run = study(acq=acq, budget=Budget(8, 9)).start()
    crashed = run.optimizer.ask()
    run.optimizer.tell(Evaluation(crashed, error="crashed"))
    after = run.optimizer.ask()
    assert math.dist(after.design.values(), crashed.design.values()) > 0.01


def test_a_region_where_only_the_target_fails_is_learnt(study):
    def crashing(design, level):
        return None if level == "high" and design["a"] < 0.4 else study.hill(design, level)

    run = study(crashing, budget=Budget(6, 10)).run()
    assert run.best.outputs["y"] > study.hill({"a": 0.5, "b": 0.6}, "high")


def test_a_cheap_level_that_always_fails_is_given_up(study):
    run = study(lambda d, level: study.hill(d, level) if level == "high" else None).run()
    assert not run.trials("optimize", "low")
    assert len(run.trials("optimize", "high")) == 4
    assert "Every evaluation at 'low' failed" in run.optimizer.notes[-1]


def test_when_everything_fails_the_search_spreads_out_and_recommends_nothing(study):
    run = study(lambda design, level: None).run()
    assert run.spent == 8
    assert not run.has_repeats
    assert run.best is None
    assert run.optimizer.diagnostics()["outputs"] == {}


def test_an_output_that_is_not_finite_counts_as_a_failure(study):
    run = study(lambda d, level: math.inf if d["a"] > 0.7 else study.hill(d, level), "logei").run()
    assert run.best.outputs["y"] <= 0


def test_an_unrelated_cheap_level_is_dropped_and_the_user_told_even_after_a_resume(study):
    def unrelated(design, level):
        return study.hill(design, level) if level == "high" else math.sin(23 * design["a"])

    run = study(unrelated, budget=Budget(16, 3)).run()
    # The level is only probed now and then, so that it could come back.
    assert sum(trial.cost for trial in run.trials("optimize", "low")) <= 0.03 * run.spent
    (note,) = run.optimizer.notes
    assert "fell back to 'high'" in note
    resumed = study(unrelated).optimizer
    resumed.restore(run.optimizer.state())
    assert resumed.notes == [note]


def test_a_cheap_level_that_runs_against_the_target_is_put_to_use(study):
    def opposed(design, level):
        return study.hill(design, level) * (1 if level == "high" else -1)

    run = study(opposed, budget=Budget(6, 4)).run()
    assert run.best.outputs["y"] > -2e-3
    assert run.optimizer.diagnostics()["outputs"]["y"]["correlation"]["low"] < -0.9
    assert not run.trials("confirm")


def test_roughness_that_the_levels_share_leads_to_the_luckiest_cheap_design(study):
    def rough(design, level):
        return float(np.random.default_rng(int(1e9 * design["a"])).normal())

    levels = Levels([Level("low", 0.1), Level("high", 1)])
    run = study(rough, budget=Budget(10, 2), levels=levels).start()
    luckiest = max(run.trials(), key=lambda trial: rough(trial.design, "low"))
    assert luckiest.design not in [trial.design for trial in run.trials(level="high")]
    assert run.optimizer.favourite() == pytest.approx(luckiest.design, abs=0.01)


def test_scatter_that_the_levels_share_is_learnt_even_between_the_closest_designs(study):
    def chaotic(design, level):
        scatter = np.random.default_rng(int(1e9 * design["a"])).normal()
        return study.hill(design, "high") + 0.2 * scatter

    rng = np.random.default_rng(0)
    points = np.vstack([rng.random((40, 2)), 0.5 + 2e-3 * rng.random((40, 2))])
    designs = [{"a": a, "b": b} for a, b in points.tolist()]
    run = study(chaotic).tell(*(Trial(design, "low", 0.0) for design in designs[:70]))
    run.tell(*(Trial(design, "high", 0.0) for design in designs[::2]))
    left_out = run.optimizer.diagnostics()["outputs"]["y"]["leave_one_out"]["high"]
    # The first 35 have a cheap twin, which gives their value away.
    assert left_out["mean"][:35] == pytest.approx(left_out["observed"][:35], abs=0.02)


@pytest.mark.parametrize(("acq", "workers"), [("ucb", 1), ("logei", 3), ("vf_ucb", 1)])
def test_designs_that_are_one_to_the_simulator_are_bought_once_a_level(study, acq, workers):
    def canonical(design):
        return {"a": 1.0, "b": 1.0} if design["a"] + design["b"] > 1 else design

    def ramp(design, level):
        return sum(canonical(design).values())

    run = study(ramp, acq, Budget(4, 5), options={"canonical": canonical}).run(workers)
    on_top = [trial for trial in run.trials() if canonical(trial.design) != trial.design]
    assert {trial.phase for trial in on_top} == {"initial"}
    assert run.spent > 8


def test_a_simulator_that_rounds_its_input_is_not_asked_the_same_over_and_over(study):
    def rounding(design, level):
        return study.hill(
            {name: round(value / 0.01) * 0.01 for name, value in design.items()}, level
        )

    run = study(rounding, "ucb", Budget(8, 22)).run()
    assert run.best.outputs["y"] == pytest.approx(0, abs=1e-9)
    # Its step is twice the distance that trials then keep, so a few still fit on one.
    assert sum(e.outputs == run.best.outputs for e in run.evaluations) <= 5


def test_a_target_that_has_only_met_a_plateau_is_still_expected_to_follow_the_cheap_level(study):
    def mesa(design, level):
        return max(study.hill(design, "high"), -0.4) * (1 if level == "high" else 1.2)

    run = study(mesa, budget=Budget(0, 3))
    grid = itertools.product(np.linspace(0, 1, 5).tolist(), repeat=2)
    run.tell(*(Trial({"a": a, "b": b}, "low", 0.0) for a, b in grid))
    run.tell(*(Trial({"a": 1.0, "b": b}, "high", 0.0) for b in (0.0, 0.25, 1.0)))
    assert mesa(run.finish().trials("optimize", "high")[0].design, "high") > -0.1


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_the_scale_of_the_output_does_not_change_the_proposal(study, scale):
    expected = study().start().optimizer.ask()
    trial = study(lambda d, level: scale * study.hill(d, level)).start().optimizer.ask()
    assert trial.design == pytest.approx(expected.design, abs=1e-3)


@pytest.mark.parametrize("settings", [{}, {"acq": "vf_ucb", "surrogate": PAPER}])
@pytest.mark.parametrize(
    "function",
    [
        pytest.param(lambda d, level: 0.0, id="zero"),
        pytest.param(lambda d, level: 1e9 + 1e-7 * d["a"], id="constant but for round-off"),
        pytest.param(lambda d, level: float(d["a"] > 0.8), id="flat regions"),
        pytest.param(lambda d, level: -1e200 if d["a"] > 0.6 else d["b"], id="wild penalty"),
    ],
)
def test_awkward_outputs_do_not_stop_a_run(study, function, settings):
    run = study(function, budget=Budget(3, 2), **settings).run()
    assert run.spent > 4
    assert not run.has_repeats
    assert json.dumps(run.optimizer.diagnostics(), allow_nan=False)


@pytest.mark.parametrize("settings", [{}, {"acq": "vf_logei", "surrogate": PAPER}])
@pytest.mark.parametrize("initial", [1, 1.25, 2])
def test_a_level_with_one_point_or_none_does_not_stop_a_run(study, initial, settings):
    run = study(budget=Budget(initial, 2.5), **settings).run()
    assert run.spent > initial + 1.5


def test_duplicate_designs_with_equal_or_differing_results_do_not_stop_a_run(study):
    run = study(acq="logei").start()
    for value in (-0.5, -0.5, -0.5, -0.7):
        run.optimizer.tell(Evaluation(Trial({"a": 0.8, "b": 0.6}, "high", 0.0), {"y": value}))
    assert run.finish().spent == 8


def test_a_fit_that_fails_is_logged_and_the_run_goes_on(study, monkeypatch, caplog):
    monkeypatch.setattr(fitting, "negative_log_posterior", lambda v, *_: (math.nan, 0 * v))
    run = study().run()
    assert run.best.outputs["y"] > -0.05
    assert "A fit of the surrogate failed" in caplog.text


def test_without_any_surrogate_trials_fill_the_space_and_the_user_is_told(study, monkeypatch):
    def broken(*_):
        raise torch.linalg.LinAlgError("singular")

    monkeypatch.setattr(optimizer, "build_models", broken)
    run = study().run()
    assert run.spent == 8
    assert "broke down (singular)" in run.optimizer.notes[0]


def test_past_its_time_limit_a_proposal_takes_the_best_so_far_and_says_so(study):
    run = study(acq=Acquisition(time_limit=1e-9)).start()
    assert run.space.violation(run.optimizer.ask().design) is None
    assert "acq.time_limit" in run.optimizer.notes[0]


def test_past_the_point_limit_the_surrogate_keeps_the_best_and_says_so(study):
    run = study(budget=Budget(60, 2), surrogate=Surrogate(fit_points=20, max_points=40)).run()
    left_out = run.optimizer.diagnostics()["outputs"]["y"]["leave_one_out"]
    assert sum(level["count"] for level in left_out.values()) <= 40 + 5
    assert max(left_out["high"]["observed"]) == pytest.approx(run.best.outputs["y"])
    assert "surrogate.max_points=40" in run.optimizer.notes[0]

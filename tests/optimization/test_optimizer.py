"""The loop: budget, confirmation, pending trials, kinds of space, and resuming."""

import json
import math
import random

import numpy as np
import pytest
import torch

from mfbo_cli.design.goals import Goals, Objective
from mfbo_cli.design.levels import Level, Levels
from mfbo_cli.design.space import Space, Variable
from mfbo_cli.design.trials import Evaluation, Trial
from mfbo_cli.errors import InputError
from mfbo_cli.optimization.settings import Acquisition, Budget, Surrogate

ONE_OBJECTIVE = ["ei", "logei", "ucb", "vf_ei", "vf_logei", "vf_ucb", "mf_voi", "mf_mes"]
PAPER = Surrogate("multitask", False, "shared", False, "every_step")


def test_the_default_finds_the_optimum_with_both_levels_and_spends_its_budget(study):
    run = study(budget=Budget(4, 5)).run()
    assert run.best.outputs["y"] > -1e-3
    assert run.trials("optimize", "low") and run.trials("optimize", "high")
    assert 8 < run.spent <= 9
    assert not run.has_repeats


def test_a_minimum_is_found_as_well_as_a_maximum(study):
    goals = Goals((Objective("y", "min"),))
    run = study(lambda d, level: -study.hill(d, level), goals=goals).run()
    assert run.best.outputs["y"] < 5e-3


@pytest.mark.parametrize("seed", range(4))
def test_spent_and_pending_cost_stay_within_the_budget_less_the_reserve(study, seed):
    rng = random.Random(seed)
    budget, reserve = Budget(rng.uniform(1, 4), rng.uniform(2, 4)), rng.choice([0, 0.5, 1])
    levels = Levels([Level("low", rng.uniform(0.2, 0.4)), Level("mid", 0.6), Level("high", 1)])
    run = study(budget=budget, levels=levels, options={"reserve": reserve}).run(workers=seed + 1)
    later = sum(trial.cost for trial in run.trials() if trial.phase != "initial")
    assert budget.optimize - reserve - 1 < later <= budget.optimize - reserve + 1e-9
    assert run.spent <= budget.initial + budget.optimize - reserve + 1e-9


def test_an_acquisition_that_prefers_the_cheap_level_still_uses_and_confirms_at_the_target(study):
    def same(design, level):
        return study.hill(design, "high")

    levels = Levels([Level("low", 0.1), Level("high", 1)])
    acq = Acquisition("vf_logei", patience=0.3)
    run = study(same, acq, Budget(3, 4), levels=levels).run()
    order = "".join(trial.level[0] for trial in run.trials("optimize"))
    assert order.count("h") >= 2
    assert "llll" not in order[: order.rindex("h")]
    winner = max(run.trials(level="low"), key=lambda trial: same(trial.design, "low"))
    assert winner.design in [trial.design for trial in run.trials(level="high")]


def test_after_the_iteration_limit_each_cheap_levels_best_is_confirmed(study):
    def apart(design, level):
        return -((design["a"] - {"low": 0.1, "mid": 0.9, "high": 0.5}[level]) ** 2)

    levels = Levels([Level("low", 0.05), Level("mid", 0.2), Level("high", 1)])
    acq = Acquisition("vf_logei", fallback=False)
    run = study(apart, acq, Budget(4, 9, iterations=1, cheap_share=0.75), levels=levels).run()
    assert len(run.trials("optimize")) == 1
    confirmed = sorted(trial.design["a"] for trial in run.trials("confirm", "high"))
    assert confirmed == pytest.approx([0.1, 0.9], abs=0.1)


@pytest.mark.parametrize("acq", ["vf_logei", "mf_voi"])
def test_a_cheap_level_that_reads_higher_changes_neither_search_nor_recommendation(study, acq):
    def inflated(design, level):
        return study.hill(design, level) * (50 if level == "low" else 1) + 1000 * (level == "low")

    plain, raised = study(acq=acq).start(), study(inflated, acq).start()
    expected, trial = plain.optimizer.ask(), raised.optimizer.ask()
    assert trial.level == expected.level
    assert trial.design == pytest.approx(expected.design, abs=1e-3)
    assert raised.best == plain.best
    assert raised.best.trial.level == "high"


@pytest.mark.parametrize("acq", ONE_OBJECTIVE)
def test_with_trials_pending_every_acquisition_proposes_a_different_one(study, acq):
    run, pending = study(acq=acq, budget=Budget(4, 9)).start(), []
    for _ in range(3):
        pending.append(run.optimizer.ask(pending))
    points = run.space.to_unit([trial.design for trial in pending])
    assert min(np.abs(points[i] - points[j]).max() for i in range(3) for j in range(i)) > 4e-3


def test_nothing_is_proposed_until_enough_of_the_initial_design_is_in(study):
    run = study(budget=Budget(6, 4))
    *told, second, third = run.initial()
    assert run.tell(*told).optimizer.ask([second, third]) is None
    assert run.tell(second).optimizer.ask([third]).phase == "optimize"


def test_a_single_fidelity_acquisition_ignores_cheap_results(study):
    plain, told = study(acq="logei").start(), study(acq="logei").start()
    for run, value in ((plain, -5.0), (told, 5.0)):
        run.optimizer.tell(Evaluation(Trial({"a": 0.9, "b": 0.1}, "low", 0.0), {"y": value}))
    assert plain.optimizer.ask() == told.optimizer.ask()
    assert {trial.level for trial in told.finish().trials()} == {"high"}


def test_earlier_cheap_results_alone_lead_to_their_best_design_at_the_target(study):
    run = study(budget=Budget(0, 3))
    run.tell(*(Trial({"a": a, "b": 0.6}, "low", 0.0) for a in (0.0, 0.3, 0.9)))
    assert run.best is None
    assert run.finish().trials(level="high")[0].design == {"a": 0.3, "b": 0.6}
    assert run.spent <= 3


def test_log_scaled_integer_and_fixed_variables_are_honoured(study):
    def bowl(design, level):
        return -((math.log10(design["rate"]) + 3) ** 2) - (design["count"] - 7) ** 2 / 10

    variables = (Variable("rate", 1e-6, 1, "log"), Variable("count", 1, 12, type="int"))
    run = study(bowl, "logei", Budget(5, 10), space=Space(variables, {"held": 2.5})).run()
    assert all(run.space.violation(trial.design) is None for trial in run.trials())
    assert all(type(trial.design["count"]) is int for trial in run.trials())
    assert run.best.trial.design["count"] == 7
    assert run.best.trial.design["rate"] == pytest.approx(1e-3, rel=0.5)


def test_a_small_space_of_integers_is_exhausted_without_repeats(study):
    space = Space((Variable("a", 0, 1, type="int"), Variable("b", 0, 2, type="int")))
    run = study(space=space, budget=Budget(2, 30)).run()
    assert len(run.trials(level="high")) == 6
    assert not run.has_repeats


def test_only_candidates_are_proposed_and_the_best_is_found(study):
    candidates = [{"a": a, "b": b} for a, b in np.random.default_rng(0).random((80, 2)).tolist()]
    run = study(options={"candidates": candidates})
    run.tell(Trial({"a": 0.33, "b": 0.6}, "low", 0.0))
    assert all(trial.design in candidates for trial in run.run().trials()[1:])
    assert run.best.trial.design == max(candidates, key=lambda d: study.hill(d, "high"))


def test_a_measured_cost_is_the_ratio_of_median_run_times(study):
    run = study(levels=Levels([Level("low", 0.25, measured=True), Level("high", 1)]))
    for index, trial in enumerate(run.initial()):
        seconds = 100.0 if trial.level == "high" else 900.0 if index == 0 else 5.0
        run.optimizer.tell(Evaluation(trial, {"y": study.hill(trial.design, trial.level)}, seconds))
    assert run.optimizer.diagnostics()["costs"] == {"low": 0.05, "high": 1.0}
    pending = []
    while not pending or pending[-1].level != "low":
        pending.append(run.optimizer.ask(pending))
    assert pending[-1].cost == 0.05


@pytest.mark.parametrize(
    "settings", [{}, {"options": {"noisy": True}}, {"acq": "vf_ucb", "surrogate": PAPER}]
)
def test_an_optimiser_restored_at_every_step_repeats_the_run_bit_for_bit(study, settings):
    def crashing(design, level):
        return None if design["a"] > 0.85 else study.hill(design, level)

    def fresh():
        return study(crashing, budget=Budget(6, 3), **settings).start()

    unbroken, state = fresh(), None
    while True:
        resumed = fresh().tell(*unbroken.trials()[len(unbroken.initial()) :])
        if state:
            resumed.optimizer.restore(json.loads(state))
        trial = unbroken.optimizer.ask()
        assert resumed.optimizer.ask() == trial
        if trial is None:
            break
        state = json.dumps(resumed.optimizer.state())
        unbroken.tell(trial)
        unbroken.optimizer.diagnostics()  # looking must change nothing
    assert len(unbroken.trials("optimize")) >= 2


def test_a_finished_run_carries_on_under_a_raised_budget(study):
    short = study(budget=Budget(4, 2)).run()
    longer = study(budget=Budget(4, 5))
    longer.optimizer.restore(short.optimizer.state())
    longer.tell(*short.trials()).finish()
    assert 8 < longer.spent <= 9
    assert longer.best.outputs["y"] > short.best.outputs["y"]
    assert not longer.has_repeats


def test_a_state_of_another_format_is_refused(study):
    with pytest.raises(InputError, match="format 99"):
        study().optimizer.restore({"format": 99})


def test_the_seed_alone_decides_and_global_state_is_left_alone(study, capfd, recwarn):
    before = torch.get_rng_state(), np.random.get_state()[1].copy(), torch.get_num_threads()
    first, again, other = (study(options={"seed": s}).start().optimizer.ask() for s in (0, 0, 1))
    assert first == again != other
    assert torch.equal(before[0], torch.get_rng_state())
    assert (before[1] == np.random.get_state()[1]).all()
    assert before[2] == torch.get_num_threads()
    assert capfd.readouterr() == ("", "")
    assert not recwarn.list


def test_diagnostics_are_json_in_the_users_units(study):
    def scaled(design, level):
        return 500 - 100 * study.hill({"a": design["a"] / 10, "b": design["b"]}, level)

    space = Space((Variable("a", 0, 10), Variable("b", 0, 1)))
    goals = Goals((Objective("y", "min"),))
    run = study(scaled, budget=Budget(14, 1), space=space, goals=goals).start()
    report = json.loads(json.dumps(run.optimizer.diagnostics(), allow_nan=False))
    output = report["outputs"]["y"]
    left_out = output["leave_one_out"]["high"]
    observed = [scaled(trial.design, "high") for trial in run.trials(level="high")]
    assert left_out["observed"] == pytest.approx(observed)
    assert left_out["r2"] > 0.95
    assert output["correlation"]["low"] > 0.95
    along = output["slices"]["a"]
    truth = [scaled(report["through"] | {"a": a}, "high") for a in along["values"]]
    assert along["levels"]["high"]["mean"] == pytest.approx(truth, abs=4)

"""Outputs over orders of magnitude, outliers, and cheap levels whose optimum is elsewhere."""

import json
import math

import numpy as np
import pytest
import torch
from scipy.optimize import approx_fprime
from scipy.stats import qmc

from mfbo_cli.design.goals import Constraint, Goals, Objective
from mfbo_cli.design.levels import Level, Levels
from mfbo_cli.design.space import Space, Variable
from mfbo_cli.design.trials import Trial
from mfbo_cli.optimization.observations import Observations
from mfbo_cli.optimization.settings import Acquisition, Budget, Surrogate
from mfbo_cli.optimization.surrogate.covariance import Family
from mfbo_cli.optimization.surrogate.fitting import WarpedFit
from mfbo_cli.optimization.surrogate.outliers import Screen
from mfbo_cli.optimization.surrogate.scaling import Standardiser
from mfbo_cli.optimization.surrogate.warp import Warp

MINIMISE = Goals((Objective("y", "min"),))
LINE = {
    "space": Space((Variable("a", 0, 1),)),
    "levels": Levels([Level("low", 0.1), Level("high", 1)]),
    "goals": MINIMISE,
}
DESIGNS = [{"a": a, "b": b} for a, b in qmc.Sobol(2, rng=0).random(32).tolist()]


def forrester(design, level):
    x = design["a"]
    y = (6 * x - 2) ** 2 * math.sin(12 * x - 4)
    return y if level == "high" else y / 2 + 10 * (x - 0.5) - 5


def steep(design, level):
    """From 1 to above 1e5, with its least at (0.3, 0.6)."""
    y = math.exp(14 * ((design["a"] - 0.3) ** 2 + (design["b"] - 0.6) ** 2))
    return y if level == "high" else 0.8 * y * (1 + 0.2 * design["a"])


def sampled(run, cheap=32, costly=6):
    run.tell(*(Trial(design, "low", 0.0) for design in DESIGNS[:cheap]))
    return run.tell(*(Trial(design, "high", 0.0) for design in DESIGNS[:costly]))


def described(run, name="y"):
    return run.optimizer.diagnostics()["outputs"][name]


@pytest.mark.parametrize("tail", [1, -1])
def test_a_warp_keeps_the_order_is_undone_exactly_and_knows_its_slope(tail):
    levels = torch.zeros(41).long()
    warp = Warp.anchored(
        tail, torch.tensor([-1.0, 2.0]).double(), levels[:2], torch.zeros(1).double()
    )
    values = torch.linspace(-3, 3, 41).double().sinh().requires_grad_()
    warped = warp.applied(values, levels)
    assert (warped.diff() > 0).all()
    torch.testing.assert_close(warp.undone(warped, levels), values)
    (slopes,) = torch.autograd.grad(warped.sum(), values)
    torch.testing.assert_close(warp.log_slopes(values, levels), slopes.log())


def test_the_gradient_of_a_warped_fit_with_a_trend_matches_finite_differences():
    rows = [(design, "low") for design in DESIGNS] + [(design, "high") for design in DESIGNS[:6]]
    data = Observations(
        torch.tensor([list(design.values()) for design, _ in rows], dtype=torch.double),
        torch.tensor([int(level == "high") for _, level in rows]),
        torch.tensor([steep(*row) for row in rows], dtype=torch.double),
    )
    family = Family("matern", 2, 2, trend=True)
    loss = WarpedFit(family, data, Standardiser(data, 2, matched=True), 1)
    vector = np.append(family.start(np.ones(2)), [1.0, 0.5])
    expected = approx_fprime(vector, lambda v: loss(v)[0], 1e-6)
    np.testing.assert_allclose(loss(vector)[1], expected, rtol=1e-3, atol=1e-3)


def test_orders_of_magnitude_are_warped_and_users_see_their_own_units(study):
    run = sampled(study(steep, budget=Budget(0, 3), goals=MINIMISE))
    model = described(run)
    assert model["warped"]
    assert model["outliers"] == []
    cheap = model["leave_one_out"]["low"]
    assert cheap["observed"] == pytest.approx([steep(design, "low") for design in DESIGNS])
    assert np.median(np.abs(np.log(np.divide(cheap["mean"], cheap["observed"])))) < 0.05
    assert run.finish().best.outputs["y"] < 1.02


@pytest.mark.parametrize(
    "settings",
    [
        {"surrogate": Surrogate(warp=False)},
        {"surrogate": Surrogate("multitask")},
        {"options": {"noisy": True}},
        {"function": lambda design, level: (design["a"] - 0.1) ** 2 + design["b"] / 9},
    ],
)
def test_no_warp_is_used_where_it_is_not_asked_for_or_not_needed(study, settings):
    run = study(**{"function": steep, "goals": MINIMISE} | settings)
    assert not described(sampled(run))["warped"]


def test_a_limit_on_a_warped_output_is_kept(study):
    def outputs(design, level):
        return {"y": design["a"], "stress": steep(design, level)}

    goals = Goals((Objective("y"),), (Constraint("stress", max=math.exp(14 * 0.3**2)),))
    run = sampled(study(outputs, budget=Budget(0, 4), goals=goals)).finish()
    assert described(run, "stress")["warped"]
    assert run.best.outputs["y"] == pytest.approx(0.6, abs=0.02)


def diverging(study, factor):
    def function(design, level):
        wrong = design == (DESIGNS[2] if level == "high" else DESIGNS[20])
        return (2 + study.hill(design, level)) * (factor if wrong else 1)

    return function


def test_runs_that_diverged_are_named_and_do_not_mislead_even_after_a_resume(study):
    function = diverging(study, -10)
    run = sampled(study(function, budget=Budget(0, 3)))
    wrong = [function(DESIGNS[20], "low"), function(DESIGNS[2], "high")]
    assert described(run)["outliers"] == wrong
    run.tell(run.optimizer.ask())
    assert any(
        "2 outliers of 'y'" in note and f"{wrong[1]:.4g}" in note for note in run.optimizer.notes
    )
    resumed = study(function, budget=run.budget)
    resumed.optimizer.restore(json.loads(json.dumps(run.optimizer.state())))
    assert resumed.tell(*run.trials()).optimizer.ask() == run.optimizer.ask()
    assert run.finish().best.outputs["y"] > 1.998


def test_a_result_that_is_too_good_is_believed_until_it_is_contradicted(study):
    run = sampled(study(diverging(study, 10)))
    assert described(run)["outliers"] == []
    run.tell(Trial(DESIGNS[20], "high", 0.0))
    run.tell(Trial(DESIGNS[2] | {"a": DESIGNS[2]["a"] + 0.01}, "high", 0.0))
    assert len(described(run)["outliers"]) == 2


def test_a_region_that_really_is_far_worse_is_no_outlier(study):
    def cliff(design, level):
        return study.hill(design, level) - (20 + design["b"]) * (design["a"] > 0.8)

    assert described(sampled(study(cliff)))["outliers"] == []


@pytest.mark.parametrize("count", [5, 16])
def test_a_deflection_many_times_its_limit_is_no_outlier(study, count):
    def beam(design, level):
        return {"y": design["a"], "sag": 1 / (0.3 + design["a"]) ** 3}

    goals = Goals(MINIMISE.objectives, (Constraint("sag", max=3),))
    run = study(beam, goals=goals)
    heights = [0.1, *np.linspace(0.4, 1, count - 1)]
    run.tell(*(Trial({"a": a, "b": 7 * a % 1}, "low", 0.0) for a in heights))
    run.tell(Trial({"a": 1.0, "b": 0.0}, "high", 0.0))
    assert described(run, "sag")["outliers"] == []


@pytest.mark.parametrize("penalty", [1e10, 999.0])
def test_a_failure_reported_as_a_number_does_not_blind_the_search(study, penalty):
    def bowl(design, level):
        a, b = design.values()
        return penalty if a + b > 1.3 else (a - 0.3) ** 2 + (b - 0.7) ** 2

    run = study(bowl, "logei", Budget(8, 12), goals=MINIMISE).run()
    assert run.best.outputs["y"] < 1e-4
    assert any(f"{penalty:.4g}" in note and "fail_if" in note for note in run.optimizer.notes)


def test_a_target_level_with_nothing_but_penalty_values_does_not_stop_a_run(study):
    def walled(design, level):
        return -1e10 if level == "high" or design["a"] > 0.8 else study.hill(design, level)

    run = sampled(study(walled, budget=Budget(0, 4)), cheap=16)
    assert run.optimizer.ask() is not None
    assert json.dumps(run.optimizer.diagnostics(), allow_nan=False)


@pytest.mark.parametrize("costly", [(0.1, 0.45), (0.2, 0.6)])
def test_many_cheap_results_and_two_costly_do_not_stall_at_the_cheap_optimum(study, costly):
    run = study(forrester, budget=Budget(0, 6), **LINE)
    run.tell(*(Trial({"a": x}, "low", 0.0) for x in np.linspace(0, 1, 50).tolist()))
    run.tell(*(Trial({"a": x}, "high", 0.0) for x in costly))
    assert run.finish().best.outputs["y"] == pytest.approx(-6.0207, abs=0.01)


def test_a_cheap_level_is_tried_before_it_is_judged(study):
    run = study(forrester, Acquisition(adaptive=True), budget=Budget(0, 4), **LINE)
    run.tell(*(Trial({"a": x}, "high", 0.0) for x in (0, 0.12, 0.25, 0.37, 0.5, 0.62, 0.88, 1)))
    run.optimizer.ask()
    assert not [note for note in run.optimizer.notes if "fell back" in note]
    assert run.finish().trials(level="low")


def test_a_fall_back_is_reversed_once_the_cheap_level_proves_useful(study):
    def wavy(design, level):
        return math.sin(9 * design["a"]) * math.cos(7 * design["b"])

    run = study(wavy, budget=Budget(0, 9))
    run.tell(*(Trial({"a": 1.0, "b": b / 100}, "low", 0.0) for b in range(6)))
    run.tell(*(Trial(design, "high", 0.0) for design in DESIGNS[:8]))
    run.optimizer.ask()
    assert [note for note in run.optimizer.notes if "fell back" in note]
    run.tell(*(Trial(design, "low", 0.0) for design in DESIGNS[:8])).optimizer.ask()
    assert not [note for note in run.optimizer.notes if "fell back" in note]


@pytest.mark.parametrize(("alloys", "expected"), [("aaaaaab", []), ("aaaaabb", [6])])
def test_a_far_result_is_an_outlier_only_if_its_choice_has_given_others(alloys, expected):
    places = {"a": 0.25, "b": 0.75}
    points = torch.tensor([[i / 6, i % 2, places[alloy]] for i, alloy in enumerate(alloys)])
    values = torch.tensor([1, 1.2, 1.1, 1.4, 1.3, 1.5, -20])
    data = Observations(points.double(), torch.zeros(7, dtype=torch.long), values.double())
    everything = np.ones(7, dtype=bool)
    screen = Screen(data, everything, (0, 0, 2), np.inf, np.inf)
    assert np.flatnonzero(screen.suspects(everything)).tolist() == expected

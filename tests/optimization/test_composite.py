"""Derived outputs that are modelled through what they read, against closed forms and SciPy."""

import json
from dataclasses import replace

import numpy as np
import pytest
import torch
from scipy import optimize, stats

import mfbo_cli
from mfbo_cli.design.goals import Constraint, Goals, Objective
from mfbo_cli.design.levels import Level, Levels
from mfbo_cli.design.outputs import OutputRules
from mfbo_cli.design.space import Space, Variable
from mfbo_cli.design.trials import Evaluation, Trial
from mfbo_cli.errors import InputError
from mfbo_cli.optimization.history import History
from mfbo_cli.optimization.observations import Observations
from mfbo_cli.optimization.optimizer import Optimizer
from mfbo_cli.optimization.policy.initial import initial_trials
from mfbo_cli.optimization.settings import Budget, Strategy, Surrogate
from mfbo_cli.optimization.surrogate.composite import CompositeOutputModel
from mfbo_cli.optimization.surrogate.covariance import Family
from mfbo_cli.optimization.surrogate.description import Describer
from mfbo_cli.optimization.surrogate.fitting import negative_log_posterior
from mfbo_cli.optimization.surrogate.gp import LevelGP, contained
from mfbo_cli.optimization.surrogate.models import build_models
from mfbo_cli.optimization.surrogate.sources import reduced, tabulated
from mfbo_cli.plugins import Plugin
from mfbo_cli.portable.runtime import Drawn, in_batches

SQUARE = Space((Variable("a", 0, 1), Variable("b", 0, 1)))
ONE, TWO = Levels([Level("high", 1)]), Levels([Level("low", 0.2), Level("high", 1)])
WORST = Goals((Objective("y", "min"),), derived={"y": "max(abs(error))"})


def misfit(a, b, level="high", points=21):
    """A line through t². The best is t − 1/8, whose worst error is 1/8 (Chebyshev)."""
    t = np.linspace(0, 1, points)
    tilt = 0 if level == "high" else 0.05
    return {"t": t, "error": np.expm1(a) * t + (b**2 - 0.5) - t**2 + tilt * (t + a)}


def result(goals, simulate, design, level="high", trial=None, space=SQUARE):
    found = simulate(**design, level=level)
    numbers = {name: float(x) for name, x in found.items() if not np.ndim(x)}
    curves = {name: list(map(float, x)) for name, x in found.items() if np.ndim(x)}
    raw = Evaluation(trial or Trial(design, level, 1.0), numbers, curves=curves)
    return OutputRules(space, goals).completed(raw)


def designs(count, seed=0):
    return SQUARE.from_unit(stats.qmc.Halton(2, rng=seed).random(count))


def search(goals, simulate, total, levels=ONE, composite="auto", space=SQUARE, workers=1):
    strategy = Strategy(surrogate=Surrogate(composite=composite), budget=Budget(total=total))
    optimizer, told = Optimizer(space, levels, goals, strategy), []
    pending = initial_trials(space, levels, strategy.budget, "sobol", 0, goals=goals)
    while pending:
        trial = pending.pop(0)
        told.append(result(goals, simulate, trial.design, trial.level, trial, space))
        optimizer.tell(told[-1])
        while len(pending) < workers and (trial := optimizer.ask(pending)):
            pending.append(trial)
    return optimizer, told


def model_of(goals, simulate, count, composite=True):
    history = History(SQUARE, goals)
    for design in designs(count):
        history.add(result(goals, simulate, design))
    with contained():
        strategy = Strategy(surrogate=Surrogate(composite=composite))
        return build_models(history, ("high",), strategy, False, {}).outputs["y"]


def test_columns_that_share_a_kernel_are_so_many_separate_models():
    rng, family = np.random.default_rng(0), Family("matern", 2, 2, priors=False, trend=True)
    data = Observations(
        *map(torch.tensor, (rng.random((9, 2)), np.arange(9) % 2, rng.random((9, 3))))
    )
    vector, points = family.start(np.ones(2)), torch.tensor(rng.random((4, 2)))
    columns = [replace(data, values=column) for column in data.values.T]
    together = negative_log_posterior(vector, family, data)
    apart = [negative_log_posterior(vector, family, column) for column in columns]
    for whole, parts in zip(together, zip(*apart, strict=True), strict=True):
        np.testing.assert_allclose(whole, sum(parts), rtol=1e-7, atol=1e-9)
    gp, *each = (LevelGP(family.covariance(torch.tensor(vector)), x) for x in (data, *columns))
    np.testing.assert_allclose(
        gp.moments(points).mean, torch.stack([x.moments(points).mean for x in each], -1)
    )
    np.testing.assert_allclose(
        gp.leave_one_out()[0], torch.stack([x.leave_one_out()[0] for x in each], -1)
    )


def test_a_worst_case_reaches_chebyshevs_line_where_the_plain_model_does_not():
    composite, plain = (search(WORST, misfit, 12, composite=x)[0] for x in ("auto", False))
    assert composite.recommendation().outputs["y"] == pytest.approx(1 / 8, rel=0.01)
    assert plain.recommendation().outputs["y"] > 1.03 / 8
    assert [x.diagnostics()["outputs"]["y"]["composite"] for x in (composite, plain)] == [
        True,
        False,
    ]


@pytest.mark.slow
def test_a_cheap_level_with_curves_of_another_length_serves_several_workers():
    def simulate(a, b, level):
        return misfit(a, b, level, points=201 if level == "high" else 9 + int(5 * a))

    optimizer, told = search(WORST, simulate, 9, TWO, workers=2)
    assert optimizer.recommendation().outputs["y"] == pytest.approx(1 / 8, rel=0.02)
    assert len({(*e.trial.design.values(), e.trial.level) for e in told}) == len(told)


@pytest.mark.slow
def test_a_derived_constraint_and_a_choice_end_at_the_known_optimum():
    space = Space((*SQUARE.variables, Variable("alloy", choices=("steel", "tin"))))
    goals = Goals(
        (Objective("mass", "min"),),
        (Constraint("worst", max=2),),
        derived={"mass": "a + b + 0.2", "worst": "max(stress)"},
        exact=("mass",),
    )

    def simulate(a, b, alloy, level):
        return {
            "stress": np.array([1 / (0.1 + a), 1.4 / (0.1 + b)]) * (1.3 if alloy == "tin" else 1)
        }

    best = search(goals, simulate, 18, space=space)[0].recommendation()
    assert best.trial.design["alloy"] == "steel"
    assert best.outputs["mass"] == pytest.approx(0.4 + 0.6 + 0.2, rel=0.02)


@pytest.mark.slow
def test_two_derived_objectives_find_their_front():
    goals = Goals(
        (Objective("near", "min"), Objective("far", "min")),
        derived={"near": "max(abs(p - 0.2))", "far": "max(abs(p - 0.8))"},
    )
    _, told = search(goals, lambda a, b, level: {"p": np.array([a, b])}, 12)
    sums = [e.outputs["near"] + e.outputs["far"] for e in told if e.trial.phase == "optimize"]
    assert np.median(sums) == pytest.approx(0.6, abs=0.01)


def test_what_follows_from_the_variables_stays_exact():
    goals = Goals((Objective("y"),), derived={"y": "energy / mass", "mass": "2 + sin(40 * a * b)"})
    model = model_of(goals, lambda a, b, level: {"energy": 1 + a + 2 * b}, 10)
    points = np.random.default_rng(1).random((50, 2))
    a, b = points.T
    mean = model.unstandardised(model.gp.moments(torch.tensor(points)).mean[:, -1])
    np.testing.assert_allclose(mean, (1 + a + 2 * b) / (2 + np.sin(40 * a * b)), rtol=0.02)


def test_auto_takes_the_plain_model_where_only_the_formula_is_smooth():
    def simulate(a, b, level):
        wild = np.sin(300 * a * b)
        return {"p": a + b + wild, "q": wild}

    goals = Goals((Objective("y"),), derived={"y": "p - q"})
    kinds = [type(model_of(goals, simulate, 16, choice)) for choice in ("auto", True)]
    assert [kind is CompositeOutputModel for kind in kinds] == [False, True]


def test_the_slopes_of_a_composite_are_those_of_its_values():
    gp = model_of(WORST, misfit, 6).gp
    point = torch.tensor([[0.4, 0.7]], dtype=torch.double, requires_grad=True)
    (slopes,) = torch.autograd.grad(gp.moments(point).mean.sum(), point)
    expected = optimize.approx_fprime(
        np.array([0.4, 0.7]), lambda x: float(gp.moments(torch.tensor(x)[None]).mean), 1e-5
    )
    np.testing.assert_allclose(slopes[0], expected, rtol=0.01)


@pytest.mark.parametrize(
    ("formula", "points"), [("integral(error, t)", 48), ("error[700]", 1001), ("sum(error)", 1001)]
)
def test_a_long_curve_is_thinned_as_far_as_its_formula_allows(formula, points):
    goals = Goals((Objective("y"),), derived={"y": formula, "other": "error[900]"})
    told = [result(goals, lambda level, **d: misfit(**d, points=1001), d) for d in designs(3)]
    tables = reduced(goals, ["y"], goals.sources("y"), told, told[0])
    assert tables["error"].values.shape == (3, points)


def test_curves_of_uneven_steps_are_compared_at_equal_x():
    steps = [np.linspace(0, 1, count) ** power for count, power in ((30, 1), (90, 2), (70, 0.7))]
    trial = Trial({"a": 0}, "high", 1.0)
    told = [Evaluation(trial, curves={"t": t, "v": np.sin(4 * t)}) for t in steps]
    values = tabulated(["v"], told, told[0])["v"].values
    np.testing.assert_allclose(values, np.tile(np.sin(4 * steps[0]), (3, 1)), atol=0.01)


def test_a_divisor_is_never_predicted_to_change_its_sign():
    goals = Goals((Objective("y", "min"),), derived={"y": "cost / product"})
    told = [result(goals, lambda a, b, level: {"cost": a, "product": b}, d) for d in designs(5)]
    tables = reduced(goals, ["y"], ["cost", "product"], told, told[0])
    assert tables["product"].as_argument(np.array([-1.0])) > 0
    assert tables["cost"].as_argument(np.array([-1.0])) == -1


def test_a_restored_optimiser_proposes_the_same_trial():
    strategy = Strategy(budget=Budget(total=30))
    first, second = (Optimizer(SQUARE, TWO, WORST, strategy) for _ in range(2))
    told = [result(WORST, misfit, d, "low" if i else "high") for i, d in enumerate(designs(8))]
    for each in told:
        first.tell(each)
    for _ in range(3):
        trial = first.ask()
        told.append(result(WORST, misfit, trial.design, trial.level, trial))
        first.tell(told[-1])
    second.restore(json.loads(json.dumps(first.state())))
    for each in told:
        second.tell(each)
    assert second.ask() == first.ask()


def test_results_that_lack_the_sources_get_the_plain_model():
    optimizer = Optimizer(SQUARE, ONE, WORST, Strategy())
    for design in designs(4):
        optimizer.tell(Evaluation(Trial(design, "high", 1.0), {"y": design["a"]}))
    assert not optimizer.diagnostics()["outputs"]["y"]["composite"]


def test_a_derived_objective_need_not_be_told():
    optimizer = Optimizer(SQUARE, ONE, WORST, Strategy())
    optimizer.tell(Evaluation(Trial(SQUARE.centre, "high", 1.0), curves={"error": [1.0, -3.0]}))
    assert optimizer.recommendation().outputs["y"] == 3


def test_a_users_own_model_cannot_be_composite():
    with pytest.raises(InputError, match="needs the built-in model"):
        Surrogate(composite=True, plugin=Plugin("botorch.models.SingleTaskGP"))


def resonance(a, b, level):
    w = np.linspace(0.2, 2, 30)
    return {"w": w, "gain": abs(1 / (0.6 + a - w**2 + 1j * w * (0.4 + b + 0.2 * (level == "low"))))}


@pytest.mark.slow
@pytest.mark.parametrize("cheap", [0, 20])
@pytest.mark.parametrize(("simulate", "name"), [(resonance, "gain"), (misfit, "error")])
def test_the_bands_of_curves_hold_about_19_in_20_unseen_points(simulate, name, cheap):
    goals, unseen, shares = Goals(()), designs(40, seed=99), []
    actual = np.array([simulate(**design, level="high")[name] for design in unseen])
    for seed in range(8):
        told = [result(goals, simulate, d, "low") for d in designs(cheap, seed)]
        told += [result(goals, simulate, d) for d in designs(5 if cheap else 10, seed)]
        model = Describer(SQUARE, TWO, Strategy(), goals, told, shared := {}).curve(name)
        _, low, high = in_batches(Drawn(model, shared), SQUARE.to_unit(unseen), {})
        shares.append(np.mean((low <= actual) & (actual <= high)))
        assert np.median(high - low) < np.ptp(actual) / 4
    print(f"\n{name}, {cheap} cheap: {np.mean(shares):.1%} inside, and at least {min(shares):.1%}")
    assert np.mean(shares) >= 0.88


def test_a_runs_curves_are_predicted_with_their_bands(mfbo, tmp_path):
    run = mfbo_cli.simulate(
        lambda a, b: {name: x.tolist() for name, x in misfit(a, b).items()},
        variables={"a": (0, 1), "b": (0, 1)},
        derived={"twice": "2 * error", "y": "max(twice)"},
        objective={"name": "y", "goal": "min"},
        sampler={"name": "sobol", "n": 16},
        **{"workers": 1, "cache": False, "quiet": True, "folder": tmp_path / "run"},
    )
    rows = mfbo("predict", run.folder, "design={a:0.3,b:0.6}").rows("predicted_curves.csv")
    table, actual = run.predict_curves({"a": 0.3, "b": 0.6}), misfit(0.3, 0.6)
    assert [float(row["twice"]) for row in rows] == pytest.approx(list(table["twice"]))
    np.testing.assert_allclose(table["twice"], 2 * actual["error"], atol=0.02)
    np.testing.assert_allclose(table[["t_low", "t_high"]].T, [actual["t"]] * 2, atol=1e-12)
    assert (table["error_low"] < table["error_high"]).all()


def test_a_new_run_stores_the_setting_and_one_stored_without_it_stays_plain(mfbo):
    study = (
        "optimize",
        "problem=currin",
        "derived.z='abs(y - 8)'",
        "objective.name=z",
        "workers=1",
    )
    run = mfbo(*study, "objective.goal=min", "budget.total=3")
    assert run.json("surrogate.json")["outputs"]["z"]["composite"]
    config = run.folder / "config.yaml"
    config.write_text(config.read_text().replace("  composite: auto\n", ""))
    resumed = mfbo("optimize", f"resume={run.folder}", "budget.total=4")
    assert not resumed.json("surrogate.json")["outputs"]["z"]["composite"]

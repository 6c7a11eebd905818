import numpy as np
import pytest

from mfbo_cli.design.curves import Curve, CurveError
from mfbo_cli.design.formula import Formula
from mfbo_cli.design.goals import Goals
from mfbo_cli.design.repeats import mean_of
from mfbo_cli.design.trials import Evaluation, Trial

VALUES = {"f": Curve([0, 4, 2, -2]), "x": Curve([0, 1, 3, 7]), "short": Curve([0.5, 2]), "k": 2}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("max(f) + 10 * min(f)", -16),
        ("sum(f) + mean(f)", 5),
        ("rms(f) ^ 2 + std(f) ^ 2", 6 + 5),
        ("first(f) + last(f) + f[1] + f[-2]", 4),
        ("max(f[2:]) + sum(f[:-2])", 6),
        ("integral(f, x)", 2 + 6 + 0),
        ("interp(k, x, f) + interp(7, x, f)", 1),
        ("sum(interp(short, x, f) * short)", 2 * 0.5 + 3 * 2),
        ("sum(max(f, 1) * k)", 16),
        ("sum(0 < f <= 2) + sum(f in [0, 4]) + sum(not f)", 4),
        ("sum(x if f > 0 and k == 2 else -1)", 2),
        ("max(abs(f - mean(f)))", 3),
    ],
)
def test_values(text, expected):
    assert Formula(text).number(VALUES) == pytest.approx(expected)


@pytest.mark.parametrize("x_batch", [(), (5,), (3, 5)])
def test_a_batch_agrees_with_numpy_on_each_of_its_curves(x_batch):
    rng = np.random.default_rng(0)
    x, y = rng.uniform(0.1, 1, (*x_batch, 9)).cumsum(-1), rng.normal(size=(3, 5, 9))
    at = rng.uniform(0, 6, 5)
    derived = {"g": "y * at", "area": "integral(g, x)", "there": "interp(at, x, y)"}
    found = Goals((), derived=derived).with_derived({"at": at, "x": Curve(x), "y": Curve(y)})
    for draw, design in np.ndindex(3, 5):
        own_x, own_y = np.broadcast_to(x, y.shape)[draw, design], y[draw, design]
        assert found["area"][draw, design] == pytest.approx(np.trapezoid(own_y, own_x) * at[design])
        assert found["there"][draw, design] == pytest.approx(np.interp(at[design], own_x, own_y))


def test_draws_whose_x_does_not_rise_still_give_numbers():
    values = {"x": Curve([[0, 2, 1], [1, 1, 1]]), "y": Curve([1, 2, 3])}
    assert np.isfinite(Formula("integral(y, x) + interp(1, x, y)").number(values)).all()


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("f + short", "one has 4 points and another 2"),
        ("integral(short, x)", "differ in length"),
        ("integral(x, f)", r"must rise, but goes from 4 to 2 at point \[2\]"),
        ("interp(1, f, x)", "must rise"),
        ("interp(8, x, f)", "asked for 8, but its x runs from 0 to 7"),
        ("f[4]", r"no point \[4\]"),
        ("f[4:]", "empty"),
        ("max(k)", "'k' is one number"),
    ],
)
def test_what_does_not_suit_a_results_curves(text, cause):
    with pytest.raises(CurveError, match=f"^derived.y: .*{cause}"):
        Formula(text, "derived.y").number(VALUES)


def test_sources_lead_through_other_formulas():
    goals = Goals((), derived={"sea": "work / mass * pi", "work": "integral(f, x)"})
    assert (goals.sources("sea"), goals.sources("mass")) == (("f", "x", "mass"), ("mass",))


def test_repeats_have_the_mean_of_the_curves_that_match():
    trial = Trial({}, "high", 1)
    repeats = [Evaluation(trial, curves={"f": f}) for f in ([1, 2], [3, 6], [9, 9, 9])]
    assert mean_of(repeats).curves == {"f": [2, 4]}

"""Predictions against the functions themselves."""

import csv

import numpy as np
import pytest

from mfbo_cli.design.space import Space, Variable
from mfbo_cli.design.trials import Trial
from mfbo_cli.errors import InputError
from mfbo_cli.optimization.settings import Budget
from mfbo_cli.optimization.surrogate.prediction import predict
from mfbo_cli.problems.functions import FUNCTIONS


def test_any_output_is_predicted_at_the_target_level_in_its_own_units(study):
    def outputs(design, level):
        mass = 1000 + 200 * design["a"] - 50 * design["b"]
        return {"y": study.hill(design, level), "mass": mass if level == "high" else mass / 3}

    run = study(outputs, budget=Budget(10, 1)).start()
    designs = run.space.from_unit(np.random.default_rng(0).random((50, 2)))
    found = predict(run.space, run.levels, run.strategy, run.evaluations, ["mass"], designs)
    mean, low, high = found["mass"]
    actual = [outputs(design, "high")["mass"] for design in designs]
    np.testing.assert_allclose(mean, actual, atol=10)
    assert (low < mean).all()
    assert (mean < high).all()


def test_too_few_results_at_the_target_level_are_refused(study):
    run = study().tell(Trial({"a": 0.5, "b": 0.5}, "high", 1.0))
    with pytest.raises(InputError, match="at least 2 results at the target level 'high'"):
        predict(run.space, run.levels, run.strategy, run.evaluations, ["y"], [run.space.centre])


def test_the_order_in_which_choices_are_listed_does_not_change_a_prediction(study):
    offsets = {"steel": 0.0, "brass": 3.0, "tin": 0.5, "zinc": 2.0}
    means = []
    for order in (tuple(offsets), tuple(sorted(offsets))):
        space = Space((Variable("a", 0, 1), Variable("alloy", choices=order)))
        run = study(lambda d, _: offsets[d["alloy"]] + np.sin(4 * d["a"]), space=space)
        designs = [{"a": row / 19, "alloy": list(offsets)[row % 4]} for row in range(20)]
        run.tell(*(Trial(design, "high", 0.0) for design in designs))
        new = [{"a": 0.5, "alloy": alloy} for alloy in offsets]
        means.append(
            predict(space, run.levels, run.strategy, run.evaluations, ["y"], new)["y"].mean
        )
    np.testing.assert_allclose(*means, atol=1e-3)
    np.testing.assert_allclose(means[0], np.sin(2) + np.array([*offsets.values()]), atol=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["branin", "currin", "hartmann3"])
def test_intervals_hold_about_19_in_20_unseen_results_after_an_ordinary_run(mfbo, tmp_path, name):
    function = FUNCTIONS[name]
    lows, highs = zip(*function.bounds.values(), strict=True)
    designs = np.random.default_rng(0).uniform(lows, highs, (400, len(lows)))
    with (tmp_path / "designs.csv").open("w", newline="") as file:
        csv.writer(file).writerows([function.bounds, *designs.tolist()])
    actual, shares = [function.exact["y"](*design) for design in designs], []
    for seed in range(10, 15):  # The intervals were developed on other seeds.
        budget = "budget.initial=10", "budget.optimize=10"
        run = mfbo("optimize", f"problem={name}", f"seed={seed}", "workers=1", *budget)
        rows = mfbo("predict", run.folder, "designs=designs.csv").rows("predictions.csv")
        low, high = ([float(row[column]) for row in rows] for column in ("y_low", "y_high"))
        shares.append(np.mean(np.less_equal(low, actual) & np.less_equal(actual, high)))
    print(f"\n{name}: {np.mean(shares):.1%} inside; by seed", *(f"{x:.1%}" for x in shares))
    assert 0.88 <= np.mean(shares) <= 0.99

"""Predictions against the functions themselves."""

import numpy as np
import pytest

from mfbo_cli.design.trials import Trial
from mfbo_cli.errors import InputError
from mfbo_cli.optimization.prediction import predict
from mfbo_cli.optimization.settings import Budget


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

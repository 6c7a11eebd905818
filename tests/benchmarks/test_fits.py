"""The calibration against NIST's certified fits, and how often its statements hold."""

import importlib
from pathlib import Path

import numpy as np
import pytest

NIST = ["Chwirut2", "Eckerle4", "Gauss1", "MGH09", "Misra1a", "Rat42", "Rat43", "Roszman1"]


@pytest.fixture
def script(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "scripts")
    return importlib.import_module("benchmark_calibration")


@pytest.mark.parametrize("name", NIST)
def test_a_fit_has_the_certified_values_and_deviations(script, shared_data, name):
    problem = script.nist(shared_data(f"nist/{name}.dat"), seed=0)
    found = script.fitted(problem, 0, cheap=False).parameters
    assert (abs([p.value for p in found] - problem.best) < problem.deviations).all()
    assert [p.std for p in found] == pytest.approx(problem.deviations, rel=0.3)


@pytest.mark.slow
def test_intervals_hold_and_a_true_model_is_said_to_fit(script):
    held, alarms = [], 0
    for seed in range(100):
        problem = script.synthetic("hardening", seed)
        fit = script.fitted(problem, seed, cheap=False, times=3)
        pairs = zip(fit.parameters, problem.truth, strict=True)
        held += [p.low <= truth <= p.high for p, truth in pairs]
        alarms += bool(fit.faults or fit.rival)
    assert 0.9 <= np.mean(held) <= 0.99
    assert alarms <= 3


def test_an_unknown_frequency_is_found_among_local_fits(script):
    costs = [script.ours(script.synthetic("ringing", seed), seed) for seed in range(3)]
    assert max(costs) <= 100

import json

import numpy as np
import pytest
from scipy.optimize import curve_fit

from mfbo_cli import EvaluationError, InputError, RunError, load, optimize, simulate

X = np.linspace(0, 10, 41)
BOX = {"top": (100, 400), "rate": (0.1, 1.5)}


def rise(x, top, rate):
    return top * (1 - np.exp(-rate * x))


def spring(top, rate):
    return {"travel": X, "force": rise(X, top, rate)}


def measured(y, x=X, noise=2.0, seed=0, **keys):
    y = y + np.random.default_rng(seed).normal(0, noise, len(x))
    return {"x": "travel", "y": "force", "points": np.c_[x, y]} | keys


def said(result):
    return result.recommendation["calibration"]


def test_the_fit_and_its_covariance_are_those_of_scipy(fit):
    test = measured(rise(X, 310, 0.4))
    result = fit(spring, BOX, [test])
    best, covariance = curve_fit(rise, *test["points"].T, p0=[300, 0.5])
    deviations, table = np.sqrt(covariance.diagonal()), result.calibration
    assert list(table.columns) == ["variable", "value", "std", "low", "high"]
    assert (abs(table["value"] - best) < 0.3 * deviations).all()
    assert list(table["std"]) == pytest.approx(deviations, rel=0.1)
    assert list(table["high"] - table["low"]) == pytest.approx(2 * 2.023 * deviations, rel=0.1)
    assert result.correlation["rate"][0] == pytest.approx(
        covariance[0, 1] / deviations.prod(), abs=0.03
    )
    assert list(result.fit["fitted"]) == pytest.approx(rise(X, **result.design))
    assert result.notes == []
    assert result.recommendation["cost_spent"] <= 15


def test_a_stated_sigma_gives_chi_squared_and_absolute_deviations(fit):
    test = measured(rise(X, 310, 0.4), sigma=3)
    result = fit(spring, BOX, [test])
    x, y = test["points"].T
    _, covariance = curve_fit(rise, x, y, [300, 0.5], np.full(len(x), 3), absolute_sigma=True)
    assert result.value == pytest.approx(np.square((rise(x, **result.design) - y) / 3).sum())
    assert list(result.calibration["std"]) == pytest.approx(np.sqrt(covariance.diagonal()), rel=0.1)


def test_two_parameters_that_enter_as_a_product_are_undetermined(fit):
    variables = {"width": (10, 40), "depth": (5, 30), "rate": BOX["rate"]}
    result = fit(
        lambda width, depth, rate: spring(width * depth, rate),
        variables,
        [measured(rise(X, 310, 0.4))],
        total=20,
    )
    assert said(result)["undetermined"] == ["width", "depth"]
    assert said(result)["second_fit"] is None
    assert "width and depth are undetermined" in result.notes[0]
    rate = result.calibration.iloc[2]
    assert rate["low"] < 0.4 < rate["high"] < rate["low"] + 0.02


def test_a_parameter_on_its_bound_is_named(fit):
    result = fit(spring, BOX | {"top": (100, 305)}, [measured(rise(X, 310, 0.4))])
    assert result.design["top"] == 305
    assert said(result)["on_bound"] == ["top"]


def test_a_second_fit_as_good_is_named(fit):
    result = fit(
        lambda top, root: spring(top, 0.1 + root**2),
        {"top": BOX["top"], "root": (-1, 0.9)},
        [measured(rise(X, 310, 0.46))],
        total=40,
    )
    roots = sorted([result.design["root"], said(result)["second_fit"]["design"]["root"]])
    assert roots == pytest.approx([-0.6, 0.6], abs=0.02)


@pytest.mark.parametrize("keys", [{}, {"sigma": 0.5}])
def test_residuals_that_are_not_noise_are_said_to_be(fit, keys):
    result = fit(spring, BOX, [measured(rise(X, 310, 0.4) + 8 * np.sin(1.5 * X), **keys)])
    assert not said(result)["fits"]
    assert "does not fit" in result.notes[0]
    assert "too narrow" in result.notes[0]


def test_neither_units_nor_the_number_of_points_decide(fit):
    def both(top, rate, unit):
        return spring(top, rate) | {"heat": unit * rise(X, top, 2 * rate)}

    designs = []
    for unit, count in ((1, 41), (1e4, 3000)):
        x = np.linspace(0, 10, count)
        heat = measured(unit * np.interp(x, X, rise(X, 280, 0.8)), x, 0) | {"y": "heat"}
        tests = [measured(rise(X, 310, 0.4), noise=0), heat]
        designs.append(fit(both, BOX | {"unit": unit}, tests).design["top"])
    assert 285 < designs[0] < 305
    assert designs[1] == pytest.approx(designs[0], abs=0.5)


def test_cases_levels_a_choice_and_a_number_combine(fit):
    def model(top, rate, law, heat, bias):
        force = rise(X, top, rate) if law == "exponential" else top * X / (X + 1 / rate)
        return {"travel": X, "force": force * (1 - heat) * bias, "tone": 50 + rate}

    result = fit(
        model,
        BOX | {"law": ["hyperbolic", "exponential"]},
        [
            measured(rise(X, 310, 0.4), case="cold"),
            measured(0.8 * rise(X, 310, 0.4), seed=1, case="hot"),
            {"y": "tone", "value": 50.42, "sigma": 0.02, "case": "hot"},
        ],
        cases={"cold": {"heat": 0}, "hot": {"heat": 0.2}},
        levels={"rough": {"cost": 0.1, "bias": 1.1}, "fine": {"cost": 1, "bias": 1}},
    )
    assert result.design["law"] == "exponential"
    table = result.calibration[:2]
    assert ((table["low"] < [310, 0.4]) & (table["high"] > [310, 0.4])).all()
    assert said(result)["fits"]
    assert set(result.fit["measurement"]) == {"cold.force", "hot.force", "hot.tone"}


def test_it_works_round_designs_that_fail(fit):
    def fragile(top, rate):
        if rate > 0.7:
            raise EvaluationError("it diverged")
        return spring(top, rate)

    result = fit(fragile, BOX, [measured(rise(X, 310, 0.4))], total=20)
    assert "failed" in set(result.evaluations["status"])
    assert result.design == pytest.approx({"top": 310, "rate": 0.4}, rel=0.02)


def test_a_simulation_that_stops_short_is_not_extrapolated(fit):
    with pytest.raises(RunError, match=r"runs from 0 to 10, but the measured one from 0 to 12"):
        fit(spring, BOX, [measured(rise(1.2 * X, 310, 0.4), 1.2 * X)], total=4)


def test_a_changed_measurement_costs_no_simulation(fit):
    first, calls = fit(spring, BOX, [measured(rise(X, 310, 0.4))]), []
    second = fit(
        lambda top, rate: calls.append(top) or spring(top, rate),
        BOX,
        [measured(rise(X, 310, 0.4), sigma=2)],
        total=0,
        data=first,
    )
    assert calls == []
    assert second.design == first.design
    assert 20 < second.value < 70


def test_a_resumed_run_makes_the_trials_of_a_whole_one(fit):
    tests = [measured(rise(X, 310, 0.4))]
    whole, part = fit(spring, BOX, tests, total=18), fit(spring, BOX, tests, total=12)
    resumed = fit(spring, None, tests, total=18, resume=part)
    assert list(resumed.evaluations["top"]) == list(whole.evaluations["top"])


def test_any_goal_may_name_the_misfit_and_the_fit_carries_over(fit):
    tests, quiet = [measured(rise(X, 310, 0.4))], {"quiet": True, "workers": 1}
    result = fit(spring, BOX, tests)
    run = simulate(
        spring, variables=BOX, measurements=tests, derived={"rms": "sqrt(misfit)"},
        fitted=result, design={}, **quiet,
    )  # fmt: skip
    assert run.evaluations["rms"][0] == pytest.approx(np.sqrt(result.value))
    with pytest.raises(InputError, match="not a finished run of `mfbo calibrate`"):
        simulate(spring, variables=BOX, fitted=run, **quiet)


@pytest.mark.slow
def test_the_general_search_takes_the_misfit_and_limits_on_other_outputs(fit):
    tests, limit = [measured(rise(X, 310, 0.4))], {"name": "end", "max": 290}
    free = optimize(spring, variables=BOX, measurements=tests, budget={"total": 12}, workers=1)
    assert free.design == pytest.approx({"top": 310, "rate": 0.4}, rel=0.02)
    held = fit(spring, BOX, tests, derived={"end": "last(force)"}, constraints=[limit])
    assert 285 < held.outputs["end"] <= 290
    assert held.predict({"top": 300, "rate": 0.5})["end"][0] == pytest.approx(298, rel=0.03)


@pytest.mark.slow
def test_the_command_with_workers_and_a_report_that_needs_no_file(mfbo, tmp_path):
    (tmp_path / "model.py").write_text(
        "from math import exp\n"
        "def run(top, rate):\n"
        "    x = [n / 4 for n in range(41)]\n"
        "    return {'travel': x, 'force': [top * (1 - exp(-rate * t)) for t in x]}\n"
    )
    rows = measured(rise(X, 310, 0.4))["points"]
    (tmp_path / "&copy.csv").write_text("travel,force\n" + "".join(f"{x},{y}\n" for x, y in rows))
    study = {
        "problem": {"kind": "python", "function": "model:run"},
        "space": {"variables": {n: {"low": a, "high": b} for n, (a, b) in BOX.items()}},
        "objective": {"name": "top", "goal": "max"},
        "measurements": [{"file": "&copy.csv", "x": "travel", "y": "force"}],
    }
    (tmp_path / "study.yaml").write_text(json.dumps(study))
    run = mfbo("calibrate", "study.yaml", "budget.total=16", "workers=3")
    assert load(run.folder).design == pytest.approx({"top": 310, "rate": 0.4}, rel=0.02)
    assert f"fitted={run.folder}" in run.out
    (tmp_path / "&copy.csv").write_text("travel,force\n1,2\n")
    refused = mfbo("calibrate", "study.yaml", f"resume={run.folder}", status=2)
    assert "measurements have changed" in refused.err
    (tmp_path / "&copy.csv").unlink()
    page = (mfbo("report", run.folder).folder / "report.html").read_text(encoding="utf-8")
    order = [page.index(title) for title in ("against measurement", ">Residuals", ">Parameters")]
    assert order == sorted(order)
    assert "&amp;copy.csv" in page

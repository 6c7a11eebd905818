"""Sobol' indices along a curve and of the whole of it, against their exact values."""

import numpy as np
import pytest

import mfbo_cli
from mfbo_cli.report.indices import index_charts
from mfbo_cli.report.record import Record
from mfbo_cli.runs.folder import Run

VARIABLES = {"a": (0, 1), "b": (0, 1)}


def line(a, b, bias=0):
    """At t, `a` causes t² parts of the variance and `b` one."""
    return {"path": [(a + bias * b) * t + b for t in range(3)], "still": [1, 2]}


def check_line(result, times, tolerance):
    table = result.indices.query("level == 'high' and variable == 'a' and ST == ST")
    squares = np.square(times)
    exact = [squares.sum() / (squares + 1).sum(), *(squares / (squares + 1))]
    for kind in ("S1", "ST"):
        assert list(table[kind]) == pytest.approx(exact, abs=tolerance)
        assert abs(table[kind].iloc[0] - exact[0]) <= table[f"{kind}_conf"].iloc[0]
    return list(table.output)


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"sampler": {"n": 64}},
        {"sampler": {"name": "sobol", "n": 32}, "sensitivity": {"method": "surrogate"}},
        {"sampler": {"n": 16}, "sensitivity": {"method": "multifidelity"}, "levels": True},
        {"sensitivity": {"budget": 12}, "levels": True},
    ],
    ids=["bare", "saltelli", "surrogate", "multifidelity", "budget"],
)
def test_every_method(mfbo, settings):
    levels = {"low": {"cost": 0.1, "bias": 0.2}, "high": {"cost": 1, "bias": 0}}
    settings = settings | {"levels": levels if "levels" in settings else None}
    settings["sensitivity"] = {"outputs": ["path", "still"], **settings.get("sensitivity", {})}
    result = mfbo_cli.analyze(line, variables=VARIABLES, **settings)
    assert check_line(result, range(3), 0.05) == ["path", "path[0]", "path[1]", "path[2]"]
    assert any("'still' at level 'high' is constant" in note for note in result.notes)


@pytest.mark.slow
def test_curves_with_steps_of_their_own_are_compared_at_the_same_x(mfbo):
    def adaptive(a, b):
        time = (2 + a) * np.linspace(0, 1, 3 + round(4 * b)) ** 2
        return {"time": time, "path": a * time + b}

    result = mfbo_cli.analyze(adaptive, variables=VARIABLES, sampler={"n": 64})
    charts = {chart.name: chart for chart in index_charts(Record(Run(result.folder)))}
    assert set(charts) == {"indices-path", "along-path", "convergence-path"}
    total = charts["along-path"].panels[1]
    (of_a,) = [mark for mark in total.marks[2:] if mark.name == "a"]
    assert (total.x.label, of_a.x[-1]) == ("time", pytest.approx(2, abs=0.02))
    assert of_a.y == pytest.approx(of_a.x**2 / (of_a.x**2 + 1), abs=0.06)
    assert check_line(result, of_a.x, 0.08)[1] == "path[time=0]"

"""Curves, load cases and limits in the report."""

import numpy as np
import pytest

from mfbo_cli.config.study import Study
from mfbo_cli.design.trials import Evaluation, Trial
from mfbo_cli.evaluation.journal import Entry
from mfbo_cli.files import write_json
from mfbo_cli.report.charts import Rule
from mfbo_cli.runs.folder import Run

FREQUENCY = np.geomspace(10, 1000, 400)


@pytest.fixture
def write_curves(write_run):
    """A run of `simulate(x) -> (outputs, curves)` at x = 0.1, 0.2 and so on."""

    def write(simulate, **sections):
        run = write_run([], **sections)
        study, entries = Study.from_config(run.config), []
        for number in range(5):
            trial = Trial({"x": (number + 1) / 10}, "fine", 1.0)
            outputs, curves = simulate(trial.design["x"])
            result = study.completed(Evaluation(trial, outputs, curves=curves))
            entries.append(Entry(number, trial, result))
        run.journal.start(entries)
        return Run(run.path)

    return write


def resonance(x):
    spike = np.where(np.arange(400) == 123, 10 * x, x)
    return {"y": x}, {"gain": list(spike), "frequency": list(FREQUENCY)}


@pytest.mark.parametrize(
    ("peak", "label", "factor"), [("max(gain)", "gain", 1), ("max(2 * gain)", "2 * gain", 2)]
)
def test_the_best_curve_stands_against_the_baseline_the_rest_and_its_limit(
    write_curves, sections_of, block, peak, label, factor
):
    space = {"variables": {"x": {"low": 0, "high": 1}}, "baseline": {"x": 0.1}}
    limit = {"name": "peak", "max": 3.5 * factor}
    run = write_curves(resonance, space=space, derived={"peak": peak}, constraints=[limit])
    panels = block(sections_of(run)[0], "Curves of").panels
    *lines, rule = panels[0].marks
    assert (panels[0].x.label, panels[0].x.log, panels[0].y.label) == ("frequency", True, label)
    assert [line.name for line in lines] == [*["other designs"] * 3, "baseline", "best"]
    assert [max(line.y) / factor for line in lines] == pytest.approx([2, 4, 5, 1, 3])
    assert rule.at == 3.5 * factor
    assert not any(isinstance(mark, Rule) for panel in panels[1:] for mark in panel.marks)


def test_each_case_has_its_curve_and_the_governing_one_is_named(write_curves, sections_of, block):
    def simulate(x):
        return {"hot.sag": x, "cold.sag": 3 * x}, {"hot.f": [x, 0], "cold.f": [0, 2 * x, x]}

    derived = {"y": "max(sag)", "peak": "max(max(f))"}
    limits = [{"name": "peak", "max": 0.9}]
    run = write_curves(simulate, cases={"hot": {}, "cold": {}}, derived=derived, constraints=limits)
    (section,) = sections_of(run)
    assert "The case 'cold' governs y." in section.answer.findings
    rows = block(section, "The best design in each case").rows
    assert [row[1:] for row in rows] == [["", "0.4"], ["y and peak", "1.2"]]
    panels = block(section, "Curves of").panels
    assert [(p.title, p.marks[-1].at) for p in panels] == [("case hot", 0.9), ("case cold", 0.9)]


def test_slices_of_a_constrained_output_show_its_limit(write_run, sections_of, block):
    run = write_run([(0.5, "fine", 1.0, "initial")], constraints=[{"name": "y", "max": 7}])
    cut = {"values": [0, 1], "levels": {"fine": {"mean": [1, 2], "std": [0.1, 0.1]}}}
    model = {"slices": {"x": cut}, "leave_one_out": {}}
    write_json(run.path / "surrogate.json", {"through": {"x": 0.5}, "outputs": {"y": model}})
    (panel,) = block(sections_of(run)[0], "Surrogate slices").panels
    assert [mark.at for mark in panel.marks if isinstance(mark, Rule)] == [7]
    assert panel.y.limits[1] > 7

import numpy as np
import pytest

from mfbo_cli.files import write_json
from mfbo_cli.runs.folder import Run

SEARCH = [
    (0.1, "coarse", 6.0, "initial"),
    (0.2, "fine", 2.0, "initial"),
    (0.3, "fine", 1.0, "initial"),
    (0.4, "fine", "mesh failed", "optimize"),
    (0.5, "fine", 5.0, "optimize"),
    (0.6, "fine", 4.0, "optimize"),
]


def facts(section):
    return {fact.label: fact.value for fact in section.answer.facts}


def marks(chart, name):
    return [mark for panel in chart.panels for mark in panel.marks if mark.name == name]


def test_the_answer_is_the_best_target_result_and_never_a_cheap_one(write_run, sections_of):
    (section,) = sections_of(write_run(SEARCH))
    assert facts(section) == {"Best y": "5", "Cost": "5.25", "Evaluations": "6"}
    assert [(s.name, s.value, s.position) for s in section.answer.design] == [("x", "0.5", 0.5)]
    gain = "It improved on the initial design's best, 2: it is better by 3 (150.0%)."
    assert gain in section.answer.findings
    assert section.warnings == ["1 of 6 evaluations failed. Most often: mesh failed"]


@pytest.mark.parametrize(
    ("goal", "costs", "values"),
    [("max", [1.25, 4.25, 5.25], [2, 5, 5]), ("min", [1.25, 2.25, 5.25], [2, 1, 1])],
)
def test_the_running_best_steps_at_the_cost_paid_failures_included(
    write_run, sections_of, block, goal, costs, values
):
    (section,) = sections_of(write_run(SEARCH, objective={"name": "y", "goal": goal}))
    history = block(section, "History")
    (line,) = marks(history, "running best")
    assert (list(line.x), list(line.y)) == (costs, values)
    assert marks(history, "end of the initial design")[0].at == 2.25
    assert marks(history, "coarse")[0].faint


def test_a_design_that_breaks_a_constraint_is_not_the_answer(write_run, sections_of):
    rows = [(x, "fine", {"y": x, "mass": 10 * x}, "initial") for x in (0.2, 0.4, 0.9)]
    (some,) = sections_of(write_run(rows, constraints=[{"name": "mass", "max": 5}]))
    (none,) = sections_of(write_run(rows, constraints=[{"name": "mass", "max": 1}]))
    assert (facts(some)["Best y"], facts(some)["mass"]) == ("0.4", "4")
    assert (none.answer.headline, none.answer.design) == ("No feasible design was found", [])


def test_a_retested_mean_replaces_the_luckiest_single_result(write_run, sections_of, block):
    retests = [(0.6, "fine", y, "confirm", seed) for seed, y in enumerate([2.0, 3.0, 4.0], 1)]
    run = write_run(SEARCH + retests)
    said = {"design": {"x": 0.6}, "outputs": {"y": 3.0}, "interval": [0.516, 5.484], "seeds": 3}
    write_json(run.path / "recommendation.json", said)
    (section,) = sections_of(run)
    assert section.answer.headline == "The best design has a mean y = 3"
    (mean,) = marks(block(section, "Re-test"), "mean")
    assert mean.x_error == pytest.approx([4.303 / np.sqrt(3)], rel=1e-3)


def test_a_resumed_run_does_not_show_its_earlier_recommendation(write_run, sections_of):
    run = write_run(SEARCH, status="running")
    write_json(run.path / "recommendation.json", {"design": {"x": 0.2}, "outputs": {"y": 2.0}})
    (section,) = sections_of(run)
    assert section.answer.headline == "The best design so far has y = 5"
    assert section.warnings[0].startswith("The run was killed")


@pytest.mark.parametrize(
    ("rows", "headline"),
    [
        ([], "Nothing has been evaluated yet"),
        ([(0.1, "fine", "no licence", "initial")], "Every evaluation failed"),
        ([(0.1, "coarse", 1.0, "initial")], "There is no result at the target level, fine"),
    ],
)
def test_a_run_without_an_answer_says_why(write_run, sections_of, rows, headline):
    (section,) = sections_of(write_run(rows, status="failed", error="The disk is full."))
    assert section.answer.headline == headline
    assert "The run failed: The disk is full." in section.warnings[0]


def test_a_weak_cheap_level_is_warned_of_with_its_correlation(write_run, sections_of, block):
    cheap, dear = [1.0, 2.0, 3.0, 4.0], [2.0, 1.0, 1.0, 2.5]
    rows = [
        (place / 4, level, value, "initial")
        for level, values in (("coarse", cheap), ("fine", dear))
        for place, value in enumerate(values)
    ]
    (section,) = sections_of(write_run(rows, stage="simulate"))
    assert f"r = {np.corrcoef(cheap, dear)[0, 1]:.2f}" in section.warnings[0]
    assert "cost ratio of coarse to fine is 0.25" in block(section, "Run time").caption


def test_a_cheap_level_on_another_scale_gets_its_own_panel(write_run, sections_of, block):
    (section,) = sections_of(write_run([(0.9, "coarse", 9e6, "initial"), *SEARCH[1:]]))
    target, cheap = block(section, "History").panels
    assert {mark.name for mark in cheap.marks} - {mark.name for mark in target.marks} == {"coarse"}


def test_the_front_holds_the_target_results_that_nothing_dominates(write_run, sections_of, block):
    results = [(1, 1), (2, 2), (3, 4), (1.5, 3)]
    rows = [(y / 4, "fine", {"y": y, "mass": mass}, "initial") for y, mass in results]
    rows.append((0.9, "coarse", {"y": 9, "mass": 0}, "initial"))
    goals = [{"name": "y", "reference": 0}, {"name": "mass", "goal": "min", "reference": 5}]
    (section,) = sections_of(write_run(rows, objective=goals))
    front = marks(block(section, "The front"), "front")[-1]
    assert sorted(zip(front.x, front.y, strict=True)) == results[:3]
    assert facts(section)["Hypervolume"] == str(1 * 4 + 1 * 3 + 1 * 1)


def test_ishigamis_indices_reach_the_figures_under_their_own_names(mfbo, sections_of, block):
    (section,) = sections_of(Run(mfbo("sensitivity", "problem=ishigami", "sampler.n=1024").folder))
    (panel,) = block(section, "Sobol' indices").panels
    first, total = (dict(zip(panel.y.categories, bars.x, strict=True)) for bars in panel.marks)
    assert first == pytest.approx({"x1": 0.314, "x2": 0.442, "x3": 0.0}, abs=0.05)
    assert total == pytest.approx({"x1": 0.558, "x2": 0.442, "x3": 0.244}, abs=0.05)
    assert marks(block(section, "Convergence"), "x1")[-1].y[-1] == total["x1"]
    assert section.answer.headline == "x1 and x2 have the largest effects on y"


@pytest.mark.parametrize("size", ["sampler.n=16", "sensitivity.budget=10"])
def test_wide_intervals_head_the_report_in_place_of_a_leader(mfbo, sections_of, size):
    (section,) = sections_of(Run(mfbo("sensitivity", "problem=ishigami", size).folder))
    assert "too wide to rank" in section.answer.headline
    assert ("mfbo chose a surrogate" in " ".join(section.answer.findings)) == ("budget" in size)

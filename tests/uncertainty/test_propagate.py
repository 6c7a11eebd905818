"""`propagate` against probabilities that are known in closed form."""

import math
import random
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from mfbo_cli import InputError, load, propagate

NORMAL = {"distribution": "normal", "mean": 0, "std": 1}
PLANE = {"a": NORMAL, "b": NORMAL}
QUIET = {"quiet": True, "cache": False}
STUDY = """
problem: {kind: python, function: "rod.py:f"}
space:
  variables:
    wall: {low: 1, high: 3}
    load: {distribution: normal, mean: 900, std: 50}
fidelity: {levels: {coarse: {cost: 0.1, bias: 30}, fine: {cost: 1, bias: 0}}}
objective: {name: wall, goal: min}
constraints: [{name: stress, max: 500}]
workers: 1
"""


def at_most(limit, name="y"):
    return [{"name": name, "max": limit}]


def assert_holds(result, truth, row=0, within=0.1):
    risk = result.reliability.iloc[row]
    assert risk.low <= truth <= risk.high
    assert risk.violation == pytest.approx(truth, rel=within)


@pytest.fixture
def rod():
    Path("rod.py").write_text(
        "def f(wall, load, bias):\n    return {'stress': load / wall + bias}\n"
    )
    Path("study.yaml").write_text(STUDY)


def test_a_sum_of_normal_scatters_has_its_moments_quantiles_tail_and_shares():
    result = propagate(
        lambda wall, load: {"y": 10 * wall + load},
        variables={"wall": (1, 3), "load": NORMAL | {"std": 0.8}},
        scatter={"wall": {"std": "2%"}},
        design={"wall": 3},
        constraints=at_most(33),
        **QUIET,
    )
    (y,) = result.statistics.itertuples()
    expected = (30, 1, *stats.norm(30).ppf([0.05, 0.5, 0.95]))
    assert (y.mean, y.std, y.q05, y.q50, y.q95) == pytest.approx(expected, abs=0.02)
    assert_holds(result, stats.norm.sf(3))
    assert result.indices.ST.tolist() == pytest.approx([0.36, 0.64], abs=0.02)
    # Parts lie past the bound, and a plane needs much less than the budget.
    assert result.evaluations.wall.max() > 3
    assert len(result.evaluations) < 25


def test_each_limit_has_a_row_and_so_has_any_of_them():
    limits = [{"name": "y", "min": -2, "max": 2}, {"name": "z", "max": 1}]
    result = propagate(lambda a, b: {"y": a, "z": b}, variables=PLANE, constraints=limits, **QUIET)
    assert result.reliability.output.tolist() == ["y", "z", "any"]
    first, second = 2 * stats.norm.sf(2), stats.norm.sf(1)
    for row, truth in enumerate((first, second, 1 - (1 - first) * (1 - second))):
        assert_holds(result, truth, row, within=0.03)


def test_both_of_two_separate_regions_are_found_despite_a_misleading_level():
    result = propagate(
        lambda a, b, cheap: {"y": 3 * math.sin(b) - a if cheap else (a + b) ** 2 / 2},
        variables=PLANE,
        levels={"coarse": {"cost": 0.1, "cheap": True}, "fine": {"cost": 1, "cheap": False}},
        constraints=at_most(9),
        **QUIET,
    )
    assert_holds(result, 2 * stats.norm.sf(3))
    assert result.evaluations.cost.sum() <= 50 + 1e-9


@pytest.mark.parametrize("seed", range(4))
def test_a_good_cheap_level_narrows_the_interval(seed):
    """Its wave must not be taken for noise, after which more of it would seem of no use."""

    def model(a, b, bias):
        return {"y": a + math.sin(3 * b) + bias * (1 + 0.2 * a)}

    levels = {"coarse": {"cost": 0.02, "bias": 1}, "fine": {"cost": 1, "bias": 0}}
    truth = stats.norm.expect(lambda b: stats.norm.sf(3 - np.sin(3 * b)))
    settings = {"variables": PLANE, "constraints": at_most(3), "budget": 12, "seed": seed} | QUIET
    both = propagate(model, levels=levels, **settings)
    alone = propagate(model, levels={"fine": levels["fine"]}, **settings).reliability.iloc[0]
    assert_holds(both, truth)
    assert both.reliability.high[0] - both.reliability.low[0] < (alone.high - alone.low) / 2


def test_formulas_and_cases_follow_the_drawn_values():
    result = propagate(
        lambda sheet, half, sign: {"stress": sign * (2 * half - 4)},
        variables={
            "sheet": {"values": [2, 4, 6], "scatter": {"within": 0.5}},
            "half": {"formula": "sheet / 2"},
        },
        design={"sheet": 4},
        cases={"push": {"sign": 1}, "pull": {"sign": -1}},
        derived={"worst": "max(stress)"},
        constraints=at_most(0.45, "worst"),
        **QUIET,
    )
    assert_holds(result, 0.1, within=0.03)


def test_whole_steps_scatter_too_but_stop_at_their_limits():
    gap = {"low": 0, "high": 4, "step": 1, "limits": [0, None], "scatter": {"std": 1}}
    result = propagate(
        lambda gap, twice: {"y": gap},
        variables={"gap": gap, "twice": {"formula": "2 * gap"}},
        design={"gap": 1},
        budget=16,
        **QUIET,
    )
    assert result.evaluations.gap.min() == 0
    assert (result.evaluations.gap % 1).any()
    assert result.statistics["mean"][0] == pytest.approx(
        stats.norm.cdf(1) + stats.norm.pdf(1), abs=0.01
    )
    assert any("16% of the parts are held at the `limits` of gap" in n for n in result.notes)


def test_parts_that_break_a_space_constraint_are_kept_and_counted():
    result = propagate(
        lambda a: {"y": a},
        variables={"a": {"low": 0, "high": 2, "scatter": {"std": 0.1}}},
        space={"constraints": ["a <= 1"]},
        design={"a": 1},
        **QUIET,
    )
    assert result.statistics["mean"][0] == pytest.approx(1, abs=1e-3)
    assert any("of the parts break space.constraints" in note for note in result.notes)


def test_the_seed_is_part_of_the_scatter_and_of_the_blame():
    def model(a, seed=0):
        return {"y": 2 * a + random.Random(seed).gauss(0, 1)}

    result = propagate(model, variables={"a": NORMAL}, constraints=at_most(3), budget=80, **QUIET)
    assert result.evaluations.seed.is_unique
    assert result.statistics["std"][0] == pytest.approx(5**0.5, rel=0.1)
    assert_holds(result, stats.norm.sf(3 / 5**0.5), within=0.4)
    blame = result.indices.set_index("variable").loc["seed"]
    assert abs(blame.ST - 0.2) <= blame.ST_conf < 0.2


def test_a_budget_too_small_for_a_surrogate_is_all_plain_draws():
    result = propagate(lambda a, b: {"y": a + a * b}, variables=PLANE, budget=5, **QUIET)
    assert result.evaluations.phase.tolist() == ["initial"] * 5
    assert result.statistics["mean"][0] == pytest.approx(result.evaluations.y.mean())


def test_a_formula_of_a_curve_is_propagated_and_keeps_to_its_floor():
    def model(a, b):
        return {"force": [a, b, 0.0]}

    settings = {"variables": PLANE, "budget": 25} | QUIET
    result = propagate(model, derived={"y": "max(force)"}, constraints=at_most(2), **settings)
    assert_holds(result, 1 - stats.norm.cdf(2) ** 2)
    assert result.statistics.q05[0] == 0
    with pytest.raises(InputError, match="only curves"):
        propagate(model, **settings)


def test_a_seed_alone_is_sampled():
    def model(a, seed=0):
        return {"y": a + random.Random(seed).random()}

    result = propagate(
        model, variables={"a": (0, 1)}, design={"a": 0}, constraints=at_most(0.7), **QUIET
    )
    broken = int((result.evaluations.y > 0.7).sum())
    interval = stats.binomtest(broken, 50).proportion_ci()
    risk = result.reliability.iloc[0]
    assert (risk.violation, risk.low, risk.high) == pytest.approx((broken / 50, *interval))


def test_a_poor_surrogate_is_named_and_gives_way_to_sampling():
    def model(a, b):
        return {"y": math.sin(1e4 * a + 3e4 * b)}

    result = propagate(model, variables=PLANE, constraints=at_most(0.5), budget=120, **QUIET)
    assert result.reliability.method.tolist() == ["sampling", "sampling"]
    assert any("poorly" in note and "plain sampling" in note for note in result.notes)
    draws = result.evaluations.query("phase == 'initial'")
    assert len(draws) > 70
    assert stats.kstest(draws.a, "norm").statistic < 0.05
    interval = stats.binomtest(int((draws.y > 0.5).sum()), len(draws)).proportion_ci()
    assert (result.reliability.low[0], result.reliability.high[0]) == pytest.approx(interval)


def test_a_simulation_that_fails_counts_as_a_part_that_may():
    def model(a, b):
        if b > 1.2:
            raise RuntimeError("no mesh")
        return {"y": a}

    result = propagate(model, variables=PLANE, constraints=at_most(2), **QUIET)
    over, crash = stats.norm.sf(2), stats.norm.sf(1.2)
    assert result.reliability.output.tolist() == ["y", "failed", "any"]
    assert_holds(result, crash + over * (1 - crash), within=0.15)
    assert result.reliability.low[0] <= over
    assert any("The simulation fails for" in note for note in result.notes)


def test_simulations_that_fail_by_chance_count_at_their_rate():
    def model(a, b):
        if random.Random(a).random() < 0.15:
            raise RuntimeError("no mesh")
        return {"y": a}

    result = propagate(model, variables=PLANE, constraints=at_most(9), budget=40, **QUIET)
    risk = result.reliability.iloc[0]
    assert risk.low < 1e-3 < 0.05 < risk.violation
    assert 0.15 < risk.high < 0.6


@pytest.mark.slow
def test_a_runs_winner_and_results_are_taken_and_scatter_is_added_by_override(mfbo, rod):
    search = mfbo(
        "optimize",
        "study.yaml",
        "+constraints=[{name:stress,max:500,reliability:0.9}]",
        "budget.total=10",
    )
    wall = search.json("recommendation.json")["design"]["wall"]
    free = mfbo("propagate", search.folder, "propagate.budget=0")
    assert {row["cost"] for row in free.rows()} == {"0.0"}
    assert_holds(load(free.folder), stats.norm(900, 50).sf(500 * wall))

    run = mfbo("propagate", search.folder, "space.variables.wall.scatter={std:5%}")
    assert_holds(load(run.folder), stats.norm(900, math.hypot(50, 25 * wall)).sf(500 * wall))

    Path("rod.py").write_text("def f(wall, load, bias):\n    return {'stress': load / wall / 2}\n")
    changed = mfbo("propagate", search.folder, "propagate.budget=10")
    assert "has changed" in (changed.out + changed.err).replace("have", "has")
    assert float(changed.rows("reliability.csv")[0]["high"]) < 1e-3


@pytest.mark.slow
def test_a_larger_budget_carries_on_and_replaces_the_answer(mfbo, rod):
    given = ["study.yaml", "design={wall:2}", "propagate.tolerance=0"]
    short = mfbo("propagate", *given, "propagate.budget=6")
    before = short.history
    longer = mfbo("propagate", f"resume={short.folder}", "propagate.budget=12")
    assert longer.history[: len(before)] == before
    assert 11 < sum(float(row["cost"]) for row in longer.rows()) <= 12 + 1e-9
    result = load(longer.folder)
    assert_holds(result, stats.norm.sf(2))
    assert sum("is broken by" in note for note in result.notes) == 1


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({}, "needs something that scatters"),
        ({"scatter": {"a": {"std": 1, "within": 1}}}, "either `std` .normal. or `within`"),
        ({"scatter": {"a": {"std": "a bit"}}}, "a.scatter.std must be a number of 0 or more"),
        ({"scatter": {"a": {"within": -1}}}, "a.scatter.within must be a number of 0 or more"),
        ({"scatter": {"kind": {"std": 1}}}, "not a choice or a count"),
        ({"scatter": {"a": {"std": 1}}, "budget": 1}, "fewer than two evaluations"),
        ({"constraints": [{"name": "y", "max": 1, "reliability": 99}]}, "such as 0.99 for 99%"),
        ({"objective": {"name": "y", "quantile": 1}}, "`quantile` of 'y' must be a share"),
    ],
)
def test_bad_input_is_refused_with_its_cause(settings, message):
    with pytest.raises(InputError, match=message):
        propagate(lambda a, kind: {"y": a}, variables={"a": (0, 1), "kind": ["p", "q"]}, **settings)


def test_a_random_input_cannot_be_part_of_the_design():
    with pytest.raises(InputError, match=r"space\.variables\.a\.fixed=2"):
        propagate(lambda a, b: {"y": a}, variables=PLANE, design={"a": 2})


@pytest.mark.slow
def test_intervals_hold_on_a_curved_limit_at_a_small_budget():
    """The sum of three squares is chi-squared, and 20 results do not pin it down."""
    truth, held = stats.chi2(3).sf(9), 0
    for seed in range(15):
        result = propagate(
            lambda a, b, c: {"y": a**2 + b**2 + c**2},
            variables=PLANE | {"c": NORMAL},
            constraints=at_most(9),
            budget=20,
            seed=seed,
            **QUIET,
        )
        held += result.reliability.low[0] <= truth <= result.reliability.high[0]
    assert held >= 13

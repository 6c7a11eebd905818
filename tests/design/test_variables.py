from collections import Counter

import numpy as np
import pytest
from scipy import stats

from mfbo_cli.config.parse import parse
from mfbo_cli.config.space import SpaceSection, build_space
from mfbo_cli.design.goals import Constraint, Objective
from mfbo_cli.design.levels import Level
from mfbo_cli.design.samplers import Sampler
from mfbo_cli.design.trials import Trial
from mfbo_cli.design.variables import Variable
from mfbo_cli.errors import InputError

UNIT = {"low": 0, "high": 1}
TUBE = {
    "alloy": {"choices": ["steel", "aluminium"]},
    "sheet": {"values": [1.5, 0.8, 1], "unit": "mm"},
    "outer": {"low": 20, "high": 60, "step": 0.1},
    "inner": {"low": 5, "high": 55},
    "ribs": {"low": 2, "high": 8, "type": "int", "when": "alloy == 'aluminium'", "default": 0},
    "wall": {"formula": "outer - inner"},
    "bays": {"formula": "ribs + 1"},
    "load": {"distribution": "normal", "mean": 900, "std": 50},
    "finish": {"fixed": "anodised"},
}


def space_of(variables, **sections):
    return build_space(parse(SpaceSection, {"variables": variables, **sections}, "space"))


def designs_of(space, n, name="sobol"):
    return space.from_unit(Sampler(name, n).draw_in(space, 0))


@pytest.mark.parametrize(
    "ribs",
    [
        {"low": 1, "high": 3, "type": "int"},
        {"low": 1, "high": 3, "step": 1},
        {"values": [1, 2, 3]},
        {"choices": [1, 2, 3]},
    ],
)
def test_a_grid_finer_than_a_discrete_variable_has_each_design_once(ribs):
    designs = designs_of(space_of({"ribs": ribs, "gap": UNIT}), 5, "grid")
    assert [(d["ribs"], d["gap"]) for d in designs] == [
        (count, gap / 4) for count in (1, 2, 3) for gap in range(5)
    ]


def test_designs_have_the_users_own_values_and_survive_a_table():
    space = space_of(TUBE, constraints=["inner + 2 <= outer"])
    designs = designs_of(space, 300)
    assert {repr(d["sheet"]) for d in designs} == {"0.8", "1", "1.5"}
    assert {repr(d["bays"]) for d in designs} == {"1", *map(str, range(3, 10))}
    for design in designs:
        assert len(repr(design["outer"])) <= 4 and design["finish"] == "anodised"
        assert (
            design["wall"] == pytest.approx(design["outer"] - design["inner"])
            and design["wall"] >= 2
        )
        assert (design["ribs"] == 0) == (design["alloy"] == "steel")
        assert space.violation(design) is None
        as_text = {k: v if v is None else str(v) for k, v in space.shown(design).items()}
        assert (as_text["ribs"] is None) == (design["alloy"] == "steel")
        assert repr(space.complete(as_text)) == repr(design)


def test_designs_that_differ_only_where_they_are_inactive_are_one():
    space = space_of(TUBE)
    points = np.full((2, space.dimension), 0.2)
    points[1, space.names.index("ribs")] = 0.9
    first, second = space.from_unit(points)
    assert first == second
    assert space.snap(points) == pytest.approx(space.to_unit([first, first]))


@pytest.mark.parametrize(
    ("entry", "options"),
    [
        ({"choices": ["a", 2, True]}, ["a", 2, True]),
        ({"values": [1, 10, 1000]}, [1, 10, 1000]),
        ({"low": 0.1, "high": 0.45, "step": 0.1}, [0.1, 0.2, 0.3, 0.4]),
        ({"low": 1e-12, "high": 3e-12, "step": 1e-12}, [1e-12, 2e-12, 3e-12]),
        ({"low": -5, "high": 5, "step": 5}, [-5, 0, 5]),
    ],
)
def test_every_option_is_equally_likely(entry, options):
    space = space_of({"x": entry})
    values = [d["x"] for d in space.from_unit((np.arange(600)[:, None] + 0.5) / 600)]
    assert Counter(map(repr, values)) == dict.fromkeys(map(repr, options), 600 // len(options))
    assert space.from_unit(space.to_unit([{"x": x} for x in options])) == [
        {"x": x} for x in options
    ]


@pytest.mark.parametrize(
    ("entry", "mean", "std"),
    [
        ({"distribution": "normal", "mean": 900, "std": 50}, 900, 50),
        ({"distribution": "lognormal", "mean": 10, "std": 3}, 10, 3),
        ({"distribution": "triangular", "low": 0, "high": 3, "mode": 0}, 1, 0.5**0.5),
        ({"distribution": "normal", "mean": 0, "std": 1, "low": 0}, 0.797885, 0.602810),
    ],
)
def test_distributions_have_their_moments(entry, mean, std):
    space = space_of({"x": entry})
    values = [design["x"] for design in designs_of(space, 8192)]
    assert (np.mean(values), np.std(values)) == pytest.approx((mean, std), rel=3e-3)
    assert space.variables[0].distribution.average == pytest.approx(mean, rel=1e-5)


@pytest.mark.parametrize("sampler", ["sobol", "lhs", "random", "saltelli"])
@pytest.mark.parametrize("radius", [0.1336, 0.01], ids=["a hundredth", "four millionths"])
def test_a_small_region_is_sampled_evenly(sampler, radius):
    rule = f"(a - 0.3)^2 + (b - 0.6)^2 + (c - 0.5)^2 <= {radius}^2"
    space = space_of(dict.fromkeys("abc", UNIT), constraints=[rule])
    points = Sampler(sampler, 100 if sampler == "saltelli" else 500).draw_in(space, 0)
    offsets = (points - [0.3, 0.6, 0.5]) / radius
    assert len(np.unique(points, axis=0)) == 500
    # In a ball the cube of the distance from the centre is uniform, and so is a direction's cosine.
    distances = np.linalg.norm(offsets, axis=1)
    assert stats.kstest(distances**3, "uniform").pvalue > 0.001
    assert stats.kstest((offsets[:, 0] / distances + 1) / 2, "uniform").pvalue > 0.001


@pytest.mark.parametrize("parts", [3, 12])
def test_a_mixture_is_sampled_evenly(parts):
    names = [f"x{i}" for i in range(parts)]
    space = space_of(dict.fromkeys(names, UNIT), constraints=[" + ".join(names) + " == 1"])
    shares = np.array([[d[name] for name in names] for d in designs_of(space, 400)])
    assert shares.sum(axis=1) == pytest.approx(1, abs=1e-12)
    for column in (0, -1):
        assert stats.kstest(shares[:, column], stats.beta(1, parts - 1).cdf).pvalue > 0.001


def test_a_mixture_of_steps_alone_is_found_and_spread():
    names = "abcdefgh"
    space = space_of(
        dict.fromkeys(names, UNIT | {"step": 0.05}), constraints=["+".join(names) + " == 1"]
    )
    shares = np.array([[d[name] for name in names] for d in designs_of(space, 400)])
    assert shares.sum(axis=1) == pytest.approx(1)
    # Of the ways to deal 20 steps to 8 parts, a given part gets none in 7 of 27.
    assert (shares == 0).mean(axis=0) == pytest.approx([7 / 27] * 8, abs=0.09)


def test_a_mixture_may_have_steps_and_an_optional_part():
    variables = {
        "filled": {"choices": [False, True]},
        "filler": {"low": 0.1, "high": 0.3, "when": "filled", "default": 0},
        "resin": UNIT,
        "hardener": {"low": 0, "high": 0.5, "step": 0.05},
    }
    space = space_of(variables, constraints=["filler + resin + hardener == 1"])
    designs = [*designs_of(space, 64), *designs_of(space, 3, "grid"), space.centre]
    assert {d["filled"] for d in designs} == {False, True}
    assert [d["filler"] + d["resin"] + d["hardener"] for d in designs] == pytest.approx(
        [1] * len(designs)
    )
    points = space.region.project(np.random.default_rng(0).random((50, 4)))
    assert space.region.allows(points).all()


@pytest.mark.parametrize(
    ("changes", "sections", "message"),
    [
        ({}, {"constraints": ["inner > outer + 100"]}, "no design .* inner > outer"),
        ({}, {"constraints": ["inner > 30", "wall > 31"]}, "no design .* inner > 30; wall"),
        ({}, {"constraints": ["inner + outer == 500"]}, "no design"),
        ({"x": UNIT}, {"constraints": ["inner * x == 5"]}, "not linear"),
        ({}, {"constraints": ["inner + 2"]}, "no condition"),
        ({}, {"constraints": ["iner < 2"]}, "Did you mean 'inner'"),
        ({}, {"constraints": ["alloy == 'stele'"]}, "Did you mean 'steel'"),
        ({}, {"constraints": ["alloy > 2"]}, "text as a number"),
        ({"wall": {"formula": "bays"}, "bays": {"formula": "wall"}}, {}, "cycle"),
        ({"x": {"choices": ["1", 1]}}, {}, "twice"),
        ({"x": {"values": [1, 2], "step": 1}}, {}, "both"),
        ({"x": {"distribution": "normal", "mean": 1}}, {}, "variables.x: .* needs mean and std"),
        ({"x": {"choices": ["a", "b"], "fixed": "c"}}, {}, "not one of its choices"),
        ({"x": {**UNIT, "fixed": "c"}}, {}, "must be a number"),
        ({}, {"baseline": {"alloy": "steel", "sheet": 1, "outer": 40}}, "lacks inner"),
        ({}, {"baseline": {"alloy": "tin", "sheet": 1, "outer": 40, "inner": 9}}, "tin is not"),
        ({}, {"baseline": {"alloy": "steel", "sheet": 1, "outer": 40, "inner": "x"}}, "not a num"),
        ({}, {"baseline": {"alloy": "steel", "sheet": 1, "outer": 40.05, "inner": 9}}, "multiple"),
    ],
)
def test_what_is_refused(changes, sections, message):
    with pytest.raises(InputError, match=message):
        space_of(TUBE | changes, **sections)


def test_a_value_just_outside_is_shown_with_the_digits_that_put_it_there():
    salt = Variable("salt", 0, 50)
    assert salt.violation(50.000001) == "salt = 50.000001 is outside 0 to 50"
    assert salt.read(50.00000000000001) == 50


@pytest.mark.parametrize(
    "make",
    [
        lambda: Objective("y", "biggest"),
        lambda: Objective("y", "target"),
        lambda: Constraint("y", max="5"),
        lambda: Variable("x", 0, 5, type="integer"),
        lambda: Variable("x", 1, 5, scale="logarithmic"),
        lambda: Variable("x", "0", 5),
        lambda: Sampler("halton"),
        lambda: Sampler("sobol", 2.5),
        lambda: Level("fine", "1"),
        lambda: Trial({}, "fine", 1, "optimise"),
    ],
)
def test_values_check_themselves(make):
    with pytest.raises(InputError):
        make()


def test_goals_may_be_spelt_out():
    assert [Objective("y", goal).gain(2) for goal in ("maximize", "minimise")] == [2, -2]
    assert Objective("y", "target", value=5).gain(2) == -3

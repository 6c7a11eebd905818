"""Indices against closed forms, for each kind of variable and each method."""

from pathlib import Path

import pandas
import pytest
import yaml

from mfbo_cli.system import split_command

UNIT = {"low": 0, "high": 1}
SIZES = {
    "saltelli": ["sampler.n=128", "levels=fine"],
    "surrogate": ["sampler=sobol", "sampler.n=64", "levels=fine"],
    "multifidelity": ["sampler.n=32", "sensitivity.n.fine=12"],
}
METHODS = {name: [f"sensitivity.method={name}", *sizes] for name, sizes in SIZES.items()}
METHODS["budget"] = ["sensitivity.budget=20"]
SLOW_SALTELLI = [pytest.param("saltelli", marks=pytest.mark.slow), *list(METHODS)[1:]]


def study(formula, variables, constraints=(), **sections):

    config = {
        "problem": {"kind": "python", "function": "model.py:evaluate"},
        "space": {"variables": variables, "constraints": list(constraints)},
        "fidelity": {
            "levels": {"coarse": {"cost": 0.1, "bias": 1}, "fine": {"cost": 1, "bias": 0}}
        },
        "objective": {"name": "y", "goal": "max"},
        "workers": 1,
        "cache": False,
    }
    Path("model.py").write_text(
        f"def evaluate({', '.join(variables)}, bias):\n"
        f"    return ({formula}) * (1 + bias) + bias * {next(iter(variables))}\n"
    )
    Path("study.yaml").write_text(yaml.safe_dump(config | sections, sort_keys=False))
    return "study.yaml"


def indices(finished, kind):
    return [float(row[kind]) for row in finished.rows("indices.csv") if row["level"] == "fine"]


@pytest.mark.slow
@pytest.mark.parametrize("method", SLOW_SALTELLI)
def test_normal_inputs_a_choice_and_steps_share_the_variance_of_their_sum(mfbo, method):
    variables = {
        "load": {"distribution": "normal", "mean": 900, "std": 50},
        "alloy": {"choices": ["steel", "a b; c", "brass"]},
        "sheet": {"low": 1, "high": 2, "step": 0.5},
        "twice": {"formula": "2 * sheet"},
    }
    formula = "load / 50 + 3 * (alloy == 'a b; c') + twice"
    path = study(formula, variables)
    arguments = METHODS[method]
    if method == "saltelli":  # It needs more results than are quick to simulate.
        table = pandas.read_csv(mfbo("sample", path, "sampler.n=1024").folder / "samples.csv")
        table.assign(y=table.eval(formula)).sample(frac=1, random_state=0).to_csv(
            "y.csv", index=False
        )
        arguments = ["data=y.csv"]
    finished = mfbo("sensitivity", path, *arguments)
    for kind in ("S1", "ST"):
        assert indices(finished, kind) == pytest.approx([3 / 11, 6 / 11, 2 / 11], abs=0.03)


def test_the_surrogate_takes_an_integer_as_its_whole_values(mfbo):
    path = study("2 * x + k", {"x": UNIT, "k": UNIT | {"type": "int"}})
    finished = mfbo("sensitivity", path, *METHODS["surrogate"])
    assert indices(finished, "S1") == pytest.approx([4 / 7, 3 / 7], abs=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("method", SLOW_SALTELLI)
def test_a_conditional_variable_interacts_with_its_condition_in_a_derived_output(mfbo, method):
    variables = {"x": UNIT, "ribbed": {"choices": [False, True]}, "rib": UNIT | {"when": "ribbed"}}
    path = study("x", variables, derived={"z": "y + 2 * rib"}, sensitivity={"outputs": ["z"]})
    finished = mfbo("sensitivity", path, *METHODS[method])
    assert indices(finished, "S1") == pytest.approx([1 / 6, 1 / 2, 1 / 6], abs=0.04)
    assert indices(finished, "ST") == pytest.approx([1 / 6, 2 / 3, 1 / 3], abs=0.04)
    if method == "saltelli":
        again = mfbo("sensitivity", path, f"data={finished.folder / 'evaluations.csv'}", "seed=9")
        assert indices(again, "ST") == pytest.approx(indices(finished, "ST"))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("constraint", ["a <= b", "a + b == 1"])
def test_dependent_variables_are_refused_with_the_reason(mfbo, method, constraint):
    path = study("a", {"a": UNIT, "b": UNIT}, [constraint])
    refused = mfbo("sensitivity", path, *METHODS[method], status=2)
    assert "independent" in refused.err and constraint in refused.err


@pytest.mark.slow
def test_a_constraint_that_rules_nothing_out_is_no_obstacle(mfbo):
    path = study("a", {"a": UNIT, "b": UNIT}, ["a + b <= 3"])
    assert indices(mfbo("sensitivity", path, "levels=fine"), "ST")[1] == 0


def test_results_from_a_narrower_space_are_not_passed_off_as_the_whole(mfbo):
    path = study("a + b", {"a": UNIT, "b": UNIT})
    data = f"data={mfbo('simulate', path, 'levels=fine').folder / 'evaluations.csv'}"
    wider = "sensitivity", path, data, "space.variables.a.high=5"
    assert "do not spread a as" in mfbo(*wider).out
    assert "too little about a" in mfbo(*wider, "sensitivity.method=surrogate").out


def test_results_outside_a_narrowed_space_give_the_indices_of_that_space(mfbo):
    path = study("a + b + 4 * a * c", {"a": UNIT, "b": UNIT, "c": UNIT})
    earlier = mfbo("simulate", path, "levels=fine")
    later = "sensitivity", path, f"data={earlier.folder}", "space.variables.c.fixed=0.25"
    assert "outside the space" in mfbo(*later, status=2).err
    fitted = mfbo(*later, "space.variables.b.high=0.5", "sensitivity.method=surrogate")
    assert indices(fitted, "ST") == pytest.approx([16 / 17, 1 / 17], abs=0.02)


@pytest.mark.parametrize(
    ("arguments", "remedy"),
    [(["levels=fine"], "cheaper level"), (["sensitivity.n.fine=2"], "sensitivity.n.fine")],
)
def test_multifidelity_refuses_what_it_cannot_correct(mfbo, arguments, remedy):
    path = study("a", {"a": UNIT, "b": UNIT})
    assert (
        remedy
        in mfbo("sensitivity", path, "sensitivity.method=multifidelity", *arguments, status=2).err
    )


@pytest.mark.slow
def test_the_advised_command_searches_on_with_the_negligible_variable_fixed(mfbo):
    path = study("-(a - 0.3) ** 2", {"a": UNIT, "part": {"choices": ["a b", "=1"]}})
    first = mfbo("sensitivity", path, "sampler.n=8", "budget.initial=0", "budget.optimize=1")
    command = split_command(first.json("sensitivity.json")["advice"][-1].partition(": mfbo ")[2])
    later = mfbo(*command)
    assert command[-1] == f'space.variables.part.fixed="{later.rows()[-1]["part"]}"'
    assert len(later.rows()) > len({(row["a"], row["level"]) for row in first.rows()})

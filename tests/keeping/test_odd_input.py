"""Input that once ended in a traceback, a long wait or a wrong number."""

from functools import partial
from pathlib import Path

import numpy as np
import pytest
import torch
import yaml
from botorch import acquisition as stock

from mfbo_cli import InputError, optimize, simulate
from mfbo_cli.design.region import Region
from mfbo_cli.system import split_command

PLAIN = {"variables": {"x": (0, 1)}, "objective": {"name": "y"}, "quiet": True, "cache": False}


def test_each_call_gets_its_own_copy_of_a_levels_settings():
    def mutates(x, options):
        options["sizes"].append(1)
        return len(options["sizes"])

    levels = {"a": {"cost": 1, "options": {"sizes": [0]}}}
    run = simulate(mutates, levels=levels, sampler={"name": "sobol", "n": 3}, **PLAIN)
    assert run.evaluations.y.tolist() == [2, 2, 2]


def test_a_search_runs_in_inference_mode():
    with torch.inference_mode():
        assert optimize(lambda x: x, budget={"total": 5}, **PLAIN).value > 0.95


@pytest.mark.parametrize(
    "value", [np.longdouble(1.5), np.full((1, 1), 1.5, np.longdouble), torch.full((1, 1, 1), 1.5)]
)
def test_one_number_is_a_number_whatever_holds_it(value):
    assert simulate(lambda x: {"y": value}, design={"x": 0.5}, **PLAIN).evaluations.y[0] == 1.5


@pytest.mark.parametrize("more", [[], ["fidelity.levels.h.cost=1"]])
def test_a_cost_that_vanishes_beside_the_targets_is_refused(mfbo, case, more):
    case("cost-ratio-underflow")
    assert "fidelity.levels.l.cost" in mfbo("optimize", "study.yaml", *more, status=2).err


@pytest.mark.parametrize("more", [[], ["constraints=[{name:total,min:1},{name:total,max:1}]"]])
def test_an_equation_among_the_limits_points_to_the_space(mfbo, case, more):
    case("exact-equality-constraint-crash")
    assert "space.constraints" in mfbo("optimize", "study.yaml", *more, status=2).err
    assert not Path("outputs").exists()


def test_equal_limits_on_whole_numbers_are_searched():
    whole = {"variables": {"a": range(5), "b": range(5)}, "derived": {"total": "a + b"}}
    limits = [{"name": "total", "min": 4, "max": 4}]
    run = optimize(lambda a, b: a * b, **PLAIN | whole, constraints=limits, budget={"total": 5})
    assert run.design == {"a": 2, "b": 2}


@pytest.mark.slow
def test_a_printed_command_keeps_a_choice_that_looks_like_an_interpolation(mfbo, case):
    case("printed-command-interpolates-choice")
    said = mfbo("sensitivity", "study.yaml", "sampler.n=16", "workers=1").out
    line = said.partition("To search from these results: ")[2].splitlines()[0]
    shown = yaml.safe_load(mfbo(*split_command(line)[1:], "--cfg", "job").out)
    assert shown["space"]["variables"]["m"]["fixed"] == "${x}"


def write_wide_study(constraints=()):
    Path("model.py").write_text("def f(**values): return 1.0\n")
    variables = {f"x{n}": {"low": 0, "high": 1} for n in range(100)}
    space = {"variables": variables, "constraints": list(constraints)}
    problem = {"kind": "python", "function": "model.py:f"}
    Path("study.yaml").write_text(yaml.safe_dump({"problem": problem, "space": space}))


def test_too_many_designs_of_many_variables_are_refused(mfbo):
    write_wide_study()
    refused = mfbo("sample", "study.yaml", "sampler=sobol", "sampler.n=2000000", status=2)
    assert "limit of 200,000 designs" in " ".join(refused.err.split())


@pytest.mark.slow
def test_the_search_for_an_allowed_design_ends_once_it_is_hopeless(mfbo, monkeypatch):
    write_wide_study(f"sin(x{n % 100}*9)*x{n * 7 % 100} > 2" for n in range(200))
    generations, margins = [], Region.margins
    monkeypatch.setattr(Region, "margins", lambda *given: generations.append(1) or margins(*given))
    assert "no design within the bounds" in mfbo("sample", "study.yaml", status=2).err
    assert len(generations) < 300


def proposals(acq, goal):
    def valley(x):
        return 1000 + 500 * (x - 0.3) ** 2 * (1 if goal == "min" else -1)

    settings = PLAIN | {"objective": {"name": "y", "goal": goal}}
    run = optimize(valley, acq=acq, budget={"initial": 6, "optimize": 1}, **settings)
    return run.evaluations


def test_botorchs_maximize_does_not_turn_the_search_round():
    lowest = partial(stock.UpperConfidenceBound, beta=0.1, maximize=False)
    assert proposals(lowest, "min").x.iloc[-1] == pytest.approx(0.3, abs=0.05)
    with pytest.raises(InputError, match="the goal of 'y' is max"):
        proposals(lowest, "max")


@pytest.mark.parametrize("goal", ["min", "max"])
def test_botorchs_best_f_is_in_the_users_units(goal):
    named = {"_target_": "botorch.acquisition.LogExpectedImprovement"}
    usual = proposals(named, goal)
    stated = proposals(named | {"best_f": float(usual.y[:6].agg(goal))}, goal)
    assert stated.x.iloc[-1] == pytest.approx(usual.x.iloc[-1], abs=0.01)

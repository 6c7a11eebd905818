"""The screen and the report advise wider bounds only where there can be any."""

import re

import pytest
import yaml

from mfbo_cli.config.study import Study
from mfbo_cli.report.answers import run_answer
from mfbo_cli.report.record import Record
from mfbo_cli.runs.folder import Run

OWN = """
from mfbo_cli import Outcome, Problem

class Released(Problem):
    instant = True
    def __init__(self):
        self.limits = "its own, and none of mfbo's business"
    def identity(self, request):
        return request.design
    def evaluate(self, request, folder):
        return Outcome({"y": request.design["a"] + request.design["b"]})

class Limited(Released):
    accepted_ranges = {"a": (0, float("inf"))}

class Confused(Released):
    accepted_ranges = [0, 1]

class Plain:
    accepted_ranges = {"b": (0, None)}
    def __call__(self, a, b):
        return a + b
"""
UP_TO_2 = {"low": 0, "high": 2, "type": "int"}


def named(text):
    return re.findall(r"(\w+) = \S+ \(its \w+ bound\)", text)


def write_study(folder, problem, **variables):
    study = {
        "problem": problem,
        "space": {"variables": {"a": UP_TO_2, "b": UP_TO_2} | variables},
        "fidelity": {"levels": {"only": {"cost": 1}}},
        "objective": {"name": "y", "goal": "min"},
        "budget": {"initial": 4, "optimize": 5},
        "workers": 1,
    }
    (folder / "own.py").write_text(OWN)
    (folder / "study.yaml").write_text(yaml.safe_dump(study))
    return folder / "study.yaml"


def advised(finished):
    """What the screen names, once the report is known to name the same."""
    findings = run_answer(Record(Run(finished.folder))).findings
    assert named(" ".join(findings)) == named(finished.out)
    return named(finished.out)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("simulator_class", "variables", "expected"),
    [
        ("Released", {}, ["a", "b"]),
        ("Confused", {}, ["a", "b"]),
        ("Plain", {}, ["a"]),
        ("Released", {"a": UP_TO_2 | {"limits": [0, None]}}, ["b"]),
        ("Released", {"a": {"values": [1, 2, 4]}, "b": {"values": [1, 2, 4, 8], "low": 2}}, ["b"]),
        ("Released", {"a": {"values": [1, 2, 4], "limits": [0, 9]}}, ["a", "b"]),
    ],
)
def test_users_state_limits_in_their_class_or_their_study_file(
    mfbo, tmp_path, simulator_class, variables, expected
):
    study = write_study(tmp_path, {"_target_": f"own.py:{simulator_class}"}, **variables)
    assert advised(mfbo("optimize", study)) == expected


def test_the_report_knows_a_users_limits_without_their_code(mfbo, tmp_path):
    run = mfbo("optimize", write_study(tmp_path, {"_target_": "own.py:Limited"}))
    (tmp_path / "own.py").unlink()
    assert advised(run) == ["b"]


@pytest.mark.parametrize(
    ("variable", "message"),
    [
        (UP_TO_2 | {"limits": [1, None]}, "space.variables.a reaches 0"),
        (UP_TO_2 | {"limits": 3}, "must be a list"),
        ({"choices": [1, 2], "limits": [0, 3]}, "is for a range"),
    ],
)
def test_limits_that_do_not_fit_their_variable_are_refused(mfbo, tmp_path, variable, message):
    study = write_study(tmp_path, {"_target_": "own.py:Released"}, a=variable)
    assert message in mfbo("optimize", study, status=2).err


@pytest.mark.parametrize(("further_row", "expected"), [("", []), ("-1,1", ["a"]), ("-1,7", [])])
def test_a_tables_bound_moves_if_that_lets_a_row_in(mfbo, tmp_path, further_row, expected):
    rows = [f"{a},{b},{a + b}" for a in range(3) for b in range(3)]
    rows += [f"{further_row},0"] if further_row else []
    (tmp_path / "rows.csv").write_text("\n".join(["a,b,y", *rows]))
    study = write_study(tmp_path, {"kind": "table", "path": "rows.csv"})
    assert advised(mfbo("optimize", study)) == expected


@pytest.mark.parametrize(
    ("overrides", "design", "expected"),
    [
        ([], {"theta1": 40, "theta2": 90, "theta3": 0}, []),
        (["space.variables.theta1.high=40"], {"theta1": 40, "theta2": 9, "theta3": 0}, ["theta1"]),
        (["space=rho_theta"], {"rho": 0.6, "theta1": 9, "theta2": 9, "theta3": 0}, ["rho"]),
        (["problem=shell_spinodoid"], {"theta1": 0, "theta2": 90, "theta3": 9}, []),
        (
            ["problem=gyroid", "space.variables.cells.low=1"],
            {"cells": 1, "rho_gradient": 0.15, "rho_bulge": 0},
            ["rho_gradient"],
        ),
        (["problem=branin", "space.variables.x2.high=9"], {"x1": -5, "x2": 9}, ["x2"]),
    ],
)
def test_built_in_problems_tell_their_limits_without_being_built(mfbo, overrides, design, expected):
    study = Study.from_config(Run(mfbo("sample", "sampler.n=4", *overrides).folder).config)
    assert named(" ".join(study.movable_bounds(study.space.complete(design), {}))) == expected

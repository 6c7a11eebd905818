import csv
from pathlib import Path

import pytest

from mfbo_cli.design.levels import Level, Levels
from mfbo_cli.design.space import Space, Variable
from mfbo_cli.errors import EvaluationError, InputError
from mfbo_cli.problems import table
from mfbo_cli.problems.base import Context, Request

LEVELS = Levels([Level("low", 0.065), Level("high", 1)])


def build(path, space=None, **keys):
    settings = table.Settings(path=path.name, **keys)
    if space is None:
        bounds = table.infer_variables(settings, LEVELS, ["y"], path.parent)
        space = Space(tuple(Variable(name, **ends) for name, ends in bounds.items()))
    return table.build(settings, Context(space, LEVELS, path.parent, ("y",))), space


def replay(problem, design, level):
    return problem.evaluate(Request(design, LEVELS[level]), Path()).outputs["y"]


@pytest.fixture
def path(tmp_path):
    (tmp_path / "t.csv").write_text(
        "id,name,a,B b,same,mass,y_low,y_high\n"
        "1,p,0.1,7,1,3,1,2\n2,q,0.1,7,1,4,3,6\n3,r,0.7,8,1,5,NaN,9\n4,s,0.3,9,1,6,,1\n"
        "5,t,0.5,8,1,7,1,\n"
    )
    return tmp_path / "t.csv"


def test_variables_are_the_columns_of_numbers_that_vary(path):
    settings = table.Settings(path="t.csv", ignore=("mass",), columns={"b": "B b"})
    assert table.infer_variables(settings, LEVELS, ["y"], path.parent) == {
        "a": {"low": 0.1, "high": 0.7},
        "b": {"low": 7, "high": 9},
    }


def test_rows_with_equal_variables_are_one_candidate_with_their_mean(path):
    problem, _ = build(path, ignore=("mass",))
    assert len(problem.candidates) == 3
    assert replay(problem, {"a": 0.1, "B b": 7}, "high") == 4


def test_only_candidates_within_the_space_are_offered(path):
    problem, _ = build(path, Space((Variable("a", 0.2, 1),)))
    assert problem.candidates == [{"a": 0.7}, {"a": 0.3}]
    assert replay(problem, {"a": 0.1 + 0.2}, "high") == 1


@pytest.mark.parametrize(("a", "reason"), [(0.7, "is NaN"), (0.3, "lacks"), (0.4, "lacks")])
def test_what_the_table_lacks_is_a_failure_and_never_a_neighbours_value(path, a, reason):
    problem, _ = build(path, Space((Variable("a", 0, 1),)))
    with pytest.raises(EvaluationError, match=reason) as failure:
        replay(problem, {"a": a}, "low")
    assert failure.value.repeatable


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,y\n1,2\n2,3\n", "no results at level 'low'.*problem.columns.low"),
        ("a;LF;HF\n1,234;2;3\n2;3;4\n", "problem.decimal=comma"),
        ("a,LF,HF\n1,2,3\n1,3,4\n", "no column of numbers that varies"),
    ],
)
def test_a_table_that_does_not_fit_names_the_problems_own_keys(path, text, message):
    path.write_text(text)
    with pytest.raises(InputError, match=message):
        build(path)


def test_every_published_crystal_replays_after_a_trip_through_the_unit_cube(shared_data):
    path = shared_data("cofs.csv")
    rows = list(csv.DictReader(path.read_text().splitlines()))
    problem, space = build(path)
    assert (space.dimension, space.names[0]) == (14, "pore_diameter_Å")
    designs = space.from_unit(space.to_unit(problem.candidates))
    for level, header in (("low", "LF"), ("high", "HF")):
        assert [replay(problem, d, level) for d in designs] == [float(r[header]) for r in rows]

"""Rounded mixtures, and the columns that programs for designed experiments add."""

import numpy as np
import pytest

from mfbo_cli.design.levels import Level, Levels
from mfbo_cli.design.space import Space, Variable
from mfbo_cli.errors import InputError
from mfbo_cli.problems import table
from mfbo_cli.tables.designs import read_designs
from mfbo_cli.tables.results import read_results
from mfbo_cli.tables.settings import TableFormat

LEVELS = Levels([Level("high", 1)])


@pytest.fixture
def path(tmp_path):
    return tmp_path / "t.csv"


def mixture(names, total, *rules):
    rules = rules or (f"{' + '.join(names)} == {total}",)
    return Space(tuple(Variable(name, 0, total) for name in names), constraints=rules)


@pytest.mark.parametrize(("total", "form"), [(1, ".4f"), (1, ".4g"), (100, ".2f"), (250, ".5g")])
def test_rounded_shares_come_back_within_their_rounding(path, total, form):
    shares = np.random.default_rng(0).dirichlet(np.ones(5), 40) * total
    path.write_text("a,b,c,d,e\n" + "\n".join(",".join(f"{v:{form}}" for v in r) for r in shares))
    designs = read_designs(path, mixture("abcde", total), TableFormat())
    found = np.array([list(design.values()) for design in designs])
    assert found.sum(axis=1) == pytest.approx(total, rel=1e-5)
    assert found == pytest.approx(shares, abs=1e-4 * total)


def test_an_absent_part_stays_absent_and_an_exact_row_stays_as_it_is(path, caplog):
    path.write_text("a,b,c,d\n0.3333,0.3333,0.3333,0\n0.1,0.2,0.3,0.4\n")
    thirds, exact = read_designs(path, mixture("abcd", 1), TableFormat())
    assert list(thirds.values()) == [*[pytest.approx(1 / 3, abs=1e-12)] * 3, 0]
    assert list(exact.values()) == [0.1, 0.2, 0.3, 0.4]
    assert "1 row(s), from row 2 on, meet a + b + c + d == 1 only within" in caplog.text


def test_a_weighted_sum_is_met_too(path):
    path.write_text("a,b\n0.1430,0.2857\n")
    (design,) = read_designs(path, mixture("ab", 1, "a + 3 * b == 1"), TableFormat())
    assert design["a"] + 3 * design["b"] == pytest.approx(1)


@pytest.mark.parametrize("row", ["0.33,0.33,0.33", "0.3333,0.3333,0.3332", "0.5,0.3,0.1"])
def test_more_than_rounding_is_not_mended(path, row):
    path.write_text(f"a,b,c\n{row}\n")
    with pytest.raises(InputError, match="row 2: it breaks the constraint"):
        read_designs(path, mixture("abc", 1), TableFormat())


def sheet(header, *extras):
    rows = ["150,2,61", "190,2,70", "150,2,63", "190,6,83"]
    return "\n".join([header, *(f"{extra},{row}" for extra, row in zip(extras, rows, strict=True))])


@pytest.mark.parametrize(
    "text",
    [
        sheet(
            "StdOrder,RunOrder,PtType,Blocks,Temp,Time,y",
            "3,1,1,1",
            "1,2,0,1",
            "4,3,1,2",
            "2,4,-1,2",
        ),
        sheet("Pattern,Block,Temp,Time,y", "--,1", "+-,1", "--,2", "++,2"),
        sheet(
            "Exp No,Exp Name,Run Order,Incl/Excl,Temp,Time,y",
            "1,N1,4,Incl",
            "2,N2,1,Incl",
            "3,N3,3,Incl",
            "4,N4,2,Incl",
        ),
        sheet(
            "run.no.in.std.order,run.no,run.no.std.rp,Temp,Time,y",
            "2,1,2.1",
            "1,2,1.1",
            "2,3,2.2",
            "3,4,3.1",
        ),
        sheet("order,replication,Temp,Time,y", "2,1", "4,1", "1,2", "3,1"),
        sheet(
            ",,,,Factor 1,Factor 2,Response 1\nStd,Run,Block,Space Type,A:Temp,B:Time,y\n,,,,C,h,%",
            *(
                "4,1,Block 1,Factorial",
                "1,2,Block 1,Center",
                "3,3,Block 2,Axial",
                "2,4,Block 2,Axial",
            ),
        ),
    ],
    ids=["Minitab", "JMP", "MODDE", "R", "by hand", "Design-Expert"],
)
def test_the_plan_of_an_experiment_is_neither_variables_nor_outputs(path, text):
    path.write_text(text)
    found = table.infer_variables(table.Settings(path=path.name), LEVELS, ["y"], path.parent)
    assert list(found) == ["Temp", "Time"]
    space = Space((Variable("Temp", 0, 200), Variable("Time", 0, 9)))
    results = read_results(path, space, LEVELS, (), TableFormat())
    assert [result.outputs for result in results] == [{"y": y} for y in (61, 70, 63, 83)]


@pytest.mark.parametrize(
    ("name", "cells"),
    [("order", "2242"), ("blocks", "2121"), ("block", "4848"), ("pattern", "xyxy")],
)
def test_a_variable_with_such_a_name_is_kept(path, name, cells):
    path.write_text(sheet(f"{name},Temp,Time,y", *cells))
    found = table.infer_variables(table.Settings(path=path.name), LEVELS, ["y"], path.parent)
    assert list(found) == [name, "Temp", "Time"]

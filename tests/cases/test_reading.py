"""Solvers' outputs and lab tables that were once misread or refused. Each has a folder here."""

import shutil
from pathlib import Path

import pytest
import yaml

from mfbo_cli.errors import EvaluationError
from mfbo_cli.problems.outputs import Rule, read_outputs
from mfbo_cli.tables.account import accounts


def read_case(name, **more):
    folder = Path(__file__).parent / name
    keys = yaml.safe_load((folder / "study.yaml").read_text())["problem"]["outputs"]["y"]
    rule = Rule(**keys | more | {"column": str(keys["column"])})
    return read_outputs({"y": rule}, folder, ["y"]).outputs["y"]


@pytest.fixture
def run_case(mfbo, tmp_path):
    def run_case(name, *arguments, stage="check", status=0):
        shutil.copytree(Path(__file__).parent / name, tmp_path, dirs_exist_ok=True)
        return mfbo(stage, "study.yaml", *arguments, status=status)

    return run_case


@pytest.mark.parametrize(
    ("name", "value", "account"),
    [
        ("after-reads-one-row", 44.2, "4 row(s), from line 4 to line 9. Passed over: message at"),
        ("blank-cells-in-column", 7.5e9, "Passed over: blank cell at lines 2, 4."),
        ("comment-lines-split-table", 0.15, "Passed over: comment at lines 4, 7, 10."),
        ("header-not-one-per-cell", 44.2, "engine.out, column 'STRAIN-E': read 3 row(s)"),
        ("overflow-row-dropped", 950, "from line 2 to line 4. Passed over: nothing."),
        (
            "page-heading-in-table",
            0.004,
            "Passed over: page heading at line 11; message at line 13.",
        ),
        ("short-header", -1.42, "read 2 row(s), from line 5 to line 6"),
        ("xvg-legends", 998.4, "read 3 row(s), from line 9 to line 11"),
    ],
)
def test_a_rule_gives_the_value_and_accounts_for_the_lines(name, value, account):
    with accounts() as found:
        assert read_case(name) == value
    assert account in found[0]


def test_records_that_span_lines_are_refused_until_their_length_is_given():
    with pytest.raises(EvaluationError, match="line 4 may continue the line above it, as records"):
        read_case("wrapped-records")
    assert read_case("wrapped-records", lines_per_row=4) == -12.5


@pytest.mark.slow
def test_check_shows_what_it_read_and_passed_over(run_case):
    run = run_case("after-reads-one-row", "problem.outputs.y.skip=tube002")
    assert [float(row["y"]) for row in run.rows()] == [44.2]
    assert (
        "\nengine.out, column '7': read 4 row(s), from line 4 to line 9. "
        "Passed over: message at line 5; skip at line 8.\n"
    ) in run.out


@pytest.mark.slow
def test_a_rounded_mixture_lies_in_the_space(run_case):
    run = run_case("rounded-mixture", stage="optimize")
    best = run.json("recommendation.json")
    assert best["value"] == 9
    assert best["design"] == pytest.approx(dict.fromkeys("abc", 1 / 3), abs=1e-12)
    assert "outside" not in run.out + run.err


@pytest.mark.slow
def test_the_order_of_runs_is_no_variable(run_case):
    run = run_case("run-order-as-variable", stage="optimize")
    best = run.json("recommendation.json")
    assert (best["design"], best["value"]) == ({"Temp": 190, "Time": 6}, 81)
    assert len(run.rows()) == 4


@pytest.mark.slow
def test_check_accounts_for_a_users_tables_too(run_case):
    assert "results.csv: read 10 row(s), from line 2 to line 11" in run_case("rounded-mixture").out
    account = "doe.csv: read 7 row(s), from line 2 to line 8. Passed over: skip at line 9."
    assert account in run_case("run-order-as-variable", "problem.skip=^8").out

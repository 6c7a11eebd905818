"""Which rows and columns of a user's table are trusted, and what a note says about the rest."""

import pytest

from mfbo_cli.design.levels import Level, Levels
from mfbo_cli.design.space import Space, Variable
from mfbo_cli.errors import InputError
from mfbo_cli.problems import table
from mfbo_cli.tables.results import read_results
from mfbo_cli.tables.settings import TableFormat

SPACE = Space((Variable("x", 0, 9),))
ONE, TWO = Levels([Level("high", 1)]), Levels([Level("low", 0.1), Level("high", 1)])
OPTUNA = """\
,number,value,datetime_start,duration,params_x,params_act,user_attrs_size,state
0,0,5.0,2026-03-02 10:00:00,0 days 00:00:01,1.5,relu,10,COMPLETE
1,1,99.0,2026-03-02 10:00:01,0 days 00:00:01,2.5,tanh,20,PRUNED
2,2,,2026-03-02 10:00:02,0 days 00:00:02,3.5,relu,30,FAIL
3,3,6.0,2026-03-02 10:00:03,0 days 00:00:01,4.5,tanh,40,COMPLETE
4,4,98.0,2026-03-02 10:00:04,,5.5,relu,50,RUNNING
"""
DAKOTA = """\
%eval_id interface              x              y
1            NO_ID              3            5.5
2            NO_ID            2.5              6
"""


@pytest.fixture
def read(tmp_path):
    def read(text, space=SPACE, levels=ONE, outputs=("y",), **fmt):
        (tmp_path / "t.csv").write_text(text)
        found = read_results(tmp_path / "t.csv", space, levels, outputs, TableFormat(**fmt))
        return [(*e.trial.design.values(), *(e.outputs.values() or [None])) for e in found]

    return read


@pytest.fixture
def infer(tmp_path):
    def infer(text, **keys):
        (tmp_path / "t.csv").write_text(text)
        return table.infer_variables(table.Settings(path="t.csv", **keys), ONE, ["y"], tmp_path)

    return infer


def test_optunas_and_dakotas_exports_are_read(read, caplog):
    assert read(OPTUNA, columns={"y": "value"}) == [(1.5, 5), (3.5, None), (4.5, 6)]
    assert "1 marked 'PRUNED' under 'state', 1 marked 'RUNNING'" in caplog.text
    assert read(DAKOTA) == [(3, 5.5), (2.5, 6)]


@pytest.mark.parametrize(
    ("header", "good", "bad"),
    [
        ("trial_status", "COMPLETED", "FAILED"),
        ("Run State", "TrialState.COMPLETE", "TrialState.FAIL"),
        ("solver", "converged", "not converged"),
        ("converged", "TRUE", "FALSE"),
        ("is_valid", "1", "0"),
        ("failed", "no", "yes"),
        ("exit_code", "0", "139"),
    ],
)
def test_a_failed_row_is_no_result_whatever_marks_it(read, header, good, bad):
    text = f"x,y,status,{header}\n1,5,ok,{good}\n2,99,ok,{bad}\n"
    assert read(text) == [(1, 5), (2, None)]
    assert read(text, ignore=(header,)) == [(1, 5), (2, 99)]


def test_an_unknown_status_is_refused_until_it_is_explained(read):
    text = "x,y,job_status\n1,5,2\n2,99,3\n"
    with pytest.raises(InputError, match=r"row 2, column 'job_status'.*table\.statuses"):
        read(text)
    assert read(text, statuses={"2": "ok", "3": "failed"}) == [(1, 5), (2, None)]


def test_a_state_of_matter_is_no_status(read):
    assert read("x,y,state\n1,5,solid\n2,6,liquid\n") == [(1, 5), (2, 6)]


@pytest.mark.parametrize("name", ["level", "seed", "status"])
def test_a_users_column_with_one_of_our_names_can_be_ignored_or_mapped(read, name):
    text = f"x,y,{name}\n1,5,2.5\n"
    with pytest.raises(InputError, match=r"table\.ignore"):
        read(text)
    assert read(text, ignore=(name,)) == [(1, 5)]
    assert read(text, columns={"x": name}) == [(2.5, 5)]
    assert read(text, columns={"y": name}) == [(1, 2.5)]


@pytest.mark.parametrize(
    "text", ["phase,y\n3,5\n", "id,variable_phase,level,status,y,phase\n0,3,high,ok,5,initial\n"]
)
def test_a_variable_may_be_named_phase(read, text):
    assert read(text, Space((Variable("phase", 0, 9),))) == [(3, 5)]


@pytest.mark.parametrize("others", ["y_low,y_high", "low,high", "output_y,y (std)", "params_y,y+"])
def test_an_exact_header_beats_every_derived_one(read, others):
    assert read(f"x,{others},y\n1,2,3,5\n") == [(1, 5)]


def test_with_levels_a_bare_and_a_derived_header_need_a_choice(read):
    text = "x,y,y_low,y_high\n1,5,2,3\n"
    with pytest.raises(InputError, match=r"'y' \(column 2\) and 'y_high'.*table\.columns\.y_high"):
        read(text, levels=TWO)
    assert read(text, levels=TWO, columns={"y_high": "y"}) == [(1, 2), (1, 5)]
    assert read(text, levels=TWO, columns={"y_high": "y_high"}) == [(1, 2), (1, 3)]


@pytest.mark.parametrize("header", ["y+", "|y|", "y (std)", "y / area", "y, error"])
def test_another_quantity_does_not_stand_in(read, header):
    with pytest.raises(InputError, match="no column 'y'"):
        read(f"x;{header}\n1;2\n")


def test_columns_can_be_given_by_number(read):
    assert read("A title\n1 7 5\n2 7 6\n", columns={"x": "1", "y": "3"}) == [(1, 5), (2, 6)]
    assert read("1,7,5\n2,7,6\n", columns={"x": "1", "y": "3"}) == [(1, 5), (2, 6)]
    assert read("x at tip y\n1 7 5\n", columns={"x": "1", "y": "3"}) == [(1, 5)]
    assert read("x,y,y\n1,2,3\n", columns={"y": "3"}) == [(1, 3)]


def test_a_header_that_names_one_column_too_few_does_not_shift_them(read):
    with pytest.raises(InputError, match="3 cells under 2 headers"):
        read('"x"\t"y"\n"1"\t3\t5\n')


def test_three_decimals_before_an_exponent_are_not_thousands(read):
    assert read("x;y\n1;7,961E-05\n2;1,250e+03\n") == [(1, 7.961e-5), (2, 1250)]
    with pytest.raises(InputError, match=r"does not fit table\.decimal"):
        read("x;y\n1;7.961E-05\n", decimal="comma")


def test_rows_above_a_repeat_of_the_headers_are_not_lost(read):
    with pytest.raises(InputError, match="row 2 has 3 cells"):
        read("x y\n1 5 6\nx y\n2 7\n")


def test_true_and_false_become_a_switch(infer):
    assert infer("ribbed,y\nTRUE,1\nFALSE,2\nTRUE,3\n") == {"ribbed": {"choices": [False, True]}}


def test_repeats_that_disagree_are_named_with_what_else_differs(read, caplog):
    read("x,speed,y\n1,10,5\n2,10,6\n2,10,6\n")
    assert not caplog.text
    assert read("x,speed,y\n1,10,5\n1,20,7\n") == [(1, 5), (1, 7)]
    assert "rows 2 and 3 have one design but different results" in caplog.text
    assert "differ in 'speed'" in caplog.text


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("Run,a,y\n7,1.5,0\n3,2.5,0\n9,2,0\n", ["a"]),
        ("k,a,y\n1,1.5,0\n2,2.5,0\n3,2,0\n", ["a"]),
        ("ribs,y\n1,0\n2,0\n3,0\n", ["ribs"]),
        ("name,a,cost,seconds,y\np,1,3,4,0\nq,2,5,6,0\n", ["a"]),
        ("a,cost,y\n1,3,0\n1,5,1\n2,3,2\n2,5,3\n", ["a", "cost"]),
        ("a,seconds,y\n1,3,0\n1,4,1\n2,5,2\n2,6,3\n", ["a"]),
        ("alloy,a,y\nsteel,1,0\nbrass,2,1\nSteel,4,1\n", ["alloy", "a"]),
        ("alloy,y\nsteel,0\nbrass,1\n", ["alloy"]),
        ("a,date,trial_status,y\n1,May,FAILED,0\n2,May,COMPLETED,1\n4,June,COMPLETED,1\n", ["a"]),
        (
            "id,a,variable_phase,level,y,phase\n0,1,3,high,0,initial\n1,2,4,high,0,optimize\n",
            ["a", "phase"],
        ),
        (DAKOTA, ["x"]),
    ],
)
def test_counters_labels_and_records_are_no_variables(infer, text, names):
    assert list(infer(text)) == names


def test_text_becomes_choices_and_the_note_says_what_was_left_out(infer, caplog):
    assert infer(OPTUNA, columns={"y": "value"}) == {
        "x": {"low": 1.5, "high": 5.5},
        "act": {"choices": ["relu", "tanh"]},
    }
    assert "taken to be x, act. Left out:" in caplog.text
    assert "'user_attrs_size' (not marked as a parameter)" in caplog.text

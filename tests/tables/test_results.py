import pytest

from mfbo_cli.design.levels import Level, Levels
from mfbo_cli.design.space import Space, Variable
from mfbo_cli.design.trials import Evaluation, Trial
from mfbo_cli.errors import InputError
from mfbo_cli.tables.answers import read_answers
from mfbo_cli.tables.results import read_results
from mfbo_cli.tables.settings import TableFormat
from mfbo_cli.tables.write import write_table

SPACE = Space((Variable("x", 0, 9),))
LEVELS = Levels([Level("low", 0.1), Level("high", 1)])


@pytest.fixture
def read(tmp_path):
    def read(text, outputs=("y",), **fmt):
        (tmp_path / "t.csv").write_text(text)
        found = read_results(tmp_path / "t.csv", SPACE, LEVELS, outputs, TableFormat(**fmt))
        return [(e.trial.design["x"], e.trial.level, e.error or e.outputs) for e in found]

    return read


@pytest.fixture
def answers(tmp_path):
    def answers(text, outputs=("y",)):
        (tmp_path / "t.csv").write_text(text)
        return read_answers(tmp_path / "t.csv", outputs, TableFormat())

    return answers


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("x,level,y\n1,low,5\n1,high,6\n2,low,7\n2,high,\n", {}),
        ("X;Fidelity;Y\n1;LF;5\n1;High;6,0\n2;LOW;7\n", {}),
        ("x,mesh,y\n1,20,5\n1,30,6\n2,20,7\n", {"level": "mesh", "low": "20", "high": "30"}),
        ("x,y_low,y_high\n1,5,6\n2,7,\n", {}),
        ("x,High Y (kN),Low Y (kN)\n1,6,5\n2,-,7\n", {}),
        ("x,y (low),y (high)\n1,5,6\n2,7\n", {}),
        ("x,y,y_low\n1,6,5\n2,,7\n", {}),
        ("x,HF,LF\n1,6,5\n2,,7\n", {}),
        ("x,quick,slow\n1,5,6\n2,7,\n", {"low": "quick", "high": "slow"}),
        ("x,a,b\n1,5,6\n2,7,\n", {"y_low": "a", "y_high": "b"}),
        ("x,EA low,EA high\n1,5,6\n2,7,\n", {"y": "EA"}),
    ],
)
def test_levels_as_rows_and_as_columns_agree(read, text, columns):
    expected = [(1, "low", {"y": 5}), (1, "high", {"y": 6}), (2, "low", {"y": 7})]
    assert read(text, columns=columns) == expected


def test_rows_without_a_level_are_the_targets_unless_one_is_given(read):
    assert read("x,y\n1,5\n") == [(1, "high", {"y": 5})]
    assert read("x,y\n1,5\n", level="low") == [(1, "low", {"y": 5})]


def test_failures_are_kept_and_what_was_never_run_is_left_out(read):
    text = (
        "x,y,z,status,error\n1,,,,\n2,NaN,1,,\n3,1,,,\n4,9,9,Failed,no licence\n"
        "5,,,pending,\n6,,,,diverged\n7,1,TRUE,ok,a remark\n8,#DIV/0!,1,,\n"
    )
    assert [(x, result) for x, _, result in read(text, ("y", "z"))] == [
        (2, "'y' is NaN in the table"),
        (3, {"y": 1}),
        (4, "no licence"),
        (6, "diverged"),
        (7, {"y": 1, "z": 1}),
        (8, "'y' is #DIV/0! in the table"),
    ]


def test_with_no_outputs_named_the_other_columns_of_numbers_are_read(read):
    text = "id,x,y,z,note,cost\n0,1,5,6,fine,1\n"
    assert read(text, ()) == [(1, "high", {"y": 5, "z": 6})]


def test_an_output_may_be_named_like_a_column_of_bookkeeping(read):
    assert read("x,error,cost\n1,0.5,3\n", ("error", "cost")) == [
        (1, "high", {"error": 0.5, "cost": 3})
    ]


def test_our_own_table_reads_back(tmp_path):
    columns = [
        "id",
        "x",
        "level",
        "status",
        "-y",
        "output_error",
        "cost",
        "seconds",
        "error",
        "seed",
    ]
    rows = [
        [0, 1 / 3, "low", "ok", -1.234, 0.5, 0.1, 2.5, None, 2**63 + 1],
        [1, 2.0, "high", "failed", None, None, 1.0, None, '=cmd, "x"\nmore', None],
    ]
    write_table(tmp_path / "t.csv", columns, [dict(zip(columns, r, strict=True)) for r in rows])
    assert read_results(tmp_path / "t.csv", SPACE, LEVELS, ["-y", "error"], TableFormat()) == [
        Evaluation(
            Trial({"x": 1 / 3}, "low", 0, seed=2**63 + 1), {"-y": -1.234, "error": 0.5}, 2.5
        ),
        Evaluation(Trial({"x": 2.0}, "high", 0), error='=cmd, "x"\nmore'),
    ]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("x,level,y\n1,hihg,5\n", {}, "row 2, column 'level'.*Did you mean 'high'"),
        ("x,level,y\n1,low,5\n2,,5\n", {}, "row 3, column 'level' is empty.*table.level"),
        ("x,y\n1,5\n", {"level": "lo"}, "table.level.*Did you mean 'low'"),
        ("x,y\n1,5\n", {"columns": {"level": "mesh"}}, "no column 'mesh'"),
        ("x,y\n1,5\n", {"columns": {"low": "quick"}, "outputs": ("z",)}, "no column 'z'"),
        ("x,y_high\n1,5\n", {"columns": {"low": "quick"}}, "no column 'quick'"),
        ("x,y,status\n1,5,maybe\n", {}, "row 2, column 'status'"),
        ("x,y\n1,5\n10,5\n", {}, "row 3: x = 10 is outside"),
        ("x,y_low,y_high,z_high\n1,5,6,7\n", {"outputs": ("y", "z")}, "no column 'z_low'"),
        ("x,y\n1,\n", {}, "holds no results"),
    ],
)
def test_unclear_results_are_refused(read, text, options, message):
    with pytest.raises(InputError, match=message):
        read(text, **options)


def test_answers_are_joined_by_id_and_blank_rows_wait(answers):
    text = "ID;x;level;y;status;error\n7;1;coarse;2,5;;\n3;1;fine;;;\n"
    text += "4;1;fine;;failed;cracked\n5;1;fine;n/a;;\n"
    assert answers(text) == {7: {"y": 2.5}, 4: "cracked", 5: "'y' is n/a in the table"}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("id,y,z\n1,2,3\n1,2,4\n", "rows 2 and 3 give different answers for id 1"),
        ("id,y,z\n,2,3\n", "row 2, column 'id' is empty"),
        ("id,y,z\n1.5,2,3\n", "whole number"),
        ("id,y,z,status\n1,,,ok\n", "row 2, column 'y' is empty"),
        ("y,z\n2,3\n", "no column 'id'"),
    ],
)
def test_an_unclear_answer_is_refused(answers, text, message):
    with pytest.raises(InputError, match=message):
        answers(text, ("y", "z"))

import pytest

from mfbo_cli.errors import EvaluationError, InputError
from mfbo_cli.problems.base import Outcome
from mfbo_cli.problems.outputs import STDOUT, Rule, read_outputs

HISTORY = "Solver 1.0\nTime;Force (N)\n0;0\n0,5;12,5\n1;8\n"
LOG = "step 1 e= 1.5D+01\nstep 2 e= -2.5000-100\nstep 3 e= 3\n"


@pytest.fixture
def read(tmp_path):
    def read(printed, wanted=("y",), **rule):
        (tmp_path / STDOUT).write_bytes(printed.encode() if isinstance(printed, str) else printed)
        return read_outputs({"y": Rule(**rule)} if rule else None, tmp_path, wanted)

    return read


@pytest.mark.parametrize(
    "printed",
    [
        '{"y": 1}\n{"y": 2.5}\r\n\n',
        'solving\n{\n  "y": 2.5\n}\n',
        '50%\r\x1b[32m{"y": 2.5}\x1b[0m',
        '{"y": "2.5", "version": "1.2", "z": NaN}',
        b'\xff\x81 junk\n{"y": 2.5}',
        '{"y": 2.5, "name": "表"}'.encode("cp932"),
        '{"y": 2.5}'.encode("utf-16"),
    ],
)
def test_the_json_printed_last_is_the_result(read, printed):
    assert read(printed) == Outcome({"y": 2.5})


def test_lists_are_curves_and_nested_names_are_dotted(read):
    printed = '{"y": true, "tip": {"u": 2}, "force": [0, 1.5], "tags": ["a"], "note": null}'
    assert read(printed) == Outcome({"y": 1, "tip.u": 2}, {"force": [0, 1.5]})


def test_a_misspelt_objective_does_not_cost_the_result(read):
    assert read('{"stiffness": 2}', wanted=("stifness",)).outputs == {"stiffness": 2}


@pytest.mark.parametrize(
    ("printed", "reason"),
    [
        ("", "printed nothing"),
        ('{"y": 1}\nSegmentation fault', "not a JSON object: 'Segmentation fault'"),
        ('{"y": NaN, "z": 1}', "'y' is nan"),
        ('{"y": 1e999}', "'y' is inf"),
        ('{"y": 1' + "0" * 400 + "}", "not a finite number"),
        ('{"y": "high"}', "not a finite number"),
        ('{"y": [1, NaN]}', r"nan at point \[1\]"),
        ("[1, 2]", "not a mapping or a number"),
        ("{}", "holds no finite number"),
        ("[" * 5000, "not a JSON object"),
    ],
    ids=lambda text: text[:20],
)
def test_junk_is_a_failure_with_a_reason(read, printed, reason):
    with pytest.raises(EvaluationError, match=reason):
        read(printed)


@pytest.mark.parametrize(
    ("printed", "rule", "value"),
    [
        (LOG, {"regex": r"e= (\S+)$"}, 3),
        (LOG, {"regex": r"e= (\S+)", "pick": "first"}, 15),
        (LOG, {"regex": r"e= (\S+)", "pick": -2}, -2.5e-100),
        (LOG, {"regex": r"e= (\S+)", "pick": "mean"}, 6),
        ("e= 1,234", {"regex": r"e= (\S+)", "decimal": "comma"}, 1.234),
        (HISTORY, {"column": "force"}, 8),
        (HISTORY, {"column": "force", "pick": "max"}, 12.5),
        (HISTORY, {"column": "force", "pick": "sum"}, 20.5),
        (HISTORY, {"column": "time", "pick": 2}, 0.5),
        ('{"modes": [{"f": 4}, {"f": 9}]}', {"key": "modes.1.f"}, 9),
        ('{"a.b": [3, 1, 2]}', {"key": "a.b", "pick": "min"}, 1),
    ],
)
def test_a_rule_finds_its_number(read, printed, rule, value):
    assert read(printed, **rule).outputs == {"y": value}


@pytest.mark.parametrize(
    ("printed", "rule", "reason"),
    [
        (LOG, {"regex": r"mass (\S+)"}, "nothing in stdout.log matches"),
        ("e= 1\ne= *******", {"regex": r"e= (\S+)"}, "not a finite number"),
        ("e= nan\ne= 1", {"regex": r"e= (\S+)", "pick": "max"}, "not a finite number"),
        ("e= 1,234", {"regex": r"e= (\S+)"}, "decimal: comma"),
        (HISTORY, {"column": "force", "pick": 4}, "more than the 3 values"),
        (HISTORY, {"column": "stress"}, "stdout.log has no column 'stress'"),
        ('{"mass": 1}', {"key": "mas"}, "Did you mean 'mass'"),
        ("", {"file": "out.json"}, "did not write out.json"),
    ],
)
def test_a_rule_that_finds_no_number_says_why(read, printed, rule, reason):
    with pytest.raises(EvaluationError, match=f"no value for 'y': .*{reason}"):
        read(printed, **rule)


def test_a_column_can_be_a_curve_and_an_unwanted_output_may_be_absent(tmp_path):
    (tmp_path / "h.csv").write_text(HISTORY)
    rules = {
        "y": Rule("h.csv", column="force"),
        "force": Rule("h.csv", column="force", pick="all"),
        "extra": Rule("absent.json"),
    }
    assert read_outputs(rules, tmp_path, ["y"]) == Outcome({"y": 8}, {"force": [0, 12.5, 8]})


@pytest.mark.parametrize(
    "rule", [Rule(regex="("), Rule(regex="a"), Rule(key="a", column="b"), Rule(pick=0)]
)
def test_a_rule_that_cannot_work_is_refused(rule):
    with pytest.raises(InputError, match=r"problem\.outputs\.y"):
        rule.check("problem.outputs.y")

import csv
import random

import numpy as np
import pytest

from mfbo_cli.errors import InputError
from mfbo_cli.tables.write import read_own_table, write_table


def test_any_text_reads_back_exactly(tmp_path):
    rng = random.Random(0)
    texts = [
        "".join(rng.choices("'=+-@\t\r\n\" ,;1.eé\ufeff", k=rng.randrange(6))) for _ in range(3000)
    ]
    write_table(tmp_path / "t.csv", ["=name"], ({"=name": text} for text in texts))
    assert read_own_table(tmp_path / "t.csv") == [{"=name": text} for text in texts]


def test_floats_keep_every_bit(tmp_path):
    values = np.random.default_rng(0).standard_normal(500) * 10.0 ** np.arange(-250, 250)
    write_table(tmp_path / "t.csv", ["x"], ({"x": value} for value in values))
    assert np.array_equal(np.loadtxt(tmp_path / "t.csv", skiprows=1), values)


@pytest.mark.parametrize("text", ["=1+1", "+A1", "-2+3", "@SUM(A1)", "\t=1", "\r=1", " =1"])
def test_a_spreadsheet_sees_no_formula_in_cells_or_headers(tmp_path, text):
    write_table(tmp_path / "t.csv", [text], [{text: text}])
    with (tmp_path / "t.csv").open(newline="") as file:
        assert list(csv.reader(file)) == [[f"'{text}"], [f"'{text}"]]


def test_numbers_stay_numbers_and_none_is_empty(tmp_path):
    write_table(
        tmp_path / "t.csv", list("abcde"), [{"a": -1.5, "b": np.int64(-2), "c": "-3e-2", "d": None}]
    )
    assert (tmp_path / "t.csv").read_text() == "a,b,c,d,e\n-1.5,-2,-3e-2,,\n"


def test_a_failed_write_leaves_the_old_table_alone(tmp_path):
    def rows():
        yield {"x": 2}
        raise OSError("disk full")

    write_table(tmp_path / "t.csv", ["x"], [{"x": 1}])
    with pytest.raises(OSError, match="disk full"):
        write_table(tmp_path / "t.csv", ["x"], rows())
    assert [path.read_text() for path in tmp_path.iterdir()] == ["x\n1\n"]


def test_a_damaged_table_is_named_by_row(tmp_path):
    (tmp_path / "t.csv").write_text("a,b\n1,2\n3\n")
    with pytest.raises(InputError, match="row 3 has 1 cells"):
        read_own_table(tmp_path / "t.csv")

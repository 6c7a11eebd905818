import numpy as np
import pytest

from mfbo_cli.errors import InputError
from mfbo_cli.tables.read import read_numbers


@pytest.mark.parametrize(
    "text",
    [
        "0,56.5\n0.25,60\n",
        "PET-G, 2024 batch, compression\nstrain,stress\n-,MPa\n0,56.5\n\n0.25,60\n",
        "0;56,5\n0,25;60\n",
        "0\t56,5\n0,25\t60\n",
        "# strain stress\n  0.0   5.65E+01\n  0.25  60\n",
        "*PLASTIC\n0., 56.5,\n.25, 60.,\n",
        ",0,56.5,yield\n,0.25,60\n",
    ],
)
def test_a_curve_reads_with_or_without_headers(tmp_path, text):
    (tmp_path / "curve.csv").write_text(text)
    assert read_numbers(tmp_path / "curve.csv", 2).tolist() == [[0, 56.5], [0.25, 60]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("n/a,56.5\n0.25,60\n", "row 1, column 1 holds 'n/a'"),
        ("about 0,56.5\n0.25,60\n", "row 1, column 1: 'about 0' is not a number"),
        ("0,56.5\n0.25\n", "row 2, column 2 is empty"),
        ("0,56.5,1\n0.25,60,2\n", "expected 2 columns of numbers, found 3"),
        ("0;1,234\n1;2,345\n", "row 1, column 2: '1,234' could be 1.234 or 1234"),
        ("strain,stress\n", "no rows of numbers"),
    ],
)
def test_no_row_of_a_curve_is_dropped_or_guessed(tmp_path, text, message):
    (tmp_path / "curve.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read_numbers(tmp_path / "curve.csv", 2)


def test_the_published_hardening_curve_reads_as_numpy_reads_it(shared_data):
    path = shared_data("petg_hardening.csv")
    assert np.array_equal(
        read_numbers(path, 2), np.loadtxt(path, delimiter=",", encoding="utf-8-sig")
    )

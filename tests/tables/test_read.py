import numpy as np
import pytest

from mfbo_cli.errors import InputError
from mfbo_cli.tables.read import read_numbers, read_table
from mfbo_cli.tables.settings import TableFormat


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


@pytest.mark.parametrize(
    ("preamble", "row"),
    [
        ('"Width";10,02;"mm"\n"Max Force";2503,1;"N"\n\nTravel;Force\nmm;N\n', "{};{}"),
        ('Results\n,Label,Maximum Force,Travel at break\n1,A1,"2503,1","19,9"\n\nTravel,Force\n'
         "(mm),(N)\n", '"{}","{}"'),
        ("Data Acquisition\t\tTime:\t12,5\tSec\nTravel\tForce\nmm\tN\n", "{}\t{}"),
        ("Speed: 2 mm/min\n\n    Travel      Force\n      [mm]        [N]\n", "{:>10} {:>10}"),
    ],
)  # fmt: skip
def test_a_testing_machines_export_is_read_from_below_its_preamble(tmp_path, preamble, row):
    values = [[i / 8, 1000 - i * 2.5] for i in range(500)]
    lines = [row.format(*(f"{v:.3f}".replace(".", ",") for v in pair)) for pair in values]
    (tmp_path / "test.csv").write_text(preamble + "\n".join(lines))
    table = read_table(tmp_path / "test.csv", ["travel", "force"], TableFormat())
    columns = table.require("travel"), table.require("force")
    assert [[table.finite(line, column) for column in columns] for line in table.rows] == values

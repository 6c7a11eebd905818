import csv
import random
import zipfile

import openpyxl
import pytest

from mfbo_cli.design.space import Space, Variable
from mfbo_cli.errors import InputError
from mfbo_cli.tables import grid, workbook
from mfbo_cli.tables.designs import read_designs
from mfbo_cli.tables.settings import TableFormat

SPACE = Space((Variable("theta1", -5, 5000), Variable("n", 1, 9, type="int")), {"rho": 0.3})
CLEAN = "theta1,n\n1234.5,3\n-0.25,4\n"
DESIGNS = [{"theta1": 1234.5, "n": 3, "rho": 0.3}, {"theta1": -0.25, "n": 4, "rho": 0.3}]
ANGLES = tuple(Variable(f"theta{axis}", 0, 90) for axis in (1, 2, 3))

FORMS = {
    "clean": CLEAN,
    "tabs": CLEAN.replace(",", "\t"),
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "decimal commas": "theta1;n\n1234,5;3\n-0,25;4\n",
    "quoted decimal commas": 'theta1,n\n"1234,5",3\n"-0,25",4\n',
    "German thousands": "theta1;n\n1.234,5;3\n-0,25;4\n",
    "French thousands": "theta1;n\n1\u202f234,5;3\n−0,25;4\n",
    "English thousands": 'theta1,n\n"1,234.5",3\n-.25,4.0\n',
    "Fortran": "# theta1   n\n  1.2345D+03  3\n -2.5d-1  4\n",
    "declared delimiter": "sep=:\ntheta1:n\n1234.5:3\n-0.25:4\n",
    "titles and blanks": "Runs of May, theta1 and n\n,,\n\n,theta1,n\n,1234.5,3\n,,\n,-0.25,4\n",
    "extra columns": 'note,n,rho,theta1\na;b;c,3,0.3,1234.5\n"x,\ny",4,,-0.25\n',
    "loose headers": " Theta_1 , N \n1234.5 , 3\n-0.25 , 4\n",
    "units in headers": "θ₁ (°),n [-]\n1234.5,3\n-0.25,4\n",
    "a row of units": "theta1,n\ndeg,1/m\n1234.5,3\n-0.25,4\n",
    "joined files": "theta1,n\n1234.5,3\n# second batch\ntheta1,n\n-0.25,4\n",
    "footer": "id,theta1,n\n1,1234.5,3\n2,-0.25,4\nMean,617.125,3\nExported today\n",
    "Markdown": "```\n| theta1 | n |\n|---|---|\n| 1234.5 | 3 |\n| -0.25 | 4 |\n```\n",
}


@pytest.fixture
def read(tmp_path):
    def read(content, space=SPACE, **fmt):
        path = tmp_path / "designs.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_designs(path, space, TableFormat(**fmt))

    return read


@pytest.fixture
def xlsx(tmp_path):
    def xlsx(**sheets):
        book = openpyxl.Workbook()
        book.remove(book.active)
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / "book.xlsx")
        return (tmp_path / "book.xlsx").read_bytes()

    return xlsx


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_designs_of_the_clean_file(read, form, encoding):
    designs = read(FORMS[form].encode(encoding))
    assert designs == DESIGNS
    assert type(designs[0]["n"]) is int


def test_random_tables_read_back_whatever_the_marks(read):
    rng = random.Random(0)
    for _ in range(60):
        delimiter, decimal = rng.choice([",.", ";,", ";.", "\t,", "\t.", "|,", " .", " ,"])
        names = [f"x{i}" for i in range(rng.randint(1, 4))]
        rows = [[rng.uniform(-1, 1) * 10 ** rng.randint(-9, 9) for _ in names] for _ in range(3)]
        lines = [names, *([repr(v).replace(".", decimal) for v in row] for row in rows)]
        space = Space(tuple(Variable(name, -1e9, 1e9) for name in names))
        designs = read("\n".join(map(delimiter.join, lines)), space)
        assert [list(design.values()) for design in designs] == rows


@pytest.mark.parametrize(
    ("name", "encoding"),
    [("Höhe", "cp1252"), ("Höhe", "mac_roman"), ("ширина", "cp1251"), ("幅", "cp932")],
)
def test_the_code_page_is_the_one_that_spells_the_variable(read, name, encoding):
    assert read(f"{name}\n2\n".encode(encoding), Space((Variable(name, 0, 9),))) == [{name: 2}]


@pytest.mark.parametrize(
    ("cell", "point", "comma"), [("1.234", 1.234, 1234), ("1,234", 1234, 1.234)]
)
def test_an_ambiguous_cell_is_named_until_the_mark_is_given(read, cell, point, comma):
    text = f"title\n\ntheta1;n\n2;3\n{cell};3\n"
    with pytest.raises(InputError, match=r"row 5, column 'theta1'.*table\.decimal=comma"):
        read(text)
    assert read(text, decimal="point")[1]["theta1"] == point
    assert read(text, decimal=",")[1]["theta1"] == comma


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("theta1;n\n1,234;3\n0,5;3\n", 1.234),
        ("theta1;n\n1.234;3\n2.000,5;3\n", 1234),
        ("theta1\tn\n1.234\t3\n", 1.234),
        ("theta1;n;other\n1.234;3;0.5\n", 1.234),
    ],
)
def test_other_cells_settle_an_ambiguous_one(read, text, value):
    assert read(text)[0]["theta1"] == value


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("theta1,n\n1,3\n\n9999,3\n1,2.5\n", "row 4: theta1 = 9999 is outside.*row 5: n = 2.5"),
        ("theta1,n\n" + "-9,3\n" * 8, "and 3 more rows"),
        ("theta1,n,rho\n1,3,0.5\n", "row 2: rho = 0.5, but it is fixed at 0.3"),
        ("theta1,n\n1,3\n,3\n", "row 3, column 'theta1' is empty"),
        ("theta1,n\n#N/A,3\n1,3\n", "row 2, column 'theta1' holds '#N/A'"),
        ("theta1,n\n5 deg,3\n", "row 2, column 'theta1': '5 deg' is not a number"),
        ("theta1,n\n1_0,3\n", "not a number"),
        ("theta1,n\n10²,3\n", "not a number"),
        ("theta1,n\n1,5,3\n", "row 2 has 3 cells under 2 headers"),
        ("id theta1 n other\n1 2 3 4\n2 3 4\n", "row 3 has 3 cells under 4 headers"),
        ('theta1,n,note\n1,3,"a\n2,3,b\n', "row 2: a quotation mark"),
        ('theta1,n,note\n1,3,"a\n2,3,"b"\n', "row 2: a quotation mark"),
        ("thetta1,n\n1,3\n", "Did you mean 'thetta1'.*table.columns.theta1=HEADER"),
        ("Theta 1,THETA1,n\n1,2,3\n", "could each be 'theta1'"),
        ("n theta1 study\n3 1 (0 0)\nname theta1\nDP 0.5\n", "cells under 3 headers"),
        ("1,3\n2,4\n", "no row of headers"),
        ("theta1,n\n", "no designs"),
        ("\n\n", "is empty"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "old Excel file"),
        (b"PK\x03\x04 cut short", "damaged"),
    ],
)
def test_a_fault_is_named_by_its_row_or_cause(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_names_that_differ_only_in_case_get_their_own_columns(read):
    space = Space((Variable("d", 0, 9), Variable("D", 0, 9)))
    assert read("D,d\n2,1\n", space) == [{"d": 1, "D": 2}]
    with pytest.raises(InputError, match="no column 'D'"):
        read("d,x\n2,1\n", space)


def test_a_mapping_wins_over_a_header_of_the_same_name(read):
    assert read("theta1,angle,n\n1,2,3\n", columns={"theta1": "Angle"})[0]["theta1"] == 2


def test_a_mapping_to_no_column_is_refused_even_for_a_fixed_variable(read):
    with pytest.raises(InputError, match="no column 'Ro'"):
        read(CLEAN, columns={"rho": "Ro"})


def test_the_sheet_with_the_variables_is_found(read, xlsx):
    rows = [["Runs"], [], [None, "Theta 1", "n"], [None, 1234.5, 3], [None, "-0,25", 4]]
    assert read(xlsx(Notes=[["read me", 1]], Runs=rows)) == DESIGNS


def test_sheets_that_fit_equally_need_a_choice(read, xlsx):
    book = xlsx(May=[["theta1", "n"], [1.234, 3]], June=[["theta1", "n"], [2, 3], [3, 3]])
    with pytest.raises(InputError, match=r"'May', 'June'.*table\.sheet"):
        read(book)
    assert read(book, sheet="may")[0]["theta1"] == 1.234
    assert read(book, sheet=2)[0]["theta1"] == 2
    with pytest.raises(InputError, match="Did you mean 'June'"):
        read(book, sheet="Juni")


def test_a_formula_without_a_saved_value_is_not_an_empty_cell(read, xlsx):
    with pytest.raises(InputError, match=r"sheet 'A', row 2, column 'rho'.*formula"):
        read(xlsx(A=[["theta1", "n", "rho"], [1, 3, "=1/2"]]))


def test_a_workbook_that_unpacks_past_the_limit_is_refused(read, xlsx, tmp_path, monkeypatch):
    monkeypatch.setattr(workbook, "MAX_UNPACKED_BYTES", 2**20)
    xlsx(A=[["theta1", "n"], [1, 3]])
    with zipfile.ZipFile(tmp_path / "book.xlsx", "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/padding.xml", bytes(2**21))
    with pytest.raises(InputError, match="unpacks to more than the limit"):
        read((tmp_path / "book.xlsx").read_bytes())


def test_a_table_past_the_limit_of_cells_is_refused(read, monkeypatch):
    monkeypatch.setattr(grid, "MAX_CELLS", 1000)
    with pytest.raises(InputError, match="past the limit"):
        read("theta1,n\n" + "1,3\n" * 600)


@pytest.mark.parametrize(
    ("start", "piece", "count"),
    [
        ("", ",", 10**7 + 1),
        ("theta1,n\n1,3\n", ",", 10**5),
        ("", "\n", 3 * 10**6),
        ("theta1 n\n1 3\n", "1 ", 10**5),
    ],
    ids=["line", "commas", "rows", "spaces"],
)
def test_a_table_that_is_too_wide_or_long_is_refused(read, start, piece, count):
    with pytest.raises(InputError, match="past the limit"):
        read(start + piece * count)


def test_the_published_designs_read_as_they_are(shared_data):
    spaces = {
        "abaqus_theta.csv": (Space(ANGLES, {"rho": 0.3}), {}),
        "abaqus_rho_theta.csv": (Space((*ANGLES, Variable("rho", 0.3, 0.6))), {"rho": "Ro"}),
    }
    for name, (space, columns) in spaces.items():
        expected = [
            {f"theta{axis}": float(row[f"Theta_{axis}"]) for axis in (1, 2, 3)}
            | {"rho": float(row.get("Ro", 0.3))}
            for row in csv.DictReader(shared_data(name).read_text("utf-8-sig").splitlines())
        ]
        assert len(expected) == 25
        assert read_designs(shared_data(name), space, TableFormat(columns=columns)) == expected

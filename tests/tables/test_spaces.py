"""Every kind of variable, in tables that go in and in those that come out."""

import csv
import math
from pathlib import Path

import pytest

from mfbo_cli.design.levels import Level, Levels
from mfbo_cli.design.space import Space, Variable
from mfbo_cli.errors import InputError
from mfbo_cli.tables.designs import read_designs
from mfbo_cli.tables.results import read_results
from mfbo_cli.tables.settings import TableFormat
from mfbo_cli.tables.write import write_table

SPACE = Space(
    (
        Variable("alloy", choices=("steel", "mild steel")),
        Variable("sheet", values=(0.8, 1.0, 1.5)),
        Variable("outer", 20, 60, step=0.5),
        Variable("ribs", 2, 8, type="int", when="alloy == 'steel'"),
    ),
    fixed={"finish": "anodised"},
    formulas={"inner": "outer - 2 * sheet"},
    constraints=("outer >= 20 * sheet",),
    units={"sheet": "mm"},
)
STUDY = """\
problem: {kind: manual, fail_if: [energy > 1e9]}
space:
  variables:
    alloy: {choices: ["=1+1", "a b; c"]}
    outer: {low: 20, high: 60, unit: mm}
    ribs: {low: 2, high: 8, type: int, when: "alloy == '=1+1'"}
    half: {formula: outer / 2}
fidelity: {levels: {quick: {cost: 0.5}, full: {cost: 1}}}
derived: {ratio: energy / outer}
objective: {name: ratio, goal: max}
budget: {initial: 5, optimize: 1}
"""


@pytest.fixture
def read(tmp_path):
    def read(text, space=SPACE):
        (tmp_path / "t.csv").write_text(text)
        return read_designs(tmp_path / "t.csv", space, TableFormat())

    return read


@pytest.mark.parametrize(
    "text",
    [
        "alloy,sheet,outer,ribs\nsteel,0.8,40.5,3\nmild steel,1.5,30,\n",
        "Alloy;Sheet;Outer;Ribs;Finish\nSteel;0,8;40,5;3;Anodised\nMILD STEEL;1,5;30;7;\n",
        "alloy,sheet,outer,ribs\nsteel,0.800000012,40.5,3.0\nmild steel,1.5,30.000002,NaN\n",
        "alloy       sheet outer ribs\nsteel       0.8   40.5  3\nmild steel  1.5   30    -\n",
    ],
)
def test_a_mixed_design_is_read_as_a_sampler_gives_it(read, text):
    assert [list(design.values()) for design in read(text)] == [
        ["steel", 0.8, 40.5, 3, "anodised", 38.9],
        ["mild steel", 1.5, 30, 2, "anodised", 27],
    ]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("stele,0.8,40,3", "row 2: alloy = stele.*Did you mean 'steel'"),
        ("steel,0.9,40,3", "row 2: sheet = 0.9 is not one of"),
        ("steel,0.8,40.2,3", "row 2: outer = 40.2"),
        ("steel,0.8,40,", "row 2, column 'ribs' is empty"),
        ("steel,1.5,20,3", "row 2: it breaks the constraint"),
        ("steel,0.8,40,3,painted", "fixed at anodised"),
    ],
)
def test_a_design_outside_the_space_is_refused_by_its_row(read, row, message):
    with pytest.raises(InputError, match=message):
        read(f"alloy,sheet,outer,ribs,finish\n{row}\n")


def test_another_unit_or_formula_gets_a_note(read, caplog):
    read("alloy,sheet (in),outer,ribs,inner\nsteel,1,40,3,30\n")
    assert "the study gives sheet in mm" in caplog.text
    assert "holds 30, but the study's formula gives 38" in caplog.text


def test_round_off_at_a_bound_is_snapped_and_no_more(read):
    space = Space((Variable("x", 0, math.pi),))
    values = [design["x"] for design in read("x\n3.142\n3.14159274\n-1e-12\n3.14\n", space)]
    assert values == [math.pi, math.pi, 0, 3.14]
    with pytest.raises(InputError, match="outside"):
        read("x\n3.15\n", space)


def test_odd_choices_read_back_as_themselves_wherever_they_stand(tmp_path):
    odd = (
        "=1+1",
        "<b>",
        "a b; c",
        "-",
        "#2 pencil",
        "None",
        "max",
        "'=x",
        "@home",
        'a "b", c',
        "%",
        "x",
        "007",
    )
    space, path = Space((Variable("x", choices=odd),)), tmp_path / "t.csv"
    for turn in range(len(odd)):
        designs = [{"x": choice} for choice in odd[turn:] + odd[:turn]]
        write_table(path, ["x", "id"], [design | {"id": 0} for design in designs])
        assert read_designs(path, space, TableFormat()) == designs
    assert "\n'=1+1," in path.read_text()


def test_a_choice_is_found_however_its_accents_are_stored(read):
    space = Space((Variable("a", choices=("grün", "rot")),))
    assert read("a,b\ngru\u0308n,1\nｒｏｔ,2\n", space) == [{"a": "grün"}, {"a": "rot"}]


def test_choices_alone_need_no_number(read):
    space = Space((Variable("a", choices=("min", "max")), Variable("on", choices=(False, True))))
    assert read("a,on\nmin,TRUE\nmax,0\n", space) == [
        {"a": "min", "on": True},
        {"a": "max", "on": False},
    ]


def test_results_outside_the_space_can_be_kept(tmp_path):
    (tmp_path / "t.csv").write_text("x,t,y\n12,5,1\n")
    space, levels = Space((Variable("x", 0, 9),), {"t": 4}), Levels([Level("high", 1)])
    (kept,) = read_results(
        tmp_path / "t.csv", space, levels, ["y"], TableFormat(), keep_outside=True
    )
    assert kept.trial.design == {"x": 12, "t": 5}


def test_a_table_of_candidates_with_text_is_searched(mfbo):
    Path("t.csv").write_text("alloy,t,y\n=1+1,1,3\nsteel,1,2\n=1+1,2,9\nsteel,2,4\n")
    Path("s.yaml").write_text(
        "problem: {kind: table, path: t.csv}\nobjective: {name: y, goal: max}\n"
    )
    run = mfbo("optimize", "s.yaml", "budget.initial=3", "budget.optimize=1")
    assert run.json("recommendation.json")["design"] == {"alloy": "=1+1", "t": 2}


def test_a_lab_sheet_goes_out_and_comes_back(mfbo):
    def tell(*rows, status=0):
        with Path("lab.csv").open("w", newline="") as file:
            writer = csv.DictWriter(file, asked[0])
            writer.writeheader()
            writer.writerows(rows)
        return mfbo("tell", run.folder, "lab.csv", status=status)

    Path("study.yaml").write_text(STUDY)
    run = mfbo("ask", "study.yaml")
    asked = run.rows("pending.csv")
    assert "outer (mm)" in run.out
    assert {(row["alloy"], row["ribs"] == "") for row in asked} == {
        ("'=1+1", False),
        ("a b; c", True),
    }
    a, b, c, d, *_ = (row | {"energy": 100} for row in asked if row["level"] == "quick")
    assert "Did you mean" in tell(a | {"alloy": "a b;c"}, status=2).err
    assert "under another id" in tell(a | {"id": b["id"]}, status=2).err
    assert "has a result" in tell(a | {"status": "pending"}, status=2).err
    told = tell(
        a | {"outer": f"{float(a['outer']):.6g}"},
        b | {"outer": 80, "level": "full"},
        c | {"energy": 1e10},
        d | {"status": "abandoned"},
    )
    assert told.out.count("as it was run") == 1
    rounded, changed, junk, given_up = told.rows()
    assert rounded["outer"] == a["outer"]
    assert [float(changed[name]) for name in ("outer", "half", "ratio", "cost")] == [
        80,
        40,
        1.25,
        1,
    ]
    assert (junk["status"], given_up["status"]) == ("failed", "failed")
    # The design outside the bounds has the only target-level result, and must not win.
    while (run.folder / "pending.csv").exists():
        tell(
            *(
                row | {"energy": 1}
                for row in run.rows("pending.csv")
                if row["id"] not in {r["id"] for r in told.rows()}
            )
        )
        mfbo("ask", run.folder)
    assert run.json("recommendation.json")["design"]["outer"] <= 60

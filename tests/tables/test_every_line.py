"""Each line in or after a table is read, is known for something else, or fails the read."""

import pytest

from mfbo_cli.design.space import Space, Variable
from mfbo_cli.errors import EvaluationError, InputError
from mfbo_cli.problems.outputs import STDOUT, Rule, read_outputs
from mfbo_cli.tables.account import accounts
from mfbo_cli.tables.designs import read_designs
from mfbo_cli.tables.settings import TableFormat

EXPLICIT = """\
   CYCLE    TIME      TIME-STEP  ELEMENT          ERROR  I-ENERGY    K-ENERGY T  EXT-WORK
       0   0.000      0.1000E-02 NODE         693   0.0%   0.000       91.88      0.5613
     ANIMATION FILE: crashA001 WRITTEN
     200  0.2000      0.1000E-02 SHELL        507 -11.3%   90.64       1.375      0.5651
 ** WARNING: NEGATIVE VOLUME IN ELEMENT 12
     400  0.4000      0.1000E-02 SOLID      10507   0.2%  0.1331E+03   1.000      0.5700

     TOTAL NUMBER OF CYCLES  :    401
"""
NASTRAN = "".join(
    f"""\
1    WING                                     MARCH   4, 2025  SOLVER  1/ 2/24   PAGE    {page}
     LOAD A
0                                                            SUBCASE 1

                       D I S P L A C E M E N T   V E C T O R

      POINT ID.   TYPE          T1             T2
            {page}1      G      {page}.000000E-04   0.0
            {page}2      G      {page}.500000E-04   0.0
"""
    for page in (1, 2)
)
LAMMPS = """\
Per MPI rank memory allocation (min/avg/max) = 3.2 | 3.2 | 3.2 Mbytes
Step Temp E_pair Press
       0            3   -6.7733681   -3.7033504
      50    1.6842865   -4.8082494    5.5666131
WARNING: Bond/angle/dihedral extent > half of periodic box length (src/domain.cpp:936)
     100    1.6712577   -4.7875609    5.6613913
Loop time of 0.81 on 1 procs for 100 steps with 4000 atoms

Performance: 53333.3 tau/day, 123.4 timesteps/s
99.8% CPU use with 1 MPI tasks x 1 OpenMP threads

MPI task timing breakdown:
Section |  min time  |  avg time  |  max time  |%varavg| %total
---------------------------------------------------------------
Pair    | 0.61       | 0.61       | 0.61       |   0.0 | 75.31
Other   |            | 0.002      |            |       |  0.25

Nlocal:        4000 ave        4000 max        4000 min
Histogram: 1 0 0 0 0 0 0 0 0 0
Total wall time: 0:00:00
"""
IPOPT = """\
iter    objective    inf_pr   inf_du lg(mu)  ||d||  lg(rg) alpha_du alpha_pr  ls
   0  1.6109693e+01 1.12e+01 5.28e-01   0.0 0.00e+00    -  0.00e+00 0.00e+00   0
   1  1.8029749e+01 9.90e-01 6.62e+01   0.1 2.05e+00    -  2.14e-01 1.00e+00f  1
   2r 1.7014017e+01 4.74e-02 1.41e+00  -0.8 5.94e-02   2.0 8.04e-01 1.00e+00h  1

Number of Iterations....: 2

                                   (scaled)                 (unscaled)
Objective...............:   1.7014017e+01    1.7014017e+01
"""
QUASI_NEWTON = """\
      Step     Time          Energy          fmax
BFGS:    0 10:15:01       -5.500000        2.0000
BFGS:    1 10:15:02       -5.750000        0.5000
"""
XFOIL = """\
   alpha    CL        CD       CM     Top_Xtr  Bot_Xtr
  ------ -------- --------- -------- -------- --------
   0.000   0.2371   0.00564  -0.0520   0.6500   0.6800  12.5000  99.0000
"""
RESIDUALS = """\
  iter  continuity  x-velocity     time/iter
     1  1.0000e+00  5.0000e-01  0:00:10   99
     2  1.0000e-01  4.5000e-01  0:00:09   98
"""
TOUCHSTONE = "!freq ReS11 ImS11\n# GHz S RI R 50\n1.0 0.5 0.1 ! first\n! Gamma 0 1\n2.0 0.25 0.2\n"
NUMBERED = "# Column 1: time\n# Column 2: drag force\n# Column 3: lift\n0 1.5 2\n1 2.5 3\n"
SERIES = '@ title "RMSD"\n@ s0 legend "Potential"\n0.0 -5.5\n1.0 -6.5\n'
TWO_SETS = "Set A\n\n1 0.5\n2 0.25\n\nSet B\n\n3 7.5\n4 8.5\n"
PAGED = (
    "Results\n t   f\n 1   2\nPage 1 of 2\n\nResults\n t   f\n 2   3\n\nOther set\n t   f\n 1   9\n"
)
WRAPPED = "t a b\n  c d\n1 2 3\n  4 5\n2 6 7\n  8 9\n"


@pytest.fixture
def read(tmp_path):
    def read(text, column, **keys):
        (tmp_path / STDOUT).write_text(text)
        rule = Rule(column=column, **{"pick": "all"} | keys)
        rule.check("problem.outputs.y")
        found = read_outputs({"y": rule, "n": Rule(regex=r"(\d)")}, tmp_path, ())
        return found.curves.get("y") or found.outputs["y"]

    return read


@pytest.fixture
def designs(tmp_path):
    def designs(text, **keys):
        (tmp_path / "t.csv").write_text(text)
        found = read_designs(tmp_path / "t.csv", Space((Variable("x", 0, 9),)), TableFormat(**keys))
        return [design["x"] for design in found]

    return designs


@pytest.mark.parametrize(
    ("text", "column", "keys", "values"),
    [
        (EXPLICIT, "I-ENERGY", {}, [0, 90.64, 133.1]),
        (EXPLICIT, "K-ENERGY T", {"after": "CYCLE +TIME"}, [91.88, 1.375, 1]),
        (EXPLICIT, "7", {"after": "CYCLE +TIME"}, [0, 90.64, 133.1]),
        (EXPLICIT, "7", {}, [0, 90.64, 133.1]),
        (NASTRAN, "T1", {}, [1e-4, 1.5e-4, 2e-4, 2.5e-4]),
        (NASTRAN, "3", {}, [1e-4, 1.5e-4, 2e-4, 2.5e-4]),
        (NASTRAN, "T1", {"after": "SUBCASE 1"}, [1e-4, 1.5e-4, 2e-4, 2.5e-4]),
        (LAMMPS, "Temp", {}, [3, 1.6842865, 1.6712577]),
        (LAMMPS, "2", {"after": "^Step"}, [3, 1.6842865, 1.6712577]),
        (IPOPT, "objective", {}, [16.109693, 18.029749, 17.014017]),
        (QUASI_NEWTON, "Energy", {}, [-5.5, -5.75]),
        (XFOIL, "Bot_Xtr", {}, [0.68]),
        (TOUCHSTONE, "2", {}, [0.5, 0.25]),
        (TOUCHSTONE, "2", {"after": "^# GHz"}, [0.5, 0.25]),
        (NUMBERED, "drag force", {}, [1.5, 2.5]),
        (SERIES, "Potential", {}, [-5.5, -6.5]),
        (TWO_SETS, "2", {"after": "Set A"}, [0.5, 0.25]),
        (PAGED, "f", {"after": "(?<!.)Results", "pick": "sum"}, 5),
        ("Run\nt f\n1 2\nt f\n2 3\n", "f", {"after": "Run"}, [2, 3]),
        ("# a\n1 2\n2 3\n\n# b\n1 7\n", "2", {"after": "# a", "until": "# b"}, [2, 3]),
        ("Stresses\n0.1 0.2\n\nStrains\n5 6\n", "2", {"after": "Stresses"}, [0.2]),
        ("Nodal forces\n1 2\n2 3\n\nTip motion\n7 5\n", "2", {"after": "Nodal"}, [2, 3]),
        ("# t,f\n1,2\n2,3\n# t,g\n7,5\n", "f", {}, [2, 3]),
        ("# zone  f\ninlet  2\n# node  g\n7  5\n", "f", {}, [2]),
        ("id  f\n1   2\n2   3\nBalance\nid  g  h\n7   5  6\n", "f", {}, [2, 3]),
        ("Flux\nzone  f\nin    2\nout   3\n\nt  g\n1  5\n", "2", {"after": "Flux"}, [2, 3]),
        ("t f\n1 2\n\nSaving the fields\n\n2 3\n", "f", {}, [2, 3]),
        ("1 2\n2 3\nremeshing\n3 4\n", "2", {}, [2, 3, 4]),
        ("3\n1 2\n2 3\n", "2", {}, [2, 3]),
        ("******\nResult\n******\n1.5\n", "1", {}, [1.5]),
        (RESIDUALS, "x-velocity", {}, [0.5, 0.45]),
        ("t f\nReading restart file 3\n1 2\n", "f", {}, [2]),
        ("t f\n1 2\n2 3\n\nIterations 25\n", "f", {}, [2, 3]),
        ("t,f\n1,2\nWarning: step cut, 3 tries\n2,3\n", "f", {}, [2, 3]),
        ("case  f\nmin   1\nusual 2\nmax   3\n", "f", {}, [1, 2, 3]),
        ("t      f      g\n1*******    2.5\n2    1.5    3.5\n", "g", {}, [2.5, 3.5]),
        ("t f g\n1 2 3\nCourant 0.5 0.8\n2 4 5\n", "f", {"skip": "Courant"}, [2, 4]),
        ("7 8\n1 2\n", "2", {"skip": 1}, [2]),
        (WRAPPED, "d", {"lines_per_row": 2}, [5, 9]),
        (WRAPPED, "4", {"lines_per_row": 2}, [4, 8]),
        ("t,f\n1,2\n2,\n3,4\n4,5\n", "f", {"blank": "skip"}, [2, 4, 5]),
        ("t,f\n1,\n2,3\n3,\n4,5\n5,\n", "f", {"pick": "last"}, 5),
        ("t,f\n1,\n2,3\n3,\n4,5\n", "f", {"pick": 2}, 3),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_every_row_is_read_and_nothing_else(read, text, column, keys, values):
    assert read(text, column, **keys) == pytest.approx(values)


@pytest.mark.parametrize(
    ("text", "column", "keys", "message"),
    [
        ("t f g\n1 2 3\n2**********\n", "f", {}, "line 3 has 2 cells"),
        ("t f g\n1 2 3\nmesh moved again\n2 ********\n", "f", {}, "line 4 has 2 cells"),
        ("  t    f\n1.0  2.0\n********\n", "f", {}, "line 3 has 1 cells"),
        ("t f g\n1.0 2.0 3.0\n2.0 4.000123.500\n", "f", {}, "line 3 has 2 cells"),
        ("t f g\n1 2 3\n2 diverged\n", "f", {}, "line 3 has 2 cells"),
        ("t f g\n1 2 3\nH 2 4 5\n", "f", {}, r"line 3 has 4 cells.*y\.skip"),
        ("t f g\n1 2 3\nfinal 4 5\n", "f", {}, "line 3 has words"),
        ("t f g\n1 2\nt f g\n2 4 5\n", "f", {}, "line 2 has 2 cells"),
        ("t f\n1 2\n2 3\nTotal\n3 5\n", "f", {}, "line 5 may or may not"),
        ("t f\n1 2\n2 3\n\nBalance\n7 8 9\n3 4\n", "f", {}, "line 7 may go on"),
        ("t f g\n1 2 3\n\nDone\n\n7 of them\n2 4 5\n", "f", {}, "line 7 may go on"),
        ("t f g\n1 2 3\nt elapsed h\n2 4 5\n", "f", {}, "line 4 may or may not"),
        ("Run\n1 2\nodd one\n2 3\n", "2", {"after": "Run"}, "line 4 may or may not"),
        ("Run\n1 2\n2 3\nTip motion\n7 5\n", "2", {"after": "Run"}, "line 5 may or may not"),
        ("a,b\nf,g\nname\n1,2\n3,4\nsteel\n", "f", {}, "line 5 may continue"),
        ("", "f", {}, "stdout.log is empty"),
        ("t,f\n", "f", {}, "holds no numbers"),
        ("1 2 3\n4 5\n6 7 8\n9 1\n", "2", {}, r"line 2 has 2 cells.*y\.lines_per_row"),
        ("1 2\n    3 4\n2 5\n    6 7\n", "2", {}, "line 2 may continue"),
        ("1,2,3\n4,5\n6,7,8\n9,1\n", "2", {}, "line 2 may continue"),
        ("t a\nb c\n1 2.0\n3e-1 4.0\n2 5.0\n6e-1 7.0\n", "b", {}, "line 4 may continue"),
        (WRAPPED + "3 1 1\n", "1", {"lines_per_row": 2}, "line 7 starts a last record"),
        ("t,f\n1,2\n2,3\n3,\n", "f", {"pick": "last"}, r"row 4.*is empty.*y\.blank"),
        ("t,f\n1,2\n2,\n3,4\n4,5\n", "f", {"pick": "sum"}, "row 3.*is empty"),
        ("t,f\n1,\n2,3\n", "f", {"blank": "fail"}, "row 2.*is empty"),
        ("t,f\n1,\n2,\n", "f", {"blank": "skip"}, "the 0 values found"),
        ("t,f\n1,2\n2 3\n", "f", {}, "line 3 may continue"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_a_line_in_doubt_fails_the_read_by_its_number(read, text, column, keys, message):
    with pytest.raises(EvaluationError, match=message):
        read(text, column, **keys)


def test_the_account_names_what_was_passed_over(read):
    with accounts() as found:
        read("Run\nt f\n1 2\n# a\n2 3\nskip 1\nTotal 5\n\nu v w\n7 8 9\n", "f", skip="skip")
    assert found[0].endswith(
        "column 'f': read 2 row(s), from line 3 to line 5. Passed over: comment at line 4; "
        "skip at line 6; summary at line 7; message at line 9; other table at line 10."
    )


def test_a_users_table_is_read_by_the_same_rule_and_keys(designs, caplog):
    assert designs("id,x\n1,2\nMean,2\nSecond batch\n2,3\n") == [2, 3]
    assert "row 3 was skipped as a summary" in caplog.text
    assert "row 4 was skipped as a note" in caplog.text
    assert designs("Old\nx,y\n1,2\n\nNew\nx,y\n3,4\n", after="New") == [3]
    assert designs("x,y\n1,2\nRejected\n3,4\n", until="Rejected") == [1]
    assert designs("x,note\n1,good\n2,bad\n", skip="bad") == [1]
    assert designs("a b\n c x\n1 2\n 3 4\n", lines_per_row=2) == [4]


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        ("x,y\n1,2\n\ny,x\n3,4\n", {}, r"different tables.*lines 1 and 4.*table\.after"),
        ("x y\n1 2\n\nu v w\n3 4 5\n", {}, r"row 5 has 3 cells.*another table.*table\.until"),
        ("id,x\nA,1\nB\nC,2\n", {}, "row 3, column 'x' is empty"),
        ("x,y\n1,2\n", {"after": "New"}, "leave no line"),
        ("x,y\n1,2\n", {"skip": "("}, r"table\.skip is not a regular expression"),
        ("x,y\n1,2\n", {"lines_per_row": 0}, r"table\.lines_per_row must be 1 or more"),
    ],
)
def test_no_part_of_a_users_table_is_dropped(designs, text, keys, message):
    with pytest.raises(InputError, match=message):
        designs(text, **keys)

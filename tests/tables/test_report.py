"""Small files in the layouts of real solvers. The numbers in them are made up."""

import pytest

from mfbo_cli.errors import EvaluationError, InputError
from mfbo_cli.problems.outputs import STDOUT, Rule, find_evidence, read_outputs

FOAM_FORCES = """\
# Forces
# CofR : (0 0 0)
# Time   forces(pressure viscous) moment(pressure viscous)
100   \t((4.5 20.1 0) (0.2 0.01 0)) ((0 0 1.5) (0 0 0.1))
200   \t((4.1 19.8 0) (0.3 0.01 0)) ((0 0 1.4) (0 0 0.1))
"""
FOAM_FORCE = """\
# Force
# CofR          : (0.0e+00 0.0e+00 0.0e+00)
#
# Time          \t(total_x total_y total_z)\t(pressure_x pressure_y pressure_z)
1               \t(1.5e+00 2.5e+00 0.0e+00)\t(1.0e+00 2.0e+00 0.0e+00)
2               \t(3.0e+00 4.0e+00 0.0e+00)\t(2.5e+00 3.5e+00 0.0e+00)
"""
FOAM_COEFFICIENTS = """\
# Force coefficients
# dragDir       : (1 0 0)
# magUInf       : 20
#
# Time          \tCd              \tCl              \tCd(f)           \tCd(r)
1               \t0.5\t0.1\t0.3\t0.2
2               \t0.42\t0.12\t0.22\t0.2
"""
FOAM_PROBES = """\
# Probe 0 (0.1 0 0)
# Probe 1 (0.2 0 0)
#       Probe             0             1
#        Time
            1             (1 0 0)             (2 0.5 0)
            2             (3 4 0)             (5 0.25 0)
"""
FOAM_PATCHES = """\
# y+ ()
# Time        \tpatch         \tmin           \tmax           \taverage
100           \twall\t0.5\t31.5\t12.5
"""
ABAQUS_FIELD = """\
********************************************************************************
Field Output Report, written Mon Mar 02 10:00:00 2026

Source 1
---------

   ODB: C:/temp/plate.odb
   Frame: Increment      1: Step Time =    1.000

Loc 1 : Integration point values from source 1

Output sorted by column "Element Label".

Field Output reported at integration points for part: LEFT-1

   Element Label             Int         S.Mises           S.S11
                              Pt          @Loc 1          @Loc 1
-----------------------------------------------------------------
               1               1           120.5          -120.5
               2               1     1.25000E+03     1.25000E+03


  Minimum                                  120.5          -120.5
      At Element                               1               1

          Int Pt                               1               1
  Maximum                            1.25000E+03     1.25000E+03
      At Element                               2               2

          Int Pt                               1               1
           Total                      1.3705E+03      1.1295E+03

Field Output reported at integration points for part: RIGHT-1

   Element Label             Int         S.Mises           S.S11
                              Pt          @Loc 1          @Loc 1
-----------------------------------------------------------------
               1               1            640.          -1500.
"""
ABAQUS_XY = """
                X               RF2 N: 12

                 0.                 0.
               500.E-03            12.5
                 1.                 9.75
"""
ABAQUS_DAT = (
    " *node print\n U1, U2\n" * 150
    + """\
   THE FOLLOWING TABLE IS PRINTED FOR NODES BELONGING TO NODE SET TIP

       NODE FOOT-  U1             U2
            NOTE

          7      1.5000E-03    -2.0000E-02
          8      1.7000E-03    -2.5000E-02

 MAXIMUM        1.7000E-03    -2.0000E-02
 AT NODE               8              7
"""
)
COMSOL = """\
% Model:              plate.mph
% Table:              Table 1 - Stress
% freq (Hz)              Total displacement (mm), Point: 1 Stress (N/m^2)
100                      0.25                              12.5
200                      0.5                               18.25
"""
COMSOL_CSV = "% Model,plate.mph\n% Table,Stress\n% freq (Hz),Stress (MPa)\n100,12.5\n200,18.25\n"
ANSYS = """\
 PRINT U    NODAL SOLUTION PER NODE

  LOAD STEP=     1  SUBSTEP=     1

    NODE       UX           UY           USUM
       1   0.0000       0.0000       0.0000
       2 -0.12000E-003-0.50000E-003 0.51420E-003

 ***** POST1 NODAL DEGREE OF FREEDOM LISTING *****

   TIME=    1.0000      LOAD CASE=   0

    NODE       UX           UY           USUM
       3  0.10000E-003-0.25000E-003 0.26926E-003

 MAXIMUM ABSOLUTE VALUES
 NODE          2            2            2
 VALUE  -0.12000E-003-0.50000E-003 0.51420E-003
"""
CALCULIX = "".join(
    f"""
 displacements (vx,vy,vz) for set TIP and time  0.{time}000000E+00

         7  1.000000E-03 -{time}.000000E-02  0.000000E+00
         8  2.000000E-03 -{time}.500000E-02  0.000000E+00

 forces (fx,fy,fz) for set ROOT and time  0.{time}000000E+00

         1  0.000000E+00  {time}.000000E+02  0.000000E+00

 total force (fx,fy,fz) for set ROOT and time  0.{time}000000E+00

        1.000000E-09  {time}.000000E+02  0.000000E+00
"""
    for time in (4, 8)
)
RULE = "-" * 60
NGSPICE = f"""\
Circuit: rc filter

No. of Data Rows : 3
                                   rc filter
                                   AC Analysis  Mon Mar  2 10:00:00  2026
{RULE}
Index   frequency       vdb(out)        vp(out)
{RULE}
0\t1.000000e+00\t-1.71449e-04\t-6.28310e-03\t
1\t1.000000e+01\t-1.71115e-02\t-6.27494e-02\t
\f
Index   frequency       vdb(out)        vp(out)
{RULE}
2\t1.000000e+02\t-1.44507e+00\t-5.60982e-01\t
\f
                                   rc filter
{RULE}
Index   frequency       v(out)
{RULE}
0\t1.000000e+00\t9.999605e-01,\t-6.28294e-03\t
1\t1.000000e+01\t6.000000e-01,\t-8.00000e-01\t

Total analysis time (seconds) = 0
Stack = 0 bytes.
"""
WRDATA = " 1.00e+00 -1.7e-04  1.00e+00  9.9e-01 \n 1.00e+01 -1.7e-02  1.00e+01  9.6e-01 \n"
LS_DYNA = "".join(
    f"""
 n o d a l   p r i n t   o u t   f o r   t i m e  s t e p {step}  ( at time {step}.00E-03 )

 nodal point  x-disp     y-disp      z-disp
       12 -{step}.00000E-01-2.00000E-01 0.00000E+00

 n o d a l   p r i n t   o u t   f o r   t i m e  s t e p {step}  ( at time {step}.00E-03 )

 nodal point  x-rot      y-rot       z-rot
       12  9.00000E+00 9.00000E+00 9.00000E+00
"""
    for step in (1, 3)
)
LS_PREPOST = "Curveplot\ncrush\nTime\nForce\nWall #pts=2\n* Maxval= 8.0 at time= 1.0\n"
LS_PREPOST += "    0.0e+00    0.0e+00\n    1.0e+00    8.0e+00\nendcurve\n"
FLUENT = '"drag-rfile"\n"Iteration" "drag etc.."\n("Iteration" "drag" "mass flow")\n'
FLUENT += "1 0.5 2.5\n2 0.45 2.25\n"
FLUENT_FLUXES = """\
                       Zone                 Flow
--------------------------- --------------------
                      inlet                 1.25
                     outlet                 -1.2
           ---------------- --------------------
                        Net                 0.05
"""
FLUENT_CONSOLE = """\
  iter  continuity        cd
     1  1.0000e+00  5.00e-01
 reversed flow in 5 faces on pressure-outlet 3.
     2  1.0000e-01  4.50e-01
Warning: not converged
     3  1.0000e-02  4.25e-01
! 3 solution is converged
"""
SU2 = (
    '"Inner_Iter",    "rms[Rho]"    ,       "CD"       \n  0,   -1.5,   0.05\n  1,   -2.5,   0.02\n'
)
SU2_TECPLOT = 'TITLE = "SU2"\nVARIABLES = "Iteration","CL","CD"\nZONE T= "History"\n'
SU2_TECPLOT += "0, 0.25, 0.05\n1, 0.35, 0.02\n"
SU2_SCREEN = """\
Reading the "mesh
+--------------------------------------+
|  Inner_Iter|    rms[Rho]|          CD|
+--------------------------------------+
|           0|   -1.500000|    0.050000|
|           1|   -2.500000|    0.020000|

----------------------------- Solver Exit ------------------------------
|      Convergence Field     |     Value    |   Criterion  |  Converged |
|                    rms[Rho]|          -2.5|          < -8|          No|
"""
XFOIL = """\
       XFOIL         Version 6.99

 Calculated polar for: NACA 2412

 1 1 Reynolds number fixed          Mach number fixed

 Mach =   0.000     Re =     1.000 e 6     Ncrit =   9.000  9.000

   alpha    CL        CD       CDp       CM
  ------ -------- --------- --------- --------
   0.000   0.2371   0.00564   0.00049  -0.0520
   2.000   0.4496   0.00578   0.00077  -0.0481
"""
PANDAS = "   mass  max stress\n0  1.25        12.5\n1  2.50        18.0\n"
SUMMARY_CSV = "node,stress\n1,5\n2,7\n\nMaximum,7\nAt node,2\nWritten,2026\n"


@pytest.fixture
def read(tmp_path):
    def read(text, **keys):
        (tmp_path / STDOUT).write_text(text)
        rule = Rule(**keys)
        rule.check("problem.outputs.y")
        return read_outputs({"y": rule}, tmp_path, ["y"]).outputs["y"]

    return read


def cases(*rows):
    return [pytest.param(globals()[name], *rest, id=name) for name, *rest in rows]


@pytest.mark.parametrize(
    ("text", "rule", "value"),
    cases(
        ("FOAM_FORCES", {"column": "forces", "component": 1}, 4.1),
        ("FOAM_FORCES", {"column": "forces", "component": 4}, 0.3),
        ("FOAM_FORCES", {"column": "3", "component": 3}, 1.4),
        ("FOAM_FORCES", {"column": "time"}, 200),
        ("FOAM_FORCE", {"column": "pressure_y"}, 3.5),
        ("FOAM_FORCE", {"column": "2", "component": "magnitude"}, 5),
        ("FOAM_COEFFICIENTS", {"column": "cd"}, 0.42),
        ("FOAM_COEFFICIENTS", {"column": "Cd(f)"}, 0.22),
        ("FOAM_PROBES", {"column": "3", "component": "y"}, 0.25),
        ("FOAM_PROBES", {"column": "1"}, 2),
        ("FOAM_PATCHES", {"column": "max"}, 31.5),
        ("FOAM_PATCHES", {"column": "5"}, 12.5),
        ("ABAQUS_FIELD", {"column": "S.Mises", "pick": "max"}, 1250),
        ("ABAQUS_FIELD", {"column": "S.Mises", "pick": "sum"}, 2010.5),
        ("ABAQUS_FIELD", {"column": "S.S11", "pick": "absmax"}, 1500),
        ("ABAQUS_FIELD", {"column": "S.S11", "after": "LEFT"}, 1250),
        ("ABAQUS_XY", {"column": "RF2 N: 12", "pick": "max"}, 12.5),
        ("ABAQUS_DAT", {"column": "U2"}, -0.025),
        ("COMSOL", {"column": "Stress"}, 18.25),
        ("COMSOL", {"column": "Total displacement (mm), Point: 1"}, 0.5),
        ("COMSOL_CSV", {"column": "Stress"}, 18.25),
        ("COMSOL_CSV", {"column": "freq"}, 200),
        ("ANSYS", {"column": "UY", "pick": "min"}, -5e-4),
        ("ANSYS", {"column": "UY"}, -2.5e-4),
        ("CALCULIX", {"column": "3", "after": "displacements"}, -0.085),
        ("CALCULIX", {"column": "2", "after": "total force", "pick": "sum"}, 1200),
        ("CALCULIX", {"regex": r"^ +\d+ +\S+ +(\S+)", "after": "^ forces", "pick": 1}, 400),
        ("NGSPICE", {"column": "vdb(out)"}, -1.44507),
        ("NGSPICE", {"column": "vdb(out)", "pick": 2}, -0.0171115),
        ("NGSPICE", {"column": "v(out)", "component": "magnitude"}, 1),
        ("NGSPICE", {"column": "frequency", "after": "vdb"}, 100),
        ("WRDATA", {"column": "4"}, 0.96),
        ("LS_DYNA", {"column": "x-disp", "pick": "sum"}, -0.4),
        ("LS_PREPOST", {"column": "2"}, 8),
        ("FLUENT", {"column": "drag"}, 0.45),
        ("FLUENT", {"column": "mass flow"}, 2.25),
        ("FLUENT_FLUXES", {"column": "Flow", "pick": "sum"}, 0.05),
        ("FLUENT_FLUXES", {"regex": r"Net +(\S+)"}, 0.05),
        ("FLUENT_CONSOLE", {"column": "cd"}, 0.425),
        ("SU2", {"column": "CD"}, 0.02),
        ("SU2_TECPLOT", {"column": "CL"}, 0.35),
        ("SU2_TECPLOT", {"column": "Iteration"}, 1),
        ("SU2_SCREEN", {"column": "rms[Rho]"}, -2.5),
        ("XFOIL", {"column": "CD"}, 0.00578),
        ("XFOIL", {"column": "2"}, 0.4496),
        ("PANDAS", {"column": "mass"}, 2.5),
        ("SUMMARY_CSV", {"column": "stress", "pick": "sum"}, 12),
    ),
)
def test_a_solvers_file_is_read_as_it_is(read, text, rule, value):
    assert read(text, **rule) == pytest.approx(value, rel=1e-12)


@pytest.mark.parametrize(
    ("text", "rule", "message"),
    [
        *cases(
            ("FOAM_FORCES", {"column": "forces"}, r"not a plain number.*y\.component"),
            ("FOAM_FORCES", {"column": "forces", "component": "x"}, "position from 1 to 6"),
            ("XFOIL", {"column": "CL", "component": 1}, "not a vector"),
            ("XFOIL", {"column": "Reynolds"}, "no column 'Reynolds'.*alpha"),
            ("CALCULIX", {"column": "3"}, r"different tables.*y\.after"),
            ("CALCULIX", {"column": "displacements"}, r"y\.column may also be a number"),
            ("NGSPICE", {"column": "frequency"}, r"different tables.*y\.after"),
            ("WRDATA", {"column": "5"}, "that wide"),
            ("WRDATA", {"column": "1", "after": "Index"}, "no line of stdout.log matches"),
        ),
        ("# Drag wing body\n# t Fx Fy\n1 2 3\n", {"column": "drag"}, "no column 'drag'"),
        ("Drag on wing\n1 2 3\n", {"column": "drag"}, "no column 'drag'"),
        ("Drag, wing\nt,Fx\n1,2\n", {"column": "drag"}, "no column 'drag'"),
        ("lift, N Design Point\n52,07 a\n", {"column": "lift"}, "no column 'lift'"),
        ("      drag Design Point  x\n0  3.5         a     1\n", {"column": "x"}, "no column 'x'"),
        ("f, -\n3,0\n7,6\n", {"column": "f"}, r"y\.delimiter"),
        ("t y+\n1 2\n", {"column": "y"}, "no column 'y'"),
        ("t v v\n1 2 3\n", {"column": "v"}, r"column 2.*column 3.*y\.column"),
        ("1,5\n2,5\n", {"column": "1"}, r"y\.delimiter"),
        ("1 2\n2 diverged\n", {"column": "2"}, "'diverged' is not a number"),
        ("t f g\n1 2 3\n9 rows written\n", {"column": "t"}, r"has words.*y\.until"),
        ("t f\n1 2\n2\n", {"column": "f"}, "line 3 has 1 cells"),
        ("t f\n1 2\n2 nan\n", {"column": "f"}, "holds 'nan'.$"),
        ("t f\n1 2\n2 *****\n", {"column": "f"}, r"holds '\*+'.$"),
        ("t f\n1 2\n\nThe other set has:\n\n5 6\n", {"column": "f"}, r"y\.until"),
        ("# t f g\n1 2 3\n# t g f\n2 3 2\n", {"column": "f"}, "different tables"),
    ],
)
def test_what_could_be_read_wrongly_is_refused_with_the_key_that_decides(read, text, rule, message):
    with pytest.raises(EvaluationError, match=message):
        read(text, **rule)


def test_the_keys_that_refusals_name_do_decide(read):
    assert read("t f\n1 2\n\nThe other set has:\n\n5 6\n", column="f", until="other") == 2
    assert read("1,5\n2,5\n", column="1", delimiter="comma") == 2
    assert read("1,5\n2,5\n", column="1", delimiter="space") == 2.5


@pytest.mark.parametrize("text", ["note,f\n,1\nlate,2\n", "id,f\n7,1\n7b,2\n"])
def test_a_label_does_not_cost_a_row(read, text):
    assert read(text, column="f", pick="sum") == 3


def test_a_number_is_a_header_where_a_delimited_file_has_it(read):
    assert read("t,2,1\n0,5,7\n", column="1") == 7


@pytest.mark.parametrize(
    "rule",
    [
        Rule(column="0"),
        Rule(column="a", component=0),
        Rule(key="a", after="b"),
        Rule(column="a", until="("),
        Rule(column="a", delimiter="two"),
    ],
)
def test_a_rule_that_cannot_work_is_refused(rule):
    with pytest.raises(InputError, match=r"problem\.outputs\.y"):
        rule.check("problem.outputs.y")


def test_each_value_comes_with_its_line(tmp_path):
    (tmp_path / "a.rpt").write_text(ABAQUS_FIELD)
    (tmp_path / STDOUT).write_text('mass = 1\nmass = 2\n{\n "u": 0,\n "tip": {\n  "u": 3\n }\n}\n')
    rules = {
        "peak": Rule("a.rpt", column="S.Mises", pick="max"),
        "mean": Rule("a.rpt", column="S.Mises", pick="mean"),
        "mass": Rule(regex=r"mass = (\S+)"),
        "u": Rule(key="tip.u"),
        "absent": Rule("b.rpt", column="S.Mises"),
    }
    assert find_evidence(rules, tmp_path) == {
        "peak": "a.rpt, line 20: 2 1 1.25000E+03 1.25000E+03",
        "mean": "a.rpt, lines 19 to 38: mean of 3 values",
        "mass": "stdout.log, line 2: mass = 2",
        "u": 'stdout.log, line 6: "u": 3',
    }
    assert find_evidence(None, tmp_path) == {
        "u": 'stdout.log, line 4: "u": 0,',
        "tip.u": 'stdout.log, line 6: "u": 3',
    }
    assert find_evidence(None, tmp_path / "gone") == {}


def test_new_keys_leave_the_cache_keys_of_older_rules_alone():
    old = {"file": "a", "key": None, "regex": None, "column": "b", "pick": None, "decimal": None}
    assert Rule("a", column="b").identity() == old
    assert Rule("a", column="b", component=1).identity() == old | {"component": 1}

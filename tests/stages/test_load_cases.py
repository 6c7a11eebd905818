"""Several simulations for one design."""

from contextlib import suppress
from pathlib import Path

import psutil
import pytest
import yaml

import mfbo_cli

# Logs each start, waits while a file is named for its case, and fails at a load of 13.
SCRIPT = """
import os, sys, time
x, load, name, here = sys.argv[1:]
with open(f"{here}/started.log", "a") as log:
    log.write(name + "\\n")
while os.path.exists(f"{here}/{name}.hold"):
    time.sleep(0.05)
if load == "13":
    sys.exit("it buckled")
print('{"stress": %d}' % (int(x) * int(load)))
"""
CASES = {"cruise": {"load": 2}, "climb": {"load": 8}}
WORST = {"derived": {"worst": "max(stress)"}, "objective": {"name": "worst", "goal": "min"}}


@pytest.fixture
def study(tmp_path):
    command = ["{python}", "-S", "{study_dir}/solve.py", "{x}", "{load}", "{case}", "{study_dir}"]
    sections = WORST | {
        "problem": {"kind": "command", "command": command},
        "space": {"variables": {"x": {"low": 1, "high": 9, "type": "int"}}},
        "cases": CASES,
    }
    (tmp_path / "solve.py").write_text(SCRIPT)
    (tmp_path / "study.yaml").write_text(yaml.safe_dump(sections, sort_keys=False))
    yield "simulate", "study.yaml", "design.x=3"
    for hold in tmp_path.glob("*.hold"):
        hold.unlink()


def started():
    return Path("started.log").read_text().split() if Path("started.log").exists() else []


def beam(x, load, case):
    Path("started.log").write_text(" ".join([*started(), case]))
    if load == 13:
        raise ValueError("it buckled")
    return {"stress": load / x, "mass": x} | ({"flutter": 40 * x} if case == "cruise" else {})


def run_beam(command=mfbo_cli.simulate, **settings):
    # The log is no part of the simulator, so the version says what is.
    fixed = {"variables": {"x": (1, 4)}, "problem": {"version": "1"}, "cases": CASES, **WORST}
    return command(beam, **fixed | settings)


def test_one_row_holds_all_cases_and_a_new_case_is_paid_for_alone(mfbo):
    derived = {"worst": "max(stress)", "margin": "cruise.flutter / 10", "each": "stress * mass"}
    (row,) = run_beam(design={"x": 2}, derived=derived).evaluations.to_dict("records")
    assert (row["cruise.stress"], row["climb.stress"], row["worst"], row["cost"]) == (1, 4, 4, 1)
    assert (row["margin"], row["climb.each"]) == (8, 8)
    assert not {"stress", "each", "climb.flutter"} & row.keys()
    assert list(
        run_beam(design={"x": 2}, cases=CASES | {"gust": {"load": 9}}).evaluations.worst
    ) == [4.5]
    assert started() == ["cruise", "climb", "gust"]


def test_a_failed_case_is_named_and_the_others_are_kept(mfbo):
    with pytest.raises(mfbo_cli.RunError, match=r"in case 'dive', .*it buckled"):
        run_beam(design={"x": 2}, cases={"dive": {"load": 13}} | CASES, folder="run")
    (row,) = mfbo_cli.load("run").evaluations.to_dict("records")
    assert (row["status"], row["cruise.stress"], row["climb.stress"]) == ("failed", 1, 4)
    assert list(run_beam(design={"x": 2}).evaluations.worst) == [4]
    assert started() == ["dive", "cruise", "climb"]


def test_fail_if_names_the_case_that_met_it(mfbo):
    table = run_beam(designs=[{"x": 1}, {"x": 4}], problem={"fail_if": ["stress > 5"]}).evaluations
    assert list(table.error.fillna("")) == ["it met fail_if: stress > 5, in case 'climb'", ""]


@pytest.mark.slow
def test_a_search_names_the_governing_case_and_reuses_only_the_same_cases(mfbo, capfd):
    result = run_beam(mfbo_cli.optimize, budget={"initial": 3, "optimize": 1})
    assert result.value == pytest.approx(8 / result.design["x"])
    assert result.recommendation["governing"] == {"worst": ["climb"]}
    assert "The case 'climb' governs worst." in capfd.readouterr().out
    with pytest.raises(mfbo_cli.InputError, match="case 'climb' is not the same"):
        run_beam(mfbo_cli.optimize, data=result, cases=CASES | {"climb": {"load": 9}})


@pytest.mark.slow
@pytest.mark.parametrize("executor", ["local", "dask"])
def test_the_cases_of_one_design_run_side_by_side(mfbo, start_mfbo, wait_until, study, executor):
    if executor == "dask":
        pytest.importorskip("distributed")
    Path("cruise.hold").touch()
    process = start_mfbo(*study, "workers=2", f"executor={executor}")
    wait_until(lambda: len(started()) == 2 or process.poll() is not None)
    Path("cruise.hold").unlink()
    assert "The case 'climb' governs worst." in process.communicate(timeout=120)[0]


@pytest.mark.slow
def test_a_run_killed_between_two_cases_does_not_repeat_the_first(
    mfbo, start_mfbo, wait_until, study
):
    Path("climb.hold").touch()
    process = start_mfbo(*study, "workers=1", "cache=false", "hydra.run.dir=run")
    wait_until(lambda: started() == ["cruise", "climb"])
    for doomed in [psutil.Process(process.pid), *psutil.Process(process.pid).children(True)]:
        with suppress(psutil.NoSuchProcess):
            doomed.kill()
    process.wait()
    Path("climb.hold").unlink()
    (row,) = mfbo("simulate", "resume=run").rows()
    assert (float(row["cruise.stress"]), float(row["worst"])) == (6, 24)
    assert started().count("cruise") == 1


@pytest.mark.parametrize("kind", ["manual", "table"])
def test_a_table_has_a_column_for_each_case(mfbo, kind):
    Path("lab.csv").write_text("x,cruise.stress,climb.stress\n1,5,7\n2,6,3\n")
    sections = WORST | {"cases": CASES, "problem": {"kind": "table", "path": "lab.csv"}}
    if kind == "manual":
        sections |= {
            "problem": {"kind": kind},
            "space": {"variables": {"x": {"low": 1, "high": 2}}},
        }
    Path("study.yaml").write_text(yaml.safe_dump(sections))
    command = ("simulate",) if kind == "table" else ("ask", "data=lab.csv")
    run = mfbo(command[0], "study.yaml", *command[1:])
    assert sorted(float(row["worst"]) for row in run.rows()) == [6, 7]
    if kind == "manual":
        asked = run.rows("pending.csv")[0]
        assert (asked["climb.stress"], "'climb', with load = 8" in run.out) == ("", True)
        Path("done.csv").write_text(f"id,climb.stress,cruise.stress\n{asked['id']},1,2\n")
        mfbo("tell", run.folder, "done.csv")
        assert float(run.rows()[-1]["worst"]) == 2


@pytest.mark.parametrize(
    ("override", "cause"),
    [
        ("objective.name=stress", "'stress' is a list of the cases"),
        ("derived.worst=2 * stress", "'worst' is a list of the cases"),
        ("cases.climb.x=1", "both a variable and a setting of cases.climb"),
        ("cases.dive={laod:1}", "which case 'dive' at level 'high' lacks"),
        ("cases.Climb.load=1", "differ only in capitals"),
    ],
)
def test_what_is_refused_before_any_simulation(mfbo, study, override, cause):
    assert cause in mfbo(*study, override, status=2).err
    assert started() == []


def test_cases_that_the_simulator_cannot_tell_apart_are_noted(mfbo):
    result = mfbo_cli.simulate(
        lambda x: {"y": x}, variables={"x": (0, 1)}, design={}, cases={"hot": {}, "cold": None}
    )
    assert "'hot' and 'cold' are the same simulation" in result.notes[0]

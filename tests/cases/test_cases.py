"""Small studies that once gave a wrong answer in silence. Each folder here holds one's files."""

import csv
import shutil
from pathlib import Path

import pytest


@pytest.fixture
def case(tmp_path):
    return lambda name: shutil.copytree(Path(__file__).parent / name, tmp_path, dirs_exist_ok=True)


def numbers(run, name):
    return [float(row[name]) for row in run.rows() if row["status"] == "ok"]


def indices(run, name):
    return {row["variable"]: float(row[name]) for row in run.rows("indices.csv")}


def test_a_comment_does_not_beat_the_header(mfbo, case):
    case("comment-beats-header")
    assert "valid" in mfbo("check", "study.yaml", "data=points.csv").out
    run = mfbo("ask", "study.yaml", "data=points.csv")
    assert (numbers(run, "wall"), numbers(run, "span")) == ([2, 3, 4], [100, 120, 140])
    assert numbers(run, "stress") == [310.5, 240.25, 205.75]


@pytest.mark.slow
def test_a_title_is_not_the_header(mfbo, case):
    case("title-taken-as-header")
    failed = mfbo("check", "study.yaml", status=1)
    assert "not a plain number" in failed.out + failed.err
    assert numbers(mfbo("check", "study.yaml", "problem.outputs.drag.component=1"), "drag") == [4.1]


def test_a_unit_after_a_space_stays_with_its_header(mfbo, case):
    case("units-after-a-space")
    run = mfbo("check", "study.yaml")
    assert numbers(run, "stress") == [18.25]
    assert "table.txt, line 6: 200 18.25 0.75" in run.out


def test_a_reports_summary_is_not_among_its_rows(mfbo, case):
    case("field-report")
    assert numbers(mfbo("check", "study.yaml"), "stress") == [1250]


def test_an_exact_header_beats_a_derived_one(mfbo, case):
    case("exact-header-loses")
    assert numbers(mfbo("ask", "study.yaml", "data=results.csv"), "yield") == [41, 70, 55]


def test_a_formula_saved_as_zero_is_refused(mfbo, case):
    case("formula-saved-as-zero")
    error = mfbo("ask", "study.yaml", "data=results.xlsx", status=2).err
    assert "row 3, column 'deflection': '=D2*2'" in error


@pytest.mark.parametrize("mapping", [[], ["table.columns.status=trial_status"]])
def test_trials_that_another_tool_gave_up_are_no_results(mfbo, case, mapping):
    case("status-of-other-tools")
    run = mfbo("ask", "study.yaml", "data=trials.csv", *mapping)
    assert numbers(run, "yield") == [41, 55, 52]
    assert "1 marked 'ABANDONED' under 'trial_status'" in run.err


@pytest.mark.parametrize("ignore", [[], ["problem.ignore=[iter]"]])
def test_a_row_counter_is_no_variable_and_a_users_phase_is(mfbo, case, ignore):
    case("table-guesses-variables")
    run = mfbo("optimize", "study.yaml", *ignore)
    best = run.json("recommendation.json")
    assert (best["design"], best["value"]) == ({"gap": 1, "phase": 90}, 9)
    assert ("'iter' (a row counter)" in run.err) == (not ignore)


def test_tell_records_what_the_lab_ran(mfbo, case):
    case("tell-with-changed-design")
    folder = mfbo("ask", "study.yaml").folder
    assert "Id 1 is recorded as it was run: salt = 30" in mfbo("tell", folder, "done.csv").out
    run = mfbo("ask", folder)
    assert (numbers(run, "salt"), numbers(run, "temp")) == ([20, 30, 45], [75, 40, 50])
    assert "no new result" in mfbo("tell", folder, "done.csv").out


def test_results_outside_a_narrowed_space_are_kept(mfbo, case):
    case("results-outside-space")
    given = ("ask", "study.yaml", "data=results.csv")
    (fixed,) = mfbo(*given, "space.variables.temp.fixed=67.3").rows("pending.csv")
    narrower = ("space.variables.salt.low=20", "space.variables.salt.high=40")
    (narrowed,) = mfbo(*given, *narrower).rows("pending.csv")
    assert float(fixed["temp"]) == 67.3
    assert 20 <= float(narrowed["salt"]) <= 40


def test_the_coarse_mesh_does_not_become_the_target(mfbo, case):
    case("coarse-becomes-target")
    assert "mixes stated and measured costs" in mfbo("check", "study.yaml", status=2).err


@pytest.mark.slow
def test_a_run_without_its_objective_is_retried_and_not_cached(mfbo, case):
    case("failure-cached-as-success")
    mfbo("optimize", "study.yaml", "hydra.run.dir=first", status=1)
    assert list(Path("first").glob("evaluations/*/failed-attempt-2"))
    Path("licence.ok").touch()
    assert {row["status"] for row in mfbo("optimize", "study.yaml").rows()} == {"ok"}


@pytest.mark.slow
def test_an_integer_stays_one_in_the_surrogates_indices(mfbo, case):
    case("integer-in-surrogate-indices")
    options = ("sampler=sobol", "sampler.n=64", "sensitivity.method=surrogate")
    run = mfbo("sensitivity", "study.yaml", *options)
    assert indices(run, "S1")["k"] == pytest.approx(3 / 7, abs=0.02)


def test_salibs_own_design_of_two_variables_gives_its_indices(mfbo, case):
    case("salib-two-variables")
    run = mfbo("sensitivity", "study.yaml", "data=results.csv")
    assert indices(run, "S1") == pytest.approx({"a": 0.679, "b": 0.281}, abs=1e-3)
    assert indices(run, "ST") == pytest.approx({"a": 0.699, "b": 0.300}, abs=1e-3)


def test_sorted_saltelli_rows_are_refused_or_give_the_same_indices(mfbo):
    study = ("sensitivity", "problem=currin", "levels=[high]")
    run = mfbo(*study, "sampler.n=256", "seed=3")
    rows = sorted(run.rows(), key=lambda row: float(row["y"]))
    with Path("sorted.csv").open("w", newline="") as file:
        writer = csv.DictWriter(file, rows[0])
        writer.writeheader()
        writer.writerows(rows)
    assert "not a Saltelli design" in mfbo(*study, "data=sorted.csv", status=2).err
    again = mfbo(*study, "data=sorted.csv", "seed=3")
    for name in ("S1", "ST"):
        assert indices(again, name) == pytest.approx(indices(run, name))


def test_a_row_whose_formula_is_infinite_keeps_its_numbers(mfbo, case):
    case("tell-drops-lab-numbers")
    folder = mfbo("ask", "study.yaml").folder
    Path("done.csv").write_text("id,force,wear\n0,111.5,2\n1,777.25,0\n2,333.5,3\n")
    assert "Id 1 counts as a failure, as its 'life' is inf" in mfbo("tell", folder, "done.csv").out
    run = mfbo("ask", folder)
    row = run.rows()[1]
    assert (row["status"], row["force"], row["life"]) == ("failed", "777.25", "")
    assert "no new result" in mfbo("tell", folder, "done.csv").out
    mended = mfbo("ask", "study.yaml", f"data={folder}", "derived.life=force / (wear + 1)")
    assert 777.25 in numbers(mended, "life")


def test_a_curve_has_indices_at_each_point_and_as_a_whole(mfbo, case):
    case("curve-sensitivity")
    rows = mfbo("sensitivity", "study.yaml", "sensitivity.outputs=[path,end]").rows("indices.csv")
    found = {(row["output"], row["variable"]): float(row["ST"]) for row in rows}
    assert {output for output, _ in found} == {"path", "end", *(f"path[{t}]" for t in range(5))}
    assert found["path[0]", "a"] == 0
    assert found["path[4]", "a"] == pytest.approx(found["end", "a"])

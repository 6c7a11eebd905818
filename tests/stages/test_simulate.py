import json
from pathlib import Path

import pytest

FEW = ("sampler=sobol", "sampler.n=4")


def test_a_run_folder_holds_its_config_log_and_manifest(mfbo):
    finished = mfbo("simulate", "problem=branin", "seed=3", *FEW)
    assert finished.folder.parent.name == "outputs"
    assert finished.folder.name.endswith("_simulate")
    assert {"config.yaml", "run.log", "samples.csv"} <= {p.name for p in finished.folder.iterdir()}
    manifest = finished.json("manifest.json")
    assert (manifest["format_version"], manifest["seed"], manifest["status"]) == (1, 3, "done")
    assert {"numpy", "botorch", "mfbo-cli"} <= set(manifest["versions"])
    header = (finished.folder / "evaluations.csv").read_text().splitlines()[0]
    assert header == "id,x1,x2,level,status,y,cost,seconds,phase,error"
    assert "\x1b" not in finished.out
    assert finished.err == ""


@pytest.mark.slow
def test_results_do_not_depend_on_the_worker_count(mfbo, simulator):
    study = simulator.write(cache=False)
    one, three = (mfbo("simulate", study, *FEW, f"workers={n}") for n in (1, 3))
    assert one.history == three.history
    assert len(simulator.calls) == 16


@pytest.mark.slow
def test_no_stage_pays_twice_until_the_script_is_edited(mfbo, simulator):
    study = simulator.write()
    first = mfbo("simulate", study, "sampler.n=2")
    assert mfbo("sensitivity", study, "sampler.n=2").rows() == first.rows()
    assert len(simulator.calls) == 16
    edited = mfbo("simulate", simulator.write("y += 1"), "sampler.n=2")
    assert float(edited.rows()[0]["y"]) == pytest.approx(float(first.rows()[0]["y"]) + 1)


def test_a_misspelt_objective_costs_nothing_to_mend(mfbo, simulator):
    study = simulator.write()
    failed = mfbo("simulate", study, *FEW, "objective.name=wieght", status=1)
    assert "Did you mean 'weight'?" in failed.err
    mfbo("simulate", study, *FEW, "objective.name=weight")
    assert len(simulator.calls) == 8


@pytest.mark.slow
def test_a_broken_simulator_stops_the_run_early_and_shows_why(mfbo, simulator):
    study = simulator.write("sys.exit('no licence')")
    failed = mfbo("simulate", study, "sampler.n=64", "workers=1", status=1)
    assert "no licence" in failed.err
    assert len(failed.rows()) == 12
    assert failed.json("manifest.json")["status"] == "failed"


@pytest.mark.slow
def test_a_table_that_begins_where_the_simulator_fails_is_still_run(mfbo, simulator):
    Path("designs.csv").write_text("a,b\n" + "".join(f"{n / 20},0\n" for n in range(20)))
    study = simulator.write("assert a > 0.72")
    rows = mfbo("simulate", study, "designs=designs.csv", "levels=fine").rows()
    assert [row["status"] for row in rows] == ["failed"] * 15 + ["ok"] * 5


@pytest.mark.slow
def test_a_new_run_tries_a_crashed_evaluation_again(mfbo, simulator, monkeypatch):
    study = simulator.write("assert 'LICENCE' in os.environ")
    mfbo("simulate", study, *FEW, status=1)
    monkeypatch.setenv("LICENCE", "yes")
    assert {row["status"] for row in mfbo("simulate", study, *FEW).rows()} == {"ok"}


def test_a_function_that_kills_its_worker_fails_alone(mfbo, simulator):
    (simulator.folder / "model.py").write_text(
        "import os\ndef f(a, b, mesh):\n    return os.abort() if a > 0.75 else a\n"
    )
    study = simulator.write(problem={"kind": "python", "function": "model.py:f"})
    rows = mfbo("simulate", study, *FEW, "levels=fine").rows()
    assert [row["status"] == "failed" for row in rows] == [float(row["a"]) > 0.75 for row in rows]
    assert [row["y"] for row in rows if row["y"]] == [row["a"] for row in rows if row["y"]]


def test_an_output_named_like_a_column_keeps_its_own(mfbo, simulator):
    study = simulator.write(
        "print(json.dumps({'cost': 7})); sys.exit()", objective={"name": "cost"}
    )
    row = mfbo("simulate", study, *FEW, "levels=coarse").rows()[0]
    assert (row["cost"], row["output_cost"]) == ("0.25", "7.0")


def test_a_used_folder_is_never_overwritten(mfbo):
    mfbo("sample", "hydra.run.dir=here")
    before = Path("here/samples.csv").read_bytes()
    assert "already holds a run" in mfbo("sample", "seed=1", "hydra.run.dir=here", status=2).err
    assert Path("here/samples.csv").read_bytes() == before


def test_a_folder_from_a_newer_release_is_refused_by_name(mfbo):
    finished = mfbo("sample")
    newer = finished.json("manifest.json") | {"format_version": 99}
    (finished.folder / "manifest.json").write_text(json.dumps(newer))
    assert "newer mfbo" in mfbo("simulate", f"input={finished.folder}", status=2).err


def test_the_published_table_of_designs_reads_as_it_is(mfbo, shared_data):
    rows = mfbo("sample", f"designs={shared_data('abaqus_theta.csv')}").rows("samples.csv")
    assert len(rows) == 25
    assert (rows[0]["theta1"], rows[0]["rho"]) == ("47.77393034", "0.3")


def test_a_few_evaluations_are_shown_one_by_one_and_many_as_a_summary(mfbo):
    Path("designs.csv").write_text("x1\n0\n1\n")
    study = ("problem=forrester", "levels=high")
    few = mfbo("simulate", *study, "designs=designs.csv", "problem.fail_if=y > 10")
    assert [line.split() for line in few.out.splitlines()[-4:-1]] == [
        ["id", "x1", "level", "y"],
        ["0", "0", "high", "3.02721"],  # 4 sin(-4)
        ["1", "1", "high", "failed"],
    ]
    assert "median" in mfbo("simulate", *study, "sampler=lhs", "sampler.n=13").out

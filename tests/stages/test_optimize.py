import csv
import math
from itertools import accumulate, pairwise
from pathlib import Path

import psutil
import pytest

SMALL = ("budget.initial=4", "budget.optimize=4")


def initial(rows):
    return [{**row, "seconds": None} for row in rows if row["phase"] == "initial"]


@pytest.mark.parametrize("acq", ["auto", "logei", "vf_logei", "vf_ucb"])
def test_the_recommendation_is_the_best_target_result_within_the_budget(mfbo, acq):
    finished = mfbo("optimize", "problem=forrester", f"acq={acq}", *SMALL)
    rows, answer = finished.rows(), finished.json("recommendation.json")
    assert answer["cost_spent"] == pytest.approx(sum(float(row["cost"]) for row in rows))
    assert 6.9 < answer["cost_spent"] <= 8
    assert answer["value"] == min(float(row["y"]) for row in rows if row["level"] == "high")
    x = answer["design"]["x1"]
    assert answer["value"] == pytest.approx((6 * x - 2) ** 2 * math.sin(12 * x - 4))
    assert (answer["level"], finished.err) == ("high", "")


@pytest.mark.slow
def test_a_seed_repeats_its_run_on_any_number_of_cores(mfbo, simulator, monkeypatch):
    study = simulator.write(cache=False)
    first = mfbo("optimize", study)
    monkeypatch.setattr("mfbo_cli.launching.launch.available_cores", lambda: 5)
    assert mfbo("optimize", study).history == first.history


@pytest.mark.slow
def test_jobs_of_a_sweep_share_their_initial_design(mfbo):
    sweep = mfbo(
        "optimize", "-m", "problem=branin", "kernel=rbf,matern", "acq=logei,vf_logei", *SMALL
    )
    designs = [initial(sweep.rows(f"{job}/evaluations.csv")) for job in range(4)]
    assert designs[0] == designs[2] != designs[1] == designs[3]
    assert {row["level"] for row in designs[0]} == {"high"}


@pytest.mark.slow
def test_a_sensitivity_run_serves_as_the_initial_design(mfbo, simulator):
    study = simulator.write(cache=False)
    earlier = mfbo("sensitivity", study, "sampler.n=4")
    rows = mfbo("optimize", study, f"input={earlier.folder}").rows()
    assert len(simulator.calls) == 32 + len(rows) - len(initial(rows))
    assert sum(float(row["cost"]) for row in initial(rows)) == 4


@pytest.mark.slow
def test_results_that_are_taken_from_an_input_run_bring_their_curves(mfbo, simulator):
    study = simulator.write("print(json.dumps({'y': y, 'path': [a, b]})); sys.exit()", cache=False)
    earlier = mfbo("sensitivity", study, "sampler.n=4")
    finished = mfbo("optimize", study, f"input={earlier.folder}")
    for row in finished.rows():
        curve = finished.rows(f"curves/{row['id']}-{row['level']}.csv")
        assert [point["path"] for point in curve] == [row["a"], row["b"]]


def test_a_sample_run_supplies_the_initial_designs(mfbo):
    earlier = mfbo("sample", "problem=branin", "sampler=lhs", "seed=9")
    rows = mfbo("optimize", "problem=branin", f"input={earlier.folder}", *SMALL).rows()
    assert {row["x1"] for row in initial(rows)} < {row["x1"] for row in earlier.rows("samples.csv")}


def test_earlier_results_are_free_and_can_replace_the_initial_design(mfbo):
    earlier = mfbo("simulate", "problem=branin", "sampler=lhs", "sampler.n=6")
    data = f"data={earlier.folder / 'evaluations.csv'}"
    finished = mfbo("optimize", "problem=branin", data, "budget.initial=0", "budget.optimize=3")
    assert [row["y"] for row in initial(finished.rows())] == [row["y"] for row in earlier.rows()]
    assert 2 <= finished.json("recommendation.json")["cost_spent"] <= 3


@pytest.mark.slow
def test_workers_overlap_without_duplicates_or_overspending(mfbo, simulator):
    study = simulator.write("time.sleep(0.3)")
    finished = mfbo("optimize", study, "workers=4", "budget.optimize=8")
    rows = finished.rows()
    assert len({(row["a"], row["b"], row["level"]) for row in rows}) == len(rows)
    assert 10.9 < finished.json("recommendation.json")["cost_spent"] <= 12
    events = (finished.folder / "journal.jsonl").read_text().splitlines()[2:]
    steps = (1 if event.startswith('{"trials"') else -1 for event in events)
    in_flight = list(accumulate(steps, initial=len(initial(rows))))
    assert 1 < max(after for before, after in pairwise(in_flight) if after > before) <= 4


@pytest.mark.slow
def test_a_simulator_that_misbehaves_on_a_third_of_the_space_yields_the_rest(mfbo, simulator):
    body = """
        if a > 2 / 3:
            if b < 0.25: os.abort()
            if b < 0.5: os.fork(); time.sleep(1000)
            if b < 0.75: y = float('nan')
            else: print('}{ junk'); sys.exit()
    """
    study = simulator.write(body, budget={"initial": 8, "optimize": 12})
    finished = mfbo("optimize", study, "problem.timeout=3", "sampler=sobol")
    failures = [row for row in finished.rows() if row["status"] == "failed"]
    assert {int(float(row["b"]) * 4) for row in failures} == {0, 1, 2, 3}
    assert all(float(row["cost"]) > 0 and row["error"] for row in failures)
    design = finished.json("recommendation.json")["design"]
    assert design == pytest.approx({"a": 0.3, "b": 0.6}, abs=0.05)
    commands = [" ".join(p.info["cmdline"] or ()) for p in psutil.process_iter(["cmdline"])]
    assert not [command for command in commands if str(simulator.folder) in command]


@pytest.mark.slow
def test_log_and_integer_variables_reach_the_simulator_in_their_own_units(mfbo, simulator):
    variables = {
        "a": {"low": 1e-3, "high": 10, "scale": "log"},
        "b": {"low": -2, "high": 4, "type": "int"},
    }
    study = simulator.write("int(sys.argv[2])", space={"variables": variables})
    design = mfbo("optimize", study, "budget.optimize=12").json("recommendation.json")["design"]
    assert design["b"] == 1
    assert design["a"] == pytest.approx(0.3, abs=0.3)


def test_constraints_that_nothing_meets_are_said_to_be_unmet(mfbo):
    finished = mfbo("optimize", "problem=branin", "constraints=[{name:y,max:-1}]", *SMALL)
    assert "No feasible design was found" in finished.out
    answer = finished.json("recommendation.json")
    assert (answer["design"], answer["value"], answer["feasible"]) == (None, None, False)


@pytest.mark.slow
def test_the_front_holds_the_feasible_undominated_target_rows_of_three_levels(mfbo, simulator):
    study = simulator.write(
        objective=[{"name": "y", "goal": "min"}, {"name": "weight", "goal": "min"}],
        constraints=[{"name": "weight", "min": 0.3}],
    )
    finished = mfbo(
        "optimize", study, "fidelity.levels.mid={cost:0.5,mesh:5}", "workers=2", "budget.initial=8"
    )
    rows = finished.rows()
    assert {row["level"] for row in rows} == {"coarse", "mid", "fine"}
    points = {
        row["id"]: (float(row["y"]), float(row["weight"]))
        for row in rows
        if row["level"] == "fine" and float(row["weight"]) >= 0.3
    }
    front = {
        label
        for label, (y, weight) in points.items()
        if not any(p != (y, weight) and p[0] <= y and p[1] <= weight for p in points.values())
    }
    assert {row["id"] for row in finished.rows("pareto.csv")} == front
    volumes = [float(row["hypervolume"]) for row in finished.rows("hypervolume.csv")]
    assert volumes == sorted(volumes)


def test_a_robust_run_recommends_a_mean_over_fresh_seeds(mfbo):
    robust = ("robust.enabled=true", "robust.finalists=2", "robust.seeds=3", "problem.noise=0.5")
    finished = mfbo(
        "optimize", "problem=forrester", *robust, "budget.initial=4", "budget.optimize=10"
    )
    rows, answer = finished.rows(), finished.json("recommendation.json")
    search, retests = rows[:-6], rows[-6:]
    assert len({row["seed"] for row in rows}) == len(search) + 3
    values = [float(row["y"]) for row in retests if float(row["x1"]) == answer["design"]["x1"]]
    assert answer["value"] == pytest.approx(sum(values) / 3)
    assert answer["interval"][0] < answer["value"] < answer["interval"][1]
    assert answer["cost_spent"] <= 14
    assert mfbo("status").out.rstrip().endswith(f"y {answer['value']:.6g}")
    assert mfbo("optimize", f"resume={finished.folder}").rows() == rows
    longer = mfbo("optimize", f"resume={finished.folder}", "budget.optimize=19")
    assert 20 < longer.json("recommendation.json")["cost_spent"] <= 23


def test_any_finished_run_can_be_retested(mfbo):
    earlier = mfbo("optimize", "problem=forrester", "problem.noise=0.5", *SMALL)
    retested = mfbo("retest", "robust.seeds=4")
    assert str(earlier.folder) in retested.out
    assert [row["seeds"] for row in retested.rows("retest.csv")] == ["4"] * 3
    finalists = {float(row["x1"]) for row in retested.rows()}
    assert earlier.json("recommendation.json")["design"]["x1"] in finalists
    assert {row["x1"] for row in mfbo("retest", earlier.folder, "design={x1:0.25}").rows()} == {
        "0.25"
    }


def test_a_manual_study_runs_by_ask_and_tell(mfbo, simulator):
    asked = mfbo("ask", simulator.write(problem={"kind": "manual"}), "workers=3")
    folder, told = asked.folder, []
    Path("typo.csv").write_text("id,y\n0,5\n99,1\n")
    assert "id 99 was never asked" in mfbo("tell", folder, "typo.csv", status=2).err
    while (folder / "pending.csv").exists():
        assert asked.json("manifest.json")["status"] == "waiting"
        rows = [row | {"y": float(row["a"]) + float(row["b"])} for row in asked.rows("pending.csv")]
        with (folder / "pending.csv").open("w", newline="") as file:
            writer = csv.DictWriter(file, rows[0])
            writer.writeheader()
            writer.writerows(rows)
        told += rows
        # What is typed into the sheet must survive an `ask` with no `tell` before it.
        if len(told) % 2:
            mfbo("tell", folder)
        asked = mfbo("ask", folder)
    assert [float(row["y"]) for row in asked.rows()] == [row["y"] for row in told]
    assert asked.json("recommendation.json")["value"] < 0.2
    assert asked.json("manifest.json")["status"] == "done"


@pytest.mark.slow
def test_the_starter_study_goes_from_init_to_a_report(mfbo):
    mfbo("init", "beam")
    assert "left alone" in mfbo("init", "beam", status=2).err
    assert "The study is ready" in mfbo("check", "beam/study.yaml").out
    run = mfbo("optimize", "beam/study.yaml")
    assert 3.8 < run.json("recommendation.json")["outputs"]["mass"] <= 4
    report = mfbo("report")
    assert str(run.folder) in report.out
    assert "deflection" in (report.folder / "report.html").read_text(encoding="utf-8")

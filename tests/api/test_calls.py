import logging
import os
import signal
import subprocess
import sys
import threading
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mfbo_cli
from mfbo_cli import InputError, RunError, analyze, load, optimize, simulate

X = {"x": (0, 1)}
THREE = {"name": "lhs", "n": 3}
SEARCH = {
    "variables": X,
    "objective": {"name": "y", "goal": "min"},
    "budget": {"initial": 4, "optimize": 3},
}


def parabola(x):
    return {"y": (x - 0.3) ** 2}


def without_times(result):
    return result.evaluations.drop(columns="seconds")


def test_the_front_door_imports_nothing_heavy():
    code = "import sys; from mfbo_cli import optimize, simulate, analyze, load; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout
    assert "mfbo_cli.api.calls" in loaded.split()
    assert not {"numpy", "pandas", "hydra", "torch", "yaml", "rich"} & set(loaded.split())


def test_every_public_name_is_there_and_in_the_manual():
    manual = (Path(__file__).parents[2] / "docs" / "reference" / "python.md").read_text("utf-8")
    for name in mfbo_cli.__all__:
        assert getattr(mfbo_cli, name).__name__ == name and f"\n## {name}\n" in manual
    assert not hasattr(mfbo_cli, "optimise")


def test_a_call_gives_the_run_that_the_command_line_gives(mfbo):
    typed = mfbo(
        "optimize", "problem=forrester", "acq=ucb", "budget.initial=3", "budget.optimize=2"
    )
    result = optimize(
        problem="forrester", acq={"name": "ucb"}, budget={"initial": 3, "optimize": 2}
    )
    assert result.config == load(typed.folder).config
    assert without_times(result).equals(without_times(load(typed.folder)))
    answer = typed.json("recommendation.json")
    assert (result.design, result.value) == (answer["design"], answer["value"])


def test_keywords_go_on_top_of_a_study_file():
    Path("study.yaml").write_text("problem: branin\nsampler: {name: lhs, n: 9}\nseed: 4")
    result = simulate(
        "study.yaml", variables={"x1": (0, 1), "x2": 3}, levels=["high"], sampler={"n": 2}
    )
    table = result.evaluations
    assert list(table.x2) == [3, 3] and table.x1.between(0, 1).all()
    assert (result.config["seed"], set(table.level)) == (4, {"high"})


def test_shorthand_variables_reach_the_function_and_the_table_as_given():
    seen, words = [], ["NA", "1.0", "=1+1", "no"]

    def record(**design):
        seen.append(design)
        return 1.0

    variables = {
        "width": (1, 5),
        "word": words,
        "coated": [True, False],
        "sheet": np.array([1.5, 0.8, 1.0]),
        "ribs": range(2, 5),
        "finish": "${raw}",
        "gap": {"low": 1e-3, "high": 1, "scale": "log"},
    }
    table = simulate(record, variables=variables, sampler={"name": "lhs", "n": 12}).evaluations
    assert sorted(table[list(variables)].to_dict("records"), key=repr) == sorted(
        ({name: design[name] for name in variables} for design in seen), key=repr
    )
    assert set(table.word) == set(words) and set(table.ribs) == {2, 3, 4}
    assert set(table.sheet) == {0.8, 1.0, 1.5} and table.width.nunique() == 12


def test_a_list_of_two_numbers_is_not_taken_for_a_range_in_silence(capsys):
    result = simulate(parabola, variables={"x": [0, 1]}, sampler=THREE)
    assert set(result.evaluations.x) == {0, 1}
    assert "For a range, write (0, 1)" in capsys.readouterr().out


def test_designs_may_be_a_dataframe_and_results_a_series():
    designs = pd.DataFrame({"x": [0.1, 0.7]})
    result = simulate(lambda x: pd.Series({"y": 2 * x, "z": 1}), variables=X, designs=designs)
    assert list(result.evaluations.y) == [0.2, 1.4]


def test_analyze_gives_the_indices_of_a_sum():
    variables = {"a": (0, 1), "b": (0, 1)}
    result = analyze(lambda a, b: {"y": a + 2 * b}, variables=variables, sampler={"n": 64})
    assert list(result.indices.ST) == pytest.approx([0.2, 0.8], abs=0.03)
    assert result.design is None and "ST of b on y" in repr(result)
    with pytest.raises(InputError, match="no front"):
        _ = result.pareto


@pytest.mark.parametrize(
    ("arguments", "keywords", "cause"),
    [
        ([parabola], SEARCH | {"budjet": {"initial": 3}}, "Did you mean 'budget'"),
        ([parabola], SEARCH | {"variables": {"z": (0, 1)}}, "parabola takes no keyword 'z'"),
        ([parabola], SEARCH | {"variables": {"x": (1, 0)}}, "must be below"),
        ([parabola], SEARCH | {"variables": [(0, 1)]}, "variables must map names"),
        ([parabola], {"variables": X}, "objective is missing"),
        ([parabola], SEARCH | {"problem": "branin"}, "given twice"),
        ([parabola], SEARCH | {"levels": {"a": {"mesh": object()}}}, "levels.a.mesh cannot be"),
        ([parabola], SEARCH | {"problem": {"version": "x" * 2**20}}, "longer than the limit"),
        ([42], SEARCH, "cannot be called"),
        (["nowhere.yaml"], {}, "is no study file"),
        ([], SEARCH, "Give a simulator"),
    ],
)
def test_bad_input_is_raised_before_anything_is_written(arguments, keywords, cause):
    with pytest.raises(InputError, match=cause):
        optimize(*arguments, **keywords)
    assert not Path("outputs").exists()


def test_an_exception_fails_its_own_evaluation_and_all_failing_stops_the_run():
    def fussy(x):
        return sys.exit("no licence") if x > 0.5 else x

    table = simulate(fussy, variables=X, designs=[{"x": 0.2}, {"x": 0.8}]).evaluations
    assert list(table.status) == ["ok", "failed"] and "no licence (test_calls.py" in table.error[1]
    with pytest.raises(RunError, match="ZeroDivisionError"):
        simulate(lambda x: 1 / 0, variables=X, sampler=THREE, folder="broken")
    assert "Traceback" in Path("broken/run.log").read_text()


def test_an_interrupted_search_resumes_to_the_same_end_and_repeats_nothing():
    calls = []

    def interrupted_once(x):
        calls.append(x)
        if len(calls) == 6:
            raise KeyboardInterrupt
        return parabola(x)

    with pytest.raises(KeyboardInterrupt) as stop:
        optimize(interrupted_once, **SEARCH, folder="run")
    assert "resume=" in stop.value.__notes__[0]
    assert (load("run").status, len(load("run").evaluations)) == ("interrupted", 5)
    resumed = optimize(interrupted_once, **SEARCH, folder="run", resume="run")
    assert without_times(resumed).equals(without_times(optimize(parabola, **SEARCH)))
    assert len(calls) == len(resumed.evaluations) + 1
    longer = optimize(interrupted_once, resume=resumed, budget={"optimize": 4})
    assert len(longer.evaluations) == 8 == len(calls) - 1


def test_a_call_leaves_the_process_as_it_was_and_works_in_a_thread(capsys):
    import torch

    def state():
        loggers = [logging.root, *(logging.getLogger(f"mfbo_cli{n}") for n in ("", ".tables"))]
        return (
            [signal.getsignal(stop) for stop in (signal.SIGINT, signal.SIGTERM)],
            [(list(log.handlers), log.level, log.propagate) for log in loggers],
            (logging.raiseExceptions, warnings.showwarning, list(sys.argv), list(sys.path)),
            (Path.cwd(), dict(os.environ), np.random.get_state()[1].tolist()),
            (torch.get_default_dtype(), torch.get_num_threads(), torch.get_rng_state().tolist()),
        )

    found = []
    thread = threading.Thread(target=lambda: found.append(optimize(parabola, **SEARCH, quiet=True)))
    thread.start()
    thread.join()
    assert found[0].status == "done" and capsys.readouterr() == ("", "")
    before = state()
    optimize(parabola, **SEARCH, seed=1)
    assert state() == before


def test_a_callers_own_hydra_survives():
    import hydra

    Path("own.yaml").write_text("answer: 42")
    with hydra.initialize_config_dir(str(Path.cwd()), version_base="1.3"):
        simulate(parabola, variables=X, sampler={"name": "random", "n": 1}, kernel="rbf")
        assert hydra.compose("own").answer == 42


def test_a_sweep_loads_as_its_jobs_and_users_text_stays_text_in_the_summary(mfbo):
    sweep = load(mfbo("sample", "-m", "problem=branin", "sampler.n=1", "seed=0,1").folder)
    assert [job.config["seed"] for job in sweep.jobs] == [0, 1]
    with pytest.raises(InputError, match="is a sweep"):
        _ = sweep.design
    page = simulate(parabola, variables=X, sampler=THREE, folder="&lt")._repr_html_()
    assert "&amp;lt" in page and "3 (0 failed)" in page

"""Which callables share cached results, which resume, and which reach a worker."""

import importlib
import os
import re
import sys
import threading
from functools import partial
from pathlib import Path

import pytest

from mfbo_cli import InputError, load, simulate
from mfbo_cli.config.study import Study
from mfbo_cli.jobs.job import fingerprint
from mfbo_cli.problems.identity import identify

ONE = {"variables": {"x": (0, 1)}, "designs": [{"x": 0.5}]}
MODEL = """\
import functools, os
from dataclasses import dataclass
from pathlib import Path
import numpy as np
import helper_of_model as helper

SCALE = 2
TABLE = {"weights": np.array([1.0])}
count = 0

def evaluate(x, extra=0):
    with open("calls.log", "a") as log:
        log.write("call\\n")
    offset = float(Path("offset.txt").read_text()) + float(os.environ.get("MODEL_SHIFT", 0))
    return {"y": SCALE * x * TABLE["weights"][0] * helper.factor() + offset + extra}

def counting(x):
    global count
    count += 1
    return SCALE * x

@functools.cache
def memoised(x):
    return SCALE * x

def lazy(x):
    import helper_of_model
    return helper_of_model.factor()

@dataclass
class Spring:
    stiffness: float
    calls: int = 0

    def __call__(self, x):
        self.calls += 1
        return {"y": self.stiffness * x, "process": os.getpid()}
"""


@pytest.fixture
def model(tmp_path, monkeypatch):
    Path("users_model.py").write_text(MODEL)
    Path("helper_of_model.py").write_text("GAIN = 1\ndef factor():\n    return GAIN\n")
    Path("offset.txt").write_text("0")
    monkeypatch.syspath_prepend(tmp_path)
    yield importlib.import_module("users_model")
    del sys.modules["users_model"], sys.modules["helper_of_model"]


def y(function, **keywords):
    return simulate(function, **ONE, **keywords).evaluations.y[0]


def calls():
    return len(Path("calls.log").read_text().split())


def cell(source):
    namespace = {"__name__": "__main__"}
    exec(source, namespace)
    return namespace["evaluate"]


def test_a_function_in_a_file_shares_results_until_anything_that_it_reads_changes(
    model, monkeypatch
):
    assert (y(model.evaluate), y(model.evaluate), calls()) == (1, 1, 1)
    model.SCALE = 4
    assert y(model.evaluate) == 2
    model.TABLE["weights"][0] = 2
    assert y(model.evaluate) == 4
    model.helper.GAIN = 2
    assert y(model.evaluate) == 8
    Path("offset.txt").write_text("1")
    assert y(model.evaluate) == 9
    monkeypatch.setenv("MODEL_SHIFT", "1")
    assert y(model.evaluate) == 10
    assert [y(partial(model.evaluate, extra=extra)) for extra in (1, 2, 1)] == [11, 12, 11]
    assert calls() == 8


def test_closures_and_cells_never_share_results_unless_a_version_vouches(capsys):
    def scaled(scale):
        return lambda x: {"y": scale * x}

    assert [y(scaled(scale)) for scale in (2, 4, 2)] == [1, 2, 1]
    said = capsys.readouterr()
    assert "it is a closure" in said.err and "1 from the cache" not in said.out
    source = "import os\ndef evaluate(x): return {'y': len(os.listdir('outputs'))}"
    assert y(cell(source)) < y(cell(source))
    for scale, version, cached in ((6, "a", 0), (6, "a", 1), (6, "b", 0), (8, "a", 0)):
        capsys.readouterr()
        assert y(scaled(scale), problem={"version": version}) == scale / 2
        assert f"{cached} from the cache" in capsys.readouterr().out


def test_what_cannot_be_followed_is_doubted_and_the_rest_is_told_apart(model):
    assert "only when it is called" in identify(model.lazy).doubt
    assert "cannot be compared" in identify(partial(model.evaluate, extra=threading.Lock())).doubt
    soft, stiff = model.Spring(1), model.Spring(2)
    assert identify(soft) == identify(model.Spring(1)) and identify(soft).doubt is None
    assert identify(soft).code != identify(stiff).code
    assert identify(soft.__call__).code != identify(stiff.__call__).code
    before = identify(model.memoised)
    model.SCALE = 3
    assert identify(model.memoised).code != before.code


def test_libraries_objects_count_by_what_they_hold(model):
    import numpy as np
    import pandas as pd
    from scipy.interpolate import interp1d

    def state(value):
        held = (pd.DataFrame({"a": [value]}), interp1d([0, 1], [0, 2]), re.compile("a"), np.sin)
        found = identify(partial(model.evaluate, extra=held))
        assert found.doubt is None
        return found.state

    assert state(1.0) == state(1.0) != state(2.0)


def test_a_callable_that_counts_its_calls_keeps_its_code(model):
    for function in (model.counting, model.Spring(1)):
        before = identify(function)
        function(0.5)
        after = identify(function)
        assert before.code == after.code and before.state != after.state


def test_a_cell_resumes_when_it_is_run_again_but_not_when_it_is_changed(mfbo):
    source = "SCALE = 2\ndef evaluate(x): return {'y': SCALE * x}"
    run = simulate(cell(source), **ONE)
    assert simulate(cell(f"# Moved down.\n{source}"), resume=run).status == "done"
    for changed in (source.replace("2", "3"), source.replace("*", "+")):
        with pytest.raises(InputError, match="has changed since this run began"):
            simulate(cell(changed), resume=run)
    reworded = cell(source.replace("SCALE * x", "x * SCALE"))
    for _ in range(2):
        simulate(reworded, resume=run, problem={"unchanged": True})
        with pytest.raises(InputError, match="has changed since this run began"):
            simulate(reworded, resume=run)
    assert "Repeat the call in Python" in mfbo("simulate", f"resume={run.folder}", status=2).err


def test_a_run_resumed_with_other_data_says_so_and_leaves_the_shared_cache(model, capsys):
    run = simulate(model.evaluate, **ONE)
    model.TABLE["weights"][0] = 2
    assert simulate(model.evaluate, resume=run).config["cache"] is False
    assert "not as it was" in capsys.readouterr().err


def test_one_worker_is_the_callers_process_and_others_get_the_object_as_it_is(model):
    spring = model.Spring(4)
    assert simulate(spring, **ONE).evaluations.process[0] == os.getpid() and spring.calls == 1
    model.SCALE, model.helper.GAIN = 4, 3
    table = simulate(
        lambda x: spring(x) | {"z": model.evaluate(x)["y"]}, **ONE, workers=2
    ).evaluations
    assert (table.y[0], table.z[0]) == (2, 6) and table.process[0] != os.getpid()


def test_what_cannot_reach_a_worker_is_refused_up_front():
    lock = threading.Lock()
    with pytest.raises(InputError, match="Use workers=1"):
        simulate(lambda x: float(lock.locked()), **ONE, workers=2)
    assert not list(Path("outputs").glob("*simulate"))


def test_a_callable_gets_the_seed_level_and_folder_that_it_asks_for():
    def asking(x, mesh, seed, level, folder):
        (folder / "deck.txt").write_text(f"{x} {mesh} {seed} {level}")
        return 1

    levels = {"fine": {"cost": 1, "mesh": 40}}
    for function, seed in ((asking, 7), (partial(asking, seed=3), 3)):
        run = simulate(function, **ONE, levels=levels, problem={"seed": 7})
        assert next(run.folder.rglob("deck.txt")).read_text() == f"0.5 40 {seed} fine"


BEAM = """\
from pathlib import Path
from mfbo_cli import Outcome, Problem
Path(__file__).with_name("imported.log").touch()

class Beam:
    outputs = ("y",)

    def __init__(self, length, space):
        self.factor = length * len(space.names)

    def evaluate(self, x):
        return {"y": self.factor * x}

class Whole(Problem):
    instant = True

    def identity(self, request):
        return request.design

    def evaluate(self, request, folder):
        return Outcome({"y": -request.design["x"]})
"""


@pytest.mark.slow
def test_a_class_beside_the_study_is_a_problem_that_is_cached_until_it_is_edited(mfbo):
    Path("case").mkdir()
    Path("case/beam.py").write_text(BEAM)
    Path("case/study.yaml").write_text(
        "problem: {_target_: beam.Beam, length: 4, fail_if: [y > 9]}\n"
        "space: {variables: {x: {low: 0, high: 1}}}\n"
        "designs: designs.csv\n"
    )
    Path("case/designs.csv").write_text("x\n0.5\n")
    first = mfbo("simulate", "case/study.yaml")
    assert load(first.folder).evaluations.y[0] == 2
    assert load(first.folder).config["problem"]["_target_"] == "beam.Beam"
    assert "1 from the cache" in mfbo("simulate", "case/study.yaml").out
    assert "no output 'z'" in mfbo("simulate", "case/study.yaml", "objective.name=z", status=2).err
    whole = mfbo("simulate", "case/study.yaml", "problem._target_=beam.Whole")
    assert load(whole.folder).evaluations.y[0] == -0.5
    Path("case/beam.py").write_text(BEAM.replace("factor * x", "factor + x"))
    assert load(mfbo("simulate", "case/study.yaml").folder).evaluations.y[0] == 4.5
    assert "has changed" in mfbo("simulate", f"resume={first.folder}", status=2).err


def test_files_that_a_class_is_given_in_a_list_are_in_its_cache_key(tmp_path):
    (tmp_path / "loads.py").write_text(
        "class Total:\n    def __init__(self, files): ...\n    def __call__(self, x): ...\n"
    )
    config = {
        "problem": {"_target_": "loads.Total", "files": ["load.txt"]},
        "space": {"variables": {"x": {"low": 0, "high": 1}}},
        "study_dir": str(tmp_path),
    }

    def key_with(text):
        (tmp_path / "load.txt").write_text(text)
        return fingerprint(Study.from_config(config), {"x": 0.5})

    assert key_with("1") == key_with("1") != key_with("2")

"""A result is served only while the files that it came from are as they were."""

import importlib
import sys
import threading
from pathlib import Path

import numpy as np
import pytest
import yaml

from mfbo_cli import load, simulate
from mfbo_cli.config.compose import compose_job
from mfbo_cli.config.study import Study
from mfbo_cli.crush.metrics import Result as Curve
from mfbo_cli.design.levels import Level
from mfbo_cli.evaluation.cache import Cache, Result
from mfbo_cli.evaluation.task import Task
from mfbo_cli.problems.base import Request
from mfbo_cli.problems.variations import Variations

MODEL = """\
import functools, glob, multiprocessing, os, shutil, subprocess, sys, tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
import numpy as np

HERE = Path(__file__).parent
def place(): return HERE / "data" / "k.txt"

def plain(x): return float(open("data/k.txt").read())
def joined(x): return float(open(os.path.join("data", "k.txt")).read())
def slashed(x): return float(place().read_text())
def loaded(x): return np.loadtxt(f"{HERE}/data/{'k'}.txt")
def listed(x): return len(glob.glob(f"{HERE}/data/*.part"))
def threaded(x): return ThreadPoolExecutor().submit(slashed, x).result()

def optional(x):
    try:
        return 2 + len((HERE / "data" / "2.part").read_text())
    except FileNotFoundError:
        return 1

def copied(x):
    with tempfile.TemporaryDirectory() as scratch:
        return float(Path(shutil.copy(place(), scratch)).read_text())

@functools.cache
def constant(): return float(place().read_text())
def memoised(x): return constant()

def started(x):
    code = "print(open('data/k.txt').read())"
    return float(subprocess.check_output([sys.executable, "-c", code]))
def shelled(x): return float(subprocess.check_output(f"sh {HERE}/solver.sh {x}", shell=True))
def system(x): return os.system(f"exit $(cat {place()})") >> 8
def pooled(x):
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return float(pool.apply(Path.read_text, [place()]))

def rewriting(x):
    place().write_text(text := place().read_text())
    return float(text)

class Made:
    def __init__(self): self.k = float(place().read_text())
    def __call__(self, x): return self.k
"""
WITH_A_SHELL = [pytest.param(name, marks=pytest.mark.posix("sh")) for name in ("shelled", "system")]
ONE = {"variables": {"x": (0, 1)}, "design": {"x": 0.5}, "objective": {"name": "y"}}


def set_k(k):
    Path("data/k.txt").write_text(str(k))
    Path("data/2.part").touch() if k == 2 else Path("data/2.part").unlink(missing_ok=True)


@pytest.fixture
def model(tmp_path, monkeypatch):
    Path("reading_model.py").write_text(MODEL)
    Path("solver.sh").write_text(f"cat {tmp_path}/data/k.txt\n")
    Path("data").mkdir()
    Path("data/1.part").touch()
    set_k(1)
    monkeypatch.syspath_prepend(tmp_path)
    yield importlib.import_module("reading_model")
    sys.modules.pop("reading_model")


@pytest.fixture
def answer(capsys):
    """The value of one design, and whether it came from the cache."""

    def run(simulator, **more):
        y = simulate(simulator, **ONE | more).evaluations.y[0]
        return y, "(1 from the cache)" in capsys.readouterr().out

    return run


def answers(answer, simulator, **more):
    return [set_k(k) or answer(simulator, **more) for k in (1, 2, 2, 1)]


FOLLOWED = [(1, False), (2, False), (2, True), (1, True)]


@pytest.mark.parametrize(
    "name", ["plain", "joined", "slashed", "loaded", "listed", "threaded", "optional", "copied"]
)
def test_a_callable_is_followed_to_what_it_really_reads(model, answer, name):
    assert answers(answer, getattr(model, name)) == FOLLOWED


@pytest.mark.slow
@pytest.mark.parametrize(
    "problem",
    [
        {"kind": "python", "function": "reading_model.py:slashed"},
        {"_target_": "reading_model.Made"},
    ],
)
def test_so_is_code_that_a_study_names(model, answer, problem):
    assert answers(answer, None, problem=problem) == FOLLOWED


@pytest.mark.parametrize("name", ["started", "pooled", "rewriting", *WITH_A_SHELL])
def test_what_cannot_be_followed_is_kept_to_its_run(model, answer, name):
    first = simulate(getattr(model, name), **ONE)
    assert "keeps its results to itself" in first.notes[0]
    set_k(2)
    assert answer(getattr(model, name), input=first.folder) == (2, False)


@pytest.mark.posix("POSIX shell")
def test_a_version_vouches_for_a_program_but_not_for_the_script_that_it_is_given(model, answer):
    vouched = {"problem": {"version": "1"}}
    assert [answer(model.shelled, **vouched) for _ in range(2)] == [(1, False), (1, True)]
    Path("solver.sh").write_text("echo 3\n")
    assert answer(model.shelled, **vouched) == (3, False)


def test_a_remembered_file_is_not_cached_as_the_new_one(model, answer):
    assert answer(model.memoised) == (1, False)
    assert answer(model.memoised, design={"x": 0.25}) == (1, False)
    set_k(2)
    assert "k.txt has changed" in simulate(model.memoised, **ONE | {"design": {"x": 0}}).notes[0]
    model.constant.cache_clear()
    for x in (0.5, 0.25, 0):
        assert answer(model.memoised, design={"x": x}) == (2, False)


@pytest.mark.parametrize("name", ["plain", "joined"])
def test_a_file_that_is_edited_during_a_run_poisons_nothing(model, monkeypatch, name):
    sample = {"variables": {"x": (0, 1)}, "sampler": {"name": "sobol", "n": 4}}
    put = Cache.put
    with monkeypatch.context() as patch:
        patch.setattr(Cache, "put", lambda *given: put(*given) or set_k(2))
        first = simulate(getattr(model, name), **sample)
    assert first.evaluations.value.tolist() == [1, 2, 2, 2]
    assert "k.txt has changed" in first.notes[0]
    set_k(1)
    assert simulate(getattr(model, name), **sample).evaluations.value.tolist() == [1] * 4


def test_an_edit_in_the_middle_of_a_call_is_not_taken_for_the_simulators_own(model, answer):
    began, edited = threading.Event(), threading.Event()
    threading.Thread(target=lambda: (began.wait(), set_k(2), edited.set()), daemon=True).start()

    def waiting(x):
        began.set()
        edited.wait()
        return model.plain(x)

    assert "k.txt has changed" in simulate(waiting, **ONE).notes[0]


@pytest.mark.slow
def test_an_earlier_run_neither_resumes_nor_serves_once_its_file_has_changed(model, mfbo):
    problem = {"kind": "python", "function": "reading_model.py:slashed"}
    study = {"problem": problem, "space": {"variables": {"x": {"low": 0, "high": 1}}}}
    Path("study.yaml").write_text(yaml.safe_dump(study | {"sampler": {"name": "lhs", "n": 1}}))
    first = mfbo("simulate", "study.yaml").folder
    set_k(2)
    assert "data/k.txt" in mfbo("simulate", f"resume={first}", status=2).err
    assert load(mfbo("simulate", "study.yaml", f"input={first}").folder).evaluations.value[0] == 2
    mfbo("simulate", f"resume={first}", "problem.untracked=[data]")


def crush_study(**problem):
    return Study.from_config(compose_job("simulate", {"problem": problem}, []).config)


@pytest.mark.parametrize("is_verified", [False, True])
def test_the_function_of_a_part_is_followed_too(tmp_path, is_verified):
    Path("shape.py").write_text('def slab(x, y, z, **_): return x - int(open("k.txt").read())')
    Path("k.txt").write_text("20")
    study = crush_study(kind="part", function="shape.py:slab")
    problem = study.problem
    if is_verified:
        request = Request(study.space.centre, Level("high", 1, {"resolution": 8}))
        problem = Variations(problem, request, study.config.verify, 0.5)
    cache = Cache(tmp_path, problem=problem)
    cache.put("abc", Result({"ea": 1.0}, reading=problem.last_reading()))
    assert cache.get("abc", "other")
    Path("k.txt").write_text("30")
    assert not cache.get("abc", "other")


def test_a_plateau_has_one_window_however_far_a_mass_falls():
    def plateau(stroke):
        travel = np.linspace(0, stroke, 201)
        return Curve(travel, travel, 1, {}).figures(100, 1, 50).get("plateau_stress")

    assert [plateau(50), plateau(41), plateau(35)] == [pytest.approx(30), pytest.approx(30), None]


def test_a_densification_that_never_came_is_not_served_from_an_old_cache(tmp_path):
    study = crush_study(kind="spinodoid")
    curves = {"displacement": np.linspace(0, 20, 201).tolist(), "force": [1600.0] * 201}
    outputs = {"ea": 0.1, "max_force": 1600, "plateau_stress": 1, "densification_strain": 0.5}
    Cache(tmp_path).put("abc", Result(outputs, curves, owner="released"))

    def served(*wanted):
        request = Request(study.space.centre, study.levels.target)
        cache = Cache(tmp_path, wanted, study.problem)
        return Task(study.problem, request, tmp_path, "new", cache, "abc")()

    assert served("ea").outputs == {
        "ea": 0.1,
        "max_force": 1600,
        "plateau_stress": pytest.approx(1),
    }
    failed = served("densification_strain")
    assert "no densification_strain" in failed.error and failed.owner == "released"

"""`mfbo export` of a surrogate, and `mfbo predict`, on a study that has one of everything."""

import csv
import json
import math
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import mfbo_cli
from mfbo_cli.config.study import Study
from mfbo_cli.errors import InputError
from mfbo_cli.jobs import prediction
from mfbo_cli.runs.folder import Run

STUDY = Path(__file__).parent / "bracket"
ODD = "µ\nimport os"
ONLY_NUMPY = """
import json, sys
sys.path[:0] = sys.argv[1:]
import surrogate
designs = json.load(sys.stdin)
found = surrogate.predict(**designs), surrogate.predict_curves(**designs)
print(json.dumps([{name: x.tolist() for name, x in each.items()} for each in found]))
"""


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """The simulator is gone, as on another machine."""
    study = shutil.copytree(STUDY, tmp_path_factory.mktemp("export") / "study")
    result = mfbo_cli.simulate(study / "study.yaml", folder=study.parent / "run", quiet=True)
    shutil.rmtree(study)
    return result


@pytest.fixture(scope="module")
def exported(run):
    return runpy.run_path(str(run.export_surrogate()))


def unseen(run, count=20):
    space = Study.from_config(run.config).space
    return space.from_unit(space.region.sample(count, np.random.default_rng(5)))


def test_the_file_runs_with_numpy_alone_and_agrees_with_predict(mfbo, run, tmp_path):
    designs = unseen(run)
    with (tmp_path / "designs.csv").open("w", encoding="utf-8", newline="") as file:
        csv.writer(file).writerows([designs[0], *(design.values() for design in designs)])
    predicted = mfbo("predict", run.folder, "designs=designs.csv")
    export = mfbo("export", run.folder, "export.formats=[surrogate]")
    assert "through flat.stress, steep.stress" in export.out

    (libraries := tmp_path / "libraries").mkdir()
    for folder in Path(np.__file__).parent.parent.glob("numpy*"):
        if sys.platform == "win32":  # Links need an administrator there.
            shutil.copytree(folder, libraries / folder.name, ignore=shutil.ignore_patterns("tests"))
        else:
            (libraries / folder.name).symlink_to(folder)
    printed = subprocess.run(
        [sys.executable, "-I", "-S", "-Werror", "-c", ONLY_NUMPY, libraries, export.folder],
        input=json.dumps({name: [design[name] for design in designs] for name in designs[0]}),
        stdout=subprocess.PIPE,
        text=True,
        check=True,
    )
    numbers, curves = json.loads(printed.stdout)
    rows = predicted.rows("predictions.csv")
    assert list(numbers) == list(rows[0])
    assert numbers["alloy"] == [design["alloy"] for design in designs]
    assert np.isnan(numbers["ribs"]).tolist() == [not design["ribbed"] for design in designs]
    for name in list(numbers)[len(designs[0]) :]:
        np.testing.assert_allclose(numbers[name], [float(row[name]) for row in rows], rtol=1e-6)
    rows = predicted.rows("predicted_curves.csv")
    assert ["design", "point", *curves] == list(rows[0])
    for name, values in curves.items():
        np.testing.assert_allclose(np.ravel(values), [float(row[name]) for row in rows], atol=1e-6)


def test_the_file_predicts_what_the_simulator_gives(run, exported):
    evaluate, errors, inside = runpy.run_path(str(STUDY / "model.py"))["evaluate"], [], []
    for design in unseen(run, 40):
        flat, steep = (evaluate(**design, angle=angle, mesh=40) for angle in (0, 1))
        found, worst = exported["predict"](**design), max(flat["stress"], steep["stress"])
        mass = design["area"] * (8 if design["alloy"] == "steel" else 3) + design["ribs"]
        work = np.trapezoid(steep["force"], steep["travel"])
        assert found["mass_low"] == found["mass_high"] == pytest.approx(mass)
        errors += [found["worst"] / worst - 1, found["specific"] * mass / work - 1]
        inside += [found["worst_low"] <= worst <= found["worst_high"]]
        inside += [found["specific_low"] <= work / mass <= found["specific_high"]]
    assert np.median(np.abs(errors)) < 0.05
    assert np.mean(inside) >= 0.85


def test_the_file_and_predict_start_from_the_best_design(mfbo, run, exported):
    results = run.evaluations.query("level == 'fine' and worst <= 8")
    best, found = results.loc[results.specific.idxmax()], exported["predict"]()
    assert (found["alloy"], found["load"]) == (best.alloy, best.load)
    assert found["specific_low"] == found["specific_high"] == pytest.approx(best.specific)
    (row,) = mfbo("predict", run.folder).rows("predictions.csv")
    assert float(row["specific"]) == pytest.approx(best.specific)
    (row,) = mfbo("predict", run.folder, "design={load:9.5}").rows("predictions.csv")
    assert (float(row["wall [mm]"]), row["load"]) == (best["wall [mm]"], "9.5")
    assert float(row["worst"]) == pytest.approx(exported["predict"](load=9.5)["worst"])


def test_arrays_are_broadcast_and_numbers_give_numbers(exported):
    predict = exported["predict"]
    grid = predict(load=[[8], [9], [10]], alloy=["steel", ODD])
    one = predict(load=10, alloy=ODD)
    assert all(np.shape(values) == (3, 2) for values in grid.values())
    assert type(one["worst"]) is float and one["finish"] == "anodised"
    assert {name: grid[name][2, 1] for name in one} == pytest.approx(one, nan_ok=True)
    quick = exported["predict_values"](load=10, alloy=ODD)
    assert quick == pytest.approx({name: one[name] for name in quick}, nan_ok=True)
    assert "worst" in quick and "worst_low" not in quick
    assert exported["predict_curves"](load=[8, 9])["gap_high"].shape == (2, 9)
    assert predict(load=[])["worst"].shape == (0,)


@pytest.mark.parametrize(
    ("design", "fault"),
    [
        ({"sheat": 1}, "'sheat' is not a variable. Did you mean 'sheet'"),
        ({"alloy": "brass"}, "'alloy' cannot be 'brass'. Choose from: 'steel'"),
        ({"load": "heavy"}, "'load' takes numbers"),
        ({"load": [9, math.nan]}, "'load' must be a finite number"),
        ({"load": [8, 9], "sheet": [1, 1.5, 3]}, "shapes do not go together"),
        ({"area": 123}, "'area' is fixed or follows from a formula"),
        ({"finish": "raw"}, "'finish' is fixed"),
    ],
)
def test_the_file_names_what_is_wrong_with_a_design(exported, design, fault):
    with pytest.raises(ValueError, match=fault):
        exported["predict"](**design)


def test_the_file_warns_where_it_extrapolates(exported):
    with pytest.warns(UserWarning, match="'wall .mm.' is outside 0.5 to 4"):
        exported["predict"](**{"wall [mm]": 4.2, "sheet": 1})
    with pytest.warns(UserWarning, match="breaks the constraint area <= 9"):
        exported["predict"](**{"wall [mm]": 4, "sheet": 3})


def test_kept_fits_need_no_torch(run, exported, tmp_path):
    code = "import sys, mfbo_cli.cli as c; sys.exit(c.main(sys.argv[1:]) or 'torch' in sys.modules)"
    command = [sys.executable, "-c", code, "predict", run.folder, "design={load:8}"]
    assert subprocess.run(command, cwd=tmp_path, capture_output=True).returncode == 0


def test_curves_are_predicted_for_as_many_designs_as_the_limit_allows(mfbo, run, monkeypatch):
    monkeypatch.setattr(prediction, "MAX_CURVE_ROWS", 30)
    with pytest.raises(InputError, match="at most 3 designs at a time"):
        run.predict_curves([{"load": 9}] * 4)
    predicted = mfbo("predict", run.folder, f"designs={run.folder / 'samples.csv'}")
    assert "only the first 3 of the 24 designs" in predicted.out + predicted.err
    assert len(predicted.rows("predictions.csv")) == 24
    assert len(predicted.rows("predicted_curves.csv")) == 27


def test_kept_fits_give_way_to_new_results_other_settings_and_damage(mfbo):
    def predicted(*overrides):
        return mfbo("predict", "run", "design={x1:0.5}", *overrides).rows("predictions.csv")

    mfbo("optimize", "problem=forrester", "budget.total=4", "workers=1", "hydra.run.dir=run")
    first = predicted()
    assert predicted("kernel=rbf") != first
    Path("run", prediction.FITS_FILE).write_text("{")
    assert predicted() == first
    mfbo("optimize", "resume=run", "budget.total=6")
    assert predicted() != first


@pytest.mark.slow
def test_a_long_search_leaves_its_fits(run, tmp_path):
    copy = Run(shutil.copytree(run.folder, tmp_path / "copy"))
    (kept := copy.path / prediction.FITS_FILE).unlink(missing_ok=True)
    study = Study.from_config(copy.config)
    prediction.fit_ahead(study, copy, seconds_searched=1)
    assert not kept.exists()
    prediction.fit_ahead(study, copy, seconds_searched=1e6)
    assert "gap" in json.loads(kept.read_text())["curves"]


@pytest.mark.slow
def test_a_users_kernel_is_predicted_with_but_not_exported(mfbo):
    kernel = "+kernel._target_=gpytorch.kernels.RQKernel"
    run = mfbo("simulate", "problem=forrester", "sampler=sobol", "sampler.n=8", "workers=1", kernel)
    own, builtin = (
        mfbo("predict", run.folder, "design={x1:0.4}", *more).rows("predictions.csv")[0]
        for more in ([], ["kernel=matern"])
    )
    assert own["y"] != builtin["y"] and float(own["y_low"]) < float(own["y"])
    export = "export", run.folder, "export.formats=[surrogate]"
    refusal = mfbo(*export, status=2).err
    assert "cannot hold your kernel" in refusal
    path = mfbo(*export, refusal.split()[-1].removesuffix(".")).folder / "surrogate.py"
    assert runpy.run_path(str(path))["predict"](x1=0.4)["y"] == pytest.approx(float(builtin["y"]))
    page = (mfbo("report", run.folder).folder / "report.html").read_text(encoding="utf-8")
    assert "the built-in model stands in" in page


@pytest.mark.slow
@pytest.mark.parametrize("composite", [True, False])
def test_the_report_and_the_export_say_whether_a_model_is_composite(mfbo, composite):
    goal = "derived.z='abs(y - 8)'", "objective.name=z", f"surrogate.composite={composite}"
    run = mfbo("optimize", "problem=currin", *goal, "budget.total=4", "workers=1")
    page = (mfbo("report", run.folder).folder / "report.html").read_text(encoding="utf-8")
    assert ("z is composite, modelled through y." in page) == composite
    assert (
        "through y" in mfbo("export", run.folder, "export.formats=[surrogate]").out
    ) == composite

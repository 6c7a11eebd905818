import json
from pathlib import Path

import pytest
from omegaconf import OmegaConf

from mfbo_cli.launching.sweep import cores_per_job

SAMPLES = ("sample", "problem=branin", "sampler=lhs", "-m", "seed=0,1")


def status_of(folder):
    return json.loads((folder / "manifest.json").read_text())["status"]


def test_a_sweep_run_again_overwrites_nothing(mfbo):
    first, second = mfbo(*SAMPLES), mfbo(*SAMPLES)
    assert first.folder != second.folder
    assert (
        first.rows("0/samples.csv") == second.rows("0/samples.csv") != first.rows("1/samples.csv")
    )
    assert "already holds" in mfbo(*SAMPLES, f"hydra.sweep.dir={first.folder}", status=2).err


def test_sweep_folders_take_any_name(mfbo):
    mfbo(*SAMPLES, "hydra.sweep.dir=größe, [1]", "hydra.sweep.subdir=seed${seed}")
    assert status_of(Path("größe, [1]/seed1")) == "done"


@pytest.mark.slow
def test_a_failed_job_is_logged_and_does_not_stop_the_next(mfbo, simulator):
    study = simulator.write("assert mesh != 2, 'bad mesh'")
    few = ("sampler=lhs", "sampler.n=2")
    finished = mfbo("simulate", study, *few, "-m", "levels=coarse,fine", status=1)
    assert [status_of(finished.folder / job) for job in "01"] == ["failed", "done"]
    assert "bad mesh" in (finished.folder / "0" / "run.log").read_text()


@pytest.mark.slow
@pytest.mark.parametrize("launcher", ["joblib", "submitit_local"])
def test_jobs_side_by_side_pay_once_for_what_they_share(start_mfbo, simulator, tmp_path, launcher):
    study = simulator.write("time.sleep(0.2)")
    process = start_mfbo(
        *("simulate", study, "sampler=sobol", "-m", "sampler.n=2,4", "hydra.sweep.dir=sweep"),
        f"hydra/launcher={launcher}",
    )
    output, _ = process.communicate(timeout=300)
    assert process.returncode == 0, output
    assert len((tmp_path / "sweep/1/evaluations.csv").read_text().splitlines()) == 9
    assert len(simulator.calls) == 8
    if launcher == "joblib":
        assert "[0] Evaluated 4 " in output
        assert "[1] Evaluated 8 " in output


@pytest.mark.parametrize(
    ("launcher", "jobs", "share"),
    [
        ({"_target_": "BasicLauncher"}, 4, 16),
        ({"_target_": "JoblibLauncher", "n_jobs": -1}, 4, 4),
        ({"_target_": "JoblibLauncher", "n_jobs": -1}, 40, 1),
        ({"_target_": "JoblibLauncher", "n_jobs": 2}, 40, 8),
        ({"_target_": "LocalLauncher"}, 8, 2),
        ({"_target_": "SlurmLauncher"}, 8, 16),
    ],
)
def test_jobs_on_one_machine_share_its_cores(launcher, jobs, share):
    assert cores_per_job(OmegaConf.create(launcher), jobs, cores=16) == share

"""Runs a sweep's jobs through Hydra's launcher. One that fails does not stop the others."""

import os
from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path

from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig

from mfbo_cli import display
from mfbo_cli.config.groups import search_path_overrides
from mfbo_cli.config.hydra_main import run_hydra
from mfbo_cli.config.study import Study
from mfbo_cli.errors import missing_extra
from mfbo_cli.evaluation.executor import available_cores
from mfbo_cli.jobs.execute import exit_status
from mfbo_cli.jobs.job import Job
from mfbo_cli.runs.folder import Run
from mfbo_cli.runs.tally import Tally


def check_launcher(arguments: Sequence[str]) -> None:
    for extra in ("joblib", "submitit"):
        chosen = any(argument.startswith(f"hydra/launcher={extra}") for argument in arguments)
        if chosen and not (
            find_spec("hydra_plugins") and find_spec(f"hydra_plugins.hydra_{extra}_launcher")
        ):
            raise missing_extra(f"hydra/launcher={extra}", extra)


def run_sweep(command: str, sweep: Run, arguments: Sequence[str]) -> int:
    """`arguments` are the command line's overrides, of which Hydra's own are passed on."""
    with sweep.held():
        sweep.manifest.status = "running"
        sweep.save()
        try:
            if folders := [job.path for job in sweep.jobs if job.manifest.status != "done"]:
                _launch(command, sweep.path, folders, arguments)
        except KeyboardInterrupt:
            sweep.manifest.status = "interrupted"
            sweep.save()
            raise
        jobs = sweep.jobs
        failed = [job for job in jobs if job.manifest.status != "done"]
        sweep.manifest.status = "failed" if failed else "done"
        sweep.save()
    _show_jobs(jobs)
    if failed:
        display.complain(f"{len(failed)} of {len(jobs)} jobs failed. Each one's run.log says why.")
    return 1 if failed else 0


def cores_per_job(launcher: DictConfig, jobs: int, cores: int) -> int:
    """Jobs that a launcher runs side by side on this machine share its cores."""
    if launcher._target_.endswith("JoblibLauncher"):
        at_once = launcher.n_jobs if launcher.n_jobs > 0 else cores + 1 + launcher.n_jobs
    else:
        at_once = jobs if launcher._target_.endswith("LocalLauncher") else 1
    return max(1, cores // max(1, min(at_once, jobs)))


def _launch(command: str, root: Path, folders: list[Path], arguments: Sequence[str]) -> None:
    """Each job's config is already in its folder, so Hydra sweeps over their numbers alone."""

    def launch(config: DictConfig) -> None:
        run, launcher = Run(folders[config.job]), HydraConfig.get().launcher
        cores = cores_per_job(launcher, len(folders), available_cores())
        in_turn = launcher._target_.endswith("BasicLauncher")
        with display.labelled("" if in_turn else f"[{run.path.name}] "):
            title = f"Job {run.path.name} ({config.job + 1} of {len(folders)})"
            display.say(f"{title}: {' '.join(run.manifest.overrides)}", "bold")
            exit_status(command, Job(Study.from_config(run.config), run, cores))

    for_launcher = [a for a in arguments if a.lstrip("+").startswith(("hydra/", "hydra.launcher"))]
    jobs = f"job=range({len(folders)})"
    # Through the environment, because not every path can be written as an override.
    os.environ.update(MFBO_SWEEP_DIR=str(root), HYDRA_FULL_ERROR="1")
    run_hydra(launch, "launch", ["--multirun", jobs, *for_launcher, *search_path_overrides()])


def _show_jobs(jobs: Sequence[Run]) -> None:
    shared = set.intersection(*(set(job.manifest.overrides) for job in jobs))
    rows = []
    for job in jobs:
        study = Study.from_config(job.config)
        tally = Tally.of(job, study.goals, study.levels.target.name)
        label = " ".join(o for o in job.manifest.overrides if o not in shared)
        rows.append((job.path.name, label, job.status, tally.spent, tally.best_text))
    display.show_table(["job", "overrides", "status", "cost", "best"], rows)

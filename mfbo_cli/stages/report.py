"""`mfbo report`: figures and tables of a run, a sweep or several."""

import time
from contextlib import suppress
from pathlib import Path

from mfbo_cli import display
from mfbo_cli.config.study import Study
from mfbo_cli.crush.verification import FILE_NAME
from mfbo_cli.errors import InputError
from mfbo_cli.jobs.execute import run_stage
from mfbo_cli.jobs.job import Job
from mfbo_cli.runs.folder import OUTPUTS, Run, find_runs
from mfbo_cli.runs.manifest import Manifest


def check(study: Study) -> None:
    _named_runs(study)


def run(job: Job) -> None:
    from mfbo_cli.report.build import build_report

    runs = _named_runs(job.study) or [_newest_run(job) or _first_run(job)]
    if job.watches and any(run.status == "running" for top in runs for run in (top, *top.jobs)):
        _watch(runs, job.run.path)
        return
    if job.watches:
        display.say("Nothing is running, so the report is written once.")
    for warning in build_report(runs, job.run.path):
        display.warn(warning)
    display.say(f"Open {job.run.path / 'report.html'} in a browser.")


def _watch(runs: list[Run], folder: Path) -> None:
    from mfbo_cli.report.watch import watched_reports

    warnings: list[str] = []
    with suppress(KeyboardInterrupt):
        for number, latest in enumerate(watched_reports(runs, folder)):
            warnings = latest
            if number == 0:
                display.say(
                    f"Open {folder / 'report.html'} in a browser. It is kept up to date until "
                    "nothing runs any more. Ctrl-C ends that, and not the runs."
                )
            else:
                display.say(f"Updated at {time.strftime('%H:%M:%S')}.", "dim")
    for warning in warnings:
        display.warn(warning)


def _reportable(root: Path) -> list[Run]:
    return [run for run in find_runs(root) if run.manifest.command.is_reported]


def _named_runs(study: Study) -> list[Run]:
    runs: dict[Path, Run] = {}
    for path in study.inputs:
        found = _reportable(path)
        if not found:
            stage = Run(path).manifest.stage
            raise InputError(
                f"input: {path} is a run of `{stage}`, which has no results to report. "
                "Give the folder of a study's run; `mfbo status` lists them."
            )
        runs |= {run.path: run for run in found}
    return list(runs.values())


def _newest_run(job: Job) -> Run | None:
    study_file = job.run.manifest.study_file
    runs = [run for run in _reportable(OUTPUTS) if study_file in (None, run.manifest.study_file)]
    if not runs:
        return None
    newest = runs[-1]
    # A search that holds the newest verification has all of it to show, and more.
    if verification := newest.read_json(FILE_NAME):
        newest = next(run for run in runs if run.read_json(FILE_NAME) == verification)
    display.say(f"Reporting on the newest run: {newest.path}")
    return newest


def _first_run(job: Job) -> Run:
    from mfbo_cli.stages import optimize

    display.say(f"There is no run in {OUTPUTS}/ to report on, so `optimize` runs first.")
    folder = job.run.path / "optimize"
    if not folder.exists():
        optimize.check(job.study)
        Run.create(folder, Manifest("optimize", job.study.config.seed), job.run.config)
    Run(folder).requests.lift_stop()
    run_stage("optimize", Job(job.study, Run(folder), job.cores))
    return Run(folder)

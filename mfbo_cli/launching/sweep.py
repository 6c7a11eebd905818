"""Runs a sweep's jobs through Hydra's launcher. One that fails does not stop the others."""

import os
import platform
import re
from collections import Counter
from collections.abc import Sequence
from contextlib import nullcontext
from importlib.util import find_spec
from pathlib import Path

from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException
from omegaconf import DictConfig
from omegaconf.errors import OmegaConfBaseException

from mfbo_cli import display
from mfbo_cli.config.changes import flatten
from mfbo_cli.config.groups import search_path_overrides
from mfbo_cli.config.hydra_main import run_hydra
from mfbo_cli.config.overrides import expand
from mfbo_cli.config.study import Study
from mfbo_cli.cores import available_cores
from mfbo_cli.errors import InputError, RunError, missing_extra
from mfbo_cli.evaluation.sbatch import clusters_of, submitting
from mfbo_cli.evaluation.signals import STOPS, handling, interrupter
from mfbo_cli.jobs.execute import exit_status
from mfbo_cli.jobs.job import Job
from mfbo_cli.jobs.steering import has_more_to_do
from mfbo_cli.launching.launched import PROCESS_MARKER, LaunchedJobs, stopping_with
from mfbo_cli.runs.folder import Run
from mfbo_cli.runs.manifest import Manifest, Status
from mfbo_cli.runs.tally import Tally

_LAUNCHER_KEYS = ("hydra/", "hydra.launcher")
_STALLS = 3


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
        for_launcher = _keep_launcher(sweep.manifest, arguments)
        check_launcher(for_launcher)
        sweep.manifest.status, sweep.manifest.error = "running", None
        sweep.save()
        try:
            _run_jobs(command, sweep, for_launcher)
            if sweep.requests.stop == "now":
                raise KeyboardInterrupt
        except BaseException as error:
            is_stop = isinstance(error, KeyboardInterrupt)
            sweep.manifest.status = "interrupted" if is_stop else "failed"
            sweep.manifest.error = None if is_stop else str(error)
            sweep.save()
            raise
        jobs = sweep.jobs
        left = [job for job in jobs if job.manifest.status != "done"]
        failed = [job for job in left if job.manifest.status == "failed" or not job.requests.stop]
        sweep.manifest.status = "failed" if failed else "stopped" if left else "done"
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


def _keep_launcher(manifest: Manifest, arguments: Sequence[str]) -> list[str]:
    """The launcher's arguments: those that the sweep has, changed by any that are given now."""

    def by_key(words: Sequence[str]) -> dict[str, str]:
        keys = {word.lstrip("+").partition("=")[0]: word for word in words}
        return {key: word for key, word in keys.items() if key.startswith(_LAUNCHER_KEYS)}

    stored, given = by_key(manifest.overrides), by_key(arguments)
    is_same = given.get("hydra/launcher") in (None, stored.get("hydra/launcher"))
    kept = list((stored | given if is_same else given).values())
    manifest.overrides = [word for word in manifest.overrides if not by_key([word])] + kept
    return kept


def _run_jobs(command: str, sweep: Run, for_launcher: list[str]) -> None:
    """Launch the unfinished jobs, and again those that are killed, while they make progress."""
    uses_slurm = "hydra/launcher=submitit_slurm" in for_launcher
    options = _sbatch_options(for_launcher)
    launched, stalls = LaunchedJobs(sweep, clusters_of(options)), Counter[Path]()
    is_remote = re.search(r"hydra/launcher=(?!basic|joblib)", " ".join(for_launcher))
    uses_submitit = bool(is_remote and find_spec("submitit"))
    with launched.watching(uses_submitit, "hydra/launcher=joblib" in for_launcher):
        launched.wait()
        jobs = [job for job in sweep.jobs if job.manifest.status != "done"]
        while jobs := _not_stopped([*jobs, *_steered_since_done(sweep, jobs)]):
            before = {job.path: len(job.journal.evaluations) for job in jobs}
            for job in jobs:
                _mark(job, "queued")
            submitted, trouble = launched.submitted, None
            try:
                with submitting(options) if uses_slurm else nullcontext():
                    _launch(command, sweep.path, list(before), for_launcher)
            except (HydraException, OmegaConfBaseException) as error:
                raise InputError(f"hydra.launcher: {error}") from None
            except Exception as error:
                trouble = " ".join(str(error).split())[:500]
            launched.wait()
            jobs = [Run(path) for path in before]
            none_began = all(job.manifest.status == "queued" for job in jobs)
            if trouble and none_began and launched.submitted == submitted:
                if launched.waits_out(trouble):
                    continue
                raise RunError(f"The launcher could not start the jobs: {trouble}")
            jobs = _not_stopped([j for j in jobs if j.manifest.status not in ("done", "failed")])
            for job in jobs:
                if len(job.journal.evaluations) > before[job.path]:
                    stalls[job.path] = 0
                elif none_began or not (
                    job.manifest.status == "queued" or launched.was_bystander(job)
                ):
                    stalls[job.path] += 1
                if stalls[job.path] < _STALLS:
                    display.say(f"Job {job.path.name} was cut off, and is launched again.")
                    continue
                said = launched.last_words() or (f": {trouble}" if trouble else "")
                reason = f"was cut off {_STALLS} times with no new result{said}"
                _mark(job, "failed", f"The job {reason}")
                display.complain(f"Job {job.path.name} {reason}")
            jobs = [job for job in jobs if job.manifest.status != "failed"]


def _steered_since_done(sweep: Run, known: Sequence[Run]) -> list[Run]:
    paths = {job.path for job in known}
    done = (job for job in sweep.jobs if job.manifest.status == "done" and job.path not in paths)
    return list(filter(has_more_to_do, done))


def _not_stopped(jobs: Sequence[Run]) -> list[Run]:
    """The others are marked as stopped, if they could not do that themselves."""
    stopped = [job for job in jobs if job.requests.stop]
    for job in stopped:
        if Run(job.path).status in ("queued", "killed"):
            _mark(job, "stopped")
    return [job for job in jobs if job not in stopped]


def _sbatch_options(for_launcher: Sequence[str]) -> dict[str, object]:
    """What submitit's script states: always, and for the launcher's arguments."""
    options: dict[str, object] = dict.fromkeys(("time", "output", "error", "signal", "open_mode"))
    (overrides,) = expand(for_launcher, multirun=False)
    for key, value in flatten({override.key: override.value for override in overrides}).items():
        name = key.rpartition(".")[2]
        options["mem" if name == "mem_gb" else name] = value
    return options


def _mark(job: Run, status: Status, error: str | None = None) -> None:
    with job.held():
        job.manifest.status, job.manifest.error = status, error
        job.save()


def _launch(command: str, root: Path, folders: list[Path], for_launcher: list[str]) -> None:
    """Each job's config is already in its folder, so Hydra sweeps over their numbers alone."""
    driver = (platform.node(), os.getpid())

    def launch(config: DictConfig) -> None:
        run, launcher = Run(folders[config.job]), HydraConfig.get().launcher
        if Manifest.read(root).status == "interrupted" or run.requests.stop:
            return
        (run.path / PROCESS_MARKER).write_text(str(os.getpid()))
        cores = cores_per_job(launcher, len(folders), available_cores())
        in_turn = (platform.node(), os.getpid()) == driver
        requeues = bool(launcher.get("max_num_timeout"))
        stops = handling(STOPS, interrupter()) if in_turn else stopping_with(root, requeues)
        with stops, display.labelled("" if in_turn else f"[{run.path.name}] "):
            title = f"Job {run.path.name} ({config.job + 1} of {len(folders)})"
            display.say(f"{title}: {' '.join(run.manifest.overrides)}", "bold")
            try:
                exit_status(command, Job(Study.from_config(run.config), run, cores))
            except KeyboardInterrupt:
                if run.requests.stop != "now":  # That may be meant for this job alone.
                    raise

    jobs = f"job=range({len(folders)})"
    # Through the environment, because not every path can be written as an override.
    os.environ.update(MFBO_SWEEP_DIR=str(root), HYDRA_FULL_ERROR="1")
    arguments = [*for_launcher, *_launcher_defaults(" ".join(for_launcher))]
    run_hydra(launch, "launch", ["--multirun", jobs, *arguments, *search_path_overrides()])


def _launcher_defaults(given: str) -> list[str]:
    if "submitit_slurm" in given and not re.search("signal_delay_s|max_num_timeout", given):
        # submitit's warning would end each job two minutes early, for a checkpoint we do not need.
        return ["hydra.launcher.signal_delay_s=0"]
    if "submitit_local" in given and "hydra.launcher.setup" not in given:
        # At Ctrl-C, submitit's controller would kill its job before that has ended its workers.
        return ["+hydra.launcher.setup=[\"trap '' INT\"]"]
    return []


def _show_jobs(jobs: Sequence[Run]) -> None:
    shared = set.intersection(*(set(job.manifest.overrides) for job in jobs))
    rows = []
    for job in jobs:
        study = Study.from_config(job.config)
        tally = Tally.of(job, study.goals, study.levels.target.name, study.may_recommend)
        label = " ".join(o for o in job.manifest.overrides if o not in shared)
        rows.append((job.path.name, label, job.status, tally.spent, tally.best_text))
    display.show_table(["job", "overrides", "status", "cost", "best"], rows)

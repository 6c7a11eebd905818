"""From a command line to run folders. Every job is checked before any folder is made."""

import os
import pickle
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from mfbo_cli import display
from mfbo_cli.commands import Command
from mfbo_cli.config.changes import check_changes, flatten, is_free
from mfbo_cli.config.compose import Composed, apply_overrides, chooses_group, compose_job, resolved
from mfbo_cli.config.interpolation import as_literal
from mfbo_cli.config.overrides import Override, expand, merged
from mfbo_cli.config.study import Study
from mfbo_cli.config.study_file import read_study_file
from mfbo_cli.errors import InputError
from mfbo_cli.jobs.execute import stage_module
from mfbo_cli.jobs.job import unchanged_levels
from mfbo_cli.runs.folder import OUTPUTS, Run, check_free, find_runs
from mfbo_cli.runs.manifest import Manifest

# What `retest`, `predict` and `export` take over from the run that they are given.
_INHERITED = (
    *("problem", "material", "space", "fidelity", "objective", "constraints"),
    *("derived", "robust", "cache", "study_dir"),
)


@dataclass(frozen=True)
class Invocation:
    """`arguments` are the `key=value` ones as typed, and `folders` the runs named without a key.

    A Python call gives `sections`, which replace the study file's, and ready-made `overrides`.
    """

    command: Command
    study_file: Path | None = None
    arguments: list[str] = field(default_factory=list)
    folders: list[str] = field(default_factory=list)
    multirun: bool = False
    sections: dict[str, Any] = field(default_factory=dict)
    overrides: list[Override] = field(default_factory=list)


@dataclass(frozen=True)
class Planned:
    composed: Composed
    overrides: list[Override]
    study: Study


def plan_jobs(invocation: Invocation) -> list[Planned]:
    command, jobs = invocation.command, []
    sections = read_study_file(invocation.study_file) if invocation.study_file else {}
    sections = _with_sections(sections, invocation.sections)
    for number, overrides in enumerate(expand(invocation.arguments, invocation.multirun)):
        overrides += invocation.overrides
        if invocation.folders:
            folders = invocation.folders if len(invocation.folders) > 1 else invocation.folders[0]
            overrides.append(Override("input", as_literal(folders), ",".join(invocation.folders)))
        own = _inherited(invocation, overrides) | sections if command.inherits else sections
        composed = compose_job(command.stage, own, overrides, number)
        jobs.append(Planned(composed, overrides, Study.from_config(composed.config)))
    return jobs


def begun(command: Command, job: Planned) -> Planned:
    """The job with what its plugins declare, so that its run can be read without importing them."""
    study = _declared(command, job.study)
    if command.needs_problem and hasattr(study.problem_settings, "begun"):
        study = replace(study, problem_settings=study.problem_settings.begun())
    return replace(job, study=study)


def create_runs(invocation: Invocation, jobs: Sequence[Planned]) -> Run:
    """The new run, or the new sweep with a queued run for each job."""
    command = invocation.command
    for job in jobs:
        if command.needs_problem and not command.inherits:
            job.study.check_new()
        if command.needs_problem:
            _check_problem(job.study)
        stage_module(command.name).check(job.study)
    os.environ.update(jobs[0].composed.environment)
    study_file = str(invocation.study_file.resolve()) if invocation.study_file else None

    def create(folder: Path, job: Planned) -> Run:
        overrides = [str(override) for override in job.overrides if not override.is_for_hydra]
        manifest = Manifest(
            command.stage, job.study.config.seed, study_file=study_file, overrides=overrides
        )
        return Run.create(folder, manifest, job.study.to_config())

    if not invocation.multirun:
        return create(jobs[0].composed.folder, jobs[0])
    root = jobs[0].composed.sweep_folder
    folders = [(root / job.composed.sweep_subfolder).resolve() for job in jobs]
    if len({root, *folders}) <= len(jobs):
        raise InputError(
            "hydra.sweep.subdir gives two jobs one folder. Put ${hydra.job.num} in it."
        )
    for folder in (root, *folders):
        check_free(folder)
    for folder, job in zip(folders, jobs, strict=True):
        create(folder, job)
    manifest = Manifest(command.stage, study_file=study_file, overrides=invocation.arguments)
    manifest.jobs = [os.path.relpath(folder, root) for folder in folders]
    return Run.create(root, manifest, None)


def reopen_runs(invocation: Invocation, run: Run) -> None:
    """Check what the command line changes in a run or sweep that is resumed, and store it."""
    if run.manifest.stage != invocation.command.stage:
        raise InputError(
            f"resume: {run.path} is a run of `{run.manifest.stage}`. "
            f"Continue it with `mfbo {run.manifest.stage}`, or use it here as input=DIR."
        )
    arguments = [a for a in invocation.arguments if not a.startswith("hydra")]
    if run.is_sweep:
        arguments = [a for a in arguments if not _was_swept(a, run)]
    (given,) = expand(arguments, multirun=False)
    given += [override for override in invocation.overrides if not override.is_for_hydra]
    with run.held():
        jobs = run.jobs
        changes = [[override for override in given if _is_change(override, job)] for job in jobs]
        configs = [_resumed_config(invocation, *pair) for pair in zip(jobs, changes, strict=True)]
    for job, config, overrides in zip(jobs, configs, changes, strict=True):
        # A job that a batch system still runs is held, and may stay so if nothing changes.
        if config != job.config:
            with job.held():
                job.replace_config(config)
                job.manifest.overrides = _extended(job, overrides)
                job.manifest.status = "waiting" if job.manifest.status == "waiting" else "queued"
                job.save()


def _with_sections(config: dict[str, Any], sections: dict[str, Any]) -> dict[str, Any]:
    """New variables or levels replace the old ones. The space's other keys stay."""
    kept = {key: config[key] for key in ("space",) if isinstance(config.get(key), dict)}
    return config | {key: kept.get(key, {}) | section for key, section in sections.items()}


def _declared(command: Command, study: Study) -> Study:
    if command.stage not in ("optimize", "check") or study.config.acq.plugin is None:
        return study
    return replace(study, config=replace(study.config, acq=study.config.acq.declared()))


def _check_problem(study: Study) -> None:
    config = study.config
    if study.problem.in_process and (config.workers != 1 or config.executor != "local"):
        pickle.dumps(study.problem)  # It refuses what cannot be sent to a worker.


def _was_swept(argument: str, sweep: Run) -> bool:
    if argument not in sweep.manifest.overrides:
        return False
    return [str(job[0]) for job in expand([argument], multirun=True)] != [argument]


def _is_change(override: Override, run: Run) -> bool:
    """People resume by repeating their command, so what a run was once given is no change.

    But a key such as `workers` may go back to a value that it has had.
    """
    if str(override) not in run.manifest.overrides:
        return True
    if override.prefix == "~" and flatten(run.config).get(override.key) is None:
        return False
    keys = flatten({override.key: override.value})
    return all(map(is_free, keys))


def _extended(run: Run, overrides: list[Override]) -> list[str]:
    """The run's overrides in the order in which they hold: the latest last."""
    latest = list(map(str, overrides))
    return [text for text in run.manifest.overrides if text not in latest] + latest


def _resumed_config(invocation: Invocation, run: Run, overrides: list[Override]) -> dict[str, Any]:
    earlier = Study.from_config(run.config)
    stored = earlier.to_config()
    if invocation.study_file or any(map(chooses_group, overrides)):
        source = invocation.study_file or run.manifest.study_file
        arguments = _extended(run, overrides)[: -len(overrides) or None]
        again = replace(
            invocation, arguments=arguments, multirun=False, folders=[], overrides=overrides
        )
        (planned,) = plan_jobs(replace(again, study_file=Path(source) if source else None))
        study = planned.study
    else:
        sections = dict(invocation.sections)
        if "problem" in sections:  # Its settings, which the call need not repeat, stay.
            sections["problem"] = merged(stored["problem"], sections["problem"])
        wanted = as_literal(_with_sections(stored, sections))
        apply_overrides(wanted, overrides)
        study = Study.from_config(resolved(wanted))
    if invocation.command.stage in ("optimize", "sensitivity"):
        # A part that is not to be had is refused here, and leaves the run as it was.
        for part in (study.config.kernel, study.config.surrogate, study.config.acq):
            if part.plugin is not None:
                part.plugin.load()
    study = _declared(invocation.command, study)
    if hasattr(earlier.problem_settings, "resumed") and study.kind == earlier.kind:
        study = _with_origin(study, earlier)
    check_changes(stored, study.to_config())
    if run.manifest.fingerprint and len(unchanged_levels(study, run)) < len(study.levels):
        raise InputError(
            f"The simulator has changed since {run.path} began (its script, templates, data or "
            "version), so old and new results would be mixed. Restore it, or start a new run. "
            "If it is a file that the simulator itself writes, list that in problem.untracked."
        )
    return study.to_config()


def _with_origin(study: Study, earlier: Study) -> Study:
    """A live simulator keeps its run's cache key, but not a shared cache if it has changed."""
    settings, is_same = study.problem_settings.resumed(earlier.problem_settings)
    study = replace(study, problem_settings=settings)
    if not is_same:
        study = replace(study, config=replace(study.config, cache=False))
    _check_problem(study)
    return study


def _inherited(invocation: Invocation, overrides: list[Override]) -> dict[str, Any]:
    """The problem of the run that is named, or of the newest one with a recommendation."""
    given = {override.key: override.value for override in overrides}
    if "input" not in given:
        # Designs of the user's own need no run, unless it is the run's results that are asked.
        names_designs = invocation.command.needs_problem and any(
            key == "designs" or key.startswith("export.design") for key in given
        )
        study_file = str(invocation.study_file.resolve()) if invocation.study_file else None
        finished = [
            job
            for run in find_runs(OUTPUTS)
            for job in run.jobs
            if job.manifest.stage == "optimize"
            and study_file in (None, job.manifest.study_file)
            and (job.path / "recommendation.json").exists()
        ]
        if names_designs or not finished:
            return {}
        given["input"] = str(finished[-1].path)
        overrides.append(Override("input", as_literal(given["input"]), given["input"]))
        display.say(f"Taking the newest finished run: {given['input']}")
    if not isinstance(given["input"], str) or Run(Path(given["input"])).is_sweep:
        raise InputError("input must be one run's folder. Of a sweep, give one job's.")
    config = Run(Path(given["input"])).config
    keys = (*_INHERITED, *invocation.command.also_inherits)
    return {key: config[key] for key in keys if key in config}

"""From a command line to run folders. Every job is checked before any folder is made."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from mfbo_cli import display
from mfbo_cli.commands import Command
from mfbo_cli.config.changes import flatten
from mfbo_cli.config.compose import Composed, apply_overrides, chooses_group, compose_job, resolved
from mfbo_cli.config.interpolation import as_literal
from mfbo_cli.config.overrides import Override, expand, merged
from mfbo_cli.config.schema import MAX_SEED
from mfbo_cli.config.space import NOTHING_TO_SEARCH
from mfbo_cli.config.study import Study
from mfbo_cli.config.study_file import read_study_file
from mfbo_cli.errors import InputError
from mfbo_cli.jobs.execute import stage_module
from mfbo_cli.jobs.steering import take_settings, waiting_settings
from mfbo_cli.launching import plugged, resume
from mfbo_cli.runs.folder import OUTPUTS, Run, check_free, find_runs
from mfbo_cli.runs.manifest import MANIFEST_NAME, Manifest
from mfbo_cli.runs.released import NEW_SPINODOID, with_released_values
from mfbo_cli.yaml_text import dump_yaml, load_yaml

# What `retest`, `verify`, `predict` and `export` take over from the run that they are given.
_INHERITED = (
    *("problem", "material", "space", "fidelity", "objective", "constraints"),
    *("derived", "cases", "measurements", "robust", "cache", "study_dir"),
)
_FRESH_SEEDS = 1000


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
    sections = _given_sections(invocation)
    if invocation.study_file and invocation.study_file.with_name(MANIFEST_NAME).exists():
        # It is a run's own config.yaml.
        sections = with_released_values(Run(invocation.study_file.parent).in_place(sections))
    elif isinstance(problem := sections.get("problem"), dict):
        is_spinodoid = problem.get("kind") == "spinodoid"
        sections["problem"] = NEW_SPINODOID | problem if is_spinodoid else problem
    for number, overrides in enumerate(_overrides_of_jobs(invocation)):
        own = _inherited(invocation, overrides) | sections if command.inherits else sections
        composed = compose_job(command.stage, own, overrides, number)
        jobs.append(Planned(composed, overrides, Study.from_config(composed.config)))
    return jobs


def _overrides_of_jobs(invocation: Invocation) -> Iterator[list[Override]]:
    for overrides in expand(invocation.arguments, invocation.multirun):
        overrides += invocation.overrides
        if invocation.folders:
            folders = invocation.folders if len(invocation.folders) > 1 else invocation.folders[0]
            overrides.append(Override("input", as_literal(folders), ",".join(invocation.folders)))
        given = {override.key: override.value for override in overrides}.get("input") or []
        paths = (given if isinstance(given, list) else [given]) * invocation.command.takes_sweeps
        runs = [Run(Path(str(path))) for path in paths]
        if len(runs) < 2 and not any(run.is_sweep for run in runs):
            yield overrides
            continue
        others = [override for override in overrides if override.key != "input"]
        for job in _with_winners(runs):
            # Jobs of one seed meet the same fresh seeds and others meet others, so that an interval
            # over the jobs covers that scatter too.
            seed = (job.config["seed"] + _FRESH_SEEDS) % (MAX_SEED + 1)
            source = Override("input", as_literal(str(job.path)), str(job.path))
            yield [Override("seed", seed, str(seed)), *others, source]


def _with_winners(runs: Sequence[Run]) -> list[Run]:
    jobs = [job for run in runs for job in run.jobs]
    kept = [job for job in jobs if (job.read_json("recommendation.json") or {}).get("design")]
    if not kept:
        raise InputError("input: none of these jobs has a recommendation. Give finished searches.")
    if len(kept) < len(jobs):
        display.warn(f"{len(jobs) - len(kept)} job(s) have no recommendation, and are left out.")
    return kept


def plan_new_jobs(invocation: Invocation) -> list[Planned]:
    """Jobs that are to run. Unlike `plan_jobs`, it imports the classes that a study names."""
    jobs = plan_jobs(invocation)
    return [replace(job, study=plugged.begun(invocation.command, job.study)) for job in jobs]


def create_runs(invocation: Invocation, jobs: Sequence[Planned]) -> Run:
    """The new run, or the new sweep with a queued run for each job."""
    command = invocation.command
    for job in jobs:
        if command.needs_variables and not job.study.space.dimension:
            raise InputError(f"{NOTHING_TO_SEARCH} `mfbo simulate` evaluates the one design.")
        if command.needs_problem and not command.inherits:
            job.study.check_new()
        if command.needs_problem:
            _ = job.study.problem
        stage_module(command.name).check(job.study)
    # What is past the reader's limits would make a run that cannot be opened.
    load_yaml(dump_yaml(jobs[0].study.to_config()), "The config")
    os.environ.update(jobs[0].composed.environment)
    study_file = str(invocation.study_file.resolve()) if invocation.study_file else None

    def create(folder: Path, job: Planned) -> Run:
        overrides = [str(override) for override in job.overrides if not override.is_for_hydra]
        manifest = Manifest(
            command.stage, job.study.config.seed, study_file=study_file, overrides=overrides
        )
        return Run.create(folder, manifest, job.study.to_config())

    if not invocation.multirun and len(jobs) == 1:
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
    typed = [*invocation.folders, *invocation.arguments]
    manifest = Manifest(command.stage, study_file=study_file, overrides=typed)
    manifest.jobs = [Path(os.path.relpath(folder, root)).as_posix() for folder in folders]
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
        arguments = [a for a in arguments if not resume.was_swept(a, run)]
    (given,) = expand(arguments, multirun=False)
    given += [override for override in invocation.overrides if not override.is_for_hydra]
    # What was steered before this command gives way to it. A live job takes its own requests.
    for job in run.jobs:
        if waiting_settings(job) and not job.is_live():
            with job.held():
                take_settings(job)
    with run.held():
        jobs = run.jobs
        changes = [[o for o in given if resume.is_change(o, job)] for job in jobs]
        configs = [_resumed_config(invocation, *pair) for pair in zip(jobs, changes, strict=True)]
        for each in (run, *jobs):
            each.requests.lift_stop()
    for job, config, overrides in zip(jobs, configs, changes, strict=True):
        # A job that a batch system still runs is held, and may stay so if nothing changes.
        if config != job.config:
            with job.held():
                move = resume.study_move(job, config["study_dir"])
                job.replace_config(config)
                job.manifest.study_file = move.path(job.manifest.study_file)
                job.manifest.overrides = [
                    *resume.earlier_overrides(job, overrides),
                    *map(str, overrides),
                ]
                job.manifest.status = "waiting" if job.manifest.status == "waiting" else "queued"
                job.save()


def _given_sections(invocation: Invocation) -> dict[str, Any]:
    sections = read_study_file(invocation.study_file) if invocation.study_file else {}
    return _with_sections(sections, invocation.sections)


def _with_sections(config: dict[str, Any], sections: dict[str, Any]) -> dict[str, Any]:
    """New variables or levels replace the old ones. The space's other keys stay."""
    if "space" in sections and isinstance(config.get("space"), dict):
        sections = sections | {"space": config["space"] | sections["space"]}
    return config | sections


def _resumed_config(invocation: Invocation, run: Run, given: list[Override]) -> dict[str, Any]:
    earlier = Study.from_config(run.config)
    if invocation.study_file or any(map(chooses_group, given)):
        source = invocation.study_file or run.manifest.study_file
        again = Invocation(
            invocation.command,
            Path(source) if source else None,
            resume.earlier_overrides(run, given),
            sections=invocation.sections,
            overrides=given,
        )
        (job,) = plan_jobs(again)
        stated = flatten(_given_sections(again)) | flatten({o.key: o.value for o in job.overrides})
        # It is composed again, since other defaults may follow from these.
        if kept := resume.own_defaults(job.study, earlier, stated):
            (job,) = plan_jobs(replace(again, overrides=[*given, *kept]))
        wanted = job.study
    else:
        stored, sections = earlier.to_config(), dict(invocation.sections)
        if "problem" in sections:  # Its settings, which the call need not repeat, stay.
            sections["problem"] = merged(stored["problem"], sections["problem"])
        config = as_literal(_with_sections(stored, sections))
        apply_overrides(config, given)
        wanted = Study.from_config(resolved(config))
    earlier, wanted = resume.in_new_folder(run, earlier, wanted, given)
    return resume.continuing(invocation.command, run, earlier, wanted).to_config()


def _inherited(invocation: Invocation, overrides: list[Override]) -> dict[str, Any]:
    """The problem of the run that is named, or of the newest one with a recommendation."""
    given = {override.key: override.value for override in overrides}
    if "input" not in given:
        # Designs of the user's own need no run, unless it is the run's results that are asked.
        names_designs = not invocation.command.predicts and any(
            key == "problem.path" or key.startswith(("design", "export.design")) for key in given
        )
        study_file = str(invocation.study_file.resolve()) if invocation.study_file else None
        finished = [
            job
            for run in find_runs(OUTPUTS)
            for job in run.jobs
            if job.manifest.command.searches
            and study_file in (None, job.manifest.study_file)
            and (job.path / "recommendation.json").exists()
        ]
        has_own_simulator = invocation.command.propagates and "problem" in invocation.sections
        if names_designs or has_own_simulator or not finished:
            return {}
        given["input"] = str(finished[-1].path)
        overrides.append(Override("input", as_literal(given["input"]), given["input"]))
        display.say(f"Taking the newest finished run: {given['input']}")
    if not isinstance(given["input"], str) or Run(Path(given["input"])).is_sweep:
        raise InputError("input must be one run's folder. Of a sweep, give one job's.")
    config = Run(Path(given["input"])).config
    keys = (*_INHERITED, *invocation.command.also_inherits)
    return {key: config[key] for key in keys if key in config}

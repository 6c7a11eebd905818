"""`mfbo steer`: check a request against each run that it is for, and leave it in their folders."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from mfbo_cli import display
from mfbo_cli.config.changes import check_changes, flatten
from mfbo_cli.config.compose import apply_overrides, resolved
from mfbo_cli.config.interpolation import as_literal
from mfbo_cli.config.overrides import Override
from mfbo_cli.config.study import Study
from mfbo_cli.design.space import Design
from mfbo_cli.design.trials import Evaluation, Trial
from mfbo_cli.errors import InputError, suggest
from mfbo_cli.evaluation.journal import Entry
from mfbo_cli.jobs.execute import resume_command
from mfbo_cli.jobs.sources import given_data, sample_designs
from mfbo_cli.jobs.steering import (
    waiting_requests,
    waiting_settings,
    with_settings,
    without_repeats,
)
from mfbo_cli.optimization.settings import COST_TOLERANCE
from mfbo_cli.runs.folder import Run
from mfbo_cli.runs.requests import Steer

_BUDGETS = ("budget.total", "budget.optimize", "budget.iterations", "budget.tolerance")
_ONLY_RAISED = ("sensitivity.budget", "propagate.budget")
_SETTINGS = ("workers", "workers_per_level", *_BUDGETS, *_ONLY_RAISED)
_SOURCES = ("design", "designs", "data")
# These say how to read the request, and do not stay with the run.
_OPTIONS = ("levels", "table")
_KEYS = (*_SOURCES, *_SETTINGS, *_OPTIONS)


def steer_run(folder: Path, overrides: Sequence[Override]) -> None:
    """Of a sweep, every job takes the request, or none does."""
    run, keys = Run(folder), _checked_keys(overrides)
    steers = []
    for job in run.jobs:
        try:
            with display.input_warnings():
                steers.append((job, _request(job, overrides, keys)))
        except InputError as error:
            raise InputError(f"Job {job.path.name}: " * run.is_sweep + str(error)) from None
    for job, steer in steers:
        if steer:
            job.requests.add(steer, after=job.manifest.steered)
        name = f"Job {job.path.name}" if run.is_sweep else "The run"
        display.say(f"{name} gets {steer}.")
    if any(steer for _, steer in steers):
        display.say(_when(Run(folder)))


def _when(run: Run) -> str:
    """The status is read after the request is written, and a run that ends does the reverse."""
    if run.status == "running" and not run.requests.stop:
        later = ", or a job that is not running at its next start" * run.is_sweep
        return f"It is running, and takes that in a moment{later}."
    return f"It takes that when it goes on: {resume_command(run)}"


def _is_under(key: str, sections: Sequence[str]) -> bool:
    return any(key == section or key.startswith(f"{section}.") for section in sections)


def _checked_keys(overrides: Sequence[Override]) -> list[str]:
    keys = [key for o in overrides for key in flatten({o.key: o.value})]
    for key in keys:
        if not _is_under(key, _KEYS):
            raise InputError(
                f"{key} cannot be steered. {suggest(key, _KEYS)} "
                "A stopped run takes some other keys with resume=DIR."
            )
    if all(_is_under(key, _OPTIONS) for key in keys):
        raise InputError(
            "There is nothing to ask for. Give design={...}, designs=FILE, data=FILE, "
            "budget.total=N or workers=N."
        )
    return keys


def _request(run: Run, overrides: Sequence[Override], keys: Sequence[str]) -> Steer:
    """It is judged as the run will be once it has taken the requests before it."""
    _check_stage(run, keys)
    before = Study.from_config(with_settings(run.config, waiting_settings(run).values()))
    unset: dict[str, Any] = dict.fromkeys((*_SOURCES, "input"))
    config = as_literal(before.to_config() | unset)
    if run.manifest.command.searches:
        config["levels"] = [before.levels.target.name]
    apply_overrides(config, overrides)
    study = Study.from_config(resolved(config))
    entries = list(run.journal.entries)
    for earlier in waiting_requests(run).values():
        earlier = without_repeats(study, earlier, entries)
        entries += [Entry(-1, trial) for trial in earlier.trials]
        entries += [Entry(-1, result.trial, result) for result in earlier.results]
    asked = Steer(_settings(before, study), _trials(study, run), _results(study))
    steer = without_repeats(study, asked, entries)
    if repeats := len(asked.trials + asked.results) - len(steer.trials + steer.results):
        display.warn(f"{repeats} trial(s) or result(s) are left out, as the run has them already.")
    if run.manifest.command.searches:
        _check_budget(before, study, steer, entries)
    return steer


def _check_stage(run: Run, keys: Sequence[str]) -> None:
    command = run.manifest.command
    if run.manifest.status == "done" and not run.journal.started:
        raise InputError(f"{run.path} is a run of `{command.name}`, which evaluates nothing.")
    taken = ["workers", "workers_per_level"]
    taken += ["design", "designs"] if command.searches or command.takes_designs else []
    taken += ["data", *_BUDGETS] if command.searches else []
    taken += ["sensitivity.budget"] if command.analyses else []
    taken += ["propagate.budget"] if command.propagates else []
    for key in keys:
        if not _is_under(key, [*taken, *_OPTIONS]):
            raise InputError(
                f"{run.path} is a run of `{command.name}`, which cannot be given {key}. "
                f"It takes {', '.join(taken)}."
            )


def _settings(before: Study, study: Study) -> dict[str, Any]:
    old, new = (flatten(each.to_config()) for each in (before, study))
    changed = {key: new.get(key) for key in old | new if new.get(key) != old.get(key)}
    settings = {k: v for k, v in changed.items() if _is_under(k, _SETTINGS)}
    settings.pop("workers_per_level", None)  # An empty section, before or after.
    check_changes(*({key: config[key] for key in _ONLY_RAISED} for config in (old, new)))
    had_total, has_total = (each.config.budget.total is not None for each in (before, study))
    if had_total > has_total or (has_total and "budget.optimize" in settings):
        raise InputError("This run's budget is budget.total. Give that a new number.")
    return settings


def _trials(study: Study, run: Run) -> list[Trial]:
    if study.config.design is None and not study.config.designs:
        return []
    designs = sample_designs(study)
    if run.manifest.command.searches:
        for design in designs:
            _check_searched(study, design)
    return [
        Trial(design, level.name, study.levels.relative_cost(level.name), "steered")
        for level in study.chosen_levels
        for design in designs
    ]


def _check_searched(study: Study, design: Design) -> None:
    if fault := study.search_space.violation(study.searched(design)):
        raise InputError(f"The design is not in the space that the run searches: {fault}.")
    # No other kind is built, as its simulator may be on another machine.
    if study.kind == "table" and design not in (study.problem.candidates or [design]):
        raise InputError(f"The problem's table has no row for the design {design}.")


def _results(study: Study) -> list[Evaluation]:
    given = given_data(study, study.goals.outputs)
    for note in given.notes:
        display.warn(note)
    outside = sum(not study.may_recommend(result.trial) for result in given.evaluations)
    if outside and not study.under_scatter:
        display.warn(f"{outside} result(s) lie outside the space, and cannot be recommended.")
    return given.evaluations


def _check_budget(before: Study, study: Study, steer: Steer, entries: Sequence[Entry]) -> None:
    """It must pay for what has been started, the new trials, and any re-test that is to come."""
    budget, reserve = study.config.budget, study.robust.cost
    is_lowered = budget.whole < before.config.budget.whole
    # New results call for another re-test, if the run has had its own.
    if not (is_lowered or steer.trials or (steer.results and reserve)):
        return
    trials = [*(entry.trial for entry in entries), *steer.trials]
    if not any(entry.number >= 0 for entry in entries) and budget.total is not None:
        trials.append(Trial({}, "", 1.0))  # The least that an initial design costs.
    amount = budget.optimize if budget.total is None else budget.total
    needed = max(amount - budget.left(trials), 1) + reserve
    if needed > amount + COST_TOLERANCE:
        what = "what the run has spent or begun" + " and these trials" * bool(steer.trials)
        raise InputError(
            f"{budget.key}={amount:g} does not pay for {what}{', with a re-test' * bool(reserve)}. "
            f"Give {budget.key}={math.ceil(needed - COST_TOLERANCE)} or more in the same command."
        )

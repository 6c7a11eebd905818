"""`mfbo status`: the runs in a folder, and how far each has come."""

import os
from collections.abc import Sequence
from pathlib import Path

from mfbo_cli import display
from mfbo_cli.config.study import Study
from mfbo_cli.errors import InputError
from mfbo_cli.jobs.execute import resume_command
from mfbo_cli.runs.folder import OUTPUTS, Run, find_runs
from mfbo_cli.runs.tally import Tally


def show_status(roots: Sequence[Path]) -> None:
    for root in roots:
        if not root.is_dir():
            raise InputError(f"There is no folder {root}.")
    runs = [run for root in roots or [OUTPUTS] for run in find_runs(root)]
    if not runs:
        display.say(f"There are no runs in {', '.join(map(str, roots or [OUTPUTS]))}.")
        return
    headers = ["folder", "stage", "status", "evaluated", "failed", "pending", "cost", "best"]
    display.show_table(headers, [_row(job) for run in runs for job in run.jobs])
    if stopped := [run for run in runs if run.status in ("killed", "interrupted")]:
        display.say(f"To continue the last one that was stopped: {resume_command(stopped[-1])}")


def _row(run: Run) -> tuple[object, ...]:
    start = (os.path.relpath(run.path), run.manifest.stage)
    try:
        study, journal = Study.from_config(run.config), run.journal
        tally = Tally.of(run, study.goals, study.levels.target.name)
    except InputError:
        return (*start, "unreadable", *[None] * 5)
    if not journal.started:
        return (*start, run.status, *[None] * 5)
    total = sum(entry.trial.cost for entry in journal.entries)
    if run.manifest.stage == "optimize":
        total = study.config.budget.whole
    counts = (tally.finished, tally.failed, len(journal.unfinished))
    return (*start, run.status, *counts, f"{tally.spent:.6g} of {total:.6g}", tally.best_text)

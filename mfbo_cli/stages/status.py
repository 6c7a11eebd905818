"""`mfbo status`: the runs in a folder, and how far each has come."""

import os
import re
import time
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from mfbo_cli import display
from mfbo_cli.config.study import Study
from mfbo_cli.design.repeats import repeats_of
from mfbo_cli.errors import InputError
from mfbo_cli.evaluation.driver import evaluation_folder
from mfbo_cli.evaluation.journal import Entry
from mfbo_cli.jobs.execute import resume_command
from mfbo_cli.jobs.steering import budget_of, waiting_requests
from mfbo_cli.runs.activity import Activity
from mfbo_cli.runs.folder import OUTPUTS, Run, find_runs
from mfbo_cli.runs.tally import Tally

_BEST_SHOWN = 5
_REASONS_SHOWN = 10
_OUT_SHOWN = 12
_WATCH_SECONDS = 2.0
_NUMBER = re.compile(r"\d*\.\d+(e[-+]?\d+)?|\d{4,}")


def show_status(roots: Sequence[Path], watch: bool = False) -> None:
    """With `watch`, again at each change, until nothing runs any more."""
    for root in roots:
        if not root.is_dir():
            raise InputError(f"There is no folder {root}.")
    shown = None
    while True:
        runs = [run for root in roots or [OUTPUTS] for run in find_runs(root)]
        if not runs:
            display.say(f"There are no runs in {', '.join(map(str, roots or [OUTPUTS]))}.")
            return
        states = [_state(job) for run in runs for job in dict.fromkeys([run, *run.jobs])]
        if states != shown:
            if watch and not display.clear_screen():
                display.say(time.strftime("\n%Y-%m-%d %H:%M:%S"))
            _show(runs, in_detail=bool(roots) or watch)
            shown = states
        if not watch or not any(status == "running" for status, _ in states):
            return
        time.sleep(_WATCH_SECONDS)


def _state(run: Run) -> tuple[str, list[int]]:
    files = [run.path / name for name in ("journal.jsonl", "workers.json", "requests")]
    return run.status, [file.stat().st_mtime_ns for file in files if file.exists()]


def _show(runs: Sequence[Run], in_detail: bool) -> None:
    headers = ["folder", "stage", "status", "evaluated", "failed", "pending", "cost", "best"]
    rows = [_row(job) for run in runs for job in run.jobs]
    display.show_table(headers, rows)
    if in_detail and len(runs) == 1 and not runs[0].is_sweep and "unreadable" not in rows[0]:
        _show_best(runs[0], Study.from_config(runs[0].config))
        _show_failures(runs[0])
    for run in runs:
        for job in dict.fromkeys([run, *run.jobs]):
            if len(runs) == 1 or job.status == "running":
                _show_workers(job, named=len(rows) > 1)
    if stopped := [run for run in runs if run.status in ("killed", "interrupted", "stopped")]:
        display.say(f"To continue the last one that was stopped: {resume_command(stopped[-1])}")


def _row(run: Run) -> tuple[object, ...]:
    start = (os.path.relpath(run.path), run.manifest.stage)
    try:
        study, journal = Study.from_config(run.config), run.journal
        tally = Tally.of(run, study.goals, study.levels.target.name, study.may_recommend)
    except InputError:
        return (*start, "unreadable", *[None] * 5)
    if not journal.started:
        return (*start, run.status, *[None] * 5)
    total = budget_of(study, run.manifest.command) or sum(e.trial.cost for e in journal.entries)
    counts = (tally.finished, tally.failed, len(journal.unfinished))
    return (*start, run.status, *counts, f"{tally.spent:.6g} of {total:.6g}", tally.best_text)


def _show_best(run: Run, study: Study) -> None:
    """By the first objective, among the feasible results of the target level."""
    goals, target = study.goals, study.levels.target.name
    entries = {id(e.evaluation): e for e in run.journal.entries if not e.retest}
    searched = (e for e in run.journal.evaluations if id(e) in entries)
    rows = []
    for result in study.ranking(searched).by_first_objective()[:_BEST_SHOWN]:
        entry = entries[id(repeats_of(result)[0])]
        values = [result.outputs[name] for name in goals.outputs]
        shown = study.space.shown(entry.trial.design)
        design = [shown.get(name) for name in study.space.names]
        rows.append((entry.id, *values, *design, _folder(run, entry)))
    if rows:
        display.say(f"\nThe best designs at level '{target}':", "bold")
        display.show_table(["id", *goals.outputs, *study.space.names, "folder"], rows)


def _show_failures(run: Run) -> None:
    """Reasons that differ only in their figures count as one."""
    groups = defaultdict(list)
    for entry in run.journal.entries:
        if entry.evaluation and (reason := entry.evaluation.error):
            groups[_NUMBER.sub("#", reason)].append((_folder(run, entry) or entry.id, reason))
    common = sorted(groups.values(), key=len, reverse=True)
    if common:
        display.say("\nFailures:", "bold")
        rows = [(len(group), *group[-1]) for group in common[:_REASONS_SHOWN]]
        if rest := sum(map(len, common[_REASONS_SHOWN:])):
            rows.append((rest, "", "other reasons; see evaluations.csv"))
        display.show_table(["count", "latest", "reason"], rows)


def _show_workers(run: Run, named: bool) -> None:
    activity, lines = Activity.read(run), []
    if run.status == "running" and activity.workers:
        lines.append(activity.workers[0].upper() + activity.workers[1:])
        if out := activity.out:
            more = f" and {len(out) - _OUT_SHOWN} more" if len(out) > _OUT_SHOWN else ""
            lines.append(f"Handed out: {', '.join(out[:_OUT_SHOWN])}{more}")
    if run.status == "running" and run.requests.stop:
        lines.append("Asked to stop, so nothing more starts.")
    with suppress(InputError):  # Its row says that the journal is unreadable.
        lines += [f"Request {n} waits: {steer}" for n, steer in waiting_requests(run).items()]
    if activity.reruns:
        lines.append(f"Run again, uncharged: {activity.reruns}, last because {activity.last_loss}")
    if run.manifest.error:
        lines.append(f"Stopped by: {run.manifest.error}")
    if lines:
        display.say("\n".join([f"\n{os.path.relpath(run.path)}" if named else "", *lines]))


def _folder(run: Run, entry: Entry) -> str:
    """Empty for a result that was not computed here, such as one from the cache."""
    folder = evaluation_folder(run.path, entry)
    if folder.exists():
        return os.path.relpath(folder)
    has_cases = any(folder.parent.glob(f"{folder.name}.*"))
    return f"{os.path.relpath(folder)}.*" if has_cases else ""

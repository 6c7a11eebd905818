"""`mfbo stop`: ask a run, or each job of a sweep, to end in good order."""

import time
from collections.abc import Sequence
from pathlib import Path

from mfbo_cli import display
from mfbo_cli.jobs.execute import resume_command
from mfbo_cli.runs.activity import Activity
from mfbo_cli.runs.folder import Run
from mfbo_cli.system import typed

_POLL_SECONDS = 0.5


def stop_runs(folders: Sequence[Path], now: bool = False, wait: bool = False) -> None:
    """With `wait`, return once they have ended."""
    runs = [Run(folder) for folder in folders]
    for run in runs:
        is_going = _is_going(run)
        for job in [run, *run.jobs] if run.is_sweep else [run]:
            # One that looks killed may be on a machine whose locks are not seen from here.
            if is_going or job.manifest.status in ("queued", "running"):
                job.requests.ask_to_stop("now" if now else "soon")
        display.say(_answer(run, now) if is_going else f"{run.path} is not running: {run.status}.")
    while wait and any(run.requests.stop and _is_going(Run(run.path)) for run in runs):
        time.sleep(_POLL_SECONDS)


def _is_going(run: Run) -> bool:
    """A sweep's jobs may outlive the process that launched them."""
    return run.is_live() or any(job.status == "running" for job in run.jobs)


def _answer(run: Run, now: bool) -> str:
    going_on = f"To go on later: {resume_command(run)}"
    if now:
        return f"{run.path} stops now, and ends the evaluations that are running.\n{going_on}"
    out = sum(len(Activity.read(job).out) for job in run.jobs)
    return (
        f"{run.path} starts nothing more, and stops when the {f'{out} ' * bool(out)}running "
        "evaluation(s) have finished.\n"
        f"To end them instead: {typed('mfbo', 'stop', '--now', run.path)}\n{going_on}"
    )

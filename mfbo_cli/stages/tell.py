"""`mfbo tell`: record the results of the designs that `mfbo ask` gave."""

import math
import shlex
from pathlib import Path

from mfbo_cli import display
from mfbo_cli.config.study import Study
from mfbo_cli.design.trials import Evaluation
from mfbo_cli.errors import InputError
from mfbo_cli.jobs.job import Job
from mfbo_cli.tables.results import read_answers

PENDING_NAME = "pending.csv"


def check(study: Study) -> None:
    if study.kind != "manual":
        raise InputError(
            f"ask and tell are for problem.kind: manual, not {study.kind}. Use `mfbo optimize`."
        )


def run(job: Job) -> None:
    check(job.study)
    sheet = job.answers or job.run.path / PENDING_NAME
    if not record(job, sheet):
        display.say(f"{sheet} has no new result.")
    job.write_evaluations()
    waiting = len(job.run.journal.unfinished)
    display.say(f"{waiting} still pending. Next: mfbo ask {shlex.quote(str(job.run.path))}")
    job.run.manifest.status = "waiting"


def record(job: Job, sheet: Path) -> int:
    """Journal the sheet's new results, or none of them if any row is wrong."""
    study, journal = job.study, job.run.journal
    entries = {entry.id: entry for entry in journal.entries}
    new = []
    for label, answer in read_answers(
        sheet, study.problem.outputs or (), study.config.table
    ).items():
        if label not in entries:
            raise InputError(f"{sheet}: id {label} was never asked for. Correct it, or remove it.")
        entry = entries[label]
        if isinstance(answer, str):
            evaluation = Evaluation(entry.trial, error=answer)
        else:
            evaluation = Evaluation(entry.trial, answer)
        if entry.evaluation is None:
            new.append((entry, evaluation))
        elif not _same(entry.evaluation, evaluation):
            raise InputError(
                f"{sheet}: id {label} already has another result, which is kept. Remove the row. "
                "To correct a result, start a new run with data= and a mended evaluations.csv."
            )
    for entry, evaluation in new:
        journal.finish(entry, evaluation)
    if new:
        display.say(f"Recorded {len(new)} result(s).")
    return len(new)


def _same(first: Evaluation, second: Evaluation) -> bool:
    return first.outputs.keys() == second.outputs.keys() and all(
        math.isclose(value, second.outputs[name]) for name, value in first.outputs.items()
    )

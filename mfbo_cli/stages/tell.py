"""`mfbo tell`: record the results of the designs that `mfbo ask` gave."""

import math
from pathlib import Path

from mfbo_cli import display
from mfbo_cli.config.study import Study
from mfbo_cli.design.trials import Evaluation, Trial
from mfbo_cli.design.variables import short_text
from mfbo_cli.errors import InputError
from mfbo_cli.jobs.job import Job
from mfbo_cli.system import typed
from mfbo_cli.tables.answers import read_sheet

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
    display.say(f"{waiting} still pending. Next: mfbo ask {typed(job.run.path)}")
    job.run.manifest.status = "waiting"


def record(job: Job, sheet: Path) -> int:
    """Journal the sheet's new results, or none of them if any row is wrong."""
    study, journal = job.study, job.run.journal
    entries = {entry.id: entry for entry in journal.entries}
    asked = {label: entry.trial for label, entry in entries.items()}
    outputs = study.problem.outputs or ()
    told = read_sheet(sheet, asked, study.space, study.levels, outputs, study.config.table)
    new = []
    for label, result in told.items():
        entry, evaluation = entries[label], study.completed(result)
        if entry.evaluation is None:
            new.append((entry, evaluation))
        elif not _same(entry.evaluation, evaluation):
            raise InputError(
                f"{sheet}: id {label} already has another result, which is kept. Remove the row. "
                "To correct a result, start a new run with data= and a mended evaluations.csv."
            )
    for entry, evaluation in new:
        journal.finish(entry, evaluation)
        if evaluation.trial != asked[entry.id]:
            job.note(_as_run(study, entry.id, asked[entry.id], evaluation.trial))
    for entry, evaluation in new:
        if evaluation.ok and (gaps := [name for name in outputs if not evaluation.has(name)]):
            job.note(f"Id {entry.id} has no {' or '.join(gaps)}, which counts as not measured.")
        if evaluation.error and told[entry.id].ok:
            job.note(
                f"Id {entry.id} counts as a failure, as {evaluation.error.rstrip('.')}. "
                "Its numbers are kept in evaluations.csv."
            )
    if new:
        display.say(f"Recorded {len(new)} result(s).")
    return len(new)


def _as_run(study: Study, label: int, asked: Trial, ran: Trial) -> str:
    was, now = ({**trial.design, "level": trial.level} for trial in (asked, ran))
    changes = [
        f"{name} = {short_text(value)} (asked: {short_text(was[name])})"
        for name, value in now.items()
        if value != was[name]
    ]
    fault = study.space.violation(ran.design)
    outside = f" It cannot be recommended, as {fault}." if fault else ""
    return f"Id {label} is recorded as it was run: {', '.join(changes)}.{outside}"


def _same(first: Evaluation, second: Evaluation) -> bool:
    ours, theirs = (each.outputs or each.rejected for each in (first, second))
    if any(points != second.curves.get(name, points) for name, points in first.curves.items()):
        return False
    return (first.trial, first.ok) == (second.trial, second.ok) and all(
        math.isclose(value, theirs.get(name, value)) for name, value in ours.items()
    )

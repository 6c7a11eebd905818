"""`mfbo ask`: the next designs of a study whose results come from a lab or a queue."""

from contextlib import suppress

from mfbo_cli import display
from mfbo_cli.config.study import Study
from mfbo_cli.design.columns import RESERVED_COLUMNS, design_cells, design_columns, output_column
from mfbo_cli.design.levels import settings_text
from mfbo_cli.errors import InputError
from mfbo_cli.evaluation.journal import Entry
from mfbo_cli.jobs.job import Job
from mfbo_cli.jobs.journaled import held_space
from mfbo_cli.stages import optimize, tell
from mfbo_cli.system import IS_WINDOWS, typed
from mfbo_cli.tables.write import write_table


def check(study: Study) -> None:
    tell.check(study)
    if study.robust.enabled:
        raise InputError(
            "robust.enabled needs a simulator that takes a seed, not a manual problem."
        )
    optimize.check_any_search(study)


def run(job: Job) -> None:
    study, journal = job.study, job.run.journal
    tell.check(study)
    sheet = job.run.path / tell.PENDING_NAME
    # The sheet is about to be replaced, so keep whatever has been typed into it.
    if sheet.exists():
        tell.record(job, sheet)
    search = optimize.search_of(job, job.held)
    size = 1 if study.config.workers == "auto" else study.config.workers
    batch = _pending_with_held_values(job)
    while len(batch) < size and (entry := search.propose(journal.unfinished)):
        batch.append(entry)
    job.write_evaluations()
    if job.held and not journal.unfinished:
        search = optimize.search_of(job)
        if search.optimizer.ask():
            raise InputError(
                f"No new design is worth trying with {settings_text(job.held)}, though budget is "
                "left. Hold other values, or none."
            )
    if not journal.unfinished:
        with suppress(FileNotFoundError, PermissionError):  # It may still be open in Excel.
            sheet.unlink()
        display.say("The budget is spent.")
        optimize.conclude(job, search)
        return
    outputs = [output_column(name, study.space) for name in study.problem.outputs or ()]
    taken = {*outputs, *RESERVED_COLUMNS}
    settings = {
        name: None for level in study.levels for name in level.settings if name not in taken
    }
    columns = ["id", *design_columns(study.space), "level", *settings]
    rows = [
        {name: study.levels[entry.trial.level].settings.get(name) for name in settings}
        | {
            "id": entry.id,
            **design_cells(study.space, entry.trial.design),
            "level": entry.trial.level,
        }
        for entry in journal.unfinished
    ]
    try:
        # What was typed into a copy beside it would never be read.
        write_table(sheet, [*columns, *outputs, "status", "error"], rows, may_wait=False)
    except PermissionError:
        if not IS_WINDOWS:
            raise
        raise InputError(f"{sheet} is open in another program. Close it, and ask again.") from None
    headers = ["id", *map(study.space.label, study.space.all_names), "level", *settings]
    display.show_table(headers, ([row[column] for column in columns] for row in rows))
    if job.held:
        _say_held(job, [entry.id for entry in batch], size)
    for case, own in study.cases.items():
        display.say(f"Run each in case '{case}'{f', with {settings_text(own)}' if own else ''}.")
    wanted = [f"{name} ({study.units[name]})" if name in study.units else name for name in outputs]
    display.say(
        f"Fill in {', '.join(wanted)} in {sheet} (or `failed` under status), and correct any value "
        f"that was run otherwise. Then run: mfbo tell {typed(job.run.path)}"
    )
    job.run.manifest.status = "waiting"


def _pending_with_held_values(job: Job) -> list[Entry]:
    pending, fixed = job.run.journal.unfinished, held_space(job.study, job.held).fixed
    return [e for e in pending if all(e.trial.design[name] == fixed[name] for name in job.held)]


def _say_held(job: Job, batch: list[int], size: int) -> None:
    setting = settings_text(job.held)
    if others := [str(entry.id) for entry in job.run.journal.unfinished if entry.id not in batch]:
        display.warn(f"Id {', '.join(others)}: the baseline or an earlier batch, not {setting}.")
    if len(batch) < size:
        display.warn(
            f"{len(batch)} of the {size} designs have {setting}. Further ones need the pending "
            "results, more budget, or another setting."
        )

"""`mfbo check`: validate a study, try one cheap evaluation, and estimate the cost."""

import os
from pathlib import Path

from mfbo_cli import display
from mfbo_cli.config.study import Study
from mfbo_cli.design.cases import in_case
from mfbo_cli.design.governing import governing_lines
from mfbo_cli.design.levels import settings_text
from mfbo_cli.design.misfit import MISFIT, Measured
from mfbo_cli.design.space import Space
from mfbo_cli.design.trials import Evaluation, Trial
from mfbo_cli.design.variables import short_text
from mfbo_cli.errors import RunError
from mfbo_cli.evaluation.driver import evaluation_folder
from mfbo_cli.evaluation.journal import Entry, curves_path
from mfbo_cli.jobs.job import Job
from mfbo_cli.jobs.sources import given_data, one_design, sample_designs
from mfbo_cli.problems.base import Request
from mfbo_cli.problems.table import TableProblem
from mfbo_cli.runs.folder import OUTPUTS, find_runs
from mfbo_cli.stages import ask, optimize, simulate
from mfbo_cli.tables.account import accounts


def check(study: Study) -> None:
    if study.kind == "manual":
        ask.check(study)
    else:
        searches = study.goals.objectives or study.only_explores
        (optimize if searches and study.space.dimension else simulate).check(study)


def run(job: Job) -> None:
    study = job.study
    _show_study(study)
    _show_tables(study)
    if study.kind == "manual":
        display.say("The study is valid. Its results come from you: start with `mfbo ask`.")
        return
    evaluation = _try_one(job)
    _show_outputs(job, evaluation)
    if (curves := curves_path(job.run.path, job.run.journal.entries[0])).exists():
        ranges = ((name, len(c), min(c), max(c)) for name, c in evaluation.curves.items())
        display.show_table(["curve", "points", "lowest", "highest"], ranges)
        display.say(f"Its curves are in {curves}")
    _show_cost(job, evaluation)
    display.say("The study is ready.")


def _show_study(study: Study) -> None:
    space = study.space
    rows = [(name, _described(space, name), space.units.get(name)) for name in space.all_names]
    display.show_table(["variable", "values", "unit" * bool(space.units)], rows)
    for rule in space.constraints:
        display.say(f"Every design meets: {rule}")
    levels = [
        (
            level.name,
            "measured" if level.measured else study.levels.relative_cost(level.name),
            settings_text(level.settings),
        )
        for level in study.levels
    ]
    display.show_table(["level", "cost", "settings"], levels)
    if study.cases:
        cases = [(case, settings_text(own)) for case, own in study.cases.items()]
        display.show_table(["case", "settings"], cases)
    if misfit := study.goals.misfit:
        columns = ["measurement", "output", "points", "lowest", "highest", "x from", "to"]
        display.show_table(columns, map(_measured_row, misfit.measurements))
    for objective in study.goals.objectives:
        subject = f"the {objective.statistic}" if study.under_scatter else objective.name
        if objective.goal == "target":
            display.say(f"Objective: bring {subject} to {objective.value:g}")
        else:
            display.say(f"Objective: {objective.goal}imise {subject}")
    for limit in study.goals.constraints:
        ends = ((">=", limit.min), ("<=", limit.max))
        rule = " and ".join(f"{sign} {end:g}" for sign, end in ends if end is not None)
        if study.under_scatter:
            share = limit.reliability
            rule += f", for {100 * share:g}% of the parts" if share else ", on average"
        display.say(f"Constraint: {limit.name} {rule}")


def _measured_row(each: Measured) -> list[object]:
    ends = each.places[[0, -1]] if each.x else (None, None)
    return [each.label, each.y, len(each.values), each.values.min(), each.values.max(), *ends]


def _show_tables(study: Study) -> None:
    """Read the user's tables once more, to say what is taken from each."""
    with accounts() as read:
        if study.config.designs:
            sample_designs(study)
        if study.config.data and Path(study.config.data).is_file():
            given_data(study, study.goals.outputs)
    if isinstance(study.problem, TableProblem):
        read += study.problem.accounts
    for account in read:
        display.say(account)


def _described(space: Space, name: str) -> str:
    variable = space.described.get(name)
    if name in space.formulas:
        return f"= {space.formulas[name]}"
    text = f"fixed at {short_text(space.fixed[name])}" if name in space.fixed else str(variable)
    text += f", scatter {space.scatter[name]}" if name in space.scatter else ""
    return f"{text}, when {variable.when}" if variable and variable.when else text


def _try_one(job: Job) -> Evaluation:
    study, level = job.study, job.study.levels.names[0]
    design = (study.problem.candidates or [one_design(study, study.config.design or {})])[0]
    shown = study.space.shown(design).items()
    values = ", ".join(
        f"{name} = {short_text(value)}" for name, value in shown if value is not None
    )
    display.say(f"Trying {values} at level '{level}'.")
    if not job.run.journal.started:
        job.start([Entry(0, Trial(design, level, study.levels.relative_cost(level)))])
    entry = job.run.journal.entries[0]
    folders = [evaluation_folder(job.run.path, entry, c) for c in study.cases or [None]]
    try:
        simulate.evaluate(job)
    except RunError:
        if entry.evaluation is None:
            raise
    if entry.evaluation is None or entry.evaluation.error:
        kept = ", ".join(str(folder) for folder in folders if folder.exists())
        files = f" Its files and logs are in {kept}" if kept else ""
        raise RunError(f"The trial evaluation failed, for the reason above.{files}")
    return entry.evaluation


def _show_outputs(job: Job, evaluation: Evaluation) -> None:
    """Each value with where it came from, so that a wrong column is seen before it costs."""
    study, trial = job.study, evaluation.trial
    sources = {name: f"= {text}" for name, text in study.goals.derived.items()}
    sources |= {MISFIT: "the measurements"} if study.goals.misfit else {}
    read: list[str] = []
    for level in study.levels[trial.level].in_cases(study.cases):
        if folder := _folder_of_trial(job, level.case):
            with accounts() as said:
                found = study.problem.evidence(Request(trial.design, level), folder)
            sources = {in_case(level.case, name): text for name, text in found.items()} | sources
            case = f"{level.case}: " if level.case else ""
            read += [case + account.removeprefix(f"{folder}{os.sep}") for account in said]
    rows = [(name, value, sources.get(name)) for name, value in evaluation.outputs.items()]
    display.show_table(["output", "value", "from" * bool(sources)], rows)
    for line in (*dict.fromkeys(read), *governing_lines(study.goals, evaluation)):
        display.say(line)


def _folder_of_trial(job: Job, case: str | None) -> Path | None:
    """This run's, or that of an earlier check which paid for the same evaluation."""
    mark, entry = job.run.manifest.fingerprint, job.run.journal.entries[0]
    if (own := evaluation_folder(job.run.path, entry, case)).exists():
        return own
    earlier = (run for run in find_runs(OUTPUTS) if run.manifest.command.rehearses)
    folders = (
        evaluation_folder(r.path, entry, case) for r in earlier if r.manifest.fingerprint == mark
    )
    return next((folder for folder in [*folders][::-1] if folder.exists()), None)


def _show_cost(job: Job, evaluation: Evaluation) -> None:
    study, config = job.study, job.study.config
    seconds = evaluation.seconds or 0.0
    per_target = seconds / evaluation.trial.cost
    designs = len(sample_designs(study))
    sample = designs * sum(study.levels.relative_cost(level.name) for level in study.chosen_levels)
    costs = {"simulate, sensitivity": sample}
    if budget := config.sensitivity.spendable:
        costs = {"simulate": sample, "sensitivity, at most": budget}
    costs["optimize, calibrate" if study.goals.misfit else "optimize"] = config.budget.whole
    display.say(
        f"It took {display.duration(seconds)}, so by the stated costs one evaluation of the "
        f"target level takes about {display.duration(per_target)}."
    )
    rows = [(stage, cost, display.duration(cost * per_target)) for stage, cost in costs.items()]
    display.show_table(["stage", "target evaluations", "simulator time on one worker"], rows)

"""The answer of a run: `recommendation.json`, the front, and the table on screen."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from mfbo_cli import display
from mfbo_cli.config.study import Study
from mfbo_cli.design.governing import governing_cases, governing_lines
from mfbo_cli.design.repeats import half_width, measured, repeats_of
from mfbo_cli.design.space import Design
from mfbo_cli.design.trials import Evaluation
from mfbo_cli.errors import RunError
from mfbo_cli.files import write_json
from mfbo_cli.jobs.job import Job
from mfbo_cli.runs.baseline import against_baseline, baseline_result, mean_at
from mfbo_cli.runs.results import write_evaluations
from mfbo_cli.tables.write import write_table

_FRONT_ROWS_SHOWN = 15


def recommend(job: Job, design: Design, outputs: Mapping[str, float], **details: Any) -> None:
    study = job.study
    objectives = [objective.name for objective in study.goals.objectives]
    is_search = job.run.manifest.command.searches
    accepted = dict(study.problem.accepted_ranges or {}) if is_search else {}
    if accepted:
        # For the report, which must not build a user's problem.
        details["accepted_ranges"] = accepted
    result = mean_at(study, job.run.journal.evaluations, design) if study.cases else None
    if governing := governing_cases(study.goals, result):
        details["governing"] = governing
    write_answer(job, design=design, value=outputs[objectives[0]], outputs=dict(outputs), **details)
    display.say(f"Recommended design, as evaluated at level '{study.levels.target.name}':", "bold")
    baseline = baseline_result(study, job.run.journal.evaluations)
    columns: dict[str, dict[str, Any]] = {
        "value": study.space.shown(design) | _goal_values(study, outputs)
    }
    if baseline and design != study.space.baseline_design:
        columns["baseline"] = study.space.shown(baseline.trial.design)
        columns["baseline"] |= _goal_values(study, baseline.outputs)
    if study.units:
        columns["unit"] = study.units
    rows = [[name, *(column.get(name) for column in columns.values())] for name in columns["value"]]
    display.show_table(["name", *columns], rows)
    for line in (
        *governing_lines(study.goals, result),
        *against_baseline(study, baseline, outputs, design),
    ):
        display.say(line)
    if is_search and (met := study.movable_bounds(design, accepted)):
        display.say(f"It has {', '.join(met)}. Wider bounds may hold a better design.")


def recommend_result(job: Job, result: Evaluation) -> None:
    """With the interval of its mean, if it was repeated or states an error."""
    name = job.study.goals.objectives[0].name
    value, count = result.outputs[name], len(measured(result, name))
    if (margin := half_width(result, name)) is None:
        recommend(job, result.trial.design, result.outputs)
        return
    interval = [value - margin, value + margin]
    recommend(job, result.trial.design, result.outputs, interval=interval, seeds=count)
    basis = f"is the mean of {count} repeats" if count > 1 else "has a stated error"
    display.say(f"Its {name} {basis}: the 95% interval is {interval[0]:.6g} to {interval[1]:.6g}.")


def _goal_values(study: Study, outputs: Mapping[str, float]) -> dict[str, float]:
    return {name: outputs[name] for name in study.goals.outputs if name in outputs}


def recommend_nothing(job: Job) -> None:
    """Constraints that nothing meets are a finding. A target level that never worked is a fault."""
    target = job.study.levels.target.name
    results = [e for e in job.run.journal.evaluations if e.trial.level == target]
    if not any(evaluation.ok for evaluation in results):
        reason = f" The last failure: {results[-1].error}" if results else ""
        raise RunError(f"No evaluation at the target level '{target}' succeeded.{reason}")
    if job.study.only_explores:
        return
    write_answer(job, design=None, value=None, outputs=None)
    if not any(set(job.study.goals.outputs) <= set(e.outputs) for e in results):
        job.note(
            f"No design has all its outputs measured at level '{target}', so none is recommended."
        )
        return
    job.note(
        f"No feasible design was found at level '{target}', so there is no recommendation. "
        f"Loosen the constraints, or raise {job.study.config.budget.key}."
    )


def write_front(job: Job) -> None:
    study, journal = job.study, job.run.journal
    ranking = study.ranking(journal.evaluations)
    members = ranking.front()
    by_first = {id(repeats_of(member)[0]): member for member in members}
    entries = [
        replace(entry, evaluation=by_first[id(entry.evaluation)])
        for entry in journal.entries
        if id(entry.evaluation) in by_first
    ]
    write_evaluations(job.run.path / "pareto.csv", study.space, entries, study.goals.outputs)
    history = ranking.hypervolume_history(journal.evaluations)
    rows = ({"cost": cost, "hypervolume": volume} for cost, volume in history)
    write_table(job.run.path / "hypervolume.csv", ["cost", "hypervolume"], rows)
    stride = math.ceil(len(members) / _FRONT_ROWS_SHOWN) or 1
    part = f" One in {stride} of them:" if stride > 1 else ""
    display.say(f"The front has {len(members)} design(s), all in pareto.csv.{part}")
    names, outputs = study.space.names, study.goals.outputs
    display.show_table(
        [*names, *outputs],
        (
            [*map(study.space.shown(e.trial.design).get, names), *map(e.outputs.get, outputs)]
            for e in members[::stride]
        ),
    )
    _note_references(job, members)


def _note_references(job: Job, front: Sequence[Evaluation]) -> None:
    limits = {
        goal: goal.reference for goal in job.study.goals.objectives if goal.reference is not None
    }
    is_met = (all(g.gain(e.outputs[g.name]) > g.gain(x) for g, x in limits.items()) for e in front)
    if front and not any(is_met):
        named = " and ".join(f"{goal.name} {reference:g}" for goal, reference in limits.items())
        job.note(
            f"No design is within the reference, {named}, which is the worst of interest. So the "
            "hypervolume is 0, and the recommendation is only the most balanced of the rest. "
            f"Loosen the reference, or raise {job.study.config.budget.key}."
        )


def write_answer(job: Job, **answer: Any) -> None:
    study = job.study
    spent = sum(evaluation.trial.cost for evaluation in job.run.journal.evaluations)
    common: dict[str, Any] = {
        "objective": study.goals.objectives[0].name,
        "level": study.levels.target.name,
        # Rounded, so that ten trials at 0.1 do not read as more than a budget of 1.
        "cost_spent": round(spent, 9),
        "feasible": answer["design"] is not None,
    }
    if answer["design"] and (inactive := study.space.inactive(answer["design"])):
        common["inactive"] = inactive
    if study.units:
        common["units"] = study.units
    baseline = baseline_result(study, job.run.journal.evaluations)
    if baseline and "baseline" not in answer:
        if answer["design"] == study.space.baseline_design:
            baseline = replace(baseline, outputs=answer["outputs"])
        common["baseline"] = {
            "design": study.space.baseline_design,
            "value": baseline.outputs.get(study.goals.objectives[0].name),
            "outputs": dict(baseline.outputs),
            "feasible": baseline.ok and study.goals.feasible(baseline.outputs),
        }
    write_json(job.run.path / "recommendation.json", answer | common)

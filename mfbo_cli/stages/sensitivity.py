"""`mfbo sensitivity`: Sobol' indices per level, and advice for the next stage."""

import re
from collections.abc import Sequence
from dataclasses import asdict, replace

from mfbo_cli import display
from mfbo_cli.config.study import Study
from mfbo_cli.design.ranking import Ranking
from mfbo_cli.design.space import Design
from mfbo_cli.design.trials import Evaluation
from mfbo_cli.errors import InputError, suggest
from mfbo_cli.evaluation.journal import Entry
from mfbo_cli.jobs.budgeted_indices import (
    Spending,
    analyse_again,
    check_budget,
    has_budgeted_data,
    spend_budget,
)
from mfbo_cli.jobs.indices import found_outputs, results_by_level, show_indices, write_indices
from mfbo_cli.jobs.job import Job
from mfbo_cli.jobs.sampled_indices import analyse_sample, check_sample, level_counts, usable_data
from mfbo_cli.jobs.sources import sample_designs
from mfbo_cli.problems.specimen import has_specimen
from mfbo_cli.runs.results import write_samples
from mfbo_cli.sensitivity.advice import advise, cautions
from mfbo_cli.sensitivity.analysis import Analysis
from mfbo_cli.sensitivity.inputs import check_independent
from mfbo_cli.sensitivity.levels import agreement
from mfbo_cli.stages import simulate
from mfbo_cli.system import typed

# Overrides that belong to this stage alone, and are left out of the command for the next.
_OWN_KEYS = ("sampler", "sensitivity", "levels", "designs", "data", "input", "table")


def check(study: Study) -> None:
    settings = study.config.sensitivity
    for level in settings.n:
        if level not in study.levels.names:
            advice = suggest(level, study.levels.names)
            raise InputError(f"sensitivity.n: there is no level '{level}'. {advice}")
    check_independent(study.space)
    if settings.budget is not None:
        check_budget(study)
    elif not has_budgeted_data(study):
        check_sample(study)


def run(job: Job) -> None:
    study, journal, settings = job.study, job.run.journal, job.study.config.sensitivity
    if settings.budget is not None:
        analyses, spending = spend_budget(job)
        _conclude(job, analyses, "resume with a larger sensitivity.budget", spending)
        return
    if not journal.started:
        _plan(job)
    if journal.unfinished:
        simulate.evaluate(job)
    else:
        job.write_evaluations()
    if has_budgeted_data(study):
        _conclude(job, analyse_again(job), "resume the run that drew them, with a larger budget")
        return
    evaluations = list(map(study.completed, journal.evaluations))
    by_level, outputs = results_by_level(study, evaluations), found_outputs(study, evaluations)
    found = analyse_sample(job, by_level, outputs)
    _conclude(job, [replace(analysis, tolerance=settings.tolerance) for analysis in found])


def _plan(job: Job) -> None:
    study = job.study
    if not study.config.data:
        simulate.plan(job, sample_designs(study), level_counts(study))
        return
    data = usable_data(study)
    for note in data.notes:
        job.note(note)
    given = data.evaluations
    designs = {study.space.key(e.trial.design): e.trial.design for e in given}
    ids = {key: label for label, key in enumerate(designs)}
    write_samples(job.run.path / "samples.csv", study.space, enumerate(designs.values()))
    job.start([Entry(ids[study.space.key(e.trial.design)], e.trial, e) for e in given])


def _conclude(
    job: Job, analyses: Sequence[Analysis], remedy: str = "", spending: Spending | None = None
) -> None:
    """`remedy` is for indices that have not settled, of designs that a budget chose."""
    study = job.study
    evaluations = list(map(study.completed, job.run.journal.evaluations))
    by_level = results_by_level(study, evaluations)
    *cheaper, top = by_level
    agreements = [
        agreement(evaluations, study.space, level, top, output)
        for level in cheaper
        for output in found_outputs(study, evaluations)
    ]
    if study.problem.instant:  # Its run times are the clock's noise.
        agreements = [replace(found, cost_ratio=None) for found in agreements]
    best, at_top = _best_design(study, by_level[top]), [a for a in analyses if a.level == top]
    advice = advise(at_top, study.space, best, _next_command(job))
    write_indices(job, analyses, agreements, advice, asdict(spending) if spending else None)
    if spending:
        display.say(spending.text)
    show_indices(study, analyses, agreements)
    # Where the cheap levels serve the target, their own indices need not settle.
    is_for_target = remedy or study.config.sensitivity.method == "multifidelity"
    for line in cautions(at_top if is_for_target else analyses, agreements, remedy):
        job.note(line)
    for line in advice:
        display.say(line)


def _next_command(job: Job) -> str | None:
    """None without an objective, or for a study that only a Python call describes."""
    study, manifest = job.study, job.run.manifest
    by_key = {text: re.split(r"[.=]", text.lstrip("+~"))[0] for text in manifest.overrides}
    is_built_in = has_specimen(study.problem_settings) or "problem" in by_key.values()
    is_named = manifest.study_file or is_built_in
    if not (study.goals.objectives and is_named):
        return None
    words = ["mfbo", "ask" if study.kind == "manual" else "optimize"]
    words += [manifest.study_file] if manifest.study_file else []
    words += [text for text, key in by_key.items() if key not in _OWN_KEYS]
    return typed(*words, f"data={job.run.path}")


def _best_design(study: Study, evaluations: Sequence[Evaluation]) -> Design:
    """The best design seen, or the centre of the space if there is no objective to judge by."""
    inside = [e for e in evaluations if not study.space.violation(e.trial.design)]
    for level in reversed(study.levels.names if study.goals.objectives else ()):
        if ranked := Ranking(study.goals, level).add(inside).best_first(with_infeasible=True):
            return ranked[0].trial.design
    return study.space.centre

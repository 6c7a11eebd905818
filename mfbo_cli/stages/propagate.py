"""`mfbo propagate`: how the made parts of one design scatter, and how often they break a limit."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import asdict

from mfbo_cli import display
from mfbo_cli.config.study import Study
from mfbo_cli.design.space import Design
from mfbo_cli.design.trials import Evaluation, Trial
from mfbo_cli.design.variables import short_text
from mfbo_cli.errors import InputError, RunError
from mfbo_cli.evaluation.journal import Entry
from mfbo_cli.jobs.earlier import EarlierResults
from mfbo_cli.jobs.fingerprints import unchanged_levels
from mfbo_cli.jobs.job import Job, check_can_evaluate
from mfbo_cli.jobs.scatter import check_scatter, nominal_design, show_scatter, write_scatter
from mfbo_cli.jobs.sources import given_data, input_run
from mfbo_cli.runs.results import write_samples
from mfbo_cli.uncertainty.model import MIN_RESULTS
from mfbo_cli.uncertainty.propagation import Propagation
from mfbo_cli.uncertainty.response import Fit
from mfbo_cli.uncertainty.summary import FILE_NAME, Summary


def check(study: Study) -> None:
    check_scatter(study, "propagate")
    if study.config.designs:
        raise InputError("propagate takes one design. Give design={...}, and sweep it with -m.")
    budget, propagation = study.config.propagate.budget, _propagation(study, _design(study))
    if budget:
        check_can_evaluate(study)
    target = study.chosen_levels[-1].name
    known = sum(
        e.ok and e.trial.level == target
        for e in propagation.neighbourhood.usable(_earlier(study)[0])
    )
    if budget < 2 * study.levels.relative_cost(target) and known < MIN_RESULTS:
        raise InputError(
            f"propagate.budget={budget:g} pays for fewer than two evaluations at level '{target}', "
            "and there are too few earlier results to go by. Raise it."
        )


def run(job: Job) -> None:
    """The journal's state has the design, and the fits that the next round starts from."""
    study, journal = job.study, job.run.journal
    design = journal.state["design"] if journal.state else _design(study)
    propagation = _propagation(study, design)
    shown = study.space.shown(design).items()
    values = [f"{n} = {short_text(v)}" for n, v in shown if v is not None and n in _chosen(study)]
    display.say(f"The parts of {', '.join(values)}." if values else "The random inputs alone.")
    if not journal.started:
        earlier, notes = _earlier(study)
        for note in notes:
            job.note(note)
        usable = propagation.neighbourhood.usable(earlier)
        known = [Entry(number, result.trial, result) for number, result in enumerate(usable)]
        job.start([*known, *_entries(len(known), propagation.next_round(usable))])
    if journal.state:
        propagation.memory = {name: Fit(**fit) for name, fit in journal.state["fits"].items()}
    if study.config.propagate.budget:
        _spend(job, propagation, design)
    else:
        job.write_evaluations()
    parts = [(entry.id, entry.trial.design) for entry in journal.entries]
    write_samples(job.run.path / "samples.csv", study.space, parts)
    summary = propagation.summary(journal.evaluations)
    if summary is None:
        raise RunError("There are too few results for an answer. Raise propagate.budget.")
    if not (summary.spreads or summary.risks):
        raise InputError(
            "The simulator gives only curves. Name a number of them under `derived`, such as "
            "peak: max(force). The cache keeps these evaluations."
        )
    show_scatter(summary)
    display.say(spending := _spending(job, propagation, summary))
    write_scatter(job, summary, [*_notes(propagation, summary)], [spending])


def _spend(job: Job, propagation: Propagation, design: Design) -> None:
    journal = job.run.journal
    with job.evaluating(job.study.config.propagate.budget) as driver:
        while True:
            driver.run()
            config = job.study.config
            propagation.settings = config.propagate  # `mfbo steer` may raise its budget.
            workers = job.cores if config.workers == "auto" else config.workers
            # A round takes as long as its slowest trial, so it fills the workers.
            size = 1 if job.study.problem.instant else workers // (len(job.study.cases) or 1)
            if not (trials := propagation.next_round(journal.evaluations, max(size, 1))):
                return
            fits = {name: asdict(fit) for name, fit in propagation.memory.items()}
            journal.add(_entries(len(journal.entries), trials), {"design": design, "fits": fits})


def _entries(first: int, trials: Sequence[Trial]) -> list[Entry]:
    return [Entry(number, trial) for number, trial in enumerate(trials, first)]


def _chosen(study: Study) -> set[str]:
    return {*study.space.certain_names} & {*study.space.names, *study.space.scatter}


def _propagation(study: Study, design: Design) -> Propagation:
    costs = {level.name: study.levels.relative_cost(level.name) for level in study.chosen_levels}
    config, seeded = study.config, study.problem.seeded
    return Propagation(
        study.space, costs, study.goals, design, config.propagate, seed=config.seed, seeded=seeded
    )


def _design(study: Study) -> Design:
    """That of `design=`, with the rest from the run's answer, the baseline or the centre."""
    space, given, found = study.space, study.config.design or {}, Design()
    if earlier := input_run(study):
        said = earlier.read_json("recommendation.json") or {}
        own = said.get("design") or (earlier.read_json(FILE_NAME) or {}).get("design")
        found = own or earlier.config.get("design") or {}
        if not (found or given) and _chosen(study) & {*space.names}:
            raise InputError(
                f"input: {earlier.path} has no recommendation. Name a design with design={{...}}."
            )
        found = {
            name: value for name, value in found.items() if name not in said.get("inactive", ())
        }
    own = {v.name: found[v.name] for v in space.variables if v.name in found and not v.distribution}
    return nominal_design(study, own | given)


def _earlier(study: Study) -> tuple[list[Evaluation], list[str]]:
    """The results of `data=` and of the input run, and what to say of them."""
    given = given_data(study, study.goals.outputs)
    results, notes = list(given.evaluations), list(given.notes)
    if (run := input_run(study)) and run.journal.evaluations:
        same = set(study.levels.names) if study.kind == "manual" else unchanged_levels(study, run)
        try:
            theirs = EarlierResults(study, run, study.simulated_outputs).evaluations
        except InputError:
            theirs = []
        results += [study.completed(e) for e in theirs if e.trial.level in same]
        if len(same) < len(study.levels):
            notes.append(
                f"The simulator or its levels have changed since {run.path}, so results that it "
                "would no longer give are not used."
            )
    return results, notes


def _spending(job: Job, propagation: Propagation, summary: Summary) -> str:
    trials = [result.trial for result in job.run.journal.evaluations]
    counts = Counter(trial.level for trial in trials if trial.cost)
    sizes = [f"{counts[name]} at {name}" for name in job.study.levels.names if counts[name]]
    sizes += [f"{known} earlier"] if (known := len(trials) - counts.total()) else []
    methods = {spread.method for spread in summary.spreads.values()}
    means = " and ".join(
        ["a surrogate"] * ("surrogate" in methods) + ["sampling"] * ("sampling" in methods)
    )
    text = (
        f"The figures are by {means or 'sampling'}. Evaluations: {', '.join(sizes)}, at a cost of "
        f"{math.fsum(trial.cost for trial in trials):.6g}."
    )
    return text + " It stopped early, as they had settled." * propagation.has_settled


def _notes(propagation: Propagation, summary: Summary) -> Iterator[str]:
    for name, score in propagation.poor.items():
        reason = "has too little to go by, or the plain draws contradict it"
        if score is not None:
            reason = f"predicts left-out results poorly (R² = {score:.2f})"
        effect = "its figures come from plain sampling"
        if name in summary.spreads and summary.spreads[name].method == "surrogate":
            effect = "its figures are rough"
        yield f"The surrogate of '{name}' {reason}, so {effect}. A larger propagate.budget helps."

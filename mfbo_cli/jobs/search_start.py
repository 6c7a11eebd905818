"""What a search starts from: given results, an input run's, and an initial design."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from mfbo_cli import display
from mfbo_cli.config.study import Study
from mfbo_cli.design.space import Space
from mfbo_cli.design.trials import Evaluation, Trial
from mfbo_cli.design.uncertainty import means
from mfbo_cli.evaluation.journal import Entry
from mfbo_cli.jobs.fingerprints import unchanged_levels
from mfbo_cli.jobs.job import Job, take_known_results
from mfbo_cli.jobs.sources import (
    Given,
    given_data,
    input_run,
    sample_designs,
    search_entry,
)
from mfbo_cli.optimization import checks
from mfbo_cli.optimization.policy.initial import initial_trials
from mfbo_cli.runs.folder import Run
from mfbo_cli.runs.results import write_samples


def start_search(job: Job, space: Space) -> None:
    """Journal the results that are in hand, and the initial design."""
    study, config = job.study, job.study.config
    earlier, given = input_run(study), given_data(study, study.goals.outputs)
    trials = initial_trials(
        space,
        checks.levels_used(study.strategy, study.levels, study.goals),
        config.budget,
        config.sampler.name,
        config.seed,
        candidates=study.problem.candidates,
        pool=initial_pool(study, earlier) if earlier else None,
        known=given.evaluations,
        reserve=study.robust.cost,
        goals=study.goals,
        composite=study.strategy.may_compose(study.robust.enabled) and not config.acq.explores,
    )
    in_hand = {_place(study, e.trial) for e in given.evaluations}
    trials = [trial for trial in trials if _place(study, trial) not in in_hand]
    known = [Entry(number, e.trial, e) for number, e in enumerate(given.evaluations)]
    take_known_results(job, known, given.run)
    if earlier and config.keep_best:
        in_hand |= {_place(study, trial) for trial in trials}
        best = [t for t in _best_trials(study, earlier) if _place(study, t) not in in_hand]
        kept = [Entry(number, trial) for number, trial in enumerate(best, start=len(known))]
        take_known_results(job, kept, earlier)
        known += [entry for entry in kept if entry.evaluation]
    own = [search_entry(study, number, trial) for number, trial in enumerate(trials, len(known))]
    take_known_results(job, own, earlier)
    if earlier and earlier.journal.started:
        _report_reuse(job, own)
    for note in _starting_notes(study, given):
        job.note(note)
    entries = known + own
    first_of_design = {study.space.key(e.trial.design): e for e in reversed(entries)}
    samples = sorted((entry.id, entry.trial.design) for entry in first_of_design.values())
    write_samples(job.run.path / "samples.csv", study.space, samples)
    job.start(entries)


def initial_pool(study: Study, earlier: Run) -> list[Evaluation]:
    """What the initial design is chosen from. A run of `sample` offers designs with no results."""
    if earlier.journal.started:
        return earlier.journal.evaluations
    return [Evaluation(Trial(d, study.levels.target.name, 0.0)) for d in sample_designs(study)]


def _place(study: Study, trial: Trial) -> object:
    return study.space.key(trial.design), trial.level


def _best_trials(study: Study, earlier: Run) -> list[Trial]:
    """The run's best design or its front, at no cost, so that no search ends behind it."""
    results = [
        study.completed(replace(e, trial=replace(e.trial, cost=0.0, phase="initial")))
        for e in earlier.journal.evaluations
        if e.trial.seed is None and all(map(e.has, study.simulated_outputs))
    ]
    return [result.trial for result in study.ranking(results).front()]


def _starting_notes(study: Study, given: Given) -> Iterator[str]:
    yield from given.notes
    if given.run and given.run.manifest.fingerprint and not unchanged_levels(study, given.run):
        yield (
            f"The simulator or its settings have changed since {given.run.path}. Its results are "
            "taken as they are; leave out data= if they no longer hold."
        )
    if study.under_scatter:
        return
    if outside := [e.trial for e in given.evaluations if not study.may_recommend(e.trial)]:
        reason = study.search_space.violation(study.searched(outside[0].design))
        yield (
            f"{len(outside)} of the {len(given.evaluations)} earlier results lie outside the space "
            f"(the first because {reason}). They inform the surrogate where they can, but cannot "
            "be recommended."
        )
    if study.space.uncertain and not (study.robust.enabled or study.only_explores):
        held = ", ".join(f"{name} = {value:.6g}" for name, value in means(study.space).items())
        yield (
            f"The search holds each variable that has a distribution at its mean: {held}. With "
            "robust.enabled=true it draws them afresh for each trial."
        )


def _report_reuse(job: Job, initial: Sequence[Entry]) -> None:
    reused = sum(entry.evaluation is not None for entry in initial)
    if reused:
        display.say(
            f"{reused} of the {len(initial)} initial evaluations come from the input run. "
            "They count against the budget. data=DIR would take all its results, for nothing."
        )
    elif initial:
        job.note(
            "No result of the input run could be reused: its simulator, levels, seeds, bounds "
            "or fixed values differ."
        )

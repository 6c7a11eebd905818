"""The optimiser, tied to a run's journal so that it can stop and carry on at any point."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from mfbo_cli import display
from mfbo_cli.config.study import Study
from mfbo_cli.design.space import Space
from mfbo_cli.design.trials import Evaluation, Trial
from mfbo_cli.design.uncertainty import at_computed_means, means
from mfbo_cli.errors import InputError, suggest
from mfbo_cli.evaluation.journal import Entry
from mfbo_cli.jobs.exploration import goals_to_search
from mfbo_cli.jobs.job import Job, take_known_results, unchanged_levels
from mfbo_cli.jobs.sources import (
    Given,
    given_data,
    given_results,
    input_run,
    sample_designs,
    search_entry,
)
from mfbo_cli.optimization import checks
from mfbo_cli.optimization.policy.initial import initial_trials
from mfbo_cli.runs.folder import Run
from mfbo_cli.runs.results import write_samples

if TYPE_CHECKING:
    from mfbo_cli.optimization.optimizer import Optimizer


def check_search(study: Study) -> None:
    config = study.config
    if not (study.goals.objectives or study.only_explores):
        raise InputError(
            "objective is missing. Give one, such as objective: {name: y, goal: min}. For an "
            "accurate surrogate alone, use acq=explore."
        )
    if config.acq.explores and (study.robust.enabled or study.under_scatter):
        raise InputError(
            "acq=explore seeks no best design, so it cannot go with robust.enabled, `reliability` "
            "or `quantile`. Remove those, or use acq=auto."
        )
    if config.designs or config.design is not None:
        raise InputError(
            "design= and designs= are for `mfbo simulate`. To start from those designs, simulate "
            "them and give that run as data=DIR. One to beat goes under space.baseline."
        )
    given = given_results(study, study.goals.outputs)
    if earlier := input_run(study):
        _pool(study, earlier)
    checks.check(
        study.strategy,
        study.search_space,
        study.levels,
        goals_to_search(study),
        reserve=study.robust.cost,
        has_data=bool(given),
    )


def held_space(study: Study, held: Mapping[str, Any]) -> Space:
    """The space to search. A held variable keeps its axis, so that all results inform the model."""
    space, values = study.search_space, {}
    for name, given in held.items():
        if name not in space.names:
            raise InputError(
                f"design.{name} is not a searched variable. {suggest(name, space.names)}"
            )
        if not isinstance(given, str | int | float):
            raise InputError(f"design.{name} needs one value to be held at, not {given}.")
        values[name] = space.described[name].read(given)
        if fault := space.described[name].violation(values[name]):
            raise InputError(f"design is not in the space: {fault}.")
    if not values:
        return space
    try:
        return replace(space, fixed={**space.fixed, **values})
    except InputError as error:
        raise InputError(f"design leaves nothing to try. {error}") from None


def _pool(study: Study, earlier: Run) -> list[Evaluation]:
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


class JournaledSearch:
    """It keeps to the variables that are `held`. Another kind overrides `make_optimizer`."""

    def __init__(self, job: Job, held: Mapping[str, Any] | None = None) -> None:
        self._job, self._journal = job, job.run.journal
        self._space = held_space(job.study, held or {})
        if not self._journal.started:
            self._plan()
        config, entries = job.study.config, self._journal.entries
        left = config.budget.left([entry.trial for entry in entries])
        # After a re-test, the search goes on only if a raised budget also pays for another.
        self._is_over = entries[-1].retest and left < job.study.robust.cost + 1
        self._goals, self._awaits_outputs = goals_to_search(job.study), job.study.only_explores
        self._begin()

    def make_optimizer(self, study: Study, reserve: float) -> "Optimizer":
        """One that has been told nothing. It is made again when the run's budget is steered."""
        from mfbo_cli.optimization.optimizer import Optimizer

        return Optimizer(
            self._space,
            study.levels,
            self._goals,
            study.strategy,
            seed=study.config.seed,
            candidates=study.problem.candidates,
            reserve=reserve,
            noisy=study.robust.enabled,
            canonical=study.problem.canonical,
        )

    def _begin(self) -> None:
        study, entries = self._job.study, self._journal.entries
        retested = sum(entry.retest for entry in entries)
        reserve = retested + (0 if self._is_over else study.robust.cost)
        self.optimizer = self.make_optimizer(study, reserve)
        self._budget, self._seen, self._untold = study.config.budget, 0, list[Entry]()
        self.catch_up()
        if self._journal.state is not None:
            self.optimizer.restore(self._journal.state)
        self._noted = self.optimizer.notes_by_topic

    def catch_up(self) -> None:
        """Tell the optimiser the new results in the journal's order, not the order they came in."""
        if self._job.study.config.budget != self._budget:
            self._begin()
            return
        # The journal also has what `mfbo steer` has added.
        self._untold += [entry for entry in self._journal.entries[self._seen :] if not entry.retest]
        self._seen = len(self._journal.entries)
        results = [entry.evaluation for entry in self._untold if entry.evaluation is not None]
        if self._awaits_outputs and (first := next((e for e in results if e.ok), None)):
            self._goals, self._awaits_outputs = goals_to_search(self._job.study, first), False
            self._begin()
            return
        exact, rules = self._goals.exact, self._job.study.rules
        if exact and (wrong := {name for e in results for name in rules.misjudged(e, exact)}):
            self._goals = replace(self._goals, exact=tuple(n for n in exact if n not in wrong))
            self._begin()
            return
        for result in results:
            if self._job.study.robust.enabled:
                result = at_computed_means(self._job.study.space, self._goals, result)
            self.optimizer.tell(replace(result, trial=self._searched(result.trial)))
        self._untold = [entry for entry in self._untold if entry.evaluation is None]

    def _searched(self, trial: Trial) -> Trial:
        return replace(trial, design=self._job.study.searched(trial.design))

    def propose(self, pending: Sequence[Entry]) -> Entry | None:
        """Journal the next trial, if one can start now."""
        if self._is_over:
            return None
        self.catch_up()
        trial = self.optimizer.ask([self._searched(e.trial) for e in pending if not e.retest])
        self.pass_on_notes()
        if trial is None:
            return None
        entry = search_entry(self._job.study, len(self._journal.entries), trial)
        self._journal.add([entry], self.optimizer.state(), sync=not self._job.study.problem.instant)
        return entry

    def pass_on_notes(self) -> None:
        """Each topic is shown once. The manifest keeps its latest text, for as long as it holds."""
        notes, stored = self.optimizer.notes_by_topic, self._job.run.manifest.notes
        outdated = [text for topic, text in self._noted.items() if notes.get(topic) != text]
        stored[:] = [text for text in stored if text not in outdated]
        for topic, text in notes.items():
            if text not in stored and topic in self._noted:
                stored.append(text)
            elif text not in stored:
                self._job.note(text)
        self._noted |= notes

    def _plan(self) -> None:
        job, study, config = self._job, self._job.study, self._job.study.config
        earlier, given = input_run(study), given_data(study, study.goals.outputs)
        trials = initial_trials(
            self._space,
            checks.levels_used(study.strategy, study.levels, study.goals),
            config.budget,
            config.sampler.name,
            config.seed,
            candidates=study.problem.candidates,
            pool=_pool(study, earlier) if earlier else None,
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
        own = [
            search_entry(study, number, trial) for number, trial in enumerate(trials, len(known))
        ]
        take_known_results(job, own, earlier)
        if earlier and earlier.journal.started:
            self._report_reuse(own)
        for note in _starting_notes(study, given):
            job.note(note)
        entries = known + own
        first_of_design = {study.space.key(e.trial.design): e for e in reversed(entries)}
        samples = sorted((entry.id, entry.trial.design) for entry in first_of_design.values())
        write_samples(job.run.path / "samples.csv", study.space, samples)
        job.start(entries)

    def _report_reuse(self, initial: Sequence[Entry]) -> None:
        reused = sum(entry.evaluation is not None for entry in initial)
        if reused:
            display.say(
                f"{reused} of the {len(initial)} initial evaluations come from the input run. "
                "They count against the budget. data=DIR would take all its results, for nothing."
            )
        elif initial:
            self._job.note(
                "No result of the input run could be reused: its simulator, levels, seeds, bounds "
                "or fixed values differ."
            )

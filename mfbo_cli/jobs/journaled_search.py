"""The optimiser, tied to a run's journal so that it can stop and carry on at any point."""

from collections.abc import Sequence
from dataclasses import replace

from mfbo_cli import display
from mfbo_cli.config.study import Study
from mfbo_cli.design.retest import search_seed
from mfbo_cli.design.trials import Evaluation, Trial
from mfbo_cli.errors import InputError
from mfbo_cli.evaluation.journal import Entry
from mfbo_cli.jobs.job import Job, take_known_results
from mfbo_cli.jobs.sources import given_results, input_run, sample_designs
from mfbo_cli.optimization import settings
from mfbo_cli.optimization.initial import initial_trials
from mfbo_cli.runs.folder import Run
from mfbo_cli.runs.results import write_samples


def check_search(study: Study) -> None:
    config = study.config
    if not study.goals.objectives:
        raise InputError("objective is missing. Give one, such as objective: {name: y, goal: min}.")
    if config.designs:
        raise InputError(
            "designs= is for `mfbo simulate`. To start from those designs, simulate them and give "
            "that run as input=DIR, or its results as data=DIR/evaluations.csv."
        )
    given = given_results(study, study.goals.outputs)
    if earlier := input_run(study):
        _pool(study, earlier)
    settings.check(
        study.strategy,
        study.space,
        study.levels,
        study.goals,
        reserve=config.robust.cost,
        has_data=bool(given),
    )


def _pool(study: Study, earlier: Run) -> list[Evaluation]:
    """What the initial design is chosen from. A run of `sample` offers designs with no results."""
    if earlier.journal.started:
        return earlier.journal.evaluations
    return [Evaluation(Trial(d, study.levels.target.name, 0.0)) for d in sample_designs(study)]


class JournaledSearch:
    def __init__(self, job: Job) -> None:
        self._job, self._journal = job, job.run.journal
        if not self._journal.started:
            self._plan()
        from mfbo_cli.optimization.optimizer import Optimizer

        study, entries = job.study, self._journal.entries
        config, retested = study.config, sum(entry.retest for entry in entries)
        left = config.budget.optimize - sum(
            e.trial.cost for e in entries if e.trial.phase != "initial"
        )
        # After a re-test, the search goes on only if a raised budget also pays for another.
        self._is_over = entries[-1].retest and left < config.robust.cost + 1
        self.optimizer = Optimizer(
            study.space,
            study.levels,
            study.goals,
            study.strategy,
            seed=config.seed,
            candidates=study.problem.candidates,
            reserve=retested + (0 if self._is_over else config.robust.cost),
            noisy=config.robust.enabled,
            canonical=study.problem.canonical,
        )
        self._untold = [entry for entry in self._journal.entries if not entry.retest]
        self.catch_up()
        if self._journal.state is not None:
            self.optimizer.restore(self._journal.state)

    def catch_up(self) -> None:
        """Tell the optimiser the new results in the journal's order, not the order they came in."""
        for entry in self._untold:
            if entry.evaluation is not None:
                self.optimizer.tell(entry.evaluation)
        self._untold = [entry for entry in self._untold if entry.evaluation is None]

    def propose(self, pending: Sequence[Entry]) -> Entry | None:
        """Journal the next trial, if one can start now."""
        if self._is_over:
            return None
        self.catch_up()
        trial = self.optimizer.ask([entry.trial for entry in pending if not entry.retest])
        for note in self.optimizer.notes:
            if note not in self._job.run.manifest.notes:
                self._job.note(note)
        if trial is None:
            return None
        entry = self._entry(len(self._journal.entries), trial)
        self._journal.add([entry], self.optimizer.state(), sync=not self._job.study.problem.instant)
        self._untold.append(entry)
        return entry

    def _entry(self, number: int, trial: Trial) -> Entry:
        config = self._job.study.config
        if config.robust.enabled:
            trial = replace(trial, seed=search_seed(config.seed, number))
        return Entry(number, trial)

    def _plan(self) -> None:
        study, config = self._job.study, self._job.study.config
        earlier, given = input_run(study), given_results(study, study.goals.outputs)
        trials = initial_trials(
            study.space,
            settings.levels_used(study.strategy, study.levels, study.goals),
            config.budget,
            config.sampler.name,
            config.seed,
            candidates=study.problem.candidates,
            pool=_pool(study, earlier) if earlier else None,
        )
        in_hand = {(study.space.key(e.trial.design), e.trial.level) for e in given}
        trials = [t for t in trials if (study.space.key(t.design), t.level) not in in_hand]
        own = [self._entry(number, trial) for number, trial in enumerate(trials, start=len(given))]
        take_known_results(self._job, own, earlier)
        if earlier and earlier.journal.started:
            self._report_reuse(own)
        entries = [Entry(number, e.trial, e) for number, e in enumerate(given)] + own
        first_of_design = {study.space.key(e.trial.design): e for e in reversed(entries)}
        samples = sorted((entry.id, entry.trial.design) for entry in first_of_design.values())
        write_samples(self._job.run.path / "samples.csv", study.space, samples)
        self._job.start(entries)

    def _report_reuse(self, initial: Sequence[Entry]) -> None:
        reused = sum(entry.evaluation is not None for entry in initial)
        if reused:
            display.say(
                f"{reused} of the {len(initial)} initial evaluations come from the input run. "
                "They count against budget.initial; raise it to take more."
            )
        elif initial:
            self._job.note(
                "No result of the input run could be reused: its simulator, levels, seeds, bounds "
                "or fixed values differ."
            )

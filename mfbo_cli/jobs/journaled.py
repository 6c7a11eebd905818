"""A search, tied to a run's journal so that it can stop and carry on at any point."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Generic, Protocol, TypeVar

from mfbo_cli.config.study import Study
from mfbo_cli.design.space import Space
from mfbo_cli.design.trials import Evaluation, Trial
from mfbo_cli.design.uncertainty import at_computed_means
from mfbo_cli.errors import InputError, suggest
from mfbo_cli.evaluation.journal import Entry
from mfbo_cli.jobs.exploration import goals_to_search
from mfbo_cli.jobs.job import Job
from mfbo_cli.jobs.search_start import start_search
from mfbo_cli.jobs.sources import (
    search_entry,
)


class Searcher(Protocol):
    """Its next proposal follows from what it was told, the pending trials and its `state`."""

    @property
    def notes_by_topic(self) -> dict[str, str]: ...

    def tell(self, evaluation: Evaluation) -> None: ...

    def ask(self, pending: Sequence[Trial] = ()) -> Trial | None: ...

    def state(self) -> dict[str, Any]: ...

    def restore(self, state: Mapping[str, Any]) -> None: ...


S = TypeVar("S", bound=Searcher)


class Journaled(ABC, Generic[S]):
    """One kind of search as a run. It keeps to the variables that are `held`."""

    def __init__(self, job: Job, held: Mapping[str, Any] | None = None) -> None:
        self._job, self._journal = job, job.run.journal
        self._space = held_space(job.study, held or {})
        if not self._journal.started:
            start_search(job, self._space)
        config, entries = job.study.config, self._journal.entries
        left = config.budget.left([entry.trial for entry in entries])
        # After a re-test, the search goes on only if a raised budget also pays for another.
        self._is_over = entries[-1].retest and left < job.study.robust.cost + 1
        self._goals, self._awaits_outputs = goals_to_search(job.study), job.study.only_explores
        self._begin()

    @abstractmethod
    def make_optimizer(self, study: Study, reserve: float) -> S:
        """One that has been told nothing. It is made again when the run's budget is steered."""

    @abstractmethod
    def conclude(self) -> None:
        """Write the run's answer, and show it."""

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

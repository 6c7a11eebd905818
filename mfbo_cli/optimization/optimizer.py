"""The ask/tell optimiser, for any number of levels, objectives and constraints."""

import logging
import math
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, replace
from typing import Any

import torch

from mfbo_cli.design.goals import Goals
from mfbo_cli.design.levels import Levels
from mfbo_cli.design.space import Canonical, Design, Space
from mfbo_cli.design.trials import Evaluation, Trial
from mfbo_cli.errors import InputError
from mfbo_cli.optimization.acquisition.proposer import Proposer
from mfbo_cli.optimization.acquisition.search import Search
from mfbo_cli.optimization.checks import check, declared, levels_used
from mfbo_cli.optimization.history import History
from mfbo_cli.optimization.policy.budget import BudgetAccount, level_costs
from mfbo_cli.optimization.policy.next_trial import next_trial
from mfbo_cli.optimization.policy.rules import rules_of
from mfbo_cli.optimization.policy.stopping import Outlook, outlook
from mfbo_cli.optimization.policy.turn import Turn
from mfbo_cli.optimization.ranking import by_posterior, by_result, distinct_designs
from mfbo_cli.optimization.settings import Strategy
from mfbo_cli.optimization.surrogate import diagnostics
from mfbo_cli.optimization.surrogate.composite import NARROWING
from mfbo_cli.optimization.surrogate.gp import contained
from mfbo_cli.optimization.surrogate.models import Memory, Models, build_models
from mfbo_cli.optimization.surrogate.output_model import Fit, OutputModel
from mfbo_cli.optimization.surrogate.posterior import StudyPosterior

log = logging.getLogger(__name__)

STATE_FORMAT = 1


class Optimizer:
    """Proposes trials within a budget, from the evaluations that it is told.

    `candidates` are the only designs allowed, if given. `reserve` is a part of the budget to leave
    unspent. With `noisy`, designs may repeat and their mean is optimised. Designs with the
    same `canonical` form count as repeats of each other.

    A proposal depends on the seed, the evaluations in their order, the pending trials and
    `state()`, and on nothing else unless `acq.time_limit` is reached.
    """

    def __init__(
        self,
        space: Space,
        levels: Levels,
        goals: Goals,
        strategy: Strategy,
        *,
        seed: int = 0,
        candidates: Sequence[Design] | None = None,
        reserve: float = 0.0,
        noisy: bool = False,
        canonical: Canonical | None = None,
    ) -> None:
        check(strategy, space, levels, goals, reserve=reserve, has_data=True)
        acq = declared(strategy.acq).resolved(levels, goals)
        self._strategy = replace(strategy, acq=replace(acq, incumbent="mean") if noisy else acq)
        self._levels = levels_used(strategy, levels, goals)
        self._target = levels.target.name
        self._reserve = reserve
        self._noisy = noisy
        self._history = History(space, goals)
        search = Search(self._history, candidates, noisy, canonical)
        self._proposer = Proposer(self._history, search, seed, noisy)
        self._rules = rules_of(self._strategy, noisy)
        self._memory: Memory = {}
        self._latest: tuple[int, Models] | None = None
        self._notes: dict[str, str] = {}

    @property
    def notes(self) -> list[str]:
        """What the user should know about the search."""
        return list(self._notes.values())

    @property
    def notes_by_topic(self) -> dict[str, str]:
        """A topic's text may change, or go, as results come in."""
        return dict(self._notes)

    def tell(self, evaluation: Evaluation) -> None:
        """Record an evaluation and charge its cost. One at a level not in use is only charged.

        An output `NAME_sem` is the standard error of `NAME`. One that is left out was not measured,
        unless it is derived from those that are given.
        """
        self._history.add(evaluation)
        if self._history.unplaced:
            self._note(
                "unplaced",
                "Some earlier results cannot be placed in this space, as when their choice is no "
                "longer offered, so the surrogate leaves them out.",
            )

    @contained()
    def ask(self, pending: Sequence[Trial] = ()) -> Trial | None:
        """The next trial, or None: until a pending one is told or, with none pending, for good."""
        history = self._history
        results = len(history.rows([self._target], ok=True))
        if results < 2 and any(trial.phase == "initial" for trial in pending):
            return None
        trials = [*(e.trial for e in (*history.unplaced, *history.evaluations)), *pending]
        costs = level_costs(self._levels, history.evaluations)
        account = BudgetAccount(self._strategy.budget, self._reserve, costs, trials)
        if not account.affords(1.0):
            if results and not pending:
                with suppress(torch.linalg.LinAlgError):
                    self._take_notes(self._models())
            return None

        deadline = time.monotonic() + self._strategy.acq.time_limit
        models = self._commit_models(deadline) if results else None
        narrowing = 1.0 if "narrowing" in self._strategy.acq.without else NARROWING
        posterior = StudyPosterior(history, models, pending, narrowing) if models else None
        turn = Turn(self._proposer, account, pending, models, posterior, self._notes, [*costs])
        for rule in self._rules:
            turn = rule.apply(turn)
        for topic, text in turn.notes.items():
            self._note(topic, text)
        self._notes = dict(turn.notes)
        trial = next_trial(turn, self._strategy.acq, deadline)
        if models and time.monotonic() > deadline:
            self._note(
                "time_limit",
                f"A proposal reached acq.time_limit={self._strategy.acq.time_limit:g} s and took "
                "the best found by then. A run that does so may not repeat exactly.",
            )
        return trial

    @contained()
    def outlook(self) -> Outlook | None:
        """Whether more budget is likely to pay. None while there is no surrogate to say."""
        if self._strategy.acq.explores or not self._history.successes(self._target):
            return None
        try:
            return outlook(self._proposer, self._models(), self._strategy.budget, thorough=True)
        except torch.linalg.LinAlgError:
            return None

    def state(self) -> dict[str, Any]:
        """JSON data that, with the evaluations, lets another optimiser carry on exactly."""
        fits = {k: m.fit if isinstance(m, OutputModel) else m for k, m in self._memory.items()}
        return {
            "format": STATE_FORMAT,
            "fits": {key: asdict(fit) for key, fit in fits.items()},
            "notes": dict(self._notes),
        }

    def restore(self, state: Mapping[str, Any]) -> None:
        """Take up a `state()`, before or after being told the evaluations that led to it."""
        if state.get("format") != STATE_FORMAT:
            raise InputError(
                f"The optimiser's saved state has format {state.get('format')!r}, and this version "
                f"reads format {STATE_FORMAT}. Resume with the version that began the run."
            )
        self._memory = {key: Fit(**fit) for key, fit in state["fits"].items()}
        self._notes = dict(state["notes"])
        self._latest = None

    def recommendation(self) -> Evaluation | None:
        """The best feasible target-level result; of several objectives, the most balanced.

        Repeats count by their mean. Where results state errors, the surrogate judges which is best.
        """
        return next(iter(self._ranked()), None)

    def finalists(self, count: int) -> list[Design]:
        """Up to `count` different designs worth re-testing, the recommended one first."""
        return distinct_designs(self._history.space, self._ranked(), count)

    @contained()
    def favourite(self) -> Design | None:
        """The design, tried or not, with the best posterior mean of the first objective."""
        if not self._history.successes(self._target):
            return None
        posterior = StudyPosterior(self._history, self._models())
        search = self._proposer.search
        return search.best_mean(posterior, search.sample(posterior.levels, self._proposer.rng()))

    @contained()
    def diagnostics(self) -> dict[str, Any]:
        """JSON data on each output's surrogate, once the target level has a result."""
        levels, through, outputs = self._levels.names, None, {}
        if results := self._history.successes(self._target):
            through = (self.recommendation() or results[0]).trial.design
            for name, model in self._models().joint.items():
                outputs[name] = diagnostics.describe(self._history, levels, name, model, through)
        return {
            "format": diagnostics.FORMAT,
            "levels": list(levels),
            "costs": level_costs(self._levels, self._history.evaluations),
            "through": through,
            "outputs": outputs,
        }

    def _models(self, deadline: float = math.inf) -> Models:
        """Models of all that has been told. Looking at them does not change later proposals."""
        if self._latest is None or self._latest[0] != len(self._history):
            models = build_models(
                self._history,
                self._levels.names,
                self._strategy,
                self._noisy,
                self._memory,
                deadline,
            )
            self._latest = len(self._history), models
        return self._latest[1]

    def _commit_models(self, deadline: float) -> Models | None:
        try:
            models = self._models(deadline)
        except torch.linalg.LinAlgError as error:
            self._note(
                "model", f"A surrogate broke down ({error}), so a trial filled space instead."
            )
            self._memory = {}
            return None
        self._memory = models.memory
        self._take_notes(models)
        limit = self._strategy.surrogate.max_points
        if any(len(model.data) > limit for model in models.outputs.values()):
            self._note(
                "max_points",
                f"There are more than surrogate.max_points={limit} results, so the surrogate rests "
                "on that many: each level's best, and others at random.",
            )
        return models

    @contained()
    def _ranked(self) -> list[Evaluation]:
        if (self._noisy or self._history.has_errors) and self._history.successes(self._target):
            return by_posterior(StudyPosterior(self._history, self._models()))
        return by_result(self._history, self._target)

    def _take_notes(self, models: Models) -> None:
        for topic in [topic for topic in self._notes if topic.startswith("model/")]:
            if topic not in models.notes:
                del self._notes[topic]
        for topic, text in models.notes.items():
            self._note(topic, text)
        self._notes |= models.notes

    def _note(self, key: str, text: str) -> None:
        if key not in self._notes:
            log.info(text)
            self._notes[key] = text

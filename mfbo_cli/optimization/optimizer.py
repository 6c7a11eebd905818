"""The ask/tell optimiser, for any number of levels, objectives and constraints."""

import logging
import math
import time
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import torch

from mfbo_cli.design.goals import Goals
from mfbo_cli.design.levels import Levels
from mfbo_cli.design.space import Canonical, Design, Space
from mfbo_cli.design.trials import Evaluation, Trial
from mfbo_cli.errors import InputError
from mfbo_cli.optimization import diagnostics
from mfbo_cli.optimization.acquisitions import ACQUISITIONS, LogImprovement, ProposalContext
from mfbo_cli.optimization.budget import BudgetAccount, level_costs
from mfbo_cli.optimization.gp import contained
from mfbo_cli.optimization.history import History
from mfbo_cli.optimization.incumbent import Incumbent
from mfbo_cli.optimization.models import Memory, Models, build_models
from mfbo_cli.optimization.outlook import USUAL_TOLERANCE, Outlook, Prospects
from mfbo_cli.optimization.plugged_acquisitions import PluggedAcquisition
from mfbo_cli.optimization.posterior import StudyPosterior
from mfbo_cli.optimization.probes import next_probe
from mfbo_cli.optimization.ranking import (
    by_posterior,
    by_result,
    distinct_designs,
    unconfirmed_winners,
)
from mfbo_cli.optimization.search import Search
from mfbo_cli.optimization.settings import Acquisition, Strategy, check, levels_used
from mfbo_cli.optimization.stalling import Clearance
from mfbo_cli.optimization.surrogate import Fit, OutputModel

log = logging.getLogger(__name__)

STATE_FORMAT = 1
FAILURES_TO_GIVE_UP_A_LEVEL = 5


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
        acq = strategy.acq.declared().resolved(levels, goals)
        self._strategy = replace(strategy, acq=replace(acq, incumbent="mean") if noisy else acq)
        self._levels = levels_used(strategy, levels, goals)
        self._target = levels.target.name
        self._seed = seed
        self._reserve = reserve
        self._noisy = noisy
        self._history = History(space, goals)
        self._search = Search(self._history, candidates, noisy, canonical)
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
        """Record an evaluation and charge its cost. One at a level not in use is only charged."""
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
        levels = self._useful_levels(models)
        to_confirm = self._to_confirm(levels, models, pending)
        unconfirmed = {*to_confirm, *(t.level for t in pending if t.level in levels)}
        allowed = account.open_levels(levels, unconfirmed)
        if models and self._is_settled(models):
            allowed = []
        elif allowed and (probe := self._probe(models, account, unconfirmed, pending)):
            return probe
        choices = [allowed]
        if self._strategy.acq.form != "printed":
            choices = [account.paced(allowed, unconfirmed, self._strategy.acq.patience)]
            if self._target in allowed and choices != [allowed]:
                choices.append(allowed)
        for choice in filter(None, choices):
            if proposal := self._propose(models, account, choice, pending, deadline):
                design, level = proposal
                return Trial(design, level, costs[level], "optimize")
        if to_confirm and all(trial.level == self._target for trial in pending):
            return Trial(list(to_confirm.values())[-1], self._target, 1.0, "confirm")
        return None

    @contained()
    def outlook(self) -> Outlook | None:
        """Whether more budget is likely to pay. None while there is no surrogate to say."""
        if not self._history.successes(self._target):
            return None
        try:
            return self._outlook(self._models(), thorough=True)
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
        """The best feasible target-level result; of several objectives, the most balanced."""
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
        sample = self._search.sample(posterior.levels, self._rng(()))
        return self._search.best_mean(posterior, sample)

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

    def _useful_levels(self, models: Models | None) -> list[str]:
        """The levels in use, less those that have proved uninformative or always fail."""
        useful = list(models.levels if models else self._levels.names)
        if len(useful) < len(self._levels):
            cheap = " and ".join(f"'{name}'" for name in self._levels.names[:-1])
            self._note(
                "fallback",
                f"After {len(self._history)} evaluations, those at {cheap} added nothing to the "
                f"predictions for '{self._target}', so from there the search fell back to "
                f"'{self._target}' alone. acq.fallback=false prevents that.",
            )
        elif models and self._notes.pop("fallback", None):
            log.info("The cheap results now help to predict the target's, and are in use again.")
        for name in useful[:-1]:
            failures = len(self._history.rows([name], ok=False))
            if failures >= FAILURES_TO_GIVE_UP_A_LEVEL and not self._history.successes(name):
                self._note(
                    f"failed/{name}", f"Every evaluation at '{name}' failed, so it was given up."
                )
                useful.remove(name)
        return useful

    def _to_confirm(
        self, levels: Sequence[str], models: Models | None, pending: Sequence[Trial]
    ) -> dict[str, Design]:
        if models and self._strategy.acq.fallback:
            # The best design of a level that runs against the target is a poor one.
            levels = [name for name in levels if name not in models.opposed_levels]
        return unconfirmed_winners(self._history, levels, pending, self._search.allows)

    def _probe(
        self,
        models: Models | None,
        account: BudgetAccount,
        unconfirmed: Collection[str],
        pending: Sequence[Trial],
    ) -> Trial | None:
        if models is None or not self._strategy.acq.adaptive:
            return None
        probe = next_probe(
            self._history, account.costs, models.levels, pending, self._search.allows
        )
        return probe if probe and account.affords(probe.cost + len(unconfirmed) + 1) else None

    def _is_settled(self, models: Models) -> bool:
        tolerance = self._strategy.budget.tolerance
        if tolerance is None:
            return False
        if not all(self._outlook(models, thorough).is_settled for thorough in (False, True)):
            self._notes.pop("tolerance", None)
            return False
        self._note(
            "tolerance",
            f"The search ended before its budget did, as budget.tolerance={tolerance:g} was met.",
        )
        return True

    def _outlook(self, models: Models, thorough: bool) -> Outlook:
        """From a sample of the space and, if `thorough`, from the top of EI as well."""
        budget, rng = self._strategy.budget, self._rng(())
        tolerance = budget.tolerance or USUAL_TOLERANCE
        context = self._context(
            Acquisition("parego"), models, dict.fromkeys(models.levels, 1.0), (), rng
        )
        points = context.sample[context.untried]
        if thorough and (
            top := self._search.maximise(
                LogImprovement(context), context.sample, [self._target], ()
            )
        ):
            points = torch.cat([points, torch.tensor(self._history.space.to_unit(top[:1]))])
        prospects = Prospects(context.posterior, tolerance)
        return Outlook(prospects.chance(points), prospects.futile, tolerance, budget.key)

    def _context(
        self,
        settings: Acquisition,
        models: Models,
        costs: Mapping[str, float],
        pending: Sequence[Trial],
        rng: np.random.Generator,
    ) -> ProposalContext:
        posterior = StudyPosterior(self._history, models, pending)
        sample = self._search.sample(models.levels, rng, models.left_out)
        return ProposalContext(
            settings,
            posterior,
            Incumbent(posterior, settings, sample, rng),
            torch.tensor([costs[name] for name in models.levels], dtype=torch.double),
            sample,
            self._search.novelty.is_new(sample, models.levels, pending)[:, -1],
            self._noisy,
            Clearance(posterior) if settings.adaptive and not self._noisy else None,
        )

    def _propose(
        self,
        models: Models | None,
        account: BudgetAccount,
        allowed: Sequence[str],
        pending: Sequence[Trial],
        deadline: float,
    ) -> tuple[Design, str] | None:
        rng, settings = self._rng(pending), self._strategy.acq
        if models is None:
            if self._target not in allowed:
                return None
            promoted = self._to_confirm(self._levels.names, None, pending).values()
            design = next(iter(promoted), None) or self._search.explore(
                self._levels.names, pending, rng
            )
            return (design, self._target) if design else None
        context = self._context(settings, models, account.costs, pending, rng)
        with torch.random.fork_rng([]):
            if settings.plugin is None:
                acquisition = ACQUISITIONS[settings.name](context)
            else:
                torch.default_generator.manual_seed(int(rng.integers(2**63)))
                acquisition = PluggedAcquisition(context)
            proposal = self._search.maximise(
                acquisition, context.sample, allowed, pending, deadline, rng
            )
        if time.monotonic() > deadline:
            self._note(
                "time_limit",
                f"A proposal reached acq.time_limit={settings.time_limit:g} s and took the best "
                "found by then. A run that does so may not repeat exactly.",
            )
        return proposal

    @contained()
    def _ranked(self) -> list[Evaluation]:
        if self._noisy and self._history.successes(self._target):
            return by_posterior(StudyPosterior(self._history, self._models()))
        return by_result(self._history, self._target)

    def _rng(self, pending: Sequence[Trial]) -> np.random.Generator:
        return np.random.default_rng([self._seed % 2**64, len(self._history), len(pending)])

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

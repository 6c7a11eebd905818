"""The least-squares search: descents on a model of the residuals, each from a fresh start."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from mfbo_cli.calibration.residual_tests import looks_like_noise
from mfbo_cli.calibration.results import Results
from mfbo_cli.calibration.turn import Choice, Turn
from mfbo_cli.design.goals import Goals
from mfbo_cli.design.levels import Levels
from mfbo_cli.design.space import Space
from mfbo_cli.design.trials import Evaluation, Trial
from mfbo_cli.errors import InputError
from mfbo_cli.optimization.policy.budget import BudgetAccount, level_costs
from mfbo_cli.optimization.settings import Budget

STATE_FORMAT = 1
SURE_SLOPES, ROUGH_SLOPES = 0.1, 0.5
"""Their relative error in any direction: for a fit's intervals, and for a descent to end."""


class LeastSquares:
    """Minimises `misfit`. It is asked and told as an `Optimizer` is, but needs no torch."""

    def __init__(
        self, space: Space, levels: Levels, goals: Goals, budget: Budget, seed: int = 0
    ) -> None:
        self.results = Results(space, levels, goals)
        self._levels, self._budget, self._seed = levels, budget, seed
        self._told: list[Evaluation] = []
        self._first = 0  # The first result of the current descent.
        self.notes_by_topic: dict[str, str] = {}

    def tell(self, evaluation: Evaluation) -> None:
        self._told.append(evaluation)
        self.results.add(evaluation)

    def state(self) -> dict[str, Any]:
        return {"format": STATE_FORMAT, "descent": self._first}

    def restore(self, state: Mapping[str, Any]) -> None:
        if state.get("format") != STATE_FORMAT:
            raise InputError("This calibration is from a newer mfbo. Upgrade to resume it.")
        self._first = state.get("descent", 0)

    def recommendation(self) -> Evaluation | None:
        row = self.results.best()
        return None if row is None else self.results.evaluations[row]

    def ask(self, pending: Sequence[Trial] = ()) -> Trial | None:
        results = self.results
        if pending and len(results) <= results.space.dimension // 2:
            return None
        costs = level_costs(self._levels, self._told)
        trials = [*(evaluation.trial for evaluation in self._told), *pending]
        account = BudgetAccount(self._budget, 0.0, costs, trials)
        if not account.open_levels(results.names[-1:], ()):
            return None
        rng = np.random.default_rng([self._seed, len(self._told), len(pending)])
        failed = [evaluation.trial for evaluation in self._told if not evaluation.ok]
        turn = Turn(results, account, trials, pending, failed, rng)
        choice = self._choice(turn)
        if choice is None:
            return None
        (design,), level = results.space.from_unit(choice[0][None]), results.names[choice[1]]
        return Trial(design, level, costs[level], "optimize")

    def _choice(self, turn: Turn) -> Choice | None:
        results, best = self.results, self.results.best()
        if best is not None:
            is_good = looks_like_noise(results.misfit, results.residuals[best])
            is_late = turn.account.left <= results.space.dimension + 2
            if is_good or is_late or self._budget.tolerance:
                first = self._first if best >= self._first else best
                if choice := turn.descent(first, best) or turn.probe(best, SURE_SLOPES):
                    return choice
                if self._budget.tolerance and is_good:
                    return None
        if choice := turn.descent(self._first):
            return choice
        # Wrong slopes can end a descent that is still far from its fit.
        if best is not None and best >= self._first and (choice := turn.probe(best, ROUGH_SLOPES)):
            return choice
        self._first = len(results)
        return turn.fresh_start()

"""What trials cost, what is left of the budget, and which levels the next trial may use."""

import math
from collections.abc import Collection, Sequence
from statistics import median

from mfbo_cli.design.levels import Levels
from mfbo_cli.design.trials import Evaluation, Trial
from mfbo_cli.optimization.settings import COST_TOLERANCE, Budget

MIN_MEASURED_COST = 1e-4
FAILURES_TO_GIVE_UP = 5
MAX_CHEAP_STREAK = 50
"""Cheap trials in a row, however little they cost, since each proposal takes time too."""


def level_costs(levels: Levels, evaluations: Sequence[Evaluation]) -> dict[str, float]:
    """Relative costs. A `measured` one is the ratio of median run times, once both are known."""

    def seconds(level: str) -> float | None:
        times = [e.seconds for e in evaluations if e.trial.level == level and e.ok and e.seconds]
        return median(times) if times else None

    costs = {name: levels.relative_cost(name) for name in levels.names}
    for level in levels:
        measured = level.measured or levels.target.measured
        if measured and (own := seconds(level.name)) and (unit := seconds(levels.target.name)):
            costs[level.name] = min(max(own / unit, MIN_MEASURED_COST), 1.0)
    return costs


class BudgetAccount:
    """The budget after `trials`, finished and pending ones alike."""

    def __init__(
        self, budget: Budget, reserve: float, costs: dict[str, float], trials: Sequence[Trial]
    ) -> None:
        self.costs = costs
        *_, self._target = costs
        self._proposals = [trial for trial in trials if trial.phase == "optimize" and trial.cost]
        self._iterations = math.inf if budget.iterations is None else budget.iterations
        self.left = budget.left(trials) - reserve

    def affords(self, cost: float) -> bool:
        return cost <= self.left + COST_TOLERANCE

    def open_levels(self, levels: Sequence[str], unconfirmed: Collection[str]) -> list[str]:
        """The levels at which a trial leaves enough to confirm each cheap level's best design.

        `unconfirmed` are the levels whose best needs that now, or may when pending trials end.
        """
        if len(self._proposals) >= self._iterations:
            return []
        return [name for name in levels if self.affords(self._commitment(name, unconfirmed))]

    def paced(self, levels: list[str], unconfirmed: Collection[str], patience: float) -> list[str]:
        """Of the open levels, those that keep the target level in use.

        The target's turn comes after `patience` has gone to cheap trials in a row. Its last free
        trial comes after the cheap ones that the budget has room for, so that it profits by them.
        """
        if self._target not in levels:
            return levels if self._streak_left(math.inf) else []
        cheap = [
            name for name in levels[:-1] if self.affords(self._commitment(name, unconfirmed) + 1)
        ]
        if not cheap or not self._streak_left(patience):
            return [self._target]
        last_turn = not self.affords(self._commitment(self._target, unconfirmed) + 1)
        return cheap if last_turn else [*cheap, self._target]

    def _commitment(self, level: str, unconfirmed: Collection[str]) -> float:
        return self.costs[level] + len({*unconfirmed, level} - {self._target})

    def _streak_left(self, patience: float) -> bool:
        streak = []
        for trial in reversed(self._proposals):
            if trial.level == self._target:
                break
            streak.append(trial.cost)
        return len(streak) < MAX_CHEAP_STREAK and math.fsum(streak) < patience - COST_TOLERANCE

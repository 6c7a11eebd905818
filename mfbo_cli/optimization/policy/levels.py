"""Which levels are in use, and whose turn it is."""

import logging
from dataclasses import dataclass, replace

from mfbo_cli.optimization.policy.budget import FAILURES_TO_GIVE_UP
from mfbo_cli.optimization.policy.turn import Turn

log = logging.getLogger(__name__)


class Fallback:
    """Uses the target alone while the surrogate finds that the cheap levels tell nothing."""

    def apply(self, turn: Turn) -> Turn:
        if turn.models is None:
            return turn
        if len(turn.models.levels) == len(turn.levels):
            if "fallback" in turn.notes:
                log.info(
                    "The cheap results now help to predict the target's, and are in use again."
                )
            return turn.without_note("fallback")
        cheap = " and ".join(f"'{name}'" for name in turn.levels[:-1])
        return replace(turn, levels=turn.models.levels).noting(
            "fallback",
            f"After {len(turn.history)} evaluations, those at {cheap} added nothing to the "
            f"predictions for '{turn.target}', so from there the search fell back to "
            f"'{turn.target}' alone. acq.fallback=false prevents that.",
        )


class BrokenLevels:
    """Gives up a cheap level that has only ever failed."""

    def apply(self, turn: Turn) -> Turn:
        for name in turn.levels[:-1]:
            failures = len(turn.history.rows([name], ok=False))
            if failures >= FAILURES_TO_GIVE_UP and not turn.history.successes(name):
                turn = replace(turn, levels=[level for level in turn.levels if level != name])
                text = f"Every evaluation at '{name}' failed, so it was given up."
                turn = turn.noting(f"failed/{name}", text)
        return turn


@dataclass(frozen=True)
class Pacing:
    """Keeps the target level in use: see `BudgetAccount.paced`."""

    patience: float

    def apply(self, turn: Turn) -> Turn:
        paced = turn.account.paced(turn.open_levels, turn.unconfirmed, self.patience)
        return replace(turn, preferred=paced)


@dataclass(frozen=True)
class Deferral:
    """Lets a sure gain wait while cheap trials still teach something, since it can be had later."""

    discount: float = 0.85

    def apply(self, turn: Turn) -> Turn:
        return replace(turn, deferral=self.discount)

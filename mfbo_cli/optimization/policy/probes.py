"""Cheap trials whose purpose is to judge their level, and not a design."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace

from mfbo_cli.design.trials import Trial
from mfbo_cli.optimization.policy.turn import Turn
from mfbo_cli.optimization.surrogate.level_choice import MIN_RESULTS_TO_JUDGE

RETRIAL_SHARE = 0.03
"""The part of the cost so far that may go to levels which the search has given up."""


class _Probes(ABC):
    """A cheap trial at the newest target-level design that lacks one, if a level needs that."""

    @abstractmethod
    def needs(self, turn: Turn, level: str, designs: int, trials: Sequence[Trial]) -> bool:
        """Of a level that has been tried at so many `designs`."""

    def apply(self, turn: Turn) -> Turn:
        if turn.trial or turn.models is None or not turn.open_levels:
            return turn
        history, key = turn.history, turn.history.space.key
        trials = [*(evaluation.trial for evaluation in history.evaluations), *turn.pending]
        for level, cost in list(turn.account.costs.items())[:-1]:
            tried = {key(trial.design) for trial in trials if trial.level == level}
            is_affordable = turn.account.affords(cost + len(turn.unconfirmed) + 1)
            if is_affordable and self.needs(turn, level, len(tried), trials):
                for result in reversed(history.successes(turn.target)):
                    design = result.trial.design
                    if key(design) not in tried and turn.proposer.search.allows(design):
                        return replace(turn, trial=Trial(dict(design), level, cost, "optimize"))
        return turn


class FirstProbes(_Probes):
    """For a level with hardly any results, since shared designs relate it to the target soonest."""

    def needs(self, turn: Turn, level: str, designs: int, trials: Sequence[Trial]) -> bool:
        return designs < MIN_RESULTS_TO_JUDGE <= len(turn.history.successes(turn.target))


class RetrialProbes(_Probes):
    """Now and then for a level that is not in use, or that verdict could never be reversed."""

    def needs(self, turn: Turn, level: str, designs: int, trials: Sequence[Trial]) -> bool:
        if designs < MIN_RESULTS_TO_JUDGE or level in turn.levels:
            return False
        known, spent = set(), turn.account.costs[level]
        for trial in trials:
            if trial.level == turn.target:
                known.add(turn.history.space.key(trial.design))
            elif trial.phase == "optimize" and turn.history.space.key(trial.design) in known:
                spent += trial.cost
        allowance = RETRIAL_SHARE * sum(trial.cost for trial in trials)
        return spent <= allowance and bool(turn.history.successes(level))

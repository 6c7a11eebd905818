"""Noticing that the search has stalled, and making it look elsewhere."""

from dataclasses import replace

import numpy as np
import torch

from mfbo_cli.design.pareto import gains
from mfbo_cli.design.space import Array
from mfbo_cli.optimization.acquisition.context import Clearance
from mfbo_cli.optimization.history import History
from mfbo_cli.optimization.policy.turn import Turn
from mfbo_cli.optimization.surrogate.posterior import StudyPosterior

FUTILE_TRIALS = 3
"""Target-level trials in a row that gain nothing, after which the search has stalled."""
CLEARANCES = (0.05, 0.15, 0.0)
"""How far the next trials keep from the target's results, in turn. The last refines again."""


def futile_trials(history: History, level: str, margins: Array) -> int:
    """How many of the level's last proposals beat no earlier result by the objectives' margins."""
    results = history.ranking(level).results
    values = gains(results, history.goals)
    feasible = np.array([history.goals.feasible(result.outputs) for result in results])
    for count, last in enumerate(reversed(range(len(results)))):
        rivals = values[:last][feasible[:last]]
        is_matched = (values[last] <= rivals + margins).all(axis=1).any()
        if results[last].trial.phase == "initial" or not len(rivals):
            return count
        if feasible[last] and not is_matched:
            return count
    return 0


class LeaveStall:
    """Keeps the next trials away from the target's results, while the search has stalled.

    A surrogate that is too sure of itself, or that takes scatter for promise, keeps the search
    beside its best design. Results a little further off correct it.
    """

    def apply(self, turn: Turn) -> Turn:
        if turn.posterior is None:
            return turn
        futile = futile_trials(turn.history, turn.target, _scatter(turn.posterior))
        if futile < FUTILE_TRIALS:
            return turn
        radius = CLEARANCES[(futile - FUTILE_TRIALS) % len(CLEARANCES)]
        return replace(turn, clearance=Clearance.around_results(turn.posterior, radius))


def _scatter(posterior: StudyPosterior) -> Array:
    """For each objective, a gain so small that it is lost in the results' own scatter."""
    history, margins = posterior.history, []
    results = history.successes(posterior.levels[-1])
    for goal, output in zip(history.goals.objectives, posterior.outputs, strict=False):
        best = max(results, key=lambda result: goal.gain(result.outputs[goal.name]))
        value = torch.tensor(goal.sign * best.outputs[goal.name], dtype=torch.double)
        raised = output.unstandardised(output.standardised(value) + output.resolution / 4)
        margins.append(float(raised - value))
    return np.array(margins)

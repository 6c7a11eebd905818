"""Noticing that the search has stalled, and making it look elsewhere."""

import numpy as np
import torch
from torch import Tensor

from mfbo_cli.design.space import Array
from mfbo_cli.optimization.history import History
from mfbo_cli.optimization.pareto import gains
from mfbo_cli.optimization.posterior import StudyPosterior

FUTILE_TRIALS = 3
"""Target-level trials in a row that gain nothing, after which the search has stalled."""
CLEARANCES = (0.05, 0.15, 0.0)
"""How far the next trials keep from the target's results, in turn. The last refines again."""
CREEP, CREEP_CLEARANCE = 0.02, 0.25
_STEEPNESS = 1e5


def futile_trials(history: History, level: str, margins: Array) -> int:
    """How many of the level's last proposals beat no earlier result by the objectives' margins."""
    rows = history.eligible(level)
    results = [history.evaluations[row] for row in rows]
    values = gains(results, history.goals)
    feasible = np.array([history.goals.feasible(result.outputs) for result in results])
    for count, last in enumerate(reversed(range(len(rows)))):
        rivals = values[:last][feasible[:last]]
        is_matched = (values[last] <= rivals + margins).all(axis=1).any()
        if results[last].trial.phase == "initial" or not len(rivals):
            return count
        if feasible[last] and not is_matched:
            return count
    return 0


class Clearance:
    """A steep penalty near the target level's results, while the search has stalled.

    A surrogate that is too sure of itself, or that takes scatter for promise, keeps the search
    beside its best design. Results a little further off correct it.
    """

    def __init__(self, posterior: StudyPosterior) -> None:
        history, target = posterior.history, posterior.levels[-1]
        scales = posterior.modelled[0].lengthscales
        # Moving along an axis that does not matter is no way out.
        self._weights = 1.0 if scales is None else scales.min() / scales
        self._tried = history.points(history.rows([target], ok=True)) * self._weights
        futile = futile_trials(history, target, _scatter(posterior))
        self.radius = 0.0
        if futile >= FUTILE_TRIALS:
            self.radius = CLEARANCES[(futile - FUTILE_TRIALS) % len(CLEARANCES)]
        elif len(posterior.levels) > 1 and self._is_creeping():
            self.radius = CREEP_CLEARANCE

    def log_weight(self, points: Tensor) -> Tensor:
        """(n, 1)."""
        nearest = torch.cdist(points * self._weights, self._tried).amin(dim=1, keepdim=True)
        return -_STEEPNESS * (1 - nearest / self.radius).relu().square()

    def _is_creeping(self) -> bool:
        """Whether it takes tiny steps, with the target known at too few places to trust them."""
        distances = torch.cdist(self._tried, self._tried)
        is_beside_earlier = (distances < CREEP).tril(-1).any(dim=1)
        return bool(is_beside_earlier[-1] and (~is_beside_earlier).sum() <= 3)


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

"""The end game: steps to the best that a local model expects, within reach of the best design."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import torch
from scipy.special import ndtr

from mfbo_cli.design.space import Array
from mfbo_cli.design.trials import Trial
from mfbo_cli.optimization.acquisition.evolution import best_within
from mfbo_cli.optimization.history import History
from mfbo_cli.optimization.policy.region import futile_trials
from mfbo_cli.optimization.policy.turn import Turn
from mfbo_cli.optimization.surrogate.composite import CompositeOutputModel
from mfbo_cli.optimization.surrogate.level_choice import MIN_RESULTS_TO_JUDGE
from mfbo_cli.optimization.surrogate.nearby import DRAWS, Nearby
from mfbo_cli.optimization.surrogate.posterior import StudyPosterior

RADIUS, MIN_RADIUS = 0.35, 0.03
"""Along each axis of the unit cube. It halves with each target-level trial that gains nothing."""
PLAIN_START = 1.5
"""Times D + 1: the target-level results that a plain objective needs for its first local step."""
FUTILE_STEPS = 3
"""After so many trials that gain nothing, local steps have only every other turn."""
NEGLIGIBLE = 1e-4
"""A gain, as a share of the distance from the best result to the median one."""
_RECENT = 30


class TrustRegion:
    """A composite objective is led by local steps, as D + 1 results give the slopes behind it.

    A plain one would be led into the nearest local optimum, so there the acquisition goes first.
    """

    def apply(self, turn: Turn) -> Turn:
        history, models, posterior = turn.history, turn.models, turn.posterior
        if turn.trial or not (models and posterior) or turn.target not in turn.open_levels:
            return turn
        if len(history.goals.objectives) > 1 or history.has_errors:
            return turn
        ranked = history.ranking(turn.target, models.left_out).best_first()
        if not ranked or turn.proposer.search.is_listed:
            return turn
        size, futile = history.space.dimension + 1, futile_trials(history, turn.target, np.zeros(1))
        if isinstance(posterior.outputs[0], CompositeOutputModel):
            is_due = len(history.rows(models.levels, ok=True)) >= size
            centre = _centre(posterior)
        else:
            enough = max(PLAIN_START * size, MIN_RESULTS_TO_JUDGE)
            is_stalled = turn.clearance is not None and turn.clearance.radius > 0
            is_due = len(history.ranking(turn.target).results) >= enough and not is_stalled
            centre = history.points_of(ranked[:1])[0].numpy()
        is_due &= futile < FUTILE_STEPS or futile % 2 == 0
        radius = max(RADIUS / 2**futile, MIN_RADIUS)
        return replace(turn, trial=_step(turn, centre, radius)) if is_due else turn


def _centre(posterior: StudyPosterior) -> Array:
    """The target's best design, or a recent one of a cheap level that is expected to beat it."""
    history = posterior.history
    rankings = (history.ranking(level, posterior.left_out) for level in posterior.levels[::-1])
    leaders = [result for ranking in rankings for result in ranking.best_first()[:1]]
    recent = history.points(history.rows(posterior.levels[:-1], ok=True)[-_RECENT:])
    points = torch.cat([history.points_of(leaders), recent])
    mean, std = (x[:, -1] for x in posterior.predict(points)[:2])
    is_usable = posterior.log_feasible(mean, std) > math.log(0.5)
    is_usable &= torch.tensor([*map(history.domain.holds, map(history.design_at, points))])
    is_usable[0] = True
    return points[posterior.gains(mean)[:, 0].where(is_usable, -math.inf).argmax()].numpy()


def _step(turn: Turn, centre: Array, radius: float) -> Trial | None:
    """None if the local model sees nothing to gain, or its best design should not be tried."""
    history, models, posterior = turn.history, turn.models, turn.posterior
    assert models is not None and posterior is not None
    (goal,), search = history.goals.objectives, turn.proposer.search
    ranked = history.ranking(turn.target, models.left_out).best_first()
    gains = [goal.gain(result.outputs[goal.name]) for result in ranked]
    nearby, rng = Nearby(history, models, centre), turn.proposer.rng(turn.pending)
    point, gain = best_within(
        _worth(history, nearby, gains[0]), history.domain, centre, radius, rng
    )
    if gain <= NEGLIGIBLE * (gains[0] - np.median(gains)):
        return None
    pending = posterior.pending[0].numpy()
    if (np.linalg.norm(pending - point, axis=1) <= np.linalg.norm(point - centre)).any():
        return None
    place = torch.tensor(point[None])
    is_usable = search.novelty.is_new(place, models.levels, turn.pending)[0]
    is_usable &= posterior.log_success(place)[0] > math.log(0.5)
    preferred = turn.open_levels if turn.preferred is None else turn.preferred
    costs = turn.account.costs
    worths = {
        level: 1.0 if level == turn.target else share / costs[level]
        for level, share, usable in zip(models.levels, nearby.shares(point), is_usable, strict=True)
        if usable and level in preferred
    }
    design = search.first_design(place, torch.zeros(1))
    if design is None or max(worths.values(), default=0) < 1:
        return None
    level = max(worths, key=worths.__getitem__)
    return Trial(design, level, costs[level], "optimize")


def _worth(history: History, nearby: Nearby, best: float) -> Callable[[Array], Array]:
    """The expected gain over the best result, times the chance that every limit holds."""
    (goal,), goals = history.goals.objectives, history.goals
    limits = [limit for limit in goals.constraints if limit.name not in goals.exact]

    def worth(points: Array) -> Array:
        outputs = nearby.outputs(points, DRAWS if limits else 0)
        gain = goal.gain(outputs[goal.name][0]) - best
        for limit in limits:
            mean, spread = outputs[limit.name][0], outputs[limit.name][1:].std(axis=0)
            low = -math.inf if limit.min is None else limit.min
            high = math.inf if limit.max is None else limit.max
            with np.errstate(all="ignore"):
                chance = ndtr(np.minimum(mean - low, high - mean) / spread)
            gain = np.where(gain > 0, gain * chance, gain)
        return np.where(np.isfinite(gain), gain, -math.inf)

    return worth

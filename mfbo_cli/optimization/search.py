"""Maximising an acquisition over designs and levels, without repeating a trial."""

import itertools
import math
from collections.abc import Sequence

import numpy as np
import torch
from scipy.spatial import KDTree
from torch import Tensor

from mfbo_cli.design.space import Canonical, Design, Space
from mfbo_cli.design.trials import Trial
from mfbo_cli.optimization.acquisitions import LevelAcquisition
from mfbo_cli.optimization.ascent import ascend
from mfbo_cli.optimization.history import History
from mfbo_cli.optimization.novelty import SAME_DESIGN, Novelty
from mfbo_cli.optimization.pareto import by_balance, gains
from mfbo_cli.optimization.posterior import StudyPosterior

RANDOM_POINTS = 256
LOCAL_POINTS = 128
LEADERS = 24
STARTS = 3
ITERATIONS = 5
TARGET_ITERATIONS = 12
"""A costly trial is worth further steps from the best point."""

MAX_LISTED = 4096
"""A finite space up to this size is scored in full; of a larger one, this many at random."""


class Search:
    """Scores a sample of the space, then climbs from the best few points of each level at once."""

    def __init__(
        self,
        history: History,
        candidates: Sequence[Design] | None,
        noisy: bool,
        canonical: Canonical | None = None,
    ) -> None:
        self._history = history
        self._space = space = history.space
        self._listed = _all_designs(space) if candidates is None else list(candidates)
        self._listed_points = torch.tensor(space.to_unit(self._listed or []))
        continuous = torch.tensor(
            [self._listed is None and variable.type == "float" for variable in space.variables]
        )
        self.novelty = Novelty(history, continuous, noisy, canonical)

    def sample(self, levels: Sequence[str], rng: np.random.Generator) -> Tensor:
        """Points all over the space, the best designs of each level, and points near those."""
        leaders = [self._leaders(level) for level in levels]
        if self._listed is not None:
            if len(self._listed) <= MAX_LISTED:
                return self._listed_points
            chosen = rng.choice(len(self._listed), MAX_LISTED, replace=False)
            return torch.cat([self._listed_points[chosen], *leaders])
        dimension = self._space.dimension
        # Optima often lie on a face of the cube, which a uniform sample never touches.
        points = [rng.uniform(-0.05, 1.05, (RANDOM_POINTS, dimension))]
        for best in filter(len, leaders):
            count = LOCAL_POINTS // len(levels)
            focus = len(best) if len(self._history.goals.objectives) > 1 else min(len(best), 3)
            radii = 10 ** rng.uniform(-2.5, -0.5, (count, 1))
            points.append(rng.normal(best.numpy()[rng.integers(focus, size=count)], radii))
        return torch.cat([self._snapped(torch.tensor(np.vstack(points))), *leaders])

    def maximise(
        self,
        acquisition: LevelAcquisition,
        sample: Tensor,
        allowed: Sequence[str],
        pending: Sequence[Trial],
        deadline: float = math.inf,
    ) -> tuple[Design, str] | None:
        """The best new trial at an allowed level, or None if there is none."""
        levels = acquisition.posterior.levels
        open_levels = torch.tensor([name in allowed for name in levels])

        def score(points: Tensor) -> Tensor:
            scores = torch.cat([acquisition.scores(chunk) for chunk in points.split(512)])
            usable = self.novelty.is_new(points, levels, pending) & open_levels
            return scores.nan_to_num(nan=-1e300, neginf=-1e300).masked_fill(~usable, -math.inf)

        def climb(starts: Tensor, at: Tensor, iterations: int) -> tuple[Tensor, Tensor]:
            ends = self._snapped(_climb(acquisition, starts, at, iterations, deadline))
            return torch.cat([points, ends]), torch.cat([scores, score(ends)])

        points, scores = sample, score(sample)
        if not scores.isfinite().any():
            return None
        if self._listed is None:
            points, scores = climb(*_starts(points, scores), ITERATIONS)
            level, row = _best(scores)
            if level == len(levels) - 1:
                points, scores = climb(points[[row]], torch.tensor([level]), TARGET_ITERATIONS)
        level, row = _best(scores)
        return self._design_at(points[row]), levels[level]

    def explore(
        self, levels: Sequence[str], pending: Sequence[Trial], rng: np.random.Generator
    ) -> Design | None:
        """The new target-level design farthest from all tried there, for want of a surrogate."""
        points = self.sample(levels, rng)
        points = points[self.novelty.is_new(points, levels, pending)[:, -1]]
        if not len(points):
            return None
        tried = [self._history.points(self._history.rows(levels[-1:]))]
        tried.append(self._history.locate(pending, levels)[0])
        distances, _ = KDTree(torch.cat(tried).numpy()).query(points.numpy())
        return self._design_at(points[distances.argmax()])

    def best_mean(self, beliefs: StudyPosterior, sample: Tensor) -> Design:
        return self._design_at(sample[beliefs.predict(sample).mean[:, -1, 0].argmax()])

    def allows(self, design: Design) -> bool:
        """Whether a design can be evaluated. A user's earlier results may hold others."""
        if self._listed is None:
            return self._space.violation(design) is None
        point = torch.tensor(self._space.to_unit([design]))
        return not self.novelty.apart(point, self._listed_points, SAME_DESIGN).item()

    def _leaders(self, level: str) -> Tensor:
        """A level's best designs: the feasible ones, then the rest."""
        history, goals = self._history, self._history.goals
        rows = history.rows([level], ok=True)
        ranked: list[int] = []
        for feasible in (True, False):
            group = [r for r in rows if goals.feasible(history.evaluations[r].outputs) == feasible]
            order = by_balance(gains([history.evaluations[row] for row in group], goals))
            ranked += [group[index] for index in order[: LEADERS * len(goals.objectives)]]
        return history.points(ranked[: LEADERS * len(goals.objectives)])

    def _snapped(self, points: Tensor) -> Tensor:
        """The nearest points that are designs: inside the cube, and whole where they must be."""
        snapped = points.clamp(0, 1)
        for axis, variable in enumerate(self._space.variables):
            if variable.type == "int":
                whole = variable.from_unit(snapped[:, axis].numpy())
                snapped[:, axis] = torch.tensor(variable.to_unit(whole))
        return snapped

    def _design_at(self, point: Tensor) -> Design:
        if self._listed is None:
            return self._history.design_at(point)
        return dict(self._listed[int((self._listed_points - point).abs().amax(dim=1).argmin())])


def _all_designs(space: Space) -> list[Design] | None:
    """Every design of a small space of integers."""
    if any(variable.type != "int" for variable in space.variables):
        return None
    if math.prod(v.high - v.low + 1 for v in space.variables) > MAX_LISTED:
        return None
    axes = [range(int(v.low), int(v.high) + 1) for v in space.variables]
    return [
        dict(zip(space.names, values, strict=True)) | dict(space.fixed)
        for values in itertools.product(*axes)
    ]


def _starts(points: Tensor, scores: Tensor) -> tuple[Tensor, Tensor]:
    """For each open level, its best few points that lie apart; and the level of each."""
    starts, levels = [], []
    for level, column in enumerate(scores.T.clone()):
        for _ in range(STARTS):
            if column.max() > -math.inf:
                starts.append(points[column.argmax()])
                levels.append(level)
                column[(points - starts[-1]).abs().amax(dim=1) < 0.1] = -math.inf
    return torch.stack(starts), torch.tensor(levels)


def _climb(
    acquisition: LevelAcquisition, starts: Tensor, levels: Tensor, iterations: int, deadline: float
) -> Tensor:
    def score(points: Tensor) -> Tensor:
        scores = acquisition.scores(points.flatten(0, 1)).unflatten(0, points.shape[:2])
        return scores[torch.arange(len(levels)), :, levels]

    return torch.tensor(ascend(score, starts.numpy(), iterations, deadline))


def _best(scores: Tensor) -> tuple[int, int]:
    """The level and row of the highest score (n, M). At a tie the cheaper level wins."""
    return divmod(int(scores.T.argmax()), len(scores))

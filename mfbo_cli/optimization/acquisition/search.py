"""Maximising an acquisition over designs and levels, without repeating a trial."""

import math
import time
from collections.abc import Collection, Sequence
from functools import cached_property

import numpy as np
import torch
from scipy.spatial import KDTree
from torch import Tensor

from mfbo_cli.design.region import Flags
from mfbo_cli.design.space import Array, Canonical, Design
from mfbo_cli.design.trials import Trial
from mfbo_cli.optimization.acquisition.ascent import ascend
from mfbo_cli.optimization.acquisition.functions import LevelAcquisition
from mfbo_cli.optimization.acquisition.novelty import SAME_DESIGN, Novelty
from mfbo_cli.optimization.history import History
from mfbo_cli.optimization.surrogate.posterior import StudyPosterior

RANDOM_POINTS = 256
LOCAL_POINTS = 128
LEADERS = 24
STARTS = 3
ITERATIONS = 5
LATER_ITERATIONS = 3
TARGET_ITERATIONS = 12
"""A costly trial is worth further steps from the best point."""

ROUNDS = 2
"""Of moves to neighbouring values and choices, each followed by an ascent of the rest."""
DISCRETE_ROUNDS = 6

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
        self._domain = history.domain
        self._listed = (
            history.domain.designs(MAX_LISTED)
            if candidates is None
            else list(filter(history.domain.holds, candidates))
        )
        self._listed_points = torch.tensor(space.to_unit(self._listed or []))
        continuous = torch.tensor(space.continuous & (self._listed is None))
        self.novelty = Novelty(history, continuous, noisy, canonical)

    @property
    def is_listed(self) -> bool:
        """Whether the designs are few enough to list, or are a table's rows."""
        return self._listed is not None

    def sample(
        self, levels: Sequence[str], rng: np.random.Generator, left_out: Collection[int] = ()
    ) -> Tensor:
        """Points all over the space, the best designs of each level, and points near those."""
        leaders = [self._leaders(level, left_out) for level in levels]
        if self._listed is not None:
            if len(self._listed) <= MAX_LISTED:
                return self._listed_points
            chosen = rng.choice(len(self._listed), MAX_LISTED, replace=False)
            return torch.cat([self._listed_points[chosen], *leaders])
        dimension, domain = self._space.dimension, self._domain
        # Optima often lie on a face of the cube, which a uniform sample never touches.
        points = [rng.uniform(-0.05, 1.05, (RANDOM_POINTS, dimension))]
        if domain.is_constrained:
            # The other half end on the constraints that they break, where optima lie too.
            points[0][::2] = rng.choice(self._allowed_points, RANDOM_POINTS // 2, replace=False)
        for best in filter(len, leaders):
            count = LOCAL_POINTS // len(levels)
            focus = len(best) if len(self._history.goals.objectives) > 1 else min(len(best), 3)
            radii = 10 ** rng.uniform(-2.5, -0.5, (count, 1))
            centres = best.numpy()[rng.integers(focus, size=count)]
            near = rng.normal(centres, radii)
            if domain.choices.any():
                redrawn = rng.random(near.shape) < 0.5 / domain.choices.sum()
                choices = np.where(redrawn, rng.random(near.shape), centres)
                near = np.where(domain.choices, choices, near)
            points.append(near)
        return torch.cat([self._designs_near(np.vstack(points)), *leaders])

    def maximise(
        self,
        acquisition: LevelAcquisition,
        sample: Tensor,
        allowed: Sequence[str],
        pending: Sequence[Trial],
        deadline: float = math.inf,
        rng: np.random.Generator | None = None,
    ) -> tuple[Design, str] | None:
        """The best new trial at an allowed level, or None if there is none."""
        levels, domain = acquisition.posterior.levels, self._domain
        open_levels = torch.tensor([name in allowed for name in levels])
        rng = rng or np.random.default_rng(0)
        points, scores = sample[:0], sample.new_empty(0, len(levels))

        def add(new: Tensor) -> None:
            nonlocal points, scores
            if len(new):
                values = torch.cat([acquisition.scores(chunk) for chunk in new.split(512)])
                values = values.nan_to_num(nan=-1e300, neginf=-1e300)
                usable = self.novelty.is_new(new, levels, pending) & open_levels
                points = torch.cat([points, new])
                scores = torch.cat([scores, values.masked_fill(~usable, -math.inf)])

        def climb(starts: Tensor, at: Tensor, iterations: int, axes: Flags) -> Array:
            def score(batch: Tensor) -> Tensor:
                values = acquisition.scores(batch.flatten(0, 1)).unflatten(0, batch.shape[:2])
                return values[torch.arange(len(at)), :, at]

            ends = starts.numpy()
            if (movable := self._space.active(ends) & axes).any():
                ends = ascend(score, ends, iterations, deadline, movable, domain)
                add(self._designs_near(ends))
            return ends

        add(sample)
        if not scores.isfinite().any():
            return None
        if self._listed is None:
            continuous = self._space.continuous
            # Stock values and steps are climbed as if continuous at first, and rounded after.
            ends = climb(*_starts(points, scores, domain.choices), ITERATIONS, domain.ordered)
            rounds = ROUNDS if continuous.any() else DISCRETE_ROUNDS
            was_rounded = (domain.discrete & domain.ordered).any()
            for done in range(rounds if domain.discrete.any() else 0):
                before = scores.max()
                moved = np.vstack([domain.neighbours(end, rng) for end in ends])
                add(self._designs_near(moved).unique(dim=0))
                # A costly trial is worth more effort than a cheap one.
                is_cheap = _best(scores)[0] < len(levels) - 1
                may_stop = done or (is_cheap and not was_rounded)
                if (may_stop and scores.max() <= before) or time.monotonic() > deadline:
                    break
                starts = _starts(points, scores, domain.discrete)
                ends = climb(*starts, LATER_ITERATIONS, continuous)
                if continuous.any() and _best(scores)[0] < len(levels) - 1:
                    break
            level, row = _best(scores)
            if level == len(levels) - 1:
                climb(points[[row]], torch.tensor([level]), TARGET_ITERATIONS, continuous)
        while scores.isfinite().any():
            level, row = _best(scores)
            # Round-off can put a design just outside a constraint that its point meets.
            if design := self._design_at(points[row]):
                return design, levels[level]
            scores[row] = -math.inf
        return None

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
        return self.first_design(points, torch.tensor(distances))

    def best_mean(self, beliefs: StudyPosterior, sample: Tensor) -> Design | None:
        return self.first_design(sample, beliefs.gains(beliefs.predict(sample).mean[:, -1])[:, 0])

    def allows(self, design: Design) -> bool:
        """Whether a design can be evaluated. A user's earlier results may hold others."""
        if self._listed is None:
            return self._domain.holds(design)
        point = torch.tensor(self._space.to_unit([design]))
        return not self.novelty.apart(point, self._listed_points, SAME_DESIGN).item()

    def _leaders(self, level: str, left_out: Collection[int]) -> Tensor:
        """A level's best designs: the feasible ones, then the rest."""
        ranked = self._history.ranking(level, left_out).best_first(with_infeasible=True)
        return self._history.points_of(ranked[: LEADERS * len(self._history.goals.objectives)])

    @cached_property
    def _allowed_points(self) -> Array:
        """An even sample, drawn once since that is slow where little of the cube is allowed."""
        return self._domain.region.sample(8 * RANDOM_POINTS, np.random.default_rng(0))

    def _designs_near(self, points: Array) -> Tensor:
        points = self._domain.nearest(points)
        return torch.tensor(points[self._domain.allows(points)])

    def first_design(self, points: Tensor, merits: Tensor) -> Design | None:
        order = merits.argsort(descending=True, stable=True)
        return next(filter(None, map(self._design_at, points[order])), None)

    def _design_at(self, point: Tensor) -> Design | None:
        if self._listed is None:
            design = self._history.design_at(point)
            return design if self._domain.holds(design) else None
        return dict(self._listed[int((self._listed_points - point).abs().amax(dim=1).argmin())])


def _starts(points: Tensor, scores: Tensor, distinct: Flags) -> tuple[Tensor, Tensor]:
    """For each open level, its best few points that lie apart; and the level of each.

    Along the `distinct` axes any difference sets two points apart.
    """
    starts, levels = [], []
    gaps = torch.tensor(np.where(distinct, 1e-11, 0.1))
    for level, column in enumerate(scores.T.clone()):
        for _ in range(STARTS):
            if column.max() > -math.inf:
                starts.append(points[column.argmax()])
                levels.append(level)
                column[((points - starts[-1]).abs() < gaps).all(dim=1)] = -math.inf
    return torch.stack(starts), torch.tensor(levels)


def _best(scores: Tensor) -> tuple[int, int]:
    """The level and row of the highest score (n, M). At a tie the cheaper level wins."""
    return divmod(int(scores.T.argmax()), len(scores))

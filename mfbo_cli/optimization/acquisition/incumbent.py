"""What a trial has to beat: the target-level results in hand, by one of three measures."""

from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from mfbo_cli.design.pareto import REFERENCE_MARGIN, non_dominated
from mfbo_cli.optimization.acquisition.improvement import (
    Improvement,
    over_best,
    over_front,
    over_scalarised,
)
from mfbo_cli.optimization.settings import BY_HYPERVOLUME, Acquisition
from mfbo_cli.optimization.surrogate.posterior import StudyPosterior

MAX_CONTENDERS = 200


class Incumbent:
    """`sample` (n, D) covers the space, more densely near the best designs."""

    def __init__(
        self,
        beliefs: StudyPosterior,
        settings: Acquisition,
        sample: Tensor,
        rng: np.random.Generator,
    ) -> None:
        self._posterior = beliefs
        self._settings = settings
        self._sample = sample
        self._weights = torch.tensor(rng.dirichlet(np.ones(beliefs.objectives)))
        self._seed = int(rng.integers(2**31))

    @cached_property
    def improvement(self) -> Improvement:
        """Over the feasible target-level results, and those expected of pending trials."""
        values, targets = self.values, self._posterior.targets
        if not len(values):
            # Any feasible result would be the best so far, so only the chance of one counts.
            return lambda mean, std: 0 * (mean + std).sum(-1)
        if self._posterior.objectives == 1:
            return over_best(values, targets)
        if self._settings.name in BY_HYPERVOLUME:
            return over_front(values, self.corners[0], targets)
        return over_scalarised(values, self.corners, self._weights, self._seed, targets)

    @cached_property
    def values(self) -> Tensor:
        """The objectives (P, K) at the designs to beat."""
        posterior, history = self._posterior, self._posterior.history
        ranking = history.ranking(posterior.levels[-1], posterior.left_out)
        best = ranking.best_first()[:MAX_CONTENDERS]
        if best and (self._settings.incumbent == "mean" or history.has_errors):
            had = posterior.predict(history.points_of(best)).mean[:, -1]
        else:
            columns = []
            for goal, output in zip(history.goals.objectives, posterior.outputs, strict=False):
                results = [goal.sign * result.outputs[goal.name] for result in best]
                columns.append(output.standardised(torch.tensor(results, dtype=torch.double)))
            had = torch.stack(columns, dim=1)
        points, levels = posterior.pending
        return torch.cat(
            [posterior.gains(had), posterior.promising(points[levels == len(posterior.levels) - 1])]
        )

    @cached_property
    def corners(self) -> Tensor:
        """The worst and best values of interest (2, K), from the front that the means promise."""
        means = torch.cat([self.values, *map(self._posterior.promising, self._sample.split(512))])
        means = means if len(means) else means.new_zeros(1, self._posterior.objectives)
        front = means[non_dominated(means.numpy())]
        worst, best = front.amin(dim=0), front.amax(dim=0)
        worst = worst - REFERENCE_MARGIN * (best - worst).clamp_min(0.1)
        for index, goal in enumerate(self._posterior.history.goals.objectives):
            if goal.reference is not None:
                corner = torch.full_like(worst, self._posterior.standardised(index, goal.reference))
                worst[index] = self._posterior.gains(corner)[index]
        return torch.stack([worst, torch.maximum(best, worst + 0.01)])

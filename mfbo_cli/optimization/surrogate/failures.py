"""Steering the search away from where evaluations fail."""

import torch
from torch import Tensor
from torch.nn.functional import logsigmoid

from mfbo_cli.optimization.history import History
from mfbo_cli.optimization.surrogate.models import Models

STEEPNESS = 100.0
NEIGHBOUR_STEEPNESS = 10.0


class FailureRisk:
    """Two signs of failure: a GP on the outcomes so far, and being nearest to a failed design.

    The GP finds regions, and knows which variables and levels matter. It can take a lone failure
    for noise, so that one's neighbourhood is kept clear by distance. Both penalties are steep,
    since improvement is always expected where no result can ever come from.
    """

    def __init__(self, history: History, models: Models) -> None:
        assert models.success is not None
        self._gp = models.success.gp
        data = self._gp.data
        worked = data.values > 0
        # A level that has never worked says nothing about designs.
        informative = torch.isin(data.levels, data.levels[worked])
        points, at_target = self._scaled(data.points), data.levels == len(self._gp.noise) - 1
        self._failed = points[~worked & informative]
        lost, had = points[at_target & ~worked], points[at_target & worked]
        if len(lost) and len(had):
            # Beside a design that failed at the target, a cheap success proves nothing.
            reach = torch.cdist(lost, had).amin(dim=1) / 2
            worked = worked & (at_target | (torch.cdist(points, lost) > reach).all(dim=1))
        self._worked = points[worked]

    def log_success(self, points: Tensor) -> Tensor:
        """(n, M). A cheap trial is of use only if the target level would work there too."""
        mean, variance, _ = self._gp.moments(points)
        weight = torch.special.log_ndtr(mean / variance.sqrt()) - STEEPNESS * (-mean).relu() ** 2
        weight = torch.minimum(weight, weight[:, -1:])
        if not len(self._failed):
            return weight
        to_failed, to_worked = (
            torch.cdist(self._scaled(points), others).amin(dim=1)
            for others in (self._failed, self._worked)
        )
        nearer = ((to_failed + 1e-9) / (to_worked + 1e-6)).log()
        return weight + logsigmoid(NEIGHBOUR_STEEPNESS * nearer)[:, None]

    def _scaled(self, points: Tensor) -> Tensor:
        covariance = self._gp.covariance
        return covariance.embed(points) / covariance.embedded_scales[0]

"""An output that is a formula of the variables: computed, with the interface of a modelled one."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from mfbo_cli.design.space import Array
from mfbo_cli.optimization.history import History
from mfbo_cli.optimization.surrogate.gp import Moments
from mfbo_cli.optimization.surrogate.pointwise import PointwiseModel, with_slopes

_VARIANCE = 1e-12  # Not quite 0, so that a design that cannot improve still has a slope.
_UNDEFINED = -1e6


class ExactOutput(PointwiseModel):
    """It is standardised over the space, and the same at every level."""

    resolution = 0.0

    def __init__(self, history: History, name: str, levels: int) -> None:
        super().__init__()
        self._domain, self._name, self._sign = history.domain, name, history.sign(name)
        self.noise = torch.zeros(levels, dtype=torch.double)
        points = np.random.default_rng(0).random((256, history.space.dimension))
        values = self._sign * self._domain.columns(points)[name]
        values = values[np.isfinite(values)]
        self._centre = float(np.median(values)) if len(values) else 0.0
        self._spread = float(np.abs(values - self._centre).sum() / max(len(values), 1)) or 1.0

    def standardised(self, values: Any) -> Any:
        return (values - self._centre) / self._spread

    def unstandardised(self, values: Any) -> Any:
        return self._centre + self._spread * values

    def moments(self, points: Tensor) -> Moments:
        mean = with_slopes(self._values, points, self._domain.ordered)
        mean = mean[:, None].expand(-1, len(self.noise))
        variance = torch.full_like(mean, _VARIANCE)
        # A cheap trial tells nothing about it.
        return Moments(mean, variance, variance * torch.eye(len(self.noise))[-1])

    def _values(self, points: Array, smooth: bool) -> Array:
        values = self.standardised(self._sign * self._domain.columns(points, smooth)[self._name])
        return np.where(np.isfinite(values), values, _UNDEFINED)

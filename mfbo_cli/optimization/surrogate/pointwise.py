"""Models that are worked out in NumPy, design by design, as those that apply a formula are."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any

import torch
from botorch.models.model import Model
from botorch.posteriors import GPyTorchPosterior, Posterior
from gpytorch.distributions import MultivariateNormal
from torch import Tensor

from mfbo_cli.design.region import Flags
from mfbo_cli.design.space import Array
from mfbo_cli.optimization.domain import nudges
from mfbo_cli.optimization.surrogate.gp import Moments


class PointwiseModel(Model):
    """BoTorch gets the target's moments, and takes any two designs for independent."""

    @property
    def num_outputs(self) -> int:
        return 1

    @abstractmethod
    def moments(self, points: Tensor) -> Moments: ...

    def posterior(self, X: Tensor, *args: Any, **kwargs: Any) -> Posterior:
        moments = self.moments(X.flatten(0, -2)[:, :-1])
        mean, variance = (each[:, -1].view(X.shape[:-1]) for each in moments[:2])
        return GPyTorchPosterior(MultivariateNormal(mean, variance.diag_embed()))


def with_slopes(function: Callable[[Array, bool], Array], points: Tensor, axes: Flags) -> Tensor:
    """`function` of points (n, D), with slopes along the `axes` by finite differences.

    It is told whether slopes are wanted, as during an ascent, and must then round nothing.
    """
    at = points.detach().numpy()
    if not points.requires_grad:
        return torch.tensor(function(at, False))
    nudged, steps = nudges(at, axes)
    found = torch.tensor(function(nudged.reshape(-1, len(axes)), True))
    values = found.reshape(*nudged.shape[:2], -1)
    slopes = (values[:, 1:] - values[:, :1]) / torch.tensor(steps)[..., None]
    moves = (points - points.detach())[:, torch.tensor(axes), None]
    return (values[:, 0] + (moves * slopes).sum(1)).reshape(len(at), *found.shape[1:])

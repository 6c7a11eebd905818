"""All that an acquisition may know when it scores designs."""

from dataclasses import dataclass

import torch
from torch import Tensor

from mfbo_cli.optimization.acquisition.incumbent import Incumbent
from mfbo_cli.optimization.settings import Acquisition
from mfbo_cli.optimization.surrogate.posterior import StudyPosterior

_NO_RESULT = -10.0  # standard deviations
_STEEPNESS = 1e5


@dataclass(frozen=True)
class Clearance:
    """A steep penalty within `radius` of the points (n, D), with each axis times its weight."""

    points: Tensor
    weights: Tensor | float
    radius: float

    @classmethod
    def around_results(cls, posterior: StudyPosterior, radius: float) -> "Clearance":
        history, scales = posterior.history, posterior.modelled[0].lengthscales
        # Moving along an axis that does not matter is no way out.
        weights = 1.0 if scales is None else scales.min() / scales
        return cls(history.points(history.rows(posterior.levels[-1:], ok=True)), weights, radius)

    def distances(self, points: Tensor) -> Tensor:
        return torch.cdist(points * self.weights, self.points * self.weights)

    def log_weight(self, points: Tensor) -> Tensor:
        """(n, 1)."""
        nearest = self.distances(points).amin(dim=1, keepdim=True)
        return -_STEEPNESS * (1 - nearest / self.radius).relu().square()


@dataclass(frozen=True)
class ProposalContext:
    """`costs` (M,) are relative to the target's. `sample` (n, D) covers the space, and `untried`
    (n,) marks those of its points that could be proposed at the target level.

    `deferral` is the discount on improvement that the mean already guarantees.
    """

    settings: Acquisition
    beliefs: StudyPosterior
    incumbent: Incumbent
    costs: Tensor
    sample: Tensor
    untried: Tensor
    noisy: bool = False
    clearance: Clearance | None = None
    deferral: float = 0.0

    @property
    def posterior(self) -> StudyPosterior:
        """What the surrogates predict. The field keeps its released name, `beliefs`."""
        return self.beliefs

    @property
    def best(self) -> float:
        """The first objective's value to beat. With no feasible result, any would do."""
        values = self.incumbent.values[:, 0]
        return float(values.max()) if len(values) else _NO_RESULT

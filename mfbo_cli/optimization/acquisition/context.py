"""All that an acquisition may know when it scores designs."""

from dataclasses import dataclass

from torch import Tensor

from mfbo_cli.optimization.acquisition.incumbent import Incumbent
from mfbo_cli.optimization.settings import Acquisition
from mfbo_cli.optimization.surrogate.posterior import StudyPosterior

_NO_RESULT = -10.0  # standard deviations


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

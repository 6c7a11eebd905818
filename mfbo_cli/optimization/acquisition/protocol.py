"""The protocol of a user's own acquisition."""

from typing import TYPE_CHECKING, Protocol

if TYPE_CHECKING:
    from torch import Tensor

    from mfbo_cli.optimization.acquisition.context import ProposalContext


class AcquisitionRule(Protocol):
    """Scores designs. The one with the highest score is evaluated next.

    The class may declare the keys of `acq.declares` as attributes. The loop still keeps the budget,
    the limits of the space, and its distance from repeats and failures.

    A BoTorch acquisition needs no such class. It is made anew for each proposal, so give its class
    or a `functools.partial` of it. It searches the target level alone, and gets those of `model`,
    `best_f`, `beta` (the square of `acq.beta`), `objective`, `constraints`, `X_baseline`,
    `candidate_set`, `ref_point` and `partitioning` that it takes. The model is on the unit cube,
    allows for pending trials, and has standardised outputs that are to be maximised. One that
    cannot work with the study, such as the knowledge gradient, is refused at the start.
    """

    def score(self, points: "Tensor", context: "ProposalContext") -> "Tensor":
        """For points (n, D) of the unit cube: (n,), or with `uses_levels` one column a level."""

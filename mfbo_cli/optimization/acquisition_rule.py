"""The protocol of a user's own acquisition, and what an acquisition declares that it can do."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal, Protocol

from mfbo_cli.checked import check_fields

if TYPE_CHECKING:
    from torch import Tensor

    from mfbo_cli.optimization.acquisitions import ProposalContext


@dataclass(frozen=True)
class Capabilities:
    """With `uses_levels` an acquisition scores the cheap levels too, and not just the target."""

    uses_levels: bool = False
    handles_constraints: bool = False
    objectives: Literal["one", "several", "any"] = "one"

    def __post_init__(self) -> None:
        check_fields(self, "acq")
        vars(self)["uses_levels"] = bool(self.uses_levels)
        vars(self)["handles_constraints"] = bool(self.handles_constraints)


class AcquisitionRule(Protocol):
    """Scores designs. The one with the highest score is evaluated next.

    The class may declare `uses_levels`, `handles_constraints` and `objectives` as attributes.
    Those that it leaves out have the defaults of `Capabilities`.
    """

    def score(self, points: "Tensor", context: "ProposalContext") -> "Tensor":
        """For points (n, D) of the unit cube: (n,), or with `uses_levels` one column a level."""

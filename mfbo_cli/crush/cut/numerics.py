"""The constants of the accurate scheme that are chosen, and do not follow from the physics."""

from dataclasses import dataclass, replace
from typing import Literal

Stepping = Literal["fast", "safe"]


@dataclass(frozen=True)
class Numerics:
    """`scripts/validate_solver.py constants` measures how much each of them matters."""

    sliver: float = 0.1
    """A piece with less than this share of a cell is merged into its neighbour."""
    relaxation: float = 0.4
    """The most of its load that a free mode of bending sheds in a step. Up to 0.5, all four
    together cannot overshoot."""
    slip_steps: float = 4.0
    """A slip lags a step behind its load. If it moved at once, the fastest vibration would grow."""
    slip_momentum: float = 0.0
    """The share of its last change that a slip repeats, so that it keeps up with a steady load."""
    element_share: float = 1.0
    """The share of the elements' bound on their frequencies that sets the step. The bound is that
    of an element alone, and few nodes of a mesh come near it. Those that do ring, and gain mass."""
    contact_share: float = 1.0
    """The same for contact, whose bound is that of two faces that meet head on."""
    search_drift: float = 1.5
    """The path of the fastest node between two searches for contacts, in skins."""

    @property
    def headroom(self) -> float:
        """The factor that turns any node's stiffness into a bound."""
        return 1 / min(self.element_share, self.contact_share)

    def bounded(self) -> "Numerics":
        """The same with the safe bounds, under which no step is too long and no contact is late."""
        return replace(
            self, element_share=1.0, contact_share=1.0, search_drift=Numerics.search_drift
        )


NUMERICS: dict[Stepping, Numerics] = {
    "safe": Numerics(),
    "fast": Numerics(slip_momentum=0.9, element_share=0.5, contact_share=0.3, search_drift=3.0),
}

"""A falling mass in place of the driven plate."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from mfbo_cli.crush.outputs import DROP_OUTPUTS
from mfbo_cli.crush.settings import check_positive

if TYPE_CHECKING:
    from mfbo_cli.crush.solver import Crush

_GRAVITY = 9806.65
_INTERVALS = 100
"""The deceleration is a mean over each of so many equal times, as a filtered gauge's would be."""


@dataclass(frozen=True)
class Drop:
    """A falling mass in place of the driven plate. There is no gravity and no rebound."""

    mass: float
    """In t. It must be at least that of a solid specimen."""
    velocity: float
    """At the moment of impact, in mm/s. It replaces `speed`."""

    def __post_init__(self) -> None:
        check_positive("problem.drop.mass", self.mass)
        check_positive("problem.drop.velocity", self.velocity)

    def load(self, crush: "Crush") -> None:
        """Make the upper plate of a test that has not begun this mass."""
        cell = crush.material.density * crush.test.mass_scaling * crush.length_unit**3
        crush.plate_mass = self.mass / cell

    def figures(self, crush: "Crush") -> dict[str, float]:
        """The `DROP_OUTPUTS` of a finished test."""
        times, speeds = crush.plate_history()
        at, interval = np.linspace(0, times[-1], _INTERVALS + 1, retstep=True)
        slowing = -np.diff(np.interp(at, times, speeds)).min() / interval
        stroke = min(crush.displacement, crush.test.crush_distance)
        left = speeds[-1] if stroke == crush.test.crush_distance else 0.0
        return dict(zip(DROP_OUTPUTS, map(float, (slowing / _GRAVITY, stroke, left)), strict=True))

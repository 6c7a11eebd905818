"""A falling mass in place of the driven plate."""

from dataclasses import dataclass

from mfbo_cli.crush.settings import check_positive


@dataclass(frozen=True)
class Drop:
    """`mass` is in t, and `velocity`, at the moment of impact, in mm/s."""

    mass: float
    velocity: float

    def __post_init__(self) -> None:
        check_positive("problem.drop.mass", self.mass)
        check_positive("problem.drop.velocity", self.velocity)

"""The settings and the findings of `mfbo verify`, and the extrapolation to a converged mesh."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from mfbo_cli.checked import check_fields
from mfbo_cli.crush.settings import check_range

FILE_NAME = "verification.json"
ORDERS = {"accurate": 3.0, "original": 1.5}
"""The power of the cell's size by which each scheme's error falls: see docs/solver.md."""
_SAFETY = 1.25
"""Roache's factor in the grid convergence index, where the order has been observed."""
_LEAST_SCATTER = 0.007
"""The energy's standard deviation about that law, from mesh to mesh, as a share of its value."""


@dataclass(frozen=True)
class VerifySettings:
    """The checks of `mfbo verify`. All but the finer meshes are at the target level."""

    refinements: tuple[float, ...] = (1.25, 1.5)
    """Finer meshes, as multiples of the design's target resolution, up to resolution 120."""
    fields: int = 5
    """Other random fields or imperfections, whose mean gets a 95% Student interval."""
    slowdown: float = 5.0
    """Divides the plate's speed, and multiplies the time. 1 leaves the slow test out, and so does a
    falling mass."""
    cores: tuple[Literal["gyroid", "diamond", "honeycomb"], ...] = (
        "gyroid",
        "diamond",
        "honeycomb",
    )
    """Ungraded lattices at the design's density, in its test. For a part they are cubes of its
    height, scaled to its cross-section. At a low density their thin walls take long to solve."""
    cells: int = 2
    """Of those lattices, along an edge."""

    def __post_init__(self) -> None:
        check_fields(self, "verify")
        for refinement in self.refinements:
            check_range("verify.refinements", refinement, 1.1, 4)
        check_range("verify.fields", self.fields, 0, 1000)
        check_range("verify.slowdown", self.slowdown, 1, 100)
        check_range("verify.cells", self.cells, 1, 12)


@dataclass(frozen=True)
class Check:
    """One row of a verification. `margins` are the half-widths of its outputs' uncertainty."""

    kind: Literal["target", "mesh", "limit", "fields", "slow", "core"]
    label: str
    outputs: Mapping[str, float] = field(default_factory=dict)
    margins: Mapping[str, float] = field(default_factory=dict)
    feasible: bool | None = None
    error: str | None = None
    resolution: int | None = None
    curve: Mapping[str, Sequence[float]] = field(default_factory=dict)

    def text(self, name: str) -> str:
        """An output to three digits, with its margin rounded up to the last of them."""
        if not (value := self.outputs.get(name)):
            return "" if value is None else "0"
        places = 2 - math.floor(math.log10(abs(value)))
        margin = math.ceil(self.margins.get(name, 0) * 10**places) / 10**places
        figures = (value, margin) if margin else (value,)
        return " ± ".join(f"{round(figure, places):.{max(places, 0)}f}" for figure in figures)


@dataclass(frozen=True)
class Verification:
    """`names` are the outputs to show, of which the first is the objective."""

    design: dict[str, Any]
    density: float
    names: Sequence[str]
    checks: Sequence[Check]

    @classmethod
    def from_json(cls, data: Mapping[str, Any]) -> "Verification":
        checks = [Check(**check) for check in data["checks"]]
        return cls(data["design"], data["density"], data["names"], checks)

    def passed(self, *kinds: str) -> list[Check]:
        """The checks of these kinds that gave a result."""
        return [check for check in self.checks if check.kind in kinds and check.outputs]


def extrapolate(
    resolutions: Sequence[int], values: Sequence[float], order: float = ORDERS["accurate"]
) -> tuple[float, float]:
    """Richardson's limit of values on ever finer meshes, and the half-width of its uncertainty.

    It is the least-squares line in this power of the cell's size. A crush scatters from mesh to
    mesh, so that a few meshes of one design cannot tell the order, and need not move one way.
    """
    found, line = np.array(values), np.vander((resolutions[0] / np.array(resolutions)) ** order, 2)
    weights = np.linalg.pinv(line)
    limit, residuals = weights[1] @ found, found - line @ weights @ found
    scatter = np.linalg.norm(residuals) / math.sqrt(max(len(found) - 2, 1))
    scatter = max(scatter, _LEAST_SCATTER * abs(limit))
    margin = math.hypot(_SAFETY * (limit - found[-1]), 2 * scatter * np.linalg.norm(weights[1]))
    return float(limit), margin

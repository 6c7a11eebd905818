"""Moves a shape's surface in or out until its largest body has the density that was asked for."""

from dataclasses import dataclass

import numpy as np

from mfbo_cli.design.space import Array
from mfbo_cli.errors import EvaluationError
from mfbo_cli.geometry.shape import Shape, largest_body

TOLERANCE = 0.01
"""How far a structure's relative density may be from the request."""
_AIM = 5e-4


@dataclass(frozen=True)
class Offset:
    shape: Shape
    offset: float

    def depth(self, x: Array, y: Array, z: Array) -> Array:
        depth = self.shape.depth(x, y, z)
        return np.add(depth, self.offset, out=depth)


def with_density(shape: Shape, density: float, samples: int) -> Shape:
    """`samples` along an edge must resolve the walls. All meshes then see the same surface."""
    if density >= 1:
        return Offset(shape, 1e3)
    axis = (np.arange(samples) + 0.5) / samples
    depth = shape.depth(axis, axis, axis).astype(np.float32)
    levels = np.sort(depth, axis=None)[::-1]
    # The body grows with the share of the cube that is solid, by a jump where another joins it.
    low, high, share = density, 1.0, density
    found: dict[float, float] = {}
    while True:
        level = float(levels[int(share * (len(levels) - 1))])
        miss = found[level] = np.count_nonzero(largest_body(depth >= level)) / depth.size - density
        low, high = (share, high) if miss < 0 else (low, share)
        if abs(miss) < _AIM or high - low < _AIM:
            break
        share = share - miss if len(found) < 3 and low < share - miss < high else (low + high) / 2
    level = min(found, key=lambda level: abs(found[level]))
    if abs(found[level]) > TOLERANCE:
        raise EvaluationError(
            f"no connected body has the density {density:.2f}: the solid falls into separate "
            f"parts, and the nearest has {density + found[level]:.2f}",
            repeatable=True,
        )
    return Offset(shape, -level)

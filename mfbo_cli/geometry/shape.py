"""All that a mesher needs to know of a shape."""

from typing import Protocol

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from mfbo_cli.design.space import Array

Flags = NDArray[np.bool_]


class Shape(Protocol):
    """A solid in the unit cube, or in a box of unit height, as a function of position."""

    def depth(self, x: Array, y: Array, z: Array) -> Array:
        """A new array of shape (len(x), len(y), len(z)), which is positive inside the solid.

        It passes smoothly through zero at the surface, and need not be a distance.
        """


class Cube:
    """The whole of the unit cube."""

    def depth(self, x: Array, y: Array, z: Array) -> Array:
        return np.ones((len(x), len(y), len(z)))


def grid_axes(resolution: int, footprint: tuple[float, float]) -> list[Array]:
    """The centres of near-cubic cells that just fill a box, `resolution` of them in its height."""
    counts = [(max(2, round(side * resolution)), side) for side in (*footprint, 1.0)]
    return [(np.arange(count) + 0.5) / count * side for count, side in counts]


def largest_body(solid: Flags) -> Flags:
    """The largest set of solid cells that are joined by faces."""
    labels, count = ndimage.label(solid)
    if count == 0:
        return solid
    return labels == 1 + np.bincount(labels[solid])[1:].argmax()

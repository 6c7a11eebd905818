"""All that a mesher needs to know of a shape."""

from typing import Protocol

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from mfbo_cli.design.space import Array

Flags = NDArray[np.bool_]


class Shape(Protocol):
    """A solid in the unit cube, as a function of position."""

    def depth(self, x: Array, y: Array, z: Array) -> Array:
        """A new array of shape (len(x), len(y), len(z)), which is positive inside the solid.

        It passes smoothly through zero at the surface, and need not be a distance.
        """


class Cube:
    """The whole of the unit cube."""

    def depth(self, x: Array, y: Array, z: Array) -> Array:
        return np.ones((len(x), len(y), len(z)))


def largest_body(solid: Flags) -> Flags:
    """The largest set of solid cells that are joined by faces."""
    labels, count = ndimage.label(solid)
    if count == 0:
        return solid
    return labels == 1 + np.bincount(labels[solid])[1:].argmax()

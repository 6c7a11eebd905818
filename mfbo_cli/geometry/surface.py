"""A shape's smooth surface, as a closed mesh of triangles."""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage
from skimage.measure import marching_cubes

from mfbo_cli.design.space import Array
from mfbo_cli.errors import EvaluationError
from mfbo_cli.geometry.shape import Shape, grid_axes, largest_body

# Samples are kept this share of a usual step from zero, so that no two vertices coincide.
_CLEARANCE = 0.03


def triangulate(
    field: Shape, resolution: int, size: float, footprint: tuple[float, float] = (1.0, 1.0)
) -> tuple[Array, NDArray[np.int32]]:
    """Vertices (n, 3) in mm, and triangles (m, 3) that face outwards, of the largest body."""
    depth = field.depth(*grid_axes(resolution, footprint)).astype(np.float32)
    solid = largest_body(depth >= 0)
    if not solid.any():
        raise EvaluationError("the design has no solid to draw", repeatable=True)
    magnitude = np.abs(depth, out=depth)
    skin = magnitude[ndimage.binary_dilation(solid) & ~solid]
    np.maximum(magnitude, _CLEARANCE * (2 * skin.mean() if len(skin) else 1.0), out=magnitude)
    # Mirrored samples of the opposite sign close the body exactly on the faces of the box.
    padded = np.pad(magnitude, 1, mode="edge")
    padded[~np.pad(solid, 1)] *= -1
    vertices, triangles, _, _ = marching_cubes(padded, 0.0, gradient_direction="ascent")
    return (vertices.astype(float) - 0.5) * (
        size * np.append(footprint, 1) / solid.shape
    ), triangles

"""What decides whether a body can be meshed and printed: its walls, and its enclosed voids."""

import numpy as np
from scipy import ndimage
from skimage.measure import marching_cubes

from mfbo_cli.design.space import Array
from mfbo_cli.geometry.shape import Shape, grid_axes, largest_body

_RAYS, _STEP = 4000, 0.25
_SQUARELY = 0.95
_LEAST_VOID = 8
"""In samples. Fewer may be an open crevice that the grid has closed."""


class Inspection:
    """Of the largest body, from `resolution` samples in the height, which is the unit of length."""

    def __init__(self, shape: Shape, resolution: int, footprint: tuple[float, float]) -> None:
        depth = shape.depth(*grid_axes(resolution, footprint)).astype(np.float32)
        self._solid, self._spacing = largest_body(depth >= 0), 1 / resolution
        self._depth = np.where(self._solid, depth, -np.abs(depth))
        self.density = float(self._solid.mean())
        self.loose = float((depth >= 0).mean()) - self.density
        """The share of the box that is solid, but not joined to that body."""

    def voids(self) -> Array:
        """The volume of each space that has no way out."""
        air = np.pad(~self._solid, 1, constant_values=True)
        labels, _ = ndimage.label(air, np.ones((3, 3, 3)))
        sizes = np.bincount(labels.ravel())[2:]
        return sizes[sizes >= _LEAST_VOID].astype(float) * self._spacing**3

    def thicknesses(self) -> Array:
        """The way through the solid along the normal, from points spread evenly over its surface.

        Where the box cuts a wall at a slant, the wedge that it leaves is not a wall of its own.
        """
        if not self._depth.min() < 0 < self._depth.max():
            return np.empty(0)
        vertices, triangles, _, _ = marching_cubes(self._depth, 0.0, gradient_direction="ascent")
        corners = vertices[triangles].astype(float)
        inwards = np.cross(corners[:, 2] - corners[:, 0], corners[:, 1] - corners[:, 0])
        areas = np.linalg.norm(inwards, axis=1)
        chosen = np.random.default_rng(0).choice(len(areas), _RAYS, p=areas / areas.sum())
        places, ways = corners[chosen].mean(axis=1), inwards[chosen] / areas[chosen, None]
        ends, found = np.array(self._depth.shape) - 0.5, []
        before, length = np.zeros(_RAYS), _STEP
        while len(places):
            length += _STEP
            here = places + length * ways
            now = ndimage.map_coordinates(self._depth, here.T, order=1, mode="nearest")
            outside = (here < -0.5) | (here > ends)
            through = (now < 0) & (before > 0)
            found += [length - _STEP * now[through] / (now - before)[through]]
            at_face = (outside & (np.abs(ways) > _SQUARELY)).any(axis=1) & (now >= 0)
            found += [np.full(at_face.sum(), length - _STEP / 2)]
            going = (now >= 0) & ~outside.any(axis=1)
            places, ways, before = places[going], ways[going], now[going]
        return np.concatenate(found) * self._spacing

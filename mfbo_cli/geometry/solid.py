"""The inside of a closed surface of triangles, as a shape."""

from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from mfbo_cli.design.space import Array
from mfbo_cli.geometry.shape import Flags, grid_axes

SAMPLES = 160
"""Along the edge of a cube of the box's volume: two across the thinnest wall that can be meshed."""
# Rays are moved by these shares of a step, so that none passes through an edge or a vertex.
_NUDGE = np.array([2**0.5, 3**0.5]) * 1e-5
_RAYS_AT_ONCE = 2_000_000


class Solid:
    """The signed distance from `triangles` (n, 3, 3), whose box starts at 0 and is 1 high.

    Faces that lie on the box are not counted as surface, as those of the unit cube never are.
    """

    def __init__(self, triangles: Array, footprint: tuple[float, float]) -> None:
        self._box = np.array([*footprint, 1.0])
        self._axes = grid_axes(round(SAMPLES / np.prod(self._box) ** (1 / 3)), footprint)
        counts = np.array([len(axis) for axis in self._axes])
        # From here on a step of the grid is 1, and its points are at whole numbers.
        triangles = triangles * (counts / self._box) - 0.5
        normals = np.cross(triangles[:, 1] - triangles[:, 0], triangles[:, 2] - triangles[:, 0])
        winding = np.zeros(counts + np.array([0, 0, 1]), dtype=np.int16)
        # A point of the surface, and its normal, at each point of the grid that is next to one.
        nearby = np.zeros((6, *counts), dtype=np.float32)
        for axis in range(3):
            for points, faces in _crossings(triangles, normals, axis):
                places = np.rint(points).astype(int).clip(0, counts - 1)
                if axis == 2:
                    above = np.ceil(points[:, 2]).astype(int).clip(0, counts[2])
                    turns = np.sign(normals[faces, 2]).astype(np.int16)
                    np.add.at(winding, (places[:, 0], places[:, 1], above), turns)
                inner = (np.abs(points - (counts - 1) / 2) < counts / 2 - 0.01).all(axis=1)
                unit = normals[faces] / np.linalg.norm(normals[faces], axis=1, keepdims=True)
                nearby[:, *places[inner].T] = np.hstack([points, unit])[inner].T
        inside = winding.cumsum(axis=2, dtype=np.int16)[..., :-1] != 0
        self._values = _distances(nearby) * np.where(inside, 1, -1).astype(np.float32) / counts[2]

    def depth(self, x: Array, y: Array, z: Array) -> Array:
        values = self._values
        for axis, wanted in reversed(list(enumerate((x, y, z)))):
            known = self._axes[axis]
            place = (wanted - known[0]) / (known[1] - known[0])
            below = np.floor(place).astype(int).clip(0, len(known) - 2)
            share = (place - below).astype(np.float32).reshape(-1, *[1] * (2 - axis))
            values = values.take(below, axis) * (1 - share) + values.take(below + 1, axis) * share
        return values.astype(float)


def _crossings(triangles: Array, normals: Array, axis: int) -> Iterator[tuple[Array, np.ndarray]]:
    """Where the grid's lines along `axis` meet the triangles, and which triangle each meets."""
    across = [other for other in range(3) if other != axis]
    flat = triangles[:, :, across] - _NUDGE
    first = np.ceil(flat.min(axis=1)).astype(int)
    spans = np.floor(flat.max(axis=1)).astype(int) + 1 - first
    rays = spans.prod(axis=1) * (normals[:, axis] != 0)
    ends = rays.cumsum()
    for start in range(0, ends[-1], _RAYS_AT_ONCE):
        number = np.arange(start, min(start + _RAYS_AT_ONCE, ends[-1]))
        faces = np.searchsorted(ends, number, side="right")
        places = first[faces] + np.column_stack(divmod(ends[faces] - 1 - number, spans[faces, 1]))
        u, v = (flat[faces] - places[:, None]).transpose(2, 1, 0)
        weights = u[[1, 2, 0]] * v[[2, 0, 1]] - u[[2, 0, 1]] * v[[1, 2, 0]]
        hit = (weights > 0).all(axis=0) | (weights < 0).all(axis=0)
        weights = weights[:, hit] / weights[:, hit].sum(axis=0)
        yield np.einsum("cn,ncx->nx", weights, triangles[faces[hit]]), faces[hit]


def _distances(nearby: Array) -> Array:
    """From the tangent plane close to the surface, and from its nearest known point further off."""
    unknown: Flags = np.linalg.norm(nearby[3:], axis=0) == 0
    if unknown.all():
        return np.full(unknown.shape, float(len(unknown)))
    nearest = ndimage.distance_transform_edt(unknown, return_distances=False, return_indices=True)
    square, along = np.zeros((2, *unknown.shape), dtype=np.float32)
    for axis, place in enumerate(np.ix_(*map(np.arange, unknown.shape))):
        gap = place.astype(np.float32) - nearby[axis][*nearest]
        square += gap**2
        along += gap * nearby[3 + axis][*nearest]
    # A known point is seldom more than a step to the side of the nearest one.
    return np.sqrt(np.maximum(along**2, square - 1.5))

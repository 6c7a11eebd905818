"""A grid of cubic cells, each of which knows how much of it is solid and where that solid lies."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from mfbo_cli.design.space import Array
from mfbo_cli.geometry.shape import Flags, Shape, largest_body

Indices = NDArray[np.int32]
Footprint = tuple[float, float]
"""A specimen's widths along axes 1 and 2, over its height."""
SQUARE = (1.0, 1.0)

SAMPLES = 4
"""Samples of the field along each edge of a cell."""
MIN_FRACTION = 0.3
"""Cells with less solid count as empty: they would tie together walls that only pass close by.
Cells with less void than this count as full, which gives the lost solid back."""

CORNERS = np.array([(i, j, k) for k in (0, 1) for j in (0, 1) for i in (0, 1)], dtype=np.int32)
"""The order of a cell's corners: axis 1 changes fastest."""
HEXAHEDRON = [0, 1, 3, 2, 4, 5, 7, 6]
"""The corners in the order of VTK, Abaqus and CalculiX."""
_FULL_SPREAD = 12**-0.5


@dataclass(frozen=True)
class Mesh:
    """Lengths are in cell edges, and the cube is `resolution` cells high.

    `nodes` (m, 3) and `cells` (n, 3) are grid places, and `corners` (n, 8) index the nodes. Of the
    solid in each cell, `fraction` is the volume, `centroid` (n, 3) the place within the cell from
    0 to 1, and `spread` the root-mean-square distance from it along an axis. `exposed` cells have
    a free face.
    """

    resolution: int
    nodes: Indices
    cells: Indices
    corners: Indices
    fraction: Array
    centroid: Array
    spread: Array
    exposed: Flags

    @property
    def density(self) -> float:
        return float(self.fraction.sum() / self.resolution**3)


@dataclass(frozen=True)
class CutMesh(Mesh):
    """The accurate scheme's mesh. A place may appear more than once in `cells` and in `nodes`.

    Of each element, `covariance` (n, 3, 3) has the second moments of its solid about the centroid,
    per volume, and `normal` (n, 3) the mean outward normal of its free surface, or zero.
    `clearance` (m,) is how far each node lies outside its solid. `facing` (k, 2) lists the elements
    that are next to each other and share no node.
    """

    covariance: Array
    normal: Array
    clearance: Array
    facing: Indices


def sample_axes(resolution: int, footprint: Footprint) -> list[Array]:
    """Where a shape is sampled along each axis, in heights. The cells cover the footprint."""
    counts = (max(math.ceil(width * resolution - 1e-6), 1) for width in (*footprint, 1))
    return [(np.arange(count * SAMPLES) + 0.5) / (resolution * SAMPLES) for count in counts]


def mesh_field(field: Shape, resolution: int, footprint: Footprint = SQUARE) -> Mesh:
    """The largest connected body of the field's solid."""
    fraction, first, second = _solid_moments(field, *sample_axes(resolution, footprint))
    kept = largest_body(fraction >= MIN_FRACTION)
    fraction = fraction[kept]
    centroid = first[kept] / fraction[:, None]
    variance = (second[kept] / fraction - (centroid**2).sum(axis=1)) / 3
    spread = np.sqrt(variance + (_FULL_SPREAD / SAMPLES) ** 2)
    full = fraction > 1 - MIN_FRACTION
    fraction[full], centroid[full], spread[full] = 1, 0.5, _FULL_SPREAD
    return _connect(kept, fraction, centroid, spread)


def mesh_voxels(solid: Flags) -> Mesh:
    """Full cells wherever the 3D array `solid` is true, connected or not."""
    count = int(solid.sum())
    return _connect(solid, np.ones(count), np.full((count, 3), 0.5), np.full(count, _FULL_SPREAD))


def _solid_moments(field: Shape, x: Array, y: Array, z: Array) -> tuple[Array, Array, Array]:
    """∫1, ∫ξ and ∫|ξ|² over the solid of each cell, where ξ is the place within the cell."""
    wide, deep = len(x) // SAMPLES, len(y) // SAMPLES
    places = (np.indices((SAMPLES,) * 3).reshape(3, -1).T + 0.5) / SAMPLES
    weights = np.column_stack([np.ones(len(places)), places, (places**2).sum(axis=1)])
    weights = (weights / len(places)).astype(np.float32)
    layers = []
    # One layer of cells at a time, so that the samples never take more memory than the mesh.
    for heights in z.reshape(-1, SAMPLES):
        solid = field.depth(x, y, heights) >= 0
        by_cell = solid.reshape(wide, SAMPLES, deep, SAMPLES**2).swapaxes(1, 2)
        layers.append(by_cell.reshape(wide, deep, -1) @ weights)
    moments = np.stack(layers, axis=2).astype(float)
    return moments[..., 0], moments[..., 1:4], moments[..., 4]


def _connect(solid: Flags, fraction: Array, centroid: Array, spread: Array) -> Mesh:
    cells = np.argwhere(solid).astype(np.int32)
    # In this order, cells that follow each other share whole upright edges or none of their
    # nodes. The processor stalls where a load overlaps only part of a recent store.
    order = np.lexsort((cells[:, 1], cells[:, 2], cells[:, 2] % 2, cells[:, 0]))
    cells = cells[order]
    used = np.zeros(np.add(solid.shape, 1), dtype=bool)
    strides = np.array(used.strides, dtype=np.int32)
    places = (cells @ strides)[:, None] + CORNERS @ strides
    used.ravel()[places] = True
    corners = (np.cumsum(used, dtype=np.int32) - 1)[places]
    exposed = ~ndimage.binary_erosion(solid)[solid][order]
    nodes = np.argwhere(used).astype(np.int32)
    return Mesh(
        solid.shape[2],
        nodes,
        cells,
        corners,
        fraction[order],
        centroid[order],
        spread[order],
        exposed,
    )

"""Trilinear shape functions of a cubic cell, expanded about the centroid of its solid.

With ξ measured from the centroid, in cell edges,

    x(ξ) = centre + F ξ + q₁₂ ξ₁ξ₂ + q₁₃ ξ₁ξ₃ + q₂₃ ξ₂ξ₃ + q₁₂₃ ξ₁ξ₂ξ₃.

F is the deformation gradient, and the four q are the hourglass modes, which bend and twist the
cell. Interpolating along one axis after another gives all eight terms in 24 vector operations.
"""

from typing import TypeAlias

import numpy as np

from mfbo_cli.spinodoid.compiling import inlined
from mfbo_cli.spinodoid.lanes import Lanes, Vec, parts, vec
from mfbo_cli.spinodoid.memory import Floats, Indices, Rows, gather, lookup, scatter, scatter_add
from mfbo_cli.spinodoid.tensors import Matrix

Hourglass: TypeAlias = tuple[Vec, Vec, Vec, Vec]

# A table of poses has a row of 16 numbers a cell: its centre and contact radius, then the columns
# of F, each followed by one coordinate of the centroid.
POSE_COLUMNS = 16
# The first corners of the two faces. As NumPy integers, both share one compiled `_face`.
_LOWER, _UPPER = np.intp(0), np.intp(4)


@inlined
def _along(low: Vec, high: Vec, place: Lanes) -> tuple[Vec, Vec]:
    """The value at `place` between two ends, and its slope."""
    slope = high - low
    return low + slope * place, slope


@inlined
def _to_ends(on_value: Vec, on_slope: Vec, place: Lanes) -> tuple[Vec, Vec]:
    """The transpose of `_along`: the forces on the two ends."""
    high = on_value * place + on_slope
    return on_value - high, high


@inlined
def _face(
    positions: Floats, corners: Indices, cells: Rows, first: int, x: Lanes, y: Lanes
) -> tuple[Vec, Vec, Vec, Vec]:
    """The value, the two slopes and the mixed derivative on the face of four corners."""
    a, _ = gather(positions, lookup(corners, cells, first), 0)
    b, _ = gather(positions, lookup(corners, cells, first + 1), 0)
    c, _ = gather(positions, lookup(corners, cells, first + 2), 0)
    d, _ = gather(positions, lookup(corners, cells, first + 3), 0)
    near, near_slope = _along(a, b, x)
    far, far_slope = _along(c, d, x)
    value, slope_y = _along(near, far, y)
    slope_x, mixed = _along(near_slope, far_slope, y)
    return value, slope_x, slope_y, mixed


@inlined
def expand(
    positions: Floats, corners: Indices, cells: Rows, centroid: Vec
) -> tuple[Vec, Matrix, Hourglass]:
    """The centre, F and the hourglass modes of 16 cells, from a table of node positions."""
    x, y, z = parts(centroid)
    low = _face(positions, corners, cells, _LOWER, x, y)
    high = _face(positions, corners, cells, _UPPER, x, y)
    centre, f3 = _along(low[0], high[0], z)
    f1, q13 = _along(low[1], high[1], z)
    f2, q23 = _along(low[2], high[2], z)
    q12, q123 = _along(low[3], high[3], z)
    return centre, (f1, f2, f3), (q12, q13, q23, q123)


@inlined
def distribute(
    forces: Floats,
    corners: Indices,
    cells: Rows,
    centroid: Vec,
    loads: tuple[Vec, Matrix, Hourglass],
    stiffness: Lanes,
) -> None:
    """The transpose of `expand`: add the loads on its terms to the nodes' rows of `forces`.

    The fourth column of `forces` collects `stiffness`, from which the time step is found.
    """
    x, y, z = parts(centroid)
    on_centre, on_gradient, on_hourglass = loads
    value = _to_ends(on_centre, on_gradient[2], z)
    slope_x = _to_ends(on_gradient[0], on_hourglass[1], z)
    slope_y = _to_ends(on_gradient[1], on_hourglass[2], z)
    mixed = _to_ends(on_hourglass[0], on_hourglass[3], z)
    for face in range(2):
        edge = _to_ends(value[face], slope_y[face], y)
        edge_slope = _to_ends(slope_x[face], mixed[face], y)
        for side in range(2):
            low, high = _to_ends(edge[side], edge_slope[side], x)
            corner = 4 * face + 2 * side
            scatter_add(forces, lookup(corners, cells, corner), 0, low, stiffness)
            scatter_add(forces, lookup(corners, cells, corner + 1), 0, high, stiffness)


@inlined
def write_pose(
    poses: Floats, cells: Rows, centre: Vec, gradient: Matrix, radius: Lanes, centroid: Vec
) -> None:
    x, y, z = parts(centroid)
    scatter(poses, cells, 0, centre, radius)
    scatter(poses, cells, 4, gradient[0], x)
    scatter(poses, cells, 8, gradient[1], y)
    scatter(poses, cells, 12, gradient[2], z)


@inlined
def read_pose(poses: Floats, cells: Rows) -> tuple[Vec, Matrix, Lanes, Vec]:
    """The centre, F, the contact radius and the centroid."""
    centre, radius = gather(poses, cells, 0)
    f1, x = gather(poses, cells, 4)
    f2, y = gather(poses, cells, 8)
    f3, z = gather(poses, cells, 12)
    return centre, (f1, f2, f3), radius, vec(x, y, z)

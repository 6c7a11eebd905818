"""The curvature of the mesh's edges, which makes the accurate scheme's displacement quadratic.

An edge from x₀ to x₁ follows x₀ + (x₁ − x₀) ξ + ½ a ξ (ξ − 1), as in a 20-node brick. Its curvature
a is no unknown: it is a mean of the second differences at its two ends, along its line of the grid.
All elements around an edge see the same curve, so they fit together and pass the patch test. They
also hold any quadratic displacement, and so the pure bending of a wall at any angle.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mfbo_cli.crush.compiling import inlined, kernel
from mfbo_cli.crush.lanes import Lanes, Vec, parts
from mfbo_cli.crush.memory import (
    Floats,
    Indices,
    Rows,
    add_to,
    aligned_zeros,
    gather,
    load_row,
    lookup,
    store_row,
)
from mfbo_cli.crush.mesh import CORNERS, CutMesh
from mfbo_cli.crush.shape_functions import along, to_ends
from mfbo_cli.crush.tensors import Matrix


class Edges(NamedTuple):
    """A row of `lines` has the node before an edge, its two ends, and the node after it.

    `weights` are those of the second differences at the two ends; both are zero for an edge that
    stays straight. `curvatures` and `loads` are tables, and `of_cells` (3, n, 4) has each element's
    edges along each axis. Edges are in the order of their layers across axis 1.
    """

    lines: NDArray[np.uint32]
    weights: Floats
    curvatures: Floats
    loads: Floats
    of_cells: Indices


def make_edges(mesh: CutMesh, cell: Indices) -> Edges:
    """`cell` has the element of each row of `of_cells`."""
    count = len(mesh.nodes)
    low, high = (
        np.stack([mesh.corners[:, on == end] for on in CORNERS.T]).astype(np.int64)
        for end in (0, 1)
    )
    start = 3 * low + np.arange(3)[:, None, None]
    keys = (mesh.nodes[low, 0].astype(np.int64) * 3 * count + start) * count + high
    keys, of_cells = np.unique(keys, return_inverse=True)
    of_cells = of_cells.reshape(low.shape).astype(np.int32)
    start, high = np.divmod(keys % (3 * count * count), count)
    low, axis = np.divmod(start, 3)
    end = 3 * high + axis
    volume = np.bincount(of_cells.ravel(), np.tile(np.repeat(mesh.fraction, 4), 3))
    # Where a line forks, it goes on along one branch. The last entry stands for no edge.
    arriving, leaving = np.full((2, 3 * count), -1)
    arriving[end] = leaving[start] = np.arange(len(keys))
    before, after = arriving[start], leaving[end]
    # A light neighbour counts for little, so that it is never asked to bend a heavy element.
    weights = np.append(volume, 0)[np.column_stack([before, after])]
    # Edges on a plate stay straight. Else an even pressure would pull on some nodes, and lift them.
    weights[(axis < 2) & (mesh.nodes[low, 2] % mesh.resolution == 0)] = 0
    weights /= np.maximum(weights.sum(axis=1, keepdims=True), 1e-9)
    lines = (
        np.where(before < 0, low, low[before]),
        low,
        high,
        np.where(after < 0, high, high[after]),
    )
    return Edges(
        np.column_stack(lines).astype(np.uint32),
        weights.astype(np.float32),
        aligned_zeros(len(keys), 4),
        aligned_zeros(len(keys), 4),
        np.ascontiguousarray(of_cells[:, cell]),
    )


@kernel
def curve_edges(edges: Edges, positions: Floats, first: int, end: int) -> None:
    """Find the curvatures of these edges, and clear their loads."""
    lines, weights = edges.lines, edges.weights
    for edge in range(np.uintp(first), np.uintp(end)):
        low, high = load_row(positions, lines[edge, 1]), load_row(positions, lines[edge, 2])
        slope = high - low
        at_low = slope - (low - load_row(positions, lines[edge, 0]))
        at_high = (load_row(positions, lines[edge, 3]) - high) - slope
        store_row(edges.curvatures, edge, at_low * weights[edge, 0] + at_high * weights[edge, 1])
        store_row(edges.loads, edge, 0.0)


@inlined
def _add_row(table: Floats, row: int, value: Lanes) -> None:
    store_row(table, row, load_row(table, row) + value)


@kernel
def load_nodes(edges: Edges, forces: Floats, first: int, end: int) -> None:
    """The transpose of `curve_edges`."""
    lines, weights = edges.lines, edges.weights
    for edge in range(np.uintp(first), np.uintp(end)):
        load = load_row(edges.loads, edge)
        at_low, at_high = load * weights[edge, 0], load * weights[edge, 1]
        _add_row(forces, lines[edge, 0], at_low)
        _add_row(forces, lines[edge, 1], at_high - 2.0 * at_low)
        _add_row(forces, lines[edge, 2], at_low - 2.0 * at_high)
        _add_row(forces, lines[edge, 3], at_high)


@inlined
def _expand_along(edges: Edges, axis: int, cells: Rows, u: Lanes, v: Lanes) -> Matrix:
    """The curvature along an axis at (u, v) on the other two, and its slopes along those."""
    table, rows = edges.curvatures, edges.of_cells[axis]
    ends = gather(table, lookup(rows, cells, 0))[0], gather(table, lookup(rows, cells, 1))[0]
    near, near_u = along(ends, u)
    ends = gather(table, lookup(rows, cells, 2))[0], gather(table, lookup(rows, cells, 3))[0]
    far, far_u = along(ends, u)
    value, slope_v = along((near, far), v)
    return value, along((near_u, far_u), v)[0], slope_v


@inlined
def _distribute_along(
    edges: Edges, axis: int, cells: Rows, u: Lanes, v: Lanes, loads: Matrix
) -> None:
    """The transpose of `_expand_along`."""
    table, rows = edges.loads, edges.of_cells[axis]
    near, far = to_ends(loads[0], loads[2], v)
    far_u = loads[1] * v
    a, b = to_ends(near, loads[1] - far_u, u)
    add_to(table, lookup(rows, cells, 0), a, 0.0)
    add_to(table, lookup(rows, cells, 1), b, 0.0)
    c, d = to_ends(far, far_u, u)
    add_to(table, lookup(rows, cells, 2), c, 0.0)
    add_to(table, lookup(rows, cells, 3), d, 0.0)


@inlined
def add_curved_edges(
    edges: Edges, cells: Rows, centroid: Vec, moments: tuple[Vec, Vec], gradient: Matrix
) -> tuple[Matrix, Matrix]:
    """`gradient` plus the curved edges' mean over each piece, and the three curvatures.

    `moments` is the covariance of the piece.
    """
    x, y, z = parts(centroid)
    dx, dy, dz = parts(centroid - 0.5)
    bx, by, bz = parts((centroid * (centroid - 1.0) + moments[0]) * 0.5)
    xy, xz, yz = parts(moments[1])
    f1, f2, f3 = gradient
    a, a2, a3 = _expand_along(edges, 0, cells, y, z)
    f1, f2, f3 = f1 + a * dx + a2 * xy + a3 * xz, f2 + a2 * bx, f3 + a3 * bx
    b, b1, b3 = _expand_along(edges, 1, cells, x, z)
    f1, f2, f3 = f1 + b1 * by, f2 + b * dy + b1 * xy + b3 * yz, f3 + b3 * by
    c, c1, c2 = _expand_along(edges, 2, cells, x, y)
    return (f1 + c1 * bz, f2 + c2 * bz, f3 + c * dz + c1 * xz + c2 * yz), (a, b, c)


@inlined
def load_curved_edges(
    edges: Edges,
    cells: Rows,
    centroid: Vec,
    moments: tuple[Vec, Vec],
    loads: tuple[Matrix, Matrix],
) -> None:
    """The transpose of `add_curved_edges`."""
    x, y, z = parts(centroid)
    dx, dy, dz = parts(centroid - 0.5)
    bx, by, bz = parts((centroid * (centroid - 1.0) + moments[0]) * 0.5)
    xy, xz, yz = parts(moments[1])
    (p1, p2, p3), (a, b, c) = loads
    on_edges = a + p1 * dx, p1 * xy + p2 * bx, p1 * xz + p3 * bx
    _distribute_along(edges, 0, cells, y, z, on_edges)
    on_edges = b + p2 * dy, p2 * xy + p1 * by, p2 * yz + p3 * by
    _distribute_along(edges, 1, cells, x, z, on_edges)
    on_edges = c + p3 * dz, p3 * xz + p1 * bz, p3 * yz + p2 * bz
    _distribute_along(edges, 2, cells, x, y, on_edges)

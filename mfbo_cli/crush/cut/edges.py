"""The curvature of the mesh's edges, which makes the accurate scheme's displacement quadratic.

An edge from x₀ to x₁ follows x₀ + (x₁ − x₀) ξ + ½ a ξ (ξ − 1), as in a 20-node brick. Its curvature
a is no unknown: it is a mean of the second differences at its two ends, along its line of the grid.
All elements around an edge see the same curve, so they fit together and pass the patch test. They
also hold any quadratic displacement, and so the pure bending of a wall at any angle.

A *joint* is a node with the three edges that leave it, as one wide row: its position and their
curvatures, or the loads on those. So an element reads all that it needs at its eight corners. Where
a line forks, its node has a joint for each branch. Joints exist only while a sweep over the
elements needs them, in a ring of slots that stays in the processor's cache.
"""

from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from mfbo_cli.crush.mesh import CORNERS, CutMesh, Flags
from mfbo_cli.crush.shape_functions import Uprights, along, to_ends
from mfbo_cli.crush.simd.compiling import inlined
from mfbo_cli.crush.simd.lanes import WIDTH, Lanes, Vec, parts, vec
from mfbo_cli.crush.simd.memory import Floats, Indices, Rows, aligned_zeros, lookup
from mfbo_cli.crush.simd.tensors import Matrix
from mfbo_cli.crush.simd.wide import (
    add_all_to_one,
    add_to_three,
    add_to_wide,
    gather_wide,
    in_each_quarter,
    load_three,
    spread_three,
    with_first_quarter,
)

Four: TypeAlias = tuple[Vec, Vec, Vec, Vec]
Curvatures: TypeAlias = tuple[Four, Four, Four]
"""Those of a cell's four edges along each axis, or the loads on them."""

# The columns of `lines`, with one for each axis under all names but `_NODE`.
_NEAR, _NODE, _FAR, _BEFORE, _END, _AFTER = 0, 3, 4, 7, 10, 13
_LOW_CORNERS = np.array([np.flatnonzero(on == 0) for on in CORNERS.T])


class Joints(NamedTuple):
    """A wide row of `lines` has a joint's node, and the other nodes on its three lines.

    `weights` is the same memory as a table of floats. It has the weights of the second differences
    at the near and the far end of each edge. Both are zero for an edge that stays straight. `slots`
    (2, n, 4) has those of each element's lower and upper corners. Nodes and slots are given by
    their offsets, so their tables must be given flat.
    """

    lines: NDArray[np.uint32]
    weights: Floats
    slots: Indices


def make_joints(
    mesh: CutMesh, cell: Indices, slab: Indices, batches: Indices
) -> tuple[Joints, Indices, Flags]:
    """The joints of the elements `cell`, in order of first use. No two of `slab` share a joint.

    `batches` has the blocks at which the sweep's batches start. Each batch also gets the joints up
    to which the ring must be filled before it, and may be emptied after it. Last come the axes
    (n, 3) along which each element has a straight edge.
    """
    lines, weights, branch, of_cells = _edges(mesh)
    branches = branch.max() + 1
    keys = (slab[:, None].astype(np.int64) * len(mesh.nodes) + mesh.corners[cell]) * branches**3
    for axis, corners in enumerate(_LOW_CORNERS):
        keys[:, corners] += branch[of_cells[axis, cell]] * branches**axis
    _, first_use, joints = np.unique(keys, return_index=True, return_inverse=True)
    order = first_use.argsort()
    joints = order.argsort()[joints].reshape(keys.shape)
    nodes = mesh.corners[cell].ravel()[first_use[order]]
    leaving = np.full((len(nodes), 3), -1)
    for axis, corners in enumerate(_LOW_CORNERS):
        leaving[joints[:, corners], axis] = of_cells[axis, cell]

    filled = np.maximum.accumulate(np.maximum.reduceat(joints.max(axis=1), batches * WIDTH)) + 1
    needed = np.minimum.accumulate(np.minimum.reduceat(joints.min(axis=1), batches * WIDTH)[::-1])
    slots = aligned_zeros(2, len(cell), 4).view(np.int32)
    slots[:] = WIDTH * (joints % (filled - needed[::-1]).max()).reshape(-1, 2, 4).swapaxes(0, 1)
    table = aligned_zeros(len(nodes), WIDTH)
    near, far = np.append(weights, [[0, 0]], axis=0).T[:, leaving]
    table[:, _NEAR:_NODE], table[:, _FAR:_BEFORE] = near, far
    # A node with no weight is replaced by another of the slab, so that no two sums wait on one.
    own = np.arange(len(nodes))
    start = np.searchsorted(of_slab := slab[first_use[order] // 8], of_slab)
    spare = nodes[np.maximum(own[:, None] - 24 - 3 * np.arange(9), start[:, None])]
    counts = np.hstack([near, near + far, far]) > 0
    numbers = table.view(np.uint32)
    found = Joints(numbers.ravel(), table.reshape(-1, 4), slots)
    numbers[:, _NODE] = 4 * nodes
    numbers[:, _BEFORE:] = 4 * np.where(counts, np.hstack([*lines[:, leaving]]), spare)
    straight = (weights.sum(axis=1) == 0)[of_cells[:, cell]].any(axis=2).T
    return found, np.column_stack([filled, [*needed[-2::-1], len(nodes)]]), straight


def node_lines(joints: Joints) -> Indices:
    """For each joint, the last cache line that it needs in a table of nodes."""
    numbers = joints.lines.reshape(-1, WIDTH)
    return np.maximum(numbers[:, _NODE], numbers[:, _BEFORE:].max(axis=1)) // WIDTH


def _edges(mesh: CutMesh) -> tuple[Indices, Floats, Indices, Indices]:
    """Of each edge, the nodes (3, m) before it, at its end and after it; its two weights; and which
    branch it is of those that leave its node. Last, each element's edges along each axis (3, n, 4).
    """
    count = len(mesh.nodes)
    low, high = (
        np.stack([mesh.corners[:, on == end] for on in CORNERS.T]).astype(np.int64)
        for end in (0, 1)
    )
    keys = (3 * low + np.arange(3)[:, None, None]) * count + high
    keys, of_cells = np.unique(keys, return_inverse=True)
    of_cells = of_cells.reshape(low.shape)
    start, high = np.divmod(keys, count)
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
    lines = np.where(before < 0, low, low[before]), high, np.where(after < 0, high, high[after])
    return np.array(lines), weights, leaving[start] - np.arange(len(keys)), of_cells  # type: ignore[return-value]


@inlined
def _node(joints: Joints, joint: int, column: int) -> int:
    return np.intp(joints.lines[joint * np.uintp(WIDTH) + np.uintp(column)])  # type: ignore[return-value]


@inlined
def _three(joints: Joints, joint: int, first: int) -> tuple[int, int, int]:
    return (
        _node(joints, joint, first),
        _node(joints, joint, first + 1),
        _node(joints, joint, first + 2),
    )


@inlined
def _weights(joints: Joints, joint: int) -> tuple[Lanes, Lanes]:
    return spread_three(joints.weights, 4 * joint), spread_three(joints.weights, 4 * joint + 1)


@inlined
def place_joint(joints: Joints, joint: int, positions: Floats) -> Lanes:
    """Its position and its curvatures."""
    near, far = _weights(joints, joint)
    low = in_each_quarter(positions, _node(joints, joint, _NODE))
    high = load_three(positions, _three(joints, joint, _END))
    slope = high - low
    at_low = slope - (low - load_three(positions, _three(joints, joint, _BEFORE)))
    at_high = (load_three(positions, _three(joints, joint, _AFTER)) - high) - slope
    return with_first_quarter(at_low * near + at_high * far, low)


@inlined
def unload_joint(joints: Joints, joint: int, load: Lanes, forces: Floats) -> None:
    """The transpose of `place_joint`."""
    near, far = _weights(joints, joint)
    at_low, at_high = load * near, load * far
    add_to_three(forces, _three(joints, joint, _BEFORE), at_low)
    add_to_three(forces, _three(joints, joint, _END), at_low - 2.0 * at_high)
    add_to_three(forces, _three(joints, joint, _AFTER), at_high)
    own = with_first_quarter(at_high - 2.0 * at_low, load)
    add_all_to_one(forces, _node(joints, joint, _NODE), own)


@inlined
def _slots(joints: Joints, cells: Rows, corner: int) -> Rows:
    return lookup(joints.slots[corner // 4], cells, corner % 4)


@inlined
def _read_corner(joints: Joints, ring: Floats, cells: Rows, corner: int) -> Four:
    return gather_wide(ring, _slots(joints, cells, corner))[0]


@inlined
def read_corners(joints: Joints, ring: Floats, cells: Rows) -> tuple[Uprights, Curvatures]:
    p0, x0, y0, z0 = _read_corner(joints, ring, cells, 0)
    p1, _, y1, z1 = _read_corner(joints, ring, cells, 1)
    p2, x2, _, z2 = _read_corner(joints, ring, cells, 2)
    p3, _, _, z3 = _read_corner(joints, ring, cells, 3)
    p4, x4, y4, _ = _read_corner(joints, ring, cells, 4)
    p5, _, y5, _ = _read_corner(joints, ring, cells, 5)
    p6, x6, _, _ = _read_corner(joints, ring, cells, 6)
    p7, _, _, _ = _read_corner(joints, ring, cells, 7)
    curvatures = (x0, x2, x4, x6), (y0, y1, y4, y5), (z0, z1, z2, z3)
    return ((p0, p4), (p1, p5), (p2, p6), (p3, p7)), curvatures


@inlined
def load_corners(
    joints: Joints,
    loads: Floats,
    cells: Rows,
    on_nodes: Uprights,
    on_edges: Curvatures,
    stiffness: Lanes,
) -> None:
    """The transpose of `read_corners`. Each node also collects `stiffness`."""
    (p0, p4), (p1, p5), (p2, p6), (p3, p7) = on_nodes
    (x0, x2, x4, x6), (y0, y1, y4, y5), (z0, z1, z2, z3) = on_edges
    no = vec(0.0, 0.0, 0.0)
    add_to_wide(loads, _slots(joints, cells, 0), (p0, x0, y0, z0), stiffness)
    add_to_wide(loads, _slots(joints, cells, 1), (p1, no, y1, z1), stiffness)
    add_to_wide(loads, _slots(joints, cells, 2), (p2, x2, no, z2), stiffness)
    add_to_wide(loads, _slots(joints, cells, 3), (p3, no, no, z3), stiffness)
    add_to_wide(loads, _slots(joints, cells, 4), (p4, x4, y4, no), stiffness)
    add_to_wide(loads, _slots(joints, cells, 5), (p5, no, y5, no), stiffness)
    add_to_wide(loads, _slots(joints, cells, 6), (p6, x6, no, no), stiffness)
    add_to_wide(loads, _slots(joints, cells, 7), (p7, no, no, no), stiffness)


@inlined
def _between(edges: Four, u: Lanes, v: Lanes) -> Matrix:
    """The curvature along an axis at (u, v) on the other two, and its slopes along those."""
    near, near_u = along((edges[0], edges[1]), u)
    far, far_u = along((edges[2], edges[3]), u)
    value, slope_v = along((near, far), v)
    return value, along((near_u, far_u), v)[0], slope_v


@inlined
def _to_edges(loads: Matrix, u: Lanes, v: Lanes) -> Four:
    """The transpose of `_between`."""
    near, far = to_ends(loads[0], loads[2], v)
    far_u = loads[1] * v
    a, b = to_ends(near, loads[1] - far_u, u)
    c, d = to_ends(far, far_u, u)
    return a, b, c, d


@inlined
def add_curved_edges(
    edges: Curvatures, centroid: Vec, moments: tuple[Vec, Vec], gradient: Matrix
) -> tuple[Matrix, Matrix]:
    """`gradient` plus the curved edges' mean over each piece, and the three curvatures.

    `moments` is the covariance of the piece.
    """
    x, y, z = parts(centroid)
    dx, dy, dz = parts(centroid - 0.5)
    bx, by, bz = parts((centroid * (centroid - 1.0) + moments[0]) * 0.5)
    xy, xz, yz = parts(moments[1])
    f1, f2, f3 = gradient
    a, a2, a3 = _between(edges[0], y, z)
    f1, f2, f3 = f1 + a * dx + a2 * xy + a3 * xz, f2 + a2 * bx, f3 + a3 * bx
    b, b1, b3 = _between(edges[1], x, z)
    f1, f2, f3 = f1 + b1 * by, f2 + b * dy + b1 * xy + b3 * yz, f3 + b3 * by
    c, c1, c2 = _between(edges[2], x, y)
    return (f1 + c1 * bz, f2 + c2 * bz, f3 + c * dz + c1 * xz + c2 * yz), (a, b, c)


@inlined
def edge_loads(centroid: Vec, moments: tuple[Vec, Vec], loads: tuple[Matrix, Matrix]) -> Curvatures:
    """The transpose of `add_curved_edges`."""
    x, y, z = parts(centroid)
    dx, dy, dz = parts(centroid - 0.5)
    bx, by, bz = parts((centroid * (centroid - 1.0) + moments[0]) * 0.5)
    xy, xz, yz = parts(moments[1])
    (p1, p2, p3), (a, b, c) = loads
    return (
        _to_edges((a + p1 * dx, p1 * xy + p2 * bx, p1 * xz + p3 * bx), y, z),
        _to_edges((b + p2 * dy, p2 * xy + p1 * by, p2 * yz + p3 * by), x, z),
        _to_edges((c + p3 * dz, p3 * xz + p1 * bz, p3 * yz + p2 * bz), x, y),
    )

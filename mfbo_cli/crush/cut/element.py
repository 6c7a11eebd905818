"""The element of the accurate scheme: a hexahedron that holds an arbitrary piece of solid.

Its stress is that of the mean deformation gradient over the piece. Trilinear shape functions cannot
give that alone: their slope along an axis belongs to the middle of the cell, wherever the solid is,
which makes an oblique wall too thick in bending. So the edges are curved (see `edges`).

A piece that lies to one side of its cell is a surface layer, and its outer nodes are in the void,
where they cannot tell how it strains across its thickness. A quadratic mode along the surface's
normal n frees it from them. At a distance d from the middle of the cell, that mode adds a slip
s ⊗ n to the mean F, and costs ½ G |s|² M / d² a volume, with M the second moment along n and G the
shear modulus. So the layer keeps its stiffness along the wall, and loses most of that across it.
"""

from itertools import accumulate
from typing import NamedTuple

import numpy as np

from mfbo_cli.crush.cut.bending import BENDING_END, Bending, covariance_of, set_bending
from mfbo_cli.crush.cut.edges import (
    Joints,
    add_curved_edges,
    edge_loads,
    load_corners,
    read_corners,
)
from mfbo_cli.crush.cut.numerics import Numerics
from mfbo_cli.crush.element import BALL_RADIUS, FIELDS, LEVER, Elements
from mfbo_cli.crush.material import Law
from mfbo_cli.crush.mesh import CutMesh, Flags
from mfbo_cli.crush.shape_functions import corner_forces, terms_of
from mfbo_cli.crush.simd.compiling import inlined
from mfbo_cli.crush.simd.lanes import WIDTH, Lanes, Vec, parts, vec
from mfbo_cli.crush.simd.memory import (
    Floats,
    Indices,
    aligned_zeros,
    block_rows,
    load,
    load_rows,
    load_vec,
    padded,
    set_items,
    store,
    store_rows,
)
from mfbo_cli.crush.simd.tensors import TINY, Matrix, apply, dot
from mfbo_cli.crush.simd.wide import store_wide
from mfbo_cli.design.space import Array

# More fields of the state. `_AXES` is the lower triangle of the ellipsoid's axes over its radius.
# The slip is followed by the load on it, a bound of its stiffness, and its last change.
_CENTROID, _NORMAL, _AXES, _RADIUS, _SPRING, _HALF_THICKNESS, _SLIP = accumulate(
    (BENDING_END, 3, 3, 6, 1, 1, 1)
)
_LOAD, _STIFFNESS, _CHANGE, _FIELDS = (_SLIP + place for place in (3, 6, 7, 10))
# Where a face moves alone, its edges bulge, and each of its two axes adds 1/12 to the mean strain.
_BULGING = (7 / 6) ** 2


class CutElements(NamedTuple):
    """As `Elements`, but `edges` has two tables: the lower and the upper node of each edge.

    A wide row of `outlines` has the centroid with half the thickness, the normal, and `_AXES`.
    In a table of forces, contact's loads on the slips follow the nodes', from row `first_slip`.
    """

    edges: Indices
    balls: Floats
    state: Floats
    linear_viscosity: np.float32
    quadratic_viscosity: np.float32
    outlines: Floats
    first_slip: int
    slip_steps: np.float32
    slip_momentum: np.float32
    contact_share: np.float32


def make_cut_elements(
    mesh: CutMesh, cell: Indices, free: Flags, law: Law, plain: Elements, numerics: Numerics
) -> CutElements:
    """The elements `cell` at rest. They take over the state of the `plain` ones of the mesh.

    `free` (n, 3) tells along which axes an element has an edge that stays straight.
    """
    rows, blocks = len(plain.balls), len(plain.state)
    # The ellipsoid is in proportion to the solid's second moments, and for a full cell is the ball.
    axes = np.linalg.cholesky(mesh.covariance) * (BALL_RADIUS * 12**0.5)
    radius = np.cbrt(axes.diagonal(axis1=1, axis2=2).prod(axis=1))
    axes = axes[:, [0, 1, 2, 1, 2, 2], [0, 0, 0, 1, 1, 2]] / radius[:, None]
    plain.balls[:, 3] = radius[cell]
    state = aligned_zeros(blocks, _FIELDS, WIDTH)
    state[:, :FIELDS] = plain.state
    set_items(state, LEVER, max(numerics.element_share, _least_share(law)) * _levers(mesh)[cell])
    normal = mesh.normal / np.maximum(np.linalg.norm(mesh.normal, axis=1, keepdims=True), 1e-9)
    across = np.einsum("ni,nij,nj->n", normal, mesh.covariance, normal)
    # A wall with both of its faces in one cell has a mean normal near zero, and so no slip.
    offset = ((mesh.centroid - 0.5) * mesh.normal).sum(axis=1)
    spring = law.twist_modulus * (across + 1e-6) / (offset**2 + 1e-9)
    half_thickness = np.sqrt(3 * across)
    fields = mesh.centroid, normal, axes, radius, spring * mesh.fraction, half_thickness
    set_items(state, _CENTROID, np.column_stack(fields)[cell])
    outlines = aligned_zeros(rows, 4, 4)
    outlines[:, :, :3] = np.column_stack(fields[:3])[cell].reshape(rows, 4, 3)
    outlines[:, 0, 3] = half_thickness[cell]
    set_bending(
        state, law, mesh.covariance[cell], normal[cell], spring[cell], free, numerics.relaxation
    )
    return CutElements(
        np.ascontiguousarray(mesh.corners[cell].reshape(rows, 2, 4).swapaxes(0, 1)),
        *plain._replace(state=state)[1:],
        outlines=outlines.reshape(rows, WIDTH),
        first_slip=padded(len(mesh.nodes)),
        slip_steps=np.float32(numerics.slip_steps),
        slip_momentum=np.float32(numerics.slip_momentum),
        contact_share=np.float32(numerics.contact_share),
    )


def _least_share(law: Law) -> float:
    """The share of the bound that the fastest wave through a solid needs, and a fifth more.

    The bound is that of a cell that swells along all three axes. A wave strains it along one.
    """
    lame, shear = float(law.lame_bound), float(law.shear_bound)
    return 1.2 * (lame + shear) / (3 * lame + shear) / _BULGING


def _levers(mesh: CutMesh) -> Array:
    """How much stiffer each element can be than a full cell with straight edges, per volume."""
    # Slivers can take the solid beyond its cell, where the shape functions go on rising.
    beyond = np.maximum(mesh.covariance.diagonal(axis1=1, axis2=2) - 1 / 12, 0)
    return _BULGING * (1 + 4 * (mesh.centroid - 0.5) ** 2 + 12 * beyond).prod(axis=1)


@inlined
def relax_slip(elements: CutElements, pushes: Floats, block: int) -> Lanes:
    """One step of the slip towards its equilibrium. Returns the work that it has absorbed.

    `pushes` has contact's loads on the slips, and their stiffness. Its rows are cleared.
    """
    state, spring = elements.state, load(elements.state, block, _SPRING)
    slip, last = load_vec(state, block, _SLIP), load_vec(state, block, _CHANGE)
    on_slip, stiffness = load_rows(pushes, block)
    store_rows(pushes, block, 0.0, 0.0)
    on_slip += load_vec(state, block, _LOAD)
    stiffness += load(state, block, _STIFFNESS)
    change = (on_slip - slip * spring) * (1.0 / (spring + elements.slip_steps * stiffness + TINY))
    change += last * elements.slip_momentum
    store(state, block, _SLIP, slip + change)
    store(state, block, _CHANGE, change)
    return 0.5 * dot(on_slip, change + last)


@inlined
def _place_ellipsoids(
    elements: CutElements, ellipsoids: Floats, block: int, centre: Vec, gradient: Matrix
) -> None:
    state, (g1, g2, g3) = elements.state, gradient
    a11, a21, a31 = parts(load_vec(state, block, _AXES))
    a22, a32, a33 = parts(load_vec(state, block, _AXES + 3))
    centre += load_vec(elements.state, block, _SLIP) * load(state, block, _HALF_THICKNESS)
    terms = centre, g1 * a11 + g2 * a21 + g3 * a31, g2 * a22 + g3 * a32, g3 * a33
    store_wide(ellipsoids, block_rows(block), terms, load(state, block, _RADIUS))


@inlined
def deform(
    elements: CutElements, joints: Joints, ring: Floats, ellipsoids: Floats, block: int
) -> tuple[Matrix, Bending]:
    """A block's mean F and its bending. Its `ellipsoids` get their centres, radii and axes."""
    uprights, curvatures = read_corners(joints, ring, block_rows(block))
    centroid = load_vec(elements.state, block, _CENTROID)
    centre, (f1, f2, f3), modes = terms_of(uprights, centroid)
    n1, n2, n3 = parts(load_vec(elements.state, block, _NORMAL))
    slip = load_vec(elements.state, block, _SLIP)
    f1, f2, f3 = f1 + slip * n1, f2 + slip * n2, f3 + slip * n3
    moments, warp = covariance_of(elements.state, block), modes[3]
    xy, xz, yz = parts(moments[1])
    gradient = f1 + warp * yz, f2 + warp * xz, f3 + warp * xy
    gradient, curves = add_curved_edges(curvatures, centroid, moments, gradient)
    _place_ellipsoids(elements, ellipsoids, block, centre, (f1, f2, f3))
    return gradient, (modes, curves)


@inlined
def load_joints(
    elements: CutElements,
    joints: Joints,
    loads: Floats,
    block: int,
    nominal: Matrix,
    on_bending: Bending,
    stiffness: Lanes,
) -> None:
    """The transpose of `deform`, but for the ellipsoids."""
    (on_q12, on_q13, on_q23, on_warp), on_curves = on_bending
    centroid = load_vec(elements.state, block, _CENTROID)
    moments = covariance_of(elements.state, block)
    store(elements.state, block, _LOAD, apply(nominal, load_vec(elements.state, block, _NORMAL)))
    store(elements.state, block, _STIFFNESS, stiffness / load(elements.state, block, LEVER))
    xy, xz, yz = parts(moments[1])
    on_modes = on_q12, on_q13, on_q23, on_warp + apply(nominal, vec(yz, xz, xy))
    on_nodes = corner_forces((vec(0.0, 0.0, 0.0), nominal, on_modes), centroid)
    on_edges = edge_loads(centroid, moments, (nominal, on_curves))
    load_corners(joints, loads, block_rows(block), on_nodes, on_edges, stiffness)

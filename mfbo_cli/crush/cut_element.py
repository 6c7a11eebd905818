"""The element of the accurate scheme: a hexahedron that holds an arbitrary piece of solid.

Its stress is that of the mean deformation gradient over the piece. Trilinear shape functions cannot
give that alone: their slope along an axis belongs to the middle of the cell, wherever the solid is,
which makes an oblique wall too thick in bending. So the edges are curved (see `cut_edges`).

A piece that lies to one side of its cell is a surface layer, and its outer nodes are in the void,
where they cannot tell how it strains across its thickness. A quadratic mode along the surface's
normal n frees it from them. At a distance d from the middle of the cell, that mode adds a slip
s ⊗ n to the mean F, and costs ½ G |s|² M / d² a volume, with M the second moment along n and G the
shear modulus. So the layer keeps its stiffness along the wall, and loses most of that across it.

A step has three passes: `deform` places the ellipsoids for contact, `respond_all` adds the forces
of the material while contact works beside it, and `assemble` adds those of contact.
"""

from typing import NamedTuple

import numpy as np

from mfbo_cli.crush.compiling import inlined, kernel
from mfbo_cli.crush.cut_bending import (
    Bending,
    covariance_of,
    load_matrix,
    make_bending,
    update_piece,
)
from mfbo_cli.crush.cut_edges import Edges, add_curved_edges, load_curved_edges, make_edges
from mfbo_cli.crush.element import BALL_RADIUS, LEVER, Elements, fetch_next, respond
from mfbo_cli.crush.lanes import WIDTH, Lanes, Vec, bits, parts, splat, total, vec
from mfbo_cli.crush.material import Law
from mfbo_cli.crush.memory import (
    Floats,
    Indices,
    align_stack,
    aligned_zeros,
    block_rows,
    load,
    load_rows,
    load_vec,
    set_items,
    store,
    store_rows,
)
from mfbo_cli.crush.mesh import CutMesh
from mfbo_cli.crush.shape_functions import distribute, expand
from mfbo_cli.crush.stepping import Nodes
from mfbo_cli.crush.tensors import TINY, Matrix, apply, dot

# The fields of `geometry`. `_AXES` is the lower triangle of the ellipsoid's axes over its radius.
_CENTROID, _NORMAL, _AXES = 0, 3, 6
_RADIUS, _SPRING, _HALF_THICKNESS, _GEOMETRY_FIELDS = 12, 13, 14, 15
# The fields of `slips`: the slip, the load on it and a bound of its stiffness, and its last change.
_SLIP, _LOAD, _STIFFNESS, _CHANGE, _SLIP_FIELDS = 0, 3, 6, 7, 10
# The fields of `terms`: F, the modes and the curvatures; or their loads, and the nodal stiffness.
_MODES, _CURVES, _BOUND, _AT_ONCE = 9, 21, 30, 32
_SLIP_STEPS = 4
"""A slip lags a step behind its load. If it moved at once, the fastest vibration would grow."""


class CutElements(NamedTuple):
    """As `Elements`, but `edges` has two tables: the lower and the upper node of each edge."""

    edges: Indices
    balls: Floats
    state: Floats
    linear_viscosity: np.float32
    quadratic_viscosity: np.float32
    geometry: Floats
    bending: Floats
    slips: Floats


def make_cut_elements(mesh: CutMesh, law: Law, plain: Elements) -> tuple[CutElements, Edges]:
    """Elements at rest, which take over the state of the `plain` ones of the same mesh."""
    count, rows, blocks = len(mesh.cells), len(plain.balls), len(plain.state)
    cell = np.minimum(np.arange(rows, dtype=np.int32), count - 1)
    curved = make_edges(mesh, cell)
    weights = curved.weights[curved.of_cells]
    # The ellipsoid is in proportion to the solid's second moments, and for a full cell is the ball.
    axes = np.linalg.cholesky(mesh.covariance) * (BALL_RADIUS * 12**0.5)
    radius = np.cbrt(axes.diagonal(axis1=1, axis2=2).prod(axis=1))
    plain.balls[:, 3] = radius[cell]
    normal = mesh.normal / np.maximum(np.linalg.norm(mesh.normal, axis=1, keepdims=True), 1e-9)
    across = np.einsum("ni,nij,nj->n", normal, mesh.covariance, normal)
    # A wall with both of its faces in one cell has a mean normal near zero, and so no slip.
    offset = ((mesh.centroid - 0.5) * mesh.normal).sum(axis=1)
    spring = law.twist_modulus * (across + 1e-6) / (offset**2 + 1e-9)
    fields = {
        _CENTROID: mesh.centroid,
        _RADIUS: radius,
        _AXES: axes[:, [0, 1, 2, 1, 2, 2], [0, 0, 0, 1, 1, 2]] / radius[:, None],
        _NORMAL: normal,
        _SPRING: spring * mesh.fraction,
        _HALF_THICKNESS: np.sqrt(3 * across),
    }
    geometry = aligned_zeros(blocks, _GEOMETRY_FIELDS, WIDTH)
    for field, values in fields.items():
        set_items(geometry, field, values[cell])
    free = (weights[..., 0] + weights[..., 1] == 0).any(axis=2).T
    elements = CutElements(
        np.ascontiguousarray(mesh.corners[cell].reshape(rows, 2, 4).swapaxes(0, 1)),
        *plain[1:],
        geometry=geometry,
        bending=make_bending(law, mesh.covariance[cell], normal[cell], spring[cell], free),
        slips=aligned_zeros(blocks, _SLIP_FIELDS, WIDTH),
    )
    return elements, curved


@inlined
def _relax_slip(elements: CutElements, block: int) -> Lanes:
    """One step of the slip towards its equilibrium. Returns the work that it has absorbed."""
    slips, spring = elements.slips, load(elements.geometry, block, _SPRING)
    slip, last = load_vec(slips, block, _SLIP), load_vec(slips, block, _CHANGE)
    on_slip, stiffness = load_vec(slips, block, _LOAD), load(slips, block, _STIFFNESS)
    change = (on_slip - slip * spring) * (1.0 / (spring + _SLIP_STEPS * stiffness + TINY))
    store(slips, block, _SLIP, slip + change)
    store(slips, block, _CHANGE, change)
    return 0.5 * dot(on_slip, change + last)


@inlined
def _with_slip(elements: CutElements, block: int, gradient: Matrix) -> Matrix:
    n1, n2, n3 = parts(load_vec(elements.geometry, block, _NORMAL))
    slip = load_vec(elements.slips, block, _SLIP)
    return gradient[0] + slip * n1, gradient[1] + slip * n2, gradient[2] + slip * n3


@kernel
def deform(elements: CutElements, positions: Floats, shapes: Floats, first: int, end: int) -> float:
    """Move the slips of these blocks, and put their ellipsoids in `shapes`. Returns slips' work."""
    align_stack()
    geometry, slip_work = elements.geometry, splat(0.0)
    for block in range(first, end):
        centroid = load_vec(geometry, block, _CENTROID)
        fetch_next(elements.slips, block, 0, _SLIP_FIELDS)
        slip_work += _relax_slip(elements, block)
        centre, gradient, _ = expand(positions, elements.edges, block_rows(block), centroid)
        fetch_next(geometry, block, 0, _GEOMETRY_FIELDS)
        g1, g2, g3 = _with_slip(elements, block, gradient)
        a11, a21, a31 = parts(load_vec(geometry, block, _AXES))
        a22, a32, a33 = parts(load_vec(geometry, block, _AXES + 3))
        centre += load_vec(elements.slips, block, _SLIP) * load(geometry, block, _HALF_THICKNESS)
        store_rows(shapes[0], block, centre, load(geometry, block, _RADIUS))
        store_rows(shapes[1], block, g1 * a11 + g2 * a21 + g3 * a31, 0.0)
        store_rows(shapes[2], block, g2 * a22 + g3 * a32, 0.0)
        store_rows(shapes[3], block, g3 * a33, 0.0)
    return total(slip_work)


@inlined
def _store_terms(terms: Floats, block: int, gradient: Matrix, shape: Bending) -> None:
    slot = block % _AT_ONCE
    for k in range(3):
        store(terms, slot, 3 * k, gradient[k])
        store(terms, slot, _MODES + 3 * k, shape[0][k])
        store(terms, slot, _CURVES + 3 * k, shape[1][k])
    store(terms, slot, _MODES + 9, shape[0][3])


@inlined
def _load_terms(terms: Floats, block: int) -> tuple[Matrix, Bending]:
    slot = block % _AT_ONCE
    q12, q13, q23 = load_matrix(terms, slot, _MODES)
    modes = q12, q13, q23, load_vec(terms, slot, _MODES + 9)
    return load_matrix(terms, slot, 0), (modes, load_matrix(terms, slot, _CURVES))


@inlined
def _read_nodes(
    elements: CutElements, curved: Edges, positions: Floats, block: int
) -> tuple[Matrix, Bending]:
    cells, centroid = block_rows(block), load_vec(elements.geometry, block, _CENTROID)
    fetch_next(elements.geometry, block, 0, _AXES)
    _, (f1, f2, f3), modes = expand(positions, elements.edges, cells, centroid)
    fetch_next(elements.bending, block, 0, 6)
    fetch_next(elements.slips, block, 0, _LOAD)
    moments, warp = covariance_of(elements.bending, block), modes[3]
    xy, xz, yz = parts(moments[1])
    gradient = _with_slip(elements, block, (f1 + warp * yz, f2 + warp * xz, f3 + warp * xy))
    gradient, curves = add_curved_edges(curved, cells, centroid, moments, gradient)
    return gradient, (modes, curves)


@inlined
def _load_nodes(
    elements: CutElements, curved: Edges, forces: Floats, terms: Floats, block: int
) -> None:
    nominal, (on_modes, on_curves) = _load_terms(terms, block)
    stiffness = load(terms, block % _AT_ONCE, _BOUND)
    cells, centroid = block_rows(block), load_vec(elements.geometry, block, _CENTROID)
    moments = covariance_of(elements.bending, block)
    store(elements.slips, block, _LOAD, apply(nominal, load_vec(elements.geometry, block, _NORMAL)))
    store(elements.slips, block, _STIFFNESS, stiffness / load(elements.state, block, LEVER))
    xy, xz, yz = parts(moments[1])
    on_warp = on_modes[3] + apply(nominal, vec(yz, xz, xy))
    loads = vec(0.0, 0.0, 0.0), nominal, (on_modes[0], on_modes[1], on_modes[2], on_warp)
    distribute(forces, elements.edges, cells, centroid, loads, stiffness)
    load_curved_edges(curved, cells, centroid, moments, (nominal, on_curves))


def make_terms() -> Floats:
    """Work space for `respond_all`, which no two threads may share."""
    return aligned_zeros(_AT_ONCE, _BOUND + 1, WIDTH)


@kernel
def respond_all(
    elements: CutElements,
    curved: Edges,
    law: Law,
    nodes: Nodes,
    step: float,
    terms: Floats,
    first: int,
    end: int,
) -> tuple[float, float, float, float, float]:
    """Advance these blocks, and load their nodes and edges. Returns as `add_element_forces`."""
    align_stack()
    sums = splat(0.0), splat(0.0), splat(0.0), splat(0.0), splat(0.0)
    # As one loop, the code would not fit in the processor's cache of instructions.
    for start in range(first, end, _AT_ONCE):
        stop = min(start + _AT_ONCE, end)
        for block in range(start, stop):
            gradient, shape = _read_nodes(elements, curved, nodes.positions, block)
            _store_terms(terms, block, gradient, shape)
        for block in range(start, stop):
            fetch_next(elements.state, block, 0, 8)
            gradient, shape = _load_terms(terms, block)
            fetch_next(elements.bending, block, 6, 10)
            nominal, moments, stiffness, sums = respond(
                elements, law, block, gradient, shape, step, update_piece, sums
            )
            _store_terms(terms, block, nominal, moments)
            store(terms, block % _AT_ONCE, _BOUND, stiffness)
        for block in range(start, stop):
            _load_nodes(elements, curved, nodes.forces, terms, block)
    return total(sums[0]), total(sums[1]), total(sums[2]), total(sums[3]), total(sums[4])


@inlined
def _take(table: Floats, block: int) -> Vec:
    """A block's rows, which are then cleared."""
    vector, _ = load_rows(table, block)
    store_rows(table, block, 0.0, 0.0)
    return vector


@kernel
def assemble(elements: CutElements, pushes: Floats, forces: Floats, first: int, end: int) -> None:
    """The transpose of `deform`: turn the `pushes` on ellipsoids into loads on nodes and slips."""
    align_stack()
    geometry, slips, none = elements.geometry, elements.slips, vec(0.0, 0.0, 0.0)
    for block in range(first, end):
        force, stiffness = load_rows(pushes[0], block)
        if bits(stiffness > 0.0) == 0:
            continue
        store_rows(pushes[0], block, 0.0, 0.0)
        a11, a21, a31 = parts(load_vec(geometry, block, _AXES))
        a22, a32, a33 = parts(load_vec(geometry, block, _AXES + 3))
        b1, b2, b3 = _take(pushes[1], block), _take(pushes[2], block), _take(pushes[3], block)
        nominal = b1 * a11, b1 * a21 + b2 * a22, b1 * a31 + b2 * a32 + b3 * a33
        on_slip = apply(nominal, load_vec(geometry, block, _NORMAL))
        on_slip += force * load(geometry, block, _HALF_THICKNESS)
        store(slips, block, _LOAD, load_vec(slips, block, _LOAD) + on_slip)
        store(slips, block, _STIFFNESS, load(slips, block, _STIFFNESS) + stiffness)
        centroid = load_vec(geometry, block, _CENTROID)
        # Away from the middle of the cell, fewer nodes share the contact's stiffness.
        x, y, z = parts((centroid - 0.5) * (centroid - 0.5) * 4.0 + 1.0)
        loads = force, nominal, (none, none, none, none)
        distribute(
            forces, elements.edges, block_rows(block), centroid, loads, stiffness * x * y * z
        )

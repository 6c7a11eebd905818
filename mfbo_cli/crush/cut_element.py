"""The element of the accurate scheme: a hexahedron that holds an arbitrary piece of solid.

Its stress is that of the mean deformation gradient over the piece. Trilinear shape functions cannot
give that alone: their slope along an axis belongs to the middle of the cell, wherever the solid is,
which makes an oblique wall too thick in bending. So each column of F is interpolated, from the
middle to the centroid, between this element's slope and that of the next one inwards.

A piece that lies to one side of its cell is a surface layer, and its outer nodes are in the void,
where they cannot tell how it strains across its thickness. A quadratic mode along the surface's
normal n frees it from them. At a distance d from the middle of the cell, that mode adds a slip
s ⊗ n to the mean F, and costs ½ G |s|² M / d² a volume, with M the second moment along n and G the
shear modulus. So the layer keeps its stiffness along the wall, and loses most of that across it.

A step has three passes: `deform` reads the nodes, `respond_all` finds the stresses, and
`assemble` adds the nodal forces. Contact works beside the second, on tables of ellipsoids.
"""

from typing import NamedTuple

import numpy as np

from mfbo_cli.crush.compiling import inlined, kernel
from mfbo_cli.crush.cut_bending import bending_stiffness, moments_of_piece
from mfbo_cli.crush.element import BALL_RADIUS, Elements, fetch_next, respond
from mfbo_cli.crush.lanes import WIDTH, Lanes, Vec, bits, parts, splat, total
from mfbo_cli.crush.material import Law
from mfbo_cli.crush.memory import (
    Floats,
    Indices,
    add_to,
    align_stack,
    aligned_zeros,
    block_rows,
    gather,
    load,
    load_rows,
    load_vec,
    lookup,
    set_items,
    store,
    store_rows,
)
from mfbo_cli.crush.mesh import CutMesh
from mfbo_cli.crush.shape_functions import Hourglass, distribute, expand
from mfbo_cli.crush.tensors import TINY, Matrix, apply, dot

# The fields of `geometry`. `_AXES` is the lower triangle of the ellipsoid's axes over its radius.
_CENTROID, _RADIUS, _REACH, _PRODUCTS, _AXES = 0, 3, 4, 7, 10
_NORMAL, _SPRING, _HALF_THICKNESS, _GEOMETRY_FIELDS = 16, 19, 20, 21
# The fields of `terms`: F and the hourglass modes after the first pass, and their loads after the
# second; and the slip, which lasts from step to step.
_MODES, _STIFFNESS, _SLIP, _SLIP_CHANGE, _TERM_FIELDS = 9, 21, 22, 25, 28


class CutElements(NamedTuple):
    """As `Elements`, but `edges` has two tables: the lower and the upper node of each edge.

    `slopes` has a table for each axis, of the slope through the middle of each cell, and `pulls`
    the loads that other elements put on it.
    """

    edges: Indices
    balls: Floats
    state: Floats
    linear_viscosity: np.float32
    quadratic_viscosity: np.float32
    inner: Indices
    geometry: Floats
    bending: Floats
    terms: Floats
    slopes: Floats
    pulls: Floats


def make_cut_elements(mesh: CutMesh, law: Law, plain: Elements) -> CutElements:
    """Elements at rest, which take over the state of the `plain` ones of the same mesh."""
    count, rows, blocks = len(mesh.cells), len(plain.balls), len(plain.state)
    cell = np.minimum(np.arange(rows), count - 1)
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
        _REACH: np.abs(mesh.centroid - 0.5) * (mesh.inner != np.arange(count)[:, None]),
        _PRODUCTS: mesh.covariance[:, [1, 0, 0], [2, 2, 1]],
        _AXES: axes[:, [0, 1, 2, 1, 2, 2], [0, 0, 0, 1, 1, 2]] / radius[:, None],
        _NORMAL: normal,
        _SPRING: spring * mesh.fraction,
        _HALF_THICKNESS: np.sqrt(3 * across),
    }
    geometry = aligned_zeros(blocks, _GEOMETRY_FIELDS, WIDTH)
    for field, values in fields.items():
        set_items(geometry, field, values[cell])
    return CutElements(
        np.ascontiguousarray(mesh.corners[cell].reshape(rows, 2, 4).swapaxes(0, 1)),
        *plain[1:],
        inner=np.pad(mesh.inner[cell], ((0, 0), (0, 1))),
        geometry=geometry,
        bending=bending_stiffness(law, mesh.covariance[cell], normal[cell], spring[cell]),
        terms=aligned_zeros(blocks, _TERM_FIELDS, WIDTH),
        slopes=aligned_zeros(3, rows, 4),
        pulls=aligned_zeros(3, rows, 4),
    )


@inlined
def _store_terms(terms: Floats, block: int, gradient: Matrix, modes: Hourglass) -> None:
    for axis in range(3):
        store(terms, block, 3 * axis, gradient[axis])
    for mode in range(4):
        store(terms, block, _MODES + 3 * mode, modes[mode])


@inlined
def _load_terms(terms: Floats, block: int) -> tuple[Matrix, Hourglass]:
    return (load_vec(terms, block, 0), load_vec(terms, block, 3), load_vec(terms, block, 6)), (
        load_vec(terms, block, _MODES),
        load_vec(terms, block, _MODES + 3),
        load_vec(terms, block, _MODES + 6),
        load_vec(terms, block, _MODES + 9),
    )


@kernel
def deform(elements: CutElements, positions: Floats, shapes: Floats, first: int, end: int) -> None:
    """Find the slopes and modes of these blocks, and put their ellipsoids in `shapes`."""
    align_stack()
    geometry = elements.geometry
    for block in range(first, end):
        centroid = load_vec(geometry, block, _CENTROID)
        fetch_next(geometry, block, 0, 10)
        centre, (f1, f2, f3), modes = expand(positions, elements.edges, block_rows(block), centroid)
        fetch_next(geometry, block, 10, _GEOMETRY_FIELDS)
        a11, a21, a31 = parts(load_vec(geometry, block, _AXES))
        a22, a32, a33 = parts(load_vec(geometry, block, _AXES + 3))
        normal, slip = load_vec(geometry, block, _NORMAL), load_vec(elements.terms, block, _SLIP)
        n1, n2, n3 = parts(normal)
        g1, g2, g3 = f1 + slip * n1, f2 + slip * n2, f3 + slip * n3
        centre += slip * load(geometry, block, _HALF_THICKNESS)
        store_rows(shapes[0], block, centre, load(geometry, block, _RADIUS))
        store_rows(shapes[1], block, g1 * a11 + g2 * a21 + g3 * a31, 0.0)
        store_rows(shapes[2], block, g2 * a22 + g3 * a32, 0.0)
        store_rows(shapes[3], block, g3 * a33, 0.0)

        fetch_next(elements.terms, block, 0, 12)
        q12, q13, q23, q123 = modes
        x, y, z = parts(0.5 - centroid)
        slope1 = f1 + q12 * y + q13 * z + q123 * (y * z)
        slope2 = f2 + q12 * x + q23 * z + q123 * (x * z)
        slope3 = f3 + q13 * x + q23 * y + q123 * (x * y)
        store_rows(elements.slopes[0], block, slope1, 0.0)
        store_rows(elements.slopes[1], block, slope2, 0.0)
        store_rows(elements.slopes[2], block, slope3, 0.0)
        r1, r2, r3 = parts(load_vec(geometry, block, _REACH))
        yz, xz, xy = parts(load_vec(geometry, block, _PRODUCTS))
        fetch_next(elements.terms, block, 12, _SLIP_CHANGE)
        own = (
            g1 + q123 * yz - slope1 * r1,
            g2 + q123 * xz - slope2 * r2,
            g3 + q123 * xy - slope3 * r3,
        )
        _store_terms(elements.terms, block, own, modes)


@kernel
def respond_all(
    elements: CutElements, law: Law, step: float, first: int, end: int
) -> tuple[float, float, float, float, float]:
    """Advance the material of these blocks. Returns what `add_element_forces` does."""
    align_stack()
    sums = splat(0.0), splat(0.0), splat(0.0), splat(0.0), splat(0.0)
    slopes, pulls, inner = elements.slopes, elements.pulls, elements.inner
    for block in range(first, end):
        cells = block_rows(block)
        (f1, f2, f3), modes = _load_terms(elements.terms, block)
        r1, r2, r3 = parts(load_vec(elements.geometry, block, _REACH))
        fetch_next(elements.state, block, 0, 8)
        f1 += gather(slopes[0], lookup(inner, cells, 0))[0] * r1
        fetch_next(elements.bending, block, 0, 12)
        f2 += gather(slopes[1], lookup(inner, cells, 1))[0] * r2
        fetch_next(elements.bending, block, 12, 24)
        f3 += gather(slopes[2], lookup(inner, cells, 2))[0] * r3
        nominal, moments, stiffness, sums = respond(
            elements, law, block, (f1, f2, f3), modes, step, moments_of_piece, sums
        )
        _store_terms(elements.terms, block, nominal, moments)
        store(elements.terms, block, _STIFFNESS, stiffness)
        fetch_next(elements.bending, block, 40, 48)
        add_to(pulls[0], lookup(inner, cells, 0), nominal[0] * r1, 0.0)
        fetch_next(elements.terms, block, 0, 11)
        add_to(pulls[1], lookup(inner, cells, 1), nominal[1] * r2, 0.0)
        fetch_next(elements.terms, block, 11, _SLIP)
        fetch_next(elements.geometry, block, _REACH, _PRODUCTS)
        add_to(pulls[2], lookup(inner, cells, 2), nominal[2] * r3, 0.0)
    return total(sums[0]), total(sums[1]), total(sums[2]), total(sums[3]), total(sums[4])


@inlined
def _take(table: Floats, block: int) -> Vec:
    """A block's rows, which are then cleared."""
    vector, _ = load_rows(table, block)
    store_rows(table, block, 0.0, 0.0)
    return vector


@inlined
def _take_pushes(
    geometry: Floats, pushes: Floats, block: int, nominal: Matrix
) -> tuple[Vec, Matrix, Lanes]:
    """Contact's force on the centroid, `nominal` with its loads on F added, and its stiffness."""
    force, stiffness = load_rows(pushes[0], block)
    if bits(stiffness > 0.0) == 0:
        return force, nominal, stiffness
    store_rows(pushes[0], block, 0.0, 0.0)
    a11, a21, a31 = parts(load_vec(geometry, block, _AXES))
    a22, a32, a33 = parts(load_vec(geometry, block, _AXES + 3))
    b1, b2, b3 = _take(pushes[1], block), _take(pushes[2], block), _take(pushes[3], block)
    p1, p2, p3 = nominal
    loads = p1 + b1 * a11, p2 + b1 * a21 + b2 * a22, p3 + b1 * a31 + b2 * a32 + b3 * a33
    return force, loads, stiffness


@inlined
def _relax_slip(elements: CutElements, block: int, load_on_slip: Vec, stiffness: Lanes) -> Lanes:
    """One step of the slip towards its equilibrium. Returns the work that it has absorbed.

    `stiffness` bounds that of the element and its contacts, so the slip cannot overshoot.
    """
    terms, spring = elements.terms, load(elements.geometry, block, _SPRING)
    slip, last = load_vec(terms, block, _SLIP), load_vec(terms, block, _SLIP_CHANGE)
    change = (load_on_slip - slip * spring) * (1.0 / (spring + stiffness + TINY))
    store(terms, block, _SLIP, slip + change)
    store(terms, block, _SLIP_CHANGE, change)
    return 0.5 * dot(load_on_slip, change + last)


@kernel
def assemble(elements: CutElements, pushes: Floats, forces: Floats, first: int, end: int) -> float:
    """The transpose of `deform`: turn the loads, and the `pushes` on ellipsoids, into forces.

    Returns the work done on the slips.
    """
    align_stack()
    geometry, slip_work = elements.geometry, splat(0.0)
    for block in range(first, end):
        centroid = load_vec(geometry, block, _CENTROID)
        nominal, (m12, m13, m23, m123) = _load_terms(elements.terms, block)
        p1, p2, p3 = nominal
        r1, r2, r3 = parts(load_vec(geometry, block, _REACH))
        fetch_next(elements.terms, block, 0, 10)
        on1 = _take(elements.pulls[0], block) - p1 * r1
        on2 = _take(elements.pulls[1], block) - p2 * r2
        fetch_next(elements.terms, block, 10, 19)
        on3 = _take(elements.pulls[2], block) - p3 * r3
        x, y, z = parts(0.5 - centroid)
        yz, xz, xy = parts(load_vec(geometry, block, _PRODUCTS))
        on_modes = (
            m12 + on1 * y + on2 * x,
            m13 + on1 * z + on3 * x,
            m23 + on2 * z + on3 * y,
            m123 + on1 * (y * z) + on2 * (x * z) + on3 * (x * y) + p1 * yz + p2 * xz + p3 * xy,
        )
        fetch_next(elements.terms, block, 19, _TERM_FIELDS)
        on_centre, on_gradient, stiffness = _take_pushes(geometry, pushes, block, nominal)
        stiffness += load(elements.terms, block, _STIFFNESS)
        on_slip = apply(on_gradient, load_vec(geometry, block, _NORMAL))
        on_slip += on_centre * load(geometry, block, _HALF_THICKNESS)
        fetch_next(geometry, block, 0, _AXES)
        slip_work += _relax_slip(elements, block, on_slip, stiffness)
        on_gradient = on_gradient[0] + on1, on_gradient[1] + on2, on_gradient[2] + on3
        loads = on_centre, on_gradient, on_modes
        fetch_next(geometry, block, _NORMAL, _GEOMETRY_FIELDS)
        distribute(forces, elements.edges, block_rows(block), centroid, loads, stiffness)
    return total(slip_work)

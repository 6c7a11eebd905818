"""Self-contact with Coulomb friction, by a penalty between ellipsoids.

The solid of each exposed cell is a ball about its centroid, carried by F into an ellipsoid. Under
a uniform strain the balls of one wall therefore never touch each other, however hard it is pressed.

A scheme whose elements are shaped otherwise replaces the four functions that are `by_class`.
"""

from typing import NamedTuple

import numpy as np

from mfbo_cli.crush.element import Elements
from mfbo_cli.crush.shape_functions import distribute, expand
from mfbo_cli.crush.simd.compiling import by_class, inlined, kernel
from mfbo_cli.crush.simd.lanes import (
    WIDTH,
    Lanes,
    Vec,
    bits,
    maximum,
    minimum,
    parts,
    splat,
    sqrt,
    total,
    vec,
    where,
)
from mfbo_cli.crush.simd.memory import (
    Floats,
    Indices,
    Rows,
    align_stack,
    aligned_zeros,
    block_rows,
    gather,
    load_rows,
    lookup,
    padded,
    store_rows,
)
from mfbo_cli.crush.simd.tensors import (
    TINY,
    Matrix,
    Symmetric,
    apply,
    apply_transposed,
    cofactor,
    dot,
    full,
    gram,
    transpose,
)
from mfbo_cli.crush.stepping import Nodes

_PENALTY = 8.0
"""The stiffness of a pair, in Young's moduli, per product of the two radii."""
_SHEAR_RATIO = 0.5
"""The stiffness of a sticking pair along the surface, over that across it."""


class Pairs(NamedTuple):
    """Cells that may touch. A row of `friction` has the force on the second cell, and the overlap.

    The list is padded to whole blocks with pairs of a cell and itself, which count for nothing.
    """

    cells: Indices
    friction: Floats


def make_pairs(capacity: int) -> Pairs:
    rows = padded(capacity)
    return Pairs(np.zeros((rows, 4), dtype=np.int32), aligned_zeros(rows, 4))


@by_class
def ellipsoid(elements: Elements, positions: Floats, cells: Rows) -> tuple[Vec, Matrix, Lanes]:
    """The centre, F, and the radius of the ball that F deforms."""
    centroid, radius = gather(elements.balls, cells)
    centre, gradient, _ = expand(positions, elements.edges, cells, centroid)
    return centre, gradient, radius


@inlined
def weighted_normal(
    offset: Vec, a: Symmetric, weight_a: Lanes, b: Symmetric, weight_b: Lanes
) -> Vec:
    """The unit vector along (w₁F₁F₁ᵀ + w₂F₂F₂ᵀ)⁻¹ d, where `a` and `b` are those products."""
    shape = full((a[0] * weight_a + b[0] * weight_b, a[1] * weight_a + b[1] * weight_b))
    normal = apply(cofactor(shape), offset)
    return normal * (1.0 / sqrt(dot(normal, normal) + TINY))


@by_class
def common_normal(
    elements: Elements, offset: Vec, a: Symmetric, radius_a: Lanes, b: Symmetric, radius_b: Lanes
) -> Vec:
    """Exact for similar ellipsoids, and close for others."""
    return weighted_normal(offset, a, radius_a, b, radius_b)


@inlined
def nearest_points(
    elements: Elements, positions: Floats, first: Rows, second: Rows
) -> tuple[Lanes, Vec, Vec, Vec]:
    """The gap between two ellipsoids, the normal, and each one's nearest point ξ in its cell.

    Along a unit n the gap is d·n − r₁|F₁ᵀn| − r₂|F₂ᵀn|. It is largest for the true normal.
    """
    centre_a, gradient_a, radius_a = ellipsoid(elements, positions, first)
    centre_b, gradient_b, radius_b = ellipsoid(elements, positions, second)
    offset = centre_b - centre_a
    a, b = gram(transpose(gradient_a)), gram(transpose(gradient_b))
    normal = common_normal(elements, offset, a, radius_a, b, radius_b)
    towards_a, towards_b = (
        apply_transposed(gradient_a, normal),
        apply_transposed(gradient_b, normal),
    )
    reach_a = sqrt(dot(towards_a, towards_a) + TINY)
    reach_b = sqrt(dot(towards_b, towards_b) + TINY)
    gap = dot(offset, normal) - radius_a * reach_a - radius_b * reach_b
    gap = where(dot(offset, offset) > 0.0, gap, np.inf)
    return gap, normal, towards_a * (radius_a / reach_a), towards_b * (0.0 - radius_b / reach_b)


@inlined
def value_at(elements: Elements, nodal: Floats, cells: Rows, point: Vec) -> Vec:
    middle, gradient, _ = ellipsoid(elements, nodal, cells)
    return middle + apply(gradient, point)


@by_class
def travel(elements: Elements, nodes: Nodes, cells: Rows, point: Vec, step: float) -> Vec:
    """How far a point of each cell has moved in the last step."""
    return value_at(elements, nodes.motion, cells, point) * step


@inlined
def _coulomb(trial: Vec, normal: Vec, limit: Lanes) -> Vec:
    """The trial force, laid into the surface and cut down to the limit of friction."""
    along = trial - normal * dot(trial, normal)
    return along * minimum(limit / sqrt(dot(along, along) + TINY), 1.0)


@by_class
def push(
    elements: Elements, forces: Floats, cells: Rows, point: Vec, force: Vec, stiffness: Lanes
) -> None:
    """Apply `force` at `point` of each cell."""
    x, y, z = parts(point)
    centroid, _ = gather(elements.balls, cells)
    none = vec(0.0, 0.0, 0.0)
    loads = force, (force * x, force * y, force * z), (none, none, none, none)
    distribute(forces, elements.edges, cells, centroid, loads, stiffness)


@kernel
def add_contact_forces(
    pairs: Pairs, count: int, elements: Elements, nodes: Nodes, friction: float, step: float
) -> tuple[float, float, float]:
    """Add the forces of the first `count` pairs, after a move that took time `step`.

    Returns this step's work against friction, the energy stored in overlaps, and the nodal
    stiffness that new contacts have brought.
    """
    align_stack()
    return press_pairs(pairs, count, (0, len(elements.balls)), elements, nodes, friction, step)


@inlined
def press_pairs(
    pairs: Pairs,
    count: int,
    cells: tuple[int, int],
    elements: Elements,
    nodes: Nodes,
    friction: float,
    step: float,
) -> tuple[float, float, float]:
    """As `add_contact_forces`, for the blocks of pairs that begin in this range of cells."""
    friction_work = stored = new_stiffness = splat(0.0)
    for block in range((count + WIDTH - 1) // WIDTH):
        if not cells[0] <= pairs.cells[block * WIDTH, 0] < cells[1]:
            continue
        rows = block_rows(block)
        first, second = lookup(pairs.cells, rows, 0), lookup(pairs.cells, rows, 1)
        gap, normal, point_a, point_b = nearest_points(elements, nodes.positions, first, second)
        old_drag, old_overlap = load_rows(pairs.friction, block)
        overlap = maximum(0.0 - gap, 0.0)
        if bits(overlap + old_overlap > 0.0) == 0:
            continue
        penalty = _PENALTY * gather(elements.balls, first)[1] * gather(elements.balls, second)[1]
        pressure = penalty * overlap
        slip = travel(elements, nodes, second, point_b, step)
        slip -= travel(elements, nodes, first, point_a, step)
        drag = _coulomb(old_drag - slip * (_SHEAR_RATIO * penalty), normal, friction * pressure)
        store_rows(pairs.friction, block, drag, overlap)
        friction_work -= 0.5 * dot(old_drag + drag, slip)
        stored += 0.5 * pressure * overlap
        force = normal * pressure + drag
        # A spring between two faces of four nodes each.
        stiffness = where(overlap > 0.0, 0.5 * penalty, 0.0)
        new_stiffness += where(old_overlap > 0.0, 0.0, 16.0 * stiffness)
        push(elements, nodes.forces, first, point_a, 0.0 - force, stiffness)
        push(elements, nodes.forces, second, point_b, force, stiffness)
    return total(friction_work), total(stored), total(new_stiffness)

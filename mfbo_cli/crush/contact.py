"""Self-contact with Coulomb friction, by a penalty between ellipsoids.

The solid of each exposed cell is a ball about its centroid, carried by F into an ellipsoid. Under
a uniform strain the balls of one wall therefore never touch each other, however hard it is pressed.
"""

from typing import NamedTuple

import numpy as np

from mfbo_cli.crush.compiling import inlined, kernel
from mfbo_cli.crush.element import Elements
from mfbo_cli.crush.lanes import (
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
from mfbo_cli.crush.memory import (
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
from mfbo_cli.crush.shape_functions import distribute, expand
from mfbo_cli.crush.stepping import Nodes
from mfbo_cli.crush.tensors import (
    TINY,
    Matrix,
    apply,
    apply_transposed,
    cofactor,
    dot,
    full,
    gram,
    transpose,
)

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


@inlined
def ellipsoid(elements: Elements, positions: Floats, cells: Rows) -> tuple[Vec, Matrix, Lanes]:
    """The centre, F, and the radius of the ball that F deforms."""
    centroid, radius = gather(elements.balls, cells)
    centre, gradient, _ = expand(positions, elements.edges, cells, centroid)
    return centre, gradient, radius


@inlined
def nearest_points(
    elements: Elements, positions: Floats, first: Rows, second: Rows
) -> tuple[Lanes, Vec, Vec, Vec]:
    """The gap between two ellipsoids, the normal, and each one's nearest point ξ in its cell.

    Along a unit n the gap is d·n − r₁|F₁ᵀn| − r₂|F₂ᵀn|. It is largest for the true normal, which is
    n ∝ (r₁F₁F₁ᵀ + r₂F₂F₂ᵀ)⁻¹ d for similar ellipsoids and close to that for others.
    """
    centre_a, gradient_a, radius_a = ellipsoid(elements, positions, first)
    centre_b, gradient_b, radius_b = ellipsoid(elements, positions, second)
    offset = centre_b - centre_a
    a, b = gram(transpose(gradient_a)), gram(transpose(gradient_b))
    shape = full((a[0] * radius_a + b[0] * radius_b, a[1] * radius_a + b[1] * radius_b))
    normal = apply(cofactor(shape), offset)
    normal *= 1.0 / sqrt(dot(normal, normal) + TINY)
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
def _velocity_at(elements: Elements, motion: Floats, cells: Rows, point: Vec) -> Vec:
    velocity, gradient, _ = ellipsoid(elements, motion, cells)
    return velocity + apply(gradient, point)


@inlined
def _coulomb(trial: Vec, normal: Vec, limit: Lanes) -> Vec:
    """The trial force, laid into the surface and cut down to the limit of friction."""
    along = trial - normal * dot(trial, normal)
    return along * minimum(limit / sqrt(dot(along, along) + TINY), 1.0)


@inlined
def _push(
    elements: Elements, forces: Floats, cells: Rows, point: Vec, force: Vec, stiffness: Lanes
) -> None:
    """Apply `force` at `point` of each cell."""
    centroid, _ = gather(elements.balls, cells)
    x, y, z = parts(point)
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
    friction_work = stored = new_stiffness = splat(0.0)
    for block in range((count + WIDTH - 1) // WIDTH):
        rows = block_rows(block)
        first, second = lookup(pairs.cells, rows, 0), lookup(pairs.cells, rows, 1)
        gap, normal, point_a, point_b = nearest_points(elements, nodes.positions, first, second)
        old_drag, old_overlap = load_rows(pairs.friction, block)
        overlap = maximum(0.0 - gap, 0.0)
        if bits(overlap + old_overlap > 0.0) == 0:
            continue
        penalty = _PENALTY * gather(elements.balls, first)[1] * gather(elements.balls, second)[1]
        pressure = penalty * overlap
        slip = _velocity_at(elements, nodes.motion, second, point_b) * step
        slip -= _velocity_at(elements, nodes.motion, first, point_a) * step
        drag = _coulomb(old_drag - slip * (_SHEAR_RATIO * penalty), normal, friction * pressure)
        store_rows(pairs.friction, block, drag, overlap)
        friction_work -= 0.5 * dot(old_drag + drag, slip)
        stored += 0.5 * pressure * overlap
        force = normal * pressure + drag
        # A spring between two faces of four nodes each.
        stiffness = where(overlap > 0.0, 0.5 * penalty, 0.0)
        new_stiffness += where(old_overlap > 0.0, 0.0, 16.0 * stiffness)
        _push(elements, nodes.forces, first, point_a, 0.0 - force, stiffness)
        _push(elements, nodes.forces, second, point_b, force, stiffness)
    return total(friction_work), total(stored), total(new_stiffness)

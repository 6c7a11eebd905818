"""Trilinear shape functions of a cubic cell, expanded about the centroid of its solid.

With ξ measured from the centroid, in cell edges,

    x(ξ) = centre + F ξ + q₁₂ ξ₁ξ₂ + q₁₃ ξ₁ξ₃ + q₂₃ ξ₂ξ₃ + q₁₂₃ ξ₁ξ₂ξ₃.

F is the deformation gradient, and the four q are the hourglass modes, which bend and twist the
cell. Interpolating along one axis after another gives all eight terms in 24 vector operations.

A table of `edges` has the lower node of each of a cell's four upright edges. The upper node is
always the next one, so both come in one load.
"""

from typing import TypeAlias

from mfbo_cli.crush.simd.compiling import inlined
from mfbo_cli.crush.simd.lanes import Lanes, Vec, parts
from mfbo_cli.crush.simd.memory import Floats, Indices, Rows, add_to_two, gather_two, lookup
from mfbo_cli.crush.simd.tensors import Matrix

Hourglass: TypeAlias = tuple[Vec, Vec, Vec, Vec]
Terms: TypeAlias = tuple[Vec, Matrix, Hourglass]
"""The centre, F and the hourglass modes, or the loads on them."""
Ends: TypeAlias = tuple[Vec, Vec]
Uprights: TypeAlias = tuple[Ends, Ends, Ends, Ends]
"""The values at the lower and the upper end of a cell's four upright edges."""


@inlined
def along(ends: tuple[Vec, Vec], place: Lanes) -> tuple[Vec, Vec]:
    """The value at `place` between two ends, and its slope."""
    slope = ends[1] - ends[0]
    return ends[0] + slope * place, slope


@inlined
def to_ends(on_value: Vec, on_slope: Vec, place: Lanes) -> tuple[Vec, Vec]:
    """The transpose of `along`: the forces on the two ends."""
    high = on_value * place + on_slope
    return on_value - high, high


@inlined
def terms_of(uprights: Uprights, centroid: Vec) -> Terms:
    x, y, z = parts(centroid)
    a, a3 = along(uprights[0], z)
    b, b3 = along(uprights[1], z)
    near, near1 = along((a, b), x)
    near3, near13 = along((a3, b3), x)
    c, c3 = along(uprights[2], z)
    d, d3 = along(uprights[3], z)
    far, far1 = along((c, d), x)
    far3, far13 = along((c3, d3), x)
    centre, f2 = along((near, far), y)
    f1, q12 = along((near1, far1), y)
    f3, q23 = along((near3, far3), y)
    q13, q123 = along((near13, far13), y)
    return centre, (f1, f2, f3), (q12, q13, q23, q123)


@inlined
def corner_forces(loads: Terms, centroid: Vec) -> Uprights:
    """The transpose of `terms_of`."""
    x, y, z = parts(centroid)
    on_centre, (on_f1, on_f2, on_f3), (on_q12, on_q13, on_q23, on_q123) = loads
    near, far = to_ends(on_centre, on_f2, y)
    near1, far1 = to_ends(on_f1, on_q12, y)
    near3, far3 = to_ends(on_f3, on_q23, y)
    near13, far13 = to_ends(on_q13, on_q123, y)
    a, b = to_ends(near, near1, x)
    a3, b3 = to_ends(near3, near13, x)
    c, d = to_ends(far, far1, x)
    c3, d3 = to_ends(far3, far13, x)
    return to_ends(a, a3, z), to_ends(b, b3, z), to_ends(c, c3, z), to_ends(d, d3, z)


@inlined
def expand(nodal: Floats, edges: Indices, cells: Rows, centroid: Vec) -> Terms:
    """The terms of 16 cells, or their rates from nodal velocities."""
    a, b = gather_two(nodal, lookup(edges, cells, 0)), gather_two(nodal, lookup(edges, cells, 1))
    c, d = gather_two(nodal, lookup(edges, cells, 2)), gather_two(nodal, lookup(edges, cells, 3))
    return terms_of((a, b, c, d), centroid)


@inlined
def distribute(
    forces: Floats, edges: Indices, cells: Rows, centroid: Vec, loads: Terms, stiffness: Lanes
) -> None:
    """The transpose of `expand`: add the loads on its terms to the nodes' rows of `forces`.

    The fourth column of `forces` collects `stiffness`, from which the time step is found.
    """
    a, b, c, d = corner_forces(loads, centroid)
    add_to_two(forces, lookup(edges, cells, 0), a, stiffness)
    add_to_two(forces, lookup(edges, cells, 1), b, stiffness)
    add_to_two(forces, lookup(edges, cells, 2), c, stiffness)
    add_to_two(forces, lookup(edges, cells, 3), d, stiffness)

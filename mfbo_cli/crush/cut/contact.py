"""Contact between pieces, whose ellipsoids are kept ready as wide rows.

Here the `positions` of `Nodes` are those rows, and their `motion` is the rows of the step before.
"""

from mfbo_cli.crush import contact
from mfbo_cli.crush.cut.element import CutElements
from mfbo_cli.crush.shape_functions import corner_forces
from mfbo_cli.crush.simd.lanes import Lanes, Vec, parts, sqrt, vec
from mfbo_cli.crush.simd.memory import Floats, Rows, add_to, lookup
from mfbo_cli.crush.simd.tensors import TINY, Matrix, Symmetric, apply, dot, full
from mfbo_cli.crush.simd.wide import gather_wide
from mfbo_cli.crush.stepping import Nodes


@contact.ellipsoid.register(CutElements)
def _ellipsoid(elements: CutElements, positions: Floats, cells: Rows) -> tuple[Vec, Matrix, Lanes]:
    (centre, a, b, c), radius = gather_wide(positions, cells)
    return centre, (a, b, c), radius


@contact.common_normal.register(CutElements)
def _common_normal(
    elements: CutElements, offset: Vec, a: Symmetric, radius_a: Lanes, b: Symmetric, radius_b: Lanes
) -> Vec:
    """Flat pieces are far from similar. Weighting each by its own reach corrects for that."""
    normal = contact.weighted_normal(offset, a, radius_a, b, radius_b)
    weight_a = radius_a / sqrt(dot(normal, apply(full(a), normal)) + TINY)
    weight_b = radius_b / sqrt(dot(normal, apply(full(b), normal)) + TINY)
    return contact.weighted_normal(offset, a, weight_a, b, weight_b)


@contact.travel.register(CutElements)
def _travel(elements: CutElements, nodes: Nodes, cells: Rows, point: Vec, step: float) -> Vec:
    now = contact.value_at(elements, nodes.positions, cells, point)
    return now - contact.value_at(elements, nodes.motion, cells, point)


@contact.push.register(CutElements)
def _push(
    elements: CutElements, forces: Floats, cells: Rows, point: Vec, force: Vec, stiffness: Lanes
) -> None:
    (centroid, normal, first, others), half_thickness = gather_wide(elements.outlines, cells)
    (x, y, z), (a22, a32, a33) = parts(point), parts(others)
    arm = first * x + vec(0.0, a22 * y, a32 * y + a33 * z)
    on_slip = force * (dot(arm, normal) + half_thickness)
    add_to(forces[elements.first_slip :], cells, on_slip, stiffness)
    (x, y, z), none = parts(arm), vec(0.0, 0.0, 0.0)
    loads = force, (force * x, force * y, force * z), (none, none, none, none)
    # Away from the middle of the cell, fewer nodes share the contact's stiffness.
    x, y, z = parts((centroid - 0.5) * (centroid - 0.5) * 4.0 + 1.0)
    uprights, stiffness = (
        corner_forces(loads, centroid),
        stiffness * x * y * z * elements.contact_share,
    )
    for edge in range(4):
        for end in range(2):
            add_to(forces, lookup(elements.edges[end], cells, edge), uprights[edge][end], stiffness)

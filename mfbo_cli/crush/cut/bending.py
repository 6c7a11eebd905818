"""The bending of an arbitrary piece of solid, from its second moments.

Within an element the strain varies as ε₀ + Σ ξ_k ε_k, which stores ½ Σ M_kl ε_k : C : ε_l beyond
the mean's energy, with M the covariance of the solid. The hourglass modes give the mixed second
derivatives of the displacement, and the curved edges the others. In a surface layer, C is what is
left once its slip is condensed out (see `element`).

Two kinds of mode are left free, and relax within a few steps. Neither does work on an exact
quadratic solution. One is the bubble ξ·M⁻¹ξ, whose load is div σ: it puts the stress within a piece
in equilibrium, and keeps a nearly incompressible solid from locking. The other is the curvature
along a line of the grid on which the solid is one cell long, and which no node tells: without it a
thin wall would resist Poisson's contraction.
"""

from itertools import accumulate
from typing import Any, TypeAlias

import numpy as np

from mfbo_cli.crush.bending import couple_of, rotated, scaled
from mfbo_cli.crush.element import BENT, FIELDS, FRACTION, bending_strain, update_stress
from mfbo_cli.crush.material import Law, constants, contract, hill_flow, section_return
from mfbo_cli.crush.mesh import Flags
from mfbo_cli.crush.shape_functions import Hourglass
from mfbo_cli.crush.simd.compiling import inlined
from mfbo_cli.crush.simd.lanes import Lanes, Vec, bits, parts, vec
from mfbo_cli.crush.simd.memory import Floats, load, load_vec, set_items, store
from mfbo_cli.crush.simd.tensors import (
    Matrix,
    Symmetric,
    apply,
    apply_transposed,
    cross,
    dot,
    full,
    product,
    transpose,
)
from mfbo_cli.design.space import Array

Bending: TypeAlias = tuple[Hourglass, Matrix]
"""The hourglass modes and the curvatures along the three axes, or the loads on them."""

# More fields of the state. C is kept as its normal block, its shear block and their coupling.
# `_GIVE` and `_BUBBLE` relax the free modes, and `_CURVED` is the curvatures that bear no stress.
_MOMENTS, _NORMAL, _SHEAR, _COUPLING, _GIVE, _BUBBLE, _CURVED, BENDING_END = accumulate(
    (FIELDS, 6, 6, 6, 9, 3, 6, 9)
)
_ROWS, _COLUMNS = [0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]


def set_bending(
    state: Floats,
    law: Law,
    covariance: Array,
    normal: Array,
    spring: Array,
    free: Flags,
    relaxation: float,
) -> None:
    """Fill in its fields. `spring` resists the slip of a surface layer with this `normal`.

    `free` (n, 3) tells along which axes the curvature is unknown. `relaxation` is the most of its
    load that a free mode sheds in a step.
    """
    elastic = np.diag([*law.normal_stiffness, *law.shear_moduli]).astype(float)
    elastic[[0, 0, 1, 1, 2, 2], [1, 2, 2, 0, 0, 1]] = np.tile(law.coupling_stiffness, 2)
    rate, bubble = relaxation / elastic.max(), np.linalg.inv(covariance)
    give = free * rate / covariance.diagonal(axis1=1, axis2=2)
    bubble *= np.sqrt(rate / np.trace(bubble, axis1=1, axis2=2))[:, None, None]
    slips = np.zeros((len(normal), 3, 6))
    slips[:, _ROWS, range(6)], slips[:, _COLUMNS, range(6)] = normal[:, _COLUMNS], normal[:, _ROWS]
    stresses = slips @ elastic
    resistance = stresses @ slips.swapaxes(1, 2) + spring[:, None, None] * np.eye(3)
    layer = elastic - stresses.swapaxes(1, 2) @ np.linalg.solve(resistance, stresses)
    symmetric = (m[:, _ROWS, _COLUMNS] for m in (covariance, layer, layer[:, 3:, 3:]))
    fields = *symmetric, layer[:, 3:, :3].reshape(-1, 9), give, bubble[:, _ROWS, _COLUMNS]
    set_items(state, _MOMENTS, np.column_stack(fields))


@inlined
def _symmetric(blocks: Floats, block: int, field: int) -> Symmetric:
    return load_vec(blocks, block, field), load_vec(blocks, block, field + 3)


@inlined
def load_matrix(blocks: Floats, block: int, field: int) -> Matrix:
    first, second = _symmetric(blocks, block, field)
    return first, second, load_vec(blocks, block, field + 6)


@inlined
def covariance_of(state: Floats, block: int) -> Symmetric:
    return _symmetric(state, block, _MOMENTS)


@inlined
def _stress(state: Floats, block: int, slopes: Matrix) -> Symmetric:
    """C : ε, for the strain ε of these slopes."""
    a, b, c = parts(slopes[0]), parts(slopes[1]), parts(slopes[2])
    normal, shear = vec(a[0], b[1], c[2]), vec(a[1] + b[0], a[2] + c[0], b[2] + c[1])
    coupling = load_matrix(state, block, _COUPLING)
    return (
        apply(full(_symmetric(state, block, _NORMAL)), normal) + apply(coupling, shear),
        apply(full(_symmetric(state, block, _SHEAR)), shear) + apply_transposed(coupling, normal),
    )


@inlined
def _moments(
    law: Law, state: Floats, block: int, modes: Hourglass, curves: Matrix
) -> tuple[Bending, Lanes, tuple[Symmetric, Symmetric, Symmetric]]:
    """The elastic moments, the mean square of their equivalent stress, and their plastic flow."""
    q12, q13, q23, warp = modes
    g1 = _stress(state, block, (curves[0], q12, q13))
    g2 = _stress(state, block, (q12, curves[1], q23))
    g3 = _stress(state, block, (q13, q23, curves[2]))
    covariance = covariance_of(state, block)
    normal = product((g1[0], g2[0], g3[0]), full(covariance))
    shear = product((g1[1], g2[1], g3[1]), full(covariance))
    m1, m2, m3 = (normal[0], shear[0]), (normal[1], shear[1]), (normal[2], shear[2])
    xx, yy, zz = parts(covariance[0])
    warping = warp * vec(yy * zz, xx * zz, xx * yy) * constants(law.youngs_moduli)
    flow = hill_flow(law, g1), hill_flow(law, g2), hill_flow(law, g3)
    square = contract(m1, flow[0]) + contract(m2, flow[1]) + contract(m3, flow[2])
    square += dot(warping, warp) * law.flow_modulus
    s1, s2, s3 = full(m1), full(m2), full(m3)
    on_modes = s1[1] + s2[0], s1[2] + s3[0], s2[2] + s3[1], warping
    return (on_modes, (s1[0], s2[1], s3[2])), square, flow


@inlined
def _add_to_field(blocks: Floats, block: int, field: int, change: Vec) -> None:
    store(blocks, block, field, load_vec(blocks, block, field) + change)


@inlined
def _with_strains(slopes: tuple[Symmetric, Symmetric, Symmetric]) -> tuple[Matrix, Matrix]:
    """The mixed and the pure second derivatives of a displacement whose strain has these slopes."""
    xx1, yy1, zz1 = parts(slopes[0][0])
    xx2, yy2, zz2 = parts(slopes[1][0])
    xx3, yy3, zz3 = parts(slopes[2][0])
    xy1, xz1, yz1 = parts(slopes[0][1])
    xy2, xz2, yz2 = parts(slopes[1][1])
    xy3, xz3, yz3 = parts(slopes[2][1])
    twist = 0.5 * (xy3 + xz2 + yz1)
    return (vec(xx2, yy1, twist - xy3), vec(xx3, twist - xz2, zz1), vec(twist - yz1, yy3, zz2)), (
        vec(xx1, xy1 - xx2, xz1 - xx3),
        vec(xy2 - yy1, yy2, yz2 - yy3),
        vec(xz3 - zz1, yz3 - zz2, zz3),
    )


@inlined
def _relax_free_modes(elements: Any, block: int, moments: Bending) -> Lanes:
    """Returns the work of the `moments` on them."""
    state, (on_modes, on_curves) = elements.state, moments
    pure, mixed = _symmetric(state, block, _BUBBLE)
    bubble = apply(on_curves, pure) + apply(on_modes[:3], mixed)
    work, give = dot(bubble, bubble), parts(load_vec(state, block, _GIVE))
    for k in range(3):
        freed = on_curves[k] * give[k]
        work += dot(freed, on_curves[k])
        _add_to_field(state, block, _CURVED + 3 * k, freed + bubble * parts(pure)[k])
        _add_to_field(state, block, BENT + 3 * k, bubble * parts(mixed)[k])
    return work


@inlined
def _flow(
    elements: Any, block: int, flow: tuple[Symmetric, Symmetric, Symmetric], share: Lanes
) -> None:
    mixed, pure = _with_strains(flow)
    for k in range(3):
        _add_to_field(elements.state, block, BENT + 3 * k, mixed[k] * share)
        _add_to_field(elements.state, block, _CURVED + 3 * k, pure[k] * share)


@inlined
def update_piece(
    elements: Any, law: Law, block: int, strain: Symmetric, axes: Matrix, shape: Bending
) -> tuple[Symmetric, Bending, Vec, tuple[Lanes, Lanes, Lanes]]:
    """As `_update_cell` of `element`, for a `shape` that also has curvatures."""
    state, (modes, curves) = elements.state, shape
    bent = bending_strain(state, block, axes, modes)
    turned, slack = product(transpose(axes), curves), load_matrix(state, block, _CURVED)
    curved = turned[0] - slack[0], turned[1] - slack[1], turned[2] - slack[2]
    (trial, (a, b, c)), square, flow = _moments(law, state, block, bent, curved)
    twice_stored = contract(trial[:2], bent[:2]) + contract(trial[2:], bent[2:])
    twice_stored += dot(a, curved[0]) + dot(b, curved[1]) + dot(c, curved[2])
    relaxing = _relax_free_modes(elements, block, (trial, (a, b, c)))
    stress, kept, work = update_stress(law, state, block, strain, square, section_return)
    share = (1.0 - kept) * (1 / law.flow_modulus)
    if bits(kept < 1.0):
        _flow(elements, block, flow, share)
        _add_to_field(state, block, BENT + 9, bent[3] * (1.0 - kept))
    on_modes = rotated(axes, scaled(trial, kept))
    a, b, c = product(axes, (a * kept, b * kept, c * kept))
    couple = couple_of(modes, on_modes) + cross(a, curves[0]) + cross(b, curves[1])
    weight = 0.0 - load(state, block, FRACTION)
    loads = scaled(on_modes, weight), (a * weight, b * weight, c * weight)
    energies = work, (relaxing + square * share) * kept, 0.5 * twice_stored * kept * kept
    return stress, loads, couple + cross(c, curves[2]), energies

"""The bending stiffness of an arbitrary piece of solid, from its second moments.

Within an element the strain varies as ε₀ + Σ ξ_k ε_k, which stores ½ Σ M_kl ε_k : C : ε_l beyond
the mean's energy, with M the covariance of the solid. The nodes give the mixed second derivatives
of the displacement. The other nine are left free (Wilson's incompatible modes) and condensed out,
so that the element neither locks in shear nor resists Poisson's contraction. In a surface layer, C
is what is left once its slip is condensed out too (see `cut_element`).
"""

from typing import Any

import numpy as np

from mfbo_cli.crush.compiling import inlined, kernel
from mfbo_cli.crush.element import fetch_next
from mfbo_cli.crush.lanes import WIDTH, Lanes, Vec, splat
from mfbo_cli.crush.material import Law
from mfbo_cli.crush.memory import Floats, aligned_zeros, load, load_vec, set_items, store
from mfbo_cli.crush.shape_functions import Hourglass
from mfbo_cli.crush.tensors import apply, apply_transposed, full
from mfbo_cli.design.space import Array

# The matrix of the modes 12, 13 and 23 is kept as three symmetric blocks and three full ones. The
# last three fields are the stiffness of the mode 123.
_COUPLING, _WARPING, _FIELDS = 18, 45, 48
_PAIRS = ((0, 0), (1, 1), (2, 2), (0, 1), (0, 2), (1, 2))
_TERMS = 18
_FREE = 9


def bending_stiffness(law: Law, covariance: Array, normal: Array, spring: Array) -> Floats:
    """A block array. `spring` resists the slip of a surface layer with this `normal`."""
    bending = aligned_zeros(len(spring) // WIDTH, _FIELDS, WIDTH)
    elastic = np.diag([*law.normal_stiffness, *law.shear_moduli])
    elastic[[0, 0, 1, 1, 2, 2], [1, 2, 2, 0, 0, 1]] = np.tile(law.coupling_stiffness, 2)
    # The derivative of displacement i along axis j is part of this strain. Likewise second
    # derivatives are numbered by their two axes.
    strain_of = np.array(
        [[_PAIRS.index((min(i, j), max(i, j))) for j in range(3)] for i in range(3)]
    )
    entries = [(3 * mode + i, 3 * mode + j) for mode in range(3) for i, j in _PAIRS]
    entries += [(3 * a + i, 3 * b + j) for a, b in _PAIRS[3:] for j in range(3) for i in range(3)]
    wanted = (np.array(entries) + _FREE) @ [_TERMS, 1]
    set_items(bending, 0, np.column_stack([covariance.reshape(-1, 9), normal, spring]))
    _condense(elastic, strain_of, wanted, bending, aligned_zeros(2, _TERMS**2, WIDTH))
    own = covariance.diagonal(axis1=1, axis2=2)
    set_items(bending, _WARPING, own[:, [1, 0, 0]] * own[:, [2, 2, 1]] * law.youngs_moduli)
    return bending


@inlined
def _add(matrices: Floats, which: int, row: int, column: int, value: Lanes) -> None:
    entry = row * _TERMS + column
    store(matrices, which, entry, load(matrices, which, entry) + value)


@inlined
def _eliminate(matrices: Floats, which: int, free: int, size: int) -> None:
    """Gaussian elimination of the first `free` unknowns."""
    for pivot in range(free):
        inverse = -1.0 / load(matrices, which, pivot * _TERMS + pivot)
        for row in range(pivot + 1, size):
            factor = load(matrices, which, row * _TERMS + pivot) * inverse
            for column in range(pivot + 1, size):
                above = load(matrices, which, pivot * _TERMS + column)
                _add(matrices, which, row, column, factor * above)


@kernel
def _condense(elastic: Floats, strain_of: Any, wanted: Any, bending: Floats, work: Floats) -> None:
    """Replace each piece's covariance, normal and spring by the `wanted` entries of its matrix."""
    for block in range(len(bending)):
        for entry in range(_TERMS**2):
            store(work, 0, entry, 0.0)
            store(work, 1, entry, 0.0)
        # The stiffness of three slips and six strains, and then of the strains alone.
        for s in range(6):
            for t in range(6):
                _add(work, 0, 3 + s, 3 + t, splat(elastic[s, t]))
        for first in range(9):
            i, j = divmod(first, 3)
            for t in range(6):
                coupling = load(bending, block, 9 + j) * elastic[strain_of[i, j], t]
                _add(work, 0, i, 3 + t, coupling)
                _add(work, 0, 3 + t, i, coupling)
            for second in range(9):
                k, m = divmod(second, 3)
                both = load(bending, block, 9 + j) * load(bending, block, 9 + m)
                _add(work, 0, i, k, both * elastic[strain_of[i, j], strain_of[k, m]])
        for i in range(3):
            _add(work, 0, i, i, load(bending, block, 12))
        _eliminate(work, 0, 3, 9)
        # Each term is the change along one axis of the slope along another of a displacement.
        for first in range(27):
            along, slope, i = first // 9, first // 3 % 3, first % 3
            row, s = 3 * strain_of[along, slope] + i, 3 + strain_of[slope, i]
            for second in range(27):
                other, slope, i = second // 9, second // 3 % 3, second % 3
                column, t = 3 * strain_of[other, slope] + i, 3 + strain_of[slope, i]
                moment = load(bending, block, 3 * along + other)
                _add(work, 1, row, column, moment * load(work, 0, s * _TERMS + t))
        _eliminate(work, 1, _FREE, _TERMS)
        for field in range(len(wanted)):
            store(bending, block, field, load(work, 1, wanted[field]))


@inlined
def _own(bending: Floats, block: int, mode: int, strain: Vec) -> Vec:
    matrix = full((load_vec(bending, block, 6 * mode), load_vec(bending, block, 6 * mode + 3)))
    return apply(matrix, strain)


@inlined
def _coupled(bending: Floats, block: int, pair: int, first: Vec, second: Vec) -> tuple[Vec, Vec]:
    """The moments that each of two modes gets from the other."""
    field = _COUPLING + 9 * pair
    matrix = (
        load_vec(bending, block, field),
        load_vec(bending, block, field + 3),
        load_vec(bending, block, field + 6),
    )
    return apply(matrix, second), apply_transposed(matrix, first)


@inlined
def moments_of_piece(elements: Any, law: Law, block: int, strain: Hourglass) -> Hourglass:
    bending, (a, b, c, warp) = elements.bending, strain
    fetch_next(bending, block, 24, 32)
    a_from_b, b_from_a = _coupled(bending, block, 0, a, b)
    a_from_c, c_from_a = _coupled(bending, block, 1, a, c)
    fetch_next(bending, block, 32, 40)
    b_from_c, c_from_b = _coupled(bending, block, 2, b, c)
    return (
        _own(bending, block, 0, a) + a_from_b + a_from_c,
        _own(bending, block, 1, b) + b_from_a + b_from_c,
        _own(bending, block, 2, c) + c_from_a + c_from_b,
        load_vec(bending, block, _WARPING) * warp,
    )

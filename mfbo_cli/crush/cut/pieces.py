"""Cuts a shape along a grid into pieces: the connected parts of its solid within each cell.

A cell is sampled at 4³ points, so a set of its samples is one 64-bit mask, in which sample
(i, j, k) is bit 16 i + 4 j + k. A sample that the surface crosses is cut by the tangent plane.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mfbo_cli.crush.mesh import SAMPLES, SQUARE, Footprint, Indices, sample_axes
from mfbo_cli.crush.simd.compiling import inlined, kernel
from mfbo_cli.crush.simd.lanes import first_set
from mfbo_cli.design.space import Array
from mfbo_cli.geometry.shape import Shape

Masks = NDArray[np.int64]

LOW_FACES = (0xFFFF, 0x000F000F000F000F, 0x1111111111111111)
"""The samples along a cell's lower face on each axis."""
BIT_STRIDES = (16, 4, 1)
_LAYERS_AT_ONCE = 6
_MOST_PIECES = 32


class Pieces(NamedTuple):
    """`solid` has the samples whose centre is inside, and `wet` those with any solid.

    `moments` (n, 4, 4) is ∫ (1, ξ) ⊗ (1, ξ) over the piece, where ξ is the place within its cell.
    `surface` (n, 4) is ∫ (1, n) over its free surface, where n is the inward normal.
    """

    cells: Indices
    solid: Masks
    wet: Masks
    moments: Array
    surface: Array


def cut_into_pieces(shape: Shape, resolution: int, footprint: Footprint = SQUARE) -> Pieces:
    """The pieces of one cell follow each other."""
    x, y, z = sample_axes(resolution, footprint)
    slabs, samples = [], np.zeros((SAMPLES**3, 4))
    # A few layers at a time, so that the samples never take more memory than the mesh.
    for first in range(0, resolution, _LAYERS_AT_ONCE):
        end = min(first + _LAYERS_AT_ONCE, resolution)
        below = max(first * SAMPLES - 1, 0)
        depth = shape.depth(x, y, z[below : end * SAMPLES + 1])
        depth = np.ascontiguousarray(depth, dtype=float)
        room, found = len(x) * len(y) // SAMPLES**2 * (end - first), -1
        while found < 0:
            room += room // 2 + _MOST_PIECES
            solid, wet = np.zeros((2, room), dtype=np.int64)
            cells = np.zeros((room, 3), dtype=np.int32)
            slab = Pieces(cells, solid, wet, np.zeros((room, 4, 4)), np.zeros((room, 4)))
            found = _cut_slab(depth, first, end, below, samples, slab)
        slabs.append([column[:found].copy() for column in slab])
    pieces = Pieces(*map(np.concatenate, zip(*slabs, strict=True)))
    pieces.moments[:] += np.triu(pieces.moments, 1).swapaxes(1, 2)
    return pieces


@inlined
def _slope(before: float, here: float, after: float, inside: bool) -> float:
    """The central difference, limited so that a jump or a crease does not pass for a slope."""
    back, ahead = here - before, after - here
    if not inside:
        return back + ahead
    limit = 2 * min(abs(back), abs(ahead))
    return min(max(0.5 * (back + ahead), -limit), limit)


@inlined
def _sample(depth: Array, i: int, j: int, k: int, samples: Array, bit: int) -> float:
    """Note the inward normal at a sample, and return the share of it that is solid."""
    i0, j0, k0 = max(i - 1, 0), max(j - 1, 0), max(k - 1, 0)
    i1, j1 = min(i + 1, depth.shape[0] - 1), min(j + 1, depth.shape[1] - 1)
    k1, here = min(k + 1, depth.shape[2] - 1), depth[i, j, k]
    x = _slope(depth[i0, j, k], here, depth[i1, j, k], i1 - i0 == 2)
    y = _slope(depth[i, j0, k], here, depth[i, j1, k], j1 - j0 == 2)
    z = _slope(depth[i, j, k0], here, depth[i, j, k1], k1 - k0 == 2)
    square = x * x + y * y + z * z
    if 4 * here * here >= square:
        return 1.0 if here >= 0 else 0.0
    inverse = 1 / math.sqrt(square)
    samples[bit, 1], samples[bit, 2], samples[bit, 3] = x * inverse, y * inverse, z * inverse
    return 0.5 + here * inverse


@inlined
def _grown(mask: int) -> int:
    """The samples and those that share a face with them."""
    grown = mask
    for axis in range(3):
        stride, low = BIT_STRIDES[axis], LOW_FACES[axis]
        grown |= (mask << stride) & ~low | (mask >> stride) & ~(low << 3 * stride)
    return grown


@inlined
def _add_moments(moments: Array, surface: Array, wet: int, samples: Array) -> None:
    """Fills the upper triangle of `moments`. A cut sample is a slab against its inner side."""
    edge = 1 / SAMPLES
    while wet:
        bit = first_set(wet)
        wet &= wet - 1
        share, normal = samples[bit, 0], (0.0, samples[bit, 1], samples[bit, 2], samples[bit, 3])
        inwards = 0.5 * (1 - share)
        place = (
            1.0,
            ((bit >> 4) + 0.5 + inwards * normal[1]) * edge,
            ((bit >> 2 & 3) + 0.5 + inwards * normal[2]) * edge,
            ((bit & 3) + 0.5 + inwards * normal[3]) * edge,
        )
        volume, own = share * edge**3, edge * edge / 12
        thinning = own * (1 - share * share)
        for a in range(4):
            for b in range(a, 4):
                moments[a, b] += volume * (place[a] * place[b] - thinning * normal[a] * normal[b])
        for a in range(1, 4):
            moments[a, a] += volume * own
        if share < 1:
            surface[0] += edge * edge
            for a in range(1, 4):
                surface[a] += edge * edge * normal[a]


@kernel
def _cut_slab(
    depth: Array, first: int, end: int, below: int, samples: Array, pieces: Pieces
) -> int:
    """Cut the layers from `first` to `end`. Returns the number of pieces, or −1 if too many."""
    found, side = 0, depth.shape[1] // SAMPLES
    for cell in range(len(depth) // SAMPLES * side * (end - first)):
        column, layer = divmod(cell, end - first)
        x, y, z = column // side, column % side, first + layer
        if found + _MOST_PIECES > len(pieces.cells):
            return -1
        solid = wet = 0
        for bit in range(SAMPLES**3):
            i, j = SAMPLES * x + (bit >> 4), SAMPLES * y + (bit >> 2 & 3)
            share = _sample(depth, i, j, SAMPLES * z + (bit & 3) - below, samples, bit)
            samples[bit, 0] = share
            solid |= (share >= 0.5) << bit
            wet |= (share > 0) << bit
        while wet:
            piece, last = solid & -solid, 0
            while piece != last:
                piece, last = _grown(piece) & solid, piece
            solid &= ~piece
            # The last piece takes whatever is left of the fringe.
            fringe = _grown(piece) & wet if solid else wet
            wet &= ~fringe
            pieces.cells[found, 0], pieces.cells[found, 1], pieces.cells[found, 2] = x, y, z
            pieces.solid[found], pieces.wet[found] = piece, fringe
            _add_moments(pieces.moments[found], pieces.surface[found], fringe, samples)
            found += 1
    return found

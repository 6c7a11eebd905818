"""The list of cells that may touch before the next search.

Exposed cells are sorted into bins, so that the neighbours of one are five runs of consecutive
cells, each tested 16 at a time. Pairs whose bounding spheres come near then get the exact test.
"""

from typing import NamedTuple

import numpy as np

from mfbo_cli.crush.contact import Pairs, ellipsoid, make_pairs, nearest_points
from mfbo_cli.crush.element import Elements
from mfbo_cli.crush.mesh import Mesh
from mfbo_cli.crush.simd.compiling import inlined, kernel
from mfbo_cli.crush.simd.lanes import WIDTH, Vec, bits, first_set, minimum, sqrt, vec
from mfbo_cli.crush.simd.memory import (
    Floats,
    Indices,
    aligned_zeros,
    block_rows,
    load_run,
    lookup,
    padded,
    store_rows,
)
from mfbo_cli.crush.simd.tensors import dot, eigenvalue_bound, gram

SKIN = 0.4
"""Pairs with a gap below this, in cell edges, are listed."""
_CLOSE = 0.05
_MAX_REACH = 0.85
_BIN = 2 * _MAX_REACH + SKIN
# The rows of `Bins.sorted`: a sphere's centre and radius, and its cell's place at rest.
_CENTRE, _REACH, _HOME = 0, 3, 4


class Bins(NamedTuple):
    """Work space. The first column of `cells` has the exposed ones, and the rest their places."""

    size: int
    cells: Indices
    spheres: Floats
    bin_of: Indices
    order: Indices
    sorted: Floats
    starts: Indices
    side: int
    origin: float


class NeighbourList:
    """The current pairs, and the buffers that a search needs. They grow only between steps."""

    def __init__(self, mesh: Mesh) -> None:
        exposed = np.flatnonzero(mesh.exposed).astype(np.int32)
        rows = padded(len(exposed))
        # Bins cover one and a half times the mesh; what bulges further goes to the outermost.
        extent = int(mesh.nodes.max())
        side = int(1.5 * extent / _BIN) + 4
        self._bins = Bins(
            size=len(exposed),
            cells=np.resize(np.column_stack([exposed, mesh.cells[exposed]]), (rows, 4)),
            spheres=aligned_zeros(rows, 4),
            bin_of=np.zeros(rows, dtype=np.int32),
            order=np.zeros(rows, dtype=np.int32),
            sorted=aligned_zeros(7, rows + WIDTH),
            starts=np.zeros(side**3 + 2, dtype=np.int32),
            side=side,
            origin=-0.25 * extent - _BIN,
        )
        self._latest = np.zeros(len(mesh.cells), dtype=np.int32)
        self._candidates = np.zeros((rows, 4), dtype=np.int32)
        self.pairs, self._spare = make_pairs(rows), make_pairs(rows)
        self._earlier = np.zeros(rows, dtype=np.int32)
        self.count = 0
        self.facing = np.zeros((0, 2), dtype=np.int32)
        """Pairs that may touch although their cells are next to each other."""

    def update(self, elements: Elements, positions: Floats) -> None:
        known = len(self.facing)
        while (
            found := _find_candidates(self._bins, elements, positions, self._candidates[known:])
        ) < 0:
            self._candidates = np.zeros((2 * len(self._candidates), 4), dtype=np.int32)
        self._candidates[:known, :2] = self.facing
        near = _keep_near(elements, positions, self._candidates, known + found)
        if near > len(self._spare.cells):
            self._spare = make_pairs(2 * near)
        if self.count > len(self._earlier):
            self._earlier = np.zeros(2 * self.count, dtype=np.int32)
        _renew(
            self.pairs,
            self.count,
            self._candidates[:near],
            self._spare,
            self._latest,
            self._earlier,
        )
        self.count, rows = near, padded(near)
        # The tables stay the same ones while they can, since other threads hold them.
        if near > len(self.pairs.cells):
            self.pairs = make_pairs(2 * near)
        for table, renewed in zip(self.pairs, self._spare, strict=True):
            table[:rows] = renewed[:rows]


@inlined
def _sort_into_bins(bins: Bins, elements: Elements, positions: Floats) -> None:
    """A counting sort, after which bin b holds the places from starts[b] to starts[b + 1]."""
    for block in range(len(bins.cells) // WIDTH):
        cells = lookup(bins.cells, block_rows(block), 0)
        centre, gradient, radius = ellipsoid(elements, positions, cells)
        reach = minimum(radius * sqrt(eigenvalue_bound(gram(gradient))), _MAX_REACH)
        store_rows(bins.spheres, block, centre, reach)
    starts = bins.starts
    for index in range(len(starts)):
        starts[index] = 0
    for item in range(bins.size):
        index = 0
        for axis in range(3):
            place = int((bins.spheres[item, axis] - bins.origin) * (1 / _BIN))
            index = index * bins.side + min(max(place, 1), bins.side - 2)
        bins.bin_of[item] = index
        starts[index + 2] += 1
    for index in range(1, len(starts)):
        starts[index] += starts[index - 1]
    for item in range(bins.size):
        place = starts[bins.bin_of[item] + 1]
        starts[bins.bin_of[item] + 1] += 1
        bins.order[place] = bins.cells[item, 0]
        for axis in range(3):
            bins.sorted[_CENTRE + axis, place] = bins.spheres[item, axis]
            bins.sorted[_HOME + axis, place] = bins.cells[item, 1 + axis]
        bins.sorted[_REACH, place] = bins.spheres[item, 3]


@inlined
def _offsets(table: Floats, row: int, place: np.uintp, start: int) -> Vec:
    """The vectors in three rows at 16 places from `start`, less the one at `place`."""
    return vec(
        load_run(table, row, start) - table[row, place],
        load_run(table, row + 1, start) - table[row + 1, place],
        load_run(table, row + 2, start) - table[row + 2, place],
    )


@inlined
def _near_spheres(table: Floats, place: np.uintp, start: int) -> int:
    """A bit for each of 16 spheres from `start` that is near the one at `place`.

    Cells that share a node are left out: the mesh itself holds them apart.
    """
    offset, at_rest = _offsets(table, _CENTRE, place, start), _offsets(table, _HOME, place, start)
    reach = load_run(table, _REACH, start) + (table[_REACH, place] + np.float32(SKIN))
    return bits((dot(offset, offset) < reach * reach) & (dot(at_rest, at_rest) > 3.5))


@kernel
def _find_candidates(bins: Bins, elements: Elements, positions: Floats, candidates: Indices) -> int:
    """List the pairs whose spheres are near, and return their number, or −1 if they do not fit."""
    _sort_into_bins(bins, elements, positions)
    starts, side, found = bins.starts, bins.side, 0
    for home in range(side**3):
        first, last = starts[home], starts[home + 1]
        if first == last:
            continue
        for shift in (0, side, side * side - side, side * side, side * side + side):
            end = starts[home + shift + 2]
            for start in range(starts[home + shift - 1] if shift else first, end, WIDTH):
                if found + (last - first + 1) * WIDTH > len(candidates):
                    return -1
                in_run = (1 << min(end - start, WIDTH)) - 1
                for place in range(first, last):
                    hits = _near_spheres(bins.sorted, np.uintp(place), start) & in_run
                    while hits:
                        other = start + first_set(hits)
                        a, b = bins.order[place], bins.order[other]
                        candidates[found, 0], candidates[found, 1] = min(a, b), max(a, b)
                        found += other > place
                        hits &= hits - 1
    for row in range(found, min(found + WIDTH, len(candidates))):
        candidates[row, 0] = candidates[row, 1] = 0
    return found


@kernel
def _keep_near(elements: Elements, positions: Floats, candidates: Indices, count: int) -> int:
    """Move the pairs within the skin to the front, and return their number.

    Those about to touch come first, so that most blocks of the rest have no force to apply.
    """
    close = near = 0
    for block in range((count + WIDTH - 1) // WIDTH):
        rows = block_rows(block)
        gap = nearest_points(
            elements, positions, lookup(candidates, rows, 0), lookup(candidates, rows, 1)
        )[0]
        hits, closest = bits(gap < SKIN), bits(gap < _CLOSE)
        while hits:
            lane = first_set(hits)
            first, second = candidates[block * WIDTH + lane, 0], candidates[block * WIDTH + lane, 1]
            row = near
            if closest >> lane & 1:
                candidates[near, 0], candidates[near, 1] = (
                    candidates[close, 0],
                    candidates[close, 1],
                )
                row = close
                close += 1
            candidates[row, 0], candidates[row, 1] = first, second
            near += 1
            hits &= hits - 1
    return near


@kernel
def _renew(
    old: Pairs, old_count: int, cells: Indices, new: Pairs, latest: Indices, earlier: Indices
) -> None:
    """Fill `new` with the pairs `cells`. Those that were touching keep their friction.

    `latest` and `earlier` chain the old rows that share a first cell.
    """
    for cell in range(len(latest)):
        latest[cell] = -1
    for row in range(old_count):
        if old.friction[row, 3] > 0:
            earlier[row] = latest[old.cells[row, 0]]
            latest[old.cells[row, 0]] = row
    for row in range((len(cells) + WIDTH - 1) // WIDTH * WIDTH):
        first = second = 0
        match = -1
        if row < len(cells):
            first, second = cells[row, 0], cells[row, 1]
            match = latest[first]
        while match >= 0 and old.cells[match, 1] != second:
            match = earlier[match]
        new.cells[row, 0], new.cells[row, 1] = first, second
        for column in range(4):
            new.friction[row, column] = old.friction[match, column] if match >= 0 else 0.0

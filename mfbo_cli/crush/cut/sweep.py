"""The sweep over a slab of elements, from the nodes' positions to their forces.

It goes a batch of blocks at a time, and finishes with each batch while that is in the processor's
cache. A large mesh does not fit there, so each batch also fetches what the next will need. Those
requests are spread over all of its work, since a processor drops them when too many come at once.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mfbo_cli.crush.cut.bending import Bending, load_matrix, update_piece
from mfbo_cli.crush.cut.edges import Joints, make_joints, node_lines, place_joint, unload_joint
from mfbo_cli.crush.cut.element import CutElements, deform, load_joints, relax_slip
from mfbo_cli.crush.element import respond
from mfbo_cli.crush.material import Law
from mfbo_cli.crush.mesh import CutMesh, Flags
from mfbo_cli.crush.simd.compiling import inlined
from mfbo_cli.crush.simd.lanes import WIDTH, splat, total
from mfbo_cli.crush.simd.memory import (
    Floats,
    Indices,
    aligned_zeros,
    fetch_lines,
    load,
    load_vec,
    store,
)
from mfbo_cli.crush.simd.tensors import Matrix
from mfbo_cli.crush.simd.wide import load_line, store_line

_BATCH = 8
_SLAB_LAYERS, _SLAB_ELEMENTS = 6, 500
"""The least that is worth a slab, whose faces have joints of their own."""
# The columns of `batches`, and the fields of `terms`: F, the modes and the curvatures; or their
# loads, and the nodal stiffness.
_BLOCK, _PLACED, _UNLOADED, _FIRST_LINE, _END_LINE = range(5)
_MODES, _CURVES, _BOUND = 9, 21, 30


class Sweep(NamedTuple):
    """`slabs` has each slab's first batch, and `batches` each batch's first block, first joint to
    place and first joint to unload. Both close with the end. A batch also has the range of the
    nodes' cache lines that the next one is the first to need.

    `ring`, `loads` and `terms` are work space, with a row for each thread.
    """

    joints: Joints
    slabs: NDArray[np.int64]
    batches: NDArray[np.int64]
    ring: Floats
    loads: Floats
    terms: Floats


def plan_sweep(mesh: CutMesh, cell: Indices) -> tuple[Sweep, Flags]:
    """For the elements `cell`. It also gives the axes along which each has a straight edge."""
    slabs = _slabs(mesh)
    starts = np.array([block for slab in pairwise(slabs) for block in range(*slab, _BATCH)])
    threads = len(slabs) - 1
    slab = np.repeat(np.arange(threads), WIDTH * np.diff(slabs))
    joints, ends, straight = make_joints(mesh, cell, slab, starts)  # type: ignore[arg-type]
    batches = np.zeros((len(starts) + 1, 5), dtype=np.int64)
    batches[:, _BLOCK], batches[1:, _PLACED:_FIRST_LINE] = [*starts, slabs[-1]], ends
    first_batches = batches[:, _BLOCK].searchsorted(slabs)
    lines = node_lines(joints)
    for first, end in pairwise(first_batches):
        placed = batches[first : end + 1, _PLACED]
        reached = np.maximum.accumulate(lines[placed[0] : placed[-1]])[placed[1:] - placed[0] - 1]
        batches[first : end - 1, _FIRST_LINE:] = np.column_stack([reached[:-1], reached[1:]]) + 1
    ring, loads = (aligned_zeros(threads, joints.slots.max() + WIDTH) for _ in range(2))
    terms = aligned_zeros(threads, _BATCH, _BOUND + 1, WIDTH)
    return Sweep(joints, first_batches, batches, ring, loads, terms), straight


def _slabs(mesh: CutMesh) -> list[int]:
    """The first blocks of slabs across axis 1, and the end. Two threads want an even number."""
    layers = mesh.cells[::WIDTH, 0]
    pairs = min(max((layers[-1] + 1) // _SLAB_LAYERS, 2), len(mesh.cells) // _SLAB_ELEMENTS) // 2
    starts = [0]
    for start in (len(layers) * slab // (2 * pairs) for slab in range(1, 2 * pairs)):
        # An element's lines reach a layer past its nodes, so a slab parts its neighbours by four.
        if len(starts) == 1 or layers[start] - layers[starts[-1]] >= 4:
            starts.append(start)
    return [*starts, len(layers)]


@inlined
def _store_terms(terms: Floats, slot: int, gradient: Matrix, shape: Bending) -> None:
    for k in range(3):
        store(terms, slot, 3 * k, gradient[k])
        store(terms, slot, _MODES + 3 * k, shape[0][k])
        store(terms, slot, _CURVES + 3 * k, shape[1][k])
    store(terms, slot, _MODES + 9, shape[0][3])


@inlined
def _load_terms(terms: Floats, slot: int) -> tuple[Matrix, Bending]:
    q12, q13, q23 = load_matrix(terms, slot, _MODES)
    modes = q12, q13, q23, load_vec(terms, slot, _MODES + 9)
    return load_matrix(terms, slot, 0), (modes, load_matrix(terms, slot, _CURVES))


@inlined
def _joints_of(sweep: Sweep, batch: int, column: int) -> tuple[range, int]:
    """The joints that a batch places or unloads, and the offset of the first one's slot."""
    first, end = sweep.batches[batch, column], sweep.batches[batch + 1, column]
    return range(np.uintp(first), np.uintp(end)), first * WIDTH % sweep.ring.shape[1]


@inlined
def _next_slot(ring: Floats, slot: int) -> int:
    return slot + WIDTH if slot + WIDTH < len(ring) else 0


@inlined
def sweep_slab(
    sweep: Sweep,
    slab: int,
    thread: int,
    elements: CutElements,
    law: Law,
    tables: tuple[Floats, Floats, Floats, Floats],
    step: float,
) -> tuple[float, ...]:
    """Advance a slab. `tables` are the positions, the last step's loads on the slips, and those to
    fill: the forces and the ellipsoids.

    Returns as `add_element_forces` does, and then the work of the slips.
    """
    positions, on_slips, forces, ellipsoids = tables
    positions, forces, state, joints = (
        positions.reshape(-1),
        forces.reshape(-1),
        elements.state,
        sweep.joints,
    )
    ring, loads, terms = sweep.ring[thread], sweep.loads[thread], sweep.terms[thread]
    sums, slip_work = (splat(0.0), splat(0.0), splat(0.0), splat(0.0), splat(0.0)), splat(0.0)
    # As one loop, the code would not fit in the processor's cache of instructions.
    for batch in range(sweep.slabs[slab], sweep.slabs[slab + 1]):
        first, end = sweep.batches[batch, _BLOCK], sweep.batches[batch + 1, _BLOCK]
        ahead, goal = end * state.shape[1], (end + _BATCH) * state.shape[1]
        node_line, end_line = sweep.batches[batch, _FIRST_LINE], sweep.batches[batch, _END_LINE]

        placed, slot = _joints_of(sweep, batch, _PLACED)
        for joint in placed:
            fetch_lines(joints.lines, np.intp(joint) + 64, 1)
            store_line(ring, slot, place_joint(joints, joint, positions))
            store_line(loads, slot, 0.0)
            slot = _next_slot(ring, slot)

        for block in range(first, end):
            slip_work += relax_slip(elements, on_slips, block)
            ahead = fetch_lines(state, ahead, 12)
            gradient, shape = deform(elements, joints, ring, ellipsoids, block)
            ahead = fetch_lines(state, ahead, 12)
            _store_terms(terms, block - first, gradient, shape)

        for block in range(first, end):
            ahead = fetch_lines(state, ahead, 14)
            gradient, shape = _load_terms(terms, block - first)
            nominal, moments, stiffness, sums = respond(
                elements, law, block, gradient, shape, step, update_piece, sums
            )
            ahead = fetch_lines(state, ahead, 14)
            _store_terms(terms, block - first, nominal, moments)
            store(terms, block - first, _BOUND, stiffness)
            if node_line < end_line:
                fetch_lines(positions, node_line, 10)
                node_line = fetch_lines(forces, node_line, 10)

        for block in range(first, end):
            for table in (joints.slots[0], joints.slots[1]):
                fetch_lines(table, 4 * (block + _BATCH), 4)
            fetch_lines(on_slips, 4 * (block + _BATCH), 4)
            nominal, moments = _load_terms(terms, block - first)
            stiffness = load(terms, block - first, _BOUND)
            load_joints(elements, joints, loads, block, nominal, moments, stiffness)
            fetch_lines(ellipsoids, WIDTH * (block + _BATCH), WIDTH)

        unloaded, slot = _joints_of(sweep, batch, _UNLOADED)
        for joint in unloaded:
            unload_joint(joints, joint, load_line(loads, slot), forces)
            slot = _next_slot(ring, slot)
            if ahead < goal:
                ahead = fetch_lines(state, ahead, 2)
        fetch_lines(state, ahead, goal - ahead)
    a, b, c, d, e = sums
    return total(a), total(b), total(c), total(d), total(e), total(slip_work)

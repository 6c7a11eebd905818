"""A time step of the accurate scheme, as tasks that threads can share.

Two tables collect the forces, so that neighbouring slabs, and the two halves of the contacts, never
add to the same row. The tasks depend on the mesh alone, and so does the order of every sum.
"""

from typing import NamedTuple

import mfbo_cli.crush.cut.contact  # noqa: F401 (It adapts contact to these elements.)
from mfbo_cli.crush.contact import Pairs, press_pairs
from mfbo_cli.crush.cut.element import CutElements
from mfbo_cli.crush.cut.sweep import Sweep, sweep_slab
from mfbo_cli.crush.material import Law
from mfbo_cli.crush.simd.compiling import inlined, kernel
from mfbo_cli.crush.simd.lanes import WIDTH
from mfbo_cli.crush.simd.memory import Floats, align_stack
from mfbo_cli.crush.simd.team import Board, finish_task, next_task, open_tasks
from mfbo_cli.crush.simd.wide import load_line, store_line
from mfbo_cli.crush.stepping import Nodes, move_blocks
from mfbo_cli.design.space import Array

RESPOND, PRESS, SUM, MOVE = range(4)
"""The phases: the material's forces by slab, those of contact, both tables' sum, and the motion."""
LAST_STEP, STEP, TOP, FRICTION, HEADROOM, RINGING, PAIRS, NOW = range(8)
"""The places in `given`. `NOW` tells which of the two tables of ellipsoids is this step's."""


class Shared(NamedTuple):
    """`results` (phases, tasks, 8) has what each task returned."""

    forces: Floats
    ellipsoids: Floats
    given: Array
    results: Array


@inlined
def _press_half(
    shared: Shared, half: int, elements: CutElements, pairs: Pairs
) -> tuple[float, ...]:
    given, now, middle = shared.given, int(shared.given[NOW]), len(elements.balls) // 2
    bodies = Nodes(shared.ellipsoids[now], shared.forces[half], shared.ellipsoids[1 - now])
    count, cells = int(given[PAIRS]), (half * middle, (half + 1) * middle)
    return press_pairs(pairs, count, cells, elements, bodies, given[FRICTION], given[LAST_STEP])


@inlined
def _part(count: int, part: int, parts: int) -> range:
    return range(count * part // parts, count * (part + 1) // parts)


@inlined
def _sum_part(first: Floats, second: Floats, part: int, parts: int) -> None:
    for line in _part(len(first) // 4, part, parts):
        store_line(first, line, load_line(first, line) + load_line(second, line))
        store_line(second, line, 0.0)


@inlined
def _move_part(nodes: Nodes, given: Array, part: int, parts: int) -> tuple[float, ...]:
    blocks = _part(len(nodes.motion) // WIDTH, part, parts)
    last_step, step, top, friction = given[LAST_STEP], given[STEP], given[TOP], given[FRICTION]
    return move_blocks(
        nodes, blocks, last_step, step, top, friction, given[HEADROOM], given[RINGING]
    )


@inlined
def _keep(results: Array, values: tuple[float, ...]) -> None:
    for place, value in enumerate(values):
        results[place] = value


@kernel
def work(
    board: Board,
    member: int,
    rows: tuple[int, int],
    shared: Shared,
    sweep: Sweep,
    elements: CutElements,
    law: Law,
    nodes: Nodes,
    pairs: Pairs,
) -> int:
    """What each thread of a `Team` does."""
    align_stack()
    open_tasks(board, rows)
    given, forces, parts = shared.given, shared.forces, len(sweep.slabs) - 1
    first_slip = elements.first_slip
    while True:
        # Every other step goes backwards, and so starts with what is still in the cache.
        task = next_task(board, member, given[NOW] > 0)
        if task < 0:
            return task
        phase, place = board.tasks[task, 0], board.tasks[task, 1]
        results = shared.results[phase, place]
        if phase == RESPOND:
            on_slips, ellipsoids = forces[0][first_slip:], shared.ellipsoids[int(given[NOW])]
            tables = nodes.positions, on_slips, forces[place % 2], ellipsoids
            found = sweep_slab(sweep, place, member, elements, law, tables, given[LAST_STEP])
            _keep(results, found)
        elif phase == PRESS:
            _keep(results, _press_half(shared, place, elements, pairs))
        elif phase == SUM:
            # A part of the nodes and one of the slips, both near the slab of the same number.
            _sum_part(forces[0][:first_slip], forces[1][:first_slip], place, parts)
            _sum_part(forces[0][first_slip:], forces[1][first_slip:], place, parts)
        else:
            _keep(results, _move_part(nodes, given, place, parts))
        finish_task(board)

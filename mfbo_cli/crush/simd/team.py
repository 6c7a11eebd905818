"""Threads that share a list of compiled tasks, too short to be handed out by Python.

The list is in phases, and a task may start once those of all earlier phases are done. A thread
takes a task only when it can start it. So the leader can do all of them alone, and a helper that
gets no core costs little. Each prefers its own part of a phase, whose data its core may still hold.
What a task computes never depends on the thread that takes it.
"""

import threading
import time
from collections.abc import Callable, Sequence
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np
from numba.core import cgutils, types
from numpy.typing import NDArray

from mfbo_cli.crush.simd.compiling import inlined
from mfbo_cli.crush.simd.lanes import intrinsic
from mfbo_cli.crush.simd.memory import Access, generator

# The counts of tasks, each on a cache line of its own; what turns a count into a row of `tasks`;
# and the number of helpers that may stay.
_TAKEN, _DONE, _OPENED, _TO_ROW, _HELPERS = 0, 16, 32, 33, 34
_LEADER, _ABSENT = 0, -1
NO_TASK, TIRED = -1, -2
_PATIENCE = 1_000_000
"""A thread that has looked for a task so often, for about a millisecond, yields its core."""
_NAP_SECONDS = 5e-5


class Board(NamedTuple):
    """A row of `tasks` has a task's phase, its place within that, and that phase's size.

    `claims` has for each the count of tasks at which its phase last began.
    """

    tasks: NDArray[np.int64]
    claims: NDArray[np.int64]
    counts: NDArray[np.int64]


def _count(access: Access) -> Any:
    return access.builder.gep(access.array.data, [access.index(1)])


@intrinsic
def _read(typing: Any, counts: Any, place: Any) -> Any:
    return types.int64(counts, place), generator(
        lambda a, b: b.load_atomic(_count(a), "acquire", 8)
    )


@intrinsic
def _add(typing: Any, counts: Any, place: Any, more: Any) -> Any:
    def emit(access: Access, builder: Any) -> Any:
        return builder.atomic_rmw("add", _count(access), access.index(2), "acq_rel")

    return types.int64(counts, place, more), generator(emit)


@intrinsic
def _claim(typing: Any, counts: Any, place: Any, seen: Any) -> Any:
    """Add one to a count that is still as it was `seen`, and tell whether it was."""

    def emit(access: Access, builder: Any) -> Any:
        seen = access.index(2)
        more = cgutils.increment_index(builder, seen)
        return builder.extract_value(
            builder.cmpxchg(_count(access), seen, more, "acq_rel", "acquire"), 1
        )

    return types.boolean(counts, place, seen), generator(emit)


@intrinsic
def _exchange(typing: Any, counts: Any, place: Any, new: Any) -> Any:
    def emit(access: Access, builder: Any) -> Any:
        return builder.atomic_rmw("xchg", _count(access), access.index(2), "acq_rel")

    return types.int64(counts, place, new), generator(emit)


@inlined
def _choose(board: Board, row: int, taken: int, member: int, backwards: bool) -> int:
    """A free task in the phase of `row`. There is one, as no more are taken than it has."""
    place, size, members = board.tasks[row, 1], board.tasks[row, 2], board.counts[_HELPERS] + 1
    choice = (member + backwards) * size // members - backwards
    while _exchange(board.claims, row - place + choice % size, taken - place) == taken - place:
        choice += -1 if backwards else 1
    return row - place + choice % size


@inlined
def open_tasks(board: Board, rows: tuple[int, int]) -> None:
    """These rows must follow on from any that are still open."""
    first, end = rows
    if first < end:
        board.counts[_TO_ROW] = first - board.counts[_OPENED]
        _add(board.counts, _OPENED, end - first)


@inlined
def next_task(board: Board, member: int, backwards: bool = False) -> int:
    """Take a task, and give its row. `NO_TASK` means that this member has finished."""
    counts = board.counts
    for _ in range(_PATIENCE):
        taken, opened = _read(counts, _TAKEN), _read(counts, _OPENED)
        if not _LEADER <= member <= _read(counts, _HELPERS):
            return NO_TASK
        if taken < opened:
            # If the row is wrong, another thread has taken the task, and the claim will fail.
            row = min(max(taken + _read(counts, _TO_ROW), 0), len(board.tasks) - 1)
            is_ready = _read(counts, _DONE) >= taken - board.tasks[row, 1]
            if is_ready and _claim(counts, _TAKEN, taken):
                return _choose(board, row, taken, member, backwards)
        elif member == _LEADER and _read(counts, _DONE) == opened:
            return NO_TASK
    return TIRED


@inlined
def finish_task(board: Board) -> None:
    _add(board.counts, _DONE, 1)


class Team:
    """`phases` has the number of tasks in each.

    `work(board, member, rows, *shared)` is a kernel. It opens those rows, does tasks until
    `next_task` gives none, and returns that last answer. The leader is member 0.
    """

    def __init__(self, work: Any, phases: Sequence[int], *shared: Any) -> None:
        tasks = [
            (phase, place, count) for phase, count in enumerate(phases) for place in range(count)
        ]
        self._board = Board(
            np.array(tasks, dtype=np.int64),
            np.full(len(tasks), -1, dtype=np.int64),
            np.zeros(64, dtype=np.int64),
        )
        self._starts = [0, *accumulate(phases)]
        self._helpers: list[threading.Thread] = []
        self._shared = shared
        # Finding the arguments' types anew at each call would take as long as a small task.
        kinds = tuple(map(work.typeof_pyval, (self._board, 0, (0, 0), *shared)))
        self._work: Callable[..., int] = work.compile(kinds)

    @property
    def size(self) -> int:
        return 1 + len(self._helpers)

    def resize(self, threads: int) -> None:
        """Start or end helpers. They spin while they wait, so end them when the work pauses."""
        self._board.counts[_HELPERS] = threads - 1
        while self.size > threads:
            self._helpers.pop().join()
        while self.size < threads:
            helper = threading.Thread(target=self._attend, args=[self.size], daemon=True)
            helper.start()
            self._helpers.append(helper)

    def share(self, *shared: Any) -> None:
        """Replace the kernel's arguments by others of the same types."""
        threads = self.size
        self.resize(1)
        self._shared = shared
        self.resize(threads)

    def begin(self, phase: int) -> None:
        """Let the helpers start on a phase, while the leader does something else."""
        self._attend(_ABSENT, (self._starts[phase], self._starts[phase + 1]))

    def complete(self, first: int, last: int) -> None:
        """Take part in what was begun and in these phases, until all of that is done."""
        self._attend(_LEADER, (self._starts[first], self._starts[last + 1]))

    def _attend(self, member: int, rows: tuple[int, int] = (0, 0)) -> None:
        while self._work(self._board, member, rows, *self._shared) == TIRED:
            rows = 0, 0
            time.sleep(_NAP_SECONDS)

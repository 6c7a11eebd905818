"""Threads that work on a row of slabs, of which no two neighbours may be busy at once."""

from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from typing import Any


class Turns:
    """A task waits only for the tasks that it needs, so no thread idles between a step's phases.

    Tasks start in the order given, and need only earlier ones, so they cannot deadlock.
    """

    def __init__(self, slabs: Sequence[Any], threads: int) -> None:
        self._slabs = slabs
        self._latest: dict[int, Future] = {}
        # The threads end when the pool is collected.
        self._pool = ThreadPoolExecutor(threads) if threads > 1 else None

    def start(self, work: Callable[[], Any], after: Sequence[Future]) -> Future:
        if self._pool:
            return self._pool.submit(_run_after, after, work)
        done: Future = Future()
        done.set_result(work())
        return done

    def take(
        self, work: Callable[[Any], Any], parities: Sequence[int], after: Sequence[Future] = ()
    ) -> list[Future]:
        """Start on the even (0) or odd (1) slabs, each after its own and its neighbours' work."""
        tasks, latest = [], self._latest
        for index in (i for parity in parities for i in range(parity, len(self._slabs), 2)):
            near = [latest[i] for i in (index - 1, index, index + 1) if i in latest]
            latest[index] = self.start(partial(work, self._slabs[index]), [*near, *after])
            tasks.append(latest[index])
        return tasks


def results(tasks: Sequence[Future]) -> list[Any]:
    # The last is waited for first, so that this thread wakes only once.
    return [task.result() for task in reversed(tasks)][::-1]


def _run_after(needed: Sequence[Future], work: Callable[[], Any]) -> Any:
    results(needed)
    return work()

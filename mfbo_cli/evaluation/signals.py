"""Ctrl-C and SIGTERM. Each handler is put back afterwards, and none is set off the main thread."""

import math
import signal
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

# Windows sends the last at Ctrl-Break, and when the console is closed.
STOPS = tuple(getattr(signal, n) for n in ("SIGINT", "SIGTERM", "SIGBREAK") if hasattr(signal, n))
_CLEANUP_SECONDS = 15.0


def interrupter(first: Callable[[int], None] = lambda number: None) -> Callable[[int, Any], None]:
    """A handler that calls `first` and raises `KeyboardInterrupt`.

    It ignores repeats for a while, as they would cut short the cancelling of jobs.
    """
    last = -math.inf

    def interrupt(number: int, frame: Any) -> None:
        nonlocal last
        if time.monotonic() - last > _CLEANUP_SECONDS:
            last = time.monotonic()
            first(number)
            raise KeyboardInterrupt

    return interrupt


@contextmanager
def handling(numbers: Iterable[int], handler: Any) -> Iterator[None]:
    is_main = threading.current_thread() is threading.main_thread()
    before = {number: signal.signal(number, handler) for number in numbers if is_main}
    try:
        yield
    finally:
        for number, previous in before.items():
            signal.signal(number, previous)


@contextmanager
def uninterrupted() -> Iterator[None]:
    """An interrupt waits for the block to end."""
    caught: list[int] = []
    try:
        with handling(STOPS, lambda number, frame: caught.append(number)):
            yield
    finally:
        if caught:
            signal.raise_signal(caught[0])

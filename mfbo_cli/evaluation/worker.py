"""A worker process: reads pickled tasks on standard input and answers on standard output.

If the run is killed, the worker finishes and caches its evaluation, and then exits.
"""

import logging
import os
import pickle
import signal
import sys
from contextlib import suppress
from typing import Any

from mfbo_cli.evaluation.cache import Result


class _Stop:
    """SIGTERM interrupts an evaluation, but not the storing of one that has finished."""

    def __init__(self) -> None:
        self.requested = False
        self.deferred = False
        signal.signal(signal.SIGTERM, self._on_signal)
        signal.signal(signal.SIGINT, self._on_signal)

    def _on_signal(self, *_: Any) -> None:
        first, self.requested = not self.requested, True
        if first and not self.deferred:
            raise KeyboardInterrupt

    def defer(self, result: Result) -> None:
        self.deferred = True
        # A batch system signals the simulator too, and its death is then no fault of the design.
        if self.requested and result.error:
            raise KeyboardInterrupt


def serve() -> None:
    # The pipes move aside, so that nothing a simulator prints or reads can reach them.
    tasks, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb", buffering=0)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    logging.basicConfig(format="%(asctime)s worker %(levelname)s %(message)s")
    stop = _Stop()
    with suppress(EOFError, BrokenPipeError, KeyboardInterrupt):
        sys.path[:] = pickle.load(tasks)
        while not stop.requested:
            stop.deferred = False
            task = pickle.load(tasks)
            try:
                answer = task(on_finish=stop.defer)
            except Exception as error:
                answer = error
            message = memoryview(pickle.dumps(answer))
            while message:
                message = message[answers.write(message) :]


if __name__ == "__main__":
    serve()

"""How `mfbo stop --now` reaches a run that is busy with a proposal or with a caller's function."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from mfbo_cli.runs.requests import Requests
from mfbo_cli.system import interrupt_self

_POLL_SECONDS = 1.0


@contextmanager
def interrupted_on_request(requests: Requests) -> Iterator[None]:
    """Where Ctrl-C could not reach this thread, the request waits for the driver to see it."""
    is_over = threading.Event()

    def watch() -> None:
        while not is_over.wait(_POLL_SECONDS):
            if requests.stop == "now" and requests.claim_interrupt():
                interrupt_self()

    is_main = threading.current_thread() is threading.main_thread()
    if not (is_main and callable(signal.getsignal(signal.SIGINT))):
        yield
        return
    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    try:
        yield
    finally:
        is_over.set()
        watcher.join()

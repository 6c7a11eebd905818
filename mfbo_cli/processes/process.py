"""Running a program under a supervisor, which ends all that the program starts."""

import marshal
import os
import selectors
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Self

import psutil

from mfbo_cli.errors import RunError

_SUPERVISOR = Path(__file__).with_name("supervisor.py")


class ProcessTree:
    """A running program and its descendants. Leaving the `with` block ends them all.

    The file `receipt` is made when the program exits with status 0, even if we are gone by then.
    The program inherits `descriptors`, and the descriptor `lock` stays open until the tree is gone.
    """

    def __init__(
        self,
        arguments: Sequence[str],
        folder: Path,
        environment: Mapping[str, str],
        *,
        stdout: Path,
        stderr: Path,
        stdin: Path | None = None,
        receipt: Path | None = None,
        descriptors: Sequence[int] = (),
        lock: int | None = None,
    ) -> None:
        job = {
            "arguments": list(arguments),
            "folder": str(folder),
            "environment": {**os.environ, "PWD": str(folder), **environment},
            "stdin": str(stdin or os.devnull),
            "stdout": str(stdout),
            "stderr": str(stderr),
            "receipt": receipt and str(receipt),
            "descriptors": list(descriptors),
            "lock": lock,
            "libraries": str(Path(psutil.__file__).parent.parent),
        }
        self._supervisor = subprocess.Popen(
            [sys.executable, "-I", "-S", str(_SUPERVISOR)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
            pass_fds=descriptors if lock is None else [*descriptors, lock],
        )
        message = marshal.dumps(job)
        try:
            self._send(b"%10d%b" % (len(message), message))
        except BaseException:
            self._finish()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.end()

    def wait(self, deadline: float | None) -> int:
        """The exit status, negative for a signal.

        Raises `TimeoutError` past `deadline`, and `OSError` if the program could not be started.
        """
        assert self._supervisor.stdout is not None
        wait_for_input(self._supervisor.stdout, deadline)
        line = self._supervisor.stdout.readline()
        if not line:
            raise RunError(
                "The process that watches over the simulator was lost "
                f"({describe_exit(self._supervisor.wait())})."
            )
        word, number = line.split()
        if word == b"errno":
            raise OSError(int(number), os.strerror(int(number)))
        return int(number)

    def end(self) -> None:
        """Return once no process of the tree is left."""
        self._send(b"!")
        self._finish()

    def _finish(self) -> None:
        assert self._supervisor.stdin is not None and self._supervisor.stdout is not None
        with suppress(BrokenPipeError):
            self._supervisor.stdin.close()
        self._supervisor.stdout.close()
        self._supervisor.wait()

    def _send(self, data: bytes) -> None:
        pipe = self._supervisor.stdin
        if pipe is not None and not pipe.closed:
            with suppress(BrokenPipeError):
                pipe.write(data)
                pipe.flush()


@contextmanager
def locked(folder: Path) -> Iterator[int]:
    """Wait until no tree of a killed worker is at work in `folder`, and hold it meanwhile."""
    import fcntl  # Not at the top: Windows lacks it, and is to get as far as a clear refusal.

    folder.mkdir(parents=True, exist_ok=True)
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        with suppress(OSError):  # Some network file systems cannot lock a folder.
            fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield descriptor
    finally:
        os.close(descriptor)


def deadline_in(seconds: float | None) -> float | None:
    return None if seconds is None else time.monotonic() + seconds


def wait_for_input(stream: IO[bytes] | socket.socket, deadline: float | None) -> None:
    with selectors.PollSelector() as selector:
        selector.register(stream, selectors.EVENT_READ)
        # Short waits let Python run a signal's handler even if another thread took the signal.
        while not selector.select(
            0.5 if deadline is None else min(0.5, deadline - time.monotonic())
        ):
            if deadline is not None and time.monotonic() >= deadline:
                raise TimeoutError


def describe_exit(status: int) -> str:
    if status >= 0:
        return f"exit status {status}"
    try:
        return f"killed by {signal.Signals(-status).name}"
    except ValueError:
        return f"killed by signal {-status}"

"""Running a program under a supervisor, which ends all that the program starts."""

import marshal
import math
import os
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import IO, Self

import psutil

from mfbo_cli.errors import RunError
from mfbo_cli.processes import windows_shells
from mfbo_cli.system import IS_WINDOWS, detached, has_input
from mfbo_cli.system import locked as locked

_SUPERVISOR = Path(__file__).with_name("windows_supervisor.py" if IS_WINDOWS else "supervisor.py")
# Python writes to a file in a legacy code page there, and fails on a letter that this lacks.
_ON_WINDOWS = {"PYTHONIOENCODING": "utf-8:surrogateescape", **windows_shells.ENVIRONMENT}
# Short waits let Python run a signal's handler even if another thread took the signal.
_WAIT_SECONDS = 0.25
_WINDOWS_CRASHES = {
    0xC0000005: "access violation",
    0xC00000FD: "stack overflow",
    0xC0000135: "a DLL was not found",
    0xC000013A: "ended by Ctrl-C",
    0xC0000409: "aborted",
}


class ProcessTree:
    """A running program and its descendants. Leaving the `with` block ends them all.

    The file `receipt` is made when the program exits with status 0, even if we are gone by then.
    The program inherits `descriptors`, and the descriptor `lock` stays open until the tree is gone.
    On Windows, both are handles.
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
        command = windows_shells.command_line(arguments, folder) if IS_WINDOWS else list(arguments)
        inherited = {**(_ON_WINDOWS if IS_WINDOWS else {}), **os.environ, "PWD": str(folder)}
        job = {
            "arguments": command,
            "folder": str(folder),
            "environment": {**inherited, **environment},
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
            **detached(descriptors if lock is None else [*descriptors, lock]),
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

    def wait(self, deadline: float | None, meanwhile: Callable[[], None] | None = None) -> int:
        """The exit status, negative for a signal.

        Raises `TimeoutError` past `deadline`, and `OSError` if the program could not be started.
        """
        assert self._supervisor.stdout is not None
        wait_for_input(self._supervisor.stdout, deadline, meanwhile)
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
        with suppress(OSError):
            self._supervisor.stdin.close()
        self._supervisor.stdout.close()
        self._supervisor.wait()

    def _send(self, data: bytes) -> None:
        pipe = self._supervisor.stdin
        if pipe is not None and not pipe.closed:
            with suppress(OSError):
                pipe.write(data)
                pipe.flush()


def deadline_in(seconds: float | None) -> float | None:
    return None if seconds is None else time.monotonic() + seconds


def wait_for_input(
    stream: IO[bytes], deadline: float | None, meanwhile: Callable[[], None] | None = None
) -> None:
    """`meanwhile` is called a few times a second, and may end the wait by raising."""
    end = math.inf if deadline is None else deadline
    while not has_input(stream, min(_WAIT_SECONDS, end - time.monotonic())):
        if time.monotonic() >= end:
            raise TimeoutError
        if meanwhile:
            meanwhile()


def describe_exit(status: int) -> str:
    if status >= 0xC0000000:
        return f"exit status 0x{status:X}, {_WINDOWS_CRASHES.get(status, 'a crash')}"
    if status >= 0:
        return f"exit status {status}"
    try:
        return f"killed by {signal.Signals(-status).name}"
    except ValueError:
        return f"killed by signal {-status}"

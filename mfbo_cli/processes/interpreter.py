"""Python processes that hold a user's function, and are kept between evaluations."""

import atexit
import json
import os
import socket
import sys
import threading
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mfbo_cli.errors import EvaluationError, RunError
from mfbo_cli.processes.process import ProcessTree, deadline_in, describe_exit, wait_for_input

_HOST = Path(__file__).with_name("host.py")
_SECONDS_TO_EXIT = 2.0


@dataclass(frozen=True)
class Program:
    """What an interpreter loads. `version` tells apart the states of the user's files."""

    module: str
    name: str
    root: Path
    file: Path | None
    directory: Path
    python: str | None
    environment: tuple[tuple[str, str], ...]
    version: str = ""


class Interpreter:
    def __init__(self, program: Program, log: Path = Path(os.devnull)) -> None:
        self.program = program
        self._socket, theirs = socket.socketpair()
        with theirs:
            self._tree = ProcessTree(
                [program.python or sys.executable, "-u", str(_HOST), str(theirs.fileno())],
                program.directory,
                dict(program.environment),
                stdout=log,
                stderr=log,
                descriptors=[theirs.fileno()],
            )

    def load(self, deadline: float | None = None) -> dict[str, Any]:
        program = self.program
        place = {"root": str(program.root), "file": program.file and str(program.file)}
        return self.ask({"module": program.module, "name": program.name, **place}, deadline)

    def ask(self, request: dict[str, Any], deadline: float | None) -> dict[str, Any]:
        """The answer. Raises `TimeoutError`, or `EvaluationError` if the interpreter has died."""
        chunks = [b""]
        with suppress(ConnectionError):
            self._socket.sendall(json.dumps(request, default=str).encode() + b"\n")
            # A forked child may hold the socket open, but the supervisor ends it with its parent.
            while not chunks[-1].endswith(b"\n"):
                wait_for_input(self._socket, deadline)
                chunks.append(self._socket.recv(2**16))
                if not chunks[-1]:
                    break
        if chunks[-1].endswith(b"\n"):
            return dict(json.loads(b"".join(chunks)))
        raise EvaluationError(f"Python ended ({describe_exit(self._tree.wait(deadline))})")

    def is_alive(self) -> bool:
        """While it is idle, it has nothing to say, and input can only be the socket's end."""
        try:
            wait_for_input(self._socket, deadline_in(0))
        except TimeoutError:
            return True
        return False

    def kill(self) -> None:
        self._tree.end()
        self._socket.close()

    def close(self) -> None:
        """Let it exit by itself, so that the user's files are flushed and exit handlers run."""
        self._socket.close()
        with self._tree, suppress(OSError, RunError):
            self._tree.wait(deadline_in(_SECONDS_TO_EXIT))


_idle: list[Interpreter] = []
_lock = threading.Lock()


def take(program: Program, deadline: float | None = None) -> Interpreter:
    """An interpreter that has loaded `program`, for this thread alone until it is given back."""
    while True:
        with _lock:
            interpreter = _idle.pop() if _idle else None
        if interpreter is None:
            break
        if interpreter.program == program and interpreter.is_alive():
            return interpreter
        interpreter.close()
    interpreter = Interpreter(program)
    try:
        answer = interpreter.load(deadline)
        if "parameters" not in answer:
            raise EvaluationError(f"the function did not load: {answer.get('error', 'it is gone')}")
    except BaseException:
        interpreter.kill()
        raise
    return interpreter


def give_back(interpreter: Interpreter) -> None:
    with _lock:
        _idle.append(interpreter)


@atexit.register
def close_all() -> None:
    while _idle:
        _idle.pop().close()


if os.name == "posix":
    os.register_at_fork(after_in_child=_idle.clear)

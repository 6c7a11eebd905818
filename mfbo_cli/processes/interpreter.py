"""Python processes that hold a user's function, and are kept between evaluations."""

import atexit
import json
import os
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

from mfbo_cli.errors import EvaluationError, RunError
from mfbo_cli.processes.process import ProcessTree, deadline_in, describe_exit, wait_for_input
from mfbo_cli.system import shared_number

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
        (requests, self._requests), (self._answers, answers) = _pipe(), _pipe()
        with requests, answers:
            theirs = [shared_number(requests), shared_number(answers)]
            self._tree = ProcessTree(
                [program.python or sys.executable, "-u", str(_HOST), *map(str, theirs)],
                program.directory,
                dict(program.environment),
                stdout=log,
                stderr=log,
                descriptors=theirs,
            )

    def load(self, deadline: float | None = None) -> dict[str, Any]:
        program = self.program
        place = {"root": str(program.root), "file": program.file and str(program.file)}
        return self.ask({"module": program.module, "name": program.name, **place}, deadline)

    def ask(
        self,
        request: dict[str, Any],
        deadline: float | None,
        meanwhile: Callable[[], None] | None = None,
    ) -> dict[str, Any]:
        """The answer. Raises `TimeoutError`, or `EvaluationError` if the interpreter has died."""
        message = json.dumps(request, default=str).encode() + b"\n"
        with suppress(OSError):  # If it has died, the end of its answers shows that.
            while message:
                message = message[self._requests.write(message) :]
        chunks = [b""]
        # A forked child may hold the pipe open, but the supervisor ends it with its parent.
        while not chunks[-1].endswith(b"\n"):
            wait_for_input(self._answers, deadline, meanwhile)
            chunks.append(self._answers.read(2**16))
            if not chunks[-1]:
                break
        if chunks[-1].endswith(b"\n"):
            return dict(json.loads(b"".join(chunks)))
        raise EvaluationError(f"Python ended ({describe_exit(self._tree.wait(deadline))})")

    def is_alive(self) -> bool:
        """While it is idle, it has nothing to say, and input can only be the pipe's end."""
        try:
            wait_for_input(self._answers, deadline_in(0))
        except TimeoutError:
            return True
        return False

    def kill(self) -> None:
        self._tree.end()
        self._close_pipes()

    def close(self) -> None:
        """Let it exit by itself, so that the user's files are flushed and exit handlers run."""
        self._close_pipes()
        with self._tree, suppress(OSError, RunError):
            self._tree.wait(deadline_in(_SECONDS_TO_EXIT))

    def _close_pipes(self) -> None:
        self._requests.close()
        self._answers.close()


def _pipe() -> tuple[IO[bytes], IO[bytes]]:
    reading, writing = os.pipe()
    return os.fdopen(reading, "rb", buffering=0), os.fdopen(writing, "wb", buffering=0)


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

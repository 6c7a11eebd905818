"""Worker processes on one machine. One that dies costs its own evaluation and no other."""

import os
import pickle
import subprocess
import sys
import threading
import time
from collections.abc import Mapping
from contextlib import nullcontext, suppress
from pathlib import Path
from typing import IO, cast

import psutil

from mfbo_cli.evaluation.cache import Result
from mfbo_cli.evaluation.executor import Lost
from mfbo_cli.evaluation.own_job import OwnJob
from mfbo_cli.evaluation.worker import wait_for_signal
from mfbo_cli.processes.process import describe_exit
from mfbo_cli.system import Stopper, detached

_GRACE_SECONDS = 5.0


class WorkerPool:
    """Starts processes as they are needed. They log to `log_path`, or to our standard error."""

    def __init__(self, environment: Mapping[str, str], log_path: Path | None = None) -> None:
        self._stopper = Stopper()
        self._environment = {**os.environ, **environment, **self._stopper.environment}
        self._log_path = log_path
        self._processes: set[subprocess.Popen[bytes]] = set()
        self._idle: list[subprocess.Popen[bytes]] = []
        self._lock = threading.Lock()
        self._closed = False

    def run(self, pickled_task: bytes) -> Result | Exception:
        """Wait for a worker's answer. Any number of threads may do so at once."""
        with self._lock:
            if self._closed:
                return Lost("the run was stopped")
            while self._idle and self._idle[-1].poll() is not None:
                self._discard(self._idle.pop())
            process = self._idle.pop() if self._idle else self._spawn()
        job = OwnJob()
        try:
            _send(process, pickled_task)
            answer = pickle.load(cast(IO[bytes], process.stdout))
        except (EOFError, OSError, pickle.UnpicklingError):
            self._discard(process)
            if not self._closed:
                wait_for_signal()
                if loss := job.loss():
                    return loss
            reason = describe_exit(status) if (status := process.wait()) else "it was told to stop"
            return Lost(f"its worker process died ({reason})", "crash")
        with self._lock:
            self._idle.append(process)
        return answer

    def end_idle(self) -> None:
        with self._lock:
            while self._idle:
                self._discard(self._idle.pop())

    def close(self) -> None:
        with self._lock:
            self._closed = True
            processes = list(self._processes)
            for process in self._idle:  # On Windows, nothing else ends its wait for a task.
                cast(IO[bytes], process.stdin).close()
        self._stopper.stop(processes)
        deadline = time.monotonic() + _GRACE_SECONDS
        for process in processes:
            try:
                process.wait(max(0.0, deadline - time.monotonic()))
            except subprocess.TimeoutExpired:
                _kill_tree(process)
        self.end_idle()

    def _spawn(self) -> subprocess.Popen[bytes]:
        with self._log_path.open("ab") if self._log_path else nullcontext() as log:
            process = subprocess.Popen(
                [sys.executable, "-P", "-m", "mfbo_cli.evaluation.worker"],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=log,
                env=self._environment,
                # Out of reach of a kill aimed at the run, so that its evaluation is not wasted.
                **detached(),
            )
        self._processes.add(process)
        _send(process, sys.path)
        return process

    def _discard(self, process: subprocess.Popen[bytes]) -> None:
        with suppress(OSError), process:
            pass  # Leaving the block closes its pipes, at which it exits.
        self._processes.discard(process)


def _send(process: subprocess.Popen[bytes], message: object) -> None:
    pipe = cast(IO[bytes], process.stdin)
    pipe.write(pickle.dumps(message))
    pipe.flush()


def _kill_tree(process: subprocess.Popen[bytes]) -> None:
    with suppress(psutil.Error):
        for child in psutil.Process(process.pid).children(recursive=True):
            with suppress(psutil.Error):
                child.kill()
    process.kill()

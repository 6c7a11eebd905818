"""Worker processes on this machine. One that dies costs its own evaluation and no other."""

import os
import pickle
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import IO, cast

import psutil

from mfbo_cli.evaluation.cache import Result
from mfbo_cli.evaluation.executor import Callback, Executor
from mfbo_cli.evaluation.task import Task

_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_GRACE_SECONDS = 5.0
# An exit on request, SIGKILL and SIGTERM: the evaluation was not at fault, as far as we know.
_KILLED_FROM_OUTSIDE = (0, -9, -signal.SIGTERM)


class LocalExecutor(Executor):
    """Each of `workers` threads tends one process, started when it is first needed."""

    def __init__(self, workers: int, cores: int, log_path: Path) -> None:
        self._workers = workers
        self._log_path = log_path
        threads = str(max(1, cores // workers))
        self._environment = dict.fromkeys(_THREAD_VARIABLES, threads) | dict(os.environ)
        self._threads = ThreadPoolExecutor(workers)
        self._own = threading.local()
        self._processes: list[subprocess.Popen[bytes]] = []
        self._lock = threading.Lock()
        self._closed = False

    @property
    def capacity(self) -> int:
        return self._workers

    def submit(self, task: Task, done: Callback) -> None:
        self._threads.submit(self._tend, task, done)

    def close(self) -> None:
        with self._lock:
            self._closed = True
        for process in self._processes:
            process.terminate()
        deadline = time.monotonic() + _GRACE_SECONDS
        for process in self._processes:
            try:
                process.wait(max(0.0, deadline - time.monotonic()))
            except subprocess.TimeoutExpired:
                _kill_tree(process)
        self._threads.shutdown()
        for process in self._processes:
            with suppress(OSError), process:
                pass  # Leaving the block closes its pipes.

    def _tend(self, task: Task, done: Callback) -> None:
        try:
            start = time.perf_counter()
            answer = self._exchange(task)
            if isinstance(answer, int) and answer in _KILLED_FROM_OUTSIDE:
                answer = self._exchange(task)
            if not isinstance(answer, int):
                done(answer)
            elif not self._closed:
                reason = f"its worker process died ({_exit_reason(answer)}); see run.log"
                done(Result(error=reason, seconds=time.perf_counter() - start))
        except Exception as error:
            done(error)

    def _exchange(self, task: Task) -> Result | Exception | int:
        """The worker's answer, or its exit status if it died first."""
        process = getattr(self._own, "process", None)
        if process is None or process.poll() is not None:
            with self._lock:
                if self._closed:
                    return 0
                process = self._own.process = self._spawn()
        try:
            _send(process, task)
            return pickle.load(cast(IO[bytes], process.stdout))
        except (EOFError, BrokenPipeError, pickle.UnpicklingError):
            return process.wait()

    def _spawn(self) -> subprocess.Popen[bytes]:
        with self._log_path.open("ab") as log:
            process = subprocess.Popen(
                [sys.executable, "-P", "-m", "mfbo_cli.evaluation.worker"],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=log,
                env=self._environment,
                # Out of reach of a kill aimed at the run, so that its evaluation is not wasted.
                start_new_session=True,
            )
        self._processes.append(process)
        _send(process, sys.path)
        return process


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


def _exit_reason(status: int) -> str:
    return f"exit status {status}" if status >= 0 else str(signal.strsignal(-status))

"""A worker process: reads pickled tasks on standard input and answers on standard output.

If the run is killed, the worker finishes and caches its evaluation, and then exits.
"""

import logging
import os
import pickle
import select
import signal
import sys
import threading
import time
from contextlib import suppress
from typing import Any

from mfbo_cli.errors import RunError
from mfbo_cli.evaluation.cache import Result
from mfbo_cli.evaluation.executor import Lost
from mfbo_cli.evaluation.own_job import OwnJob
from mfbo_cli.system import IS_WINDOWS, keep_appending, obey_stopper

# Besides SIGTERM, batch systems announce the end of a job with the user signals.
_STOPS = ("SIGTERM", "SIGINT", "SIGUSR1", "SIGUSR2")
_JOB_VARIABLES = ("SLURM_JOB_ID", "PBS_JOBID", "SGE_TASK_ID", "LSB_JOBID")
_GRACE_SECONDS = 600.0


def wait_for_signal() -> None:
    """Let the end of our job reach us, if that is why a process below us has just died.

    A batch system signals a job's processes one by one, and often the simulator first.
    """
    time.sleep(2.0 if _is_in_job() else 0.05)


def _is_in_job() -> bool:
    return any(name in os.environ for name in _JOB_VARIABLES)


class Worker:
    """A signal interrupts an evaluation, but not the storing of one that has finished."""

    def __init__(self) -> None:
        self.is_stopping = False
        self._is_storing = False
        logging.basicConfig(format="%(asctime)s worker %(levelname)s %(message)s")
        for name in _STOPS:
            if hasattr(signal, name):
                signal.signal(getattr(signal, name), self._on_signal)

    def answer(self, pickled_task: bytes) -> Result | Exception:
        self._is_storing, self._job = False, OwnJob()
        try:
            task = pickle.loads(pickled_task)
        except Exception as error:
            return RunError(
                f"A worker cannot load the problem ({error!r}). "
                "Every machine needs the same mfbo and the same packages."
            )
        try:
            return task(on_finish=self._on_finish)
        except Lost as loss:
            return loss
        except Exception as error:
            self._doubt_failure()
            return error

    def _on_signal(self, *_: Any) -> None:
        first, self.is_stopping = not self.is_stopping, True
        if first and not self._is_storing:
            raise KeyboardInterrupt

    def _on_finish(self, result: Result) -> None:
        if result.error and not result.repeatable:
            self._doubt_failure()
            if loss := self._job.loss():
                raise loss
        self._is_storing = True

    def _doubt_failure(self) -> None:
        wait_for_signal()
        if self.is_stopping:
            raise KeyboardInterrupt


def _end_with_job(parent: int) -> None:
    """An orphan must not outlive its batch job, for it holds the claim on its evaluation.

    A scheduler that finds a job's processes by descent misses it. But the job of a Dask worker
    reads our standard error, so that pipe breaks when the job ends.
    """
    broken = select.poll()
    broken.register(2, select.POLLERR)
    broken.poll()
    while os.getppid() == parent:
        time.sleep(1)
    os.kill(os.getpid(), signal.SIGTERM)


def serve() -> None:
    # The pipes move aside, so that nothing a simulator prints or reads can reach them.
    tasks, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb", buffering=0)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    keep_appending(2)
    os.dup2(2, 1)
    with suppress(EOFError, KeyboardInterrupt, pickle.UnpicklingError):
        worker = Worker()
        obey_stopper()
        if _is_in_job() and not IS_WINDOWS:
            threading.Thread(target=_end_with_job, args=[os.getppid()], daemon=True).start()
        sys.path[:] = pickle.load(tasks)
        while not worker.is_stopping:
            answer = worker.answer(pickle.load(tasks))
            if isinstance(answer, Lost) and answer.cause == "machine":
                time.sleep(_GRACE_SECONDS)  # The job is about to end, so it takes no more work.
            message = memoryview(pickle.dumps(answer))
            try:
                while message:
                    message = message[answers.write(message) :]
            except OSError:  # The run is gone, and the result is in the cache.
                return


if __name__ == "__main__":
    serve()

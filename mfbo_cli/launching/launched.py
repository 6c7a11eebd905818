"""A sweep's jobs once a launcher has them: waiting for them, and stopping them."""

import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

import psutil

from mfbo_cli import display
from mfbo_cli.errors import InputError
from mfbo_cli.evaluation.batch_queue import RETRY_SECONDS, BatchJob, BatchQueue
from mfbo_cli.evaluation.signals import STOPS, handling, interrupter
from mfbo_cli.processes.logs import last_words
from mfbo_cli.runs.activity import ActivityFile
from mfbo_cli.runs.folder import Run
from mfbo_cli.runs.manifest import Manifest
from mfbo_cli.system import interrupt_self

PROCESS_MARKER = ".process"
"""The file in a job's folder that names the process which last ran it."""
_STOP_SECONDS = 12.0
_POLL_SECONDS = 0.5


class LaunchedJobs:
    """Also stands in for submitit's watcher, which waits for ever where there is no `sacct`."""

    def __init__(self, sweep: Run, clusters: str = "") -> None:
        self._sweep = sweep
        self._queue, self._activity = BatchQueue(clusters=[clusters]), ActivityFile(sweep)
        self._ids = sweep.path / ".launcher" / "slurm-jobs.txt"
        known = self._ids.read_text().split() if self._ids.exists() else []
        self._in_queue = {job_id: BatchJob(job_id, "queued") for job_id in known}
        self._shown = ""
        self.submitted = 0
        self._bystanders: set[int] = set()

    @contextmanager
    def watching(self, uses_submitit: bool, uses_joblib: bool = False) -> Iterator[None]:
        """Meanwhile, an interrupt stops all the jobs before it reaches the launcher."""
        with ExitStack() as stack:
            if uses_submitit:
                slurm_job: Any = import_module("submitit").SlurmJob
                stack.callback(setattr, slurm_job, "watcher", slurm_job.watcher)
                slurm_job.watcher = self
            if uses_joblib:
                loky: Any = import_module("joblib.externals.loky.process_executor")
                stack.callback(setattr, loky, "kill_process_tree", loky.kill_process_tree)
                loky.kill_process_tree = partial(self._kill_bystander, loky.kill_process_tree)
            stack.callback(self._activity.write)
            with handling(STOPS, interrupter(lambda number: self.stop())):
                yield

    def wait(self) -> None:
        """Until no job is left, as a launcher gives up at the first one that it loses."""
        while self._look() or self._runs_elsewhere():
            time.sleep(_POLL_SECONDS)

    def stop(self) -> None:
        self._sweep.manifest.status = "interrupted"
        self._sweep.save()
        if ids := list(self._in_queue):
            display.say(f"Cancelling the SLURM jobs {' '.join(ids)}.")
            self._queue.clear(ids)
            self._in_queue.clear()
        deadline = time.monotonic() + _STOP_SECONDS
        while self._runs_elsewhere() and time.monotonic() < deadline:
            time.sleep(0.1)

    def was_bystander(self, job: Run) -> bool:
        """Whether joblib killed it only because it had lost another job."""
        marker = job.path / PROCESS_MARKER
        return marker.exists() and marker.read_text() in map(str, self._bystanders)

    def _kill_bystander(self, kill_tree: Callable[[Any], None], process: Any) -> None:
        """Its evaluations go on and are cached, as after any kill of a run."""
        if self._sweep.manifest.status == "interrupted":
            kill_tree(process)
        elif process.is_alive():
            self._bystanders.add(process.pid)
            with suppress(psutil.Error):
                psutil.Process(process.pid).kill()
        process.join()

    def waits_out(self, refusal: str) -> bool:
        """If the scheduler is only full or away for now, say so and wait."""
        if is_passing := self._queue.is_passing(refusal):
            display.say(f"The sweep's jobs are refused for now: {refusal}")
            time.sleep(RETRY_SECONDS)
        return is_passing

    def last_words(self) -> str:
        logs = (self._sweep.path / ".launcher").glob(".submitit/*/*_log.err")
        return last_words(*sorted(logs, key=lambda path: path.stat().st_mtime, reverse=True))

    def register_job(self, job_id: str) -> None:
        if job_id not in self._in_queue:
            self.submitted += 1
            self._in_queue[job_id] = BatchJob(job_id, "queued")
            self._queue.accepted()
            self._queue.hurry()
            with self._ids.open("a") as file:
                file.write(f"{job_id}\n")

    def is_done(self, job_id: str, mode: str = "") -> bool:
        self._look()
        return job_id not in self._in_queue

    def get_state(self, job_id: str, mode: str = "") -> str:
        return self._in_queue.get(job_id, BatchJob(job_id)).state.upper()

    def _look(self) -> bool:
        """Whether the queue still has a job of ours."""
        if self._in_queue and (listing := self._queue.poll()) is not None:
            # An array's own id is listed only as those of its elements.
            self._in_queue = {i: listing[i] for i in self._in_queue if listing[i].is_live}
            if self._sweep.requests.stop:
                queued = [job.id for job in self._in_queue.values() if job.state == "queued"]
                self._queue.cancel(queued, only_queued=True)
        if self._in_queue:
            state = self._queue.describe(self._in_queue.values())
            if state != self._shown:
                self._shown = state
                self._activity.write(state)
                display.say(f"The sweep's {state}")
        return bool(self._in_queue)

    def _runs_elsewhere(self) -> bool:
        with suppress(psutil.Error):
            for child in psutil.Process().children():
                if child.status() != "zombie" and "submitit.local" in " ".join(child.cmdline()):
                    return True
        return any(job.status == "running" for job in self._sweep.jobs)


@contextmanager
def stopping_with(sweep: Path, requeues: bool) -> Iterator[None]:
    """In a launcher's own process: stop the job in good order at a signal, or when the sweep does.

    With `requeues`, submitit then gets its signal too, and puts the job back in the queue.
    """
    is_over, caught = threading.Event(), list[int]()
    warning = [signal.SIGUSR2] if hasattr(signal, "SIGUSR2") else []

    def follow_sweep() -> None:
        while not is_over.wait(1.0):
            with suppress(InputError, OSError):
                if Manifest.read(sweep).status == "interrupted":
                    interrupt_self()

    if threading.current_thread() is threading.main_thread():
        # Ctrl-C reaches idle workers too, and if one of them exits, joblib kills the others.
        signal.signal(signal.SIGINT, lambda *_: None)
    threading.Thread(target=follow_sweep, daemon=True).start()
    try:
        with handling([*STOPS, *warning], interrupter(caught.append)), suppress(KeyboardInterrupt):
            yield
    finally:
        is_over.set()
    if requeues and warning and caught == warning:
        signal.raise_signal(warning[0])

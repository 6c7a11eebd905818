"""One SLURM job per evaluation, through submitit.

A job is named for its run and its evaluation, so the queue itself tells a resumed run which jobs
it has.
"""

import os
import pickle
import shutil
import sys
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from mfbo_cli.cores import thread_variables
from mfbo_cli.errors import InputError, RunError, missing_extra, suggest
from mfbo_cli.evaluation.batch_queue import DEATHS_AT_START, BatchJob, BatchQueue, Listing
from mfbo_cli.evaluation.cache import Result
from mfbo_cli.evaluation.executor import Callback, Executor, Lost
from mfbo_cli.evaluation.sbatch import clusters_of, submitting
from mfbo_cli.evaluation.settings import SlurmSettings, check_timeout_fits, wall_seconds
from mfbo_cli.evaluation.signals import uninterrupted
from mfbo_cli.evaluation.task import Task, Withdrawn
from mfbo_cli.evaluation.worker import Worker
from mfbo_cli.processes.logs import last_words

DEFAULT_JOBS = 16
_BEGUN, _STOPPED = "begun", "stopped"
_LOOK_SECONDS = 0.5
# What submitit's script always states.
_OWN_OPTIONS = ("output", "error", "signal", "open_mode")


def check_slurm(settings: SlurmSettings, levels: Sequence[str], timeout: float | None) -> None:
    if find_spec("submitit") is None:
        raise missing_extra("executor=slurm", "slurm")
    for name in settings.levels:
        if name not in levels:
            raise InputError(f"slurm.levels: there is no level '{name}'. {suggest(name, levels)}")
    for name in levels:
        if limit := settings.at(name).time:
            is_own = name in settings.levels and settings.levels[name].time
            key = f"slurm.levels.{name}.time" if is_own else "slurm.time"
            check_timeout_fits(timeout, wall_seconds(limit, key), key)
    if not (shutil.which("sbatch") and shutil.which("srun")):
        raise InputError(
            "executor=slurm needs sbatch and srun, which are not on the PATH. "
            "Run mfbo on the cluster's login node, or use executor=local."
        )


@dataclass
class _Order:
    """A task, its job once the scheduler has accepted one, and until when its end is awaited."""

    task: Task
    done: Callback
    job: BatchJob | None = None
    verdict_due: float | None = None
    is_withdrawn: bool = False


class SlurmExecutor(Executor):
    """`workers` limits the jobs in the queue. Their scripts and logs go to `logs`."""

    def __init__(self, settings: SlurmSettings, workers: int | None, run: str, logs: Path) -> None:
        self._settings, self._workers, self._logs = settings, workers or DEFAULT_JOBS, logs
        self._prefix = f"mfbo-{run[:8]}-"
        self._queue = BatchQueue(
            clusters=[clusters_of(settings.at(level).options) for level in ("", *settings.levels)],
            prefix=self._prefix,
            poll_seconds=settings.poll_seconds,
            slowing=2.0,
        )
        self._orders: dict[str, _Order] = {}
        self._answered: set[str] = set()
        self._deaths_at_start = 0
        self._looked = 0.0
        self._inherited = {job.name: job for job in self._own(self._queue.list_jobs())}
        if self._inherited:
            self._queue.accepted()

    @property
    def capacity(self) -> int:
        return self._workers

    def resize(self, workers: int | None) -> None:
        self._workers = workers or DEFAULT_JOBS

    def withdraw(self) -> None:
        queued = []
        for name, order in list(self._orders.items()):
            if order.job is None:
                self._orders.pop(name).done(Withdrawn())
            elif order.job.state != "queued":
                order.is_withdrawn = False  # It may yet be pre-empted and queued again.
            elif not order.is_withdrawn:
                order.is_withdrawn = True
                queued.append(order.job.id)
        if queued:
            self._queue.cancel(queued, only_queued=True)
            self._queue.hurry()

    def has_inherited(self, folder: Path) -> bool:
        return self._prefix + folder.name in self._inherited

    def submit(self, task: Task, done: Callback) -> None:
        name = self._prefix + task.folder.name
        self._orders[name] = _Order(task, done, self._inherited.pop(name, None))

    def tend(self) -> None:
        for name, order in list(self._orders.items()):
            if order.job is None and self._queue.may_submit:
                try:
                    order.job = self._send(name, order.task)
                except (InputError, RunError, OSError) as error:
                    self._orders.pop(name).done(error)
        if time.monotonic() - self._looked < _LOOK_SECONDS:
            return
        # The queue comes first: a job that it shows as ended has written all that it will.
        listing, self._looked = self._queue.poll(), time.monotonic()
        for name, order in list(self._orders.items()):
            if order.job is not None:
                order.job = order.job if listing is None else listing[order.job.id]
                if (answer := self._answer(order, order.job)) is not None:
                    self._answered.add(order.job.id)
                    self._orders.pop(name).done(answer)

    def describe(self) -> str:
        jobs = [order.job for order in self._orders.values() if order.job]
        return self._queue.describe(jobs, self._deaths_at_start)

    def close(self) -> None:
        ids = {order.job.id for order in self._orders.values() if order.job}
        ids |= {job.id for job in self._own(self._queue.list_jobs())}
        self._queue.clear(sorted(ids - self._answered), ending=ids & self._answered)

    def _own(self, listing: Listing | None) -> list[BatchJob]:
        jobs = listing.values() if listing else ()
        return [job for job in jobs if job.is_live and job.name.startswith(self._prefix)]

    def _send(self, name: str, task: Task) -> BatchJob | None:
        import submitit

        asked = self._settings.at(task.request.level.name)
        memory = asked.memory and asked.memory.upper().removesuffix("B")
        flags = {"ntasks": asked.tasks, "nodes": asked.nodes, "time": asked.time, "mem": memory}
        flags |= {"partition": asked.partition} | asked.options
        flags = {k: v for k, v in flags.items() if v is not None and v is not False}
        threads = thread_variables(asked.cores or 1)
        executor: Any = submitit.SlurmExecutor(self._logs / "%j", max_num_timeout=0)
        # submitit would ask for one node, and count a result for each. The command runs once.
        executor._num_tasks = lambda: 1
        executor.update_parameters(
            job_name=name,
            nodes=None if "ntasks" in flags else 1,
            cpus_per_task=asked.cores or 1,
            # submitit's default of five minutes gives way to the partition's.
            time=None,
            wckey=None,
            additional_parameters=flags,
            setup=[*(f"export {k}={v}" for k, v in threads.items()), *self._settings.setup],
            stderr_to_stdout=True,
            signal_delay_s=0,
            # The job's one step is left to the simulator, which may call srun or mpirun.
            use_srun=False,
        )
        try:
            with uninterrupted(), submitting([*_OWN_OPTIONS, *flags]):
                job = executor.submit(_evaluate_in_job, pickle.dumps(task), sys.path)
        except submitit.core.utils.FailedJobError as error:
            self._queue.refused(str(error))
            return None
        self._queue.accepted()
        return BatchJob(job.job_id, "queued")

    def _answer(self, order: _Order, job: BatchJob) -> Result | Exception | None:
        import submitit

        handle: Any = submitit.SlurmJob(self._logs / "%j", job.id)
        folder = handle.paths.folder
        # Listing a folder makes NFS forget that a file was not there.
        files = {path.name for path in folder.iterdir()} if folder.is_dir() else set()
        if _BEGUN in files:
            self._deaths_at_start = 0
            if job.state == "queued" and not job.name:  # No listing has shown it yet.
                order.job = replace(job, state="running")
            if handle.paths.result_pickle.name in files and handle.exception() is None:
                return self._believed(order, job, handle.result())
        if job.is_live:
            if _STOPPED in files:
                self._await_end(order)
            return None
        if order.is_withdrawn and job.state in ("cancelled", "gone"):
            return Withdrawn()
        if job.state == "out_of_memory":
            return Lost(job.fate, "memory")
        if job.state == "timeout":
            return Lost(job.fate, "time")
        if job.was_taken_away or (job.state == "gone" and _BEGUN in files):
            return Lost(job.fate)
        said = last_words(handle.paths.stdout)
        if _BEGUN in files:
            return Lost(f"{job.fate}{said}", "crash")
        self._deaths_at_start += 1
        if self._deaths_at_start >= DEATHS_AT_START * len(self._orders):
            return RunError(f"The jobs end before they evaluate. See {handle.paths.stdout}{said}")
        return Lost(f"{job.fate} as it started{said}")

    def _believed(
        self, order: _Order, job: BatchJob, answer: Result | Exception
    ) -> Result | Exception | None:
        """A failure waits for its job's end, which may show that SLURM had killed the simulator."""
        if isinstance(answer, Lost):
            self._queue.cancel([job.id])  # Or SLURM might put it back in the queue.
        if isinstance(answer, Exception) or not answer.error or answer.repeatable:
            return answer
        if job.is_live:
            return None if time.monotonic() < self._await_end(order) else answer
        if job.state != "out_of_memory" and not job.was_taken_away:
            return answer
        if cache := order.task.cache:
            cache.forget_failure(order.task.key, order.task.run)
        return Lost(job.fate, "machine" if job.was_taken_away else "memory")

    def _await_end(self, order: _Order) -> float:
        order.verdict_due = order.verdict_due or self._queue.expect_verdict()
        return order.verdict_due


def _evaluate_in_job(pickled_task: bytes, path: list[str]) -> Result | Exception:
    import submitit

    sys.path += [entry for entry in path if entry not in sys.path]
    folder = submitit.JobEnvironment().paths.folder
    (folder / _BEGUN).touch()
    # srun would otherwise give each rank one core, whatever the job has.
    os.environ.setdefault("SRUN_CPUS_PER_TASK", os.environ.get("SLURM_CPUS_PER_TASK", "1"))
    try:
        return Worker().answer(pickled_task)
    except KeyboardInterrupt:
        (folder / _STOPPED).touch()
        raise SystemExit("The job was told to stop.") from None

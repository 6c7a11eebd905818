"""Keeps batch jobs of Dask workers coming, and chooses the worker for each evaluation.

Dask's adaptive scaling takes a job that never starts for one that is about to, and its worker
lifetimes end evaluations midway. So we watch the queue, and retire workers between evaluations.
"""

import logging
import time
from collections import Counter, defaultdict, deque
from collections.abc import Collection, Iterator, Sequence
from contextlib import nullcontext, suppress
from dataclasses import dataclass, field
from itertools import count
from pathlib import Path
from typing import Any

from mfbo_cli import display
from mfbo_cli.errors import RunError
from mfbo_cli.evaluation.batch_queue import DEATHS_AT_START, BatchJob, BatchQueue, Listing
from mfbo_cli.evaluation.dask_script import batch_cluster, walltime
from mfbo_cli.evaluation.executor import Lost
from mfbo_cli.evaluation.sbatch import clusters_of, options_in, submitting
from mfbo_cli.evaluation.settings import DaskSettings
from mfbo_cli.evaluation.signals import uninterrupted
from mfbo_cli.evaluation.task import Task
from mfbo_cli.processes.logs import last_words

log = logging.getLogger(__name__)

_IDLE_SECONDS = 30.0
# An evaluation that had this share of a wall time is taken to have had all that a job can give.
_WHOLE_WALLTIME = 0.75
_MARGIN = 1.25


@dataclass
class _Job:
    """`workers` has the threads at each address. The job began no earlier than `began`."""

    listed: BatchJob
    began: float
    workers: dict[str, int] = field(default_factory=dict)
    has_connected: bool = False
    given: int = 0


class WorkerJobs:
    def __init__(self, settings: DaskSettings, logs: Path) -> None:
        self.cluster = batch_cluster(settings, logs)
        self.slots = int(settings.options.get("cores", 1))
        self._limit, self._walltime = settings.jobs, walltime(settings)
        self._logs = Path(settings.options.get("log_directory", logs))
        self._is_slurm, self._stated = (
            settings.cluster == "slurm",
            options_in(self.cluster.job_header),
        )
        clusters = [clusters_of(self._stated) if self._is_slurm else ""]
        self._queue = BatchQueue(
            settings.cluster, clusters=clusters, poll_seconds=settings.poll_seconds
        )
        self._jobs: dict[str, _Job] = {}
        self._job_at: dict[str, _Job] = {}
        self._names = (f"job{number}" for number in count())
        self._durations: dict[str, deque[float]] = defaultdict(lambda: deque(maxlen=20))
        self._cut_off_after: dict[str, float] = {}
        self._verdicts_due: dict[str, float] = {}
        self._deaths_at_start = 0
        self._wanted = time.monotonic()
        logs.mkdir(parents=True, exist_ok=True)
        self._ids = logs / "jobs.txt"
        self._ids.touch()
        # A killed driver's jobs can reach no scheduler. Those that run may still be evaluating.
        self._queue.cancel([job.id for job in self._recorded() if job.state == "queued"])

    def look(self) -> None:
        """Note which workers are there."""
        for job in self._jobs.values():
            job.workers = {}
        for address, worker in list(self.cluster.scheduler_info["workers"].items()):
            if (name := str(worker["name"]).partition("-")[0]) in self._jobs:
                job = self._jobs[name]
                job.workers[address], self._job_at[address] = worker["nthreads"], job
                if not job.has_connected:
                    job.has_connected, self._deaths_at_start = True, 0
                    job.listed = BatchJob(job.listed.id, "running")

    def has_lost(self, address: str) -> bool:
        return address not in self._job_at[address].workers

    def explain_loss(self, address: str, task: Task, seconds: float) -> Lost | None:
        """None while the worker's job is still ending. Ask again after `tend`."""
        self._cut_off_after[task.key] = seconds
        holder = self._job_at[address]
        if address not in self._verdicts_due:
            if (listing := self._queue.list_jobs()) is not None:
                holder.listed = listing[holder.listed.id]
            if holder.listed.state == "running":
                return Lost(f"its Dask worker in job {holder.listed.id} died", "crash")
            self._verdicts_due[address] = self._queue.expect_verdict()
        job = holder.listed
        if job.state == "ending" and time.monotonic() < self._verdicts_due[address]:
            return None
        if job.state in ("queued", "running"):
            return Lost(f"job {job.id} was put back in the queue")
        if job.state == "out_of_memory":
            return Lost(job.fate, "memory")
        if seconds > _WHOLE_WALLTIME * self._walltime and not job.was_taken_away:
            return Lost(f"job {job.id} reached its wall time", "time")
        return Lost(job.fate)

    def note_duration(self, task: Task, seconds: float) -> None:
        self._durations[task.request.level.name].append(seconds)

    def free_workers(self, busy: Collection[str]) -> Iterator[str]:
        """An address for each idle thread. `busy` has one for each running evaluation."""
        threads = Counter({a: n for job in self._jobs.values() for a, n in job.workers.items()})
        return (threads - Counter(busy)).elements()

    def take(self, address: str, task: Task) -> bool:
        """Give the worker this task, if it has the time."""
        job = self._job_at[address]
        has_time = self._has_time(job, task)
        job.given += has_time
        return has_time

    def tend(self, waiting: Sequence[Task], busy: Collection[str], client: Any) -> None:
        """Retire the jobs that are of no more use, and submit those that `waiting` needs."""
        if (listing := self._queue.poll()) is not None:
            self._update(listing)
        now = time.monotonic()
        self._wanted = now if waiting else self._wanted
        load = Counter(id(self._job_at[address]) for address in busy)
        spare = 0
        for name, job in list(self._jobs.items()):
            is_spent = bool(job.has_connected and not job.workers) or bool(
                waiting and not self._has_time(job, waiting[0])
            )
            if not load[id(job)] and (is_spent or now - self._wanted > _IDLE_SECONDS):
                self._retire(name, client)
            elif not is_spent:
                spare += self.slots - load[id(job)]
        while spare < len(waiting) and len(self._jobs) < self._limit and self._queue.may_submit:
            self._submit()
            spare += self.slots

    def describe(self) -> str:
        return self._queue.describe(
            [job.listed for job in self._jobs.values()], self._deaths_at_start
        )

    def close(self) -> None:
        ids = {job.listed.id for job in self._jobs.values()} | {job.id for job in self._recorded()}
        self._queue.clear(sorted(ids))
        # dask-jobqueue would keep the workers' key until the cluster is garbage.
        for name in ("_job_ca_file", "_job_cert", "_job_key"):
            if file := getattr(self.cluster, name, None):
                file.close()

    def _recorded(self) -> list[BatchJob]:
        """The live jobs that this run has ever submitted."""
        ids = self._ids.read_text().split()
        listing = (self._queue.list_jobs() if ids else None) or Listing()
        return [listing[job_id] for job_id in ids if listing[job_id].is_live]

    def _has_time(self, job: _Job, task: Task) -> bool:
        """No job has more time than a new one, so that takes anything."""
        longest = max(self._durations[task.request.level.name], default=self._walltime / 2)
        needed = _MARGIN * max(longest, self._cut_off_after.get(task.key, 0.0))
        return job.given < self.slots or job.began + self._walltime - time.monotonic() >= needed

    def _update(self, listing: Listing) -> None:
        for name, job in list(self._jobs.items()):
            job.listed = listing[job.listed.id]
            if job.listed.state == "queued":
                job.began = time.monotonic()
            elif not job.listed.is_live:
                del self._jobs[name]
                job.workers = {}
                if not job.has_connected:
                    self._ended_unused(job.listed)

    def _ended_unused(self, job: BatchJob) -> None:
        self._queue.cancel([job.id])  # SGE keeps a job that could not start in its queue.
        said = last_words(*self._logs.glob(f"{job.id}.*"), *self._logs.glob(f"*.o{job.id}"))
        display.warn(f"Before any Dask worker had connected, {job.fate}{said}")
        self._deaths_at_start += not job.was_taken_away
        is_hopeless = self._deaths_at_start >= DEATHS_AT_START * (len(self._jobs) + 1)
        if is_hopeless and not any(other.workers for other in self._jobs.values()):
            raise RunError(f"The jobs end before their workers connect. See {self._logs}{said}")

    def _retire(self, name: str, client: Any) -> None:
        job = self._jobs.pop(name)
        log.info("Retiring job %s", job.listed.id)
        if job.workers:
            with suppress(OSError):  # Its node may have gone.
                client.retire_workers(list(job.workers))
        self._queue.cancel([job.listed.id])

    def _submit(self) -> None:
        cluster, name = self.cluster, next(self._names)
        address = cluster.scheduler.contact_address or cluster.scheduler_address
        job = cluster.job_cls(address, name=name, **cluster.new_spec["options"])
        with uninterrupted(), submitting(self._stated) if self._is_slurm else nullcontext():
            try:
                cluster.sync(job.start)
            except (OSError, RuntimeError, ValueError) as error:
                self._queue.refused(str(error).rpartition("stderr:")[2])
                return
            self._jobs[name] = _Job(BatchJob(job.job_id, "queued"), time.monotonic())
            with self._ids.open("a") as file:
                file.write(f"{job.job_id}\n")
        self._queue.accepted()
        self._queue.hurry()

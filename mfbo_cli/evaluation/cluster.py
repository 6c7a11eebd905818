"""Tasks on Dask distributed: a running scheduler, a batch system, or a cluster of this machine.

A Dask worker hands each task to a process of its own, as the local executor does. So a crash does
not reach Dask, and an evaluation can be interrupted.
"""

import logging
import math
import pickle
import time
import uuid
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from mfbo_cli import display
from mfbo_cli.cores import share_of_threads
from mfbo_cli.errors import InputError, RunError, missing_extra
from mfbo_cli.evaluation.cache import Result
from mfbo_cli.evaluation.dask_jobs import WorkerJobs
from mfbo_cli.evaluation.dask_script import LOOPBACK, NO_DASHBOARD, WALLTIME_KEY, walltime
from mfbo_cli.evaluation.dask_security import is_declined, is_exposed, security_for
from mfbo_cli.evaluation.dask_worker import Session, end_session, run_in_session
from mfbo_cli.evaluation.executor import Callback, Executor, Lost
from mfbo_cli.evaluation.settings import DaskSettings, check_timeout_fits
from mfbo_cli.evaluation.task import Task, Withdrawn

_CONNECT_SECONDS = 15
_COUNT_SECONDS = 2.0
_FETCH_SECONDS = 10.0


def check_dask(settings: DaskSettings, timeout: float | None = None) -> None:
    needed = "distributed" if settings.cluster == "local" else "dask_jobqueue"
    if find_spec(needed) is None:
        raise missing_extra("executor=dask", "dask")
    if settings.address or settings.cluster != "local":
        security_for(settings)
    if settings.cluster != "local":
        check_timeout_fits(timeout, walltime(settings), WALLTIME_KEY)


@dataclass
class _Order:
    """A task, and its future once Dask has it. On a batch system we choose its `worker`."""

    task: Task
    done: Callback
    future: Any = None
    worker: str | None = None
    since: float = 0.0
    lost_after: float | None = None


class DaskExecutor(Executor):
    """`workers` limits the tasks in flight; None follows the size of the cluster."""

    def __init__(self, settings: DaskSettings, workers: int | None, cores: int, logs: Path) -> None:
        from distributed import Client

        # Dask gives its loggers a handler for the screen; the run's log is the place for them.
        logging.getLogger("distributed").handlers.clear()
        logging.getLogger("distributed").propagate = True
        self._workers, self._threads, self._counted = workers, 0, -math.inf
        self._settings, self._cores = settings, cores
        self._waiting: list[_Order] = []
        self._running: list[_Order] = []
        self._jobs: WorkerJobs | None = None
        self._session = Session(uuid.uuid4().hex)
        with ExitStack() as stack:
            cluster = None
            if settings.cluster != "local":
                self._jobs = WorkerJobs(settings, logs)
                cluster = stack.enter_context(self._jobs.cluster)
                stack.callback(self._jobs.close)
                self._workers = workers or settings.jobs * self._jobs.slots
                cpus = settings.options.get("job_cpu")
                self._session = replace(self._session, slots=self._jobs.slots, job_cores=cpus)
            elif not settings.address:
                self._workers = workers or cores
                threads, log_path = share_of_threads(cores, self._workers), logs / "workers.log"
                logs.mkdir(parents=True, exist_ok=True)
                self._session = replace(self._session, environment=threads, log_path=log_path)
                cluster = stack.enter_context(_local_cluster(self._workers))
            if is_exposed(settings) and is_declined(settings):
                display.warn(
                    "Dask's connections are not encrypted, so anyone on that network can run code "
                    "as its workers' user."
                )
            address, security = (
                settings.address,
                security_for(settings) if settings.address else None,
            )
            if security and "://" not in str(address):
                address = f"tls://{address}"
            try:
                self._client = Client(
                    cluster or address,
                    timeout=_CONNECT_SECONDS,
                    set_as_default=False,
                    security=security,
                )
            except (OSError, ValueError) as error:
                raise InputError(
                    f"dask.address: no scheduler answers at {settings.address} ({error}). "
                    "Start one with `dask scheduler`, or correct the address."
                ) from None
            stack.callback(self._client.close)
            self._open = stack.pop_all()

    @property
    def capacity(self) -> int:
        return self._workers or max(1, self._count_threads())

    def resize(self, workers: int | None) -> None:
        if self._jobs:
            self._workers = workers or self._settings.jobs * self._jobs.slots
        elif self._settings.address:
            self._workers = workers
        else:
            self._workers, threads = workers or self._cores, self._client.nthreads()
            # Its workers are of one size. None is taken away, as it may be busy.
            needed = math.ceil(self._workers / max(threads.values()))
            self._client.cluster.scale(max(needed, len(threads)))

    def withdraw(self) -> None:
        if self._settings.address and not self._count_threads():
            self._client.cancel([order.future for order in self._running])
            self._waiting, self._running = [*self._waiting, *self._running], []
        while self._waiting:
            self._waiting.pop().done(Withdrawn())

    def submit(self, task: Task, done: Callback) -> None:
        self._waiting.append(_Order(task, done))

    def tend(self) -> None:
        if self._jobs:
            self._jobs.look()
        for order in list(self._running):
            if (answer := self._answer(order)) is not None:
                self._running.remove(order)
                order.done(answer)
        try:
            if self._jobs:
                self._place(self._jobs)
            else:
                self._count_threads()
                while self._waiting:
                    self._send(self._waiting[0])
        except (OSError, RunError) as error:
            while self._waiting:
                self._waiting.pop().done(error)

    def describe(self) -> str:
        return self._jobs.describe() if self._jobs else f"Dask workers: {self._threads or 'none'}"

    def close(self) -> None:
        with self._open, suppress(Exception):  # The scheduler or a worker may be gone.
            self._client.cancel([order.future for order in self._running])
            self._client.run(
                end_session, self._session.id, on_error="ignore", callback_timeout=_CONNECT_SECONDS
            )

    def _count_threads(self) -> int:
        if time.monotonic() - self._counted > _COUNT_SECONDS:
            try:
                self._threads = sum(self._client.nthreads().values())
            except Exception as error:
                raise RunError(f"The Dask scheduler is gone: {error}") from None
            self._counted = time.monotonic()
        return self._threads

    def _place(self, jobs: WorkerJobs) -> None:
        for worker in jobs.free_workers(self._busy):
            if order := next((o for o in self._waiting if jobs.take(worker, o.task)), None):
                order.worker = worker
                self._send(order)
        jobs.tend([order.task for order in self._waiting], self._busy, self._client)

    @property
    def _busy(self) -> list[str]:
        return [order.worker for order in self._running if order.worker]

    def _send(self, order: _Order) -> None:
        order.future = self._client.submit(
            run_in_session,
            self._session,
            pickle.dumps(order.task),
            workers=order.worker,
            pure=False,
        )
        order.since = time.monotonic()
        self._waiting.remove(order)
        self._running.append(order)

    def _answer(self, order: _Order) -> Result | Exception | None:
        from distributed import KilledWorker

        seconds = time.monotonic() - order.since
        if self._jobs and order.worker and self._jobs.has_lost(order.worker):
            if order.lost_after is None:
                order.lost_after = seconds
                order.future.cancel()
            return self._jobs.explain_loss(order.worker, order.task, order.lost_after)
        if not order.future.done() or order.future.status == "lost":
            return None
        try:
            answer = self._client.sync(_awaited, order.future, callback_timeout=_FETCH_SECONDS)
        except TimeoutError:  # Its worker has gone since, and Dask will run it again.
            return None
        except KilledWorker:
            return Lost("the Dask workers that held it died")
        except Exception as error:
            return RunError(f"Dask could not run an evaluation: {error!r}")
        if self._jobs and isinstance(answer, Result):
            self._jobs.note_duration(order.task, seconds)
        return answer


async def _awaited(future: Any) -> Any:
    """The timeout of `Future.result` does not cover the fetch, which may wait for a new worker."""
    return await future


def _local_cluster(workers: int) -> Any:
    """Its worker lives in this process. In another, Ctrl-C would end it before its simulators."""
    from distributed import LocalCluster

    return LocalCluster(
        n_workers=1,
        threads_per_worker=workers,
        processes=False,
        protocol="tcp",
        host=LOOPBACK,
        dashboard_address=NO_DASHBOARD["dashboard_address"],
        worker_dashboard_address=NO_DASHBOARD["dashboard_address"],
        scheduler_kwargs={"dashboard": False},
        silence_logs=logging.CRITICAL,
        memory_limit=None,
    )

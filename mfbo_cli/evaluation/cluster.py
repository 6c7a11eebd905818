"""Tasks on Dask distributed: a running scheduler, a batch system, or a cluster of this machine."""

import logging
import os
import sys
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from mfbo_cli.errors import InputError, RunError, missing_extra
from mfbo_cli.evaluation.cache import Result
from mfbo_cli.evaluation.executor import Callback, Executor
from mfbo_cli.evaluation.settings import DaskSettings
from mfbo_cli.evaluation.task import Task

_LOOPBACK = "127.0.0.1"
_BATCH_CLUSTERS = {"slurm": "SLURMCluster", "sge": "SGECluster", "pbs": "PBSCluster"}
_CONNECT_SECONDS = 15


def check_dask(settings: DaskSettings) -> None:
    needed = "distributed" if settings.cluster == "local" else "dask_jobqueue"
    if find_spec(needed) is None:
        raise missing_extra("executor=dask", "dask")


class DaskExecutor(Executor):
    """`workers` limits the tasks in flight; None follows the size of the cluster."""

    def __init__(self, settings: DaskSettings, workers: int | None, cores: int, logs: Path) -> None:
        from distributed import Client

        # Dask gives its loggers a handler for the screen; the run's log is the place for them.
        logging.getLogger("distributed").handlers.clear()
        logging.getLogger("distributed").propagate = True
        self._workers = workers
        self._futures: set[Any] = set()
        self._cluster = None
        if settings.cluster != "local":
            self._cluster = batch_cluster(settings, logs)
            try:
                self._cluster.scale(jobs=settings.jobs)
                self._cluster.sync(self._cluster._correct_state)
            except (OSError, RuntimeError) as error:
                self._cluster.close()
                raise RunError(f"The {settings.cluster} job was not accepted: {error}") from None
        elif not settings.address:
            self._cluster = _local_cluster(workers or cores)
        try:
            self._client = Client(
                self._cluster or settings.address, timeout=_CONNECT_SECONDS, set_as_default=False
            )
        except (OSError, ValueError) as error:
            raise InputError(
                f"dask.address: no scheduler answers at {settings.address} ({error}). "
                "Start one with `dask scheduler`, or correct the address."
            ) from None

    @property
    def capacity(self) -> int:
        if self._workers:
            return self._workers
        try:
            return max(1, sum(self._client.nthreads().values()))
        except (OSError, AttributeError) as error:
            raise RunError(f"The Dask scheduler is gone: {error}") from None

    def submit(self, task: Task, done: Callback) -> None:
        from distributed import KilledWorker

        def deliver(future: Any) -> None:
            self._futures.discard(future)
            try:
                done(future.result())
            except KilledWorker:
                done(Result(error="every Dask worker that tried it died"))
            except (InputError, RunError, OSError) as error:
                done(error)
            except BaseException as error:
                done(RunError(f"Dask could not run an evaluation: {error!r}"))

        future = self._client.submit(Task.__call__, task, pure=False)
        # Dask cancels a task that nobody holds a future of.
        self._futures.add(future)
        future.add_done_callback(deliver)

    def close(self) -> None:
        self._client.close()
        if self._cluster is not None:
            self._cluster.close()


def batch_cluster(settings: DaskSettings, logs: Path) -> Any:
    """A dask-jobqueue cluster with no jobs yet. Each core of a job runs one evaluation."""
    import dask_jobqueue

    options: dict[str, Any] = {
        "cores": 1,
        "memory": "4GB",
        "python": sys.executable,
        "log_directory": str(logs),
        "interface": settings.interface,
        "scheduler_options": {"dashboard": False, "dashboard_address": f"{_LOOPBACK}:0"},
        "worker_extra_args": ["--no-dashboard"],
        **settings.options,
    }
    options.setdefault("processes", options["cores"])
    try:
        return getattr(dask_jobqueue, _BATCH_CLUSTERS[settings.cluster])(**options)
    except (TypeError, ValueError) as error:
        raise InputError(f"dask.options or dask.interface: {error}") from None


def _local_cluster(workers: int) -> Any:
    from distributed import LocalCluster

    return LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host=_LOOPBACK,
        dashboard_address=f"{_LOOPBACK}:0",
        worker_dashboard_address=f"{_LOOPBACK}:0",
        scheduler_kwargs={"dashboard": False},
        silence_logs=logging.CRITICAL,
        memory_limit=None,
        env={"PYTHONPATH": os.pathsep.join(sys.path)},
    )

"""Tasks on this machine."""

import pickle
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from mfbo_cli.cores import SharedCores, share_of_threads
from mfbo_cli.evaluation.executor import Callback, Executor
from mfbo_cli.evaluation.pool import WorkerPool
from mfbo_cli.evaluation.settings import MAX_WORKERS
from mfbo_cli.evaluation.task import Task


class LocalExecutor(Executor):
    """Each of `workers` threads waits for one worker process."""

    def __init__(self, workers: int, cores: int, log_path: Path) -> None:
        self._core_count, self._log_path = cores, log_path
        self._cores = SharedCores(cores)
        self._pools: list[WorkerPool] = []
        self._threads = ThreadPoolExecutor(MAX_WORKERS)
        self.resize(workers)

    @property
    def capacity(self) -> int:
        return self._workers

    def resize(self, workers: int | None) -> None:
        """Later tasks get new processes, as a process keeps its share of the threads."""
        self._workers = workers or self._core_count
        environment = share_of_threads(self._core_count, self._workers) | self._cores.environment
        self._pools.append(WorkerPool(environment, self._log_path))

    def tend(self) -> None:
        for earlier in self._pools[:-1]:
            earlier.end_idle()

    def submit(self, task: Task, done: Callback) -> None:
        def run() -> None:
            try:
                answer = self._pools[-1].run(pickle.dumps(task))
            except Exception as error:
                answer = error
            self._cores.count(-1)
            done(answer)

        self._cores.count(1)
        self._threads.submit(run)

    def close(self) -> None:
        for pool in self._pools:
            pool.close()
        self._threads.shutdown()
        self._cores.close()

"""Tasks on this machine."""

import pickle
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from mfbo_cli.cores import SharedCores, share_of_threads
from mfbo_cli.evaluation.executor import Callback, Executor
from mfbo_cli.evaluation.pool import WorkerPool
from mfbo_cli.evaluation.task import Task


class LocalExecutor(Executor):
    """Each of `workers` threads waits for one worker process."""

    def __init__(self, workers: int, cores: int, log_path: Path) -> None:
        self._workers = workers
        self._cores = SharedCores(cores)
        environment = share_of_threads(cores, workers) | self._cores.environment
        self._pool = WorkerPool(environment, log_path)
        self._threads = ThreadPoolExecutor(workers)

    @property
    def capacity(self) -> int:
        return self._workers

    def submit(self, task: Task, done: Callback) -> None:
        def run() -> None:
            try:
                answer = self._pool.run(pickle.dumps(task))
            except Exception as error:
                answer = error
            self._cores.count(-1)
            done(answer)

        self._cores.count(1)
        self._threads.submit(run)

    def close(self) -> None:
        self._pool.close()
        self._threads.shutdown()
        self._cores.close()

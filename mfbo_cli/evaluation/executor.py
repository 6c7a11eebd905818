"""Where tasks run."""

import os
from abc import ABC, abstractmethod
from collections.abc import Callable

from mfbo_cli.evaluation.cache import Result
from mfbo_cli.evaluation.task import Task

Callback = Callable[[Result | Exception], None]


class Executor(ABC):
    @property
    @abstractmethod
    def capacity(self) -> int:
        """How many tasks it runs at once."""

    @abstractmethod
    def submit(self, task: Task, done: Callback) -> None:
        """Start `task`. `done` gets its result, or what must stop the run, on any thread."""

    def close(self) -> None:  # noqa: B027
        """End whatever still runs."""


class InlineExecutor(Executor):
    """For problems that are quicker to evaluate than to send anywhere."""

    capacity = 1

    def submit(self, task: Task, done: Callback) -> None:
        done(task())


def available_cores() -> int:
    """The cores that this process may use, which a batch system or `taskset` may have limited."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1

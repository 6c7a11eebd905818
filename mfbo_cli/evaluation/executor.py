"""Where tasks run, and what it means when one comes back without a result."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from pathlib import Path
from typing import Literal

from mfbo_cli.evaluation.cache import Result
from mfbo_cli.evaluation.task import Task

Callback = Callable[[Result | Exception], None]
Cause = Literal["machine", "crash", "time", "memory"]


class Lost(Exception):
    """An evaluation was cut off. That says nothing about its design, so it is run again.

    The `cause` decides what repeats mean. `machine`: its job or node was taken away. `crash`: its
    worker died on a machine that stayed up. `time`: a whole wall time was not enough for it.
    `memory`: its job's memory was not.
    """

    def __init__(self, reason: str, cause: Cause = "machine") -> None:
        super().__init__(reason)
        self.cause = cause


class Executor(ABC):
    @property
    @abstractmethod
    def capacity(self) -> int:
        """How many tasks it runs at once."""

    @abstractmethod
    def submit(self, task: Task, done: Callback) -> None:
        """Start `task`. `done` gets its result, `Lost`, or what stops the run, on any thread."""

    def tend(self) -> None:  # noqa: B027
        """Look after jobs and workers. The driver calls this several times a second."""

    def resize(self, workers: int | None) -> None:  # noqa: B027
        """Take on another `capacity`, or with None its default. What is running goes on."""

    def withdraw(self) -> None:  # noqa: B027
        """Answer `Withdrawn` for the tasks that only wait for a machine."""

    def describe(self) -> str:
        """The state of workers that are on other machines, in a few words."""
        return ""

    def has_inherited(self, folder: Path) -> bool:
        """Whether a killed driver left it a job for the evaluation in `folder`."""
        return False

    def close(self) -> None:  # noqa: B027
        """End whatever still runs."""


class InlineExecutor(Executor):
    """Evaluates in this process, one task at a time."""

    capacity = 1

    def submit(self, task: Task, done: Callback) -> None:
        done(task())

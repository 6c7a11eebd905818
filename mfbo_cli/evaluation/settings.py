"""The `dask` and `slurm` sections of the config."""

import math
import operator
import re
from dataclasses import dataclass, field, replace
from typing import Any, Literal

from mfbo_cli.checked import check_fields
from mfbo_cli.errors import InputError

MAX_WORKERS = 1024


@dataclass(frozen=True)
class DaskSettings:
    """Evaluations on standing workers."""

    address: str | None = None
    """A scheduler that is already running."""
    cluster: Literal["local", "slurm", "sge", "pbs"] = "local"
    """The kind to start, without an `address`."""
    jobs: int = 1
    """The most batch jobs at once."""
    interface: str | None = None
    """The network interface on which compute nodes reach this machine. A batch system needs it."""
    options: dict[str, Any] = field(default_factory=dict)
    """For dask-jobqueue's cluster: `queue`, `walltime` (30 minutes), `account`, `cores` (1),
    `memory` (4GB) and so on. A job runs `cores` evaluations at a time, and each gets `job_cpu /
    cores` threads. SGE is asked for slots in `parallel_environment` (`smp`), and for `mem_free` per
    slot. On SGE and PBS, `resource_spec` replaces our request. Connections that leave loopback
    are encrypted: `security` may name your own certificates' files, or be `false`."""
    poll_seconds: float | None = None
    """The time between two looks at the queue. By default, 2 after a submission, rising to 30."""

    def __post_init__(self) -> None:
        check_fields(self, "dask")
        _check_poll(self.poll_seconds, "dask")
        if self.address and self.cluster != "local":
            raise InputError("Give dask.address or dask.cluster, not both.")
        if not 1 <= self.jobs <= MAX_WORKERS:
            raise InputError(f"dask.jobs must be from 1 to {MAX_WORKERS}, not {self.jobs}.")
        if self.cluster != "local" and not self.interface:
            raise InputError(
                f"dask.cluster={self.cluster} needs dask.interface, the network interface on "
                "which compute nodes reach this machine, such as ib0. "
                "mfbo opens no port to the network unless you name one."
            )


@dataclass(frozen=True)
class Resources:
    """What one batch job asks for. What is not given is left to the scheduler."""

    cores: int | None = None
    """Threads per task, which the simulator sees as `OMP_NUM_THREADS` and its kin."""
    tasks: int | None = None
    """MPI ranks. The command runs once, and starts them with `srun` or `mpirun`."""
    nodes: int | None = None
    """Over which the tasks are spread. The default is as many as they need."""
    memory: str | None = None
    """Per node, as for `sbatch`."""
    time: str | None = None
    """The wall time, as for `sbatch`."""
    partition: str | None = None
    """The queue."""
    options: dict[str, Any] = field(default_factory=dict)
    """Any other flags of `sbatch`, such as `account`, `qos`, `gres` or `exclusive: true`."""

    def check(self, key: str) -> None:
        check_fields(self, key)
        for name in ("cores", "tasks", "nodes"):
            if (count := getattr(self, name)) is not None and count < 1:
                raise InputError(f"{key}.{name} must be 1 or more, not {count}.")
        if self.memory and not re.fullmatch(r"\d+[KMGT]B?", self.memory, re.IGNORECASE):
            raise InputError(
                f"{key}.memory must be a whole number and a unit, such as 500M or 16G, "
                f"not '{self.memory}'."
            )
        if self.time:
            wall_seconds(self.time, f"{key}.time")


@dataclass(frozen=True)
class SlurmSettings(Resources):
    """One batch job per evaluation. A resumed run may change any of this."""

    setup: tuple[str, ...] = ()
    """Shell lines that each job runs first."""
    levels: dict[str, Resources] = field(default_factory=dict)
    """Replaces some of the shared resources for one level."""
    poll_seconds: float | None = None
    """The time between two calls of `squeue`. The default is 30, but less as the run starts and
    when a job has failed. Results are read from files, and do not wait for it."""

    def __post_init__(self) -> None:
        self.check("slurm")
        _check_poll(self.poll_seconds, "slurm")
        for name, resources in self.levels.items():
            resources.check(f"slurm.levels.{name}")

    def at(self, level: str) -> Resources:
        own = self.levels.get(level, Resources())
        merged: dict[str, Any] = {
            name: value or getattr(self, name) for name, value in vars(own).items()
        }
        return replace(Resources(**merged), options=self.options | own.options)


def _check_poll(seconds: float | None, section: str) -> None:
    if seconds is not None and not 0 < seconds <= 3600:
        raise InputError(
            f"{section}.poll_seconds must be above 0 and at most 3600, not {seconds:g}."
        )


def wall_seconds(text: object, key: str, scheduler: str = "slurm") -> float:
    """A wall time as its scheduler reads it. A bare number is minutes to SLURM, else seconds."""
    if str(text).lower() in ("0", "infinite", "infinity", "unlimited"):
        return math.inf
    match = re.fullmatch(r"(?:(\d+)-)?(\d+(?::\d+){0,2})", str(text))
    if match is None:
        raise InputError(f"{key} must be a time such as 12:00:00, not '{text}'.")
    days, parts = match[1], [int(part) for part in match[2].split(":")]
    units: tuple[int, ...] = (3600, 60, 1)
    if days is None:
        units = (60,) if len(parts) == 1 and scheduler == "slurm" else units[-len(parts) :]
    seconds = 86400 * int(days or 0) + sum(map(operator.mul, parts, units))
    return seconds or math.inf


def check_timeout_fits(timeout: float | None, wall: float, key: str) -> None:
    if timeout is not None and timeout >= wall:
        raise InputError(
            f"problem.timeout is {timeout:g} s, but {key} ends a job after {wall:g} s, so the "
            f"timeout could never be reached. Raise {key}, or lower problem.timeout."
        )

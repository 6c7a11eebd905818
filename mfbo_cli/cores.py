"""How many cores we may use, and how a simulator is told."""

import math
import os
import tempfile
import threading
from contextlib import suppress
from functools import cache
from pathlib import Path

_ALLOCATION_VARIABLES = (
    *("SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE"),
    *("NSLOTS", "NCPUS", "PBS_NUM_PPN", "LSB_DJOB_NUMPROC"),
)
_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_SHARE_FILE = "MFBO_THREADS_FILE"


def available_cores() -> int:
    """The least that CPU affinity, a batch system's allocation and a container's quota allow."""
    has_affinity = hasattr(os, "sched_getaffinity")
    present = len(os.sched_getaffinity(0)) if has_affinity else os.cpu_count() or 1
    return min(filter(None, (present, allocated_cores(), quota_cores())))


def allocated_cores() -> int | None:
    """What SLURM, SGE, PBS or LSF gave the job that we run in."""
    values = (os.environ.get(name, "") for name in _ALLOCATION_VARIABLES)
    return next((int(value) for value in values if value.isdecimal() and int(value)), None)


def quota_cores(root: Path = Path("/")) -> int | None:
    """The tightest CPU quota of our control group and those above it, in either version."""
    groups = {Path()}
    with suppress(OSError):
        lines = (root / "proc/self/cgroup").read_text().splitlines()
        own = [Path(line.split(":", 2)[-1].lstrip("/")) for line in lines]
        groups |= {group for path in own for group in (path, *path.parents)}
    quotas = []
    for group in groups:
        version_1 = [f"cpu/{group}/cpu.cfs_{name}_us" for name in ("quota", "period")]
        for names in ([f"{group}/cpu.max"], version_1):
            with suppress(OSError, ValueError):  # No limit is `max` in version 2, and -1 in 1.
                text = " ".join((root / "sys/fs/cgroup" / name).read_text() for name in names)
                quota, period = map(int, text.split())
                quotas += [math.ceil(quota / period)] if quota > 0 else []
    return min(quotas, default=None)


def thread_variables(threads: int) -> dict[str, str]:
    return dict.fromkeys(_THREAD_VARIABLES, str(max(1, threads)))


def share_of_threads(cores: int, workers: int) -> dict[str, str]:
    """Each worker's equal share, except where the user has set a number."""
    share = thread_variables(cores // workers)
    return {name: os.environ.get(name, value) for name, value in share.items()}


class SharedCores:
    """Tells the workers how many threads an evaluation may use, as others start and end.

    The number is in a file that `environment` names. There is none if the user has set a number.
    """

    def __init__(self, cores: int) -> None:
        self._cores, self._running, self._share = cores, 0, 0
        self._lock = threading.Lock()
        self._path: Path | None = None
        if _THREAD_VARIABLES[0] not in os.environ:
            with (
                suppress(OSError),
                tempfile.NamedTemporaryFile(prefix="mfbo-", delete=False) as file,
            ):
                self._path = Path(file.name)

    @property
    def environment(self) -> dict[str, str]:
        return {_SHARE_FILE: str(self._path)} if self._path else {}

    def count(self, started: int) -> None:
        """Note that so many evaluations have started, or with a negative number that they ended."""
        with self._lock, suppress(OSError):
            self._running += started
            share = max(self._cores // max(self._running, 1), 1)
            if self._path and share != self._share:
                self._path.write_text(str(share), encoding="ascii")
                self._share = share

    def close(self) -> None:
        with self._lock, suppress(OSError):
            if self._path:
                self._path.unlink(missing_ok=True)
            self._path = None


def allowed_threads() -> int:
    """What this process may use just now: its part of `SharedCores`, OMP_NUM_THREADS, or all."""
    with suppress(KeyError, OSError, ValueError):
        return int(Path(os.environ[_SHARE_FILE]).read_text(encoding="ascii"))
    given = os.environ.get(_THREAD_VARIABLES[0], "")
    return int(given) if given.isdecimal() else _all_cores()


_all_cores = cache(available_cores)

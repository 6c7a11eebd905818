"""How many cores we may use, and how a simulator is told."""

import math
import os
from contextlib import suppress
from pathlib import Path

_ALLOCATION_VARIABLES = (
    *("SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE"),
    *("NSLOTS", "NCPUS", "PBS_NUM_PPN", "LSB_DJOB_NUMPROC"),
)
_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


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

"""What SLURM does to the job that this process runs in, where only the simulator would notice."""

import os
import re
from contextlib import suppress
from pathlib import Path

from mfbo_cli.errors import RunError
from mfbo_cli.evaluation.batch_queue import ask_scheduler
from mfbo_cli.evaluation.executor import Lost

_MEMBERSHIP, _CGROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


class OwnJob:
    """Made as an evaluation begins. Outside a SLURM job it finds nothing."""

    def __init__(self) -> None:
        self._id = os.environ.get("SLURM_JOB_ID")
        self._kills = _memory_kills() if self._id else 0

    def loss(self) -> Lost | None:
        """Why a failure since then says nothing about the design, if that is so."""
        if self._id and _memory_kills() > self._kills:
            return Lost(f"job {self._id} ran out of memory", "memory")
        if self._id and _is_preempted(self._id):
            return Lost(f"job {self._id} was pre-empted")
        return None


def _is_preempted(job_id: str) -> bool:
    """In a grace time the job still runs, and only its steps have had a signal."""
    fields = "--Format=PreemptTime:30,StartTime:30"
    with suppress(RunError):
        said = ask_scheduler(["squeue", "--noheader", "--local", f"--jobs={job_id}", fields])
        times = re.findall(r"\d{4}-\d\d-\d\dT[\d:]+", said)
        # An earlier time is from before the job was put back in the queue.
        return len(times) == 2 and times[0] >= times[1]
    return False


def _memory_kills() -> int:
    """The processes that the kernel has killed in the job's control group, of version 1 or 2."""
    with suppress(OSError):
        listing = _MEMBERSHIP.read_text()
        for controller, job in re.findall(r"(?m)^\d+:(memory|):/(.*?job_\d+)", listing):
            name = "**/memory.oom_control" if controller else "memory.events"
            if texts := [path.read_text() for path in (_CGROUPS / controller / job).glob(name)]:
                return sum(map(int, re.findall(r"(?m)^oom_kill (\d+)", "".join(texts))))
    return 0

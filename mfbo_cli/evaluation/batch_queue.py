"""What a batch system says about our jobs, and how to cancel them."""

import getpass
import logging
import math
import os
import re
import subprocess
import time
from collections import Counter
from collections.abc import Collection, Iterable
from dataclasses import dataclass

from mfbo_cli import display
from mfbo_cli.errors import RunError

log = logging.getLogger(__name__)

DEATHS_AT_START = 3
"""How often each job may die before it does any work, before the set-up is taken to be at fault."""

_COMMAND_SECONDS = 60
_CANCEL_SECONDS = 10.0
# How long we wait for the queue to say how a job ended, beyond a pause between listings.
_VERDICT_SECONDS = 60.0
RETRY_SECONDS = 20.0
_FIRST_POLL_SECONDS, _LONGEST_POLL_SECONDS = 2.0, 30.0
_LIVE_STATES = {
    "queued": "PENDING CONFIGURING EXPEDITING REQUEUED REQUEUE_FED REQUEUE_HOLD RESV_DEL_HOLD "
    "SPECIAL_EXIT",
    "running": "RUNNING RESIZING SIGNALING STOPPED SUSPENDED",
    "ending": "COMPLETING STAGE_OUT",
}
_SLURM_STATES = {name: state for state, names in _LIVE_STATES.items() for name in names.split()}
_REVOKED = "taken by another cluster"
_FATES = {
    "timeout": "reached its wall time",
    "cancelled": "was cancelled",
    "preempted": "was pre-empted",
    "node_fail": "lost its node",
    "boot_fail": "lost its node",
    "out_of_memory": "ran out of memory",
    "failed": "failed",
    "completed": "was ended",
    "deadline": "missed its deadline",
    "launch_failed": "could not be launched",
}
"""The states of a job that has ended. Any other, such as a newer SLURM may have, counts as live."""
# No setting of ours could cause these, so they are waited for even before the first job.
_SHARED_LIMIT = re.compile(
    r"GrpSubmit|MaxJobCount|queue full|standby mode|zero bytes were transmitted", re.IGNORECASE
)
_PASSING_REFUSAL = re.compile(
    r"MaxSubmit|temporarily|timed out|unable to contact|cannot connect|maximum number of jobs"
    r"|jobs are allowed per|would exceed .* limit of jobs",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class BatchJob:
    """`state` is `queued`, `running` or `ending`, or else how it ended, in SLURM's words."""

    id: str
    state: str = "gone"
    reason: str = ""
    name: str = ""
    clusters: str = ""

    @property
    def is_live(self) -> bool:
        return self.state in _LIVE_STATES

    @property
    def was_taken_away(self) -> bool:
        return self.state in ("cancelled", "preempted", "node_fail", "boot_fail")

    @property
    def fate(self) -> str:
        state = "timeout" if self.reason == "TimeLimit" else self.state
        return f"job {self.id} {_FATES.get(state, 'was ended')}"


class Listing(dict[str, BatchJob]):
    """Jobs by id. A scheduler soon forgets those that have ended."""

    def __missing__(self, job_id: str) -> BatchJob:
        return BatchJob(job_id)


class BatchQueue:
    """`scheduler` is `slurm`, `sge` or `pbs`. None of this needs SLURM's accounting.

    Jobs go to any of `clusters`, each as `-M` takes it, and their names begin with `prefix`. Unless
    `poll_seconds` is given, each pause between two listings is `slowing` times the last.
    """

    def __init__(
        self,
        scheduler: str = "slurm",
        *,
        clusters: Iterable[str] = ("",),
        prefix: str = "",
        poll_seconds: float | None = None,
        slowing: float = 1.1,
    ) -> None:
        self._scheduler, self._clusters, self._prefix = scheduler, sorted({*clusters}), prefix
        self._poll_seconds, self._slowing = poll_seconds, slowing
        self._pause = _FIRST_POLL_SECONDS
        self._listed = self._refused = -math.inf
        self._has_accepted = self._is_federated = False
        self._refusal = self._trouble = ""

    def poll(self) -> Listing | None:
        """`list_jobs`, if it is due."""
        if time.monotonic() - self._listed < (self._poll_seconds or self._pause):
            return None
        self._pause = min(self._pause * self._slowing, _LONGEST_POLL_SECONDS)
        return self.list_jobs()

    def hurry(self) -> None:
        """Something is about to change."""
        self._pause = _FIRST_POLL_SECONDS

    def expect_verdict(self) -> float:
        """A job is ending, and only afterwards is the cause listed. Until when to wait for that."""
        self.hurry()
        return time.monotonic() + _VERDICT_SECONDS + (self._poll_seconds or 0)

    def list_jobs(self) -> Listing | None:
        """This user's jobs, or None if the scheduler does not answer."""
        try:
            jobs = [job for clusters in self._clusters for job in self._jobs_on(clusters)]
            self._trouble = ""
        except RunError as error:
            self._trouble = str(error)
            return None
        finally:
            self._listed = time.monotonic()
        # Of a federation's rows for one job, that of the cluster which took it counts.
        jobs.sort(key=lambda job: job.reason != _REVOKED)
        prefix = self._prefix if self._has_several_clusters else ""
        return Listing({job.id: job for job in jobs if job.name.startswith(prefix)})

    @property
    def _has_several_clusters(self) -> bool:
        """Then two jobs may have one number."""
        return "," in ",".join(self._clusters)

    def _jobs_on(self, clusters: str) -> list[BatchJob]:
        command = ["qstat"]
        if self._scheduler == "slurm":
            command = ["squeue", "--noheader", "--all", "--array", "--states=all"]
            command += [f"--user={getpass.getuser()}", "--format=%i|%T|%r|%j"]
            command += ["-M", clusters] if clusters else ["--federation"] * self._is_federated
        jobs = list(read_listing(ask_scheduler(command), self._scheduler, clusters))
        self._is_federated |= any(job.reason == _REVOKED for job in jobs)
        return jobs

    @property
    def may_submit(self) -> bool:
        return time.monotonic() - self._refused > RETRY_SECONDS

    def accepted(self) -> None:
        self._has_accepted, self._refusal = True, ""

    def is_passing(self, words: str) -> bool:
        """Whether a refusal means only that the scheduler is full or away for now."""
        has_worked = self._has_accepted and _PASSING_REFUSAL.search(words)
        return bool(has_worked or _SHARED_LIMIT.search(words))

    def refused(self, words: str) -> None:
        """Raise, unless it `is_passing`."""
        words = " ".join(words.split())
        if not self.is_passing(words):
            raise RunError(f"The {self._scheduler} job was not accepted: {words}")
        self._refusal, self._refused = words, time.monotonic()

    def describe(self, jobs: Iterable[BatchJob], died_at_start: int = 0) -> str:
        live = [job for job in jobs if job.is_live]
        counts = Counter(job.state for job in live)
        reasons = {job.reason for job in live if job.state == "queued"} - {"", "None"}
        why = {"queued": f" ({', '.join(sorted(reasons))})"} if reasons else {}
        parts = [f"{counts[s]} {s}{why.get(s, '')}" for s in _LIVE_STATES if counts[s]]
        parts += [f"{died_at_start} died at start"] if died_at_start else []
        troubles = [f"refused for now: {self._refusal}"] if self._refusal else []
        troubles += [self._trouble] if self._trouble else []
        return "; ".join([f"batch jobs: {', '.join(parts) or 'none'}", *troubles])

    def cancel(self, ids: Collection[str], only_queued: bool = False) -> None:
        """With `only_queued`, SLURM spares one that has begun since it was last listed."""
        places = dict.fromkeys(ids, self._clusters[0])
        if ids and self._has_several_clusters:
            listing = self.list_jobs() or Listing()
            places = {job_id: listing[job_id].clusters for job_id in ids if job_id in listing}
        for clusters in set(places.values()):
            command = ["scancel" if self._scheduler == "slurm" else "qdel"]
            command += ["--state=PENDING"] if only_queued else []
            command += ["-M", clusters] if clusters else []
            try:
                ask_scheduler([*command, *(i for i, place in places.items() if place == clusters)])
            except RunError as error:  # Mostly for a job that has just ended.
                log.info("%s", error)

    def clear(self, cancelled: Collection[str], ending: Collection[str] = ()) -> None:
        """Cancel jobs, and wait briefly until they, and those `ending` anyway, are gone."""
        self.cancel(cancelled)
        deadline, left = time.monotonic() + _CANCEL_SECONDS, [*cancelled, *ending]
        while left and (listing := self.list_jobs()) is not None:
            left = [job_id for job_id in left if listing[job_id].is_live]
            if not left or time.monotonic() > deadline:
                break
            # One that was pre-empted just as it ended is back in the queue.
            self.cancel([job_id for job_id in left if listing[job_id].state == "queued"])
            time.sleep(0.5)
        if left:
            self.cancel(left)
            display.warn(f"These jobs may still be in the queue: {' '.join(left)}.")


def read_listing(text: str, scheduler: str, clusters: str = "") -> Iterable[BatchJob]:
    for line in text.splitlines():
        if line.startswith("CLUSTER: "):
            clusters = line.split()[1]
        elif scheduler == "slurm" and line.count("|") >= 3:
            job_id, word, reason, name = line.split("|", 3)
            state = word.lower() if word.lower() in _FATES else _SLURM_STATES.get(word, "running")
            yield BatchJob(job_id, state, _REVOKED if word == "REVOKED" else reason, name, clusters)
        elif match := re.match(r"\s*(\d+)\S*(?:\s+\S+){3}\s+([A-Za-z]+)\s", line):
            yield BatchJob(match[1], _qstat_state(match[2], scheduler))


def _qstat_state(letters: str, scheduler: str) -> str:
    meanings = {"E": "failed", "d": "ending", "q": "queued"}
    if scheduler == "pbs":
        meanings = {"E": "ending", "C": "gone", "F": "gone"} | dict.fromkeys("QHWT", "queued")
    return next((state for letter, state in meanings.items() if letter in letters), "running")


def ask_scheduler(command: list[str]) -> str:
    # A user's defaults for these commands could hide our jobs from them, or reword the answer.
    hiding = ("SQUEUE_", "SCANCEL_", "SLURM_TIME_FORMAT")
    try:
        return subprocess.run(
            command,
            env={name: value for name, value in os.environ.items() if not name.startswith(hiding)},
            stdin=subprocess.DEVNULL,
            capture_output=True,
            errors="replace",
            timeout=_COMMAND_SECONDS,
            check=True,
            start_new_session=True,
        ).stdout
    except subprocess.CalledProcessError as error:
        raise RunError(f"{command[0]} failed: {' '.join(error.stderr.split())}") from None
    except (OSError, subprocess.TimeoutExpired) as error:
        raise RunError(f"{command[0]} failed: {error}") from None

"""What runs on a Dask worker: a pool of worker processes for each driver that it serves."""

import threading
from dataclasses import dataclass, field
from pathlib import Path

from mfbo_cli.cores import allocated_cores, thread_variables
from mfbo_cli.evaluation.cache import Result
from mfbo_cli.evaluation.pool import WorkerPool

_pools: dict[str, WorkerPool] = {}
_lock = threading.Lock()


@dataclass(frozen=True)
class Session:
    """One driver's use of a cluster. In a batch job, `slots` evaluations share its cores."""

    id: str
    environment: dict[str, str] = field(default_factory=dict)
    slots: int | None = None
    job_cores: int | None = None
    log_path: Path | None = None


def run_in_session(session: Session, pickled_task: bytes) -> Result | Exception:
    return _pool(session).run(pickled_task)


def end_session(session_id: str) -> None:
    """The closed pool stays, to turn away a task that is still on its way."""
    _pool(Session(session_id)).close()


def _pool(session: Session) -> WorkerPool:
    with _lock:
        if session.id not in _pools:
            for other in _pools.values():  # Its driver may have been killed.
                other.end_idle()
            environment = session.environment
            if session.slots:
                cores = session.job_cores or allocated_cores() or session.slots
                environment = thread_variables(cores // session.slots)
            _pools[session.id] = WorkerPool(environment, session.log_path)
        return _pools[session.id]

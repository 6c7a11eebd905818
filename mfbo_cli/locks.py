"""Locks that come free when their holder dies, also on file systems that have no `flock`."""

import errno
import time
from pathlib import Path

from filelock import BaseFileLock, FileLock, SoftFileLease, Timeout

LEASE_SECONDS = 30.0
_NO_FLOCK = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)


def acquired(path: Path, timeout: float = -1) -> BaseFileLock:
    """A held lock. Raises `Timeout` if a live process keeps it for `timeout` seconds."""
    try:
        return _flock(path, timeout)
    except OSError as error:
        if error.errno not in _NO_FLOCK:
            raise
    # The holder renews a lease. It can be taken over once it has been seen not to change.
    lease = SoftFileLease(_lease_path(path), lease_duration=LEASE_SECONDS)
    lease.acquire(timeout if timeout < 0 else timeout + 1.5 * LEASE_SECONDS, poll_interval=0.5)
    return lease


def is_held(path: Path) -> bool:
    try:
        _flock(path, 0.2).release()
        return False
    except Timeout:
        return True
    except OSError as error:
        if error.errno not in _NO_FLOCK:
            raise
    try:
        return time.time() - _lease_path(path).stat().st_mtime < LEASE_SECONDS
    except FileNotFoundError:
        return False


def _flock(path: Path, timeout: float) -> BaseFileLock:
    lock = FileLock(path, fallback_to_soft=False)
    lock.acquire(timeout)
    return lock


def _lease_path(path: Path) -> Path:
    return path.with_name(f"{path.name}.lease")

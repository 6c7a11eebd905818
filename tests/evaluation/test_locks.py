import errno
import re
import subprocess
import sys

import pytest
from filelock import Timeout

from mfbo_cli import locks

fcntl = pytest.importorskip("fcntl", reason="Windows has no flock to take away")

HOLDER = """
import errno, fcntl, os, pathlib
from mfbo_cli import locks
def refuse(*_): raise OSError(errno.ENOSYS, "no flock")
fcntl.flock, locks.LEASE_SECONDS = refuse, 1.0
lock = locks.acquired(pathlib.Path("lock"))
os._exit(0)
"""


@pytest.fixture(params=[errno.ENOSYS, errno.ENOLCK])
def no_flock(request, monkeypatch):
    def refuse(*_):
        raise OSError(request.param, "no flock")

    monkeypatch.setattr(fcntl, "flock", refuse)


def test_without_flock_a_run_works(mfbo, no_flock):
    folder = mfbo("simulate", "problem=branin", "sampler=lhs", "sampler.n=2").folder
    assert "done" in mfbo("status", folder).out
    mfbo("simulate", f"resume={folder}")


@pytest.mark.slow
def test_without_flock_a_lock_excludes_others(tmp_path, no_flock, monkeypatch):
    monkeypatch.setattr(locks, "LEASE_SECONDS", 3.0)
    lock = locks.acquired(tmp_path / "lock")
    assert locks.is_held(tmp_path / "lock")
    with pytest.raises(Timeout):
        locks.acquired(tmp_path / "lock", timeout=0)
    lock.release()
    assert not locks.is_held(tmp_path / "lock")


def test_without_flock_the_lock_of_a_holder_that_died_on_another_host_comes_free(
    tmp_path, no_flock, monkeypatch
):
    subprocess.run([sys.executable, "-c", HOLDER], cwd=tmp_path, check=True)
    lease = tmp_path / "lock.lease"
    text, changes = re.subn(r"(?m)^host=.*", "host=another", lease.read_text())
    assert changes == 1
    lease.write_text(text)
    monkeypatch.setattr(locks, "LEASE_SECONDS", 1.0)
    locks.acquired(tmp_path / "lock", timeout=30).release()
    assert not lease.exists()

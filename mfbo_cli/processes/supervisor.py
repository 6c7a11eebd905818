"""A small program that runs one command and lets no descendant of it survive.

It stands between a worker and a simulator, in a session of its own, so the tree is ended even if
the worker is killed outright. It reads its job on standard input. One more byte there stops the
job, and so does the end of that input. It answers with one line once the tree is gone. It starts
for every evaluation, so it imports little, and nothing from this package.
"""

import ctypes
import marshal
import os
import select
import signal
import sys
import time
from contextlib import suppress

_PR_SET_CHILD_SUBREAPER = 36
# A command that has all but finished when its worker dies may still leave a receipt.
_SECONDS_TO_FINISH = 0.5
# Between SIGTERM and SIGKILL, a solver can give back its licence.
_SECONDS_TO_TERMINATE = 2.0
_SECONDS_TO_DIE = 10.0


def main() -> None:
    if sys.platform == "linux":
        # Orphans become our children, and not those of init, whatever session they are in.
        ctypes.CDLL(None).prctl(_PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)
    signals, wakeup = os.pipe()
    os.set_blocking(wakeup, False)
    signal.set_wakeup_fd(wakeup, warn_on_full_buffer=False)
    for number in (signal.SIGCHLD, signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
        signal.signal(number, lambda *_: None)
    # The job comes with its length, so that a stop request behind it is left in the pipe.
    size = int(_read_exactly(10))
    job = marshal.loads(_read_exactly(size))
    sys.path.append(job["libraries"])
    if job["lock"] is not None:
        os.set_inheritable(job["lock"], False)
    try:
        child = _spawn(job)
    except OSError as error:
        _answer(f"errno {error.errno}")
        return
    status = None
    try:
        status = _wait(child, signals)
        if status == 0 and job["receipt"]:
            os.close(os.open(job["receipt"], os.O_CREAT | os.O_WRONLY, 0o666))
    finally:
        _end_tree(child)
        _answer(f"status {-signal.SIGTERM if status is None else status}")


def _read_exactly(size: int) -> bytes:
    data = b""
    while len(data) < size:
        data += os.read(0, size - len(data)) or sys.exit(1)
    return data


def _spawn(job: dict) -> int:
    log_flags = os.O_WRONLY | os.O_CREAT | os.O_APPEND
    streams = [
        os.open(job["stdin"], os.O_RDONLY),
        os.open(job["stdout"], log_flags, 0o666),
        os.open(job["stderr"], log_flags, 0o666),
    ]
    os.chdir(job["folder"])
    try:
        return os.posix_spawnp(
            job["arguments"][0],
            job["arguments"],
            job["environment"],
            file_actions=[(os.POSIX_SPAWN_DUP2, fd, target) for target, fd in enumerate(streams)],
            setpgroup=0,
            setsigmask=(),
            setsigdef=(signal.SIGPIPE, signal.SIGXFSZ),
        )
    finally:
        for descriptor in job["descriptors"]:
            os.close(descriptor)


def _wait(child: int, signals: int) -> int | None:
    """The command's exit status, or None if it has to be stopped."""
    deadline = None
    while True:
        while (reaped := os.waitpid(-1, os.WNOHANG))[0]:
            if reaped[0] == child:
                return os.waitstatus_to_exitcode(reaped[1])
        if deadline is None:
            ready = select.select([0, signals], [], [])[0]
        elif (left := deadline - time.monotonic()) > 0:
            ready = select.select([signals], [], [], left)[0]
        else:
            return None
        if 0 in ready:
            deadline = time.monotonic() + (0 if os.read(0, 1) else _SECONDS_TO_FINISH)
        if signals in ready and set(os.read(signals, 4096)) != {signal.SIGCHLD}:
            deadline = time.monotonic()


def _end_tree(group: int) -> None:
    if _reap_all() and not _signal_group(group, 0):
        return
    import psutil

    known: set[psutil.Process] = set()
    start = time.monotonic()
    while (waited := time.monotonic() - start) < _SECONDS_TO_DIE:
        descendants = set(psutil.Process().children(recursive=True))
        forced = waited > _SECONDS_TO_TERMINATE
        for process in known | descendants if forced else descendants - known:
            with suppress(psutil.Error):
                process.send_signal(signal.SIGKILL if forced else signal.SIGTERM)
        known |= descendants
        time.sleep(0.02)
        if _reap_all() and not any(process.is_running() for process in known):
            break
    _signal_group(group, signal.SIGKILL)


def _reap_all() -> bool:
    """True if no child is left."""
    try:
        while os.waitpid(-1, os.WNOHANG)[0]:
            pass
    except ChildProcessError:
        return True
    return False


def _signal_group(group: int, number: int) -> bool:
    try:
        os.killpg(group, number)
    except OSError:
        return False
    return True


def _answer(message: str) -> None:
    with suppress(BrokenPipeError):
        os.write(1, f"{message}\n".encode())


if __name__ == "__main__":
    main()

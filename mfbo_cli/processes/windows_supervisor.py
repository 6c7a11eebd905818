"""The supervisor for Windows. It is spoken to as `supervisor.py` is, and also imports little.

The command runs in a job object, which holds all its descendants however they were started. Windows
ends them when the job's last handle is closed, so they do not even outlive a kill of this program.
"""

import ctypes
import marshal
import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress

assert sys.platform == "win32"

_kernel = ctypes.WinDLL("kernel32", use_last_error=True)
_CREATE_SUSPENDED = 0x4
_PROCESS_ALL_ACCESS = 0x1F0FFF
# Kinds of a job's information, each with its size and the place of one field, in 32-bit words.
_LIMITS, _LIMITS_SIZE, _FLAGS = 9, 36, 4
_ACCOUNTS, _ACCOUNTS_SIZE, _ACTIVE_PROCESSES = 1, 12, 10
# Without the second, a crash would wait for someone to close its dialogue box.
_KILL_ON_JOB_CLOSE, _DIE_ON_UNHANDLED_EXCEPTION = 0x2000, 0x400

_SECONDS_TO_FINISH = 0.5
_SECONDS_TO_TERMINATE = 2.0
_SECONDS_TO_DIE = 10.0


def main() -> None:
    # A parent's wish to ignore Ctrl-C is inherited, and the command has to hear ours.
    _kernel.SetConsoleCtrlHandler(None, False)
    signal.signal(signal.SIGINT, lambda *_: None)
    requests = os.fdopen(os.dup(0), "rb")
    job = marshal.loads(requests.read(int(requests.read(10))))
    tree = _new_job_object()
    try:
        child = _spawn(job, tree)
    except OSError as error:
        _answer(f"errno {error.errno}")
        return
    is_over = threading.Event()

    def await_stop() -> None:
        time.sleep(0 if requests.read(1) else _SECONDS_TO_FINISH)

    def then_end(wait: Callable[[], object]) -> None:
        wait()
        is_over.set()

    for wait in (child.wait, await_stop):
        threading.Thread(target=then_end, args=[wait], daemon=True).start()
    is_over.wait()
    status = child.poll()
    try:
        if status == 0 and job["receipt"]:
            os.close(os.open(job["receipt"], os.O_CREAT | os.O_WRONLY))
    finally:
        _end_tree(tree)
        _answer(f"status {-signal.SIGTERM if status is None else status}")
    os._exit(0)  # An ordinary exit would wait for the read that is still pending.


def _checked(result: int) -> int:
    if not result:
        raise ctypes.WinError(ctypes.get_last_error())
    return result


def _new_job_object() -> int:
    tree = _checked(_kernel.CreateJobObjectW(None, None))
    limits = (ctypes.c_uint32 * _LIMITS_SIZE)()
    limits[_FLAGS] = _KILL_ON_JOB_CLOSE | _DIE_ON_UNHANDLED_EXCEPTION
    _checked(_kernel.SetInformationJobObject(tree, _LIMITS, limits, ctypes.sizeof(limits)))
    return tree


def _spawn(job: dict, tree: int) -> subprocess.Popen[bytes]:
    os.chdir(job["folder"])
    with ExitStack() as stack:
        for handle in job["descriptors"]:
            stack.callback(_kernel.CloseHandle, handle)
        logs = {
            name: stack.enter_context(open(name, "ab"))  # noqa: PTH123
            for name in {job["stdout"], job["stderr"]}
        }
        child = subprocess.Popen(
            job["arguments"],
            # Windows ignores the case of these names. Of two alike, the later is the study's.
            env={name.upper(): value for name, value in job["environment"].items()},
            stdin=stack.enter_context(open(job["stdin"], "rb")),  # noqa: PTH123
            stdout=logs[job["stdout"]],
            stderr=logs[job["stderr"]],
            startupinfo=subprocess.STARTUPINFO(lpAttributeList={"handle_list": job["descriptors"]}),
            # It must not start a process of its own before it is in the job.
            creationflags=_CREATE_SUSPENDED,
        )
    try:
        handle = _checked(_kernel.OpenProcess(_PROCESS_ALL_ACCESS, False, child.pid))
        _checked(_kernel.AssignProcessToJobObject(tree, handle))
    except OSError:
        child.kill()
        raise
    ctypes.WinDLL("ntdll").NtResumeProcess(handle)
    return child


def _end_tree(tree: int) -> None:
    # A process that has exited may be counted for a moment longer.
    if not _empties(tree, 0.05):
        # The console is ours alone. At Ctrl-C, a solver can give back its licence.
        _kernel.GenerateConsoleCtrlEvent(signal.CTRL_C_EVENT, 0)
        if not _empties(tree, _SECONDS_TO_TERMINATE):
            _kernel.TerminateJobObject(tree, 1)
            _empties(tree, _SECONDS_TO_DIE)


def _empties(tree: int, seconds: float) -> bool:
    accounts, deadline = (ctypes.c_uint32 * _ACCOUNTS_SIZE)(), time.monotonic() + seconds
    while time.monotonic() < deadline:
        size = ctypes.sizeof(accounts)
        _checked(_kernel.QueryInformationJobObject(tree, _ACCOUNTS, accounts, size, None))
        if not accounts[_ACTIVE_PROCESSES]:
            return True
        time.sleep(0.01)
    return False


def _answer(message: str) -> None:
    with suppress(OSError):
        os.write(1, f"{message}\n".encode())


if __name__ == "__main__":
    main()

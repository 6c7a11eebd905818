"""What differs between Windows and POSIX systems in processes, pipes, files and typed commands.

The rules of Windows' two shells are in `processes/`, as is the supervisor of each system.
"""

import ctypes
import errno
import hashlib
import os
import re
import select
import shlex
import signal
import subprocess
import sys
import threading
import time
import uuid
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path, PureWindowsPath
from typing import IO, Any, TypeVar

T = TypeVar("T")

IS_WINDOWS = sys.platform == "win32"
LEGACY_ENCODINGS = ("mbcs", "oem") if IS_WINDOWS else ()
"""What programs write that do not write UTF-8: the code pages of windows and of consoles."""

_BUSY_SECONDS = 3.0
_STOP_EVENT = "MFBO_STOP_EVENT"

if sys.platform == "win32":
    import msvcrt

    _kernel = ctypes.WinDLL("kernel32", use_last_error=True)
    _READ, _SHARE_ALL, _EXISTING, _FOR_EVER = ctypes.c_uint32(0x80000000), 7, 3, -1

    def _event(name: str) -> tuple[int, bool]:
        """A handle to the event of that name, and whether it is new. It ends with its handles."""
        handle = _kernel.CreateEventW(None, True, False, name)
        return handle, ctypes.get_last_error() == 0


def detached(shared: Sequence[int] = ()) -> dict[str, Any]:
    """`Popen`'s options for a child that Ctrl-C does not reach, and that inherits only `shared`."""
    if sys.platform == "win32":
        for handle in shared:
            os.set_handle_inheritable(handle, True)
        inherited = subprocess.STARTUPINFO(lpAttributeList={"handle_list": list(shared)})
        return {"creationflags": subprocess.CREATE_NO_WINDOW, "startupinfo": inherited}
    return {"start_new_session": True, "pass_fds": shared}


def shared_number(file: IO[bytes]) -> int:
    """The number by which a child process knows `file`."""
    if sys.platform == "win32":
        return msvcrt.get_osfhandle(file.fileno())
    return file.fileno()


def has_input(pipe: IO[bytes], seconds: float) -> bool:
    """Wait up to `seconds` for something to read, or for the pipe's end."""
    if sys.platform == "win32":  # A pipe cannot be waited for there.
        start = time.perf_counter()
        size = ctypes.c_uint32()
        peek = partial(
            _kernel.PeekNamedPipe, shared_number(pipe), None, 0, None, ctypes.byref(size)
        )
        while peek(None) and not size.value:
            if (waited := time.perf_counter() - start) >= seconds:
                return False
            time.sleep(min(max(waited / 8, 2e-4), 0.02))
        return True
    waiting = select.poll()
    waiting.register(pipe, select.POLLIN)
    return bool(waiting.poll(max(seconds, 0) * 1000))


@contextmanager
def locked(folder: Path) -> Iterator[int]:
    """Wait for `folder` to be free, and hold it. So does any child that inherits the number."""
    folder.mkdir(parents=True, exist_ok=True)
    if sys.platform == "win32":
        # An open folder or file would be in the way of the simulator, so a name stands for it.
        digest = hashlib.sha256(os.fsencode(os.path.normcase(folder.resolve()))).hexdigest()
        while not (event := _event(f"Global\\mfbo-{digest}"))[1]:
            _kernel.CloseHandle(event[0])
            time.sleep(0.05)
        number, close = event[0], _kernel.CloseHandle
    else:
        import fcntl

        number, close = os.open(folder, os.O_RDONLY), os.close
    try:
        if sys.platform != "win32":
            with suppress(OSError):  # Some network file systems cannot lock a folder.
                fcntl.flock(number, fcntl.LOCK_EX)
        yield number
    finally:
        close(number)


class Stopper:
    """Asks children to stop in good order. Windows has no SIGTERM, so they wait for an event."""

    def __init__(self) -> None:
        self.environment: dict[str, str] = {}
        if sys.platform == "win32":
            self.environment[_STOP_EVENT] = f"mfbo-{uuid.uuid4().hex}"
            self._event = subprocess.Handle(_event(self.environment[_STOP_EVENT])[0])

    def stop(self, processes: Iterable[subprocess.Popen[bytes]]) -> None:
        if sys.platform == "win32":
            _kernel.SetEvent(self._event)
        else:
            for process in processes:
                process.terminate()


def obey_stopper() -> None:
    """In a child that has a `Stopper`'s environment: turn its request into an interrupt."""
    if sys.platform == "win32" and _STOP_EVENT in os.environ:
        event, _ = _event(os.environ.pop(_STOP_EVENT))

        def wait() -> None:
            _kernel.WaitForSingleObject(event, _FOR_EVER)
            interrupt_self()

        threading.Thread(target=wait, daemon=True).start()


def interrupt_self() -> None:
    """As Ctrl-C does, from any thread. On Windows, `os.kill` would end the process outright."""
    if IS_WINDOWS:
        signal.raise_signal(signal.SIGINT)
    else:
        os.kill(os.getpid(), signal.SIGINT)


@contextmanager
def reader_may_leave(stream: IO[str]) -> Iterator[None]:
    """Write to `stream` in this block. If `head` or the terminal has gone, the text is dropped."""
    try:
        yield
        stream.flush()
    except OSError as error:
        if error.errno not in (errno.EPIPE, errno.EIO, errno.EINVAL):  # The last on Windows.
            raise
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def show_plainly(text: str) -> None:
    with reader_may_leave(sys.stdout):
        print(text)


def keep_appending(descriptor: int) -> None:
    """On Windows, an inherited file forgets that it was opened to be appended to."""
    if sys.platform == "win32":
        appending = msvcrt.open_osfhandle(msvcrt.get_osfhandle(os.dup(descriptor)), os.O_APPEND)
        os.dup2(appending, descriptor)


def open_unobtrusively(path: Path) -> IO[bytes]:
    """For reading, while another program stays free to rename or delete the file."""
    if sys.platform == "win32":
        handle = _kernel.CreateFileW(str(path), _READ, _SHARE_ALL, None, _EXISTING, 0, None)
        if handle == -1:
            raise ctypes.WinError(ctypes.get_last_error())
        return os.fdopen(msvcrt.open_osfhandle(handle, os.O_RDONLY), "rb")
    return path.open("rb")


def patiently(action: Callable[..., T], *arguments: Any) -> T:
    """Windows refuses a file that is open elsewhere, if only in a virus scanner. So try again."""
    deadline = time.monotonic() + _BUSY_SECONDS
    while IS_WINDOWS and time.monotonic() < deadline:
        with suppress(PermissionError):
            return action(*arguments)
        time.sleep(0.05)
    return action(*arguments)


def stored_path(text: str) -> Path:
    """A path that either system wrote down. One from the other system leads nowhere here."""
    if not IS_WINDOWS and re.match(r"[A-Za-z]:[\\/]|\\\\", text):
        return Path("/", PureWindowsPath(text).as_posix().lstrip("/"))
    return Path(text)


def split_command(line: str) -> list[str]:
    """At spaces, with quotes as in a shell. On Windows, a backslash is part of a path."""
    words = shlex.shlex(line, posix=True)
    words.whitespace_split, words.commenters = True, ""
    words.escape = "" if IS_WINDOWS else words.escape
    return list(words)


def typed(*words: object) -> str:
    """A command line as the user would type it. Double quotes suit both of Windows' shells."""
    if not IS_WINDOWS:
        return shlex.join(map(str, words))
    return " ".join(
        word if re.fullmatch(r"[\w+=:./\\-]+", word) else double_quoted(word)
        for word in map(str, words)
    )


def double_quoted(text: str) -> str:
    """One argument of a Windows program. With `""` for a quote, cmd.exe stays within quotes too."""
    return '"' + re.sub(r'(\\+)(?="|\Z)', r"\1\1", text).replace('"', '""') + '"'

"""Notes the files that a user's Python code really opens, through the interpreter's audit events.

`host.py` runs it under the user's own interpreter, so it imports nothing from this package.
"""

from __future__ import annotations

import hashlib
import importlib.util
import os
import re
import stat
import sys
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import islice
from pathlib import Path
from typing import Any

MAX_FILES = 1000

_PYTHON = (str(Path(os.__file__).parent) + os.sep, str(Path(__file__).parent.parent) + os.sep)
_NEVER_INPUTS = (*_PYTHON, "/proc/", "/sys/", "/dev/", "\\\\.\\")
_INSTALLED = ("/bin", "/sbin", "/usr", "/lib", "/lib64", "/etc", "/run", "~/.cache", "~/.config")
_INSTALLED_AT = ("XDG_CACHE_HOME", "SYSTEMROOT", "PROGRAMFILES", "PROGRAMFILES(X86)")
# Libraries run these to learn about the machine.
_HARMLESS = {"uname", "lscpu", "ldconfig", "sysctl", "fc-list", "nvidia-smi", "hostname", "sleep"}
_COMPILED_READERS = ("h5py", "netCDF4", "tables", "pyarrow.parquet", "polars", "cv2", "gmsh", "vtk")
# Time stamps can miss a quick edit, so a digest is kept only of a file that had been still so long.
_STILL_NANOSECONDS = 2 * 10**9
_CLOCK_TICK_NANOSECONDS = 10**7

_digests: dict[str, tuple[tuple[int, ...], str]] = {}
_watches: list[tuple[Watch, set[threading.Thread]]] = []
_hook = threading.local()
_is_hooked = False


def content_digest(path: str) -> str | None:
    """Of a file's bytes or a folder's names. None if there is nothing to read."""
    try:
        status, now, digest = Path(path).stat(), time.time_ns(), hashlib.sha256()
        stamp = status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns
        if _digests.get(path, (None,))[0] == stamp:
            return _digests[path][1]
        if stat.S_ISDIR(status.st_mode):
            names = [entry.name for entry in Path(path).iterdir() if not _is_by_product(entry.name)]
            digest.update(ascii(sorted(names)).encode())
        elif stat.S_ISREG(status.st_mode):
            with Path(path).open("rb") as file:
                for block in iter(lambda: file.read(2**20), b""):
                    digest.update(block)
    except (OSError, ValueError):
        return None
    if now - max(stamp[2:]) > _STILL_NANOSECONDS:
        _digests[path] = stamp, digest.hexdigest()
    return digest.hexdigest()


class Watch:
    """What one simulator has read in this process.

    It may remember a file, so what any call has read counts for all later ones. The `named` files
    are those that compiled code might read unseen: they are only checked for changes.
    """

    def __init__(self, directory: str, named: Iterable[str] = ()) -> None:
        self._study = directory + os.sep
        places = (*_INSTALLED, sys.prefix, sys.base_prefix, *map(os.environ.get, _INSTALLED_AT))
        self._installed = tuple(str(Path(os.path.expanduser(p))) + os.sep for p in places if p)  # noqa: PTH111
        self._named = {path: content_digest(path) for path in named}
        self._read: dict[str, str | None] = {}
        self._inherited: dict[str, str | None] = {}
        self._opened: set[str] = set()
        self._made: set[str] = set()
        self._changed: set[str] = set()
        self._rewritten: set[str] = set()
        self._scratch: set[Path] = set()
        self._began = 0
        self._has_started_program = False
        self.unseen = None if hasattr(sys, "addaudithook") else "its Python is older than 3.8"

    def inherit(self, earlier: Watch) -> None:
        """For a simulator that remembers what it read in another run, unless it reads it again."""
        self._inherited = {**earlier._inherited, **earlier._read}
        self.unseen = earlier.unseen

    @contextmanager
    def watching(self, folder: str | None = None) -> Iterator[None]:
        """What lies in the evaluation's own `folder`, or in one that it makes, is no input."""
        global _is_hooked
        if not _is_hooked and hasattr(sys, "addaudithook"):
            _is_hooked = True
            sys.addaudithook(_on_event)
        self._scratch |= {Path(folder).resolve()} if folder else set()
        self._opened = set()
        self._began = time.time_ns() - _CLOCK_TICK_NANOSECONDS
        bystanders = {t for t in threading.enumerate() if not t.name.startswith("ThreadPool")}
        entry = self, bystanders - {threading.current_thread()}
        _watches.append(entry)
        try:
            yield
        finally:
            _watches.remove(entry)

    def report(self) -> dict[str, Any]:
        """As JSON data. `opened` are those of the `files` that the last call read itself."""
        files = {**self._inherited, **self._read}
        for path, digest in {**self._named, **files}.items():
            if content_digest(path) != digest:
                self._changed.add(path)
        readers = [name for name in _COMPILED_READERS if name in sys.modules]
        return {
            "files": files,
            "opened": sorted(self._opened),
            "changed": sorted(self._changed),
            "rewritten": sorted(self._rewritten),
            "unseen": self.unseen or (f"{readers[0]} may read files for it" if readers else None),
        }

    def on_open(self, name: Any, mode: Any, flags: int) -> None:
        callers = [Path(file).name for file in islice(_callers(), 3)]
        if isinstance(name, int):
            # This pipe is the only sign of a process that multiprocessing or joblib spawns.
            if any(caller.startswith("popen_") for caller in callers):
                self.on_fork()
        elif flags & (os.O_TRUNC | os.O_EXCL):
            self.on_write(name)
        elif flags & os.O_WRONLY:
            self.on_write(name, is_whole=False)
        elif "linecache.py" not in callers:  # It reads code only to show a warning.
            self.on_read(name)
            if flags & os.O_RDWR:
                self.on_write(name, is_whole=False)

    def on_read(self, name: Any, *_: Any) -> None:
        path = self._input(name)
        if path is None or path in self._rewritten or self._is_own_product(path):
            return
        if len(self._read) >= MAX_FILES and path not in self._read:
            self.unseen = self.unseen or f"it reads more than {MAX_FILES} files"
            return
        digest = content_digest(path)
        self._opened.add(path)
        self._inherited.pop(path, None)
        if self._read.setdefault(path, self._named.get(path, digest)) != digest:
            self._changed.add(path)

    def on_write(self, name: Any, *_: Any, is_whole: bool = True) -> None:
        if (path := self._input(name)) is None:
            return
        self._named.pop(path, None)
        self._inherited.pop(path, None)
        if self._read.pop(path, None) is not None:
            self._rewritten.add(path)
        elif is_whole and not Path(path).is_dir():
            self._made.add(path)

    def on_remove(self, name: Any, descriptor: int | None) -> None:
        if descriptor in (None, -1):  # Else the name is relative to a folder that we cannot tell.
            self.on_write(name)

    def on_new_folder(self, name: Any, *_: Any) -> None:
        if not os.path.lexists(name):
            self._scratch.add(Path(os.fsdecode(name)).resolve())

    def on_rename(self, source: Any, target: Any, *_: Any) -> None:
        self.on_read(source)
        self.on_write(source)
        self.on_write(target)

    def on_list(self, name: Any) -> None:
        if not _is_importing():
            self.on_read(name or ".")

    def on_library(self, name: Any) -> None:
        if name and os.path.dirname(os.fsdecode(name)):  # noqa: PTH120
            self.on_read(name)

    def on_program(self, *command: Any) -> None:
        parts = [
            w for part in command for w in (part if isinstance(part, (list, tuple)) else [part])
        ]
        texts = [os.fsdecode(part) for part in parts if isinstance(part, (str, bytes, os.PathLike))]
        line = " ".join(texts)
        # On Windows the command is one line, and `platform` runs `ver` in a shell.
        if Path(texts[0]).name in _HARMLESS or line.endswith(' /c "ver"') or _is_importing():
            return
        for word in {*texts, *line.split('"'), *re.split(r"""[\s"'=<>|;&]+""", line)}:
            if os.path.isfile(word):  # noqa: PTH113
                self.on_read(word)
        self._has_started_program = True
        self.unseen = self.unseen or "it starts a program, which may read any file"

    def on_fork(self) -> None:
        self.on_program("python")

    def _input(self, name: Any) -> str | None:
        """The file's path, unless it is part of the machine or lies in a scratch folder."""
        if isinstance(name, int):
            return None
        path = os.path.abspath(os.fsdecode(name))  # noqa: PTH100
        if "-packages" + os.sep in path or path.startswith(_NEVER_INPUTS):
            return None
        if path.startswith(self._installed) and not path.startswith(self._study):
            return None
        real = Path(path).resolve()
        is_scratch = "__pycache__" in path or not self._scratch.isdisjoint([real, *real.parents])
        return None if is_scratch else path

    def _is_own_product(self, path: str) -> bool:
        if self._has_started_program and path not in self._read:
            with suppress(OSError):
                if Path(path).stat().st_mtime_ns >= self._began:
                    self.on_write(path)
        return path in self._made


_EVENTS: dict[str, Any] = {
    "open": Watch.on_open,
    "sqlite3.connect": Watch.on_read,
    "ctypes.dlopen": Watch.on_library,
    "os.rename": Watch.on_rename,
    "os.remove": Watch.on_remove,
    "os.mkdir": Watch.on_new_folder,
    "os.link": Watch.on_read,
    **dict.fromkeys(("os.listdir", "os.scandir"), Watch.on_list),
    **dict.fromkeys(("os.fork", "os.forkpty"), Watch.on_fork),
    **dict.fromkeys(
        ("subprocess.Popen", "os.system", "os.posix_spawn", "os.spawn"), Watch.on_program
    ),
}


def _on_event(event: str, arguments: tuple[Any, ...]) -> None:
    if not _watches or event not in _EVENTS or getattr(_hook, "is_busy", False):
        return
    _hook.is_busy = True
    try:
        if event == "open" and str(arguments[0]).endswith(".pyc") and arguments[1] == "r":
            with suppress(ValueError):  # Where there is bytecode, a module's source is not opened.
                arguments = importlib.util.source_from_cache(arguments[0]), *arguments[1:]
        for watch, bystanders in list(_watches):
            try:
                if threading.current_thread() not in bystanders:
                    _EVENTS[event](watch, *arguments)
            except Exception as error:  # It would be raised in the user's own call.
                watch.unseen = watch.unseen or f"its {event} could not be followed ({error})"
    finally:
        _hook.is_busy = False


def _callers() -> Iterator[str]:
    """The files of the calls that led to an event, from the innermost."""
    frame: Any = sys._getframe()
    while frame:
        if frame.f_globals is not globals():
            yield frame.f_code.co_filename
        frame = frame.f_back


def _is_importing() -> bool:
    """Whether the event is Python's search for a module, or a library's setting itself up."""
    for file in _callers():
        if "importlib" in file:
            return True
        if not (file.startswith(("<frozen", _PYTHON[0])) or "-packages" in file):
            break
    return False


def _is_by_product(name: str) -> bool:
    return name.startswith(".") or name.endswith(".log") or name in ("__pycache__", "outputs")

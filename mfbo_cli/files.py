"""Files that are either whole or absent, whenever the process dies."""

import errno
import json
import logging
import os
import shutil
import stat
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TextIO

from mfbo_cli.system import IS_WINDOWS, patiently

log = logging.getLogger(__name__)

STORAGE_ERRORS = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


@contextmanager
def replacing(path: Path, errors: str = "strict", *, may_wait: bool = False) -> Iterator[TextIO]:
    """A UTF-8 file that takes the place of `path` once the block has ended without an error.

    One that `may_wait` is kept beside a file that another program holds: see `latest`.
    """
    # A unique name, because jobs on several machines may write the same file at once.
    draft = path.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("w", encoding="utf-8", errors=errors, newline="") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if may_wait and IS_WINDOWS:
            _replace_or_wait(draft, path)
        else:
            patiently(draft.replace, path)
    finally:
        draft.unlink(missing_ok=True)


def latest(path: Path) -> Path:
    """`path`, or the newer version that could not take its place."""
    with suppress(FileNotFoundError):
        if _waiting(path).stat().st_mtime_ns >= path.stat().st_mtime_ns:
            return _waiting(path)
    return path


def _waiting(path: Path) -> Path:
    return path.with_name(f"{path.stem}.new{path.suffix}")


def _replace_or_wait(draft: Path, path: Path) -> None:
    waiting = _waiting(path)
    try:
        if waiting.exists():  # It was held last time too, and patience would only slow the run.
            draft.replace(path)
        else:
            patiently(draft.replace, path)
    except PermissionError:
        try:
            draft.replace(waiting)
            log.warning("%s is open in another program, so see %s for now.", path, waiting.name)
        except PermissionError:
            log.warning("%s and %s are open in another program, and out of date.", path, waiting)
    else:
        with suppress(OSError):
            waiting.unlink()


def remove(path: Path) -> None:
    """A file, a link or a whole folder, if it is there, and even if it is read-only."""
    is_folder = path.is_dir() and not path.is_symlink()
    if IS_WINDOWS:
        for file in path.rglob("*") if is_folder else [path]:
            with suppress(OSError):
                if not file.is_symlink():
                    file.chmod(stat.S_IWRITE)
    with suppress(FileNotFoundError):
        patiently(shutil.rmtree if is_folder else os.unlink, path)


def write_atomically(path: Path, text: str) -> None:
    with replacing(path) as file:
        file.write(text)


def write_json(path: Path, data: Any) -> None:
    write_atomically(path, json.dumps(data, indent=2, ensure_ascii=False) + "\n")


def user_cache() -> Path:
    """The folder for what all of this user's studies share."""
    # Unlike Path.home(), expanduser copes with an account that has no home.
    home = os.path.expanduser("~")  # noqa: PTH111
    return Path(os.environ.get("XDG_CACHE_HOME") or Path(home, ".cache"), "mfbo")

"""The files that determine a simulator's results, and whether they are still as they were."""

import ast
import hashlib
import os
import re
import sys
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from fnmatch import fnmatch
from pathlib import Path

from mfbo_cli.errors import InputError, RunError
from mfbo_cli.system import IS_WINDOWS

SCRIPT_SUFFIXES: tuple[str, ...] = (
    *(".py", ".sh", ".bash", ".m", ".jl", ".r", ".pl", ".rb", ".js", ".tcl", ".lua"),
)
# Elsewhere they are never run, and would only change the keys of results that are cached.
SCRIPT_SUFFIXES += (".bat", ".cmd", ".ps1", ".vbs") if IS_WINDOWS else ()

_SCRIPT_NAME = re.compile(
    rf"[\w.][\w./-]{{0,200}}(?:{'|'.join(map(re.escape, SCRIPT_SUFFIXES))})\b", re.IGNORECASE
)
_COMPILED = "pyd" if IS_WINDOWS else "so"
_NEVER_SOURCES = ("__pycache__", "outputs", "multirun")
_FILES_OF_A_RUN = ("manifest.json", "config.yaml", "run.log")
# Nodes of a cluster may have different builds of what is installed here.
_SYSTEM_FOLDERS = ("/bin/", "/sbin/", "/usr/")
# Time stamps can miss a quick edit, so they are trusted only where hashing would be slow.
_ALWAYS_HASHED_BYTES = 2**20
_SEARCHED_BYTES = 8 * 2**20


@dataclass(frozen=True)
class _Source:
    path: Path
    stamp: tuple[int, int, int]
    digest: str

    @classmethod
    def read(cls, path: Path) -> "_Source":
        stamp = _stamp(path)
        with path.open("rb") as file:
            return cls(path, stamp, hashlib.file_digest(file, "sha256").hexdigest())

    def is_unchanged(self) -> bool:
        try:
            if self.stamp[0] > _ALWAYS_HASHED_BYTES and _stamp(self.path) == self.stamp:
                return True
            return _Source.read(self.path).digest == self.digest
        except FileNotFoundError:
            return False


class Sources:
    """The contents of some files when the study started. `digest` does not say where it lies."""

    def __init__(self, paths: Iterable[Path], directory: Path) -> None:
        self._directory = directory
        try:
            self._sources = [_Source.read(path) for path in sorted(set(paths))]
        except OSError as error:
            raise InputError(f"Cannot read {error.filename}: {error.strerror}.") from None
        listing = sorted((self._label(source.path), source.digest) for source in self._sources)
        self.digest = hashlib.sha256(ascii(listing).encode()).hexdigest()
        for source in self._sources:
            _drop_older_bytecode(source.path)

    @property
    def paths(self) -> set[Path]:
        return {source.path for source in self._sources}

    def changed(self) -> Iterator[Path]:
        for source in self._sources:
            ours = source.path.is_relative_to(self._directory)
            installed = not ours and str(source.path).startswith(_SYSTEM_FOLDERS)
            if not installed and not source.is_unchanged():
                yield source.path

    def verify(self) -> None:
        """Stop the run, rather than mix the results of two versions of the simulator."""
        for path in self.changed():
            raise RunError(
                f"{path} has changed or gone since the run started, so new results "
                "would not match the earlier ones. Restore it and resume, or start a new run. "
                "If the simulator itself writes this file, list it in problem.untracked."
            )

    def mention(self, name: str) -> bool:
        """Whether one of the files, be it a script or a compiled program, holds `name`."""
        for source in self._sources:
            with suppress(OSError), source.path.open("rb") as file:
                if name.encode() in file.read(_SEARCHED_BYTES):
                    return True
        return False

    def _label(self, path: Path) -> str:
        inside = path.is_relative_to(self._directory)
        return path.relative_to(self._directory).as_posix() if inside else path.name


def absolute(name: str | Path, directory: Path) -> Path:
    """Without `..`, but with links kept: a virtual environment's python is one."""
    return Path(os.path.normpath(directory / os.path.expanduser(name)))  # noqa: PTH111


def is_file(path: Path) -> bool:
    """Also for text that is too long or too odd to be a path."""
    return os.path.isfile(path)  # noqa: PTH113


def matching(pattern: str, directory: Path, key: str) -> list[Path]:
    """The files and folders that a config entry names, directly or with wildcards."""
    path = absolute(pattern, directory)
    if path.exists():
        return [path]
    base = directory if path.is_relative_to(directory) else Path(path.anchor)
    try:
        found = [
            entry
            for entry in sorted(base.glob(str(path.relative_to(base))))
            if not any(map(_is_hidden_or_written, entry.relative_to(base).parts))
            or base != directory
        ]
    except ValueError as error:
        raise InputError(f"{key}: '{pattern}' is not a usable pattern. {error}.") from None
    if not found:
        raise InputError(f"{key}: there is no {path}. Paths are relative to the study file.")
    return found


def files_under(path: Path, empty_folders: bool = False) -> Iterator[Path]:
    """The file itself, or those of a folder, less hidden files and the folders that we write."""
    if not path.is_dir():
        yield path
        return
    visible = [entry for entry in sorted(path.iterdir()) if not _is_hidden_or_written(entry.name)]
    if empty_folders and not visible:
        yield path
    for entry in visible:
        looping = entry.is_symlink() and path.resolve().is_relative_to(entry.resolve())
        if not (looping or all(is_file(entry / name) for name in _FILES_OF_A_RUN)):
            yield from files_under(entry, empty_folders)


def _texts_in(value: object) -> list[str]:
    if isinstance(value, Mapping):
        value = list(value.values())
    if isinstance(value, list | tuple):
        return [text for item in value for text in _texts_in(item)]
    return [value] if isinstance(value, str) else []


def is_log(path: Path) -> bool:
    """A file that the simulator plainly writes, and does not read."""
    return path.suffix == ".log" or path.name in ("log", "log.txt", "calls", "calls.txt")


def named_files(values: object, directory: Path) -> list[Path]:
    """The files, logs aside, that any text among `values` names."""
    paths = (absolute(text, directory) for text in _texts_in(values))
    return [path for path in paths if is_file(path) and not is_log(path)]


def tracked_by(patterns: Iterable[str], directory: Path) -> list[Path]:
    """The files of `problem.tracked`."""
    tops = (top for pattern in patterns for top in matching(pattern, directory, "problem.tracked"))
    return [path for top in tops for path in files_under(top)]


def without_untracked(paths: Iterable[Path], names: Iterable[str], directory: Path) -> list[Path]:
    """`names` are the files, folders and name patterns of `problem.untracked`."""
    skipped = [(name, absolute(name, directory)) for name in names]
    return [
        path
        for path in paths
        if not any(path.is_relative_to(top) or fnmatch(path.name, name) for name, top in skipped)
    ]


def with_local_code(paths: Iterable[Path], roots: Sequence[Path]) -> set[Path]:
    """`paths`, the modules that they import from beside them or `roots`, and scripts they name."""
    found: set[Path] = set()
    waiting = list(paths)
    while waiting:
        path = waiting.pop()
        if path not in found:
            found.add(path)
            waiting += code_used_by(path, _script_text(path), roots)
    return found


def code_used_by(path: Path, text: str, roots: Sequence[Path]) -> list[Path]:
    folders = list(dict.fromkeys([path.parent, *roots]))
    # In a batch file, %~dp0 stands for its own folder.
    names = set(_SCRIPT_NAME.findall(re.sub(r"(?i)%~dp0", " ", text).replace(os.sep, "/")))
    named = [absolute(name, folder) for name in names for folder in folders]
    named += [path.parent / Path(name).name for name in names]  # As in "$HERE/post.py".
    used = [script for script in named if is_file(script)]
    for module, depth in _imports(text):
        if depth:
            used += module_files(module, path.parents[depth - 1 : depth])
        elif local := module_files(module, folders):
            used += local
        elif "sys.path" in text and module.partition(".")[0] not in sys.stdlib_module_names:
            used += module_files(module, _quoted_folders(text, folders))
    return used


def module_files(module: str, roots: Iterable[Path]) -> list[Path]:
    """The files that importing `module` would run, in any of `roots`."""
    candidates = []
    for folder in roots:
        for part in module.split("."):
            candidates += [folder / f"{part}.py", folder / part / "__init__.py"]
            for pattern in (f"{part}.{_COMPILED}", f"{part}.*.{_COMPILED}") if part else ():
                candidates += folder.glob(pattern)
            folder = folder / part
    return [path for path in candidates if is_file(path)]


def python_path(environment: dict[str, str]) -> list[Path]:
    entries = environment.get("PYTHONPATH", os.environ.get("PYTHONPATH", "")).split(os.pathsep)
    return [Path(entry).absolute() for entry in entries if entry]


def _is_hidden_or_written(name: str) -> bool:
    return name.startswith(".") or name in _NEVER_SOURCES


def _quoted_folders(text: str, folders: Sequence[Path]) -> list[Path]:
    """Where a script that extends `sys.path` may be pointing it."""
    names = {"..", *re.findall(r"""["']([\w./~ -]{1,200})["']""", text)}
    bases = [*folders, folders[0].parent]
    candidates = {absolute(name, base) for name in names for base in bases}
    return [folder for folder in candidates if os.path.isdir(folder)]  # noqa: PTH112


def _script_text(path: Path) -> str:
    with suppress(OSError), path.open("rb") as file:
        if path.suffix.lower() in SCRIPT_SUFFIXES or file.read(2) == b"#!":
            file.seek(0)
            return file.read(_SEARCHED_BYTES).decode("utf-8-sig", errors="replace")
    return ""


def _imports(text: str) -> Iterator[tuple[str, int]]:
    """Module names with their number of leading dots.

    Statements are parsed one by one, so that a template or a script for another version of Python
    still gives up its imports.
    """
    statement = r"(?:^|[;:])[ \t]*((?:from[ \t]+[\w.]+[ \t]+)?import\b[ \t]*(?:\([^)]*\)|[^\n;]+))"
    for source in re.findall(statement, re.sub(r"\\\r?\n", " ", text), re.MULTILINE):
        try:
            with warnings.catch_warnings(action="ignore"):
                node = ast.parse(source.strip()).body[0]
        except (SyntaxError, ValueError):
            continue
        if isinstance(node, ast.Import):
            yield from ((alias.name, 0) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            for alias in node.names:
                parts = [part for part in (node.module, alias.name) if part and part != "*"]
                yield ".".join(parts), node.level
    for name in re.findall(r"""(?:import_module|__import__)\(\s*["'](\w[\w.]*)["']""", text):
        yield name, 0


def _stamp(path: Path) -> tuple[int, int, int]:
    status = path.stat()
    return status.st_size, status.st_mtime_ns, status.st_ctime_ns


def _drop_older_bytecode(path: Path) -> None:
    """Python trusts bytecode by the source's size and second, and so can miss a quick edit."""
    if path.suffix == ".py":
        with suppress(OSError):
            for compiled in (path.parent / "__pycache__").glob(f"{path.stem}.*.pyc"):
                # Windows does not record when a file last changed, if its date was set back.
                if IS_WINDOWS or compiled.stat().st_mtime_ns <= path.stat().st_ctime_ns:
                    compiled.unlink()

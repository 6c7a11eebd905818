"""Imports what a `_target_` names, from an installed package or from beside the study file."""

import hashlib
import importlib
import importlib.util
import pkgutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import reduce
from pathlib import Path
from types import ModuleType
from typing import Any

from mfbo_cli.errors import InputError, one_line, suggest

_loaded: dict[tuple[Path, bytes], ModuleType] = {}


def import_target(target: str, directory: Path | None, key: str) -> Any:
    """`target` is `module.Name`, `module:Name` or `file.py:Name`. `key` names it in errors."""
    try:
        with _searching(directory):
            return _find(target, directory or Path())
    except InputError as error:
        raise InputError(f"{key}: {error}") from None
    except (Exception, SystemExit) as error:
        raise InputError(
            f"{key}: cannot import {target}. {one_line(error)}. Name a class of an installed "
            "package, or of a Python file beside the study file, as in module.Class."
        ) from error


def _find(target: str, directory: Path) -> Any:
    source, _, name = target.rpartition(":" if ":" in target else ".")
    if not source or not name:
        raise InputError(f"'{target}' must name a module too, as in module.Class or file.py:Class.")
    if source.endswith(".py"):
        owner = _load_file(directory / Path(source).expanduser())
    elif (file := directory / f"{source.partition('.')[0]}.py").is_file():
        owner = reduce(getattr, source.split(".")[1:], _load_file(file))
    else:
        owner = pkgutil.resolve_name(source)
    for part in name.split("."):
        if not hasattr(owner, part):
            public = [known for known in dir(owner) if not known.startswith("_")]
            raise InputError(f"{source} has no '{part}'. {suggest(part, public)}")
        owner = getattr(owner, part)
    return owner


def _load_file(file: Path) -> ModuleType:
    """The file as it is now, even if it was edited, or another study has one of its name."""
    if not file.is_file():
        raise InputError(f"there is no Python file {file}. Paths are relative to the study file.")
    file, source = file.resolve(), file.read_bytes()
    if (file, source) not in _loaded:
        # Under its own name it could hide an installed module, or be hidden by one.
        name = f"{file.stem}_{hashlib.sha256(source).hexdigest()[:12]}"
        spec = importlib.util.spec_from_file_location(name, file)
        assert spec is not None
        module = sys.modules[name] = importlib.util.module_from_spec(spec)
        with _searching(file.parent):
            exec(compile(source, file, "exec"), vars(module))
        _loaded[file, source] = module
    return _loaded[file, source]


@contextmanager
def _searching(directory: Path | None) -> Iterator[None]:
    """Lets a user's module import its neighbours. They come last, and so hide nothing."""
    added = [str(directory)] if directory and str(directory) not in sys.path else []
    sys.path.extend(added)
    importlib.invalidate_caches()
    try:
        yield
    finally:
        for entry in added:
            sys.path.remove(entry)

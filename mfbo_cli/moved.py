"""Keeps released import paths working after their code has moved or been renamed.

A package lists what has left it in `MOVED`, a mapping in its `__init__.py`:

    "old_module": "package.new_module"          the old path gives the very same module
    "module:OldName": "package.module:NewName"  `module` is today's name of the one that had it
"""

import importlib
import sys
import warnings
from collections.abc import Mapping, Sequence
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import ModuleType
from typing import Any

_ROOT = "mfbo_cli."


def _follow(old: str, successor: str) -> Any:
    new = _ROOT + successor.replace(":", ".")
    warnings.warn(f"{old} is now {new}.", DeprecationWarning, stacklevel=3)
    module, _, name = successor.partition(":")
    found = importlib.import_module(_ROOT + module)
    return getattr(found, name) if name else found


class _Alias:
    """Loads a module by putting its successor in its place."""

    def __init__(self, successor: str) -> None:
        self._successor = successor

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = _follow(module.__name__, self._successor)


class _WithOldNames(SourceFileLoader):
    """Loads a module that also answers to the names which it has lost."""

    successors: Mapping[str, str]

    def exec_module(self, module: ModuleType) -> None:
        def old_name(name: str) -> Any:
            if name not in self.successors:
                raise AttributeError(f"module '{module.__name__}' has no attribute '{name}'")
            return _follow(f"{module.__name__}.{name}", self.successors[name])

        vars(module)["__getattr__"] = old_name
        super().exec_module(module)


class Finder:
    """An import hook. It leaves alone every module that no `MOVED` mentions."""

    @staticmethod
    def find_spec(
        name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        package, _, stem = name.rpartition(".")
        if not package.startswith(_ROOT):
            return None
        moved = vars(sys.modules[package]).get("MOVED", {})
        if stem in moved:
            return ModuleSpec(name, _Alias(moved[stem]))  # type: ignore[arg-type]
        lost = {old.partition(":")[2]: moved[old] for old in moved if old.startswith(f"{stem}:")}
        if lost and (spec := PathFinder.find_spec(name, path)) and spec.origin:
            spec.loader = loader = _WithOldNames(name, spec.origin)
            loader.successors = lost
            return spec
        return None

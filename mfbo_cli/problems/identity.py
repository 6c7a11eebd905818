"""What a live callable is: digests of its code and of every value that the code can reach.

Its file would not do. A cell has none, a loaded module need not match its file any more, and a
caller may have changed a global since.
"""

import copyreg
import dis
import hashlib
import importlib.util
import inspect
import logging
import os
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from numbers import Number
from pathlib import Path, PurePath
from types import BuiltinFunctionType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any

from mfbo_cli.processes.tracked_files import Sources, is_file, is_log, with_local_code

_MAX_VALUES = 200_000
_MAX_NESTING = 100
_LIBRARIES = (sysconfig.get_path("stdlib"), str(Path(__file__).parent.parent) + os.sep)
_UNFOLLOWABLE = {"eval", "exec", "globals", "input", "__import__"}
_CONSTANTS = (Number, str, bytes, PurePath, range, type(None), type(...))


@dataclass(frozen=True)
class Identity:
    """`code` covers the code, and the numbers and text that it only reads.

    `state` also covers what may change as it runs: lists, arrays, counters and files. `doubt` says
    why equal digests need not mean equal results. `modules` are the user's own that it uses, and
    `files` those that it names. It `remembers` if a `functools.cache` already holds results.
    """

    code: str
    state: str
    doubt: str | None
    modules: tuple[ModuleType, ...]
    files: frozenset[Path] = frozenset()
    remembers: bool = False


def identify(simulator: object, first_home: Path | None = None) -> Identity:
    """With `first_home`, paths count as they would if the current folder were still that one."""
    # Which names the code assigns to is known only when all of it has been seen.
    assigned: set[tuple[str, str]] = set()
    _Walk(simulator, assigned, None)
    return _Walk(simulator, assigned, first_home).identity()


class _Walk:
    """A `firm` value is part of the code. Whatever a mutable container holds is only state."""

    def __init__(
        self, simulator: Any, assigned: set[tuple[str, str]], first_home: Path | None
    ) -> None:
        self._assigned, self._first_home, self._remembers = assigned, first_home, False
        self._code, self._state = hashlib.sha256(), hashlib.sha256()
        self._seen: dict[tuple[int, bool], tuple[int, object]] = {}
        self._modules: dict[str, ModuleType] = {}
        self._texts: set[str] = set()
        self._first_doubt: str | None = None
        self._values = self._nesting = 0
        inner = simulator
        while isinstance(inner, partial):
            inner = inner.func
        is_function = isinstance(inner, FunctionType)
        # Even if it is installed, its module's globals may have been changed.
        self._home = inner.__module__ if is_function else None
        if is_function and inner.__closure__ and "<locals>" in inner.__qualname__:
            self._doubt("it is a closure")
        self._add(simulator, firm=True)

    def identity(self) -> Identity:
        homes = [getattr(module, "__file__", None) for module in self._modules.values()]
        folders = [Path.cwd(), *(Path(home).parent for home in homes if home)]
        named = {folder / text for folder in folders for text in self._texts}
        files = [path for path in named if is_file(path) and not is_log(path)]
        used = frozenset(with_local_code(files, folders))
        self._feed(Sources(used, Path.cwd()).digest, firm=False)
        self._feed([(n, os.environ[n]) for n in sorted(self._texts & {*os.environ})], firm=False)
        code, state = self._code.hexdigest()[:32], self._state.hexdigest()[:32]
        modules = (*self._modules.values(),)
        return Identity(code, state, self._first_doubt, modules, used, self._remembers)

    def _as_at_first(self, value: Any) -> Any:
        here = str(Path.cwd()) if self._first_home and isinstance(value, str | PurePath) else None
        if here and f"{value}{os.sep}".startswith(here + os.sep):
            return type(value)(f"{self._first_home}{str(value)[len(here) :]}")
        return value

    def _doubt(self, reason: str) -> None:
        self._first_doubt = self._first_doubt or reason

    def _feed(self, value: object, firm: bool) -> None:
        data = value if isinstance(value, bytes) else ascii(value).encode()
        for digest in (self._code, self._state) if firm else (self._state,):
            digest.update(b"%d:" % len(data))
            digest.update(data)

    def _add(self, value: Any, firm: bool) -> None:
        self._values += 1
        if (self._values > _MAX_VALUES and not firm) or self._nesting > _MAX_NESTING:
            self._doubt("it uses too many objects to compare")
        elif isinstance(value, _CONSTANTS):
            self._feed(type(value).__name__, firm)
            self._feed(self._as_at_first(value), firm)
            if isinstance(value, str | PurePath) and len(str(value)) < 500:
                self._texts.add(str(value))
        else:
            self._nesting += 1
            try:
                self._add_compound(value, firm)
            except Exception:  # Pickling refuses a lock or a connection, each in its own way.
                self._doubt(f"it uses a {type(value).__name__}, which cannot be compared")
            self._nesting -= 1

    def _add_compound(self, value: Any, firm: bool) -> None:
        if type(value) in (tuple, frozenset):
            self._add_items(value, firm)
        elif (id(value), firm) in self._seen:
            self._feed(("as before", self._seen[id(value), firm][0]), firm=False)
        else:
            # Holding the value keeps its id from being used again.
            self._seen[id(value), firm] = len(self._seen), value
            self._add_new(value, firm)

    def _add_new(self, value: Any, firm: bool) -> None:
        if type(value) in (list, set, dict):
            self._add_items(value, firm=False)
        elif isinstance(value, FunctionType):
            self._add_function(value, firm)
        elif isinstance(value, MethodType):
            self._add((value.__self__, value.__func__), firm)
        elif isinstance(value, BuiltinFunctionType):
            self._add((value.__name__, value.__self__), firm)
        elif isinstance(value, partial):
            self._add((value.func, value.args, *sorted(value.keywords.items())), firm)
        elif isinstance(value, staticmethod | classmethod):
            self._add(value.__func__, firm)
        elif isinstance(value, property):
            self._add((value.fget, value.fset), firm)
        elif isinstance(value, cached_property):
            self._assigned.add(("attribute", str(value.attrname)))
            self._add(value.func, firm)
        elif isinstance(value, ModuleType):
            self._add_module(value)
        elif isinstance(value, type):
            self._add_class(value, firm)
        elif not isinstance(value, logging.Logger):
            self._add_instance(value, firm)

    def _add_items(self, items: Any, firm: bool) -> None:
        self._feed((type(items).__name__, len(items)), firm)
        if isinstance(items, set | frozenset):
            items = sorted(items, key=repr)
        for item in list(items.items() if isinstance(items, dict) else items):
            self._add(item, firm)

    def _add_named(self, values: Mapping[str, Any], firm: bool, *places: str) -> None:
        for name, value in sorted(values.items()):
            self._feed(name, firm=False)
            self._add(value, firm and not any((at, name) in self._assigned for at in places))

    def _add_function(self, function: FunctionType, firm: bool) -> None:
        space = function.__globals__
        names: set[str] = set()
        used: dict[str, Any] = {}
        if self._is_own(space):
            for code in _nested(function.__code__):
                self._add_code(code, firm)
                names.update(code.co_names)
                used |= {name: space[name] for name in self._globals_read(code) if name in space}
        else:
            self._add_library_name(function, firm)
        for name, cell in zip(
            function.__code__.co_freevars, function.__closure__ or (), strict=True
        ):
            try:
                used[name] = cell.cell_contents
            except ValueError:  # It has not been assigned yet.
                continue
        self._add((function.__defaults__, *sorted((function.__kwdefaults__ or {}).items())), firm)
        self._add(vars(function), firm=False)
        self._add_named(_without_dunders(used), firm, "variable")
        for _, value in sorted(used.items()):
            if isinstance(value, ModuleType):
                self._add_attributes(value, names, firm)

    def _add_code(self, code: CodeType, firm: bool) -> None:
        """Without its file and line numbers, which a cell that is run again does not keep."""
        self._feed((code.co_code, code.co_exceptiontable, code.co_names, code.co_varnames), firm)
        self._add(tuple(c for c in code.co_consts if not isinstance(c, CodeType)), firm)

    def _globals_read(self, code: CodeType) -> Iterator[str]:
        for step in dis.get_instructions(code):
            name = step.argval
            if step.opname in ("LOAD_GLOBAL", "LOAD_NAME"):
                yield name
                if name in _UNFOLLOWABLE:
                    self._doubt(f"it calls {name}")
            elif step.opname in ("STORE_GLOBAL", "STORE_DEREF") and name not in code.co_cellvars:
                self._assigned.add(("variable", name))
            elif step.opname == "STORE_ATTR":
                self._assigned.add(("start" if code.co_name == "__init__" else "attribute", name))
            elif step.opname == "IMPORT_NAME" and not _is_installed(name):
                self._doubt(f"it imports {name or 'a module'} only when it is called")

    def _add_attributes(self, module: ModuleType, names: set[str], firm: bool) -> None:
        """Those that the code names. Of a library, only its settings can have been changed."""
        used = _without_dunders({name: vars(module)[name] for name in names & vars(module).keys()})
        if self._is_own(vars(module)):
            self._add_named(used, firm, "variable", "attribute", "start")
        else:
            self._add_named({n: v for n, v in used.items() if isinstance(v, _CONSTANTS)}, False)
        for name, value in sorted(used.items()):
            if isinstance(value, ModuleType):
                self._add_attributes(value, names - {name}, firm)

    def _add_module(self, module: ModuleType) -> None:
        self._feed((module.__name__, _version(module.__name__)), firm=False)
        if self._is_own(vars(module)):
            self._add_named(_without_dunders(vars(module)), firm=False)

    def _add_class(self, cls: type, firm: bool) -> None:
        module = sys.modules.get(cls.__module__)
        if module and not self._is_own(vars(module)):
            self._add_library_name(cls, firm)
            return
        self._add(cls.__bases__, firm)
        members = {
            name: member
            for name, member in vars(cls).items()
            if (inspect.isfunction(member) or not name.startswith(("__", "_abc_")))
            and not (inspect.ismemberdescriptor(member) or inspect.isgetsetdescriptor(member))
        }
        self._add_named(members, firm, "attribute", "start")

    def _add_instance(self, value: Any, firm: bool) -> None:
        module = sys.modules.get(type(value).__module__)
        attributes = getattr(value, "__dict__", {})
        if not module or self._is_own(vars(module)):
            self._add(type(value), firm)
            self._add_named(attributes, firm, "attribute")
            self._add(tuple(value) if isinstance(value, tuple) else None, firm)
        elif "__wrapped__" in attributes:  # As `functools.cache` and Numba leave it.
            self._add(attributes["__wrapped__"], firm)
            self._remembers |= hasattr(value, "cache_info") and value.cache_info().currsize > 0
        reduce = copyreg.dispatch_table.get(type(value))
        recipe = reduce(value) if reduce else value.__reduce_ex__(4)
        if isinstance(recipe, str):  # Pickle would look it up by this name.
            self._add((recipe, inspect.getmodule(value)), firm=False)
        else:
            self._add(
                [list(part) if isinstance(part, Iterator) else part for part in recipe], False
            )

    def _add_library_name(self, named: Any, firm: bool) -> None:
        self._feed((named.__module__, named.__qualname__), firm)
        self._feed(_version(str(named.__module__)), firm=False)

    def _is_own(self, space: Mapping[str, Any]) -> bool:
        """Whether these are the globals of the user's code. A compiled module counts as a file."""
        name, file = space.get("__name__"), space.get("__file__")
        module = sys.modules.get(str(name))
        if module and name not in ("__main__", self._home) and (not file or _is_library(file)):
            return not file and self._is_assembled(module)
        if file and not file.endswith(".py"):
            self._texts.add(file)
            return False
        if not file:
            self._doubt("its code is in no file, as in a notebook")
        elif module:
            self._modules[module.__name__] = module
        return True

    def _is_assembled(self, module: ModuleType) -> bool:
        """A module without a file is part of Python or of a library, or else made by the user."""
        if module.__spec__ is None and "__builtins__" in vars(module):
            self._doubt(f"the module {module.__name__} has no file")
            return True
        places = getattr(module.__spec__, "submodule_search_locations", None) or ()
        return not all(map(_is_library, places))


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


def _without_dunders(values: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in values.items() if not name.startswith("__")}


def _is_library(file: str) -> bool:
    return file.startswith(_LIBRARIES) or "-packages" in file


def _is_installed(module: str) -> bool:
    top = module.partition(".")[0]
    try:
        spec = importlib.util.find_spec(top)
    except (ImportError, ValueError):
        return False
    return top in sys.stdlib_module_names or bool(spec and _is_library(spec.origin or ""))


def _version(module: str) -> str:
    top = sys.modules.get(module.partition(".")[0])
    return str(vars(top).get("__version__")) if top else ""

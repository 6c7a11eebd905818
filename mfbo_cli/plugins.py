"""A user's own part: a class named by `_target_`, or an object given in Python.

Reading a config only records the name. Nothing is imported until the part is asked for, so that
opening another person's run never runs their code.
"""

import inspect
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from difflib import get_close_matches
from functools import partial
from pathlib import Path
from typing import Any

from mfbo_cli.errors import InputError, one_line, suggest
from mfbo_cli.targets import import_target

TARGET = "_target_"
OBJECT = "_object_"
"""Stands in a stored config for a live object, which a file cannot hold."""
_POSITIONAL = "_args_"

_offered: ContextVar[Mapping[str, object]] = ContextVar("offered")


@dataclass(frozen=True)
class Plugin:
    """`target` names a class or function, or else describes the object that was `given`.

    `key` is its place in the config, and `directory` that of the study file.
    """

    target: str
    arguments: Mapping[str, Any] = field(default_factory=dict, hash=False)
    key: str = field(default="plugin", compare=False)
    directory: Path | None = field(default=None, compare=False)
    is_live: bool = False
    given: Any = field(default=None, compare=False, repr=False)

    @classmethod
    def of(cls, given: object, key: str = "plugin") -> "Plugin":
        """A live object: a class, a function that makes the part, or the part itself."""
        return cls(describe(given), key=key, is_live=True, given=given)

    @classmethod
    def from_config(cls, section: Mapping[str, Any], key: str) -> "Plugin":
        marker = TARGET if TARGET in section else OBJECT
        target = section.get(marker)
        if not isinstance(target, str) or not target.strip():
            raise InputError(f"{key}.{TARGET} must name a class, as in package.module.Class.")
        arguments = {name: value for name, value in section.items() if name != marker}
        if marker == TARGET:
            return cls(target, arguments, key)
        given = _offered.get({}).get(key.partition(".")[0])
        is_same = given is not None and describe(given) == target
        return cls(target, arguments, key, is_live=True, given=given if is_same else None)

    def to_config(self) -> dict[str, Any]:
        return {OBJECT if self.is_live else TARGET: self.target, **self.arguments}

    @property
    def name(self) -> str:
        """A short name for tables and messages."""
        return self.target.replace(":", ".").rpartition(".")[2]

    def load(self) -> Any:
        """The class, function or live object itself, for a look at what it declares."""
        if not self.is_live:
            return import_target(self.target, self.directory, f"{self.key}.{TARGET}")
        if self.given is None:
            key = self.key.removesuffix(".plugin")
            raise InputError(
                f"{key} was a Python object ({self.target}), which a run's folder cannot "
                "hold. Repeat the call in Python with that object, adding resume=FOLDER to "
                f"continue the run. To use the command line, name a class by {key}.{TARGET}."
            )
        return self.given

    def create(self, **context: Any) -> Any:
        """The part. A live instance is returned as it is, and is not copied.

        A class or function is called with the user's arguments, and with those of `context` that
        it takes and the user has not set.
        """
        maker = self.load()
        if not is_maker(maker):
            if self.arguments:
                raise InputError(
                    f"{self.key}: {self.target} is already made, so it cannot take "
                    f"{', '.join(self.arguments)}. Remove that, or name its class."
                )
            return maker
        arguments = {name: self._made(value, name) for name, value in self.arguments.items()}
        positional = arguments.pop(_POSITIONAL, [])
        names, takes_any = _keywords(maker)
        for name in arguments.keys() - names:
            # GPyTorch's classes swallow any keyword, so a slip would otherwise pass in silence.
            if get_close_matches(name, names, cutoff=0.85):
                raise InputError(
                    f"{self.key}: {self.name} takes no '{name}'. {suggest(name, names)}"
                )
        bound = maker.keywords if isinstance(maker, partial) else ()
        taken = {
            name: value
            for name, value in context.items()
            if (takes_any or name in names) and name not in bound
        }
        try:
            return maker(*positional, **taken | arguments)
        except InputError:
            raise
        except Exception as error:
            offer = f" mfbo can supply: {', '.join(context)}." if context else ""
            raise InputError(
                f"{self.key}: {self.target} could not be made. {one_line(error)}. "
                f"Check the arguments under {self.key}.{offer}"
            ) from error

    def _made(self, value: Any, name: str) -> Any:
        """An argument, with any `_target_` inside it made too."""
        if isinstance(value, list):
            return [self._made(item, name) for item in value]
        if not isinstance(value, Mapping):
            return value
        if TARGET not in value:
            return {part: self._made(item, f"{name}.{part}") for part, item in value.items()}
        inner = Plugin.from_config(value, f"{self.key}.{name}")
        return Plugin(inner.target, inner.arguments, inner.key, self.directory).create()


def names_plugin(section: object) -> bool:
    return isinstance(section, Mapping) and (TARGET in section or OBJECT in section)


def is_maker(given: object) -> bool:
    return inspect.isclass(given) or inspect.isroutine(given) or isinstance(given, partial)


def describe(given: Any) -> str:
    """What a live object is called in a stored config. It is the same in every process."""
    while isinstance(given, partial):
        given = given.func
    named = given if is_maker(given) and hasattr(given, "__qualname__") else type(given)
    return ".".join(filter(None, [getattr(named, "__module__", None), named.__qualname__]))


@contextmanager
def offering(objects: Mapping[str, object]) -> Iterator[None]:
    """While this lasts, a config that describes one of `objects` under its key gets it."""
    token = _offered.set(objects)
    try:
        yield
    finally:
        _offered.reset(token)


def _keywords(maker: Callable[..., Any]) -> tuple[set[str], bool]:
    """The keywords that it names, and whether it takes any other.

    A class's `**keywords` are taken to go on to its base classes.
    """
    inner = maker.func if isinstance(maker, partial) else maker
    chain = [maker]
    if inspect.isclass(inner):
        chain += [vars(base)["__init__"] for base in inner.__mro__[:-1] if "__init__" in vars(base)]
    names: set[str] = set()
    for function in chain:
        try:
            parameters = inspect.signature(function).parameters.values()
        except (TypeError, ValueError):  # Compiled code need not have a signature.
            return names, False
        names |= {p.name for p in parameters if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)}
        names.discard("self")
        if not any(p.kind == p.VAR_KEYWORD for p in parameters):
            return names, False
    return names, True

"""Builds dataclasses from plain config data by their type hints, naming any key that is wrong."""

import dataclasses
import math
import re
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from types import NoneType, UnionType
from typing import Any, Literal, TypeVar, Union, get_args, get_origin, get_type_hints

from mfbo_cli.errors import InputError, shortened, suggest
from mfbo_cli.plugins import Plugin, names_plugin

T = TypeVar("T")

_NUMBER = re.compile(r"[-+]?(\d+(\.\d*)?|\.\d+)([eE][-+]?\d+)?")
_SCALAR_NAMES = {
    float: "a number",
    int: "a whole number",
    bool: "true or false",
    str: "text",
    NoneType: "null",
}


class _WrongShape(InputError):
    """The value is of another kind altogether, so the next member of a union may take it."""


def parse(schema: type[T], data: Any, key: str = "") -> T:
    """`data` as an instance of `schema`. `key` is where it stands in the config."""
    return _convert(schema, data, key)


def plain(settings: Any) -> Any:
    """The inverse of `parse`: plain data, with every default written out."""
    if isinstance(settings, Plugin):
        return plain(settings.to_config())
    if dataclasses.is_dataclass(settings):
        fields = [field.name for field in dataclasses.fields(settings) if field.init]
        values = {name: getattr(settings, name) for name in fields}
        if (plugin := values.pop("plugin", None)) is None:
            return plain(values)
        # Beside `_target_` every key is an argument, so other settings need the longer form.
        schema: Any = type(settings)
        is_alone = settings == schema(plugin=plugin)
        return plain(plugin if is_alone else values | {"plugin": plugin})
    if isinstance(settings, Mapping):
        return {key: plain(value) for key, value in settings.items()}
    return [plain(item) for item in settings] if isinstance(settings, list | tuple) else settings


def _convert(hint: Any, value: Any, key: str) -> Any:
    origin, arguments = get_origin(hint), get_args(hint)
    if hint is Any:
        return value
    if origin in (Union, UnionType):
        return _first_that_fits(hint, value, key)
    if origin is Literal:
        if value in arguments:
            return value
        advice = suggest(value, map(str, arguments))
        raise _WrongShape(f"{key} cannot be {_shown(value)}. {advice}")
    if hint is Plugin and isinstance(value, Mapping):
        return Plugin.from_config(value, key)
    if isinstance(hint, type) and dataclasses.is_dataclass(hint) and isinstance(value, Mapping):
        return _build(hint, value, key)
    if origin in (dict, Mapping) and isinstance(value, Mapping):
        return {name: _convert(arguments[1], item, f"{key}.{name}") for name, item in value.items()}
    if origin in (tuple, Sequence) and value is not None:
        return _items(arguments, value, key)
    if hint in (int, float) and isinstance(value, str) and _NUMBER.fullmatch(value):
        value = float(value)
    if _is_scalar(hint, value):
        return None if value is None else hint(value)
    raise _WrongShape(f"{key} must be {_described(hint)}, not {_shown(value)}.")


def _is_scalar(hint: Any, value: Any) -> bool:
    if hint in (bool, NoneType) or isinstance(value, bool):
        return hint is type(value)
    if hint is str:
        # YAML reads the 10 of `command: [solver, -n, 10]` as a number.
        return isinstance(value, str | int | float)
    if isinstance(value, int):
        return hint in (int, float) and abs(value) <= sys.float_info.max
    if not isinstance(value, float) or math.isnan(value):
        return False
    return hint is float or (hint is int and math.isfinite(value) and value == int(value))


def _first_that_fits(hint: Any, value: Any, key: str) -> Any:
    members = get_args(hint)
    if type(value) in members and value == value:  # not NaN
        return value
    for member in members:
        try:
            return _convert(member, value, key)
        except _WrongShape:
            continue
    raise _WrongShape(f"{key} must be {_described(hint)}, not {_shown(value)}.")


def _items(arguments: tuple[Any, ...], value: Any, key: str) -> tuple[Any, ...]:
    if not isinstance(value, list | tuple):
        if len(arguments) > 1 and arguments[1] is not Ellipsis:
            raise _WrongShape(f"{key} must be a list of {len(arguments)}, not {_shown(value)}.")
        return (_convert(arguments[0], value, key),)
    if len(arguments) == 1 or arguments[1] is Ellipsis:
        arguments = arguments[:1] * len(value)
    if len(arguments) != len(value):
        raise InputError(f"{key} must have {len(arguments)} items, not {len(value)}.")
    try:
        return tuple(
            _convert(hint, item, f"{key}[{index}]")
            for index, (hint, item) in enumerate(zip(arguments, value, strict=True))
        )
    except _WrongShape as error:
        raise InputError(str(error)) from None


def _build(schema: type, data: Mapping[str, Any], key: str) -> Any:
    prefix = f"{key}." if key else ""
    fields = {field.name: field for field in dataclasses.fields(schema) if field.init}
    if "plugin" in fields and names_plugin(data):
        return schema(plugin=Plugin.from_config(data, key))
    for name in data:
        if name not in fields:
            advice = suggest(f"{name}", fields).replace("mean '", f"mean '{prefix}")
            raise InputError(f"Unknown key '{prefix}{shortened(name)}'. {advice}")
    hints = get_type_hints(schema)
    for name, field in fields.items():
        required = field.default is field.default_factory is dataclasses.MISSING
        if required and name not in data:
            raise InputError(f"{prefix}{name} is missing. Give it {_described(hints[name])}.")
    try:
        values = {name: _convert(hints[name], data[name], prefix + name) for name in data}
    except _WrongShape as error:
        raise InputError(str(error)) from None
    if "study_dir" in values:
        values = {name: _beside(Path(values["study_dir"]), part) for name, part in values.items()}
    return schema(**values)


def _beside(directory: Path, section: Any) -> Any:
    """The section, with its plugin told where the study's own modules are."""
    if (plugin := getattr(section, "plugin", None)) is None:
        return section
    return dataclasses.replace(section, plugin=dataclasses.replace(plugin, directory=directory))


def _described(hint: Any) -> str:
    origin = get_origin(hint)
    if origin in (Union, UnionType):
        members = [member for member in get_args(hint) if member is not NoneType]
        return " or ".join(dict.fromkeys(map(_described, members)))
    if origin is Literal:
        return " or ".join(f"'{choice}'" for choice in get_args(hint))
    if origin in (tuple, Sequence):
        return "a list"
    if hint is Plugin:
        return "a mapping with the key _target_"
    if dataclasses.is_dataclass(hint):
        return "a mapping with the keys " + ", ".join(f.name for f in dataclasses.fields(hint))
    return _SCALAR_NAMES.get(hint, "a mapping")


def _shown(value: Any) -> str:
    if isinstance(value, Mapping | list):
        return "a mapping" if isinstance(value, Mapping) else "a list"
    return "empty" if value is None else shortened(repr(value))

"""Lets a dataclass check its own fields, for when Python makes it and no config parser has."""

from functools import cache
from numbers import Real
from types import UnionType
from typing import Any, Literal, Union, get_args, get_origin, get_type_hints

from mfbo_cli.errors import InputError, suggest


def check_fields(instance: Any, key: str) -> None:
    """Refuse a word that a field's `Literal` does not list, and anything else for a number."""
    schema: type = type(instance)
    for name, (words, kinds) in _rules(schema).items():
        value = getattr(instance, name)
        is_number = isinstance(value, Real)
        fits = (
            (isinstance(value, str) and value in words)
            or (value is None and type(None) in kinds)
            or (is_number and (float in kinds or (int in kinds and value % 1 == 0)))
        )
        if not fits and words:
            raise InputError(f"{key}.{name} cannot be {value!r}. {suggest(value, words)}")
        if not fits:
            wanted = "a number" if float in kinds else "a whole number"
            raise InputError(f"{key}.{name} must be {wanted}, not {value!r}.")


@cache
def _rules(schema: type) -> dict[str, tuple[list[str], set[Any]]]:
    rules = {}
    for name, hint in get_type_hints(schema).items():
        members = get_args(hint) if get_origin(hint) in (Union, UnionType) else (hint,)
        words = [word for m in members if get_origin(m) is Literal for word in get_args(m)]
        kinds = {m for m in members if get_origin(m) is not Literal}
        if kinds <= {int, float, type(None)}:
            rules[name] = words, kinds
    return rules

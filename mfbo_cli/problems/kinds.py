"""Finds the module that a config's `problem` section asks for."""

import importlib
from collections.abc import Mapping
from types import ModuleType
from typing import Any

from mfbo_cli.errors import InputError, suggest
from mfbo_cli.plugins import names_plugin

_SHEETS = ("shell_spinodoid", "gyroid", "diamond", "honeycomb")
PROBLEM_KINDS = (
    *("spinodoid", "analytic", "command", "python", "table", "manual", "object"),
    *(*_SHEETS, "cellular", "part"),
)


def kind_module(section: Mapping[str, Any]) -> ModuleType:
    kind = _kind(section)
    if kind not in PROBLEM_KINDS:
        fault = "is missing" if kind is None else f"cannot be '{kind}'"
        raise InputError(f"problem.kind {fault}. {suggest(kind, PROBLEM_KINDS)}")
    return importlib.import_module(f"mfbo_cli.problems.{'cellular' if kind in _SHEETS else kind}")


def declared(section: object, trait: str, default: Any) -> Any:
    """What the section's kind declares on its `Settings`. A bad section is refused later."""
    if not isinstance(section, Mapping) or _kind(section) not in PROBLEM_KINDS:
        return default
    return getattr(kind_module(section).Settings, trait, default)


def _kind(section: Mapping[str, Any]) -> Any:
    is_users_class = names_plugin(section) or names_plugin(section.get("plugin"))
    return "object" if is_users_class else section.get("kind")

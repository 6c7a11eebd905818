"""Keys that cannot hold together. One that a later layer gives removes its rivals."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from mfbo_cli.config.changes import flatten
from mfbo_cli.errors import InputError
from mfbo_cli.optimization.settings import Budget
from mfbo_cli.sensitivity.settings import SensitivitySettings

_RANGES = {"low", "high", "distribution"}
_LISTED = {"choices", "values", "formula"}
# What a variable keeps when it becomes one of another sort.
_OF_ANY_SORT = {"unit", "when"}
_METHOD_KEYS = ("sensitivity.method", "sensitivity.n")
SAMPLE_SOURCES = ("data", "designs", "design", "input")
_SAMPLE_KEYS = ("sampler", *_METHOD_KEYS, *SAMPLE_SOURCES)


def settle_budget(config: dict[str, Any], given: set[str]) -> None:
    """`given` are the budget's keys that the latest layer has set."""
    budget = config.get("budget")
    # A run's own config.yaml spells out every key, and its total holds.
    if not isinstance(budget, dict) or given >= {field.name for field in fields(Budget)}:
        return
    if given & {"initial", "optimize"} and budget.get("total") is not None:
        if "total" in given:
            raise InputError(
                "budget.total replaces budget.initial and budget.optimize. Give one or the other."
            )
        budget["total"] = None


def sample_keys(layer: Mapping[str, Any]) -> list[str]:
    """Those of a layer's keys, nested or dotted, that choose what `mfbo sensitivity` analyses."""
    given = [key for key, value in flatten(dict(layer)).items() if value not in (None, {})]
    return [k for k in given if any(k == s or k.startswith(f"{s}.") for s in _SAMPLE_KEYS)]


def settle_sensitivity(
    config: dict[str, Any], layer: Mapping[str, Any], is_one_command: bool = False
) -> None:
    """A budget and a chosen sample or method are rivals, and the latest `layer` decides.

    A file serves every command, so its sampler may stand beside its budget.
    """
    section, given = config.get("sensitivity"), flatten(dict(layer))
    if not isinstance(section, dict) or section.get("budget") is None:
        return
    chosen = sample_keys(layer)
    if "sensitivity.budget" not in given:
        if chosen:
            section["budget"] = None
        return
    # A run's own config.yaml spells out every key, and its budget holds.
    if given.keys() >= {f"sensitivity.{field.name}" for field in fields(SensitivitySettings)}:
        return
    if rivals := [key for key in chosen if is_one_command or key.startswith(_METHOD_KEYS)]:
        raise InputError(
            f"sensitivity.budget lets mfbo choose the method and the designs, but {rivals[0]} "
            "chooses too. Give one or the other."
        )
    for key in ("method", "n"):
        section.pop(key, None)


def settle_variables(before: dict[str, Any], config: dict[str, Any]) -> None:
    """A range that is now given `choices`, say, loses the bounds that it had `before`."""
    earlier = _variables(before)
    for name, variable in _variables(config).items():
        old = earlier.get(name, {})
        had = {key for key, value in old.items() if value is not None}
        gained = {key for key, value in variable.items() if value is not None} - had
        # Bounds narrow a list of `values`, and do not replace it.
        if gained & _LISTED or (gained & _RANGES and had & {"choices", "formula"}):
            for key in had - _OF_ANY_SORT:
                if variable.get(key) == old[key]:
                    del variable[key]


def _variables(config: dict[str, Any]) -> dict[str, dict[str, Any]]:
    space = config.get("space")
    variables = space.get("variables") if isinstance(space, dict) else None
    if not isinstance(variables, dict):
        return {}
    return {name: entry for name, entry in variables.items() if isinstance(entry, dict)}

"""The defaults that have changed since a release, and the values that its stored runs keep."""

from typing import Any

from mfbo_cli.plugins import names_plugin
from mfbo_cli.problems.kinds import declared

RELEASED: dict[str, dict[str, Any]] = {
    "acq": {"adaptive": False, "without": ["trust_region"]},
    "surrogate": {"warp": False, "outliers": False, "trend": False, "composite": False},
    "sensitivity": {"budget": None},
    "problem": {"scheme": "original", "stepping": "safe"},
}
"""What the absence of a key from a stored config means: the behaviour from before the key."""

NEW_SPINODOID = {"scheme": "accurate"}
"""What a new study gets. Python's `Settings()` keeps the scheme that programs were written for."""


def with_released_values(config: dict[str, Any]) -> dict[str, Any]:
    sections = {
        name: values
        for name, values in RELEASED.items()
        if isinstance(config.get(name), dict) and not names_plugin(config[name])
    }
    if not declared(config.get("problem"), "has_specimen", False):
        sections.pop("problem", None)
    return config | {name: values | config[name] for name, values in sections.items()}

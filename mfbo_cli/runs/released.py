"""What the absence of a key from a stored config means: the behaviour from before the key."""

from typing import Any

from mfbo_cli.plugins import names_plugin

RELEASED: dict[str, dict[str, Any]] = {
    "acq": {"adaptive": False},
    "surrogate": {"warp": False, "outliers": False, "trend": False},
    "sensitivity": {"budget": None},
}


def with_released_values(config: dict[str, Any]) -> dict[str, Any]:
    return config | {
        key: values | config[key]
        for key, values in RELEASED.items()
        if isinstance(config.get(key), dict) and not names_plugin(config[key])
    }

"""`fitted=DIR`: a calibration's values, held fixed in the next study."""

import json
from pathlib import Path
from typing import Any

from mfbo_cli.errors import InputError


def with_fitted_values(config: dict[str, Any]) -> dict[str, Any]:
    """The config with those values among its variables, so that it needs the folder no more."""
    folder, space = config.get("fitted"), config.get("space") or {}
    variables = (space.get("variables") or {}) if isinstance(space, dict) else None
    if not isinstance(folder, str) or not isinstance(variables, dict):
        return config
    try:
        said = json.loads((Path(folder) / "recommendation.json").read_text(encoding="utf-8"))
        values = dict(said["fitted"])
    except (OSError, ValueError, KeyError, TypeError):
        raise InputError(f"fitted: {folder} is not a finished run of `mfbo calibrate`.") from None
    held = {}
    for name, value in values.items():
        unit = variables[name].get("unit") if isinstance(variables.get(name), dict) else None
        held[name] = {"fixed": value} | ({"unit": unit} if unit else {})
    space = space | {"variables": variables | held}
    if isinstance(baseline := space.get("baseline"), dict):
        space["baseline"] = {k: v for k, v in baseline.items() if k not in held} or None
    return config | {"space": space, "fitted": None}

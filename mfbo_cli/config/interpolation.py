"""OmegaConf's `${...}`: filled in where the user asked for it, and plain text everywhere else."""

import re
from collections.abc import Callable, Iterator
from typing import Any, cast

from omegaconf import OmegaConf

from mfbo_cli.config.groups import hydra_errors
from mfbo_cli.yaml_text import INTERPOLATION, uninterpolated


def as_literal(data: Any) -> Any:
    """`data` with `${` escaped, so that OmegaConf leaves the user's text alone."""
    return _each_text(data, uninterpolated)


def interpolated(config: dict[str, Any]) -> dict[str, Any]:
    """OmegaConf is slow, so it gets only the sections that hold or are named by a `${...}`."""
    asking = {key: list(interpolations(section)) for key, section in config.items()}
    named = set(re.findall(r"\w+", " ".join(text for texts in asking.values() for text in texts)))
    involved = {key: config[key] for key in config if asking[key] or key in named}
    with hydra_errors():
        filled = cast(dict, OmegaConf.to_container(OmegaConf.create(involved), resolve=True))
    return {key: filled[key] if key in filled else _as_typed(config[key]) for key in config}


def interpolations(data: Any) -> Iterator[str]:
    """The text around each `${` that is not escaped."""
    if isinstance(data, dict | list):
        for item in data.values() if isinstance(data, dict) else data:
            yield from interpolations(item)
    elif isinstance(data, str):
        yield from (data for match in INTERPOLATION.finditer(data) if len(match[1]) % 2 == 0)


def _as_typed(data: Any) -> Any:
    return _each_text(data, lambda text: INTERPOLATION.sub(lambda m: m[1][1::2] + "${", text))


def _each_text(data: Any, change: Callable[[str], str]) -> Any:
    if isinstance(data, dict):
        return {key: _each_text(value, change) for key, value in data.items()}
    if isinstance(data, list):
        return [_each_text(value, change) for value in data]
    return change(data) if isinstance(data, str) else data

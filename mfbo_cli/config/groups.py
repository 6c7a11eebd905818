"""Hydra's config groups: which there are, and the config that a choice of them composes."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from copy import deepcopy
from functools import cache
from importlib.resources import files
from pathlib import Path
from typing import Any, cast

from hydra import compose, initialize_config_module
from hydra.core.global_hydra import GlobalHydra
from hydra.errors import HydraException
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from mfbo_cli.errors import InputError, suggest

CONF_PACKAGE = "mfbo_cli.conf"
GROUPS = (
    "problem",
    "material",
    "space",
    "fidelity",
    "sampler",
    "kernel",
    "surrogate",
    "acq",
    "budget",
    "experiment",
)
_search_path: list[Path] = []


def add_config_dir(directory: Path) -> None:
    """Look for the options of a group in `directory` too, as Hydra's --config-dir does."""
    if not directory.is_dir():
        raise InputError(f"--config-dir: there is no folder {directory}.")
    _search_path.append(directory.resolve())


def is_group(key: str) -> bool:
    return key in GROUPS


def group_options(group: str) -> list[str]:
    folders = [root / group for root in (files(CONF_PACKAGE), *_search_path)]
    names = {file.name for folder in folders if folder.is_dir() for file in folder.iterdir()}
    return sorted(name.removesuffix(".yaml") for name in names if name.endswith(".yaml"))


def compose_groups(stage: str, choices: dict[str, str], hydra: Sequence[str]) -> dict[str, Any]:
    """The stage's config as plain data, unresolved, with Hydra's own section."""
    for group, choice in choices.items():
        if choice not in group_options(group):
            raise InputError(
                f"There is no {group} '{choice}'. {suggest(choice, group_options(group))}"
            )
    overrides = [f"{group}={choice}" for group, choice in choices.items()]
    return deepcopy(_compose(stage, (*overrides, *hydra, *search_path_overrides())))


def search_path_overrides() -> list[str]:
    paths = ",".join(f"'file://{path}'" for path in _search_path)
    return [f"hydra.searchpath=[{paths}]"] if paths else []


@contextmanager
def hydra_errors() -> Iterator[None]:
    """Turns what Hydra and OmegaConf raise of a bad config into one plain message."""
    try:
        yield
    except (HydraException, OmegaConfBaseException) as error:
        key = getattr(error, "full_key", None)
        reason = str(error).strip().splitlines()[0]
        raise InputError(f"{key}: {reason}" if key else reason) from None


@cache
def _compose(stage: str, overrides: tuple[str, ...]) -> dict[str, Any]:
    # The caller may be a Hydra program itself, or a notebook that has initialised Hydra.
    callers = GlobalHydra.instance().hydra
    GlobalHydra.instance().clear()
    try:
        with hydra_errors(), initialize_config_module(CONF_PACKAGE, stage, version_base="1.3"):
            config = compose(stage, list(overrides), return_hydra_config=True)
    finally:
        if callers is not None:
            GlobalHydra.instance().initialize(callers)
    return cast(dict[str, Any], OmegaConf.to_container(config))

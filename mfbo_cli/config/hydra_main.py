"""Hydra's own entry point, which its launchers and its `--info` cannot do without."""

import argparse
import logging
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import hydra
from omegaconf import DictConfig

from mfbo_cli.config.groups import CONF_PACKAGE


def run_hydra(
    task: Callable[[DictConfig], None], config_name: str, arguments: Sequence[str]
) -> None:
    """Run `task` as a Hydra program with these command-line arguments."""
    before, handlers, level = sys.argv, list(logging.root.handlers), logging.root.level
    sys.argv = [*before[:1], *arguments]
    try:
        with _help_as_text():
            hydra.main(f"pkg://{CONF_PACKAGE}", config_name, version_base="1.3")(task)()
    finally:
        sys.argv, logging.root.handlers = before, handlers
        logging.root.setLevel(level)


@contextmanager
def _help_as_text() -> Iterator[None]:
    """Hydra 1.3 gives argparse an object as one flag's help, which Python 3.14 refuses."""
    add_argument = argparse.ArgumentParser.add_argument

    def add_with_text(parser: argparse.ArgumentParser, *names: Any, **options: Any) -> Any:
        if not isinstance(options.get("help"), str | None):
            options["help"] = str(options["help"]).replace("%", "%%")
        return add_argument(parser, *names, **options)

    argparse.ArgumentParser.add_argument = add_with_text  # type: ignore[method-assign,assignment]
    try:
        yield
    finally:
        argparse.ArgumentParser.add_argument = add_argument  # type: ignore[method-assign]

"""The columns that the tables keep for themselves, and the headers of a user's own."""

from collections.abc import Mapping
from typing import Any

from mfbo_cli.design.space import Space

RESERVED_COLUMNS = ("id", "level", "status", "cost", "seconds", "phase", "error", "seed")
KEY_COLUMNS = ("id", "level", "seed")
"""These say which trial a row or a placeholder means, so no variable may have their names."""


def variable_column(name: str) -> str:
    """A variable's column, which steps aside where its name is taken."""
    return f"variable_{name}" if name in RESERVED_COLUMNS else name


def output_column(name: str, space: Space) -> str:
    """An output's column, which steps aside where its name is taken."""
    return f"output_{name}" if name in RESERVED_COLUMNS or name in space.all_names else name


def design_columns(space: Space) -> list[str]:
    return [variable_column(name) for name in space.all_names]


def design_cells(space: Space, design: Mapping[str, Any]) -> dict[str, Any]:
    """A design by its columns. What is inactive is blank."""
    return {variable_column(name): value for name, value in space.shown(design).items()}

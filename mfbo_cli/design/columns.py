"""The columns that the tables keep for themselves."""

from mfbo_cli.design.space import Space

RESERVED_COLUMNS = ("id", "level", "status", "cost", "seconds", "phase", "error", "seed")


def output_column(name: str, space: Space) -> str:
    """An output's column, which steps aside where its name is taken."""
    return f"output_{name}" if name in RESERVED_COLUMNS or name in space.all_names else name

"""Designs on which a simulator's placeholders are tried before anything runs."""

import numpy as np

from mfbo_cli.design.space import Design, Space


def chosen_names(space: Space) -> set[str]:
    """The variables whose values may name a file."""
    return set()


def probe_designs(space: Space) -> list[Design]:
    """Two opposite corners."""
    return space.from_unit(np.array([[0.0], [1.0]]).repeat(space.dimension, axis=1))

"""A part is a design as it is made and loaded: with its scatter and its random inputs drawn."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mfbo_cli.design.retest import search_seed
from mfbo_cli.design.space import Array, Design, Space, columns_of
from mfbo_cli.design.trials import Trial

_START_WIDTH = 1.5  # The first parts scatter this much more than real ones, to show the tails.

Columns = dict[str, NDArray[Any]]
"""Each variable's values for many parts."""


class Parts:
    """`names` are what varies, each with an axis of independent standard normal numbers.

    A part may lie beyond the bounds and break `space.constraints`, which hold for nominal designs.
    """

    def __init__(self, space: Space) -> None:
        self.space = space
        self.names = (*space.scatter, *(variable.name for variable in space.uncertain))
        self.dimension = len(self.names)

    def draws(self, normal: Array) -> Columns:
        """What does not depend on the design, for points (n, dimension or more)."""
        from scipy.special import ndtr

        space = self.space
        return {
            name: space.scatter[name].steps(column)
            if name in space.scatter
            else space.described[name].from_unit(ndtr(column))
            for name, column in zip(self.names, normal.T, strict=False)
        }

    def made(self, nominal: Columns, draws: Columns) -> Columns:
        """The parts of nominal designs and draws that are paired row by row."""
        values = nominal | draws
        for name, scatter in self.space.scatter.items():
            least, most = self.space.limits.get(name, (None, None))
            values[name] = scatter.about(nominal[name], draws[name]).clip(
                -math.inf if least is None else least, math.inf if most is None else most
            )
        return self.space.completed(values)

    def of(self, design: Design, normal: Array) -> Columns:
        nominal = columns_of([design])
        return self.made({k: v.repeat(len(normal)) for k, v in nominal.items()}, self.draws(normal))

    def designs(self, design: Design, normal: Array) -> list[Design]:
        """The parts as the simulator gets them."""
        return self.space.designs(self.of(design, normal), design)


def first_part(space: Space, trial: Trial, run_seed: int, number: int, seeded: bool) -> Trial:
    """A trial of a nominal design as one of its parts, for the start of a search."""
    parts, seed = Parts(space), search_seed(run_seed, number)
    normal = _START_WIDTH * np.random.default_rng(seed).normal(size=(1, parts.dimension))
    (part,) = parts.designs(trial.design, normal.clip(-3.5, 3.5))
    return replace(trial, design=part, seed=seed if seeded else None)


def rows_of(columns: Columns, rows: Any) -> Columns:
    return {name: column[rows] for name, column in columns.items()}


def count_of(columns: Columns) -> int:
    return len(next(iter(columns.values())))

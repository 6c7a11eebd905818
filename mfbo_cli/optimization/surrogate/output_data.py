"""One output's results, and what the goals want of them: all that its model is built from."""

import math
from dataclasses import dataclass, replace

import numpy as np
import torch
from numpy.typing import NDArray

from mfbo_cli.optimization.history import History
from mfbo_cli.optimization.observations import Observations

Mask = NDArray[np.bool_]


@dataclass(frozen=True)
class OutputData:
    """`rows` are the observations' places in the history, and `sampled` marks those that no search
    chose. Values below the first of `wanted`, or above the second, are of no use to the search.

    `is_sought` says that a search wants its extremes, and `is_ranked` that only their order counts.
    """

    name: str
    levels: tuple[str, ...]
    observations: Observations
    rows: NDArray[np.intp]
    sampled: Mask
    wanted: tuple[float, float]
    is_objective: bool
    is_sought: bool
    is_ranked: bool

    @classmethod
    def of(
        cls, history: History, name: str, levels: tuple[str, ...], searching: bool = True
    ) -> "OutputData":
        """Unless it is for `searching`, the goals say nothing about which values are wanted."""
        rows = np.array(history.measured(name, levels), dtype=np.intp)
        objectives = [goal.name for goal in history.goals.objectives]
        has_direction = searching and history.is_plain(name)
        return cls(
            name,
            levels,
            history.output(name, levels),
            rows,
            sampled=np.array([history.evaluations[row].trial.phase == "initial" for row in rows]),
            wanted=_wanted(history, name) if has_direction else (math.inf, -math.inf),
            is_objective=name in objectives,
            is_sought=searching and name in objectives,
            is_ranked=has_direction and objectives == [name],
        )

    @property
    def is_target(self) -> Mask:
        return (self.observations.levels == len(self.levels) - 1).numpy()

    def at_target(self) -> "OutputData":
        """The same as if there were no other level."""
        kept = self.observations[torch.tensor(self.is_target)]
        return replace(
            self,
            levels=self.levels[-1:],
            observations=replace(kept, levels=torch.zeros_like(kept.levels)),
            rows=self.rows[self.is_target],
            sampled=self.sampled[self.is_target],
        )


def _wanted(history: History, name: str) -> tuple[float, float]:
    goals, sign = history.goals, history.sign(name)
    low = math.inf if any(goal.name == name for goal in goals.objectives) else -math.inf
    high = math.inf
    for limit in (each for each in goals.constraints if each.name == name):
        ends = (
            -math.inf if limit.min is None else limit.min,
            math.inf if limit.max is None else limit.max,
        )
        lower, upper = sorted(sign * end for end in ends)
        low, high = max(low, lower), min(high, upper)
    return low, high

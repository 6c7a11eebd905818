"""One output's results as tensors."""

from dataclasses import dataclass

import torch
from torch import Tensor


@dataclass(frozen=True)
class Observations:
    points: Tensor  # (N, D), in the unit cube
    levels: Tensor  # (N,): 0 is the cheapest
    values: Tensor  # (N,)

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, rows: Tensor | slice) -> "Observations":
        return Observations(self.points[rows], self.levels[rows], self.values[rows])

    def __add__(self, other: "Observations") -> "Observations":
        return Observations(
            torch.cat([self.points, other.points]),
            torch.cat([self.levels, other.levels]),
            torch.cat([self.values, other.values]),
        )

"""One output's results as tensors."""

from dataclasses import dataclass

import torch
from torch import Tensor


@dataclass(frozen=True)
class Observations:
    points: Tensor  # (N, D), in the unit cube
    levels: Tensor  # (N,): 0 is the cheapest
    values: Tensor  # (N,), or (N, K) for outputs that share a model
    errors: Tensor | None = None  # (N,): the values' standard errors, if any were stated

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, rows: Tensor | slice) -> "Observations":
        errors = None if self.errors is None else self.errors[rows]
        return Observations(self.points[rows], self.levels[rows], self.values[rows], errors)

    def __add__(self, other: "Observations") -> "Observations":
        has_errors = self.errors is not None or other.errors is not None
        return Observations(
            torch.cat([self.points, other.points]),
            torch.cat([self.levels, other.levels]),
            torch.cat([self.values, other.values]),
            torch.cat([self.variances, other.variances]).sqrt() if has_errors else None,
        )

    @property
    def variances(self) -> Tensor:
        """(N,): those that were stated, and else 0."""
        return self.values.new_zeros(len(self)) if self.errors is None else self.errors.square()

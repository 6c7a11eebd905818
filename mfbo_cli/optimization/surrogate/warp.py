"""A logarithmic warp for outputs that span orders of magnitude."""

from dataclasses import dataclass

import torch
from torch import Tensor

_MAX_EXPONENT = 50.0


@dataclass(frozen=True)
class Warp:
    """w = tail · log(1 + d), with d = tail · (value − anchor) / width.

    `tail` is +1 to draw in a long upper tail and −1 for a lower one. Each level has an anchor, its
    result at the other end, and a width: a small one gives a logarithm and a large one a straight
    line. Past the anchor the warp goes on straight, so it takes any value and keeps their order.
    """

    tail: int
    anchors: Tensor  # (M,)
    widths: Tensor  # (M,)

    @staticmethod
    def anchored(tail: int, values: Tensor, levels: Tensor, log_widths: Tensor) -> "Warp":
        ends = torch.zeros_like(log_widths).scatter_reduce(
            0, levels, tail * values, "amin", include_self=False
        )
        return Warp(tail, tail * ends, log_widths.exp())

    def depth(self, values: Tensor, level: int | Tensor) -> Tensor:
        """How far into the tail the values lie, in their own units."""
        return self.tail * (values - self.anchors[level])

    def applied(self, values: Tensor, level: int | Tensor) -> Tensor:
        depth = self.depth(values, level) / self.widths[level]
        return self.tail * (depth.clamp_min(0).log1p() + depth.clamp_max(0))

    def undone(self, warped: Tensor, level: int | Tensor) -> Tensor:
        inward = self.tail * warped
        depth = inward.clamp(0, _MAX_EXPONENT).expm1() + inward.clamp_max(0)
        return self.anchors[level] + self.tail * self.widths[level] * depth

    def log_slopes(self, values: Tensor, levels: Tensor) -> Tensor:
        """log dw/dvalue, which turns a density of warped values into one of the values.

        At an anchor it is taken at the next value, or a width of nothing would always be likeliest.
        """
        depth = self.depth(values, levels)
        nearest = torch.zeros_like(self.widths).scatter_reduce(
            0, levels[depth > 0], depth[depth > 0], "amin", include_self=False
        )
        return -(torch.where(depth == 0, nearest[levels], depth.relu()) + self.widths[levels]).log()

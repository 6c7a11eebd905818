"""The polynomials in single variables that make up a surrogate's trend."""

import math

import numpy as np
import torch
from numpy.polynomial.chebyshev import cheb2poly
from torch import Tensor

ORDERS = 6

# Chebyshev's polynomials of the orders 1 and up, by powers of x, each with a variance of about 1.
_COEFFICIENTS = torch.tensor(
    np.array([np.pad(cheb2poly([0] * k + [1]), (0, ORDERS - k)) for k in range(1, ORDERS + 1)])
    * np.sqrt([3] + [2] * (ORDERS - 1))[:, None]
)


def chebyshev(points: Tensor) -> Tensor:
    """(n, ORDERS, D) at points (n, D) of the unit cube. An order's variances add up to about 1."""
    centred = 2 * points[:, None] - 1
    # Earlier results may lie outside the cube, where high powers would swamp all else.
    inside = centred.clamp(-1, 1).expand(-1, ORDERS, -1)
    values = _COEFFICIENTS[:, 1:] @ inside.cumprod(1) + _COEFFICIENTS[:, :1]
    linear = math.sqrt(3) * centred
    return torch.cat([linear, values[:, 1:]], dim=1) / math.sqrt(max(points.shape[1], 1))

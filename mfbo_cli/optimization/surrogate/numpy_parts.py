"""What the Gaussian processes in NumPy share: `local_gp.py`, and that of `uncertainty/`."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import OptimizeResult, minimize

from mfbo_cli.design.space import Array


class Prior(NamedTuple):
    """A normal law on one hyperparameter, which is fitted between `low` and `high`."""

    mean: float
    std: float
    low: float
    high: float


def most_probable(
    loss: Callable[[Array], tuple[float, Array]],
    start: Array,
    priors: Sequence[Prior],
    **effort: int,
) -> OptimizeResult:
    """`loss` is the negative log posterior with its gradient, and `effort` limits L-BFGS-B."""
    bounds, options = [(prior.low, prior.high) for prior in priors], {"ftol": 1e-4, **effort}
    return minimize(loss, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options)


def level_loadings(weights: Sequence[float], sizes: Sequence[float]) -> Array:
    """(M, M): how much of each level's own process (column) is in each level (row).

    Each level but the first is the one below times its weight, plus its own process at its size.
    """
    loadings = np.diag([1.0, *sizes])
    for level, weight in enumerate(weights, start=1):
        loadings[level] += weight * loadings[level - 1]
    return loadings

"""Hamiltonian Monte Carlo, for a posterior whose prior is a standard normal distribution."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize

from mfbo_cli.design.space import Array

Loss = Callable[[Array], tuple[float, Array]]
_WARM_UP = 6
_FIRST_STEP = 0.3
_ACCEPTANCE = 0.75


def posterior_sample(
    loss: Loss, size: int, count: int, steps: int, rng: np.random.Generator
) -> list[Array]:
    """`count` points (size,), each `steps` leapfrog steps after the last.

    `loss` gives the negative log posterior and its gradient. The chain starts at the mode, and
    moves in coordinates in which the curvature that was met on the way there is even.
    """
    with np.errstate(all="ignore"):
        mode = minimize(
            loss, np.zeros(size), jac=True, method="BFGS", options={"gtol": 0.2, "maxiter": 60}
        )
        variances, axes = np.linalg.eigh(mode.hess_inv)
        root = axes * np.sqrt(variances.clip(1e-4, 1))
        point, (value, slope), step, chain = mode.x, loss(mode.x), _FIRST_STEP, []
        for _ in range(_WARM_UP + count):
            momentum = rng.normal(size=size)
            energy = value + momentum @ momentum / 2
            moved, moved_value, moved_slope = point, value, slope
            length = step * rng.uniform(0.7, 1.3)
            for _ in range(steps):
                momentum = momentum - length / 2 * moved_slope @ root
                moved = moved + length * root @ momentum
                moved_value, moved_slope = loss(moved)
                momentum = momentum - length / 2 * moved_slope @ root
            gain = energy - moved_value - momentum @ momentum / 2
            chance = np.exp(np.minimum(gain, 0)) if np.isfinite(gain) else 0.0
            if rng.random() < chance:
                point, value, slope = moved, moved_value, moved_slope
            step *= float(np.exp((chance - _ACCEPTANCE) / 2))
            chain.append(point)
    return chain[_WARM_UP:]

"""Shares that meet an equation, such as a + b + c == 1, only as far as they were written out."""

import math

import numpy as np

from mfbo_cli.design.space import Array, Design, Space

_FIGURES = 4


def unrounded(design: Design, space: Space) -> Design:
    """An allowed design that rounds to `design` in four or more figures, or else `design` itself.

    A value at a bound, such as an absent part, stays.
    """
    inactive, equations = space.inactive(design), space.region.equations
    names = [
        variable.name
        for variable, is_smooth in zip(space.variables, space.continuous, strict=True)
        if is_smooth and variable.name not in inactive
        if isinstance(value := design[variable.name], float)
        and variable.low < value < variable.high
    ]
    if not names or any(
        v.violation(design[v.name]) for v in space.variables if v.name not in inactive
    ):
        return design
    values = np.array([design[name] for name in names])
    # Half a unit in the fourth figure of the largest. Fixed decimals give the others no more.
    room = 0.5 * 10.0 ** (math.floor(math.log10(np.abs(values).max() or 1)) + 1 - _FIGURES)

    def moved(steps: Array) -> Design:
        return space.complete(
            design | dict(zip(names, (values + steps * room).tolist(), strict=True))
        )

    def residuals(steps: Array) -> Array:
        return np.array([float(equation.residual(moved(steps))) for equation in equations])

    misses = residuals(np.zeros(len(names)))
    slopes = np.stack([residuals(step) - misses for step in np.eye(len(names))], axis=1)
    if not np.isfinite(slopes).all():
        return design
    # The equations are linear. With these weights, one of them is met by equal steps.
    sizes = np.abs(slopes).sum(axis=0)
    weights = np.where(sizes > 0, sizes, np.inf) ** -0.5
    steps = -weights * (np.linalg.pinv(slopes * weights) @ misses)
    result = moved(steps)
    return design if np.abs(steps).max() > 1 + 1e-6 or space.violation(result) else result

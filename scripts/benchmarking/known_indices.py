"""Functions of the unit cube whose Sobol' indices are known in closed form.

Each has an informative cheap level, and a misleading one in which other variables matter.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

Function = Callable[[np.ndarray], np.ndarray]


class Known(NamedTuple):
    target: Function
    informative: Function
    misleading: Function
    first: np.ndarray
    total: np.ndarray


def ishigami(u: np.ndarray, a: float = 7, b: float = 0.1) -> np.ndarray:
    x1, x2, x3 = np.moveaxis(np.pi * (2 * u - 1), -1, 0)
    return np.sin(x1) + a * np.sin(x2) ** 2 + b * x3**4 * np.sin(x1)


def sobol_g(u: np.ndarray, a: np.ndarray) -> np.ndarray:
    """It has a kink along every axis, which a smooth surrogate does not expect."""
    return ((np.abs(4 * u - 2) + a) / (1 + a)).prod(axis=-1)


def exponential(u: np.ndarray, rates: np.ndarray) -> np.ndarray:
    """It is skewed: a few designs carry much of its variance."""
    return np.exp(u @ rates)


def rippled(u: np.ndarray, a: float = 7, b: float = 0.1, ripple: float = 1.0) -> np.ndarray:
    """Ishigami's function, with a ripple too fine to resolve that has 7% of the variance."""
    return ishigami(u, a, b) + ripple * np.sqrt(2) * np.sin(2 * np.pi * u @ [211, 307, 401])


def _product_indices(variances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """S1 and ST of a product of factors, from each one's variance over its squared mean."""
    whole = (1 + variances).prod()
    return variances / (whole - 1), variances / (1 + variances) * whole / (whole - 1)


_ALONE = np.array([(1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 7**2 / 8, 0])
_JOINT = 0.1**2 * np.pi**8 * (1 / 18 - 1 / 50)
_WEIGHTS = np.array([0, 0.5, 3, 9, 99, 99])
_RATES = np.array([3, 2, 1.5, 1, 0.5])
KNOWN = {
    "ishigami": Known(
        ishigami,
        partial(ishigami, a=5.5, b=0.13),
        lambda u: ishigami(u[..., ::-1]),
        _ALONE / (_ALONE.sum() + _JOINT),
        (_ALONE + _JOINT * np.array([1, 0, 1])) / (_ALONE.sum() + _JOINT),
    ),
    "sobol_g": Known(
        partial(sobol_g, a=_WEIGHTS),
        partial(sobol_g, a=np.array([0.2, 0.4, 5, 6, 20, 99])),
        partial(sobol_g, a=np.array([3, 9, 0, 0.5, 3, 99])),
        *_product_indices(1 / (3 * (1 + _WEIGHTS) ** 2)),
    ),
    "exponential": Known(
        partial(exponential, rates=_RATES),
        partial(exponential, rates=np.array([2.5, 2.2, 1.2, 1.1, 0.2])),
        partial(exponential, rates=_RATES[::-1]),
        *_product_indices(_RATES / 2 / np.tanh(_RATES / 2) - 1),
    ),
}
_RIPPLED_VARIANCE = _ALONE.sum() + _JOINT + 1
FURTHER = {
    "rippled": Known(
        rippled,
        partial(rippled, a=5.5, b=0.13, ripple=0.5),
        lambda u: rippled(u[..., ::-1]),
        _ALONE / _RIPPLED_VARIANCE,
        (_ALONE + _JOINT * np.array([1, 0, 1]) + 1) / _RIPPLED_VARIANCE,
    ),
}

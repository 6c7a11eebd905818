"""Functions of one variable that are orthonormal under its distribution, from smooth to wiggly."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial import legendre

from mfbo_cli.design.space import Array
from mfbo_cli.design.variables import Variable

DEGREE = 20
_NODES = 1024
_DEPENDENT = 1e-7


@dataclass(frozen=True)
class Basis:
    """`values` (G, M) are those of M functions at G `places` of the unit interval.

    Each has a mean of 0 and a variance of 1. `orders` (M,) rank them by wiggliness, from 1.
    """

    places: Array
    values: Array
    orders: Array

    def __call__(self, places: Array) -> Array:
        return np.column_stack([np.interp(places, self.places, f) for f in self.values.T])


def basis_of(variable: Variable) -> Basis:
    if variable.choices or variable.count <= _NODES:
        # Whole numbers on a log scale are not equally likely.
        size = _NODES * int(variable.count)
        values = variable.from_unit((np.arange(size) + 0.5) / size)
        places, counts = np.unique(variable.to_unit(values), return_counts=True)
        weights = counts / size
    else:
        places, weights = _quadrature()
    if variable.choices:
        values = _orthonormal(np.eye(len(places)), weights)
        return Basis(places, values, np.ones(values.shape[1]))
    candidates = legendre.legvander(2 * places - 1, DEGREE).astype(float)
    if law := variable.distribution:
        # An output that is smooth in the value is steep in the quantiles of its tails.
        value = law.from_unit(places)
        value = (value - np.median(value)) / np.ptp(value)
        candidates = np.column_stack([value, value**2, candidates])
    values = _orthonormal(candidates, weights)[:, :DEGREE]
    return Basis(places, values, np.arange(1.0, values.shape[1] + 1))


@cache
def _quadrature() -> tuple[Array, Array]:
    """Its places crowd at the ends, where a distribution has its tails."""
    angles = np.pi * (np.arange(_NODES) + 0.5) / _NODES
    return (1 - np.cos(angles)) / 2, np.sin(angles) / np.sin(angles).sum()


def _orthonormal(candidates: Array, weights: Array) -> Array:
    """Gram–Schmidt after the constant, passing over each column that those before it span."""
    found = np.ones((len(weights), 1))
    for column in candidates.T:
        rest = column / np.sqrt(weights @ column**2 + 1e-300)
        for _ in range(2):  # The second pass removes the round-off of the first.
            rest = rest - found @ (weights * rest @ found)
        if (size := np.sqrt(weights @ rest**2)) > _DEPENDENT:
            found = np.column_stack([found, rest / size])
    return found[:, 1:]

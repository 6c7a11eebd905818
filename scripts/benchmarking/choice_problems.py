"""Families of problems with choices, whose best choice is hard to tell. A seed picks the member."""

import math

import numpy as np

from benchmarking.suite import Case
from mfbo_cli.design.space import Design, Space, Variable

_SQUARE = (Variable("x", 0, 1), Variable("z", 0, 1))


def bowls(seed: int) -> Case:
    """Each of four choices has a bowl of its own, and the deepest is the narrowest."""
    rng = np.random.default_rng([1, seed])
    centres, floors = rng.random((4, 2)), rng.permutation([1.0, 1.15, 1.25, 1.3])

    def evaluate(design: Design, level: str) -> float:
        index = "abcd".index(design["m"])
        square = np.square(centres[index] - (design["x"], design["z"])).sum()
        cheap_error = 0.1 * design["x"] * (level != "high")
        return -float(floors[index] + (6 if floors[index] == 1 else 1) * square + cheap_error)

    return Case(Space((Variable("m", choices=tuple("abcd")), *_SQUARE)), evaluate, -1.0, -1.6)


def misjudged(seed: int) -> Case:
    """Two variables of three choices scale one hill. The cheap level underrates the best choice."""
    rng = np.random.default_rng([2, seed])
    centre, scales = rng.random(2), [rng.permutation([1.0, 0.95, 0.85]) for _ in range(2)]

    def evaluate(design: Design, level: str) -> float:
        first, second = (s["abc".index(design[n])] for s, n in zip(scales, "mn", strict=True))
        if level != "high" and first == 1:
            first = 0.8
        square = np.square(centre - (design["x"], design["z"])).sum()
        return float(first * second * (1 + math.exp(-4 * square)))

    choices = (Variable(name, choices=tuple("abc")) for name in "mn")
    return Case(Space((*choices, *_SQUARE)), evaluate, 2.0, 1.2)


FAMILIES = {"bowls": bowls, "misjudged": misjudged}

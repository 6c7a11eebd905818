"""Maximising a function that has kinks, as a worst case has, within a box about one design."""

from collections.abc import Callable

import numpy as np

from mfbo_cli.design.space import Array
from mfbo_cli.optimization.domain import Domain

GENERATIONS, OFFSPRING, PARENTS, LEADERS = 14, 50, 10, 4
_STRIDE, _JITTER = 1.3, 0.1


def best_within(
    worth: Callable[[Array], Array],
    domain: Domain,
    centre: Array,
    radius: float,
    rng: np.random.Generator,
) -> tuple[Array, float]:
    """The best point that was found, and its worth. Choices stay as they are at the centre.

    Each generation is drawn about the leaders with the parents' own spread, so it follows a ridge.
    """
    reach = radius * domain.ordered
    low, high = (centre - reach).clip(0), (centre + reach).clip(max=1)
    sizes = 10 ** rng.uniform(-2, 0, (3 * OFFSPRING, 1))
    new = centre + reach * sizes * rng.normal(size=(len(sizes), len(centre)))
    points, values = centre[None], worth(centre[None])
    for _ in range(GENERATIONS):
        new = domain.nearest(new.clip(low, high))
        if len(new := new[domain.allows(new)]):
            points, values = np.vstack([points, new]), np.r_[values, worth(new)]
        kept = np.argsort(-values, kind="stable")[:PARENTS]
        points, values = points[kept], values[kept]
        spread = (points - points.mean(axis=0)) / np.sqrt(PARENTS - 1)
        new = points[rng.integers(min(LEADERS, len(points)), size=OFFSPRING)]
        new += _STRIDE * rng.normal(size=(OFFSPRING, len(points))) @ spread
        new += _JITTER * np.linalg.norm(spread, axis=0).mean() * rng.normal(size=new.shape)
    return points[0], float(values[0])

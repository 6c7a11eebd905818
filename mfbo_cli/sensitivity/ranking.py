"""What the total indices and their intervals show of the order of the variables."""

import numpy as np

from mfbo_cli.design.space import Array
from mfbo_cli.sensitivity.settings import TOLERANCE

DOMINANT_SHARE = 0.6


def tiers(totals: Array, margins: Array) -> list[list[int]]:
    """The variables' places in groups, from the most important.

    Every interval of a group lies above every interval of the groups after it. Nothing is known of
    the order within a group, so it is the space's own.
    """
    order = np.argsort(-totals, kind="stable")
    floors = np.minimum.accumulate((totals - margins)[order])
    ceilings = np.maximum.accumulate((totals + margins)[order][::-1])[::-1]
    cuts = np.flatnonzero(floors[:-1] > ceilings[1:]) + 1
    return [sorted(group.tolist()) for group in np.split(order, cuts)]


def why_unranked(margins: Array, is_trusted: bool) -> str:
    """What to say in place of a ranking. Intervals that are not trusted may be too narrow."""
    if margins.max() > TOLERANCE:
        return "the intervals are too wide to rank the variables"
    if is_trusted:
        return "the variables have effects of a similar size, too close to rank"
    return "the indices are too uncertain to rank the variables"


def dominance(totals: Array, margins: Array) -> tuple[Array, Array]:
    """The ends of an interval for how far each total exceeds `DOMINANT_SHARE` of their sum."""
    excess = totals - DOMINANT_SHARE * totals.sum()
    others = np.sqrt((np.square(margins).sum() - np.square(margins)).clip(0))
    margin = (1 - DOMINANT_SHARE) * margins + DOMINANT_SHARE * others
    return excess - margin, excess + margin

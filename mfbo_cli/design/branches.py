"""Telling a curve that unloads, so that y is no function of x, from one whose x only jitters."""

from collections.abc import Iterator
from typing import Any, Literal

import numpy as np

from mfbo_cli.design.space import Array

Branch = Literal["loading", "unloading"]

# A way back is at least this share of the range of x, this many times its jitter, and so many
# points. It unloads if it lies this share of the range of y from the way out.
_TRAVEL, _JITTERS, _POINTS, _APART = 0.002, 8.0, 4, 0.05


def where_it_unloads(x: Array, y: Array) -> float | None:
    """The x at which the curve first turns back on another path, if it does."""
    travel = _outwards(x)
    for turn, end in _ways_back(travel):
        order = travel[: turn + 1].argsort()
        out = np.interp(travel[turn : end + 1], travel[order], y[order])
        if np.median(abs(y[turn : end + 1] - out)) > _APART * np.ptp(y):
            return float(x[turn])
    return None


def rows_of(branch: Branch, x: Array) -> Any:
    """Those that go further than any before, but for jitter, or those from the last turn on."""
    travel = _outwards(x)
    ways = list(_ways_back(travel))
    kept = np.full(len(x), branch == "loading")
    if branch == "unloading":
        for turn, end in ways[-1:]:
            kept[turn : end + 1] = True
        return kept
    for turn, _ in ways:
        # It stays out until it has been loaded past the turn again.
        further = np.flatnonzero(travel[turn:] > travel[turn])
        kept[turn + 1 : turn + further[0] if len(further) else None] = False
    return kept


def _outwards(x: Array) -> Array:
    """So that a test which compresses, with a falling x, reads like one which pulls."""
    return x if x.max() - x[0] >= x[0] - x.min() else -x


def _ways_back(travel: Array) -> Iterator[tuple[int, int]]:
    """The first and the last row of each stretch that runs back."""
    if len(travel) < 2 * _POINTS or (np.diff(travel) >= 0).all():
        return
    # Second differences have √6 times the deviation of the jitter, and a median of 0.67 of that.
    jitter = np.median(abs(np.diff(travel, 2))) / 1.65
    least, turn, end = max(_TRAVEL * np.ptp(travel), _JITTERS * jitter), 0, 0
    places = [*travel.tolist(), np.inf]
    for row, place in enumerate(places):
        if place < places[end]:
            end = row
        elif places[turn] - places[end] > least and place - places[end] > least:
            if end - turn + 1 >= _POINTS:
                yield turn, end
            turn = end = row
        elif place >= places[turn]:
            turn = end = row

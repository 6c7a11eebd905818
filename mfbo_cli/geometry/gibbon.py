"""MATLAB's `rand` and `randn` after `rng(seed)`, which GIBBON draws its waves from."""

import math
from functools import cache

import numpy as np
from numpy.typing import NDArray

from mfbo_cli.design.space import Array

_TAIL_START = 3.6541528853610088
_LAYER_AREA = 0.00492867323399


def _density(x: float) -> float:
    return math.exp(-x * x / 2)


@cache
def _ziggurat() -> Array:
    """The 257 layer edges, from 0 upwards."""
    edges = np.zeros(257)
    edges[256], edges[255] = _LAYER_AREA / _density(_TAIL_START), _TAIL_START
    for i in range(254, 0, -1):
        edges[i] = math.sqrt(-2 * math.log(_LAYER_AREA / edges[i + 1] + _density(edges[i + 1])))
    return edges


class MatlabStream:
    """The start of a seed's stream, with room for `normals` normals and then `uniforms` uniforms.

    Every draw takes a pair of 32-bit words, so a place in the stream is the index of a pair.
    """

    def __init__(self, seed: int, normals: int, uniforms: int) -> None:
        # The ziggurat spends about 2% more pairs than it gives normals.
        pairs = int(1.05 * normals) + uniforms + 200
        generator = np.random.RandomState(seed or 5489)
        self._words = generator.randint(0, 2**32, (pairs, 2), dtype=np.uint32)
        values, ends = self._draw_normals(pairs - 50)
        self.normals: Array = values[:normals]
        self._ends = ends[:normals]

    def uniforms_after(self, normals: int, count: int) -> Array:
        """What `rand` gives once `normals` normals have been drawn."""
        start = int(self._ends[normals - 1]) if normals else 0
        a, b = self._words[start : start + count].T
        return ((a >> 5) * 2.0**26 + (b >> 6)) / 2.0**53

    def _uniform(self, place: int) -> float:
        a, b = self._words[place].tolist()
        return ((a >> 5) * 2**26 + (b >> 6)) / 2**53

    def _draw_normals(self, pairs: int) -> tuple[Array, NDArray[np.intp]]:
        """The normals that start in the first `pairs` pairs, and the place after each."""
        edges = _ziggurat()
        a, b = self._words[:pairs].T
        layers = (b >> 24) + 1
        values = (((a >> 3) * 2.0**24 + (b & 0xFFFFFF)) * 2.0**-52 - 1) * edges[layers]
        accepted = np.abs(values) <= edges[layers - 1]
        ends = np.arange(1, pairs + 1)
        place = 0
        # Only the draws outside a layer's core take further pairs, so only they need a loop.
        for start in np.flatnonzero(~accepted).tolist():
            if start < place:
                continue
            layer = layers[start]
            if layer == 256:
                excess, place = self._draw_tail(start + 1)
                values[start] = math.copysign(_TAIL_START + excess, values[start])
                accepted[start] = True
            else:
                low, high = _density(edges[layer]), _density(edges[layer - 1])
                height = low + self._uniform(start + 1) * (high - low)
                accepted[start], place = height < _density(values[start]), start + 2
            accepted[start + 1 : place] = False
            ends[start] = place
        return values[accepted], ends[accepted]

    def _draw_tail(self, place: int) -> tuple[float, int]:
        while True:
            excess = -math.log(self._uniform(place)) / _TAIL_START
            if -2 * math.log(self._uniform(place + 1)) > excess**2:
                return excess, place + 2
            place += 2

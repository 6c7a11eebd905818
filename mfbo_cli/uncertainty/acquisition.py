"""Which parts to simulate, and at which levels, to remove the most doubt for their cost."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from mfbo_cli.design.space import Array, columns_of
from mfbo_cli.design.trials import Trial
from mfbo_cli.uncertainty.model import MAX_CHEAP_RESULTS, PartModel, Prediction, weighted_subset
from mfbo_cli.uncertainty.parts import Columns, rows_of

_CANDIDATES = 128
_CHEAP_SHARE = 0.4
"""The most of a budget that cheap levels take, since only the target can show them to be wrong."""


def open_levels(costs: Mapping[str, float], trials: Sequence[Trial], whole: float) -> list[str]:
    """Those that a budget of `whole` may still use after `trials`. The last is the target."""
    *cheap, target = costs
    room = _CHEAP_SHARE * whole - math.fsum(t.cost for t in trials if t.level != target)
    counts = {name: sum(t.level == name and t.cost > 0 for t in trials) for name in cheap}
    return [*(n for n in cheap if costs[n] <= room and counts[n] < MAX_CHEAP_RESULTS), target]


def most_informative(
    model: PartModel,
    parts: Columns,
    doubts: Sequence[tuple[Prediction, Array]],
    costs: Mapping[str, float],
    pending: Sequence[Trial],
    rng: np.random.Generator,
) -> Iterator[tuple[int, str]]:
    """Rows of `parts` with a level, the best first, each given those before it.

    Each of `doubts` says what it is worth to remove an output's error at each part. A result
    removes the square of its correlation with that error.
    """
    worth: dict[str, Array] = defaultdict(lambda: np.zeros(1))
    for prediction, doubt in doubts:
        variance = np.square(prediction.std) + 1e-300
        for source, error in prediction.errors.items():
            worth[source] = worth[source] + doubt * np.square(error) / variance
    total = sum(worth.values(), np.zeros(len(doubts[0][1])))
    rows = weighted_subset(total, _CANDIDATES, rng)
    # A row that was seldom drawn stands for many like it.
    drawn = np.minimum(1, len(rows) * total[rows] / (total.sum() or 1)) + 1e-300
    lookaheads = [
        _Lookahead(model, source, rows_of(parts, rows), own[rows] / drawn, pending)
        for source, own in worth.items()
        if own.sum() > 1e-3 * total.sum()
    ]
    taken = {level: np.zeros(len(rows), dtype=bool) for level in reversed(list(costs))}
    for _ in rows:
        gains = {
            level: np.where(done, -1, sum(o.gains(level) for o in lookaheads) / costs[level])
            for level, done in taken.items()
        }
        level = max(gains, key=lambda name: gains[name].max())
        place = int(gains[level].argmax())
        taken[level][place] = True
        for lookahead in lookaheads:
            lookahead.take(level, place)
        yield int(rows[place]), level


class _Lookahead:
    """One response's covariance among the candidates at each level, as results are bought."""

    def __init__(
        self, model: PartModel, name: str, parts: Columns, worth: Array, pending: Sequence[Trial]
    ) -> None:
        response, self._levels, self._count = model.responses[name], model.levels[name], len(worth)
        x = np.tile(response.place(parts), (len(self._levels), 1))
        levels = np.repeat(range(len(self._levels)), self._count)
        self._target = slice(len(x) - self._count, len(x))
        if pending := [trial for trial in pending if trial.level in self._levels]:
            x = np.vstack([x, response.place(columns_of([trial.design for trial in pending]))])
            levels = np.append(levels, [self._levels.index(trial.level) for trial in pending])
        self._covariance = response.process.covariance(x, levels)
        variances = np.abs(self._covariance.diagonal())
        self._noise = np.array([kernel.noise**2 for kernel in response.process.kernels])[levels]
        self._noise += 1e-4 * variances
        self._worth = worth / (variances + self._noise)[self._target]
        for row in range(self._target.stop, len(x)):
            self._learn(row)

    def gains(self, level: str) -> Array:
        if level not in self._levels:
            return np.zeros(self._count)
        start = self._levels.index(level) * self._count
        own = slice(start, start + self._count)
        spread = np.abs(self._covariance.diagonal()[own]) + self._noise[own]
        return self._worth @ np.square(self._covariance[self._target, own]) / spread

    def take(self, level: str, place: int) -> None:
        if level in self._levels:
            self._learn(self._levels.index(level) * self._count + place)

    def _learn(self, row: int) -> None:
        column = self._covariance[row].copy()
        self._covariance -= np.outer(column, column / (abs(column[row]) + self._noise[row]))

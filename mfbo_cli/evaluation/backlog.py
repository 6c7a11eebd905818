"""The simulations that wait for a worker, and the levels at which none may start just now."""

import math
import time
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from enum import IntEnum
from heapq import heappop, heappush
from itertools import count
from typing import Generic, TypeVar

T = TypeVar("T")

_SHORTEST_PAUSE, _LONGEST_PAUSE = 1.0, 300.0


class Rank(IntEnum):
    """What a killed run or a lost worker had begun comes first, as it may still hold a licence."""

    BEGUN = 0
    STEERED = 1
    PLANNED = 2


class Backlog(Generic[T]):
    """A queue by rank, in which an item of a closed level lets those behind it pass."""

    def __init__(self) -> None:
        self._by_level: dict[str, list[tuple[Rank, int, T]]] = defaultdict(list)
        self._turns = count()

    def __bool__(self) -> bool:
        return any(self._by_level.values())

    def add(self, item: T, level: str, rank: Rank) -> None:
        heappush(self._by_level[level], (rank, next(self._turns), item))

    def pop(self, open_levels: Iterable[str]) -> T | None:
        lines = [line for level in open_levels if (line := self._by_level.get(level))]
        return heappop(min(lines, key=lambda line: line[0]))[-1] if lines else None


class Licences:
    """A level is closed while it has its `limits` of simulations, or pauses after a refusal."""

    def __init__(self) -> None:
        self.limits: Mapping[str, int | None] = {}
        self._refused_since: dict[str, float] = {}
        self._paused_until: dict[str, float] = {}

    @property
    def lacking(self) -> list[str]:
        """The levels that were refused a licence, and have had no result since."""
        return list(self._refused_since)

    def open_levels(self, levels: Iterable[str], running: Iterable[str]) -> list[str]:
        counts, now = Counter(running), time.monotonic()
        return [
            level
            for level in levels
            if counts[level] < (self.limits.get(level) or math.inf)
            if self._paused_until.get(level, now) <= now
        ]

    def refused(self, level: str) -> float:
        """Pause the level, for longer as the wait goes on. Gives the seconds waited so far."""
        now = time.monotonic()
        waited = now - self._refused_since.setdefault(level, now)
        self._paused_until[level] = now + min(max(waited / 2, _SHORTEST_PAUSE), _LONGEST_PAUSE)
        return waited

    def returned(self, level: str) -> None:
        """A simulation has ended, so the licence that it had is free."""
        self._refused_since.pop(level, None)
        self._paused_until.pop(level, None)

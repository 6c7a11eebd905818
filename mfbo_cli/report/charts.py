"""A chart's description, which `static` draws into files and `interactive` into the page."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from mfbo_cli.design.space import Array

# Okabe and Ito's colours, which stay apart under the common colour-vision deficiencies.
BLUE, ORANGE, GREEN, PURPLE = "#0072b2", "#e69f00", "#009e73", "#cc79a7"
SKY, VERMILION = "#56b4e9", "#d55e00"
INK, GREY, GRID = "#1b2430", "#77818d", "#e6e9ed"
PALETTE = (BLUE, ORANGE, GREEN, PURPLE, SKY, VERMILION, INK, GREY)

Symbol = Literal["circle", "diamond", "square", "triangle-up", "star", "x"]
SYMBOLS: tuple[Symbol, ...] = ("circle", "diamond", "square", "triangle-up")
Values = Array | Sequence[float]

MAX_PANELS = 12
_MIN_POINTS = 100


@dataclass(frozen=True)
class Axis:
    """`categories` name the rows of a panel from the top, and `ticks` the positions 0, 1, ..."""

    label: str = ""
    log: bool = False
    limits: tuple[float, float] | None = None
    categories: Sequence[str] = ()
    ticks: Sequence[str] = ()


@dataclass(frozen=True)
class Points:
    """`notes` appear on hovering. `x_error` and `y_error` are half-widths."""

    x: Values
    y: Values
    name: str = ""
    color: str = BLUE
    symbol: Symbol = "circle"
    faint: bool = False
    large: bool = False
    notes: Sequence[str] | None = None
    x_error: Values | None = None
    y_error: Values | None = None

    @property
    def size(self) -> float:
        """The diameter in pixels, which shrinks in a crowd."""
        if self.large:
            return 16.0 if self.symbol == "star" else 10.0
        return float(np.interp(len(self.x), [30, 300, 1500], [7.5, 5.5, 4.0]))

    @property
    def opacity(self) -> float:
        return 1.0 if self.large else 0.35 if self.faint else 0.85 if len(self.x) < 300 else 0.55


@dataclass(frozen=True)
class Line:
    """With `steps`, each value holds until the next. A `faint` one is thin too."""

    x: Values
    y: Values
    name: str = ""
    color: str = INK
    steps: bool = False
    dashed: bool = False
    faint: bool = False

    @property
    def opacity(self) -> float:
        return 0.3 if self.faint else 1.0


@dataclass(frozen=True)
class Band:
    x: Values
    low: Values
    high: Values
    name: str = ""
    color: str = BLUE
    steps: bool = False
    opacity: float = 0.16


@dataclass(frozen=True)
class Bars:
    """Horizontal bars of length `x` at the heights `y`."""

    x: Values
    y: Values
    x_error: Values
    thickness: float
    name: str = ""
    color: str = BLUE


@dataclass(frozen=True)
class Rule:
    """A dotted line across the panel, where `axis` has the value `at`."""

    axis: Literal["x", "y"]
    at: float
    name: str = ""
    color: str = GREY


Mark = Points | Line | Band | Bars | Rule


@dataclass(frozen=True)
class Panel:
    x: Axis
    y: Axis
    marks: Sequence[Mark]
    title: str = ""

    @property
    def height(self) -> int | None:
        """The pixels that its categories need, if it has any."""
        return 90 + 36 * len(self.y.categories) if self.y.categories else None

    def log_ticks(self, axis: str) -> dict[float, str]:
        """At most six round values, and their labels. Both libraries crowd a small log axis."""
        drawn = (getattr(mark, axis, ()) for mark in self.marks)
        values = np.concatenate([getattr(self, axis).limits or (), *drawn])
        values = values[values > 0]
        if not len(values):
            return {}
        low, high = values.min() / 1.05, values.max() * 1.05
        decades = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
        for leading in ((1,), (1, 3), (1, 2, 5), range(1, 10), np.arange(1, 10, 0.1)):
            ticks = [d * 10.0**e for e in decades for d in leading if low <= d * 10.0**e <= high]
            if len(ticks) >= 3:
                break
        return {tick: f"{tick:g}" for tick in ticks[:: math.ceil(len(ticks) / 6) or 1]}


@dataclass(frozen=True)
class Chart:
    """`name` is the stem of its files."""

    name: str
    title: str
    caption: str
    panels: Sequence[Panel] = field(default_factory=list)

    @property
    def columns(self) -> int:
        return 2 if len(self.panels) in (4, 8) else min(len(self.panels), 3)

    @property
    def legend(self) -> list[Mark]:
        """One mark for each name: the one that makes the clearest key."""
        keys: dict[str, Mark] = {}
        for mark in (mark for panel in self.panels for mark in panel.marks if mark.name):
            if mark.name not in keys or isinstance(keys[mark.name], Band):
                keys[mark.name] = mark
        return list(keys.values())


def colour(index: int) -> str:
    return PALETTE[index % len(PALETTE)]


def darker(color: str) -> str:
    return "#" + bytes(int(0.65 * part) for part in bytes.fromhex(color[1:])).hex()


def value_axis(label: str, values: Values) -> Axis:
    """A log axis for positive values whose bulk spans decades."""
    values = np.asarray(values)
    wide = len(values) > 0 and 0 < values.min() < np.median(values) / 30 < values.max() / 900
    return Axis(label, log=bool(wide))


def shared_axis(label: str, values: Values) -> Axis:
    """One range for several panels, so that heights can be compared across them."""
    low, high = float(np.min(values)), float(np.max(values))
    if value_axis(label, values).log:
        return Axis(label, log=True, limits=(low / 1.3, high * 1.3))
    margin = 0.06 * (high - low)
    return Axis(label, limits=(low - margin, high + margin) if low - margin < low else None)


def thinned(chart: Chart, budget: int) -> Chart:
    """`chart` with about `budget` points at most, and a caption that says so."""
    sizes = [len(m.x) for p in chart.panels for m in p.marks if isinstance(m, Points | Line)]
    crowds = sum(size > _MIN_POINTS for size in sizes)
    limit = max(_MIN_POINTS, budget // max(crowds, 1))
    if sum(sizes) <= budget or max(sizes) <= limit:
        return chart
    panels = [replace(p, marks=[_thinned(m, limit) for m in p.marks]) for p in chart.panels]
    note = f" A crowded series is drawn as about {limit:,} of its points, the extremes included."
    return replace(chart, panels=panels, caption=chart.caption + note)


def _extremes(values: Array) -> tuple[int, ...]:
    """NaN stands for a point that is not drawn."""
    return () if np.isnan(values).all() else (int(np.nanargmin(values)), int(np.nanargmax(values)))


def _thinned(mark: Mark, limit: int) -> Mark:
    if not isinstance(mark, Points | Line) or len(mark.x) <= limit:
        return mark
    x, y = np.asarray(mark.x), np.asarray(mark.y)
    # At random, because every n-th row of a structured sample would show a false pattern.
    chosen = np.random.default_rng(0).choice(len(x), limit, replace=False)
    kept = np.unique([*chosen, *_extremes(x), *_extremes(y), len(x) - 1])
    if isinstance(mark, Line):
        return replace(mark, x=x[kept], y=y[kept])
    return replace(
        mark,
        x=x[kept],
        y=y[kept],
        notes=None if mark.notes is None else [mark.notes[index] for index in kept],
        x_error=None if mark.x_error is None else np.asarray(mark.x_error)[kept],
        y_error=None if mark.y_error is None else np.asarray(mark.y_error)[kept],
    )

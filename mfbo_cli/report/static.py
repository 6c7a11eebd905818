"""Charts and pictures as PNG and SVG files, drawn by Matplotlib without a display."""

import logging
import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import FixedFormatter, FixedLocator, MaxNLocator, NullLocator

from mfbo_cli.report.charts import GRID, INK, Band, Bars, Chart, Line, Mark, Panel, Points, Rule
from mfbo_cli.report.content import Gallery
from mfbo_cli.report.wording import shortened

Style = dict[str, Any]

_DPI = 200
_PAGE_INCHES, _SINGLE_INCHES = 7.2, 5.4
_POINTS_PER_PIXEL = 0.62
_RASTER_ABOVE = 1000
_MARKERS = {"circle": "o", "diamond": "D", "square": "s", "triangle-up": "^", "star": "*", "x": "X"}
_STYLE: Style = {
    "font.size": 8,
    "text.color": INK,
    # A `$` in a user's name is a dollar sign.
    "text.parse_math": False,
    "axes.titlesize": 8.5,
    "axes.titlelocation": "left",
    "axes.edgecolor": "#9aa3ad",
    "axes.linewidth": 0.6,
    "axes.labelcolor": INK,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.limits": (-4, 6),
    "grid.color": GRID,
    "grid.linewidth": 0.6,
    "xtick.major.size": 0,
    "ytick.major.size": 0,
    "legend.frameon": False,
    "legend.columnspacing": 1.2,
    "legend.handletextpad": 0.4,
    "legend.handlelength": 1.7,
    "lines.linewidth": 1.4,
    "svg.fonttype": "none",
    "svg.hashsalt": "mfbo",
}


@contextmanager
def house_style() -> Iterator[None]:
    """Our style whatever the user's matplotlibrc says, and no word of missing glyphs."""
    logging.getLogger("matplotlib").setLevel(logging.ERROR)
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        yield


def save_chart(chart: Chart, stem: Path) -> None:
    columns = chart.columns
    rows = math.ceil(len(chart.panels) / columns)
    needed = max(panel.height or 0 for panel in chart.panels) / 110
    width = _PAGE_INCHES if columns > 1 or needed else _SINGLE_INCHES
    height = needed or {1: 3.3, 2: 2.6, 3: 2.1}[columns]
    legend = chart.legend
    labels = [shortened(mark.name, 40) for mark in legend]
    per_row = _keys_per_row(labels, width)
    with house_style():
        figure = Figure(
            figsize=(width, rows * height + 0.2 * math.ceil(len(labels) / per_row)),
            layout="constrained",
        )
        for index, panel in enumerate(chart.panels, start=1):
            draw_panel(figure.add_subplot(rows, columns, index), panel, int(15 * width / columns))
        if legend:
            keys = [legend_key(mark) for mark in legend]
            figure.legend(keys, labels, loc="outside upper center", ncols=per_row)
        # Laid out once here, or each file would cost a layout and a trial drawing.
        ConstrainedLayoutEngine().execute(figure)
        figure.set_layout_engine(None)
        _save(figure, stem)


def _keys_per_row(labels: list[str], inches: float) -> int:
    widths = sorted((0.4 + 0.062 * len(label) for label in labels), reverse=True)
    return max(1, int((np.cumsum(widths) <= inches).sum()))


def save_gallery(gallery: Gallery, stem: Path) -> None:
    """Of a film, which has a colour scale, every other frame is enough for one row."""
    pictures = gallery.pictures[:: 2 if gallery.scale else 1]
    columns = len(pictures) if len(pictures) <= 5 else math.ceil(len(pictures) / 2)
    rows, side = math.ceil(len(pictures) / columns), min(3.2, _PAGE_INCHES / columns)
    heading = 0.16 * max(len(label.splitlines()) for label, _ in pictures)
    foot = 0.5 if gallery.scale else 0.0
    width, height = columns * side, rows * (side + heading) + foot
    with house_style():
        figure = Figure(figsize=(width, height))
        for index, (label, picture) in enumerate(pictures):
            row, column = divmod(index, columns)
            bottom = foot + (rows - 1 - row) * (side + heading)
            axes = figure.add_axes((column / columns, bottom / height, 1 / columns, side / height))
            axes.imshow(picture)
            lines = [shortened(line, int(side * 18)) for line in label.splitlines()]
            axes.set_title("\n".join(lines), loc="center", fontsize=7, pad=1)
            axes.set_axis_off()
        if scale := gallery.scale:
            bar = figure.add_axes((0.3, 0.38 / height, 0.4, 0.08 / height))
            colours = ScalarMappable(Normalize(0, scale.top), scale.name)
            figure.colorbar(colours, bar, orientation="horizontal", label=scale.label, extend="max")
        _save(figure, stem)


def _save(figure: Figure, stem: Path) -> None:
    figure.savefig(f"{stem}.png", dpi=_DPI, pil_kwargs={"compress_level": 3})
    figure.savefig(f"{stem}.svg", dpi=_DPI, metadata={"Date": None})


def draw_panel(axes: Axes, panel: Panel, label_length: int = 40) -> None:
    axes.set_xscale("log" if panel.x.log else "linear")
    axes.set_yscale("log" if panel.y.log else "linear")
    for order, mark in enumerate(panel.marks, start=2):
        _draw_mark(axes, mark, order)
    axes.set_title(shortened(panel.title, label_length))
    axes.set_xlabel(shortened(panel.x.label, label_length))
    axes.set_ylabel(shortened(panel.y.label, 30))
    axes.set_xlim(panel.x.limits)
    axes.set_ylim(panel.y.limits)
    bins = 5 if label_length <= 40 else 7
    for name, drawn in (("x", axes.xaxis), ("y", axes.yaxis)):
        if getattr(panel, name).log:
            ticks = panel.log_ticks(name)
            drawn.set_major_locator(FixedLocator(list(ticks)))
            drawn.set_major_formatter(FixedFormatter(list(ticks.values())))
            drawn.set_minor_locator(NullLocator())
        elif names := getattr(panel, name).ticks:
            labels = [shortened(text, 14) for text in names]
            is_crowded = name == "x" and len(labels) * max(map(len, labels)) > 0.8 * label_length
            slant: Style = {"rotation": 40, "ha": "right"} if is_crowded else {}
            drawn.set_ticks(range(len(names)), labels, **slant)
        else:
            drawn.set_major_locator(MaxNLocator(bins, steps=[1, 2, 2.5, 5, 10], min_n_ticks=3))
    if names := panel.y.categories:
        axes.set_yticks(range(len(names)), [shortened(name, 36) for name in names])
        axes.set_ylim(len(names) - 0.5, -0.5)
        axes.grid(False, axis="y")


def _draw_mark(axes: Axes, mark: Mark, order: int) -> None:
    common: Style = {"color": mark.color, "zorder": order}
    match mark:
        case Points():
            if mark.x_error is not None or mark.y_error is not None:
                bars: Style = {
                    "fmt": "none",
                    "elinewidth": 1.0,
                    "alpha": 1.0 if mark.large else 0.3,
                }
                axes.errorbar(mark.x, mark.y, mark.y_error, mark.x_error, **(common | bars))
            crowded = len(mark.x) > _RASTER_ABOVE
            axes.plot(mark.x, mark.y, rasterized=crowded, **common, **_marker(mark))
        case Line():
            style = "steps-post" if mark.steps else "default"
            common |= {"alpha": mark.opacity, "linewidth": 0.7} if mark.faint else {}
            axes.plot(mark.x, mark.y, "--" if mark.dashed else "-", drawstyle=style, **common)
        case Band():
            fill: Style = {
                "step": "post" if mark.steps else None,
                "alpha": mark.opacity,
                "linewidth": 0,
            }
            axes.fill_between(mark.x, mark.low, mark.high, **(common | fill))
        case Bars():
            whiskers = {"ecolor": INK, "elinewidth": 0.8, "capsize": 1.5, "zorder": 99}
            errors = np.asarray(mark.x_error)
            axes.barh(mark.y, mark.x, mark.thickness, xerr=errors, error_kw=whiskers, **common)
        case Rule():
            across = axes.axvline if mark.axis == "x" else axes.axhline
            across(mark.at, linestyle=":", linewidth=1.1, **common)


def _marker(mark: Points) -> Style:
    scale = {"star": 1.3, "diamond": 0.8}.get(mark.symbol, 1.0)
    return {
        "linestyle": "none",
        "marker": _MARKERS[mark.symbol],
        "markersize": mark.size * scale * _POINTS_PER_PIXEL,
        "alpha": mark.opacity,
        "markeredgecolor": "white",
        "markeredgewidth": 0.6 if mark.large else 0.0,
    }


def legend_key(mark: Mark) -> Line2D | Patch:
    match mark:
        case Points():
            legible: Style = {"alpha": max(mark.opacity, 0.6), "markersize": 9 if mark.large else 5}
            return Line2D([], [], color=mark.color, **(_marker(mark) | legible))
        case Line():
            return Line2D([], [], color=mark.color, linestyle="--" if mark.dashed else "-")
        case Rule():
            return Line2D([], [], color=mark.color, linestyle=":")
        case Band():
            return Patch(facecolor=mark.color, alpha=max(mark.opacity, 0.3))
        case Bars():
            return Patch(facecolor=mark.color)

"""The figures of docs/solver.md, which validate_solver.py draws."""

from pathlib import Path

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from mfbo_cli.design.space import Array

_COLOURS, _DENSITIES = colormaps["viridis"], Normalize(0.3, 0.63)


def _save(figure: Figure, path: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=100)


def draw_parity(path: Path, density: Array, theirs: Array, ours: Array) -> None:
    """The two columns of `theirs` and `ours` are energy in N·mm and peak force in N."""
    figure = Figure(figsize=(8, 3.6), layout="constrained")
    for column, title in enumerate(("Energy (J)", "Peak force (kN)")):
        axes = figure.add_subplot(1, 2, column + 1)
        x, y = theirs[:, column] / 1000, ours[:, column] / 1000
        ends = np.array([0.8 * x.min(), 1.2 * x.max()])
        axes.fill_between(ends, 0.9 * ends, 1.1 * ends, color="0.9", label="within 10%")
        axes.plot(ends, ends, color="0.5", linewidth=0.8)
        points = axes.scatter(x, y, 20, density, cmap=_COLOURS, norm=_DENSITIES, zorder=3)
        ticks = np.array([2, 5, 10, 20]) * (25 if column == 0 else 1)
        axes.set(title=title, xlabel="Abaqus", ylabel="mfbo", xscale="log", yscale="log")
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_ticks(ticks, map(str, ticks))
            axis.set_minor_formatter(NullFormatter())
        axes.legend(frameon=False, loc="upper left")
    figure.colorbar(points, label="Density")
    _save(figure, path)


def draw_curves(path: Path, curves: list[tuple[float, Array, Array]]) -> None:
    """Each of `curves` is a density, Abaqus's force and ours."""
    figure = Figure(figsize=(6.4, 3.8), layout="constrained")
    axes = figure.add_subplot(xlabel="Displacement (mm)", ylabel="Force on the lower plate (kN)")
    for density, theirs, ours in curves[::-1]:
        colour, x = _COLOURS(_DENSITIES(density)), np.linspace(0, 20, len(ours))
        axes.plot(x, ours / 1000, color=colour, label=f"density {density:.2f}")
        axes.plot(x, theirs / 1000, color=colour, linestyle="--", linewidth=1)
    axes.set(title="mfbo (solid) and Abaqus (dashed)", xlim=(0, 20), ylim=(0, None))
    axes.legend(frameon=False)
    _save(figure, path)


def draw_convergence(path: Path, resolutions: list[int], ratios: dict[float, Array]) -> None:
    figure = Figure(figsize=(6.4, 3.2), layout="constrained")
    axes = figure.add_subplot(xlabel="Resolution", ylabel="Energy over Abaqus's at resolution 30")
    axes.axhline(1, color="0.5", linewidth=0.8)
    for density, values in ratios.items():
        colour = _COLOURS(_DENSITIES(density))
        axes.plot(resolutions, values, "o-", color=colour, label=f"density {density:.2f}")
    axes.set_xticks(resolutions)
    axes.legend(frameon=False)
    _save(figure, path)


def draw_errors(path: Path, curves: dict[str, list[tuple[int, float, float, float]]]) -> None:
    """For each scheme, rows of resolution, seconds, and the median and the worst error."""
    figure = Figure(figsize=(6.4, 3.6), layout="constrained")
    axes = figure.add_subplot(xlabel="Median CPU time (s)", ylabel="Error of energy (%)")
    for scheme, rows in curves.items():
        resolutions, seconds, median, worst = np.transpose(rows)
        (line,) = axes.loglog(seconds, 100 * median, "o-", label=f"{scheme}, median")
        axes.loglog(seconds, 100 * worst, ":", color=line.get_color(), label=f"{scheme}, worst")
        for resolution, *point in zip(resolutions, seconds, 100 * median, strict=True):
            label = axes.annotate(
                f"{resolution:g}", tuple(point), (-14, -12), textcoords="offset points"
            )
            label.set_color(line.get_color())
    axes.margins(0.08)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter(NullFormatter())
    axes.grid(color="0.9", which="both")
    axes.legend(frameon=False, loc="lower left")
    _save(figure, path)

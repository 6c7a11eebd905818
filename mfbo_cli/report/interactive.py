"""Charts and surfaces as the JSON that Plotly draws in the page."""

import base64
import html
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mfbo_cli.design.space import Array
from mfbo_cli.report.charts import (
    GRID,
    INK,
    Axis,
    Band,
    Bars,
    Line,
    Mark,
    Panel,
    Points,
    Rule,
    Values,
)
from mfbo_cli.report.wording import shortened

Json = dict[str, Any]
_DIGITS = 5


def panel_spec(panel: Panel) -> Json:
    return {
        "data": [trace for mark in panel.marks for trace in _traces(mark, panel)],
        "layout": {
            "xaxis": _axis(panel, "x"),
            "yaxis": _axis(panel, "y"),
            "shapes": [_shape(mark) for mark in panel.marks if isinstance(mark, Rule)],
        },
    }


def surface_spec(vertices: Array, triangles: NDArray[np.int32]) -> Json:
    """A mesh in typed arrays, its coordinates in 65,535ths of the largest."""
    grid = np.round(vertices.clip(0) * (65535 / vertices.max()))
    index = "u2" if len(vertices) <= 65536 else "u4"
    spec = {axis: _typed(values, "u2") for axis, values in zip("xyz", grid.T, strict=True)}
    # Darker towards the middle of the cube, which stands in for shadows.
    spec["intensity"] = _typed(np.abs(grid - 32768).max(axis=1).clip(max=32767) // 128, "u1")
    return spec | {k: _typed(values, index) for k, values in zip("ijk", triangles.T, strict=True)}


def inert(text: str, length: int = 48) -> str:
    """Text in which Plotly finds neither tags nor `%{...}` templates nor TeX."""
    escaped = html.escape(shortened(text, length), quote=False)
    return escaped.replace("%", "&#37;").replace("$", "&#36;")


def _typed(values: NDArray[Any], kind: str) -> Json:
    return {"dtype": kind, "bdata": base64.b64encode(values.astype(f"<{kind}").tobytes()).decode()}


def _numbers(values: Values) -> list[float | None]:
    """Rounded to keep the page small, with more digits where the values lie close together."""
    array = np.asarray(values, dtype=float)
    finite, digits = array[np.isfinite(array)], _DIGITS
    if len(finite) and 0 < (span := float(finite.max()) - float(finite.min())) < math.inf:
        digits += max(0, round(math.log10(np.abs(finite).max() / span)))
    return [float(f"{v:.{digits}g}") if math.isfinite(v) else None for v in array.tolist()]


def _axis(panel: Panel, name: str) -> Json:
    axis: Axis = getattr(panel, name)
    spec: Json = {
        "title": {"text": inert(axis.label, 40 if name == "x" else 32), "standoff": 8},
        "type": "log" if axis.log else "linear",
        "gridcolor": GRID,
        "zeroline": False,
        "automargin": True,
        "exponentformat": "e",
        "minexponent": 4,
        "nticks": 7,
    }
    if axis.log:
        ticks = panel.log_ticks(name)
        spec |= {"tickvals": list(ticks), "ticktext": list(ticks.values()), "hoverformat": ".5~g"}
    if axis.limits:
        spec["range"] = [math.log10(end) if axis.log else end for end in axis.limits]
    if names := axis.ticks:
        spec |= {"tickvals": list(range(len(names))), "ticktext": [inert(n, 14) for n in names]}
    if names := axis.categories:
        spec |= {
            "tickvals": list(range(len(names))),
            "ticktext": [inert(category, 26) + " " for category in names],
            "range": [len(names) - 0.5, -0.5],
            "showgrid": False,
            "fixedrange": True,
        }
    return spec


def _traces(mark: Mark, panel: Panel) -> list[Json]:
    if isinstance(mark, Rule):
        return []
    common = {"x": _numbers(mark.x), "name": inert(mark.name), "legendgroup": series_key(mark)}
    if isinstance(mark, Band):
        line: Json = {"width": 0, "shape": "hv" if mark.steps else "linear"}
        edge = common | {"mode": "lines", "line": line, "hoverinfo": "skip"}
        fill = {"fill": "tonexty", "fillcolor": _translucent(mark.color, mark.opacity)}
        return [edge | {"y": _numbers(mark.low)}, edge | fill | {"y": _numbers(mark.high)}]
    trace = common | {"y": _numbers(mark.y), "hovertemplate": _hover(mark, panel)}
    if isinstance(mark, Line):
        shape, dash = "hv" if mark.steps else "linear", "6px,4px" if mark.dashed else "solid"
        line = {"color": mark.color, "width": 2.2, "shape": shape, "dash": dash}
        if mark.faint:
            line |= {"color": _translucent(mark.color, mark.opacity), "width": 1.1}
        return [trace | {"mode": "lines", "line": line}]
    if isinstance(mark, Bars):
        bars = {"type": "bar", "orientation": "h", "width": mark.thickness}
        error = {"array": _numbers(mark.x_error), "color": INK, "thickness": 1.2, "width": 3}
        return [trace | bars | {"marker": {"color": mark.color}, "error_x": error}]
    return [trace | _points(mark)]


def _points(mark: Points) -> Json:
    marker: Json = {"color": mark.color, "size": mark.size, "symbol": mark.symbol}
    marker |= {"opacity": mark.opacity, "line": {"color": "white", "width": int(mark.large)}}
    trace: Json = {"mode": "markers", "marker": marker}
    if mark.notes is not None:
        trace["text"] = ["<br>".join(map(inert, note.splitlines())) for note in mark.notes]
    for key, errors in (("error_x", mark.x_error), ("error_y", mark.y_error)):
        if errors is not None:
            color = _translucent(mark.color, 1.0 if mark.large else 0.3)
            trace[key] = {"array": _numbers(errors), "color": color, "thickness": 1.6, "width": 0}
    return trace


def _hover(mark: Points | Line | Bars, panel: Panel) -> str:
    lines = [f"<b>{inert(mark.name)}</b>"] if mark.name else []
    if not panel.y.categories:
        lines.append(f"{inert(panel.y.label)}: %{{y}}")
    lines.append(f"{inert(panel.x.label)}: %{{x}}")
    if isinstance(mark, Points) and mark.notes is not None:
        lines.append("%{text}")
    return "<br>".join(lines) + "<extra></extra>"


def series_key(mark: Mark) -> str:
    """What ties a series to its key in the legend, free of the user's characters."""
    return mark.name.encode("utf-8", "replace").hex()


def _shape(rule: Rule) -> Json:
    along = "y" if rule.axis == "x" else "x"
    return {
        "type": "line",
        f"{rule.axis}0": rule.at,
        f"{rule.axis}1": rule.at,
        f"{along}ref": "paper",
        f"{along}0": 0,
        f"{along}1": 1,
        "line": {"color": rule.color, "width": 1.5, "dash": "2px,3px"},
    }


def _translucent(color: str, opacity: float) -> str:
    red, green, blue = bytes.fromhex(color.removeprefix("#"))
    return f"rgba({red},{green},{blue},{opacity})"

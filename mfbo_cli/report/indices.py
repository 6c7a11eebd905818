"""Figures of a sensitivity run: the Sobol' indices and their convergence."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from mfbo_cli.design.space import Array
from mfbo_cli.phrases import listed
from mfbo_cli.report.charts import (
    GREY,
    MAX_PANELS,
    PURPLE,
    Axis,
    Band,
    Bars,
    Chart,
    Line,
    Mark,
    Panel,
    Points,
    colour,
)
from mfbo_cli.report.content import Table
from mfbo_cli.report.record import Record
from mfbo_cli.report.wording import ABSENT
from mfbo_cli.runs.results import curve_points
from mfbo_cli.sensitivity.ranking import tiers, why_unranked

Row = dict[str, str]
_MAX_BARS, _MAX_LINES, _MAX_OUTPUTS, _MAX_ROWS = 15, 6, 4, 400
_KINDS = {"S1": "S1, alone", "ST": "ST, with interactions"}


def index_rows(record: Record, name: str = "indices.csv") -> dict[str, dict[str, list[Row]]]:
    """A table's rows by output and level, but for constant outputs and the points of curves."""
    groups: dict[str, dict[str, list[Row]]] = defaultdict(lambda: defaultdict(list))
    points = curve_points(record.run)
    for row in record.table(name):
        if row["ST"] and row["output"] not in points:
            groups[row["output"]][row["level"]].append(row)
    return groups


def by_importance(rows: Sequence[Row]) -> list[Row]:
    return sorted(rows, key=lambda row: -float(row["ST"]))


def ranking_headline(record: Record, output: str, rows: Sequence[Row]) -> tuple[str, list[Row]]:
    """What the intervals show of the order of one level's `rows`, and those that surely lead."""
    names, margins = [row["variable"] for row in rows], _column(rows, "ST_conf")
    verdict = _verdict(record, output, rows[0]["level"])
    by_intervals = tiers(_column(rows, "ST"), margins)
    leaders = verdict["ranking"][0] if "ranking" in verdict else [names[i] for i in by_intervals[0]]
    if len(leaders) == len(names) > 1:
        reason = verdict.get("unranked") or why_unranked(margins, is_trusted=True)
        return f"For {output}, {reason}", []
    effects = "has the largest effect" if len(leaders) == 1 else "have the largest effects"
    leading = by_importance([row for row in rows if row["variable"] in leaders])
    return f"{listed(leaders, 4)} {effects} on {output}", leading


def _verdict(record: Record, output: str, level: str) -> dict[str, Any]:
    analyses = record.conclusion("sensitivity.json").get("analyses", [])
    return next((a for a in analyses if (a["output"], a["level"]) == (output, level)), {})


def index_charts(record: Record) -> Iterator[Chart]:
    history = index_rows(record, "convergence.csv")
    for output, levels in list(index_rows(record).items())[:_MAX_OUTPUTS]:
        top = list(levels.values())[-1]
        names = [row["variable"] for row in by_importance(top)]
        yield _bar_chart(record, output, levels, names, top[0]["method"])
        if (verdict := _verdict(record, output, top[0]["level"])).get("points"):
            yield _along_chart(record, verdict, names)
        growing = {
            level: rows
            for level, rows in history[output].items()
            if len({row["designs"] for row in rows}) > 1
        }
        if growing:
            yield _convergence_chart(record, output, growing, names)


def _column(rows: Sequence[Row], key: str) -> Array:
    return np.array([float(row[key]) for row in rows])


def _bar_chart(
    record: Record, output: str, levels: dict[str, list[Row]], names: list[str], method: str
) -> Chart:
    shown, panels = names[:_MAX_BARS], []
    limits = _limits([row for rows in levels.values() for row in rows])
    for level, rows in list(levels.items())[-MAX_PANELS:]:
        of_variable = {row["variable"]: row for row in rows}
        rows = [of_variable[name] for name in shown]
        marks = [
            Bars(
                _column(rows, kind),
                [place + offset for place in range(len(rows))],
                _column(rows, f"{kind}_conf"),
                0.34,
                _KINDS[kind],
                color,
            )
            for kind, offset, color in (("S1", -0.18, colour(4)), ("ST", 0.18, PURPLE))
        ]
        share = Axis("share of variance", limits=limits)
        panels.append(Panel(share, Axis(categories=shown), marks, record.style(level)["name"]))
    caption = (
        "S1 is the share of the variance that a variable causes alone, and ST adds its "
        "interactions. Whiskers are 95% intervals."
    )
    if method == "surrogate":
        caption += " These indices are those of a fitted surrogate, not of the simulator itself."
    elif _verdict(record, output, list(levels)[-1]).get("r_squared") is not None:
        caption += " These indices are those of a surrogate that is fitted to the levels together."
    elif method == "multifidelity":
        caption += " The costliest level's indices are estimated from all levels together."
    if len(names) > len(shown):
        caption += f" These are the {len(shown)} largest of {len(names)}."
    title = f"Sobol' indices of {output}" + (", by the surrogate" if method == "surrogate" else "")
    return Chart(f"indices-{output}", title, caption, panels)


def _limits(rows: Sequence[Row]) -> tuple[float, float]:
    """Room for every estimate and its interval."""
    values = np.concatenate([_column(rows, kind) for kind in _KINDS])
    margins = np.concatenate([_column(rows, f"{kind}_conf") for kind in _KINDS])
    return min(0.0, (values - margins).min()) - 0.02, max(1.0, (values + margins).max()) + 0.02


def _convergence_chart(
    record: Record, output: str, levels: dict[str, list[Row]], names: list[str]
) -> Chart:
    # The wild estimates of the first few blocks would flatten all the rest.
    late = [
        row
        for rows in levels.values()
        for row in rows
        if float(row["designs"]) >= float(rows[-1]["designs"]) / 2
    ]
    low, high = _limits(late)
    panels = []
    for kind in _KINDS:
        for level, rows in list(levels.items())[-3:]:
            marks = _banded_lines(rows, _column(rows, "designs"), kind, names)
            share = Axis(kind, limits=(low - 0.08, high + 0.08))
            title = f"{kind} at {record.style(level)['name']}"
            panels.append(Panel(Axis("designs"), share, marks, title))
    caption = (
        "The same analysis on growing parts of the sample, with 95% intervals. Indices have "
        "settled when the lines run flat and the bands are narrow."
    )
    if len(names) > _MAX_LINES:
        caption += f" These are the {_MAX_LINES} most important variables."
    return Chart(
        f"convergence-{output}", f"Convergence of the indices of {output}", caption, panels
    )


def _banded_lines(rows: Sequence[Row], x: Array, kind: str, names: Sequence[str]) -> list[Mark]:
    """Each variable's index against `x`, which has a value for each row."""
    bands: list[Mark] = []
    lines: list[Mark] = []
    for index, name in enumerate(names[:_MAX_LINES]):
        own = np.array([row["variable"] == name for row in rows], dtype=bool)
        at, y, margin = x[own], _column(rows, kind)[own], _column(rows, f"{kind}_conf")[own]
        bands.append(Band(at, y - margin, y + margin, name, colour(index), opacity=0.12))
        lines.append((Line if len(at) > 1 else Points)(at, y, name, colour(index)))
    return bands + lines


def _along_chart(record: Record, verdict: dict[str, Any], names: list[str]) -> Chart:
    output, level, points = (verdict[key] for key in ("output", "level", "points"))
    places = {point["output"]: point["x"] for point in points}
    rows = [
        row
        for row in record.table("indices.csv")
        if row["level"] == level and row["output"] in places and row["ST"]
    ]
    x, at = np.array([*places.values()]), np.array([places[row["output"]] for row in rows])
    along, share = record.curve_axis(verdict["x"], x), Axis("share of variance", limits=(-0.1, 1.1))
    panels = [
        Panel(along, share, _banded_lines(rows, at, kind, names), title)
        for kind, title in _KINDS.items()
    ]
    spread = Line(x, [point["std"] for point in points], color=GREY)
    panels.append(Panel(along, Axis("standard deviation"), [spread], "How much the curve varies"))
    caption = (
        f"The indices of {len(points)} points of the curve at level {level}, with 95% intervals. "
        "Those of the whole curve weigh each point by its variance."
    )
    if len(names) > _MAX_LINES:
        caption += f" These are the {_MAX_LINES} most important variables."
    return Chart(f"along-{output}", f"Indices along {output}", caption, panels)


def index_table(record: Record) -> Iterator[Table]:
    rows = [
        (row["output"], row["level"], row["variable"], *(interval(row, kind) for kind in _KINDS))
        for row in record.table("indices.csv")[:_MAX_ROWS]
    ]
    if rows:
        caption = "With the half-widths of 95% intervals. indices.csv has them all, unrounded."
        columns = ["output", "level", "variable", *_KINDS]
        yield Table("The indices as numbers", caption, columns, rows, labels=3, folded=True)


def interval(row: Row, kind: str) -> str:
    return f"{float(row[kind]):z.3f} ± {float(row[kind + '_conf']):.3f}" if row[kind] else ABSENT

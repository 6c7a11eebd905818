"""Figures of what was evaluated: the sample, run times, effects, and how the levels agree."""

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import Any

import numpy as np

from mfbo_cli.design.space import Array, Design, Variable
from mfbo_cli.phrases import count
from mfbo_cli.report.charts import (
    GREY,
    INK,
    MAX_PANELS,
    VERMILION,
    Axis,
    Band,
    Chart,
    Line,
    Mark,
    Panel,
    Points,
    Rule,
    darker,
    value_axis,
)
from mfbo_cli.report.content import Table
from mfbo_cli.report.indices import index_rows
from mfbo_cli.report.record import Record, output_values
from mfbo_cli.report.wording import assignments, duration, ratio, shortened, time_unit, value_text
from mfbo_cli.sensitivity.levels import paired_values

BEST_STYLE: dict[str, Any] = {"color": VERMILION, "symbol": "star", "large": True}
_MAX_PAIRS = 6
_MAX_REASONS = 10
_MAX_TICKS = 24
_TREND_BINS, _PER_BIN = 8, 8


def variable_axis(variable: Variable, unit: str | None = None) -> Axis:
    label = f"{variable.name} ({unit})" if unit else variable.name
    if choices := variable.choices:
        ticks = [value_text(choice) for choice in choices] if len(choices) <= _MAX_TICKS else []
        label = label if ticks else f"{label} (place in its list, from 0)"
        return Axis(label, limits=(-0.5, len(choices) - 0.5), ticks=ticks)
    spans_decades = bool(variable.values) and 0 < 30 * variable.low < variable.high
    return Axis(label, log=variable.scale == "log" or spans_decades)


def axis_of(record: Record, variable: Variable) -> Axis:
    return variable_axis(variable, record.space.units.get(variable.name))


def coordinates(variable: Variable, values: Sequence[Any]) -> Array:
    """Where values stand on their axis. What is inactive, or no longer a choice, is not drawn."""
    if variable.choices:
        return variable.to_unit(values) * len(variable.choices) - 0.5
    return np.array(values, dtype=float)


def sample_chart(record: Record) -> Iterator[Chart]:
    layers = [(designs, style) for designs, style in _sample_layers(record) if designs]
    if not layers or not record.space.dimension:
        return
    variables = record.space.variables
    pairs = list(combinations(variables, 2))
    caption = "Each panel shows the designs in two of the variables."
    if len(pairs) > _MAX_PAIRS:
        ring = [*variables, variables[0]]
        pairs = list(zip(ring[::2], ring[1::2], strict=False))[:_MAX_PAIRS]
        caption += f" These are {len(pairs)} of the pairs of {len(variables)} variables."
    panels = [
        Panel(
            axis_of(record, x),
            axis_of(record, y),
            [
                Points(_column(record, rows, x), _column(record, rows, y), **style)
                for rows, style in layers
            ],
        )
        for x, y in pairs
    ]
    if not pairs:
        caption = "The designs along the one variable."
        marks = [
            Points(_column(record, rows, variables[0]), np.full(len(rows), place), **style)
            for place, (rows, style) in enumerate(layers)
        ]
        names = Axis(categories=[mark.name for mark in marks])
        panels = [Panel(axis_of(record, variables[0]), names, marks)]
    searched = any(evaluation.trial.phase != "initial" for evaluation in record.search)
    title = "The sample, and where the search went" if searched else "The sample"
    yield Chart("sample", title, caption, panels)


def _column(record: Record, designs: Sequence[Design], variable: Variable) -> Array:
    shown = map(record.space.shown, designs) if variable.when else designs
    return coordinates(variable, [design[variable.name] for design in shown])


def _sample_layers(record: Record) -> Iterator[tuple[Sequence[Design], dict[str, Any]]]:
    if (record.command.searches or record.only_explores) and record.search:
        initial = [e.trial.design for e in record.search if e.ok and e.trial.phase == "initial"]
        yield initial, {"name": "initial design", "color": GREY, "faint": True}
        for level, group in record.by_level.items():
            style = record.style(level)
            proposed = [e.trial.design for e in group if e.trial.phase != "initial"]
            yield proposed, style | {"name": f"proposed at {style['name']}"}
    else:
        yield record.designs, {"name": "design"}
    failed = [e.trial.design for e in record.failures]
    yield failed, {"name": "failed", "color": INK, "symbol": "x"}
    if record.best:
        yield [record.best.design], {"name": "best"} | BEST_STYLE


def run_time_chart(record: Record) -> Iterator[Chart]:
    times = {
        level: np.array(timed)
        for level, group in record.by_level.items()
        if (timed := [e.seconds for e in group if e.seconds and e.seconds > 0])
    }
    if not times:
        return
    every = np.concatenate(list(times.values()))
    unit, length = time_unit(float(np.percentile(every, 75)))
    bins = int(np.clip(3 * np.sqrt(len(every)), 16, 60))
    edges = np.geomspace(every.min() / 1.1, every.max() * 1.1, bins + 1)
    marks: list[Mark] = []
    for level, values in times.items():
        style = record.style(level)
        shares = np.append(100 * np.histogram(values, edges)[0] / len(values), 0)
        marks.append(
            Band(edges / length, 0 * edges, shares, style["name"], style["color"], True, 0.6)
        )
        marks.append(Rule("x", float(np.median(values)) / length, "median", INK))
    medians = {level: float(np.median(values)) for level, values in times.items()}
    caption = "Medians: " + ", ".join(f"{duration(t)} at {level}" for level, t in medians.items())
    caption += "."
    *cheaper, top = medians
    if record.study.kind in ("analytic", "table"):
        caption += " This problem answers at once, so its times say nothing of the levels' costs."
    else:
        for level in cheaper:
            stated = record.study.levels[level].cost / record.study.levels[top].cost
            caption += (
                f" The measured cost ratio of {level} to {top} is "
                f"{medians[level] / medians[top]:.3g}; the config has {stated:.3g}."
            )
    panel = Panel(Axis(f"run time ({unit})", log=True), Axis("share of evaluations (%)"), marks)
    yield Chart("run-time", "Run time per level", caption, [panel])


def limit_rules(record: Record, output: str) -> list[Rule]:
    return [
        Rule("y", end, "limit", INK)
        for constraint in record.goals.constraints
        for end in (constraint.min, constraint.max)
        if constraint.name == output and end is not None and np.isfinite(end)
    ]


def effect_charts(record: Record) -> Iterator[Chart]:
    levels = list(record.by_level)
    for output in record.outputs if levels and record.space.dimension else ():
        if record.share_a_scale(output):
            yield from _effect_chart(record, output, levels, "")
        else:
            for level in levels:
                yield from _effect_chart(record, output, [level], f" at {level}")


def _effect_chart(record: Record, output: str, levels: list[str], at: str) -> Iterator[Chart]:
    values = {level: output_values(record.by_level[level], output) for level in levels}
    known = {level: np.isfinite(column) for level, column in values.items()}
    every = np.concatenate([values[level][known[level]] for level in levels])
    if not len(every) or not (np.ptp(every) or output in record.goals.outputs):
        return
    panels, variables, with_trends = [], _variables_to_show(record, output), False
    limits = [rule for rule in limit_rules(record, output) if every.min() < rule.at < every.max()]
    for variable in variables[:MAX_PANELS]:
        marks: list[Mark] = [*limits]
        trends: list[Mark] = []
        for level in levels:
            style = record.style(level)
            x = _column(record, [e.trial.design for e in record.by_level[level]], variable)
            drawn = known[level] & np.isfinite(x)
            x, y = x[drawn], values[level][drawn]
            # An optimiser's designs crowd together, so their means would show no trend.
            has_trend = not record.command.searches and not variable.choices
            has_trend &= len(np.unique(x)) >= _TREND_BINS * _PER_BIN
            marks.append(Points(x, y, faint=has_trend or level != levels[-1], **style))
            if has_trend:
                trends.append(
                    Line(*_binned_means(variable, x, y), style["name"], darker(style["color"]))
                )
        height = value_axis(record.label(output), every)
        panels.append(Panel(axis_of(record, variable), height, marks + trends))
        with_trends |= bool(trends)
    caption = "Each point is one evaluation."
    if len(variables) > 1:
        caption += " The other variables vary too, which makes the scatter."
    if with_trends:
        caption += f" Lines join the means of {_TREND_BINS} equal slices of the variable."
    if len(variables) > MAX_PANELS:
        caption += f" These are {MAX_PANELS} of the {len(variables)} variables."
    yield Chart(f"effects-{output}{at}", f"{output} against each variable{at}", caption, panels)


def _variables_to_show(record: Record, output: str) -> list[Variable]:
    """In the user's order, or the most important first where not all fit."""
    variables = list(record.space.variables)
    if len(variables) > MAX_PANELS and (levels := index_rows(record).get(output)):
        totals = {row["variable"]: float(row["ST"]) for row in list(levels.values())[-1]}
        variables.sort(key=lambda variable: -totals[variable.name])
    return variables


def _binned_means(variable: Variable, x: Array, y: Array) -> tuple[Array, Array]:
    bins = (variable.to_unit(x) * _TREND_BINS).astype(int).clip(0, _TREND_BINS - 1)
    members = [bins == index for index in np.unique(bins)]
    return np.array([x[m].mean() for m in members]), np.array([y[m].mean() for m in members])


def agreement_chart(record: Record) -> Iterator[Chart]:
    panels = []
    for found in record.agreements[:MAX_PANELS]:
        if found.correlation is None:
            continue
        pairs = paired_values(record.search, record.space, found.level, found.target, found.output)
        cheap, dear = np.array(pairs).T
        marks: list[Mark] = [Points(cheap, dear, color=record.style(found.level)["color"])]
        low, high = max(cheap.min(), dear.min()), min(cheap.max(), dear.max())
        if low < high:
            marks.append(Line([low, high], [low, high], "equal values", GREY, dashed=True))
        panels.append(
            Panel(
                Axis(f"{record.label(found.output)} at {found.level}"),
                Axis(f"{record.label(found.output)} at {found.target}"),
                marks,
                f"r = {ratio(found.correlation)} over {count(len(pairs), 'design')}",
            )
        )
    if panels:
        caption = (
            "Designs that were evaluated at both levels, with Pearson's r. A cheap level helps "
            "when it follows the target, even if its values are biased."
        )
        yield Chart("levels", "Cheap against target results", caption, panels)


def failure_table(record: Record) -> Iterator[Table]:
    reasons = Counter((e.trial.level, e.error or "") for e in record.failures)
    if not reasons:
        return
    example = {(e.trial.level, e.error): e.trial.design for e in reversed(record.failures)}
    rows = [
        (
            shortened(reason, 400),
            level,
            assignments(record.space.shown(example[level, reason])),
            f"{times:,}",
        )
        for (level, reason), times in reasons.most_common(_MAX_REASONS)
    ]
    caption = "A failed evaluation is charged like any other. evaluations.csv has each in full."
    if len(reasons) > _MAX_REASONS:
        caption += f" These are the {_MAX_REASONS} commonest of {len(reasons):,} reasons."
    yield Table("Failures", caption, ["reason", "level", "first design", "times"], rows, labels=3)

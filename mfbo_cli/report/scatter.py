"""A design's made parts: histograms against the limits, and how often each is broken."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from mfbo_cli.design.columns import output_column
from mfbo_cli.phrases import count
from mfbo_cli.report.charts import (
    BLUE,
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
)
from mfbo_cli.report.content import Fact, Table
from mfbo_cli.report.record import Record
from mfbo_cli.report.sampling import BEST_STYLE
from mfbo_cli.report.wording import ABSENT, number, with_margin
from mfbo_cli.uncertainty.summary import Summary, percent

_MAX_FACTS = 4
_NEAR = 3.0  # A limit further than this many widths from a histogram would squeeze it to a line.


def scatter_headline(record: Record, summary: Summary) -> str:
    share = percent(summary.risks[-1].violation) if summary.risks else ""
    if record.command.searches and not record.best:
        return f"No design is reliable enough: {share} of the nearest one's parts break a limit"
    if record.command.searches and record.has_front:
        return f"The front has {count(len(record.table('pareto.csv')), 'reliable design')}"
    if record.command.searches:
        first = record.goals.objectives[0]
        value = record.quantity(first.name, summary.outputs[first.name])
        return f"The best design under scatter has a {first.statistic} of {value}"
    if summary.risks:
        return f"{share} of the parts {'break a limit' if record.goals.constraints else 'fail'}"
    name, spread = next(iter(summary.spreads.items()))
    mean, std = record.quantity(name, spread.mean), number(spread.std, 3)
    return f"{name} has a mean of {mean}, and a standard deviation of {std}"


def scatter_facts(record: Record, summary: Summary) -> Iterator[Fact]:
    for goal in record.goals.objectives:
        if goal.name in summary.objectives:
            value, low, high = summary.objectives[goal.name]
            detail = f"95%: {number(low, 4)} to {number(high, 4)}"
            yield Fact(goal.statistic, record.quantity(goal.name, value), detail)
        elif spread := summary.spreads.get(goal.name):
            detail = f"standard deviation {number(spread.std, 3)}"
            yield Fact(f"mean {goal.name}", record.quantity(goal.name, spread.mean), detail)
    worst = sorted((r for r in summary.risks if r.limit), key=lambda risk: -risk.violation)
    for risk in worst[:_MAX_FACTS]:
        detail = f"break it; 95%: {percent(risk.low)} to {percent(risk.high)}"
        detail += f"; {percent(risk.allowed)} may" if risk.allowed else ""
        yield Fact(risk.label, percent(risk.violation), detail)


def scatter_blocks(record: Record) -> Iterator[Chart | Table]:
    if not (summary := record.scatter):
        return
    limited = [limit.name for limit in record.goals.constraints]
    names = dict.fromkeys([*limited, *record.goals.outputs, *summary.spreads])
    shown = [n for n in names if n in summary.spreads and len(summary.spreads[n].shares) > 1]
    if shown:
        caption = "How each output is spread over the made parts of the design."
        if any(summary.spreads[name].method == "surrogate" for name in shown):
            caption += " They are the surrogate's parts, unless a panel says that they are drawn."
        panels = [_histogram(record, summary, name) for name in shown[:MAX_PANELS]]
        yield Chart("scatter", "The parts against the limits", caption, panels)
    if summary.risks:
        rows = [
            [
                risk.label,
                risk.method,
                *map(percent, (risk.violation, risk.low, risk.high)),
                percent(risk.allowed) if risk.allowed else ABSENT,
            ]
            for risk in summary.risks
        ]
        columns = ["limit", "by", "broken by", "at least", "at most", "allowed"]
        caption = "Shares of the parts. The 95% intervals include the error of any surrogate."
        yield Table("How often each limit is broken", caption, columns, rows, labels=2)
    rows = [
        [
            record.label(name),
            s.method,
            with_margin(s.mean, s.mean_conf),
            number(s.std, 3),
            *map(number, (s.q05, s.q50, s.q95)),
        ]
        for name, s in summary.spreads.items()
    ]
    if rows:
        columns = ["output", "by", "mean", "standard deviation", "5%", "50%", "95%"]
        caption = "Each mean has the half-width of its 95% interval."
        yield Table("The outputs over all parts", caption, columns, rows, labels=2)
    yield from _front_chart(record, summary)


def _histogram(record: Record, summary: Summary, name: str) -> Panel:
    spread = summary.spreads[name]
    risks = [risk for risk in summary.risks if risk.limit and risk.output == name]
    limits = [risk.limit for risk in risks if risk.limit]
    first, last = spread.edges[0], spread.edges[-1]
    reach = _NEAR * (last - first)
    ends = [end for limit in limits for end in (limit.min, limit.max) if end is not None]
    near = [end for end in ends if first - reach < end < last + reach]
    # A bar that a limit crosses is cut there, and each side has its own colour.
    edges = np.unique([*spread.edges, *(end for end in ends if first < end < last)])
    middles = (edges[:-1] + edges[1:]) / 2
    heights = 100 * np.array(spread.shares)[np.searchsorted(spread.edges, middles) - 1]
    holds = np.array([all(limit.holds({name: x}) for limit in limits) for x in middles])
    marks: list[Mark] = []
    for rows, label, color in ((holds, "parts", BLUE), (~holds, "beyond a limit", VERMILION)):
        for run in np.ma.clump_masked(np.ma.array(heights, mask=rows)):
            x, top = edges[run.start : run.stop + 1], np.append(heights[run], heights[run][-1])
            marks.append(Band(x, np.zeros(len(x)), top, label, color, steps=True, opacity=0.75))
    marks += [Rule("x", end, "limit", INK) for end in near]
    for goal in record.goals.objectives:
        if goal.name == name and goal.quantile and name in summary.objectives:
            marks.append(Rule("x", summary.objectives[name][0], "quantile", GREY))
    remarks = [f"{percent(risk.violation)} break the limit" for risk in risks[:1]]
    remarks += [f"standard deviation {number(spread.std, 3)}"] * (not risks)
    remarks += ["which is far off"] * (len(ends) > 0 and not near)
    remarks += ["drawn"] * (spread.method == "sampling")
    low, high = min([first, *near]), max([last, *near])
    x_axis = Axis(record.label(name), limits=(low - (high - low) / 20, high + (high - low) / 20))
    y_axis = Axis("% of the parts", limits=(0, 1.08 * float(heights.max())))
    return Panel(x_axis, y_axis, marks, ", ".join(remarks))


def _front_chart(record: Record, summary: Summary) -> Iterator[Chart]:
    if not (record.has_front and (rows := record.table("pareto.csv"))):
        return
    panels = []
    for pair in list(combinations(record.goals.objectives, 2))[:6]:
        x, y = ([float(row[output_column(o.name, record.space)]) for row in rows] for o in pair)
        chosen = [[summary.outputs[objective.name]] for objective in pair]
        marks: list[Mark] = [Line(x, y, "front", BLUE)] * (len(record.goals.objectives) == 2)
        marks += [Points(x, y, "front"), Points(chosen[0], chosen[1], "recommended", **BEST_STYLE)]
        panels.append(Panel(Axis(pair[0].statistic), Axis(pair[1].statistic), marks))
    caption = (
        "Reliable designs by the surrogate. The star is the most balanced, and is shown above."
    )
    yield Chart("front", "The front", caption, panels)

"""A run's curves: the best design's against the baseline's and the rest."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from mfbo_cli.design.abscissa import abscissa
from mfbo_cli.design.cases import ByCase, in_case, split_name
from mfbo_cli.design.curves import Curve
from mfbo_cli.design.formula import Formula
from mfbo_cli.design.repeats import Mean
from mfbo_cli.design.space import Array
from mfbo_cli.design.trials import Evaluation
from mfbo_cli.errors import InputError
from mfbo_cli.report.charts import (
    BLUE,
    GREEN,
    GREY,
    VERMILION,
    Axis,
    Chart,
    Line,
    Mark,
    Panel,
)
from mfbo_cli.report.record import Record
from mfbo_cli.report.sampling import limit_rules
from mfbo_cli.report.structure import has_structure

_MAX_CURVES, _MAX_OTHERS = 9, 24
_BINS_OF_OTHERS = 48
# The other designs may stretch the axis by this many times the range of what matters.
_ROOM_FOR_OTHERS = 1.0


@dataclass(frozen=True)
class _Series:
    """One curve, or a formula's part that is one, in each of the results that are drawn."""

    name: str
    case: str | None
    values: list[Array]
    x: str | None


def curve_chart(record: Record) -> Iterator[Chart]:
    # A structure's force is drawn beside its crush, and again only for the formulas that read it.
    if not record.by_level or (has_structure(record) and not record.goals.derived):
        return
    level, group = list(record.by_level.items())[-1]
    named = [(record.baseline, "baseline", GREEN), (record.best_result, "best", VERMILION)]
    leads = [
        (result, name, color)
        for result, name, color in named
        if result and result.ok and result.curves
    ]
    designs = [result.trial.design for result, _, _ in leads]
    rest = [result for result in group if result.trial.design not in designs]
    others = [
        result for result in rest[:: math.ceil(len(rest) / _MAX_OTHERS) or 1] if result.curves
    ]
    if not (results := [*others, *(result for result, _, _ in leads)]):
        return
    found = [*_formula_series(record, results), *_stored_series(record, results)]
    judged = [(series, _goals_of(record, series, found, results)) for series in found]
    judged.sort(key=lambda pair: not pair[1])
    panels = []
    for series, goals in judged[:_MAX_CURVES]:
        xs = [
            np.asarray(result.curves[series.x]) if series.x else np.arange(len(y), dtype=float)
            for result, y in zip(results, series.values, strict=True)
        ]
        drawn = list(zip(xs, series.values, strict=True))
        label, color = ("other designs", GREY) if leads else ("designs", BLUE)
        marks: list[Mark] = [
            Line(*_outline(x, y), label, color, faint=len(results) > 1)
            for x, y in drawn[: len(others)]
        ]
        marks += [
            Line(x, y, name, color, dashed=name == "baseline")
            for (x, y), (_, name, color) in zip(drawn[len(others) :], leads, strict=True)
        ]
        rules = [rule for name in goals for rule in limit_rules(record, name)]
        focus = [*series.values[len(others) :], np.array([rule.at for rule in rules])]
        heights = Axis(record.label(series.name), limits=_range(focus, series.values, bool(leads)))
        title = f"case {series.case}" if series.case else ""
        panels.append(Panel(record.curve_axis(series.x, xs[-1]), heights, [*marks, *rules], title))
    caption = f"At level {level}. The folder curves/ has every evaluation's as a table."
    if len(rest) > len(others):
        caption += f" Of {len(rest):,} other designs, {len(others)} are drawn."
    if len(found) > _MAX_CURVES:
        caption += f" These are {_MAX_CURVES} of {len(found)} curves."
    if panels:
        yield Chart("curves", "Curves of the designs", caption, panels)


def _stored_series(record: Record, results: Sequence[Evaluation]) -> Iterator[_Series]:
    """Derived ones first. An x is not drawn against itself, unless nothing else is."""
    goals = record.goals
    names = [name for name in results[-1].curves if all(name in r.curves for r in results)]
    axes = {name: abscissa(name, results, goals) for name in names}
    in_use = {x for name, x in axes.items() if x != name}
    for name in sorted(names, key=lambda name: not goals.formula_behind(name)):
        if name not in in_use:
            case, bare = split_name(name, goals.cases)
            values = [np.asarray(result.curves[name]) for result in results]
            yield _Series(bare, case, values, None if axes[name] == name else axes[name])


def _formula_series(record: Record, results: Sequence[Evaluation]) -> Iterator[_Series]:
    """What a `max` or a `min` ranges over, where that has no name of its own."""
    goals = record.goals
    parts = {
        part.text: part
        for formula in goals.formulas.values()
        for extreme in formula.extremes
        for part in extreme.arguments
        if len(extreme.arguments) == 1 and part.names != (part.text,)
    }
    with suppress(InputError):  # A mean of repeats may not suit a formula as each of them did.
        known = [goals.values_of(result) for result in results] if parts else []
        for part in parts.values():
            if not all(name in values for values in known for name in part.names):
                continue
            found = [part.number(values) for values in known]
            by_case: list[Mapping[Any, Any]] = [
                v.values if isinstance(v, ByCase) else {None: v} for v in found
            ]
            for case in by_case[0]:
                if all(isinstance(each[case], Curve) for each in by_case):
                    values = [each[case].values for each in by_case]
                    yield _Series(
                        part.text, case, values, _x_of(record, part, case, values, results)
                    )


def _x_of(
    record: Record,
    part: Formula,
    case: str | None,
    values: Sequence[Array],
    results: Sequence[Evaluation],
) -> str | None:
    """That of the first curve which it reads and is as long as."""
    for read in part.names:
        for name in (in_case(case, read), read):
            if [len(result.curves.get(name, ())) for result in results] == [*map(len, values)]:
                return abscissa(name, results, record.goals)
    return None


def _goals_of(
    record: Record, series: _Series, found: Sequence[_Series], results: Sequence[Evaluation]
) -> list[str]:
    """The goals' outputs that are its highest or lowest point, or that of all its cases.

    They are told by their values, so that a peak which the simulator reports itself counts too.
    """
    together = zip(*(other.values for other in found if other.name == series.name), strict=True)
    extremes = [
        [pick(points) for points in curves]
        for curves in (series.values, [np.concatenate(cases) for cases in together])
        for pick in (np.max, np.min)
    ]
    # The mean of repeats has a peak of its own, which is not the mean of theirs.
    single = [row for row, result in enumerate(results) if not isinstance(result, Mean)] or [0]
    return [
        name
        for name in record.goals.outputs
        if any(
            all(math.isclose(results[row].outputs.get(name, math.nan), own[row]) for row in single)
            for own in extremes
        )
    ]


def _range(
    focus: Sequence[Array], every: Sequence[Array], has_leads: bool
) -> tuple[float, float] | None:
    """None unless the poorest designs would flatten what is in `focus`."""
    near, far = (points[np.isfinite(points)] for points in map(np.concatenate, (focus, every)))
    if not (has_leads and len(near) and (room := _ROOM_FOR_OTHERS * np.ptp(near))):
        return None
    if near.min() - room <= far.min() and far.max() <= near.max() + room:
        return None
    low = min(max(far.min(), near.min() - room), near.min())
    high = max(min(far.max(), near.max() + room), near.max())
    return float(low - 0.04 * (high - low)), float(high + 0.04 * (high - low))


def _outline(x: Array, y: Array) -> tuple[Array, Array]:
    """Few enough points for a crowd of curves, with each stretch's highest and lowest kept."""
    if len(y) <= 2 * _BINS_OF_OTHERS:
        return x, y
    stretches = np.array_split(np.arange(len(y)), _BINS_OF_OTHERS)
    peaks = [rows[pick(y[rows])] for rows in stretches for pick in (np.argmin, np.argmax)]
    kept = np.unique([0, *peaks, len(y) - 1])
    return x[kept], y[kept]

"""A fit to measurements: the overlay, the residuals and the parameters."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from mfbo_cli.calibration.residual_tests import relative_error
from mfbo_cli.design.misfit import Measured
from mfbo_cli.design.space import Array
from mfbo_cli.design.trials import Evaluation
from mfbo_cli.errors import InputError
from mfbo_cli.jobs.calibration import next_command
from mfbo_cli.report.charts import (
    GREEN,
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
from mfbo_cli.report.content import Answer, Block, Cell, Fact, Listing, Table
from mfbo_cli.report.record import Record
from mfbo_cli.report.wording import number

_STRONG = 0.95
_MAX_FACTS = 3

Compared = list[tuple[Measured, Array]]


def _compared(record: Record, result: Evaluation | None) -> Compared:
    """Each measurement, with what the result has at its points."""
    if record.goals.misfit and result and result.ok:
        with suppress(InputError, KeyError):  # An imported result may lack its curves.
            known = record.goals.values_of(result)
            return [(each, each.simulated(known)) for each in record.goals.misfit.measurements]
    return []


def _error(measured: Measured, fitted: Array) -> float:
    return relative_error(measured, (fitted - measured.values) * measured.weights)


def fit_answer(answer: Answer, record: Record) -> Answer:
    """A search's answer, in the terms of a fit."""
    if not (compared := _compared(record, record.best_result)):
        return answer
    errors = [(_error(each, fitted), each.label) for each, fitted in compared]
    worst = f"{100 * max(errors)[0]:.3g}%"
    subject = "its measurement by" if len(errors) == 1 else "its measurements by at most"
    facts = [
        Fact(label, f"{100 * error:.3g}%", "root mean square, over the range")
        for error, label in sorted(errors, reverse=True)[: _MAX_FACTS * (len(errors) > 1)]
    ]
    headline = (
        f"The best fit{'' if record.finished else ' so far'} misses {subject} {worst} of the range"
    )
    return replace(answer, headline=headline, facts=[*facts, *answer.facts], findings=())


def fit_blocks(record: Record) -> Iterator[Block]:
    compared = _compared(record, record.best_result)
    yield from _curve_charts(record, [pair for pair in compared if pair[0].x])
    if numbers := [pair for pair in compared if not pair[0].x]:
        rows = [
            [each.label, number(each.values[0]), _sigma(each), number(fitted[0])]
            for each, fitted in numbers
        ]
        yield Table("Measured numbers", "", ["Measurement", "Measured", "Sigma", "Fitted"], rows)
    if record.conclusion("recommendation.json").get("calibration"):
        yield from _parameter_tables(record)
        yield Listing("To hold these values in your next study", next_command(record.name))


def _sigma(measured: Measured) -> str:
    return number(measured.spreads[0]) if measured.stated else ""


def _curve_charts(record: Record, compared: Compared) -> Iterator[Chart]:
    before = {each.label: values for each, values in _compared(record, record.baseline)}
    overlays, residuals = [], []
    for each, fitted in compared[:MAX_PANELS]:
        x, along = each.places, record.curve_axis(each.x, each.places)
        name = record.label(each.y.rpartition(".")[2] if record.goals.cases else each.y)
        marks: list[Mark] = [Points(x, each.values, "measured", INK, faint=len(x) > 60)]
        if each.label in before:
            marks.append(Line(x, before[each.label], "baseline", GREEN, dashed=True))
        marks.append(Line(x, fitted, "best fit", VERMILION))
        overlays.append(Panel(along, Axis(name), marks, each.label))
        band = [Band(x, -2 * each.spreads, 2 * each.spreads, "two sigma")] * each.stated
        left: list[Mark] = [*band, Rule("y", 0), Points(x, fitted - each.values, color=VERMILION)]
        residuals.append(Panel(along, Axis(f"error in {name}"), left, each.label))
    if overlays:
        rest = " fit.csv has them all." * (len(compared) > MAX_PANELS)
        caption = f"The best design at level {record.target}, at the measured points.{rest}"
        yield Chart("fit", "Simulation against measurement", caption, overlays)
        caption = (
            "Simulated less measured. If the model fits, they scatter about 0 with no pattern."
        )
        yield Chart("residuals", "Residuals", caption, residuals)


def _parameter_tables(record: Record) -> Iterator[Table]:
    said = record.conclusion("recommendation.json")["calibration"]
    rows: list[list[str | Cell]] = []
    for row in record.table("calibration.csv"):
        name = row["variable"]
        remark = "on a bound" * (name in said["on_bound"])
        remark = "undetermined" if name in said["undetermined"] else remark
        value, deviation, low, high = (_shown(row[key]) for key in ("value", "std", "low", "high"))
        rows.append(
            [Cell(record.label(name), remark), value, deviation, low and f"{low} to {high}"]
        )
    caption = "They allow for the measurements' noise and for the surrogate's own error."
    yield Table("Parameters", caption, ["Variable", "Value", "Deviation", "95% interval"], rows)
    matrix = [list(row.values()) for row in record.table("correlation.csv")]
    if len(matrix) > 1:
        cells: list[list[str | Cell]] = [
            [name]
            + [Cell(f"{r:.2f}", strong=i != j and abs(r) > _STRONG) for j, r in enumerate(values)]
            for i, (name, *rest) in enumerate(matrix)
            for values in [np.array(rest, dtype=float)]
        ]
        caption = "Near 1 or −1, the measurements hardly tell two parameters apart."
        yield Table("Correlations", caption, ["", *(row[0] for row in matrix)], cells)


def _shown(cell: str) -> str:
    try:
        return number(float(cell)) if math.isfinite(float(cell)) else "no limit"
    except ValueError:
        return cell

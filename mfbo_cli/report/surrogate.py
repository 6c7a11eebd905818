"""Figures of the surrogate that a run ended with, from its `surrogate.json`."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from mfbo_cli.design.space import Array, Design, Variable
from mfbo_cli.phrases import listed
from mfbo_cli.report.charts import (
    GREY,
    MAX_PANELS,
    Axis,
    Band,
    Chart,
    Line,
    Mark,
    Panel,
    Points,
    shared_axis,
)
from mfbo_cli.report.content import Table
from mfbo_cli.report.record import Record
from mfbo_cli.report.sampling import BEST_STYLE, axis_of, coordinates, limit_rules
from mfbo_cli.report.wording import number, ratio

_Z95 = 1.96
_MAX_OUTPUTS = 4
_MAX_WHISKERS = 200
_POOR_R2, _ENOUGH_TO_JUDGE = 0.3, 10


def _models(record: Record) -> dict[str, Any]:
    return record.conclusion("surrogate.json").get("outputs", {})


def surrogate_blocks(record: Record) -> Iterator[Chart | Table]:
    models = _models(record)
    shown = dict(list(models.items())[:_MAX_OUTPUTS])
    for output, model in () if record.only_explores else shown.items():
        yield _slice_chart(record, output, model)
    if models:
        yield _left_out_chart(record, shown)
        yield _diagnostics_table(record, models)


def surrogate_warnings(record: Record) -> Iterator[str]:
    for output, model in _models(record).items():
        check = model["leave_one_out"].get(record.target, {"count": 0})
        if (
            check["count"] >= _ENOUGH_TO_JUDGE
            and check["r2"] is not None
            and check["r2"] < _POOR_R2
        ):
            effect = (
                "raise the budget before you rely on it."
                if record.only_explores
                else "better designs may have been missed. The values reported are evaluated, not "
                "predicted."
            )
            yield (
                f"The surrogate predicts left-out results of '{output}' poorly "
                f"(R² = {check['r2']:.2f}), so {effect}"
            )


def _interval(predicted: dict[str, Any]) -> tuple[Array, Array]:
    """The 95% interval. Older runs give only the standard deviation."""
    if "low" in predicted:
        return np.array(predicted["low"]), np.array(predicted["high"])
    mean, margin = np.array(predicted["mean"]), _Z95 * np.array(predicted["std"])
    return mean - margin, mean + margin


def _allowed(record: Record, through: Design, variable: Variable, values: list[Any]) -> list[bool]:
    """Which designs along a slice keep to the inequalities on the inputs."""
    rules = record.space.region.inequalities if record.space.constraints else []
    designs = (record.space.varied(through, variable.name, value) for value in values)
    return [all(rule.holds(design) for rule in rules) for design in designs]


def _sources(record: Record, output: str) -> str:
    read = record.goals.sources(output)
    return listed([name for name in read if name not in record.space.all_names] or read)


def _slice_chart(record: Record, output: str, model: dict[str, Any]) -> Chart:
    through = record.conclusion("surrogate.json")["through"]
    together, cuts = record.share_a_scale(output), []
    limits = limit_rules(record, output)
    heights = [rule.at for rule in limits]
    inactive = record.space.inactive(through)
    variables = [
        v for v in record.space.variables if v.name in model["slices"] and v.name not in inactive
    ]
    for variable in variables[:MAX_PANELS]:
        cut = model["slices"][variable.name]
        x = np.where(
            _allowed(record, through, variable, cut["values"]),
            coordinates(variable, cut["values"]),
            np.nan,
        )
        marks: list[Mark] = []
        for level, curve in cut["levels"].items():
            if level != record.target and not (together and level in record.by_level):
                continue
            style = record.style(level)
            name, color = style["name"], style["color"]
            mean, (low, high), is_target = curve["mean"], _interval(curve), level == record.target
            heights += [*mean, *low, *high] if is_target else mean
            if variable.choices:
                # Choices have no order, so no line may join them.
                ends = [
                    Line([at, at], [a, b], name, color)
                    for at, a, b in zip(x, low, high, strict=True)
                ]
                marks += [
                    *(ends if is_target else ()),
                    Points(x, mean, faint=not is_target, **style),
                ]
                continue
            if is_target:
                marks[:0] = [
                    Band(x[s], low[s], high[s], name, color)
                    for s in np.ma.clump_unmasked(np.ma.masked_invalid(x))
                ]
            marks.append(Line(x, mean, name, color, dashed=not is_target))
        if (best := record.best) and best.design == through and output in best.outputs:
            place = coordinates(variable, [through[variable.name]])
            marks.append(Points(place, [best.outputs[output]], "recommended", **BEST_STYLE))
            heights.append(best.outputs[output])
        cuts.append((variable, [*limits, *marks]))
    axis = shared_axis(record.label(output), heights)
    panels = [Panel(axis_of(record, variable), axis, marks) for variable, marks in cuts]
    caption = (
        "The surrogate's mean as one variable moves away from the search's best design, with the "
        "target level's 95% band. These are predictions, not results."
    )
    if record.space.constraints and record.space.region.equations:
        caption += " Moving one variable alone breaks an equality, so read them as trends."
    if model.get("composite"):
        caption += (
            f" The model is composite: the formula of {output} is applied to models of "
            f"{_sources(record, output)}."
        )
    if len(variables) > MAX_PANELS:
        caption += f" These are the first {MAX_PANELS} variables."
    return Chart(f"slices-{output}", f"Surrogate slices of {output}", caption, panels)


def _left_out_chart(record: Record, models: dict[str, Any]) -> Chart:
    panels = []
    for output, model in models.items():
        for level, check in model["leave_one_out"].items():
            observed, style = check["observed"], record.style(level)
            ends = [min(observed), max(observed)]
            margin = _Z95 * np.array(check["std"]) if len(observed) <= _MAX_WHISKERS else None
            marks: list[Mark] = [
                Line(ends, ends, "perfect prediction", GREY, dashed=True),
                Points(observed, check["mean"], y_error=margin, **style),
            ]
            title = f"{style['name']}: R² = {ratio(check['r2'])}"
            panels.append(
                Panel(Axis(f"{record.label(output)}, evaluated"), Axis("predicted"), marks, title)
            )
    caption = (
        "Each result as the surrogate predicts it from all the others, with 95% intervals where "
        "there is room. The closer to the diagonal, the more its predictions can be trusted."
    )
    return Chart("leave-one-out", "Leave-one-out check", caption, panels[:MAX_PANELS])


def _diagnostics_table(record: Record, models: dict[str, Any]) -> Table:
    rows = [
        [
            output,
            level,
            f"{check['count']:,}",
            ratio(check["r2"]),
            number(check["rmse"], 3),
            f"{check['coverage']:.0%}",
            number(model["noise"].get(level), 3),
            ratio(model["correlation"].get(level)),
        ]
        for output, model in models.items()
        for level, check in model["leave_one_out"].items()
    ]
    columns = ["output", "level", "points", "R²", "RMS error", "within 95%", "noise", "correlation"]
    caption = (
        "Errors are those of left-out results, about 95% of which should fall within their "
        "intervals. The noise and the correlation with the target are as the surrogate learnt them."
    )
    for output in (name for name, model in models.items() if model.get("composite")):
        caption += f" {output} is composite, modelled through {_sources(record, output)}."
    return Table("Surrogate diagnostics", caption, columns, rows, labels=2)

"""What if: the run's surrogate in the page, with a control for each variable."""

import json
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from mfbo_cli.config.study import Study
from mfbo_cli.crush.outputs import SOLVER_CHECKS
from mfbo_cli.design.abscissa import abscissa
from mfbo_cli.design.variables import Variable
from mfbo_cli.errors import one_line
from mfbo_cli.jobs.prediction import RunSurrogate
from mfbo_cli.phrases import count, listed
from mfbo_cli.portable.describe import needed_by
from mfbo_cli.portable.runtime import Json
from mfbo_cli.report.charts import Axis, Panel
from mfbo_cli.report.content import Note, WhatIf
from mfbo_cli.report.interactive import panel_spec
from mfbo_cli.report.record import Record, output_values
from mfbo_cli.report.structure import has_structure
from mfbo_cli.report.wording import number, ratio, value_text

MAX_OUTPUTS, MAX_CURVES = 12, 4
MAX_BYTES = 2_000_000
MIN_RESULTS = 5
"""At all levels together. Fewer say too little about any other design."""
_POOR_R2 = 0.5


def what_if_blocks(record: Record) -> Iterator[WhatIf | Note]:
    results = [len(group) for group in record.by_level.values()]
    has_enough = len(record.by_level.get(record.target, ())) > 1 and sum(results) >= MIN_RESULTS
    is_about_one_design = record.command.retests or record.command.analyses
    if is_about_one_design or not (has_enough and _varies(record)):
        return
    try:
        yield _what_if(record)
    except (ValueError, RuntimeError) as error:  # The rest of the report still stands.
        yield Note(f"No surrogate could be made of these results ({one_line(error)}).")


def _varies(record: Record) -> bool:
    return len({record.space.key(result.trial.design) for result in record.search}) > 1


def _what_if(record: Record) -> WhatIf:
    surrogate = RunSurrogate(record.study, record.run)
    if own_part := surrogate.own_part:
        surrogate = RunSurrogate(_with_builtin_model(record.study), record.run)
    pairs = _curve_pairs(record, surrogate)
    curves = dict.fromkeys(name for pair in pairs[:MAX_CURVES] for name in pair if name)
    hidden = {*SOLVER_CHECKS} - {*record.goals.outputs} if has_structure(record) else ()
    outputs = [name for name in surrogate.outputs if name not in hidden]
    description = _within_size(surrogate.description(outputs[:MAX_OUTPUTS], [*curves]))
    places = {model["name"]: place for place, model in enumerate(description["curves"])}
    charts = [
        {"x": places.get(x), "y": places[y], "axes": _axes(record, surrogate, x, y), "name": y}
        for x, y in pairs[:MAX_CURVES]
        if y in places and (x is None or x in places)
    ]
    space = record.space
    start = "the best design" if surrogate.winner else "the baseline or the centre"
    caption = (
        f"The surrogate's predictions for level {record.target}, with 95% intervals, as "
        f"`mfbo predict` gives them. Nothing is simulated. A ring or a dashed line marks {start}, "
        "and hatching lies beyond a limit. R² says how well left-out designs are predicted."
    )
    if record.failures:
        caption += " The surrogate does not know where simulations fail."
    if surrogate.unvaried:
        caption += f" The effect of {listed(surrogate.unvaried)} is unknown: no result varies it."
    if own_part:
        caption = caption.replace(", as `mfbo predict` gives them", "") + (
            f" A page cannot run your {own_part}, so the built-in model stands in for it here, and "
            "may differ from `mfbo predict`."
        )
    if rest := len(outputs) + len(pairs) - len(description["outputs"]) - len(charts):
        caption += f" There is no room for {count(rest, 'more output')}: `mfbo predict` has all."
    return WhatIf(
        caption,
        description,
        [_control(record, v) for v in space.variables if v.name not in space.fixed],
        [(space.all_names.index(name), record.label(name)) for name in space.formulas],
        [_gauge(record, surrogate, model) for model in description["outputs"]],
        charts,
    )


def _with_builtin_model(study: Study) -> Study:
    """Making a report must not run the code that a run names."""
    config = study.config
    kernel, surrogate = replace(config.kernel, plugin=None), replace(config.surrogate, plugin=None)
    return replace(study, config=replace(config, kernel=kernel, surrogate=surrogate))


def _curve_pairs(record: Record, surrogate: RunSurrogate) -> list[tuple[str | None, str]]:
    """Each curve that is no x, after its own x. Those nearest to a goal come first."""
    pairs = []
    for name in surrogate.curves:
        x = abscissa(name, [e for e in surrogate.at_target if name in e.curves], record.goals)
        pairs += [(x, name)] if x != name else []
    formulas = [record.goals.formulas.get(name) for name in record.goals.outputs]
    read = {name for formula in formulas if formula for name in formula.names}
    return sorted(pairs, key=lambda pair: read.isdisjoint([pair[1], pair[1].partition(".")[2]]))


def _within_size(description: Json) -> Json:
    """Without as many of the last curves, and then of the last outputs, as it takes."""
    outputs, curves = description["outputs"], description["curves"]
    while len(json.dumps(description, separators=(",", ":"), allow_nan=False)) > MAX_BYTES:
        (curves or outputs).pop()
        if not (curves or outputs):
            raise ValueError("they are too many for a page")
        description["shared"] = needed_by([*outputs, *curves], description["shared"])
    return description


def _control(record: Record, variable: Variable) -> Json:
    control: Json = {"name": variable.name, "label": record.label(variable.name)}
    if variable.choices:
        return control | {
            "choices": variable.choices,
            "texts": [*map(value_text, variable.choices)],
        }
    low, high, step = variable.low, variable.high, None
    if variable.distribution:
        low, high = variable.from_unit(np.array([0.001, 0.999])).tolist()
    elif variable.is_discrete and not variable.values:
        step = variable.step or 1
    return control | {
        "low": low,
        "high": high,
        "log": variable.scale == "log",
        "step": step,
        "values": variable.values or None,
        "steps": variable.count - 1 if variable.is_discrete else None,
    }


def _gauge(record: Record, surrogate: RunSurrogate, model: Json) -> Json:
    name, r2 = model["name"], model.get("r2")
    limits = [limit for limit in record.goals.constraints if limit.name == name]
    ends: dict[str, Any] = {
        "min": max((x.min for x in limits if x.min not in (None, -math.inf)), default=None),
        "max": min((x.max for x in limits if x.max not in (None, math.inf)), default=None),
    }
    words = {"min": "at least", "max": "at most"}
    remarks = [
        f"{goal.goal}imised" if goal.value is None else f"aimed at {number(goal.value)}"
        for goal in record.goals.objectives
        if goal.name == name
    ]
    remarks += [f"{words[side]} {number(end)}" for side, end in ends.items() if end is not None]
    if r2 is not None:
        remarks.append(f"R² = {ratio(r2)}" + ", which is poor" * (r2 < _POOR_R2))
    values = output_values(surrogate.at_target, name)
    finite = values[np.isfinite(values)]
    usual = np.quantile(finite, [0.05, 0.95]).tolist() if len(finite) else []
    return ends | {
        "name": name,
        "label": record.label(name),
        "remark": "; ".join(remarks),
        "is_exact": model["kind"] == "exact",
        "span": [*usual, *(end for end in ends.values() if end is not None)],
    }


def _axes(record: Record, surrogate: RunSurrogate, x: str | None, y: str) -> Json:
    along = next((e.curves[x] for e in surrogate.at_target if x and x in e.curves), ())
    x_axis = record.curve_axis(x, np.array(along))
    layout = panel_spec(Panel(replace(x_axis, log=False), Axis(record.label(y)), []))["layout"]
    layout["xaxis"]["type"] = "log" if x_axis.log else "linear"
    return layout

"""Figures of an optimisation: its history, its front, its best designs and their re-tests."""

from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np

from mfbo_cli.design.goals import Objective
from mfbo_cli.design.repeats import half_width, repeats_of
from mfbo_cli.design.retest import rank_retests
from mfbo_cli.design.space import Array
from mfbo_cli.design.trials import Evaluation
from mfbo_cli.design.uncertainty import nominal
from mfbo_cli.report.charts import (
    BLUE,
    GREEN,
    GREY,
    INK,
    Axis,
    Chart,
    Line,
    Mark,
    Panel,
    Points,
    Rule,
    value_axis,
)
from mfbo_cli.report.content import Table
from mfbo_cli.report.record import Record, output_values
from mfbo_cli.report.sampling import BEST_STYLE
from mfbo_cli.report.wording import assignments, number, value_text, with_margin

COST = Axis("cost (target evaluations)")
INITIAL_END = "end of the initial design"
_MAX_NOTES, _MAX_PAIRS = 300, 6
_BEST_ROWS, _FRONT_ROWS, _RETEST_ROWS = 5, 40, 12


def objective_label(objective: Objective, unit: str | None = None) -> str:
    better = {"max": "higher is better", "min": "lower is better"}.get(objective.goal)
    remarks = [unit or objective.unit, better or f"target {number(objective.value)}"]
    return f"{objective.name} ({', '.join(filter(None, remarks))})"


def _goal_label(record: Record, objective: Objective) -> str:
    return objective_label(objective, record.study.units.get(objective.name))


def history_chart(record: Record) -> Iterator[Chart]:
    if not record.by_level or record.is_of_parts:
        return
    panels = []
    for objective in record.goals.objectives[:3]:
        together = record.share_a_scale(objective.name)
        groups = [list(record.by_level)] if together else [[name] for name in record.by_level]
        panels += [history_panel(record, objective, levels) for levels in groups[::-1]]
    caption = "Every result, in the order in which it was paid for."
    if len(record.by_level) > 1:
        caption += " Cheap results are faded: they guide the search, but are never recommended."
    if record.retests:
        caption += " Each is of one seed, so the best of them flatters; the re-test corrects that."
    yield Chart("history", "History against cost", caption, panels)


def history_panel(
    record: Record, objective: Objective, levels: Sequence[str], title: str = ""
) -> Panel:
    search, costs = record.search, record.costs
    values = output_values(search, objective.name)
    at_level = np.array([evaluation.trial.level for evaluation in search])
    competes = np.array([record.competes(evaluation) for evaluation in search])
    shown = np.isin(at_level, levels) & np.isfinite(values)
    marks: list[Mark] = [Rule("x", record.initial_cost, INITIAL_END)]
    if record.target in levels:
        if objective.value is not None:
            marks.append(Rule("y", objective.value, "target value", INK))
        if record.baseline and record.baseline.ok:
            marks.append(Rule("y", record.baseline.outputs[objective.name], "baseline", GREEN))
    for level in levels:
        rows, style = shown & (at_level == level), record.style(level)
        if level != record.target:
            marks.append(Points(costs[rows], values[rows], faint=True, **style))
            continue
        if (broken := rows & ~competes).any():
            marks.append(Points(costs[broken], values[broken], _barred(record), GREY, "x"))
        if not competes.any():
            continue
        notes = _notes(record, [search[row] for row in np.flatnonzero(competes)])
        if not record.has_front:
            marks.append(Line(*corners(costs, record.running_best), "running best", steps=True))
        marks.append(Points(costs[competes], values[competes], notes=notes, **style))
        means = [record.ranking.result_of(evaluation) or evaluation for evaluation in search]
        marks += _best_mark(record, costs, output_values(means, objective.name))
    return Panel(COST, value_axis(_goal_label(record, objective), values[shown]), marks, title)


def _barred(record: Record) -> str:
    """What the target's results that cannot be recommended are called."""
    inside = all(record.study.may_recommend(e.trial) for e in record.by_level[record.target])
    wanted = set(record.goals.outputs)
    whole = all(wanted <= e.outputs.keys() for e in record.by_level[record.target])
    reasons = [
        "infeasible",
        *["outside the space"] * (not inside),
        *["partly measured"] * (not whole),
    ]
    return " or ".join(reasons)


def corners(x: Array, y: Array) -> tuple[Array, Array]:
    """The points of a step curve at which it begins, changes and ends."""
    x, y = x[np.isfinite(y)], y[np.isfinite(y)]
    changes = np.diff(y, prepend=np.nan) != 0
    changes[-1:] = True
    return x[changes], y[changes]


def _notes(record: Record, evaluations: Sequence[Evaluation]) -> list[str] | None:
    if len(evaluations) > _MAX_NOTES:
        return None
    shown = (list(record.searched_values(e.trial.design).items())[:10] for e in evaluations)
    return ["\n".join(f"{name} = {value_text(v, 4)}" for name, v in pairs) for pairs in shown]


def _best_mark(record: Record, x: Array, y: Array) -> list[Points]:
    """A star on the best design, among points that stand for the evaluations of the search."""
    design = record.best.design if record.best else None
    for row, evaluation in enumerate(record.search):
        if record.study.searched(evaluation.trial.design) == design and record.competes(evaluation):
            name = "recommended" if record.finished else "best so far"
            notes = _notes(record, [evaluation])
            return [Points([x[row]], [y[row]], name, notes=notes, **BEST_STYLE)]
    return []


def front_charts(record: Record) -> Iterator[Chart]:
    if not record.has_front or not record.front:
        return
    pairs = list(combinations(record.goals.objectives, 2))[:_MAX_PAIRS]
    panels = [_front_panel(record, first, second) for first, second in pairs]
    caption = (
        "Results of the target level alone. No feasible design beats a member of the front in "
        "every objective. The star is the most balanced member."
    )
    if any(panel.x.limits or panel.y.limits for panel in panels):
        caption += " Results far behind the front lie outside the axes."
    yield Chart("front", "The front", caption, panels)

    reference = record.ranking.reference_point() or ()
    history = np.array(record.ranking.hypervolume_history(record.search, reference))
    line = Line(*corners(history[:, 0], history[:, 1]), "hypervolume", INK, steps=True)
    panel = Panel(COST, Axis("hypervolume"), [Rule("x", record.initial_cost, INITIAL_END), line])
    corner = assignments(dict(zip(record.goals.outputs, reference, strict=False)))
    caption = f"The volume that the front dominates, up to the reference point {corner}."
    yield Chart("hypervolume", "Hypervolume against cost", caption, [panel])


def _front_panel(record: Record, first: Objective, second: Objective) -> Panel:
    def plane(evaluations: Sequence[Evaluation]) -> tuple[Array, Array]:
        return output_values(evaluations, first.name), output_values(evaluations, second.name)

    results, members = record.by_level[record.target], set(map(id, record.front))
    marks: list[Mark] = []
    if infeasible := [e for e in results if not record.competes(e)]:
        marks.append(Points(*plane(infeasible), _barred(record), INK, "x", faint=True))
    if others := [e for e in record.ranked if id(e) not in members]:
        marks.append(Points(*plane(others), "dominated", GREY, notes=_notes(record, others)))
    if len(record.goals.objectives) == 2:
        marks.append(Line(*plane(record.front), "front", BLUE, steps=True))
    marks.append(Points(*plane(record.front), "front", BLUE, notes=_notes(record, record.front)))
    marks += _best_mark(record, *plane([record.ranking.result_of(e) or e for e in record.search]))
    x, y = (
        _near_front(_goal_label(record, objective), on_front, every)
        for objective, on_front, every in zip(
            (first, second), plane(record.front), plane(results), strict=True
        )
    )
    return Panel(x, y, marks)


def _near_front(label: str, on_front: Array, every: Array) -> Axis:
    """An axis that leaves out whatever would squeeze the front into a corner."""
    extent, limits = float(np.ptp(on_front)), None
    every = every[np.isfinite(every)]
    if 0 < 4 * extent < np.ptp(every):
        low = max(every.min() - 0.1 * extent, on_front.min() - extent)
        limits = low, min(every.max() + 0.1 * extent, on_front.max() + extent)
    return Axis(label, limits=limits)


def design_table(record: Record) -> Iterator[Table]:
    if record.has_front:
        title, shown = "Designs on the front", record.front[:_FRONT_ROWS]
        caption = f"From the best in {record.goals.objectives[0].name} to the worst."
        if len(record.front) > len(shown):
            caption += f" These are {len(shown)} of {len(record.front):,}; pareto.csv has them all."
    else:
        title, shown = "The best designs", record.ranked[:_BEST_ROWS]
        caption = f"The best feasible results at level {record.target}, as evaluated."
    if any(len(repeats_of(result)) > 1 for result in shown):
        caption += " A design that was repeated has its mean, ± the half-width of a 95% interval."
    names, outputs = record.space.names, record.goals.outputs
    rows = [
        [
            e.trial.phase if record.command.searches else str(rank),
            *map(value_text, record.searched_values(e.trial.design).values()),
            *(with_margin(e.outputs[name], half_width(e, name)) for name in outputs),
        ]
        for rank, e in enumerate(shown, start=1)
    ]
    if rows:
        columns = [
            "phase" if record.command.searches else "rank",
            *map(record.label, (*names, *outputs)),
        ]
        yield Table(title, caption, columns, rows, folded=len(rows) > 2 * _BEST_ROWS)


def retest_blocks(record: Record) -> Iterator[Chart | Table]:
    ranked = rank_retests(record.retests, record.space, record.goals) if record.retests else []
    if not ranked:
        return
    shown, panels = ranked[:_RETEST_ROWS], []
    labels = [f"design {place}" for place in range(1, len(shown) + 1)]
    place_of = {record.space.key(retest.design): place for place, retest in enumerate(shown)}
    keyed = [(record.space.key(nominal(record.space, e.trial.design)), e) for e in record.retests]
    single = [e for key, e in keyed if e.ok and key in place_of]
    heights = [place_of[key] + 0.22 for key, e in keyed if e.ok and key in place_of]
    for objective in record.goals.objectives[:3]:
        means = [retest.means[objective.name] for retest in shown]
        margins = [retest.half_widths[objective.name] or 0.0 for retest in shown]
        marks = [
            Points(output_values(single, objective.name), heights, "one seed", GREY),
            Points(means, range(len(shown)), "mean", large=True, x_error=margins),
        ]
        axis = Axis(_goal_label(record, objective))
        panels.append(Panel(axis, Axis(categories=labels), marks))
    caption = (
        "The best designs again, on seeds that the search never saw, with the 95% interval of each "
        "mean. Designs whose intervals overlap widely may well be equally good."
    )
    if len(ranked) > len(shown):
        caption += f" These are the best {len(shown)} of {len(ranked)}; retest.csv has them all."
    yield Chart("retest", "Re-test on fresh seeds", caption, panels)

    names, outputs = record.space.names, record.goals.outputs
    rows = [
        [
            label,
            *map(value_text, record.searched_values(retest.design).values()),
            *(with_margin(retest.means[name], retest.half_widths[name]) for name in outputs),
            str(retest.seeds),
            str(retest.failed),
        ]
        for label, retest in zip(labels, shown, strict=True)
    ]
    yield Table(
        "The re-tested designs",
        "",
        ["", *map(record.label, (*names, *outputs)), "seeds", "failed"],
        rows,
    )

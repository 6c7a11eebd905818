"""Tables and figures that compare optimisations of one problem."""

from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np

from mfbo_cli.design.space import Array
from mfbo_cli.phrases import count
from mfbo_cli.report.charts import (
    BLUE,
    GREY,
    INK,
    MAX_PANELS,
    SYMBOLS,
    Axis,
    Band,
    Chart,
    Line,
    Mark,
    Panel,
    Points,
    Rule,
    colour,
    shared_axis,
)
from mfbo_cli.report.comparison import comparison_table
from mfbo_cli.report.content import Cell, Table
from mfbo_cli.report.methods import Contest, Method, Pairing
from mfbo_cli.report.progress import COST, corners, history_panel, objective_label
from mfbo_cli.report.record import Record, output_values
from mfbo_cli.report.wording import ABSENT, assignments, number, value_text

_MAX_CURVES, _MAX_ROWS, _COST_STEPS = 8, 24, 300


def _score_label(contest: Contest) -> str:
    return f"{contest.metric} ({'higher' if contest.goal == 'max' else 'lower'} is better)"


def _colour(contest: Contest, method: Method) -> str:
    return colour(contest.variants.index(method.variant))


def medians(contest: Contest) -> list[tuple[Method, float]]:
    """The methods that have a score, from the best median."""
    found = [
        (method, float(np.median(scores)))
        for method in contest.methods
        if (scores := list(contest.scores(method).values()))
    ]
    return sorted(found, key=lambda item: -contest.sign * item[1])


def method_table(contest: Contest) -> Table:
    ranking = medians(contest)
    cells = {(m.variant, m.kernel): _cell(contest, m, ranking) for m in contest.methods}
    kinds = {m.variant: "multi-fidelity" if m.acq.multi_fidelity else "BO" for m in contest.methods}
    rows = [
        [Cell(variant, kind), *(cells.get((variant, k), Cell(ABSENT)) for k in contest.kernels)]
        for variant, kind in kinds.items()
    ]
    caption = (
        f"The final {_score_label(contest)} of finished runs: the median over seeds, with the "
        "mean, the quartiles and the range. The best is in bold, which does not make its lead "
        "significant."
    )
    if contest.has_front and contest.reference:
        corner = zip(contest.goals.outputs, contest.reference, strict=False)
        caption += f" All hypervolumes share the reference point {assignments(dict(corner))}."
    return Table("Kernel × acquisition", caption, ["acquisition", *contest.kernels], rows)


def _cell(contest: Contest, method: Method, ranking: list[tuple[Method, float]]) -> Cell:
    scores = list(contest.scores(method).values())
    if not scores:
        return Cell(ABSENT, "no finished run with a result")
    low, first, median, third, high = np.percentile(scores, [0, 25, 50, 75, 100])
    lines = [count(len(scores), "seed")]
    if len(scores) > 1:
        lines.append(f"mean {number(float(np.mean(scores)), 4)}")
        lines.append(f"quartiles {number(first, 4)} to {number(third, 4)}")
        lines.append(f"range {number(low, 4)} to {number(high, 4)}")
    elif not contest.has_front:
        (record,) = contest.scored(method).values()
        design = record.best.design if record.best else {}
        lines.append(assignments(record.searched_values(design), 4))
    if missing := sum(not (r.finished and r.best) for r in method.records):
        lines.append(f"{missing} more without a final result")
    return Cell(number(median), "\n".join(lines), strong=method is ranking[0][0])


def pairing_label(contest: Contest, pairing: Pairing) -> str:
    single, multi = pairing.single, pairing.multi
    if single.kernel == multi.kernel:
        return f"{multi.variant} vs {contest.label(single)}"
    return f"{contest.label(multi)} vs {contest.label(single)}"


def paired_blocks(contest: Contest) -> Iterator[Table | Chart]:
    if peers := contest.against_first:
        first = contest.label(contest.methods[0])
        pairs = [(f"{contest.label(method)} vs {first}", found) for method, found in peers]
        yield comparison_table(
            "Against the first method, at the same budget", contest.metric, pairs
        )
    if pairs := [(pairing_label(contest, p), p.comparison) for p in contest.pairings]:
        title = "BO against multi-fidelity BO, at the same budget"
        yield comparison_table(title, contest.metric, pairs, "multi-fidelity")
    if judged := [p for p in contest.pairings if p.comparison.interval][:_MAX_ROWS]:
        yield _gain_chart(contest, judged)


def _gain_chart(contest: Contest, pairings: Sequence[Pairing]) -> Chart:
    gains, heights = [], []
    for place, pairing in enumerate(pairings):
        single, multi = contest.scores(pairing.single), contest.scores(pairing.multi)
        gains += [contest.sign * (multi[seed] - single[seed]) for seed in single if seed in multi]
        heights += [place + 0.22] * pairing.comparison.pairs
    means = [pairing.comparison.gain for pairing in pairings]
    margins = [np.ptp(pairing.comparison.interval or (0, 0)) / 2 for pairing in pairings]
    marks: list[Mark] = [
        Rule("x", 0.0, "no difference", INK),
        Points(gains, heights, "one seed", GREY),
        Points(means, range(len(means)), "mean, 95% interval", BLUE, large=True, x_error=margins),
    ]
    names = Axis(categories=[pairing_label(contest, pairing) for pairing in pairings])
    caption = "Multi-fidelity did better to the right of the dotted line."
    panel = Panel(Axis(f"gain in {contest.metric}"), names, marks)
    return Chart("paired-gain", "The gain of multi-fidelity, seed by seed", caption, [panel])


def _at_costs(contest: Contest, record: Record, costs: Array) -> Array:
    """The run's score once it had spent each of `costs`; the worst there is before it had one."""
    scores = np.append(np.nan, contest.progress[record])
    reached = scores[np.searchsorted(record.costs, costs + 1e-9, side="right")]
    return np.where(np.isnan(reached), -contest.sign * np.inf, reached)


def _turning_points(contest: Contest, records: Sequence[Record]) -> Array:
    """The costs at which any of the runs improved, from the initial design's end to the last."""
    start, end = min(r.initial_cost for r in records), max(r.costs[-1] for r in records)
    turns = np.concatenate([corners(r.costs, contest.progress[r])[0] for r in records])
    costs = np.unique([start, *turns[turns > start], end])
    return costs if len(costs) <= _COST_STEPS else np.linspace(start, end, _COST_STEPS)


def progress_chart(contest: Contest) -> Iterator[Chart]:
    panels, drawn, spread = [], [], False
    for kernel in contest.kernels:
        marks: list[Mark] = []
        for method in [m for m in contest.methods if m.kernel == kernel][:_MAX_CURVES]:
            records = list(contest.scored(method).values()) or method.records[:1]
            if not records[0].search:
                continue
            costs = _turning_points(contest, records)
            with np.errstate(invalid="ignore"):
                curves = np.array([_at_costs(contest, record, costs) for record in records])
                low, high = np.percentile(curves, [25, 75], axis=0)
                middle = np.median(curves, axis=0)
            name, color = method.variant, _colour(contest, method)
            if len(records) > 1 and (known := np.isfinite(low) & np.isfinite(high)).any():
                marks.insert(0, Band(costs[known], low[known], high[known], name, color, True))
                drawn += [*low[known], *high[known]]
                spread = True
            if (known := np.isfinite(middle)).any():
                dashed = not method.acq.multi_fidelity
                marks.append(Line(costs[known], middle[known], name, color, True, dashed))
                marks.append(Points(costs[known][-1:], middle[known][-1:], name, color))
                drawn += list(middle[known])
        if marks:
            panels.append((kernel, marks))
    if not panels:
        return
    axis = shared_axis(_score_label(contest), np.array(drawn))
    caption = "From the end of the initial design on. Dashed lines are single-fidelity BO."
    if spread:
        caption += " Lines are medians over seeds, and bands span the quartiles."
    if len(contest.variants) > _MAX_CURVES:
        caption += f" Each panel has its first {_MAX_CURVES} methods."
    title = f"{'Hypervolume' if contest.has_front else 'Running best'} against cost"
    yield Chart("progress", title, caption, [Panel(COST, axis, m, kernel) for kernel, m in panels])


def histories_chart(contest: Contest) -> Iterator[Chart]:
    objective, panels = contest.goals.objectives[0], []
    for method in contest.methods[:MAX_PANELS]:
        if (record := method.records[0]).by_level:
            together = record.share_a_scale(objective.name)
            levels = list(record.by_level) if together else [record.target]
            panels.append(history_panel(record, objective, levels, contest.label(method)))
    values = [np.asarray(m.y) for p in panels for m in p.marks if isinstance(m, Points)]
    if contest.has_front or not sum(map(len, values)):
        return
    axis = shared_axis(contest.records[0].label(objective.name), np.concatenate(values))
    caption = "The first run of each method, with every result. Cheap results are faded."
    panels = [Panel(panel.x, axis, panel.marks, panel.title) for panel in panels]
    yield Chart("histories", "History of each method", caption, panels)


def fronts_chart(contest: Contest) -> Iterator[Chart]:
    if not contest.has_front or not any(record.front for record in contest.records):
        return
    panels = []
    for first, second in list(combinations(contest.goals.objectives, 2))[:3]:
        marks = []
        for index, method in enumerate(contest.methods[:_MAX_CURVES]):
            members = [member for record in method.records for member in record.front]
            x, y = output_values(members, first.name), output_values(members, second.name)
            symbol = SYMBOLS[index % len(SYMBOLS)]
            marks.append(Points(x, y, contest.label(method), _colour(contest, method), symbol))
        panels.append(Panel(Axis(objective_label(first)), Axis(objective_label(second)), marks))
    caption = "The members of every run's front, all evaluated at the target level."
    yield Chart("fronts", "The fronts of each method", caption, panels)


def run_table(contest: Contest) -> Table:
    names, rows = contest.records[0].space.names, []
    for record in contest.records:
        design = record.searched_values(record.best.design) if record.best else {}
        cheap = sum(evaluation.trial.level != record.target for evaluation in record.evaluations)
        rows.append(
            [
                record.run.path.name,
                contest.label(contest.method_of(record)),
                record.status,
                str(record.study.config.seed),
                number(contest.score(record)),
                number(record.cost),
                f"{cheap:,}",
                f"{len(record.evaluations) - cheap:,}",
                f"{len(record.failures):,}",
                *(value_text(design.get(name), 4) for name in names[:MAX_PANELS]),
            ]
        )
    columns = ["run", "method", "status", "seed", contest.metric, "cost", "cheap", "target"]
    columns += ["failed", *map(contest.records[0].label, names[:MAX_PANELS])]
    caption = "Evaluations are counted by level. For one run's figures, report on its own folder."
    return Table("Every run", caption, columns, rows, labels=3, folded=len(rows) > 8)

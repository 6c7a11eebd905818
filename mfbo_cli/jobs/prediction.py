"""A run's surrogate at designs that nobody has simulated."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from mfbo_cli.config.study import Study
from mfbo_cli.design.columns import design_cells, design_columns, output_column
from mfbo_cli.design.repeats import error_name
from mfbo_cli.design.trials import Evaluation
from mfbo_cli.errors import InputError
from mfbo_cli.jobs.earlier import EarlierResults
from mfbo_cli.jobs.sources import one_design
from mfbo_cli.runs.folder import Run

ENDS = ("", "_low", "_high")
_MIN_RESULTS = 2


def results_to_predict_from(study: Study, run: Run) -> list[Evaluation]:
    results = [study.completed(e) for e in EarlierResults(study, run, ()).evaluations]
    target = study.levels.target.name
    if (count := sum(e.ok and e.trial.level == target for e in results)) < _MIN_RESULTS:
        raise InputError(
            f"{run.path} has {count} result(s) at the target level '{target}', and a prediction "
            f"needs at least {_MIN_RESULTS}. Evaluate more designs there."
        )
    return results


def predictions(
    study: Study, run: Run, designs: Sequence[Mapping[str, Any]]
) -> tuple[list[str], list[dict[str, Any]]]:
    """The columns and rows of `predictions.csv`. What follows from a design alone is exact."""
    from mfbo_cli.optimization.surrogate.prediction import predict

    space, results = study.space, results_to_predict_from(study, run)
    whole = [one_design(study, design, held=True) for design in designs]
    at_target = [e for e in results if e.ok and e.trial.level == study.levels.target.name]
    counts = Counter(name for e in at_target for name in e.outputs)
    for name in {error_name(name) for name in counts} - {*study.goals.outputs}:
        del counts[name]
    names = [n for n in dict.fromkeys([*study.goals.outputs, *counts]) if counts[n] >= _MIN_RESULTS]
    modelled = {name for e in at_target for name in study.rules.misjudged(e, names)}
    # A variable that is an objective has its column already.
    names = [name for name in names if name in modelled or name not in space.all_names]
    noisy = study.config.robust.enabled
    found = predict(
        space, study.levels, study.strategy, results, sorted(modelled), whole, noisy=noisy
    )
    columns, rows = design_columns(space), [design_cells(space, design) for design in whole]
    for name in names:
        columns += (headers := _headers(output_column(name, space), columns))
        ends = found.get(name) or [[study.goals.with_derived(d)[name] for d in whole]] * len(ENDS)
        for row, *values in zip(rows, *ends, strict=True):
            row |= dict(zip(headers, map(float, values), strict=True))
    return columns, rows


def predicted_curves(
    study: Study, run: Run, designs: Sequence[Mapping[str, Any]]
) -> tuple[list[str], list[dict[str, Any]]]:
    """The columns and rows of `predicted_curves.csv`: a row for each point of each design."""
    from mfbo_cli.optimization.surrogate.curve_prediction import predict_curves

    results = results_to_predict_from(study, run)
    found = predict_curves(
        study.space,
        study.levels,
        study.strategy,
        study.goals,
        results,
        list(dict.fromkeys(name for result in results if result.ok for name in result.curves)),
        [one_design(study, design, held=True) for design in designs],
        noisy=study.config.robust.enabled,
    )
    columns, rows = ["design", "point"], dict[tuple[int, int], dict[str, Any]]()
    for name, ends in found.items():
        columns += (headers := _headers(name, columns))
        for place in np.ndindex(ends.mean.shape):
            row = rows.setdefault(place, dict(zip(columns[:2], place, strict=True)))
            row |= {header: float(end[place]) for header, end in zip(headers, ends, strict=True)}
    return columns, [rows[place] for place in sorted(rows)]


def _headers(stem: str, taken: Sequence[str]) -> list[str]:
    while any(stem + end in taken for end in ENDS):
        stem = f"output_{stem}"
    return [stem + end for end in ENDS]

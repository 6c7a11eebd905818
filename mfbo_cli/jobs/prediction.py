"""A run's surrogate at designs that nobody has simulated."""

from collections.abc import Mapping, Sequence
from typing import Any

from mfbo_cli.config.study import Study
from mfbo_cli.design.columns import design_cells, design_columns, output_column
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
    from mfbo_cli.optimization.prediction import predict

    space, results = study.space, results_to_predict_from(study, run)
    whole = [one_design(study, design, held=True) for design in designs]
    exact = [study.goals.with_derived(design) for design in whole]
    at_target = [e.outputs for e in results if e.trial.level == study.levels.target.name]
    names = [
        name
        for name in dict.fromkeys([*study.goals.outputs, *(n for o in at_target for n in o)])
        if name not in space.all_names and sum(name in o for o in at_target) >= _MIN_RESULTS
    ]
    modelled = [name for name in names if not (exact and name in exact[0])]
    noisy = study.config.robust.enabled
    found = predict(space, study.levels, study.strategy, results, modelled, whole, noisy=noisy)
    columns = {name: [output_column(name, space) + end for end in ENDS] for name in names}
    rows = [design_cells(space, design) for design in whole]
    for place, row in enumerate(rows):
        for name, headers in columns.items():
            values = (
                [end[place] for end in found[name]] if name in found else [exact[place][name]] * 3
            )
            row |= dict(zip(headers, map(float, values), strict=True))
    return [*design_columns(space), *(c for headers in columns.values() for c in headers)], rows

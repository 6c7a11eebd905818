"""The tables that users script against, written from the journal."""

from collections.abc import Iterable, Sequence
from pathlib import Path

from mfbo_cli.design.columns import design_cells, design_columns, output_column
from mfbo_cli.design.space import Design, Space
from mfbo_cli.design.trials import Evaluation
from mfbo_cli.evaluation.journal import Entry
from mfbo_cli.runs.folder import Run
from mfbo_cli.tables.write import write_table


def write_samples(path: Path, space: Space, designs: Iterable[tuple[int, Design]]) -> None:
    rows = ({"id": label, **design_cells(space, design)} for label, design in designs)
    write_table(path, ["id", *design_columns(space)], rows)


def curve_points(run: Run) -> set[str]:
    """The outputs of its `indices.csv` that are single points of a curve."""
    analyses = (run.read_json("sensitivity.json") or {}).get("analyses", [])
    return {point["output"] for analysis in analyses for point in analysis.get("points", ())}


def _numbers(names: Sequence[str], evaluations: Iterable[Evaluation]) -> Sequence[str]:
    """`names`, less those that a result shows to be curves or lists of the cases."""
    if (result := next((e for e in evaluations if e.ok), None)) is None:
        return names
    listed = {name.partition(".")[2] for name in (*result.outputs, *result.curves)}
    return [n for n in names if n in result.outputs or not (n in listed or n in result.curves)]


def write_evaluations(
    path: Path, space: Space, entries: Sequence[Entry], outputs: Sequence[str] = ()
) -> None:
    """The finished ones of `entries`. `outputs` have a column even if nothing gave them."""
    finished = [(entry, entry.evaluation) for entry in entries if entry.evaluation]
    measured = (name for _, e in finished for name in e.outputs or e.rejected)
    names = dict.fromkeys([*_numbers(outputs, (e for _, e in finished)), *measured])
    # A variable that is an objective has its column already.
    echoes = [
        name
        for name in space.all_names
        if name in names
        and all(e.outputs[name] == e.trial.design[name] for _, e in finished if name in e.outputs)
    ]
    headers = {name: output_column(name, space) for name in names if name not in echoes}
    columns = ["id", *design_columns(space), "level", "status", *headers.values()]
    columns += ["cost", "seconds", "phase", "error"]
    if any(entry.trial.seed is not None for entry in entries):
        columns.append("seed")
    rows = (
        {
            "id": entry.id,
            **design_cells(space, entry.trial.design),
            "level": entry.trial.level,
            "status": "ok" if evaluation.ok else "failed",
            **{h: (evaluation.outputs or evaluation.rejected).get(n) for n, h in headers.items()},
            "cost": entry.trial.cost,
            "seconds": evaluation.seconds,
            "phase": entry.trial.phase,
            "error": evaluation.error,
            "seed": entry.trial.seed,
        }
        for entry, evaluation in finished
    )
    write_table(path, columns, rows)

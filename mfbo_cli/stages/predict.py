"""`mfbo predict`: what a run's surrogate expects at other designs. Nothing is simulated."""

from mfbo_cli import display
from mfbo_cli.config.study import Study
from mfbo_cli.design.columns import design_columns
from mfbo_cli.design.space import Design
from mfbo_cli.jobs.job import Job
from mfbo_cli.jobs.prediction import MAX_CURVE_ROWS, RunSurrogate, input_surrogate
from mfbo_cli.jobs.sources import sample_designs
from mfbo_cli.portable.runtime import ENDS
from mfbo_cli.tables.write import write_table

_ROWS_SHOWN = 10


def check(study: Study) -> None:
    _designs(input_surrogate(study, keep=True))


def run(job: Job) -> None:
    study, surrogate = job.study, input_surrogate(job.study)
    designs = _designs(surrogate)
    columns, rows = surrogate.predictions(designs)
    write_table(job.run.path / "predictions.csv", columns, rows)
    display.say(
        f"{len(rows)} prediction(s) for level '{study.levels.target.name}' are in predictions.csv. "
        "They are the surrogate's, with 95% intervals; nothing was simulated."
    )
    if not study.config.designs and {*study.space.names} - {*(study.config.design or ())}:
        rest = "the run's best design" if surrogate.winner else "the baseline or the centre"
        display.say(f"The variables that design= leaves out are those of {rest}.")
    for name in surrogate.unvaried:
        if any(design[name] != surrogate.at_target[0].trial.design[name] for design in designs):
            job.note(f"'{name}' is the same in all of the run's results, so its effect is unknown.")
    variables, outputs = design_columns(study.space), list(surrogate.outputs.values())
    if len(rows) == 1:
        lines = [[name, rows[0][name], None, None] for name in variables]
        lines += [[name, *(rows[0][name + end] for end in ENDS)] for name in outputs]
        display.show_table(["name", "value", "low", "high"], lines)
    else:
        shown = [*variables, *(outputs[0] + end for end in ENDS if outputs)]
        display.show_table(shown, ([row[name] for name in shown] for row in rows[:_ROWS_SHOWN]))
    _write_curves(job, surrogate, designs)


def _write_curves(job: Job, surrogate: RunSurrogate, designs: list[Design]) -> None:
    most = surrogate.most_curve_designs
    columns, rows = surrogate.predicted_curves(designs[:most])
    if not rows:
        return
    write_table(job.run.path / "predicted_curves.csv", columns, rows)
    names = ", ".join(columns[2 :: len(ENDS)])
    display.say(f"The curves {names} are in predicted_curves.csv, with their 95% bands.")
    if len(designs) > most:
        job.note(
            f"predicted_curves.csv has at most {MAX_CURVE_ROWS:,} rows, so it holds only the first "
            f"{most:,} of the {len(designs):,} designs. Predict the others' curves in another run."
        )


def _designs(surrogate: RunSurrogate) -> list[Design]:
    config = surrogate.study.config
    given = sample_designs(surrogate.study) if config.designs else [config.design or {}]
    return surrogate.completed(given)

"""`mfbo predict`: what a run's surrogate expects at other designs. Nothing is simulated."""

from mfbo_cli import display
from mfbo_cli.config.study import Study
from mfbo_cli.design.columns import design_columns
from mfbo_cli.design.space import Design
from mfbo_cli.errors import InputError
from mfbo_cli.jobs.job import Job
from mfbo_cli.jobs.prediction import ENDS, predicted_curves, predictions, results_to_predict_from
from mfbo_cli.jobs.sources import input_run, sample_designs
from mfbo_cli.runs.folder import Run
from mfbo_cli.tables.write import write_table

_ROWS_SHOWN = 10


def check(study: Study) -> None:
    results_to_predict_from(study, _source(study))
    _designs(study)


def run(job: Job) -> None:
    study = job.study
    columns, rows = predictions(study, _source(study), _designs(study))
    write_table(job.run.path / "predictions.csv", columns, rows)
    display.say(
        f"{len(rows)} prediction(s) for level '{study.levels.target.name}' are in predictions.csv. "
        "They are the surrogate's, with 95% intervals; nothing was simulated."
    )
    variables = design_columns(study.space)
    outputs = columns[len(variables) :: len(ENDS)]
    if len(rows) == 1:
        lines = [[name, rows[0][name], None, None] for name in variables]
        lines += [[name, *(rows[0][name + end] for end in ENDS)] for name in outputs]
        display.show_table(["name", "value", "low", "high"], lines)
    else:
        shown = [*variables, *(outputs[0] + end for end in ENDS if outputs)]
        display.show_table(shown, ([row[name] for name in shown] for row in rows[:_ROWS_SHOWN]))
    columns, rows = predicted_curves(study, _source(study), _designs(study))
    if rows:
        write_table(job.run.path / "predicted_curves.csv", columns, rows)
        names = ", ".join(columns[2 :: len(ENDS)])
        display.say(f"The curves {names} are in predicted_curves.csv, with their 95% bands.")


def _source(study: Study) -> Run:
    if (earlier := input_run(study)) is None:
        raise InputError("There is no run to predict from. Give its folder: mfbo predict DIR ...")
    return earlier


def _designs(study: Study) -> list[Design]:
    if study.config.design is None and not study.config.designs:
        name = study.space.names[0]
        raise InputError(
            "There is nothing to predict. Give designs=FILE, or one design such as "
            f"'design={{{name}:{study.space.centre[name]}}}'."
        )
    return sample_designs(study)

"""`mfbo export`: write a run's surrogate, or one design's body for printers and other solvers."""

from dataclasses import replace

import numpy as np

from mfbo_cli import display
from mfbo_cli.config.study import Study
from mfbo_cli.crush.settings import ExportSettings
from mfbo_cli.design.levels import Level
from mfbo_cli.design.space import Design
from mfbo_cli.design.variables import short_text
from mfbo_cli.errors import InputError, suggest
from mfbo_cli.jobs import surrogate_file
from mfbo_cli.jobs.job import Job
from mfbo_cli.jobs.prediction import input_surrogate
from mfbo_cli.jobs.sources import input_run, usual_values
from mfbo_cli.problems.base import Request
from mfbo_cli.problems.specimen import Specimen, has_specimen
from mfbo_cli.runs.results import write_samples


def check(study: Study) -> None:
    formats = set(study.config.export.formats)
    if formats - {"surrogate"}:
        _request(study)
    if "surrogate" in formats:
        surrogate_file.check_exportable(input_surrogate(study, keep=True))


def run(job: Job) -> None:
    formats = job.study.config.export.formats
    if of_structure := tuple(kind for kind in formats if kind != "surrogate"):
        _write_structure(job, replace(job.study.config.export, formats=of_structure))
    if "surrogate" in formats:
        path = job.run.path / surrogate_file.FILE_NAME
        rows = surrogate_file.write_surrogate(input_surrogate(job.study), path)
        display.show_table(surrogate_file.MODEL_COLUMNS, rows)
        display.say(f"{path.name}: the surrogate, which needs only NumPy. Call its predict().")


def _write_structure(job: Job, settings: ExportSettings) -> None:
    study, folder = job.study, job.run.path
    request = _request(study)
    write_samples(folder / "samples.csv", study.space, [(0, request.design)])
    display.show_table(["name", "value"], request.design.items())
    for line in _specimen(study).export(request, settings, folder):
        display.say(line)


def _specimen(study: Study) -> Specimen:
    if study.cases and has_specimen(study.problem_settings):
        raise InputError("With `cases`, a design is no one structure. Export it without them.")
    if not (has_specimen(study.problem_settings) and isinstance(study.problem, Specimen)):
        raise InputError(
            f"problem.kind is {study.kind}, which has no structure to export. For the run's "
            "surrogate, add 'export.formats=[surrogate]'. For a structure, give the folder of a "
            "crush test's run, or leave `problem` at its default."
        )
    return study.problem


def _request(study: Study) -> Request:
    specimen, design = _specimen(study), _design(study)
    specimen.check_design(design, "export.design")
    return Request(design, _level(study))


def _level(study: Study) -> Level:
    name = study.config.export.level or study.levels.target.name
    if name not in study.levels.names:
        advice = suggest(name, study.levels.names)
        raise InputError(f"export.level: there is no level '{name}'. {advice}")
    return study.levels[name]


def _design(study: Study) -> Design:
    """The given values, over the input run's recommendation or else the usual design.

    It may leave the space.
    """
    space, config = study.space, study.config
    if config.designs:
        raise InputError("export writes one design. Give design={...} in place of designs=.")
    given = config.export.design or config.design or {}
    key = "design" if config.design and not config.export.design else "export.design"
    for name in given:
        if name not in space.all_names:
            raise InputError(f"{key}.{name} is not a variable. {suggest(name, space.all_names)}")
        if name in space.formulas:
            raise InputError(f"{key}.{name} has a formula. Set the variables that it reads.")
    _specimen(study).check_design(given, key)
    earlier = input_run(study)
    answer = earlier.read_json("recommendation.json") if earlier else None
    values = {**((answer or {}).get("design") or {}), **given}
    if given and any(values.get(name) is None for name in space.names):
        values = usual_values(study) | {k: v for k, v in values.items() if v is not None}
    try:
        return space.complete(values)
    except KeyError:
        missing = [name for name in space.names if values.get(name) is None]
        source = f"{earlier.path} has no recommendation" if earlier else "no run was given"
        (centre,) = space.from_unit(np.full((1, space.dimension), 0.5))
        example = ",".join(f"{name}:{short_text(centre[name])}" for name in space.names)
        raise InputError(
            f"{key} lacks {', '.join(missing)}, and {source}. Give the folder of a "
            f"finished `mfbo optimize`, or a design such as '{key}={{{example}}}'."
        ) from None

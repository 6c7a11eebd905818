"""`mfbo export`: write one spinodoid for a printer, for ParaView and for other solvers."""

from pathlib import Path

import numpy as np

from mfbo_cli import display
from mfbo_cli.config.study import Study
from mfbo_cli.crush.decks import abaqus_deck, calculix_deck
from mfbo_cli.crush.settings import ExportFormat, check_range
from mfbo_cli.design.levels import Level
from mfbo_cli.design.space import Design
from mfbo_cli.errors import EvaluationError, InputError, RunError, suggest
from mfbo_cli.files import write_atomically
from mfbo_cli.jobs.job import Job
from mfbo_cli.jobs.sources import input_run
from mfbo_cli.problems.base import Request
from mfbo_cli.problems.spinodoid import RANGES, Spinodoid
from mfbo_cli.runs.results import write_samples
from mfbo_cli.tables.write import write_table

_FILES = {
    "stl": ("structure.stl", "the closed surface, in mm"),
    "vtu": ("crush.pvd", "the frames in crush/, for ParaView; the force is in force.csv"),
    "calculix": ("calculix.inp", "run it with: ccx -i calculix"),
    "abaqus": ("abaqus.inp", "for Abaqus/Explicit; it has not been run there"),
}


def check(study: Study) -> None:
    _request(study)


def run(job: Job) -> None:
    study, folder = job.study, job.run.path
    request, formats = _request(study), dict.fromkeys(study.config.export.formats)
    write_samples(folder / "samples.csv", study.space, [(0, request.design)])
    display.show_table(["name", "value"], request.design.items())
    for kind in formats:
        name, remark = _FILES[kind]
        try:
            _write(kind, folder / name, study, request)
        except EvaluationError as error:
            raise RunError(f"Cannot write {name}: {error}.") from None
        display.say(f"{name}: {remark}")


def _write(kind: ExportFormat, path: Path, study: Study, request: Request) -> None:
    problem, settings = _spinodoid(study), study.config.export
    if kind == "stl":
        from mfbo_cli.crush.export import write_stl

        write_stl(path, *problem.surface(request.design, settings.surface_resolution))
    elif kind == "vtu":
        _write_crush(path, problem, request, settings.frames)
    else:
        deck = calculix_deck if kind == "calculix" else abaqus_deck
        write_atomically(path, deck(problem.mesh(request), problem.material, problem.test))


def _write_crush(path: Path, problem: Spinodoid, request: Request, count: int) -> None:
    from mfbo_cli.crush.export import write_frames
    from mfbo_cli.crush.frames import record
    from mfbo_cli.crush.metrics import finish

    crush = problem.crush(request)
    write_frames(path, crush.mesh, record(crush, count))
    result, columns = finish(crush), ("displacement", "force")
    points = np.column_stack([result.displacement, result.force]).tolist()
    rows = (dict(zip(columns, point, strict=True)) for point in points)
    write_table(path.with_name("force.csv"), columns, rows)


def _spinodoid(study: Study) -> Spinodoid:
    if not isinstance(study.problem, Spinodoid):
        raise InputError(
            f"problem.kind is {study.kind}, and only a spinodoid has a structure to export."
        )
    return study.problem


def _request(study: Study) -> Request:
    problem, design = _spinodoid(study), _design(study)
    structure = problem.structure(design)
    if max(structure.bottom) == 0 or max(structure.top) == 0:
        raise InputError("export.design: three zero angles admit no wave. Raise one of them.")
    return Request(design, _level(study))


def _level(study: Study) -> Level:
    name = study.config.export.level or study.levels.target.name
    if name not in study.levels.names:
        advice = suggest(name, study.levels.names)
        raise InputError(f"export.level: there is no level '{name}'. {advice}")
    return study.levels[name]


def _design(study: Study) -> Design:
    """The input run's recommendation, with `export.design` laid over it. It may leave the space."""
    names, given = study.space.all_names, study.config.export.design
    for name, value in given.items():
        if name not in names:
            raise InputError(f"export.design.{name} is not a variable. {suggest(name, names)}")
        check_range(f"export.design.{name}", value, *RANGES[name])
    earlier = input_run(study)
    answer = earlier.read_json("recommendation.json") if earlier else None
    design = {**study.space.fixed, **((answer or {}).get("design") or {}), **given}
    if missing := [name for name in names if name not in design]:
        source = f"{earlier.path} has no recommendation" if earlier else "no run was given"
        example = ",".join(f"{v.name}:{(v.low + v.high) / 2:g}" for v in study.space.variables)
        raise InputError(
            f"export.design lacks {', '.join(missing)}, and {source}. Give the folder of a "
            f"finished `mfbo optimize`, or a design such as 'export.design={{{example}}}'."
        )
    return {name: design[name] for name in names}

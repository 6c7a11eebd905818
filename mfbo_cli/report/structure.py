"""A specimen's pictures: its surface, the frames of its crush, and its force curve."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING
from zipfile import BadZipFile

import numpy as np
from matplotlib import colormaps
from PIL.Image import Image

from mfbo_cli.design.levels import Level
from mfbo_cli.design.space import Design
from mfbo_cli.errors import EvaluationError, InputError
from mfbo_cli.evaluation.cache import result_key
from mfbo_cli.evaluation.journal import Entry, curves_path
from mfbo_cli.problems.base import Request
from mfbo_cli.problems.specimen import FILM_FRAMES, Specimen, runs_unknown_code
from mfbo_cli.report.charts import BLUE, GREY, Axis, Chart, Line, Panel
from mfbo_cli.report.content import Block, ColourScale, Gallery, Note, Showcase
from mfbo_cli.report.raster import framing, render
from mfbo_cli.report.record import Record
from mfbo_cli.report.wording import assignments, duration, number
from mfbo_cli.runs.films import film_path
from mfbo_cli.tables.write import read_own_table

if TYPE_CHECKING:
    from mfbo_cli.crush.frames import Film

FRAMES = FILM_FRAMES
MAX_SOLVE_SECONDS = 20.0
_SURFACE_COLOUR = np.array([0.55, 0.76, 0.92])
_STILL_RESOLUTION, _GALLERY_RESOLUTION, _VIEW_RESOLUTION = 80, 56, 42
_MAX_VIEW_TRIANGLES = 160_000
_MAX_GALLERY = 8


def structure_blocks(record: Record, *, in_full: bool) -> Iterator[Block]:
    """Only `in_full` is there a surface to rotate and a crush, which cost space and time."""
    if not has_structure(record) or not record.best:
        return
    design = record.best.design
    entry = _entry_of(record, design)
    seed = entry.trial.seed if entry else None
    try:
        problem = _problem(record)
        picture = surface_picture(problem, design, seed, _STILL_RESOLUTION, 640)
        surface = problem.surface(design, _VIEW_RESOLUTION, seed) if in_full else None
    except (InputError, EvaluationError) as error:
        yield Note(f"The structure cannot be drawn: {error}")
    else:
        caption = f"{assignments(design)}. It is crushed from above."
        if seed is not None:
            caption += f" This is its random field of seed {seed}."
        if surface and len(surface[1]) > _MAX_VIEW_TRIANGLES:
            surface = None
            caption += " It is too fine to rotate here; `mfbo export` writes it as STL."
        still = Gallery("structure", "The best structure", caption, [("", picture)])
        crush = _crush(record, problem, design, seed) if in_full else None
        yield Showcase(still, surface, crush if isinstance(crush, Gallery) else None)
        if isinstance(crush, Note):
            yield crush
    yield from force_chart(record)


def structure_gallery(labelled: Sequence[tuple[str, Record]]) -> Iterator[Gallery]:
    pictures = []
    for label, record in labelled[:_MAX_GALLERY]:
        if not has_structure(record) or not record.best:
            continue
        design = record.best.design
        entry = _entry_of(record, design)
        try:
            seed = entry.trial.seed if entry else None
            picture = surface_picture(_problem(record), design, seed, _GALLERY_RESOLUTION, 360)
        except (InputError, EvaluationError):
            continue
        value = f"{record.goals.objectives[0].name} = {number(record.value)}"
        pictures.append((f"{label}\n{value}", picture))
    if len(pictures) > 1:
        caption = "The best run of each method. All are crushed from above."
        yield Gallery("structures", "The best structures", caption, pictures)


def density_warning(record: Record) -> Iterator[str]:
    """The problem's own cautions about its best design."""
    if has_structure(record) and record.best:
        # A problem that can no longer be built is named where its pictures would be.
        with suppress(InputError):
            yield from _problem(record).cautions(record.best.design, record.best.outputs)


def has_structure(record: Record) -> bool:
    return record.study.has_one_body


def _problem(record: Record) -> Specimen:
    if runs_unknown_code(record.study.problem_settings, Path(record.study.config.study_dir)):
        raise InputError(
            "a report runs no function that you have not run yourself. If you trust this one, run "
            "`mfbo export` on the run first."
        )
    problem = record.study.problem
    assert isinstance(problem, Specimen)
    return problem


def _entry_of(record: Record, design: Design) -> Entry | None:
    """The design's first success at the target level."""
    for entry in record.run.journal.entries:
        succeeded = entry.evaluation is not None and entry.evaluation.ok
        if succeeded and entry.trial.level == record.target and entry.trial.design == design:
            return entry
    return None


def surface_picture(
    problem: Specimen, design: Design, seed: int | None, resolution: int, pixels: int
) -> Image:
    vertices, triangles = problem.surface(design, resolution, seed)
    return render(vertices, triangles, _SURFACE_COLOUR, framing(vertices), pixels, smooth=True)


def _crush(record: Record, problem: Specimen, design: Design, seed: int | None) -> Gallery | Note:
    if film := _kept_film(record, design):
        caption = f"From the run's own solve, on the mesh of level {record.target}."
        return Gallery("crush", "Its crush", caption, *film_pictures(film, 480))
    level = _affordable_level(record, problem)
    if level is None:
        return Note(
            "The crush is not shown, because solving it again would take more than "
            f"{duration(MAX_SOLVE_SECONDS)}. `mfbo export` writes its frames for ParaView."
        )
    try:
        pictures, scale = crush_pictures(problem, Request(design, level, seed), FRAMES, 480)
    except EvaluationError as error:
        return Note(f"The crush is not shown, because solving it again failed: {error}")
    caption = f"Solved again for these frames, on the mesh of level {level.name}."
    if level.name != record.target:
        caption += " The target level would have taken too long."
    then = record.run.manifest.fingerprint
    now = then and result_key(record.study.problem, Request(then["design"], level))
    if then and then["keys"].get(level.name) != now:
        caption += " The solver has changed since the run, so they may differ from its results."
    return Gallery("crush", "Its crush", caption, pictures, scale)


def _kept_film(record: Record, design: Design) -> "Film | None":
    from mfbo_cli.crush.frames import Film

    if entry := _entry_of(record, design):
        with suppress(OSError, ValueError, EOFError, BadZipFile):
            return Film.load(film_path(record.run.path, entry))
    return None


def _affordable_level(record: Record, problem: Specimen) -> Level | None:
    """The finest level that the run's own times show to be quick."""
    levels = record.study.levels
    timed = [e for e in record.evaluations if e.ok and e.trial.level == record.target]
    times = [e.seconds for e in timed if e.seconds]
    slowness = np.median(times) / problem.usual_seconds(levels.target) if times else 1.0
    quick = [x for x in levels if slowness * problem.usual_seconds(x) <= MAX_SOLVE_SECONDS]
    return quick[-1] if quick else None


def crush_pictures(
    problem: Specimen, request: Request, frames: int, pixels: int
) -> tuple[list[tuple[str, Image]], ColourScale]:
    return film_pictures(problem.frames(request, frames), pixels)


def film_pictures(film: "Film", pixels: int) -> tuple[list[tuple[str, Image]], ColourScale]:
    top = float(np.percentile(film.stress[1:], 95)) or 1.0
    scale, frame = ColourScale("von Mises stress (MPa)", "RdYlBu_r", top), framing(film.positions)
    pictures, decimals = [], max(0, 2 - int(np.log10(film.displacements[-1])))
    for moved, nodes, stress in zip(film.displacements, film.positions, film.stress, strict=True):
        colours = colormaps[scale.name](stress / top)[:, :3]
        pictures.append(
            (f"{moved:.{decimals}f} mm", render(nodes, film.quads, colours, frame, pixels))
        )
    return pictures, scale


def force_chart(record: Record) -> Iterator[Chart]:
    if not record.best:
        return
    wanted = [("best", record.best.design, BLUE)]
    caption = (
        "The force on the plate at the target level. The area under it is the energy absorbed."
    )
    if record.command.searches and (initial := record.initial_best):
        if initial.trial.design == record.best.design:
            caption += " The best design is one of the initial ones."
        else:
            wanted.insert(0, ("best of the initial design", initial.trial.design, GREY))
    marks = []
    for name, design, color in wanted:
        entry = _entry_of(record, design)
        if entry and (path := curves_path(record.run.path, entry)).exists():
            rows = read_own_table(path)
            x, y = ([float(row[key]) for row in rows] for key in ("displacement", "force"))
            marks.append(Line(x, y, name, color, dashed=color == GREY))
    if marks:
        panel = Panel(Axis("displacement (mm)"), Axis("force (N)"), marks)
        yield Chart("force", "Force against displacement", caption, [panel])

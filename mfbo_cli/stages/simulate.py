"""`mfbo simulate`: evaluate designs at the chosen levels."""

from collections.abc import Iterator, Mapping, Sequence
from statistics import median

from mfbo_cli import display
from mfbo_cli.config.study import Study
from mfbo_cli.design.governing import governing_lines
from mfbo_cli.design.space import Design
from mfbo_cli.design.trials import Trial
from mfbo_cli.design.uncertainty import discarded_share
from mfbo_cli.evaluation.journal import Entry
from mfbo_cli.jobs.draws import drawn_summary, names_a_sampler
from mfbo_cli.jobs.job import Job, check_can_evaluate, take_known_results
from mfbo_cli.jobs.scatter import nominal_design, show_scatter, write_scatter
from mfbo_cli.jobs.sources import input_run, sample_designs, sampling_notes
from mfbo_cli.runs.results import write_samples
from mfbo_cli.uncertainty.parts import Parts
from mfbo_cli.uncertainty.summary import percent

_ROWS_SHOWN = 12
_OUTPUTS_SHOWN = 4


def check(study: Study) -> None:
    check_can_evaluate(study)
    _ = study.chosen_levels  # It refuses an unknown level.
    sample_designs(study)


def run(job: Job) -> None:
    study, parts = job.study, Parts(job.study.space)
    is_sampled = names_a_sampler(job.run) and study.config.design is not None
    if not job.run.journal.started:
        plan(job, _draws(study) if is_sampled and parts.dimension else sample_designs(study), {})
        for note in sampling_notes(study):
            job.note(note)
        if is_sampled and not parts.dimension:
            job.note(
                "design= names one design, and it has no `scatter` or random input to draw, so "
                "sampler and sampler.n are not used."
            )
    evaluate(job)
    if summary := drawn_summary(study, job.run):
        show_scatter(summary)
        write_scatter(job, summary, [*_notes_on_sample(study, summary.design)], is_whole=is_sampled)
    elif job.study.config.design is not None or not job.study.space.dimension:
        _show_design(job)
    elif len(job.run.journal.entries) <= _ROWS_SHOWN:
        _show_each(job)
    else:
        _show_summary(job)


def _draws(study: Study) -> list[Design]:
    """The sampler's parts of the one design."""
    from scipy.special import ndtri

    config, parts = study.config, Parts(study.space)
    unit = config.sampler.draw(parts.dimension, config.seed)
    design = nominal_design(study, config.design or {})
    return parts.designs(design, ndtri(unit.clip(1e-9, 1 - 1e-9)))


def _notes_on_sample(study: Study, design: Design) -> Iterator[str]:
    if study.config.design is not None:
        return
    if share := discarded_share(study.space, design):
        yield (
            f"{percent(share)} of the draws break space.constraints and were discarded, so these "
            "figures are conditional on those. `mfbo propagate` keeps every draw."
        )
    if study.space.scatter:
        yield "A sample draws random inputs, but no `scatter`. `mfbo propagate` draws both."


def plan(job: Job, designs: Sequence[Design], counts: Mapping[str, int]) -> None:
    """Journal every design at every chosen level, or as many of them as `counts` gives a level."""
    study = job.study
    write_samples(job.run.path / "samples.csv", study.space, enumerate(designs))
    entries = [
        Entry(label, Trial(design, level.name, study.levels.relative_cost(level.name)))
        for level in study.chosen_levels
        for label, design in enumerate(designs[: counts.get(level.name)])
    ]
    take_known_results(job, entries, input_run(study))
    job.start(entries)


def evaluate(job: Job) -> None:
    with job.evaluating(sum(entry.trial.cost for entry in job.run.journal.entries)) as driver:
        driver.run()


def _show_design(job: Job) -> None:
    """One design, with a column for each level."""
    study, results = job.study, job.run.journal.evaluations
    columns = [study.space.shown(e.trial.design) | dict(e.outputs) for e in results]
    names = dict.fromkeys(name for column in columns for name in column)
    rows = [[name, *(c.get(name) for c in columns), study.units.get(name)] for name in names]
    display.show_table(
        ["name", *(e.trial.level for e in results), "unit" * bool(study.units)], rows
    )
    for line in governing_lines(study.goals, results[-1]):
        display.say(line)


def _show_each(job: Job) -> None:
    space, journal = job.study.space, job.run.journal
    given = dict.fromkeys(name for e in journal.evaluations for name in e.outputs)
    outputs = job.study.goals.outputs or list(given)[:_OUTPUTS_SHOWN]
    rows = [
        [
            entry.id,
            *map(space.shown(entry.trial.design).get, space.names),
            entry.trial.level,
            *map(result.outputs.get, outputs),
            "" if result.ok else "failed",
        ]
        for entry in journal.entries
        if (result := entry.evaluation)
    ]
    display.show_table(["id", *map(space.label, space.names), "level", *outputs, ""], rows)


def _show_summary(job: Job) -> None:
    study, rows = job.study, []
    for level in study.chosen_levels:
        results = [e for e in job.run.journal.evaluations if e.trial.level == level.name and e.ok]
        if not results:
            continue
        seconds = display.duration(median(e.seconds or 0.0 for e in results))
        for name in study.goals.outputs or results[0].outputs:
            values = [e.outputs[name] for e in results if name in e.outputs]
            spread = (min(values), median(values), max(values))
            rows.append((level.name, len(results), seconds, name, *spread))
    display.show_table(["level", "ok", "median time", "output", "min", "median", "max"], rows)

"""`mfbo sample`: draw designs."""

from mfbo_cli import display
from mfbo_cli.config.study import Study
from mfbo_cli.jobs.job import Job
from mfbo_cli.jobs.sources import sample_designs, sampling_notes
from mfbo_cli.runs.results import write_samples

_ROWS_SHOWN = 5


def check(study: Study) -> None:
    sample_designs(study)


def run(job: Job) -> None:
    space, designs = job.study.space, sample_designs(job.study)
    write_samples(job.run.path / "samples.csv", space, enumerate(designs))
    for note in sampling_notes(job.study):
        job.note(note)
    display.say(f"{len(designs)} designs are in samples.csv. They begin:")
    rows = [
        (label, *space.key(space.shown(design)))
        for label, design in enumerate(designs[:_ROWS_SHOWN])
    ]
    display.show_table(["id", *map(space.label, space.all_names)], rows)
    display.say(
        "For `mfbo simulate` or `mfbo sensitivity` to use them, give this run as input=DIR."
    )

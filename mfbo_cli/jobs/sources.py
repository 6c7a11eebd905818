"""Where a stage's designs and earlier results come from: a sampler, a table or another run."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from mfbo_cli.config.study import Study
from mfbo_cli.design.space import Design
from mfbo_cli.design.trials import Evaluation
from mfbo_cli.errors import InputError
from mfbo_cli.runs.folder import Run
from mfbo_cli.tables.designs import read_designs
from mfbo_cli.tables.results import read_results
from mfbo_cli.tables.settings import TableFormat


def input_run(study: Study) -> Run | None:
    """The run that `input=` names."""
    if not study.inputs:
        return None
    jobs = [job for path in study.inputs for job in Run(path).jobs]
    if len(jobs) != 1:
        raise InputError(
            f"input names {len(jobs)} runs, and this stage takes one. "
            "Of a sweep, give one job's folder."
        )
    theirs = set(jobs[0].config["space"]["variables"])
    if theirs != set(study.space.all_names):
        raise InputError(
            f"input: {jobs[0].path} has the variables {', '.join(sorted(theirs))}, but this study "
            f"has {', '.join(sorted(study.space.all_names))}. Give the same study or problem."
        )
    return jobs[0]


def sample_designs(study: Study) -> list[Design]:
    """The designs of `designs=`, else those of `input=`, else the sampler's."""
    config = study.config
    if config.designs:
        return read_designs(Path(config.designs), study.space, config.table)
    if earlier := input_run(study):
        return read_designs(earlier.path / "samples.csv", study.space, TableFormat())
    if (candidates := study.problem.candidates) is not None:
        count = config.sampler.size(study.space.dimension)
        order = np.random.default_rng(config.seed).permutation(len(candidates))
        return [candidates[index] for index in order[:count]]
    return study.space.from_unit(config.sampler.draw_in(study.space, config.seed))


def given_results(study: Study, outputs: Sequence[str]) -> list[Evaluation]:
    """The rows of `data=`."""
    config = study.config
    if not config.data:
        return []
    return read_results(Path(config.data), study.space, study.levels, outputs, config.table)

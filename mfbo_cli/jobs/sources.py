"""Where a stage's designs and earlier results come from: a sampler, a table or another run."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from mfbo_cli.config.study import Study
from mfbo_cli.design.retest import search_seed
from mfbo_cli.design.space import Design
from mfbo_cli.design.trials import Evaluation, Trial
from mfbo_cli.design.uncertainty import drawn, means
from mfbo_cli.errors import InputError
from mfbo_cli.evaluation.journal import Entry
from mfbo_cli.jobs.earlier import EarlierResults
from mfbo_cli.runs.folder import Run
from mfbo_cli.tables.designs import read_designs
from mfbo_cli.tables.results import read_results
from mfbo_cli.tables.settings import TableFormat
from mfbo_cli.uncertainty.parts import first_part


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
    """That of `design=`, or the designs of `designs=`, else of `input=`, else the sampler's."""
    config = study.config
    if config.design is not None:
        return [one_design(study, config.design)]
    if config.designs:
        return read_designs(Path(config.designs), study.space, config.table)
    if not study.space.dimension:
        return [study.space.centre]
    if earlier := input_run(study):
        return read_designs(earlier.path / "samples.csv", study.space, TableFormat())
    if (candidates := study.problem.candidates) is not None:
        count = config.sampler.size(study.space.dimension)
        order = np.random.default_rng(config.seed).permutation(len(candidates))
        return [candidates[index] for index in order[:count]]
    return study.space.from_unit(config.sampler.draw_in(study.space, config.seed))


def sampling_notes(study: Study) -> list[str]:
    config = study.config
    is_drawn = config.design is None and not (config.designs or config.input)
    if is_drawn and study.space.constraints and config.sampler.name == "saltelli":
        return [
            "A Saltelli design cannot keep to space.constraints, so where they bind the designs "
            "are as many points of a Sobol' sequence."
        ]
    return []


def usual_values(study: Study) -> Design:
    """What a design that is given in part takes for the rest: the baseline, or the centre."""
    space = study.space
    # The middle is for what the given part makes active, and the baseline does not.
    rest = {v.name: v.plain(v.from_unit(np.array([0.5])).item()) for v in space.variables}
    usual = space.shown(space.baseline_design or space.centre) | means(space)
    usual |= {name: value for name, value in (space.baseline or {}).items() if name in space.names}
    return rest | {name: usual[name] for name in space.names if usual[name] is not None}


def one_design(study: Study, given: Mapping[str, Any], held: bool = False) -> Design:
    """`given`, with the rest from the baseline or the centre. If `held`, what is fixed stays so."""
    space = study.space
    stated = {k: v for k, v in given.items() if v is not None and k not in space.formulas}
    design = space.checked(usual_values(study) | stated, "design")
    for name in given.keys() & space.formulas.keys():
        if given[name] is not None and given[name] != design[name]:
            raise InputError(f"design.{name} follows from its formula. Leave it out.")
    if held and (fault := space.violation(design)):
        raise InputError(f"design is not in the space that was searched: {fault}.")
    return design


def search_entry(study: Study, number: int, trial: Trial) -> Entry:
    """In a robust search, it has a seed of its own and the uncertain values that follow from it."""
    if study.robust.enabled:
        trial = drawn(study.space, replace(trial, seed=search_seed(study.config.seed, number)))
    elif study.under_scatter and trial.phase == "initial":
        trial = first_part(study.space, trial, study.config.seed, number, study.problem.seeded)
    return Entry(number, trial)


@dataclass(frozen=True)
class Given:
    """The results of `data=`, what to tell the user of them, and the run that they are from."""

    evaluations: list[Evaluation]
    notes: list[str]
    run: Run | None = None


def given_data(study: Study, outputs: Sequence[str]) -> Given:
    """`outputs` may be derived ones. Results outside the space are among those returned."""
    config = study.config
    if not config.data:
        return Given([], [])
    path, needed = Path(config.data), study.rules.needed_for(outputs)
    if not path.is_dir():
        rows = read_results(
            path, study.space, study.levels, needed, config.table, keep_outside=True
        )
        return Given([study.completed(row) for row in rows], [])
    jobs = Run(path).jobs
    if len(jobs) != 1:
        raise InputError(f"data: {path} is a sweep of {len(jobs)} runs. Give one job's folder.")
    earlier = EarlierResults(study, jobs[0], needed)
    return Given([study.completed(e) for e in earlier.evaluations], earlier.notes, jobs[0])


def given_results(study: Study, outputs: Sequence[str]) -> list[Evaluation]:
    """The rows of `data=`."""
    return given_data(study, outputs).evaluations

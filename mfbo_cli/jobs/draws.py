"""Runs of `simulate` in which only scatter varies. They have a spread, and no best design."""

import re

from mfbo_cli.config.study import Study
from mfbo_cli.design.uncertainty import means
from mfbo_cli.jobs.sources import one_design
from mfbo_cli.runs.folder import Run
from mfbo_cli.uncertainty.parts import Parts
from mfbo_cli.uncertainty.summary import Summary, independent, sampled


def names_a_sampler(run: Run) -> bool:
    """Whether its own command does. A study file's sampler serves all its commands."""
    return any(re.match(r"\+*sampler[.=]", text) for text in run.manifest.overrides)


def is_of_draws(study: Study, run: Run) -> bool:
    config, space = study.config, study.space
    if not run.manifest.command.takes_designs or config.designs or config.sampler.name == "grid":
        return False
    if config.design is not None:
        return names_a_sampler(run) and Parts(space).dimension > 0
    return 0 < len(space.uncertain) == space.dimension and not config.input


def drawn_summary(study: Study, run: Run) -> Summary | None:
    """Of the costliest level that was run, if the run is of draws."""
    if not is_of_draws(study, run):
        return None
    config, level = study.config, study.chosen_levels[-1].name
    axes = study.space.dimension if config.design is None else Parts(study.space).dimension
    entries = [entry for entry in run.journal.entries if entry.trial.level == level]
    planned = independent(entries[: config.sampler.size(axes)], config.sampler.name, axes)
    draws = [entry.evaluation for entry in planned if entry.evaluation]
    if not (first := next((draw for draw in draws if draw.outputs), None)):
        return None
    space = study.space
    design = (
        space.complete(means(space)) if config.design is None else one_design(study, config.design)
    )
    outputs = list(dict.fromkeys([*study.goals.outputs, *first.outputs]))
    return sampled(design, draws, outputs, study.goals)

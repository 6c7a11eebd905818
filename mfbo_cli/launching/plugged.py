"""What a run's config notes of a user's own parts, so that reading it need not import them."""

import pickle
from dataclasses import replace

from mfbo_cli.commands import Command
from mfbo_cli.config.study import Study
from mfbo_cli.optimization.checks import declared


def begun(command: Command, study: Study) -> Study:
    study = _with_declarations(command, study)
    if command.needs_problem and study.kind == "object":
        study = replace(study, problem_settings=study.problem_settings.begun())
        _check_reaches_workers(study)
    return study


def resumed(command: Command, study: Study, earlier: Study) -> Study:
    """A live simulator keeps its run's cache key, but not a shared cache if it has changed."""
    if command.searches or command.analyses:
        for part in (study.config.kernel, study.config.surrogate, study.config.acq):
            if part.plugin is not None:
                part.plugin.load()
    study = _with_declarations(command, study)
    if study.kind == earlier.kind == "object":
        settings, is_same = study.problem_settings.resumed(earlier.problem_settings)
        config = study.config if is_same else replace(study.config, cache=False)
        study = replace(study, config=config, problem_settings=settings)
        _check_reaches_workers(study)
    return study


def _with_declarations(command: Command, study: Study) -> Study:
    if not (command.searches or command.rehearses) or study.config.acq.plugin is None:
        return study
    return replace(study, config=replace(study.config, acq=declared(study.config.acq)))


def _check_reaches_workers(study: Study) -> None:
    config = study.config
    if study.problem.in_process and (config.workers != 1 or config.executor != "local"):
        pickle.dumps(study.problem)  # It refuses what cannot be sent, and says what to do.

"""What `acq=explore` needs beyond a search: outputs to model where there is no objective."""

import math
from dataclasses import replace

from mfbo_cli import display
from mfbo_cli.config.study import Study
from mfbo_cli.design.goals import Goals, Objective
from mfbo_cli.design.repeats import error_name
from mfbo_cli.design.trials import Evaluation
from mfbo_cli.errors import InputError
from mfbo_cli.jobs.job import Job
from mfbo_cli.jobs.prediction import RunSurrogate
from mfbo_cli.jobs.surrogate_file import MODEL_COLUMNS, model_rows
from mfbo_cli.system import typed

MAX_OUTPUTS = 8
"""Each has a model of its own, which every proposal waits for."""


def goals_to_search(study: Study, result: Evaluation | None = None) -> Goals:
    """The study's own, or else the outputs of its first `result`, each as an objective.

    A curve counts by its root mean square. Before any result, one nameless output stands in.
    """
    goals = study.goals
    if not study.only_explores:
        return goals
    names, sizes = [], {}
    if result:
        outputs, errors = result.outputs, {error_name(name) for name in result.outputs}
        simulated = study.rules.misjudged(result, outputs) - errors
        names = [name for name in outputs if name in simulated and math.isfinite(outputs[name])]
        sizes = {f"rms({name})": f"rms(`{name}`)" for name in result.curves if "`" not in name}
    names = [*names, *sizes][:MAX_OUTPUTS] or [*(result.outputs if result else ()), "output"][:1]
    return replace(
        goals,
        objectives=tuple(map(Objective, names)),
        constraints=tuple(limit for limit in goals.constraints if limit.name in goals.exact),
        derived={**goals.derived, **sizes},
    )


def show_accuracy(job: Job) -> None:
    """That of the models which `predict` and `export` then take."""
    try:
        surrogate = RunSurrogate(job.study, job.run)
        description = surrogate.description([*surrogate.outputs][:MAX_OUTPUTS], [])
    except InputError as error:
        job.note(str(error))
        return
    display.show_table(MODEL_COLUMNS, model_rows(description))
    command = typed("mfbo", "export", job.run.path, "export.formats=[surrogate]")
    display.say(f"To take the surrogate away: {command}")

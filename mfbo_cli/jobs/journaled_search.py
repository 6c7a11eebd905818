"""Bayesian optimisation as a run: its checks, its optimiser and its answer."""

from dataclasses import asdict
from itertools import takewhile
from typing import TYPE_CHECKING

from mfbo_cli import display
from mfbo_cli.config.study import Study
from mfbo_cli.design.goals import Goals
from mfbo_cli.design.space import Space
from mfbo_cli.errors import InputError
from mfbo_cli.files import write_json
from mfbo_cli.jobs import recommendation
from mfbo_cli.jobs.exploration import goals_to_search, show_accuracy
from mfbo_cli.jobs.journaled import Journaled
from mfbo_cli.jobs.retest_answer import recommend_from_retests
from mfbo_cli.jobs.search_start import initial_pool
from mfbo_cli.jobs.sources import (
    given_results,
    input_run,
)
from mfbo_cli.optimization import checks

if TYPE_CHECKING:
    from mfbo_cli.optimization.optimizer import Optimizer


def check_search(study: Study) -> None:
    config = study.config
    if not (study.goals.objectives or study.only_explores):
        raise InputError(
            "objective is missing. Give one, such as objective: {name: y, goal: min}. For an "
            "accurate surrogate alone, use acq=explore."
        )
    if config.acq.explores and (study.robust.enabled or study.under_scatter):
        raise InputError(
            "acq=explore seeks no best design, so it cannot go with robust.enabled, `reliability` "
            "or `quantile`. Remove those, or use acq=auto."
        )
    if config.designs or config.design is not None:
        raise InputError(
            "design= and designs= are for `mfbo simulate`. To start from those designs, simulate "
            "them and give that run as data=DIR. One to beat goes under space.baseline."
        )
    given = given_results(study, study.goals.outputs)
    if earlier := input_run(study):
        initial_pool(study, earlier)
    checks.check(
        study.strategy,
        study.search_space,
        study.levels,
        goals_to_search(study),
        reserve=study.robust.cost,
        has_data=bool(given),
    )


class JournaledSearch(Journaled["Optimizer"]):
    def make_optimizer(self, study: Study, reserve: float) -> "Optimizer":
        return bayesian_optimizer(study, self._space, self._goals, reserve)

    def conclude(self) -> None:
        """Write the answer, and then what the surrogate makes of it and of further trials."""
        job, journal = self._job, self._journal
        if len(job.study.goals.objectives) > 1:
            recommendation.write_front(job)
        if retests := list(takewhile(lambda entry: entry.retest, reversed(journal.entries))):
            evaluations = [entry.evaluation for entry in reversed(retests) if entry.evaluation]
            recommend_from_retests(job, evaluations)
        elif not (best := self.optimizer.recommendation()):
            recommendation.recommend_nothing(job)
        elif not job.study.only_explores:
            recommendation.recommend_result(job, best)
        diagnostics = self.optimizer.diagnostics()
        self.pass_on_notes()
        if outlook := self.optimizer.outlook():
            (job.note if outlook.is_flat else display.say)(outlook.text)
            diagnostics["outlook"] = asdict(outlook) | {"text": outlook.text}
        if job.study.config.acq.explores:
            show_accuracy(job)
        write_json(job.run.path / "surrogate.json", diagnostics)


def bayesian_optimizer(study: Study, space: Space, goals: Goals, reserve: float) -> "Optimizer":
    from mfbo_cli.optimization.optimizer import Optimizer

    return Optimizer(
        space,
        study.levels,
        goals,
        study.strategy,
        seed=study.config.seed,
        candidates=study.problem.candidates,
        reserve=reserve,
        noisy=study.robust.enabled,
        canonical=study.problem.canonical,
    )

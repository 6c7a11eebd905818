"""`mfbo optimize`: Bayesian optimisation on one level or several."""

import time
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from mfbo_cli.config.study import Study
from mfbo_cli.design.retest import retest_trials
from mfbo_cli.design.uncertainty import drawn
from mfbo_cli.errors import InputError
from mfbo_cli.evaluation.journal import Entry
from mfbo_cli.jobs.job import Job, check_can_evaluate
from mfbo_cli.jobs.journaled import Journaled
from mfbo_cli.jobs.journaled_search import JournaledSearch, check_search
from mfbo_cli.jobs.prediction import fit_ahead
from mfbo_cli.stages.retest import check_seeded

if TYPE_CHECKING:
    from mfbo_cli.optimization.optimizer import Optimizer


def check(study: Study) -> None:
    check_can_evaluate(study)
    if study.robust.enabled:
        check_seeded(study, "robust.enabled")
        if len(study.goals.objectives) > 1:
            raise InputError(
                "robust.enabled takes one objective, as its finalists are ranked by one mean. "
                "Make the others constraints, or use `mfbo retest` on the finished front."
            )
    check_any_search(study)


def check_any_search(study: Study) -> None:
    if study.under_scatter:
        from mfbo_cli.jobs.scatter_search import check_scatter_search

        check_scatter_search(study)
    check_search(study)


def search_of(job: Job, held: Mapping[str, Any] | None = None) -> Journaled[Any]:
    if job.study.under_scatter:
        from mfbo_cli.jobs.scatter_search import JournaledScatterSearch

        return JournaledScatterSearch(job, held)
    return JournaledSearch(job, held)


def run(job: Job) -> None:
    began = time.monotonic()
    config, search = job.study.config, search_of(job)
    with job.evaluating(config.budget.whole) as driver:
        driver.run(search.propose, overlap=job.overlaps)
        search.catch_up()
        if job.study.robust.enabled and not job.run.journal.entries[-1].retest:
            _plan_retest(job, search.optimizer)
            driver.run()
    conclude(job, search)
    fit_ahead(job.study, job.run, time.monotonic() - began)


def conclude(job: Job, search: Journaled[Any]) -> None:
    search.conclude()


def _plan_retest(job: Job, optimizer: "Optimizer") -> None:
    study, journal = job.study, job.run.journal
    robust, first = study.config.robust, len(journal.entries)
    finalists = optimizer.finalists(robust.finalists)
    trials = retest_trials(
        finalists, study.levels.target.name, robust.seeds, study.config.seed, round_=first
    )
    trials = [drawn(study.space, trial) for trial in trials]
    journal.add([Entry(number, trial, retest=True) for number, trial in enumerate(trials, first)])

"""`mfbo calibrate`: fit the variables to the study's measurements."""

from dataclasses import replace

from mfbo_cli.config.study import Study
from mfbo_cli.errors import InputError
from mfbo_cli.jobs.calibration import JournaledFit
from mfbo_cli.jobs.job import Job, check_can_evaluate
from mfbo_cli.jobs.journaled_search import check_search
from mfbo_cli.jobs.sources import given_results


def check(study: Study) -> None:
    if study.goals.misfit is None:
        raise InputError(
            "measurements is missing. List what to fit, as in "
            "measurements: [{file: test.csv, x: travel, y: force}]."
        )
    if study.under_scatter or study.robust.enabled:
        raise InputError(
            "A calibration fits one simulation to its tests, and takes no `robust.enabled` or "
            "`reliability`. Keep those for the next study, to which fitted=DIR carries the values."
        )
    check_can_evaluate(study)
    budget, target = study.config.budget, study.levels.target.name
    earlier = given_results(study, study.goals.outputs) if budget.whole < 1 else []
    if any(result.ok and result.trial.level == target for result in earlier):
        # It only judges those results anew, which needs no budget.
        study = replace(study, config=replace(study.config, budget=replace(budget, total=1)))
    check_search(study)


def run(job: Job) -> None:
    search = JournaledFit(job)
    with job.evaluating(job.study.config.budget.whole) as driver:
        driver.run(search.propose, overlap=job.overlaps)
        search.catch_up()
    search.conclude()

"""`mfbo retest`: evaluate a finished run's best designs on fresh seeds."""

from mfbo_cli.config.study import Study
from mfbo_cli.design.retest import retest_trials
from mfbo_cli.design.space import Design
from mfbo_cli.design.uncertainty import drawn, nominal
from mfbo_cli.errors import InputError
from mfbo_cli.evaluation.journal import Entry
from mfbo_cli.jobs.job import Job, check_can_evaluate
from mfbo_cli.jobs.retest_answer import recommend_from_retests
from mfbo_cli.jobs.sources import input_run, sample_designs
from mfbo_cli.runs.folder import Run
from mfbo_cli.runs.results import write_samples
from mfbo_cli.stages import simulate


def check_seeded(study: Study, feature: str) -> None:
    if not (study.problem.seeded or study.space.uncertain):
        raise InputError(
            f"{feature} needs a simulator that takes a random seed. Put {{seed}} in its command or "
            "templates, give its Python function a `seed` argument, set a test function's "
            "problem.noise, or give a variable a distribution."
        )


def check(study: Study) -> None:
    check_can_evaluate(study)
    check_seeded(study, "retest")
    if not study.goals.objectives:
        raise InputError("objective is missing, and retest ranks by it. Give `objective.name`.")
    _finalists(study)


def run(job: Job) -> None:
    study, journal = job.study, job.run.journal
    if not journal.started:
        designs, seeds = _finalists(study), study.config.robust.seeds
        write_samples(job.run.path / "samples.csv", study.space, enumerate(designs))
        trials = retest_trials(designs, study.levels.target.name, seeds, study.config.seed)
        trials = [drawn(study.space, trial) for trial in trials]
        job.start([Entry(number, trial, retest=True) for number, trial in enumerate(trials)])
    simulate.evaluate(job)
    recommend_from_retests(job, journal.evaluations)


def _finalists(study: Study) -> list[Design]:
    if study.config.designs or study.config.design is not None:
        return _distinct(study, sample_designs(study))
    earlier = input_run(study)
    if earlier is None:
        raise InputError("There is nothing to re-test. Give a run's folder, or designs=FILE.")
    designs = best_designs(study, earlier)
    if not designs:
        raise InputError(f"input: {earlier.path} has no feasible result at the target level.")
    return designs


def best_designs(study: Study, earlier: Run) -> list[Design]:
    """The run's recommendation and its next best designs, or the whole of its front."""
    ranking = study.ranking(earlier.journal.evaluations)
    if len(study.goals.objectives) > 1:
        return _distinct(study, [result.trial.design for result in ranking.front()])
    designs = [result.trial.design for result in ranking.best_first()]
    if recommended := (earlier.read_json("recommendation.json") or {}).get("design"):
        designs.insert(0, recommended)
    return _distinct(study, designs)[: study.config.robust.finalists]


def _distinct(study: Study, designs: list[Design]) -> list[Design]:
    designs = [nominal(study.space, design) for design in designs]
    return list({study.space.key(design): design for design in designs}.values())

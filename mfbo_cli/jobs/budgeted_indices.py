"""Indices within `sensitivity.budget`: a campaign's rounds, journaled so that it can resume."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from mfbo_cli import display
from mfbo_cli.config.rivals import SAMPLE_SOURCES
from mfbo_cli.config.study import Study
from mfbo_cli.design.trials import Trial
from mfbo_cli.errors import InputError
from mfbo_cli.evaluation.journal import Entry
from mfbo_cli.jobs.indices import (
    asked_outputs,
    failed_ids,
    found_outputs,
    results_by_level,
    split_curves,
)
from mfbo_cli.jobs.job import Job, check_can_evaluate
from mfbo_cli.jobs.sources import given_data
from mfbo_cli.runs.folder import Run
from mfbo_cli.runs.results import write_samples
from mfbo_cli.sensitivity.allocation import ROUND_OFF
from mfbo_cli.sensitivity.analysis import Analysis
from mfbo_cli.sensitivity.campaign import Campaign
from mfbo_cli.sensitivity.settings import MIN_RESULTS

Ending = Literal["settled", "spent", "no_use"]
_ENDINGS: dict[Ending, str] = {
    "settled": "It stopped once the indices had settled",
    "spent": "The budget pays for no more",
    "no_use": "What is left would not narrow the intervals",
}


@dataclass(frozen=True)
class Spending:
    """What was chosen. `evaluations` counts those of each level, and `text` says it all."""

    budget: float
    spent: float
    evaluations: dict[str, int]
    ending: Ending
    text: str


def check_budget(study: Study) -> None:
    config, top = study.config, study.chosen_levels[-1].name
    for key in SAMPLE_SOURCES:
        if getattr(config, key):
            raise InputError(
                f"sensitivity.budget lets mfbo choose the designs, but {key} gives them. "
                "Set one or the other to null."
            )
    if config.sensitivity.method != "saltelli" or config.sensitivity.n:
        raise InputError(
            "sensitivity.budget lets mfbo choose the method and the sizes. Set it to null, or "
            "leave out sensitivity.method and sensitivity.n."
        )
    check_can_evaluate(study)
    least = MIN_RESULTS * study.levels.relative_cost(top)
    if (budget := config.sensitivity.spendable or 0.0) < least - ROUND_OFF:
        raise InputError(
            f"sensitivity.budget={budget:g} is too small: indices need {MIN_RESULTS} evaluations "
            f"at level '{top}', which cost {least:g}. Raise it."
        )


def spend_budget(job: Job) -> tuple[list[Analysis], Spending]:
    """The journal's state lists where each round after the first begins."""
    study, journal = job.study, job.run.journal
    budget = study.config.sensitivity.spendable or 0.0
    campaign = _campaign(study, [level.name for level in study.chosen_levels])
    job.run.manifest.notes.clear()  # They were of indices that this run replaces.
    if not journal.started:
        job.start(_entries(job, campaign.next_round(budget)))
    starts = list(journal.state or ())
    for start in starts:
        _observe(job, campaign, start)
    with job.evaluating(budget) as driver:
        while True:
            designs = {entry.id: entry.trial.design for entry in journal.entries}
            write_samples(job.run.path / "samples.csv", study.space, sorted(designs.items()))
            driver.run()
            budget = job.study.config.sensitivity.spendable or 0.0  # `mfbo steer` may raise it.
            _observe(job, campaign, len(journal.entries))
            if not (trials := campaign.next_round(budget)):
                break
            if widest := campaign.widest:
                display.say(
                    f"At a cost of {campaign.spent:.6g}, the intervals are within ±{widest:.2f}."
                )
            starts.append(len(journal.entries))
            journal.add(_entries(job, trials), starts)
    return _analyses(job, campaign), _spending(campaign, budget, study)


def has_budgeted_data(study: Study) -> bool:
    """Whether `data=` is a run whose designs a budget chose, and no other method is named."""
    config = study.config
    if not (config.data and Path(config.data).is_dir() and config.sensitivity.method == "saltelli"):
        return False
    source, *others = Run(Path(config.data)).jobs
    if others or not source.manifest.command.analyses:
        return False
    if source.config.get("sensitivity", {}).get("budget") is None:
        return False
    given = given_data(study, asked_outputs(study) or study.declared_outputs)
    return not any(study.space.violation(e.trial.design) for e in given.evaluations)


def analyse_again(job: Job) -> list[Analysis]:
    """The indices of such data, as its own run would find them."""
    journal = job.run.journal
    campaign = _campaign(job.study, list(results_by_level(job.study, journal.evaluations)))
    _observe(job, campaign, len(journal.entries))
    return _analyses(job, campaign)


def _campaign(study: Study, levels: Sequence[str]) -> Campaign:
    costs, config = {name: study.levels.relative_cost(name) for name in levels}, study.config
    candidates = study.problem.candidates
    return Campaign(study.space, costs, config.seed, config.sensitivity.tolerance, candidates)


def _observe(job: Job, campaign: Campaign, count: int) -> None:
    evaluations = list(map(job.study.completed, job.run.journal.evaluations[:count]))
    outputs = found_outputs(job.study, evaluations)
    campaign.observe(evaluations, outputs, split_curves(job.study, evaluations, outputs, True))


def _entries(job: Job, trials: Sequence[Trial]) -> list[Entry]:
    """A design has the same id at every level."""
    key = job.study.space.key
    ids = {key(entry.trial.design): entry.id for entry in job.run.journal.entries}
    return [Entry(ids.setdefault(key(trial.design), len(ids)), trial) for trial in trials]


def _analyses(job: Job, campaign: Campaign) -> list[Analysis]:
    analyses = campaign.with_points(campaign.analyses())
    if failed := failed_ids(job, campaign.target):
        is_sampled = analyses[-1].method == "saltelli"
        effect = "leave those designs out" if is_sampled else "rest on the surrogate's guess there"
        job.note(f"Level '{campaign.target}' has gaps{failed}. The indices {effect}.")
    return analyses


def _spending(campaign: Campaign, budget: float, study: Study) -> Spending:
    ending: Ending = "settled"
    if not campaign.has_settled:
        unit = study.levels.relative_cost(campaign.target)
        ending = "spent" if budget - campaign.spent < 2 * unit else "no_use"
    found = [analysis for analysis in campaign.analyses() if analysis.level == campaign.target]
    methods = {analysis.output: _method(campaign, analysis) for analysis in found}
    method = "; ".join(f"{text} for {output}" for output, text in methods.items())
    if len(set(methods.values())) == 1:
        method = methods[found[0].output]
    sizes = ", ".join(f"{size} at {name}" for name, size in campaign.sizes.items())
    text = (
        f"Within sensitivity.budget={budget:g}, mfbo chose {method}. Evaluations: {sizes}, at a "
        f"cost of {campaign.spent:.6g}. {_ENDINGS[ending]}"
    )
    text += "; to go on, resume with a lower sensitivity.tolerance." if ending == "settled" else "."
    return Spending(budget, campaign.spent, campaign.sizes, ending, text)


def _method(campaign: Campaign, analysis: Analysis) -> str:
    if analysis.method == "saltelli":
        return f"Saltelli's estimator at level {analysis.level}"
    *cheaper, top = campaign.levels_behind(analysis)
    if cheaper:
        return f"a multi-fidelity surrogate of levels {', '.join(cheaper)} and {top}"
    return f"a surrogate of level {top}" + " alone" * (len(campaign.sizes) > 1)

"""The search under scatter as a run: its checks, its journal and its answer."""

from collections.abc import Iterator
from typing import Any

from mfbo_cli import display
from mfbo_cli.config.study import Study
from mfbo_cli.design.columns import design_cells, design_columns, output_column
from mfbo_cli.design.findings import gain_over
from mfbo_cli.design.variables import short_text
from mfbo_cli.errors import InputError, RunError
from mfbo_cli.jobs import recommendation
from mfbo_cli.jobs.job import Job
from mfbo_cli.jobs.journaled import Journaled
from mfbo_cli.jobs.scatter import check_scatter, reliabilities, show_scatter, write_scatter
from mfbo_cli.optimization.checks import levels_used
from mfbo_cli.tables.write import write_table
from mfbo_cli.uncertainty.conclusion import Verdict
from mfbo_cli.uncertainty.fallback import is_poor
from mfbo_cli.uncertainty.model import MIN_RESULTS
from mfbo_cli.uncertainty.search import ScatterSearch
from mfbo_cli.uncertainty.summary import Summary, percent

_LEAST_BUDGET = MIN_RESULTS + 2


def check_scatter_search(study: Study) -> None:
    config = study.config
    check_scatter(study, "A search for `reliability` or a `quantile`")
    for key in ("kernel", "surrogate", "acq"):
        if getattr(config, key).plugin:
            raise InputError(
                f"{key}: a search under scatter has a model and a rule of its own, and cannot take "
                "your class. Leave that out, or check a plain search's winner with `propagate`."
            )
    if config.budget.whole < _LEAST_BUDGET and not config.data:
        raise InputError(
            f"A search under scatter needs a budget of at least {_LEAST_BUDGET}, not "
            f"{config.budget.whole:g}. Raise {config.budget.key}."
        )


class JournaledScatterSearch(Journaled[ScatterSearch]):
    def make_optimizer(self, study: Study, reserve: float) -> ScatterSearch:
        return ScatterSearch(
            study.space,
            levels_used(study.strategy, study.levels, study.goals),
            study.goals,
            study.config.budget,
            seed=study.config.seed,
            seeded=study.problem.seeded,
            searched=self._space,
        )

    def conclude(self) -> None:
        study = self._job.study
        if (verdict := self.optimizer.verdict()) is None:
            raise RunError(
                f"Fewer than {MIN_RESULTS} evaluations at level '{study.levels.target.name}' "
                f"succeeded, which is too few to judge a design. Raise {study.config.budget.key}."
            )
        _recommend(self._job, verdict)


def _recommend(job: Job, verdict: Verdict) -> None:
    study = job.study
    best, said = verdict.best, [*_against_baseline(study, verdict)]
    answer = _answer(job, best)
    if len(study.goals.objectives) > 1:
        _write_front(job, verdict)
    if verdict.baseline:
        answer["baseline"] = _answer(job, verdict.baseline) | {
            "feasible": verdict.baseline.is_reliable
        }
    if verdict.front:
        accepted = dict(study.problem.accepted_ranges or {})
        if met := study.movable_bounds(best.design, accepted):
            said.append(f"It has {', '.join(met)}. Wider bounds may hold a better design.")
        recommendation.write_answer(job, **answer)
        display.say("Recommended design, with its outputs over all parts:", "bold")
    else:
        rest = {key: answer.pop(key) for key in ("baseline",) if key in answer}
        nothing = dict.fromkeys(("design", "value", "outputs"))
        recommendation.write_answer(job, **nothing, nearest=answer, **rest)
        display.say("No design is reliable enough. This is the nearest:", "bold")
    shown = study.space.shown(best.design)
    rows = [(name, value, study.units.get(name)) for name, value in shown.items()]
    display.show_table(["name", "value", "unit" * bool(study.space.units)], rows)
    show_scatter(best)
    for objective in study.goals.objectives:
        value, low, high = map(short_text, best.objectives[objective.name])
        display.say(f"The {objective.statistic} is {value} (95%: {low} to {high}).")
    for line in said:
        display.say(line)
    write_scatter(job, best, [*_notes(study, verdict)], said)


def _answer(job: Job, summary: Summary) -> dict[str, Any]:
    value, *interval = summary.objectives[job.study.goals.objectives[0].name]
    answer = {"design": summary.design, "value": value, "outputs": summary.outputs}
    answer |= {"interval": interval, "reliability": reliabilities(summary.risks)}
    target = job.study.levels.target.name
    for result in job.run.journal.evaluations:
        if result.ok and (result.trial.design, result.trial.level) == (summary.design, target):
            answer["nominal"] = dict(result.outputs)
    return answer


def _write_front(job: Job, verdict: Verdict) -> None:
    space, goals = job.study.space, job.study.goals
    names = {name: output_column(name, space) for name in goals.outputs}
    rows = [
        design_cells(space, member.design)
        | {column: member.outputs[name] for name, column in names.items()}
        | ({"violation": member.risks[-1].violation} if member.risks else {})
        for member in verdict.front
    ]
    columns = [*design_columns(space), *names.values(), *["violation"] * bool(verdict.best.risks)]
    write_table(job.run.path / "pareto.csv", columns, rows)
    display.say(f"The front has {len(rows)} reliable design(s), all in pareto.csv.")
    display.show_table(columns, ([row[column] for column in columns] for row in rows))


def _against_baseline(study: Study, verdict: Verdict) -> Iterator[str]:
    if not (baseline := verdict.baseline):
        return
    if verdict.best.design == baseline.design and verdict.front:
        yield "The baseline is still the best design."
        return
    for objective in study.goals.objectives if verdict.front else ():
        ours, theirs = (summary.outputs[objective.name] for summary in (verdict.best, baseline))
        gain = gain_over(objective, ours, theirs, study.units.get(objective.name, ""))
        yield f"Against the baseline's {theirs:.6g}, the {objective.statistic} is {gain}."
    if baseline.risks:
        yield f"The baseline breaks a limit in {baseline.risks[-1].text}."


def _notes(study: Study, verdict: Verdict) -> Iterator[str]:
    if not verdict.front:
        yield (
            "No design was found that is reliable enough, so there is no recommendation. The "
            f"nearest breaks a limit in {verdict.best.risks[-1].text}. Loosen a limit or its "
            f"`reliability`, lessen the scatter, or raise {study.config.budget.key}."
        )
    if verdict.fails_at_random:
        yield (
            "Some simulations failed with no pattern that the surrogate can foresee, so these "
            "probabilities leave most such failures out. `mfbo propagate` counts them."
        )
    for name, score in verdict.r_squared.items():
        if is_poor(score):
            yield (
                f"The surrogate predicts left-out results of '{name}' poorly (R² = {score:.2f}), "
                "so its figures are rough. Check the design with `mfbo propagate`, which then "
                "falls back on sampling."
            )
    for goal in study.goals.objectives:
        if goal.quantile and goal.goal != "target" and goal.sign * (goal.quantile - 0.5) > 0:
            lucky = percent(min(goal.quantile, 1 - goal.quantile))
            yield (
                f"Only the luckiest {lucky} of the parts reach the {goal.statistic}. For what "
                f"nearly all reach, give quantile: {1 - goal.quantile:.6g}."
            )

"""The answer of a re-test: its table, the best mean, and how often that design breaks a limit."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

from mfbo_cli import display
from mfbo_cli.config.study import Study
from mfbo_cli.design.columns import design_cells, design_columns, output_column
from mfbo_cli.design.retest import Retest, rank_retests
from mfbo_cli.design.trials import Evaluation
from mfbo_cli.design.uncertainty import discarded_share
from mfbo_cli.jobs.job import Job
from mfbo_cli.jobs.recommendation import recommend, recommend_nothing
from mfbo_cli.jobs.scatter import reliabilities
from mfbo_cli.tables.write import write_table
from mfbo_cli.uncertainty.summary import Risk, percent, sampled, share_interval


def recommend_from_retests(job: Job, evaluations: Sequence[Evaluation]) -> None:
    study = job.study
    ranked = rank_retests(evaluations, study.space, study.goals)
    names = {name: output_column(name, study.space) for name in study.goals.outputs}
    columns = [*design_columns(study.space), "seeds", "failed"]
    columns += [column + suffix for column in names.values() for suffix in ("", "_conf")]
    rows = [
        {**design_cells(study.space, retest.design), "seeds": retest.seeds, "failed": retest.failed}
        | {column: retest.means[name] for name, column in names.items()}
        | {f"{column}_conf": retest.half_widths[name] for name, column in names.items()}
        for retest in ranked
    ]
    write_table(job.run.path / "retest.csv", columns, rows)
    display.say("Means over fresh seeds, with the half-widths of their 95% intervals:")
    display.show_table(columns, ([row[column] for column in columns] for row in rows))
    if not ranked or not study.goals.feasible(ranked[0].means):
        recommend_nothing(job)
        return
    best, name = ranked[0], study.goals.objectives[0].name
    mean, half_width = best.means[name], best.half_widths[name]
    interval = None if half_width is None else [mean - half_width, mean + half_width]
    risks = _risks(study, best)
    doubts, details = [*_doubts(study, best)], dict[str, Any]()
    if risks:
        details = {"reliability": reliabilities(risks), "established": not doubts}
    if notes := [*doubts, *_notes_on_draws(study, best, risks)]:
        details["warnings"] = notes
    outdated = (job.run.read_json("recommendation.json") or {}).get("warnings", ())
    recommend(job, best.design, best.means, interval=interval, seeds=best.seeds, **details)
    for risk in risks:
        if not risk.is_too_high:
            display.say(f"The limit {risk.label} is broken by {risk.text}.")
    job.restate(outdated, notes)


def _risks(study: Study, retest: Retest) -> list[Risk]:
    """How often each limit is broken: on the fresh seeds, or exactly where that can be had."""
    risks = []
    for risk in sampled(retest.design, retest.evaluations, (), study.goals).risks:
        if risk.limit and risk.output in retest.computed:
            draws = retest.computed[risk.output]
            broken = int((risk.limit.margin(draws) < 0).sum())
            low, high = share_interval(broken, len(draws))
            risks.append(replace(risk, violation=broken / len(draws), low=low, high=high))
        elif risk.limit and risk.output not in study.rules.exact(study.space.certain_names):
            risks.append(risk)
    return risks


def _doubts(study: Study, retest: Retest) -> Iterator[str]:
    for limit in study.goals.constraints:
        mean, margin = retest.means[limit.name], retest.half_widths[limit.name]
        if margin is None or limit.margin(mean) < margin:
            known = (
                f"{mean:.6g}, from one result" if margin is None else f"{mean:.6g} ± {margin:.2g}"
            )
            yield (
                f"Feasibility is not established: the mean {limit.name} is {known}, and its 95% "
                "interval crosses the limit. Raise robust.seeds, or try `mfbo propagate`."
            )


def _notes_on_draws(study: Study, retest: Retest, risks: Sequence[Risk]) -> Iterator[str]:
    for risk in risks:
        if risk.is_too_high:
            yield (
                f"The limit {risk.label} holds for the mean, but is broken by {risk.text}. To "
                "bound that share, search with a `reliability` on the limit."
            )
    if share := discarded_share(study.space, retest.design):
        yield (
            f"{percent(share)} of this design's draws break space.constraints and were discarded, "
            "so its means are conditional on those, and not of the distributions as stated. "
            "`mfbo propagate` and a search for `reliability` keep every draw."
        )
    if study.space.scatter:
        yield "A re-test draws seeds and random inputs, but no `scatter`. `mfbo propagate` does."

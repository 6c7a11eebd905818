"""Which results may win, the design to beat, and how a result compares with that."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace

from mfbo_cli.config.study import Study
from mfbo_cli.design.findings import gain_over
from mfbo_cli.design.trials import Evaluation
from mfbo_cli.runs.tally import Tally


def within_space(study: Study, evaluations: Sequence[Evaluation]) -> list[Evaluation]:
    """The same, but those outside the space as failures, so that they are on no front."""
    return [
        e if study.may_recommend(e.trial) else replace(e, outputs={}, error="outside the space")
        for e in evaluations
    ]


def best_first(study: Study, evaluations: Iterable[Evaluation]) -> list[Evaluation]:
    """The results that may be recommended, by the first objective."""
    goals = study.goals
    tally = Tally(goals, study.levels.target.name, admits=study.may_recommend)

    def gain(evaluation: Evaluation) -> float:
        return goals.objectives[0].gain(evaluation.outputs[goals.objectives[0].name])

    return sorted(filter(tally.competes, evaluations), key=gain, reverse=True)


def baseline_result(study: Study, evaluations: Sequence[Evaluation]) -> Evaluation | None:
    """The baseline at the target level: its first success, or else its failure."""
    design, target = study.space.baseline_design, study.levels.target.name
    found = [
        evaluation
        for evaluation in (evaluations if design else ())
        if evaluation.trial.level == target and study.searched(evaluation.trial.design) == design
    ]
    return max(found, key=lambda evaluation: evaluation.ok, default=None)


def against_baseline(
    study: Study, baseline: Evaluation | None, outputs: Mapping[str, float]
) -> Iterator[str]:
    if baseline is None:
        return
    if not baseline.ok:
        yield f"The baseline failed, so there is no gain to give: {baseline.error}"
        return
    for objective in study.goals.objectives:
        name, unit = objective.name, study.units.get(objective.name, "")
        gain = gain_over(objective, outputs[name], baseline.outputs[name], unit)
        yield f"Against the baseline's {baseline.outputs[name]:.6g}, {name} is {gain}."
    if broken := [c.name for c in study.goals.constraints if not c.holds(baseline.outputs)]:
        yield f"The baseline does not meet the limit on {' and '.join(broken)}."
    if baseline.trial.seed is not None:
        yield "The baseline's values are those of one seed, not a mean."

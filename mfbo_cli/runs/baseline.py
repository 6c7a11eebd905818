"""The design to beat, and how a result compares with that."""

from collections.abc import Iterator, Mapping, Sequence

from mfbo_cli.config.study import Study
from mfbo_cli.design.findings import gain_over
from mfbo_cli.design.repeats import mean_of, repeats_of
from mfbo_cli.design.space import Design
from mfbo_cli.design.trials import Evaluation


def results_at(study: Study, evaluations: Sequence[Evaluation], design: Design) -> list[Evaluation]:
    """A design's evaluations at the target level."""
    target = study.levels.target.name
    at_target = (evaluation for evaluation in evaluations if evaluation.trial.level == target)
    return [e for e in at_target if study.searched(e.trial.design) == design]


def mean_at(study: Study, evaluations: Sequence[Evaluation], design: Design) -> Evaluation | None:
    """The mean of a design's results at the target level, if it has any."""
    results = [e for e in results_at(study, evaluations, design) if e.ok]
    return mean_of(results) if results else None


def baseline_result(study: Study, evaluations: Sequence[Evaluation]) -> Evaluation | None:
    """The baseline at the target level: the mean of its results, or else its failure."""
    if not (design := study.space.baseline_design):
        return None
    if (mean := mean_at(study, evaluations, design)) is None:
        return next(iter(results_at(study, evaluations, design)), None)
    if lacking := [name for name in study.goals.outputs if name not in mean.outputs]:
        return Evaluation(mean.trial, error=f"its '{lacking[0]}' was not measured")
    return mean


def against_baseline(
    study: Study,
    baseline: Evaluation | None,
    outputs: Mapping[str, float],
    design: Design | None = None,
) -> Iterator[str]:
    if baseline is None:
        return
    if design == study.space.baseline_design:
        yield "The baseline is still the best design."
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
    if baseline.trial.seed is not None and len(repeats_of(baseline)) == 1:
        yield "The baseline's values are those of one seed, not a mean."

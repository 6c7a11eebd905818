"""Cheap trials whose purpose is to judge their level, and not a design."""

from collections.abc import Callable, Mapping, Sequence

from mfbo_cli.design.space import Design
from mfbo_cli.design.trials import Trial
from mfbo_cli.optimization.history import History

FIRST_RESULTS = 6
RETRIAL_SHARE = 0.03
"""The part of the cost so far that may go to levels which the search has given up."""


def next_probe(
    history: History,
    costs: Mapping[str, float],
    in_use: Sequence[str],
    pending: Sequence[Trial],
    allowed: Callable[[Design], bool],
) -> Trial | None:
    """A cheap trial at the newest target-level design that lacks one, if a level needs that.

    A level with hardly any results does, since shared designs relate it to the target soonest.
    So, now and then, does one that is not `in_use`, or that verdict could never be reversed.
    """
    *cheap, target = costs
    key = history.space.key
    trials = [*(evaluation.trial for evaluation in history.evaluations), *pending]
    for level in cheap:
        at_level = {key(trial.design) for trial in trials if trial.level == level}
        if len(at_level) >= FIRST_RESULTS:
            allowance = RETRIAL_SHARE * sum(trial.cost for trial in trials)
            if level in in_use or not history.successes(level):
                continue
            if _spent_on_probes(history, trials, target) + costs[level] > allowance:
                continue
        elif len(history.successes(target)) < FIRST_RESULTS:
            continue
        for result in reversed(history.successes(target)):
            design = result.trial.design
            if key(design) not in at_level and allowed(design):
                return Trial(dict(design), level, costs[level], "optimize")
    return None


def _spent_on_probes(history: History, trials: Sequence[Trial], target: str) -> float:
    known, spent = set(), 0.0
    for trial in trials:
        if trial.level == target:
            known.add(history.space.key(trial.design))
        elif trial.phase == "optimize" and history.space.key(trial.design) in known:
            spent += trial.cost
    return spent

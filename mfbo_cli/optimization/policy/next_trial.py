"""The trial that a turn comes to, once the rules have had their say."""

from collections.abc import Sequence
from dataclasses import replace

from mfbo_cli.design.space import Design
from mfbo_cli.design.trials import Trial
from mfbo_cli.optimization.policy.confirmation import unconfirmed_winners
from mfbo_cli.optimization.policy.turn import Turn
from mfbo_cli.optimization.settings import Acquisition


def next_trial(turn: Turn, settings: Acquisition, deadline: float) -> Trial | None:
    """A rule's own, or the best at the preferred levels or any open one, or a confirmation."""
    if turn.trial:
        return turn.trial
    allowed = turn.open_levels
    choices = [allowed if turn.preferred is None else list(turn.preferred)]
    if turn.target in allowed and choices != [allowed]:
        choices.append(allowed)
    for levels in filter(None, choices):
        if proposal := _proposal(turn, levels, settings, deadline):
            design, level = proposal
            return Trial(design, level, turn.account.costs[level], "optimize")
    if turn.to_confirm and all(trial.level == turn.target for trial in turn.pending):
        return Trial(list(turn.to_confirm.values())[-1], turn.target, 1.0, "confirm")
    return None


def _proposal(
    turn: Turn, levels: Sequence[str], settings: Acquisition, deadline: float
) -> tuple[Design, str] | None:
    proposer, costs, pending = turn.proposer, turn.account.costs, turn.pending
    rng, search = proposer.rng(pending), proposer.search
    if turn.posterior is not None:
        context = proposer.context(settings, turn.posterior, costs, pending, rng)
        context = replace(context, clearance=turn.clearance, deferral=turn.deferral)
        return proposer.best_trial(context, levels, pending, deadline, rng)
    if turn.target not in levels:
        return None
    promoted = unconfirmed_winners(turn.history, [*costs], pending, search.allows).values()
    design = next(iter(promoted), None) or search.explore([*costs], pending, rng)
    return (design, turn.target) if design else None

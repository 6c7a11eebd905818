"""Each cheap level's best design is evaluated at the target before the budget ends."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from mfbo_cli.design.space import Design
from mfbo_cli.design.trials import Trial
from mfbo_cli.optimization.history import History
from mfbo_cli.optimization.policy.turn import Turn
from mfbo_cli.optimization.ranking import by_result


@dataclass(frozen=True)
class Confirmation:
    """The best design of a level that runs against the target is a poor one, and may be skipped."""

    skips_opposed: bool

    def apply(self, turn: Turn) -> Turn:
        opposed = turn.models.opposed_levels if turn.models and self.skips_opposed else ()
        levels = [name for name in turn.levels if name not in opposed]
        allows = turn.proposer.search.allows
        winners = unconfirmed_winners(turn.history, levels, turn.pending, allows)
        return replace(turn, to_confirm=winners)


def unconfirmed_winners(
    history: History,
    levels: Sequence[str],
    pending: Sequence[Trial],
    allowed: Callable[[Design], bool],
) -> dict[str, Design]:
    """Each cheap level's best allowed design, unless the target level has it or soon will."""
    *cheap, target = levels
    key = history.space.key
    failed = {key(e.trial.design) for e in history.evaluations if not e.ok}
    known = {key(e.trial.design) for e in history.successes(target)}
    known |= {key(trial.design) for trial in pending if trial.level == target}
    winners = {}
    for level in cheap:
        ranked = (evaluation.trial.design for evaluation in by_result(history, level))
        best = next((d for d in ranked if key(d) not in failed and allowed(d)), None)
        if best is not None and key(best) not in known:
            winners[level] = dict(best)
            known.add(key(best))
    return winners

"""What is known when the next trial is chosen, and what the rules have decided about it so far."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Protocol

from mfbo_cli.design.space import Design
from mfbo_cli.design.trials import Trial
from mfbo_cli.optimization.acquisition.context import Clearance
from mfbo_cli.optimization.acquisition.proposer import Proposer
from mfbo_cli.optimization.history import History
from mfbo_cli.optimization.policy.budget import BudgetAccount
from mfbo_cli.optimization.surrogate.models import Models
from mfbo_cli.optimization.surrogate.posterior import StudyPosterior


@dataclass(frozen=True)
class Turn:
    """There are no `models`, and no `posterior`, until the target level has a result."""

    proposer: Proposer
    account: BudgetAccount
    pending: Sequence[Trial]
    models: Models | None
    posterior: StudyPosterior | None
    notes: Mapping[str, str]
    levels: Sequence[str]
    """Those in use, with the target last."""
    to_confirm: Mapping[str, Design] = field(default_factory=dict)
    """By cheap level, a design that the target must evaluate before the budget ends."""
    is_stopped: bool = False
    """Only confirmations are left."""
    trial: Trial | None = None
    """One to take in place of the acquisition's."""
    preferred: Sequence[str] | None = None
    """The open levels that the acquisition is to try first."""
    clearance: Clearance | None = None
    deferral: float = 0.0

    @property
    def history(self) -> History:
        return self.proposer.history

    @property
    def target(self) -> str:
        return self.levels[-1]

    @property
    def unconfirmed(self) -> set[str]:
        """The levels whose best design needs confirming now, or may when pending trials end."""
        return {*self.to_confirm, *(t.level for t in self.pending if t.level in self.levels)}

    @property
    def open_levels(self) -> list[str]:
        return [] if self.is_stopped else self.account.open_levels(self.levels, self.unconfirmed)

    def noting(self, topic: str, text: str) -> "Turn":
        """A topic keeps its first text."""
        return replace(self, notes={**self.notes, topic: self.notes.get(topic, text)})

    def without_note(self, topic: str) -> "Turn":
        return replace(self, notes={key: text for key, text in self.notes.items() if key != topic})


class Rule(Protocol):
    """One decision about the next trial. It follows from the turn alone, so a resume repeats it."""

    def apply(self, turn: Turn) -> Turn: ...

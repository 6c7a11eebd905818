"""The `propagate` section of the config."""

from dataclasses import dataclass

from mfbo_cli.checked import check_fields
from mfbo_cli.errors import InputError

MAX_BUDGET = 100_000


@dataclass(frozen=True)
class PropagateSettings:
    """The scatter about one design."""

    budget: float = 50.0
    """The most that it may cost, in evaluations of the target. With 0, earlier results must do."""
    tolerance: float = 0.02
    """It ends early once each probability and spread is this sure, as a share of itself."""

    def __post_init__(self) -> None:
        check_fields(self, "propagate")
        if not 0 <= self.budget <= MAX_BUDGET:
            raise InputError(
                f"propagate.budget must be from 0 to {MAX_BUDGET}, not {self.budget:g}."
            )
        if not 0 <= self.tolerance < 1:
            raise InputError(
                f"propagate.tolerance must be 0 or more and below 1, not {self.tolerance:g}."
            )

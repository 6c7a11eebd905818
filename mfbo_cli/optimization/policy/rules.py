"""The rules that a strategy has, in the order in which they act."""

from mfbo_cli.optimization.policy.confirmation import Confirmation
from mfbo_cli.optimization.policy.levels import BrokenLevels, Deferral, Fallback, Pacing
from mfbo_cli.optimization.policy.probes import FirstProbes, RetrialProbes
from mfbo_cli.optimization.policy.region import LeaveStall
from mfbo_cli.optimization.policy.stopping import StopWhenSettled
from mfbo_cli.optimization.policy.trust_region import TrustRegion
from mfbo_cli.optimization.policy.turn import Rule
from mfbo_cli.optimization.settings import Strategy


def rules_of(strategy: Strategy, noisy: bool) -> list[Rule]:
    """`scripts/benchmark_rules.py` measures what each is worth."""
    acq, budget = strategy.acq, strategy.budget
    adaptive = bool(acq.adaptive) and not acq.explores
    has_own_model = bool(strategy.surrogate.plugin or strategy.kernel.plugin)
    table: dict[str, tuple[bool, Rule]] = {
        "fallback": (acq.fallback, Fallback()),
        "broken_levels": (True, BrokenLevels()),
        "confirmation": (not acq.explores, Confirmation(skips_opposed=acq.fallback)),
        "tolerance": (budget.tolerance is not None, StopWhenSettled(budget)),
        "first_probes": (adaptive, FirstProbes()),
        "retrial_probes": (adaptive, RetrialProbes()),
        "pacing": (acq.form != "printed", Pacing(acq.patience)),
        "deferral": (adaptive, Deferral()),
        "stall": (adaptive and not noisy, LeaveStall()),
        "trust_region": (adaptive and not (noisy or has_own_model), TrustRegion()),
    }
    return [rule for name, (is_on, rule) in table.items() if is_on and name not in acq.without]

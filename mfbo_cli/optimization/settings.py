"""The optimiser's settings."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

from mfbo_cli.checked import check_fields
from mfbo_cli.design.goals import Goals
from mfbo_cli.design.levels import Levels
from mfbo_cli.design.trials import Trial
from mfbo_cli.errors import InputError
from mfbo_cli.optimization.model_settings import Kernel, Surrogate
from mfbo_cli.optimization.model_settings import KernelName as KernelName
from mfbo_cli.plugins import Plugin

COST_TOLERANCE = 1e-9
"""Round-off that a sum of costs may carry: ten trials at 0.1 fit a budget of 1."""

MAX_HYPERVOLUME_OBJECTIVES = 4
MAX_BUDGET = 100_000

AcquisitionName = Literal[
    "auto",
    "ei",
    "logei",
    "ucb",
    "vf_ei",
    "vf_logei",
    "vf_ucb",
    "mf_voi",
    "mf_mes",
    "parego",
    "mf_parego",
    "ehvi",
    "mf_ehvi",
    "explore",
]
RuleName = Literal[
    "broken_levels",
    "confirmation",
    "first_probes",
    "retrial_probes",
    "pacing",
    "deferral",
    "stall",
    "narrowing",
    "trust_region",
]


def _require(holds: bool, key: str, rule: str, value: float) -> None:
    if not holds:
        raise InputError(f"{key} must be {rule}, not {value:g}.")


@dataclass(frozen=True)
class Capabilities:
    """What an acquisition can do. A study that needs more is refused."""

    uses_levels: bool = False
    """It scores the cheap levels too, and not just the target."""
    handles_constraints: bool = False
    """It weighs constraints on outputs, as by `context.posterior.log_feasible`."""
    objectives: Literal["one", "several", "any"] = "one"
    """How many it takes."""

    def __post_init__(self) -> None:
        check_fields(self, "acq")
        vars(self)["uses_levels"] = bool(self.uses_levels)
        vars(self)["handles_constraints"] = bool(self.handles_constraints)


CAPABILITIES = {
    "ei": Capabilities(False, True),
    "logei": Capabilities(False, True),
    "ucb": Capabilities(False, False),
    "vf_ei": Capabilities(True, True),
    "vf_logei": Capabilities(True, True),
    "vf_ucb": Capabilities(True, False),
    "mf_voi": Capabilities(True, True),
    "mf_mes": Capabilities(True, False),
    "parego": Capabilities(False, True, "several"),
    "mf_parego": Capabilities(True, True, "several"),
    "ehvi": Capabilities(False, True, "several"),
    "mf_ehvi": Capabilities(True, True, "several"),
    "explore": Capabilities(True, True, "any"),
}
BY_HYPERVOLUME = ("ehvi", "mf_ehvi")
_ADAPTIVE = ("auto", "mf_voi", "mf_ehvi", "mf_parego")


@dataclass(frozen=True)
class Acquisition:
    """How the next trial is chosen."""

    name: AcquisitionName = "auto"
    """The acquisition function. `auto` goes by the numbers of levels and objectives. `explore`
    seeks an accurate surrogate over the whole space, and needs no objective."""
    form: Literal["default", "printed"] = "default"
    """`printed` takes the paper's formulas for the `vf_` acquisitions, without `patience`."""
    beta: float = 2.0
    """The weight of σ in `ucb`."""
    incumbent: Literal["observed", "mean"] = "mean"
    """The value to improve on: the best target-level result as `observed`, or the best posterior
    `mean` among those results, which discounts noise."""
    patience: float = 3.0
    """The cost that may go to cheap levels in a row before the target has its turn."""
    fallback: bool = True
    """Gives up a cheap level while it proves uninformative, and skips the confirmation of one that
    runs against the target."""
    time_limit: float = 120.0
    """Seconds for each proposal, after which the best found so far is taken."""
    adaptive: bool | None = None
    """Target-level trials wait while cheap ones still teach more, a stalled search looks elsewhere,
    and cheap levels are probed. Left as None, it is on for `auto`, `mf_voi`, `mf_ehvi` and
    `mf_parego`. Runs stored before the key existed had none of it."""
    without: tuple[RuleName, ...] = ()
    """Rules of the search to switch off, as to measure what they are worth."""
    declares: Capabilities | None = None
    """What a `plugin` can do. It is stored here, so that reading a run does not import it."""
    plugin: Plugin | None = None
    """A BoTorch acquisition or an `AcquisitionRule`, in place of `name`."""

    def __post_init__(self) -> None:
        check_fields(self, "acq")
        if self.adaptive is None:
            vars(self)["adaptive"] = self.plugin is None and self.name in _ADAPTIVE
        _require(0 <= self.beta < math.inf, "acq.beta", "a finite number, 0 or more", self.beta)
        _require(self.patience > 0, "acq.patience", "above 0", self.patience)
        _require(self.time_limit > 0, "acq.time_limit", "above 0 seconds", self.time_limit)

    @property
    def capabilities(self) -> Capabilities:
        """Those of `auto` are known only once it is `resolved`, and a plugin's once declared."""
        if self.plugin is not None:
            return self.declares or Capabilities()
        return CAPABILITIES.get(self.name, Capabilities())

    @property
    def label(self) -> str:
        return self.name if self.plugin is None else self.plugin.name

    @property
    def explores(self) -> bool:
        return self.plugin is None and self.name == "explore"

    @property
    def multi_fidelity(self) -> bool:
        return self.capabilities.uses_levels

    @property
    def multi_objective(self) -> bool:
        return self.capabilities.objectives != "one"

    def resolved(self, levels: Levels, goals: Goals) -> "Acquisition":
        """These settings with `auto` replaced by the acquisition that suits the study."""
        if self.name != "auto" or self.plugin is not None:
            return self
        count, cheap = len(goals.objectives), len(levels) > 1
        if count == 1:
            return replace(self, name="mf_voi" if cheap else "logei")
        if count <= 3:
            return replace(self, name="mf_ehvi" if cheap else "ehvi")
        return replace(self, name="mf_parego" if cheap else "parego")


@dataclass(frozen=True)
class Budget:
    """Costs are in evaluations of the target level. Failed and cached evaluations count too."""

    initial: float = 6.0
    """The cost of the initial design. It may be 0 if `data` gives results."""
    optimize: float = 20.0
    """The cost of all that follows, confirmations and re-tests included."""
    iterations: int | None = None
    """A limit on the number of proposals, confirmations aside."""
    cheap_share: float = 0.5
    """The part of `initial` that goes to the cheap levels, in equal shares. Each takes at most
    1,000 designs, and the target at least one."""
    total: float | None = None
    """The whole cost, in place of `initial` and `optimize`. The optimiser then sizes its own start.
    Where layers of the config give both forms, the later wins."""
    tolerance: float | None = None
    """Ends the search once no gain of this relative size is likely."""

    def __post_init__(self) -> None:
        check_fields(self, "budget")
        for key in ("initial", "optimize", "total"):
            value = getattr(self, key) or 0
            _require(0 <= value <= MAX_BUDGET, f"budget.{key}", f"from 0 to {MAX_BUDGET}", value)
        if self.iterations is not None:
            _require(self.iterations >= 0, "budget.iterations", "0 or more", self.iterations)
        for key in ("cheap_share", "tolerance"):
            if (value := getattr(self, key)) is not None:
                _require(0 < value < 1, f"budget.{key}", "between 0 and 1", value)

    @property
    def whole(self) -> float:
        """The most that a run may spend."""
        return self.initial + self.optimize if self.total is None else self.total

    @property
    def key(self) -> str:
        """The config key to raise for a longer search."""
        return "budget.optimize" if self.total is None else "budget.total"

    def left(self, trials: Sequence[Trial]) -> float:
        """What the search may still spend after these trials."""
        left = self.whole - math.fsum(trial.cost for trial in trials)
        if self.total is not None:
            return left
        later = math.fsum(trial.cost for trial in trials if trial.phase != "initial")
        return min(left, self.optimize - later)


@dataclass(frozen=True)
class Strategy:
    """With no arguments, it is what `mfbo optimize` runs."""

    kernel: Kernel = field(default_factory=Kernel)
    acq: Acquisition = field(default_factory=Acquisition)
    surrogate: Surrogate = field(default_factory=Surrogate)
    budget: Budget = field(default_factory=lambda: Budget(initial=10, optimize=15))

    def may_compose(self, noisy: bool) -> bool:
        """Whether derived outputs may be modelled through the outputs that they read.

        Under noise the formula's mean is wanted, which is not the formula of the outputs' means.
        """
        if self.surrogate.composite != "auto":
            return self.surrogate.composite
        return not (noisy or self.surrogate.plugin or self.acq.plugin)

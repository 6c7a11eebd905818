"""The optimiser's settings, and what can be refused before anything is simulated."""

import math
from dataclasses import dataclass, field, replace
from typing import Literal

from mfbo_cli.design.goals import Goals
from mfbo_cli.design.levels import Levels
from mfbo_cli.design.space import MAX_VARIABLES, Space
from mfbo_cli.errors import InputError

COST_TOLERANCE = 1e-9
"""Round-off that a sum of costs may carry: ten trials at 0.1 fit a budget of 1."""

MAX_HYPERVOLUME_OBJECTIVES = 4
MAX_BUDGET = 100_000

KernelName = Literal["matern", "rbf"]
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
]


def _require(holds: bool, key: str, rule: str, value: float) -> None:
    if not holds:
        raise InputError(f"{key} must be {rule}, not {value:g}.")


@dataclass(frozen=True)
class Kernel:
    name: KernelName = "matern"


@dataclass(frozen=True)
class Acquisition:
    """How the next trial is chosen.

    `beta` weighs σ in `ucb`. `incumbent` is the value to improve on: the best target-level result
    as `observed`, or the surrogate's `mean` there, which discounts noise. `patience` is the cost
    that may go to cheap levels in a row. With `fallback`, a cheap level that proves uninformative
    is given up. `time_limit` is in seconds for each proposal.
    """

    name: AcquisitionName = "auto"
    form: Literal["default", "printed"] = "default"
    beta: float = 2.0
    incumbent: Literal["observed", "mean"] = "mean"
    patience: float = 3.0
    fallback: bool = True
    time_limit: float = 120.0

    def __post_init__(self) -> None:
        _require(0 <= self.beta < math.inf, "acq.beta", "a finite number, 0 or more", self.beta)
        _require(self.patience > 0, "acq.patience", "above 0", self.patience)
        _require(self.time_limit > 0, "acq.time_limit", "above 0 seconds", self.time_limit)

    @property
    def multi_fidelity(self) -> bool:
        return self.name.startswith(("vf_", "mf_"))

    @property
    def multi_objective(self) -> bool:
        return self.name.endswith(("parego", "ehvi"))

    def resolved(self, levels: Levels, goals: Goals) -> "Acquisition":
        """These settings with `auto` replaced by the acquisition that suits the study."""
        if self.name != "auto":
            return self
        count, cheap = len(goals.objectives), len(levels) > 1
        if count == 1:
            return replace(self, name="mf_voi" if cheap else "logei")
        if count <= 3:
            return replace(self, name="mf_ehvi" if cheap else "ehvi")
        return replace(self, name="mf_parego" if cheap else "parego")


@dataclass(frozen=True)
class Surrogate:
    """The Gaussian process and how it is fitted.

    `auto` is the autoregressive model; with one level, every model is the same plain GP. Without
    `priors` the fit is by maximum likelihood. `roughness` adds a term for variation too fine to
    resolve. `refit: every_step` fits anew for each proposal, where `scheduled` starts from the last
    fit and only as the data grow. Hyperparameters are fitted to at most `fit_points` evaluations,
    and predictions rest on at most `max_points`.
    """

    name: Literal["auto", "autoregressive", "multitask"] = "auto"
    priors: bool = True
    lengthscales: Literal["per_variable", "shared"] = "per_variable"
    roughness: bool = True
    refit: Literal["scheduled", "every_step"] = "scheduled"
    fit_points: int = 400
    max_points: int = 5000

    def __post_init__(self) -> None:
        for key in ("fit_points", "max_points"):
            value = getattr(self, key)
            _require(20 <= value <= 10_000, f"surrogate.{key}", "from 20 to 10000", value)


@dataclass(frozen=True)
class Budget:
    """`initial` and `optimize` are in evaluations of the target level.

    `iterations` limits the proposals, confirmations aside. `cheap_share` is the part of `initial`
    that goes to the cheap levels.
    """

    initial: float = 6.0
    optimize: float = 20.0
    iterations: int | None = None
    cheap_share: float = 0.5

    def __post_init__(self) -> None:
        for key in ("initial", "optimize"):
            value = getattr(self, key)
            _require(0 <= value <= MAX_BUDGET, f"budget.{key}", f"from 0 to {MAX_BUDGET}", value)
        if self.iterations is not None:
            _require(self.iterations >= 0, "budget.iterations", "0 or more", self.iterations)
        _require(
            0 < self.cheap_share < 1, "budget.cheap_share", "between 0 and 1", self.cheap_share
        )


@dataclass(frozen=True)
class Strategy:
    kernel: Kernel = field(default_factory=Kernel)
    acq: Acquisition = field(default_factory=Acquisition)
    surrogate: Surrogate = field(default_factory=Surrogate)
    budget: Budget = field(default_factory=Budget)


def levels_used(strategy: Strategy, levels: Levels, goals: Goals) -> Levels:
    """The levels that the strategy evaluates: the target alone for a single-fidelity one."""
    return (
        levels if strategy.acq.resolved(levels, goals).multi_fidelity else Levels([levels.target])
    )


def check(
    strategy: Strategy,
    space: Space,
    levels: Levels,
    goals: Goals,
    *,
    reserve: float = 0.0,
    has_data: bool = False,
) -> None:
    """Raise `InputError` if the strategy cannot run this study."""
    if not 1 <= space.dimension <= MAX_VARIABLES:
        raise InputError(
            f"space.variables has {space.dimension} variables to search, and the optimiser takes "
            f"1 to {MAX_VARIABLES}. A variable is searched if it has `low` and `high` and is not "
            "`fixed`."
        )
    names = [objective.name for objective in goals.objectives]
    if not names or len(set(names)) < len(names):
        raise InputError("objective must name at least one output, and each only once.")
    _check_acquisition(strategy.acq.resolved(levels, goals), levels, goals)
    _check_budget(strategy.budget, reserve, has_data)


def _check_acquisition(acq: Acquisition, levels: Levels, goals: Goals) -> None:
    count = len(goals.objectives)
    if acq.multi_fidelity and len(levels) == 1:
        raise InputError(
            f"acq={acq.name} is a multi-fidelity acquisition, but '{levels.target.name}' is the "
            "only level. Add a cheaper one to fidelity.levels, or use acq=auto."
        )
    if count > 1 and not acq.multi_objective:
        raise InputError(
            f"acq={acq.name} takes one objective, not {count}. "
            "Use acq=auto, ehvi, mf_ehvi, parego or mf_parego."
        )
    if count == 1 and acq.multi_objective:
        raise InputError(
            f"acq={acq.name} needs several objectives. List them under `objective`, "
            "or use acq=auto."
        )
    if acq.name.endswith("ehvi") and count > MAX_HYPERVOLUME_OBJECTIVES:
        raise InputError(
            f"acq={acq.name} takes at most {MAX_HYPERVOLUME_OBJECTIVES} objectives, not {count}. "
            "Use acq=parego or mf_parego."
        )
    if goals.constraints and acq.name in ("ucb", "vf_ucb", "mf_mes"):
        raise InputError(
            f"acq={acq.name} cannot weigh constraints. Use acq=auto, logei or vf_logei."
        )


def _check_budget(budget: Budget, reserve: float, has_data: bool) -> None:
    if budget.initial < 1 and not has_data:
        raise InputError(
            f"budget.initial={budget.initial:g} is too small for one evaluation of the target "
            "level, which costs 1. Raise it, or give earlier results with data=."
        )
    if budget.optimize - reserve < 1 - COST_TOLERANCE:
        kept = f", after the {reserve:g} kept for re-testing" if reserve else ""
        raise InputError(
            f"budget.optimize={budget.optimize:g} is too small for one evaluation of the target "
            f"level{kept}. Raise it to {1 + reserve:g} or more."
        )

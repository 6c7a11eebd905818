"""What a strategy comes to in a study, and what can be refused before anything is simulated."""

from dataclasses import replace

from mfbo_cli.design.goals import Goals
from mfbo_cli.design.levels import Levels
from mfbo_cli.design.space import MAX_VARIABLES, Space
from mfbo_cli.errors import InputError
from mfbo_cli.optimization.domain import Domain
from mfbo_cli.optimization.settings import (
    BY_HYPERVOLUME,
    COST_TOLERANCE,
    MAX_HYPERVOLUME_OBJECTIVES,
    Acquisition,
    Budget,
    Strategy,
)


def declared(acq: Acquisition) -> Acquisition:
    """The settings with what their plugin declares. It is imported, unless that is known."""
    if acq.plugin is None or acq.declares is not None:
        return acq
    from mfbo_cli.optimization.acquisition.plugged import capabilities_of

    return replace(acq, declares=capabilities_of(acq.plugin))


def levels_used(strategy: Strategy, levels: Levels, goals: Goals) -> Levels:
    """The levels that the strategy evaluates: the target alone for a single-fidelity one."""
    return (
        levels
        if declared(strategy.acq).resolved(levels, goals).multi_fidelity
        else Levels([levels.target])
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
    Domain(space, goals)
    _check_acquisition(declared(strategy.acq).resolved(levels, goals), levels, goals)
    _check_budget(strategy.budget, reserve, has_data)
    if strategy.acq.explores and strategy.budget.tolerance is not None:
        raise InputError("budget.tolerance is a gain, which acq=explore does not seek. Remove it.")
    if strategy.acq.plugin is not None:
        from mfbo_cli.optimization.acquisition.plugged import rehearse

        rehearse(strategy.acq, space, goals)
    if strategy.kernel.plugin or strategy.surrogate.plugin:
        from mfbo_cli.optimization.surrogate.models import check_models  # slow to import

        check_models(strategy, space, len(levels_used(strategy, levels, goals)))


def _check_acquisition(acq: Acquisition, levels: Levels, goals: Goals) -> None:
    count = len(goals.objectives)
    if acq.multi_fidelity and len(levels) == 1 and not acq.explores:
        raise InputError(
            f"acq={acq.label} is a multi-fidelity acquisition, but '{levels.target.name}' is the "
            "only level. Add a cheaper one to fidelity.levels, or use acq=auto."
        )
    if count > 1 and not acq.multi_objective:
        raise InputError(
            f"acq={acq.label} takes one objective, not {count}. "
            "Use acq=auto, ehvi, mf_ehvi, parego or mf_parego."
        )
    if count == 1 and acq.capabilities.objectives == "several":
        raise InputError(
            f"acq={acq.label} needs several objectives. List them under `objective`, "
            "or use acq=auto."
        )
    if acq.name in BY_HYPERVOLUME and count > MAX_HYPERVOLUME_OBJECTIVES:
        raise InputError(
            f"acq={acq.label} takes at most {MAX_HYPERVOLUME_OBJECTIVES} objectives, not {count}. "
            "Use acq=parego or mf_parego."
        )
    modelled = [limit for limit in goals.constraints if limit.name not in goals.exact]
    if modelled and not acq.capabilities.handles_constraints:
        raise InputError(
            f"acq={acq.label} cannot weigh constraints. Use acq=auto, logei or vf_logei."
        )


def _check_budget(budget: Budget, reserve: float, has_data: bool) -> None:
    if budget.total is None and budget.initial < 1 and not has_data:
        raise InputError(
            f"budget.initial={budget.initial:g} is too small for one evaluation of the target "
            "level, which costs 1. Raise it, or give earlier results with data=."
        )
    amount = budget.optimize if budget.total is None else budget.total
    if amount - reserve < 1 - COST_TOLERANCE:
        kept = f", after the {reserve:g} kept for re-testing" if reserve else ""
        raise InputError(
            f"{budget.key}={amount:g} is too small for one evaluation of the target "
            f"level{kept}. Raise it to {1 + reserve:g} or more."
        )

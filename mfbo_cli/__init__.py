"""Sensitivity analysis and multi-fidelity Bayesian optimisation for slow simulators.

The names in `__all__` are the public API. Each is imported when it is first used.
"""

import importlib
import sys
from typing import TYPE_CHECKING

from mfbo_cli.moved import Finder

if TYPE_CHECKING:
    from mfbo_cli.api.calls import (
        analyze,
        calibrate,
        load,
        optimize,
        propagate,
        simulate,
        steer,
        stop,
    )
    from mfbo_cli.api.result import Result
    from mfbo_cli.design.goals import Constraint, Goals, Objective
    from mfbo_cli.design.levels import Level, Levels
    from mfbo_cli.design.space import Space, Variable
    from mfbo_cli.design.trials import Evaluation, Trial
    from mfbo_cli.errors import EvaluationError, InputError, LicenceUnavailable, RunError
    from mfbo_cli.optimization.acquisition.protocol import AcquisitionRule
    from mfbo_cli.optimization.model_settings import SurrogateModel
    from mfbo_cli.optimization.optimizer import Optimizer
    from mfbo_cli.optimization.policy.initial import initial_trials
    from mfbo_cli.optimization.settings import Budget, Strategy
    from mfbo_cli.problems.base import Outcome, Problem, Request
    from mfbo_cli.problems.object import Simulator

__version__ = "0.2.0"
__all__ = [
    "AcquisitionRule",
    "Budget",
    "Constraint",
    "Evaluation",
    "EvaluationError",
    "Goals",
    "InputError",
    "Level",
    "Levels",
    "LicenceUnavailable",
    "Objective",
    "Optimizer",
    "Outcome",
    "Problem",
    "Request",
    "Result",
    "RunError",
    "Simulator",
    "Space",
    "Strategy",
    "SurrogateModel",
    "Trial",
    "Variable",
    "analyze",
    "calibrate",
    "initial_trials",
    "load",
    "optimize",
    "propagate",
    "simulate",
    "steer",
    "stop",
]

_HOMES = {
    "api.calls": (
        "analyze",
        "calibrate",
        "load",
        "optimize",
        "propagate",
        "simulate",
        "steer",
        "stop",
    ),
    "api.result": ("Result",),
    "design.goals": ("Constraint", "Goals", "Objective"),
    "design.levels": ("Level", "Levels"),
    "design.space": ("Space", "Variable"),
    "design.trials": ("Evaluation", "Trial"),
    "errors": ("EvaluationError", "InputError", "LicenceUnavailable", "RunError"),
    "optimization.acquisition.protocol": ("AcquisitionRule",),
    "optimization.policy.initial": ("initial_trials",),
    "optimization.model_settings": ("SurrogateModel",),
    "optimization.optimizer": ("Optimizer",),
    "optimization.settings": ("Budget", "Strategy"),
    "problems.base": ("Outcome", "Problem", "Request"),
    "problems.object": ("Simulator",),
}

sys.meta_path.insert(0, Finder)

if not TYPE_CHECKING:  # Or a type checker would accept any misspelt name.

    def __getattr__(name: str) -> object:
        for home, names in _HOMES.items():
            if name in names:
                return getattr(importlib.import_module(f"mfbo_cli.{home}"), name)
        raise AttributeError(f"module 'mfbo_cli' has no attribute '{name}'")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]

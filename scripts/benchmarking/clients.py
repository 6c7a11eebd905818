"""Ax and Optuna, each in its own documented loop at the target level."""

import logging
import math
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

from benchmarking.mixed_problems import Design, Outputs, Task

Evaluate = Callable[[Design], Outputs]
Client = Callable[[Task, Evaluate, int, int], None]
"""It takes a task, its simulator, the number of trials and a seed."""


def run_optuna(sampler: str, task: Task, evaluate: Evaluate, trials: int, seed: int) -> None:
    """`study.optimize` with a sampler at its defaults, and `set_constraint` for each limit.

    Shares of a mixture are normalised exponentials, as Optuna's FAQ advises.
    """
    import optuna

    def suggest(trial: optuna.Trial, name: str, spec: dict[str, Any]) -> Any:
        if "choices" in spec:
            return trial.suggest_categorical(name, spec["choices"])
        if "values" in spec:  # An index keeps their order, which a categorical would lose.
            return spec["values"][trial.suggest_int(name, 0, len(spec["values"]) - 1)]
        return trial.suggest_float(name, spec["low"], spec["high"], step=spec.get("step"))

    def objective(trial: optuna.Trial) -> float:
        design = {name: suggest(trial, name, spec) for name, spec in task.variables.items()}
        weights = {n: -math.log(min(max(design[n], 1e-12), 1 - 1e-12)) for n in task.mixture}
        outputs = evaluate(design | {n: w / sum(weights.values()) for n, w in weights.items()})
        for name, limit in task.limits.items():
            trial.set_constraint(name, outputs[name] - limit)
        return outputs[task.objective]

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    with warnings.catch_warnings(action="ignore"):
        optuna.create_study(
            sampler=getattr(optuna.samplers, sampler)(seed=seed),
            direction="minimize" if task.goal == "min" else "maximize",
        ).optimize(objective, n_trials=trials)


def run_ax(task: Task, evaluate: Evaluate, trials: int, seed: int) -> None:
    """Ax's `Client` with its default strategy, and an outcome constraint for each limit.

    The client takes no equality, so the first share of a mixture is what the others leave.
    """
    from ax.api import client as api
    from ax.api.configs import ChoiceParameterConfig, RangeParameterConfig
    from ax.utils.common.logger import set_ax_logger_levels

    def parameter(name: str, spec: dict[str, Any]) -> Any:
        if "choices" in spec:
            return ChoiceParameterConfig(name, spec["choices"], "str", is_ordered=False)
        if "values" in spec:
            return ChoiceParameterConfig(name, spec["values"], "float", is_ordered=True)
        return RangeParameterConfig(name, (spec["low"], spec["high"]), "float", spec.get("step"))

    rest, shares = task.mixture[:1], task.mixture[1:]
    set_ax_logger_levels(logging.ERROR)
    client = api.Client(random_seed=seed)
    client.configure_experiment(
        [parameter(name, spec) for name, spec in task.variables.items() if name not in rest],
        [" + ".join(shares) + " <= 1"] if shares else None,
    )
    client.configure_optimization(
        {"min": "-", "max": ""}[task.goal] + task.objective,
        [f"{name} <= {limit}" for name, limit in task.limits.items()],
    )
    with warnings.catch_warnings(action="ignore"):
        for _ in range(trials):
            ((index, asked),) = client.get_next_trials(max_trials=1).items()
            design: dict[str, Any] = dict(asked)
            design |= dict.fromkeys(rest, 1 - sum(design[name] for name in shares))
            client.complete_trial(index, evaluate(design))


CLIENTS: dict[str, Client] = {
    "optuna": partial(run_optuna, "TPESampler"),
    "optuna-gp": partial(run_optuna, "GPSampler"),
    "ax": run_ax,
}

"""The peers of the optimiser benchmark. Each runs its own loop, with its own start and search."""

import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import torch

from benchmarking.clients import CLIENTS, Client
from benchmarking.mixed_problems import Task
from benchmarking.suite import INITIAL, Run
from mfbo_cli.design.space import Array
from mfbo_cli.optimization.policy.initial import initial_trials
from mfbo_cli.optimization.settings import Budget


class _Finished(BaseException):
    """Ends a peer's loop from inside its objective, past any handler of ordinary errors."""


def random_search(run: Run, seed: int) -> None:
    rng, case, count = np.random.default_rng(seed), run.case, int(run.budget)
    if case.candidates is None:
        designs = case.space.from_unit(rng.random((count, case.space.dimension)))
    else:
        designs = [case.candidates[i] for i in rng.permutation(len(case.candidates))[:count]]
    for design in designs:
        run.evaluate(design, "high")


def _evaluate(run: Run, point: Array, level: str) -> float:
    """The last unit of the budget goes to the target level, whichever level was asked for."""
    if run.solved or run.spent > run.budget - 1 + 1e-9:
        raise _Finished
    is_last = run.spent + run.case.levels.relative_cost(level) > run.budget - 1 + 1e-9
    (design,) = run.case.space.from_unit(np.reshape(point, (1, -1)))
    return run.evaluate(design, "high" if is_last else level)


def run_client(client: Client, run: Run, seed: int) -> None:
    """Ax or Optuna, at the target level alone."""
    names = run.case.space.names

    def evaluate(design: Any) -> dict[str, float]:
        return {"y": _evaluate(run, np.array([design[name] for name in names]), "high")}

    task = Task({name: {"low": 0.0, "high": 1.0} for name in names}, "y", "max")
    with suppress(_Finished):
        client(task, evaluate, int(run.budget), seed)


def smt_mfsego(run: Run, seed: int) -> None:
    """smt-optim's `minimize` at its defaults: a nested start, co-kriging and log EI."""
    from smt_optim import minimize

    def objective(level: str, point: Array) -> Array:
        return np.array([-_evaluate(run, point, level)])

    with suppress(_Finished), warnings.catch_warnings(action="ignore"):
        minimize(
            [partial(objective, name) for name in run.case.levels.names],
            np.array([[0.0, 1.0]] * run.case.space.dimension),
            "mfsego",
            costs=[level.cost for level in run.case.levels],
            max_iter=10_000,
            driver_kwargs={"seed": seed},
            strategy_kwargs={},
            verbose=False,
        )


def botorch_knowledge_gradient(run: Run, seed: int) -> None:
    """BoTorch's recipe for discrete fidelities, which leaves the start and the costs to its user.

    Each step fits a new multi-fidelity GP and maximises the knowledge gradient per unit of cost.
    The last evaluation is of the design that it recommends, the maximum of the posterior mean.
    """
    from botorch.acquisition import FixedFeatureAcquisitionFunction, PosteriorMean
    from botorch.acquisition.cost_aware import InverseCostWeightedUtility
    from botorch.acquisition.knowledge_gradient import qMultiFidelityKnowledgeGradient
    from botorch.acquisition.utils import project_to_target_fidelity
    from botorch.fit import fit_gpytorch_mll
    from botorch.models import SingleTaskMultiFidelityGP
    from botorch.models.cost import AffineFidelityCostModel
    from botorch.optim import optimize_acqf, optimize_acqf_mixed
    from gpytorch.mlls import ExactMarginalLogLikelihood

    case, column = run.case, run.case.space.dimension
    for trial in initial_trials(case.space, case.levels, Budget(INITIAL), "sobol", seed):
        run.evaluate(trial.design, trial.level)
    torch.manual_seed(seed)
    cheap = case.levels.relative_cost("low")
    utility = InverseCostWeightedUtility(AffineFidelityCostModel({column: 1 - cheap}, cheap))
    bounds = torch.tensor([[0.0], [1.0]], dtype=torch.double).expand(2, column + 1)
    options: dict[str, Any] = {"batch_limit": 5, "maxiter": 200}
    with suppress(_Finished), warnings.catch_warnings(action="ignore"):
        while True:
            points, at_target, values = run.data()
            inputs = torch.tensor(np.column_stack([points, at_target]))
            model = SingleTaskMultiFidelityGP(
                inputs, torch.tensor(values)[:, None], data_fidelities=[column]
            )
            fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
            mean = FixedFeatureAcquisitionFunction(PosteriorMean(model), column + 1, [column], [1])
            best, value = optimize_acqf(mean, bounds[:, :-1], 1, 10, 1024, options)
            gradient = qMultiFidelityKnowledgeGradient(
                model,
                num_fantasies=128,
                current_value=value,
                cost_aware_utility=utility,
                project=lambda x: project_to_target_fidelity(x, {column: 1.0}, column + 1),
            )
            levels = [{column: 0.0}, {column: 1.0}]
            (asked,), _ = optimize_acqf_mixed(gradient, bounds, 1, 5, levels, 128, options)
            point, level = asked[:-1], "high" if asked[-1] else "low"
            if run.spent + case.levels.relative_cost(level) > run.budget - 1 + 1e-9:
                point, level = best, "high"
            _evaluate(run, point.detach().numpy(), level)


PEERS: dict[str, Callable[[Run, int], None]] = {
    "random": random_search,
    **{name: partial(run_client, client) for name, client in CLIENTS.items()},
    "smt-optim": smt_mfsego,
    "botorch": botorch_knowledge_gradient,
}

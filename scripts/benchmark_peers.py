"""The peers of the optimiser benchmark: random search, BoTorch and smt-optim.

Each model-based peer brings its own surrogate, fit, acquisition and choice of level. Left to their
own gradient searches and a cold fit at each step, the two need many hours for the suite. So they
share a batched search of the acquisition, and refit only as their data grow.
"""

import warnings
from collections.abc import Callable
from typing import Any, Protocol

import numpy as np
import torch
from benchmark_suite import INITIAL, Run

from mfbo_cli.design.space import Array, Design
from mfbo_cli.optimization.initial import initial_trials
from mfbo_cli.optimization.settings import Budget

Score = Callable[[Array], Array]
CHEAP_REFIT_GROWTH = 1.1


def random_search(run: Run, seed: int) -> None:
    rng, case, count = np.random.default_rng(seed), run.case, int(run.budget)
    if case.candidates is None:
        designs = case.space.from_unit(rng.random((count, case.space.dimension)))
    else:
        designs = [case.candidates[i] for i in rng.permutation(len(case.candidates))[:count]]
    for design in designs:
        run.evaluate(design, "high")


class Search:
    """Maximises a score over all candidates, or by sampling ever closer to the best so far."""

    def __init__(self, run: Run, seed: int) -> None:
        self._run = run
        self._rng = np.random.default_rng(seed)

    def sample(self, count: int) -> Array:
        """The candidates, or random points and the evaluated ones."""
        space, candidates = self._run.case.space, self._run.case.candidates
        if candidates is not None:
            return space.to_unit(candidates)
        return np.vstack([self._rng.random((count, space.dimension)), self._run.data()[0]])

    def best(self, score: Score, new_at: str | None = None) -> tuple[Design, float]:
        """The best design and its score, among those not yet evaluated at the level `new_at`."""
        case = self._run.case
        points = self.sample(256)
        scores = score(points)
        for radius in (0.2, 0.06, 0.02, 0.005) if case.candidates is None else ():
            leaders = points[np.argsort(-scores)[:4]].repeat(16, axis=0)
            near = np.clip(self._rng.normal(leaders, radius), 0, 1)
            points, scores = np.vstack([points, near]), np.append(scores, score(near))
        designs = case.candidates or case.space.from_unit(points)
        done = {case.space.key(t.design) for t in self._run.trials if t.level == new_at}
        index = next(i for i in np.argsort(-scores) if case.space.key(designs[i]) not in done)
        return designs[index], float(scores[index])


class Peer(Protocol):
    def update(self, run: Run, refit: bool) -> None: ...

    def mean(self, points: Array) -> Array: ...

    def propose(self, run: Run, search: Search) -> list[tuple[Design, str]]: ...


def run_peer(make: Callable[[], Peer], run: Run, seed: int) -> None:
    """Run on our default initial design. The last evaluation confirms the predicted best."""
    case, peer, search = run.case, make(), Search(run, seed)
    budget = Budget(initial=INITIAL, cheap_share=0.5)
    for trial in initial_trials(
        case.space, case.levels, budget, "sobol", seed, candidates=case.candidates
    ):
        run.evaluate(trial.design, trial.level)
    torch.manual_seed(seed)
    fitted = 0
    with warnings.catch_warnings(action="ignore"):
        while not run.solved:
            refit = run.trials[-1].level == "high" or len(run.trials) >= CHEAP_REFIT_GROWTH * fitted
            peer.update(run, refit)
            if refit:
                fitted = len(run.trials)
                run.guess(search.best(peer.mean)[0])
            trials = peer.propose(run, search)
            cost = sum(case.levels.relative_cost(level) for _, level in trials)
            if run.spent + cost > run.budget - 1 + 1e-9:
                run.evaluate(search.best(peer.mean, new_at="high")[0], "high")
                return
            for design, level in trials:
                run.evaluate(design, level)


class BotorchEntropy:
    """BoTorch's multi-fidelity GP with its cost-aware max-value entropy search (GIBBON)."""

    model: Any = None

    def update(self, run: Run, refit: bool) -> None:
        from botorch.fit import fit_gpytorch_mll
        from botorch.models import SingleTaskMultiFidelityGP
        from gpytorch.mlls import ExactMarginalLogLikelihood

        points, at_target, values = run.data()
        inputs = torch.tensor(np.column_stack([points, at_target]))
        model = SingleTaskMultiFidelityGP(
            inputs, torch.tensor(values)[:, None], data_fidelities=[points.shape[1]]
        )
        if self.model is not None:
            for new, old in zip(model.parameters(), self.model.parameters(), strict=True):
                new.data.copy_(old.data)
        if refit:
            options = {"maxiter": 100 if self.model is None else 15, "ftol": 1e-4}
            likelihood = ExactMarginalLogLikelihood(model.likelihood, model)
            fit_gpytorch_mll(
                likelihood, optimizer_kwargs={"options": options}, warning_handler=lambda _: True
            )
        self.model = model.eval()

    @staticmethod
    def _at(points: Array, fidelity: float) -> torch.Tensor:
        return torch.tensor(np.column_stack([points, np.full(len(points), fidelity)]))

    @torch.no_grad()
    def mean(self, points: Array) -> Array:
        return self.model.posterior(self._at(points, 1.0)).mean.ravel().numpy()

    @torch.no_grad()
    def propose(self, run: Run, search: Search) -> list[tuple[Design, str]]:
        from botorch.acquisition.cost_aware import InverseCostWeightedUtility
        from botorch.acquisition.max_value_entropy_search import (
            qMultiFidelityLowerBoundMaxValueEntropy,
        )
        from botorch.acquisition.utils import project_to_target_fidelity
        from botorch.models.cost import AffineFidelityCostModel

        column, cheap = run.case.space.dimension, run.case.levels.relative_cost("low")
        costs = AffineFidelityCostModel({column: 1 - cheap}, fixed_cost=cheap)
        entropy = qMultiFidelityLowerBoundMaxValueEntropy(
            self.model,
            self._at(search.sample(256), 1.0),
            cost_aware_utility=InverseCostWeightedUtility(costs),
            project=lambda x: project_to_target_fidelity(x, {column: 1.0}, column + 1),
        )

        def best_at(level: str) -> tuple[Design, float]:
            fidelity = float(level == "high")
            return search.best(lambda x: entropy(self._at(x, fidelity)[:, None]).numpy(), level)

        best = {level: best_at(level) for level in ("low", "high")}
        level = max(best, key=lambda name: best[name][1])
        return [(best[level][0], level)]


class SmtMfsego:
    """smt-optim's MFSEGO: co-kriging, log EI at the target, and its own rule for the level."""

    model: Any = None

    def update(self, run: Run, refit: bool) -> None:
        from smt.applications import MFK

        points, at_target, values = run.data()
        high = at_target == 1
        # smt-optim minimises, and standardises each level.
        low_y, high_y = (-(y - y.mean()) / y.std() for y in (values[~high], values[high]))
        self._lowest = high_y.min()
        start = {} if self.model is None else {"theta0": self._theta()}
        search = {"hyper_opt": "Cobyla" if refit else "NoOp", "n_start": 1 if start else 3}
        self.model = MFK(print_global=False, seed=len(values), **search, **start)
        self.model.set_training_values(points[~high], low_y, name=0)
        self.model.set_training_values(points[high], high_y)
        self.model.train()

    def _theta(self) -> Array:
        return np.clip(self.model.optimal_theta, *self.model.options["theta_bounds"])

    def mean(self, points: Array) -> Array:
        return -self.model.predict_values(points).ravel()

    def propose(self, run: Run, search: Search) -> list[tuple[Design, str]]:
        from smt_optim.acquisition_functions.expected_improvement import vec_log_ei
        from smt_optim.acquisition_strategies.mfsego import select_fidelity_level

        def score(points: Array) -> Array:
            mean, variance = self.model.predict_values(points), self.model.predict_variances(points)
            return vec_log_ei(mean, variance, self._lowest).ravel()

        design, _ = search.best(score, new_at="high")
        costs = [level.cost for level in run.case.levels]
        point = run.case.space.to_unit([design])
        (level,), _ = select_fidelity_level(point, costs, [self], "obj-only")
        # Its designs are nested: one at the target level is evaluated at the cheap level too.
        if any(trial.design == design for trial in run.trials):
            return [(design, "high")]
        return [(design, name) for name in ("low", "high")[: level + 1]]

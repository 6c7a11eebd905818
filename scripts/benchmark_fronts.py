"""Two objectives (Branin–Currin) and constraints (Gramacy), at equal cost. Run it again to resume.

python scripts/benchmark_fronts.py
"""

import argparse
import warnings
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import torch
from benchmarking.methods import run_study, strategy_of
from benchmarking.records import Record, print_table, read_records, run_missing
from benchmarking.suite import BUDGET, INITIAL, two_levels
from botorch.acquisition.multi_objective.logei import qLogNoisyExpectedHypervolumeImprovement
from botorch.fit import fit_gpytorch_mll
from botorch.models import SingleTaskGP
from botorch.optim import optimize_acqf
from botorch.sampling import SobolQMCNormalSampler
from gpytorch.mlls import ExactMarginalLogLikelihood

from mfbo_cli.design import pareto, ranking
from mfbo_cli.design.goals import Constraint, Goals, Objective
from mfbo_cli.design.levels import Levels
from mfbo_cli.design.space import Design, Space, Variable
from mfbo_cli.design.trials import Evaluation, Trial
from mfbo_cli.optimization.policy.initial import initial_trials
from mfbo_cli.optimization.settings import (
    Budget,
)
from mfbo_cli.problems.functions import FUNCTIONS

SPACE = Space((Variable("x1", 0, 1), Variable("x2", 0, 1)))
LEVELS = two_levels()
GOALS = {
    "branin_currin": Goals((Objective("branin", "min", 18), Objective("currin", "min", 6))),
    "gramacy": Goals(
        (Objective("y", "min"),), (Constraint("wave", max=0), Constraint("disc", max=0))
    ),
}
METHODS = {
    "branin_currin": ("mf_ehvi", "ehvi", "mf_parego", "parego", "qLogNEHVI", "sobol"),
    "gramacy": ("mf_voi", "logei", "sobol"),
}
TITLES = {"branin_currin": "Hypervolume (at most 59.4)", "gramacy": "Best feasible value (0.5998)"}


def evaluate(problem: str, trial: Trial) -> Evaluation:
    function = FUNCTIONS[problem]
    formulas = function.exact if trial.level == "high" else function.cheap or {}
    return Evaluation(trial, {name: f(*SPACE.key(trial.design)) for name, f in formulas.items()})


def sample(problem: str, levels: Levels, cost: float, seed: int) -> list[Evaluation]:
    return [
        evaluate(problem, t) for t in initial_trials(SPACE, levels, Budget(cost), "sobol", seed)
    ]


def ours(problem: str, acq: str, seed: int) -> list[Evaluation]:
    strategy = strategy_of(f"acq={acq}", f"budget.total={BUDGET}")
    evaluations = []

    def outputs(design: Design, level: str) -> Mapping[str, float]:
        evaluations.append(evaluate(problem, Trial(design, level, LEVELS.relative_cost(level))))
        return evaluations[-1].outputs

    for _ in run_study(SPACE, LEVELS, GOALS[problem], strategy, outputs, seed):
        pass
    return evaluations


def stock_nehvi(problem: str, seed: int) -> list[Evaluation]:
    """BoTorch's qLogNEHVI at the target level, with its default GP fitted anew at each step."""
    torch.manual_seed(seed)
    goals, evaluations = GOALS[problem], sample(problem, Levels([LEVELS.target]), INITIAL, seed)
    reference = [goal.sign * (goal.reference or 0) for goal in goals.objectives]
    bounds = torch.tensor([[0.0, 0.0], [1.0, 1.0]], dtype=torch.double)
    while len(evaluations) < BUDGET:
        points = torch.tensor(SPACE.to_unit([e.trial.design for e in evaluations]))
        model = SingleTaskGP(points, torch.tensor(pareto.gains(evaluations, goals)))
        fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
        acquisition = qLogNoisyExpectedHypervolumeImprovement(
            model, reference, points, SobolQMCNormalSampler(torch.Size([64])), prune_baseline=True
        )
        point, _ = optimize_acqf(
            acquisition,
            bounds,
            q=1,
            num_restarts=4,
            raw_samples=256,
            options={"maxiter": 30},
            retry_on_optimization_warning=False,
        )
        evaluations.append(evaluate(problem, Trial(SPACE.from_unit(point.numpy())[0], "high", 1)))
    return evaluations


def run(problem: str, method: str, seed: int) -> Record:
    if method == "sobol":
        evaluations = sample(problem, Levels([LEVELS.target]), BUDGET, seed)
    elif method == "qLogNEHVI":
        with warnings.catch_warnings(record=True):
            evaluations = stock_nehvi(problem, seed)
    else:
        evaluations = ours(problem, method, seed)
    goals = GOALS[problem]
    if len(goals.objectives) > 1:
        return {"score": ranking.hypervolume_history(evaluations, goals, "high")[-1][1]}
    best = ranking.front(evaluations, goals, "high")
    return {"score": best[0].outputs["y"] if best else float("inf")}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--results", type=Path, default=Path("outputs/benchmark-fronts.jsonl"))
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--methods", nargs="+", help="default: all")
    arguments = parser.parse_args()
    torch.set_num_threads(1)
    seeds = range(arguments.seeds)
    chosen = {p: [m for m in ms if m in (arguments.methods or ms)] for p, ms in METHODS.items()}
    jobs = [(p, m, seed) for seed in seeds for p, methods in chosen.items() for m in methods]
    run_missing(arguments.results, jobs, run)
    records = read_records(arguments.results)
    for problem, methods in chosen.items():
        rows = []
        for method in methods:
            scores = [records[problem, method, seed]["score"] for seed in seeds]
            rows.append([method, *(f"{x:.4g}" for x in np.quantile(scores, [0.5, 0, 1]))])
        print_table(
            f"{problem}: {TITLES[problem]}", ["Method", "Median", "Lowest", "Highest"], rows
        )


if __name__ == "__main__":
    main()

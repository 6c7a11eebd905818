"""CPU time per proposal at the published study's size, against stock BoTorch; memory at 5,000.

python scripts/benchmark_proposals.py
"""

import argparse
import resource
import subprocess
import time
import warnings
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from statistics import fmean

import numpy as np
import torch
from benchmarking.methods import GOALS, strategy_of
from benchmarking.records import print_table
from benchmarking.suite import Run, analytic_case, two_levels
from botorch.acquisition import LogExpectedImprovement
from botorch.fit import fit_gpytorch_mll
from botorch.models import MultiTaskGP
from botorch.optim import optimize_acqf
from gpytorch.mlls import ExactMarginalLogLikelihood

from mfbo_cli.design.samplers import Sampler
from mfbo_cli.design.trials import Evaluation
from mfbo_cli.optimization.optimizer import Optimizer
from mfbo_cli.optimization.settings import Budget

CASE = replace(analytic_case("hartmann3"), levels=two_levels(0.11))


def started(target: int, cheap: int, seed: int) -> Run:
    run = Run(CASE, float("inf"))
    designs = CASE.space.from_unit(Sampler("sobol", cheap).draw(3, seed))
    for level, count in (("low", cheap), ("high", target)):
        for design in designs[:count]:
            run.evaluate(design, level)
    return run


def our_steps(run: Run, seed: int) -> Iterator[float]:
    """Make a proposal and evaluate it, again and again, giving the seconds that each took."""
    strategy = replace(strategy_of(), budget=Budget(run.spent, 1000))
    optimizer = Optimizer(CASE.space, CASE.levels, GOALS, strategy, seed=seed)
    for trial, value in zip(run.trials, run.values, strict=True):
        optimizer.tell(Evaluation(trial, {"y": value}))
    while True:
        start = time.process_time()
        proposal = optimizer.ask()
        assert proposal is not None
        yield time.process_time() - start
        optimizer.tell(Evaluation(proposal, {"y": run.evaluate(proposal.design, proposal.level)}))


def stock_steps(run: Run, seed: int, steps: int, fits: int) -> dict[str, list[float]]:
    """LogEI on a stock MultiTaskGP. Gives the seconds of its steps, by how they were fitted.

    Of the steps, `fits` fit from a cold start, and the one after each fits again from that result.
    The others keep the last hyperparameters. Stock BoTorch has no expected improvement for a cheap
    level, so every step evaluates the target.
    """
    torch.manual_seed(seed)
    bounds = torch.tensor([[0.0] * 3, [1.0] * 3], dtype=torch.double)
    cold = set(np.linspace(0, steps, fits, endpoint=False).astype(int).tolist())
    seconds: dict[str, list[float]] = defaultdict(list)
    fitted: list[torch.nn.Parameter] = []
    for step in range(steps):
        start = time.process_time()
        kind = "cold fit" if step in cold else "warm fit" if step - 1 in cold else "no fit"
        points, at_target, values = run.data()
        inputs = torch.tensor(np.column_stack([points, at_target]))
        model = MultiTaskGP(inputs, torch.tensor(values)[:, None], -1, output_tasks=[1])
        for new, old in zip(model.parameters(), fitted, strict=True) if kind != "cold fit" else ():
            new.data.copy_(old.data)
        if kind != "no fit":
            fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
            fitted = list(model.parameters())
        acquisition = LogExpectedImprovement(model, values[at_target == 1].max())
        point, _ = optimize_acqf(acquisition, bounds, q=1, num_restarts=10, raw_samples=512)
        seconds[kind].append(time.process_time() - start)
        run.evaluate(CASE.space.from_unit(point.numpy())[0], "high")
    return seconds


def row(name: str, seconds: list[float], run: Run, initial: int) -> list[str]:
    best = max(v for v, t in zip(run.values, run.trials, strict=True) if t.level == "high")
    cost = sum(trial.cost for trial in run.trials[initial:])
    return [
        name,
        f"{fmean(seconds):.3g}",
        f"{max(seconds):.3g}",
        f"{cost:.1f}",
        f"{CASE.best - best:.1e}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=50)
    parser.add_argument("--cold-fits", type=int, default=2, help="how many stock steps fit anew")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--ours", action="store_true", help="print our mean time, and nothing else")
    parser.add_argument("--against", help="in place of BoTorch, the Python of another mfbo")
    arguments = parser.parse_args()
    steps, seed = arguments.steps, arguments.seed
    torch.set_num_threads(1)

    if arguments.ours or arguments.against:
        own = fmean(islice(our_steps(started(80, 727, seed), seed), steps))
        print(f"{own:.3f}")
        if arguments.against:
            command = [arguments.against, __file__, "--ours", f"--steps={steps}", f"--seed={seed}"]
            other = float(subprocess.check_output(command))
            print(f"The other takes {other:.3f} s, and this one {own / other:.2f} times that.")
        return

    # First, since the peak of a process's memory only ever rises.
    seconds = list(islice(our_steps(started(500, 4500, seed), seed), 3))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024**2
    print(f"At 5,000 points: {seconds[0]:.1f} s, then {seconds[-1]:.1f} s; peak {peak:.1f} GB.")

    ours, stock = started(80, 727, seed), started(80, 727, seed)
    our_seconds = list(islice(our_steps(ours, seed), steps + 1))[:steps]
    with warnings.catch_warnings(record=True):
        stock_seconds = stock_steps(stock, seed, steps, arguments.cold_fits)
    print_table(
        f"{steps} proposals from 80 target and 727 cheap points of Hartmann 3",
        ["Method", "Mean (s)", "Slowest (s)", "Cost", "Distance from the optimum"],
        [
            row("default, refits included", our_seconds, ours, 807),
            *(row(f"stock, {kind}", own, stock, 807) for kind, own in stock_seconds.items()),
        ],
    )
    for kind, each in stock_seconds.items():
        print(f"With {kind}, stock takes {fmean(each) / fmean(our_seconds):.1f} times as long.")


if __name__ == "__main__":
    main()

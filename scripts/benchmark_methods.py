"""Our own methods in the optimiser benchmark."""

from dataclasses import replace

from benchmark_suite import INITIAL, Run

from mfbo_cli.design.goals import Goals, Objective
from mfbo_cli.design.samplers import SamplerName
from mfbo_cli.design.trials import Evaluation, Trial
from mfbo_cli.optimization.initial import initial_trials
from mfbo_cli.optimization.optimizer import Optimizer
from mfbo_cli.optimization.settings import Strategy, levels_used

GOALS = Goals((Objective("y"),))


def run_strategy(
    strategy: Strategy,
    run: Run,
    seed: int,
    sampler: SamplerName = "sobol",
    initial: float = INITIAL,
) -> None:
    case = run.case
    budget = replace(strategy.budget, initial=initial, optimize=run.budget - initial)
    strategy = replace(strategy, budget=budget)
    optimizer = Optimizer(
        case.space, case.levels, GOALS, strategy, seed=seed, candidates=case.candidates
    )

    def evaluate(trial: Trial) -> None:
        optimizer.tell(Evaluation(trial, {"y": run.evaluate(trial.design, trial.level)}))

    levels = levels_used(strategy, case.levels, GOALS)
    for trial in initial_trials(
        case.space, levels, budget, sampler, seed, candidates=case.candidates
    ):
        evaluate(trial)
    while not run.solved and (proposal := optimizer.ask()):
        if run.wants_guess and (favourite := optimizer.favourite()):
            run.guess(favourite)
        evaluate(proposal)

"""Our own methods in the optimiser benchmark, each set by the overrides that a user types."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache

from benchmark_records import Record
from benchmark_suite import INITIAL, Run

from mfbo_cli.config.compose import compose_job
from mfbo_cli.config.overrides import expand
from mfbo_cli.config.study import Study
from mfbo_cli.design.goals import Goals, Objective
from mfbo_cli.design.samplers import SamplerName
from mfbo_cli.design.trials import Evaluation, Trial
from mfbo_cli.optimization.initial import initial_trials
from mfbo_cli.optimization.optimizer import Optimizer
from mfbo_cli.optimization.settings import Strategy, levels_used

GOALS = Goals((Objective("y"),))
SINGLE_STARTS = {"logei-4": 4, "logei-10": 10}
"""Single-fidelity LogEI with each size of start. A problem is judged against the better one."""


@cache
def strategy_of(*overrides: str) -> Strategy:
    (parsed,) = expand(["problem=currin", *overrides], multirun=False)
    return Study.from_config(compose_job("optimize", {}, parsed).config).strategy


def run_overrides(overrides: Sequence[str], run: Run, seed: int) -> None:
    """The optimiser sizes its own start, unless an override gives `budget.initial`."""
    strategy = strategy_of(*overrides)
    has_start = any(text.startswith("budget.initial=") for text in overrides)
    initial = strategy.budget.initial if has_start else None
    run_strategy(strategy, run, seed, initial=initial)


def single_fidelity(method: str) -> tuple[str, ...]:
    return "acq=logei", f"budget.initial={SINGLE_STARTS[method]}"


def record_of(run: Run) -> Record:
    def short(steps: list[tuple[float, float]]) -> list[tuple[float, float]]:
        return [(cost, float(f"{regret:.4g}")) for cost, regret in steps]

    lowest = [s for i, s in enumerate(run.found) if all(s[1] < r for _, r in run.found[:i])]
    cheap = sum(trial.level != "high" for trial in run.trials)
    return {"found": short(lowest), "spent": run.spent, "cheap": cheap}


def run_strategy(
    strategy: Strategy,
    run: Run,
    seed: int,
    sampler: SamplerName = "sobol",
    initial: float | None = INITIAL,
) -> None:
    case = run.case
    if initial is None:
        budget = replace(strategy.budget, total=run.budget)
    else:
        budget = replace(
            strategy.budget, initial=initial, optimize=run.budget - initial, total=None
        )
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
        evaluate(proposal)

"""Our own methods in the optimiser benchmark, each set by the overrides that a user types."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache
from typing import Any

from benchmarking.records import Record
from benchmarking.suite import INITIAL, Run
from mfbo_cli import initial_trials
from mfbo_cli.config.compose import compose_job
from mfbo_cli.config.overrides import expand
from mfbo_cli.config.study import Study
from mfbo_cli.design.goals import Goals, Objective
from mfbo_cli.design.levels import Levels
from mfbo_cli.design.samplers import SamplerName
from mfbo_cli.design.space import Design, Space
from mfbo_cli.design.trials import Evaluation, Trial
from mfbo_cli.optimization.optimizer import Optimizer
from mfbo_cli.optimization.settings import Strategy

GOALS = Goals((Objective("y"),))
SINGLE_STARTS = {"logei-4": 4, "logei-10": 10}
"""Single-fidelity LogEI with each size of start. A problem is judged against the better one."""
_START = f"budget.initial={INITIAL}"
_PRINTED = ("acq.form=printed", "surrogate=paper", _START)
VARIANTS = {
    "default": (),
    **{name: ("acq=logei", f"budget.initial={start}") for name, start in SINGLE_STARTS.items()},
    "vf_logei": ("acq=vf_logei", "surrogate=multitask", _START),
    "vf_logei-printed": ("acq=vf_logei", *_PRINTED),
    "vf_ucb": ("acq=vf_ucb", "surrogate=multitask", _START),
    "vf_ucb-printed": ("acq=vf_ucb", *_PRINTED),
    "ucb": ("acq=ucb", _START),
}


def study_of(sections: dict[str, Any], overrides: Sequence[str]) -> Study:
    """As `mfbo optimize` would read a study file with these sections."""
    (parsed,) = expand(overrides, multirun=False)
    return Study.from_config(compose_job("optimize", sections, parsed).config)


@cache
def strategy_of(*overrides: str) -> Strategy:
    return study_of({}, ["problem=currin", *overrides]).strategy


def run_overrides(overrides: Sequence[str], run: Run, seed: int) -> None:
    """The optimiser sizes its own start, unless an override gives `budget.initial`."""
    strategy = strategy_of(*overrides)
    has_start = any(text.startswith("budget.initial=") for text in overrides)
    initial = strategy.budget.initial if has_start else None
    run_strategy(strategy, run, seed, initial=initial)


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

    def evaluate(design: Design, level: str) -> dict[str, float]:
        return {"y": run.evaluate(design, level)}

    strategy = replace(strategy, budget=budget)
    for _ in run_study(
        case.space, case.levels, GOALS, strategy, evaluate, seed, sampler, case.candidates
    ):
        if run.solved:
            break


def run_study(
    space: Space,
    levels: Levels,
    goals: Goals,
    strategy: Strategy,
    evaluate: Callable[[Design, str], Mapping[str, float]],
    seed: int,
    sampler: SamplerName = "sobol",
    candidates: Sequence[Design] | None = None,
) -> Iterator[None]:
    """The optimiser's loop. It pauses after the initial design, and after each later trial."""
    optimizer = Optimizer(space, levels, goals, strategy, seed=seed, candidates=candidates)

    def tell(trial: Trial) -> None:
        optimizer.tell(Evaluation(trial, dict(evaluate(trial.design, trial.level))))

    # By names that an earlier release has too, so that `--against` can run this there.
    uses_all = strategy.acq.resolved(levels, goals).multi_fidelity
    used = levels if uses_all else Levels([levels.target])
    for trial in initial_trials(
        space, used, strategy.budget, sampler, seed, candidates=candidates, goals=goals
    ):
        tell(trial)
    yield
    while proposal := optimizer.ask():
        tell(proposal)
        yield

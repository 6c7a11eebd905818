"""Re-testing designs on fresh seeds, so that none owes its score to a lucky one."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from mfbo_cli.design.goals import Goals
from mfbo_cli.design.repeats import mean_interval
from mfbo_cli.design.space import Array, Design, Space
from mfbo_cli.design.trials import Evaluation, Trial
from mfbo_cli.design.uncertainty import computed_draws, nominal

# Searches draw their seeds below this and re-tests from it up, so a re-test's are always fresh.
_FIRST_RETEST_SEED = 2**30


@dataclass(frozen=True)
class Retest:
    """A design's mean outputs over `seeds` seeds, with the half-widths of their 95% intervals.

    An output that follows from the variables has its exact mean, from the draws in `computed`.
    """

    design: Design
    means: dict[str, float]
    half_widths: dict[str, float | None]
    seeds: int
    failed: int
    evaluations: Sequence[Evaluation] = field(default=(), repr=False, compare=False)
    computed: Mapping[str, Array] = field(default_factory=dict, repr=False, compare=False)


def search_seed(run_seed: int, number: int) -> int:
    """The simulator's seed for trial `number` of a robust search."""
    return int(np.random.default_rng([run_seed, 0, number]).integers(1, _FIRST_RETEST_SEED))


def part_seed(run_seed: int, number: int) -> int:
    """The simulator's seed for trial `number` of a propagation, which no search has met."""
    rng = np.random.default_rng([run_seed, 2, number])
    return int(rng.integers(_FIRST_RETEST_SEED, 2 * _FIRST_RETEST_SEED))


def retest_trials(
    designs: Sequence[Design], level: str, count: int, run_seed: int, round_: int = 0
) -> list[Trial]:
    """All designs meet the same `count` seeds, which makes their comparison a paired one."""
    rng = np.random.default_rng([run_seed, 1, round_])
    seeds = rng.integers(_FIRST_RETEST_SEED, 2 * _FIRST_RETEST_SEED, count).tolist()
    return [Trial(design, level, 1.0, "confirm", seed) for design in designs for seed in seeds]


def rank_retests(evaluations: Sequence[Evaluation], space: Space, goals: Goals) -> list[Retest]:
    """From the best: feasible on average, then the fewest failures, then the first objective."""
    groups: dict[tuple[object, ...], list[Evaluation]] = defaultdict(list)
    for evaluation in evaluations:
        groups[space.key(nominal(space, evaluation.trial.design))].append(evaluation)
    retests = [
        _summary(space, goals, group) for group in groups.values() if any(e.ok for e in group)
    ]
    first = goals.objectives[0]
    return sorted(
        retests,
        key=lambda r: (not goals.feasible(r.means), r.failed, -first.gain(r.means[first.name])),
    )


def _summary(space: Space, goals: Goals, group: Sequence[Evaluation]) -> Retest:
    results = [evaluation.outputs for evaluation in group if evaluation.ok]
    names = [name for name in results[0] if all(name in outputs for outputs in results)]
    found = {name: mean_interval([outputs[name] for outputs in results]) for name in names}
    computed = computed_draws(space, goals, next(e for e in group if e.ok))
    found |= {name: (float(draws.mean()), 0.0) for name, draws in computed.items()}
    return Retest(
        nominal(space, group[0].trial.design),
        means={name: mean for name, (mean, _) in found.items()},
        half_widths={name: half_width for name, (_, half_width) in found.items()},
        seeds=len(results),
        failed=len(group) - len(results),
        evaluations=group,
        computed=computed,
    )

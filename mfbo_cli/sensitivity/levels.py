"""How a cheap level compares with the target: in what it gives, and in what it costs."""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import median

import numpy as np

from mfbo_cli.design.space import Space
from mfbo_cli.design.trials import Evaluation
from mfbo_cli.sensitivity.indices import is_constant

WEAK_CORRELATION = 0.5
_MIN_SHARED = 3


@dataclass(frozen=True)
class Agreement:
    """Pearson's r over the designs that both levels evaluated, and the ratio of their median
    run times. Either is None where the data cannot give it."""

    level: str
    target: str
    output: str
    shared_designs: int
    correlation: float | None
    cost_ratio: float | None


def paired_values(
    evaluations: Sequence[Evaluation], space: Space, level: str, target: str, output: str
) -> list[tuple[float, float]]:
    """The output at `level` and at `target`, for each design that has both."""
    cheap, dear = (
        {
            space.key(e.trial.design): e.outputs[output]
            for e in evaluations
            if e.trial.level == name and np.isfinite(e.outputs.get(output, np.nan))
        }
        for name in (level, target)
    )
    return [(cheap[key], value) for key, value in dear.items() if key in cheap]


def agreement(
    evaluations: Sequence[Evaluation], space: Space, level: str, target: str, output: str
) -> Agreement:
    pairs = np.array(paired_values(evaluations, space, level, target, output))
    correlation = None
    if len(pairs) >= _MIN_SHARED and not any(map(is_constant, pairs.T)):
        correlation = float(np.corrcoef((pairs / np.abs(pairs).max(axis=0)).T)[0, 1])
    cheap, dear = (
        [e.seconds for e in evaluations if e.ok and e.trial.level == name and e.seconds]
        for name in (level, target)
    )
    ratio = median(cheap) / median(dear) if cheap and dear else None
    return Agreement(level, target, output, len(pairs), correlation, ratio)

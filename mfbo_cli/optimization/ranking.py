"""The search's results in order, by their values or by the surrogate, and its finalists."""

from collections.abc import Sequence

import numpy as np

from mfbo_cli.design.pareto import by_balance
from mfbo_cli.design.space import Design, Space
from mfbo_cli.design.trials import Evaluation
from mfbo_cli.optimization.history import History
from mfbo_cli.optimization.surrogate.posterior import StudyPosterior

FINALIST_GAP = 0.02
"""In the unit cube. Re-testing designs that are nearer than this would test one design twice."""


def by_result(history: History, level: str) -> list[Evaluation]:
    """The domain's feasible results, best first. Of several objectives, the most balanced."""
    return history.ranking(level).best_first()


def by_posterior(beliefs: StudyPosterior) -> list[Evaluation]:
    """The feasible target-level results by their posterior mean, which luck does not sway.

    Those whose mean is not feasible come last.
    """
    history = beliefs.history
    results = by_result(history, beliefs.levels[-1])[:2000]
    if not results:
        return []
    prediction = beliefs.predict(history.locate([e.trial for e in results], beliefs.levels)[0])
    mean, std = prediction.mean[:, -1], prediction.std[:, -1]
    likely = (beliefs.log_feasible(mean, std).exp() >= 0.5).numpy()
    return [
        results[group[index]]
        for group in (np.flatnonzero(likely), np.flatnonzero(~likely))
        for index in by_balance(beliefs.gains(mean).numpy()[group])
    ]


def distinct_designs(space: Space, ranked: Sequence[Evaluation], count: int) -> list[Design]:
    """The first `count` designs that lie apart; then, if there are too few, any that differ."""
    points = space.to_unit([evaluation.trial.design for evaluation in ranked])
    chosen: list[int] = []
    for gap in (FINALIST_GAP, 0.0):
        for index, point in enumerate(points):
            if len(chosen) < count and (np.abs(points[chosen] - point).max(axis=1) > gap).all():
                chosen.append(index)
    return [dict(ranked[index].trial.design) for index in sorted(chosen)]

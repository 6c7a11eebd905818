"""Which of a result's curves is the x of another. Studies do not say, so it is inferred."""

from collections.abc import Sequence

import numpy as np

from mfbo_cli.design.cases import split_name
from mfbo_cli.design.goals import Goals
from mfbo_cli.design.space import Array
from mfbo_cli.design.trials import Evaluation

# Steps count as even within this share, as solvers print few figures.
_EVEN = 0.02


def abscissa(name: str, results: Sequence[Evaluation], goals: Goals) -> str | None:
    """The x of the curve `name`, which all `results` have. An x is its own.

    It rises, and is as long as the curve in each result. Of several, the best is the one that a
    formula pairs with the curve, then one that all results share, then one with even steps.
    """
    names, (case, bare) = list(results[0].curves), split_name(name, goals.cases)
    lengths = [len(result.curves[name]) for result in results]
    pairs = [
        (split_name(x, goals.cases)[1], {split_name(y, goals.cases)[1] for y in read})
        for formula in goals.formulas.values()
        for x, read in formula.abscissae
    ]
    merits = {}
    for other in names:
        own_case, own = split_name(other, goals.cases)
        columns = [np.asarray(result.curves.get(other, ())) for result in results]
        if own_case != case or [*map(len, columns)] != lengths or not all(map(_rises, columns)):
            continue
        evidence = (
            any(x == own and bare in {x, *read} for x, read in pairs),
            any(x == own for x, _ in pairs),
            len(columns) > 1 and all(np.array_equal(columns[0], column) for column in columns),
            all(map(_is_even, columns)),
        )
        # A solver that chooses its own steps gives no other sign.
        if any(evidence) or len(set(lengths)) > 1:
            merits[other] = evidence
    # Ties go to the first, as tables begin with their x.
    return max(merits, key=merits.__getitem__, default=None)


def _rises(points: Array) -> bool:
    return len(points) > 1 and bool((np.diff(points) > 0).all())


def _is_even(points: Array) -> bool:
    """On a linear or a logarithmic scale."""
    scales = [points, np.log(points)] if points[0] > 0 else [points]
    return any(np.ptp(steps) <= _EVEN * steps.mean() for steps in map(np.diff, scales))

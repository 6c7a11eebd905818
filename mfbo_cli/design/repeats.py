"""Results of one design and level, taken together, and how sure their mean is."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mfbo_cli.design.trials import Evaluation

_ERROR_SUFFIX = "_sem"
_Z95 = 1.96


@dataclass(frozen=True)
class Mean(Evaluation):
    """Each output's mean over those of the `repeats` that measured it. The trial is the first's."""

    repeats: tuple[Evaluation, ...] = ()


def error_name(name: str) -> str:
    """The output that holds the standard error of another."""
    return name + _ERROR_SUFFIX


def standard_error(result: Evaluation, name: str) -> float:
    """As stated with the result, or else 0."""
    error = result.outputs.get(error_name(name), 0.0)
    return error if 0 < error < math.inf else 0.0


def repeats_of(result: Evaluation) -> tuple[Evaluation, ...]:
    return result.repeats if isinstance(result, Mean) else (result,)


def measured(result: Evaluation, name: str) -> list[float]:
    return [each.outputs[name] for each in repeats_of(result) if name in each.outputs]


def mean_of(repeats: Sequence[Evaluation]) -> Evaluation:
    """Of successful evaluations. A lone one is its own mean."""
    if len(repeats) == 1:
        return repeats[0]
    names = dict.fromkeys(name for each in repeats for name in each.outputs)
    outputs: dict[str, float] = {}
    for name in names:
        having = [each for each in repeats if name in each.outputs]
        outputs.setdefault(name, _mean([each.outputs[name] for each in having]))
        if error_name(name) in names:
            errors = (standard_error(each, name) for each in having)
            outputs[error_name(name)] = math.hypot(*errors) / len(having)
    return Mean(repeats[0].trial, outputs, curves=_mean_curves(repeats), repeats=tuple(repeats))


def _mean_curves(repeats: Sequence[Evaluation]) -> dict[str, Sequence[float]]:
    """Point by point, over the repeats whose curves have the lengths of the first's."""
    having = [each.curves for each in repeats if each.curves]
    lengths = [{name: len(points) for name, points in curves.items()} for curves in having]
    alike = [curves for curves, own in zip(having, lengths, strict=True) if own == lengths[0]]
    names = alike[0] if alike else ()
    return {name: np.mean([curves[name] for curves in alike], axis=0).tolist() for name in names}


def half_width(result: Evaluation, name: str) -> float | None:
    """Of the 95% interval of an output's mean, by its repeats' scatter or its stated errors."""
    values = measured(result, name)
    if not (stated := standard_error(result, name)):
        return mean_interval(values)[1]
    # Stated errors may leave out what changes from one repeat to the next.
    seen = np.std(values, ddof=1) / math.sqrt(len(values)) if len(values) > 1 else 0.0
    return _Z95 * max(stated, float(seen))


def mean_interval(values: Sequence[float]) -> tuple[float, float | None]:
    """The mean, and the half-width of its 95% Student interval if there are two values or more."""
    from scipy.special import stdtrit

    count = len(values)
    if count < 2:
        return float(values[0]), None
    error = np.std(values, ddof=1) / np.sqrt(count)
    return _mean(values), float(stdtrit(count - 1, 0.975) * error)


def _mean(values: Sequence[float]) -> float:
    """Equal values give that very value, which may lie exactly on a limit."""
    if min(values) == max(values):
        return float(values[0])
    return sum(value / len(values) for value in values)

"""Whether residuals are noise, as they are if the model fits."""

from collections.abc import Iterator

import numpy as np
from scipy.special import chdtrc, ndtr

from mfbo_cli.design.misfit import PERCENT, Measured, Misfit
from mfbo_cli.design.space import Array

FALSE_ALARMS = 0.005
"""The chance that each test, over all measurements, finds fault with pure noise."""
NEGLIGIBLE = 0.1 * PERCENT
"""Residuals whose root mean square is below this share of the measured range are not judged."""
_FEWEST_TO_RUN = 8


def relative_error(measured: Measured, weighted: Array) -> float:
    """The root mean square of the residuals, as a share of the measured range."""
    return float(np.linalg.norm(weighted) / np.linalg.norm(measured.weights) / measured.size)


def faults(misfit: Misfit, residuals: Array) -> Iterator[str]:
    """A sentence for each measurement whose residuals are too large, or follow a pattern."""
    chance = FALSE_ALARMS / len(misfit.measurements)
    for measured, rows in misfit.parts():
        own, name = residuals[rows], f"'{measured.label}'"
        squares, count = float(own @ own), len(own)
        if measured.stated and chdtrc(count, squares) < chance:
            yield f"the residuals of {name} are {np.sqrt(squares / count):.3g} times its sigma"
        elif count >= _FEWEST_TO_RUN and relative_error(measured, own) > NEGLIGIBLE:
            if measured.stated and squares < 0.1 * count:
                continue
            # Durbin and Watson's ratio is 2 for noise, and near 0 for a wave.
            ratio = np.square(np.diff(own)).sum() / squares
            if ndtr((ratio - 2) / np.sqrt(4 * (count - 2) / (count**2 - 1))) < chance:
                yield f"the residuals of {name} follow a pattern along {measured.x}"


def looks_like_noise(misfit: Misfit, residuals: Array) -> bool:
    return not any(faults(misfit, residuals))

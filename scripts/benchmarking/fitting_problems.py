"""Curves to fit, each in a box that is shifted at random about its best fit.

NIST's sets are read from their own files, which give the model, the data and the certified fit.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.optimize import least_squares

from mfbo_cli.design.curves import Curve
from mfbo_cli.design.formula import Formula
from mfbo_cli.design.space import Array

Model = Callable[[Array, Array], Array]
_PEAKS = {"Eckerle4": [2], "Gauss1": [3, 6], "Gauss2": [3, 6], "Gauss3": [3, 6]}


@dataclass(frozen=True)
class Fitting:
    """`best` is the least-squares fit, with its `deviations`. `truth` made the data, if known."""

    model: Model
    x: Array
    y: Array
    best: Array
    deviations: Array
    low: Array
    high: Array
    truth: Array | None = None

    def cheap(self, b: Array) -> Array:
        """As from a coarse mesh: a tenth too stiff in one half of the parameters, and tilted."""
        skewed = b + 0.06 * (self.high - self.low) * (-1.0) ** np.arange(len(b))
        tilt = (self.x - self.x.min()) / np.ptp(self.x)
        return self.model(skewed, self.x) * (0.95 + 0.15 * tilt)

    @property
    def goal(self) -> float:
        """The sum of squares that is within one residual variance of the least."""
        least = np.square(self.model(self.best, self.x) - self.y).sum()
        return float(least * (1 + 1 / (len(self.x) - len(self.best))))


def nist(path: Path, seed: int) -> Fitting:
    """Each box is 1.2 times the certified value wide, or 60 for the place of a peak."""
    lines = path.read_text().splitlines()
    head = "\n".join(lines[:60])
    text = re.search(r"^\s+y\s+=(.*?)\+\s+e\s*$", head, re.S | re.M)
    assert text is not None
    formula = Formula(text[1].translate({91: "(", 93: ")"}).replace("arctan", "atan"))
    best, deviations = np.array(re.findall(r"b\d+ =.*\s(\S+)\s+(\S+)\s*$", head, re.M), float).T
    y, x = np.loadtxt(lines[60:]).T

    def model(b: Array, x: Array) -> Array:
        return np.asarray(
            formula({f"b{i}": v for i, v in enumerate(b, 1)} | {"x": Curve(x)}).values
        )

    widths = 1.2 * abs(best)
    widths[_PEAKS.get(path.stem, [])] = 60
    low = best - widths * np.random.default_rng(seed).uniform(0.2, 0.8, len(best))
    return Fitting(model, x, y, best, deviations, low, low + widths)


def _ringing(b: Array, t: Array) -> Array:
    return b[0] * np.exp(-b[1] * t) * np.cos(b[2] * t)


def _hardening(b: Array, strain: Array) -> Array:
    return b[0] + b[1] * (1 - np.exp(-b[2] * strain))


def _relaxation(b: Array, t: Array) -> Array:
    return b[0] * np.exp(-b[1] * t) + b[2] * np.exp(-b[3] * t)


SYNTHETIC: dict[str, tuple[Model, Array, list[float], list[float], float]] = {
    # The model, its x, the box, and the noise.
    "ringing": (_ringing, np.linspace(0, 6, 120), [0.5, 0.05, 1], [2, 0.6, 12], 0.03),
    "hardening": (_hardening, np.linspace(0, 0.3, 40), [200, 80, 5], [400, 300, 40], 3.0),
    "relaxation": (_relaxation, np.linspace(0, 5, 50), [1, 2, 0.5, 0.1], [4, 8, 2, 0.8], 0.02),
}


def synthetic(name: str, seed: int) -> Fitting:
    """The truth is drawn anywhere in the middle 80% of the box."""
    model, x, *box, noise = SYNTHETIC[name]
    (low, high), rng = np.array(box, float), np.random.default_rng(seed)
    truth = low + (high - low) * rng.uniform(0.1, 0.9, len(low))
    y = model(truth, x) + noise * rng.normal(size=len(x))
    fit = least_squares(lambda b: model(b, x) - y, truth, bounds=(low, high), x_scale=high - low)
    variance = 2 * fit.cost / (len(x) - len(low))
    deviations = np.sqrt(variance * np.linalg.inv(fit.jac.T @ fit.jac).diagonal())
    return Fitting(model, x, y, fit.x, deviations, low, high, truth)

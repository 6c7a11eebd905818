"""One design's parts as a model sees them: where it is in doubt, and what can be said."""

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from mfbo_cli.design.goals import Constraint, Objective
from mfbo_cli.design.region import Flags
from mfbo_cli.design.space import Array, Design
from mfbo_cli.uncertainty.model import FAILED, WORKS, PartModel, Prediction
from mfbo_cli.uncertainty.parts import Parts
from mfbo_cli.uncertainty.sampling import REACH, deviation, normal_points, quantiles, wide_sample
from mfbo_cli.uncertainty.summary import (
    ANY,
    FAILURES,
    QUANTILES,
    Risk,
    SobolIndex,
    Spread,
    Summary,
    histogram,
)

Ends = tuple[float, float]
_OPEN = (-np.inf, np.inf)
QUICK, FINE = 1024, 8192
"""Parts in a sample before it is focused: for choosing trials, and for an answer."""
_PATHS, _INDEX_PATHS, _INDEX_PARTS = 200, 40, 16_384
_CAUTION = 1.5  # Errors count this much larger in choosing trials, so that no region is missed.
_NEGLIGIBLE = 1e-4  # A rarer failure is not worth knowing well, unless its limit asks.
_UNSEEN = 1e-6  # No model of a few results can vouch for less.


def reach_of(limits: Sequence[Constraint]) -> float:
    """How many standard deviations out the rarest failure that is allowed lies."""
    return max([REACH, *(float(ndtri(c.reliability)) for c in limits if c.reliability)])


class Assessment:
    def __init__(
        self, model: PartModel, design: Design, size: int, rng: np.random.Generator
    ) -> None:
        self.model, self.design, self._rng = model, design, rng
        self._goals, self._parts = model.setup.goals, Parts(model.setup.space)
        self.limits = [*self._goals.constraints, *[WORKS] * (FAILED in model.outputs)]
        self._axes = self._parts.dimension
        sample = wide_sample(size, self._axes + len(model.noisy), reach_of(self.limits))
        first = self._predictions(sample.points)
        self.sample = sample.focused(
            (first[c.name].violation(c, _CAUTION) for c in self.limits), rng
        )
        self.weights, self.parts = self.sample.weights, self._parts.of(design, self.sample.points)
        self.predictions = first
        if self.sample is not sample:
            added = self._predictions(self.sample.points[size:])
            self.predictions = {
                name: _joined(prediction, added[name]) for name, prediction in first.items()
            }

    def part(self, row: int) -> Design:
        return self._parts.designs(self.design, self.sample.points[[row]])[0]

    def doubt_of_limit(self, limit: Constraint) -> tuple[Prediction, Array]:
        """Each part's chance to be misjudged, over the share that fail or may."""
        prediction = self.predictions[limit.name]
        breaks = prediction.violation(limit, _CAUTION)
        share = float(self.weights @ breaks)
        least = (1 - limit.reliability) / 3 if limit.reliability else _NEGLIGIBLE
        doubt = self.weights * np.minimum(breaks, 1 - breaks)
        return prediction, doubt / max(min(share, 1 - share), least)

    def doubt_of_spread(self, name: str) -> tuple[Prediction, Array]:
        """Each part's error, over the output's standard deviation."""
        prediction = self.predictions[name]
        errors = self.weights * prediction.std
        size = deviation(prediction.values, self.weights) + errors.sum()
        return prediction, errors / (size + 1e-9 * abs(prediction.values[0]) + 1e-300)

    def summary(self, with_indices: bool = True, ends: Mapping[str, Ends] | None = None) -> Summary:
        """`ends` are values that outputs are known not to pass."""
        names = [name for name in self.model.outputs if name != FAILED]
        risks = [self._risk(limit.name, [limit], limit) for limit in self._goals.constraints]
        risks += [self._risk(FAILURES, [])] if FAILED in self.predictions else []
        risks += [self._risk(ANY, self._goals.constraints)] if risks else []
        return Summary(
            self.design,
            {name: self._spread(name, (ends or {}).get(name, _OPEN)) for name in names},
            risks,
            {goal.name: self._statistic(goal) for goal in self._goals.objectives},
            self._sobol_indices(names) if with_indices else [],
        )

    def _predictions(self, points: Array) -> dict[str, Prediction]:
        return self.model.predictions(self._parts.of(self.design, points), points[:, self._axes :])

    @cached_property
    def _paths(self) -> dict[str, Array]:
        doubts = [self.weights, *(self.doubt_of_limit(limit)[1] for limit in self.limits)]
        interest = np.sum([doubt / (doubt.sum() or 1) for doubt in doubts], axis=0)
        noise = self.sample.points[:, self._axes :]
        return self.model.paths(self.parts, noise, interest, _PATHS, self._rng)

    @cached_property
    def _working(self) -> Array:
        """The weights among the parts that can be simulated."""
        if (
            FAILED not in self.predictions
            or not (works := self.predictions[FAILED].values <= 0).any()
        ):
            return self.weights
        return self.weights * works / (self.weights @ works)

    def _spread(self, name: str, ends: Ends) -> Spread:
        values, weights = self.predictions[name].values.clip(*ends), self._working
        # Overshoots to either side cancel in the mean.
        mean, low, high = self._statistic(Objective(name))
        q05, q50, q95 = (float(quantiles(values, weights, share)) for share in QUANTILES)
        std, shape = float(deviation(values, weights)), histogram(values, weights, 40)
        return Spread(mean, max(high - mean, mean - low), std, q05, q50, q95, "surrogate", *shape)

    def _statistic(self, goal: Objective) -> list[float]:
        values, paths, weights = (
            self.predictions[goal.name].values,
            self._paths[goal.name],
            self._working,
        )
        if goal.quantile:
            value = quantiles(values, weights, goal.quantile)
            drawn = quantiles(paths[: _PATHS // 2], weights, goal.quantile)
        else:
            value, drawn = values[0] + (values - values[0]) @ weights, paths @ weights
        low, high = np.quantile(drawn, [0.025, 0.975])
        # The sample's own error, as if its points were independent.
        own = (2 if goal.quantile else 1) * deviation(values, weights) * np.linalg.norm(weights)
        return [float(value), float(min(low, value) - own), float(max(high, value) + own)]

    def _risk(self, name: str, limits: Sequence[Constraint], own: Constraint | None = None) -> Risk:
        def broken(values: dict[str, Array], some: Sequence[Constraint]) -> Flags:
            return np.any([limit.margin(values[limit.name]) < 0 for limit in some], axis=0)

        counted = [*limits, *self.limits[len(self._goals.constraints) :]]
        guess = broken(
            {name: prediction.values for name, prediction in self.predictions.items()}, counted
        )
        possible = sure = broken(self._paths, counted)
        if limits and len(counted) > len(limits):
            sure = possible & ~broken(self._paths, [WORKS])
        # The best guess is smoother than the simulator, and the paths much rougher. The truth may
        # be like either, so the interval takes the paths' spread about both.
        smooth, shares = float(self.weights @ guess), possible @ self.weights
        least, rough, most = np.quantile(shares, [0.025, 0.5, 0.975])
        value = min(float(3 * smooth + rough) / 4, 1.0)
        low = min(np.quantile(sure @ self.weights, 0.025), least * min(smooth / (rough or 1), 1))
        high = min(most + max(smooth - rough, 0), 1)
        error = 2 * float(np.linalg.norm(self.weights * (guess - value)))
        low, high = value - np.hypot(value - low, error), value + np.hypot(high - value, error)
        low, high = np.clip(low, 0, 1 - _UNSEEN), np.clip(high, _UNSEEN, 1)
        return Risk(name, value, float(low), float(high), "surrogate", own)

    def _sobol_indices(self, names: Sequence[str]) -> list[SobolIndex]:
        """By Jansen's estimators. What the variables do not explain is any seed's."""
        axes, seeded = self._axes, self.model.setup.seeded
        labels = [*self._parts.names, *["seed"] * seeded]
        count = 2 ** int(np.log2(_INDEX_PARTS / (len(labels) + 2)))
        first, second = np.hsplit(normal_points(count, 2 * self.sample.points.shape[1], 4), 2)
        owners = np.arange(first.shape[1]).clip(max=axes)
        mixed = [np.where(owners == axis, second, first) for axis in range(len(labels))]
        points = np.vstack([first, second, *mixed])
        parts, everywhere = self._parts.of(self.design, points), np.ones(len(points))
        paths = self.model.paths(parts, points[:, axes:], everywhere, _INDEX_PATHS, self._rng)
        guesses, found = self.model.values(parts, points[:, axes:]), []
        for name in names:
            if np.ptp(guesses[name]) <= 1e-9 * np.abs(guesses[name]).max():
                continue
            values = np.vstack([guesses[name], paths[name]]).reshape(-1, len(labels) + 2, count)
            variance = 2 * values[:, :2].var(axis=(1, 2))[:, None]
            alone = 1 - np.square(values[:, 2:] - values[:, [1]]).mean(axis=2) / variance
            total = np.square(values[:, 2:] - values[:, [0]]).mean(axis=2) / variance
            indices = np.clip([np.minimum(alone, total), total], 0, 1)
            conf = np.quantile(np.abs(indices[:, 1:] - indices[:, :1]), 0.95, axis=1) + 10 / count
            table = np.stack([indices[0, 0], conf[0], indices[1, 0], conf[1]], axis=1).round(4)
            found += [
                SobolIndex(name, n, *row) for n, row in zip(labels, table.tolist(), strict=True)
            ]
        return found


def _joined(first: Prediction, second: Prediction) -> Prediction:
    errors = {name: np.append(error, second.errors[name]) for name, error in first.errors.items()}
    return Prediction(np.append(first.values, second.values), errors)

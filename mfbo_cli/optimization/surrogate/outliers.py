"""Results that lie far from the rest: failures reported as a number, and runs that diverged."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch

from mfbo_cli.design.space import Array
from mfbo_cli.design.trials import Evaluation
from mfbo_cli.optimization.observations import Observations
from mfbo_cli.optimization.surrogate.covariance import one_hot
from mfbo_cli.optimization.surrogate.output_data import Mask
from mfbo_cli.optimization.surrogate.output_model import OutputModel
from mfbo_cli.optimization.surrogate.scaling import inverse_density_weights

CLOSE = 0.03
SURPRISE = 6.0
"""In standard deviations of what the other results predict."""
DIVERGING_SHARE = 0.05
"""The share of runs that are expected to diverge, before any is seen."""
MIN_EVIDENCE = 10.0
"""The log odds for outliers over a steep function. Smooth test functions reach 8 by chance."""
MIN_OTHERS = 10
"""Fewer results can lie close together by chance, and cannot show that a scale is logarithmic."""


class Gap(NamedTuple):
    """Values that are `ratio` times as far out as the rest's range, if the rest cover at least
    `places` places and `share` of all places.
    """

    ratio: float
    places: float
    share: float


# Places are sums of weights, so each count is a little under the whole number that it stands for.
HUGE = Gap(ratio=1e6, places=1.9, share=0.2)
REPEATED = Gap(ratio=10.0, places=2.9, share=0.2)
SUSPECT = Gap(ratio=2.5, places=2.9, share=0.5)
SUSPECT_RATIO = Gap(ratio=5.0, places=5.9, share=0.5)


class Screen:
    """Looks at one output's results. Those below `low` or above `high` are the unwanted ones.

    `sampled` marks the designs that no search has chosen.
    """

    def __init__(
        self, data: Observations, sampled: Mask, choices: tuple[int, ...], low: float, high: float
    ) -> None:
        self._sampled = sampled
        self._data = data
        self._points = one_hot(data.points, choices).numpy()
        self._chosen = self._points[:, choices.count(0) :] > 0
        self._levels, self._values = data.levels.numpy(), data.values.numpy()
        self._unwanted = {-1: self._values < low, 1: self._values > high}

    def penalties(self) -> Mask:
        """Unwanted values that are huge, or far out and exactly the same at several designs."""
        values, everything = self._values, np.ones(len(self._values), dtype=bool)
        found = ~everything
        for side, unwanted in self._unwanted.items():
            if not unwanted.any():
                continue
            for far, rest in self._beyond(HUGE, side * values, everything):
                found |= far & unwanted & (np.abs(values) > HUGE.ratio * np.abs(values[rest]).max())
            for far, rest in self._beyond(REPEATED, side * values, everything):
                # An output with few distinct values has steps of its own.
                if len(set(values[rest])) > max(3, rest.sum() / 2):
                    for value in set(values[far & unwanted]):
                        same = values == value
                        found |= same & (len(np.unique(self._points[same], axis=0)) > 1)
        return np.isin(values, values[found])

    def suspects(self, among: Mask, by_ratios: bool = False) -> Mask:
        """Far values that nothing bears out: no other level there, and no neighbour.

        A wanted one is what a search looks for, so it is doubted only if a costlier level or a
        close design contradicts it. With `by_ratios`, positive values must be far as logarithms.
        """
        found, values, gap = np.zeros_like(among), self._values, SUSPECT
        if by_ratios and (values[among] > 0).all():
            values, gap = np.log(np.where(among, values, 1.0)), SUSPECT_RATIO
        for side, unwanted in self._unwanted.items():
            far = np.zeros_like(among)
            for beyond, _ in self._beyond(gap, side * values, among):
                far |= beyond
            # Another material may really differ that much, unless its other results say not.
            far &= ~(self._chosen & ~self._chosen[among & ~far].any(axis=0)).any(axis=1)
            rows, backed, doubted = np.flatnonzero(far), [], []
            for row in rows:
                distances = np.linalg.norm(self._points - self._points[row], axis=1)
                distances[~among], distances[row] = np.inf, np.inf
                same_level, twins = self._levels == self._levels[row], distances == 0
                nearest = np.where(same_level, distances, np.inf).argmin()
                backed.append(
                    far[nearest] or far[twins].any() or self._leads(int(row), twins, side)
                )
                costlier = (self._levels[twins] > self._levels[row]).any()
                doubted.append(unwanted[row] or costlier or distances[nearest] < CLOSE)
            # A few meet by chance. If most do, they are a region that really behaves so.
            if 3 * sum(backed) <= 2 * len(rows):
                found[rows[doubted]] = True
        return found

    def _leads(self, row: int, twins: Mask, side: int) -> bool:
        """Whether a level with more results has its own extreme at this row's design."""
        count = (self._levels == self._levels[row]).sum()
        for twin in np.flatnonzero(twins):
            others = side * self._values[self._levels == self._levels[twin]]
            if len(others) > count and side * self._values[twin] == others.max():
                return True
        return False

    def surprising(self, rows: Mask, model: OutputModel) -> Mask:
        """Those of the rows that are far from what a model without them predicts.

        A warp makes any value look near, so on its scale half as many deviations suffice.
        """
        data, gp, scaling = self._data[torch.tensor(rows)], model.builtin_gp, model.scaling
        mean, variance, _ = (
            x[torch.arange(len(data)), data.levels] for x in gp.moments(data.points)
        )
        std = (variance + gp.noise[data.levels] + scaling.standardised(data).variances).sqrt()
        low, middle, high = (scaling.from_model(mean + z * std, data.levels) for z in (-1, 0, 1))
        plain = (data.values - middle).abs() > SURPRISE * (high - low) / 2
        warped = (scaling.standardised(data).values - mean).abs() > SURPRISE / 2 * std
        found = rows.copy()
        found[rows] = (plain & warped).numpy()
        return found

    def is_better_without(self, rows: Mask, rest: OutputModel, whole: OutputModel) -> bool:
        """Whether `rest` and some wild results explain the data far better than `whole` does.

        A model without the far results is sure that there are none, above all if it has few.
        """
        distances = np.abs(self._values[rows] - np.median(self._values[~rows]))
        wild = float(np.log(DIVERGING_SHARE / distances).sum())
        return rest.evidence + wild - whole.evidence >= MIN_EVIDENCE

    def _beyond(self, gap: Gap, values: Array, among: Mask) -> list[tuple[Mask, Mask]]:
        """For each level with such a gap near its top: its rows beyond the gap, and the rest.

        A search finds good results, beside which ordinary ones look far. So the rest must hold a
        share of the sampled designs too, unless a cheaper level in the same units gives the range.
        """
        found, below = [], np.empty(0)
        for level in np.unique(self._levels[among]):
            rows = among & (self._levels == level)
            order = np.flatnonzero(rows)[np.argsort(values[rows], kind="stable")]
            depth = values[order] - values[order[0]]
            if len(below) and abs(values[order[0]] - np.median(below)) < 2 * np.ptp(below):
                ranges, fair = np.maximum(depth, np.ptp(below)), True
            else:
                sampled = self._sampled[order].cumsum()
                ranges, fair = depth, sampled[:-1] >= gap.share * sampled[-1]
            cuts = (depth[1:] / gap.ratio >= ranges[:-1]) & (ranges[:-1] > 0) & fair
            cuts &= np.arange(1, len(depth)) >= gap.share * len(depth)
            if cuts.any():
                places = inverse_density_weights(self._points[order]).cumsum()
                cuts &= places[:-1] >= max(gap.places * (ranges is depth), gap.share * places[-1])
            far = rows & (values > (values[order[cuts.argmax()]] if cuts.any() else np.inf))
            below = values[rows & ~far]
            if far.any():
                found.append((far, rows & ~far))
        return found


def outlier_note(name: str, results: Sequence[Evaluation]) -> str:
    shown = list(dict.fromkeys(f"{e.outputs[name]:.4g} at '{e.trial.level}'" for e in results))
    listed = ", ".join(shown[:3]) + (" and others" if len(shown) > 3 else "")
    count = "an outlier" if len(results) == 1 else f"{len(results)} outliers"
    return (
        f"The surrogate ignores {count} of '{name}', far from all other results: {listed}. If the "
        "simulator reports a failure that way, declare it with problem.fail_if. If such results "
        "are real, set surrogate.outliers=false."
    )

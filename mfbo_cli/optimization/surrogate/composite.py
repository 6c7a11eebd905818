"""A derived output, predicted by applying its formula to draws of the outputs that it reads.

A worst case has kinks and a misfit is a narrow valley, while the outputs behind them are smooth
(Astudillo and Frazier, 2019). The draws at a design are summed up as a normal distribution, so that
every acquisition can use them.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import torch
from scipy.special import ndtri
from torch import Tensor

from mfbo_cli.design.goals import Goals
from mfbo_cli.design.space import Array
from mfbo_cli.optimization.history import History
from mfbo_cli.optimization.observations import Observations
from mfbo_cli.optimization.surrogate.gp import MIN_VARIANCE, Moments
from mfbo_cli.optimization.surrogate.output_model import OutputModel
from mfbo_cli.optimization.surrogate.pointwise import PointwiseModel, with_slopes
from mfbo_cli.optimization.surrogate.scaling import Scaling
from mfbo_cli.optimization.surrogate.source_model import SourceModel, normal_draws
from mfbo_cli.optimization.surrogate.sources import behind
from mfbo_cli.optimization.surrogate.warp import Warp

DRAWS = 32
WIDTH = 0.03
"""Of an objective's logarithmic scale, as a share of the median distance from the best result."""
NARROWING = 0.5
"""A search halves the uncertainty behind an objective. The mean of a worst case or of a misfit
rises with that uncertainty, so the whole of it would keep each step close to the last."""
_SCORES = ndtri((np.arange(DRAWS) + 0.5) / DRAWS)
_CHUNK = 2**17  # Numbers in a batch of draws, so that it stays in the processor's cache.
_UNDEFINED = -1e3


@dataclass(frozen=True)
class Composite:
    """From the sources' posterior to the normal distribution of an output, on its `scaling`."""

    history: History
    name: str
    scaling: Scaling
    parts: Sequence[SourceModel]
    spread: float = 1.0
    """A factor on the draws' distances from their mean."""

    @cached_property
    def _goals(self) -> Goals:
        return behind(self.history.goals, [self.name])

    @cached_property
    def _patterns(self) -> list[Array]:
        each = enumerate(self.parts)
        return [self.spread * part.patterns(normal_draws(DRAWS, i)) for i, part in each]

    @cached_property
    def upper_half_counts(self) -> bool:
        """A gain can only come from there, and the lower half is often far longer."""
        is_limited = any(limit.name == self.name for limit in self.history.goals.constraints)
        return self.history.is_plain(self.name) and not is_limited

    @cached_property
    def _line(self) -> Array:
        """(2, DRAWS): from sorted draws to the mean and the deviation that fit them best."""
        used = _SCORES > 0 if self.upper_half_counts else abs(_SCORES) < 1.5
        return np.linalg.pinv(np.c_[np.ones(DRAWS), _SCORES] * used[:, None])

    def at(
        self, inputs: dict[str, Any], means: Sequence[Array], stds: Sequence[Array], level: int
    ) -> Array:
        """(n, 2): the mean and the log deviation, from each part's scores and deviations."""
        step, found = max(1, _CHUNK // sum(each.size for each in self._patterns)), []
        for rows in (slice(start, start + step) for start in range(0, len(stds[0]), step)):
            values = {name: column[rows] for name, column in inputs.items()}
            for part, mean, std, patterns in zip(
                self.parts, means, stds, self._patterns, strict=True
            ):
                values |= part.draws(mean[rows], std[rows], patterns, level)
            draws = self._goals.with_derived(values)[self.name]
            found.append(np.broadcast_to(draws, (DRAWS, len(stds[0][rows]))))
        signed = torch.tensor(self.history.sign(self.name) * np.hstack(found))
        scaled = self.scaling.to_model(signed, level)
        scaled = torch.where(scaled.isfinite(), scaled.clamp(-1e6, 1e6), math.nan)
        if not self.upper_half_counts:
            scaled = torch.where(scaled.isnan(), scaled.nanmedian(dim=0).values, scaled)
        mean, std = self._line @ np.sort(scaled.nan_to_num(_UNDEFINED).numpy(), axis=0)
        return np.c_[mean, np.log(np.maximum(std, math.sqrt(MIN_VARIANCE)))]


class CompositeGP(PointwiseModel):
    """With `target_only` every level gets the target's moments, as a search needs no more."""

    def __init__(self, composite: Composite, data: Observations, target_only: bool = False) -> None:
        super().__init__()
        self.composite, self.data, self._target_only = composite, data, target_only
        self.noise = torch.zeros_like(composite.scaling.centre)

    def believing(self, points: Tensor, levels: Tensor) -> "CompositeGP":
        parts = [part.believing(points, levels) for part in self.composite.parts]
        return CompositeGP(replace(self.composite, parts=parts), self.data, target_only=True)

    def moments(self, points: Tensor) -> Moments:
        found = with_slopes(self._moments, points, self.composite.history.domain.ordered)
        mean, log_std, correlation = found.unbind(1)
        std = log_std.exp()
        return Moments(mean, std.square(), correlation * std * std[:, -1:])

    @torch.no_grad()
    def _moments(self, points: Array, smooth: bool) -> Array:
        """(n, 3, M): the mean, the log deviation, and the correlation with the target."""
        parts, count = self.composite.parts, len(self.noise)
        each = [part.gp.moments(torch.tensor(points)) for part in parts]
        inputs = self.composite.history.space.columns(points, smooth)
        found = np.ones((len(points), 3, count))
        for level in range(count - 1 if self._target_only else 0, count):
            means = [moments.mean[:, level].numpy() for moments in each]
            stds = [moments.variance[:, level].sqrt().numpy() for moments in each]
            found[:, :2, level] = self.composite.at(inputs, means, stds, level)
        if self._target_only:
            found[:, :2, :-1] = found[:, :2, -1:]
        # Each part counts by how little is known of it, and its noise limits what a trial tells.
        told, unknown = np.zeros((len(points), count)), np.full((len(points), 1), MIN_VARIANCE)
        for part, (_, variance, covariance) in zip(parts, each, strict=True):
            told += part.varies * (covariance.square() / (variance + part.gp.noise)).numpy()
            unknown += part.varies * variance[:, -1:].numpy()
        found[:, 2, :-1] = np.sqrt(told / unknown)[:, :-1]
        return found


class CompositeOutputModel(OutputModel):
    """In place of the `plain` model of an output. `best` is its value at the best result."""

    def __init__(
        self,
        history: History,
        name: str,
        plain: OutputModel,
        parts: Sequence[SourceModel],
        best: float,
    ) -> None:
        super().__init__(plain.fitted, plain.given, plain.ignored)
        if [goal.name for goal in history.goals.objectives] == [name] and history.is_plain(name):
            self.scaling = _below(history.sign(name) * best, self.data, len(plain.scaling.centre))
        seen = plain.gp.data
        values = plain.scaling.from_model(seen.values, seen.levels)
        data = self.scaling.standardised(Observations(seen.points, seen.levels, values))
        self.composite = Composite(history, name, self.scaling, parts)
        self.gp = CompositeGP(self.composite, data)  # type: ignore[assignment]

    def narrowed(self, factor: float) -> CompositeGP:
        spread = factor if self.composite.upper_half_counts else 1.0
        return CompositeGP(replace(self.composite, spread=spread), self.gp.data)

    @property
    def lengthscales(self) -> Tensor | None:
        covariances = [part.gp.covariance for part in self.composite.parts if part.varies]
        if not covariances or covariances[0].custom:
            return None
        return torch.stack([each.lengthscales[0] for each in covariances]).amin(dim=0)

    @property
    def resolution(self) -> float:
        return 0.0

    @cached_property
    def target_evidence(self) -> float:
        return sum(part.target_evidence for part in self.composite.parts)

    @cached_property
    def held_out(self) -> tuple[Tensor, Tensor]:
        """A row that the parts were not given is predicted like any other design."""
        data, means, stds = self.gp.data, [], []
        for part in self.composite.parts:
            own = torch.arange(len(data)), data.levels
            mean, variance = (x[own] for x in part.gp.moments(data.points)[:2])
            seen = part.gp.data
            same = torch.cdist(data.points, seen.points, p=math.inf) == 0
            rows, places = torch.where(same & (data.levels[:, None] == seen.levels))
            mean[rows], variance[rows] = (x[places] for x in part.gp.leave_one_out())
            means.append(mean.numpy())
            stds.append(variance.sqrt().numpy())
        found = np.empty((len(data), 2))
        for level in data.levels.unique().tolist():
            at = (data.levels == level).numpy()
            inputs = self.composite.history.space.columns(data.points.numpy()[at])
            found[at] = self.composite.at(
                inputs, [x[at] for x in means], [x[at] for x in stds], level
            )
        return torch.tensor(found[:, 0]), torch.tensor(np.exp(2 * found[:, 1]))


def _below(best: float, data: Observations, levels: int) -> Scaling:
    """The logarithm of the distance below the target's best value, or a cheap level's own.

    A worst case or a misfit has a floor. On its own scale, the normal that fits the draws at a poor
    design would reach past that floor, and promise gains that no draw has.
    """
    anchors = torch.full((levels,), best, dtype=torch.double)
    anchors = anchors.scatter_reduce(0, data.levels, data.values, "amax", include_self=False)
    anchors[-1] = best
    depths, ones = (anchors[data.levels] - data.values).abs(), torch.ones_like(anchors)
    typical = float(depths[depths > 0].median()) if depths.any() else abs(best) or 1.0
    return Scaling(0 * ones, ones, Warp(-1, anchors, WIDTH * typical * ones))

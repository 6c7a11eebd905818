"""The goals' outputs near the best design, from local models of what the surrogates were given."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from scipy.special import ndtri

from mfbo_cli.design.space import Array
from mfbo_cli.optimization.history import History
from mfbo_cli.optimization.observations import Observations
from mfbo_cli.optimization.surrogate.composite import CompositeOutputModel
from mfbo_cli.optimization.surrogate.covariance import Covariance
from mfbo_cli.optimization.surrogate.local_gp import NEAREST, LocalGP, nearest_rows
from mfbo_cli.optimization.surrogate.models import Models
from mfbo_cli.optimization.surrogate.output_model import OutputModel
from mfbo_cli.optimization.surrogate.source_model import SourceModel
from mfbo_cli.optimization.surrogate.sources import behind

DRAWS = 8
_SCORES = np.r_[0, ndtri((np.arange(DRAWS) + 0.5) / DRAWS)]


class Nearby:
    """`centre` (D,) is a point of the unit cube."""

    def __init__(self, history: History, models: Models, centre: Array) -> None:
        self._history, self._centre, self._levels = history, centre, len(models.levels)
        self._goals = behind(history.goals, history.goals.outputs)
        self._gps: list[tuple[LocalGP, Callable[[Array], Array]]] = []
        self._predictors: list[Callable[[Array, int], dict[str, Any]]] = []
        self._plain: set[str] = set()
        parts: dict[int, SourceModel] = {}
        for name, model in models.outputs.items():
            if isinstance(model, CompositeOutputModel):
                parts |= {id(part): part for part in model.composite.parts}
            elif name not in history.goals.exact:
                self._plain.add(name)
                self._predictors.append(self._of_output(name, model))
        self._predictors += map(self._of_sources, parts.values())

    def outputs(self, points: Array, draws: int = 0) -> dict[str, Array]:
        """Each output (1 + draws, n): from the means, and then from so many draws about them."""
        values = self._history.domain.columns(points)
        for predict in self._predictors:
            values |= predict(points, draws)
        found = self._goals.with_derived(values) | {name: values[name] for name in self._plain}
        shape = 1 + draws, len(points)
        return {name: np.broadcast_to(found[name], shape) for name in self._goals.outputs}

    def shares(self, point: Array) -> Array:
        """(M,): the most that a result at each level would remove of any model's variance."""
        return np.max([gp.shares(embed(point[None])[0]) for gp, embed in self._gps], axis=0)

    def _local(
        self, data: Observations, covariance: Covariance
    ) -> Callable[[Array, int], tuple[Array, Array, Array]]:
        def embed(points: Array) -> Array:
            return covariance.embed(torch.tensor(points)).numpy()

        points, (centre,) = embed(data.points.numpy()), embed(self._centre[None])
        levels, values = data.levels.numpy(), data.values.numpy().reshape(len(data), -1)
        limits = [NEAREST * (len(self._centre) + 1)] * self._levels
        rows = nearest_rows(np.linalg.norm(points - centre, axis=1), levels, limits)
        own = covariance.loadings[0, :, 0].numpy()
        gp = LocalGP(points[rows], levels[rows], values[rows], centre, own[1:] / own[:-1])
        self._gps.append((gp, embed))

        def moments(points: Array, draws: int) -> tuple[Array, Array, Array]:
            points = embed(points)
            deviation = gp.deviation(points) if draws else np.zeros(len(points))
            return gp.mean(points), deviation, gp.patterns

        return moments

    def _of_output(self, name: str, model: OutputModel) -> Callable[[Array, int], dict[str, Any]]:
        moments = self._local(model.gp.data, model.gp.covariance)

        def predict(points: Array, draws: int) -> dict[str, Any]:
            mean, deviation, patterns = moments(points, draws)
            scaled = mean.T + _SCORES[: 1 + draws, None] * deviation * np.linalg.norm(patterns)
            signed = model.unstandardised(torch.tensor(scaled)).numpy()
            return {name: self._history.sign(name) * signed}

        return predict

    def _of_sources(self, part: SourceModel) -> Callable[[Array, int], dict[str, Any]]:
        moments = self._local(part.components.scores, part.gp.covariance)
        seed = len(self._gps)

        def predict(points: Array, draws: int) -> dict[str, Any]:
            mean, deviation, patterns = moments(points, draws)
            half = np.random.default_rng(seed).normal(size=(draws // 2, len(patterns))) @ patterns
            errors = np.vstack([0 * patterns[:1], half, -half]) @ part.components.axes
            return part.draws(mean, deviation, errors, self._levels - 1)

        return predict

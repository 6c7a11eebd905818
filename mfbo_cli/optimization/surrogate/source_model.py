"""One Gaussian process for many columns of results, such as the points of a curve.

The columns share a kernel, so one factorisation serves them all. How they vary together is taken
from what that kernel fails to predict of them.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any

import numpy as np
import torch
from scipy.special import ndtri
from scipy.stats import qmc
from torch import Tensor

from mfbo_cli.design.space import Array
from mfbo_cli.optimization.observations import Observations
from mfbo_cli.optimization.surrogate.components import LEADING, MAX_COMPONENTS, Components, rms
from mfbo_cli.optimization.surrogate.fitting import fit
from mfbo_cli.optimization.surrogate.gp import LevelGP
from mfbo_cli.optimization.surrogate.output_model import RESTART_GROWTH, Fit, refit_due
from mfbo_cli.optimization.surrogate.sources import Source
from mfbo_cli.optimization.surrogate.steps import Recipe


@cache
def normal_draws(count: int, group: int) -> Array:
    """(count, MAX_COMPONENTS), in opposite pairs. Each group of sources has its own."""
    half = ndtri(qmc.Sobol(MAX_COMPONENTS, rng=group).random(count // 2))
    half = np.random.default_rng(group).permutation(half) / np.sqrt(np.square(half).mean(axis=0))
    return np.vstack([half, -half])


@dataclass(frozen=True)
class SourceModel:
    """The rows of `gp` begin with those of the `components`, which are sorted by level.

    The `tail` of its `fit` is 1 if the sources are on a logarithmic scale.
    """

    sources: Mapping[str, Source]
    components: Components
    gp: LevelGP
    fit: Fit

    @cached_property
    def surprises(self) -> Array:
        """(N, K): what the earlier rows leave unpredicted of each, in the kernel's deviations."""
        return self.gp.whitened[: len(self.components.scores)].numpy()

    @property
    def varies(self) -> bool:
        return bool(self.components.axes.any())

    def evidence(self, first: int = 0) -> float:
        """The log density of a typical column, from this row on, given the rows before."""
        parts, rows = self.components, slice(first, len(self.components.scores))
        count, columns = parts.axes.shape
        if not (size := rms(self.surprises[rows]) * math.sqrt(count / columns)):
            return 0.0
        return float((parts.log_slopes[rows] - np.log(size * self.gp.pivots[rows].numpy())).sum())

    @property
    def target_evidence(self) -> float:
        levels = self.components.scores.levels
        return self.evidence(int((levels < len(self.components.sizes) - 1).sum()))

    def patterns(self, normals: Array) -> Array:
        """(S, P): errors of the columns per deviation of the kernel, from normal draws (S, ≥ K)."""
        scores = self.components.scores
        # Each level's first row only finds its mean, and the scores' own size counts as one row.
        degrees = len(scores) - len(scores.levels.unique()) + 1
        squares = scores.values.square().mean(dim=0).numpy()
        spread = self.surprises.T @ self.surprises + np.diag(squares if squares.any() else [1.0])
        variances, axes = np.linalg.eigh(spread / degrees)
        root = (axes * np.sqrt(variances.clip(0))).T[::-1]
        return normals[:, : len(root)] @ root @ self.components.axes

    def draws(self, mean: Array, std: Array, patterns: Array, level: int) -> dict[str, Any]:
        """(S, n) of each source, about scores (n, K) and with the kernel's deviations (n,)."""
        parts, found, start = self.components, {}, 0
        errors = std[:, None] * patterns[: None if self.varies else 1, None]
        columns = parts.columns(mean @ parts.axes + errors, level)
        for name, source in self.sources.items():
            end = start + source.values.shape[1]
            found[name], start = source.as_argument(columns[..., start:end]), end
        return found

    def believing(self, points: Tensor, levels: Tensor) -> "SourceModel":
        return replace(self, gp=self.gp.believing(points, levels))


def model_sources(
    recipe: Recipe,
    sources: Mapping[str, Source],
    places: Observations,
    told: Observations,
    last: Fit | None = None,
) -> SourceModel:
    """`places` are sorted by level. They are among the results `told`, by which a fit falls due."""
    family = replace(recipe.family, trend=True, first_trend=0)
    blocks, start = [source.values for source in sources.values()], np.ones(family.levels)

    def model(known: Fit, refit: bool) -> SourceModel:
        parts = Components.of(places, blocks, family.levels, logarithmic=bool(known.tail))
        vector = np.array(known.parameters)
        if refit and parts.scores.values.any():
            leading = replace(parts.scores, values=parts.scores.values[:, :LEADING])
            vector = fit(family, leading, [vector], recipe.deadline)
        gp = LevelGP(family.covariance(torch.tensor(vector)), parts.scores)
        return SourceModel(sources, parts, gp, replace(known, parameters=vector.tolist()))

    if last and last.rows <= len(told) and len(last.parameters) == len(family.parameters):
        if not refit_due(recipe.settings, family, told, last.rows):
            return model(last, refit=False)
        if len(told) < RESTART_GROWTH * last.cold_rows:
            warm = family.restart(np.array(last.parameters)).tolist()
            return model(replace(last, parameters=warm, rows=len(told)), refit=True)
    cold = Fit(family.start(start).tolist(), len(told), len(told))
    scales = (model(replace(cold, tail=tail), refit=True) for tail in (0, 1))
    return max(scales, key=SourceModel.evidence)

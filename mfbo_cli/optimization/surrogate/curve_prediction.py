"""The target level's curves, and what formulas make of them, at any designs with 95% bands."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import torch
from scipy.special import ndtr, stdtrit

from mfbo_cli.design.curves import Curve
from mfbo_cli.design.goals import Goals
from mfbo_cli.design.levels import Levels
from mfbo_cli.design.space import Array, Design, Space
from mfbo_cli.design.trials import Evaluation
from mfbo_cli.optimization.observations import Observations
from mfbo_cli.optimization.settings import Strategy
from mfbo_cli.optimization.surrogate.gp import contained
from mfbo_cli.optimization.surrogate.prediction import MIN_RESULTS, Interval, degrees_of_freedom
from mfbo_cli.optimization.surrogate.scaling import thinned
from mfbo_cli.optimization.surrogate.source_model import model_sources, normal_draws
from mfbo_cli.optimization.surrogate.sources import behind, grouped, sources_of, tabulated
from mfbo_cli.optimization.surrogate.steps import Recipe

DRAWS = 256


@contained()
def predict_curves(
    space: Space,
    levels: Levels,
    strategy: Strategy,
    goals: Goals,
    evaluations: Sequence[Evaluation],
    names: Sequence[str],
    designs: Sequence[Design],
    *,
    noisy: bool = False,
) -> dict[str, Interval]:
    """Arrays (n, P), for those of the curves `names` that enough results have.

    A curve has the points of the target's result of median length.
    """
    found, recipe = {}, Recipe.of(strategy, space, noisy)
    points = torch.tensor(space.to_unit(designs))
    for name in names:
        results = [
            result
            for level in levels.names
            for result in evaluations
            if result.ok and result.trial.level == level and name in result.curves
            if np.isfinite(space.to_unit([result.trial.design])).all()
        ]
        at_target = [result for result in results if result.trial.level == levels.target.name]
        if len(at_target) >= MIN_RESULTS and (read := sources_of(goals, name, results)):
            like = sorted(at_target, key=lambda each: len(each.curves[name]))[len(at_target) // 2]
            curve = _Curve(recipe, space, behind(goals, [name]), read, results, like)
            found[name] = Interval(*np.stack([curve.at(name, x[None]) for x in points], axis=1))
    return found


class _Curve:
    def __init__(
        self,
        recipe: Recipe,
        space: Space,
        goals: Goals,
        read: Sequence[str],
        results: Sequence[Evaluation],
        like: Evaluation,
    ) -> None:
        """`results` are sorted by level."""
        self._space, self._goals = space, goals
        levels = list(dict.fromkeys(result.trial.level for result in results))
        places = Observations(
            torch.tensor(space.to_unit([result.trial.design for result in results])),
            torch.tensor([levels.index(result.trial.level) for result in results]),
            torch.arange(len(results), dtype=torch.double),
        )
        places = thinned(places, recipe.settings.fit_points)
        kept = [results[row] for row in places.values.long().tolist()]
        recipe = replace(recipe, family=replace(recipe.family, levels=len(levels)))
        groups = grouped(tabulated(read, kept, like))
        self._parts = [model_sources(recipe, group, places, places) for group in groups]
        degrees = degrees_of_freedom(self._parts[0].gp)
        self._patterns = [
            part.patterns(stdtrit(degrees, ndtr(normal_draws(DRAWS, group))))
            for group, part in enumerate(self._parts)
        ]

    def at(self, name: str, point: torch.Tensor) -> Array:
        """(3, P): the median and the two ends, at a point (1, D)."""
        values = self._space.columns(point.numpy())
        for part, patterns in zip(self._parts, self._patterns, strict=True):
            mean, variance, _ = part.gp.moments(point)
            std = (variance[:, -1] + part.gp.noise[-1]).sqrt()
            values |= part.draws(mean[:, -1].numpy(), std.numpy(), patterns, -1)
        curve = self._goals.with_derived(values)[name]
        assert isinstance(curve, Curve)
        return np.nanquantile(curve.values.reshape(-1, curve.points), [0.5, 0.025, 0.975], axis=0)

"""The target level's outputs at any designs, with 95% intervals."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import torch
from scipy.spatial import KDTree
from scipy.special import stdtrit
from torch import Tensor

from mfbo_cli.design.goals import Goals, Objective
from mfbo_cli.design.levels import Levels
from mfbo_cli.design.space import Array, Design, Space
from mfbo_cli.design.trials import Evaluation
from mfbo_cli.errors import InputError
from mfbo_cli.optimization.history import History
from mfbo_cli.optimization.observations import Observations
from mfbo_cli.optimization.settings import Strategy
from mfbo_cli.optimization.surrogate.diagnostics import explained_variance
from mfbo_cli.optimization.surrogate.fitting import plausible_vectors
from mfbo_cli.optimization.surrogate.gp import LevelGP, LevelModel, contained
from mfbo_cli.optimization.surrogate.models import check_models, model_for_prediction
from mfbo_cli.optimization.surrogate.scaling import inverse_density_weights, thinned

MIN_RESULTS = 2
PAIRS_OF_DRAWS, ROWS_FOR_DRAWS = 16, 400
WILD_DRAWS = 2
"""So many of the widest draws count only as much as the next, so that none decides an interval."""
MIN_DEGREES = 2.5
"""Intervals are Student's t, with a degree of freedom for each target-level place but one."""
_CHUNK, _SAME_DESIGN = 512, 1e-6


class Interval(NamedTuple):
    """Arrays (n,) in the user's units. A new result lies from `low` to `high` 19 times in 20."""

    mean: Array
    low: Array
    high: Array


class Predictor:
    """A surrogate of one output, fitted to the successful evaluations that have it."""

    @contained()
    def __init__(
        self,
        space: Space,
        levels: Levels,
        strategy: Strategy,
        evaluations: Sequence[Evaluation],
        output: str,
        noisy: bool = False,
    ) -> None:
        history = History(space, Goals((Objective(output),)))
        for evaluation in evaluations:
            history.add(evaluation)
        target = levels.target.name
        if (count := len(history.successes(target))) < MIN_RESULTS:
            raise InputError(
                f"Predicting '{output}' takes at least {MIN_RESULTS} results at the target level "
                f"'{target}', and there are {count}. Evaluate more designs there."
            )
        names = tuple(name for name in levels.names if history.successes(name))
        self.model = model_for_prediction(history, output, names, strategy, noisy)
        self._exact = None if noisy else _if_repeatable(history.output(output, [target]))
        self._quantile = float(stdtrit(degrees_of_freedom(self.model.builtin_gp), 0.975))

    @contained()
    def at(self, points: Array) -> Interval:
        """The prediction at points (n, D) of the unit cube."""
        if not len(points):
            return Interval(*np.empty((3, 0)))
        inputs = torch.tensor(points, dtype=torch.double)
        mean, variance = _at_target(self.model.gp, inputs)
        if self._plausible_gps:
            means, variances = map(
                torch.stack,
                zip(*(_at_target(gp, inputs) for gp in self._plausible_gps), strict=True),
            )
            spreads = variances[1:] + (means[1:] - means[0]).square()
            spread = spreads.clamp_max(spreads.sort(dim=0).values[-1 - WILD_DRAWS]).mean(dim=0)
            variance = variance * spread / variances[0]
        margin = self._quantile * variance.sqrt()
        ends = torch.stack([mean, mean - margin, mean + margin])
        ends = self.model.unstandardised(ends)
        if self._exact is not None:
            distances, rows = KDTree(self._exact.points.numpy()).query(points, p=np.inf)
            is_known = torch.tensor(distances <= _SAME_DESIGN)
            ends[:, is_known] = self._exact.values[rows][is_known]
        return Interval(*ends.numpy())

    @cached_property
    def _plausible_gps(self) -> list[LevelGP]:
        """The fitted GP, and then others whose hyperparameters the data allow as well.

        A search leaves few target-level results, and one fit to them is too sure of itself. Of many
        rows these take a subset. There are none for a user's own model.
        """
        family, gp = self.model.fitted.family, self.model.gp
        if family is None or not isinstance(gp, LevelGP):
            return []
        data, best = thinned(gp.data, ROWS_FOR_DRAWS), np.array(self.model.fit.parameters)
        vectors = [best, *plausible_vectors(family, data, best, PAIRS_OF_DRAWS)]
        return [LevelGP(family.covariance(torch.tensor(vector)), data) for vector in vectors]

    @cached_property
    @contained()
    def r2(self) -> float | None:
        """The share of the target's variance that is predicted when results are held out."""
        model, data = self.model, self.model.gp.data
        rows = data.levels == data.levels.max()
        actual, mean = (model.unstandardised(x[rows]) for x in (data.values, model.held_out[0]))
        unit = actual.abs().max().clamp_min(1e-300)
        return explained_variance((actual / unit).numpy(), (mean / unit).numpy())


def degrees_of_freedom(gp: LevelGP) -> float:
    points = gp.covariance.embed(gp.data.points)[gp.data.levels == gp.data.levels.max()]
    return max(float(inverse_density_weights(points.numpy()).sum()) - 1, MIN_DEGREES)


def _if_repeatable(data: Observations) -> Observations | None:
    """The results, unless they state errors or two of one design differ."""
    results = torch.cat([data.points, data.values[:, None]], dim=1).unique(dim=0)
    return data if data.errors is None and len(results) == len(data.points.unique(dim=0)) else None


def _at_target(gp: LevelModel, points: Tensor) -> tuple[Tensor, Tensor]:
    """The mean and variance of a new result."""
    parts = [gp.moments(chunk) for chunk in points.split(_CHUNK)]
    variance = torch.cat([part.variance[:, -1] for part in parts])
    return torch.cat([part.mean[:, -1] for part in parts]), variance + gp.noise[-1]


def predict(
    space: Space,
    levels: Levels,
    strategy: Strategy,
    evaluations: Sequence[Evaluation],
    outputs: Sequence[str],
    designs: Sequence[Design],
    *,
    noisy: bool = False,
) -> dict[str, Interval]:
    """Each output at each design. With `noisy`, results vary from one run to the next."""
    check_models(strategy, space, 1)
    points = space.to_unit(designs)
    return {
        name: Predictor(space, levels, strategy, evaluations, name, noisy).at(points)
        for name in outputs
    }

"""The target level's outputs at designs that have not been evaluated, with 95% intervals."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import torch
from scipy.special import stdtrit

from mfbo_cli.design.goals import Goals, Objective
from mfbo_cli.design.levels import Levels
from mfbo_cli.design.space import Array, Design, Space
from mfbo_cli.design.trials import Evaluation
from mfbo_cli.errors import InputError
from mfbo_cli.optimization.covariance import LENGTHSCALE_STD
from mfbo_cli.optimization.diagnostics import Z95, explained_variance
from mfbo_cli.optimization.gp import LevelGP, LevelModel, contained
from mfbo_cli.optimization.history import History
from mfbo_cli.optimization.models import check_models, model_for_prediction
from mfbo_cli.optimization.scaling import shares_of_places
from mfbo_cli.optimization.settings import Strategy

MIN_RESULTS = 2
# Intervals are Student's t. The target's results give a degree of freedom for each place, less one
# for its mean or, beside cheaper levels, four for its offset, weight, trend and discrepancy.
FITTED_WITH_LEVELS, MIN_DEGREES = 4, 2.5
_CHUNK = 512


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
        data = self.model.gp.data
        points = self.model.builtin_gp.covariance.embed(
            data.points[data.levels == data.levels.max()]
        )
        spent = 1 if len(self.model.gp.noise) == 1 else FITTED_WITH_LEVELS
        degrees = max(shares_of_places(points.numpy()).sum() - spent, MIN_DEGREES)
        self._quantile = float(stdtrit(degrees, 0.975))

    @contained()
    def at(self, points: Array) -> Interval:
        """The prediction at points (n, D) of the unit cube."""
        if not len(points):
            return Interval(*np.empty((3, 0)))
        chunks = torch.tensor(points, dtype=torch.double).split(_CHUNK)
        mean = torch.cat([self.model.gp.moments(chunk).mean[:, -1] for chunk in chunks])
        gp = self._wary_gp
        _, variance, with_target = map(torch.cat, zip(*map(gp.moments, chunks), strict=True))
        # What a cheaper level would tell is known well. The rest rests on few results.
        told = with_target.square() / variance
        shared = told[:, :-1].amax(dim=1) if len(gp.noise) > 1 else 0 * mean
        own = (variance[:, -1] - shared).relu() + gp.noise[-1]
        margin = (Z95**2 * shared + self._quantile**2 * own).sqrt()
        ends = torch.stack([mean, mean - margin, mean + margin])
        return Interval(*self.model.unstandardised(ends).numpy())

    @cached_property
    def _wary_gp(self) -> LevelModel:
        """The model with each discrepancy's length scales one prior deviation shorter.

        A few results near the optimum make a discrepancy look smoother than it is elsewhere.
        """
        gp: LevelModel = self.model.gp
        if not isinstance(gp, LevelGP):
            return gp
        scales = gp.covariance.lengthscales.clone()
        scales[1 : len(scales) - gp.covariance.rough] *= math.exp(-LENGTHSCALE_STD)
        if scales.equal(gp.covariance.lengthscales):
            return gp
        return LevelGP(replace(gp.covariance, lengthscales=scales), gp.data)

    @cached_property
    @contained()
    def r2(self) -> float | None:
        """The share of the target's variance that is predicted when results are held out."""
        model, data = self.model, self.model.gp.data
        rows = data.levels == data.levels.max()
        actual, mean = (model.unstandardised(x[rows]) for x in (data.values, model.held_out[0]))
        unit = actual.abs().max().clamp_min(1e-300)
        return explained_variance((actual / unit).numpy(), (mean / unit).numpy())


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

"""The target level's outputs at any designs, with 95% intervals."""

from collections.abc import Sequence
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
from mfbo_cli.optimization.history import History
from mfbo_cli.optimization.settings import Strategy
from mfbo_cli.optimization.surrogate.diagnostics import explained_variance
from mfbo_cli.optimization.surrogate.gp import LevelGP, contained
from mfbo_cli.optimization.surrogate.models import check_models, model_for_prediction
from mfbo_cli.optimization.surrogate.processes import described_posterior
from mfbo_cli.optimization.surrogate.scaling import inverse_density_weights
from mfbo_cli.portable.describe import rounded, share
from mfbo_cli.portable.runtime import Json, Plain, in_batches

MIN_RESULTS, MIN_RESULTS_FOR_R2 = 2, 5
MIN_DEGREES = 2.5
"""Intervals are Student's t, with a degree of freedom for each target-level place but one."""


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
        self._results = None if noisy else history.output(output, [target])
        rows = history.measured(output, names)
        self.outliers = [history.evaluations[rows[row]] for row in self.model.ignored]

    def at(self, points: Array) -> Interval:
        """The prediction at points (n, D) of the unit cube."""
        return Interval(*in_batches(self._runtime, points, {}))

    @cached_property
    def _runtime(self) -> Plain:
        shared: Json = {}
        return Plain(self.described(shared), shared)

    @contained()
    def described(self, shared: Json) -> Json:
        """The model as `portable/runtime.py` takes it, with its bulky data put in `shared`."""
        model, scaling, warp = self.model, self.model.scaling, self.model.scaling.warp
        assert model.fitted.family is not None
        return described_posterior(model.gp, model.fitted.family, model.fit, shared) | {
            "kind": "plain",
            "quantile": float(stdtrit(degrees_of_freedom(self.model.builtin_gp), 0.975)),
            "centre": float(scaling.centre[-1]),
            "spread": float(scaling.spread[-1]),
            "warp": warp
            and {
                "tail": warp.tail,
                "anchor": float(warp.anchors[-1]),
                "width": float(warp.widths[-1]),
            },
            "results": self.described_results(shared),
        }

    def described_results(self, shared: Json) -> Json | None:
        """Those of the target, unless they are noisy, state errors or differ for one design."""
        if (data := self._results) is None or data.errors is not None:
            return None
        results = torch.cat([data.points, data.values[:, None]], dim=1).unique(dim=0)
        if len(results) > len(data.points.unique(dim=0)):
            return None
        return {"points": share(shared, rounded(data.points, 9)), "values": data.values.tolist()}

    @cached_property
    @contained()
    def held_out(self) -> tuple[Array, Array]:
        """The target's results, and the prediction of each from those of other designs."""
        model, data = self.model, self.model.gp.data
        rows = data.levels == data.levels.max()
        means = without_own_design(model.gp) if isinstance(model.gp, LevelGP) else model.held_out[0]
        actual, mean = (model.unstandardised(x[rows]) for x in (data.values, means))
        return actual.numpy(), mean.numpy()

    @property
    def r2(self) -> float | None:
        return held_out_r2(*self.held_out)


def without_own_design(gp: LevelGP) -> torch.Tensor:
    """The mean at each row, given the other designs. A new design has no cheap result either."""
    data = gp.data
    precision, means = gp.weights(torch.eye(len(data), dtype=torch.double)), data.values.clone()
    weights, designs = precision @ data.values, data.points.unique(dim=0, return_inverse=True)[1]
    for design in designs.unique():
        (rows,) = torch.where(designs == design)
        means[rows] -= torch.linalg.solve(precision[rows][:, rows], weights[rows])
    return means


def held_out_r2(actual: Array, predicted: Array) -> float | None:
    """The share of the results' variance that is predicted, if enough of them vary."""
    if len(actual) < MIN_RESULTS_FOR_R2:
        return None
    unit = max(np.abs(actual).max(), 1e-300)
    r2 = explained_variance(actual / unit, predicted / unit)
    return r2 if r2 is not None and np.isfinite(r2) else None


def degrees_of_freedom(gp: LevelGP) -> float:
    points = gp.covariance.embed(gp.data.points)[gp.data.levels == gp.data.levels.max()]
    return max(float(inverse_density_weights(points.numpy()).sum()) - 1, MIN_DEGREES)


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

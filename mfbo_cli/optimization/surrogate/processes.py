"""Fitted Gaussian processes as the plain data that `portable/runtime.py` evaluates."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch

from mfbo_cli.design.space import Array
from mfbo_cli.optimization.observations import Observations
from mfbo_cli.optimization.surrogate.components import LEADING
from mfbo_cli.optimization.surrogate.covariance import Family
from mfbo_cli.optimization.surrogate.fitting import plausible_vectors
from mfbo_cli.optimization.surrogate.gp import LevelGP, LevelModel, contained
from mfbo_cli.optimization.surrogate.output_model import Fit
from mfbo_cli.optimization.surrogate.scaling import thinned
from mfbo_cli.portable.describe import rounded, share
from mfbo_cli.portable.runtime import Json

PAIRS_OF_DRAWS, ROWS_FOR_DRAWS = 16, 200
ROWS_FOR_VARIANCE = 1000
"""Whoever evaluates a description factorises a matrix of this size, a browser too."""


@dataclass(frozen=True)
class OwnProcess:
    """A model with a user's code in it. The runtime can call it, but it cannot be stored."""

    gp: LevelModel

    def mean(self, points: Array) -> Array:
        return self.moments(points)[0]

    @contained()
    def moments(self, points: Array) -> tuple[Array, Array]:
        mean, variance, _ = self.gp.moments(torch.tensor(points))
        new_result = variance[:, -1] + self.gp.noise[-1]
        return mean[:, -1].reshape(len(points), -1).numpy(), new_result.numpy()


def described_posterior(gp: LevelModel, family: Family, fit: Fit, shared: Json) -> Json:
    whole, subset = _described_process(gp, family.kernel, shared), None
    if isinstance(whole, dict) and len(gp.data) > ROWS_FOR_VARIANCE:
        assert isinstance(gp, LevelGP)
        subset = whole | _described_data(_at_most(ROWS_FOR_VARIANCE, gp.data), gp, shared)
        whole = {"kernel": whole["kernel"], "data": whole["data"]}
        whole["weights"] = gp.weights(gp.data.values.reshape(len(gp.data), -1)).tolist()
    others = _plausible(gp, family, fit) if isinstance(gp, LevelGP) else []
    plausible = [_described_process(other, family.kernel, shared) for other in others]
    return {"fit": whole, "subset": subset, "plausible": plausible}


def _plausible(gp: LevelGP, family: Family, fit: Fit) -> list[LevelGP]:
    """The fitted GP, and then others whose hyperparameters the data allow as well.

    A search leaves few target-level results, and one fit to them is too sure of itself. Of many
    rows these take a subset, and of many columns those that the kernel was fitted to.
    """
    data, best = _at_most(ROWS_FOR_DRAWS, gp.data), np.array(fit.parameters)
    if data.values.ndim > 1:
        data = replace(data, values=data.values[:, :LEADING])
    if not data.values.any():
        return []
    vectors = [best, *plausible_vectors(family, data, best, PAIRS_OF_DRAWS)]
    return [LevelGP(family.covariance(torch.tensor(vector)), data) for vector in vectors]


def _at_most(rows: int, data: Observations) -> Observations:
    if data.values.ndim == 1:
        return thinned(data, rows)
    return data[thinned(replace(data, values=torch.arange(len(data))), rows).values]


def _described_process(gp: LevelModel, kernel: str, shared: Json) -> Any:
    if not isinstance(gp, LevelGP) or gp.covariance.custom:
        return OwnProcess(gp)
    covariance, choices = gp.covariance, torch.tensor(gp.covariance.choices)
    slopes = 0 * covariance.loadings[0] if covariance.trend is None else covariance.trend
    return _described_data(gp.data, gp, shared) | {
        "kernel": {
            "name": kernel,
            "weights": (covariance.loadings @ covariance.loadings.mT).tolist(),
            # An axis with one choice is hidden from the model.
            "rates": rounded((choices != 1) / covariance.lengthscales, 12),
            "offset": covariance.offset,
            "trend": (slopes @ slopes.T * 12 / max(covariance.choices.count(0), 1)).tolist(),
            "noise": covariance.noise.tolist(),
            "new_noise": float(gp.noise[-1]),
        }
    }


def _described_data(data: Observations, gp: LevelGP, shared: Json) -> Json:
    places = {
        "points": rounded(data.points, 12),
        "levels": data.levels.tolist(),
        "errors": rounded(data.variances, 9),
        "ordered": [not count for count in gp.covariance.choices],
    }
    values = rounded(data.values.reshape(len(data), -1), 12)
    return {"data": share(shared, places), "values": share(shared, values)}

"""Fitted Gaussian processes as the plain data that `portable/runtime.py` evaluates."""

from dataclasses import dataclass, replace
from typing import Any

import torch

from mfbo_cli.design.space import Array
from mfbo_cli.optimization.observations import Observations
from mfbo_cli.optimization.surrogate.gp import LevelGP, LevelModel, contained
from mfbo_cli.optimization.surrogate.scaling import thinned
from mfbo_cli.portable.describe import rounded, share
from mfbo_cli.portable.runtime import Json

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


def described_posterior(gp: LevelModel, kernel: str, shared: Json) -> Json:
    """`kernel` is the name of the built-in one."""
    fit, subset = described_process(gp, kernel, shared), None
    if isinstance(fit, dict) and len(gp.data) > ROWS_FOR_VARIANCE:
        assert isinstance(gp, LevelGP)
        columns = gp.data.values.reshape(len(gp.data), -1)
        few = thinned(replace(gp.data, values=columns[:, 0]), ROWS_FOR_VARIANCE)
        subset = fit | _described_data(few, gp, shared)
        fit = {"kernel": fit["kernel"], "data": fit["data"]}
        fit["weights"] = gp.weights(columns).tolist()
    return {"fit": fit, "subset": subset}


def described_process(gp: LevelModel, kernel: str, shared: Json) -> Any:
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

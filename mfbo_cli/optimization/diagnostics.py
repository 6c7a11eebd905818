"""How well the surrogates predict, and what they have learnt, as JSON data in the user's units."""

from typing import Any

import numpy as np
import torch

from mfbo_cli.design.space import Array, Design
from mfbo_cli.optimization.history import History
from mfbo_cli.optimization.surrogate import OutputModel

FORMAT = 1
SLICE_POINTS = 41
MAX_LISTED_POINTS = 1000


def describe(
    history: History, levels: tuple[str, ...], name: str, model: OutputModel, through: Design
) -> dict[str, Any]:
    """The diagnostics of one output, with slices through a design."""
    sign, covariance = history.sign(name), model.gp.covariance
    centre, spread = model.scaling.centre.numpy(), model.scaling.spread.numpy()
    data = model.gp.data
    mean, variance = model.gp.leave_one_out()
    left_out = {}
    for index, level in enumerate(levels):
        rows = data.levels == index
        if rows.any():
            figures = _leave_one_out(
                *(x[rows].numpy() for x in (data.values, mean, variance.sqrt()))
            )
            for key in ("observed", "mean"):
                figures[key] = (sign * (centre[index] + spread[index] * figures[key])).tolist()
            figures["std"] = (spread[index] * figures["std"]).tolist()
            figures["rmse"] *= float(spread[index])
            left_out[level] = figures

    slices = {}
    for axis, variable in enumerate(history.space.variables):
        values = np.unique(variable.from_unit(np.linspace(0, 1, SLICE_POINTS)))
        points = history.space.to_unit([through]).repeat(len(values), axis=0)
        points[:, axis] = variable.to_unit(values)
        moments = model.gp.moments(torch.tensor(points))
        means = sign * (centre + spread * moments.mean.numpy())
        stds = spread * moments.variance.sqrt().numpy()
        curves = {
            level: {"mean": means[:, index].tolist(), "std": stds[:, index].tolist()}
            for index, level in enumerate(levels)
        }
        slices[variable.name] = {"values": values.tolist(), "levels": curves}

    return {
        "leave_one_out": left_out,
        "correlation": {level: model.learnt_correlation(i) for i, level in enumerate(levels[:-1])},
        "lengthscales": dict(
            zip(history.space.names, covariance.lengthscales[0].tolist(), strict=True)
        ),
        "noise": dict(
            zip(levels, (spread * covariance.noise.sqrt().numpy()).tolist(), strict=True)
        ),
        "slices": slices,
    }


def explained_variance(observed: Array, predicted: Array) -> float | None:
    """R², or None where the observations do not vary."""
    total = float(np.square(observed - observed.mean()).sum())
    return 1 - float(np.square(observed - predicted).sum()) / total if total > 1e-20 else None


def _leave_one_out(observed: Array, mean: Array, std: Array) -> dict[str, Any]:
    errors = observed - mean
    listed = slice(None, None, -(-len(observed) // MAX_LISTED_POINTS))
    return {
        "count": len(observed),
        "r2": explained_variance(observed, mean),
        "rmse": float(np.sqrt(np.square(errors).mean())),
        "coverage": float((np.abs(errors) <= 1.96 * std).mean()),
        "observed": observed[listed],
        "mean": mean[listed],
        "std": std[listed],
    }

"""How well the surrogates predict, and what they have learnt, as JSON data in the user's units."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from mfbo_cli.design.space import Array, Design, Space
from mfbo_cli.optimization.history import History
from mfbo_cli.optimization.surrogate.composite import CompositeOutputModel
from mfbo_cli.optimization.surrogate.output_model import OutputModel

FORMAT = 1
SLICE_POINTS = 41
MAX_LISTED_POINTS = 1000
Z95 = 1.96


def describe(
    history: History, levels: tuple[str, ...], name: str, model: OutputModel, through: Design
) -> dict[str, Any]:
    """The diagnostics of one output, with slices through a design."""
    sign, space, data = history.sign(name), history.space, model.gp.data

    def restored(mean: Tensor, variance: Tensor, level: int) -> dict[str, Array]:
        margin = Z95 * variance.sqrt()
        ends = torch.stack([mean, mean - sign * margin, mean + sign * margin])
        middle, low, high = sign * model.scaling.from_model(ends, level).numpy()
        return {"mean": middle, "std": (high - low) / (2 * Z95), "low": low, "high": high}

    left_out, noise = {}, {}
    for index, level in enumerate(levels):
        rows = data.levels == index
        values = data.values[rows]
        if rows.any():
            observed = sign * model.scaling.from_model(values, index).numpy()
            predicted = restored(model.held_out[0][rows], model.held_out[1][rows], index)
            left_out[level] = _leave_one_out(observed, predicted)
        best = values.max() if rows.any() else values.sum()
        noise[level] = float(restored(best, model.gp.noise[index], index)["std"])

    slices = {}
    for axis, variable in enumerate(space.names):
        settings, points = _slice(space, through, axis)
        mean, variance, _ = model.gp.moments(points)
        curves = {
            level: {k: x.tolist() for k, x in restored(mean[:, i], variance[:, i], i).items()}
            for i, level in enumerate(levels)
        }
        slices[variable] = {"values": settings, "levels": curves}

    scales, covariance = model.lengthscales, model.builtin_gp.covariance
    described = {
        "leave_one_out": left_out,
        "correlation": {level: model.learnt_correlation(i) for i, level in enumerate(levels[:-1])},
        "lengthscales": {}
        if scales is None
        else dict(zip(space.names, scales.tolist(), strict=True)),
        "noise": noise,
        "slices": slices,
        "warped": model.fitted.scaling.warp is not None,
        "composite": isinstance(model, CompositeOutputModel),
        "outliers": (sign * model.given.values[list(model.ignored)]).tolist(),
    }
    if covariance.custom:
        described["kernel"] = covariance.custom.hyperparameters(covariance.custom_values[0])
    return described


def _slice(space: Space, through: Design, axis: int) -> tuple[list[Any], Tensor]:
    """The values that one variable takes along its axis, and their points."""
    points = space.to_unit([through]).repeat(SLICE_POINTS, axis=0)
    points[:, axis] = np.linspace(0, 1, SLICE_POINTS)
    designs = {design[space.names[axis]]: design for design in space.from_unit(points)}
    points = points[: len(designs)]
    points[:, axis] = space.to_unit(list(designs.values()))[:, axis]
    return list(designs), torch.tensor(points)


def explained_variance(observed: Array, predicted: Array) -> float | None:
    """R², or None where the observations do not vary."""
    total = float(np.square(observed - observed.mean()).sum())
    return 1 - float(np.square(observed - predicted).sum()) / total if total > 1e-20 else None


def _leave_one_out(observed: Array, predicted: dict[str, Array]) -> dict[str, Any]:
    # In units of the largest value, so that a wild one cannot overflow when it is squared.
    unit = float(np.abs(observed).max()) or 1.0
    actual, mean = observed / unit, predicted["mean"] / unit
    listed = slice(None, None, -(-len(observed) // MAX_LISTED_POINTS))
    return {
        "count": len(observed),
        "r2": explained_variance(actual, mean),
        "rmse": unit * float(np.sqrt(np.square(actual - mean).mean())),
        "coverage": float(
            ((predicted["low"] <= observed) & (observed <= predicted["high"])).mean()
        ),
    } | {key: x[listed].tolist() for key, x in ({"observed": observed} | predicted).items()}

"""How much a normally distributed result is expected to improve on what is already had.

Each function takes the K objectives' values at the designs to beat, (P, K), all to be maximised.
It returns a function from means and standard deviations (..., K) to the logarithm of the expected
improvement (...). `targets` gives the value to aim for, by objective, of those that have one. Their
means are those of the output itself, and their gain is minus its distance from that value.
"""

import math
from collections.abc import Callable, Mapping

import numpy as np
import torch
from botorch.utils.multi_objective.box_decompositions.non_dominated import (
    FastNondominatedPartitioning,
)
from botorch.utils.multi_objective.scalarization import get_chebyshev_scalarization
from botorch.utils.probability.utils import log_phi
from botorch.utils.safe_math import log1mexp, log_fatplus
from botorch.utils.sampling import draw_sobol_normal_samples
from torch import Tensor

from mfbo_cli.design.pareto import non_dominated
from mfbo_cli.optimization.surrogate.posterior import gains_of

Improvement = Callable[[Tensor, Tensor], Tensor]
Targets = Mapping[int, float]

MAX_FRONT = {2: 200, 3: 50, 4: 20}
"""By number of objectives. The boxes around a front multiply fast, so a larger one is thinned."""

_FAR = 1e4  # standard deviations: stands for the infinite side of a box
_TAIL = 200.0
_SAMPLES = 64


def log_expected_excess(mean: Tensor, std: Tensor, threshold: Tensor) -> Tensor:
    """log E[max(y − threshold, 0)], accurate far into the tail.

    It is σ (φ(z) + z Φ(z)). Below z = 0 that is σ φ(z) (1 − |z| R), with Mills' ratio R = Φ / φ.
    Far out the bracket cancels, and its series z⁻² (1 − 3 z⁻²) takes over.
    """
    z = (mean - threshold) / std
    near, far = z.clamp(-_TAIL, 0), z.clamp_max(-_TAIL).square()
    mills = math.sqrt(math.pi / 2) * torch.special.erfcx(-near / math.sqrt(2))
    bracket = torch.where(z > -_TAIL, (near * mills).log1p(), -far.log() - 3 / far)
    above = z.clamp_min(0)
    plain = (log_phi(above).exp() + above * torch.special.ndtr(above)).log()
    return torch.where(z > 0, plain, log_phi(z) + bracket) + std.log()


def log_expected_nearness(miss: Tensor, std: Tensor, distance: Tensor) -> Tensor:
    """log E[max(distance − |y|, 0)], for y with the mean `miss`.

    That tent is three ramps. Where it is narrow they cancel, and its area times the density serves.
    """
    miss, distance = -miss.abs(), distance.clamp_min(1e-12)
    narrow = 1e-3 * std / (1 - miss / std)
    width = torch.maximum(distance, narrow)
    first, middle, last = (log_expected_excess(miss, std, k * width) for k in (-1, 0, 1))
    rest = (last - first).exp() - 2 * (middle - first).exp()
    wide = first + rest.clamp_min(-1 + 1e-12).log1p()
    return torch.where(distance > narrow, wide, log_phi(miss / std) + (distance**2 / std).log())


def _log_expected_gain(mean: Tensor, std: Tensor, edge: Tensor, targets: Targets | None) -> Tensor:
    """log E[max(gain − edge, 0)] of each objective (..., K)."""
    if not targets:
        return log_expected_excess(mean, std, edge)
    columns = [
        log_expected_nearness(mean[..., k] - targets[k], std[..., k], -edge[..., k])
        if k in targets
        else log_expected_excess(mean[..., k], std[..., k], edge[..., k])
        for k in range(mean.shape[-1])
    ]
    return torch.stack(columns, dim=-1)


def over_best(values: Tensor, targets: Targets | None = None) -> Improvement:
    best = values.max()[None]
    return lambda mean, std: _log_expected_gain(mean, std, best, targets)[..., 0]


def over_front(values: Tensor, reference: Tensor, targets: Targets | None = None) -> Improvement:
    """The gain in hypervolume, exact for independent objectives.

    What the front does not dominate is cut into boxes [l, u]. A result y gains
    Π_k (min(y_k, u_k) − l_k)⁺ in each, and each factor's mean is E(y_k − l_k)⁺ − E(y_k − u_k)⁺.
    """
    values = values[(values > reference).all(dim=1)]
    front = _spread_out(values[non_dominated(values.numpy())], MAX_FRONT[len(reference)])
    if len(front):
        boxes = FastNondominatedPartitioning(reference, front).get_hypercell_bounds()
    else:
        boxes = torch.stack([reference, reference + torch.inf])[:, None]
    boxes = torch.where(boxes.isinf(), reference.abs() + _FAR, boxes)
    # Boxes share their few distinct edges, so the excess is worked out once for each.
    edges = torch.cat([reference[None], front, reference.abs()[None] + _FAR])
    index = (boxes[:, :, None] - edges).abs().argmin(dim=2)
    objectives = torch.arange(len(reference))

    def improvement(mean: Tensor, std: Tensor) -> Tensor:
        excess = _log_expected_gain(mean[..., None, :], std[..., None, :], edges, targets)
        lower, upper = excess[..., index[0], objectives], excess[..., index[1], objectives]
        sides = lower + log1mexp((upper - lower).clamp_max(-1e-12))
        return sides.sum(-1).logsumexp(-1)

    return improvement


def over_scalarised(
    values: Tensor, corners: Tensor, weights: Tensor, seed: int, targets: Targets | None = None
) -> Improvement:
    """ParEGO: the gain in an augmented Chebyshev scalarisation, by quasi-Monte Carlo.

    `corners` (2, K) are the worst and best values of interest, which set each objective's scale.
    """
    scalarise = get_chebyshev_scalarization(weights, corners)
    best = scalarise(values, None).max()
    normals = draw_sobol_normal_samples(len(weights), _SAMPLES, dtype=torch.double, seed=seed)

    def improvement(mean: Tensor, std: Tensor) -> Tensor:
        results = mean[..., None, :] + std[..., None, :] * normals
        gains = scalarise(gains_of(results, targets), None) - best
        return log_fatplus(gains, tau=1e-6).logsumexp(-1) - np.log(_SAMPLES)

    return improvement


def _spread_out(front: Tensor, limit: int) -> Tensor:
    """At most `limit` points, each the farthest from those before it."""
    if len(front) <= limit:
        return front
    distances = torch.cdist(front, front)
    chosen = [int(front[:, 0].argmax())]
    while len(chosen) < limit:
        chosen.append(int(distances[chosen].amin(dim=0).argmax()))
    return front[chosen]

"""The likelihood of a GP whose variables share a length scale, for fits to many results.

The distances then hold for a whole fit. Every matrix is one triangle in LAPACK's rectangular full
packed format: a flat vector, which halves the work on its entries and is factorised in place.
"""

from functools import cache

import numpy as np
import torch
from scipy.linalg import lapack
from scipy.spatial.distance import cdist
from threadpoolctl import ThreadpoolController
from torch import Tensor

from mfbo_cli.design.space import Array
from mfbo_cli.optimization.observations import Observations
from mfbo_cli.optimization.surrogate.covariance import Covariance, Family
from mfbo_cli.optimization.surrogate.likelihood import PROFILES, likelihood


class PackedLikelihood:
    """`likelihood`, to round-off, for one family that it `suits` and one set of data."""

    def __init__(self, family: Family, data: Observations) -> None:
        self._kernel, self._data = family.kernel, data
        points, levels = data.points.numpy(), data.levels.numpy()
        self._squares = torch.from_numpy(_packed(cdist(points, points, "sqeuclidean")))
        # Long runs of entries lie between the same two levels, and are filled or summed at once.
        level_pairs = _packed(levels[:, None] * family.levels + levels)
        self._run_starts = np.flatnonzero(np.diff(level_pairs, prepend=-1))
        self._run_lengths = np.diff(self._run_starts, append=len(level_pairs))
        self._run_pairs = level_pairs[self._run_starts].astype(np.intp)
        numbered = _packed(np.diag(np.arange(1, len(data) + 1)))
        places = np.flatnonzero(numbered)
        self._diagonal = places[numbered[places].argsort()]

    @staticmethod
    def suits(family: Family) -> bool:
        has_extras = family.custom or family.trend or any(family.choices)
        return family.kernel in PROFILES and not (family.per_variable or has_extras)

    def __call__(self, covariance: Covariance) -> tuple[float, Tensor, Tensor]:
        count, levels = len(covariance.noise), self._data.levels.numpy()
        between = covariance.loadings @ covariance.loadings.mT
        scales = covariance.lengthscales[:, 0]
        terms = [PROFILES[self._kernel](self._squares / x**2) for x in scales.tolist()]
        matrix = self._spread(covariance.offset * np.eye(count))
        for weights, (correlation, _) in zip(between.detach().numpy(), terms, strict=True):
            matrix += self._spread(weights) * correlation.numpy()
        matrix[self._diagonal] += (covariance.noise.detach()[levels] + self._data.variances).numpy()

        with _thread_pools().limit(limits=1, user_api="blas"):
            factorised = self._factorised(matrix)
        if factorised is None:
            return likelihood(covariance, self._kernel, self._data)  # It adds jitter.
        loss, slope, alpha = factorised

        by_noise = np.bincount(levels, slope[self._diagonal], count)
        tangent = covariance.noise @ torch.from_numpy(by_noise)
        for weights, scale, (correlation, decay) in zip(between, scales, terms, strict=True):
            by_weights = self._by_level_pair(slope * correlation.numpy(), count)
            pulls = self._by_level_pair(slope * (decay * self._squares).numpy(), count)
            by_scale = (weights.flatten() @ pulls / scale**3).detach()
            tangent = tangent + weights.flatten() @ by_weights + scale * by_scale
        return loss, tangent, torch.from_numpy(alpha)

    def _factorised(self, matrix: Array) -> tuple[float, Array, Array] | None:
        """The loss, its slope by each packed entry, and α. None unless it is positive definite."""
        size, values = len(self._data), self._data.values.numpy()
        factor, failed = lapack.dpftrf(size, matrix, overwrite_a=True)
        if failed:
            return None
        alpha, _ = lapack.dpftrs(size, factor, values[:, None])
        loss = float(values @ alpha[:, 0] / 2 + np.log(factor[self._diagonal]).sum())
        inverse, _ = lapack.dpftri(size, factor, overwrite_a=True)
        # ∂loss/∂K = (K⁻¹ − α αᵀ) / 2, and an entry off the diagonal stands for two.
        slope = lapack.dsfrk(size, 1, -1.0, alpha, 1.0, inverse, overwrite_c=True)
        slope[self._diagonal] /= 2
        return loss, slope, alpha[:, 0]

    def _spread(self, between_levels: Array) -> Array:
        """The packed matrix in which each entry is that (M, M) of its two levels."""
        return between_levels.take(self._run_pairs).repeat(self._run_lengths)

    def _by_level_pair(self, entries: Array, levels: int) -> Tensor:
        """The sums (M²,) of the packed entries between each two levels."""
        runs = np.add.reduceat(entries, self._run_starts)
        return torch.from_numpy(np.bincount(self._run_pairs, runs, levels**2))


def _packed(matrix: Array) -> Array:
    return lapack.dtrttf(matrix.T)[0]


@cache
def _thread_pools() -> ThreadpoolController:
    """SciPy's BLAS has its own threads, which `gp.contained` does not reach."""
    return ThreadpoolController()

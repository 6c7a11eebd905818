"""A Gaussian process of one level, whose draws have Sobol' indices in closed form.

Its kernel is Π_i (1 + Σ_m λ_im φ_im(x_i) φ_im(x'_i)), where φ_i are the orthonormal functions
of variable i. So a variable's importance and its wiggliness are learnt apart, which a length scale
cannot do, and the kernel runs from additive to fully interacting. A constant and the cheaper
levels' results enter as regressors, and what is left is scatter.

A few dozen results leave the hyperparameters wide open, so they are sampled and not just fitted.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, cho_solve, lapack

from mfbo_cli.design.space import Array
from mfbo_cli.sensitivity.hamiltonian import posterior_sample

MODELS = 24
"""Draws of the hyperparameters."""
PATHS = 16
"""Functions drawn for each of them."""
_FIT_ENTRIES, _FEWEST_FITTED = 500_000, 200
"""The hyperparameters are learnt from the first n results, where n² D is at most this."""
_PRIOR_TERMS = 48
_REGRESSOR_VARIANCE = 1.0
_LEAST_SCATTER = 1e-5


class _Prior(NamedTuple):
    """Of a logarithm: its median, and how far it varies alone and for all variables together."""

    median: float
    own: float
    shared: float = 0.0


# In units of the level's variance. Importance is divided by the number of variables.
_IMPORTANCE = _Prior(0.5, own=2.0, shared=1.2)
_BANDWIDTH = _Prior(2.0, own=0.7, shared=0.6)
_ODDNESS = _Prior(1.0, own=2.0)
"""The weight of the odd functions beside the even ones. An effect may be nearly symmetric."""
_DECAY = _Prior(3.0, own=0.4)
_SIGNAL = _Prior(1.0, own=1.0)
_DISCREPANCY = _Prior(0.2, own=2.0)
_SCATTER = _Prior(1e-3, own=3.0)


@dataclass(frozen=True)
class Products:
    """P functions, each Σ_j weights[j, p] Π_i (1 + factors[i][j] · φ_i(x_i)), less its mean."""

    factors: Sequence[Array]
    weights: Array

    def __call__(self, features: Sequence[Array]) -> Array:
        """The values (n, P) at points with these φ_i, each (n, M_i)."""
        return (_product(features, self.factors) - 1) @ self.weights

    def __add__(self, other: "Products") -> "Products":
        factors = [np.vstack(pair) for pair in zip(self.factors, other.factors, strict=True)]
        return Products(factors, np.vstack([self.weights, other.weights]))

    def __mul__(self, scales: Array) -> "Products":
        return Products(self.factors, self.weights * scales)

    def variances(self) -> tuple[Array, Array, Array]:
        """The variance (P,), and each variable's part in it (D, P), alone and in total."""
        weights = self.weights

        def quadratic(matrix: Array) -> Array:
            return (weights * (matrix @ weights)).sum(axis=0)

        # Large weights cancel, so the interactions are kept apart from what would swamp them.
        every, joint = np.zeros((2, len(weights), len(weights)))
        for factor in self.factors:
            own = factor @ factor.T
            added = every * own
            joint += added
            every += added + own
        alone = np.array([np.square(factor.T @ weights).sum(axis=0) for factor in self.factors])
        owns = (factor @ factor.T for factor in self.factors)
        shared = np.array([quadratic(own * (every - own) / (1 + own)) for own in owns])
        return alone.sum(axis=0) + quadratic(joint).clip(0), alone, alone + shared.clip(0)


def _product(left: Sequence[Array], right: Sequence[Array]) -> Array:
    product = np.ones((len(left[0]), len(right[0])))
    for ours, theirs in zip(left, right, strict=True):
        product *= 1 + ours @ theirs.T
    return product


@dataclass(frozen=True)
class Draw:
    """P draws of a level, for one draw of the hyperparameters.

    Each is `own` plus `weights` (R, P) times the regressors, plus scatter of that variance.
    `errors` (n,) are those of predicting each result from all the others.
    """

    own: Products
    weights: Array
    scatter: float
    errors: Array


class AnovaGP:
    """`features` are each variable's φ (n, M_i) at the designs, and `orders` their ranks (M_i,).

    `values` (n,) are standardised, as are the `regressors` (n, R), of which the first is constant.
    """

    def __init__(
        self, features: Sequence[Array], orders: Sequence[Array], regressors: Array, values: Array
    ) -> None:
        self._features, self._orders = features, orders
        self._regressors, self._values = regressors, values
        dimension = len(features)
        self._fitted = slice(max(_FEWEST_FITTED, math.isqrt(_FIT_ENTRIES // dimension)))
        groups = [
            (_IMPORTANCE._replace(median=_IMPORTANCE.median / dimension), dimension),
            (_BANDWIDTH, dimension),
            (_ODDNESS, dimension),
            (_DECAY, 1),
            (_SIGNAL if regressors.shape[1] == 1 else _DISCREPANCY, 1),
            (_SCATTER, 1),
        ]
        self._centre = np.log([prior.median for prior, size in groups for _ in range(size)])
        self._root = np.linalg.cholesky(
            block_diag(*(p.own**2 * np.eye(size) + p.shared**2 for p, size in groups))
        )

    def draws(self, rng: np.random.Generator) -> list[Draw]:
        # Many results pin the hyperparameters down, and make each step dear.
        steps = int(np.clip(1200 / len(self._values), 2, 20))
        scores = posterior_sample(self.loss, len(self._centre), MODELS, steps, rng)
        return [self._draw(each, rng) for each in scores]

    def loss(self, scores: Array) -> tuple[float, Array]:
        """The negative log posterior and its gradient, by hyperparameters in standard scores."""
        importance, bandwidth, _, decay, signal, scatter = self._hyperparameters(scores)
        features = [f[self._fitted] for f in self._features]
        regressors, values = self._regressors[self._fitted], self._values[self._fitted]
        spectra, scale = self._spectra(scores)
        factors = [1 + (f * s) @ f.T for f, s in zip(features, spectra, strict=True)]
        product = np.prod(factors, axis=0)
        factor = _cholesky(scale * (product - 1), regressors, scatter)
        if factor is None:
            return np.inf, np.zeros_like(scores)
        precision = _inverse(factor)
        solved = precision @ values
        slope = (precision - np.outer(solved, solved)) / 2
        pull = scale * slope * product
        by_signal = pull.sum() - scale * slope.sum()
        by_importance, by_bandwidth, by_oddness, by_decay = [], [], [], 0.0
        for axis, (f, spectrum) in enumerate(zip(features, spectra, strict=True)):
            by_logs = spectrum * (f * ((pull / factors[axis]) @ f)).sum(axis=0)
            by_importance.append(by_logs.sum())
            by_logs -= by_logs.sum() * spectrum / importance[axis]
            squares = np.square(self._orders[axis] / bandwidth[axis])
            by_bandwidth.append(2 * decay * by_logs @ (squares / (1 + squares)))
            by_oddness.append(by_logs @ (self._orders[axis] % 2))
            by_decay -= decay * by_logs @ np.log1p(squares)
        rescaling = by_signal * (1 + scale / signal) * importance / (1 + importance)
        gradient = [*(by_importance - rescaling), *by_bandwidth, *by_oddness, by_decay, by_signal]
        gradient.append((scatter - _LEAST_SCATTER) * slope.trace())
        loss = (values @ solved + scores @ scores) / 2 + np.log(factor.diagonal()).sum()
        return loss, np.array(gradient) @ self._root + scores

    def _hyperparameters(self, scores: Array) -> tuple[Array, Array, Array, float, float, float]:
        values = np.exp(self._centre + self._root @ scores)
        importance, bandwidth, oddness = values[:-3].reshape(3, -1)
        return importance, bandwidth, oddness, values[-3], values[-2], values[-1] + _LEAST_SCATTER

    def _spectra(self, scores: Array) -> tuple[list[Array], float]:
        """Each variable's λ, which sum to its importance, and the kernel's scale."""
        importance, bandwidth, oddness, decay, signal, _ = self._hyperparameters(scores)
        spectra = []
        for orders, total, width, odd in zip(
            self._orders, importance, bandwidth, oddness, strict=True
        ):
            shape = ((width**2 + 1) / (width**2 + orders**2)) ** decay * odd ** (orders % 2)
            spectra.append(total * shape / shape.sum())
        return spectra, signal / np.expm1(np.log1p(importance).sum())

    def _draw(self, scores: Array, rng: np.random.Generator) -> Draw:
        """Draws from the prior, plus the interpolation of what they miss (Matheron's rule)."""
        features, regressors, values = self._features, self._regressors, self._values
        (spectra, scale), scatter = self._spectra(scores), self._hyperparameters(scores)[-1]
        weighted = [f * spectrum for f, spectrum in zip(features, spectra, strict=True)]
        kernel = scale * (_product(features, weighted) - 1)
        while (factor := _cholesky(kernel, regressors, scatter)) is None:
            scatter *= 10
        prior = Products(
            [np.sqrt(s) * rng.normal(size=(_PRIOR_TERMS, len(s))) for s in spectra],
            np.sqrt(scale / _PRIOR_TERMS) * rng.normal(size=(_PRIOR_TERMS, PATHS)),
        )
        weights = np.sqrt(_REGRESSOR_VARIANCE) * rng.normal(size=(regressors.shape[1], PATHS))
        noise = np.sqrt(scatter) * rng.normal(size=(len(values), PATHS))
        missed = values[:, None] - prior(features) - regressors @ weights - noise
        solved, precision = cho_solve((factor, True), missed), _inverse(factor)
        return Draw(
            prior + Products(weighted, scale * solved),
            weights + _REGRESSOR_VARIANCE * regressors.T @ solved,
            scatter,
            precision @ values / precision.diagonal(),
        )


def _cholesky(kernel: Array, regressors: Array, scatter: float) -> Array | None:
    """The lower factor of the results' covariance, or None if round-off leaves it none."""
    matrix = kernel + _REGRESSOR_VARIANCE * regressors @ regressors.T
    matrix.flat[:: len(matrix) + 1] += scatter
    factor, failed = lapack.dpotrf(matrix.T, lower=True, overwrite_a=True)
    return None if failed or not np.isfinite(factor.diagonal()).all() else factor


def _inverse(factor: Array) -> Array:
    lower = lapack.dpotri(factor, lower=True)[0]
    inverse = lower + lower.T
    inverse.flat[:: len(inverse) + 1] /= 2
    return inverse

"""The quick fit of `surrogate=paper`, against GPyTorch's multi-task GP and autograd."""

import gpytorch
import numpy as np
import pytest
import torch

from mfbo_cli.optimization.observations import Observations
from mfbo_cli.optimization.surrogate import fitting
from mfbo_cli.optimization.surrogate.covariance import Family
from mfbo_cli.optimization.surrogate.fitting import fit, negative_log_posterior
from mfbo_cli.optimization.surrogate.gp import LevelGP
from mfbo_cli.optimization.surrogate.packed_likelihood import PackedLikelihood

KERNELS = {"matern": gpytorch.kernels.MaternKernel, "rbf": gpytorch.kernels.RBFKernel}
# log a₀, log a₁, R, the log of each level's noise, and the log length scale
VECTOR = np.array([0.3, -0.9, -0.8, -2.0, -1.5, -1.2])


def paper(kernel):
    return Family(kernel, 3, 2, autoregressive=False, per_variable=False, priors=False, rough=False)


def results(count, levels=2):
    """Levels in any order, with some designs at several."""
    rng = np.random.default_rng(count)
    points, at = rng.random((count, 3)), rng.integers(levels, size=count)
    points[-10:] = points[:10]
    values = (1 + at) * np.sin(5 * points[:, 0]) + at * points[:, 1] + rng.normal(0, 0.2, count)
    return Observations(*map(torch.tensor, (points, at, values)))


def prior(kernel, vector, points, levels):
    """The covariance of the function, and the variance of each result's noise."""
    first, own, weight = vector[0].exp(), vector[1].exp(), vector[2]
    loadings = torch.stack([first, 0 * own, weight * first, own]).view(2, 2)
    unit = KERNELS[kernel]().double()
    unit.lengthscale = torch.ones(1).double()
    matrix = unit(points / vector[5].exp()).to_dense() * (loadings @ loadings.T)[levels][:, levels]
    return matrix, (2 * vector[3:5]).exp()[levels]


def by_autograd(vector, family, data, *_):
    vector = torch.tensor(vector, requires_grad=True)
    matrix, noise = prior(family.kernel, vector, data.points, data.levels)
    normal = gpytorch.distributions.MultivariateNormal(0 * data.values, matrix + noise.diag())
    loss = -normal.log_prob(data.values) - len(data) / 2 * np.log(2 * np.pi)
    return loss.item(), torch.autograd.grad(loss, vector)[0].numpy()


def assert_same(found, expected):
    assert found[0] == pytest.approx(expected[0], rel=1e-10)
    np.testing.assert_allclose(found[1], expected[1], rtol=1e-8, atol=1e-9)


@pytest.mark.parametrize("count", [60, 61])  # LAPACK packs even and odd sizes differently.
@pytest.mark.parametrize("kernel", KERNELS)
def test_the_loss_and_its_gradient_are_those_of_autograd(kernel, count):
    family, data = paper(kernel), results(count)
    found = negative_log_posterior(VECTOR, family, data, PackedLikelihood(family, data))
    assert_same(found, by_autograd(VECTOR, family, data))


@pytest.mark.parametrize("kernel", KERNELS)
def test_the_fitted_model_is_that_of_autograd(kernel, monkeypatch):
    family, data, new = paper(kernel), results(60), results(21)
    starts = [family.start(np.ones(2))]
    with monkeypatch.context() as patch:
        patch.setattr(fitting, "likelihood", None)  # The fit must take the packed way.
        found = torch.tensor(fit(family, data, starts))
    monkeypatch.setattr(fitting, "negative_log_posterior", by_autograd)
    expected = torch.tensor(fit(family, data, starts))
    # Dozens of quasi-Newton steps magnify round-off, to about 1e-6.
    np.testing.assert_allclose(found, expected, atol=1e-4)

    both, size = data + new, len(data)
    matrix, noise = prior(kernel, expected, both.points, both.levels)
    matrix = matrix.detach()
    gain = torch.linalg.solve(matrix[:size, :size] + noise[:size].diag(), matrix[:size, size:]).T
    mean, covariance = LevelGP(family.covariance(found), data).joint(new.points, new.levels)
    np.testing.assert_allclose(mean, gain @ data.values, atol=1e-4)
    np.testing.assert_allclose(
        covariance, matrix[size:, size:] - gain @ matrix[:size, size:], atol=1e-4
    )


@pytest.mark.parametrize("levels", [1, 3])
def test_priors_roughness_and_a_scale_for_each_level_give_the_loss_of_the_full_matrix(levels):
    family, data = Family("matern", 3, levels, per_variable=False), results(40, levels)
    vector = family.start(np.ones(levels))
    vector += np.random.default_rng(0).normal(0, 0.3, len(vector))
    vector[-1] = np.log(0.04)  # Roughness that reaches between designs
    found = negative_log_posterior(vector, family, data, PackedLikelihood(family, data))
    assert_same(found, negative_log_posterior(vector, family, data))


def test_a_singular_matrix_gets_the_same_jitter_as_a_full_one():
    family, data, vector = paper("rbf"), results(60), np.array([0, 0, 1, -40, -40, 2.0])
    found = negative_log_posterior(vector, family, data, PackedLikelihood(family, data))
    assert_same(found, negative_log_posterior(vector, family, data))

"""The Gaussian process against NumPy and against stock GPyTorch and BoTorch."""

import gpytorch
import numpy as np
import pytest
import torch
from botorch.acquisition import LogExpectedImprovement
from botorch.models import SingleTaskGP
from scipy.optimize import approx_fprime
from scipy.spatial.distance import cdist
from scipy.stats import multivariate_normal

from mfbo_cli.optimization.observations import Observations
from mfbo_cli.optimization.settings import Surrogate
from mfbo_cli.optimization.surrogate import output_model
from mfbo_cli.optimization.surrogate.covariance import OFFSET_VARIANCE, Family
from mfbo_cli.optimization.surrogate.custom_kernel import CustomKernel
from mfbo_cli.optimization.surrogate.fitting import negative_log_posterior
from mfbo_cli.optimization.surrogate.gp import LevelGP, cholesky
from mfbo_cli.optimization.surrogate.scaling import thinned
from mfbo_cli.plugins import Plugin

RNG = np.random.default_rng(0)
POINTS, LEVELS, VALUES = RNG.random((150, 2)), RNG.integers(2, size=150), RNG.normal(size=150)
DATA = Observations(torch.tensor(POINTS), torch.tensor(LEVELS), torch.tensor(VALUES))
NEW = RNG.random((4, 2))
NOISE = np.array([0.2, 0.1])


def profile(name, u, v, scales):
    r = cdist(u / scales, v / scales)
    if name == "rbf":
        return np.exp(-(r**2) / 2)
    return (1 + 5**0.5 * r + 5 * r**2 / 3) * np.exp(-(5**0.5) * r)


def autoregressive(name):
    """f_1 = 0.8 f_0 + δ, each with roughness, as a GP and as a NumPy covariance."""
    vector = [*np.log([1.5, 0.4]), 0.8, *np.log([*NOISE, 0.3, 0.5, 0.7, 0.9, 0.2, 0.1, 0.03])]

    def covariance(u, i, v, j):
        rough = profile(name, u, v, 0.03)
        low = 1.5**2 * profile(name, u, v, [0.3, 0.5]) + 0.2**2 * rough
        delta = 0.4**2 * profile(name, u, v, [0.7, 0.9]) + 0.1**2 * rough
        offset = OFFSET_VARIANCE * np.equal.outer(i, j)
        return np.outer(0.8**i, 0.8**j) * low + np.outer(i, j) * delta + offset

    return Family(name, 2, 2), np.array(vector), covariance


def with_trend(name):
    _, vector, plain = autoregressive(name)

    def covariance(u, i, v, j):
        slopes = 0.25**2 * np.outer(i, j) * 6 * ((u - 0.5) @ (v - 0.5).T)
        return plain(u, i, v, j) + slopes

    vector = np.insert(vector, -3, np.log(0.25))
    return Family(name, 2, 2, trend=True), vector, covariance


def multitask(name):
    vector = [*np.log([1.5, 0.4]), -0.8, *np.log([*NOISE, 0.3])]
    tasks = np.array([[1.5**2, -0.8 * 1.5**2], [-0.8 * 1.5**2, 0.8**2 * 1.5**2 + 0.4**2]])
    family = Family(name, 2, 2, autoregressive=False, per_variable=False, priors=False, rough=False)
    return (
        family,
        np.array(vector),
        lambda u, i, v, j: tasks[np.ix_(i, j)] * profile(name, u, v, 0.3),
    )


def example_gp(data=DATA):
    family, vector, _ = autoregressive("matern")
    return LevelGP(family.covariance(torch.tensor(vector)), data)


@pytest.mark.parametrize("kernel", ["matern", "rbf"])
@pytest.mark.parametrize("model", [autoregressive, multitask, with_trend])
def test_the_posterior_and_likelihood_match_numpy(model, kernel):
    family, vector, covariance = model(kernel)
    matrix = covariance(POINTS, LEVELS, POINTS, LEVELS) + np.diag(NOISE[LEVELS] ** 2)
    points, levels = np.vstack([NEW, NEW]), np.repeat([0, 1], 4)
    cross = covariance(points, levels, POINTS, LEVELS)
    joint = covariance(points, levels, points, levels) - cross @ np.linalg.solve(matrix, cross.T)

    gp = LevelGP(family.covariance(torch.tensor(vector)), DATA)
    mean, variance, with_target = gp.moments(torch.tensor(NEW))
    np.testing.assert_allclose(mean.T.ravel(), cross @ np.linalg.solve(matrix, VALUES), atol=1e-5)
    np.testing.assert_allclose(variance.T.ravel(), joint.diagonal(), atol=1e-6)
    np.testing.assert_allclose(with_target[:, 0], joint.diagonal(4), atol=1e-6)
    density = multivariate_normal(cov=matrix).logpdf(VALUES) + 75 * np.log(2 * np.pi)
    assert gp.log_likelihood() == pytest.approx(density, rel=1e-6)


@pytest.mark.filterwarnings("ignore")
def test_botorchs_own_acquisition_gives_the_same_on_this_gp_as_on_a_stock_one():
    kernel = gpytorch.kernels.ScaleKernel(gpytorch.kernels.MaternKernel(ard_num_dims=2)).double()
    kernel.outputscale, kernel.base_kernel.lengthscale = 2.25, torch.tensor([0.25, 0.5])
    stock = SingleTaskGP(
        DATA.points,
        DATA.values[:, None],
        torch.full((150, 1), 0.25).double(),
        covar_module=kernel,
        mean_module=gpytorch.means.ZeroMean(),
        outcome_transform=None,
    )
    family = Family("matern", 2, priors=False, rough=False)
    covariance = family.covariance(torch.tensor(np.log([1.5, 0.5, 0.25, 0.5])))
    ours = LevelGP(covariance, Observations(DATA.points, 0 * DATA.levels, DATA.values))
    points = torch.tensor(NEW)[:, None]
    with_level = torch.nn.functional.pad(points, (0, 1))
    expected = LogExpectedImprovement(stock, 0.5)(points).detach()
    np.testing.assert_allclose(LogExpectedImprovement(ours, 0.5)(with_level), expected, rtol=1e-5)


@pytest.mark.parametrize("kernel", [None, gpytorch.kernels.RBFKernel()])
def test_choices_are_equally_far_apart_whatever_their_order(kernel):
    custom = kernel and CustomKernel(Plugin.of(kernel), 1)
    family = Family("rbf", 2, priors=False, rough=False, choices=(4, 0), custom=custom)
    vector = [*np.log([1.0, 0.1, 0.7, np.log(2)]), *([0.0] if kernel else [])]
    points = torch.tensor(np.column_stack([(np.arange(150) % 4 + 0.5) / 4, POINTS[:, 1]]))
    levels = 0 * DATA.levels
    matrix = family.covariance(torch.tensor(vector)).between(points, levels, points, levels)
    differ = np.not_equal.outer(points[:, 0].numpy(), points[:, 0].numpy())
    ordered = profile("rbf", POINTS[:, 1:], POINTS[:, 1:], np.log(2))
    np.testing.assert_allclose(matrix, np.exp(-differ.astype(float) / 0.98) * ordered, atol=1e-6)


def test_a_batch_of_joint_posteriors_equals_each_alone():
    gp, X = example_gp(), torch.tensor(np.column_stack([POINTS[::-1] ** 2, LEVELS])).view(50, 3, 3)
    mean, matrix = gp.joint(X[47, :, :2], X[47, :, 2].long())
    batched = gp.posterior(X).distribution
    np.testing.assert_allclose(batched.mean[47], mean, atol=1e-9)
    np.testing.assert_allclose(batched.covariance_matrix[47], matrix, atol=1e-9)


def test_extending_the_factor_equals_starting_anew():
    whole, extended = example_gp(), example_gp(DATA[:100]).extended(DATA[100:])
    points = torch.tensor(NEW)
    np.testing.assert_allclose(extended.moments(points), whole.moments(points), atol=1e-9)


def test_believing_its_own_mean_keeps_the_mean_and_lowers_the_variance():
    gp, points = example_gp(), torch.tensor(NEW)
    before, after = gp.moments(points), gp.believing(points, torch.ones(4).long()).moments(points)
    np.testing.assert_allclose(after.mean, before.mean, atol=1e-9)
    assert (after.variance[:, 1] < NOISE[1] ** 2).all()
    assert (before.variance[:, 1] > NOISE[1] ** 2).all()


def test_leave_one_out_equals_leaving_one_out():
    mean, variance = example_gp().leave_one_out()
    direct, level = example_gp(DATA[1:]).moments(DATA.points[:1]), LEVELS[0]
    assert mean[0] == pytest.approx(direct.mean[0, level])
    assert variance[0] == pytest.approx(direct.variance[0, level] + NOISE[level] ** 2)


@pytest.mark.parametrize("model", [autoregressive, multitask, with_trend])
@pytest.mark.parametrize("kernel", ["matern", "rbf"])
def test_the_loss_of_a_fit_matches_numpy_and_its_gradient_finite_differences(model, kernel):
    family, vector, covariance = model(kernel)
    matrix = covariance(POINTS, LEVELS, POINTS, LEVELS) + np.diag(NOISE[LEVELS] ** 2)
    deviation = family.priors * (vector - [prior.mean for prior in family.parameters])
    loss = -multivariate_normal(cov=matrix).logpdf(VALUES) - 75 * np.log(2 * np.pi)
    loss += deviation @ family.precision @ deviation / 2
    assert negative_log_posterior(vector, family, DATA)[0] == pytest.approx(loss, rel=1e-6)
    expected = approx_fprime(
        vector, lambda v: negative_log_posterior(v, family, DATA[:30])[0], 1e-6
    )
    gradient = negative_log_posterior(vector, family, DATA[:30])[1]
    np.testing.assert_allclose(gradient, expected, rtol=1e-3, atol=1e-3)


def test_a_fit_recovers_the_noise_and_the_variable_that_matters():
    values = np.sin(6 * POINTS[:, 0]) + 0.1 * VALUES
    data = Observations(DATA.points, 0 * DATA.levels, torch.tensor(values))
    model = output_model.model_output(Family("matern", 2, rough=False), Surrogate(), data)
    covariance = model.gp.covariance
    assert float(covariance.noise.sqrt() * model.scaling.spread) == pytest.approx(0.1, rel=0.2)
    assert covariance.lengthscales[0, 1] > 4 * covariance.lengthscales[0, 0]


@pytest.mark.parametrize(("refit", "fits"), [("scheduled", 2), ("every_step", 8)])
def test_fits_follow_their_schedule_and_every_result_is_used_between_them(monkeypatch, refit, fits):
    calls = []
    monkeypatch.setattr(
        output_model, "fit_with_loss", lambda _, d, starts, __: (calls.append(d) or starts[0], 0.0)
    )
    data, model = Observations(DATA.points, 0 * DATA.levels, DATA.values), None
    for rows in range(100, 108):
        model = output_model.model_output(
            Family("rbf", 2), Surrogate(refit=refit), data[:rows], model
        )
        assert len(model.gp.data) == rows
    assert len(calls) == fits


def test_a_variance_that_round_off_makes_negative_is_raised_above_zero():
    gp = example_gp()
    spoilt = LevelGP(gp.covariance, DATA, gp._factor * 0.9)
    assert 0 < spoilt.moments(DATA.points).variance.min() < 1e-9


def test_a_singular_matrix_is_factored_with_little_jitter():
    factor = cholesky(torch.ones(5, 5, dtype=torch.double))
    np.testing.assert_allclose(factor @ factor.T, np.ones((5, 5)), atol=1e-8)


def test_thinning_keeps_a_scarce_level_its_cheap_partners_and_the_best():
    data = Observations(DATA.points, 0 * DATA.levels, DATA.values)
    kept = thinned(data + Observations(DATA.points[:5], torch.ones(5).long(), DATA.values[:5]), 25)
    assert kept.levels.bincount().tolist() == [20, 5]
    assert {*VALUES[:5], *np.sort(VALUES)[-5:]} <= set(kept.values[:20].tolist())


@pytest.mark.parametrize("per_variable", [False, True])
@pytest.mark.parametrize("autoregressive", [False, True])
@pytest.mark.parametrize("levels", [1, 3])
def test_the_discrepancies_scale_entries_move_those_scales_and_nothing_else(
    levels, autoregressive, per_variable
):
    family = Family("matern", 2, levels, autoregressive, per_variable, rough=False, trend=True)
    vector = torch.tensor(family.start(np.ones(levels)))
    before = family.covariance(vector)
    vector[family.discrepancy_scale_entries] += np.log(2)
    after = family.covariance(vector)
    np.testing.assert_allclose(after.lengthscales[0], before.lengthscales[0])
    np.testing.assert_allclose(after.lengthscales[1:], 2 * before.lengthscales[1:])
    np.testing.assert_allclose(after.at(torch.zeros(1, 2)), before.at(torch.zeros(1, 2)))

"""Each acquisition against its formula in NumPy, or against Monte Carlo."""

from types import SimpleNamespace

import mpmath
import numpy as np
import pytest
import torch
from botorch.utils.multi_objective.hypervolume import Hypervolume
from scipy.stats import norm

from mfbo_cli.design.goals import Constraint, Goals, Objective
from mfbo_cli.design.space import Space, Variable
from mfbo_cli.design.trials import Evaluation, Trial
from mfbo_cli.optimization.acquisition.ascent import ascend
from mfbo_cli.optimization.acquisition.context import ProposalContext
from mfbo_cli.optimization.acquisition.functions import ACQUISITIONS, mean_weight
from mfbo_cli.optimization.acquisition.improvement import (
    log_expected_excess,
    over_front,
    over_scalarised,
)
from mfbo_cli.optimization.acquisition.incumbent import Incumbent
from mfbo_cli.optimization.history import History
from mfbo_cli.optimization.settings import Acquisition, Strategy
from mfbo_cli.optimization.surrogate.models import build_models
from mfbo_cli.optimization.surrogate.posterior import Prediction, StudyPosterior

COSTS = np.array([0.2, 1.0])
POINTS = torch.tensor(np.random.default_rng(1).random((40, 2)))
DESIGNS = np.random.default_rng(0).random((7, 2))
TARGET = np.sin(5 * DESIGNS[:4, 0]) * DESIGNS[:4, 1]
CHEAP = 3 * np.sin(5 * DESIGNS[:, 0]) * DESIGNS[:, 1] + DESIGNS[:, 0] + 10


def fitted(levels=("low", "high"), constraints=()):
    space = Space((Variable("a", 0, 1), Variable("b", 0, 1)))
    history = History(space, Goals((Objective("y"),), constraints))
    for level, values in (("low", CHEAP), ("high", TARGET)):
        for design, y in zip(space.from_unit(DESIGNS), values, strict=False):
            history.add(Evaluation(Trial(design, level, 1), {"y": y, "load": design["b"] ** 2}))
    return StudyPosterior(history, build_models(history, levels, Strategy(), False, {}))


@pytest.fixture(scope="module")
def two():
    return fitted()


@pytest.fixture(scope="module")
def one():
    return fitted(("high",))


def acquisition(study, name, **settings):
    acq = Acquisition(name, **{"incumbent": "observed"} | settings)
    incumbent = Incumbent(study, acq, POINTS, np.random.default_rng(0))
    costs, untried = torch.tensor(COSTS[-len(study.levels) :]), torch.ones(40, dtype=torch.bool)
    return ACQUISITIONS[name](ProposalContext(acq, study, incumbent, costs, POINTS, untried))


def scores(study, name, **settings):
    return acquisition(study, name, **settings).scores(POINTS).numpy()


def posterior(study, output=0):
    """From the BoTorch posterior, which the acquisitions do not use."""
    model = study.outputs[output]
    levels = range(len(study.levels))
    inputs = torch.stack([torch.nn.functional.pad(POINTS, (0, 1), value=m) for m in levels], dim=1)
    joint = model.gp.posterior(inputs).distribution
    matrix, std = joint.covariance_matrix.numpy(), joint.stddev.numpy()
    centre, spread = float(model.scaling.centre[-1]), float(model.scaling.spread[-1])
    correlation = np.abs(matrix[:, -1]) / (std * std[:, -1:])
    noise = model.gp.noise.numpy()
    return SimpleNamespace(
        mean=joint.mean.numpy(),
        std=std,
        correlation=correlation,
        information=correlation * std / np.sqrt(std**2 + noise),
        standardised=lambda value: (value - centre) / spread,
        best=(TARGET.max() - centre) / spread,
    )


def ei(mean, std, best):
    z = (mean - best) / std
    return std * (z * norm.cdf(z) + norm.pdf(z))


def assert_same(actual, expected, rtol=1e-4):
    assert expected.max() > 1e-3
    np.testing.assert_allclose(actual, expected, rtol=rtol, atol=1e-9)


def test_ei_logei_and_ucb_match_their_formulas(one):
    p = posterior(one)
    assert_same(scores(one, "ei"), ei(p.mean, p.std, p.best))
    assert_same(np.exp(scores(one, "logei")), ei(p.mean, p.std, p.best))
    assert_same(scores(one, "ucb", beta=3.0), p.mean + 3 * p.std)


def test_vf_ei_is_the_targets_ei_times_the_posterior_correlation_over_the_cost(two):
    p = posterior(two)
    expected = ei(p.mean, p.std, p.best)[:, 1:] * p.correlation / COSTS
    assert_same(scores(two, "vf_ei"), expected)
    assert_same(np.exp(scores(two, "vf_logei")), expected)


def test_printed_vf_ei_is_each_levels_ei_times_its_cost_and_pearson_correlation(two):
    p = posterior(two)
    expected = ei(p.mean, p.std, p.best) * COSTS * [np.corrcoef(CHEAP[:4], TARGET)[0, 1], 1]
    assert_same(scores(two, "vf_ei", form="printed"), expected)
    assert_same(np.exp(scores(two, "vf_logei", form="printed")), expected)


def test_both_forms_of_vf_ucb_match_their_formulas(two):
    p, means = posterior(two), two.outputs[0].means_over_space.numpy()
    low, high = np.abs(means.mean(axis=0)) / means.std(axis=0, ddof=1)
    w = np.clip(high / (high + low), 0.1, 0.9)
    assert_same(scores(two, "vf_ucb"), w * p.mean[:, 1:] + (1 - w) * p.std / COSTS)
    assert_same(scores(two, "vf_ucb", form="printed"), w * p.mean + (1 - w) * p.std * COSTS)


@pytest.mark.parametrize(
    ("low", "high", "weight"),
    [
        ((1, 3), (5, 7), 0.75),
        ((-1, -3), (5, 7), 0.75),
        ((-1, 1), (-1, 1), 0.5),
        ((-1, 1), (2, 4), 0.9),
    ],
)
def test_the_weights_of_vf_ucb_are_safe_for_zero_and_negative_means(low, high, weight):
    assert mean_weight(torch.tensor([low, high]).double().T) == pytest.approx(weight)


def test_entropy_search_matches_the_gibbon_bound(two):
    p, entropy = posterior(two), acquisition(two, "mf_mes")
    gamma = (entropy.maxima.numpy() - p.mean[:, 1:, None]) / p.std[:, 1:, None]
    r = norm.pdf(gamma) / norm.cdf(gamma)
    gain = -np.log1p(-(p.information[..., None] ** 2) * r * (gamma + r)).mean(axis=-1) / 2
    assert_same(entropy.scores(POINTS).exp(), gain / COSTS)
    draws = np.random.default_rng(0).normal(p.mean[:, 1], p.std[:, 1], (20_000, 40)).max(axis=1)
    np.testing.assert_allclose(
        entropy.maxima, np.quantile(draws, (np.arange(8) + 0.5) / 8), atol=0.05
    )


def test_the_value_of_information_matches_dense_integration(two):
    p = posterior(two)
    mean, std, information = p.mean[:, 1], p.std[:, 1], p.information[:, 0]
    z = norm.ppf((np.arange(20_000) + 0.5) / 20_000)[:, None]
    after = ei(mean + std * information * z, std * np.sqrt(1 - information**2), p.best)
    now = ei(mean, std, p.best)
    cheap = np.maximum(after - now.max(), 0).mean(axis=0) * information / COSTS[0]
    actual = np.exp(scores(two, "mf_voi"))
    assert_same(actual[:, 1], now)
    np.testing.assert_allclose(actual[:, 0], cheap, rtol=0.1, atol=0.03 * cheap.max())


def test_a_constraint_multiplies_ei_by_the_chance_of_meeting_it():
    study = fitted(("high",), (Constraint("load", min=0.001, max=0.5),))
    p, load = posterior(study), posterior(study, 1)
    low, high = (norm.cdf(load.standardised(x), load.mean, load.std) for x in (0.001, 0.5))
    feasible = (DESIGNS[:4, 1] ** 2 >= 0.001) & (DESIGNS[:4, 1] ** 2 <= 0.5)
    best = p.standardised(TARGET[feasible].max())
    assert_same(scores(study, "ei"), ei(p.mean, p.std, best) * (high - low))


@pytest.mark.parametrize("name", ["vf_ei", "vf_logei", "vf_ucb", "mf_mes"])
@pytest.mark.parametrize("mean", [-8.0, 2.0])
def test_at_equal_gain_the_cheaper_level_wins_even_if_the_gain_is_negative_or_a_logarithm(
    two, name, mean
):
    ones = torch.ones(1, 2, 1, dtype=torch.double)
    ((cheap, target),) = acquisition(two, name).value(Prediction(mean * ones, ones, ones, ones))
    assert cheap > target


@pytest.mark.parametrize("z", [-1e9, -1e5, -300.0, -100.0, -30.0, -5.0, -1.0, 0.0, 2.0, 40.0, 1e7])
def test_log_ei_and_its_slope_are_accurate_far_into_both_tails(z):
    mean = torch.tensor(z, dtype=torch.double, requires_grad=True)
    value = log_expected_excess(mean, torch.ones(()).double(), torch.zeros(()).double())
    with mpmath.workdps(80):
        excess = z * mpmath.ncdf(z) + mpmath.npdf(z)
        expected = float(mpmath.log(excess)), float(mpmath.ncdf(z) / excess)
    assert (value.item(), torch.autograd.grad(value, mean)[0].item()) == pytest.approx(expected)


@pytest.mark.parametrize("count", [2, 3])
def test_expected_hypervolume_improvement_matches_monte_carlo(count):
    rng, reference = np.random.default_rng(0), torch.zeros(count).double()
    front = torch.tensor(rng.dirichlet(np.ones(count), 5))
    mean, std = torch.full((count,), 0.4).double(), torch.linspace(0.1, 0.3, count).double()
    # A point of the box is gained if the front leaves it free and the result dominates it.
    cells = rng.uniform(0, 1.5, (400_000, count))
    free = ~(cells[:, None] <= front.numpy()).all(axis=2).any(axis=1)
    expected = 1.5**count * np.mean(free * norm.sf(cells, mean, std).prod(axis=1))
    improvement = over_front(front, reference)
    assert float(improvement(mean, std).exp()) == pytest.approx(expected, rel=0.02)
    volume = Hypervolume(reference).compute
    sure = volume(torch.cat([front, mean[None]])) - volume(front)
    assert float(improvement(mean, 1e-6 * std).exp()) == pytest.approx(sure, rel=1e-4)


def test_parego_matches_monte_carlo_of_the_augmented_chebyshev_function():
    def scalar(y):
        shortfall = np.array([0.3, 0.7]) * (1 - y)
        return -shortfall.max(axis=-1) - 0.05 * shortfall.sum(axis=-1)

    front, mean, std = (
        np.array([[0.2, 0.9], [0.8, 0.3]]),
        np.array([0.6, 0.7]),
        np.array([0.2, 0.1]),
    )
    draws = np.random.default_rng(0).normal(mean, std, (100_000, 2))
    expected = np.maximum(scalar(draws) - scalar(front).max(), 0).mean()
    arrays = front, np.array([[0.0, 0.0], [1.0, 1.0]]), np.array([0.3, 0.7])
    improvement = over_scalarised(*map(torch.tensor, arrays), seed=0)
    assert float(improvement(*map(torch.tensor, (mean, std))).exp()) == pytest.approx(
        expected, rel=0.05
    )


def test_as_a_botorch_acquisition_the_last_column_picks_the_level(two):
    function = acquisition(two, "vf_logei")
    inputs = torch.cat([POINTS[:2], torch.tensor([[0.0], [1.0]])], dim=1)[:, None]
    np.testing.assert_allclose(function(inputs), function.scores(POINTS[:2]).diagonal())


def test_the_ascent_reaches_the_top_of_a_narrow_ridge_on_a_face_of_the_cube():
    def ridge(x):
        return -100 * (x[..., 0] - x[..., 1]) ** 2 - (x[..., 0] - 0.7) ** 2 + x[..., 2]

    ends = ascend(ridge, np.random.default_rng(0).random((3, 3)), 20)
    np.testing.assert_allclose(ends, [[0.7, 0.7, 1.0]] * 3, atol=0.01)

import numpy as np
import pytest
from scipy.optimize import approx_fprime
from scipy.stats import qmc

from mfbo_cli.design.samplers import Sampler
from mfbo_cli.design.space import Space, Variable
from mfbo_cli.design.trials import Evaluation
from mfbo_cli.errors import RunError
from mfbo_cli.sensitivity import campaign as campaigns
from mfbo_cli.sensitivity.allocation import cost_of, grown_sizes, pilot_sizes
from mfbo_cli.sensitivity.anova_gp import AnovaGP, Products
from mfbo_cli.sensitivity.bases import basis_of
from mfbo_cli.sensitivity.campaign import Campaign
from mfbo_cli.sensitivity.hamiltonian import posterior_sample
from mfbo_cli.sensitivity.indices import sobol_indices

BASIS = basis_of(Variable("x", 0, 1))


def cube(dimension):
    return Space(tuple(Variable(f"x{axis}", 0, 1) for axis in range(dimension)))


def finished(dimension, levels, budget, seed=0):
    """`levels` gives each level's cost and function."""
    space, evaluations = cube(dimension), []
    campaign = Campaign(space, {name: cost for name, (cost, _) in levels.items()}, seed)
    while trials := campaign.next_round(budget):
        points = space.to_unit([trial.design for trial in trials])
        evaluations += [
            Evaluation(trial, {"y": levels[trial.level][1](point)})
            for trial, point in zip(trials, points, strict=True)
        ]
        campaign.observe(evaluations, ["y"])
    assert sum(e.trial.cost for e in evaluations) <= budget + 1e-9
    return campaign


def wavy(u):
    """Its terms have the variances 1/2, 1/3 and 0."""
    return np.sin(4 * np.pi * u[0]) + 2 * u[1]


def holds(campaign, first, total):
    found = campaign.analyses()[-1].indices
    errors = abs(np.array([found.S1 - first, found.ST - total]))
    return (errors <= [found.S1_conf, found.ST_conf]).all()


def test_the_closed_form_variances_are_those_that_sampling_finds():
    rng = np.random.default_rng(0)
    factors = [0.7 * rng.normal(size=(4, 20)) / BASIS.orders**2 for _ in range(3)]
    function = Products(factors, rng.normal(size=(4, 1)))
    points = Sampler("saltelli", 4096).draw(3, 0)
    sampled = sobol_indices(function([BASIS(x) for x in points.T]).reshape(-1, 5), 0)
    variance, alone, total = function.variances()
    assert (alone / variance)[:, 0] == pytest.approx(sampled.S1, abs=0.02)
    assert (total / variance)[:, 0] == pytest.approx(sampled.ST, abs=0.02)


def test_the_gradient_is_that_of_the_loss():
    rng = np.random.default_rng(0)
    features = [BASIS(x) for x in qmc.Sobol(2, rng=0).random(16).T]
    gp = AnovaGP(features, [BASIS.orders] * 2, rng.normal(size=(16, 2)), rng.normal(size=16))
    scores = rng.normal(size=9) / 2
    expected = approx_fprime(scores, lambda z: gp.loss(z)[0], 1e-7)
    assert gp.loss(scores)[1] == pytest.approx(expected, rel=1e-3, abs=1e-2)


def test_the_chain_has_the_moments_of_a_skewed_distribution():
    def log_gamma(z):  # exp(z) has a gamma distribution, whose mean and variance are 2.
        return float((np.exp(z) - 2 * z).sum()), np.exp(z) - 2

    drawn = np.exp(posterior_sample(log_gamma, 4, 1000, 5, np.random.default_rng(0)))
    assert (drawn.mean(), drawn.var()) == pytest.approx((2, 2), rel=0.15)


@pytest.mark.parametrize("budget", [5, 5.7, 8, 31.3, 1e9])
@pytest.mark.parametrize("cheap", [(), (0.9,), (0.001, 0.3), (0.2, 0.2, 0.5)])
def test_sizes_are_nested_and_within_the_budget(budget, cheap):
    costs = {str(place): cost for place, cost in enumerate([*cheap, 1.0])}
    pilot = pilot_sizes(costs, budget, 600)
    left = budget - cost_of(pilot, costs)
    for sizes in (pilot, grown_sizes(pilot, costs, dict.fromkeys(pilot, 0.1), left, 600)):
        assert list(sizes.values()) == sorted(sizes.values(), reverse=True)
        assert min(sizes.values()) >= 5 and cost_of(sizes, costs) <= budget + 1e-9


def test_sizes_go_as_the_root_of_unresolved_variance_over_cost():
    costs, unresolved = {"low": 0.1, "high": 1.0}, {"low": 0.1, "high": 0.01}
    sizes = grown_sizes({"low": 10, "high": 5}, costs, unresolved, 94, 600)
    assert sizes["low"] / sizes["high"] == pytest.approx(10, rel=0.05)


def test_a_cheap_level_teaches_what_the_target_cannot_afford():
    shares = [0.6, 0.4, 0]
    levels = {
        "misleading": (0.02, lambda u: u[2]),
        "informative": (0.05, lambda u: 7 - 3 * wavy(u) + u[1]),
        "target": (1, wavy),
    }
    alone, helped = finished(3, {"target": (1, wavy)}, 14), finished(3, levels, 14)
    assert holds(helped, shares, shares) and helped.widest < alone.widest / 2


def test_a_raised_budget_brings_in_a_level_that_did_not_fit():
    campaign = finished(2, {"cheap": (0.1, wavy), "target": (1, wavy)}, 5)
    assert campaign.sizes == {"cheap": 0, "target": 5}
    assert {trial.level for trial in campaign.next_round(40)} == {"cheap"}


def test_a_misleading_level_is_left_after_the_pilot():
    levels = {"cheap": (0.3, lambda u: wavy(u[::-1])), "target": (1, wavy)}
    campaign = finished(3, levels, 60)
    assert campaign.sizes["cheap"] < campaign.sizes["target"]
    assert holds(campaign, [0.6, 0.4, 0], [0.6, 0.4, 0])


def test_intervals_hold_whether_scatter_counts_or_not():
    noise = np.random.default_rng(0)
    campaign = finished(3, {"target": (1, lambda u: wavy(u) + noise.normal() / 6**0.5)}, 70)
    assert holds(campaign, [0.6, 0.4, 0], [0.6, 0.4, 0])
    assert holds(campaign, [1 / 2, 1 / 3, 0], [2 / 3, 1 / 2, 1 / 6])


def test_there_may_be_more_variables_than_evaluations():
    shares = np.eye(14)[4]
    assert holds(finished(14, {"target": (1, lambda u: u[4])}, 11), shares, shares)


def test_saltelli_takes_over_from_a_full_surrogate_and_reuses_its_designs(monkeypatch):
    monkeypatch.setattr(campaigns, "MAX_RESULTS", 20)
    campaign = finished(2, {"target": (1, lambda u: np.sin(400 * np.pi * u[0]) + 2 * u[1])}, 1024)
    analysis = campaign.analyses()[-1]
    assert analysis.method == "saltelli" and analysis.indices.designs == campaign.spent
    assert holds(campaign, [0.6, 0.4], [0.6, 0.4])


def test_a_target_that_never_works_does_not_use_up_the_budget():
    campaign, evaluations = Campaign(cube(2), {"target": 1}, 0), []
    while trials := campaign.next_round(500):
        evaluations += [Evaluation(trial, error="diverged") for trial in trials]
        campaign.observe(evaluations, ["y"])
    assert campaign.spent < 20
    with pytest.raises(RunError, match="Only 0 of"):
        campaign.analyses()

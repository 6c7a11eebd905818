"""Users' kernels and surrogates, against stock GPyTorch and BoTorch, and in whole runs."""

import json
from dataclasses import replace

import gpytorch
import numpy as np
import pytest
import torch
from botorch.models import SingleTaskGP, SingleTaskMultiFidelityGP
from botorch.posteriors.ensemble import EnsemblePosterior
from gpytorch import kernels
from scipy.optimize import approx_fprime

from mfbo_cli.design.goals import Constraint, Goals, Objective
from mfbo_cli.design.levels import Level, Levels
from mfbo_cli.errors import InputError
from mfbo_cli.optimization.model_settings import Kernel, Surrogate
from mfbo_cli.optimization.observations import Observations
from mfbo_cli.optimization.optimizer import Optimizer
from mfbo_cli.optimization.settings import Budget
from mfbo_cli.optimization.surrogate.covariance import Family
from mfbo_cli.optimization.surrogate.custom_kernel import CustomKernel
from mfbo_cli.optimization.surrogate.custom_surrogate import CustomSurrogate
from mfbo_cli.optimization.surrogate.fitting import negative_log_posterior
from mfbo_cli.optimization.surrogate.gp import LevelGP, contained
from mfbo_cli.optimization.surrogate.output_model import model_output
from mfbo_cli.plugins import Plugin

RNG = np.random.default_rng(0)
POINTS, NEW = torch.tensor(RNG.random((30, 2))), torch.tensor(RNG.random((5, 2)))
DATA = Observations(POINTS, torch.zeros(30).long(), (5 * POINTS[:, 0]).sin() + POINTS[:, 1])


def plugin(given, key, **arguments):
    return Plugin(given, arguments, key) if isinstance(given, str) else Plugin.of(given, key)


def with_parts(run, kernel=None, surrogate=None):
    """The study with a new optimiser that has these parts."""
    run.strategy = replace(
        run.strategy,
        kernel=Kernel(plugin=kernel and plugin(kernel, "kernel")),
        surrogate=Surrogate(plugin=surrogate and plugin(surrogate, "surrogate")),
    )
    run.optimizer = Optimizer(run.space, run.levels, run.goals, run.strategy)
    return run


def fitted_kernel(given, data=DATA, **arguments):
    custom = CustomKernel(plugin(given, "kernel", **arguments), data.points.shape[1])
    family = Family("matern", data.points.shape[1], rough=False, custom=custom)
    with contained():
        covariance = model_output(family, Surrogate(), data).gp.covariance
    return custom.hyperparameters(covariance.custom_values[0])


class Quadratics:
    """An ensemble of ridge regressions: no Gaussian process, and no BoTorch `Model` either."""

    uses_levels = True

    def fit(self, X, Y):
        features = self.features(X)
        precision = features.T @ features / 1e-2 + torch.eye(features.shape[1]) / 100
        mean = torch.linalg.solve(precision, features.T @ Y[:, 0] / 1e-2)
        weights = torch.distributions.MultivariateNormal(mean, precision_matrix=precision)
        self.weights = weights.sample((64,))

    def features(self, X):
        return torch.cat([X, X[:, :-1] ** 2, X[:, :1] ** 0], dim=1)

    def posterior(self, X):
        return EnsemblePosterior((self.weights @ self.features(X).T)[..., None])


class TargetOnly:
    def fit(self, X, Y):
        assert X.shape[1] == 2
        return SingleTaskGP(X, Y)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "make", [kernels.RQKernel, lambda: kernels.PolynomialKernel(2) + kernels.PeriodicKernel()]
)
def test_with_a_users_kernel_the_posterior_is_that_of_stock_gpytorch(make):
    custom = CustomKernel(Plugin.of(make()), 2)
    family = Family("matern", 2, priors=False, rough=False, custom=custom)
    vector = family.start(np.ones(1))
    vector[:2], vector[4:] = np.log([1.0, 0.1]), 0.3
    ours = LevelGP(family.covariance(torch.tensor(vector)), DATA).moments(NEW)

    kernel = make().double()
    for parameter in kernel.parameters():
        parameter.data.fill_(0.3)
    stock = SingleTaskGP(
        POINTS,
        DATA.values[:, None],
        torch.full((30, 1), 0.01, dtype=torch.double),
        covar_module=kernel,
        mean_module=gpytorch.means.ZeroMean(),
        outcome_transform=None,
    ).posterior(NEW)
    np.testing.assert_allclose(ours.mean, stock.mean.detach(), atol=1e-6)
    np.testing.assert_allclose(ours.variance, stock.variance.detach(), atol=1e-6)


def test_the_gradient_covers_a_kernels_hyperparameters_and_their_priors():
    kernel = kernels.RQKernel(lengthscale_prior=gpytorch.priors.GammaPrior(3.0, 6.0))
    family = Family("matern", 2, 2, custom=CustomKernel(Plugin.of(kernel), 2))
    data, vector = replace(DATA, levels=torch.arange(30) % 2), family.start(np.ones(2))
    expected = approx_fprime(vector, lambda v: negative_log_posterior(v, family, data)[0], 1e-6)
    gradient = negative_log_posterior(vector, family, data)[1]
    np.testing.assert_allclose(gradient, expected, rtol=1e-3, atol=1e-3)


def test_a_kernels_own_hyperparameter_is_fitted_and_the_users_object_left_alone():
    data = Observations(POINTS[:, :1], DATA.levels, (2 * np.pi * POINTS[:, 0] / 0.6).sin())
    kernel = kernels.PeriodicKernel()
    assert fitted_kernel(kernel, data)["period_length"] == pytest.approx([0.6], rel=0.01)
    assert kernel.raw_period_length.item() == 0
    assert kernel.raw_period_length.requires_grad


def test_held_values_priors_and_bounds_are_honoured():
    assert fitted_kernel("gpytorch.kernels.RQKernel", alpha=3)["alpha"] == pytest.approx([3])
    narrow = kernels.RBFKernel(lengthscale_prior=gpytorch.priors.NormalPrior(0.1, 1e-3))
    assert fitted_kernel(narrow)["lengthscale"] == pytest.approx([0.1], abs=2e-3)
    bound = gpytorch.constraints.Interval(0.05, 0.1, transform=None, initial_value=0.07)
    bounded = kernels.RBFKernel(lengthscale_constraint=bound)
    assert fitted_kernel(bounded)["lengthscale"] == pytest.approx([0.1])


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ({"kernel": "collections.OrderedDict"}, "not a GPyTorch kernel"),
        ({"kernel": kernels.RBFKernel(ard_num_dims=5)}, "fails on designs of 2 variables"),
        ({"kernel": kernels.CosineKernel}, "not positive semi-definite"),
        ({"kernel": kernels.RBFKernelGrad}, "several covariances"),
        ({"surrogate": "argparse.Namespace"}, "not a BoTorch model"),
        ({"surrogate": TargetOnly}, "uses_levels"),
        ({"surrogate": SingleTaskGP(POINTS, POINTS[:, :1])}, "cannot take new results"),
        ({"surrogate": lambda train_X: SingleTaskGP(train_X, train_X)}, "of one output"),
        ({"surrogate": Quadratics, "kernel": kernels.RQKernel}, "covar_module"),
    ],
)
@pytest.mark.filterwarnings("ignore")
def test_what_cannot_work_is_refused_before_anything_is_evaluated(study, parts, message):
    with pytest.raises(InputError, match=message):
        with_parts(study(), **parts)


@contained()
def test_conditioning_a_botorch_model_gives_what_botorch_itself_does():
    made = []

    def make(train_X, train_Y):
        made.append(SingleTaskGP(train_X, train_Y))
        return made[-1]

    surrogate = CustomSurrogate(Plugin.of(make), (0, 0), 1)
    ours = surrogate.fitted(DATA[:12]).extended(DATA[12:]).moments(NEW)
    inputs = surrogate.inputs(POINTS, DATA.levels)
    stock = made[0].condition_on_observations(inputs[12:], DATA.values[12:, None])
    expected = stock.posterior(surrogate.inputs(NEW, DATA.levels[:5]))
    np.testing.assert_allclose(ours.mean, expected.mean, atol=1e-6)
    np.testing.assert_allclose(ours.variance, expected.variance, atol=1e-6)


@pytest.mark.parametrize(
    "parts",
    [
        {"kernel": "gpytorch.kernels.RQKernel"},
        pytest.param({"surrogate": "botorch.models.SingleTaskGP"}, marks=pytest.mark.slow),
        {"surrogate": Quadratics()},
        pytest.param({"surrogate": SingleTaskMultiFidelityGP}, marks=pytest.mark.slow),
    ],
    ids=["kernel", "stock", "ensemble", "multi-fidelity"],
)
def test_a_users_part_finds_the_optimum_with_pending_trials_and_resumes_exactly(study, parts):
    run = with_parts(study(budget=Budget(6, 3)), **parts).start()
    first = run.optimizer.ask()
    second = run.optimizer.ask([first])
    assert second.design != pytest.approx(first.design, abs=1e-3)
    run.tell(first)
    resumed = with_parts(study(budget=run.budget), **parts)
    resumed.optimizer.restore(json.loads(json.dumps(run.optimizer.state())))
    resumed.tell(*run.trials())
    assert resumed.optimizer.ask([second]) == run.optimizer.ask([second])

    assert run.tell(second).finish().best.outputs["y"] > -0.03
    described = json.loads(json.dumps(run.optimizer.diagnostics(), allow_nan=False))["outputs"]
    assert described["y"]["leave_one_out"]["low"]["r2"] > 0.5
    assert not [note for note in run.optimizer.notes if "stood in" in note]


@pytest.mark.parametrize("parts", [{"kernel": kernels.RQKernel()}, {"surrogate": Quadratics}])
def test_a_users_part_serves_several_objectives_a_constraint_and_three_levels(study, parts):
    def outputs(design, level):
        a, b = design["a"], design["b"]
        return {"y": a + (level != "high") * 0.1 * b, "z": 1 - a**2 - b, "load": a + b}

    goals = Goals((Objective("y"), Objective("z")), (Constraint("load", max=0.8),))
    levels = Levels([Level("low", 0.2), Level("medium", 0.4), Level("high", 1)])
    run = with_parts(study(outputs, budget=Budget(8, 2), goals=goals, levels=levels), **parts).run()
    proposed = run.trials("optimize", "high")[0].design
    assert proposed["b"] < 0.1
    assert proposed["a"] < 0.85


@pytest.mark.slow
@pytest.mark.parametrize("name", ["MultiTaskGP", "MixedSingleTaskGP"])
@contained()
def test_botorchs_other_models_are_told_which_column_is_the_level(name):
    levels = torch.arange(30) % 3
    surrogate = CustomSurrogate(Plugin(f"botorch.models.{name}"), (0, 0), 3)
    gp = surrogate.fitted(Observations(POINTS, levels, DATA.values * (1 + levels) / 3))
    expected = ((5 * NEW[:, :1]).sin() + NEW[:, 1:]) * torch.arange(1, 4) / 3
    np.testing.assert_allclose(gp.moments(NEW).mean, expected, atol=0.3)


@contained()
def test_a_kernel_beside_a_botorch_model_becomes_its_kernel_of_the_variables():
    linear = Kernel(plugin=Plugin.of(kernels.LinearKernel))
    surrogate = CustomSurrogate(Plugin.of(SingleTaskMultiFidelityGP), (0, 0), 2, linear)
    gp = surrogate.fitted(replace(DATA, levels=torch.arange(30) % 2))
    line = torch.stack([NEW[0], NEW[:2].mean(0), NEW[1]])
    first, middle, last = gp.moments(line).mean[:, -1].tolist()
    assert first != pytest.approx(last, abs=0.01)
    assert middle == pytest.approx((first + last) / 2)


def test_a_model_without_levels_serves_a_search_of_the_target_alone(study):
    run = with_parts(study(acq="logei", budget=Budget(6, 5)), surrogate=TargetOnly).run()
    assert run.best.outputs["y"] > -0.03
    assert not [note for note in run.optimizer.notes if "stood in" in note]


def test_a_model_that_breaks_down_is_replaced_and_the_user_told(study):
    class Brittle(Quadratics):
        def fit(self, X, Y):
            if len(X) > 12:
                raise MemoryError("too many rows")
            super().fit(X, Y)

    run = with_parts(study(budget=Budget(6, 2)), surrogate=Brittle).run()
    assert run.spent > 7
    assert any("Brittle" in note and "too many rows" in note for note in run.optimizer.notes)

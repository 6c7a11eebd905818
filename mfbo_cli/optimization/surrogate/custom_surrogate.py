"""A user's surrogate, or one of BoTorch's models, behind the interface of the built-in one."""

import copy
import inspect
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import torch
from botorch.fit import fit_gpytorch_mll
from botorch.posteriors import GPyTorchPosterior
from gpytorch.mlls import ExactMarginalLogLikelihood, VariationalELBO
from gpytorch.models import ApproximateGP, ExactGP
from torch import Tensor

from mfbo_cli.errors import InputError
from mfbo_cli.optimization.model_settings import Kernel
from mfbo_cli.optimization.observations import Observations
from mfbo_cli.optimization.surrogate.covariance import KERNELS, one_hot
from mfbo_cli.optimization.surrogate.custom_kernel import made_kernel
from mfbo_cli.optimization.surrogate.fitting import MAX_ITERATIONS
from mfbo_cli.optimization.surrogate.gp import MIN_VARIANCE, LevelModel, Moments, cholesky
from mfbo_cli.optimization.surrogate.output_model import OutputModel
from mfbo_cli.plugins import Plugin, is_maker

FOLDS = 5
SAMPLES = 256
MIN_NOISE = 1e-8


@dataclass(frozen=True)
class CustomSurrogate:
    """Makes and fits the user's model. `choices` has each axis's number of choices, or 0."""

    plugin: Plugin
    choices: tuple[int, ...]
    levels: int
    kernel: Kernel = field(default_factory=Kernel)

    @cached_property
    def uses_levels(self) -> bool:
        """As declared. A BoTorch model that declares nothing takes the level as an input."""
        given = self.plugin.load()
        given = given.func if isinstance(given, partial) else given
        return bool(getattr(given, "uses_levels", not hasattr(given, "fit")))

    @cached_property
    def _takes(self) -> set[str]:
        """The names of its constructor's arguments."""
        given = self.plugin.load()
        return set(inspect.signature(given).parameters) if is_maker(given) else set()

    def inputs(self, points: Tensor, levels: Tensor) -> Tensor:
        """The ordered variables, then the choices one-hot, then the level if the model takes it."""
        columns = one_hot(points, self.choices)
        if not self.uses_levels:
            return columns
        top = self.levels - 1
        level = levels.double()
        if "task_feature" not in self._takes:
            level = 1 - (top - level) / max(top, 1)
        return torch.cat([columns, level[:, None]], dim=1)

    def fitted(self, data: Observations) -> "CustomGP":
        """The same data always give the same model, so a resumed run needs nothing stored."""
        X, Y = self.inputs(data.points, data.levels), data.values[:, None].clone()
        with torch.random.fork_rng(devices=[]), torch.enable_grad():
            torch.manual_seed(0)
            model = self._fit(X, Y, None if data.errors is None else data.variances[:, None])
        if isinstance(model, torch.nn.Module):
            model.eval().requires_grad_(False)
        levels = torch.arange(self.levels)
        noise = _noise(model, self.inputs(data.points[:1].expand(self.levels, -1), levels))
        gp = CustomGP(lambda u, at: _gaussian(model, self.inputs(u, at)), noise, data, len(data))
        if not all(part.isfinite().all() for part in gp.moments(data.points[:4])):
            raise FloatingPointError("its predictions are not finite")
        return gp

    def check(self) -> None:
        """Refuse a model that cannot be fitted to a few made-up results, or be climbed."""
        name = self.plugin.name
        if self.levels > 1 and not self.uses_levels:
            raise InputError(
                f"surrogate: {name} does not declare `uses_levels = True`, so it cannot model "
                "the cheap levels. Declare that, or use the target level alone, as with acq=logei."
            )
        has_room = "covar_module" in self._takes - self.plugin.arguments.keys()
        if self.kernel != Kernel() and not has_room:
            raise InputError(
                f"kernel={self.kernel.label} cannot be given to {name}, which takes no "
                "`covar_module` or has one already. Leave `kernel` out."
            )
        random = torch.Generator().manual_seed(0)
        points = torch.rand(6 * self.levels, len(self.choices), generator=random).double()
        values = (3 * points.mean(dim=1)).cos()
        levels = torch.arange(len(points)) % self.levels
        try:
            gp = self.fitted(Observations(points, levels, (values - values.mean()) / values.std()))
            with torch.enable_grad():
                gp.moments(points.requires_grad_())
        except InputError:
            raise
        except Exception as error:
            raise InputError(
                f"surrogate: {name} failed on a small trial problem ({reason(error)}). It must be "
                "a BoTorch model of one output, or a class whose fit(X, Y) returns one."
            ) from error

    def _fit(self, X: Tensor, Y: Tensor, variances: Tensor | None) -> Any:
        last = X.shape[1] - 1
        made = self.plugin.create(
            train_X=X,
            train_Y=Y,
            **({} if variances is None else {"train_Yvar": variances + MIN_NOISE}),
            data_fidelities=[last],
            task_feature=last,
            all_tasks=list(range(self.levels)),
            cat_dims=list(range(self.choices.count(0), last + 1)),
            **self._kernel_arguments(X.shape[1]),
        )
        is_given = made is self.plugin.given
        if hasattr(made, "fit"):
            # Each output, level set and fit needs a model of its own.
            made = copy.deepcopy(made) if is_given else made
            model = made.fit(X, Y)
            return made if model is None else model
        if is_given:
            raise InputError(
                f"surrogate: this {self.plugin.name} has no fit(X, Y), so it cannot take new "
                "results. Give its class, or a function of train_X and train_Y that makes it."
            )
        if isinstance(made, ExactGP):
            # Without noise, BoTorch's own limits let a fit creep on for thousands of steps.
            fit_gpytorch_mll(
                ExactMarginalLogLikelihood(made.likelihood, made),
                optimizer_kwargs={"options": {"maxiter": MAX_ITERATIONS}},
                warning_handler=lambda _: True,
            )
        elif isinstance(getattr(made, "model", None), ApproximateGP):
            fit_gpytorch_mll(VariationalELBO(made.likelihood, made.model, num_data=len(X)))
        elif not hasattr(made, "posterior"):
            raise InputError(
                f"surrogate: {self.plugin.name} is not a BoTorch model and has no fit(X, Y). "
                "Name one such as botorch.models.SingleTaskGP, or see docs/surrogates.md."
            )
        return made

    def _kernel_arguments(self, columns: int) -> dict[str, Any]:
        if self.kernel == Kernel():
            return {}
        # These models have a kernel of their own for the level.
        columns -= bool(self._takes & {"data_fidelities", "task_feature"})
        kernel = made_kernel(self.kernel.plugin or Plugin.of(KERNELS[self.kernel.name]), columns)
        if kernel.active_dims is None:
            kernel.active_dims = torch.arange(columns)
        return {"covar_module": kernel, "linear_truncated": False}


def reason(error: Exception) -> str:
    return f"{type(error).__name__}: {' '.join(str(error).split()).rstrip('.')}"


def _gaussian(model: Any, X: Tensor) -> tuple[Tensor, Tensor]:
    """The joint mean (q,) and covariance (q, q) of the model's posterior, whatever its kind."""
    posterior, count = model.posterior(X), len(X)
    if isinstance(posterior, GPyTorchPosterior) and posterior.mean.shape == (count, 1):
        return posterior.mean[:, 0].double(), posterior.distribution.covariance_matrix.double()
    draws = getattr(posterior, "values", None)  # an ensemble's members
    if draws is None:
        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(0)
            draws = posterior.rsample(torch.Size([SAMPLES]))
    if draws.shape[-2:] != (count, 1):
        raise ValueError(f"its posterior at {count} designs has shape {tuple(draws.shape[-2:])}")
    draws = draws.reshape(-1, count).double()
    mean = draws.mean(dim=0)
    return mean, (draws - mean).T @ (draws - mean) / max(len(draws) - 1, 1)


def _noise(model: Any, X: Tensor) -> Tensor:
    """The variance of an observation at each row of X. Not every model has a notion of it."""
    try:
        noisy, plain = (model.posterior(X, observation_noise=flag) for flag in (True, False))
        noise = (noisy.variance - plain.variance).reshape(-1, len(X)).mean(dim=0)
    except (AttributeError, NotImplementedError, TypeError):
        noise = torch.zeros(len(X))
    return noise.detach().double().clamp_min(MIN_NOISE)


class CustomGP(LevelModel):
    """A model that was fitted to the first `seen` rows of `data`, conditioned on the others.

    It asks the model only for joint posteriors, so any model can allow for pending trials.
    """

    def __init__(
        self,
        fitted: Callable[[Tensor, Tensor], tuple[Tensor, Tensor]],
        noise: Tensor,
        data: Observations,
        seen: int,
    ) -> None:
        super().__init__()
        self._fitted, self._noise, self._seen = fitted, noise, seen
        self.data = data

    @property
    def noise(self) -> Tensor:
        return self._noise

    def extended(self, new: Observations) -> "CustomGP":
        return CustomGP(self._fitted, self._noise, self.data + new, self._seen)

    def joint(self, points: Tensor, levels: Tensor) -> tuple[Tensor, Tensor]:
        new = self.data[self._seen :]
        count = len(new)
        mean, matrix = self._fitted(
            torch.cat([new.points, points]), torch.cat([new.levels, levels])
        )
        # Trees and the like have no gradient. A zero one leaves the search to its sample.
        mean = mean + 0 * points.sum()
        if not count:
            return mean, matrix
        noise = self._noise[new.levels] + new.variances
        factor = cholesky(matrix[:count, :count].detach() + noise.diag())
        right = torch.cat([matrix[:count, count:], (new.values - mean[:count])[:, None]], dim=1)
        solved = torch.linalg.solve_triangular(factor, right, upper=False)
        cross, surprise = solved[:, :-1], solved[:, -1]
        return mean[count:] + surprise @ cross, matrix[count:, count:] - cross.T @ cross

    def moments(self, points: Tensor) -> Moments:
        count = len(self._noise)
        levels = torch.arange(count).expand(len(points), -1)
        mean, matrix = self.in_batches(points[:, None].expand(-1, count, -1), levels)
        return Moments(mean, matrix.diagonal(dim1=1, dim2=2).clamp_min(MIN_VARIANCE), matrix[:, -1])


class CustomOutputModel(OutputModel):
    """The user's model in place of the built-in one, on the same rows and the same scale.

    The built-in one still says when to refit, and whether the cheap levels are of use.
    """

    def __init__(self, builtin: OutputModel, surrogate: CustomSurrogate) -> None:
        fitted = builtin.fitted
        if fitted.custom is None:
            fitted = replace(fitted, custom=surrogate.fitted(fitted.gp.data))
        super().__init__(fitted, builtin.given, builtin.ignored)
        self._surrogate = surrogate
        self.gp = fitted.custom.extended(self.newer)  # type: ignore[union-attr, assignment]

    @property
    def lengthscales(self) -> None:
        return None

    @property
    def resolution(self) -> float:
        return float(self.gp.noise[-1].sqrt())

    @cached_property
    def held_out(self) -> tuple[Tensor, Tensor]:
        """By cross-validation, since a refit for every row would take too long."""
        data = self.gp.data
        folds = data.levels.argsort(stable=True).argsort() % FOLDS
        mean, variance = torch.zeros_like(data.values), torch.ones_like(data.values)
        for fold in folds.unique() if len(data) > 2 else ():
            rows = folds == fold
            try:
                gp = self._surrogate.fitted(data[~rows])
            except Exception:  # It counts as knowing nothing about these rows.
                continue
            moments, levels = gp.moments(data.points[rows]), data.levels[rows]
            own = torch.arange(len(levels)), levels
            mean[rows], variance[rows] = moments.mean[own], moments.variance[own] + gp.noise[levels]
        return mean, variance

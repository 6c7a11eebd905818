"""The settings of the kernel and of the surrogate."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal, Protocol

from mfbo_cli.checked import check_fields
from mfbo_cli.errors import InputError
from mfbo_cli.plugins import Plugin

if TYPE_CHECKING:
    from botorch.models.model import Model
    from torch import Tensor

KernelName = Literal["matern", "rbf"]


class SurrogateModel(Protocol):
    """A user's own surrogate. Each output gets one, so it serves constraints and fronts too.

    A BoTorch model needs no such class. Name its own, or a function that makes it from `train_X`
    and `train_Y`. It is also given those of `data_fidelities`, `task_feature`, `all_tasks` and
    `cat_dims` that it takes, stated errors as `train_Yvar`, and any `kernel` but the default as
    `covar_module`. An exact GP is fitted by its marginal likelihood, and a variational one by its
    evidence lower bound.

    Only the joint mean and covariance of `posterior(X)` are used. Those of an ensemble come from
    its members, and those of any other posterior from 256 draws. Without gradients, the search only
    samples the model. Its diagnostics come from five-fold cross-validation.

    The model is refused if it fails on a few made-up results. If a later fit fails, the built-in
    model stands in and the run says so. That one also decides when to refit, and whether to fall
    back to the target level. PyTorch's seed is fixed during a fit, so a resumed run repeats.
    """

    uses_levels: bool = False
    """Whether it is given the results of every level, and not just those of the target."""

    def fit(self, X: "Tensor", Y: "Tensor") -> "Model | None":
        """A BoTorch model of standardised results Y (n, 1), or None if this object is the model.

        X (n, d) holds the ordered variables, scaled to 0 to 1, then a column of 0 or 1 for each
        choice. With `uses_levels`, a last column runs from 0 at the cheapest to 1 at the target; a
        model that takes `task_feature` gets the level's index there. Y is standardised per level,
        and for an objective more is better.
        """


@dataclass(frozen=True)
class Kernel:
    """The covariance function of the Gaussian process."""

    name: KernelName = "matern"
    """Matérn 5/2, or the squared exponential."""
    plugin: Plugin | None = None
    """Any GPyTorch kernel. It sees the ordered variables, scaled to 0 to 1, in the study's order,
    and is multiplied by the built-in kernel of the choices; if all are choices it sees them
    one-hot. A class is given `ard_num_dims`, unless you set that or `active_dims`. Its
    hyperparameters are fitted once for each level, under its own priors and constraints. One
    without a prior gets a wide normal one, and one given as an argument or without `requires_grad`
    is held. A kernel that fails, has no gradient or is not positive semi-definite on 24 random
    designs is refused."""

    def __post_init__(self) -> None:
        check_fields(self, "kernel")

    @property
    def label(self) -> str:
        return self.plugin.name if self.plugin else self.name


@dataclass(frozen=True)
class Surrogate:
    """The Gaussian process and its fit. With one level, every model is the same plain GP."""

    name: Literal["auto", "autoregressive", "multitask"] = "auto"
    """`auto` is the autoregressive model with `warp`, `outliers` and `trend`."""
    priors: bool = True
    """Without them the fit is by maximum likelihood, and each level is standardised alone."""
    lengthscales: Literal["per_variable", "shared"] = "per_variable"
    """One for each variable, or one for all."""
    roughness: bool = True
    """Adds a term for variation too fine to resolve, which levels can share."""
    refit: Literal["scheduled", "every_step"] = "scheduled"
    """`scheduled` starts from the last fit, and only as the data grow. `every_step` fits anew for
    each proposal."""
    fit_points: int = 400
    """The most results to which hyperparameters are fitted."""
    max_points: int = 5000
    """The most results on which an output's predictions rest."""
    warp: bool | None = None
    """Allows a logarithmic scale, for outputs that span orders of magnitude."""
    outliers: bool | None = None
    """Leaves out results that lie far from the rest."""
    trend: bool | None = None
    """Adds a slope to the difference between levels. Left as None, these three are on for `auto`
    alone."""
    plugin: Plugin | None = None
    """A BoTorch model or a `SurrogateModel`, in place of the Gaussian process."""
    composite: bool | Literal["auto"] = "auto"
    """Whether a derived objective or constraint is modelled through the outputs that it reads.
    `auto` does so unless the plain model predicts clearly better, or results are noisy, or a part
    is your own. Runs stored before the key existed have `false`."""

    def uses(self, feature: Literal["warp", "outliers", "trend"]) -> bool:
        chosen = getattr(self, feature)
        return self.name == "auto" and self.priors if chosen is None else chosen

    def __post_init__(self) -> None:
        check_fields(self, "surrogate")
        if self.composite is True and self.plugin is not None:
            raise InputError(
                f"surrogate.composite=true needs the built-in model, and not {self.plugin.name}."
            )
        for key in ("fit_points", "max_points"):
            if not 20 <= (value := getattr(self, key)) <= 10_000:
                raise InputError(f"surrogate.{key} must be from 20 to 10000, not {value:g}.")

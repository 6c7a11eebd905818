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
    """A user's own surrogate. A BoTorch model's class can be named as it is, and needs no such one.

    With `uses_levels`, it is given the results of every level. Without, those of the target.
    """

    uses_levels: bool = False

    def fit(self, X: "Tensor", Y: "Tensor") -> "Model | None":
        """A BoTorch model of standardised results Y (n, 1), or None if this object is the model.

        X (n, d) holds the ordered variables, scaled to 0 to 1, then a column of 0 or 1 for each
        choice. With `uses_levels`, a last column runs from 0 at the cheapest to 1 at the target.
        """


@dataclass(frozen=True)
class Kernel:
    """A built-in kernel by `name`, or any GPyTorch kernel as `plugin`."""

    name: KernelName = "matern"
    plugin: Plugin | None = None

    def __post_init__(self) -> None:
        check_fields(self, "kernel")

    @property
    def label(self) -> str:
        return self.plugin.name if self.plugin else self.name


@dataclass(frozen=True)
class Surrogate:
    """The Gaussian process and how it is fitted.

    `auto` is the autoregressive model; with one level, every model is the same plain GP. Without
    `priors` the fit is by maximum likelihood. `roughness` adds a term for variation too fine to
    resolve. `refit: every_step` fits anew for each proposal, where `scheduled` starts from the last
    fit and only as the data grow. Hyperparameters are fitted to at most `fit_points` evaluations,
    and predictions rest on at most `max_points`. A `plugin` is a BoTorch model or a
    `SurrogateModel` that takes the place of the Gaussian process.

    `warp` allows a logarithmic scale, `outliers` leaves out results that lie far from the rest, and
    `trend` adds a slope to the difference between levels. Left as None, only `auto` has them.
    """

    name: Literal["auto", "autoregressive", "multitask"] = "auto"
    priors: bool = True
    lengthscales: Literal["per_variable", "shared"] = "per_variable"
    roughness: bool = True
    refit: Literal["scheduled", "every_step"] = "scheduled"
    fit_points: int = 400
    max_points: int = 5000
    warp: bool | None = None
    outliers: bool | None = None
    trend: bool | None = None
    plugin: Plugin | None = None

    def uses(self, feature: Literal["warp", "outliers", "trend"]) -> bool:
        chosen = getattr(self, feature)
        return self.name == "auto" and self.priors if chosen is None else chosen

    def __post_init__(self) -> None:
        check_fields(self, "surrogate")
        for key in ("fit_points", "max_points"):
            if not 20 <= (value := getattr(self, key)) <= 10_000:
                raise InputError(f"surrogate.{key} must be from 20 to 10000, not {value:g}.")

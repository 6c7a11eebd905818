"""The settings of the kernel and of the surrogate."""

from dataclasses import dataclass
from typing import Literal

from mfbo_cli.errors import InputError

KernelName = Literal["matern", "rbf"]


@dataclass(frozen=True)
class Kernel:
    name: KernelName = "matern"


@dataclass(frozen=True)
class Surrogate:
    """The Gaussian process and how it is fitted.

    `auto` is the autoregressive model; with one level, every model is the same plain GP. Without
    `priors` the fit is by maximum likelihood. `roughness` adds a term for variation too fine to
    resolve. `refit: every_step` fits anew for each proposal, where `scheduled` starts from the last
    fit and only as the data grow. Hyperparameters are fitted to at most `fit_points` evaluations,
    and predictions rest on at most `max_points`.
    """

    name: Literal["auto", "autoregressive", "multitask"] = "auto"
    priors: bool = True
    lengthscales: Literal["per_variable", "shared"] = "per_variable"
    roughness: bool = True
    refit: Literal["scheduled", "every_step"] = "scheduled"
    fit_points: int = 400
    max_points: int = 5000

    def __post_init__(self) -> None:
        for key in ("fit_points", "max_points"):
            if not 20 <= (value := getattr(self, key)) <= 10_000:
                raise InputError(f"surrogate.{key} must be from 20 to 10000, not {value:g}.")

"""A user's GPyTorch kernel, whose own hyperparameters are fitted along with the model's."""

import copy
from collections.abc import Iterator
from typing import Any

import gpytorch
import torch
from torch import Tensor, nn

from mfbo_cli.errors import InputError
from mfbo_cli.plugins import Plugin

RAW_RANGE = 30.0
"""How far a raw hyperparameter may move from where it starts."""


class CustomKernel:
    """The kernel as a function of a vector that holds its raw hyperparameters, less frozen ones.

    It takes points with `dimension` columns. One that cannot serve as a covariance is refused.
    """

    def __init__(self, plugin: Plugin, dimension: int) -> None:
        # Some kernels start at random, and a resumed run must find the same one.
        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(0)
            self._kernel = made_kernel(plugin, dimension)
            if fault := _fault(self._kernel, dimension):
                raise InputError(f"kernel: {plugin.name} cannot be used, as {fault}")
        self._free = {k: p for k, p in self._kernel.named_parameters() if p.requires_grad}
        self._caller = _Caller(self._kernel.requires_grad_(False))

    def entries(self) -> Iterator[tuple[float, float, float, bool]]:
        """For each entry of the vector: its start, its bounds, and whether it has its own prior."""
        with_prior = {
            id(getattr(module, f"raw_{name.rpartition('.')[2].removesuffix('_prior')}", None))
            for name, module, *_ in self._kernel.named_priors()
        }
        for name, value in self._free.items():
            low, high = value - RAW_RANGE, value + RAW_RANGE
            constraint = self._kernel.constraint_for_parameter_name(name)
            if constraint is not None and not constraint.enforced:
                low, high = (
                    low.maximum(constraint.lower_bound),
                    high.minimum(constraint.upper_bound),
                )
            columns = (x.flatten().tolist() for x in (value.clamp(low, high), low, high))
            for start, lowest, highest in zip(*columns, strict=True):
                yield start, lowest, highest, id(value) in with_prior

    def between(self, vector: Tensor, u: Tensor, v: Tensor) -> Tensor:
        return self._with(vector, lambda kernel: kernel(u, v).to_dense())

    def variances(self, vector: Tensor, u: Tensor) -> Tensor:
        return self._with(vector, lambda kernel: kernel(u, u, diag=True))

    def log_prior(self, vector: Tensor) -> Tensor | float:
        def total(kernel: gpytorch.kernels.Kernel) -> Tensor | float:
            priors = kernel.named_priors()
            return sum(prior.log_prob(value(module)).sum() for _, module, prior, value, _ in priors)

        return self._with(vector, total)

    def hyperparameters(self, vector: Tensor) -> dict[str, list[float]]:
        """All of them by name, frozen ones too, as the kernel uses them."""

        def values(kernel: gpytorch.kernels.Kernel) -> dict[str, list[float]]:
            return {
                name.replace("raw_", ""): (limit.transform(raw) if limit else raw)
                .flatten()
                .tolist()
                for name, raw, limit in kernel.named_parameters_and_constraints()
            }

        return self._with(vector, values)

    def _with(self, vector: Tensor, function: Any) -> Any:
        parts = vector.split([value.numel() for value in self._free.values()]) if self._free else ()
        values = {
            f"kernel.{name}": part.view_as(value)
            for (name, value), part in zip(self._free.items(), parts, strict=True)
        }
        return torch.func.functional_call(self._caller, values, function)


class _Caller(nn.Module):
    """GPyTorch evaluates lazily, so all the work must be done while the values are swapped in."""

    def __init__(self, kernel: gpytorch.kernels.Kernel) -> None:
        super().__init__()
        self.kernel = kernel

    def forward(self, function: Any) -> Any:
        with gpytorch.settings.lazily_evaluate_kernels(False):
            return function(self.kernel)


def made_kernel(plugin: Plugin, dimension: int) -> gpytorch.kernels.Kernel:
    """A fresh copy, in double precision."""
    offer = {} if "active_dims" in plugin.arguments else {"ard_num_dims": dimension}
    made = plugin.create(**offer)
    if not isinstance(made, gpytorch.kernels.Kernel):
        raise InputError(
            f"kernel: {plugin.name} is not a GPyTorch kernel. Name a subclass of "
            "gpytorch.kernels.Kernel, such as gpytorch.kernels.RQKernel."
        )
    kernel = copy.deepcopy(made).double()
    # GPyTorch's constructors ignore an argument such as `alpha: 2`. Here it holds that value.
    for name, value in plugin.arguments.items():
        if isinstance(raw := getattr(kernel, f"raw_{name}", None), nn.Parameter):
            try:
                setattr(kernel, name, torch.as_tensor(value, dtype=torch.double))
            except (RuntimeError, TypeError, ValueError) as error:
                raise InputError(
                    f"kernel.{name} cannot be {value!r}. Give {plugin.name} a value within its "
                    "range, or leave it out to have it fitted."
                ) from error
            raw.requires_grad_(False)
    return kernel


def _fault(kernel: gpytorch.kernels.Kernel, dimension: int) -> str | None:
    """What is wrong with the kernel on some points of the unit cube, if anything."""
    count = 24
    points = torch.rand(count, dimension, dtype=torch.double, requires_grad=True)
    try:
        with torch.enable_grad():
            matrix = kernel(points, points).to_dense()
            if matrix.shape != (count, count):
                return "it gives several covariances for a pair of designs. Use a plain kernel."
            kernel(points, points, diag=True).view(count)
            torch.autograd.grad(kernel(points[:2], points[2:].detach()).to_dense().sum(), points)
    except Exception as error:
        return (
            f"it fails on designs of {dimension} variables, or has no gradient by them "
            f"({type(error).__name__}: {' '.join(str(error).split())}). Check its arguments."
        )
    matrix = matrix.detach()
    slack = 1e-6 * float(matrix.abs().max())
    if not (slack > 0 and matrix.isfinite().all()):
        return "its values in the unit cube are zero or not finite. Check its arguments."
    if (matrix - matrix.T).abs().max() > slack or torch.linalg.eigvalsh(matrix)[0] < -slack:
        return f"it is not positive semi-definite in {dimension} variables. Use another kernel."
    return None

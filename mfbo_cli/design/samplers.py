"""Designs of experiments in the unit cube."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from mfbo_cli.design.space import Array
from mfbo_cli.errors import InputError

MAX_DESIGNS = 2_000_000
SamplerName = Literal["saltelli", "sobol", "lhs", "random", "grid"]


@dataclass(frozen=True)
class Sampler:
    """`n` counts base points for `saltelli`, points per axis for `grid`, and designs otherwise."""

    name: SamplerName = "saltelli"
    n: int = 16

    def __post_init__(self) -> None:
        if self.n < 1:
            raise InputError(f"sampler.n must be at least 1, not {self.n}.")

    def size(self, dimension: int) -> int:
        """The number of designs."""
        if self.name == "saltelli":
            return self.n * (dimension + 2)
        return self.n**dimension if self.name == "grid" else self.n

    def check_size(self, dimension: int) -> None:
        if self.size(dimension) > MAX_DESIGNS:
            raise InputError(
                f"sampler.n={self.n} gives more than the limit of {MAX_DESIGNS:,} designs "
                f"with sampler={self.name} and {dimension} variables. Lower it."
            )

    def draw(self, dimension: int, seed: int) -> Array:
        """Points of shape (size, dimension)."""
        self.check_size(dimension)
        with warnings.catch_warnings():
            # SciPy warns of any n that is not a power of two; the intervals show what that costs.
            warnings.simplefilter("ignore", UserWarning)
            return _SAMPLERS[self.name](self.n, dimension, np.random.default_rng(seed))


def unit_problem(dimension: int) -> dict[str, object]:
    """The unit cube as SALib describes a problem."""
    names = [f"u{axis}" for axis in range(dimension)]
    return {"num_vars": dimension, "names": names, "bounds": [[0.0, 1.0]] * dimension}


def _saltelli(n: int, dimension: int, rng: np.random.Generator) -> Array:
    """Blocks of A, AB(1) … AB(D), B. A larger n keeps the earlier blocks."""
    from SALib.sample import sobol

    return sobol.sample(unit_problem(dimension), n, calc_second_order=False, seed=rng)


def _sobol(n: int, dimension: int, rng: np.random.Generator) -> Array:
    from scipy.stats import qmc

    return qmc.Sobol(dimension, rng=rng).random(n)


def _latin_hypercube(n: int, dimension: int, rng: np.random.Generator) -> Array:
    from scipy.stats import qmc

    return qmc.LatinHypercube(dimension, rng=rng).random(n)


def _random(n: int, dimension: int, rng: np.random.Generator) -> Array:
    return rng.random((n, dimension))


def _grid(n: int, dimension: int, rng: np.random.Generator) -> Array:
    axis = np.linspace(0, 1, n) if n > 1 else np.array([0.5])
    return np.stack(np.meshgrid(*[axis] * dimension, indexing="ij"), axis=-1).reshape(-1, dimension)


_SAMPLERS: dict[str, Callable[[int, int, np.random.Generator], Array]] = {
    "saltelli": _saltelli,
    "sobol": _sobol,
    "lhs": _latin_hypercube,
    "random": _random,
    "grid": _grid,
}

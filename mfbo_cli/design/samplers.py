"""Designs of experiments in the unit cube."""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from mfbo_cli.checked import check_fields
from mfbo_cli.design.region import MIN_SHARE
from mfbo_cli.design.space import Array, Space
from mfbo_cli.errors import InputError

MAX_DESIGNS = 2_000_000
MAX_VALUES = 20_000_000
"""Designs times variables. Each value takes about 100 bytes on its way to a table."""
SamplerName = Literal["saltelli", "sobol", "lhs", "random", "grid"]


@dataclass(frozen=True)
class Sampler:
    """How designs are drawn, up to 2,000,000 of them and 20,000,000 values in all."""

    name: SamplerName = "saltelli"
    """`saltelli` draws the blocks that Sobol' indices need, and `lhs` a Latin hypercube. A `grid`
    includes the bounds."""
    n: int = 16
    """The number of designs. For D variables, `saltelli` draws n(D + 2) and `grid` n^D. `optimize`
    takes its size from the budget instead."""

    def __post_init__(self) -> None:
        check_fields(self, "sampler")
        if self.n < 1:
            raise InputError(f"sampler.n must be at least 1, not {self.n}.")

    def size(self, dimension: int) -> int:
        """The number of designs."""
        if self.name == "saltelli":
            return self.n * (dimension + 2)
        return self.n**dimension if self.name == "grid" else self.n

    def check_size(self, dimension: int) -> None:
        if self.size(dimension) > most_designs(dimension):
            raise self._too_many(dimension)

    def draw(self, dimension: int, seed: int) -> Array:
        """Points of shape (size, dimension)."""
        self.check_size(dimension)
        with warnings.catch_warnings():
            # SciPy warns of any n that is not a power of two; the intervals show what that costs.
            warnings.simplefilter("ignore", UserWarning)
            return _SAMPLERS[self.name](self.n, dimension, np.random.default_rng(seed))

    def draw_in(self, space: Space, seed: int) -> Array:
        """As `draw`, but within the space's constraints, and no grid point twice.

        A grid loses the points that are not allowed. A Saltelli design would lose its blocks, so a
        Sobol' sequence of the same size takes its place.
        """
        if self.name == "grid":
            return self._grid_in(space)
        points = self.draw(space.dimension, seed)
        if not space.is_constrained or space.region.allows(points).all():
            return points
        region, count = space.region, len(points)
        found = np.empty((0, space.dimension))
        if region.share >= MIN_SHARE:
            name = "sobol" if self.name == "saltelli" else self.name
            size = min(int(1.2 * (count + 8) / region.share), most_designs(space.dimension))
            drawn = region.settled(Sampler(name, size).draw(space.dimension, seed))
            found = drawn[region.allows(drawn)][:count]
        return np.vstack([found, region.sample(count - len(found), np.random.default_rng(seed))])

    def _grid_in(self, space: Space) -> Array:
        """Every choice has its own line of the grid, however few `n` are."""
        axes = []
        for variable in space.variables:
            axis = _grid(self.n, 1, np.random.default_rng(0))[:, 0]
            if variable.choices or (variable.values and variable.count <= self.n):
                axis = variable.to_unit(variable.options)
            elif variable.distribution:
                axis = (np.arange(self.n) + 0.5) / self.n
            axes.append(axis)
        if math.prod(map(len, axes)) > most_designs(space.dimension):
            raise self._too_many(space.dimension)
        points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes))
        if space.is_constrained:
            # A solved axis lands on a bound only to within round-off.
            points = space.region.settled(points).round(12) if space.region.equations else points
            points = points[space.region.allows(points)]
        if not len(points):
            raise InputError(
                f"No point of a grid with sampler.n={self.n} meets space.constraints. "
                "Raise it, or use sampler=sobol."
            )
        if space.constraints or any(v.when or v.is_discrete for v in space.variables):
            points = points[np.sort(np.unique(space.snap(points), axis=0, return_index=True)[1])]
        return points

    def _too_many(self, dimension: int) -> InputError:
        return InputError(
            f"sampler.n={self.n} gives more than the limit of {most_designs(dimension):,} designs "
            f"with sampler={self.name} and {dimension} variables. Lower it."
        )


def most_designs(dimension: int) -> int:
    return min(MAX_DESIGNS, MAX_VALUES // max(dimension, 1))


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

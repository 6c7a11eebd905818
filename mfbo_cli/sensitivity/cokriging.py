"""Each level's Sobol' indices from a surrogate that builds on the cheaper levels.

A level is a weighted sum of the cheaper levels' results, plus a Gaussian process of its own, plus
scatter. Functions are drawn from the posterior, from the cheapest level up, and the spread of their
indices gives the intervals. A misleading level gets a weight near 0.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from operator import add

import numpy as np
from threadpoolctl import threadpool_limits

from mfbo_cli.design.space import Array, Design, Space
from mfbo_cli.design.trials import Evaluation
from mfbo_cli.sensitivity.anova_gp import MODELS, PATHS, AnovaGP, Draw, Products
from mfbo_cli.sensitivity.bases import Basis, basis_of
from mfbo_cli.sensitivity.indices import Indices, is_constant
from mfbo_cli.sensitivity.settings import MIN_RESULTS

MAX_RESULTS = 600
"""Of one level. The time of a fit grows as the cube of it."""
_SHARED_DESIGNS = 0.75
"""A cheaper level is built on if it has results for this share of a level's designs."""
_LEAST_HALF_WIDTH = 0.005

Key = tuple[object, ...]


@dataclass(frozen=True)
class LevelFit:
    """`results` are standardised, by design. `below` are the fits that it builds on."""

    name: str
    designs: list[Design]
    results: dict[Key, float]
    below: list["LevelFit"]
    draws: list[Draw]

    @cached_property
    def weights(self) -> dict[str, Array]:
        """The weight (MODELS, PATHS) with which each level's own part enters this one."""
        found = {self.name: np.ones((MODELS, PATHS))}
        for column, lower in enumerate(self.below, 1):
            direct = np.array([draw.weights[column] for draw in self.draws])
            for name, weight in lower.weights.items():
                found[name] = found.get(name, 0.0) + direct * weight
        return found

    @cached_property
    def parts(self) -> dict[str, "LevelFit"]:
        """This fit, and all that it rests on."""
        return {name: fit for lower in self.below for name, fit in lower.parts.items()} | {
            self.name: self
        }

    @cached_property
    def errors(self) -> Array:
        """Those of predicting each result from the others and from the cheaper levels' there."""
        return np.mean([draw.errors for draw in self.draws], axis=0)

    @cached_property
    def carried(self) -> dict[str, float]:
        """The mean square of each level's weight."""
        return {name: float(np.square(weight).mean()) for name, weight in self.weights.items()}

    @cached_property
    def unresolved(self) -> dict[str, float]:
        """The share of this level's variance that each level's own part leaves unpredicted."""
        return {
            name: self.carried[name] * float(np.square(fit.errors).mean())
            for name, fit in self.parts.items()
        }

    @property
    def r_squared(self) -> float:
        """The share that is predicted at a design which no level has seen."""
        return 1 - sum(self.unresolved.values())

    @property
    def variances(self) -> Array:
        """That of each function drawn, with its scatter, over that of the results."""
        return self._drawn[1]

    @cached_property
    def _drawn(self) -> tuple[Array, Array]:
        with threadpool_limits(1):
            shares, variances = zip(*map(self._shares, range(MODELS)), strict=True)
        return np.concatenate(shares, axis=-1), np.concatenate(variances)

    @cached_property
    def indices(self) -> Indices:
        shares = self._drawn[0]
        lows, medians, highs = np.quantile(shares, [0.025, 0.5, 0.975], axis=-1)
        middle = medians.mean(axis=0).round(4)
        reach = self._widening * np.maximum(highs - medians, medians - lows)
        conf = (abs(medians - middle) + reach).max(axis=0).round(4) + _LEAST_HALF_WIDTH
        # An index lies between 0 and 1.
        conf = np.minimum(conf, np.maximum(middle, 1 - middle))
        (first, total), (first_conf, total_conf) = np.split(middle, 2), np.split(conf, 2)
        return Indices(first, first_conf, total, total_conf, len(self.results))

    def predicted(self, features: Sequence[Array]) -> Array:
        """The posterior mean (n,), with its constant."""
        lower = [fit.predicted(features) for fit in self.below]
        regressors = np.column_stack([np.ones(len(features[0])), *lower])
        paths = [draw.own(features) + regressors @ draw.weights for draw in self.draws]
        return np.hstack(paths).mean(axis=1)

    def _shares(self, model: int) -> tuple[Array, Array]:
        """S1 and then ST (2, 2D, PATHS) of the functions drawn with one set of hyperparameters,
        and their variances.

        Scatter may be noise, which is no variable's doing, or roughness, which is in every ST.
        The results cannot tell which, so both readings are given.
        """
        parts = [(fit.draws[model], self.weights[name][model]) for name, fit in self.parts.items()]
        function: Products = reduce(add, (draw.own * weight for draw, weight in parts))
        variance, alone, total = function.variances()
        scatter = sum(draw.scatter * weight**2 for draw, weight in parts)
        smooth = np.vstack([alone, total]) / variance
        rough = np.vstack([alone, total + scatter]) / (variance + scatter)
        return np.clip([smooth, rough], 0, 1), variance + scatter

    @property
    def _widening(self) -> float:
        """The model expects errors of one size everywhere. Those of a skewed output are largest at
        its extremes, where they move the variance most, as a sandwich estimator would find."""
        leverage = sum(
            self.unresolved[name]
            * np.average(np.square(list(fit.results.values())), weights=fit.errors**2 + 1e-30)
            for name, fit in self.parts.items()
        )
        return max(1.0, float(np.sqrt(leverage / sum(self.unresolved.values()))))


def fit_levels(
    by_level: Mapping[str, Sequence[Evaluation]], space: Space, output: str, seed: int
) -> dict[str, LevelFit]:
    """Of the levels, cheapest first, whose results are enough and are not all alike."""
    bases, fits = [basis_of(variable) for variable in space.variables], dict[str, LevelFit]()
    for name, evaluations in by_level.items():
        usable = usable_results(evaluations, output)[:MAX_RESULTS]
        values = np.array([e.outputs[output] for e in usable])
        if len(values) < MIN_RESULTS or is_constant(values):
            continue
        values = values / np.abs(values).max()
        values = (values - values.mean()) / values.std()
        designs, rng = [e.trial.design for e in usable], np.random.default_rng(seed + len(fits))
        keys = list(map(space.key, designs))
        below = [
            fit
            for fit in fits.values()
            if np.mean([key in fit.results for key in keys]) >= _SHARED_DESIGNS
        ]
        features = _features(space, bases, designs, rng)
        with threadpool_limits(1):
            regressors = np.column_stack([np.ones(len(keys)), *_lower(below, keys, features)])
            gp = AnovaGP(features, [basis.orders for basis in bases], regressors, values)
            draws = gp.draws(rng)
        results = dict(zip(keys, values, strict=True))
        fits[name] = LevelFit(name, designs, results, below, draws)
    return fits


def usable_results(evaluations: Sequence[Evaluation], output: str) -> list[Evaluation]:
    return [e for e in evaluations if np.isfinite(e.outputs.get(output, np.nan))]


def _features(
    space: Space, bases: Sequence[Basis], designs: Sequence[Design], rng: np.random.Generator
) -> list[Array]:
    """An inactive variable is put anywhere, since any value of it would give the same result."""
    places = space.to_unit(designs)
    anywhere = rng.random(places.shape)
    for axis, variable in enumerate(space.variables):
        if variable.when:
            is_idle = np.array([variable.name in space.inactive(design) for design in designs])
            places[is_idle, axis] = variable.to_unit(variable.from_unit(anywhere[is_idle, axis]))
    return [basis(column) for basis, column in zip(bases, places.T, strict=True)]


def _lower(
    below: Sequence[LevelFit], keys: Sequence[Key], features: Sequence[Array]
) -> Iterator[Array]:
    """Each cheaper level's results at the designs, or its prediction where it has none."""
    for fit in below:
        values = np.array([fit.results.get(key, np.nan) for key in keys])
        if (missing := np.isnan(values)).any():
            values[missing] = fit.predicted([f[missing] for f in features])
        yield values

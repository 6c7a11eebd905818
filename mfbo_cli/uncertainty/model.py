"""A study's outputs for any part, from results at any levels, with the doubt that is left."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.distance import cdist
from scipy.special import ndtr
from scipy.stats import hypergeom

from mfbo_cli.design.goals import Constraint, Goals
from mfbo_cli.design.space import Array, Space, columns_of
from mfbo_cli.design.trials import Evaluation
from mfbo_cli.uncertainty.parts import Columns, count_of, rows_of
from mfbo_cli.uncertainty.response import Features, Fit, Response, TrainingData, Warp

MIN_RESULTS = 3
MAX_TARGET_RESULTS, MAX_CHEAP_RESULTS = 300, 120
"""Of one level. The time of a fit grows as the cube of it."""
FAILED = "(failed)"
"""An output that is above 0 where the simulation fails, once any has failed."""
WORKS = Constraint(FAILED, max=0)

_MAX_SOURCES = 12  # A formula of more outputs than this is modelled by its value.
_NOTABLE_NOISE = 3e-3
_ANCHORS = 96
_BY_LUCK = 0.05
_WIDENING = 1.3
"""Fitted hyperparameters are taken as known, which makes a posterior too sure of itself."""


@dataclass(frozen=True)
class ModelSetup:
    """What stays the same from one model to the next. `levels` end with the target."""

    space: Space
    goals: Goals
    levels: Sequence[str]
    features: Features
    seeded: bool

    @classmethod
    def of(
        cls, space: Space, goals: Goals, levels: Sequence[str], reference: Columns, seeded: bool
    ) -> "ModelSetup":
        """`reference` are parts like those that will be asked about."""
        names = [name for name in space.all_names if name not in space.formulas]
        choices = {n: list(dict.fromkeys(reference[n])) for n in names if reference[n].dtype == "O"}
        choices |= {name: list(v.choices) for name, v in space.described.items() if v.choices}
        return cls(space, goals, levels, Features(reference, names, choices), seeded)


@dataclass(frozen=True)
class Prediction:
    """An output at many parts: the best guess, and the error that each source brings to it."""

    values: Array
    errors: dict[str, Array]

    @property
    def std(self) -> Array:
        return np.sqrt(sum((e**2 for e in self.errors.values()), np.zeros(len(self.values))))

    def violation(self, limit: Constraint, caution: float = 1.0) -> Array:
        """The probability that each part breaks the limit."""
        with np.errstate(all="ignore"):
            distance = limit.margin(self.values) / (caution * self.std)
        return ndtr(-np.nan_to_num(distance, nan=math.inf))


class PartModel:
    """The `outputs`, through the simulator's own where they are formulas of a few numbers.

    `noisy` are the responses with a scatter of their own, such as a seed's. Predictions take a
    standard normal number for each of them and each part, as `noise` (n, len(noisy)).
    """

    def __init__(
        self,
        setup: ModelSetup,
        outputs: Sequence[str],
        evaluations: Sequence[Evaluation],
        memory: Mapping[str, Fit],
        thorough: bool = False,
    ) -> None:
        self.setup, self._goals = setup, setup.goals
        self._results = [e for e in evaluations if e.trial.level in setup.levels]
        at_target = [e for e in self._results if e.trial.level == setup.levels[-1]]
        self._sources = {name: self._sources_of(name, at_target) for name in outputs}
        if not all(e.ok for e in at_target):
            self._sources[FAILED] = (FAILED,)
        self.outputs = tuple(self._sources)
        self.levels: dict[str, list[str]] = {}
        """For each response, the levels that it rests on."""
        self._rows: dict[str, list[Evaluation]] = {}
        self.responses = {
            name: Response(self._results_of(name), setup.features, memory.get(name), thorough)
            for name in dict.fromkeys(s for some in self._sources.values() for s in some)
        }
        self.noisy = [name for name, r in self.responses.items() if r.noise > _NOTABLE_NOISE]

    @property
    def memory(self) -> dict[str, Fit]:
        return {name: response.fit for name, response in self.responses.items()}

    @property
    def fails_at_random(self) -> bool:
        """Whether simulations fail, and their neighbours foretell it no better than luck."""
        if (response := self.responses.get(FAILED)) is None:
            return False
        failed, x = np.array([not e.ok for e in self._rows[FAILED]]), response.process.x
        nearest = cdist(x, x).argsort(axis=1)[:, 1:6]
        foretold = failed[nearest].sum(axis=1) >= 2
        hits = (foretold & failed).sum()
        return bool(hypergeom.sf(hits - 1, len(failed), failed.sum(), foretold.sum()) > _BY_LUCK)

    def values(self, parts: Columns, noise: Array) -> dict[str, Array]:
        standard = {
            name: response.process.mean(response.place(parts)) + self._noise(name, noise)
            for name, response in self.responses.items()
        }
        return self._derived(parts, self._undone(standard))

    def predictions(self, parts: Columns, noise: Array) -> dict[str, Prediction]:
        centres, ends = {}, {}
        for name, response in self.responses.items():
            mean, std = self._mean_and_std(name, parts)
            mean = mean + self._noise(name, noise)
            centres[name] = response.scale.undone(mean)
            ends[name] = response.scale.undone(mean + std * np.array([[-1.5], [1.5]]))
        values = self._derived(parts, centres)
        errors: dict[str, dict[str, Array]] = {name: {} for name in values}
        for source in self.responses:
            readers = [name for name, some in self._sources.items() if source in some]
            moved = self._derived(parts, centres | {source: ends[source]}, readers)
            for name in readers:
                errors[name][source] = np.abs(moved[name] - values[name]).mean(axis=0) / 1.5
        return {name: Prediction(values[name], errors[name]) for name in values}

    def paths(
        self, parts: Columns, noise: Array, interest: Array, count: int, rng: np.random.Generator
    ) -> dict[str, Array]:
        """(count, n): what the simulator may be like. It is best where `interest` (n,) is high."""
        anchors = rows_of(parts, weighted_subset(interest, _ANCHORS, rng))
        standard = {}
        for name, response in self.responses.items():
            mean, std = self._mean_and_std(name, parts)
            factors = response.process.error_factors(response.place(parts), response.place(anchors))
            freedom = max(len(self._rows[name]) - response.process.x.shape[1] - 1, 2)
            sizes = np.sqrt(freedom / rng.chisquare(freedom, (count, 1)))
            errors = (rng.normal(size=(count, factors.shape[1])) @ factors.T) * std
            standard[name] = mean + sizes * (errors + self._noise(name, noise))
        drawn = self._derived(parts, self._undone(standard))
        return {name: np.broadcast_to(v, (count, len(interest))) for name, v in drawn.items()}

    def r_squared(self, name: str, among: Sequence[Evaluation]) -> float | None:
        """The share of an output's variance over these results that each is predicted without."""
        sources = self._sources[name]
        guesses: dict[str, dict[int, float]] = {}
        for source in sources:
            response, rows = self.responses[source], self._rows[source]
            guesses[source] = dict(zip(map(id, rows), response.left_out, strict=True))
        results = [e for e in among if e.has(name) and all(id(e) in g for g in guesses.values())]
        seen = np.array([e.outputs[name] for e in results])
        if not sources or len(seen) < MIN_RESULTS or np.ptp(seen) <= 1e-12 * np.abs(seen).max():
            return None
        left_out = {s: np.array([g[id(e)] for e in results]) for s, g in guesses.items()}
        parts = columns_of([e.trial.design for e in results])
        guess = self._derived(parts, left_out, [name])[name].clip(seen.min(), seen.max())
        return float(1 - np.mean(np.square((guess - seen) / seen.std())))

    def _mean_and_std(self, name: str, parts: Columns) -> tuple[Array, Array]:
        response = self.responses[name]
        mean, std = response.process.mean_and_std(response.place(parts))
        # Without a seed, what looks like noise may be a shape that the results do not yet resolve.
        unresolved = 0.0 if self.setup.seeded else response.noise
        return mean, np.hypot(std, unresolved) * response.overconfidence * _WIDENING

    def _noise(self, name: str, noise: Array) -> Any:
        if name not in self.noisy:
            return 0.0
        return self.responses[name].noise * noise[:, self.noisy.index(name)]

    def _undone(self, standard: Mapping[str, Array]) -> dict[str, Array]:
        return {name: self.responses[name].scale.undone(v) for name, v in standard.items()}

    def _derived(
        self, parts: Columns, modelled: dict[str, Array], names: Sequence[str] | None = None
    ) -> dict[str, Array]:
        names = self.outputs if names is None else names
        if all(name in modelled for name in names):
            return {name: modelled[name] for name in names}
        known = self._goals.with_derived(parts | modelled) | modelled
        zeros = np.zeros(count_of(parts))
        return {name: _finite(np.asarray(known[name], float) + zeros) for name in names}

    def _sources_of(self, name: str, results: Sequence[Evaluation]) -> tuple[str, ...]:
        """What is modelled to give an output: nothing, if it follows from the variables."""
        whole = [e for e in results if e.has(name)]
        read = [s for s in self._goals.sources(name) if s not in self.setup.space.all_names]
        # One seed moves all outputs together, which models of each alone would not know.
        if len(read) > (0 if self.setup.seeded else _MAX_SOURCES):
            return (name,)
        if not all(source in e.outputs for e in whole for source in read):
            return (name,)
        if read != [name] and whole:
            # An output may have the name of a variable or a constant, and only results show that.
            known = columns_of([e.trial.design | {s: e.outputs[s] for s in read} for e in whole])
            again = self._goals.with_derived(known).get(name, math.nan)
            if not np.allclose(np.asarray(again, float), [e.outputs[name] for e in whole], 1e-9, 0):
                return (name,)
        return tuple(read)

    def _results_of(self, name: str) -> TrainingData:
        *cheap, target = self.setup.levels
        if name == FAILED:
            by_level = {target: [e for e in self._results if e.trial.level == target]}
        else:
            having = [e for e in self._results if e.ok and name in e.outputs]
            having = [e for e in having if math.isfinite(e.outputs[name])]
            by_level = {n: [e for e in having if e.trial.level == n] for n in self.setup.levels}
        kept = {n: by_level[n][-MAX_CHEAP_RESULTS:] for n in cheap if len(by_level.get(n, ())) > 3}
        kept[target] = self._rows[name] = by_level[target][-MAX_TARGET_RESULTS:]
        self.levels[name] = list(kept)
        rows = [e for group in kept.values() for e in group]
        parts = columns_of([e.trial.design for e in rows])
        if name == FAILED:
            values = _depths(self.setup.features(parts, False), np.array([e.ok for e in rows]))
        else:
            values = np.array([e.outputs[name] for e in rows])
        ends = [end for c in self._goals.constraints if c.name == name for end in (c.min, c.max)]
        warps: list[Warp] = ["asinh"]
        # In logarithms, a limit at 0 or beyond it could never be broken.
        if all(end is None or end * values[0] > 0 for end in ends):
            warps.append("log")
        return TrainingData(
            parts,
            np.repeat(range(len(kept)), [len(group) for group in kept.values()]),
            values,
            self.setup.seeded and name != FAILED,
            () if name == FAILED else tuple(warps),
        )


def can_model(outputs: Sequence[str], evaluations: Sequence[Evaluation], target: str) -> bool:
    results = [e for e in evaluations if e.ok and e.trial.level == target]
    counts = (
        sum(math.isfinite(e.outputs.get(name, math.nan)) for e in results) for name in outputs
    )
    return min(counts, default=0) >= MIN_RESULTS


def weighted_subset(interest: Array, count: int, rng: np.random.Generator) -> NDArray[np.intp]:
    """Different rows, each with a chance that grows with its `interest`."""
    keys = np.log(interest + 1e-300) + rng.gumbel(size=len(interest))
    return np.argsort(-keys)[:count]


def _depths(points: Array, works: NDArray[np.bool_]) -> Array:
    """How far each point lies inside the region of failures. Unlike a step, that is smooth."""
    if works.all():
        return np.full(len(works), -1.0)
    gaps = np.where(works[:, None] == works, math.inf, cdist(points, points) + 1e-3).min(axis=1)
    return np.where(works, -1, 1) * (gaps - gaps.min() / 2)


def _finite(values: Array) -> Array:
    """A part whose formula has no value fails when it is simulated, and `FAILED` tells of that."""
    is_finite = np.isfinite(values)
    if is_finite.all():
        return values
    return np.where(is_finite, values, np.median(values[is_finite]) if is_finite.any() else 0.0)

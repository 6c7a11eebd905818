"""Fits the model that predicts each output or curve, and describes it for `portable/`."""

import math
import sys
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from scipy.special import ndtr, stdtrit

from mfbo_cli.design.goals import Goals
from mfbo_cli.design.levels import Levels
from mfbo_cli.design.repeats import standard_error
from mfbo_cli.design.space import Array, Space
from mfbo_cli.design.trials import Evaluation
from mfbo_cli.errors import InputError
from mfbo_cli.optimization.observations import Observations
from mfbo_cli.optimization.settings import Strategy
from mfbo_cli.optimization.surrogate.composition import CLEARLY_BETTER, MIN_RESULTS_TO_COMPARE
from mfbo_cli.optimization.surrogate.gp import contained
from mfbo_cli.optimization.surrogate.models import check_models
from mfbo_cli.optimization.surrogate.prediction import (
    MIN_RESULTS,
    Predictor,
    degrees_of_freedom,
    held_out_r2,
    without_own_design,
)
from mfbo_cli.optimization.surrogate.processes import described_posterior
from mfbo_cli.optimization.surrogate.scaling import thinned
from mfbo_cli.optimization.surrogate.source_model import SourceModel, model_sources, normal_draws
from mfbo_cli.optimization.surrogate.sources import Source, grouped, reduced, tabulated
from mfbo_cli.optimization.surrogate.steps import Recipe
from mfbo_cli.portable.describe import rounded, share
from mfbo_cli.portable.programs import Compiler, inputs_of
from mfbo_cli.portable.runtime import Json, run

DRAWS = 256
CAUTION = 1.5
"""A factor on the errors behind a number. Without it, intervals far from a search's results held
only four in five values on the tuning problems of `scripts/benchmark_prediction.py`."""


@dataclass(frozen=True)
class _Reading:
    """How an output follows from the simulator's `sources`, which all the `results` have.

    They are sorted by level. Curves get the points of `like`, the target's of median length.
    """

    name: str
    program: Json
    sources: list[str]
    results: list[Evaluation]
    like: Evaluation


class Describer:
    """With `noisy`, results vary from one run to the next. Models put their data in `shared`."""

    def __init__(
        self,
        space: Space,
        levels: Levels,
        strategy: Strategy,
        goals: Goals,
        evaluations: Sequence[Evaluation],
        shared: Json,
        noisy: bool = False,
    ) -> None:
        check_models(strategy, space, 1)
        self._space, self._levels, self._strategy, self._goals = space, levels, strategy, goals
        self._evaluations, self._shared, self._noisy = evaluations, shared, noisy
        places = zip(evaluations, space.to_unit([e.trial.design for e in evaluations]), strict=True)
        usable = [e for e, point in places if e.ok and np.isfinite(point).all()]
        self._results = [e for level in levels.names for e in usable if e.trial.level == level]
        self._parts: dict[object, SourceModel] = {}
        self._keys: dict[int, str] = {}

    @contained()
    def number(self, name: str) -> Json:
        """A derived one is modelled through what it reads, by the same rule as in a search.

        One that a derived goal reads takes its model from there, unless its own is better.
        """
        strategy, shared = self._strategy, self._shared
        plain = Predictor(self._space, self._levels, strategy, self._evaluations, name, self._noisy)
        has_errors = any(standard_error(result, name) for result in self._results)
        is_derived = self._goals.formula_behind(name) is not None
        read = self._reading if is_derived else self._as_source
        if strategy.may_compose(self._noisy or has_errors) and (
            reading := read(name, plain.outliers)
        ):
            held_out, is_forced = self._held_out(reading), strategy.surrogate.composite is True
            margin = CLEARLY_BETTER if is_derived else 1.0
            if (is_forced and is_derived) or not _is_worse(held_out, plain.held_out, margin):
                return self._drawn(reading) | {
                    "caution": CAUTION,
                    "limits": self._limits(reading) if is_derived else [],
                    "results": plain.described_results(shared),
                    "r2": held_out_r2(*held_out),
                }
        return plain.described(shared) | {"r2": plain.r2}

    @contained()
    def curve(self, name: str) -> Json | None:
        """None if too few results have it."""
        reading = self._reading(name)
        return self._drawn(reading) if reading else None

    def _reading(self, name: str, outliers: Sequence[Evaluation] = ()) -> _Reading | None:
        target, ignored = self._levels.target.name, [each.trial for each in outliers]
        results = [e for e in self._results if e.has(name) and e.trial not in ignored]
        if not (at_target := [e for e in results if e.trial.level == target]):
            return None
        first, design = at_target[0], at_target[0].trial.design
        numbers = [n for n, value in first.outputs.items() if value != design.get(n)]
        compiler = Compiler([*design, *numbers], first.curves)
        compiler.derive(self._goals)
        program = compiler.program_of(name)
        sources = [n for n in inputs_of(program) if n in numbers or n in first.curves]
        results = [result for result in results if _has_finite(result, sources)]
        at_target = [result for result in results if result.trial.level == target]
        is_given = sources == [name] and name not in first.curves
        if not sources or is_given or len(at_target) < MIN_RESULTS:
            return None
        at_target.sort(key=lambda each: sum(len(each.curves.get(n, ())) for n in sources))
        reading = _Reading(name, program, sources, results, at_target[len(at_target) // 2])
        return reading if self._is_reproduced(reading) else None

    def _as_source(self, name: str, outliers: Sequence[Evaluation]) -> _Reading | None:
        for goal in filter(self._goals.formula_behind, self._goals.outputs):
            if (reading := self._reading(goal, outliers)) and name in reading.sources:
                return replace(reading, name=name, program=Compiler([name]).program_of(name))
        return None

    def _is_reproduced(self, reading: _Reading) -> bool:
        """Whether the program gives what was recorded. A table may have stated another value."""
        like, name = reading.like, reading.name
        tables = tabulated(reading.sources, [like], like)
        inputs = {n: source.as_argument(source.values) for n, source in tables.items()}
        try:
            ((_, found),) = run(reading.program, {**like.trial.design, **inputs})
        except InputError:
            return False
        if name in like.curves:
            return True
        slack = 1e-9 * np.median([abs(result.outputs[name]) for result in reading.results])
        return np.allclose(found, like.outputs[name], rtol=1e-6, atol=float(slack))

    def _kept(self, reading: _Reading) -> tuple[list[Evaluation], Observations]:
        """As many of its results as a fit can afford, and their places."""
        results = reading.results
        levels = list(dict.fromkeys(result.trial.level for result in results))
        places = Observations(
            torch.tensor(self._space.to_unit([result.trial.design for result in results])),
            torch.tensor([levels.index(result.trial.level) for result in results]),
            torch.arange(len(results), dtype=torch.double),
        )
        places = thinned(places, self._strategy.surrogate.fit_points)
        return [results[row] for row in places.values.long().tolist()], places

    def _fitted(self, reading: _Reading) -> list[SourceModel]:
        """Outputs that read the same curve share its fit."""
        (kept, places), parts = self._kept(reading), []
        recipe = Recipe.of(self._strategy, self._space, self._noisy)
        recipe = replace(recipe, family=replace(recipe.family, levels=int(places.levels.max()) + 1))
        for group in grouped(tabulated(reading.sources, kept, reading.like)):
            if group.keys().isdisjoint(inputs_of(reading.program)):
                continue
            key = *map(id, kept), *((name, x.values.tobytes()) for name, x in group.items())
            if key not in self._parts:
                self._parts[key] = model_sources(recipe, group, places, places)
            parts.append(self._parts[key])
        return parts

    def _held_out(self, reading: _Reading) -> tuple[Array, Array]:
        """The target's results, and the formula of the sources as the others predict them."""
        kept, places = self._kept(reading)
        rows = (places.levels == places.levels.max()).numpy()
        inputs: dict[str, Any] = self._space.columns(places.points.numpy()[rows])
        for part in self._fitted(reading):
            mean, none = without_own_design(part.gp).numpy()[rows], 0 * part.components.axes[:1]
            inputs |= part.draws(mean, np.zeros(len(mean)), none, -1)
        ((_, found),) = run(reading.program, inputs)
        return np.array([result.outputs[reading.name] for result in kept])[rows], 1.0 * found[0]

    def _limits(self, reading: _Reading) -> list[list[Any]]:
        """They keep a divisor from changing its sign."""
        tables: Mapping[str, Source] = reduced(
            self._goals, [reading.name], reading.sources, reading.results, reading.like
        )
        most = sys.float_info.max  # JSON has no infinity.
        return [
            [n, *np.clip(x.limits, -most, most).tolist()] for n, x in tables.items() if x.limits
        ]

    def _drawn(self, reading: _Reading) -> Json:
        fitted = self._fitted(reading)
        for part in (part for part in fitted if id(part) not in self._keys):
            self._keys[id(part)] = share(self._shared, self._part(part))
        parts = [self._keys[id(part)] for part in fitted]
        model = {"kind": "drawn", "program": reading.program, "parts": parts}
        sources = [name for name in inputs_of(reading.program) if name in reading.sources]
        return model | {"sources": sources, "caution": 1.0, "limits": [], "results": None}

    def _part(self, part: SourceModel) -> Json:
        components, sources, start = part.components, [], 0
        for name, source in part.sources.items():
            end = start + source.values.shape[1]
            sources.append([name, start, start := end, source.is_curve])
        # Its draws are its own, whatever else has been fitted. The other half are their opposites.
        normals = normal_draws(DRAWS, zlib.crc32(ascii([*part.sources]).encode()))[: DRAWS // 2]
        scores = replace(part, components=replace(components, axes=np.eye(len(components.axes))))
        errors = scores.patterns(stdtrit(degrees_of_freedom(part.gp), ndtr(normals)))
        family = Recipe.of(self._strategy, self._space, self._noisy).family
        family = replace(family, levels=len(components.sizes), trend=True, first_trend=0)
        return described_posterior(part.gp, family, part.fit, self._shared) | {
            "sources": sources,
            "errors": rounded(errors, 4),
            "axes": rounded(components.axes, 8),
            "centres": components.centres[-1].tolist(),
            "size": float(components.sizes[-1]),
            "knees": None if components.knees is None else components.knees.tolist(),
        }


def _has_finite(result: Evaluation, names: Sequence[str]) -> bool:
    values = (result.curves.get(name, result.outputs.get(name, math.nan)) for name in names)
    return all(np.isfinite(value).all() for value in values)


def _is_worse(composite: tuple[Array, Array], plain: tuple[Array, Array], margin: float) -> bool:
    """Whether its error at held-out results is more than `margin` times as large."""
    ours, theirs = (np.median(np.abs(np.subtract(*pair))) for pair in (composite, plain))
    return len(plain[0]) >= MIN_RESULTS_TO_COMPARE and not ours <= margin * theirs

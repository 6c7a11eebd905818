"""Spends a budget on the scatter about one design, round by round, and sums it up."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from mfbo_cli.design.goals import Goals
from mfbo_cli.design.repeats import error_name
from mfbo_cli.design.retest import part_seed
from mfbo_cli.design.space import Array, Design, Space
from mfbo_cli.design.trials import Evaluation, Phase, Trial
from mfbo_cli.uncertainty.acquisition import most_informative, open_levels
from mfbo_cli.uncertainty.assessment import FINE, QUICK, Assessment
from mfbo_cli.uncertainty.fallback import contradicted, is_poor, merged, with_chance_failures
from mfbo_cli.uncertainty.model import MAX_TARGET_RESULTS, PartModel, can_model
from mfbo_cli.uncertainty.neighbourhood import Neighbourhood
from mfbo_cli.uncertainty.parts import Parts
from mfbo_cli.uncertainty.response import Fit
from mfbo_cli.uncertainty.sampling import normal_points
from mfbo_cli.uncertainty.settings import PropagateSettings
from mfbo_cli.uncertainty.summary import Summary, sampled

_ROUND_OFF = 1e-9
_MAX_OUTPUTS = 20
_START_SHARE, _CHEAP_START_SHARE = 0.45, 0.15
_RESULTS_PER_NEW_ONE, _MAX_ROUND = 14, 24
"""A round grows with the results so far, as each needs a fit. It is larger only to fill workers."""
_SPREAD_WEIGHT = 0.3  # Of a spread's doubt against a probability's.


class Propagation:
    """The phase of a trial says what it is: `initial` a fair draw, and `optimize` a chosen part.

    Results of no cost are earlier ones, which only inform the surrogate.
    """

    def __init__(
        self,
        space: Space,
        costs: Mapping[str, float],
        goals: Goals,
        design: Design,
        settings: PropagateSettings,
        *,
        seed: int = 0,
        seeded: bool = False,
    ) -> None:
        self._space, self._costs, self._goals, self._design = space, costs, goals, design
        self.settings, self._seed, self._seeded = settings, seed, seeded
        self._parts, self._target = Parts(space), list(costs)[-1]
        self.neighbourhood = Neighbourhood(self._parts, design, list(costs), seeded)
        self.memory: dict[str, Fit] = {}
        self.poor: dict[str, float | None] = {}
        """After `summary`, the outputs that are given by sampling, each with its surrogate's R²."""
        self.has_settled = False

    @threadpool_limits.wrap(1)
    def next_round(self, evaluations: Sequence[Evaluation], workers: int = 1) -> list[Trial]:
        """The trials to run next, or none at the end."""
        own = [e.trial for e in evaluations if e.trial.cost]
        left = self.settings.budget - math.fsum(trial.cost for trial in own) + _ROUND_OFF
        affordable = int(left / self._costs[self._target])
        near, axes = self.neighbourhood.near(evaluations), self._parts.dimension
        if any(e.ok for e in near) and not self._outputs(evaluations):
            return []
        at_target = sum(e.trial.level == self._target for e in evaluations)
        if not axes or not affordable or at_target + affordable < self._least_results:
            return self._fair_draws(own, affordable)
        if not own:
            return self._start(evaluations)
        outputs = self._goals.outputs or self._outputs(evaluations)
        if not can_model(outputs, evaluations, self._target):
            return self._fair_draws(own, min(affordable, max(workers, len(own) // 2, 4)))
        model = PartModel(
            self.neighbourhood.setup(self._goals, evaluations), outputs, evaluations, self.memory
        )
        self.memory = model.memory
        # A surrogate that is still learning is asked for less, until the time is up.
        progress = len(near) / min(30 * (axes + 1), len(near) + affordable)
        scores = (model.r_squared(name, near) for name in outputs)
        if progress >= 0.5 and any(is_poor(score, min(2 * progress - 0.8, 1)) for score in scores):
            return self._fair_draws(own, min(affordable, max(workers, len(near) // 2)))
        rng = np.random.default_rng([self._seed, len(evaluations)])
        assessment = Assessment(model, self._design, 2 * QUICK, rng)
        doubts = [assessment.doubt_of_limit(limit) for limit in assessment.limits]
        spreads = [assessment.doubt_of_spread(name) for name in outputs]
        is_sure = all(doubt.sum() < self.settings.tolerance for _, doubt in doubts + spreads)
        self.has_settled = is_sure and len(near) >= min(5 * (axes + 1), 2 * axes + 20)
        if self.has_settled or len(near) >= MAX_TARGET_RESULTS:
            return []
        doubts += [
            (prediction, doubt * _SPREAD_WEIGHT / len(spreads)) for prediction, doubt in spreads
        ]
        levels = open_levels(self._costs, own, self.settings.budget)
        costs = {name: self._costs[name] for name in levels}
        tried = {(self._space.key(e.trial.design), e.trial.level) for e in evaluations}
        trials: list[Trial] = []
        for row, level in most_informative(model, assessment.parts, doubts, costs, [], rng):
            spent = sum(trial.cost for trial in trials)
            enough = len(near) / _RESULTS_PER_NEW_ONE * costs[self._target]
            is_full = len(trials) >= workers and (spent >= enough or len(trials) >= _MAX_ROUND)
            if is_full or spent + costs[level] > left:
                break
            part = assessment.part(row)
            if self._seeded or (self._space.key(part), level) not in tried:
                trials.append(self._trial(part, level, "optimize", len(own) + len(trials)))
        return trials

    @threadpool_limits.wrap(1)
    def summary(self, evaluations: Sequence[Evaluation]) -> Summary | None:
        """None if there are neither fair draws nor enough results for a surrogate."""
        outputs, near = self._outputs(evaluations), self.neighbourhood.near(evaluations)
        draws = [e for e in near if e.trial.cost and e.trial.phase == "initial"]
        plain = sampled(self._design, draws, outputs, self._goals) if draws else None
        outputs = [name for name in outputs if can_model([name], evaluations, self._target)]
        at_target = [e for e in evaluations if e.trial.level == self._target]
        has_enough = self._parts.dimension and len(at_target) >= self._least_results
        if not (has_enough and outputs and {*self._goals.outputs} <= {*outputs}):
            self.poor = dict.fromkeys(plain.spreads if plain and self._parts.dimension else ())
            return plain
        model = PartModel(
            self.neighbourhood.setup(self._goals, evaluations),
            outputs,
            evaluations,
            self.memory,
            True,
        )
        found = Assessment(model, self._design, FINE, np.random.default_rng(self._seed)).summary(
            ends={name: _plateaus(name, near) for name in outputs}
        )
        scores = {name: model.r_squared(name, near if draws else at_target) for name in outputs}
        self.poor = {name: score for name, score in scores.items() if is_poor(score)}
        if model.fails_at_random:
            found = replace(found, risks=with_chance_failures(found.risks, at_target))
        if not plain:
            return found
        for name in contradicted(found, plain, len(draws)):
            self.poor.setdefault(name, None)
        return merged(found, plain, self.poor, self._seeded)

    @property
    def _least_results(self) -> int:
        """Of the target, for a surrogate: more than a plane takes, unless cheap levels help."""
        return self._parts.dimension + 4 if len(self._costs) == 1 else 5

    def _start(self, earlier: Sequence[Evaluation]) -> list[Trial]:
        """Fair draws for the bulk, and a shell of rare parts, where failures will be."""
        axes, budget = self._parts.dimension, self.settings.budget
        *cheap, _ = self._costs
        most = budget / self._costs[self._target]
        share = min(1, max(_START_SHARE * most, min(most, 4)) / (2 * axes + 10))
        trials = self._fair_draws([], max(1, int(share * (axes + 4))))
        rare = max(0, int(share * (axes + 6)) - len(self.neighbourhood.near(earlier)) // 2)
        places = {self._target: _shell(rare, axes, self._seed)}
        for level in cheap:
            count = int(_CHEAP_START_SHARE * budget / len(cheap) / self._costs[level])
            count = min(count, 10 * (axes + 1), 60) * (most >= 6)
            if count > 3:
                # The target's own parts come first: at those the levels are compared best.
                shared = [normal_points(len(trials), axes, self._seed), places[self._target]]
                more = (1 + 1.5 / math.sqrt(axes)) * normal_points(count, axes, self._seed + 1)
                places[level] = np.vstack([*shared, more])[:count]
        for level, normal in places.items():
            for part in self._parts.designs(self._design, normal) if len(normal) else ():
                trials.append(self._trial(part, level, "optimize", len(trials)))
        return trials

    def _fair_draws(self, before: Sequence[Trial], count: int) -> list[Trial]:
        if not count:
            return []
        done = sum(trial.phase == "initial" for trial in before)
        normal = normal_points(done + count, self._parts.dimension, self._seed)[done:]
        parts = enumerate(self._parts.designs(self._design, normal), len(before))
        return [self._trial(part, self._target, "initial", number) for number, part in parts]

    def _trial(self, part: Design, level: str, phase: Phase, number: int) -> Trial:
        seed = part_seed(self._seed, number) if self._seeded else None
        return Trial(part, level, self._costs[level], phase, seed)

    def _outputs(self, evaluations: Sequence[Evaluation]) -> list[str]:
        """The goals' outputs, and then the first few of the others that are no stated errors."""
        results = [e for e in evaluations if e.ok and e.trial.level == self._target]
        given = results[-1].outputs if results else {}
        others = [name for name in given if name not in map(error_name, given)]
        names = list(dict.fromkeys([*self._goals.outputs, *others]))
        return names[: max(_MAX_OUTPUTS, len(self._goals.outputs))]


def _plateaus(name: str, results: Sequence[Evaluation]) -> tuple[float, float]:
    """An output's least and most, where many results share them. A surrogate would overshoot."""
    values = [result.outputs[name] for result in results if name in result.outputs]
    if len(set(values)) < 2:
        return -math.inf, math.inf
    low, high = min(values), max(values)
    return low if values.count(low) > 2 else -math.inf, high if values.count(high) > 2 else math.inf


def _shell(count: int, dimension: int, seed: int) -> Array:
    """Points in directions that lie far apart, a little beyond all but one part in a hundred."""
    directions = normal_points(16 * count + 1, dimension, seed + 2)
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    chosen = [0]
    while len(chosen) < count:
        chosen.append(int((directions @ directions[chosen].T).max(axis=1).argmin()))
    # One axis has only two directions, so no two points have the same radius.
    radii = (math.sqrt(dimension) + 2) * np.linspace(1.05, 0.9 if dimension > 1 else 0.5, count)
    if dimension == 1:
        return (radii * (-1.0) ** np.arange(count))[:, None]
    return directions[chosen[:count]] * radii[:, None]

"""Spends a budget on the scatter about one design, round by round, and sums it up."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy.stats import binom
from threadpoolctl import threadpool_limits

from mfbo_cli.design.goals import Goals
from mfbo_cli.design.repeats import error_name
from mfbo_cli.design.retest import part_seed
from mfbo_cli.design.space import Array, Design, Space, columns_of
from mfbo_cli.design.trials import Evaluation, Phase, Trial
from mfbo_cli.uncertainty.assessment import FINE, QUICK, Assessment
from mfbo_cli.uncertainty.choice import most_telling, open_levels
from mfbo_cli.uncertainty.cloud import normal_points, wide_cloud
from mfbo_cli.uncertainty.model import MAX_TARGET_RESULTS, PartModel, Setting, can_model
from mfbo_cli.uncertainty.parts import Parts
from mfbo_cli.uncertainty.response import Fit
from mfbo_cli.uncertainty.settings import PropagateSettings
from mfbo_cli.uncertainty.summary import ANY, FAILURES, Risk, Summary, sampled, share_interval

_POOR = 0.3
"""A surrogate that predicts less of the variance of left-out results is not used."""
_IMPOSSIBLE = 1e-4
_ROUND_OFF = 1e-9
_MAX_OUTPUTS = 20
_START_SHARE, _CHEAP_START_SHARE = 0.45, 0.15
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
        self._reference = self._parts.of(design, wide_cloud(256, self._parts.dimension).points)
        self.memory: dict[str, Fit] = {}
        self.poor: dict[str, float | None] = {}
        """After `summary`, the outputs that are given by sampling, each with its surrogate's R²."""
        self.has_settled = False

    def usable(self, earlier: Sequence[Evaluation]) -> list[Evaluation]:
        """Those within the scatter's reach, and the nearest of the rest. Far ones would blur it."""
        fair = [e for e in earlier if e.trial.seed is not None or not self._seeded]
        if not fair or not self._parts.dimension:
            return []
        distances = self._distances(fair)
        kept = []
        for level in self._costs:
            rows = [i for i in np.argsort(distances, kind="stable") if fair[i].trial.level == level]
            far = [i for i in rows if 0 < distances[i] < math.inf and fair[i].ok]
            near = [i for i in rows if not distances[i]][:MAX_TARGET_RESULTS]
            kept += far[: max(0, 6 * (self._space.dimension + 1) - len(near))][::-1] + near
        return [fair[row] for row in kept]

    @threadpool_limits.wrap(1)
    def next_round(self, evaluations: Sequence[Evaluation], workers: int = 1) -> list[Trial]:
        """The trials to run next, or none at the end."""
        own = [e.trial for e in evaluations if e.trial.cost]
        left = self.settings.budget - math.fsum(trial.cost for trial in own) + _ROUND_OFF
        affordable = int(left / self._costs[self._target])
        near, axes = self._near(evaluations), self._parts.dimension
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
        model = PartModel(self._setting(evaluations), outputs, evaluations, self.memory)
        self.memory = model.memory
        # A surrogate that is still learning is asked for less, until the time is up.
        progress = len(near) / min(30 * (axes + 1), len(near) + affordable)
        scores = (model.r_squared(name, near) for name in outputs)
        if progress >= 0.5 and any(is_poor(score, min(2 * progress - 0.8, 1)) for score in scores):
            return self._fair_draws(own, min(affordable, max(workers, len(near) // 2)))
        rng = np.random.default_rng([self._seed, len(evaluations)])
        view = Assessment(model, self._design, 2 * QUICK, rng)
        doubts = [view.doubt_of_limit(limit) for limit in view.limits]
        spreads = [view.doubt_of_spread(name) for name in outputs]
        is_sure = all(doubt.sum() < self.settings.tolerance for _, doubt in doubts + spreads)
        self.has_settled = is_sure and len(near) >= min(5 * (axes + 1), 2 * axes + 20)
        if self.has_settled or len(near) >= MAX_TARGET_RESULTS:
            return []
        doubts += [(belief, doubt * _SPREAD_WEIGHT / len(spreads)) for belief, doubt in spreads]
        levels = open_levels(self._costs, own, self.settings.budget)
        trials: list[Trial] = []
        tried = {(self._space.key(e.trial.design), e.trial.level) for e in evaluations}
        costs = {name: self._costs[name] for name in levels}
        for row, level in most_telling(model, view.parts, doubts, costs, [], rng):
            spent = sum(trial.cost for trial in trials)
            is_full = len(trials) >= workers and spent >= len(near) / 14 * costs[self._target]
            if is_full or spent + costs[level] > left or len(trials) >= max(workers, 24):
                break
            part = view.part(row)
            if self._seeded or (self._space.key(part), level) not in tried:
                trials.append(self._trial(part, level, "optimize", len(own) + len(trials)))
        return trials

    @threadpool_limits.wrap(1)
    def summary(self, evaluations: Sequence[Evaluation]) -> Summary | None:
        """None if there are neither fair draws nor enough results for a surrogate."""
        outputs, near = self._outputs(evaluations), self._near(evaluations)
        draws = [e for e in near if e.trial.cost and e.trial.phase == "initial"]
        plain = sampled(self._design, draws, outputs, self._goals) if draws else None
        outputs = [name for name in outputs if can_model([name], evaluations, self._target)]
        at_target = [e for e in evaluations if e.trial.level == self._target]
        has_enough = self._parts.dimension and len(at_target) >= self._least_results
        if not (has_enough and outputs and {*self._goals.outputs} <= {*outputs}):
            self.poor = dict.fromkeys(plain.spreads if plain and self._parts.dimension else ())
            return plain
        model = PartModel(self._setting(evaluations), outputs, evaluations, self.memory, True)
        found = Assessment(model, self._design, FINE, np.random.default_rng(self._seed)).summary(
            ends={name: _plateaus(name, near) for name in outputs}
        )
        scores = {name: model.r_squared(name, near if draws else at_target) for name in outputs}
        self.poor = {name: score for name, score in scores.items() if is_poor(score)}
        if model.fails_at_random:
            found = replace(found, risks=_with_chance_failures(found.risks, at_target))
        return self._merged(found, plain, len(draws)) if plain else found

    @property
    def _least_results(self) -> int:
        """Of the target, for a surrogate: more than a plane takes, unless cheap levels help."""
        return self._parts.dimension + 4 if len(self._costs) == 1 else 5

    def _merged(self, found: Summary, plain: Summary, count: int) -> Summary:
        """The `count` draws speak where the surrogate is poor, or where they contradict it."""
        drawn = {(risk.output, risk.limit): risk for risk in plain.risks}
        for risk in found.risks:
            if risk.limit and _contradicts(drawn[risk.output, risk.limit], count, risk):
                self.poor.setdefault(risk.output, None)
        poor = {name for name in self.poor if name in plain.spreads}
        is_any_poor = any(limit.name in poor for limit in self._goals.constraints)

        def merged(risk: Risk) -> Risk:
            if risk.output in poor if risk.limit else risk.output == ANY and is_any_poor:
                return drawn[risk.output, risk.limit]
            return risk

        return Summary(
            self._design,
            found.spreads | {name: plain.spreads[name] for name in poor},
            [merged(risk) for risk in found.risks],
            {name: value for name, value in found.objectives.items() if name not in poor},
            [blame for blame in found.blame if self._seeded or blame.output not in poor],
        )

    def _start(self, earlier: Sequence[Evaluation]) -> list[Trial]:
        """Fair draws for the bulk, and a shell of rare parts, where failures will be."""
        axes, budget = self._parts.dimension, self.settings.budget
        *cheap, _ = self._costs
        most = budget / self._costs[self._target]
        share = min(1, max(_START_SHARE * most, min(most, 4)) / (2 * axes + 10))
        trials = self._fair_draws([], max(1, int(share * (axes + 4))))
        rare = max(0, int(share * (axes + 6)) - len(self._near(earlier)) // 2)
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

    def _setting(self, evaluations: Sequence[Evaluation]) -> Setting:
        reference = self._reference
        if earlier := [e.trial.design for e in evaluations if not e.trial.cost]:
            theirs = columns_of(earlier)
            reference = {n: np.append(v[::8], theirs[n]) for n, v in reference.items()}
        return Setting.of(self._space, self._goals, list(self._costs), reference, self._seeded)

    def _outputs(self, evaluations: Sequence[Evaluation]) -> list[str]:
        """The goals' outputs, and then the first few of the others that are no stated errors."""
        results = [e for e in evaluations if e.ok and e.trial.level == self._target]
        given = results[-1].outputs if results else {}
        others = [name for name in given if name not in map(error_name, given)]
        names = list(dict.fromkeys([*self._goals.outputs, *others]))
        return names[: max(_MAX_OUTPUTS, len(self._goals.outputs))]

    def _near(self, evaluations: Sequence[Evaluation]) -> list[Evaluation]:
        """The target's evaluations that could be parts of this design."""
        if not (at_target := [e for e in evaluations if e.trial.level == self._target]):
            return []
        pairs = zip(at_target, self._distances(at_target), strict=True)
        return [e for e, distance in pairs if e.trial.cost or not distance]

    def _distances(self, evaluations: Sequence[Evaluation]) -> Array:
        """From the box that holds the parts. Another choice is infinitely far."""
        theirs, total = (
            columns_of([e.trial.design for e in evaluations]),
            np.zeros(len(evaluations)),
        )
        for name, own in self._reference.items():
            if name in self._space.formulas:
                continue
            if own.dtype == object or theirs[name].dtype == object:
                total[theirs[name] != own[0]] = math.inf
            else:
                beyond = np.abs(theirs[name] - theirs[name].clip(own.min(), own.max()))
                total += np.square(beyond / (np.ptp(np.append(theirs[name], own)) or 1))
        return total


def is_poor(r_squared: float | None, strictness: float = 1.0) -> bool:
    return r_squared is not None and r_squared < _POOR * strictness


def _contradicts(drawn: Risk, count: int, modelled: Risk) -> bool:
    """Whether so many bad parts, or so few, are all but impossible within the model's interval."""
    bad = round(drawn.violation * count)
    chances = binom.sf(bad - 1, count, modelled.high), binom.cdf(bad, count, modelled.low)
    return min(chances) < _IMPOSSIBLE


def _plateaus(name: str, results: Sequence[Evaluation]) -> tuple[float, float]:
    """An output's least and most, where many results share them. A surrogate would overshoot."""
    values = [result.outputs[name] for result in results if name in result.outputs]
    if len(set(values)) < 2:
        return -math.inf, math.inf
    low, high = min(values), max(values)
    return low if values.count(low) > 2 else -math.inf, high if values.count(high) > 2 else math.inf


def _with_chance_failures(risks: Sequence[Risk], results: Sequence[Evaluation]) -> list[Risk]:
    """A surrogate takes such failures for small regions, but any trial is a fair draw of them."""
    failed = sum(not result.ok for result in results)
    rate, most = failed / len(results), share_interval(failed, len(results))[1]
    (seen,) = (risk for risk in risks if not risk.limit and risk.output == FAILURES)

    def widened(risk: Risk) -> Risk:
        more = max(rate - seen.violation, 0) * (1 - risk.violation)
        return replace(risk, violation=risk.violation + more, high=1 - (1 - risk.high) * (1 - most))

    return list(map(widened, risks))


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

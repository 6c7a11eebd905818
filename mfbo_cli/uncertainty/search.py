"""The ask/tell search for the best design under scatter.

Its trials are single parts. One model spans designs and random inputs, so no design is repeated:
each turn finds the best design by the model, and simulates the part that tells most about it.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from mfbo_cli.design.goals import Constraint, Goals
from mfbo_cli.design.levels import Levels
from mfbo_cli.design.retest import search_seed
from mfbo_cli.design.space import Array, Design, Space
from mfbo_cli.design.trials import Evaluation, Trial
from mfbo_cli.design.uncertainty import at_means
from mfbo_cli.errors import InputError
from mfbo_cli.optimization.domain import Domain
from mfbo_cli.optimization.policy.budget import level_costs
from mfbo_cli.optimization.settings import COST_TOLERANCE, Budget
from mfbo_cli.uncertainty.acquisition import most_informative, open_levels
from mfbo_cli.uncertainty.assessment import QUICK, Assessment
from mfbo_cli.uncertainty.conclusion import Conclusion, Verdict
from mfbo_cli.uncertainty.landscape import Landscape, Scalarisation
from mfbo_cli.uncertainty.model import (
    MAX_TARGET_RESULTS,
    ModelSetup,
    PartModel,
    Prediction,
    can_model,
)
from mfbo_cli.uncertainty.parts import Parts, first_part
from mfbo_cli.uncertainty.response import Fit
from mfbo_cli.uncertainty.sampling import wide_sample

STATE_FORMAT = "scatter 1"
_SAMPLES, _KEPT = 32, 8
_OPTIMISM, _EXPLORING = 2.0, 0.7
"""In this first share of the budget, every other turn gives designs the benefit of the doubt."""
_SETTLED = 0.01  # With less doubt about the best design, a trial is better spent elsewhere.


class ScatterSearch:
    """It is driven as `Optimizer` is. `searched` is the space of nominal designs, if narrower.

    A proposal depends on the seed, the evaluations in order, the pending trials and `state()`.
    """

    def __init__(
        self,
        space: Space,
        levels: Levels,
        goals: Goals,
        budget: Budget,
        *,
        seed: int = 0,
        seeded: bool = False,
        searched: Space | None = None,
    ) -> None:
        self._space, self._levels, self._goals, self._budget = space, levels, goals, budget
        self._seed, self._seeded, self._target = seed, seeded, levels.target.name
        self._domain, self._parts = Domain(searched or at_means(space)), Parts(space)
        whole = at_means(space)
        nominal = whole.columns(whole.region.sample(256, np.random.default_rng(0)))
        draws = self._parts.draws(wide_sample(256, self._parts.dimension).points)
        reference = self._parts.made(nominal, draws)
        self._setup = ModelSetup.of(space, goals, levels.names, reference, seeded)
        self._evaluations: list[Evaluation] = []
        self._memory: dict[str, Fit] = {}
        self._leaders: list[list[float]] = []
        self._offsets: list[float] = []
        self._queue: list[Trial] = []
        self._turns = 0
        self.notes_by_topic: dict[str, str] = {}

    def tell(self, evaluation: Evaluation) -> None:
        self._evaluations.append(evaluation)

    def state(self) -> dict[str, Any]:
        """JSON data that, with the evaluations, lets another search carry on exactly."""
        return {
            "format": STATE_FORMAT,
            "fits": {name: asdict(fit) for name, fit in self._memory.items()},
            "leaders": self._leaders,
            "offsets": self._offsets,
            "queue": [asdict(trial) for trial in self._queue],
            "turns": self._turns,
        }

    def restore(self, state: Mapping[str, Any]) -> None:
        if state.get("format") != STATE_FORMAT:
            raise InputError(
                f"The search's saved state has format {state.get('format')!r}, and this version "
                f"reads '{STATE_FORMAT}'. Resume with the version that began the run."
            )
        self._memory = {name: Fit(**fit) for name, fit in state["fits"].items()}
        self._leaders, self._offsets = state["leaders"], state["offsets"]
        self._queue, self._turns = [Trial(**trial) for trial in state["queue"]], state["turns"]

    @threadpool_limits.wrap(1)
    def ask(self, pending: Sequence[Trial] = ()) -> Trial | None:
        """The next trial, or None: until a pending one is told or, with none pending, for good."""
        trials = [*(e.trial for e in self._evaluations), *pending]
        left = self._budget.left(trials) + COST_TOLERANCE
        if left < 1:
            return None
        rng = np.random.default_rng([self._seed, len(trials)])
        costs = level_costs(self._levels, self._evaluations)
        # The last trial is the recommended design itself.
        levels = [n for n in open_levels(costs, trials, self._budget.whole) if costs[n] <= left - 1]
        proposals = sum(trial.phase == "optimize" and trial.cost > 0 for trial in trials)
        allowed = math.inf if self._budget.iterations is None else self._budget.iterations
        is_full = sum(trial.level == self._target for trial in trials) >= MAX_TARGET_RESULTS - 1
        if self._target not in levels or proposals >= allowed or is_full:
            if pending or (trials and trials[-1].phase == "confirm") or not self._can_model:
                return None
            design = self._conclusion().best_design()
            self._keep(self._domain.space.to_unit([design])[0])
            return Trial(design, self._target, 1.0, "confirm")
        if level := self._level_to_fill(trials, levels, costs):
            trial = Trial(self._far_design(trials, level, rng), level, costs[level], "optimize")
            return first_part(self._space, trial, self._seed, len(trials), self._seeded)
        if not self._can_model:
            return None
        self._queue = [trial for trial in self._queue if trial.level in levels]
        if not self._queue:
            is_early = left > (1 - _EXPLORING) * self._budget.whole
            self._queue = self._turn({n: costs[n] for n in levels}, pending, is_early, rng)
        if not self._queue:  # Every part that would tell anything has been simulated.
            return None
        seed = search_seed(self._seed, len(trials)) if self._seeded else None
        return replace(self._queue.pop(0), seed=seed)

    @threadpool_limits.wrap(1)
    def verdict(self) -> Verdict | None:
        """None while there are too few results for a model."""
        if not self._can_model:
            return None
        last = self._evaluations[-1]
        confirmed = last.trial.design if last.ok and last.trial.phase == "confirm" else None
        at_target = [e for e in self._usable if e.trial.level == self._target]
        return self._conclusion().verdict(confirmed, at_target)

    @property
    def _can_model(self) -> bool:
        return can_model(self._goals.outputs, self._usable, self._target)

    @property
    def _usable(self) -> list[Evaluation]:
        """Without earlier results that differ where the model has no axis."""
        known = self._setup.features.knows
        return [e for e in self._evaluations if known(e.trial.design)]

    def _level_to_fill(
        self, trials: Sequence[Trial], levels: Sequence[str], costs: Mapping[str, float]
    ) -> str | None:
        """One that has too few trials, spread over everything, for a first model."""
        axes, whole = len(self._setup.features.names), self._budget.whole
        for level in levels:
            wanted = min(5 * (axes + 1), 40, 0.15 * whole / costs[level] / max(len(levels) - 1, 1))
            if level == self._target:
                wanted = max(3, min((1 if len(levels) > 1 else 1.5) * axes + 3, whole / 3))
            own = [trial for trial in trials if trial.level == level]
            if wanted >= 3 + (level != self._target) and len(own) < int(wanted):
                return level
        is_waiting = len(trials) > len(self._evaluations)
        return None if is_waiting or self._can_model else self._target

    def _far_design(self, trials: Sequence[Trial], level: str, rng: np.random.Generator) -> Design:
        points = self._samples(rng)
        if tried := [trial.design for trial in trials if trial.level == level]:
            places = np.nan_to_num(self._domain.space.to_unit(tried))
            gaps = np.square(points[:, None] - places).sum(axis=2).min(axis=1)
            points = points[[gaps.argmax()]]
        return self._design(points[0])

    def _turn(
        self,
        costs: Mapping[str, float],
        pending: Sequence[Trial],
        is_early: bool,
        rng: np.random.Generator,
    ) -> list[Trial]:
        """One trial at the target level, or cheap ones that together cost a part of that."""
        model = PartModel(self._setup, self._goals.outputs, self._usable, self._memory)
        self._memory, self._turns = model.memory, self._turns + 1
        samples = self._samples(rng)
        landscape = Landscape(model, self._domain, samples, np.array(self._offsets))
        earlier = [*(e.trial for e in self._evaluations), *pending]
        tried = {(self._space.key(trial.design), trial.level) for trial in earlier}
        explores = is_early and self._turns % 2 == 1
        for optimism in (_OPTIMISM * explores, 2 * _OPTIMISM):
            point, aim = self._promising(landscape, samples, optimism, rng)
            assessment = Assessment(model, self._design(point), QUICK, rng)
            landscape.corrected(point, assessment)
            doubts = self._doubts(landscape, assessment, aim)
            if not optimism:
                self._offsets = landscape.offsets.tolist()
                self._keep(point)
            if sum(doubt.sum() for _, doubt in doubts) > _SETTLED:
                break
        else:
            assessment = Assessment(model, self._far_design(earlier, self._target, rng), QUICK, rng)
            doubts = self._doubts(landscape, assessment, aim)
        trials: list[Trial] = []
        for row, level in most_informative(model, assessment.parts, doubts, costs, pending, rng):
            part = assessment.part(row)
            if self._seeded or (self._space.key(part), level) not in tried:
                trials.append(Trial(part, level, costs[level], "optimize"))
            if sum(trial.cost for trial in trials) >= 0.5 or len(trials) >= 8:
                break
        return trials

    def _promising(
        self, landscape: Landscape, samples: Array, optimism: float, rng: np.random.Generator
    ) -> tuple[Array, Scalarisation]:
        points = np.vstack([samples, self._kept()])
        scores, count = landscape.scores(points, optimism), len(self._goals.objectives)
        weights = rng.dirichlet(np.ones(count))
        aim = landscape.scalarisation(
            scores, np.eye(count)[weights.argmax()] if rng.random() < 0.3 else weights
        )
        losses = landscape.losses(scores, aim)
        # Polished leaders would always beat raw samples, and no other basin would be tried.
        starts = {int(losses.argmin()), *[int(losses[: len(samples)].argmin())] * bool(optimism)}
        found = [
            landscape.local_optimum(points[row], aim, optimism, steps=8) for row in sorted(starts)
        ]
        found += [
            landscape.local_optimum(p, aim, optimism, 8)
            for p in landscape.moves(found[-1], aim, 1, rng)
        ]
        return found[
            int(landscape.losses(landscape.scores(np.array(found), optimism), aim).argmin())
        ], aim

    def _doubts(
        self, landscape: Landscape, assessment: Assessment, aim: Scalarisation
    ) -> list[tuple[Prediction, Array]]:
        doubts = []
        for column, goal in enumerate(landscape.goals):
            prediction, influence = (
                assessment.predictions[goal.name],
                landscape.influence(assessment, column),
            )
            errors = influence * prediction.std
            if not isinstance(goal, Constraint):
                doubt = errors / (errors.sum() + 0.1 * aim.spans[column])
            elif goal.reliability or goal not in self._goals.constraints:
                doubt = assessment.doubt_of_limit(goal)[1]
                # Far from the limit, or unsure of everything, the parts at its quantile tell most.
                share = min(doubt.sum(), 1.0)
                doubt = share * (doubt / (doubt.sum() or 1) + influence) / 2
            else:
                mean = replace(
                    prediction, values=np.full(len(errors), influence @ prediction.values)
                )
                breaks = mean.violation(goal)
                doubt = influence * np.minimum(breaks, 1 - breaks)
            doubts.append((prediction, doubt))
        return doubts

    def _conclusion(self) -> Conclusion:
        model = PartModel(self._setup, self._goals.outputs, self._usable, self._memory, True)
        rng = np.random.default_rng(self._seed)
        samples = self._samples(rng, 4 * _SAMPLES)
        landscape = Landscape(model, self._domain, samples, np.array(self._offsets))
        return Conclusion(landscape, np.vstack([samples, self._kept()]), rng)

    def _samples(self, rng: np.random.Generator, count: int = _SAMPLES) -> Array:
        space = self._domain.space
        return space.snap(space.region.sample(count, rng))

    def _design(self, point: Array) -> Design:
        return self._domain.space.from_unit(point[None])[0]

    def _kept(self) -> Array:
        space = self._domain.space
        points = np.reshape(self._leaders, (-1, space.dimension))
        return space.snap(points[self._domain.allows(points)]) if len(points) else points

    def _keep(self, point: Array) -> None:
        others = [p for p in self._leaders if np.abs(point - p).max() > 0.02]
        self._leaders = [*others[-_KEPT * len(self._goals.objectives) :], point.tolist()]

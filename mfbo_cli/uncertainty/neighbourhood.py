"""Which results lie among the parts of one design, or near enough to inform a model of them."""

import math
from collections.abc import Sequence

import numpy as np

from mfbo_cli.design.goals import Goals
from mfbo_cli.design.space import Array, Design, columns_of
from mfbo_cli.design.trials import Evaluation
from mfbo_cli.uncertainty.model import MAX_TARGET_RESULTS, ModelSetup
from mfbo_cli.uncertainty.parts import Parts
from mfbo_cli.uncertainty.sampling import wide_sample


class Neighbourhood:
    """The box that holds the parts of `design`. `levels` end with the target."""

    def __init__(self, parts: Parts, design: Design, levels: Sequence[str], seeded: bool) -> None:
        self._parts, self._space, self._levels, self._seeded = parts, parts.space, levels, seeded
        self._reference = parts.of(design, wide_sample(256, parts.dimension).points)

    def usable(self, earlier: Sequence[Evaluation]) -> list[Evaluation]:
        """Those within the scatter's reach, and the nearest of the rest. Far ones would blur it."""
        fair = [e for e in earlier if e.trial.seed is not None or not self._seeded]
        if not fair or not self._parts.dimension:
            return []
        distances = self._distances(fair)
        kept = []
        for level in self._levels:
            rows = [i for i in np.argsort(distances, kind="stable") if fair[i].trial.level == level]
            far = [i for i in rows if 0 < distances[i] < math.inf and fair[i].ok]
            near = [i for i in rows if not distances[i]][:MAX_TARGET_RESULTS]
            kept += far[: max(0, 6 * (self._space.dimension + 1) - len(near))][::-1] + near
        return [fair[row] for row in kept]

    def near(self, evaluations: Sequence[Evaluation]) -> list[Evaluation]:
        """The target's evaluations that could be parts of this design."""
        if not (at_target := [e for e in evaluations if e.trial.level == self._levels[-1]]):
            return []
        pairs = zip(at_target, self._distances(at_target), strict=True)
        return [e for e, distance in pairs if e.trial.cost or not distance]

    def setup(self, goals: Goals, evaluations: Sequence[Evaluation]) -> ModelSetup:
        """Its axes also span the earlier results, which may differ in more than the scatter."""
        reference = self._reference
        if earlier := [e.trial.design for e in evaluations if not e.trial.cost]:
            theirs = columns_of(earlier)
            reference = {n: np.append(v[::8], theirs[n]) for n, v in reference.items()}
        return ModelSetup.of(self._space, goals, self._levels, reference, self._seeded)

    def _distances(self, evaluations: Sequence[Evaluation]) -> Array:
        """From the box that holds the parts. Another choice is infinitely far."""
        theirs = columns_of([e.trial.design for e in evaluations])
        total = np.zeros(len(evaluations))
        for name, own in self._reference.items():
            if name in self._space.formulas:
                continue
            if own.dtype == object or theirs[name].dtype == object:
                total[theirs[name] != own[0]] = math.inf
            else:
                beyond = np.abs(theirs[name] - theirs[name].clip(own.min(), own.max()))
                total += np.square(beyond / (np.ptp(np.append(theirs[name], own)) or 1))
        return total

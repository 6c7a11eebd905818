"""The answer of a search under scatter: the best reliable design by its model, or the nearest."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mfbo_cli.design.pareto import by_balance, non_dominated
from mfbo_cli.design.space import Array, Design
from mfbo_cli.design.trials import Evaluation
from mfbo_cli.uncertainty.assessment import FINE, Assessment
from mfbo_cli.uncertainty.landscape import Landscape, Scalarisation
from mfbo_cli.uncertainty.summary import Summary

_CAUTIONS = (1.0, 0.4)
"""Standard errors of the model by which a design keeps clear of its limits: the first it can."""
_BLENDS = 11
_CORRECTIONS = 5
_APART = 0.03


@dataclass(frozen=True)
class Verdict:
    """`front` has the reliable designs that none beats. If it is empty, `best` is the nearest."""

    best: Summary
    front: list[Summary]
    baseline: Summary | None
    r_squared: dict[str, float | None]
    fails_at_random: bool


class Conclusion:
    """`points` are allowed designs to start from."""

    def __init__(self, landscape: Landscape, points: Array, rng: np.random.Generator) -> None:
        self._landscape, self._points, self._rng = landscape, points, rng
        self._objectives = landscape.model.setup.goals.objectives
        self._count = len(self._objectives)

    def best_design(self) -> Design:
        if not (found := self._front()):
            return self._nearest()
        gains = np.array([scores[: self._count] for _, scores in found])
        return self._design(found[by_balance(gains)[0]][0])

    def verdict(self, confirmed: Design | None, results: Sequence[Evaluation]) -> Verdict:
        """The `confirmed` design is the answer while it is reliable. `results` test the model."""
        model = self._landscape.model
        kept = [self._assessed(confirmed).summary()] if confirmed else []
        found = kept = [summary for summary in kept if summary.is_reliable]
        if self._count > 1 or not kept:
            assessments = (self._assessed(self._design(point)) for point, _ in self._front())
            summaries = (
                assessment.summary(with_indices=self._count == 1) for assessment in assessments
            )
            found = [*kept, *(summary for summary in summaries if summary.is_reliable)]
        if found:
            front = [found[row] for row in non_dominated(self._gains(found))]
            best = (
                kept[0] if kept and kept[0] in front else front[by_balance(self._gains(front))[0]]
            )
        else:
            best = self._assessed(self._nearest()).summary()
            front = [best] * best.is_reliable
        baseline = model.setup.space.baseline_design
        return Verdict(
            best,
            front,
            self._assessed(baseline).summary(with_indices=False) if baseline else None,
            {name: model.r_squared(name, results) for name in model.setup.goals.outputs},
            model.fails_at_random,
        )

    def _front(self) -> list[tuple[Array, Array]]:
        """Reliable points with their scores: the best in each objective, and then in blends."""
        scores, found = self._landscape.scores(self._points), list[tuple[Array, Array]]()
        for weights in np.vstack([np.eye(self._count), _blends(self._count)]):
            known = np.array([own for _, own in found]) if len(found) >= self._count else scores
            found += self._best(
                self._landscape.scalarisation(known, weights), 3 if self._count == 1 else 1
            )
        return found

    def _best(self, aim: Scalarisation, tries: int) -> list[tuple[Array, Array]]:
        landscape, carried = self._landscape, self._landscape.offsets
        starts = [
            landscape.local_optimum(p, aim, steps=20)
            for p in self._leading(self._points, aim, tries)
        ]
        for _ in range(tries * landscape.domain.discrete.any()):
            (leader,) = self._leading(np.array(starts), aim, 1)
            starts += [
                landscape.local_optimum(p, aim) for p in landscape.moves(leader, aim, 4, self._rng)
            ]
        leaders = self._leading(np.array(starts), aim, tries + 2 * landscape.domain.discrete.any())
        for caution in _CAUTIONS:
            found = []
            for point in leaders:
                landscape.offsets = carried
                found += self._corrected(point, aim, caution)
            if found:
                return [min(found, key=lambda pair: float(aim.loss(pair[1][: self._count])))]
        return []

    def _corrected(
        self, point: Array, aim: Scalarisation, caution: float
    ) -> list[tuple[Array, Array]]:
        """The reliable points on the way, as full assessments correct the landscape about it."""
        found = []
        for attempt in range(_CORRECTIONS):
            scores = self._landscape.corrected(point, self._assessed(self._design(point)), caution)
            if is_met := scores[self._count :].min(initial=0) >= 0:
                found.append((point, scores))
            if is_met and attempt:
                break
            point, before = self._landscape.local_optimum(point, aim, steps=20), point
            if np.array_equal(point, before):
                break
        return found

    def _nearest(self) -> Design:
        landscape = self._landscape
        point = self._points[
            landscape.losses(landscape.scores(self._points, in_scatters=True), None).argmin()
        ]
        for _ in range(2):
            landscape.corrected(point, self._assessed(self._design(point)))
            point = landscape.local_optimum(point, None, steps=30)
        return self._design(point)

    def _leading(self, points: Array, aim: Scalarisation, count: int) -> Array:
        """The best points that differ."""
        rows: list[int] = []
        for row in self._landscape.losses(self._landscape.scores(points), aim).argsort():
            if len(rows) < count and (np.abs(points[rows] - points[row]).max(1) > _APART).all():
                rows.append(int(row))
        return points[rows]

    def _assessed(self, design: Design) -> Assessment:
        """With the same random numbers each time, or their error would keep a design moving."""
        size = FINE // (2 if self._count == 1 else 4)
        return Assessment(self._landscape.model, design, size, np.random.default_rng(0))

    def _design(self, point: Array) -> Design:
        return self._landscape.domain.space.from_unit(point[None])[0]

    def _gains(self, summaries: Sequence[Summary]) -> Array:
        return np.array([[o.gain(s.outputs[o.name]) for o in self._objectives] for s in summaries])


def _blends(count: int) -> Array:
    if count == 1:
        return np.empty((0, 1))
    if count == 2:
        shares = np.linspace(0, 1, _BLENDS + 2)[1:-1]
        return np.column_stack([shares, 1 - shares])
    return np.vstack([np.ones(count), np.random.default_rng(0).dirichlet(np.ones(count), _BLENDS)])

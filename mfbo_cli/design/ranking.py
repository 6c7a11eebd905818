"""Which results count, and which is best: for the search, its answer and its report alike."""

import math
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Self

import numpy as np

from mfbo_cli.design.goals import Goals
from mfbo_cli.design.pareto import (
    REFERENCE_MARGIN,
    added_volumes,
    by_balance,
    gains,
    non_dominated,
)
from mfbo_cli.design.repeats import mean_of, repeats_of
from mfbo_cli.design.trials import Evaluation, Trial

Admits = Callable[[Trial], bool]


def _admits_all(trial: Trial) -> bool:
    return True


class Ranking:
    """One result for each design that it `admits` at a level: the mean of its repeats.

    A result counts if it has every output that the goals name, and competes if it is feasible too.
    """

    def __init__(self, goals: Goals, level: str, admits: Admits = _admits_all) -> None:
        self.goals, self.level, self._admits = goals, level, admits
        self._repeats: dict[Hashable, list[Evaluation]] = {}
        self._results: dict[Hashable, Evaluation | None] = {}

    def add(self, evaluations: Iterable[Evaluation]) -> Self:
        for evaluation in filter(self._takes, evaluations):
            key = _key(evaluation)
            self._repeats.setdefault(key, []).append(evaluation)
            self._results.pop(key, None)
        return self

    def result_of(self, evaluation: Evaluation) -> Evaluation | None:
        """The result of which an evaluation is a part, if that counts."""
        if not self._takes(evaluation):
            return None
        key = _key(evaluation)
        return self._result(key) if key in self._repeats else self._if_whole(evaluation)

    def competes(self, evaluation: Evaluation) -> bool:
        """Whether an evaluation's design could be recommended."""
        result = self.result_of(evaluation)
        return bool(result and self.goals.objectives and self.goals.feasible(result.outputs))

    @property
    def results(self) -> list[Evaluation]:
        """Those that count, in the order in which their designs came."""
        return list(filter(None, map(self._result, self._repeats)))

    @property
    def contenders(self) -> list[Evaluation]:
        feasible = [result for result in self.results if self.goals.feasible(result.outputs)]
        return feasible if self.goals.objectives else []

    def best_first(self, *, with_infeasible: bool = False) -> list[Evaluation]:
        """Of several objectives, the most balanced first. Any infeasible ones come last."""
        broken = (r for r in self.results if not self.goals.feasible(r.outputs))
        groups = filter(None, (self.contenders, list(broken) if with_infeasible else []))
        return [group[row] for group in groups for row in by_balance(gains(group, self.goals))]

    def by_first_objective(self) -> list[Evaluation]:
        return sorted(self.contenders, key=self.first_gain, reverse=True)

    def first_gain(self, result: Evaluation) -> float:
        first = self.goals.objectives[0]
        return float(first.gain(result.outputs[first.name]))

    def front(self) -> list[Evaluation]:
        """The non-dominated results, from the best in the first objective to the worst."""
        if not (contenders := self.contenders):
            return []
        return [contenders[row] for row in non_dominated(gains(contenders, self.goals))]

    def as_settled(self, evaluations: Sequence[Evaluation]) -> list[Evaluation | None]:
        """For each added evaluation, the contender that it is the last repeat of, if any."""
        last = {id(repeats_of(result)[-1]): result for result in self.contenders}
        return [last.pop(id(evaluation), None) for evaluation in evaluations]

    def reference_point(self) -> tuple[float, ...] | None:
        """Each objective's `reference`, or its worst on the front less a tenth of its range there.

        It is in the user's units, and None if it would have to be inferred from an empty front.
        """
        return reference_of(self.front(), self.goals)

    def hypervolume_history(
        self, evaluations: Sequence[Evaluation], reference: Sequence[float] | None = None
    ) -> list[tuple[float, float]]:
        """The cost so far and the hypervolume after each added evaluation, of any level."""
        reference = self.reference_point() if reference is None else reference
        settled = {row: result for row, result in enumerate(self.as_settled(evaluations)) if result}
        added, objectives = np.zeros(len(evaluations)), self.goals.objectives
        if settled and reference is not None:
            corner = np.array([g.gain(x) for g, x in zip(objectives, reference, strict=True)])
            added[list(settled)] = added_volumes(gains([*settled.values()], self.goals) - corner)
        costs = np.cumsum([evaluation.trial.cost for evaluation in evaluations])
        return list(zip(costs.tolist(), added.cumsum().tolist(), strict=True))

    def _takes(self, evaluation: Evaluation) -> bool:
        trial = evaluation.trial
        return evaluation.ok and trial.level == self.level and self._admits(trial)

    def _result(self, key: Hashable) -> Evaluation | None:
        if key not in self._results:
            self._results[key] = self._if_whole(mean_of(self._repeats[key]))
        return self._results[key]

    def _if_whole(self, result: Evaluation) -> Evaluation | None:
        values = (result.outputs.get(name, math.nan) for name in self.goals.outputs)
        return result if all(map(math.isfinite, values)) else None


def _key(evaluation: Evaluation) -> Hashable:
    """Results that name no design are not repeats of each other."""
    return frozenset(evaluation.trial.design.items()) or id(evaluation)


def reference_of(results: Sequence[Evaluation], goals: Goals) -> tuple[float, ...] | None:
    """For the front among these. To compare runs, give the results of them all."""
    values, point = gains(results, goals), []
    for goal, column in zip(goals.objectives, values[non_dominated(values)].T, strict=True):
        if goal.reference is not None:
            point.append(goal.reference)
        elif not len(column):
            return None
        else:
            extent = np.ptp(column) or abs(column[0]) or 1.0
            gain = float(column.min() - REFERENCE_MARGIN * extent)
            point.append(goal.sign * gain if goal.value is None else goal.value - gain)
    return tuple(point)


def front(evaluations: Sequence[Evaluation], goals: Goals, target_level: str) -> list[Evaluation]:
    return Ranking(goals, target_level).add(evaluations).front()


def reference_point(
    evaluations: Sequence[Evaluation], goals: Goals, target_level: str
) -> tuple[float, ...] | None:
    return Ranking(goals, target_level).add(evaluations).reference_point()


def hypervolume_history(
    evaluations: Sequence[Evaluation],
    goals: Goals,
    target_level: str,
    reference: Sequence[float] | None = None,
) -> list[tuple[float, float]]:
    ranking = Ranking(goals, target_level).add(evaluations)
    return ranking.hypervolume_history(evaluations, reference)

"""The evaluations that the optimiser has been told."""

import math
from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import chain, product

import numpy as np
import torch
from torch import Tensor

from mfbo_cli.design.goals import Goals
from mfbo_cli.design.ranking import Ranking
from mfbo_cli.design.repeats import repeats_of, standard_error
from mfbo_cli.design.space import Design, Space
from mfbo_cli.design.trials import Evaluation, Trial
from mfbo_cli.optimization.domain import Domain
from mfbo_cli.optimization.observations import Observations


class History:
    """Evaluations in the order told. A wanted output that one lacks was not measured. One that has
    none of them, or one that is not finite, counts as failed.

    Earlier results may lie outside the domain. Those that have no place on the axes at all, such as
    a choice that is no longer offered, are kept apart as `unplaced`.
    """

    def __init__(self, space: Space, goals: Goals) -> None:
        self.space = space
        self.goals = goals
        self.evaluations: list[Evaluation] = []
        self.unplaced: list[Evaluation] = []
        self.domain = Domain(space, goals)
        self._inside: list[bool] = []
        self._rows: dict[tuple[str, bool | None], list[int]] = {}
        self._row_of: dict[int, int] = {}
        self._rankings: dict[tuple[str, frozenset[int]], Ranking] = {}
        self.has_errors = False
        self._points = np.empty((0, space.dimension))

    def __len__(self) -> int:
        return len(self.evaluations)

    @property
    def modelled(self) -> tuple[str, ...]:
        """The outputs that need a surrogate. If all are exact, the first has one, for reports."""
        outputs = self.goals.outputs
        return tuple(name for name in outputs if name not in self.goals.exact) or outputs[:1]

    def is_plain(self, name: str) -> bool:
        """False for an output that is to come near a value, whose scale must be kept."""
        return not any(o.name == name and o.goal == "target" for o in self.goals.objectives)

    def add(self, evaluation: Evaluation) -> None:
        design = evaluation.trial.design
        inside = self.domain.holds(design)
        if not inside and not np.isfinite(self.space.to_unit([design])).all():
            self.unplaced.append(evaluation)
            return
        computable = {*self.goals.exact, *filter(self.goals.formula_behind, self.goals.outputs)}
        if evaluation.ok and (lacking := computable - evaluation.outputs.keys()):
            known = self.goals.values_of(evaluation)
            computed = {name: float(known[name]) for name in sorted(lacking) if name in known}
            evaluation = replace(evaluation, outputs={**evaluation.outputs, **computed})
        outputs = evaluation.outputs
        values = [outputs[name] for name in self.goals.outputs if name in outputs]
        is_usable = outputs.keys() & self.modelled and all(map(math.isfinite, values))
        if evaluation.ok and not is_usable:
            evaluation = replace(evaluation, outputs={}, error="an output is missing or not finite")
        is_partial = evaluation.ok and len(values) < len(self.goals.outputs)
        kind = evaluation.trial.level, None if is_partial else evaluation.ok
        self._rows.setdefault(kind, []).append(len(self))
        self._row_of[id(evaluation)] = len(self)
        self.has_errors |= any(standard_error(evaluation, name) for name in self.modelled)
        self.evaluations.append(evaluation)
        self._inside.append(inside)
        self._rankings = {key: kept for key, kept in self._rankings.items() if key[0] != kind[0]}

    def rows(self, levels: Sequence[str], *, ok: bool | None = None) -> list[int]:
        """The positions of all evaluations at these levels, or the whole results, or failures."""
        kinds = product(levels, (True, False, None) if ok is None else (ok,))
        return sorted(chain.from_iterable(self._rows.get(kind, ()) for kind in kinds))

    def measured(self, name: str, levels: Sequence[str]) -> list[int]:
        """The positions of the results that have this output."""
        results = ((row, self.evaluations[row]) for row in self.rows(levels))
        return [row for row, result in results if result.ok and name in result.outputs]

    def ranking(self, level: str, left_out: Collection[int] = ()) -> Ranking:
        """Of a level's results that lie in the domain, and so may be the answer."""
        key = level, frozenset(left_out)
        if key not in self._rankings:
            rows = (row for row in self.rows([level]) if self._inside[row] and row not in left_out)
            self._rankings[key] = Ranking(self.goals, level).add(self.evaluations[r] for r in rows)
        return self._rankings[key]

    def points_of(self, results: Sequence[Evaluation]) -> Tensor:
        """Those of a ranking's results."""
        return self.points([self._row_of[id(repeats_of(result)[0])] for result in results])

    def successes(self, level: str) -> list[Evaluation]:
        return [self.evaluations[row] for row in self.rows([level], ok=True)]

    def points(self, rows: Sequence[int]) -> Tensor:
        # One at a time, since vectorised logarithms may round differently from scalar ones, and a
        # resumed run is told in other batches.
        new = [self.space.to_unit([e.trial.design]) for e in self.evaluations[len(self._points) :]]
        if new:
            self._points = np.vstack([self._points, *new])
        return torch.tensor(self._points[list(rows)])

    def design_at(self, point: Tensor) -> Design:
        """The design at a point: as it was told, if it was, since the way back may round it."""
        (same,) = torch.where((self.points(range(len(self))) == point).all(dim=1))
        for row in same.tolist():
            if self._inside[row]:
                return dict(self.evaluations[row].trial.design)
        return self.space.from_unit(point[None].numpy())[0]

    def observations(
        self, rows: Sequence[int], levels: Sequence[str], values: Sequence[float]
    ) -> Observations:
        indices = [levels.index(self.evaluations[row].trial.level) for row in rows]
        return Observations(
            self.points(rows),
            torch.tensor(indices, dtype=torch.long),
            torch.tensor(values, dtype=torch.double),
        )

    def output(self, name: str, levels: Sequence[str]) -> Observations:
        """An output's values, turned so that more is better if it is an objective."""
        rows, sign = self.measured(name, levels), self.sign(name)
        results = [self.evaluations[row] for row in rows]
        data = self.observations(rows, levels, [sign * result.outputs[name] for result in results])
        errors = [standard_error(result, name) for result in results]
        return (
            replace(data, errors=torch.tensor(errors, dtype=torch.double)) if any(errors) else data
        )

    def sign(self, name: str) -> float:
        return next((goal.sign for goal in self.goals.objectives if goal.name == name), 1.0)

    def locate(self, trials: Sequence[Trial], levels: Sequence[str]) -> tuple[Tensor, Tensor]:
        """The points and level indices of those trials that are at one of these levels."""
        trials = [trial for trial in trials if trial.level in levels]
        points = torch.tensor(self.space.to_unit([trial.design for trial in trials]))
        return points, torch.tensor([levels.index(t.level) for t in trials], dtype=torch.long)

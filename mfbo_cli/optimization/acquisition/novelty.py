"""Which trials would only repeat one that is finished or pending."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import torch
from scipy.spatial import KDTree
from torch import Tensor

from mfbo_cli.design.space import Canonical, Design
from mfbo_cli.design.switches import as_recipes
from mfbo_cli.design.trials import Trial
from mfbo_cli.optimization.history import History

# In the unit cube. A trial this near to a finished or a pending one would only repeat it.
SAME_DESIGN, SAME_AS_PENDING = 1e-4, 5e-3
PLATEAU_RADIUS = 5e-3
"""Designs this near with the very same result show a simulator that rounds its input, as a mesh or
a printed number does. Around them, trials keep this far apart."""


class Novelty:
    """Distances count only along the `continuous` axes. On the others, any difference is new."""

    def __init__(
        self, history: History, continuous: Tensor, noisy: bool, canonical: Canonical | None
    ) -> None:
        self._history = history
        self._continuous = continuous
        self._noisy = noisy
        self._canonical = as_recipes(history.space, canonical)
        self._tried = torch.empty(0, history.space.dimension, dtype=torch.double)
        self._on_plateau = torch.empty(0, dtype=torch.bool)

    def is_new(self, points: Tensor, levels: Sequence[str], pending: Sequence[Trial]) -> Tensor:
        """(n, M): not pending, never failed, and not yet known at that level or a costlier one."""
        history = self._history
        self._catch_up()
        if self._canonical:
            points = self._points_of(history.space.from_unit(points.numpy()))
        waiting = self._points_of([trial.design for trial in pending])
        free = self.apart(points, waiting, SAME_AS_PENDING)
        # A level that has never worked is at fault itself, unless it is the target.
        informative = [name for name in levels[:-1] if history.rows([name], ok=True)] + [levels[-1]]
        free &= self.apart(points, self._tried[history.rows(informative, ok=False)], SAME_DESIGN)
        columns = []
        for index in range(len(levels)):
            rows = self._done(levels[index:])
            done, flat = self._tried[rows], self._on_plateau[rows]
            new = self.apart(points, done, SAME_DESIGN) & self.apart(
                points, done[flat], PLATEAU_RADIUS
            )
            columns.append(free & new)
        return torch.stack(columns, dim=1)

    def _done(self, levels: Sequence[str]) -> list[int]:
        """The rows not to repeat. A result with a gap may be, unless the search paid for it."""
        history = self._history
        if self._noisy:
            return history.rows(levels, ok=False)
        paid = (row for row in history.rows(levels) if history.evaluations[row].trial.cost)
        return sorted({*history.rows(levels, ok=True), *history.rows(levels, ok=False), *paid})

    def apart(self, points: Tensor, others: Tensor, radius: float) -> Tensor:
        """(n,): whether each point is more than `radius` from all `others` along some axis."""
        if not len(others):
            return torch.ones(len(points), dtype=torch.bool)
        tree = KDTree(self._in_radii(others, radius))
        distances, _ = tree.query(self._in_radii(points, radius), p=np.inf, distance_upper_bound=1)
        return torch.tensor(distances > 1)

    def _in_radii(self, points: Tensor, radius: float) -> np.ndarray:
        return (points / torch.where(self._continuous, radius, 1e-11)).numpy()

    def _points_of(self, designs: Sequence[Design]) -> Tensor:
        """Points that coincide where designs are one and the same to the simulator."""
        if self._canonical:
            designs = [self._canonical(design) for design in designs]
        return torch.tensor(self._history.space.to_unit(designs))

    def _catch_up(self) -> None:
        if newer := self._history.evaluations[len(self._tried) :]:
            points = self._points_of([evaluation.trial.design for evaluation in newer])
            self._tried = torch.cat([self._tried, points])
            self._on_plateau = ~self.apart(self._tried, self._twins(), PLATEAU_RADIUS)

    def _twins(self) -> Tensor:
        """The points that share their level and their results with another one close by."""
        ties = defaultdict(list)
        for row, evaluation in enumerate(self._history.evaluations):
            if evaluation.ok:
                results = (evaluation.outputs.get(name) for name in self._history.goals.outputs)
                ties[evaluation.trial.level, *results].append(row)
        twins = [self._tried[:0]]
        for rows in ties.values():
            if len(rows) > 1:
                points = self._tried[rows].unique(dim=0)
                scaled = self._in_radii(points, PLATEAU_RADIUS)
                nearest_other = KDTree(scaled).query(scaled, k=2, p=np.inf)[0][:, 1]
                twins.append(points[nearest_other <= 1])
        return torch.cat(twins)

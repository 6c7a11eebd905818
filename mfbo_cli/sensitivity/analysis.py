"""The indices of one output at one level, from whichever evaluations there are."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import compress
from typing import Literal

import numpy as np

from mfbo_cli.design.space import Array, Design, Space
from mfbo_cli.design.trials import Evaluation
from mfbo_cli.errors import RunError
from mfbo_cli.sensitivity.blocks import Block, Point, badly_paired
from mfbo_cli.sensitivity.indices import Indices, convergence, is_constant, sobol_indices
from mfbo_cli.sensitivity.inputs import has_a_place, thinly_covered, with_pinned_axes
from mfbo_cli.sensitivity.ranking import dominance, tiers, why_unranked
from mfbo_cli.sensitivity.settings import MIN_BLOCKS, MIN_CORRECTING_BLOCKS, TOLERANCE

_CLEARLY_NEGATIVE = -0.05
_TRUSTED_R2 = 0.8
_TRUSTED_BLOCKS = 16
"""The bootstrap of fewer Saltelli blocks misses too often for a ranking to rest on it."""


@dataclass(frozen=True)
class CurvePoint:
    """`std` is that of the results at `x`."""

    x: float
    std: float
    analysis: "Analysis"


@dataclass(frozen=True)
class Analysis:
    """`history` ends with the full sample's indices, and is empty for a constant output.

    `r_squared` is the leave-one-out fit of the surrogate, where the indices come from one, and
    `unexplored` names the variables that the sample does not vary enough to judge. That of a whole
    curve has its `points` too, along `x_name`.
    """

    level: str
    output: str
    method: Literal["saltelli", "surrogate", "multifidelity"]
    history: list[Indices] = field(default_factory=list)
    dropped_blocks: int = 0
    r_squared: float | None = None
    unexplored: tuple[str, ...] = ()
    tolerance: float = TOLERANCE
    trusted_r_squared: float = _TRUSTED_R2
    x_name: str | None = None
    points: tuple[CurvePoint, ...] = ()

    @property
    def indices(self) -> Indices | None:
        return self.history[-1] if self.history else None

    @property
    def is_guess(self) -> bool:
        """Whether the indices may be wrong by more than their intervals."""
        return bool(self.unexplored) or (
            self.r_squared is not None and self.r_squared < self.trusted_r_squared
        )

    @property
    def ranking(self) -> list[list[int]]:
        """The variables in tiers, as `ranking.tiers` has them. A guess has one tier for all."""
        if (final := self.indices) is None:
            return []
        return tiers(final.ST, final.ST_conf) if self._can_rank else [list(range(len(final.ST)))]

    @property
    def dominant(self) -> int | None:
        """The place of the variable that dominates, intervals included, if one does."""
        if (final := self.indices) is None or len(leaders := self.ranking[0]) > 1:
            return None
        return leaders[0] if dominance(final.ST, final.ST_conf)[0][leaders[0]] > 0 else None

    @property
    def unranked(self) -> str | None:
        """Why no variable can be put above another, or None if one can or there is only one."""
        if (final := self.indices) is None or len(final.ST) == 1 or len(self.ranking) > 1:
            return None
        return why_unranked(final.ST_conf, self._can_rank)

    @property
    def _can_rank(self) -> bool:
        if self.method == "saltelli" and (final := self.indices):
            return not self.is_guess and final.designs >= _TRUSTED_BLOCKS * (len(final.ST) + 2)
        return not self.is_guess

    @property
    def doubt(self) -> str | None:
        """Why the indices cannot be called settled, or None if they can."""
        if (final := self.indices) is None:
            return None
        if self.r_squared is not None and self.r_squared < self.trusted_r_squared:
            return f"the surrogate predicts left-out results poorly (R² = {self.r_squared:.2f})"
        if self.unexplored:
            return f"the sample says too little about {', '.join(self.unexplored)}"
        if final.S1.min() < _CLEARLY_NEGATIVE:
            return f"one is negative ({final.S1.min():.2f}), which only sampling error can cause"
        if final.widest > self.tolerance:
            return f"the widest interval is ±{final.widest:.2f}"
        halves = [past for past in self.history if past.designs <= 0.55 * final.designs]
        if not halves:
            return "there are too few blocks to tell" if self.method == "saltelli" else None
        change = max(abs(final.S1 - halves[-1].S1).max(), abs(final.ST - halves[-1].ST).max())
        if change > self.tolerance / 2:
            return f"one moved by {change:.2f} over the second half of the sample"
        return None


def point_of(evaluation: Evaluation, space: Space) -> Point:
    return design_point(evaluation.trial.design, space)


def design_point(design: Design, space: Space) -> Point:
    shown = space.shown(design)
    return tuple(shown[name] for name in space.names)


def _values(
    evaluations: Sequence[Evaluation], blocks: Sequence[Block], space: Space, output: str
) -> Array:
    """(N, D + 2), with NaN for what failed or is missing."""
    results = {point_of(e, space): e.outputs[output] for e in evaluations if output in e.outputs}
    return np.array([[results.get(point, np.nan) for point in block] for block in blocks])


def from_blocks(
    evaluations: Sequence[Evaluation],
    blocks: Sequence[Block],
    space: Space,
    output: str,
    seed: int,
    with_history: bool = True,
) -> Analysis:
    """`evaluations` are of one level. A block with a failed or missing member is dropped whole."""
    level, values = evaluations[0].trial.level, _values(evaluations, blocks, space, output)
    is_whole = np.isfinite(values).all(axis=1)
    whole = values[is_whole]
    if len(whole) < MIN_BLOCKS:
        raise RunError(
            f"Only {len(whole)} of {len(blocks)} Saltelli blocks have '{output}' in full at level "
            f"'{level}', too few for indices. Narrow the bounds to where the simulator works, "
            "or use sensitivity.method=surrogate, which needs no whole blocks."
        )
    thin = tuple(
        space.names[axis] for axis in badly_paired(list(compress(blocks, np.asarray(is_whole))))
    )
    history = (
        convergence(whole, seed) if with_history else [*filter(None, [sobol_indices(whole, seed)])]
    )
    dropped = len(blocks) - len(whole)
    return Analysis(level, output, "saltelli", history, dropped, unexplored=thin)


def from_levels(
    levels: Sequence[Sequence[Evaluation]],
    blocks: Sequence[Block],
    space: Space,
    output: str,
    seed: int,
) -> Analysis:
    """The last level's indices. A block counts at a level if it is whole there and below."""
    from mfbo_cli.sensitivity.multifidelity import Sample, multifidelity_indices

    target = levels[-1][0].trial.level
    values = np.array([_values(evaluations, blocks, space, output) for evaluations in levels])
    whole = np.logical_and.accumulate(np.isfinite(values).all(axis=2))
    counts = whole.sum(axis=1)
    if counts[-1] < MIN_CORRECTING_BLOCKS:
        raise RunError(
            f"Only {counts[-1]} Saltelli blocks have '{output}' in full at every level, and "
            f"sensitivity.method=multifidelity needs {MIN_CORRECTING_BLOCKS}. Evaluate the same "
            f"designs at '{target}' as at the cheaper levels, or raise sensitivity.n.{target}."
        )
    order = np.argsort(-whole.sum(axis=0), kind="stable")[: counts[0]]
    designs = {point_of(e, space): e.trial.design for e in levels[0]}
    points = space.to_unit([designs[point] for row in order for point in blocks[row]])
    sample = Sample(
        points.reshape(len(order), -1, space.dimension),
        [own[order[:count]] for own, count in zip(values, counts, strict=True)],
    )
    indices = multifidelity_indices(sample, space, seed)
    tried = {point_of(evaluation, space) for evaluation in levels[-1]}
    dropped = sum(tried.issuperset(block) for block in blocks) - int(counts[-1])
    return Analysis(target, output, "multifidelity", [indices] if indices else [], dropped)


def from_surrogate(
    evaluations: Sequence[Evaluation], space: Space, output: str, seed: int
) -> Analysis:
    """`evaluations` are of one level, and any design of experiments will do."""
    from mfbo_cli.sensitivity.from_surrogate import surrogate_indices

    level = evaluations[0].trial.level
    usable = [e for e in evaluations if np.isfinite(e.outputs.get(output, np.nan))]
    own, space = space.dimension, with_pinned_axes(space, [e.trial.design for e in usable])
    usable = [e for e in usable if has_a_place(space, e.trial.design)]
    if len(usable) < space.dimension + 2:
        raise RunError(
            f"Level '{level}' has {len(usable)} results for '{output}', and a surrogate of "
            f"{space.dimension} variables needs at least {space.dimension + 2}. Evaluate more."
        )
    values = np.array([e.outputs[output] for e in usable])
    if is_constant(values):
        return Analysis(level, output, "surrogate")
    points = space.to_unit([e.trial.design for e in usable])
    found = surrogate_indices(points, values, seed=seed, space=space)
    indices = Indices(
        found.S1[:own], found.S1_conf[:own], found.ST[:own], found.ST_conf[:own], len(usable)
    )
    thin = thinly_covered(space, [e.trial.design for e in usable])
    return Analysis(level, output, "surrogate", [indices], 0, found.r2, tuple(thin))

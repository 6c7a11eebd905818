"""The indices of one output at one level, from whichever evaluations there are."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from mfbo_cli.design.space import Space
from mfbo_cli.design.trials import Evaluation
from mfbo_cli.errors import RunError
from mfbo_cli.sensitivity.blocks import Block, Point
from mfbo_cli.sensitivity.indices import Indices, convergence, is_constant
from mfbo_cli.sensitivity.settings import MIN_BLOCKS

_SETTLED_HALF_WIDTH = 0.1
_SETTLED_CHANGE = 0.05
_TRUSTED_R2 = 0.8


@dataclass(frozen=True)
class Analysis:
    """`history` ends with the full sample's indices, and is empty for a constant output.

    `r_squared` is the leave-one-out fit of the surrogate, where the indices come from one.
    """

    level: str
    output: str
    method: Literal["saltelli", "surrogate"]
    history: list[Indices] = field(default_factory=list)
    dropped_blocks: int = 0
    r_squared: float | None = None

    @property
    def indices(self) -> Indices | None:
        return self.history[-1] if self.history else None

    @property
    def doubt(self) -> str | None:
        """Why the indices cannot be called settled, or None if they can."""
        if (final := self.indices) is None:
            return None
        if self.r_squared is not None and self.r_squared < _TRUSTED_R2:
            return f"the surrogate predicts left-out results poorly (R² = {self.r_squared:.2f})"
        if final.S1.min() < -_SETTLED_CHANGE:
            return f"one is negative ({final.S1.min():.2f}), which only sampling error can cause"
        widest = max(final.S1_conf.max(), final.ST_conf.max())
        if widest > _SETTLED_HALF_WIDTH:
            return f"the widest interval is ±{widest:.2f}"
        halves = [past for past in self.history if past.designs <= 0.55 * final.designs]
        if not halves:
            return "there are too few blocks to tell" if self.method == "saltelli" else None
        change = max(abs(final.S1 - halves[-1].S1).max(), abs(final.ST - halves[-1].ST).max())
        if change > _SETTLED_CHANGE:
            return f"one moved by {change:.2f} over the second half of the sample"
        return None


def point_of(evaluation: Evaluation, space: Space) -> Point:
    return tuple(evaluation.trial.design[name] for name in space.names)


def from_blocks(
    evaluations: Sequence[Evaluation], blocks: Sequence[Block], space: Space, output: str, seed: int
) -> Analysis:
    """`evaluations` are of one level. A block with a failed or missing member is dropped whole."""
    level = evaluations[0].trial.level
    results = {point_of(e, space): e.outputs[output] for e in evaluations if output in e.outputs}
    values = np.array([[results.get(point, np.nan) for point in block] for block in blocks])
    whole = values[np.isfinite(values).all(axis=1)]
    if len(whole) < MIN_BLOCKS:
        raise RunError(
            f"Only {len(whole)} of {len(blocks)} Saltelli blocks have '{output}' in full at level "
            f"'{level}', too few for indices. Narrow the bounds to where the simulator works, "
            "or use sensitivity.method=surrogate, which needs no whole blocks."
        )
    return Analysis(level, output, "saltelli", convergence(whole, seed), len(blocks) - len(whole))


def from_surrogate(
    evaluations: Sequence[Evaluation], space: Space, output: str, seed: int
) -> Analysis:
    """`evaluations` are of one level, and any design of experiments will do."""
    from mfbo_cli.sensitivity.from_surrogate import surrogate_indices

    level = evaluations[0].trial.level
    usable = [e for e in evaluations if np.isfinite(e.outputs.get(output, np.nan))]
    if len(usable) < space.dimension + 2:
        raise RunError(
            f"Level '{level}' has {len(usable)} results for '{output}', and a surrogate of "
            f"{space.dimension} variables needs at least {space.dimension + 2}. Evaluate more."
        )
    values = np.array([e.outputs[output] for e in usable])
    if is_constant(values):
        return Analysis(level, output, "surrogate")
    found = surrogate_indices(space.to_unit([e.trial.design for e in usable]), values, seed=seed)
    indices = Indices(found.S1, found.S1_conf, found.ST, found.ST_conf, len(usable))
    return Analysis(level, output, "surrogate", [indices], r_squared=found.r2)

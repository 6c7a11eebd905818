"""A curve's surrogate at each level, as those of its principal components together."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mfbo_cli.design.space import Design, Space
from mfbo_cli.design.trials import Evaluation
from mfbo_cli.sensitivity.cokriging import LevelFit, fit_levels
from mfbo_cli.sensitivity.curves import SplitCurve
from mfbo_cli.sensitivity.indices import Indices


@dataclass(frozen=True)
class CurveFit:
    """What a campaign asks of a `LevelFit`. `fits` has each component's, with its variance."""

    curve: SplitCurve
    name: str
    fits: list[tuple[LevelFit, float]]

    @property
    def designs(self) -> list[Design]:
        return self.fits[0][0].designs

    @property
    def parts(self) -> set[str]:
        return {name for fit, _ in self.fits for name in fit.parts}

    @cached_property
    def unresolved(self) -> dict[str, float]:
        return self._weighted([fit.unresolved for fit, _ in self.fits])

    @cached_property
    def carried(self) -> dict[str, float]:
        return self._weighted([fit.carried for fit, _ in self.fits])

    @property
    def r_squared(self) -> float:
        return 1 - sum(self.unresolved.values())

    @cached_property
    def indices(self) -> Indices:
        variances = np.array([scale * fit.variances for fit, scale in self.fits])
        return self.curve.whole(self.name, [fit.indices for fit, _ in self.fits], variances)

    def _weighted(self, by_level: Sequence[Mapping[str, float]]) -> dict[str, float]:
        total, found = sum(variance for _, variance in self.fits), defaultdict[str, float](float)
        for values, (_, variance) in zip(by_level, self.fits, strict=True):
            for level, value in values.items():
                found[level] += value * variance / total
        return dict(found)


def fit_curve(
    by_level: Mapping[str, Sequence[Evaluation]], space: Space, curve: SplitCurve, seed: int
) -> dict[str, CurveFit]:
    """As `fit_levels`. The evaluations have the curve's components among their outputs."""
    found = defaultdict(list)
    for component in curve.components:
        for level, fit in fit_levels(by_level, space, component, seed).items():
            found[level].append((fit, curve.variances(level)[component]))
    return {level: CurveFit(curve, level, found[level]) for level in by_level if level in found}

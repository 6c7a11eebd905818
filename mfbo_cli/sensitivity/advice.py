"""What the indices mean for the next stage, in plain words."""

import shlex
from collections.abc import Sequence

import numpy as np

from mfbo_cli.design.space import Design, Space
from mfbo_cli.sensitivity.analysis import Analysis
from mfbo_cli.sensitivity.levels import WEAK_CORRELATION, Agreement

_NEGLIGIBLE_TOTAL = 0.05
_DOMINANT_SHARE = 0.6
_INTERACTION_GAP = 0.2


def advise(analyses: Sequence[Analysis], space: Space, hold_at: Design) -> list[str]:
    """`analyses` are of one level. `hold_at` has the values at which to suggest fixing."""
    lines = [line for analysis in analyses for line in _reading(analysis, space.names)]
    found = [analysis.indices for analysis in analyses if analysis.indices]
    if not found or space.dimension == 1:
        return lines
    totals = np.max([indices.ST for indices in found], axis=0)
    ceilings = np.max([indices.ST + indices.ST_conf for indices in found], axis=0)
    negligible = [
        n for n, top in zip(space.names, ceilings, strict=True) if top < _NEGLIGIBLE_TOTAL
    ]
    if 0 < len(negligible) < space.dimension:
        lines.append(
            f"Negligible: {', '.join(negligible)} (ST below {_NEGLIGIBLE_TOTAL}, interval "
            f"included). To fix for the next stage, add: {_overrides(negligible, hold_at)}"
        )
    else:
        least = space.names[int(totals.argmin())]
        lines.append(
            f"No variable is negligible. {least} matters least (ST {totals.min():.2f}); "
            f"to fix it for the next stage, add: {_overrides([least], hold_at)}"
        )
    if dominant := _dominant(found[0].ST, space.names):
        lines.append(
            f"{dominant} may hide the effects of the others. "
            f"To study those alone, add: {_overrides([dominant], hold_at)}"
        )
    return lines


def cautions(analyses: Sequence[Analysis], agreements: Sequence[Agreement]) -> list[str]:
    lines = []
    for analysis in analyses:
        subject = f"'{analysis.output}' at level '{analysis.level}'"
        if analysis.indices is None:
            lines.append(f"{subject} is constant over the sample, so it has no indices.")
        if analysis.doubt:
            lines.append(
                f"The indices of {subject} have not settled: {analysis.doubt}. "
                "More samples are needed: raise sampler.n, and earlier evaluations are reused."
            )
    lines += [
        f"Level '{a.level}' follows '{a.target}' weakly in '{a.output}' "
        f"(r = {a.correlation:.2f}), so multi-fidelity optimisation may gain little."
        for a in agreements
        if a.correlation is not None and abs(a.correlation) < WEAK_CORRELATION
    ]
    return lines


def _reading(analysis: Analysis, names: Sequence[str]) -> list[str]:
    if (indices := analysis.indices) is None:
        return []
    source = ", by the surrogate" if analysis.method == "surrogate" else ""
    ranked = ", ".join(f"{names[i]} ({indices.ST[i]:.2f})" for i in np.argsort(-indices.ST)[:5])
    dominant = _dominant(indices.ST, names)
    verdict = f"{dominant} dominates" if dominant else "no variable dominates"
    lines = [f"For {analysis.output} at level {analysis.level}{source}, {verdict}. ST: {ranked}."]
    if analysis.doubt is None:
        lines.append("These indices have settled.")
        if (indices.ST - indices.S1).max() > _INTERACTION_GAP:
            lines.append("ST is well above S1: the variables interact, so search them together.")
    return lines


def _dominant(totals: np.ndarray, names: Sequence[str]) -> str | None:
    return names[int(totals.argmax())] if totals.max() > _DOMINANT_SHARE * totals.sum() else None


def _overrides(names: Sequence[str], design: Design) -> str:
    return " ".join(shlex.quote(f"space.variables.{n}.fixed={design[n]:.6g}") for n in names)

"""What the indices mean for the next stage, in plain words."""

import re
from collections.abc import Sequence

import numpy as np

from mfbo_cli.design.space import Design, Space
from mfbo_cli.design.variables import text_of
from mfbo_cli.sensitivity.analysis import Analysis
from mfbo_cli.sensitivity.indices import Indices
from mfbo_cli.sensitivity.levels import WEAK_CORRELATION, Agreement
from mfbo_cli.sensitivity.ranking import dominance
from mfbo_cli.system import typed
from mfbo_cli.yaml_text import uninterpolated

_NEGLIGIBLE_TOTAL = 0.05
_NEGLIGIBLE_TOGETHER = 0.1
_NAMES_SHOWN = 5
_INTERACTION_GAP = 0.2
_SOURCES = {"saltelli": "", "surrogate": ", by the surrogate", "multifidelity": ", from all levels"}


def advise(
    analyses: Sequence[Analysis], space: Space, hold_at: Design, command: str | None = None
) -> list[str]:
    """`analyses` are of one level. `hold_at` has the values at which to suggest fixing.

    `command` starts a search from the analysed results.
    """
    lines = [line for analysis in analyses for line in _reading(analysis, space.names)]
    found = [analysis.indices for analysis in analyses if analysis.indices]
    if not found or space.dimension == 1:
        return lines
    floors = np.max([indices.ST - indices.ST_conf for indices in found], axis=0)
    ceilings = np.max([indices.ST + indices.ST_conf for indices in found], axis=0)
    is_guess = any(analysis.is_guess for analysis in analyses)
    negligible = [] if is_guess else _negligible(ceilings, space.names)
    overrides = _overrides(negligible, space, hold_at)
    if negligible:
        lines.append(
            f"Negligible: {', '.join(negligible)} (ST below {_NEGLIGIBLE_TOTAL}, interval "
            f"included). To fix for the next stage, add: {overrides}"
        )
    elif floors.min() >= _NEGLIGIBLE_TOTAL and not is_guess:
        lines.append("No variable is negligible, so keep them all in the search.")
    else:
        lines.append("It takes more samples to show whether any variable can be fixed.")
    dominant = _dominant(next(analysis for analysis in analyses if analysis.indices), space.names)
    if dominant and space.dimension > 2 and not is_guess:
        lines.append(
            f"{dominant} may hide the effects of the others. To rank those alone, run "
            f"`mfbo sensitivity` again with: {_overrides([dominant], space, hold_at)}"
        )
    if command:
        lines.append(f"To search from these results: {command} {overrides}".rstrip())
    return lines


def _negligible(ceilings: np.ndarray, names: Sequence[str]) -> list[str]:
    """Many small effects add up, so only as many are named as are small together."""
    order = np.argsort(ceilings)[:-1]
    small = ceilings[order] < _NEGLIGIBLE_TOTAL
    small &= ceilings[order].cumsum() < _NEGLIGIBLE_TOGETHER
    return [names[axis] for axis in sorted(order[small])]


def cautions(
    analyses: Sequence[Analysis], agreements: Sequence[Agreement], remedy: str = ""
) -> list[str]:
    """`remedy` is how to get more samples, if not by raising their stated size."""
    lines = []
    for analysis in analyses:
        subject = f"'{analysis.output}' at level '{analysis.level}'"
        if analysis.indices is None:
            lines.append(f"{subject} is constant over the sample, so it has no indices.")
        if analysis.doubt:
            is_combined = analysis.method == "multifidelity"
            keys = f"sensitivity.n.{analysis.level} and sampler.n" if is_combined else "sampler.n"
            more = remedy or f"raise {keys}"
            lines.append(
                f"The indices of {subject} have not settled: {analysis.doubt}. "
                f"More samples are needed: {more}, and earlier evaluations are reused."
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
    subject = f"For {analysis.output} at level {analysis.level}{_SOURCES[analysis.method]}"
    lines = [f"{subject}, {_verdict(analysis, indices, names)}"]
    if analysis.doubt is None:
        lines.append("These indices have settled.")
        if (indices.ST - indices.S1).max() > _INTERACTION_GAP:
            lines.append("ST is well above S1: the variables interact, so search them together.")
    return lines


def _verdict(analysis: Analysis, indices: Indices, names: Sequence[str]) -> str:
    ranking = analysis.ranking
    if analysis.unranked:
        return f"{analysis.unranked}."
    if dominant := _dominant(analysis, names):
        verdict = f"{dominant} dominates"
    elif dominance(indices.ST, indices.ST_conf)[1].max() < 0:
        verdict = "no variable dominates"
    else:
        leaders = [names[axis] for axis in ranking[0]]
        verdict = f"{_some(leaders)} {'matters' if len(leaders) == 1 else 'matter'} most"
    texts = [[f"{names[axis]} ({indices.ST[axis]:z.2f})" for axis in tier] for tier in ranking]
    order = " > ".join(map(_some, texts[:_NAMES_SHOWN])) + " > …" * (len(texts) > _NAMES_SHOWN)
    ties = " Commas join those whose intervals overlap." * (len(ranking) < len(names))
    return f"{verdict}. ST: {order}.{ties}"


def _some(texts: Sequence[str]) -> str:
    more = len(texts) - _NAMES_SHOWN
    return ", ".join(texts[:_NAMES_SHOWN]) + f" and {more} more" * (more > 0)


def _dominant(analysis: Analysis, names: Sequence[str]) -> str | None:
    return None if analysis.dominant is None else names[analysis.dominant]


def _overrides(names: Sequence[str], space: Space, design: Design) -> str:
    words = []
    for name in names:
        variable, value = space.described[name], design[name]
        if variable.distribution:
            value = variable.distribution.average
        text = text_of(value)
        if isinstance(value, str) and not _is_plain_word(value):
            text = '"' + re.sub(r'(\\*)("|$)', _escaped, uninterpolated(value)) + '"'
        elif not variable.is_discrete and not variable.violation(float(f"{value:.6g}")):
            text = f"{value:.6g}"
        words.append(typed(f"space.variables.{name}.fixed={text}"))
    return " ".join(words)


def _is_plain_word(text: str) -> bool:
    return text.isidentifier() and text.lower() not in ("true", "false", "null", "inf", "nan")


def _escaped(match: re.Match[str]) -> str:
    """In Hydra's grammar, backslashes are doubled only before a quotation mark."""
    return 2 * match[1] + (match[2] and '\\"')

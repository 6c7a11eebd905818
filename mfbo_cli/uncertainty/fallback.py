"""Where a surrogate cannot be trusted, and plain draws of the parts speak in its place."""

from collections.abc import Collection, Sequence
from dataclasses import replace

from scipy.stats import binom

from mfbo_cli.design.trials import Evaluation
from mfbo_cli.uncertainty.summary import ANY, FAILURES, Risk, Summary, share_interval

_POOR = 0.3
"""A surrogate that predicts less of the variance of left-out results is not used."""
_IMPOSSIBLE = 1e-4


def is_poor(r_squared: float | None, strictness: float = 1.0) -> bool:
    return r_squared is not None and r_squared < _POOR * strictness


def contradicted(modelled: Summary, drawn: Summary, count: int) -> list[str]:
    """The outputs whose limits `count` draws break too often for the model, or too seldom."""
    theirs = {(risk.output, risk.limit): risk for risk in drawn.risks}
    limited = (risk for risk in modelled.risks if risk.limit)
    return [r.output for r in limited if _contradicts(theirs[r.output, r.limit], count, r)]


def merged(modelled: Summary, drawn: Summary, poor: Collection[str], seeded: bool) -> Summary:
    """With the draws' figures for the `poor` outputs. Indices stay if a seed may be the cause."""
    theirs = {(risk.output, risk.limit): risk for risk in drawn.risks}
    replaced = {name for name in poor if name in drawn.spreads}
    is_any_replaced = any(risk.limit and risk.output in replaced for risk in modelled.risks)

    def chosen(risk: Risk) -> Risk:
        is_replaced = (
            risk.output in replaced if risk.limit else risk.output == ANY and is_any_replaced
        )
        return theirs[risk.output, risk.limit] if is_replaced else risk

    return Summary(
        modelled.design,
        modelled.spreads | {name: drawn.spreads[name] for name in replaced},
        [chosen(risk) for risk in modelled.risks],
        {name: value for name, value in modelled.objectives.items() if name not in replaced},
        [index for index in modelled.indices if seeded or index.output not in replaced],
    )


def with_chance_failures(risks: Sequence[Risk], results: Sequence[Evaluation]) -> list[Risk]:
    """A surrogate takes such failures for small regions, but any trial is a fair draw of them."""
    failed = sum(not result.ok for result in results)
    rate, most = failed / len(results), share_interval(failed, len(results))[1]
    (seen,) = (risk for risk in risks if not risk.limit and risk.output == FAILURES)

    def widened(risk: Risk) -> Risk:
        more = max(rate - seen.violation, 0) * (1 - risk.violation)
        return replace(risk, violation=risk.violation + more, high=1 - (1 - risk.high) * (1 - most))

    return list(map(widened, risks))


def _contradicts(drawn: Risk, count: int, modelled: Risk) -> bool:
    """Whether so many bad parts, or so few, are all but impossible within the model's interval."""
    bad = round(drawn.violation * count)
    chances = binom.sf(bad - 1, count, modelled.high), binom.cdf(bad, count, modelled.low)
    return min(chances) < _IMPOSSIBLE

"""What is said of one design's parts, and how plain draws of them give it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, TypeVar

import numpy as np

from mfbo_cli.design.goals import Constraint, Goals
from mfbo_cli.design.repeats import mean_interval
from mfbo_cli.design.space import Array, Design
from mfbo_cli.design.trials import Evaluation

FILE_NAME = "scatter.json"
T = TypeVar("T")
Method = Literal["surrogate", "sampling"]
ANY, FAILURES = "any", "failed"
"""The names of the risks that are of no one limit."""
QUANTILES = (0.05, 0.5, 0.95)
WORTH_A_WARNING = 0.01
"""The share of parts that may break a limit which asks for no `reliability`."""
_TOLERATED = 1.5  # Times the allowed share. A design on its limit has an interval across it.


@dataclass(frozen=True)
class Spread:
    """One output over the parts. `shares` of them lie between the `edges` of its histogram."""

    mean: float
    mean_conf: float | None
    std: float
    q05: float
    q50: float
    q95: float
    method: Method
    edges: list[float]
    shares: list[float]


@dataclass(frozen=True)
class Risk:
    """The share of parts that break a limit, with its 95% interval. With no `limit`, any of them.

    A part whose simulation fails counts in `violation` and `high`, but not in `low`.
    """

    output: str
    violation: float
    low: float
    high: float
    method: Method
    limit: Constraint | None = None

    @property
    def allowed(self) -> float | None:
        return (
            round(1 - self.limit.reliability, 12) if self.limit and self.limit.reliability else None
        )

    @property
    def is_too_high(self) -> bool:
        return self.violation > (self.allowed or WORTH_A_WARNING)

    @property
    def label(self) -> str:
        if not (limit := self.limit):
            return "any limit" if self.output == ANY else "the simulation fails"
        if limit.min is not None and limit.max is not None:
            return f"{limit.min:g} <= {limit.name} <= {limit.max:g}"
        return f"{limit.name} " + (
            f"<= {limit.max:g}" if limit.min is None else f">= {limit.min:g}"
        )

    @property
    def text(self) -> str:
        ends = f"{percent(self.low)} to {percent(self.high)}"
        return f"{percent(self.violation)} of the parts (95%: {ends})"


@dataclass(frozen=True)
class SobolIndex:
    """The share of an output's variance that one scatter causes."""

    output: str
    variable: str
    S1: float
    S1_conf: float
    ST: float
    ST_conf: float


@dataclass(frozen=True)
class Summary:
    """`objectives` has each one's mean or quantile, and the ends of its 95% interval."""

    design: Design
    spreads: dict[str, Spread]
    risks: list[Risk]
    objectives: dict[str, list[float]] = field(default_factory=dict)
    indices: list[SobolIndex] = field(default_factory=list)

    @classmethod
    def from_json(cls, data: Mapping[str, Any]) -> "Summary":
        return cls(
            data["design"],
            {name: Spread(**spread) for name, spread in data["spreads"].items()},
            [Risk(**r | {"limit": r["limit"] and Constraint(**r["limit"])}) for r in data["risks"]],
            data["objectives"],
            [SobolIndex(**index) for index in data["indices"]],
        )

    @property
    def outputs(self) -> dict[str, float]:
        """What goals are judged by: each objective's statistic, and the others' means."""
        means = {name: spread.mean for name, spread in self.spreads.items()}
        return means | {name: value for name, (value, *_) in self.objectives.items()}

    @property
    def is_reliable(self) -> bool:
        means = {name: spread.mean for name, spread in self.spreads.items()}
        return all(
            not risk.is_too_high if risk.allowed else risk.limit.holds(means)
            for risk in self.risks
            if risk.limit
        )

    def culprits(self, most: int = 4) -> list[str]:
        """Which scatter is to blame for the outputs that break a limit most often, or the first."""
        risks = sorted((r for r in self.risks if r.limit), key=lambda risk: -risk.violation)
        lines = []
        for name in dict.fromkeys([*(risk.output for risk in risks), *self.spreads]):
            rows = sorted((b for b in self.indices if b.output == name), key=lambda b: -b.ST)
            if len(rows) > 1:
                shares = [f"{row.variable} {row.ST:.0%}" for row in rows[:4] if row.ST >= 0.005]
                lines.append(f"The variance of {name} comes from: {', '.join(shares)}.")
        return lines[:most]


def independent(results: Sequence[T], sampler: str, dimension: int) -> list[T]:
    """Those of a sample that are draws of their own. A Saltelli block has two, and mixes them."""
    block = dimension + 2 if sampler == "saltelli" else 1
    return [result for row, result in enumerate(results) if row % block in (0, block - 1)]


def sampled(
    design: Design, draws: Sequence[Evaluation], outputs: Sequence[str], goals: Goals
) -> Summary:
    """From fair draws of the parts, with Student's and Clopper and Pearson's intervals."""
    results, spreads = [e for e in draws if e.ok], {}
    for name in outputs:
        values = np.array([e.outputs.get(name, math.nan) for e in results])
        if len(values := values[np.isfinite(values)]):
            low, middle, high = np.quantile(values, QUANTILES).tolist()
            std = float(values.std(ddof=1)) if len(values) > 1 else 0.0
            bins = int(np.clip(2 * len(values) ** (1 / 3), 5, 40))
            shape = histogram(values, np.full(len(values), 1 / len(values)), bins)
            mean, margin = mean_interval(values.tolist())
            spreads[name] = Spread(mean, margin, std, low, middle, high, "sampling", *shape)
    failed = len(draws) - len(results)

    def risk(name: str, limits: Sequence[Constraint], limit: Constraint | None = None) -> Risk:
        broken = sum(
            any(c.name in e.outputs and not c.holds(e.outputs) for c in limits) for e in results
        )
        low = share_interval(broken if limits else failed, len(draws))[0]
        high = share_interval(broken + failed, len(draws))[1]
        return Risk(name, (broken + failed) / len(draws), low, high, "sampling", limit)

    risks = [risk(limit.name, [limit], limit) for limit in goals.constraints]
    risks += [risk(FAILURES, [])] * bool(failed)
    return Summary(design, spreads, risks + [risk(ANY, goals.constraints)] * bool(risks))


def share_interval(hits: int, count: int) -> tuple[float, float]:
    from scipy.special import betaincinv

    low = betaincinv(hits, count - hits + 1, 0.025) if hits else 0.0
    return float(low), float(betaincinv(hits + 1, count - hits, 0.975) if hits < count else 1.0)


def histogram(values: Array, weights: Array, bins: int) -> tuple[list[float], list[float]]:
    """It leaves out the last ten-thousandth of each tail."""
    order = np.argsort(values)
    ends = np.searchsorted(weights[order].cumsum(), [1e-4, 1 - 1e-4]).clip(max=len(order) - 1)
    low, high = values[order[ends]]
    if high - low <= 1e-9 * abs(high):
        return [float(low), float(high)], [1.0]
    shares, edges = np.histogram(values, bins, (low, high), weights=weights)
    return edges.tolist(), shares.tolist()


def percent(share: float) -> str:
    """With two digits of whichever is the smaller: the share, or the rest."""
    if (rest := min(share, 1 - share)) < 5e-7:
        return f"{share:.0%}"
    places = min(max(0, -math.floor(math.log10(rest) + 1e-9) - 1), 4)
    return f"{round(100 * share, places):g}%"


def warnings(summary: Summary) -> list[str]:
    """A line for each limit that too many parts break, or may."""
    lines = []
    for risk in summary.risks:
        asked = f", where {percent(risk.allowed)} may" if risk.allowed else ""
        if risk.limit and risk.is_too_high and risk.low >= (risk.allowed or 0):
            lines.append(f"The limit {risk.label} is broken by {risk.text}{asked}.")
        elif risk.allowed and risk.high > _TOLERATED * risk.allowed:
            lines.append(
                f"The reliability of {risk.output} is not established: its limit is broken by "
                f"{risk.text}{asked}. A larger budget narrows that."
            )
        elif not risk.limit and risk.output == FAILURES:
            lines.append(
                f"The simulation fails for {risk.text}. They count as breaking every limit, except "
                "in the low end of an interval. Means and spreads are of the others."
            )
    return lines

"""What a method pays to reach the regret that single-fidelity optimisation ends with."""

import math
from collections.abc import Mapping, Sequence
from statistics import median
from typing import NamedTuple

from benchmarking.records import Record


class Baseline(NamedTuple):
    """A single-fidelity method's final median regret, and its median cost of getting there."""

    regret: float
    cost: float
    method: str


def regret_at(record: Record, cost: float) -> float:
    return min((r for spent, r in record["found"] if spent <= cost + 1e-6), default=math.inf)


def median_regret(records: Sequence[Record], cost: float) -> float:
    return median(regret_at(record, cost) for record in records)


def cost_to_reach(records: Sequence[Record], regret: float) -> float:
    """The cost at which the median over seeds first has this regret."""
    costs = sorted({cost for record in records for cost, _ in record["found"]})
    return next((cost for cost in costs if median_regret(records, cost) <= regret), math.inf)


def better_baseline(records: Mapping[str, Sequence[Record]], budget: float) -> Baseline:
    """The method that ends lowest or, of those that end level, the one that gets there first."""
    ends = {method: median_regret(runs, budget) for method, runs in records.items()}
    return min(Baseline(end, cost_to_reach(records[m], end), m) for m, end in ends.items())

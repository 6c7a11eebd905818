"""How many designs each level gets. A costlier level always takes the first of a cheaper one's.

`costs` are those of one evaluation at each level, cheapest first, so the last level is the target.
"""

import math
from collections.abc import Mapping

from mfbo_cli.sensitivity.settings import MIN_RESULTS

Sizes = dict[str, int]
ROUND_OFF = 1e-9
_PILOT_TARGET, _PILOT_CHEAP = 12, 36
_PILOT_SHARE = 0.5
"""The most of the budget that a pilot takes, unless the fewest results cost more."""
_DEAREST_HELP = 0.5
"""A level that costs more than this share of the target cannot repay its own evaluations."""
_TARGET_GROWTH = 1.2
"""In each round, since only the target's own results can show that the surrogate is wrong."""


def cost_of(sizes: Mapping[str, int], costs: Mapping[str, float]) -> float:
    return math.fsum(size * costs[name] for name, size in sizes.items())


def pilot_sizes(costs: Mapping[str, float], budget: float, most: int) -> Sizes:
    """A start from which to judge the levels. The costliest of those that do not fit stay out."""
    *cheaper, target = costs
    cheaper = [name for name in cheaper if costs[name] <= _DEAREST_HELP * costs[target]]
    while True:
        least = dict.fromkeys(cheaper, 2 * MIN_RESULTS) | {target: MIN_RESULTS}
        if not cheaper or cost_of(least, costs) <= budget + ROUND_OFF:
            break
        cheaper.pop()
    wanted = dict.fromkeys(cheaper, _PILOT_CHEAP) | {target: _PILOT_TARGET}
    for name in cheaper:  # No level's pilot costs more than the target's.
        wanted[name] = min(wanted[name], int(_PILOT_TARGET * costs[target] / costs[name]))
    spare = max(0.0, _PILOT_SHARE * budget - cost_of(least, costs))
    share = min(1.0, spare / (cost_of(wanted, costs) - cost_of(least, costs)))
    return {n: min(most, least[n] + int(share * (wanted[n] - least[n]))) for n in least}


def grown_sizes(
    sizes: Mapping[str, int],
    costs: Mapping[str, float],
    unresolved: Mapping[str, float],
    allowance: float,
    most: int,
) -> Sizes:
    """`sizes` after spending up to `allowance` on the levels that `unresolved` names.

    A level that leaves a variance U unpredicted after n results adds about U / n to an index's
    squared error. Each design goes where it lowers the sum of these most for its cost.
    """
    names, grown = [name for name in costs if name in unresolved], dict(sizes)
    target = names[-1]
    while True:
        offers = []
        for place, name in enumerate(names):
            size = grown[name] + 1
            raised = {lower: size - grown[lower] for lower in names[: place + 1]}
            raised = {lower: count for lower, count in raised.items() if count > 0}
            if size <= most and (cost := cost_of(raised, costs)) <= allowance + ROUND_OFF:
                is_due = name == target and grown[name] < _TARGET_GROWTH * sizes[name]
                gain = sum(unresolved[lower] for lower in raised) / size**2
                offers.append((is_due, gain / cost, cost, dict.fromkeys(raised, size)))
        if not offers:
            return grown
        *_, cost, chosen = max(offers, key=lambda offer: offer[:2])
        grown |= chosen
        allowance -= cost

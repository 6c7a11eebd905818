"""The initial design: nested samples, with a costlier level on a prefix of a cheaper one's."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import chain

import numpy as np

from mfbo_cli.design.goals import Goals
from mfbo_cli.design.levels import Levels
from mfbo_cli.design.ranking import Ranking
from mfbo_cli.design.samplers import Sampler, SamplerName
from mfbo_cli.design.space import Array, Design, Space
from mfbo_cli.design.trials import Evaluation, Trial
from mfbo_cli.optimization.domain import Domain
from mfbo_cli.optimization.settings import COST_TOLERANCE, Budget

MAX_CHEAP_DESIGNS = 1000
"""More at one level would slow every proposal and teach little, so the rest buys costlier ones."""

CHEAP_PER_VARIABLE, COMPOSITE_PER_VARIABLE = 5, 2
CHEAP_START = 0.1
"""The largest part of `budget.total` that the cheap levels' initial designs take."""
STAR_STEP = 0.2
BUDGET_PER_ANCHOR = 40
"""Beside cheap results, one random design at the target level for this much budget is enough."""


def initial_trials(
    space: Space,
    levels: Levels,
    budget: Budget,
    sampler_name: SamplerName,
    seed: int,
    *,
    candidates: Sequence[Design] | None = None,
    pool: Sequence[Evaluation] | None = None,
    known: Sequence[Evaluation] = (),
    reserve: float = 0.0,
    goals: Goals | None = None,
    composite: bool = True,
) -> list[Trial]:
    """Distinct trials that cost at most `budget.initial`, the baseline first and then by cost.

    `candidates` are the only designs allowed, if given. Designs that `pool` has evaluated are
    taken before any is sampled, and those that failed there are left out. Under
    `budget.total`, less the `reserve`, the size is chosen here, and results already `known` count.
    The target level then starts from the best of the cheap ones. The start is smaller where the
    objectives are derived, unless the surrogate may not be `composite`.
    No design but the baseline breaks an exact constraint of `goals`.
    """
    composite = composite and goals is not None and _has_derived_objectives(goals)
    is_led_locally = composite and goals and len(goals.objectives) == 1 and budget.total
    if budget.total is None:
        counts = _counts(levels, budget)
    else:
        counts = _own_counts(levels, budget.total - reserve, space.dimension, known, composite)
    wanted, domain = max(counts.values()), Domain(space, goals)
    designs, failed = _from_pool(pool or (), domain, levels, seed)
    if len(designs) < wanted:
        fresh = _sample(domain, sampler_name, wanted + len(failed), seed, candidates)
        designs += [design for design in fresh if space.key(design) not in failed]
    is_alone = wanted == counts[levels.target.name] and not (pool or candidates or known)
    if is_alone and is_led_locally and not domain.choices.any():
        designs = [*_star(domain, seed), *designs]
    first = []
    if (baseline := space.baseline_design) is not None:
        first = [Trial(dict(baseline), levels.target.name, 1.0)]
        designs = [baseline, *designs]
    at_level = dict.fromkeys(levels.names, designs)
    if budget.total is not None and goals and not first:
        at_level[levels.target.name] = [*_best_untested(known, domain, levels, goals), *designs]
    rest = [
        Trial(design, name, levels.relative_cost(name))
        for name in levels.names
        for design in _distinct(space, at_level[name])[: counts[name]]
    ]
    return first + [trial for trial in rest if trial not in first]


def _counts(levels: Levels, budget: Budget) -> dict[str, int]:
    """Cheap levels share their part equally; what one cannot spend passes to the next."""

    def affordable(cost: float, level: str) -> int:
        return max(0, math.floor((cost + COST_TOLERANCE) / levels.relative_cost(level)))

    *cheap, target = levels.names
    kept = max(1, affordable(budget.initial * (1 - budget.cheap_share), target))
    left = budget.initial - kept
    counts = {}
    for done, name in enumerate(reversed(cheap)):
        counts[name] = min(affordable(left / (len(cheap) - done), name), MAX_CHEAP_DESIGNS)
        left -= counts[name] * levels.relative_cost(name)
    return counts | {target: affordable(left + kept, target)}


def _has_derived_objectives(goals: Goals) -> bool:
    modelled = [goal.name for goal in goals.objectives if goal.name not in goals.exact]
    return bool(modelled) and all(map(goals.formula_behind, modelled))


def _own_counts(
    levels: Levels, total: float, dimension: int, known: Sequence[Evaluation], composite: bool
) -> dict[str, int]:
    """A start that is just enough for a first model, since chosen trials teach more."""
    *cheap, target = levels.names
    counts = {
        name: min(
            (COMPOSITE_PER_VARIABLE if composite else CHEAP_PER_VARIABLE) * (dimension + 1),
            math.floor(CHEAP_START * total / len(cheap) / levels.relative_cost(name)),
        )
        for name in cheap
    }
    # Cheap levels that can afford hardly a design leave the start to the target.
    has_cheap_start = max(counts.values(), default=0) > 2
    most = math.ceil(total / BUDGET_PER_ANCHOR) if has_cheap_start else total // 3
    counts[target] = max(1, min(dimension + 2 - composite, int(most)))
    if composite and has_cheap_start and not known:
        counts[target] = 0  # The search then begins at the best cheap design.
    had = Counter(evaluation.trial.level for evaluation in known if evaluation.ok)
    counts = {name: max(0, count - had[name]) for name, count in counts.items()}
    # Under a total of 2, the first trial at the target level takes what there is.
    return counts if total >= 2 else dict.fromkeys(cheap, 0) | {target: counts[target]}


def _star(domain: Domain, seed: int) -> list[Design]:
    """The baseline or a design near the centre, and a step along each axis, to give the slopes."""
    space, rng = domain.space, np.random.default_rng(seed)
    centre = rng.uniform(0.4, 0.6, space.dimension)
    if baseline := space.baseline_design:
        centre = np.nan_to_num(space.to_unit([baseline])[0], nan=0.5).clip(0, 1)
    steps = rng.choice([-STAR_STEP, STAR_STEP], space.dimension)
    steps = np.where(abs(centre + steps - 0.5) > 0.5, -steps, steps)
    points = domain.nearest(np.vstack([centre, centre + np.diag(steps)]))[bool(baseline) :]
    return list(filter(domain.holds, space.from_unit(points[domain.allows(points)])))


def _best_untested(
    known: Sequence[Evaluation], domain: Domain, levels: Levels, goals: Goals
) -> list[Design]:
    """The best design that only a cheap level knows, if any: a better start than a random one."""
    key, inside = domain.space.key, [e for e in known if _is_inside(e, domain)]
    tested = {key(e.trial.design) for e in inside if e.trial.level == levels.target.name}
    for level in reversed(levels.names[:-1]):
        ranking = Ranking(goals, level, lambda trial: key(trial.design) not in tested).add(inside)
        if ranked := ranking.best_first(with_infeasible=True):
            return [ranked[0].trial.design]
    return []


def _is_inside(evaluation: Evaluation, domain: Domain) -> bool:
    design = evaluation.trial.design
    return design.keys() == set(domain.space.all_names) and domain.holds(design)


def _from_pool(
    pool: Sequence[Evaluation], domain: Domain, levels: Levels, seed: int
) -> tuple[list[Design], set[tuple[float, ...]]]:
    """The pool's designs in shuffled Saltelli blocks, the best known first; and its failures."""
    space = domain.space
    inside = [e for e in pool if _is_inside(e, domain)]
    used = [e for e in inside if e.trial.level in levels.names]
    failed = {space.key(e.trial.design) for e in used if not e.ok}
    paid: dict[tuple[float, ...], float] = {}
    for key, level in dict.fromkeys((space.key(e.trial.design), e.trial.level) for e in used):
        paid[key] = paid.get(key, 0.0) + levels.relative_cost(level)
    designs = _distinct(space, (e.trial.design for e in inside))
    size = space.dimension + 2
    starts = size * np.random.default_rng(seed).permutation(math.ceil(len(designs) / size))
    shuffled = chain.from_iterable(designs[start : start + size] for start in starts)
    usable = (design for design in shuffled if space.key(design) not in failed)
    return sorted(usable, key=lambda design: -round(paid.get(space.key(design), 0.0), 9)), failed


def _sample(
    domain: Domain, name: SamplerName, count: int, seed: int, candidates: Sequence[Design] | None
) -> list[Design]:
    """At least `count` distinct designs, unless the space holds fewer."""
    space = domain.space
    if candidates is not None:
        points = _draw(name, count, domain.limited, seed)[:count]
        return _nearest_unused(space, _distinct(space, filter(domain.holds, candidates)), points)
    designs: list[Design] = []
    # Rounding to integers merges points, and so does a Saltelli block in one dimension.
    # A grid may miss the allowed region altogether.
    for sampler, surplus in ((name, 1), (name, 4), (name, 16), ("sobol", 16)):
        drawn = space.from_unit(_draw(sampler, surplus * count, domain.limited, seed))
        designs = _distinct(space, [*designs, *filter(domain.holds, drawn)])
        if len(designs) >= count:
            break
    return designs


def _draw(name: SamplerName, count: int, space: Space, seed: int) -> Array:
    """About `count` allowed points, of which any prefix is a fair sample."""
    n = 1
    while Sampler(name, n).size(space.dimension) < count:
        n += 1
    points = Sampler(name, n).draw_in(space, seed)
    return np.random.default_rng(seed).permutation(points) if name == "grid" else points


def _nearest_unused(space: Space, candidates: list[Design], points: Array) -> list[Design]:
    unused = space.to_unit(candidates)
    chosen = []
    for point in points[: len(candidates)]:
        nearest = int(np.square(unused - point).sum(axis=1).argmin())
        chosen.append(candidates[nearest])
        unused[nearest] = np.inf
    return chosen


def _distinct(space: Space, designs: Iterable[Design]) -> list[Design]:
    return list({space.key(design): design for design in designs}.values())

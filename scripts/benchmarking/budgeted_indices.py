"""`sensitivity.budget` against Saltelli's estimator at equal cost, and how true rankings are."""

from collections.abc import Iterator, Sequence
from itertools import combinations, product
from pathlib import Path

import numpy as np

from benchmarking.known_indices import FURTHER, KNOWN, Known
from benchmarking.records import Record, print_table, read_records, run_missing
from mfbo_cli.design.samplers import Sampler
from mfbo_cli.design.space import Space, Variable
from mfbo_cli.design.trials import Evaluation, Trial
from mfbo_cli.sensitivity.analysis import Analysis, from_surrogate
from mfbo_cli.sensitivity.campaign import Campaign
from mfbo_cli.sensitivity.indices import convergence
from mfbo_cli.sensitivity.multifidelity import Sample, multifidelity_indices
from mfbo_cli.sensitivity.ranking import DOMINANT_SHARE

PROBLEMS = KNOWN | FURTHER
CHEAP_LEVELS = ("none", "informative", "misleading")
CHEAP_COST = 0.1


def _cube(known: Known) -> Space:
    return Space(tuple(Variable(f"x{axis}", 0, 1) for axis in range(len(known.first))))


def within_budget(known: Known, cheap: str, budget: float, seed: int) -> tuple[Analysis, float]:
    """The target's analysis, and what it cost."""
    space = _cube(known)
    costs = {"target": 1.0} if cheap == "none" else {cheap: CHEAP_COST, "target": 1.0}
    campaign, evaluations = Campaign(space, costs, seed), list[Evaluation]()
    while trials := campaign.next_round(budget):
        for trial in trials:
            value = getattr(known, trial.level)(space.to_unit([trial.design])[0])
            evaluations.append(Evaluation(trial, {"y": float(value)}))
        campaign.observe(evaluations, ["y"])
    return campaign.analyses()[-1], campaign.spent


def by_saltelli(known: Known, budget: int, seed: int) -> Analysis:
    """With the whole budget at the target, which is the best use that it can make of it."""
    dimension = len(known.first)
    blocks = budget // (dimension + 2)
    points = Sampler("saltelli", blocks).draw(dimension, seed).reshape(blocks, -1, dimension)
    return Analysis("target", "y", "saltelli", convergence(known.target(points), seed))


def by_surrogate(known: Known, budget: int, seed: int) -> Analysis:
    space = _cube(known)
    points = Sampler("sobol", budget).draw(space.dimension, seed)
    results = zip(space.from_unit(points), known.target(points), strict=True)
    evaluations = [Evaluation(Trial(design, "target", 1), {"y": y}) for design, y in results]
    return from_surrogate(evaluations, space, "y", seed)


def by_multifidelity(known: Known, budget: int, seed: int) -> Analysis:
    """With half of the budget at the informative level."""
    space = _cube(known)
    blocks = budget // 2 // (space.dimension + 2)
    cheap = round(blocks / CHEAP_COST)
    points = Sampler("saltelli", cheap).draw(space.dimension, seed)
    points = points.reshape(cheap, -1, space.dimension)
    sample = Sample(points, (known.informative(points), known.target(points[:blocks])))
    found = multifidelity_indices(sample, space, seed)
    return Analysis("target", "y", "multifidelity", [found] if found else [])


NAMED = {"saltelli": by_saltelli, "surrogate": by_surrogate, "multifidelity": by_multifidelity}


def claims(analysis: Analysis, totals: np.ndarray) -> dict[str, list[bool]]:
    """Whether each order of two variables that is stated is true, and any that one dominates."""
    pairs = [pair for tiers in combinations(analysis.ranking, 2) for pair in product(*tiers)]
    leaders = [] if analysis.dominant is None else [analysis.dominant]
    return {
        "orders": [bool(totals[above] > totals[below]) for above, below in pairs],
        "dominance": [bool(totals[axis] > DOMINANT_SHARE * totals.sum()) for axis in leaders],
    }


def run(problem: str, method: str, seed: int) -> Record:
    known, (cheap, budget) = PROBLEMS[problem], method.split(" at ")
    if cheap in NAMED:
        analysis, spent = NAMED[cheap](known, int(budget), seed), float(budget)
    else:
        analysis, spent = within_budget(known, cheap, int(budget), seed)
    found = analysis.indices
    assert found is not None
    errors = np.concatenate([found.S1 - known.first, found.ST - known.total])
    held = abs(errors) <= np.concatenate([found.S1_conf, found.ST_conf])
    error = float(np.sqrt(np.square(errors).mean()))
    return {"error": error, "held": held.tolist(), "spent": spent} | claims(analysis, known.total)


def compare(results: Path, seeds: range, budgets: Sequence[int]) -> None:
    methods = [f"{name} at {budget}" for budget in budgets for name in (*NAMED, *CHEAP_LEVELS)]
    # A smaller budget cannot pay for the 4 blocks that it needs at the target.
    methods = [m for m in methods if "multifidelity" not in m or int(m.split()[-1]) >= 100]
    run_missing(results, [(p, m, s) for s in seeds for p in PROBLEMS for m in methods], run)
    records = read_records(results)

    def column(key: str, method: str, problems: Sequence[str] = tuple(PROBLEMS)) -> np.ndarray:
        return np.hstack([records[p, method, s][key] for p in problems for s in seeds])

    def cells(problem: str, budget: int) -> Iterator[str]:
        plain = np.median(column("error", f"saltelli at {budget}", [problem]))
        yield f"{plain:.2f}"
        for method in (f"{cheap} at {budget}" for cheap in CHEAP_LEVELS):
            error, held = (column(key, method, [problem]) for key in ("error", "held"))
            yield f"{np.median(error) / plain:.2f}, {held.mean():.0%}"

    print_table(
        f"Median RMS error ÷ Saltelli's, and the intervals that hold, over {len(seeds)} seeds",
        ["Function", "Budget", "Saltelli's error", *(f"Cheap level: {c}" for c in CHEAP_LEVELS)],
        ([p, str(budget), *cells(p, budget)] for p in PROBLEMS for budget in budgets),
    )
    rows = []
    for method in methods:
        spent, held = (column(key, method).mean() for key in ("spent", "held"))
        error = np.median(column("error", method))
        stated = (column(key, method) for key in ("orders", "dominance"))
        rows.append(
            [
                method,
                f"{spent:.0f}",
                f"{error:.3f}",
                f"{held:.0%}",
                *(f"{c.sum():.0f} of {len(c)}" for c in stated),
            ]
        )
    header = ["Run", "Cost", "Median error", "Intervals that hold", "True orders", "True dominance"]
    print_table("All functions together", header, rows)

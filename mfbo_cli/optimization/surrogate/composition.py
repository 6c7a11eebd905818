"""Which derived outputs are modelled through what they read, and from which results."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace

import torch

from mfbo_cli.optimization.history import History
from mfbo_cli.optimization.surrogate.composite import CompositeOutputModel
from mfbo_cli.optimization.surrogate.local_gp import nearest_rows
from mfbo_cli.optimization.surrogate.output_model import Fit, OutputModel
from mfbo_cli.optimization.surrogate.source_model import SourceModel, model_sources
from mfbo_cli.optimization.surrogate.sources import grouped, reduced, sources_of
from mfbo_cli.optimization.surrogate.steps import Recipe

NEAREST_AT_TARGET, NEAREST_CHEAP = 3, 8
"""Times D + 1: so many results near the best one make the model. Far ones would blur it there."""
MIN_RESULTS_TO_COMPARE = 8
CLEARLY_BETTER = 2.0


@dataclass(frozen=True)
class Composition:
    """A model for each output that can have one, and the fits to remember."""

    models: dict[str, OutputModel] = field(default_factory=dict)
    fits: dict[str, Fit] = field(default_factory=dict)


def composed(
    recipe: Recipe,
    history: History,
    levels: tuple[str, ...],
    plain: Mapping[str, OutputModel],
    left_out: Collection[int],
    kind: str,
) -> Composition:
    """Composite models beside the `plain` ones, from the whole results that are not `left_out`."""
    goals = history.goals
    derived = [name for name in plain if goals.sources(name) != (name,)]
    if not derived:
        return Composition()
    rows = [row for row in history.rows(levels, ok=True) if row not in left_out]
    results = [history.evaluations[row] for row in rows]
    leaders = history.ranking(levels[-1], left_out).best_first(with_infeasible=True)
    read = {
        name: some for name in derived if leaders and (some := sources_of(goals, name, results))
    }
    if not read:
        return Composition()
    told = history.observations(rows, levels, [0.0] * len(rows))
    distances = (told.points - history.points_of(leaders[:1])).norm(dim=1)
    best = results[int(distances.where(told.levels == len(levels) - 1, torch.inf).argmin())]
    limits = _limits(recipe, history, len(levels))
    used = torch.tensor(nearest_rows(distances.numpy(), told.levels.numpy(), limits))
    names = list(dict.fromkeys(source for some in read.values() for source in some))
    recipe = replace(recipe, family=replace(recipe.family, levels=len(levels)))
    parts: dict[str, SourceModel] = {}
    for group in grouped(reduced(goals, read, names, [results[i] for i in used.tolist()], best)):
        last = recipe.memory.get(key := f"{kind} sources/{next(iter(group))}")
        assert not isinstance(last, OutputModel)
        parts[key] = model_sources(recipe, group, told[used], told, last)
    models: dict[str, OutputModel] = {}
    for name, some in read.items():
        own = [part for part in parts.values() if part.sources.keys() & some]
        models[name] = CompositeOutputModel(history, name, plain[name], own, best.outputs[name])
    return Composition(models, {key: part.fit for key, part in parts.items()})


def _limits(recipe: Recipe, history: History, levels: int) -> list[int]:
    """The most results of each level. A front has no one best design to keep near."""
    most, size = recipe.settings.fit_points // levels, history.space.dimension + 1
    if len(history.goals.objectives) > 1:
        return [most] * levels
    return [min(most, n * size) for n in (*[NEAREST_CHEAP] * (levels - 1), NEAREST_AT_TARGET)]


def plain_is_better(plain: OutputModel, composite: OutputModel, is_ranked: bool) -> bool:
    """Whether it clearly predicts held-out results better: of an objective, the better half."""
    data = composite.gp.data
    rows = data.levels == data.levels.max()
    if rows.sum() < MIN_RESULTS_TO_COMPARE:
        return False
    if is_ranked:
        rows &= data.values >= data.values[rows].median()
    means = composite.standardised(plain.unstandardised(plain.held_out[0])), composite.held_out[0]
    errors = [(mean - data.values)[rows].abs().median() for mean in means]
    return bool(CLEARLY_BETTER * errors[0] < errors[1])

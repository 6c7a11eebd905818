"""The surrogates of a whole study."""

import logging
import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace

import torch

from mfbo_cli.design.space import Space
from mfbo_cli.optimization.history import History
from mfbo_cli.optimization.settings import Strategy
from mfbo_cli.optimization.surrogate.composition import composed, plain_is_better
from mfbo_cli.optimization.surrogate.covariance import Family, choice_counts
from mfbo_cli.optimization.surrogate.custom_surrogate import CustomSurrogate
from mfbo_cli.optimization.surrogate.gp import contained
from mfbo_cli.optimization.surrogate.level_choice import had_fair_trial, is_informative
from mfbo_cli.optimization.surrogate.outliers import outlier_note
from mfbo_cli.optimization.surrogate.output_data import OutputData
from mfbo_cli.optimization.surrogate.output_model import Fit, OutputModel, model_output
from mfbo_cli.optimization.surrogate.scaling import Scaling
from mfbo_cli.optimization.surrogate.steps import (
    Memory,
    Recipe,
    Screened,
    fitted,
    screened,
    users_own,
)

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Models:
    """`outputs` cover `levels`, which are the target alone while the cheap ones tell nothing.

    `joint` always cover every level, and so does `success`, which models +1 for an evaluation that
    worked and −1 for one that failed, and exists once one has. `notes` are for the user, by topic.
    `left_out` are the rows of the history whose values the models ignore.
    """

    levels: tuple[str, ...]
    outputs: Mapping[str, OutputModel]
    joint: Mapping[str, OutputModel]
    success: OutputModel | None
    memory: Memory
    notes: Mapping[str, str] = field(default_factory=dict)
    left_out: frozenset[int] = frozenset()

    @property
    def opposed_levels(self) -> list[str]:
        """The cheap levels at which the first objective runs against the target's."""
        with_target = next(iter(self.outputs.values())).builtin_gp.covariance.among_levels[-1]
        return [name for name, value in zip(self.levels, with_target, strict=True) if value < 0]


@dataclass(frozen=True)
class _Modelled:
    """One output on all levels. `fault` says why a user's own model is not the `model`."""

    data: OutputData
    screen: Screened
    model: OutputModel
    fault: str


@contained()
def check_models(strategy: Strategy, space: Space, levels: int) -> None:
    """Raise `InputError` if a user's kernel or surrogate cannot model this many levels."""
    if plugin := strategy.surrogate.plugin:
        CustomSurrogate(plugin, choice_counts(space), levels, strategy.kernel).check()
    Recipe.of(strategy, space, noisy=False)


def build_models(
    history: History,
    levels: tuple[str, ...],
    strategy: Strategy,
    noisy: bool,
    memory: Memory,
    deadline: float = math.inf,
) -> Models:
    """Bring the models up to date. The target level must have a result."""
    recipe = replace(Recipe.of(strategy, history.space, noisy), memory=memory, deadline=deadline)
    searching = not strategy.acq.explores
    data = {name: OutputData.of(history, name, levels, searching) for name in history.modelled}
    each = {name: _modelled(recipe, one) for name, one in data.items()}
    joint = {name: one.model for name, one in each.items()}
    left_out = frozenset().union(*(one.screen.ignored for one in each.values()))
    penalised = frozenset().union(*(one.screen.penalised for one in each.values()))
    success = _success(recipe, history, levels, penalised)

    built: dict[str, OutputModel | Fit] = {"success": success} if success else {}
    built |= {f"{kind}/{n}": m for n, one in each.items() for kind, m in one.screen.judges.items()}
    built |= {f"joint/{name}": model for name, model in joint.items()}

    composite: dict[str, OutputModel] = {}
    # A composite model is local, and would explore only near the best result.
    if searching and strategy.may_compose(noisy or history.has_errors):
        composition = composed(recipe, history, levels, joint, left_out, "joint")
        composite = {
            name: model
            for name, model in composition.models.items()
            if strategy.surrogate.composite is True
            or not plain_is_better(joint[name], model, each[name].data.is_ranked)
        }
        joint, built = joint | composite, built | composition.fits

    in_use, outputs, faults = levels, joint, [one.fault for one in each.values()]
    if strategy.acq.fallback and had_fair_trial((one.data for one in each.values()), left_out):
        targets = {name: one.data.at_target() for name, one in each.items()}
        alone = {n: fitted(recipe, targets[n], each[n].screen.ignored, "target") for n in each}
        plain = {name: alone[name] for name in composite}
        composition = composed(recipe, history, levels[-1:], plain, left_out, "target")
        if not any(is_informative(joint[n], composition.models.get(n, alone[n])) for n in each):
            for name in each:
                alone[name], fault = users_own(recipe, targets[name], alone[name])
                faults.append(fault)
            in_use, outputs = levels[-1:], alone | composition.models
        built |= {f"target/{name}": model for name, model in alone.items()} | composition.fits

    notes = _notes(history, each.values(), faults)
    return Models(in_use, outputs, joint, success, built, notes, left_out)


def model_for_prediction(
    history: History, name: str, levels: tuple[str, ...], strategy: Strategy, noisy: bool
) -> OutputModel:
    """A fresh model of one output, whose last level is the target."""
    if plugin := strategy.surrogate.plugin:
        takes_all = CustomSurrogate(plugin, (), len(levels)).uses_levels
        levels = levels if takes_all else levels[-1:]
    data = OutputData.of(history, name, levels, searching=False)
    one = _modelled(Recipe.of(strategy, history.space, noisy), data)
    for note in _notes(history, [one], [one.fault]).values():
        log.info(note)
    return one.model


def _modelled(recipe: Recipe, data: OutputData) -> _Modelled:
    screen = screened(recipe, data)
    builtin = screen.model or fitted(recipe, data, screen.ignored, "joint")
    return _Modelled(data, screen, *users_own(recipe, data, builtin))


def _success(
    recipe: Recipe, history: History, levels: tuple[str, ...], penalised: Collection[int]
) -> OutputModel | None:
    if not (failed := {*history.rows(levels, ok=False), *penalised}):
        return None
    rows, ones = history.rows(levels), torch.ones(len(levels), dtype=torch.double)
    dimension, choices = recipe.family.dimension, recipe.family.choices
    return model_output(
        Family("matern", dimension, len(levels), rough=False, noisy=True, choices=choices),
        replace(recipe.settings, refit="scheduled"),
        history.observations(rows, levels, [-1.0 if row in failed else 1.0 for row in rows]),
        recipe.memory.get("success"),
        recipe.deadline,
        Scaling(0 * ones, ones),
    )


def _notes(history: History, outputs: Collection[_Modelled], faults: list[str]) -> dict[str, str]:
    notes = {}
    for one in (one for one in outputs if one.screen.ignored):
        results = [history.evaluations[row] for row in sorted(one.screen.ignored)]
        notes[f"model/outliers/{one.data.name}"] = outlier_note(one.data.name, results)
    for fault in filter(None, faults):
        log.warning(fault)
        notes["model/custom"] = fault
    return notes

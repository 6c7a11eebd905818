"""The steps from one output's results to its model: screen, transform and fit. All are pure."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from mfbo_cli.design.space import Space
from mfbo_cli.optimization.model_settings import Kernel, Surrogate
from mfbo_cli.optimization.settings import Strategy
from mfbo_cli.optimization.surrogate.covariance import Family, choice_counts, custom_columns
from mfbo_cli.optimization.surrogate.custom_kernel import CustomKernel
from mfbo_cli.optimization.surrogate.custom_surrogate import (
    CustomOutputModel,
    CustomSurrogate,
    reason,
)
from mfbo_cli.optimization.surrogate.outliers import MIN_OTHERS, Screen
from mfbo_cli.optimization.surrogate.output_data import Mask, OutputData
from mfbo_cli.optimization.surrogate.output_model import Fit, OutputModel, model_output
from mfbo_cli.optimization.surrogate.scaling import very_long_tails

Memory = Mapping[str, OutputModel | Fit]
"""The last model of each kind, or just its fit after a resume."""


@dataclass(frozen=True)
class Recipe:
    """How models are made. Each starts from its predecessor in `memory`."""

    family: Family
    settings: Surrogate
    kernel: Kernel
    memory: Memory = field(default_factory=dict)
    deadline: float = math.inf

    @classmethod
    def of(cls, strategy: Strategy, space: Space, noisy: bool) -> "Recipe":
        settings, plugin, choices = strategy.surrogate, strategy.kernel.plugin, choice_counts(space)
        family = Family(
            strategy.kernel.name,
            space.dimension,
            autoregressive=settings.name != "multitask",
            per_variable=settings.lengthscales == "per_variable",
            priors=settings.priors,
            rough=settings.roughness and not noisy,
            noisy=noisy,
            choices=choices,
            custom=CustomKernel(plugin, custom_columns(choices)) if plugin else None,
            trend=settings.uses("trend"),
        )
        return cls(family, settings, strategy.kernel)


@dataclass(frozen=True)
class Screened:
    """Rows of the history: those to be `ignored`, and those of them that report a failure.

    `judges` are the models that decided, by their kind, and `model` is the one that holds, if any.
    """

    ignored: frozenset[int] = frozenset()
    penalised: frozenset[int] = frozenset()
    judges: Mapping[str, OutputModel] = field(default_factory=dict)
    model: OutputModel | None = None


def screened(recipe: Recipe, data: OutputData) -> Screened:
    if not recipe.settings.uses("outliers"):
        return Screened()
    screen = Screen(data.observations, data.sampled, recipe.family.choices, *data.wanted)
    far = screen.penalties()
    penalised = frozenset(data.rows[far].tolist())
    # Under noise it is the mean that counts, and rare wild results are part of it.
    if recipe.family.noisy:
        return Screened(penalised, penalised)
    # A stress or a deflection may really be many times its limit, and the search must know.
    suspects = screen.suspects(~far, by_ratios=not data.is_objective)
    if not suspects.any() or (~far & ~suspects).sum() < MIN_OTHERS:
        return Screened(penalised, penalised)
    judges: dict[str, OutputModel] = {}

    def without(rows: Mask, kind: str, start: str = "joint") -> OutputModel:
        start = kind if f"{kind}/{data.name}" in recipe.memory else start
        judges[kind] = fitted(recipe, data, data.rows[far | rows].tolist(), start)
        return judges[kind]

    rest = without(suspects, "screened")
    if not (outliers := screen.surprising(suspects, rest)).any():
        return Screened(penalised, penalised, judges)
    if (outliers != suspects).any():
        rest = without(outliers, "narrowed")
    # A fit that has never seen the far results would be sure to reject them, so it starts anew.
    whole = without(far, f"unscreened {np.flatnonzero(outliers)[-1]}", start="none")
    if not screen.is_better_without(outliers, rest, whole):
        return Screened(penalised, penalised, judges, whole)
    return Screened(frozenset(data.rows[far | outliers].tolist()), penalised, judges, rest)


def tails_to_warp(recipe: Recipe, data: OutputData) -> tuple[int, ...]:
    """The tails that a warp may draw in. A mean or a hypervolume needs the user's own scale."""
    if not recipe.settings.uses("warp") or recipe.family.noisy:
        return ()
    if not data.is_sought:
        # These must be right all over their range, and a warp costs accuracy in its tail.
        return very_long_tails(data.observations)
    return (-1,) if data.is_ranked else ()


def fitted(recipe: Recipe, data: OutputData, ignored: Collection[int], kind: str) -> OutputModel:
    """The built-in model, without the `ignored` rows of the history."""
    return model_output(
        replace(recipe.family, levels=len(data.levels)),
        recipe.settings,
        data.observations,
        recipe.memory.get(f"{kind}/{data.name}"),
        recipe.deadline,
        tails=tails_to_warp(recipe, data),
        ignored=np.flatnonzero(np.isin(data.rows, list(ignored))).tolist(),
    )


def users_own(recipe: Recipe, data: OutputData, builtin: OutputModel) -> tuple[OutputModel, str]:
    """The user's model if there is one that can be fitted, or else the built-in one and why."""
    if (plugin := recipe.settings.plugin) is None:
        return builtin, ""
    surrogate = CustomSurrogate(plugin, recipe.family.choices, len(data.levels), recipe.kernel)
    try:
        return CustomOutputModel(builtin, surrogate), ""
    except Exception as error:  # The user's code may raise anything, and results are at stake.
        return builtin, (
            f"{plugin.name} could not be fitted to '{data.name}' ({reason(error)}), so the "
            "built-in surrogate stood in for it."
        )

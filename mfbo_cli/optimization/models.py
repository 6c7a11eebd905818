"""The surrogates of a whole study, and the choice between using the cheap levels or not."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import torch

from mfbo_cli.optimization.covariance import Family
from mfbo_cli.optimization.history import History
from mfbo_cli.optimization.scaling import Scaling
from mfbo_cli.optimization.settings import Strategy
from mfbo_cli.optimization.surrogate import Fit, OutputModel, model_output

MIN_TARGET_POINTS_TO_JUDGE = 6
MIN_EVIDENCE = 1.0
"""How much likelier, as a logarithm, the cheap levels must make the target's values."""

Memory = Mapping[str, OutputModel | Fit]
"""The last model of each kind, or just its fit after a resume."""


@dataclass(frozen=True)
class Models:
    """`outputs` cover `levels`, which are the target alone while the cheap ones tell nothing.

    `joint` always cover every level, and so does `success`, which models +1 for an evaluation that
    worked and −1 for one that failed, and exists once one has. `notes` are for the user, by topic.
    """

    levels: tuple[str, ...]
    outputs: Mapping[str, OutputModel]
    joint: Mapping[str, OutputModel]
    success: OutputModel | None
    memory: Mapping[str, OutputModel]
    notes: Mapping[str, str] = field(default_factory=dict)

    @property
    def opposed_levels(self) -> list[str]:
        """The cheap levels at which the first objective runs against the target's."""
        with_target = next(iter(self.outputs.values())).gp.covariance.among_levels[-1]
        return [name for name, value in zip(self.levels, with_target, strict=True) if value < 0]


def build_models(
    history: History,
    levels: tuple[str, ...],
    strategy: Strategy,
    noisy: bool,
    memory: Memory,
    deadline: float = math.inf,
) -> Models:
    """Bring the models up to date. The target level must have a result."""
    settings = strategy.surrogate
    family = Family(
        strategy.kernel.name,
        history.space.dimension,
        len(levels),
        autoregressive=settings.name != "multitask",
        per_variable=settings.lengthscales == "per_variable",
        priors=settings.priors,
        rough=settings.roughness and not noisy,
        noisy=noisy,
    )
    built: dict[str, OutputModel] = {}

    def model_outputs(kind: str, names: tuple[str, ...]) -> dict[str, OutputModel]:
        for output in history.goals.outputs:
            key, data = f"{kind}/{output}", history.output(output, names)
            built[key] = model_output(
                replace(family, levels=len(names)), settings, data, memory.get(key), deadline
            )
        return {output: built[f"{kind}/{output}"] for output in history.goals.outputs}

    if history.rows(levels, ok=False):
        rows = history.rows(levels)
        labels = [1.0 if history.evaluations[row].ok else -1.0 for row in rows]
        ones = torch.ones(len(levels), dtype=torch.double)
        built["success"] = model_output(
            Family("matern", family.dimension, len(levels), rough=False, noisy=True),
            replace(settings, refit="scheduled"),
            history.observations(rows, levels, labels),
            memory.get("success"),
            deadline,
            Scaling(0 * ones, ones),
        )

    outputs = joint = model_outputs("joint", levels)
    judged = len(history.rows(levels[-1:], ok=True)) >= MIN_TARGET_POINTS_TO_JUDGE
    if len(levels) > 1 and strategy.acq.fallback and judged:
        alone = model_outputs("target", levels[-1:])
        if not any(_informative(joint[name], alone[name]) for name in joint):
            levels, outputs = levels[-1:], alone
    return Models(levels, outputs, joint, built.get("success"), built)


def _informative(joint: OutputModel, alone: OutputModel) -> bool:
    """A target that has not varied yet is no test of the cheap levels, if they have."""
    if len(alone.data.values.unique()) == 1:
        return len(joint.data.values.unique()) > len(joint.scaling.centre)
    return joint.target_evidence - alone.target_evidence >= MIN_EVIDENCE

"""Acquisitions from outside the package: a user's own rule, or one of BoTorch's."""

import inspect
import math
from dataclasses import asdict, replace
from functools import partial
from typing import Any

import numpy as np
import torch
from botorch.acquisition import (
    AcquisitionFunction,
    AnalyticAcquisitionFunction,
    MCAcquisitionFunction,
    OneShotAcquisitionFunction,
)
from botorch.acquisition.multi_objective.base import (
    MultiObjectiveAnalyticAcquisitionFunction,
    MultiObjectiveMCAcquisitionFunction,
)
from botorch.acquisition.multi_objective.objective import GenericMCMultiOutputObjective
from botorch.acquisition.objective import GenericMCObjective, PosteriorTransform
from botorch.models.model import Model
from botorch.posteriors import GPyTorchPosterior, Posterior
from botorch.utils.multi_objective.box_decompositions.non_dominated import (
    FastNondominatedPartitioning,
)
from gpytorch.distributions import MultitaskMultivariateNormal
from torch import Tensor

from mfbo_cli.design.goals import Goals
from mfbo_cli.design.space import Space
from mfbo_cli.design.trials import Evaluation, Trial
from mfbo_cli.errors import InputError
from mfbo_cli.optimization.acquisition.context import ProposalContext
from mfbo_cli.optimization.acquisition.functions import LevelAcquisition
from mfbo_cli.optimization.acquisition.incumbent import Incumbent
from mfbo_cli.optimization.history import History
from mfbo_cli.optimization.settings import Acquisition, Capabilities, Strategy
from mfbo_cli.optimization.surrogate.gp import contained
from mfbo_cli.optimization.surrogate.models import build_models
from mfbo_cli.optimization.surrogate.posterior import Prediction, StudyPosterior
from mfbo_cli.plugins import Plugin

_SEVERAL = (MultiObjectiveAnalyticAcquisitionFunction, MultiObjectiveMCAcquisitionFunction)
_SAMPLED = (MCAcquisitionFunction, MultiObjectiveMCAcquisitionFunction)
_FAILURE_PENALTY = 1e3


def capabilities_of(plugin: Plugin) -> Capabilities:
    """What a plugin declares. Those of BoTorch's classes follow from their bases and arguments."""
    if stock := botorch_class(plugin):
        if issubclass(stock, OneShotAcquisitionFunction):
            raise InputError(
                f"{plugin.key}: {plugin.name} needs a search of its own, over fantasised results. "
                "Use one that scores a design directly, such as qLogExpectedImprovement."
            )
        constrained = "constraints" in inspect.signature(stock).parameters
        return Capabilities(False, constrained, "several" if issubclass(stock, _SEVERAL) else "one")
    rule = plugin.create()
    if isinstance(rule, AcquisitionFunction):
        raise InputError(
            f"{plugin.key}: this {plugin.name} is tied to a model of its own. Give its class, or "
            "functools.partial of the class, so that it is made anew for each proposal."
        )
    if not callable(getattr(rule, "score", None)):
        raise InputError(
            f"{plugin.key}: {plugin.name} is not an acquisition. Give a BoTorch acquisition's "
            "class, or a class with the method score(points, context)."
        )
    declared = {name: getattr(rule, name, value) for name, value in asdict(Capabilities()).items()}
    return Capabilities(**declared)


def botorch_class(plugin: Plugin) -> type | None:
    given = plugin.load()
    while isinstance(given, partial):
        given = given.func
    return given if inspect.isclass(given) and issubclass(given, AcquisitionFunction) else None


@contained()
def rehearse(settings: Acquisition, space: Space, goals: Goals) -> None:
    """Try a BoTorch acquisition on made-up results, so that it cannot fail after paid-for ones."""
    assert settings.plugin is not None
    if not (stock := botorch_class(settings.plugin)):
        settings.plugin.create()
        return
    rng = np.random.default_rng(0)
    history, sample = History(space, goals), rng.random((4, space.dimension))
    for design in space.from_unit(sample):
        outputs = dict(zip(goals.outputs, rng.random(len(goals.outputs)), strict=True))
        history.add(Evaluation(Trial(design, "target", 1.0), outputs))
    if not issubclass(stock, _SAMPLED) and not all(map(history.is_plain, goals.outputs)):
        raise InputError(
            f"acq={settings.label} cannot aim for a target value. Use acq=auto, or a Monte Carlo "
            "acquisition such as qLogExpectedImprovement."
        )
    posterior = StudyPosterior(history, build_models(history, ("target",), Strategy(), False, {}))
    points, ones = torch.tensor(sample), torch.ones(len(sample), dtype=torch.double)
    incumbent = Incumbent(posterior, settings, points, rng)
    context = ProposalContext(settings, posterior, incumbent, ones[:1], points, ones.bool())
    with torch.random.fork_rng([]):
        acquisition = PluggedAcquisition(context)
        try:
            acquisition.scores(points)
        except Exception as error:
            raise InputError(
                f"acq={settings.label} does not work with this study ({error}). Choose another."
            ) from error


class PluggedAcquisition(LevelAcquisition):
    """Scores by `acq.plugin`. Designs that are more likely to fail than to work come last."""

    def prepare(self) -> None:
        context = self.context
        assert context.settings.plugin is not None
        self._plugin = plugin = context.settings.plugin
        if stock := botorch_class(plugin):
            plugin = _in_model_units(plugin, context)
            corner = plugin.arguments.get("ref_point")
            function = plugin.create(**_botorch_arguments(stock, context, corner))
            self._score = lambda points: function(points[:, None])
        else:
            rule = plugin.create()
            self._score = lambda points: rule.score(points, context)

    def value(self, prediction: Prediction) -> Tensor:
        raise TypeError("A plugged acquisition scores designs, not predictions.")

    def scores(self, points: Tensor) -> Tensor:
        scores = torch.as_tensor(self._score(points), dtype=torch.double)
        shape = len(points), len(self.posterior.levels)
        if scores.shape == shape[:1] and shape[1] == 1:
            scores = scores[:, None]
        if scores.shape != shape:
            raise InputError(
                f"{self._plugin.key}: {self._plugin.name} gave scores of shape "
                f"{tuple(scores.shape)} for {shape[0]} designs at {shape[1]} level(s). Return one "
                "score a design or, with uses_levels, a column for each of context.costs."
            )
        risk = (self.posterior.log_success(points) - math.log(0.5)).clamp_max(0)
        return scores + _FAILURE_PENALTY * risk


class TargetModel(Model):
    """The target level's outputs as one BoTorch model on the unit cube."""

    def __init__(self, study: StudyPosterior) -> None:
        super().__init__()
        self._study = study

    @property
    def num_outputs(self) -> int:
        return len(self._study.outputs)

    @property
    def batch_shape(self) -> torch.Size:
        return torch.Size()

    def posterior(
        self,
        X: Tensor,
        output_indices: list[int] | None = None,
        observation_noise: bool | Tensor = False,
        posterior_transform: PosteriorTransform | None = None,
        **kwargs: Any,
    ) -> Posterior:
        inputs = torch.nn.functional.pad(X, (0, 1), value=len(self._study.levels) - 1)
        models: Any = self._study.model.models
        each = [
            models[index].posterior(inputs, observation_noise=observation_noise).distribution
            for index in output_indices or range(self.num_outputs)
        ]
        joint = MultitaskMultivariateNormal.from_independent_mvns(each) if each[1:] else each[0]
        posterior = GPyTorchPosterior(joint)
        return posterior if posterior_transform is None else posterior_transform(posterior)


def _in_model_units(plugin: Plugin, context: ProposalContext) -> Plugin:
    """A user's arguments are in the outputs' units. The model's are standardised gains."""
    maker, posterior = plugin.load(), context.posterior
    given = {**(maker.keywords if isinstance(maker, partial) else {}), **plugin.arguments}
    goals, converted = posterior.history.goals.objectives, dict[str, Any]()

    def gains(name: str, count: int) -> list[float]:
        try:
            values = torch.as_tensor(given[name], dtype=torch.double).reshape(count).tolist()
        except (TypeError, ValueError, RuntimeError):
            raise InputError(
                f"{plugin.key}.{name} must be {count} number(s), in the objectives' own units."
            ) from None
        scaled = [posterior.standardised(index, value) for index, value in enumerate(values)]
        return posterior.gains(torch.tensor(scaled, dtype=torch.double)).tolist()

    if not given.get("maximize", True):
        if goals[0].goal == "max":
            raise InputError(
                f"{plugin.key}.maximize is false, but the goal of '{goals[0].name}' is max. "
                "Leave it out: objective.goal sets the direction."
            )
        converted["maximize"] = True
    if given.get("best_f") is not None:
        (converted["best_f"],) = gains("best_f", 1)
    if given.get("ref_point") is not None:
        converted["ref_point"] = gains("ref_point", len(goals))
    return replace(plugin, arguments={**plugin.arguments, **converted})


def _botorch_arguments(
    stock: type, context: ProposalContext, ref_point: list[float] | None
) -> dict[str, Any]:
    """All that BoTorch's classes may ask for. Pending trials are in the model already."""
    posterior, incumbent = context.posterior, context.incumbent
    tried = posterior.history.points(posterior.history.rows(posterior.levels[-1:], ok=True))
    arguments: dict[str, Any] = {
        "model": TargetModel(posterior),
        "beta": context.settings.beta**2,
        "best_f": context.best,
        "X_baseline": tried,
        "train_inputs": tried,
        "candidate_set": context.sample,
        "cache_root": False,
    }

    def gains(samples: Tensor, X: Tensor | None = None) -> Tensor:
        return posterior.gains(samples)

    def first_gain(samples: Tensor, X: Tensor | None = None) -> Tensor:
        return gains(samples)[..., 0]

    if issubclass(stock, _SEVERAL):
        corner = torch.tensor(ref_point, dtype=torch.double) if ref_point else incumbent.corners[0]
        arguments["ref_point"] = corner.tolist()
        arguments["partitioning"] = FastNondominatedPartitioning(corner, incumbent.values)
        arguments["objective"] = GenericMCMultiOutputObjective(gains)
    else:
        arguments["objective"] = GenericMCObjective(first_gain)
    if posterior.bounds and issubclass(stock, AnalyticAcquisitionFunction):
        arguments["objective_index"] = 0
        arguments["constraints"] = {index: (low, high) for index, low, high in posterior.bounds}
    elif posterior.bounds:
        arguments["constraints"] = [partial(_excess, *bound) for bound in posterior.bounds]
    return arguments


def _excess(index: int, low: float, high: float, outputs: Tensor) -> Tensor:
    return torch.maximum(low - outputs[..., index], outputs[..., index] - high)

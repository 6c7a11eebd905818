"""What the surrogates expect of a design, once pending and failed trials are allowed for."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import torch
from botorch.models.model import ModelList
from botorch.utils.probability.utils import log_prob_normal_in
from torch import Tensor

from mfbo_cli.design.goals import Constraint
from mfbo_cli.design.trials import Trial
from mfbo_cli.optimization.history import History
from mfbo_cli.optimization.surrogate.exact import ExactOutput
from mfbo_cli.optimization.surrogate.failures import FailureRisk
from mfbo_cli.optimization.surrogate.gp import Moments
from mfbo_cli.optimization.surrogate.models import Models
from mfbo_cli.optimization.surrogate.output_model import OutputModel


class Prediction(NamedTuple):
    """For n designs, M levels and O outputs, objectives first, standardised. All are (n, M, O).

    `correlation` is the size of the posterior correlation of a level with the target at a design.
    `information` is the same for an evaluation there, noise included: the evaluation would move
    the target's mean by a normal step of `information` times the target's `std`.
    """

    mean: Tensor
    std: Tensor
    correlation: Tensor
    information: Tensor


def gains_of(values: Tensor, targets: Mapping[int, float] | None) -> Tensor:
    """Objectives (..., K), with each that has a target replaced by minus its distance from it."""
    if not targets:
        return values
    columns = enumerate(values.unbind(-1))
    return torch.stack([-(y - targets[k]).abs() if k in targets else y for k, y in columns], -1)


class StudyPosterior:
    """Pending and failed trials count as having returned the mean, so they draw no search.

    `narrowing` is a factor on the uncertainty behind a composite objective.
    """

    def __init__(
        self,
        history: History,
        models: Models,
        pending: Sequence[Trial] = (),
        narrowing: float = 1.0,
    ) -> None:
        self.history = history
        self.levels = models.levels
        self.objectives = len(history.goals.objectives)
        goals = history.goals
        self.outputs: list[OutputModel | ExactOutput] = [
            ExactOutput(history, name, len(self.levels))
            if name in goals.exact
            else models.outputs[name]
            for name in goals.outputs
        ]
        self.modelled = list(models.outputs.values())
        self.uncertain = [goals.outputs.index(name) for name in history.modelled]
        self.left_out = models.left_out
        self.pending = history.locate(pending, self.levels)
        failed = [history.evaluations[row].trial for row in history.rows(self.levels, ok=False)]
        self.unanswered = history.locate([*failed[-500:], *pending], self.levels)
        self._gps = [
            output
            if isinstance(output, ExactOutput)
            else output.narrowed(narrowing).believing(*self.unanswered)
            for output in self.outputs
        ]
        self.model = ModelList(*self._gps)
        self._noise = torch.stack([gp.noise for gp in self._gps], dim=-1)
        self._risk = FailureRisk(history, models) if models.success else None
        # An exact constraint is a limit of the domain, which the search never leaves.
        constraints = [c for c in goals.constraints if c.name not in goals.exact]
        self._constrained = [goals.outputs.index(c.name) for c in constraints]
        bounds = [_bounds(c, models.outputs[c.name], history.sign(c.name)) for c in constraints]
        self.targets = {
            index: self.standardised(index, goal.value)
            for index, goal in enumerate(goals.objectives)
            if goal.value is not None
        }
        self.bounds = [(i, *b) for i, b in zip(self._constrained, bounds, strict=True)]
        self._low, self._high = torch.tensor(bounds, dtype=torch.double).reshape(-1, 2).T

    def predict(self, points: Tensor) -> Prediction:
        each = [gp.moments(points) for gp in self._gps]
        mean, variance, covariance = Moments(*(torch.stack(m, -1) for m in zip(*each, strict=True)))
        std = variance.sqrt()
        correlation = (covariance.abs() / (std * std[:, -1:])).clamp(1e-6, 1)
        information = correlation * (variance / (variance + self._noise)).sqrt()
        return Prediction(mean, std, correlation, information)

    def gains(self, outputs: Tensor) -> Tensor:
        """The objectives (..., K) of standardised outputs (..., O). More is better."""
        return gains_of(outputs[..., : self.objectives], self.targets)

    def log_feasible(self, mean: Tensor, std: Tensor) -> Tensor:
        """The log probability (...) that target-level outputs (..., O) meet every constraint."""
        if not self._constrained:
            return torch.zeros(mean.shape[:-1], dtype=torch.double)
        mean, std = mean[..., self._constrained], std[..., self._constrained]
        low, high = (self._low - mean) / std, (self._high - mean) / std
        return log_prob_normal_in(low, high).sum(-1)

    def log_success(self, points: Tensor) -> Tensor:
        """A log weight (n, M) that is near 0 where a trial should work and falls where not."""
        if self._risk is None:
            return torch.zeros(len(points), len(self.levels), dtype=torch.double)
        return self._risk.log_success(points)[:, -len(self.levels) :]

    def promising(self, points: Tensor) -> Tensor:
        """The gains of the means (P, K) at those points that are more likely usable than not."""
        if not len(points):
            return torch.empty(0, self.objectives, dtype=torch.double)
        prediction = self.predict(points)
        mean, std = prediction.mean[:, -1], prediction.std[:, -1]
        chance = torch.minimum(self.log_feasible(mean, std), self.log_success(points)[:, -1])
        return self.gains(mean[chance >= math.log(0.5)])

    def standardised(self, objective: int, value: float) -> float:
        """A target-level value of an objective, from the user's units."""
        sign = self.history.goals.objectives[objective].sign
        return _standardised(sign * value, self.outputs[objective])


def _standardised(value: float, model: OutputModel | ExactOutput) -> float:
    return float(model.standardised(torch.tensor(value, dtype=torch.double)))


def _bounds(constraint: Constraint, model: OutputModel, sign: float) -> tuple[float, float]:
    low = -math.inf if constraint.min is None else constraint.min
    high = math.inf if constraint.max is None else constraint.max
    if set((sign * model.data.values).unique().tolist()) <= {0.0, 1.0}:
        # A flag that must be 0 sits exactly on its bound when it holds, which a GP would call an
        # even chance. The line belongs halfway between the two values.
        if 0 <= high < 1:
            high = 0.5
        if 0 < low <= 1:
            low = 0.5
        low, high = -math.inf if low <= 0 else low, math.inf if high >= 1 else high
    low, high = sorted(min(max(_standardised(sign * x, model), -1e6), 1e6) for x in (low, high))
    margin = max(0.0, 1e-6 - (high - low))
    return low - margin, high + margin

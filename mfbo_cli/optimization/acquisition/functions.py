"""Acquisition functions. Each scores every level at a design; one level is the plain case."""

import math
from abc import abstractmethod
from collections.abc import Callable

import numpy as np
import torch
from botorch.acquisition import AcquisitionFunction
from botorch.utils.probability.utils import log_phi
from botorch.utils.safe_math import log1mexp, log_fatplus
from scipy.stats import qmc
from torch import Tensor

from mfbo_cli.design.samplers import Sampler
from mfbo_cli.optimization.acquisition.context import ProposalContext
from mfbo_cli.optimization.surrogate.gp import LevelGP
from mfbo_cli.optimization.surrogate.posterior import Prediction

REFERENCE_POINTS = 256
LOCAL_SHARE = 0.7
"""How far `explore` goes by where the model has erred, and not by its variance alone."""


class LevelAcquisition(AcquisitionFunction):
    """A BoTorch acquisition whose inputs are a point followed by a level's index."""

    def __init__(self, situation: ProposalContext) -> None:
        super().__init__(situation.posterior.model)
        # `situation` and `beliefs` are the released names.
        self.context = self.situation = situation
        self.posterior = self.beliefs = situation.posterior
        self.prepare()

    def prepare(self) -> None:
        """Work out what is the same for every design."""

    @abstractmethod
    def value(self, prediction: Prediction) -> Tensor:
        """(n, M), for trials that are sure to work."""

    def scores(self, points: Tensor) -> Tensor:
        return self.value(self.posterior.predict(points)) + self.log_weight(points)

    def log_weight(self, points: Tensor) -> Tensor:
        """(n, M): near 0, but for designs that may fail or that a stalled search must avoid."""
        weight, clearance = self.posterior.log_success(points), self.context.clearance
        return weight + clearance.log_weight(points) if clearance and clearance.radius else weight

    def forward(self, X: Tensor) -> Tensor:
        return self.scores(X[:, 0, :-1]).gather(1, X[:, :, -1].long())[:, 0]

    def gain(self, prediction: Prediction) -> Tensor:
        """(n, M): the first objective at its mean."""
        return self.posterior.gains(prediction.mean)[..., 0]

    def log_improvement(self, mean: Tensor, std: Tensor) -> Tensor:
        """log (EI · P(feasible)) of outputs (..., O) over the target level's results."""
        count = self.posterior.objectives
        gain = self.context.incumbent.improvement(mean[..., :count], std[..., :count])
        return gain + self.posterior.log_feasible(mean, std)

    def log_target_improvement(self, prediction: Prediction) -> Tensor:
        """(n, 1). Under noise, only the part of the spread that one more run resolves counts."""
        mean, std = prediction.mean[:, -1:], prediction.std[:, -1:]
        if not self.context.noisy:
            return self.log_improvement(mean, std)
        resolved = prediction.information[:, -1:]
        return (
            self.log_improvement(mean, std) + resolved[..., self.posterior.uncertain].amax(-1).log()
        )


class LogImprovement(LevelAcquisition):
    """log (EI_M(x) · corr(f_m(x), f_M(x)) / CR(m)), which for one level is LogEI."""

    def value(self, prediction: Prediction) -> Tensor:
        worth = prediction.correlation.amax(-1) / self.context.costs
        return self.log_target_improvement(prediction) + worth.log()


class PrintedLogImprovement(LevelAcquisition):
    """log (EI_m(x) · CR(m) · r(m)), with r the Pearson correlation of level m with the target."""

    def prepare(self) -> None:
        model = self.posterior.modelled[0]
        correlations = []
        for level in range(len(self.context.costs) - 1):
            observed = model.observed_correlation(level)
            correlations.append(model.learnt_correlation(level) if observed is None else observed)
        r = torch.tensor([*(max(r or 0.0, 1e-12) for r in correlations), 1.0], dtype=torch.double)
        self._log_weights = (self.context.costs * r).log()

    def value(self, prediction: Prediction) -> Tensor:
        count, (mean, std, _, _) = self.posterior.objectives, prediction
        gain = self.context.incumbent.improvement(mean[..., :count], std[..., :count])
        return gain + self.posterior.log_feasible(mean[:, -1:], std[:, -1:]) + self._log_weights


class Exponentiated(LevelAcquisition):
    """The plain form of an acquisition that is worked out as a logarithm."""

    def __init__(self, logarithm: LevelAcquisition) -> None:
        super().__init__(logarithm.context)
        self._logarithm = logarithm

    def value(self, prediction: Prediction) -> Tensor:
        return self._logarithm.value(prediction).exp()

    def scores(self, points: Tensor) -> Tensor:
        return self._logarithm.scores(points).exp()


class UpperBound(LevelAcquisition):
    """μ + β σ."""

    def value(self, prediction: Prediction) -> Tensor:
        return self.gain(prediction) + self.context.settings.beta * prediction.std[..., 0]


class VariableUpperBound(LevelAcquisition):
    """ω1 μ_M + ω2 σ_m / CR(m), or as printed ω1 μ_m + ω2 σ_m CR(m)."""

    def prepare(self) -> None:
        self.mean_weight = mean_weight(self.posterior.modelled[0].means_over_space)

    def value(self, prediction: Prediction) -> Tensor:
        mean, std, costs = self.gain(prediction), prediction.std[..., 0], self.context.costs
        if self.context.settings.form == "printed":
            return self.mean_weight * mean + (1 - self.mean_weight) * std * costs
        return self.mean_weight * mean[:, -1:] + (1 - self.mean_weight) * std / costs


def mean_weight(means: Tensor) -> float:
    """ω1 = a_M / (a_M + a_cheap), with a = |mean| / std of a level's predictions (n, M).

    It is held within 0.1 to 0.9, so that a level whose mean is near zero cannot switch a term off.
    """
    ratios = means.mean(dim=0).abs() / means.std(dim=0)
    weight = float(ratios[-1] / (ratios[-1] + ratios[:-1].mean()))
    return 0.5 if math.isnan(weight) else min(max(weight, 0.1), 0.9)


class ValueOfInformation(LevelAcquisition):
    """The logarithm of the gain that a trial is expected to bring, for its cost.

    A target-level trial gains its expected improvement, EI. A cheap one improves nothing itself:
    it moves the target's mean at x by a normal step and narrows its spread, so that EI(x) becomes a
    random EI'(x). It gains E[(EI'(x) − max EI)⁺], by offering a better target-level trial than the
    best one now. So cheap trials run while they may change the choice, and then the target's does.

    Part of max EI is sure, and can as well be had later. With a `deferral` the cheap trial has
    to match little more than the rest.
    """

    def prepare(self) -> None:
        uncertain = self.posterior.uncertain
        nodes, self.log_weights = _normal_quadrature(len(uncertain))
        self.steps = nodes.new_zeros(len(nodes), len(self.posterior.outputs))
        self.steps[:, uncertain] = nodes
        offers, certainty = [], torch.ones(len(self.posterior.outputs), dtype=torch.double)
        certainty[: self.posterior.objectives] = 1e-3
        for points in self.context.sample.split(512):
            mean, std = (x[:, -1] for x in self.posterior.predict(points)[:2])
            both = [self.log_improvement(mean, spread) for spread in (std, std * certainty)]
            offers.append(torch.stack(both, dim=1) + self.log_weight(points)[:, -1:])
        untried = self.context.untried[:, None]
        self.best_offer, sure = torch.cat(offers).masked_fill(~untried, -1e300).amax(dim=0)
        share = self.context.deferral * (sure - self.best_offer).exp().clamp_max(1)
        self._log_deferral = -(-share).log1p()

    def value(self, prediction: Prediction) -> Tensor:
        if len(self.context.costs) == 1:
            return self.log_target_improvement(prediction)
        mean, std = prediction.mean[:, -1:, None], prediction.std[:, -1:, None]
        information = prediction.information[:, :-1, None]
        after = self.log_improvement(
            mean + std * information * self.steps,
            std * (1 - information.square()).clamp_min(1e-6).sqrt(),
        )
        now = self.log_target_improvement(prediction)
        to_beat = torch.maximum(now, self.best_offer)
        excess = log_fatplus((after - to_beat[..., None]).clamp_max(100).expm1(), tau=1e-5)
        # EI' averages to EI. What the nodes miss of that lies far in the tail, and is all gain.
        missed = now + log1mexp(((after + self.log_weights).logsumexp(-1) - now).clamp_max(-1e-12))
        gain = torch.logaddexp(to_beat + (excess + self.log_weights).logsumexp(-1), missed)
        # The rival offers move with this one, the more so the less the trial tells about x itself.
        worth = information.amax(-1)[..., 0] / self.context.costs[:-1]
        return torch.cat([gain + worth.log() + self._log_deferral, now], dim=1)


def _normal_quadrature(dimension: int) -> tuple[Tensor, Tensor]:
    """Nodes (S, dimension) and log weights (S,) for a mean over standard normals.

    The nodes are spread wider than the normal, since a gain often comes from its tail alone.
    """
    count, width = 16 if dimension == 1 else 32, 1 + 0.8 / math.sqrt(dimension)
    uniform = qmc.Sobol(dimension, scramble=False).random(count) + 0.5 / count
    nodes = torch.special.ndtri(torch.tensor(uniform))
    return width * nodes, ((1 - width**2) / 2 * nodes.square().sum(-1)).log_softmax(0)


class MaxValueEntropy(LevelAcquisition):
    """The logarithm of the information about the target's maximum y*, for its cost.

    It is the GIBBON bound, the mean over y* of −½ log(1 − ρ² r (γ + r)), with γ = (y* − μ_M) / σ_M,
    r = φ(γ) / Φ(γ) and ρ the correlation of the trial's result with the target.
    """

    def prepare(self) -> None:
        prediction = self.posterior.predict(self.context.sample)
        mean, std = self.gain(prediction)[:, -1], prediction.std[:, -1, 0]
        # Quantiles of the maximum, were the sample's values independent.
        grid = torch.linspace(float(mean.max()), float((mean + 5 * std).max()), 64).double()
        below = torch.special.log_ndtr((grid[:, None] - mean) / std).sum(1).exp()
        self.maxima = torch.tensor(np.interp((np.arange(8) + 0.5) / 8, below, grid))

    def value(self, prediction: Prediction) -> Tensor:
        gamma = (self.maxima - self.gain(prediction)[:, -1:, None]) / prediction.std[:, -1:]
        gamma = gamma.clamp(-30, 1e4)
        log_ratio = log_phi(gamma) - torch.special.log_ndtr(gamma)
        log_share = 2 * prediction.information.log() + log_ratio + (gamma + log_ratio.exp()).log()
        # −log(1 − s) / s tends to 1, so the tail stays exact as a logarithm.
        share = log_share.exp().clamp(1e-12, 1 - 1e-9)
        log_gain = log_share + (-(-share).log1p() / (2 * share)).log()
        return log_gain.logsumexp(-1) - math.log(len(self.maxima)) - self.context.costs.log()


class VarianceReduction(LevelAcquisition):
    """The logarithm of how far a trial lowers the target's variance over the space, for its cost.

    It is summed over the standardised outputs (Cohn, 1996). Designs that would fail do not count.
    """

    def prepare(self) -> None:
        posterior, history = self.posterior, self.posterior.history
        sampler = Sampler("sobol", REFERENCE_POINTS)
        drawn = sampler.draw_in(history.domain.limited, len(history))
        self._reference = torch.tensor(history.space.snap(drawn))
        self._levels = torch.full((len(drawn),), len(posterior.levels) - 1)
        usable = posterior.log_success(self._reference)[:, -1].exp()
        self._outputs = []
        for model in posterior.modelled:
            gp = model.builtin_gp.believing(*posterior.unanswered)
            data = gp.data
            known = gp.covariance.between(data.points, data.levels, self._reference, self._levels)
            shares = usable * _local_errors(model.builtin_gp, self._reference)
            self._outputs.append((gp, gp.weights(known), shares))

    def value(self, prediction: Prediction) -> Tensor:
        raise NotImplementedError("it needs the designs themselves: see `scores`")

    def scores(self, points: Tensor) -> Tensor:
        gain = torch.tensor(1e-300, dtype=torch.double)
        for gp, weights, shares in self._outputs:
            prior, data = gp.covariance, gp.data
            between = prior.every_level(points, self._reference, self._levels)
            between = between - prior.every_level(points, data.points, data.levels) @ weights
            gain = gain + (between.square() @ shares).T / (gp.moments(points).variance + gp.noise)
        return (gain / self.context.costs).log() + self.log_weight(points)


def _local_errors(gp: LevelGP, points: Tensor) -> Tensor:
    """(n,): about 1, and more where nearby results surprised the model more than the others did."""
    mean, variance = gp.leave_one_out()
    surprises = (gp.data.values - mean).square() / variance
    surprises = surprises / surprises.mean().clamp_min(1e-300)
    scales = gp.covariance.embedded_scales[0]
    ours, theirs = (gp.covariance.embed(x) / scales for x in (points, gp.data.points))
    distances = torch.cdist(ours, theirs)
    nearness = (-4 * distances.clamp_min(1e-9).log()).softmax(dim=1)
    return 1 - LOCAL_SHARE + LOCAL_SHARE * nearness @ surprises


def _variable_log_improvement(context: ProposalContext) -> LevelAcquisition:
    printed = context.settings.form == "printed"
    return PrintedLogImprovement(context) if printed else LogImprovement(context)


ACQUISITIONS: dict[str, Callable[[ProposalContext], LevelAcquisition]] = {
    "ei": lambda context: Exponentiated(LogImprovement(context)),
    "logei": LogImprovement,
    "ucb": UpperBound,
    "vf_ei": lambda context: Exponentiated(_variable_log_improvement(context)),
    "vf_logei": _variable_log_improvement,
    "vf_ucb": VariableUpperBound,
    "mf_voi": ValueOfInformation,
    "mf_mes": MaxValueEntropy,
    "explore": VarianceReduction,
    # `Incumbent` gives these their measure of improvement.
    "parego": LogImprovement,
    "ehvi": LogImprovement,
    "mf_parego": ValueOfInformation,
    "mf_ehvi": ValueOfInformation,
}

"""The surrogate of one output: when it is fitted, and how it follows the data between fits."""

import logging
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from scipy.stats import qmc
from torch import Tensor

from mfbo_cli.optimization.covariance import Family
from mfbo_cli.optimization.fitting import fit
from mfbo_cli.optimization.gp import LevelGP, LevelModel, Observations
from mfbo_cli.optimization.model_settings import Surrogate
from mfbo_cli.optimization.scaling import Scaling, paired_values, pearson, thinned, without_plateaus

log = logging.getLogger(__name__)

# Growth since the last fit that calls for another: of all rows, and of the target level's.
REFIT_GROWTH, TARGET_REFIT_GROWTH = 1.2, 1.05
MAX_UNFITTED_ROWS = 200
RESTART_GROWTH = 1.5
"""A warm start can stick in a poor optimum, so after this much growth a cold one is tried too."""


@dataclass(frozen=True)
class Fit:
    """All that a resumed run needs to rebuild a model: the rest follows from the data.

    `parameters` were fitted to the first `rows` observations, and last from a cold start when
    there were `cold_rows`.
    """

    parameters: list[float]
    rows: int
    cold_rows: int


@dataclass(frozen=True)
class Fitted:
    """A fit, with the GP of the rows that it saw, and the user's own model of them if any."""

    fit: Fit
    scaling: Scaling
    gp: LevelGP
    custom: LevelModel | None = None

    @cached_property
    def cheap_gp(self) -> LevelGP:
        """The same GP without the target level's rows."""
        data = self.gp.data
        return LevelGP(self.gp.covariance, data[data.levels < len(self.scaling.centre) - 1])


class OutputModel:
    """A GP on standardised values. It is never changed: new data give a new one."""

    def __init__(self, fitted: Fitted, data: Observations) -> None:
        self.fitted = fitted
        self.fit = fitted.fit
        self.scaling = fitted.scaling
        self.data = data
        # Always one block on top of the fit's own factor, so that round-off does not depend on
        # when proposals were asked for.
        self.newer = self.scaling.standardised(data[self.fit.rows :])
        self.gp = self.builtin_gp = fitted.gp.extended(self.newer)

    def standardised(self, values: Tensor) -> Tensor:
        """Target-level values in the GP's units. The map is increasing, and takes any number."""
        return self.scaling.to_model(values)

    def unstandardised(self, values: Tensor) -> Tensor:
        return self.scaling.from_model(values)

    @property
    def lengthscales(self) -> Tensor | None:
        """Those (D,) of the cheapest level, unless the kernel or the model is a user's."""
        covariance = self.gp.covariance
        return None if covariance.custom else covariance.lengthscales[0]

    @property
    def resolution(self) -> float:
        """The deviation of the target's noise and roughness together, in the GP's units."""
        covariance = self.gp.covariance
        roughness = covariance.loadings[-1, -1].square().sum() * covariance.rough
        return float((covariance.noise[-1] + roughness).sqrt())

    @cached_property
    def held_out(self) -> tuple[Tensor, Tensor]:
        """The mean and variance, noise included, of each row of `gp.data` without that row."""
        return self.gp.leave_one_out()

    @cached_property
    def means_over_space(self) -> Tensor:
        """Each level's posterior mean (256, M) at space-filling points, in the output's units."""
        points = qmc.Sobol(self.data.points.shape[1], rng=0).random(256)
        means = self.gp.moments(torch.tensor(points)).mean
        return self.scaling.from_model(means, torch.arange(means.shape[1]))

    def learnt_correlation(self, level: int) -> float | None:
        """The correlation over the space of a level's posterior mean with the target's."""
        means = self.means_over_space.numpy()
        return pearson(means[:, level], means[:, -1])

    def observed_correlation(self, level: int) -> float | None:
        """The correlation of a level with the target at their shared designs, if three or more."""
        cheap, target = paired_values(self.data, level, len(self.scaling.centre) - 1)
        return pearson(cheap, target) if len(cheap) >= 3 else None

    @cached_property
    def target_evidence(self) -> float:
        """log p(the target's values | the other levels'), in the output's units."""
        target = len(self.scaling.centre) - 1
        cheap = self.fitted.cheap_gp.extended(self.newer[self.newer.levels < target])
        used, count = (int((d.levels == target).sum()) for d in (self.gp.data, self.data))
        each = (self.builtin_gp.log_likelihood() - cheap.log_likelihood()) / used
        return count * (each - float(self.scaling.spread[-1].log()))


def model_output(
    family: Family,
    settings: Surrogate,
    data: Observations,
    last: OutputModel | Fit | None = None,
    deadline: float = math.inf,
    scaling: Scaling | None = None,
) -> OutputModel:
    """The model of `data`, which begin with the rows that `last` saw. It is refitted if due."""
    known = last.fit if isinstance(last, OutputModel) else last
    if known and (known.rows > len(data) or len(known.parameters) != len(family.parameters)):
        known = None
    if known and _refit_due(settings, family, data, known.rows):
        rows = len(data)
    elif known and isinstance(last, OutputModel):
        return OutputModel(last.fitted, data)
    else:
        rows = known.rows if known else len(data)
    scaling = scaling or Scaling.of(data[:rows], family.levels, matched=family.priors)
    standardised = scaling.standardised(data[:rows])
    if known is None or known.rows != rows:
        telling = without_plateaus(data) if family.priors else data
        known = _refit(family, settings, scaling.standardised(telling), len(data), known, deadline)
    covariance = family.covariance(torch.tensor(known.parameters, dtype=torch.double))
    gp = LevelGP(covariance, thinned(standardised, settings.max_points))
    return OutputModel(Fitted(known, scaling, gp), data)


def _refit_due(settings: Surrogate, family: Family, data: Observations, rows: int) -> bool:
    if settings.refit == "every_step" or rows == len(data):
        return rows < len(data)
    at_target = data.levels == family.levels - 1
    before, now = int(at_target[:rows].sum()), int(at_target.sum())
    return (
        len(data) >= min(REFIT_GROWTH * rows, rows + MAX_UNFITTED_ROWS)
        or now > TARGET_REFIT_GROWTH * before
    )


def _refit(
    family: Family,
    settings: Surrogate,
    data: Observations,
    rows: int,
    last: Fit | None,
    deadline: float,
) -> Fit:
    warm = last if settings.refit == "scheduled" else None
    starts = [family.restart(np.array(warm.parameters))] if warm else []
    cold_rows = warm.cold_rows if warm else 0
    if rows >= RESTART_GROWTH * cold_rows:
        pairs = (paired_values(data, level - 1, level) for level in range(family.levels))
        signs = np.array([math.copysign(1, pearson(*pair) or 1) for pair in pairs])
        starts.append(family.start(signs))
        cold_rows = rows
    parameters = fit(family, thinned(data, settings.fit_points), starts, deadline)
    log.debug("Fitted a surrogate to %d evaluations from %d starts.", len(data), len(starts))
    return Fit(parameters.tolist(), rows, cold_rows)

"""The surrogate of one output: when it is fitted, and how it follows the data between fits."""

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import torch
from scipy.stats import qmc, skew
from torch import Tensor

from mfbo_cli.design.space import Array
from mfbo_cli.optimization.model_settings import Surrogate
from mfbo_cli.optimization.observations import Observations
from mfbo_cli.optimization.surrogate.covariance import Family
from mfbo_cli.optimization.surrogate.fitting import WarpedFit, fit_with_loss
from mfbo_cli.optimization.surrogate.gp import LevelGP, LevelModel
from mfbo_cli.optimization.surrogate.scaling import (
    Scaling,
    Standardiser,
    paired_values,
    pearson,
    thinned,
    without_plateaus,
)
from mfbo_cli.optimization.surrogate.warp import Warp

log = logging.getLogger(__name__)

# Growth since the last fit that calls for another: of all rows, and of the target level's.
REFIT_GROWTH, TARGET_REFIT_GROWTH = 1.2, 1.05
MAX_UNFITTED_ROWS = 200
RESTART_GROWTH = 1.5
"""A warm start can stick in a poor optimum, so after this much growth a cold one is tried too."""

# A warp is tried on this many distinct values with this skewness, and on at most so many rows. It
# is kept if it makes them this much likelier, as a logarithm.
MIN_VALUES_TO_WARP, MIN_SKEWNESS, ROWS_TO_CHOOSE_A_WARP, WARP_EVIDENCE = 6, 0.5, 120, 3.0
RESOLVED = 0.2


@dataclass(frozen=True)
class Fit:
    """All that a resumed run needs to rebuild a model: the rest follows from the data.

    `parameters` were fitted to the first `rows` observations, and last from a cold start when
    there were `cold_rows`. Those of them that are `ignored` were left out. `tail` and `log_widths`
    are those of the warp, if there is one.
    """

    parameters: list[float]
    rows: int
    cold_rows: int
    ignored: list[int] = field(default_factory=list)
    tail: int = 0
    log_widths: list[float] = field(default_factory=list)


@dataclass(frozen=True)
class Fitted:
    """A fit, with the GP of the rows that it saw, and the user's own model of them if any."""

    fit: Fit
    scaling: Scaling
    gp: LevelGP
    custom: LevelModel | None = None
    family: Family | None = None

    @cached_property
    def cheap_gp(self) -> LevelGP:
        """The same GP without the target level's rows."""
        data = self.gp.data
        return LevelGP(self.gp.covariance, data[data.levels < len(self.scaling.centre) - 1])


class OutputModel:
    """A GP on standardised values. It is never changed: new data give a new one."""

    def __init__(self, fitted: Fitted, data: Observations, ignored: Sequence[int] = ()) -> None:
        self.fitted = fitted
        self.fit = fitted.fit
        self.scaling = fitted.scaling
        self.given, self.ignored = data, ignored
        self.data = _without(data, ignored)
        # Always one block on top of the fit's own factor, so that round-off does not depend on
        # when proposals were asked for.
        self.newer = self.scaling.standardised(self.data[self.fit.rows - len(self.fit.ignored) :])
        self.gp = self.builtin_gp = fitted.gp.extended(self.newer)

    def standardised(self, values: Tensor) -> Tensor:
        """Target-level values in the GP's units. The map is increasing, and takes any number."""
        return self.scaling.to_model(values)

    def unstandardised(self, values: Tensor) -> Tensor:
        return self.scaling.from_model(values)

    def narrowed(self, factor: float) -> Any:
        """The `gp` for a search. That of a composite objective has its spread times `factor`."""
        return self.gp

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

    @property
    def evidence(self) -> float:
        """log p(its values), in the output's units."""
        each = self.builtin_gp.log_likelihood() / len(self.gp.data) - math.log(2 * math.pi) / 2
        return len(self.data) * each + float(self.scaling.log_slopes(self.data).sum())

    @cached_property
    def target_evidence(self) -> float:
        """log p(the target's values | the other levels'), in the output's units."""
        target = len(self.scaling.centre) - 1
        cheap = self.fitted.cheap_gp.extended(self.newer[self.newer.levels < target])
        used = int((self.gp.data.levels == target).sum())
        each = (self.builtin_gp.log_likelihood() - cheap.log_likelihood()) / used
        slopes = self.scaling.log_slopes(self.data[self.data.levels == target])
        return len(slopes) * each + float(slopes.sum())


def model_output(
    family: Family,
    settings: Surrogate,
    data: Observations,
    last: OutputModel | Fit | None = None,
    deadline: float = math.inf,
    scaling: Scaling | None = None,
    *,
    tails: Sequence[int] = (),
    ignored: Sequence[int] = (),
) -> OutputModel:
    """The model of `data`, which begin with the rows that `last` saw. It is refitted if due.

    A warp may draw in one of the `tails`, +1 or −1. The rows that are `ignored` are left out.
    """
    known = last.fit if isinstance(last, OutputModel) else last
    if known and (known.rows > len(data) or len(known.parameters) != len(family.parameters)):
        known = None
    if (
        known is None
        or known.ignored != [row for row in ignored if row < known.rows]
        or refit_due(settings, family, data, known.rows)
    ):
        kept = _without(data, ignored)
        known = _Refit(family, settings, kept, deadline, scaling).after(known, len(data), tails)
        known = replace(known, ignored=list(ignored))
    elif isinstance(last, OutputModel) and last.given.values.equal(data.values[: len(last.given)]):
        return OutputModel(last.fitted, data, ignored)
    seen, warp = _without(data[: known.rows], known.ignored), None
    if known.tail:
        log_widths = torch.tensor(known.log_widths, dtype=torch.double)
        warp = Warp.anchored(known.tail, seen.values, seen.levels, log_widths)
    scaling = scaling or Standardiser(seen, family.levels, family.priors, family.trend).scaling(
        warp
    )
    covariance = family.covariance(torch.tensor(known.parameters, dtype=torch.double))
    gp = LevelGP(covariance, thinned(scaling.standardised(seen), settings.max_points))
    return OutputModel(Fitted(known, scaling, gp, family=family), data, ignored)


def _without(data: Observations, rows: Sequence[int]) -> Observations:
    kept = torch.ones(len(data), dtype=torch.bool)
    kept[list(rows)] = False
    return data[kept]


def refit_due(settings: Surrogate, family: Family, data: Observations, rows: int) -> bool:
    if settings.refit == "every_step" or rows == len(data):
        return rows < len(data)
    at_target = data.levels == family.levels - 1
    before, now = int(at_target[:rows].sum()), int(at_target.sum())
    return (
        len(data) >= min(REFIT_GROWTH * rows, rows + MAX_UNFITTED_ROWS)
        or now > TARGET_REFIT_GROWTH * before
    )


class _Refit:
    """One fit of the hyperparameters, and at a cold start the choice of a warp."""

    def __init__(
        self,
        family: Family,
        settings: Surrogate,
        data: Observations,
        deadline: float,
        scaling: Scaling | None,
    ) -> None:
        self._family, self._settings, self._deadline = family, settings, deadline
        self._standardiser = Standardiser(data, family.levels, family.priors, family.trend)
        self._plain = scaling or self._standardiser.scaling(None)
        self._fit_data = without_plateaus(data) if family.priors else data

    def after(self, last: Fit | None, rows: int, tails: Sequence[int]) -> Fit:
        warm = last if self._settings.refit == "scheduled" else None
        if warm and warm.tail not in (0, *tails):
            warm = None
        starts: dict[int, list[Array]] = {0: [], 1: [], -1: []}  # by tail
        tail, cold_rows = (warm.tail, warm.cold_rows) if warm else (0, 0)
        if warm:
            starts[tail].append(
                np.append(self._family.restart(np.array(warm.parameters)), warm.log_widths)
            )
        data, tried = thinned(self._fit_data, self._settings.fit_points), [tail]
        if rows >= RESTART_GROWTH * cold_rows:
            cold_rows = rows
            tried = [0, *([tail] if tail else self._long_tails(tails))]
            for each in tried:
                starts[each].append(self._cold_start(each))
        if len(tried) > 1 and len(data) > ROWS_TO_CHOOSE_A_WARP:
            tail, vector = self._best(thinned(data, ROWS_TO_CHOOSE_A_WARP), tried, starts)
            tried, starts[tail] = [tail], [vector]
        tail, vector = self._best(data, tried, starts)
        log.debug("Fitted a surrogate to %d evaluations.", len(data))
        count = len(self._family.parameters)
        return Fit(vector[:count].tolist(), rows, cold_rows, [], tail, vector[count:].tolist())

    def _best(
        self, data: Observations, tails: Sequence[int], starts: dict[int, list[Array]]
    ) -> tuple[int, Array]:
        """The tail, or 0 for no warp, under which the data are likeliest, and its fitted vector."""
        family, results = self._family, []
        for tail in tails:
            if not tail:
                standardised = self._plain.standardised(data)
                vector, loss = fit_with_loss(family, standardised, starts[0], self._deadline)
                results.append((loss - float(self._plain.log_slopes(data).sum()), 0, vector))
            elif not results or not self._resolves(standardised, vector, tail):
                warped = WarpedFit(family, data, self._standardiser, tail)
                vector, loss = warped.best(starts[tail], self._deadline)
                results.append((loss + WARP_EVIDENCE, tail, vector))
        return min(results, key=lambda result: result[0])[1:]

    def _resolves(self, data: Observations, vector: Array, tail: int) -> bool:
        """Whether a fit without a warp already tells apart the half of the results off the tail.

        A warp then has nothing to add, and would only bend the relation between the levels.
        """
        mean, _ = LevelGP(self._family.covariance(torch.tensor(vector)), data).leave_one_out()
        rows = data.levels == data.levels.mode().values
        rows &= tail * data.values <= (tail * data.values[rows]).median()
        errors = (data.values - mean)[rows]
        return bool(errors.square().mean().sqrt() < RESOLVED * data.values[rows].std())

    def _cold_start(self, tail: int) -> Array:
        family, data = self._family, self._plain.standardised(self._fit_data)
        pairs = (paired_values(data, level - 1, level) for level in range(family.levels))
        start = family.start(np.array([math.copysign(1, pearson(*pair) or 1) for pair in pairs]))
        if not tail:
            return start
        priors = WarpedFit(family, self._fit_data, self._standardiser, tail).priors
        return np.append(start, [prior.start for prior in priors])

    def _long_tails(self, tails: Sequence[int]) -> list[int]:
        """Those of the tails that are long at the level with most results."""
        data = self._plain.standardised(self._fit_data)
        values = data.values[data.levels == data.levels.mode().values]
        if len(values.unique()) < MIN_VALUES_TO_WARP:
            return []
        return [tail for tail in tails if tail * skew(values.numpy()) > MIN_SKEWNESS]

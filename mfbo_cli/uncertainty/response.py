"""One output over all parts, on the scales that explain its results best."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from mfbo_cli.design.space import Array
from mfbo_cli.uncertainty.cokriging import CoKriging, Kernel, fit_level
from mfbo_cli.uncertainty.parts import Columns, count_of

Warp = Literal["none", "log", "asinh"]
_REFIT_GROWTH, _RETHINK_GROWTH = 1.08, 1.5
_WARP_PRICE = 2.0  # In log probability: a warp changes the tails, so it must clearly pay.


class Features:
    """Parts as numbers of about unit spread, by `reference`: plain, and with logarithms.

    Power laws are common in engineering, and in logarithms they are planes.
    """

    def __init__(
        self, reference: Columns, names: Sequence[str], choices: Mapping[str, Any]
    ) -> None:
        varying = [name for name in names if (reference[name] != reference[name][0]).any()]
        self.names = varying
        self._constants = {name: reference[name][0] for name in names if name not in varying}
        self._options = {name: choices[name] for name in varying if name in choices}
        self._numbers = [name for name in varying if name not in choices]
        values = self._matrix(reference)
        self._floors = values.min(axis=0) / 2
        self.has_logs = bool((self._floors > 0).any())
        self._scales = [
            (scaled.mean(axis=0), scaled.std(axis=0)) for scaled in (values, self._logs(values))
        ]

    def __call__(self, columns: Columns, in_logs: bool) -> Array:
        values = self._matrix(columns)
        centre, spread = self._scales[in_logs]
        blocks = [((self._logs(values) if in_logs else values) - centre) / spread]
        blocks += [columns[n][:, None] == np.array(o, object) for n, o in self._options.items()]
        joined = np.hstack(blocks)
        return joined if joined.shape[1] else np.zeros((len(joined), 1))

    def knows(self, part: Mapping[str, Any]) -> bool:
        """Whether it differs from the reference only along the axes."""
        return all(part[name] == value for name, value in self._constants.items()) and all(
            part[name] in options for name, options in self._options.items()
        )

    def _matrix(self, columns: Columns) -> Array:
        values = np.array([columns[name] for name in self._numbers], dtype=float)
        return values.reshape(-1, count_of(columns)).T

    def _logs(self, values: Array) -> Array:
        """Below its floor a logarithm goes on as a straight line."""
        floors = np.where(self._floors > 0, self._floors, 1.0)
        logs = np.log(np.maximum(values, floors)) + np.minimum(values - floors, 0) / floors
        return np.where(self._floors > 0, logs, values)


@dataclass(frozen=True)
class Fit:
    """What a later fit starts from. It was made with `counts` results at each level."""

    in_logs: bool
    warp: Warp
    kernels: list[list[float]]
    counts: list[int]
    chosen_at: int
    """The number of target results at which the scales were last compared."""


class Scale:
    """One level's values as numbers with a mean of 0 and a spread of 1."""

    def __init__(self, values: Array, warp: Warp) -> None:
        self._warp, self._sign = warp, math.copysign(1, values[0])
        self._middle = float(np.median(values))
        away = np.abs(values - self._middle)
        self._knee = 3 * float(np.median(away)) or float(away.max()) or 1.0
        if warp == "log":
            warped, stretch = np.log(np.abs(values)), np.abs(values)
        elif warp == "asinh":
            warped = np.arcsinh((values - self._middle) / self._knee)
            stretch = np.hypot(self._knee, away)
        else:
            warped, stretch = (values - self._middle) / self._knee, np.full(len(values), self._knee)
        self.is_constant = bool(away.max() <= 1e-12 * abs(self._middle))
        self._centre = 0.0 if self.is_constant else float(warped.mean())
        self._spread = 0.0 if self.is_constant else float(warped.std())
        self.values = (warped - self._centre) / (self._spread or math.inf)
        self.log_stretch = float(np.log(stretch * (self._spread or 1.0)).sum())

    def undone(self, standard: Array) -> Array:
        warped = self._centre + self._spread * standard
        if self._warp == "log":
            return self._sign * np.exp(warped.clip(max=self._centre + 30))
        unbent = np.sinh(warped.clip(-30, 30)) if self._warp == "asinh" else warped
        return self._middle + self._knee * unbent


@dataclass(frozen=True)
class TrainingData:
    """One output's `values` at some parts, with `levels` that count up from 0 in order."""

    parts: Columns
    levels: NDArray[Any]
    values: Array
    is_noisy: bool
    warps: tuple[Warp, ...]

    @cached_property
    def counts(self) -> list[int]:
        return np.bincount(self.levels).tolist()


class Response:
    """`last` saves most of the work. With `thorough`, the scales are compared afresh."""

    def __init__(
        self, results: TrainingData, features: Features, last: Fit | None, thorough: bool
    ) -> None:
        self._data, self._features = results, features
        counts, fits = results.counts, []
        if last and (len(last.counts) != len(counts) or last.warp not in self._warps):
            last = None
        if last:
            fits.append(self._fitted(last, thorough))
        if not last or thorough or counts[-1] >= _RETHINK_GROWTH * last.chosen_at:
            for in_logs, warp in product((False, True)[: 1 + features.has_logs], self._warps):
                fits.append(self._fitted(Fit(in_logs, warp, [], [], 0), True))
            if last:
                fits[0] = self._fitted(last, True)
            fits = [(loss, replace(fit, chosen_at=counts[-1]), a, b) for loss, fit, a, b in fits]
        _, self.fit, self.process, self.scale = min(fits, key=lambda found: found[0])
        self.noise = 0.0 if self.scale.is_constant else self.process.kernels[-1].noise

    def place(self, columns: Columns) -> Array:
        return self._features(columns, self.fit.in_logs)

    @cached_property
    def overconfidence(self) -> float:
        """How many times larger its errors on left-out results are than it expects, if at all."""
        process = self.process
        misses = np.square(np.divide(*process.left_out))
        # Where the target was run the cheap levels were too, so its errors do not show theirs.
        carried = np.minimum(np.abs(process.carried), 1)
        sizes = [np.sqrt(misses[process.levels == level].mean()) for level in range(len(carried))]
        return float(1 + (carried * (np.maximum(sizes, 1) - 1)).max())

    @property
    def left_out(self) -> Array:
        """Each result of the target, as all other results predict it."""
        errors = self.process.left_out[0][self.process.levels == self.process.top]
        return self.scale.undone(self.scale.values - errors)

    @cached_property
    def _warps(self) -> list[Warp]:
        """The logarithm where values have one sign. Else large values may still be tamed."""
        values, allowed = self._data.values, self._data.warps
        if not np.ptp(values[self._data.levels == self._data.levels[-1]]):
            return ["none"]
        has_one_sign = (values > 0).all() or (values < 0).all()
        other: Warp = "log" if has_one_sign and "log" in allowed else "asinh"
        return ["none", other] if other in allowed else ["none"]

    def _fitted(self, fit: Fit, always: bool) -> tuple[float, Fit, CoKriging, Scale]:
        results, counts = self._data, self._data.counts
        x, levels = self._features(results.parts, fit.in_logs), results.levels
        scales = [Scale(results.values[levels == level], fit.warp) for level in range(len(counts))]
        y = np.concatenate([scale.values for scale in scales])
        kernels: list[list[float]] = []
        fitted_at, loss = list(fit.counts or counts), _WARP_PRICE * (fit.warp != "none")

        def up_to(level: int) -> CoKriging:
            rows = levels <= level
            return CoKriging(x[rows], levels[rows], y[rows], [Kernel.of(s) for s in kernels])

        for level, count in enumerate(counts):
            kernel = fit.kernels[level] if fit.kernels else None
            kernel = kernel if kernel and len(kernel) == x.shape[1] + 4 else None
            if always or not kernel or count >= _REFIT_GROWTH * fitted_at[level]:
                rows, below = levels == level, up_to(level - 1) if level else None
                kernel, own = fit_level(x[rows], y[rows], below, kernel, results.is_noisy)
                # Many cheap results must not outvote the target's on the scales.
                loss += (own + scales[level].log_stretch) * min(1, counts[-1] / count)
                fitted_at[level] = count
            kernels.append(kernel)
        fit = replace(fit, kernels=kernels, counts=fitted_at)
        return loss, fit, up_to(len(counts) - 1), scales[-1]

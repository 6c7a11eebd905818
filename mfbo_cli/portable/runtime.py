"""Evaluates the description of a surrogate. It is copied into `surrogate.py` with all that it
imports from this package, so neither it nor they may need any library but NumPy.
"""

import ast
import math
import warnings
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mfbo_cli.design.curves import Curve, part_of
from mfbo_cli.design.operations import OPERATORS, choose, equal, function_for, numbers, truth
from mfbo_cli.errors import InputError, suggest

Json = dict[str, Any]
Floats = NDArray[np.float64]
Columns = dict[str, NDArray[Any]]

ENDS = ("", "_low", "_high")
SHARES = (0.025, 0.975)
"""Of the draws that lie below each end of an interval."""
WILD_DRAWS = 2
"""So many of the widest draws count only as much as the next, so that none decides an interval."""
SAME_DESIGN = 1e-6
_DESIGNS_AT_ONCE, _NUMBERS_AT_ONCE = 512, 2**19


class Surrogate:
    """A description has a `space`, the `outputs` and `curves`, and the data that those share.

    Each output or curve is one of three kinds of model, which the classes below evaluate.
    """

    def __init__(self, description: Json) -> None:
        self._space, shared = description["space"], description["shared"]
        self._outputs, self._curves = (
            {model["column"]: MODELS[model["kind"]](model, shared) for model in description[key]}
            for key in ("outputs", "curves")
        )

    def predict(self, design: Mapping[str, Any], intervals: bool = True) -> dict[str, Any]:
        """The design, and each output with the ends of its interval."""
        shape, values, active = self._completed(design)
        found = {}
        for name, column in self._space["columns"]:
            blank: Any = None if values[name].dtype == object else math.nan
            found[column] = np.where(active.get(name, True), values[name], blank)
        found |= self._evaluated(self._outputs, values, active, intervals)
        return {k: x.reshape(shape) if shape else x.tolist()[0] for k, x in found.items()}

    def predict_curves(self, design: Mapping[str, Any]) -> Columns:
        """Each curve with the ends of its band. The last axis runs along the curve."""
        shape, values, active = self._completed(design)
        found = self._evaluated(self._curves, values, active, True)
        return {name: x.reshape(*shape, x.shape[-1]) for name, x in found.items()}

    def _evaluated(self, models: Json, values: Columns, active: Columns, bands: bool) -> Columns:
        axes = [_places(v, values[v["name"]], active) for v in self._space["variables"]]
        points, found = np.stack(axes, axis=1), Columns()
        for column, model in models.items():
            ends = in_batches(model, points, values, bands)
            found |= {column + end: x for end, x in zip(ENDS[: 1 + 2 * bands], ends, strict=False)}
        return found

    def _completed(self, design: Mapping[str, Any]) -> tuple[tuple[int, ...], Columns, Columns]:
        """The designs' shape, each variable's flat column, and where those with a `when` count."""
        space, start = self._space, dict(self._space["start"])
        names, variables = dict(space["columns"]), {v["name"]: v for v in space["variables"]}
        for name in design.keys() - names:
            raise InputError(f"'{name}' is not a variable. {suggest(name, variables)}")
        stated = {name: value for name, value in design.items() if value is not None}
        given = {name: _read(name, x, variables.get(name)) for name, x in (start | stated).items()}
        try:
            shape = np.broadcast_shapes(*(column.shape for column in given.values()))
        except ValueError:
            shapes = ", ".join(f"{name} {x.shape}" for name, x in given.items() if x.shape)
            raise InputError(f"The arrays' shapes do not go together: {shapes}.") from None
        given = {name: np.broadcast_to(column, shape).ravel() for name, column in given.items()}
        inputs = given | {name: _read(name, start[name], None) for name in space["fixed"]}
        values, active, allowed = (
            {name: np.broadcast_to(x, math.prod(shape)) for name, x in run(space[key], inputs)}
            for key in ("values", "active", "constraints")
        )
        active = {name: truth(column) for name, column in active.items()}
        for name, column in given.items():
            counts, variable = active.get(name, True), variables.get(name)
            if variable is None or name in space["fixed"]:
                if (counts & ~_is_close(column, values[name])).any():
                    raise InputError(f"'{name}' is fixed or follows from a formula. Leave it out.")
            elif "choices" in variable:
                for value in column[counts & np.isnan(_places(variable, column, {}))][:1]:
                    choices = ", ".join(map(repr, variable["choices"]))
                    raise InputError(f"'{name}' cannot be {value!r}. Choose from: {choices}.")
            elif (counts & ~np.isfinite(column)).any():
                raise InputError(f"'{name}' must be a finite number.")
            elif (counts & ((column < variable["low"]) | (column > variable["high"]))).any():
                _warn(f"'{name}' is outside {variable['low']:g} to {variable['high']:g}")
        for text, holds in allowed.items():
            if not truth(holds).all():
                _warn(f"a design breaks the constraint {text}")
        return shape, {n: x.astype(object) if _is_text(x) else x for n, x in values.items()}, active


def _warn(fault: str) -> None:
    warnings.warn(f"The surrogate extrapolates: {fault}.", stacklevel=5)


def _is_text(column: NDArray[Any]) -> bool:
    return column.dtype.kind in "UOb"


def _read(name: str, given: Any, variable: Json | None) -> NDArray[Any]:
    if variable is None or "choices" in variable:
        return np.asarray(given, dtype=object)
    try:
        return np.asarray(given, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"'{name}' takes numbers, not {given!r:.60}.") from None


def _is_close(a: NDArray[Any], b: NDArray[Any]) -> Any:
    try:
        return np.isclose(numbers(a), numbers(b), rtol=1e-9, atol=0)
    except TypeError:
        return equal(a, b)


def _places(variable: Json, values: NDArray[Any], active: Columns) -> Floats:
    """Where the values lie on the variable's axis, which runs from 0 to 1."""
    if "choices" in variable:
        index = {choice: place for place, choice in enumerate(variable["choices"])}
        return (np.array([index.get(value, math.nan) for value in values]) + 0.5) / len(index)
    x, knots, places = numbers(values), np.array(variable["knots"]), np.array(variable["places"])
    with np.errstate(all="ignore"):
        if variable["log"]:
            x, knots = np.log(x), np.log(knots)
        left = np.clip(np.searchsorted(knots, x) - 1, 0, len(knots) - 2)
        found = places[left] + (x - knots[left]) * (np.diff(places) / np.diff(knots))[left]
    # An inactive variable's default may lie beyond the bounds. It stands at the nearest of them.
    return np.where(active.get(variable["name"], True), found, np.nan_to_num(found).clip(0, 1))


def _function(name: str, *arguments: Any) -> Any:
    function = function_for(name, len(arguments))
    assert function is not None
    return function(*arguments)


_STEPS: dict[str, Callable[..., Any]] = {
    "constant": lambda value: value,
    "operator": lambda name, *operands: OPERATORS[getattr(ast, name)](*operands),
    "function": _function,
    "choose": lambda _, test, a, b: choose(test, a, b),
    "among": lambda _, value, *options: OPERATORS[ast.In](value, options),
    "list": lambda _, *each: Curve(np.stack(np.broadcast_arrays(*map(numbers, each)), axis=-1)),
    "point": lambda place, curve: part_of(curve, place),
    "range": lambda ends, curve: part_of(curve, slice(*ends)),
}


def run(program: Json, inputs: Mapping[str, Any]) -> list[tuple[str, Any]]:
    """The results of some formulas. Each step takes those at the places that it lists."""
    done: list[Any] = []
    with np.errstate(all="ignore"):
        for kind, detail, *places in program["steps"]:
            arguments = (done[place] for place in places)
            done.append(inputs[detail] if kind == "input" else _STEPS[kind](detail, *arguments))
    return [(name, done[place]) for name, place in program["results"]]


def _matern(squares: Floats) -> Floats:
    scaled = np.sqrt(5 * squares).clip(max=50)
    return (1 + scaled + scaled**2 / 3) * np.exp(-scaled)


_KERNELS = {"matern": _matern, "rbf": lambda squares: np.exp(-squares.clip(max=100) / 2)}


class Process:
    """The target level of a Gaussian process over designs and levels."""

    def __init__(self, process: Json, shared: Json) -> None:
        self._process, self._shared = process, shared
        self._kernel, self._data = process["kernel"], shared[process["data"]]
        self._points, self._levels = np.array(self._data["points"]), np.array(self._data["levels"])

    def mean(self, points: Floats) -> Floats:
        """(n, K), for so many columns of values."""
        return self._between(points) @ self._weights

    def moments(self, points: Floats) -> tuple[Floats, Floats]:
        """The mean, and the variance (n,) of a new result."""
        kernel, cross = self._kernel, self._between(points)
        prior = sum(weights[-1][-1] for weights in kernel["weights"]) + kernel["offset"]
        prior += kernel["trend"][-1][-1] * np.square(self._centred(points)).sum(axis=1)
        unknown = prior - np.square(cross @ self._whitener.T).sum(axis=1)
        return cross @ self._weights, unknown.clip(1e-12) + kernel["new_noise"]

    @cached_property
    def _weights(self) -> Floats:
        if "weights" in self._process:
            return np.array(self._process["weights"])
        values = np.array(self._shared[self._process["values"]])
        return self._whitener.T @ (self._whitener @ values)

    @cached_property
    def _whitener(self) -> Floats:
        """The inverse of the covariance's lower factor."""
        matrix = self._between(self._points, self._levels)
        matrix += np.diag(np.array(self._kernel["noise"])[self._levels] + self._data["errors"])
        for jitter in (0, 1e-10, 1e-8, 1e-6, 1e-4, 1e-2):
            try:
                return np.linalg.inv(np.linalg.cholesky(matrix + jitter * np.eye(len(matrix))))
            except np.linalg.LinAlgError:
                continue
        raise InputError("The surrogate's covariance is not positive definite.")

    def _centred(self, points: Floats) -> Floats:
        """The axes that have an order."""
        return points[:, np.array(self._data["ordered"])] - 0.5

    def _between(self, points: Floats, levels: NDArray[Any] | None = None) -> Floats:
        """The covariance (n, N) with the data. The points are at the target level, unless told."""
        kernel, ordered = self._kernel, np.array(self._data["ordered"])
        own = np.array([len(kernel["noise"]) - 1]) if levels is None else levels
        pairs, u, v = np.ix_(own, self._levels), *map(self._centred, (points, self._points))
        total = np.array(kernel["trend"])[pairs] * (u @ v.T)
        total += kernel["offset"] * (own[:, None] == self._levels)
        for weights, rates in zip(kernel["weights"], np.array(kernel["rates"]), strict=True):
            a, b = u * rates[ordered], v * rates[ordered]
            squares = np.square(a).sum(axis=1)[:, None] + np.square(b).sum(axis=1) - 2 * a @ b.T
            for axis in np.flatnonzero(~ordered):  # Any two choices are 1 apart.
                differ = np.abs(points[:, axis, None] - self._points[:, axis]) > SAME_DESIGN
                squares += rates[axis] ** 2 * differ
            total += np.array(weights)[pairs] * _KERNELS[kernel["name"]](squares.clip(0))
        return total


class Posterior:
    """Of very many results all give the mean, and a subset gives the variance.

    That is widened by how far the `plausible` processes, of other hyperparameters, differ from the
    first of them.
    """

    def __init__(self, model: Json, shared: Json) -> None:
        self.fit = _process(model["fit"], shared)
        self._subset = _process(model["subset"], shared) if model["subset"] else None
        self._plausible = [_process(each, shared) for each in model["plausible"]]

    def moments(self, points: Floats) -> tuple[Floats, Floats]:
        mean, variance = (self._subset or self.fit).moments(points)
        return self.fit.mean(points) if self._subset else mean, variance * self._widening(points)

    def _widening(self, points: Floats) -> Floats | float:
        if not self._plausible:
            return 1.0
        each = [process.moments(points) for process in self._plausible]
        means, variances = np.array([x[0] for x in each]), np.array([x[1] for x in each])
        spreads = variances[1:] + np.square(means[1:] - means[0]).mean(axis=-1)
        return spreads.clip(max=np.sort(spreads, axis=0)[-1 - WILD_DRAWS]).mean(0) / variances[0]


def _process(process: Any, shared: Json) -> Any:
    """Inside mfbo, a user's own model stands in a description as an object."""
    return Process(process, shared) if isinstance(process, dict) else process


class Exact:
    """An output that follows from the design alone."""

    batch = _NUMBERS_AT_ONCE

    def __init__(self, model: Json, shared: Json) -> None:
        self._program = model["program"]

    def at(self, points: Floats, values: Columns, bands: bool) -> Floats:
        ((_, found),) = run(self._program, values)
        return np.broadcast_to(numbers(found), (3, len(points)))


class Plain:
    """An output with a process of its own."""

    batch = _DESIGNS_AT_ONCE

    def __init__(self, model: Json, shared: Json) -> None:
        self._model, self._shared, self._posterior = model, shared, Posterior(model, shared)

    def at(self, points: Floats, values: Columns, bands: bool) -> Floats:
        model = self._model
        if bands:
            mean, variance = self._posterior.moments(points)
            margin = model["quantile"] * np.sqrt(variance)
        else:
            mean, margin = self._posterior.fit.mean(points), np.zeros(len(points))
        ends = model["centre"] + model["spread"] * (mean[:, 0] + np.outer([0, -1, 1], margin))
        if warp := model["warp"]:
            inward = warp["tail"] * ends
            depth = np.expm1(inward.clip(0, 50)) + inward.clip(max=0)
            ends = warp["anchor"] + warp["tail"] * warp["width"] * depth
        return _with_results(ends, points, model["results"], self._shared)


class Part:
    """Numbers and curves of the simulator that share a process, by their principal components."""

    def __init__(self, part: Json, shared: Json, caution: float) -> None:
        self._part, self._posterior = part, Posterior(part, shared)
        self._axes, half = np.array(part["axes"]), np.array(part["errors"])
        self.patterns = caution * np.vstack([0 * half[:1], half, -half]) @ self._axes

    def draws(self, points: Floats, bands: bool) -> Iterator[tuple[str, Any]]:
        """Each source as (draws, n), or a curve of that shape. The first draw has no error."""
        part = self._part
        if bands:
            mean, variance = self._posterior.moments(points)
            columns = mean @ self._axes + np.sqrt(variance)[:, None] * self.patterns[:, None]
        else:
            columns = (self._posterior.fit.mean(points) @ self._axes)[None]
        columns = np.array(part["centres"]) + part["size"] * columns
        if part["knees"]:
            columns = np.array(part["knees"]) * np.sinh(columns.clip(-300, 300))
        for name, start, end, is_curve in part["sources"]:
            yield name, Curve(columns[..., start:end]) if is_curve else columns[..., start]


class Drawn:
    """A curve, or a derived number: its formulas are applied to draws of what they read."""

    def __init__(self, model: Json, shared: Json) -> None:
        self._model, self._shared = model, shared

    @cached_property
    def _parts(self) -> list[Part]:
        model, shared = self._model, self._shared
        parts = [Part(shared[key], shared, model["caution"]) for key in model["parts"]]
        if self._is_source:  # Each point keeps the order of its errors, so three draws will do.
            parts[0].patterns = _ends(parts[0].patterns)
        return parts

    @property
    def _is_source(self) -> bool:
        return len(self._model["program"]["steps"]) == 1

    @property
    def batch(self) -> int:
        return max(1, _NUMBERS_AT_ONCE // max(1024, sum(p.patterns.size for p in self._parts)))

    def at(self, points: Floats, values: Columns, bands: bool) -> Floats:
        inputs = values | dict(
            source for part in self._parts for source in part.draws(points, bands)
        )
        for name, low, high in self._model["limits"]:
            inputs[name] = _function("min", _function("max", inputs[name], low), high)
        ((_, found),) = run(self._model["program"], inputs)
        draws = numbers(found).values if isinstance(found, Curve) else numbers(found)
        ends = _ends(draws) if bands and not self._is_source else draws
        return _with_results(ends, points, self._model["results"], self._shared)


MODELS: dict[str, Any] = {"exact": Exact, "plain": Plain, "drawn": Drawn}


def in_batches(model: Any, points: Floats, values: Columns, bands: bool = True) -> Floats:
    """(3, n), or (3, n, P) for a curve: the prediction and the ends of its interval."""
    batches = [slice(at, at + model.batch) for at in range(0, len(points) or 1, model.batch)]
    each = (model.at(points[at], {k: x[at] for k, x in values.items()}, bands) for at in batches)
    return np.concatenate(list(each), axis=1)


def _ends(draws: Floats) -> Floats:
    """The first draw, and an interval that holds it and most of those that are defined.

    Their median would be a poorer prediction, as errors raise a worst case or a misfit.
    """
    finite = np.isfinite(draws)
    ordered = np.sort(np.where(finite, draws, math.nan), axis=0)
    places = np.multiply.outer(SHARES, (finite.sum(axis=0) - 1).clip(0))
    low, high = (np.take_along_axis(ordered, f(places).astype(int), 0) for f in (np.floor, np.ceil))
    low, high = low + places % 1 * (high - low)
    return np.stack([draws[0], np.fmin(low, draws[0]), np.fmax(high, draws[0])])


def _with_results(ends: Floats, points: Floats, results: Json | None, shared: Json) -> Floats:
    """At a design that a deterministic simulator has evaluated, the prediction is that result."""
    if results is None:
        return ends
    known = np.array(shared[results["points"]])
    same = np.ones((len(points), len(known)), dtype=bool)
    for ours, theirs in zip(points.T, known.T, strict=True):
        same &= np.abs(ours[:, None] - theirs) <= SAME_DESIGN
    return np.where(same.any(axis=1), np.array(results["values"])[same.argmax(axis=1)], ends)

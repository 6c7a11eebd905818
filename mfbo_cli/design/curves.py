"""Curves as values in formulas, and the functions that reduce them to numbers.

Everything here works on one curve or on a batch of them at once. A batch holds draws of a
surrogate, so it is spared the checks that a real result's x must pass.
"""

from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mfbo_cli.design.cases import ByCase, for_each_case
from mfbo_cli.errors import InputError

# A solver prints few figures, so its x may stop this share of its span short of the end it was set.
_END_SLACK = 1e-5


class CurveError(InputError):
    """A formula does not suit the curves of one result."""


class KindError(CurveError):
    """It has one number where it needs a curve or a list, whatever their points."""


class Curve:
    """The last axis of `values` runs along the curve. Any others are a batch."""

    __slots__ = ("values",)

    def __init__(self, values: ArrayLike) -> None:
        self.values: NDArray[Any] = np.atleast_1d(values)

    @property
    def points(self) -> int:
        return self.values.shape[-1]

    def __repr__(self) -> str:
        return f"Curve({self.values!r})"


def batch_shape(value: Any) -> tuple[int, ...]:
    if isinstance(value, ByCase):
        return batch_shape(next(iter(value.values.values())))
    return value.values.shape[:-1] if isinstance(value, Curve) else np.shape(value)


def pointwise(function: Callable[..., Any]) -> Callable[..., Any]:
    """`function` of arrays, made to act on each point and each case among its arguments."""

    def apply(*values: Any) -> Any:
        curves = [value for value in values if isinstance(value, Curve)]
        if not curves:
            return function(*values)
        _check_lengths(*curves)
        arrays = (v.values if isinstance(v, Curve) else np.asarray(v)[..., None] for v in values)
        return Curve(function(*arrays))

    return for_each_case(apply)


def as_curve(value: Any) -> Curve | ByCase | None:
    """The cases' numbers make one curve, and their curves stay apart. None for anything else."""
    if not isinstance(value, ByCase):
        return value if isinstance(value, Curve) else None
    kinds = {isinstance(each, Curve) for each in value.values.values()}
    if len(kinds) > 1:
        raise CurveError("an output is a curve in one case and a number in another")
    if kinds == {True}:
        return value
    return Curve(np.stack(np.broadcast_arrays(*value.values.values()), axis=-1))


def anywhere(held: Any) -> Any:
    """Whether a condition holds at any point, and in any case."""
    if isinstance(held, ByCase):
        return reduce(np.logical_or, map(anywhere, held.values.values()))
    return held.values.any(-1) if isinstance(held, Curve) else held


@for_each_case
def part_of(curve: Curve, place: int | slice) -> Any:
    """One point, or a curve of several."""
    if isinstance(place, slice):
        if not (values := curve.values[..., place]).shape[-1]:
            raise CurveError(f"a range of points is empty, as the curve has {curve.points}")
        return Curve(values)
    if not -curve.points <= place < curve.points:
        raise CurveError(
            f"there is no point [{place}], as the curve has {curve.points}, counted from 0"
        )
    return curve.values[..., place]


def integral(y: Curve, x: Curve) -> Any:
    """By trapezoids."""
    _check_lengths(y, x)
    if y.values.ndim == x.values.ndim == 1:
        _check_rises(x.values, "integral(y, x)")
    steps = np.diff(x.values) / 2
    weights = np.zeros(x.values.shape)
    weights[..., 1:] = steps
    weights[..., :-1] += steps
    return np.einsum("...i,...i->...", y.values, weights)


def interp(at: Any, x: Curve, y: Curve) -> Any:
    """Linearly, at a number or at each point of a curve. A batch holds its ends beyond its x."""
    _check_lengths(x, y)
    places = at.values if isinstance(at, Curve) else np.asarray(at)[..., None]
    if places.ndim == x.values.ndim == y.values.ndim == 1:
        _check_rises(x.values, "interp(at, x, y)")
        _check_within(places, x.values)
    batch = np.broadcast_shapes(places.shape[:-1], batch_shape(x), batch_shape(y))
    places, xs, ys = (
        array.reshape((1,) * (len(batch) + 1 - array.ndim) + array.shape)
        for array in (places, x.values, y.values)
    )
    left = _last_not_above(xs, places)
    right = np.minimum(left + 1, x.points - 1)
    x0, x1, y0, y1 = (np.take_along_axis(a, i, -1) for a in (xs, ys) for i in (left, right))
    share = np.clip((places - x0) / np.where(x1 > x0, x1 - x0, np.inf), 0, 1)
    found = y0 + share * (y1 - y0)
    return Curve(found) if isinstance(at, Curve) else found[..., 0]


REDUCTIONS: dict[str, Callable[[Curve], Any]] = {
    "min": lambda curve: curve.values.min(-1),
    "max": lambda curve: curve.values.max(-1),
    "sum": lambda curve: curve.values.sum(-1),
    "mean": lambda curve: curve.values.mean(-1),
    "rms": lambda curve: np.sqrt(np.square(curve.values).mean(-1)),
    "std": lambda curve: curve.values.std(-1),
    "first": lambda curve: curve.values[..., 0],
    "last": lambda curve: curve.values[..., -1],
}


def _last_not_above(x: NDArray[Any], places: NDArray[Any]) -> NDArray[np.intp]:
    """Indices into `x`, or 0, by bisection: NumPy's own search takes only one x at a time."""
    count = x.shape[-1]
    found = np.zeros(np.broadcast_shapes((*x.shape[:-1], 1), places.shape), dtype=np.intp)
    for power in reversed(range(count.bit_length())):
        further = np.minimum(found + 2**power, count - 1)
        found = np.where(np.take_along_axis(x, further, -1) <= places, further, found)
    return found


def _check_lengths(first: Curve, *others: Curve) -> None:
    for other in others:
        if other.points != first.points:
            raise CurveError(
                f"the curves differ in length: one has {first.points} points and another "
                f"{other.points}. Bring one to the other's x with interp(new_x, x, y)"
            )


def _check_rises(x: NDArray[Any], call: str) -> None:
    for place in np.flatnonzero(~(np.diff(x) > 0))[:1]:
        raise CurveError(
            f"the x of {call} must rise, but goes from {x[place]:.10g} to {x[place + 1]:.10g} "
            f"at point [{place + 1}]"
        )


def _check_within(places: NDArray[Any], x: NDArray[Any]) -> None:
    slack = _END_SLACK * (x[-1] - x[0])
    for place in places[(places < x[0] - slack) | (places > x[-1] + slack)][:1]:
        raise CurveError(
            f"interp() is asked for {place:.6g}, but its x runs from {x[0]:.6g} to {x[-1]:.6g}"
        )

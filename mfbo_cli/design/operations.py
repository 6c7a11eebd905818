"""The operators and functions that a formula has. Each takes numbers, arrays of them and curves."""

import ast
import math
import sys
from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np

from mfbo_cli.design.cases import ByCase, for_each_case
from mfbo_cli.design.curves import REDUCTIONS, Curve, integral, interp, pointwise

# So that 0.1 + 0.2 <= 0.3 holds, as it does on paper.
_ROUND_OFF = 1e-14
# How near to a whole number counts as on it: relative, with room for a subtraction, and at most.
_NEARLY_WHOLE, _NEARLY_WHOLE_CAP = 1e-12, 1e-6


def numbers(value: Any) -> Any:
    if isinstance(value, Curve | ByCase):
        return pointwise(numbers)(value)
    array = np.asarray(value)
    if array.dtype.kind == "U" or (
        array.dtype == object and any(isinstance(item, str) for item in array.flat)
    ):
        raise TypeError("it uses text as a number. Text can only be compared with == or `in`")
    return array.astype(float, copy=False)


def _numeric(function: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *values: function(*map(numbers, values))


@pointwise
def truth(value: Any) -> Any:
    return numbers(value) != 0


def equal(a: Any, b: Any) -> Any:
    try:
        a, b = numbers(a), numbers(b)
    except TypeError:
        return np.asarray(np.asarray(a, dtype=object) == np.asarray(b, dtype=object), dtype=bool)
    return (a == b) | (np.abs(a - b) <= _ROUND_OFF * np.minimum(np.abs(a), np.abs(b)))


@pointwise
def choose(test: Any, a: Any, b: Any) -> Any:
    a, b = np.asarray(a), np.asarray(b)
    if "U" in (a.dtype.kind, b.dtype.kind):  # NumPy would turn a number beside text into text.
        a, b = a.astype(object), b.astype(object)
    return np.where(truth(test), a, b)


def _at_most(a: Any, b: Any) -> Any:
    return (numbers(a) < numbers(b)) | equal(a, b)


def _among(a: Any, *options: Any) -> Any:
    return reduce(np.logical_or, (equal(a, option) for option in options), np.zeros_like(a, bool))


def _snapped(x: Any) -> Any:
    """0.3 / 0.1 as 3, and not as 2.9999999999999996."""
    whole = np.round(x)
    slack = np.minimum(_NEARLY_WHOLE * np.abs(whole), _NEARLY_WHOLE_CAP)
    return np.where(np.abs(x - whole) <= slack, whole, x)


def _divmod(a: Any, b: Any) -> tuple[Any, Any]:
    """Whole numbers carry no round-off, so their quotient is never snapped."""
    quotient, rest = np.divmod(a, b)
    ratio = _snapped(a / b)
    divides = (ratio % 1 == 0) & (ratio != 0) & ((a % 1 != 0) | (b % 1 != 0))
    return np.where(divides, ratio, quotient), np.where(divides, 0.0, rest)


def _round(x: Any, digits: Any = 0.0) -> Any:
    """A half goes to the even neighbour, also where round-off has moved it a little."""
    return np.round(_snapped(2 * x * 10**digits) / 2) / 10**digits


_ON_ARRAYS: dict[type, Callable[..., Any]] = {
    ast.Add: _numeric(np.add),
    ast.Sub: _numeric(lambda a, b: np.where(equal(a, b), 0.0, a - b)),
    ast.Mult: _numeric(np.multiply),
    ast.Div: _numeric(np.divide),
    ast.FloorDiv: _numeric(lambda a, b: _divmod(a, b)[0]),
    ast.Mod: _numeric(lambda a, b: _divmod(a, b)[1]),
    ast.Pow: _numeric(np.power),
    ast.USub: _numeric(np.negative),
    ast.UAdd: numbers,
    ast.Not: lambda a: ~truth(a),
    ast.And: lambda a, b: truth(a) & truth(b),
    ast.Or: lambda a, b: truth(a) | truth(b),
    ast.Eq: equal,
    ast.NotEq: lambda a, b: ~equal(a, b),
    ast.LtE: _at_most,
    ast.GtE: lambda a, b: _at_most(b, a),
    ast.Lt: lambda a, b: (numbers(a) < numbers(b)) & ~equal(a, b),
    ast.Gt: lambda a, b: (numbers(a) > numbers(b)) & ~equal(a, b),
}
OPERATORS: dict[type, Callable[..., Any]] = {
    **{kind: pointwise(function) for kind, function in _ON_ARRAYS.items()},
    ast.In: lambda a, options: pointwise(_among)(a, *options),
    ast.NotIn: lambda a, options: OPERATORS[ast.Not](OPERATORS[ast.In](a, options)),
}

_UNARY = "abs sqrt cbrt exp log10 log2 sin cos tan sinh cosh tanh sign radians degrees"
_MATHS: dict[str, tuple[Callable[..., Any], range]] = {
    **{name: (getattr(np, name), range(1, 2)) for name in _UNARY.split()},
    **{f"a{name}": (getattr(np, f"arc{name}"), range(1, 2)) for name in ("sin", "cos", "tan")},
    "atan2": (np.arctan2, range(2, 3)),
    "hypot": (np.hypot, range(2, 3)),
    "pow": (np.power, range(2, 3)),
    "ln": (np.log, range(1, 2)),
    "log": (lambda x, base=math.e: np.log(x) / np.log(base), range(1, 3)),
    "floor": (lambda x: np.floor(_snapped(x)), range(1, 2)),
    "ceil": (lambda x: np.ceil(_snapped(x)), range(1, 2)),
    "round": (_round, range(1, 3)),
    "min": (lambda *values: reduce(np.minimum, values), range(2, sys.maxsize)),
    "max": (lambda *values: reduce(np.maximum, values), range(2, sys.maxsize)),
}
_ON_CURVES: dict[tuple[str, int], Callable[..., Any]] = {
    **{(name, 1): function for name, function in REDUCTIONS.items()},
    ("integral", 2): integral,
    ("interp", 3): interp,
}
FUNCTION_NAMES = frozenset([*_MATHS, *(name for name, _ in _ON_CURVES)])


def function_for(name: str, arguments: int) -> Callable[..., Any] | None:
    """None if it does not take that many. `max` of one curve is not `max` of several values."""
    if (name, arguments) in _ON_CURVES:
        return _numeric(for_each_case(_ON_CURVES[name, arguments]))
    if name in _MATHS and arguments in _MATHS[name][1]:
        return _numeric(pointwise(_MATHS[name][0]))
    return None


def curve_arguments(name: str, arguments: int) -> range:
    """The places of the arguments that a function takes as whole curves."""
    return range(name == "interp", arguments) if (name, arguments) in _ON_CURVES else range(0)

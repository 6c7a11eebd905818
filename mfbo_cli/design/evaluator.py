"""Works out a formula's syntax tree with simpleeval, given only what `operations.py` lists."""

import ast
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import reduce
from itertools import pairwise
from typing import Any

import numpy as np
from simpleeval import SimpleEval

from mfbo_cli.design.cases import ByCase
from mfbo_cli.design.curves import (
    Curve,
    KindError,
    as_curve,
    part_of,
)
from mfbo_cli.design.operations import (
    OPERATORS,
    choose,
    curve_arguments,
    equal,
    function_for,
    numbers,
    truth,
)


class Evaluator(SimpleEval):
    """Logic works element by element here, where Python's would ask for one truth value."""

    def __init__(self, names: Mapping[str, Any]) -> None:
        super().__init__(OPERATORS, {}, names)
        self.nodes |= {
            ast.BoolOp: lambda node: reduce(OPERATORS[type(node.op)], map(self, node.values)),
            ast.IfExp: lambda node: choose(*map(self, (node.test, node.body, node.orelse))),
            ast.Compare: lambda node: reduce(
                OPERATORS[ast.And], (OPERATORS[type(op)](a, b) for op, a, b in self._pairs(node))
            ),
            ast.Call: self._call,
            ast.Subscript: lambda node: part_of(
                self._curve(node.value, "[]"), place_in_brackets(node.slice)
            ),
            ast.List: lambda node: list(map(self, node.elts)),
            ast.Tuple: lambda node: list(map(self, node.elts)),
        }

    def __call__(self, node: ast.expr) -> Any:
        return self.eval("", previously_parsed=node)

    def margin(self, node: ast.expr) -> Any:
        if isinstance(node, ast.BoolOp):
            join = np.minimum if isinstance(node.op, ast.And) else np.maximum
            return reduce(join, map(self.margin, node.values))
        if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.Not):
            return -self.margin(node.operand)
        if isinstance(node, ast.Compare):
            return reduce(np.minimum, (_gap(*pair) for pair in self._pairs(node)))
        return np.where(truth(self(node)), 1.0, -1.0)

    def _call(self, node: ast.Call) -> Any:
        name, count = ast.unparse(node.func), len(node.args)
        function, whole = function_for(name, count), curve_arguments(name, count)
        assert function is not None
        values = [
            self._curve(part, f"{name}()") if place in whole else self(part)
            for place, part in enumerate(node.args)
        ]
        return function(*values)

    def _curve(self, node: ast.expr, taker: str) -> Curve | ByCase:
        if (curve := as_curve(self(node))) is None:
            raise KindError(f"{taker} needs a curve, but '{ast.unparse(node)}' is one number")
        return curve

    def _pairs(self, node: ast.Compare) -> Iterator[tuple[ast.cmpop, Any, Any]]:
        sides = pairwise(map(self, [node.left, *node.comparators]))
        return ((op, a, b) for op, (a, b) in zip(node.ops, sides, strict=True))


def place_in_brackets(node: ast.expr) -> int | slice:
    """What stands in square brackets, or a `ValueError` if that is not a point or a range."""

    def whole(part: ast.expr) -> int:
        return int(ast.unparse(part))

    if isinstance(node, ast.Slice) and node.step is None:
        return slice(node.lower and whole(node.lower), node.upper and whole(node.upper))
    return whole(node)


def _gap(op: ast.cmpop, a: Any, b: Any) -> Any:
    if isinstance(op, ast.Lt | ast.LtE):
        return numbers(b) - numbers(a)
    if isinstance(op, ast.Gt | ast.GtE):
        return numbers(a) - numbers(b)
    if isinstance(op, ast.Eq):
        with suppress(TypeError):
            return np.where(equal(a, b), 1.0, -np.abs(numbers(a) - numbers(b)))
    return np.where(OPERATORS[type(op)](a, b), 1.0, -1.0)

"""A user's formula: arithmetic and logic on named values, for one design or for columns of many.

It is parsed and checked here. All arithmetic is in floating point and no curve can grow, so that no
formula can take long or much memory.
"""

import ast
import math
import re
import warnings
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from graphlib import CycleError, TopologicalSorter
from typing import Any

import numpy as np

from mfbo_cli.design.cases import ByCase, split_name
from mfbo_cli.design.curves import (
    Curve,
    CurveError,
    anywhere,
    batch_shape,
)
from mfbo_cli.design.evaluator import Evaluator, place_in_brackets
from mfbo_cli.design.operations import (
    FUNCTION_NAMES,
    OPERATORS,
    equal,
    function_for,
    numbers,
    truth,
)
from mfbo_cli.errors import InputError, suggest

MAX_CHARACTERS = 4000
MAX_DEPTH = 120
MAX_EXPONENT = 1000

CONSTANTS = {"pi": math.pi, "e": math.e, "true": True, "false": False}
_WORDS = ("and", "or", "not", "if", "else", "in", "True", "False")
_TOKEN = re.compile(
    r"""(?P<kept>'[^'\\]*'|"[^"\\]*"|\.?\d[\w.]*)|`(?P<quoted>[^`]+)`"""
    r"|(?P<word>[^\W\d]\w*(?:\.[^\W\d_]\w*)*)(?P<call>\s*\()?|(?P<power>\^)|(?P<space>\s)|[#\\]"
)
_SYNTAX = (ast.BinOp, ast.UnaryOp, ast.BoolOp, ast.Compare, ast.IfExp, ast.Name, ast.Load)
_KEEPS_WHOLE = (ast.Add, ast.Sub, ast.Mult, ast.FloorDiv, ast.Mod, ast.USub, ast.UAdd)


@dataclass(frozen=True)
class Formula:
    """`key` is where it stands in the config. A name that is no identifier goes in `backticks`."""

    text: str
    key: str = field(default="formula", compare=False)

    def __post_init__(self) -> None:
        self._check(self._tree, MAX_DEPTH)

    @property
    def tree(self) -> ast.expr:
        return self._tree

    @cached_property
    def names(self) -> tuple[str, ...]:
        """What it reads, apart from the constants that a user's own names may replace."""
        return tuple(name for name in self.all_names if name not in CONSTANTS)

    @cached_property
    def all_names(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(_names_in(self._tree)))

    def __call__(self, values: Mapping[str, Any]) -> Any:
        """An array of the batch shape of `values`, a `Curve` or a `ByCase`.

        What is undefined is not finite. What does not suit the curves raises `CurveError`.
        """
        return self._evaluate(values, lambda evaluator: evaluator(self._tree))

    def number(self, values: Mapping[str, Any]) -> Any:
        return self._evaluate(values, lambda evaluator: numbers(evaluator(self._tree)))

    def holds(self, values: Mapping[str, Any]) -> Any:
        """Of a curve or of the cases, whether it holds anywhere."""
        return self._evaluate(values, lambda evaluator: anywhere(truth(evaluator(self._tree))))

    def margin(self, values: Mapping[str, Any]) -> Any:
        """How far a condition is from being broken: above 0 where it holds, and below where not."""
        return self._evaluate(values, lambda evaluator: evaluator.margin(self._tree))

    @property
    def is_condition(self) -> bool:
        tree = self._tree
        return isinstance(tree, ast.Compare | ast.BoolOp | ast.IfExp | ast.Name) or (
            isinstance(tree, ast.UnaryOp) and isinstance(tree.op, ast.Not)
        )

    @property
    def is_equation(self) -> bool:
        tree = self._tree
        return isinstance(tree, ast.Compare) and [type(op) for op in tree.ops] == [ast.Eq]

    def residual(self, values: Mapping[str, Any]) -> Any:
        """An equation's left side less its right, or 0 and 1 where it compares text."""
        tree = self._tree
        assert isinstance(tree, ast.Compare)

        def difference(walk: Evaluator) -> Any:
            a, b = walk(tree.left), walk(tree.comparators[0])
            with suppress(TypeError):
                return numbers(a) - numbers(b)
            return numbers(~equal(a, b))

        return self._evaluate(values, difference)

    def is_whole(self, whole_names: Collection[str]) -> bool:
        """Whether it always gives a whole number, if `whole_names` hold such."""

        def whole(node: ast.expr) -> bool:
            match node:
                case ast.Constant(value):
                    return type(value) is int
                case ast.Name(name):
                    return name in whole_names
                case ast.BinOp(left, op, right):
                    return isinstance(op, _KEEPS_WHOLE) and whole(left) and whole(right)
                case ast.UnaryOp(op, operand):
                    return isinstance(op, _KEEPS_WHOLE) and whole(operand)
                case ast.IfExp(_, body, otherwise):
                    return whole(body) and whole(otherwise)
                case ast.Call(ast.Name("floor" | "ceil" | "round"), [_]):
                    return True
                case ast.Call(ast.Name("min" | "max" | "abs"), arguments):
                    return all(map(whole, arguments))
            return False

        return whole(self._tree)

    @cached_property
    def extremes(self) -> list["Extreme"]:
        """Its calls of `max` and `min`, from the outermost."""
        return [
            Extreme(name, tuple(map(self._part, node.args)))
            for node in ast.walk(self._tree)
            if isinstance(node, ast.Call) and (name := ast.unparse(node.func)) in ("max", "min")
        ]

    @cached_property
    def abscissae(self) -> list[tuple[str, tuple[str, ...]]]:
        """Each name that it gives `integral` or `interp` as x, with those in that call's y."""
        found = []
        for node in ast.walk(self._tree):
            match node:
                case ast.Call(ast.Name("integral"), [y, ast.Name(x)]) | ast.Call(
                    ast.Name("interp"), [_, ast.Name(x), y]
                ):
                    found.append((x, tuple(_names_in(y))))
        return found

    def _part(self, node: ast.expr) -> "Formula":
        """It is not parsed again, as its text has lost any backticks."""
        part = object.__new__(Formula)
        vars(part).update(text=ast.unparse(node), key=self.key, _tree=node)
        return part

    def check_names(self, known: Collection[str], kind: str) -> None:
        for name in self.names:
            if name not in known:
                raise self.error(f"there is no {kind} '{name}'. {suggest(name, known)}")

    def check_options(self, choices: Mapping[str, Collection[Any]]) -> None:
        """A misspelt option would make its comparison false for ever, in silence."""
        for node in ast.walk(self._tree):
            sides = [node.left, *node.comparators] if isinstance(node, ast.Compare) else []
            names = [side.id for side in sides if isinstance(side, ast.Name)]
            items = [item for side in sides for item in getattr(side, "elts", [side])]
            for name in set(names) & choices.keys():
                for item in items:
                    text = item.value if isinstance(item, ast.Constant) else None
                    if isinstance(text, str) and text not in choices[name]:
                        advice = suggest(text, map(str, choices[name]))
                        raise self.error(f"'{text}' is not a choice of {name}. {advice}")

    def error(self, fault: str) -> InputError:
        shown = self.text if len(self.text) <= 120 else f"{self.text[:117]}..."
        return InputError(f'{self.key}: in "{shown}", {fault.rstrip(".")}.'.replace("?.", "?"))

    def _evaluate(self, values: Mapping[str, Any], walk: Callable[[Evaluator], Any]) -> Any:
        names = CONSTANTS | {name: values[name] for name in self.all_names if name in values}
        try:
            with np.errstate(all="ignore"):
                found = walk(Evaluator(names))
        except TypeError as error:
            raise self.error(str(error)) from None
        except CurveError as error:
            raise type(error)(str(self.error(str(error)))) from None
        if isinstance(found, Curve | ByCase):
            return found
        shape = batch_shape(next(iter(values.values()), 0))
        return np.broadcast_to(found, np.broadcast_shapes(shape, np.shape(found)))

    @cached_property
    def _tree(self) -> ast.expr:
        """Names are parsed as stand-ins, so that `yield` and `µ` are names like any other."""
        if len(self.text) > MAX_CHARACTERS:
            raise self.error(f"there are more than the limit of {MAX_CHARACTERS:,} characters")
        names: dict[str, str] = {}

        def translate(token: re.Match[str]) -> str:
            if token["kept"] or token["word"] in _WORDS:
                return token[0]
            if name := token["quoted"] or token["word"]:
                names[f"_{len(names)}"] = name
                return f" _{len(names) - 1} {token['call'] or ''}".replace("\n", " ")
            return "**" if token["power"] else " " if token["space"] else "?"

        try:
            with warnings.catch_warnings(action="ignore"):
                tree = ast.parse(_TOKEN.sub(translate, self.text).strip(), mode="eval").body
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            hint = " Write == to compare." if re.search(r"[^<>=!]=[^=]", self.text) else ""
            raise self.error(
                f"the syntax is wrong. A formula is one expression, such as a * b + 2.{hint}"
            ) from None
        for node in ast.walk(tree):
            if isinstance(node, ast.Name):
                node.id = names.get(node.id, node.id)
        return tree

    def _check(self, node: ast.AST, depth: int) -> None:
        if not depth:
            raise self.error(f"operations are nested deeper than the limit of {MAX_DEPTH}")
        parts = list(ast.iter_child_nodes(node))
        if isinstance(node, ast.Call):
            self._check_call(node)
            parts = list(node.args)
        elif isinstance(node, ast.Subscript):
            try:
                place_in_brackets(node.slice)
            except (ValueError, RecursionError):
                raise self.error("[] takes whole numbers, as in force[3] or force[2:-1]") from None
            parts = [node.value]
        elif isinstance(node, ast.Compare):
            parts = [node.left, *node.ops]
            for place, (op, side) in enumerate(zip(node.ops, node.comparators, strict=True), 1):
                if not isinstance(op, ast.In | ast.NotIn):
                    parts.append(side)
                elif isinstance(side, ast.List | ast.Tuple) and place == len(node.ops):
                    parts += side.elts
                else:
                    raise self.error("`in` needs a list, such as alloy in ['steel', 'brass']")
        elif isinstance(node, ast.Constant) and isinstance(node.value, str | int | float):
            if not isinstance(node.value, str) and not abs(node.value) < 1e308:
                raise self.error("a number is too large")
        elif not isinstance(node, _SYNTAX) and type(node) not in OPERATORS:
            raise self.error(
                "there is something that a formula cannot do. It has arithmetic, comparisons, "
                "and, or, not, `a if c else b` and maths functions"
            )
        for part in parts:
            self._check(part, depth - 1)
        if isinstance(node, ast.BinOp | ast.Call):
            self._check_size(node)

    def _check_call(self, node: ast.Call) -> None:
        if not isinstance(node.func, ast.Name) or "." in node.func.id:
            raise self.error("only the maths functions can be called, and by their plain names")
        name = node.func.id
        if name not in FUNCTION_NAMES:
            raise self.error(f"there is no function '{name}'. {suggest(name, FUNCTION_NAMES)}")
        if node.keywords or function_for(name, len(node.args)) is None:
            raise self.error(f"{name}() has the wrong arguments. Give plain values")

    def _check_size(self, node: ast.BinOp | ast.Call) -> None:
        def size(part: ast.expr) -> float:
            """Of a part that reads no name."""
            if any(True for _ in _names_in(part)):
                return 0.0
            return abs(float(self._evaluate({}, lambda walk: numbers(walk(part)))))

        match node:
            case ast.BinOp(_, ast.Pow(), exponent) | ast.Call(ast.Name("pow"), [_, exponent]):
                if size(exponent) > MAX_EXPONENT:
                    raise self.error(f"a power is above the limit of {MAX_EXPONENT}")
        if not math.isfinite(size(node)):
            raise self.error("a part has no finite value. Look for a huge power or a division by 0")


@dataclass(frozen=True)
class Extreme:
    """A call of `max` or `min`."""

    function: str
    arguments: tuple[Formula, ...]


def _names_in(node: ast.AST) -> Iterator[str]:
    if isinstance(node, ast.Name):
        yield node.id
    for part in node.args if isinstance(node, ast.Call) else ast.iter_child_nodes(node):
        yield from _names_in(part)


def in_order(formulas: Mapping[str, Collection[Formula]], cases: Collection[str] = ()) -> list[str]:
    """The names, each after those that its formulas read, whole or in one of the `cases`."""

    def read_by(formula: Formula) -> Iterator[str]:
        for name in formula.all_names:
            yield name if name in formulas else split_name(name, cases)[1]

    reads = {
        name: [other for formula in own for other in read_by(formula) if other in formulas]
        for name, own in formulas.items()
    }
    try:
        return list(TopologicalSorter(reads).static_order())
    except CycleError as error:
        cycle = error.args[1][::-1]
        raise next(iter(formulas[cycle[0]])).error(
            f"there is a cycle: {' needs '.join(cycle)}. Break it"
        ) from None

"""Formulas as flat lists of steps, so that whoever runs them needs no parser and no load cases.

A step is `[kind, detail, *arguments]`, where each argument is the place of an earlier step.
"""

import ast
from collections.abc import Collection, Mapping
from functools import reduce
from itertools import pairwise
from typing import Any, NamedTuple

from mfbo_cli.design.cases import ByCase, for_each_case, in_case
from mfbo_cli.design.evaluator import place_in_brackets
from mfbo_cli.design.formula import CONSTANTS, Formula
from mfbo_cli.design.goals import Goals
from mfbo_cli.design.operations import curve_arguments
from mfbo_cli.portable.runtime import Json


class Term(NamedTuple):
    place: int
    is_curve: bool


class Compiler:
    """`known` has the `Term` of each name so far, or a `ByCase` of them."""

    def __init__(self, numbers: Collection[str], curves: Collection[str] = ()) -> None:
        self._steps: list[list[Any]] = []
        self.known: dict[str, Any] = {n: self.step("constant", v) for n, v in CONSTANTS.items()}
        self.known |= {name: self.step("input", name) for name in numbers}
        self.known |= {name: self.step("input", name, is_curve=True) for name in curves}

    def step(self, kind: str, detail: Any, *arguments: Any, is_curve: bool | None = None) -> Any:
        """One step, or one for each case. It gives a curve if it takes one, unless told."""

        def add(*terms: Term) -> Term:
            self._steps.append([kind, detail, *(term.place for term in terms)])
            gives_curve = any(term.is_curve for term in terms) if is_curve is None else is_curve
            return Term(len(self._steps) - 1, gives_curve)

        return for_each_case(add)(*arguments)

    def formula(self, formula: Formula) -> Any:
        return self._compiled(formula.tree)

    def derive(self, goals: Goals) -> None:
        """Add each derived output whose parts are known."""
        self.known = goals.with_lists(self.known)
        for name, formula in goals.formulas.items():
            # The misfit is no formula that steps could express, so it is modelled as a number.
            if formula is not goals.misfit and all(part in self.known for part in formula.names):
                self.known[name] = value = self.formula(formula)
                if isinstance(value, ByCase):
                    self.known |= {in_case(case, name): v for case, v in value.values.items()}

    def program_of(self, name: str) -> Json:
        return self.program({name: self.known[name]})

    def program(self, results: Mapping[str, Term]) -> Json:
        """The steps that the `results` need, and the place of each among them."""
        needed = {term.place for term in results.values()}
        for place in reversed(range(len(self._steps))):
            if place in needed:
                needed.update(self._steps[place][2:])
        places = {old: new for new, old in enumerate(sorted(needed))}
        steps = (self._steps[old] for old in places)
        return {
            "steps": [[kind, detail, *map(places.get, rest)] for kind, detail, *rest in steps],
            "results": [[name, places[term.place]] for name, term in results.items()],
        }

    def _compiled(self, node: ast.expr) -> Any:
        walk = self._compiled
        match node:
            case ast.Constant(value):
                return self.step("constant", value)
            case ast.Name(name):
                return self.known[name]
            case ast.BinOp(left, op, right):
                return self._operator(op, walk(left), walk(right))
            case ast.UnaryOp(op, operand):
                return self._operator(op, walk(operand))
            case ast.BoolOp(op, values):
                return reduce(lambda a, b: self._operator(op, a, b), map(walk, values))
            case ast.IfExp(test, body, otherwise):
                return self.step("choose", None, walk(test), walk(body), walk(otherwise))
            case ast.Compare(left, ops, rest):
                pairs = zip(ops, pairwise([left, *rest]), strict=True)
                tests = (self._comparison(op, *sides) for op, sides in pairs)
                return reduce(lambda a, b: self._operator(ast.And(), a, b), tests)
            case ast.Subscript(value, inside):
                curve, place = self._whole(value), place_in_brackets(inside)
                if isinstance(place, slice):
                    return self.step("range", [place.start, place.stop], curve)
                return self.step("point", place, curve, is_curve=False)
            case ast.Call(ast.Name(name), arguments):
                return self._call(name, arguments)
        raise AssertionError(f"a formula cannot hold {ast.dump(node)}")

    def _operator(self, op: ast.AST, *operands: Any) -> Any:
        return self.step("operator", type(op).__name__, *operands)

    def _comparison(self, op: ast.cmpop, left: ast.expr, right: ast.expr) -> Any:
        if not isinstance(right, ast.List | ast.Tuple):
            return self._operator(op, self._compiled(left), self._compiled(right))
        among = self.step("among", None, *map(self._compiled, [left, *right.elts]))
        return among if isinstance(op, ast.In) else self._operator(ast.Not(), among)

    def _call(self, name: str, arguments: list[ast.expr]) -> Any:
        whole = curve_arguments(name, len(arguments))

        def call(*terms: Term) -> Term:
            points = (term for place, term in enumerate(terms) if place not in whole)
            return self.step("function", name, *terms, is_curve=any(t.is_curve for t in points))

        each = enumerate(arguments)
        return for_each_case(call)(
            *(self._whole(node) if place in whole else self._compiled(node) for place, node in each)
        )

    def _whole(self, node: ast.expr) -> Any:
        """The cases' numbers make one curve, and their curves stay apart."""
        value = self._compiled(node)
        if isinstance(value, ByCase) and not any(term.is_curve for term in value.values.values()):
            return self.step("list", None, *value.values.values(), is_curve=True)
        return value


def inputs_of(program: Json) -> list[str]:
    return [detail for kind, detail, *_ in program["steps"] if kind == "input"]

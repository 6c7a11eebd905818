import math
import random
from fractions import Fraction

import numpy as np
import pytest

from mfbo_cli.design.formula import Formula, in_order
from mfbo_cli.errors import InputError


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("2 * a^2 + 1", 19),
        ("-a ** 2", -9),
        ("a / 2 + 7 // 2 + 7 % 4", 7.5),
        ("sqrt(a * 3) + max(a, 1, 10) + log(8, 2) + ln(e)", 17),
        ("degrees(atan2(a, a)) * pi", 45 * math.pi),
        ("1 if alloy == 'steel' and not a > 5 else 2", 1),
        ("10 if alloy in ['brass', 'a # b'] or 1 < a < 2 else 20", 20),
        ("yield * `v(out)` + µ", 8.5),
        ("1e-3 * 1E3 + .5", 1.5),
        ("round(2.346, 2)", 2.35),
        ("0.1 + 0.2 <= 0.3 and 0.1 + 0.2 - 0.3 == 0", True),
    ],
)
def test_values(text, expected):
    values = {"a": 3, "alloy": "steel", "yield": 4, "v(out)": 2, "µ": 0.5}
    assert Formula(text)(values) == pytest.approx(expected)


def test_rounding_agrees_with_exact_fractions():
    pairs = [(Fraction(i, 100), Fraction(j, 100)) for i in range(-90, 90) for j in (1, 7, 10, 20)]
    pairs += [(Fraction(10**15 + 1), Fraction(2)), (Fraction(2999999999, 10**10), Fraction(1, 10))]
    a, b = np.array(pairs, dtype=float).T
    for text in ("floor(a / b)", "ceil(a / b)", "a // b", "a % b == 0", "round(a / b)"):
        expected = [eval(text, vars(math) | {"a": x, "b": y}) for x, y in pairs]
        assert Formula(text)({"a": a, "b": b}).tolist() == expected, text


def test_a_users_name_replaces_a_constant():
    assert Formula("e * 2")({"e": 5}) == 10


@pytest.mark.parametrize("seed", range(5))
def test_columns_agree_with_python_row_by_row(seed):
    rng = random.Random(seed)

    def term(depth):
        if not depth:
            return rng.choice(["a", "b", "2", "0.5"])
        x, y, z = (term(depth - 1) for _ in range(3))
        forms = ["({} + {})", "({} - {})", "({} * {})", "max({}, {})", "({} if {} < {} else b)"]
        return rng.choice(forms).format(x, y, z)

    text, (a, b) = term(4), np.random.default_rng(seed).normal(size=(2, 20))
    expected = [eval(text, {"a": x, "b": y}) for x, y in zip(a, b, strict=True)]
    assert Formula(text)({"a": a, "b": b}) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("__import__('os').system('touch hacked')", "only the maths functions"),
        ("__import__('os')", "no function"),
        ("import os", "syntax"),
        ("a.__class__", "cannot do"),
        ("[x for x in (1, 2)]", "syntax"),
        ("(lambda: 1)()", "syntax"),
        ("a[b]", "whole numbers"),
        ("a[::2]", "whole numbers"),
        ("a[1.5]", "whole numbers"),
        ("np.sqrt(a)", "plain names"),
        ("max(3)", "needs a curve"),
        ("integral(a)", "wrong arguments"),
        ("9 ** 9 ** 9", "power"),
        ("a ** 10 ** 10", "power"),
        ("pow(a, 1e9)", "power"),
        ("10 ^ 400", "no finite value"),
        ("1 << 10000000000", "cannot do"),
        ("'a' * 10 ** 10", "text as a number"),
        ("9" * 400, "too large"),
        ("a = 1", "Write =="),
        ("a # b", "syntax"),
        ("sqr(a)", "Did you mean 'sqrt'"),
        ("sqrt(a, a)", "wrong arguments"),
        ("-" * 500 + "a", "nested"),
        ("(" * 1000 + "a" + ")" * 1000, "syntax"),
        ("a+" * 3000 + "a", "characters"),
        ("", "syntax"),
    ],
    ids=lambda value: value[:20],
)
def test_what_is_refused(text, cause):
    with pytest.raises(InputError, match=f"^derived.y: .*{cause}"):
        Formula(text, "derived.y")


def test_a_power_of_variables_overflows_at_once():
    assert Formula("a ** a ** a")({"a": 99}) == math.inf


def test_formulas_are_ordered_and_a_cycle_is_named():
    formulas = {"c": [Formula("b + a")], "b": [Formula("a * x")], "a": [Formula("x")]}
    assert in_order(formulas) == ["a", "b", "c"]
    with pytest.raises(InputError, match=r"cycle: (. needs ){2,3}."):
        in_order(formulas | {"a": [Formula("c")]})


def test_a_margin_has_the_sign_of_its_condition():
    a, b = np.random.default_rng(0).random((2, 200))
    rule = Formula("0.2 < a <= b or not (b >= 0.1 and a != b)")
    assert ((rule.margin({"a": a, "b": b}) > 0) == rule.holds({"a": a, "b": b})).all()

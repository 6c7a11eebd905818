import pytest

from mfbo_cli.design.bounds import movable_bounds
from mfbo_cli.design.space import Space, Variable


def advised(space, limits=None, **values):
    found = movable_bounds(space, space.complete(values), [limits or {}])
    return [text.split()[0] for text in found]


def test_only_ordered_and_active_variables_meet_bounds():
    space = Space(
        (
            Variable("alloy", choices=("a", "b", "c")),
            Variable("ribs", 2, 8, type="int", when="alloy == 'b'"),
            Variable("sheet", values=(1, 2, 5)),
            Variable("gap", 0, 1.1, step=0.25),
            Variable("x", 0, 1),
        )
    )
    design = {"alloy": "a", "ribs": 2, "sheet": 1, "gap": 1.0, "x": 0.999}
    assert movable_bounds(space, design) == [
        "sheet = 1 (its lower bound)",
        "gap = 1 (its upper bound)",
    ]


@pytest.mark.parametrize(
    ("variable", "value", "limits", "can_move"),
    [
        (Variable("x", 0, 60), 0.0, (0, 90), False),
        (Variable("x", 0, 60), 0.001, (0, 90), False),
        (Variable("x", 0, 60), 60.0, (0, 90), True),
        (Variable("x", 10, 90), 10.0, (0, 90), True),
        (Variable("x", 10, 90), 90.0, (0, 90), False),
        (Variable("x", 10, 90), 90.0, (0, None), True),
        (Variable("x", -5, 5), -5.0, (0, 1), True),
        (Variable("x", 0, 80, step=20), 80, (0, 90), False),
        (Variable("x", 0, 80, step=10), 80, (0, 90), True),
        (Variable("x", 1e-9, 1, scale="log"), 1e-9, (0, None), True),
        (Variable("x", 1, 64, scale="log", type="int"), 1, (None, None), False),
        (Variable("x", 2, 64, scale="log", type="int"), 2, (None, None), True),
    ],
)
def test_a_bound_moves_if_there_is_a_value_between_it_and_the_limit(
    variable, value, limits, can_move
):
    assert advised(Space((variable,)), {"x": limits}, x=value) == ["x"] * can_move


def test_a_variable_meets_the_limits_of_the_formulas_that_it_feeds():
    space = Space((Variable("share", 0.2, 1),), formulas={"angle": "90 * share"})
    assert advised(space, {"angle": (0, 90)}, share=1) == []
    assert advised(space, {"angle": (0, 90)}, share=0.2) == ["share"]
    assert advised(Space((Variable("x", 0, 1),), formulas={"root": "sqrt(x)"}), x=0) == []


@pytest.mark.parametrize(
    ("constraint", "design", "expected"),
    [
        ("a <= 10", (10, 5), []),
        ("a <= b", (10, 10), ["b"]),
        ("a + b <= 15", (10, 5), ["a"]),  # b can give way
        ("a + b <= 11", (10, 1), ["b"]),  # it cannot, unless its own bound moves
        ("a + b == 15", (10, 5), ["a"]),
    ],
)
def test_a_bound_is_moot_if_the_constraints_allow_nothing_beyond_it(constraint, design, expected):
    space = Space((Variable("a", 1, 10), Variable("b", 1, 10)), constraints=(constraint,))
    assert advised(space, a=design[0], b=design[1]) == expected


def test_another_choice_or_being_inactive_is_no_way_round_a_constraint():
    alloy, sheet = Variable("alloy", choices=("steel", "tin")), Variable("sheet", 1, 3)
    space = Space((alloy, sheet), constraints=("alloy == 'steel' or sheet >= 1",))
    assert advised(space, alloy="tin", sheet=1) == []
    assert advised(space, alloy="steel", sheet=1) == ["sheet"]
    rib = Variable("rib", 1, 2, when="sheet < 2")
    assert advised(Space((sheet, rib), constraints=("rib >= 1",)), sheet=1.5, rib=1) == []


@pytest.mark.parametrize("step", [None, 0.1])
def test_a_share_of_a_mixture_lies_between_nothing_and_all(step):
    parts = (Variable("a", 0, 1, step=step), Variable("b", 0, 1, step=step))
    mixture = Space((*parts, Variable("c", 0, 0.5, step=step)), constraints=("a + b + c == 1",))
    assert advised(mixture, a=1, b=0, c=0) == []
    assert advised(mixture, a=0.5, b=0, c=0.5) == ["c"]
    assert advised(Space(parts, constraints=("b - a == 0.5",)), a=0, b=0.5) == ["a"]

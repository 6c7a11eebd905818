import pytest

from mfbo_cli.design.findings import bounds_met, gain_over
from mfbo_cli.design.goals import Objective
from mfbo_cli.design.space import Space, Variable


@pytest.mark.parametrize(
    ("goal", "value", "rival", "words"),
    [
        ("max", 9, 8, "better by 1 J (12.5%)"),
        ("min", 9, 8, "worse by 1 J (12.5%)"),
        ("min", -6, -4, "better by 2 J (50.0%)"),
        ("min", -6, -0.03, "better by 5.97 J"),
        ("min", -6, 0.03, "better by 6.03 J"),
        ("max", 1, 0, "better by 1 J"),
        ("target", 9, 13, "2 J nearer to the target"),
    ],
)
def test_a_gain_is_a_percentage_only_where_that_means_something(goal, value, rival, words):
    objective = Objective("y", goal, value=10 if goal == "target" else None)
    assert gain_over(objective, value, rival, "J") == words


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
    assert bounds_met(space, design) == ["sheet = 1 (its lower bound)", "gap = 1 (its upper bound)"]

import pytest

from mfbo_cli.design.findings import gain_over
from mfbo_cli.design.goals import Objective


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

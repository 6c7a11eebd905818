import numpy as np
import pytest

from mfbo_cli.design.curves import Curve
from mfbo_cli.design.goals import Goals
from mfbo_cli.design.governing import governing_cases
from mfbo_cli.design.outputs import OutputRules
from mfbo_cli.design.space import Space, Variable
from mfbo_cli.design.trials import Evaluation, Trial

RESULT = Evaluation(
    Trial({"t": 2.0}, "high", 1),
    {"a.stress": 3, "b.stress": 8, "a.drag": 5, "b.drag": 1, "a.mass": 7, "b.mass": 7, "b.t": 0},
    curves={"a.x": [0, 2], "a.f": [1, 9], "b.x": [0, 1, 4], "b.f": [2, 2, 2]},
)


def goals_of(**derived):
    return Goals((), derived=derived, cases=("a", "b"), variables=("t",))


@pytest.mark.parametrize(
    ("text", "value", "governing"),
    [
        ("max(stress) * max(mass) / t", 28, ["b"]),
        ("min(stress / drag)", 0.6, ["a"]),
        ("max(stress) + max(drag)", 13, ["b", "a"]),
        ("0.7 * a.drag + 0.3 * b.drag", 3.8, None),
        ("stress[1] - first(stress) + mean(drag)", 8, None),
        ("max(a.stress, 2 * b.drag, 1)", 3, ["a"]),
        ("max(a.f)", 9, None),
        ("min(integral(f, x))", 8, ["b"]),
        ("max(max(f * drag))", 45, ["a"]),
        ("b.ratio + a.stress", 11, None),
        ("2 * worst", 16, ["b"]),
    ],
)
def test_values_and_the_case_that_governs(text, value, governing):
    goals = goals_of(y=text, ratio="stress / drag", worst="max(ratio)")
    result = OutputRules(Space((Variable("t", 1, 3),)), goals).completed(RESULT)
    assert result.outputs["y"] == pytest.approx(value)
    assert (result.outputs["a.ratio"], "ratio" in result.outputs) == (0.6, False)
    assert governing_cases(goals, result).get("y") == governing


def test_draws_of_each_case_give_draws_of_the_worst():
    rng, goals = np.random.default_rng(0), goals_of(y="max(stress) * t + max(max(f))")
    a, b, t, f = rng.random((4, 6)), rng.random(6), rng.random(6), rng.random((4, 6, 3))
    values = {"t": t, "a.stress": a, "b.stress": b, "a.f": Curve(f), "b.f": Curve([0.1, 0.8])}
    expected = np.maximum(a, b) * t + f.max(-1).clip(0.8)
    assert goals.with_derived(values)["y"] == pytest.approx(expected)
    assert set(goals.sources("y")) == set(values)

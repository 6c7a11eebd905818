import numpy as np
import pandas as pd
import pytest

from mfbo_cli.design.goals import Constraint, Goals, Objective
from mfbo_cli.design.ranking import Ranking
from mfbo_cli.design.repeats import half_width, mean_of
from mfbo_cli.design.trials import Evaluation, Trial

GOALS = Goals((Objective("y"),), (Constraint("stress", max=1),))


def result(x, level="high", **outputs):
    return Evaluation(Trial({"x": x}, level, 1.0), outputs)


def test_the_best_is_that_of_a_grouped_table_in_any_order():
    rng = np.random.default_rng(0)
    for _ in range(20):
        table = pd.DataFrame(
            {"x": rng.integers(6, size=30), "y": rng.normal(size=30), "stress": rng.random(30) * 2}
        )
        means = table.groupby("x").mean().query("stress <= 1").sort_values("y", ascending=False)
        results = [result(**row) for row in table.sample(frac=1, random_state=1).to_dict("records")]
        ranked = Ranking(GOALS, "high").add(results).best_first()
        assert [each.trial.design["x"] for each in ranked] == list(means.index)
        assert [each.outputs["y"] for each in ranked] == pytest.approx(list(means["y"]))


def test_two_partly_measured_repeats_make_a_whole_result():
    ranking = Ranking(GOALS, "high").add([result(1, y=2.0), result(1, "low", stress=0.1)])
    assert ranking.best_first() == []
    (best,) = ranking.add([result(1, stress=0.5)]).best_first()
    assert best.outputs == {"y": 2.0, "stress": 0.5}


@pytest.mark.parametrize("stated", [{}, {"y_sem": 1.0}])
@pytest.mark.parametrize("count", [2, 6])
def test_the_interval_of_a_mean_holds_19_times_in_20(count, stated):
    draws = np.random.default_rng(0).normal(size=(1500, count))
    means = [mean_of([result(0, y=y, **stated) for y in row]) for row in draws]
    held = np.mean([abs(mean.outputs["y"]) <= half_width(mean, "y") for mean in means])
    assert 0.935 <= held <= 0.985

"""The local model against closed forms, and what its steps gain."""

import numpy as np
import pytest

from mfbo_cli.design.goals import Constraint, Goals, Objective
from mfbo_cli.design.levels import Level, Levels
from mfbo_cli.design.space import Space, Variable
from mfbo_cli.optimization.acquisition.evolution import best_within
from mfbo_cli.optimization.domain import Domain
from mfbo_cli.optimization.settings import Budget
from mfbo_cli.optimization.surrogate.local_gp import LocalGP

CENTRE = np.array([0.4, 0.6])
SQUARE = (Variable("a", 0, 1), Variable("b", 0, 1))


def waves(points):
    return np.c_[np.sin(3 * points[:, 0]) * points[:, 1], np.exp(points.sum(axis=1))]


@pytest.mark.parametrize("reach", [0.1, 1e-4])
def test_the_local_model_is_as_sharp_as_its_results_are_near(reach):
    known, asked = CENTRE + reach * np.random.default_rng(0).uniform(-1, 1, (2, 12, 2))
    gp = LocalGP(known, np.zeros(12, int), waves(known), CENTRE)
    errors = np.linalg.norm(gp.mean(asked) - waves(asked), axis=1)
    assert errors.max() < 0.02 * reach
    assert (errors < 3 * gp.deviation(asked) * np.linalg.norm(gp.patterns)).all()


def test_cheap_results_lend_their_slopes_to_one_at_the_target():
    points = CENTRE + np.random.default_rng(0).uniform(-0.1, 0.1, (12, 2))
    values = np.vstack([waves(points) + 5, waves(points[:1])])
    gp = LocalGP(np.vstack([points, points[:1]]), np.arange(13) // 12, values, CENTRE, [1.0])
    assert gp.mean(CENTRE[None]) == pytest.approx(waves(CENTRE[None]), abs=0.01)
    assert gp.shares(points[3])[0] < 0.01 < 0.99 < gp.shares(points[3])[1]


def test_the_evolution_finds_a_kink_on_a_constraint():
    domain = Domain(Space(SQUARE, constraints=("a + b <= 1",)))
    point, worth = best_within(
        lambda x: -abs(x - [0.6, 0.7]).max(axis=1), domain, CENTRE, 0.3, np.random.default_rng(0)
    )
    assert (*point, worth) == pytest.approx((0.45, 0.55, -0.15), abs=1e-3)


def test_a_search_ends_on_its_limit_to_four_figures(study):
    def disc(design, level):
        return {"y": design["a"] + 2 * design["b"], "radius": np.hypot(design["a"], design["b"])}

    goals = Goals((Objective("y"),), (Constraint("radius", max=0.8),))
    run = study(disc, budget=Budget(total=16), levels=Levels([Level("high", 1)]), goals=goals)
    assert run.start().finish().best.outputs["y"] == pytest.approx(0.8 * 5**0.5, rel=3e-4)

"""`acq=explore`."""

import math
import runpy

import numpy as np
import pytest
import torch

import mfbo_cli
from mfbo_cli.design.samplers import Sampler
from mfbo_cli.design.trials import Trial
from mfbo_cli.optimization.acquisition import functions
from mfbo_cli.optimization.settings import Acquisition, Budget
from mfbo_cli.optimization.surrogate.posterior import StudyPosterior


def test_a_score_is_the_fall_in_variance_that_the_trial_brings_for_its_cost(study, monkeypatch):
    monkeypatch.setattr(functions, "LOCAL_SHARE", 0.0)
    optimizer = study(acq="explore").start().optimizer
    posterior = StudyPosterior(optimizer._history, optimizer._models())
    costs, rng = {"low": 0.25, "high": 1.0}, np.random.default_rng(0)
    context = optimizer._proposer.context(Acquisition("explore"), posterior, costs, [], rng)
    acquisition, gp = functions.VarianceReduction(context), posterior.modelled[0].gp
    point, everywhere = torch.tensor([[0.9, 0.2]]).double(), torch.tensor(rng.random((4000, 2)))
    for level, cost in enumerate(costs.values()):
        told = gp.believing(point, torch.tensor([level]))
        fall = (gp.moments(everywhere).variance - told.moments(everywhere).variance)[:, -1].mean()
        score = acquisition.scores(point)[0, level].exp() / functions.REFERENCE_POINTS
        assert float(score) == pytest.approx(float(fall) / cost, rel=0.1)


def test_pending_trials_keep_the_next_ones_away(study):
    run = study(
        acq="explore", budget=Budget(4, 9), levels=mfbo_cli.Levels([mfbo_cli.Level("high", 1)])
    )
    run.tell(
        *(
            Trial(d, "high", 0)
            for d in run.space.from_unit(Sampler("sobol", 8).draw_in(run.space, 0))
        )
    )
    pending = []
    for _ in range(4):
        pending.append(run.optimizer.ask(pending))
    points = run.space.to_unit([trial.design for trial in pending])
    assert min(math.dist(a, b) for i, a in enumerate(points) for b in points[:i]) > 0.1


def spring(a, load, mesh):
    if a > 0.95:
        raise RuntimeError("it buckled")
    force = [math.tanh((1 + 2 * a) * x) for x in (0, 0.3, 0.6, 1)]
    return {"sag": load * math.sin(3 * a) + 0.3 * a / mesh, "flat": 1.0, "force": force}


@pytest.mark.slow
def test_a_study_with_no_goal_is_explored_resumed_reported_and_exported(mfbo):
    load = {"distribution": "uniform", "low": 1, "high": 2}
    run = mfbo_cli.optimize(
        spring,
        variables={"a": (0, 1), "load": load},
        levels={"coarse": {"cost": 0.3, "mesh": 1}, "fine": {"cost": 1, "mesh": 100}},
        **{"acq": "explore", "budget": {"total": 8}, "workers": 1, "cache": False},
    )
    run = mfbo_cli.optimize(spring, resume=run, budget={"total": 14})
    results = run.evaluations
    assert run.design is None and 13 <= results.cost.sum() <= 14 + 1e-9
    assert set(results.query("phase == 'optimize'").level) == {"coarse", "fine"}
    assert np.ptp(results.load) > 0.8
    assert "done" in mfbo("status", run.folder).out
    page = run.report().read_text(encoding="utf-8")
    assert all(words in page for words in ("Exploration:", "What if", "Leave-one-out check"))

    a, load = np.random.default_rng(0).uniform([0, 1], [0.9, 2], (100, 2)).T
    found = runpy.run_path(str(run.export_surrogate()))["predict"](a=a, load=load)
    actual = np.array([spring(*design, 100)["sag"] for design in zip(a, load, strict=True)])
    assert np.std(found["sag"] - actual) < 0.05 * np.std(actual)
    assert found["flat"] == pytest.approx(1, abs=1e-6)


def test_with_an_objective_it_still_recommends_and_refuses_what_seeks_a_gain(mfbo):
    study = "optimize", "problem=forrester", "acq=explore", "budget.total=5", "workers=1"
    run = mfbo(*study)
    assert run.json("recommendation.json")["design"] and "mfbo export" in run.out
    assert "confirm" not in {row["phase"] for row in run.rows()}
    assert "does not seek" in mfbo(*study, "budget.tolerance=0.1", status=2).err
    scatter = "+space.variables.x1.scatter={std:0.01}", "objective.quantile=0.9"
    assert "seeks no best design" in mfbo(*study, *scatter, status=2).err

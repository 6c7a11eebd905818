"""Users' own acquisitions, and BoTorch's."""

from dataclasses import replace
from functools import partial

import pytest
import torch
from botorch import acquisition as stock
from botorch.acquisition.multi_objective import qExpectedHypervolumeImprovement

from mfbo_cli.design.goals import Constraint, Goals, Objective
from mfbo_cli.design.levels import Level, Levels
from mfbo_cli.errors import InputError
from mfbo_cli.optimization.checks import declared
from mfbo_cli.optimization.settings import Acquisition, Budget, Capabilities
from mfbo_cli.plugins import Plugin

CAPPED = Goals((Objective("y"),), (Constraint("load", max=0.4),))


class Optimism:
    uses_levels = True

    def score(self, points, context):
        mean, std, _, information = context.posterior.predict(points)
        hope = (mean + 2 * std)[:, -1:, 0] - context.best
        return hope.exp() * information[..., 0] / context.costs


class Rightmost:
    def score(self, points, context):
        return points.detach().numpy()[:, 0]


def plugged(given):
    return Acquisition(plugin=Plugin.of(given, "acq"))


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (Acquisition("ucb", beta=3), partial(stock.UpperConfidenceBound, beta=9)),
        (Acquisition("logei"), stock.LogExpectedImprovement),
    ],
)
def test_botorchs_acquisition_proposes_what_ours_does(study, ours, theirs):
    expected, trial = (study(acq=acq).start().optimizer.ask() for acq in (ours, plugged(theirs)))
    assert trial.design == pytest.approx(expected.design, abs=1e-4)


@pytest.mark.parametrize(
    "name", ["qLogExpectedImprovement", "analytic.LogConstrainedExpectedImprovement"]
)
def test_botorchs_acquisition_weighs_a_constraint_as_ours_does(study, name):
    def loaded(design, level):
        return {"y": study.hill(design, level), "load": design["b"]}

    acq = Acquisition(plugin=Plugin(f"botorch.acquisition.{name}"))
    ours, theirs = (study(loaded, a, Budget(9, 1), goals=CAPPED).start() for a in ("logei", acq))
    trial = theirs.optimizer.ask()
    assert trial.design == pytest.approx(ours.optimizer.ask().design, abs=0.05)
    assert trial.design["b"] < 0.45


def test_a_sampled_acquisition_of_a_front_repeats_and_leaves_torchs_seed_alone(study):
    def both(design, level):
        return {"y": design["a"], "z": 1 - design["a"] ** 2 - design["b"]}

    goals, before = Goals((Objective("y"), Objective("z"))), torch.get_rng_state()
    acq = plugged(qExpectedHypervolumeImprovement)
    first, again = (study(both, acq, Budget(8, 2), goals=goals).start() for _ in range(2))
    trial = first.optimizer.ask()
    assert trial == again.optimizer.ask()
    assert trial.design["b"] < 0.05
    assert torch.equal(before, torch.get_rng_state())


def test_a_users_rule_chooses_between_levels(study):
    run = study(acq=plugged(Optimism())).run()
    assert run.trials("optimize", "low") and run.trials("optimize", "high")
    assert run.best.outputs["y"] > -0.02


def test_a_rule_without_gradients_still_picks_its_best_point(study):
    run = study(acq=plugged(Rightmost)).start()
    assert run.optimizer.ask().design["a"] == 1
    assert not run.trials(level="low")


def test_what_a_plugin_declared_is_read_without_importing_it():
    declares = declared(plugged(Optimism)).declares
    assert declares == Capabilities(uses_levels=True)
    stored = replace(Acquisition(plugin=Plugin("no_such.Module")), declares=declares)
    resolved = stored.resolved(Levels([Level("high", 1)]), CAPPED)
    assert (resolved.label, resolved.multi_fidelity) == ("Module", True)


@pytest.mark.parametrize(
    ("given", "options", "reason"),
    [
        (stock.UpperConfidenceBound, {"goals": CAPPED}, "cannot weigh constraints"),
        (qExpectedHypervolumeImprovement, {}, "needs several objectives"),
        (stock.qKnowledgeGradient, {}, "search of its own"),
        (stock.NoisyExpectedImprovement, {}, "could not be made"),
        (Optimism, {"levels": Levels([Level("high", 1)])}, "only level"),
        (dict, {}, "is not an acquisition"),
        (type("Slip", (Optimism,), {"objectives": 2}), {}, "acq.objectives cannot be 2"),
    ],
)
def test_a_plugin_that_cannot_serve_is_refused_before_any_trial(study, given, options, reason):
    with pytest.raises(InputError, match=reason):
        study(acq=plugged(given), **options)


def test_scores_of_the_wrong_shape_are_explained(study):
    run = study(acq=plugged(type("Flat", (Rightmost,), {"uses_levels": True}))).start()
    with pytest.raises(InputError, match="a column for each"):
        run.optimizer.ask()

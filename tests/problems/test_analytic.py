from pathlib import Path

import numpy as np
import pytest
import torch
import yaml
from botorch import test_functions
from botorch.test_functions.synthetic import ConstrainedGramacy
from SALib.test_functions import Ishigami

from mfbo_cli.design.levels import Level, Levels
from mfbo_cli.design.space import Space, Variable
from mfbo_cli.errors import EvaluationError, InputError
from mfbo_cli.problems.analytic import Settings, build
from mfbo_cli.problems.base import Context, Request
from mfbo_cli.problems.functions import FUNCTIONS

CONF = Path(__file__).parents[2] / "conf" / "problem"
EXACT = Level("high", 1)


def space_of(name):
    return Space(tuple(Variable(v, *bounds) for v, bounds in FUNCTIONS[name].bounds.items()))


def problem(name, space=None, level=EXACT, **settings):
    context = Context(space or space_of(name), Levels([level]), Path())
    return build(Settings("analytic", name, **settings), context)


def outputs(name, points, accuracy=1):
    level, built = Level("level", 1, {"accuracy": accuracy}), problem(name)
    designs = (dict(zip(FUNCTIONS[name].bounds, point, strict=True)) for point in points)
    return np.array(
        [[*built.evaluate(Request(d, level), Path()).outputs.values()] for d in designs]
    )


def sample(name, count=20):
    low, high = np.array([*FUNCTIONS[name].bounds.values()]).T
    return np.random.default_rng(0).uniform(low, high, (count, len(low)))


def gramacy(x):
    function = ConstrainedGramacy()
    return torch.column_stack([function(x), -function.evaluate_slack(x)])


@pytest.mark.parametrize(
    ("name", "other"),
    [
        ("ishigami", lambda x: Ishigami.evaluate(x.numpy(), 7, 0.1)),
        ("branin", test_functions.Branin()),
        ("hartmann3", test_functions.Hartmann(3)),
        ("hartmann6", test_functions.Hartmann(6)),
        ("branin_currin", test_functions.BraninCurrin()),
        ("gramacy", gramacy),
    ],
)
def test_a_function_matches_another_librarys(name, other):
    expected = np.asarray(other(torch.tensor(sample(name)))).reshape(20, -1)
    np.testing.assert_allclose(outputs(name, sample(name)), expected, rtol=1e-5, atol=1e-9)


@pytest.mark.parametrize(
    ("name", "point", "value"),
    [
        ("forrester", [0.757249], -6.02074),
        ("currin", [0.216667, 0], 13.79872),
        ("park", [1, 1, 1, 1], 25.58925),
        ("borehole", [0.15, 100, 115_600, 1110, 116, 700, 1120, 12_045], 309.5756),
    ],
)
def test_a_function_has_its_known_optimum(name, point, value):
    assert outputs(name, [point]).item() == pytest.approx(value, rel=1e-6)


@pytest.mark.parametrize("name", sorted(FUNCTIONS.keys() - {"ishigami"}))
def test_a_cheap_version_differs_but_correlates_and_accuracy_blends_it(name):
    cheap, blend, exact = (outputs(name, sample(name, 200), accuracy) for accuracy in (0, 0.25, 1))
    assert not np.allclose(cheap, exact, rtol=1e-3)
    assert np.corrcoef(cheap[:, 0], exact[:, 0])[0, 1] > 0.6
    np.testing.assert_allclose(blend, 0.75 * cheap + 0.25 * exact)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_each_config_has_its_functions_bounds_at_which_it_is_defined(name):
    variables = yaml.safe_load((CONF / f"{name}.yaml").read_text())["space"]["variables"]
    assert {v: (b["low"], b["high"]) for v, b in variables.items()} == FUNCTIONS[name].bounds
    assert np.isfinite(outputs(name, np.array([*FUNCTIONS[name].bounds.values()]).T)).all()


def test_noise_has_its_deviation_and_follows_the_seed():
    noisy = problem("forrester", noise=0.5)
    requests = [Request({"x1": 0.5}, EXACT, seed) for seed in [*range(500), 0]]
    values = [noisy.evaluate(request, Path()).outputs["y"] for request in requests]
    assert np.std(values) == pytest.approx(0.5, rel=0.1)
    assert values[0] == values[-1]
    assert noisy.identity(requests[0]) != noisy.identity(requests[1])
    assert noisy.seeded and not problem("forrester").seeded


def test_a_design_outside_the_functions_domain_is_a_failed_evaluation():
    with pytest.raises(EvaluationError, match="not defined"):
        outputs("park", [[0, -1, 0, 1]])


@pytest.mark.parametrize(
    ("name", "arguments", "reason"),
    [
        ("branin", {"space": space_of("park")}, "x3: branin has no such variable"),
        ("park", {"space": space_of("branin")}, "lacks x3, x4"),
        ("park", {"level": Level("a", 1, {"acuracy": 1})}, "Did you mean 'accuracy'"),
        ("park", {"level": Level("a", 1, {"accuracy": "low"})}, "from 0 to 1"),
        ("ishigami", {"level": Level("a", 1, {"accuracy": 0})}, "no cheap version"),
        ("park", {"noise": -1}, "problem.noise"),
        ("brannin", {"space": space_of("branin")}, "Did you mean 'branin'"),
    ],
)
def test_a_study_that_does_not_fit_the_function_is_refused(name, arguments, reason):
    with pytest.raises(InputError, match=reason):
        problem(name, **arguments)

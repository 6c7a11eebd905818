import json
import shlex
import subprocess
import sys
from itertools import combinations, product

import numpy as np
import pytest

from mfbo_cli.config.overrides import expand
from mfbo_cli.design.samplers import Sampler
from mfbo_cli.design.space import Space, Variable
from mfbo_cli.sensitivity.advice import advise
from mfbo_cli.sensitivity.analysis import Analysis
from mfbo_cli.sensitivity.indices import Indices, sobol_indices
from mfbo_cli.sensitivity.ranking import tiers


def advice_for(totals, variables=(), design=None, margin=0.001, **facts):
    totals = np.array(totals)
    others = (Variable(f"x{axis}", 0, 1) for axis in range(len(variables), len(totals)))
    space, margins = Space((*variables, *others)), np.full(len(totals), margin)
    analysis = Analysis("high", "y", "surrogate", [Indices(*[totals, margins] * 2, 99)], **facts)
    return "\n".join(advise([analysis], space, space.centre | (design or {}), "mfbo optimize"))


@pytest.mark.parametrize(
    ("totals", "facts"),
    [([0.41, 0.7], {}), ([0.02, 1], {"margin": 0.1}), ([0, 1], {"r_squared": 0.3})],
)
def test_a_variable_that_may_matter_is_never_to_be_fixed(totals, facts):
    assert "fixed=" not in advice_for(totals, **facts)


def test_many_small_effects_are_not_all_negligible():
    assert advice_for([0.04] * 25).splitlines()[-1].count("fixed=") == 2


def as_received(line):
    """A program's arguments. On Windows each program splits the line itself."""
    if sys.platform != "win32":
        return shlex.split(line)
    echo = f'"{sys.executable}" -c "import json,sys;print(json.dumps(sys.argv[1:]))" {line}'
    return json.loads(subprocess.check_output(echo))


@pytest.mark.parametrize("value", ["steel", "a b; c", "=1+1", "1", "true", "it's 2\"", "a\\", True])
def test_the_advised_override_reads_back_as_the_same_choice(value):
    advice = advice_for([0, 1], [Variable("part", choices=("other", value))], {"part": value})
    ((override,),) = expand(as_received(advice.rpartition("mfbo optimize")[2]), multirun=False)
    assert (override.value, type(override.value)) == (value, type(value))


@pytest.mark.parametrize(
    ("totals", "facts", "said"),
    [
        ([0.7, 0.4, 0.2], {"margin": 0.2}, "the intervals are too wide to rank"),
        ([0.5, 0.52], {"margin": 0.02}, "too close to rank"),
        ([0.9, 0.1], {"r_squared": 0.3}, "too uncertain to rank"),
        ([0.1, 0.9], {"margin": 0.1}, "x1 dominates. ST: x1 (0.90) > x0 (0.10)."),
        ([0.15, 0.65, 0.2], {"margin": 0.1}, "x1 matters most. ST: x1 (0.65) > x0 (0.15), x2"),
        ([0.4, 0.45, 0.1], {"margin": 0.05}, "no variable dominates. ST: x0 (0.40), x1 (0.45) >"),
    ],
)
def test_only_what_the_intervals_show_is_said(totals, facts, said):
    advice = advice_for(totals, **facts)
    assert said in advice and ("ST: " in advice) == ("ST: " in said)


def test_one_wide_interval_ties_all_that_it_reaches():
    assert tiers(np.array([0.9, 0.6, 0.3, 0.0]), np.array([0.01, 0.01, 0.65, 0.01])) == [
        [0, 1, 2, 3]
    ]


def test_stated_orders_and_dominance_are_nearly_always_true():
    rng, orders, dominance = np.random.default_rng(0), [], []
    for seed in range(150):
        slopes = rng.lognormal(size=3)
        totals = slopes**2 / (slopes @ slopes)
        values = Sampler("saltelli", 16).draw(3, seed) @ slopes
        found = Analysis("high", "y", "saltelli", [sobol_indices(values.reshape(16, 5), seed)])
        pairs = (pair for both in combinations(found.ranking, 2) for pair in product(*both))
        orders += [totals[above] > totals[below] for above, below in pairs]
        dominance += [] if found.dominant is None else [totals[found.dominant] > 0.6]
    assert len(orders) > 100 and np.mean(orders) > 0.97
    assert len(dominance) > 30 and np.mean(dominance) > 0.95

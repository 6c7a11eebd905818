import shlex

import numpy as np
import pytest

from mfbo_cli.config.overrides import expand
from mfbo_cli.design.space import Space, Variable
from mfbo_cli.sensitivity.advice import advise
from mfbo_cli.sensitivity.analysis import Analysis
from mfbo_cli.sensitivity.indices import Indices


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


@pytest.mark.parametrize("value", ["steel", "a b; c", "=1+1", "1", "true", "it's 2\"", "a\\", True])
def test_the_advised_override_reads_back_as_the_same_choice(value):
    advice = advice_for([0, 1], [Variable("part", choices=("other", value))], {"part": value})
    ((override,),) = expand(shlex.split(advice.rpartition("mfbo optimize")[2]), multirun=False)
    assert (override.value, type(override.value)) == (value, type(value))

from pathlib import Path
from typing import get_args

import pytest

from mfbo_cli.config.compose import compose_job
from mfbo_cli.config.overrides import expand
from mfbo_cli.config.study import Study
from mfbo_cli.design.goals import Constraint, Goals, Objective
from mfbo_cli.design.levels import Level, Levels
from mfbo_cli.design.space import Space, Variable
from mfbo_cli.errors import InputError
from mfbo_cli.optimization import checks, settings
from mfbo_cli.optimization.acquisition.functions import ACQUISITIONS
from mfbo_cli.optimization.settings import Acquisition, Budget, Strategy, Surrogate
from mfbo_cli.optimization.surrogate.covariance import KERNELS

CONF = Path(__file__).parents[2] / "conf"
SPACE = Space((Variable("a", 0, 1),))
ONE, TWO = Levels([Level("high", 1)]), Levels([Level("low", 0.1), Level("high", 1)])


def goals(count, *constraints):
    return Goals(tuple(Objective(f"y{k}") for k in range(count)), constraints)


def test_every_kernel_and_acquisition_has_its_code_and_its_config_file():
    kernels, acquisitions = ({p.stem for p in (CONF / g).glob("*.yaml")} for g in ("kernel", "acq"))
    assert set(get_args(settings.KernelName)) == set(KERNELS) == kernels
    assert set(get_args(settings.AcquisitionName)) == {"auto", *ACQUISITIONS} == acquisitions


@pytest.mark.parametrize(
    ("levels", "count", "name"),
    [
        (ONE, 1, "logei"),
        (TWO, 1, "mf_voi"),
        (ONE, 2, "ehvi"),
        (TWO, 3, "mf_ehvi"),
        (TWO, 4, "mf_parego"),
    ],
)
def test_auto_suits_the_levels_and_objectives(levels, count, name):
    assert Acquisition().resolved(levels, goals(count)).name == name


def test_a_single_fidelity_acquisition_uses_the_target_alone():
    assert checks.levels_used(Strategy(acq=Acquisition("ucb")), TWO, goals(1)).names == ("high",)
    assert checks.levels_used(Strategy(), TWO, goals(1)).names == ("low", "high")


@pytest.mark.parametrize(
    ("name", "levels", "wanted", "reason"),
    [
        ("vf_logei", ONE, goals(1), "only level"),
        ("logei", TWO, goals(2), "takes one objective"),
        ("ehvi", TWO, goals(1), "needs several objectives"),
        ("ehvi", TWO, goals(5), "at most 4 objectives"),
        ("ucb", TWO, goals(1, Constraint("load", max=1)), "cannot weigh constraints"),
        ("auto", TWO, goals(0), "at least one output"),
    ],
)
def test_an_acquisition_that_does_not_suit_the_study_is_refused(name, levels, wanted, reason):
    with pytest.raises(InputError, match=reason):
        checks.check(Strategy(acq=Acquisition(name)), SPACE, levels, wanted)


@pytest.mark.parametrize(
    ("budget", "reserve", "reason"),
    [
        (Budget(0.5, 5), 0, "budget.initial=0.5"),
        (Budget(5, 0.9), 0, "budget.optimize=0.9"),
        (Budget(5, 5), 4.5, "re-testing"),
    ],
)
def test_a_budget_too_small_for_one_evaluation_is_refused(budget, reserve, reason):
    with pytest.raises(InputError, match=reason):
        checks.check(Strategy(budget=budget), SPACE, TWO, goals(1), reserve=reserve)


@pytest.mark.parametrize(
    ("section", "key", "value"),
    [
        (Budget, "initial", -1),
        (Budget, "optimize", float("nan")),
        (Budget, "optimize", float("inf")),
        (Budget, "iterations", -1),
        (Budget, "cheap_share", 1),
        (Acquisition, "beta", -1),
        (Acquisition, "patience", 0),
        (Acquisition, "time_limit", 0),
        (Surrogate, "max_points", 10**6),
    ],
)
def test_a_value_out_of_range_is_refused_by_its_key(section, key, value):
    with pytest.raises(InputError, match=rf"\.{key} must be"):
        section(**{key: value})


def configured(*overrides):
    (parsed,) = expand(["problem=currin", *overrides], multirun=False)
    return Study.from_config(compose_job("optimize", {}, parsed).config).strategy


def test_python_and_the_command_line_have_one_default():
    assert Strategy() == configured()


@pytest.mark.parametrize("name", get_args(settings.AcquisitionName))
def test_an_acquisition_is_adaptive_in_python_if_it_is_in_its_config(name):
    assert Acquisition(name).adaptive is configured(f"acq={name}").acq.adaptive

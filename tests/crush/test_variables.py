import numpy as np
import pytest

from mfbo_cli.config.study import Study
from mfbo_cli.errors import EvaluationError, InputError

USUAL = {"rho": {"fixed": 0.4}} | {f"theta{n}": {"low": 10, "high": 60} for n in (1, 2, 3)}


def study_of(**variables):
    return Study.from_config(
        {
            "problem": {"kind": "spinodoid", "waves": 10, "wave_number": 3},
            "space": {"variables": USUAL | variables},
            "fidelity": {"levels": {"only": {"resolution": 6}}},
        }
    )


def test_a_variable_of_the_users_own_can_set_the_angles():
    study = study_of(
        kind={"choices": ["columns", "layers"]},
        cone={"values": [15, 30]},
        theta1={"formula": "cone if kind == 'columns' else 0"},
        theta2={"formula": "theta1"},
        theta3={"low": 10, "high": 30, "step": 5, "when": "kind == 'layers'", "default": 0},
        rho={"distribution": "normal", "mean": 0.4, "std": 0.2},
    )
    columns = study.space.complete({"kind": "columns", "cone": 30})
    assert study.problem.structure(columns).bottom == (30, 30, 0)
    with pytest.raises(EvaluationError, match=r"rho must be from 0.05 to 1, not -0.1"):
        study.problem.shape(columns | {"rho": -0.1})


@pytest.mark.parametrize("theta1", [{"choices": [60, 80]}, {"values": [60, 80]}])
def test_equivalent_designs_keep_a_place_in_the_space(theta1):
    study = study_of(theta1=theta1)
    design = study.space.complete({"theta1": 80, "theta2": 60, "theta3": 60})
    assert np.isfinite(study.space.to_unit([(study.problem.canonical or dict)(design)])).all()


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        ({"theta1": {"choices": ["wide", "narrow"]}}, "theta1.choices must give a number"),
        ({"theta1": {"values": [30, 95]}}, "theta1.values must be from 0 to 90"),
        ({"theta1": {"fixed": "wide"}}, "theta1.fixed must give a number"),
        ({"theta1": {"low": 1, "high": 9, "when": "theta2 > 20", "default": -1}}, "theta1.default"),
        ({"rho": {"distribution": "normal", "mean": 3, "std": 1}}, "rho.distribution must be"),
        ({"colour": {"choices": ["red", "blue"]}}, "colour is not a variable of this spinodoid"),
    ],
)
def test_values_that_no_spinodoid_has_are_refused(variables, message):
    with pytest.raises(InputError, match=message):
        _ = study_of(**variables).problem

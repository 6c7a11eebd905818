from dataclasses import replace

import numpy as np
import pytest

from mfbo_cli.crush.settings import CrushTest, builtin_material
from mfbo_cli.errors import InputError


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"density": 0.0}, "material.density"),
        ({"youngs_modulus": (1.0, 2.0)}, "one number or a list of three"),
        ({"youngs_modulus": float("nan")}, "material.youngs_modulus"),
        ({"poisson_ratio": 0.6}, "not stable"),
        ({"poisson_ratio": 0.5, "youngs_modulus": 200.0}, "not stable"),
        ({"poisson_ratio": 0.5, "youngs_modulus": 69000.0}, "not stable"),
        ({"shear_modulus": -1.0}, "material.shear_modulus"),
        ({"hill_ratios": (1.0, 1.0)}, "six ratios"),
        ({"hill_ratios": (1.0, 1.0, 0.4, 1.0, 1.0, 1.0)}, "not closed"),
        ({"hardening": ()}, "rows of"),
        ({"hardening": ((56.0, 0.0), (60.0, 0.1))}, "strain comes first"),
        ({"hardening": ((0.0, 56.0), (0.2, 60.0), (0.1, 70.0))}, "row 3 has 0.1 after 0.2"),
        ({"hardening": ((0.0, -5.0),)}, "yield stress"),
    ],
)
def test_an_impossible_material_is_refused_with_its_key(petg, changes, message):
    with pytest.raises(InputError, match=message):
        replace(petg, **changes)


@pytest.mark.parametrize(
    "changes", [{"size": 0}, {"crush_distance": 35}, {"speed": -1}, {"friction": float("nan")}]
)
def test_an_impossible_test_is_refused_with_its_key(changes):
    with pytest.raises(InputError, match=f"problem.{next(iter(changes))}"):
        CrushTest(**changes)


def test_the_metal_is_isotropic_and_von_mises():
    metal = builtin_material("aluminium")
    np.testing.assert_allclose(metal.shear, 69000 / 2.66)
    np.testing.assert_allclose(metal.hill, [0.5, 0.5, 0.5, 3, 3, 3])


def test_the_short_petg_table_follows_the_published_one(petg, shared_data):
    strain, stress = np.loadtxt(shared_data("petg_hardening.csv"), delimiter=",").T
    np.testing.assert_allclose(np.interp(strain, *np.transpose(petg.hardening)), stress, rtol=0.006)

import numpy as np
import pytest

from mfbo_cli.crush.metrics import Result


def figures(strains, stresses, end):
    """Of a specimen 50 mm high, 100 mm² across and 2 g in mass."""
    strain = np.linspace(0, end, 201)
    return Result(50 * strain, 100 * np.interp(strain, strains, stresses), 2e-6, {}).figures(
        50, 100
    )


def test_the_figures_of_a_curve_with_a_peak_a_plateau_and_densification():
    found = figures([0, 0.04, 0.08, 0.6, 0.8], [0, 20, 10, 10, 40], end=0.8)
    assert found == pytest.approx(
        {
            "sea": (0.4 + 0.6 + 5.2 + 5) * 5000e-3 / 2,
            "max_force": 4000,
            "efficiency": (0.4 + 0.6 + 4.2) / (20 * 0.5),
            "plateau_stress": 10,
            "densification_strain": 0.62,
        }
    )


@pytest.mark.parametrize(("end", "plateau"), [(0.5, 30), (0.35, 25), (0.25, None)])
def test_a_short_crush_has_a_short_plateau_or_none(end, plateau):
    found = figures([0, 1], [0, 100], end)
    assert found.get("plateau_stress") == pytest.approx(plateau)
    assert found["efficiency"] == pytest.approx(0.5)


def test_a_curve_that_never_densifies_has_no_densification_strain():
    assert "densification_strain" not in figures([0, 0.1], [0, 10], 0.5)
    assert figures([0, 1], [0, 0], 0.5)["efficiency"] == 0


def test_a_plateau_is_refused_as_the_objective_of_a_short_crush(mfbo):
    refused = mfbo(
        "optimize", "objective.name=plateau_stress", "problem.crush_distance=5", status=2
    )
    assert "crush_distance to 12" in " ".join(refused.err.split())

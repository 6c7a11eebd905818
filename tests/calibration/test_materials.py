import numpy as np
import pytest

from mfbo_cli import InputError, Request, calibrate, simulate
from mfbo_cli.config.compose import compose_job
from mfbo_cli.config.overrides import expand
from mfbo_cli.config.study import Study
from mfbo_cli.runs.folder import Run

MODULUS = 2000.0
SHAPE = {"rho": 0.4, "theta1": 90, "theta2": 90, "theta3": 90}


def flow_stress(plastic):
    return 40 + 25 * (1 - np.exp(-12 * plastic))


def coupon(sense, count=3000, noise=0.0):
    """The nominal curve of a known true one. `sense` is -1 in compression."""
    plastic = np.r_[np.zeros(count // 5), np.linspace(0, 0.3, count)]
    true = np.r_[np.linspace(0, 40, count // 5, endpoint=False), flow_stress(plastic[count // 5 :])]
    stretch = np.exp(sense * (plastic + true / MODULUS))
    return stretch - 1, sense * true / stretch + np.random.default_rng(0).normal(
        0, noise, len(true)
    )


def study_of(*overrides, **sections):
    return Study.from_config(compose_job("simulate", sections, expand(overrides, False)[0]).config)


@pytest.mark.parametrize(
    ("sense", "head", "factors"),
    [
        (1, "strain,stress\n", (1, 1)),
        (-1, "Strain [%],Stress [kPa]\n", (100, 1000)),
        (1, "Specimen 4\nstrain,stress\n%,MPa\n", (100, 1)),
        (-1, "", (1, 1)),
    ],
)
def test_a_coupon_gives_the_modulus_and_the_true_hardening(tmp_path, sense, head, factors):
    rows = np.transpose(coupon(sense, noise=0.1)) * factors
    (path := tmp_path / "coupon.csv").write_text(
        head + "".join(f"{a:.6g},{b:.6g}\n" for a, b in rows)
    )
    study = study_of(f"material.test={path}")
    material = study.config.material
    assert material.youngs_modulus == pytest.approx(MODULUS, rel=0.04)
    plastic, stress = np.transpose(material.hardening)
    assert stress == pytest.approx(flow_stress(plastic), rel=0.02)
    assert plastic[-1] > (0.25 if sense < 0 else 0.08)
    assert (material.shear_modulus, set(material.hill_ratios)) == (None, {1})
    path.unlink()
    assert Study.from_config(study.to_config()).config.material == material


@pytest.mark.parametrize(
    ("rows", "message"),
    [("", "three rows"), ("0,0\n0.01,20\n0.02,40\n", "never leaves its elastic")],
)
def test_a_coupon_that_shows_no_yield_is_refused(tmp_path, rows, message):
    (path := tmp_path / "coupon.csv").write_text("strain,stress\n" + rows)
    with pytest.raises(InputError, match=message):
        study_of(f"material.test={path}")


def test_strains_in_unnamed_percent_are_refused(tmp_path):
    rows = np.transpose(coupon(1, 50)) * (100, 1)
    (path := tmp_path / "coupon.csv").write_text("".join(f"{a},{b}\n" for a, b in rows))
    with pytest.raises(InputError, match=r"factors: \{strain: 0.01\}"):
        study_of(f"material.test={path}")


def test_a_constant_as_a_variable_or_a_case_is_the_same_solve_as_the_config_key():
    def key(*overrides, fixed=SHAPE, **sections):
        space = {"variables": {name: {"fixed": value} for name, value in fixed.items()}}
        study = study_of(*overrides, space=space, **sections)
        (level,) = study.levels.target.in_cases(study.cases)
        return study.problem.identity(Request(study.space.centre, level))

    constants = {"youngs_modulus": 300, "yield_stress": 50, "hardening_slope": 80}
    values = {f"material.{name}": v for name, v in constants.items()} | {"problem.friction": 0.2}
    by_keys = key(
        "material.youngs_modulus=300", "material.hardening=[[0,50],[1,130]]", "problem.friction=0.2"
    )
    assert key(fixed=SHAPE | values) == by_keys != key()
    assert key(fixed=values, cases={"one": SHAPE}, objective={"name": "one.ea"}) == by_keys
    shifted = key("material=aluminium", fixed=SHAPE | {"material.yield_stress": 200})
    assert shifted["material"]["hardening"][:2] == [[0, 200], [0.02, 230]]
    with pytest.raises(InputError, match=r"space.variables: problem.friction must be from 0"):
        key(fixed=SHAPE | {"problem.friction": -1})


@pytest.mark.slow
def test_a_specimens_curve_gives_back_its_yield_stress(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    study = {
        "problem": {
            "kind": "spinodoid",
            "scheme": "original",
            "wave_number": 4,
            "crush_distance": 8,
        },
        "material": "petg_full",
        "variables": SHAPE | {"material.yield_stress": (20, 80)},
        "levels": {"high": {"cost": 1, "resolution": 10}},
        "workers": 1,
    }
    printed = simulate(**study, design={"material.yield_stress": 33})
    (test,) = Run(printed.folder).journal.evaluations
    points = np.c_[test.curves["displacement"], test.curves["force"]]
    tests = [{"x": "displacement", "y": "force", "points": points}]
    result = calibrate(**study, measurements=tests, budget={"total": 5})
    assert result.design["material.yield_stress"] == pytest.approx(33, rel=0.02)
    assert "material.yield_stress" in result.report().read_text(encoding="utf-8")

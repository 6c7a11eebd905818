import json
import math
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import quad, solve_ivp
from scipy.optimize import brentq, minimize

EXAMPLES = Path(__file__).parent.parent / "examples"


needs_nec2c = pytest.mark.skipif(not shutil.which("nec2c"), reason="nec2c is not installed")
needs_ngspice = pytest.mark.skipif(not shutil.which("ngspice"), reason="ngspice is not installed")
needs_openfoam = pytest.mark.skipif(
    not (shutil.which("simpleFoam") and Path("/usr/share/openfoam/etc").is_dir()),
    reason="Debian's openfoam is not installed",
)


def copy_of(name, tmp_path):
    ignore = shutil.ignore_patterns("outputs")
    return shutil.copytree(EXAMPLES / name, tmp_path / name, ignore=ignore)


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def optimize_and_report(name, tmp_path, *overrides, shown=()):
    """Runs the commands of the example's README on a copy, and gives the recommendation."""
    copy = copy_of(name, tmp_path)

    def mfbo(*arguments):
        command = [sys.executable, "-m", "mfbo_cli", *arguments]
        finished = subprocess.run(command, cwd=copy, capture_output=True, text=True)
        assert finished.returncode == 0, finished.stdout + finished.stderr
        return copy / finished.stdout.splitlines()[-1]

    run = mfbo("optimize", "study.yaml", "workers=1", *overrides)
    recommendation = json.loads((run / "recommendation.json").read_text())
    page = (mfbo("report") / "report.html").read_text(encoding="utf-8")
    assert [word for word in (*recommendation["design"], *shown) if word not in page] == []
    assert recommendation["level"] == "fine"
    return recommendation


def distance_by_runge_kutta(angle, mass):
    def motion(_, state):
        u, v = state[2:]
        drag = 0.5 * 1.2 * 0.47 * math.pi * 0.035**2 * math.hypot(u, v) / mass
        return [u, v, -drag * u, -drag * v - 9.81]

    def landing(_, state):
        return state[1]

    landing.terminal, landing.direction = True, -1
    speed, theta = math.sqrt(2 * 60 / mass), math.radians(angle)
    start = [0, 0, speed * math.cos(theta), speed * math.sin(theta)]
    return solve_ivp(motion, (0, 60), start, events=landing, rtol=1e-8).y[0, -1]


def beam_theory(root, tip, thickness):
    """Sag and sway of a tapered cantilever by Castigliano's theorem, with shear in the sag."""
    young, shear, length = 210_000, 210_000 / 2.6, 300

    def height(s):
        return tip + (root - tip) * s / length

    def sag(s):
        area = thickness * height(s)
        return 2000 * (12 * s**2 / (young * area * height(s) ** 2) + 1.2 / (shear * area))

    def sway(s):
        return 100 * 12 * s**2 / (young * height(s) * thickness**3)

    return quad(sag, 0, length)[0], quad(sway, 0, length)[0]


def small_signal_theory(transistor, r1, r2, rc, re, **_):
    """The amplifier's power in mW and gain in dB, by the hybrid-pi model without Early's effect."""
    cards = {"2N3904": (7e-15, 200), "2N2222": (15e-15, 150), "BC547C": (20e-15, 520)}
    (saturation, beta), thermal = cards[transistor], 0.02585
    divider, bias = 1e3 * r1 * r2 / (r1 + r2), 12 * r2 / (r1 + r2)
    current = brentq(
        lambda i: bias - thermal * math.log(i / saturation) - i * (re + (divider + re) / beta),
        1e-9,
        1,
    )
    emitter = re + thermal / current
    entry = 1 / (1 / divider + 1 / (beta * emitter))
    gain = entry / (entry + 600) / (1e-3 / rc + 1e-4) / emitter
    return 12e3 * (current + 12e-3 / (r1 + r2)), 20 * math.log10(gain)


def ideal_recovery(exit_height):
    """Bernoulli's bound, and Borda and Carnot's value for a sudden step in place of the walls."""
    ratio = 25 / exit_height
    return 1 - ratio**2, 2 * ratio * (1 - ratio)


def yagi_by_induced_emf(megahertz, reflector, driven, director, behind, ahead):
    """Forward gain in dBi, with a sinusoidal current on each element (Carter's impedances)."""
    k = 2 * math.pi * megahertz / 299_792.458
    halves, places = np.array([reflector, driven, director]), np.array([-behind, 0, ahead])

    def impedance(i, j):
        z, h = np.linspace(-halves[j], halves[j], 4001), halves[i]
        distances = np.hypot(abs(places[i] - places[j]) or 5, [z - h, z + h, z])
        field = [1, 1, -2 * math.cos(k * h)] @ (np.exp(-1j * k * distances) / distances)
        return 30j * np.trapezoid(field * np.sin(k * (halves[j] - abs(z))), z)

    matrix = np.array([[impedance(i, j) for j in range(3)] for i in range(3)])
    currents = np.linalg.solve(matrix, [0, 1, 0])
    forward = (currents * (1 - np.cos(k * halves)) * np.exp(1j * k * places)).sum()
    return 10 * math.log10(120 * abs(forward) ** 2 / currents[1].real)


@pytest.mark.slow
def test_the_python_example_finds_the_longest_throw(tmp_path):
    found = optimize_and_report(
        "python_function",
        tmp_path,
        "budget.initial=3",
        "budget.optimize=3",
        "budget.iterations=4",
    )
    best = minimize(
        lambda z: -distance_by_runge_kutta(z[0], math.exp(z[1])),
        [40, -3],
        method="Nelder-Mead",
        tol=1e-2,
    )
    assert found["value"] == pytest.approx(distance_by_runge_kutta(**found["design"]), rel=2e-3)
    assert found["value"] == pytest.approx(-best.fun, rel=0.02)


@pytest.mark.skipif(not shutil.which("ccx"), reason="CalculiX (ccx) is not installed")
def test_the_design_that_the_bracket_tutorial_ends_on_agrees_with_beam_theory(mfbo, tmp_path):
    study, design = copy_of("calculix_bracket", tmp_path) / "study.yaml", (91.9, 10, 8)
    given = "design={{root:{},tip:{},thickness:{}}}".format(*design)
    (row,) = mfbo("simulate", study, given, "levels=fine").rows()
    assert float(row["volume"]) == pytest.approx(150 * (91.9 + 10) * 8, rel=1e-5)
    assert (float(row["sag"]), float(row["sway"])) == pytest.approx(beam_theory(*design), rel=0.02)

    def lightest(thickness):
        return minimize(
            lambda d: 150e-5 * (d[0] + d[1]) * thickness,
            [70, 25],
            bounds=[(40, 100), (10, 40)],
            constraints={
                "type": "ineq",
                "fun": lambda d: [0.7, 1.5] - np.array(beam_theory(*d, thickness)),
            },
        )

    least = min(found.fun for found in map(lightest, (6, 8, 10, 12, 15)) if found.success)
    assert float(row["volume"]) == pytest.approx(1e5 * least, rel=0.03)


@pytest.mark.slow
@needs_ngspice
@pytest.mark.parametrize("transistor", ["2N3904", "BC547C"])
def test_the_amplifier_agrees_with_small_signal_theory(mfbo, tmp_path, transistor):
    study = copy_of("ngspice_amplifier", tmp_path) / "study.yaml"
    design = f"design={{transistor:{transistor},r1:330,r2:33,rc:4.7,re:270}}"
    (row,) = mfbo("simulate", study, design, "levels=[rough]").rows()
    assert (row["transistor"], row["r1"], row["rc"]) == (transistor, "330", "4.7")
    power, gain = small_signal_theory(transistor, 330, 33, 4.7, 270)
    assert float(row["power"]) == pytest.approx(power, rel=0.05)
    assert float(row["gain"]) == pytest.approx(gain, abs=0.2)


@needs_ngspice
def test_an_analysis_that_ngspice_gives_up_is_a_failure(mfbo, tmp_path):
    copy = copy_of("ngspice_amplifier", tmp_path)
    edit(
        copy / "amplifier.cir",
        ".control",
        "Bjam jam 0 v = time > 1.5m ? v(jam) + v(jam)^2 + 1 : 0\n.control",
    )
    finished = mfbo("check", copy / "study.yaml", status=1)
    assert re.search("fail_if matched in .*Timestep too small", finished.out + finished.err)


@needs_nec2c
def test_the_yagis_curves_agree_with_theory_and_with_its_own_listing(mfbo, tmp_path):
    study = copy_of("nec2c_yagi", tmp_path) / "study.yaml"
    run = mfbo("simulate", study, "design={}", "levels=[fine]")
    (row,), band = run.rows(), run.rows("curves/0-fine.csv")
    assert [float(point["frequency"]) for point in band] == list(np.linspace(144, 148, 17))
    theory = min(yagi_by_induced_emf(f, 515, 480, 425, 520, 310) for f in (144, 146, 148))
    assert float(row["least_gain"]) == pytest.approx(theory, abs=0.4)
    # The admittance is another column than those that the study reads.
    listing = (run.folder / "evaluations/0-fine/yagi.out").read_text()
    lines = [part.split() for part in listing.split("(WATTS)")[1:]]
    loads = np.array([50 * complex(float(words[8]), float(words[9])) for words in lines])
    reflection = abs((1 - loads) / (1 + loads)).max()
    assert float(row["worst_vswr"]) == pytest.approx((1 + reflection) / (1 - reflection), rel=1e-3)


@pytest.mark.slow
@needs_nec2c
def test_the_yagi_example_reaches_a_report_and_beats_its_baseline(tmp_path):
    shown = ("dBi", "frequency", "Curves of the designs")
    found = optimize_and_report("nec2c_yagi", tmp_path, "budget.total=8", shown=shown)
    assert found["outputs"]["worst_vswr"] <= 1.5
    assert found["value"] > found["baseline"]["value"]
    assert found["value"] == pytest.approx(yagi_by_induced_emf(144, **found["design"]), abs=0.5)


@needs_openfoam
def test_the_diffuser_recovers_more_than_a_step_and_less_than_bernoulli_allows(mfbo, tmp_path):
    study = copy_of("openfoam_diffuser", tmp_path) / "study.yaml"
    (row,) = mfbo("simulate", study, "design={knee:200}", "levels=[coarse]").rows()
    ideal, sudden = ideal_recovery(25 + 400 * math.tan(math.radians(3.5)))
    assert sudden < 0.85 * ideal < float(row["recovery"]) < ideal


@pytest.mark.slow
@needs_openfoam
@pytest.mark.parametrize(
    ("file", "old", "new", "reason"),
    [
        ("case/constant/transportProperties", "nu ", "mu ", "FOAM FATAL IO ERROR.*'nu' not found"),
        ("study.yaml", "iterations >= 1000", "iterations >= 10", "fail_if: iterations >= 10"),
        ("study.yaml", "templates:", "files:", r"0/U, line \d+ holds \{speed\}"),
    ],
)
def test_a_fault_in_the_diffusers_case_is_named(mfbo, tmp_path, file, old, new, reason):
    copy = copy_of("openfoam_diffuser", tmp_path)
    edit(copy / file, old, new)
    finished = mfbo("check", copy / "study.yaml", status=2 if new == "files:" else 1)
    assert re.search(reason, finished.out + finished.err)


@pytest.mark.slow
@needs_ngspice
def test_the_ngspice_example_reaches_a_report_with_stock_parts(tmp_path):
    shown = ("kΩ", "mW", "dB", "2N2222")
    found = optimize_and_report("ngspice_amplifier", tmp_path, "budget.total=12", shown=shown)
    e12 = (10, 12, 15, 18, 22, 27, 33, 39, 47, 56, 68, 82)
    for name in ("r1", "r2", "rc", "re"):
        assert round(float(f"{found['design'][name]:e}"[:5]) * 10, 1) in e12
    power, gain = small_signal_theory(**found["design"])
    assert found["value"] == pytest.approx(power, rel=0.06)
    assert gain > 19.8
    assert found["value"] < 0.7 * found["baseline"]["value"]


@pytest.mark.slow
@needs_openfoam
def test_the_openfoam_example_reaches_a_report_and_beats_straight_walls(tmp_path):
    shown = ("recovery", "deg", "m/s")
    found = optimize_and_report("openfoam_diffuser", tmp_path, "budget.total=8", shown=shown)
    ideal, _ = ideal_recovery(found["design"]["exit_height"])
    assert found["design"]["exit_height"] <= 100
    assert found["baseline"]["value"] < found["value"] < ideal


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys", ["alloy|width|ribs|taper|derived", "constraints|baseline|derived|fail_if"]
)
def test_the_starters_comments_are_valid_config(mfbo, keys):
    study = mfbo("init").folder / "study.yaml"
    text = re.sub(rf"(?m)^( *)# (?=(?:{keys}):)", r"\1", study.read_text())
    study.write_text(text)
    assert "stiffness" in mfbo("check", study).out

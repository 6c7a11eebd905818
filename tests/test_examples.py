import json
import math
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import quad, solve_ivp
from scipy.optimize import minimize

EXAMPLES = Path(__file__).parent.parent / "examples"


def optimize_and_report(name, tmp_path, *overrides):
    """Runs the commands of the example's README on a copy, and gives the recommendation."""
    copy = shutil.copytree(
        EXAMPLES / name, tmp_path / name, ignore=shutil.ignore_patterns("outputs")
    )

    def mfbo(*arguments):
        command = [sys.executable, "-m", "mfbo_cli", *arguments]
        finished = subprocess.run(command, cwd=copy, capture_output=True, text=True)
        assert finished.returncode == 0, finished.stdout + finished.stderr
        return copy / finished.stdout.splitlines()[-1]

    run = mfbo("optimize", "study.yaml", "workers=1", *overrides)
    recommendation = json.loads((run / "recommendation.json").read_text())
    page = (mfbo("report") / "report.html").read_text()
    assert all(variable in page for variable in recommendation["design"])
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
def test_the_calculix_example_agrees_with_beam_theory(tmp_path):
    found = optimize_and_report(
        "calculix_bracket", tmp_path, "budget.initial=5", "budget.optimize=5"
    )
    root, tip, thickness = (found["design"][name] for name in ("root", "tip", "thickness"))
    assert found["value"] == pytest.approx(150 * (root + tip) * thickness, rel=1e-5)
    sag, sway = beam_theory(root, tip, thickness)
    assert found["outputs"]["sag"] == pytest.approx(sag, rel=0.02)
    assert found["outputs"]["sway"] == pytest.approx(sway, rel=0.02)
    assert found["outputs"]["sag"] <= 0.7 and found["outputs"]["sway"] <= 1.5
    lightest = minimize(
        lambda d: 150e-5 * (d[0] + d[1]) * d[2],
        [70, 25, 10],
        bounds=[(40, 100), (10, 40), (5, 15)],
        constraints={"type": "ineq", "fun": lambda d: [0.7, 1.5] - np.array(beam_theory(*d))},
    )
    assert found["value"] == pytest.approx(1e5 * lightest.fun, rel=0.1)

"""Two-level problems with the rough edges of real ones. All are minimised.

Each function takes a design vector and "low" or "high". Rosenbrock and Rastrigin follow the AVT-331
suite (Mainini et al., arXiv 2204.07867), and the wing weight follows Forrester et al. (2008).
"""

import math
import zlib
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np


class Minimisation(NamedTuple):
    """`cheap_cost` is the cost of "low", where "high" costs 1."""

    function: Callable[[np.ndarray, str], float]
    bounds: Sequence[tuple[float, float]]
    cheap_cost: float
    optimum: float


def rosenbrock(x: np.ndarray, level: str) -> float:
    y = np.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2)
    return y if level == "high" else (y - 4 - 0.5 * x.sum()) / (10 + 0.25 * x.sum())


def rastrigin(x: np.ndarray, level: str) -> float:
    """The cheap level's optimum is near the target's, but not on it."""
    z = x - 0.1
    c, s = math.cos(0.2), math.sin(0.2)
    z[-2:] = c * z[-2] - s * z[-1], s * z[-2] + c * z[-1]
    t = 0.0 if level == "high" else 0.5
    error = t * np.cos(10 * np.pi * t * z + 0.5 * np.pi * t + np.pi) ** 2
    return np.sum(z**2 + 1 - np.cos(10 * np.pi * z) + error)


def goldstein_price(x: np.ndarray, level: str) -> float:
    """It spans 3 to 1e6. The cheap level, our own, has slightly distorted inputs."""
    a, b = x if level == "high" else 0.95 * x + 0.05
    first = 1 + (a + b + 1) ** 2 * (19 - 14 * a + 3 * a * a - 14 * b + 6 * a * b + 3 * b * b)
    second = 18 - 32 * a + 12 * a * a + 48 * b - 36 * a * b + 27 * b * b
    return first * (30 + (2 * a - 3 * b) ** 2 * second)


def wing_weight(x: np.ndarray, level: str) -> float:
    area, fuel, aspect, sweep, q, taper, thick, load, gross, paint = x
    c = math.cos(math.radians(sweep))
    y = 0.036 * area**0.758 * fuel**0.0035 * (aspect / c**2) ** 0.6 * q**0.006 * taper**0.04
    y *= (100 * thick / c) ** -0.3 * (load * gross) ** 0.49
    return y + paint * (area if level == "high" else 1)


def wing_outliers(x: np.ndarray, level: str) -> float:
    """One run in twenty diverges unnoticed, and gives ten times the weight."""
    diverged = zlib.crc32(np.round(x, 9).tobytes() + level.encode()) % 20 == 0
    return wing_weight(x, level) * (10 if diverged else 1)


def airfoil(x: np.ndarray, level: str) -> float:
    """Minus lift over drag, by NeuralFoil's smallest or largest network. The cost is nominal."""
    import neuralfoil

    shape = {
        "upper_weights": x[:8],
        "lower_weights": x[8:],
        "leading_edge_weight": 0.0,
        "TE_thickness": 0.0,
    }
    size = "xxxlarge" if level == "high" else "xxsmall"
    aero = neuralfoil.get_aero_from_kulfan_parameters(shape, alpha=4.0, Re=1e6, model_size=size)
    return float(-aero["CL"][0] / aero["CD"][0])


WING = [
    (150, 200),
    (220, 300),
    (6, 10),
    (-10, 10),
    (16, 45),
    (0.5, 1),
    (0.08, 0.18),
    (2.5, 6),
    (1700, 2500),
    (0.025, 0.08),
]

ROUGH = {
    "rosenbrock": Minimisation(rosenbrock, [(-2, 2)] * 5, 0.1, 0.0),
    "rastrigin": Minimisation(rastrigin, [(-0.1, 0.2)] * 5, 1 / 16, 0.0),
    "goldstein_price": Minimisation(goldstein_price, [(-2, 2)] * 2, 0.1, 3.0),
    "wing_weight": Minimisation(wing_weight, WING, 0.1, 123.253672),
    "wing_outliers": Minimisation(wing_outliers, WING, 0.1, 123.253672),
    # This optimum is the best known.
    "airfoil": Minimisation(airfoil, [(0.1, 0.4)] * 8 + [(-0.25, 0.05)] * 8, 0.1, -214.9),
}

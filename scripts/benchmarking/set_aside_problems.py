"""Problems that are kept from all tuning, to be run once on a finished optimiser.

All are minimised. The target levels are textbook functions; the cheap levels are our own.
"""

import math
import random
import zlib

import numpy as np

from benchmarking.rough_problems import Minimisation


def beale(x: np.ndarray, level: str) -> float:
    """It spans five orders of magnitude. The cheap level has other constants."""
    a, b = x
    constants = (1.5, 2.25, 2.625) if level == "high" else (1.4, 2.3, 2.5)
    return sum((c - a + a * b**power) ** 2 for power, c in enumerate(constants, 1))


def levy(x: np.ndarray, level: str) -> float:
    """Ripples on a bowl. The cheap level damps the ripples and is tilted."""
    w = 1 + (x - 1) / 4
    ripple, tilt = (10, 0.0) if level == "high" else (6, 0.15)
    middle = np.sum((w[:-1] - 1) ** 2 * (1 + ripple * np.sin(np.pi * w[:-1] + 1) ** 2))
    last = (w[-1] - 1) ** 2 * (1 + math.sin(2 * math.pi * w[-1]) ** 2)
    return math.sin(math.pi * w[0]) ** 2 + middle + last + tilt * x.sum()


def styblinski_tang(x: np.ndarray, level: str) -> float:
    """Sixteen wells. The cheap level is scaled, and carries the scatter of remeshing."""
    y = np.sum(x**4 - 16 * x**2 + 5 * x) / 2
    return y if level == "high" else random.Random(x.tobytes()).gauss(0.8 * y + x @ x, 3)


def piston(x: np.ndarray, level: str) -> float:
    """The time of a piston's cycle. The cheap level leaves out the piston's weight."""
    mass, area, volume, spring, pressure, ambient, filling = x
    force = pressure * area + 19.62 * mass * (level == "high") - spring * volume / area
    gas = pressure * volume * ambient / filling
    swept = area / (2 * spring) * (math.sqrt(force**2 + 4 * spring * gas) - force)
    return 2 * math.pi * math.sqrt(mass / (spring + area**2 * gas / swept**2))


def circuit(x: np.ndarray, level: str) -> float:
    """The mid-point voltage of a push-pull circuit. One run in 25 gives five times too much.

    The cheap level takes the transistors' gain to be infinite.
    """
    rb1, rb2, rf, rc1, rc2, gain = x
    base, load = 12 * rb2 / (rb1 + rb2) + 0.74, gain * (rc2 + 9)
    share = load / (load + rf) if level == "high" else 1.0
    voltage = base * share + 11.35 * (1 - share) + 0.74 * rf * share / rc1
    return voltage * (5 if zlib.crc32(x.round(9).tobytes() + level.encode()) % 25 == 0 else 1)


def absorber(x: np.ndarray, level: str) -> float:
    """The peak response of a mass with a tuned damper of 5% of it: a ridge with a kink.

    The cheap level looks at a tenth of the frequencies.
    """
    tuning, damping = x
    g = np.linspace(0.5, 1.5, 401 if level == "high" else 41)
    damper = tuning**2 - g**2 + 2j * damping * g
    response = damper / ((1 - g**2) * damper - 0.05 * g**2 * (damper + g**2))
    return np.abs(response).max()


_PISTON = [(30, 60), (0.005, 0.02), (0.002, 0.01), (1e3, 5e3), (9e4, 11e4), (290, 296), (340, 360)]
_CIRCUIT = [(50, 150), (25, 70), (0.5, 3), (1.2, 2.5), (0.25, 1.2), (50, 300)]
SET_ASIDE = {
    "beale": Minimisation(beale, [(-4.5, 4.5)] * 2, 0.1, 0.0),
    "levy": Minimisation(levy, [(-10, 10)] * 4, 0.05, 0.0),
    "styblinski_tang": Minimisation(styblinski_tang, [(-5, 5)] * 4, 0.1, -156.664663),
    "piston": Minimisation(piston, _PISTON, 0.2, 0.164229026),
    "circuit": Minimisation(circuit, _CIRCUIT, 0.1, 2.603714866),
    "absorber": Minimisation(absorber, [(0.6, 1.4), (0.01, 0.4)], 0.1, 6.407549728),
}

"""Standard test functions, each with the cheap version that multi-fidelity studies pair it with."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from math import cos, exp, log, pi, sin, sqrt

Formula = Callable[..., float]


@dataclass(frozen=True)
class Function:
    """`exact` and `cheap` hold a formula for each output, taking the variables in order."""

    bounds: dict[str, tuple[float, float]]
    exact: dict[str, Formula]
    cheap: dict[str, Formula] | None = None


def ishigami(x1: float, x2: float, x3: float) -> float:
    return sin(x1) + 7 * sin(x2) ** 2 + 0.1 * x3**4 * sin(x1)


def forrester(x: float) -> float:
    return (6 * x - 2) ** 2 * sin(12 * x - 4)


def cheap_forrester(x: float) -> float:
    return 0.5 * forrester(x) + 10 * (x - 0.5) - 5


def branin(x1: float, x2: float, error: float = 0.0) -> float:
    """The cheap version, `error` = 1, shifts three of the constants."""
    b = 5.1 / (4 * pi**2) - 0.01 * error
    c = 5 / pi - 0.1 * error
    t = 1 / (8 * pi) + 0.05 * error
    return (x2 - b * x1**2 + c * x1 - 6) ** 2 + 10 * (1 - t) * cos(x1) + 10


def unit_branin(x1: float, x2: float, error: float = 0.0) -> float:
    return branin(15 * x1 - 5, 15 * x2, error)


def currin(x1: float, x2: float) -> float:
    damping = 1 - exp(-1 / (2 * x2)) if x2 > 0 else 1.0
    numerator = 2300 * x1**3 + 1900 * x1**2 + 2092 * x1 + 60
    return damping * numerator / (100 * x1**3 + 500 * x1**2 + 4 * x1 + 20)


def cheap_currin(x1: float, x2: float) -> float:
    steps = (-0.05, 0.05)
    return sum(currin(x1 + a, max(0.0, x2 + b)) for a in steps for b in steps) / 4


def park(x1: float, x2: float, x3: float, x4: float) -> float:
    """The first term is x1/2 · (√(1 + (x2 + x3²) x4 / x1²) − 1), rearranged to hold at x1 = 0."""
    return (sqrt(x1**2 + (x2 + x3**2) * x4) - x1) / 2 + (x1 + 3 * x4) * exp(1 + sin(x3))


def cheap_park(x1: float, x2: float, x3: float, x4: float) -> float:
    return (1 + sin(x1) / 10) * park(x1, x2, x3, x4) - 2 * x1 + x2**2 + x3**2 + 0.5


def borehole(*x: float, factor: float = 2 * pi, offset: float = 1.0) -> float:
    """The flow of water through a borehole between two aquifers, in m³ a year."""
    rw, r, tu, hu, tl, hl, length, kw = x
    log_ratio = log(r / rw)
    resistance = offset + 2 * length * tu / (log_ratio * rw**2 * kw) + tu / tl
    return factor * tu * (hu - hl) / (log_ratio * resistance)


# For each dimension, the four wells' steepness along each axis and their centres times 10,000.
_HARTMANN_WELLS: dict[int, Sequence[tuple[Sequence[float], Sequence[float]]]] = {
    3: (
        ((3, 10, 30), (3689, 1170, 2673)),
        ((0.1, 10, 35), (4699, 4387, 7470)),
        ((3, 10, 30), (1091, 8732, 5547)),
        ((0.1, 10, 35), (381, 5743, 8828)),
    ),
    6: (
        ((10, 3, 17, 3.5, 1.7, 8), (1312, 1696, 5569, 124, 8283, 5886)),
        ((0.05, 10, 17, 0.1, 8, 14), (2329, 4135, 8307, 3736, 1004, 9991)),
        ((3, 3.5, 1.7, 10, 17, 8), (2348, 1451, 3522, 2883, 3047, 6650)),
        ((17, 8, 0.05, 10, 0.1, 14), (4047, 8828, 8732, 5743, 1091, 381)),
    ),
}


def hartmann(*x: float, depths: Sequence[float] = (1.0, 1.2, 3.0, 3.2)) -> float:
    """Four Gaussian wells in three or six dimensions. The cheap versions alter their depths."""
    return -sum(
        depth * exp(-sum(a * (u - p / 1e4) ** 2 for a, u, p in zip(steep, x, centre, strict=True)))
        for depth, (steep, centre) in zip(depths, _HARTMANN_WELLS[len(x)], strict=True)
    )


def gramacy_sum(x1: float, x2: float, error: float = 0.0) -> float:
    return x1 + x2 + 0.2 * error * x1 * (1 - x2)


def gramacy_wave(x1: float, x2: float, error: float = 0.0) -> float:
    """Feasible at 0 and below. The cheap version has a weaker wave, out of phase."""
    wave = (0.5 - 0.1 * error) * sin(2 * pi * (x1**2 - 2 * x2) + 0.2 * error)
    return 1.5 - x1 - 2 * x2 - wave


def gramacy_disc(x1: float, x2: float, error: float = 0.0) -> float:
    return x1**2 + x2**2 - 1.5 + 0.1 * error


def _unit_cube(dimension: int) -> dict[str, tuple[float, float]]:
    return {f"x{axis + 1}": (0.0, 1.0) for axis in range(dimension)}


_BOREHOLE_BOUNDS = {
    "rw": (0.05, 0.15),
    "r": (100.0, 50_000.0),
    "Tu": (63_070.0, 115_600.0),
    "Hu": (990.0, 1110.0),
    "Tl": (63.1, 116.0),
    "Hl": (700.0, 820.0),
    "L": (1120.0, 1680.0),
    "Kw": (9855.0, 12_045.0),
}
_GRAMACY: dict[str, Formula] = {"y": gramacy_sum, "wave": gramacy_wave, "disc": gramacy_disc}

FUNCTIONS = {
    "ishigami": Function(dict.fromkeys(_unit_cube(3), (-pi, pi)), {"y": ishigami}),
    "forrester": Function(_unit_cube(1), {"y": forrester}, {"y": cheap_forrester}),
    "branin": Function(
        {"x1": (-5.0, 10.0), "x2": (0.0, 15.0)}, {"y": branin}, {"y": partial(branin, error=1)}
    ),
    "currin": Function(_unit_cube(2), {"y": currin}, {"y": cheap_currin}),
    "park": Function(_unit_cube(4), {"y": park}, {"y": cheap_park}),
    "borehole": Function(
        _BOREHOLE_BOUNDS, {"y": borehole}, {"y": partial(borehole, factor=5, offset=1.5)}
    ),
    "hartmann3": Function(
        _unit_cube(3), {"y": hartmann}, {"y": partial(hartmann, depths=(1.02, 1.18, 2.8, 3.4))}
    ),
    "hartmann6": Function(
        _unit_cube(6), {"y": hartmann}, {"y": partial(hartmann, depths=(1.03, 1.17, 2.7, 3.5))}
    ),
    "branin_currin": Function(
        _unit_cube(2),
        {"branin": unit_branin, "currin": currin},
        {"branin": partial(unit_branin, error=1), "currin": cheap_currin},
    ),
    "gramacy": Function(
        _unit_cube(2),
        _GRAMACY,
        {name: partial(formula, error=1) for name, formula in _GRAMACY.items()},
    ),
}

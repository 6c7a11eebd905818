"""Problems of reliability, and their answers by brute force, which shares no code with mfbo's.

Those for tuning set the constants of `mfbo_cli/uncertainty`. The reported ones had no say, but for
Ishigami's function and the shaft, which showed faults in the intervals and the fallback, and Youn
and Choi's problem, which showed too weak a penalty.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from scipy import stats
from scipy.optimize import minimize

Variables = dict[str, dict[str, Any]]


def normal(mean: float = 0.0, std: float = 1.0) -> dict[str, Any]:
    return {"distribution": "normal", "mean": mean, "std": std}


def lognormal(mean: float, std: float) -> dict[str, Any]:
    return {"distribution": "lognormal", "mean": mean, "std": std}


def uniform(low: float, high: float) -> dict[str, Any]:
    return {"distribution": "uniform", "low": low, "high": high}


def made(low: float, high: float, std: float) -> dict[str, Any]:
    return {"low": low, "high": high, "scatter": {"std": std}}


def values_of(variables: Variables, design: dict[str, float], z: Any) -> dict[str, Any]:
    """The parts at standard normal numbers, which have a row for each variable."""
    values = {}
    for (name, v), row in zip(variables.items(), z, strict=True):
        if v.get("distribution") == "normal":
            values[name] = v["mean"] + v["std"] * row
        elif v.get("distribution") == "lognormal":
            spread = np.sqrt(np.log1p((v["std"] / v["mean"]) ** 2))
            values[name] = v["mean"] * np.exp(spread * row - spread**2 / 2)
        elif v.get("distribution") == "uniform":
            values[name] = v["low"] + (v["high"] - v["low"]) * stats.norm.cdf(row)
        else:
            values[name] = design[name] + v.get("scatter", {"std": 0})["std"] * row
    return values


@cache
def draws(dimension: int, power: int) -> Any:
    unit = stats.qmc.Sobol(dimension, seed=1).random_base2(power)
    return stats.norm.ppf(unit.clip(1e-12, 1 - 1e-12)).T.copy()


@dataclass(frozen=True)
class LimitState:
    """A part fails where `function` is below 0."""

    variables: Variables
    function: Callable[..., Any]

    def at(self, z: Any) -> Any:
        return self.function(**values_of(self.variables, {}, z))

    def probability(self) -> float:
        return float(np.mean(self.at(draws(len(self.variables), 21)) < 0))

    def cheap(self, kind: str) -> Callable[..., Any]:
        """`informative` is biased and bent a little. `misleading` fails in the opposite places."""
        z = draws(len(self.variables), 12)
        spread, usual = self.at(z).std(), values_of(self.variables, {}, z)

        def function(**x: float) -> Any:
            away = [(x[name] - usual[name].mean()) / usual[name].std() for name in x]
            ripple = spread * np.sin(0.6 * away[0] + 0.4 * away[-1] + 1)
            if kind == "informative":
                return 0.9 * self.function(**x) + 0.2 * spread + 0.15 * ripple
            mirrored = [
                2 * usual[name].mean() - x[name] if k % 2 == 0 else x[name]
                for k, name in enumerate(x)
            ]
            held = {
                n: np.clip(v, usual[n].min(), usual[n].max())
                for n, v in zip(x, mirrored, strict=True)
            }
            return 0.6 * self.function(**held) + spread + ripple

        return function


def _standard(count: int) -> Variables:
    return {name: normal() for name in "abcdefghij"[:count]}


def _four_branches(a: Any, b: Any) -> Any:
    bowl, across = 3 + 0.1 * (a - b) ** 2, (a + b) / np.sqrt(2)
    return np.minimum(bowl - np.abs(across), 7 / np.sqrt(2) - np.abs(a - b))


def _oscillator(m: Any, c1: Any, c2: Any, r: Any, t: Any, force: Any) -> Any:
    return 3 * r - np.abs(2 * force / (c1 + c2) * np.sin(np.sqrt((c1 + c2) / m) * t / 2))


def _borehole(rw: Any, r: Any, tu: Any, hu: Any, tl: Any, hl: Any, length: Any, kw: Any) -> Any:
    ratio = np.log(r / rw)
    return (
        2 * np.pi * tu * (hu - hl) / ratio / (1 + 2 * length * tu / (ratio * rw**2 * kw) + tu / tl)
    )


TUNING_STATES = {
    "four branches": LimitState(_standard(2), _four_branches),
    "cubic": LimitState({"a": normal(10, 5), "b": normal(9.9, 5)}, lambda a, b: a**3 + b**3 - 18),
    "wavy": LimitState(
        {"a": normal(1.5), "b": normal(2.5)},
        lambda a, b: 2 + np.sin(2.5 * a) - (a**2 + 4) * (b - 1) / 20,
    ),
    "borehole": LimitState(
        {
            "rw": normal(0.1, 0.0162),
            "r": lognormal(3700, 1500),
            "tu": uniform(63070, 115600),
            "hu": uniform(990, 1110),
            "tl": uniform(63.1, 116),
            "hl": uniform(700, 820),
            "length": uniform(1120, 1680),
            "kw": uniform(9855, 12045),
        },
        lambda **x: 160 - _borehole(**x),
    ),
    "saddle": LimitState(_standard(4), lambda a, b, c, d: 3.5 - a * b - 0.5 * c + 0.2 * d**2),
    "hidden branch": LimitState(
        _standard(3), lambda a, b, c: np.minimum(3.2 - a, 4 * (3.1 + (b + c) / np.sqrt(2)))
    ),
    "ten loads": LimitState(
        {name: lognormal(1, 0.3) for name in "abcdefghij"},
        lambda **x: 16.5 - sum(v ** (1 + k / 5) for k, v in enumerate(x.values())),
    ),
    "bumps": LimitState(
        _standard(2),
        lambda a, b: 20 - a**2 - b**2 + 5 * np.cos(2 * np.pi * a) + 5 * np.cos(2 * np.pi * b) - 10,
    ),
    "resonance": LimitState(
        {
            "k": normal(1, 0.05),
            "m": normal(1, 0.04),
            "c": lognormal(0.05, 0.01),
            "w": normal(0.82, 0.03),
        },
        lambda k, m, c, w: 7 - 1 / np.hypot(k - m * w**2, c * w),
    ),
    "two cones": LimitState(
        _standard(5),
        lambda a, b, c, d, e: 3.1 - np.abs(a + b - c) / np.sqrt(3) + 0.3 * np.sin(d) - 0.05 * e**2,
    ),
}
REPORTED_STATES = {
    "two regions": LimitState(_standard(2), lambda a, b: 5 - b - 0.5 * (a - 0.1) ** 2),
    "oscillator": LimitState(
        {
            "m": normal(1, 0.05),
            "c1": normal(1, 0.1),
            "c2": normal(0.1, 0.01),
            "r": normal(0.5, 0.05),
            "t": normal(1, 0.2),
            "force": normal(1, 0.2),
        },
        _oscillator,
    ),
    "shaft": LimitState(
        {
            "strength": lognormal(390, 35),
            "diameter": normal(30, 0.6),
            "bending": lognormal(5e5, 7e4),
            "torque": normal(5e5, 8e4),
        },
        lambda strength, diameter, bending, torque: (
            strength - 32 / np.pi / diameter**3 * np.sqrt(bending**2 + 0.75 * torque**2)
        ),
    ),
    "Branin": LimitState(
        {"a": uniform(-5, 10), "b": uniform(0, 15)},
        lambda a, b: (
            150 - (b - 5.1 * (a / 2 / np.pi) ** 2 + 5 * a / np.pi - 6) ** 2 - 9.602 * np.cos(a) - 10
        ),
    ),
    "Ishigami": LimitState(
        {name: uniform(-np.pi, np.pi) for name in "abc"},
        lambda a, b, c: 8 - np.sin(a) - 7 * np.sin(b) ** 2 - 0.1 * c**4 * np.sin(a),
    ),
}


@dataclass(frozen=True)
class ReliableDesign:
    """The least mean of `cost`, with each of the `limits` met by `reliability` of the parts."""

    variables: Variables
    function: Callable[..., dict[str, Any]]
    limits: dict[str, float]
    reliability: float

    def outputs(self, design: dict[str, float], power: int) -> dict[str, Any]:
        z = draws(len(self.variables), power)
        return self.function(**values_of(self.variables, design, z))

    def judged(self, design: dict[str, float]) -> tuple[float, list[float]]:
        """The mean cost, and each limit's probability of failure, over a million parts."""
        outputs = self.outputs(design, 20)
        shares = [float(np.mean(outputs[name] > limit)) for name, limit in self.limits.items()]
        return float(np.mean(outputs["cost"])), shares

    def best(self) -> dict[str, float]:
        """By local searches from six starts, on the quantiles of 65,536 parts."""
        chosen = {n: v for n, v in self.variables.items() if "distribution" not in v}
        low, high = np.array([(v["low"], v["high"]) for v in chosen.values()]).T

        def design(unit: Any) -> dict[str, float]:
            return dict(zip(chosen, low + np.array(unit) * (high - low), strict=True))

        middle = self.outputs(design([0.5] * len(low)), 16)

        @cache
        def scores(unit: tuple[float, ...]) -> Any:
            outputs = self.outputs(design(unit), 16)
            margins = [
                (limit - np.quantile(outputs[name], self.reliability)) / middle[name].std()
                for name, limit in self.limits.items()
            ]
            return np.array([outputs["cost"].mean() / abs(middle["cost"].mean()), *margins])

        found = [
            minimize(
                lambda x: scores(tuple(x))[0],
                start,
                method="SLSQP",
                bounds=[(0, 1)] * len(low),
                constraints={"type": "ineq", "fun": lambda x: scores(tuple(x))[1:]},
                options={"eps": 1e-4, "maxiter": 25, "ftol": 1e-5},
            ).x
            for start in stats.qmc.LatinHypercube(len(low), seed=0).random(6)
        ]
        reliable = [tuple(x) for x in found if scores(tuple(x))[1:].min() > -5e-3]
        return design(min(reliable, key=lambda x: scores(x)[0]))


def _youn_choi(a: Any, b: Any) -> dict[str, Any]:
    second = 1 - (a + b - 5) ** 2 / 30 - (a - b - 12) ** 2 / 120
    return {"cost": a + b, "g1": 1 - a**2 * b / 20, "g2": second, "g3": 1 - 80 / (a**2 + 8 * b + 5)}


def _cantilever(w: Any, t: Any, strength: Any, modulus: Any, side: Any, down: Any) -> Any:
    stress = 600 * down / (w * t**2) + 600 * side / (w**2 * t)
    tip = 4e6 / (modulus * w * t) * np.hypot(down / t**2, side / w**2)
    return {"cost": w * t, "overstress": stress - strength, "tip": tip}


def _column(b: Any, h: Any, force: Any, moment: Any, strength: Any) -> Any:
    usage = 4 * moment / (b * h**2 * strength) + (force / (b * h * strength)) ** 2
    return {"cost": b * h, "usage": usage}


def _two_bars(d: Any, span: Any, height: Any, load: Any, modulus: Any) -> Any:
    length, wall = np.hypot(span, height), 2.5
    stress = load * length / (2 * np.pi * wall * height * d)
    critical = np.pi**2 * modulus * (wall**2 + d**2) / (8 * length**2)
    return {
        "cost": 2e-6 * np.pi * d * wall * length,
        "stress": stress,
        "buckling": stress / critical,
    }


def _weld(h: Any, length: Any, t: Any, b: Any, load: Any) -> Any:
    radius = np.hypot(length, h + t) / 2
    inertia = 2 * np.sqrt(2) * h * length * (length**2 / 12 + (h + t) ** 2 / 4)
    direct, twist = load / (np.sqrt(2) * h * length), load * (14 + length / 2) * radius / inertia
    return {
        "cost": 1.10471 * h**2 * length + 0.04811 * t * b * (14 + length),
        "shear": np.sqrt(direct**2 + direct * twist * length / radius + twist**2),
        "stress": 84 * load / (b * t**2),
        "buckling": load / (102372 * (1 - 0.0282346 * t) * t * b**3),
    }


def _ridges(a: Any, b: Any) -> Any:
    wavy = a * np.sin(4 * a) + 1.1 * b * np.sin(2 * b)
    return {"cost": (a - 3.7) ** 2 + (b - 4) ** 2, "wavy": wavy, "sum": 3 - a - b}


def _gearbox(b: Any, m: Any, z: Any, l1: Any, l2: Any, d1: Any, d2: Any) -> Any:
    gears = 0.7854 * b * m**2 * (3.3333 * z**2 + 14.9334 * z - 43.0934)
    shafts = 7.477 * (d1**3 + d2**3) + 0.7854 * (l1 * d1**2 + l2 * d2**2)
    return {
        "cost": gears + shafts - 1.508 * b * (d1**2 + d2**2),
        "bending": 27 / (b * m**2 * z),
        "first": np.sqrt((745 * l1 / (m * z)) ** 2 + 16.9e6) / (110 * d1**3),
        "second": np.sqrt((745 * l2 / (m * z)) ** 2 + 157.5e6) / (85 * d2**3),
        "width": 5 * m / b,
        "room": (1.1 * d2 + 1.9) / l2,
    }


def _spring(d: Any, coil: Any, turns: Any) -> Any:
    shear = (4 * coil**2 - d * coil) / (12566 * (coil * d**3 - d**4)) + 1 / (5108 * d**2)
    return {
        "cost": (turns + 2) * coil * d**2,
        "travel": 1 - coil**3 * turns / (71785 * d**4),
        "shear": shear - 1,
    }


TUNING_DESIGNS = {
    "gearbox": ReliableDesign(
        {
            "b": made(2.6, 3.8, 0.01),
            "m": made(0.7, 0.8, 0.005),
            "z": made(17, 28, 0.01),
            "l1": made(7.3, 8.3, 0.01),
            "l2": made(7.3, 8.3, 0.01),
            "d1": made(2.9, 3.9, 0.01),
            "d2": made(5, 5.5, 0.01),
        },
        _gearbox,
        dict.fromkeys(("bending", "first", "second", "width", "room"), 1),
        0.99865,
    ),
    "spring": ReliableDesign(
        {"d": made(0.05, 0.12, 0.0005), "coil": made(0.25, 1.3, 0.005), "turns": made(2, 15, 0.1)},
        _spring,
        {"travel": 0, "shear": 0},
        0.99,
    ),
    "two bars": ReliableDesign(
        {
            "d": made(20, 80, 1),
            "span": made(700, 1200, 5),
            "height": made(200, 1000, 3),
            "load": normal(150e3, 20e3),
            "modulus": normal(210e3, 15e3),
        },
        _two_bars,
        {"stress": 400, "buckling": 1},
        0.999,
    ),
    "welded beam": ReliableDesign(
        {
            "h": made(0.15, 0.8, 0.01),
            "length": made(1.5, 9, 0.05),
            "t": made(4, 10, 0.05),
            "b": made(0.15, 0.8, 0.005),
            "load": lognormal(6000, 500),
        },
        _weld,
        {"shear": 13600, "stress": 30000, "buckling": 1},
        0.99,
    ),
    "ridges": ReliableDesign(
        {"a": made(0, 3.7, 0.1), "b": made(0, 4, 0.1)}, _ridges, {"wavy": 0, "sum": 0}, 0.977
    ),
}
REPORTED_DESIGNS = {
    "Youn and Choi": ReliableDesign(
        {"a": made(0, 10, 0.3), "b": made(0, 10, 0.3)},
        _youn_choi,
        {"g1": 0, "g2": 0, "g3": 0},
        0.99865,
    ),
    "cantilever": ReliableDesign(
        {
            "w": {"low": 1, "high": 4},
            "t": {"low": 1, "high": 4},
            "strength": normal(40e3, 2e3),
            "modulus": normal(29e6, 1.45e6),
            "side": normal(500, 100),
            "down": normal(1000, 100),
        },
        _cantilever,
        {"overstress": 0, "tip": 2.2535},
        0.99865,
    ),
    "short column": ReliableDesign(
        {
            "b": made(5, 15, 0.1),
            "h": made(15, 25, 0.2),
            "force": normal(500, 100),
            "moment": normal(2000, 400),
            "strength": lognormal(5, 0.5),
        },
        _column,
        {"usage": 1},
        0.99379,
    ),
}

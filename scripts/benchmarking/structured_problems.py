"""Objectives that are formulas of several outputs: worst cases, integrals and ratios.

Each takes a point of the unit cube, and whether to use its rougher model. All are to be minimised.
`gain_error` and `truss` come with the project's reference material, but for their cheap levels.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from mfbo_cli.design.space import Array

Outputs = Mapping[str, Any]


@dataclass(frozen=True)
class Structured:
    dimension: int
    simulate: Callable[[Array, bool], Outputs]
    formula: str
    optimum: float
    """By differential evolution, which `tests/benchmarks` repeats."""


def gain_error(u: Array, rough: bool) -> Outputs:
    """A filter's error in dB at eight frequencies. The cheap model has parts that are 10% off."""
    w = np.linspace(0.2, 1.6, 8)
    s = 1j * w * (0.9 if rough else 1)
    poles = (1 + s * (0.5 + 2 * u[1])) * (1 + s * (0.2 + u[2]) + s * s * (0.5 + u[3]))
    wanted = 0.3 * np.sin(3 * w) - 11 * np.log10(1 + w**6)
    return {"error": 20 * np.log10(abs((0.7 + 0.6 * u[0]) / poles)) - wanted}


def truss(u: Array, rough: bool) -> Outputs:
    """Three bars under three loads. The cheap model takes the middle bar for a fifth stiffer."""
    areas = 0.2 + 1.8 * u[:3]
    angles = np.radians([20 + 50 * u[3], 90, 160 - 50 * u[4]])
    lengths, axes = 1 / np.sin(angles), np.c_[np.cos(angles), np.sin(angles)]
    moduli = np.array([1, 1.2 if rough else 1, 1])
    loads = np.array([[1, 1], [-1.2, 0.4], [0, 2.0]]).T
    moves = np.linalg.solve((axes.T * (moduli * areas / lengths)) @ axes, loads)
    stress = axes @ moves * (moduli / lengths)[:, None]
    return {"stress": stress.ravel(), "mass": areas @ lengths}


def crush_tube(u: Array, rough: bool) -> Outputs:
    """An invented force curve, whose stroke and number of points change with the design."""
    wall, trigger, taper, foam = 1 + u[0], u[1], u[2] - 0.3, u[3]
    stroke = 0.8 - 0.08 * wall - 0.15 * foam**2
    x = stroke * np.linspace(0, 1, int((20 if rough else 70) * (1 + stroke)))
    plateau = wall**1.5 * (1 + taper * (x - 0.3)) * (1 - 0.4 * trigger * np.exp(-6 * x))
    peak = wall**2 * (1 - trigger) * np.exp(-np.square(x / 0.12 - 1))
    filling = foam * (0.6 + 2.5 * x**3) * (1.25 if rough else 1)
    force = (plateau + filling) * np.tanh(x / 0.06) + peak
    return {"travel": x, "force": force, "mass": wall + 0.5 * foam + 0.8}


def reactor(u: Array, rough: bool) -> Outputs:
    """A → B → C through four heated zones. The cheap model mixes each zone perfectly."""
    heat, time = 2.5 * u[:4] - 1, 0.1 + 0.7 * u[4]
    a, b = 1.0, 0.0
    for first, second in zip(np.exp(heat), 0.12 * np.exp(2.3 * heat) + 0.01, strict=True):
        if rough:
            a = a / (1 + first * time)
            b = (b + first * time * a) / (1 + second * time)
        else:
            kept, left = np.exp(-first * time), np.exp(-second * time)
            a, b = a * kept, b * left + a * first * (kept - left) / (second - first)
    return {"product": b, "waste": 1 - a - b, "cost": 1 + 0.3 * time + 0.02 * np.exp(heat).sum()}


def controller(u: Array, rough: bool) -> Outputs:
    """A PID loop's answer to a step. The cheap model lumps two of the plant's three lags."""
    gain, reset, rate, weight = 0.4 + 2.6 * u[0], 1.5 + 3.5 * u[1], 0.2 + 0.8 * u[2], u[3]
    plant = np.poly([-1, -1 / 1.2]) * 1.2 if rough else np.poly([-1, -1.25, -2.5]) * 0.32
    loop = np.polyadd(np.append(plant, 0), gain * np.array([rate, 1, 1 / reset]))
    poles, time = np.roots(loop), np.linspace(0, 12, 121)
    parts = gain * (weight * poles + 1 / reset) / (poles * np.polyval(np.polyder(loop), poles))
    modes = parts * np.exp(time[:, None] * poles)
    drive = 1 + (modes @ np.polyval(plant, poles)).real
    return {"time": time, "speed": 1 + modes.sum(axis=1).real, "drive": drive}


def array_pattern(u: Array, rough: bool) -> Outputs:
    """The field of eight aerials. The cheap model lacks their coupling and their own pattern."""
    weights = np.array([1, *(0.2 + 0.8 * u[:3])])
    places = np.cumsum(np.array([0.5, 1, 1, 1]) * (0.42 + 0.2 * u[[3, 3, 4, 4]]))
    sines = np.linspace(0.33, 1, 40)
    if not rough:
        weights = weights + 0.08 * np.convolve([weights[0], *weights, 0], [1, 0, 1], "valid")
    field = np.cos(2 * np.pi * np.outer(sines, places)) @ weights
    return {"side": field * (1 if rough else 1 - 0.3 * sines**2), "main": weights.sum()}


def fin(u: Array, rough: bool) -> Outputs:
    """A cooling fin of four steps in thickness. The cheap model has one cell for each."""
    cells, length = 4 if rough else 40, 0.5 + 1.5 * u[4]
    thickness, size = np.repeat(0.02 * 25 ** u[:4], cells // 4), length / cells
    links = 2 / (size / thickness[1:] + size / thickness[:-1])
    root = 2 * thickness[0] / size
    matrix = np.diag(np.r_[root, links] + np.r_[links, 0] + 0.2 * size)
    matrix -= np.diag(links, 1) + np.diag(links, -1)
    warmth = np.linalg.solve(matrix, root * np.eye(cells)[0])
    return {"heat": 0.2 * size * warmth.sum(), "mass": size * thickness.sum()}


def mounts(u: Array, rough: bool) -> Outputs:
    """A machine on a sprung raft, over a band. The cheap model has too much damping."""
    w = np.geomspace(0.3, 6, 80)
    lower, upper = (
        0.5 * 12**spring + 1j * w * (0.3 + 2 * damper) * (1.2 if rough else 1)
        for spring, damper in (u[:2], u[2:4])
    )
    raft = lower + upper - 0.6 * w**2
    motion = lower * upper / (raft * (upper - w**2) - upper**2)
    return {"frequency": w, "motion": abs(motion)}


def matching(u: Array, rough: bool) -> Outputs:
    """Two coils and two capacitors before an aerial. The cheap model has no stray capacitance."""
    w = np.linspace(0.8, 1.2, 21)
    z = 1 / (1 / (0.25 + 0.15j * w) + 1j * w * (0 if rough else 0.1))
    for coil, capacitor in ((0.05 + 0.5 * u[0], 0.8 + 2.2 * u[1]), (0.2 + 0.8 * u[2], 1.2 * u[3])):
        z = 1 / (1 / (z + 1j * w * coil) + 1j * w * capacitor)
    echo = (z - 1) / (z + 1)
    return {"re": echo.real, "im": echo.imag}


def coating(u: Array, rough: bool) -> Outputs:
    """Four layers on glass, over the visible band. The cheap model has no dispersion."""
    waves = np.linspace(0.42, 0.68, 8 if rough else 40)
    high = 2.1 + (0 if rough else 0.02 / waves**2)
    layers = zip((high, 1.38, high, 1.38), u[:4] * [0.03, 0.06, 0.1, 0.06], strict=True)
    admittance = np.full(len(waves), 1.52 + 0j)
    for (index, extra), least in zip(layers, (0.002, 0.01, 0.06, 0.06), strict=True):
        turn = 1j * np.tan(2 * np.pi * index * (least + extra) / waves)
        admittance = (admittance + index * turn) / (1 + admittance * turn / index)
    return {"wave": waves, "reflected": 100 * abs((1 - admittance) / (1 + admittance)) ** 2}


def mast(u: Array, rough: bool) -> Outputs:
    """A tapered tube in the wind. The cheap model has a wind that does not grow with height."""
    height = np.linspace(0, 1, 9 if rough else 41)
    radius = np.interp(height, [0, 0.5, 1], [0.6 + u[0], 0.4 + u[1], 0.2 + 0.8 * u[2]])
    wall = np.interp(height, [0, 1], [0.5 + u[3], 0.3 + u[4]])
    wind = radius * (0.85 if rough else 0.4 + height**0.6) * height[1]
    moment = (height - height[:, None]).clip(0) @ wind + 0.3 * (1 - height) + 0.05
    stress = moment / (radius**2 * wall) * (1 + 0.25 * (radius / wall) ** 2)
    return {"height": height, "stress": stress, "area": radius * wall}


def linkage(u: Array, rough: bool) -> Outputs:
    """A four-bar linkage that should follow a logarithm. The cheap model's crank is 4% long."""
    crank, coupler, rocker = (
        (0.25 + 0.2 * u[0]) * (1 + 0.04 * rough),
        0.9 + 0.4 * u[1],
        0.5 + 0.4 * u[2],
    )
    share = np.linspace(0, 1, 25)
    diagonal = crank * np.exp(1j * (0.3 + 0.9 * u[3] + 1.5 * share)) - 1
    cosine = (abs(diagonal) ** 2 + rocker**2 - coupler**2) / (2 * rocker * abs(diagonal))
    swing = np.angle(diagonal) - np.arccos(cosine.clip(-1, 1))
    return {"error": np.degrees(swing - swing[0] - 0.7 * np.log2(1 + share))}


def wing(u: Array, rough: bool) -> Outputs:
    """Prandtl's lifting line, with twist and taper. The cheap model has three terms."""
    orders = np.arange(1, 6 if rough else 40, 2)
    angles = np.pi / 2 * np.arange(1, len(orders) + 1) / len(orders)
    span, place = 6 + 10 * u[0], np.cos(angles)
    chord = np.interp(place, [0, 0.5, 1], [1.2, 0.6 + 0.7 * u[1], 0.2 + 0.8 * u[2]])
    pitch = 0.04 + 0.12 * u[3] - 0.1 * u[4] * place**2
    waves = np.sin(np.outer(angles, orders))
    matrix = waves * ((2 * span / (np.pi * chord))[:, None] + orders / np.sin(angles)[:, None])
    terms, area = np.linalg.solve(matrix, pitch), span * (0.65 + 0.35 * u[1] + 0.2 * u[2])
    size = np.pi * span**2
    bending = span**3 * (terms @ (np.sin(orders * np.pi / 2) / (4 - orders**2)))
    drag = size * (orders @ terms**2) + 0.008 * area + 0.05
    return {"lift": size * terms[0], "drag": drag, "bending": bending}


def heater(u: Array, rough: bool) -> Outputs:
    """Three pairs of lamps over a radiating plate. The cheap model loses no heat at its edge."""
    place = np.linspace(0, 1, 30)
    lamps, powers = (
        np.array([0.2, 0.4 + 0.4 * u[0], 0.9 + 0.3 * u[1]]),
        [1, 0.5 + u[2], 1 + 2 * u[3]],
    )
    gap = 0.15 + 0.3 * u[4]
    flux = sum(gap / (gap**2 + (place[:, None] - side * lamps) ** 2) @ powers for side in (1, -1))
    return {"warmth": (flux / (1 + (0 if rough else 0.3 * place**8))) ** 0.25}


TUNING = {
    "gain_error": Structured(4, gain_error, "1 + max(abs(error))", 1.068362),
    "truss": Structured(5, truss, "max(abs(stress)) * mass", 3.502329),
    "crush_tube": Structured(
        4, crush_tube, "max(force) * mass / integral(force, travel)^1.3", 3.054028
    ),
    "reactor": Structured(5, reactor, "(cost + 2 * waste) / product", 1.842747),
    "controller": Structured(
        4, controller, "integral(time * abs(1 - speed), time) + 0.5 * max(drive)", 2.074763
    ),
    "array_pattern": Structured(5, array_pattern, "max(abs(side)) / main", 0.01811368),
    "fin": Structured(5, fin, "(0.25 + mass) / heat", 2.456957),
    "mounts": Structured(4, mounts, "max(motion * (1 + frequency^2 / 4))", 1.221997),
}
SET_ASIDE = {
    "matching": Structured(4, matching, "2 / (1 - max(hypot(re, im))) - 1", 1.126226),
    "coating": Structured(4, coating, "0.1 + integral(reflected, wave)", 0.1232756),
    "mast": Structured(5, mast, "max(stress) * integral(area, height)", 0.3607185),
    "linkage": Structured(4, linkage, "1 + max(abs(error))", 2.018252),
    "wing": Structured(5, wing, "(drag + 0.02 * bending) / lift", 0.05602675),
    "heater": Structured(
        5, heater, "1 + 100 * (max(warmth) - min(warmth)) / mean(warmth)", 1.498735
    ),
}

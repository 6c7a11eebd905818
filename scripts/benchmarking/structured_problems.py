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


TUNING = {
    "gain_error": Structured(4, gain_error, "1 + max(abs(error))", 1.068362),
    "truss": Structured(5, truss, "max(abs(stress)) * mass", 3.502329),
    "crush_tube": Structured(
        4, crush_tube, "max(force) * mass / integral(force, travel)^1.3", 3.054028
    ),
    "reactor": Structured(5, reactor, "(cost + 2 * waste) / product", 1.842747),
}
SET_ASIDE = {
    "controller": Structured(
        4, controller, "integral(time * abs(1 - speed), time) + 0.5 * max(drive)", 2.074763
    ),
    "array_pattern": Structured(5, array_pattern, "max(abs(side)) / main", 0.01811368),
    "fin": Structured(5, fin, "(0.25 + mass) / heat", 2.456957),
    "mounts": Structured(4, mounts, "max(motion * (1 + frequency^2 / 4))", 1.221997),
}

"""Orthotropic elasticity and Hill plasticity, in rate form, in axes that turn with the material.

Stresses are Cauchy stresses in units of the largest Young's modulus. Shear strains are engineering
strains. A cell yields when the mean square of the equivalent stress over its solid reaches the
yield stress, so that bending, which the hourglass modes carry, counts towards yield as well.
"""

from typing import NamedTuple

import numpy as np

from mfbo_cli.crush.settings import Material
from mfbo_cli.crush.simd.compiling import inlined
from mfbo_cli.crush.simd.lanes import (
    Lanes,
    Vec,
    bits,
    maximum,
    minimum,
    parts,
    splat,
    sqrt,
    vec,
    where,
)
from mfbo_cli.crush.simd.memory import Floats, aligned_zeros, floor_rows, gather
from mfbo_cli.crush.simd.tensors import TINY, Symmetric, apply, dot, full

Triple = tuple[np.float32, np.float32, np.float32]

_HARDENING_ROWS = 2048
_RETURN_ITERATIONS = 8
_YIELD_TOLERANCE = 1.0005


class Law(NamedTuple):
    """A material's constants as the kernels use them. Triples are ordered as in `Symmetric`."""

    normal_stiffness: Triple
    coupling_stiffness: Triple
    shear_moduli: Triple
    youngs_moduli: Triple
    twist_modulus: np.float32
    hill_normal: Triple
    hill_shear: Triple
    bending_weight: np.float32
    """Twice the hourglass energy density, times this, is its mean square equivalent stress."""
    lame_bound: np.float32
    shear_bound: np.float32
    """The stiffness is at most that of an isotropic solid with this λ and this 2μ."""
    wave_speed: np.float32
    hardening: Floats
    """Rows of yield stress at zero strain and slope, of the line that holds in each interval."""
    hardening_scale: np.float32
    """The row for a plastic strain ε is √(ε · this): rows are closest where curves bend most."""
    flow_modulus: np.float32 = np.float32(1)
    """The most by which a plastic strain lowers the equivalent stress: 3G, if it is isotropic."""


def make_law(material: Material) -> Law:
    unit = material.youngs.max()
    stiffness = np.linalg.inv(material.compliance) / unit
    coupling = stiffness[[0, 0, 1], [1, 2, 2]]
    youngs, shear = material.youngs / unit, material.shear / unit
    lame = max(coupling.mean(), 0.0)
    f, g, h = material.hill[:3]
    hill = np.array([[g + h, -h, -g], [-h, f + h, -f], [-g, -f, f + g]])
    strains, stresses = np.array(material.hardening, dtype=float).T
    scale = (_HARDENING_ROWS - 1) ** 2 / (strains[-1] or 1.0)
    knots = np.arange(_HARDENING_ROWS + 1) ** 2 / scale
    curve = np.interp(knots, strains, stresses / unit)
    hardening = aligned_zeros(_HARDENING_ROWS, 4)
    hardening[:, 1] = np.diff(curve) / np.diff(knots)
    hardening[:, 0] = curve[:-1] - hardening[:, 1] * knots[:-1]
    return Law(
        normal_stiffness=_triple(stiffness.diagonal()),
        coupling_stiffness=_triple(coupling),
        shear_moduli=_triple(shear),
        youngs_moduli=_triple(youngs),
        twist_modulus=np.float32(shear.mean()),
        hill_normal=_triple(material.hill[:3]),
        hill_shear=_triple(material.hill[3:]),
        bending_weight=np.float32(np.mean(youngs / np.square(material.hill_ratios[:3]))),
        lame_bound=np.float32(lame),
        shear_bound=np.float32(max(np.linalg.eigvalsh(stiffness - lame)[-1], 2 * shear.max())),
        wave_speed=np.float32(np.sqrt(stiffness.diagonal().max())),
        hardening=hardening,
        hardening_scale=np.float32(scale),
        flow_modulus=np.float32(
            max(*np.linalg.eigvals(stiffness @ hill).real, *shear * material.hill[3:])
        ),
    )


def _triple(values: np.ndarray) -> Triple:
    a, b, c = values.astype(np.float32)
    return a, b, c


@inlined
def constants(values: Triple) -> Vec:
    return vec(values[0], values[1], values[2])


@inlined
def elastic_stress(law: Law, strain: Symmetric) -> Symmetric:
    """C : ε."""
    normal = full((constants(law.normal_stiffness), constants(law.coupling_stiffness)))
    return apply(normal, strain[0]), constants(law.shear_moduli) * strain[1]


@inlined
def contract(stress: Symmetric, strain: Symmetric) -> Lanes:
    """σ : ε."""
    return dot(stress[0], strain[0]) + dot(stress[1], strain[1])


@inlined
def hill_flow(law: Law, stress: Symmetric) -> Symmetric:
    """P : σ, where σ : P : σ is the square of Hill's equivalent stress."""
    s1, s2, s3 = parts(stress[0])
    f, g, h = parts(constants(law.hill_normal) * vec(s2 - s3, s3 - s1, s1 - s2))
    return vec(h - g, f - h, g - f), constants(law.hill_shear) * stress[1]


@inlined
def yield_stress(law: Law, plastic_strain: Lanes) -> tuple[Lanes, Lanes]:
    """The yield stress and its slope. Past the end of the table it stays level."""
    # `minimum` gives its second argument for NaN, so the row is always within the table.
    row = minimum(sqrt(plastic_strain * law.hardening_scale), _HARDENING_ROWS - 1)
    line, _ = gather(law.hardening, floor_rows(row))
    intercept, slope, _ = parts(line)
    return intercept + slope * plastic_strain, slope


@inlined
def plastic_return(
    law: Law, stress: Symmetric, bending: Lanes, plastic_strain: Lanes, strength: Lanes
) -> tuple[Symmetric, Lanes, Lanes, Lanes]:
    """Bring a trial state back to the yield surface, by the cutting-plane method.

    `bending` is the mean square stress of the hourglass modes, and `strength` the yield stress.
    Each pass takes Δε = (σ_eq − σ_y) / (n : C : n + H) along the normal n. Returns the stress, the
    share of the hourglass strain that stays elastic, the plastic strain and the yield stress.
    """
    kept, slope = splat(1.0), splat(0.0)
    for iteration in range(_RETURN_ITERATIONS):
        flow = hill_flow(law, stress)
        square = contract(stress, flow) + bending * kept * kept + TINY
        limit = strength * _YIELD_TOLERANCE
        if bits(square > limit * limit) == 0:
            break
        if iteration == 0:
            _, slope = yield_stress(law, plastic_strain)
        equivalent = sqrt(square)
        relief = elastic_stress(law, flow)
        resistance = contract(relief, flow) + law.bending_weight * bending * kept * kept
        resistance += maximum(slope, 0.0) * square + TINY
        multiplier = maximum(equivalent - strength, 0.0) * equivalent / resistance
        stress = stress[0] - relief[0] * multiplier, stress[1] - relief[1] * multiplier
        kept *= maximum(1.0 - law.bending_weight * multiplier, 0.0)
        plastic_strain += multiplier * equivalent
        strength, slope = yield_stress(law, plastic_strain)
    return stress, kept, plastic_strain, strength


@inlined
def section_return(
    law: Law, stress: Symmetric, bending: Lanes, plastic_strain: Lanes, strength: Lanes
) -> tuple[Symmetric, Lanes, Lanes, Lanes]:
    """As `plastic_return`, but to the limit surface of a rectangular section: n² + m = 1.

    With s the equivalent stress and b the yield stress at which the moment alone would be fully
    plastic, that is σ_y = b/2 + √(s² + b²/4).
    """
    # A rectangle is fully plastic when its root-mean-square elastic stress is √3/2 of σ_y.
    trial, modulus = sqrt(maximum(bending, 0.0) * (4 / 3) + TINY), law.flow_modulus * (4 / 3)
    moment, slope = trial, splat(0.0)
    for iteration in range(_RETURN_ITERATIONS):
        flow = hill_flow(law, stress)
        root = sqrt(contract(stress, flow) + 0.25 * moment * moment + TINY)
        equivalent = root + 0.5 * moment
        if bits(equivalent > strength * _YIELD_TOLERANCE) == 0:
            break
        if iteration == 0:
            _, slope = yield_stress(law, plastic_strain)
        inverse, relief = 1.0 / root, elastic_stress(law, flow)
        hinging = where(moment > 0.0, 0.5 * equivalent * inverse, 0.0)
        resistance = contract(relief, flow) * inverse * inverse + maximum(slope, 0.0)
        resistance += modulus * hinging * hinging + TINY
        increment = maximum(equivalent - strength, 0.0) / resistance
        multiplier = increment * inverse
        stress = stress[0] - relief[0] * multiplier, stress[1] - relief[1] * multiplier
        moment = maximum(moment - modulus * hinging * increment, 0.0)
        plastic_strain += increment
        strength, slope = yield_stress(law, plastic_strain)
    return stress, moment / trial, plastic_strain, strength
